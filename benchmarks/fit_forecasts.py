"""The forecasts of drifting fits beside the outlook's, on the hubs' data as they were known."""

import datetime
from collections.abc import Iterator

import polars as pl

import pyepi
from benchmarks.forecasts import (
    BEFORE_COVID,
    DATA,
    SEASONS,
    against_truth,
    read_hub_file,
    season_scores,
)
from benchmarks.held_out import trained_before
from benchmarks.timing import Finding, at_most
from pyepi.forecasting.scores import KEYS

# A fit takes one place at a time, so only every so many of them are tried, in order of size.
_EVERY = 9


def places(hub: str) -> list[tuple[str, int]]:
    table = read_hub_file(DATA / "hubs" / hub / "locations.csv").filter(pl.col("location") != "US")
    return table.sort("population").select("location", "population").rows()[_EVERY // 2 :: _EVERY]


def fit_scores(hub: str, year: int, first: datetime.date, last: datetime.date) -> pl.DataFrame:
    """Each fit is of the admissions since August, with nothing else told of the place."""
    folder, forecasts = DATA / "hubs" / hub, []
    for code, people in places(hub):
        test = pyepi.backtest(
            pyepi.load_scenario(hub, {"population.size": people}),
            folder / "versions.csv.gz",
            first=first,
            last=last,
            weeks=3,
            reading={"where": {"location": code}, "first": datetime.date(year, 8, 1)},
            location=code,
            drift="population.r0",
            observe="admissions",
            # The smallest places would get particles, and take hours over all the dates.
            inference="kalman",
        )
        forecasts.append(test.forecasts)
    return against_truth(hub, pl.concat(forecasts))


def measure() -> Iterator[Finding]:
    if not (DATA / "hubs").exists():
        print(f"Fits' forecasts: not measured, as {DATA} is missing (set PYEPI_DATA)")
        return
    yield from greater_buenos_aires()
    for hub, year in SEASONS:
        outlook = season_scores(hub, year)
        outlook = outlook.filter(pl.col("location").is_in([code for code, _ in places(hub)]))
        dates = outlook["reference_date"]
        both = fit_scores(hub, year, dates.min(), dates.max()).join(
            outlook, KEYS, suffix="_outlook"
        )
        means = both.select(pl.selectors.float() | pl.selectors.boolean()).mean().row(0, named=True)
        detail = "; ".join(
            f"{name}: {means[f'wis{own}'] / means['baseline']:.2f} of the hub baseline's, and its "
            f"bands held {means[f'coverage_50{own}']:.0%} and {means[f'coverage_95{own}']:.0%}"
            for name, own in (("The fit", ""), ("the outlook", "_outlook"))
        )
        by_week = (
            both.group_by("horizon").agg(pl.sum("wis") / pl.sum("wis_outlook")).sort("horizon")
        )
        detail += f". By horizon: {', '.join(f'{ratio:.2f}' for ratio in by_week['wis'])}"
        detail += f". On {both.height:,} of the outlook's {outlook.height:,} targets"
        work = f"A drifting fit's WIS over the outlook's, {hub} {year}/{year % 100 + 1}"
        yield at_most(work, means["wis"] / means["wis_outlook"], None, detail)


def greater_buenos_aires() -> Iterator[Finding]:
    with trained_before(BEFORE_COVID):
        test = pyepi.backtest(
            cases=DATA / "cases/gba_onset_daily_2020.csv",
            first="2020-06-01",
            last="2020-11-30",
            reading={"first": "2020-04-01"},
        )
    row = test.table.row(-1, named=True)
    detail = (
        f"{row['wis']:,.0f}; the bands held {row['coverage_50']:.0%} and {row['coverage_95']:.0%}"
    )
    yield at_most(
        "The outlook's WIS over the baseline's, Greater Buenos Aires", row["ratio"], 1, detail
    )
