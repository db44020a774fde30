"""From the counts as they were published to the cases of each date.

`rust/src/reporting` finds the likeliest account of each series: which dates had no report, which
count then held their cases, and which counts are backlogs or corrections. Here each report is
shared out over the dates that it covers, with any that is wrong replaced by what was expected.
"""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from pyepi.core.arrays import (
    Floats,
    Numbers,
    carried_back,
    divide,
    interpolated,
    moving_sum,
    shifted,
    up_to_the_last,
)
from pyepi.surveillance.reporting.published import Published, is_within
from pyepi.tables.coded import Mask

# The variance of the logarithm of a count that is put in the place of a wrong one.
_GUESS_VARIANCE = 0.05
# The chance that a count holds the cases of a gap, in a series where most do not.
_SELDOM = 0.02
# Zeros at the end are believed at once after a week of few cases. After more they are a pause in
# reporting, until they have lasted so many days; and after many they are never believed.
_FEW, _MANY, _LONGEST_PAUSE = 20, 300, 21


class Kind(IntEnum):
    """What became of a date's cases, as in `rust/src/reporting`."""

    REGULAR, HELD, LOST, BACKLOG, SHORT, JUMP = range(6)


@dataclass(frozen=True)
class Reporting:
    """What a file's counts stand for, as arrays by group and date."""

    # For totals: the counts as the file has them, with backlogs. A date without a row has its
    # share of the count that holds its cases.
    reported: Floats
    # For the trend: each date's own cases, or NaN where they are not known.
    occurred: Floats
    # The dates whose cases came with a later count.
    held: Mask
    # How far each backlog is above what was expected. For a correction it is negative.
    excess: Floats
    # The variance of the logarithm of `occurred`, from not knowing which counts are wrong.
    doubt: Floats
    # The last dates, for which no report is due yet.
    awaited: Mask

    @cached_property
    def spans(self) -> Floats:
        """How many dates each report covers, on its own date. The others have NaN."""
        return self.by_report(np.ones(self.held.shape))

    def by_report(self, values: Numbers) -> Floats:
        """Add up the dates that each report covers, on its own date. The others get NaN."""
        return _by_report(values, self.held)


def _by_report(values: Numbers, held: Mask) -> Floats:
    if not held.any():
        return np.asarray(values, float)
    ends = np.flatnonzero(~held.ravel())
    sums = np.full(held.size, np.nan)
    sums[ends] = np.add.reduceat(values.ravel(), np.append(0, ends[:-1] + 1), dtype=float)
    return sums.reshape(held.shape)


def _over_span(values: Floats, held: Mask) -> Floats:
    """Give each held date the value of the report that holds it."""
    return np.where(held, carried_back(np.where(held, np.nan, values)), values)


def interpret(published: Published, trusts_the_end: bool = False) -> Reporting:
    """With `trusts_the_end`, low counts at the end stand, as their delay is allowed for."""
    counts, step = published.counts, published.step
    kinds, expected, misjudged = _explained(published)
    if any(published.spans):
        is_known = carried_back(np.where(kinds == Kind.HELD, np.nan, published.spans)) > 0
        kinds[is_known & (kinds == Kind.HELD) & ~is_within(published.spans)] = Kind.LOST
    is_sound = np.isin(kinds, (Kind.REGULAR, Kind.JUMP, Kind.BACKLOG))
    is_after = ~up_to_the_last(is_sound)
    awaited = is_after & _is_not_due(published, kinds, is_after)
    # Once a report is overdue, the days before it are awaited no longer.
    awaited &= awaited[:, -1:]
    stands = is_after & ~awaited & (counts >= 0)
    stands &= trusts_the_end or _are_zeros_believed(published, is_after)[:, np.newaxis]
    is_correction = is_after & (counts < 0)
    is_covered = np.isnan(counts) & up_to_the_last(stands)
    ends = np.select(
        [stands, is_covered & (published.holding > 0)], [Kind.REGULAR, Kind.HELD], Kind.LOST
    )
    kinds[is_after] = ends[is_after]

    held, is_wrong = kinds == Kind.HELD, np.isin(kinds, (Kind.BACKLOG, Kind.SHORT))
    totals = np.where(kinds == Kind.LOST, np.nan, _by_report(np.nan_to_num(counts), held))
    # The next sound report tells half of how far the expectation was off.
    one = published.totals.one_case
    misses = (totals + 5 * one) / (expected + 5 * one)
    later = np.nan_to_num(carried_back(np.where(is_sound & ~is_wrong, misses, np.nan)), nan=1.0)
    regular = np.where(is_wrong, expected * np.sqrt(later.clip(0.25, 4)), totals)
    excess = np.where(is_correction, counts, np.where(is_wrong, totals - regular, 0))
    doubt = misjudged * np.log(np.nan_to_num(misses, nan=1.0).clip(0.05, 20)) ** 2
    doubt = np.nan_to_num(_over_span(doubt + _GUESS_VARIANCE * is_wrong, held))

    reported = published.totals.values
    if not held.any():
        return Reporting(reported, regular, held, excess, doubt, awaited)
    parts = _parts_of_reports(regular, held, published.shares, step)
    has_no_rows = _over_span(_by_report(held & ~np.isnan(counts), held), held) == 0
    whole = _over_span(_by_report(np.nan_to_num(reported), held), held)
    is_shared = has_no_rows & (held | (shifted(held, 1) > 0))
    reported = np.where(is_shared, whole * parts, reported)
    return Reporting(reported, _over_span(regular, held) * parts, held, excess, doubt, awaited)


