"""What-ifs against a truth that their model does not share, real peaks, and their speed."""

import datetime
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

import pyepi
from benchmarks.forecasts import DATA, between, command
from benchmarks.held_out import trained_before
from benchmarks.timing import Finding, at_least, at_most, race
from pyepi.forecasting.hub import LEVELS
from pyepi.forecasting.scores import weighted_interval_score
from tests import epidemics
from tests.epidemics import R0
from tests.outbreaks import FIRST

_EPIDEMICS, _PEOPLE, _FACTOR, _WEEKS = 36, 200_000, 3, 6
CONTACTS = "population.contact_rate"
SEASONS = (2022, 2023, 2024)


def measure() -> Iterator[Finding]:
    yield from against_a_town(1)
    yield from against_a_town(_FACTOR)
    yield from long_fits()
    if (DATA / "surveillance/ontario").exists():
        yield from ontario_peaks()


def town_of(seed: int, days: int) -> pyepi.Scenario:
    """Made-up COVID in households, schools and workplaces, whose contacts wander."""
    random = np.random.default_rng(seed)
    wandering = np.exp(np.cumsum(random.normal(0, 0.015, days))).tolist()
    values = {"population.size": _PEOPLE, R0: random.uniform(1.3, 1.9), "initial": {"E": 100}}
    follow = {"path": CONTACTS, "mode": "scale", "values": wandering, "hold": True}
    town = pyepi.load_scenario("gba-town", {"start": FIRST, "days": days})
    return town.with_values(values | {"seed": seed, "interventions": [{"follow": follow}]})


