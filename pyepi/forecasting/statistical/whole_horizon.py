"""What an outlook's paths say of the weeks ahead as a whole: totals, peaks, levels and a cut."""

import datetime
from typing import NamedTuple

import numpy as np
import polars as pl

from pyepi.cases.series import days_after
from pyepi.core.arrays import Floats
from pyepi.core.text import in_words, readable, rounded
from pyepi.forecasting.paths import Range
from pyepi.forecasting.statistical.estimates import Estimates
from pyepi.forecasting.statistical.summary import Findings, percent

# A peak is told unasked if growth is this likely, from at least so many in a week.
_GROWING, _FEWEST = 0.7, 20


class PeakAhead(NamedTuple):
    size: Range
    # From 0 for the first week that is forecast, so −1 if it has passed.
    week: Range


class CutEffect(NamedTuple):
    # From the start of the cut or of the forecast, whichever is earlier.
    first: datetime.date
    # Totals over those weeks or, for a stock, its levels at their end.
    without: Range
    with_cut: Range
    averted: Range
    # Of each week that is forecast.
    weeks: list[Range]


def peak_of(estimates: Estimates, row: int) -> PeakAhead:
    sizes, weeks = estimates.weekly.of_groups([row]).peaks()
    return PeakAhead(Range.of(sizes), Range.of(weeks))


def total_of(estimates: Estimates, row: int) -> Range:
    return Range.of(estimates.paths[row].sum(axis=1))


def chance_above(estimates: Estimates, row: int, level: float) -> float:
    return float((estimates.paths[row].max(axis=1) > level).mean())


def effect_of_cut(estimates: Estimates, row: int) -> CutEffect:
    without, with_cut = (paths[row] for paths in estimates.paths_of_cut)
    first = days_after(estimates.week_ends[-1], 1 - 7 * without.shape[1])

    def in_all(paths: Floats) -> Range:
        return Range.of(paths[:, -1] if estimates.nowcast.is_stock else paths.sum(axis=1))

    weeks = [Range.of(week) for week in with_cut.T[-estimates.weeks :]]
    return CutEffect(first, in_all(without), in_all(with_cut), in_all(without - with_cut), weeks)


def table_of(estimates: Estimates, with_peak: bool, level: float | None) -> pl.DataFrame:
    """Return the rows of an outlook's table for whatever was asked of the paths."""
    rows: list[tuple[object, ...]] = []
    last = estimates.week_ends[-1]
    for row in np.flatnonzero(estimates.projection.is_made).tolist():
        own: list[tuple[datetime.date, str, tuple[float | None, ...]]] = []
        if estimates.cut is not None:
            effect = effect_of_cut(estimates, row)
            weeks = zip(estimates.week_ends, effect.weeks, strict=True)
            own += [
                *((end, "policy", week) for end, week in weeks),
                (last, "averted", effect.averted),
            ]
        if with_peak:
            size, week = peak_of(estimates, row)
            date = estimates.weekly.week_end(week.median)
            own += [(last, "total", total_of(estimates, row))] * (not estimates.nowcast.is_stock)
            own += [(date, "peak", size), (date, "peak_horizon", week)]
        if level is not None:
            own.append((last, "chance_above", (None, chance_above(estimates, row, level), None)))
        rows += [(date, estimates.counts.names[row], measure, *band) for date, measure, band in own]
    labels = {"date": pl.Date, "group": pl.String, "measure": pl.String}
    table = pl.DataFrame(rows, labels | dict.fromkeys(Range._fields, pl.Float64), orient="row")
    return table if estimates.counts.has_groups else table.drop("group")


def sentences_of(
    estimates: Estimates, row: int, found: Findings, with_peak: bool, level: float | None
) -> list[str]:
    """Tell one group's total and peak, and its chance of passing a level."""
    if not found.weeks:
        return []
    said, count, ends = [], estimates.weeks, estimates.weekly.week_end
    if count > 1 and not found.is_stock:
        said.append(f"In these {count} weeks: {total_of(estimates, row).of_what(found.noun)}.")
    if with_peak or ((found.chance_growing or 0) >= _GROWING and found.last_week >= _FEWEST):
        size, week = peak_of(estimates, row)
        first, likeliest, last = (in_words(ends(one)) for one in week)
        what = str(size) if found.is_stock else size.of_what(f"{found.noun} a week")
        when = f"around {likeliest} ({first} to {last})"
        if week.median < 0:
            when = "probably no higher than now"
        said.append(f"The peak from here on: {what}, {when}.")
    if level is not None:
        chance = percent(chance_above(estimates, row, level))
        what = "the level" if found.is_stock else "a week"
        last = in_words(found.weeks[-1].end)
        said.append(f"The chance that {what} passes {readable(level)} by {last} is {chance}.")
    return said


def cut_in_words(estimates: Estimates, row: int, noun: str) -> list[str]:
    if estimates.cut is None or not estimates.projection.is_made[row]:
        return []
    effect, last = effect_of_cut(estimates, row), in_words(estimates.week_ends[-1])
    is_gain = estimates.cut.cut.percent >= 0
    change = effect.averted if is_gain else effect.averted.negated
    if estimates.nowcast.is_stock:
        what = f"{'lower' if is_gain else 'raise'} {noun} by {change} on {last}"
    else:
        what = f"{'avert' if is_gain else 'add'} {change.of_what(noun)} by {last}"
    since = "" if estimates.nowcast.is_stock else f"From {in_words(effect.first)}, that"
    return [
        f"A {estimates.cut} would {what}.",
        f"{since or 'That'} is {rounded(effect.with_cut.median)} with it ({effect.with_cut.ends}), "
        f"and {rounded(effect.without.median)} without ({effect.without.ends}).",
    ]