def _explained(published: Published) -> Floats:
    """Explain the counts, and again for any series whose gaps are mostly just missing days.

    Where counts are small, a single gap says little, so it goes by the others.
    """
    found = published.explained()
    held, lost = (
        ((found[0] == kind) & np.isnan(published.counts)) for kind in (Kind.HELD, Kind.LOST)
    )
    gaps_held, gaps_lost = ((own[:, 1:] & ~own[:, :-1]).sum(axis=1) for own in (held, lost))
    if len(rows := np.flatnonzero((gaps_held > 0) & (gaps_lost > gaps_held + 1))):
        found[:, rows] = replace(published.part(rows), holding=_SELDOM).explained()
    return found


def _parts_of_reports(totals: Floats, held: Mask, shares: Floats, step: int) -> Floats:
    """Return each date's part of its report, on a smooth curve through the reports' rates."""
    exposure, dates = _by_report(shares, held), _by_report(np.ones(held.shape), held)
    weights = shares
    # Within a few days, the weekday and chance matter more than the trend does.
    if (dates * step > 4).any():
        rates = _over_span(divide(totals + 0.5, exposure), held)
        middle = np.arange(held.shape[1]) - (dates - 1) / 2
        logs = np.zeros(held.shape)
        for row in np.flatnonzero(held.any(axis=1)):
            ends = np.flatnonzero(np.isfinite(totals[row]))
            logs[row] = _through(middle[row, ends], np.log(rates[row, ends]), held.shape[1])
        weights = shares * np.where(_over_span(dates, held) * step > 4, np.exp(logs), 1)
    return divide(weights, _over_span(_by_report(weights, held), held))


def _through(times: Floats, logs: Floats, length: int) -> Floats:
    """Join the points by lines. Beyond the last, growth goes on at two thirds of its pace."""
    if len(times) > 1:
        ahead = times[-1] - times[-2]
        times = np.append(times, times[-1] + ahead)
        logs = np.append(logs, logs[-1] + 2 / 3 * np.clip(logs[-1] - logs[-2], -2, 2))
    curve: Floats = np.interp(np.arange(length), times, logs)
    return curve


def _is_not_due(published: Published, kinds: Floats, is_after: Mask) -> Mask:
    """Whether the schedule of the last weeks accounts for each date's having no count."""
    step, is_empty = published.step, ~(np.abs(published.counts) > 0)
    silent = is_empty & np.isin(kinds, (Kind.HELD, Kind.LOST)) & ~is_after
    spans = _by_report(np.ones(silent.shape), silent)
    age = np.logical_not(is_after)[:, ::-1].cumsum(axis=1)[:, ::-1]
    longest = np.nanmax(np.where((age > 0) & (age * step <= 35), spans, 0), axis=1, keepdims=True)
    waited = is_after.cumsum(axis=1)
    weekdays = (shifted(silent, 7) + shifted(silent, 14, 1.0) > 1) if step == 1 else False
    not_due: Mask = is_empty & (
        ((waited < longest) & (longest * step > 4)) | (weekdays & (waited < 7))
    )
    return not_due


def _are_zeros_believed(published: Published, is_after: Mask) -> Mask:
    """By group, whether the low counts at the end are the end of an outbreak."""
    step, days = published.step, is_after.sum(axis=1) * published.step
    weekly = moving_sum(published.counts, 14 // step - 1) / 2 / published.totals.one_case
    level = weekly[np.arange(len(weekly)), (~is_after).sum(axis=1) - 1]
    believed: Mask = (level < _FEW) | ((days > _LONGEST_PAUSE) & (level < _MANY))
    return believed


def with_gaps_filled(published: Published, found: Reporting) -> Floats:
    """Return the published counts, with a guess for each date whose cases were never reported."""
    is_lost = np.isnan(published.counts) & ~found.held
    return np.where(is_lost, interpolated(found.occurred), published.counts)
