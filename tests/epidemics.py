"""Made-up epidemics from the exact engine, whose truth a fit should find."""

import datetime
from typing import NamedTuple

import numpy as np
import polars as pl

import pyepi
from pyepi.surveillance.outbreak_end import USUAL_K, chance_of_no_more
from pyepi.surveillance.rt.serial_interval import interval_weights
from tests.outbreaks import FIRST

R0 = "population.r0"
STEADY_R0 = 1.8
SHAPES = ("step", "wave", "walk")
_DAYS_AHEAD = 28


def town(size=200_000, **values):
    return pyepi.load_scenario("outbreak", {"population.size": size} | values)


def exact_run(model, seed, **values):
    """The daily table, without day 0."""
    model = model.with_method("exact", **{"start": FIRST} | values)
    return pyepi.run(model, runs=1, seed=seed, threads=1).daily[1:]


def reported(daily, seed, factor=1, column="onsets", name="cases"):
    """Each case is reported with a chance of one in `factor`."""
    counts = np.random.default_rng([seed, 1]).binomial(daily[column].to_numpy(), 1 / factor)
    return daily.select("date", pl.Series(name, counts))


def steady_fit(size, seed, factor):
    """From twelve weeks that start with ten cases: R0, its interval, and whether they died out."""
    daily = exact_run(town(size, **{R0: STEADY_R0, "initial.I": 10}), seed, days=84)
    free = {R0: (1, 4), "initial.I": (1, 2000)}
    fitted = pyepi.fit(town(size), reported(daily, seed, factor), free, factor=factor, threads=1)
    return *fitted.estimates.row(0)[1:], daily["onsets"].sum() < 100


def following(values):
    return {"follow": {"path": R0, "values": list(map(float, values)), "hold": True}}


def changing_r0(shape, days, random):
    time = np.arange(days)
    if shape == "step":
        return np.where(time < random.integers(40, days - 50), 1.6, 0.9)
    if shape == "wave":
        return 1.25 + 0.4 * np.sin(time / random.uniform(10, 20) + random.uniform(0, 3))
    return 1.3 * np.exp(np.cumsum(random.normal(0, 0.025, days)))


class Changing(NamedTuple):
    cases: pl.DataFrame
    # `date, r0`, for the 24 hours that end on each date.
    truth: pl.DataFrame
    # A cut of 30% from the end of the data, and the infections that it averts in four weeks.
    cut: str
    averted: float


def changing(seed, shape, days=139):
    """In a town of 200,000, with a third of cases reported. The data end on a Saturday."""
    r0 = changing_r0(shape, days + _DAYS_AHEAD, np.random.default_rng(seed))
    model, end = town(**{"initial.I": 100}), FIRST + datetime.timedelta(days)
    cut = {"date": end, "scale": {R0: 0.7}}
    plain, under_cut = (
        exact_run(model, seed, days=len(r0), interventions=[following(r0), *more])
        for more in ([], [cut])
    )
    averted = plain["infections"].sum() - under_cut["infections"].sum()
    truth = plain.select("date", r0=r0).head(days)
    return Changing(reported(plain, seed, 3).head(days), truth, f"30%:{end}", averted)


def changing_fit(seed, shape):
    """The share of days whose band holds R0, and whether the interval holds what is averted."""
    made = changing(seed, shape)
    fitted = pyepi.fit(town(), made.cases, drift=R0, factor=3, threads=1)
    path = fitted.paths.filter(measure=R0).join(made.truth, "date")
    days = path.select(pl.col("r0").is_between("lower", "upper")).to_series().mean()
    table = pyepi.what_if(
        fitted, made.cut, 4, future="model", measures=["infected"], threads=1
    ).table
    lower, upper = table.select("difference_lower", "difference_upper").row(-1)
    return days, lower <= -made.averted <= upper


def weeks_off(curve, over):
    """By what share a fit's curve misses each week that has over so many reports."""
    weeks = curve.group_by(pl.col("date").dt.truncate("1w")).agg(pl.sum("observed", "fitted"))
    large = weeks.filter(pl.col("observed") > over)
    return (large["fitted"] / large["observed"] - 1).abs()


def chances_of_an_end(disease, r0, runs, seed, days=500):
    """`run, chance, is_over` on every fifth day of exact runs, where the outlook gives a chance."""
    model = pyepi.load_scenario(disease, {"population.size": 2_000, R0: r0, "initial": {"E": 1}})
    daily = pyepi.run(model.with_method("exact", days=days), runs=runs, seed=seed).daily
    weights, rows = interval_weights(None, None, None, disease), []
    for run, cases in enumerate(daily["onsets"].to_numpy().reshape(runs, -1).astype(float)):
        if not (dates := np.flatnonzero(cases)).size or dates[-1] > days - 100:
            continue
        for day in range(dates[0] + run % 5, days - 100, 5):
            if cases[: day + 1][-7:].sum() < 20:
                chance = chance_of_no_more(cases[: day + 1], np.ones(day + 1), weights, USUAL_K)
                rows.append((run, chance, day >= dates[-1]))
                if chance > 0.999:
                    break
    return pl.DataFrame(rows, ["run", "chance", "is_over"], orient="row")