def policies_from(date: datetime.date, onsets: float) -> dict[str, list[dict]]:
    doses = {"doses_per_day": _PEOPLE // 100, "effectiveness": 0.8}
    when = {"measure": "onsets", "above": 1.2 * onsets, "lift_below": onsets / 3, "delay": 2}
    return {
        "a cut": [{"date": date, "scale": {CONTACTS: 0.7}}],
        "a campaign": [{"date": date, "vaccinate": doses}],
        "a triggered lockdown": [{"date": date, "when": when, "scale": {CONTACTS: 0.5}}],
    }


def against_a_town(factor: int) -> Iterator[Finding]:
    """The truth is a pair of exact runs of a town, and the fit is of a well-mixed population.

    `factor` is what the fit is told of the true cases for each one reported.
    """
    rows, gaps, told = [], [], "the true factor" if factor == _FACTOR else "no factor"
    mixed = pyepi.load_scenario("covid", {"population.size": _PEOPLE})
    for seed in range(1000, 1000 + _EPIDEMICS):
        # The data end on a Saturday, after 6 to 14 weeks.
        days = 7 * (6 + seed % 9) - 1
        town, end = town_of(seed, days + 7 * _WEEKS), FIRST + datetime.timedelta(days)
        plain = pyepi.run(town, 1).daily[1:]
        cases = epidemics.reported(plain, seed, _FACTOR).head(days)
        policies = policies_from(end, max(10, plain["onsets"][days - 7 : days].mean()))
        fitted = pyepi.fit(mixed, cases, drift=R0, factor=factor)
        found = {
            way: pyepi.what_if(fitted, policies, _WEEKS, future=way) for way in ("outlook", "model")
        }
        for name, policy in policies.items():
            changed = town.with_values({"interventions": [*town.interventions, *policy]})
            truth = (
                plain["onsets"].sum() - pyepi.run(changed, 1).daily["onsets"][1:].sum()
            ) / _FACTOR
            for way, what_if in found.items():
                base, own = (
                    what_if.futures.projections[one].totals for one in ("no new policy", name)
                )
                quantiles = np.quantile(base - own, LEVELS)
                wis = weighted_interval_score(truth, LEVELS, quantiles)
                rows.append((name, way, wis, bool(quantiles[1] <= truth <= quantiles[-2])))
        # The runs' own onsets, since their reports are the outlook's by construction.
        runs = found["outlook"].futures.projections["no new policy"].means[0, :, :4]
        outlook = pyepi.outlook(cases).table.filter(measure="forecast")[:, -3:].to_numpy()
        gaps.append(np.abs(np.quantile(runs, [0.025, 0.5, 0.975], axis=0).T / outlook.clip(1) - 1))
    scores = pl.DataFrame(rows, ["policy", "future", "wis", "held"], orient="row")
    for name, own in [*((n, scores.filter(policy=n)) for n in policies), ("all three", scores)]:
        steered, alone = (own.filter(future=way) for way in ("outlook", "model"))
        detail = f"of {len(steered)}; with the model's own future, {alone['held'].mean():.0%}"
        yield between(
            f"Cases averted within their 95% interval, {name}, {told}",
            steered["held"].mean(),
            0.9,
            1,
            detail,
        )
        ratio = steered["wis"].sum() / alone["wis"].sum()
        yield at_most(f"WIS of cases averted over the model's own, {name}, {told}", ratio, 0.7, "")
    for end, gap in zip(
        ("lower end", "median", "upper end"), np.median(gaps, axis=(0, 1)), strict=True
    ):
        yield between(
            f"The runs' own reports off the outlook's {end}, {told}", gap, 0, 0.1, "the median gap"
        )


def long_fits() -> Iterator[Finding]:
    """Made-up waves of COVID, whose immunity is no matter in so large a place."""
    model = pyepi.load_scenario("covid", {"population.size": 10**8})
    with TemporaryDirectory() as scratch:
        folders = {years: Path(scratch, str(years)) for years in (1, 10)}
        for years, folder in folders.items():
            days = np.arange(1 - 365 * years, 1)
            counts = np.random.default_rng(0).poisson(300 * np.exp(np.sin(days / 30)))
            dates = [FIRST + datetime.timedelta(day) for day in days.tolist()]
            pyepi.fit(model, pl.DataFrame({"date": dates, "cases": counts}), drift=R0, out=folder)
        short, long = race(
            *(lambda f=f: command("forecast", f, "--cut", "30%") for f in folders.values())
        )
    detail = f"{long:.2f} s against {short:.2f} s"
    yield at_most(
        "`forecast --cut` on a ten-year fit over a one-year fit", long / short, 1.5, detail
    )


def ontario_peaks() -> Iterator[Finding]:
    """From each week between a tenth of a season's peak in beds and the week before it."""
    files = [
        DATA / f"surveillance/ontario/ontario_season_{year}_{year + 1}.csv" for year in SEASONS
    ]
    rows = []
    for disease in ("flu", "rsv"):
        reading = {"count": disease, "where": {"geo_value": "Ontario"}, "stock": True}
        for number, year in enumerate(SEASONS):
            season = pyepi.read_cases(files[number], **reading)
            top, peak = season["cases"].arg_max(), season["cases"].max()
            first = max(
                3, int(np.flatnonzero(season["cases"][:top] < peak / 10).max(initial=0)) + 1
            )
            for date in season["date"][first:top]:
                known = reading | {"last": date}
                with trained_before(year):
                    found = pyepi.outlook(files[: number + 1], peak=True, **known)
                    fitted = (
                        pyepi.fit(
                            pyepi.load_scenario("flu", {"population.size": 15_000_000}),
                            files[: number + 1],
                            drift=R0,
                            observe="H",
                            fit_from=season["date"][0],
                            reading=known,
                        )
                        if disease == "flu"
                        else None
                    )
                bands = {"outlook": found.table.filter(measure="peak")[0, -3:].row(0)[::2]}
                if fitted is not None:
                    table = pyepi.what_if(fitted, "0%", 20, measures=["peak H"]).table
                    bands["fit"] = table.select("lower", "upper").row(0)
                rows += [
                    (f"{way}, {disease}", low <= peak <= high, high / low)
                    for way, (low, high) in bands.items()
                ]
    table = pl.DataFrame(rows, ["way", "held", "width"], orient="row")
    for (way,), own in table.group_by("way", maintain_order=True):
        detail = f"of {len(own)} weeks; its ends differ by a factor of {own['width'].median():.0f}"
        yield at_least(
            f"Ontario's peaks within their band: {way}", own["held"].mean(), 0.85, detail
        )._replace(unit="")
