"""The outlook and fits on counts as agencies publish them, and the end of an outbreak."""

from collections.abc import Iterator

import numpy as np
import polars as pl

import pyepi
from benchmarks.forecasts import BEFORE_COVID, DATA, between
from benchmarks.held_out import trained_before
from benchmarks.timing import Finding, at_most

WILD, LARGE = 3, 100
PLACES = {"nyt_states.csv": "state", "japan_mhlw.csv": None}
GAINES = {"where": {"location_name": "Gaines, Texas"}}
# An outbreak that dies out, one at the threshold, and one that may take off.
R0S = (0.7, 1.0, 1.5)


def measure() -> Iterator[Finding]:
    yield from messy_reports()
    yield from endings()
    if not (DATA / "surveillance").exists():
        print(f"Real reports: not measured, as {DATA} is missing (set PYEPI_DATA)")
        return
    with trained_before(BEFORE_COVID):
        yield from wild_forecasts()
        yield from twice_a_week()


def messy_reports(epidemics: int = 432) -> Iterator[Finding]:
    from tests.messy_reports import SCHEDULES, judged, messy

    rows = []
    for made in map(messy, range(1000, 1000 + epidemics)):
        score, holds = judged(made, made.published, **made.options)
        rows.append((made.schedule, made.flaw, score, judged(made, made.clean)[0], any(holds)))
    scores = pl.DataFrame(rows, ["schedule", "flaw", "messy", "clean", "holds"], orient="row")

    def ratio(part: pl.DataFrame) -> float:
        return part["messy"].sum() / part["clean"].sum()

    each = ", ".join(f"{one} {ratio(scores.filter(schedule=one)):.2f}" for one in SCHEDULES)
    yield at_most("WIS on messy reports over that on clean ones", ratio(scores), 1.2, each)
    detail = f"of {epidemics} epidemics"
    yield between("R within its 95% band, on messy reports", scores["holds"].mean(), 0.9, 1, detail)


def endings() -> Iterator[Finding]:
    from tests.epidemics import chances_of_an_end

    for disease in ("covid", "measles", "ebola"):
        days = pl.concat(chances_of_an_end(disease, r0, 1500, seed) for seed, r0 in enumerate(R0S))
        deciles = days.group_by((pl.col("chance") * 10).floor().clip(0, 9).alias("decile"))
        means = deciles.agg(pl.mean("chance", "is_over"), pl.len()).sort("decile")
        misses = 100 * (means["is_over"] - means["chance"])
        detail = f"{days.height:,} days; by decile, " + " ".join(f"{one:+.0f}" for one in misses)
        work = f"The chance that an outbreak of {disease} is over, worst miss"
        yield at_most(work, misses.abs().max(), 5, detail)._replace(unit=" points")


def first_weeks(file: str, place: str, column: str | None) -> pl.DataFrame:
    """Each week's forecast for the next, beside what came and the week before."""
    choice = {"where": {column: place}, "cumulative": True} if column else {"count": place}
    test = pyepi.backtest(cases=DATA / "surveillance" / file, weeks=1, first="2020-01-01", **choice)
    medians = test.forecasts.filter(pl.col("output_type_id") == 0.5)
    weeks = test.scores.join(medians.select("target_end_date", "value"), "target_end_date")
    before = weeks.select(pl.col("target_end_date") + pl.duration(days=7), last="observed")
    return weeks.join(before, "target_end_date", how="left").with_columns(place=pl.lit(place))


def wild_forecasts() -> Iterator[Finding]:
    for file, column in PLACES.items():
        table = pl.read_csv(DATA / "surveillance" / file)
        places = table[column].unique().sort() if column else table.columns[1:]
        weeks = pl.concat(first_weeks(file, place, column) for place in places)
        weeks = weeks.filter(pl.min_horizontal("last", "observed") >= LARGE)
        wild = weeks.filter(pl.col("value") > WILD * pl.max_horizontal("last", "observed"))
        detail = f"of {weeks.height:,} weeks in {len(places)} places, each alone"
        detail += "".join(f"; {a} {b}" for a, b in wild["place", "target_end_date"].rows())
        work = f"Forecasts over {WILD}× both the last week and the truth, {file}"
        yield at_most(work, wild.height, 0, detail)._replace(unit="")


def twice_a_week() -> Iterator[Finding]:
    """Measles as Texas published it, against the same summed by week."""
    path = DATA / "surveillance/us_measles_2025.csv"
    rows = pl.read_csv(path, try_parse_dates=True).filter(**GAINES["where"]).select("date", "value")
    saturday = pl.col("date").dt.offset_by("1d").dt.truncate("1w").dt.offset_by("5d")
    weekly = rows.group_by(saturday).agg(pl.sum("value")).sort("date")

    def outlook(cases: pl.DataFrame) -> pl.DataFrame:
        return pyepi.outlook(cases, disease="measles", horizon=5).forecasts

    def fit(cases: pl.DataFrame) -> pl.DataFrame:
        fitted = pyepi.fit("measles", cases, population=22_500, drift="population.r0")
        return pyepi.forecast(fitted, 5, future="model")

    dates = weekly["date"][4:]
    for forecaster in (outlook, fit):
        ratios = []
        for last in dates:
            is_ahead = (pl.col("target_end_date") - last).dt.total_days().is_between(1, 28)
            both = (forecaster(cases.filter(pl.col("date") <= last)) for cases in (rows, weekly))
            totals = [one.filter(is_ahead, output_type_id=0.5)["value"].sum() for one in both]
            ratios.append((totals[0] + 1) / (totals[1] + 1))
        agree = np.abs(np.log(ratios)) <= np.log(1.25)
        detail = f"of {len(dates)}; four weeks' medians, as published over by week: "
        detail += " ".join(f"{one:.2f}" for one in ratios)
        work = f"Saturdays when Gaines' two forms agree within 25%, by {forecaster.__name__}"
        yield between(work, agree.mean(), 1, 1, detail)
