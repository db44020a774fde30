"""The outlook's skill, by `pyepi.backtest` on real data as they were known, and on made-up R."""

import datetime
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

import pyepi
from benchmarks.held_out import trained_before
from benchmarks.timing import Finding, at_most, race
from pyepi.forecasting.scores import KEYS, scores_of

DATA = Path(os.environ.get("PYEPI_DATA", "../shared/data"))
SEASONS = (("flu", 2023), ("flu", 2024), ("covid", 2024), ("covid", 2025))
# Each from its fifth week of cases, or from when the weights' training ends. No weights have seen
# campylobacter.
BEFORE_COVID = 2019
SERIES = {
    "Greater Buenos Aires": ("cases/gba_onset_daily_2020.csv", "2020-04-04", {}),
    "The City": (
        "cases/caba_daily_covidstats_to_2021-03.csv",
        "2020-04-04",
        {"count": "casos_fis"},
    ),
    "Dengue": ("surveillance/infodengue.csv", "2019-08-01", {}),
    "Campylobacter": ("surveillance/campylobacter.xlsx", None, {}),
    "ILINet": ("surveillance/ilinet.csv", None, {"count": "ILITOTAL"}),
}


def measure() -> Iterator[Finding]:
    yield from reproduction()
    yield from first_waves()
    if not (DATA / "hubs").exists():
        print(f"Forecasts: not measured, as {DATA} is missing (set PYEPI_DATA)")
        return
    yield from hubs()
    yield from german_nowcasts()
    yield from single_series()
    yield from time_taken()


def read_hub_file(path: Path) -> pl.DataFrame:
    return pl.read_csv(
        path, schema_overrides={"location": pl.String}, try_parse_dates=True, null_values="NA"
    )


def between(work: str, share: float, low: float, high: float, detail: str = "") -> Finding:
    return Finding(work, share, f"{low:g} to {high:g}", low <= share <= high, detail, unit="")


def against_truth(hub: str, forecasts: pl.DataFrame) -> pl.DataFrame:
    truth = read_hub_file(DATA / "hubs" / hub / "truth.csv").drop_nulls()
    truth = truth.rename({"date": "target_end_date", "value": "observed"})
    rows = forecasts.join(truth, ["location", "target_end_date"])
    return scores_of(rows.with_columns(baseline=0.0))


def season_scores(hub: str, year: int, hemisphere: str | None = None) -> pl.DataFrame:
    """Against the hub's own truth, on the targets that its ensemble and baseline have."""
    folder = DATA / "hubs" / hub
    first, last = datetime.date(year, 10, 1), datetime.date(year + 1, 9, 30)
    theirs = read_hub_file(folder / "scores.csv.gz").filter(
        pl.col("reference_date").is_between(first, last), pl.col("location") != "US"
    )
    dates = theirs["reference_date"]
    with trained_before(year):
        test = pyepi.backtest(
            cases=folder / "versions.csv.gz",
            first=dates.min(),
            last=dates.max(),
            by="location",
            hemisphere=hemisphere,
        )
    ours = against_truth(hub, test.forecasts)
    for model in ("ensemble", "baseline"):
        own = theirs.filter(pl.col("model").str.ends_with(model))
        ours = ours.join(own.select(*KEYS, pl.col("wis").alias(model)), KEYS)
    offered = theirs.filter(pl.col("model").str.ends_with("ensemble"), pl.col("horizon") >= 0)
    return ours.with_columns(offered=offered.height)


def hubs(seasons: tuple[tuple[str, int], ...] = SEASONS) -> Iterator[Finding]:
    ratios, in_the_north = [], []
    for hub, year in seasons:
        scores, name = season_scores(hub, year), f"{hub} {year}/{year % 100 + 1}"
        sums = scores.select("wis", "ensemble", "baseline").sum().row(0)
        ratios.append(sums[0] / sums[1])
        told = season_scores(hub, year, "north") if hub == "flu" else scores
        in_the_north.append(told["wis"].sum() / told["ensemble"].sum())
        detail = (
            f"{in_the_north[-1]:.2f} with the hemisphere given; "
            * (hub == "flu")
            + f"{sums[0] / sums[2]:.2f} of the hub baseline's, on {scores.height:,} of the "
            f"ensemble's {scores['offered'][0]:,} targets"
        )
        yield at_most(f"WIS over the ensemble's, {name}", ratios[-1], 1.15, detail)
        yield between(f"95% coverage, {name}", scores["coverage_95"].mean(), 0.9, 0.98)
        yield between(f"50% coverage, {name}", scores["coverage_50"].mean(), 0.42, 0.58)
    detail = f"geometric mean; {geometric_mean(in_the_north):.3f} with flu's hemisphere given"
    yield at_most("WIS over the ensembles'", geometric_mean(ratios), 0.95, detail)


