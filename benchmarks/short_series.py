"""The outlook on one short series, on dates and diseases that its networks have not seen."""

import datetime
from collections.abc import Iterator
from statistics import geometric_mean

import numpy as np
import polars as pl

import pyepi
from benchmarks.forecasts import DATA, between
from benchmarks.held_out import trained_before, without_networks
from benchmarks.timing import Finding, at_most
from pyepi.cases.series import CaseCounts
from pyepi.forecasting.hub import LEVELS
from pyepi.forecasting.scores import flat_line, weighted_interval_score
from training.panels import CORPUS, corpus_counts

# The weights are from before August of this year. No weights have seen `tycho`.
YEAR = 2023
_FORECASTS, _FEWEST_ROWS, _FEWEST_CASES = 200, 1_500, 10
_WEEKS, _FURTHEST = 4, 12
# A place, its last week and the number of weeks that the forecast is given.
Start = tuple[int, int, int]


def unseen() -> Iterator[tuple[str, CaseCounts]]:
    corpus = pl.read_parquet(CORPUS).filter(
        (pl.col("source") == "tycho") | (pl.col("date") >= datetime.date(YEAR, 8, 1)),
        ~pl.col("disease").str.ends_with("rate"),
    )
    for (source, disease), rows in corpus.group_by("source", "disease", maintain_order=True):
        if len(rows) >= _FEWEST_ROWS:
            yield f"{disease} ({source})", corpus_counts(rows)


def us_measles() -> CaseCounts:
    """By state and week, in 2025."""
    rows = pl.read_csv(DATA / "surveillance/us_measles_2025.csv", try_parse_dates=True)
    week = (pl.col("date") + pl.duration(days=1)).dt.truncate("1w") + pl.duration(days=5)
    state = pl.col("location_name").str.split(", ").list.last()
    rows = rows.filter(outcome_type="case_lab-confirmed").group_by(date=week, group=state)
    counts = CaseCounts.of(rows.agg(cases=pl.sum("value")).sort("date", "group"))
    return counts.with_values(np.nan_to_num(counts.values).clip(0))


def are_whole(counts: CaseCounts, before: int, after: int) -> np.ndarray:
    """Whether each week has counts for so many weeks up to it, and after it."""
    known = np.pad(np.isfinite(counts.values), ((0, 0), (before - 1, after)))
    return np.lib.stride_tricks.sliding_window_view(known, before + after, axis=1).all(axis=2)


def any_weeks(counts: CaseCounts) -> list[Start]:
    random = np.random.default_rng(0)
    cells = np.argwhere(are_whole(counts, 10, _WEEKS) & (counts.values >= _FEWEST_CASES))
    chosen = random.permutation(cells)[:_FORECASTS].tolist()
    return [(row, last, int(random.integers(10, 21))) for row, last in chosen]


def first_weeks(counts: CaseCounts) -> list[Start]:
    """Outbreaks that follow six weeks of next to nothing, and have 20 cases in their first four."""
    values = np.nan_to_num(counts.values)
    return [
        (row, first + weeks - 1, weeks)
        for row, first in np.argwhere(are_whole(counts, 1, 5 + _WEEKS) & (values > 2)).tolist()
        if values[row, max(0, first - 6) : first].max(initial=0) <= 2
        and values[row, first : first + 4].sum() >= 20
        for weeks in (4, 5, 6)
    ]


def scored(counts: CaseCounts, starts: list[Start]) -> pl.DataFrame:
    rows = []
    for row, last, weeks in starts:
        dates = range(max(0, last + 1 - weeks), last + 1)
        past, later = counts.values[row, dates], counts.values[row, last + 1 :][:_FURTHEST]
        cases = pl.DataFrame({"date": map(counts.date, dates), "cases": past}, nan_to_null=True)
        quantiles = pyepi.outlook(cases, horizon=_FURTHEST).forecasts["value"].to_numpy()
        each = zip(
            later,
            quantiles.reshape(_FURTHEST, -1),
            flat_line(past, _FURTHEST, LEVELS).T,
            strict=False,
        )
        rows += [
            (
                week,
                weighted_interval_score(truth, LEVELS, own),
                weighted_interval_score(truth, LEVELS, flat),
                bool(own[1] <= truth <= own[-2]),
            )
            for week, (truth, own, flat) in enumerate(each, 1)
            if np.isfinite(truth)
        ]
    return pl.DataFrame(rows, ["week", "wis", "flat", "held"], orient="row")


def compared(kind: str, sets: dict[str, tuple[CaseCounts, list[Start]]]) -> Iterator[Finding]:
    gains, ratios, alone, each = [], [], [], []
    for name, (counts, starts) in sets.items():
        with trained_before(YEAR):
            each.append(scored(counts, starts))
        with without_networks():
            own = scored(counts, starts).filter(pl.col("week") <= _WEEKS)["wis"].sum()
        _, wis, flat, held = (near := each[-1].filter(pl.col("week") <= _WEEKS)).sum().row(0)
        gains, ratios, alone = [*gains, wis / own], [*ratios, wis / flat], [*alone, own / flat]
        detail = (
            f"{alone[-1]:.2f} without the networks; {len(starts)} forecasts, whose 95% bands held "
            f"{held / len(near):.0%}"
        )
        yield at_most(f"{kind}: WIS over the flat line's, {name}", ratios[-1], 1, detail)
    detail = "over the flat line's, {:.2f} becomes {:.2f}".format(
        *map(geometric_mean, (alone, ratios))
    )
    yield at_most(
        f"{kind}: WIS over that without the networks", geometric_mean(gains), 0.82, detail
    )
    for first, last in ((1, 4), (5, 8), (9, 12)):
        sums = [one.filter(pl.col("week").is_between(first, last)) for one in each]
        ratio = geometric_mean(one["wis"].sum() / one["flat"].sum() for one in sums)
        held, detail = pl.concat(sums)["held"].mean(), f"WIS is {ratio:.2f} of the flat line's"
        yield between(f"{kind}: 95% coverage, weeks {first} to {last}", held, 0.9, 0.98, detail)


def measure() -> Iterator[Finding]:
    if not CORPUS.exists():
        print(f"Short series: not measured, as {CORPUS} is missing (set PYEPI_DATA)")
        return
    panels = dict(unseen())
    yield from compared("10 to 20 weeks", {n: (c, any_weeks(c)) for n, c in panels.items()})
    young = {
        n: c for n, c in panels.items() if n.startswith(("measles", "polio", "influenza cases (t"))
    }
    young["measles in US states, 2025"] = us_measles()
    yield from compared("Weeks 4 to 6", {n: (c, first_weeks(c)[:300]) for n, c in young.items()})