def german_nowcasts() -> Iterator[Finding]:
    path = DATA / "hubs/germany_admissions_by_report_date.csv.gz"
    test = pyepi.backtest(cases=path, first="2021-11-22", last="2022-04-29", nowcasts=True)
    truth = pl.read_csv(DATA / "hubs/germany_admissions_truth.csv", try_parse_dates=True)
    truth = truth.rename({"date": "target_end_date", "seven_day_sum": "observed"})
    scores = scores_of(test.forecasts.join(truth, "target_end_date").with_columns(baseline=0.0))
    detail = f"the mean of {scores.height:,} nowcasts"
    yield at_most("German nowcasts, WIS", scores["wis"].mean(), 105, detail)._replace(unit="")
    held = f"the 50% bands held {scores['coverage_50'].mean():.0%}"
    yield between("German nowcasts, 95% coverage", scores["coverage_95"].mean(), 0.88, 1, held)


def single_series() -> Iterator[Finding]:
    for name, (file, first, options) in SERIES.items():
        cases = pyepi.read_cases(DATA / file, **options)
        first = first or cases["date"][4]
        with trained_before(BEFORE_COVID):
            row = pyepi.backtest(cases=cases, first=first).table.row(-1, named=True)
        detail = (
            f"{row['forecasts']:,} forecasts; the bands held {row['coverage_50']:.0%} and "
            f"{row['coverage_95']:.0%}"
        )
        yield at_most(f"WIS over the baseline's, {name}", row["ratio"], 1, detail)


def reproduction() -> Iterator[Finding]:
    """On 160 epidemics for each way of knowing the delay."""
    from tests.outbreaks import INTERVAL, SHAPES, outbreak

    for way in ("report dates", "a given delay", "an incomplete tail"):
        held, lately = [], []
        for seed in range(1000, 1160):
            start, size = ((150, 20), (2000, 100), (15, 10), (500, 5))[seed // 4 % 4]
            made = outbreak(seed, SHAPES[seed % 4], 98 + seed % 7, start, size)
            cases = made.reports if way == "report dates" else made.counted
            delay = 3 if way == "a given delay" else None
            rows = pyepi.outlook(cases, delay=delay, **INTERVAL).table.filter(measure="rt")
            hits = rows.join(made.truth, "date").select(pl.col("r").is_between("lower", "upper"))
            held += hits["r"].to_list()
            lately += hits["r"].to_list()[-7:]
        detail = f"in the last week of estimates; on all days, {np.mean(held):.1%}"
        yield between(f"R within its 95% band, with {way}", np.mean(lately), 0.88, 1, detail)


def after_first_waves(who: str, last_r: Callable[[pl.DataFrame], tuple]) -> Iterator[Finding]:
    """`last_r` gives the lower end, the median and the upper end."""
    from tests.outbreaks import by_week, first_wave

    waves = [first_wave(seed) for seed in range(1000, 1040)]
    truths = np.array([one["r"][-1] for one in waves])
    for counts, as_counted in (("weekly", by_week), ("daily", lambda one: one.drop("r"))):
        lower, median, upper = np.array([last_r(as_counted(one)) for one in waves]).T
        held, error = (lower < truths) & (truths < upper), np.median(abs(median / truths - 1))
        detail = (
            f"of {len(waves)}; the median error is {error:.0%}, and the band's ends differ by a "
            f"factor of {np.median(upper / lower):.1f}"
        )
        work = f"{who} last R within its band after a first wave, {counts}"
        yield between(work, held.mean(), 0.88, 1, detail)


def first_waves() -> Iterator[Finding]:
    from tests.outbreaks import INTERVAL, last_r

    yield from after_first_waves(
        "The outlook's", lambda cases: last_r(pyepi.outlook(cases, **INTERVAL).table)
    )


def command(*arguments: object) -> None:
    subprocess.run(
        [sys.executable, "-m", "pyepi", *map(str, arguments)], capture_output=True, check=True
    )


def time_taken() -> Iterator[Finding]:
    for file in ("versions.csv.gz", "truth.csv"):
        read = [DATA / "hubs/flu" / file, "--by", "location"]
        with TemporaryDirectory() as folder:
            asked = ["outlook", *read, "--disease", "flu"]
            cases, shown, saved = race(
                lambda read=read: command("cases", *read),
                lambda asked=asked: command(*asked),
                lambda asked=asked: command(*asked, "--out", folder, "--overwrite"),
            )
        for work, seconds in (("Outlook", shown), ("Outlook and report", saved)):
            detail = f"{seconds:.2f} s, against {cases:.2f} s for `pyepi cases`"
            yield at_most(f"{work}, 52 places of {file}", seconds / cases, 5, detail)
    many = [DATA / "hubs/flu/truth.csv", "--by", "location", "--disease", "flu"]
    one = ["examples/made-up-cases.csv", "--disease", "covid"]
    for places, asked in (("52 places", many), ("one place", one)):
        with_cut, without = race(
            partial(command, "outlook", *asked, "--cut", "30%"), partial(command, "outlook", *asked)
        )
        detail = f"{with_cut:.2f} s against {without:.2f} s"
        yield at_most(
            f"Outlook with a cut over one without, {places}", with_cut / without, 1.2, detail
        )
