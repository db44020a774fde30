"""The count of any run of dates: what is in, what is still to be reported, and the forecast.

Weeks are counted back from the last date that can be used, so that a forecast rests on the newest
days. The weeks of the calendar are then put together day by day.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pyepi.core.arrays import Floats, Numbers, divide, interpolated
from pyepi.core.errors import InputError
from pyepi.forecasting.statistical.common_trend import common_trend
from pyepi.forecasting.statistical.guard import HALFWAY, guarded, halfway, plain_variance
from pyepi.forecasting.statistical.history import WeeklyHistory
from pyepi.forecasting.statistical.places import offsets_ahead
from pyepi.surveillance.nowcast.nowcast import CORRELATION, Nowcast
from pyepi.surveillance.rt.guard import hides_a_turn
from pyepi.surveillance.weekdays import weekday_factors
from pyepi.tables.coded import Mask

# Student's t, as epidemics surprise more often than a normal error would.
_DEGREES = 5
# Errors are even on the scale of this power. On a logarithm's, the upper tail would be too long.
_POWER = 0.35
_FEWEST_WEEKS, _MOST_WEEKS, FURTHEST = 2, 520, 12
# A date with less than this share of its cases in is forecast, not built on.
_LEAST_SHARE = 0.2
# The variance of a logarithm. Only next to no cases come near it, and would reach absurd heights.
_WIDEST = 3.0
# A group with no count in this many weeks has stopped reporting.
STOPPED_AFTER = 4
_QUIET_WEEKS = 3
# The variance of a plain forecast, over the usual one.
_WIDER_IF_PLAIN = 4


def quantiles_of(median: Floats, variance: Floats, levels: Sequence[float]) -> Floats:
    """Return a count's quantiles on a last axis. The variance is that of log(count + 1)."""
    errors = special.stdtrit(_DEGREES, np.array(levels)) / special.stdtrit(_DEGREES, 0.84)
    factors = (1 + _POWER * np.sqrt(variance)[..., np.newaxis] * errors).clip(0) ** (1 / _POWER)
    values: Floats = ((median[..., np.newaxis] + 1) * factors - 1).clip(0)
    return values


@dataclass(frozen=True)
class TrendProjection:
    nowcast: Nowcast
    # The position of the first date after the last week that is built on.
    end: int
    weeks_learnt_from: int
    # The groups that have a forecast.
    is_made: Mask
    # By group and weeks ahead, from 0: a week's count, and the variance of its logarithm.
    medians: Floats
    variances: Floats
    # The part of those that all groups share.
    shared: Floats
    # By group, for the dates of each week from `end` on: their shares of it; and whether the file
    # will show 0 on them, with their cases in the next count.
    pattern: Floats
    unreported: Mask
    # What counts as one case: 1, unless the numbers are rates.
    unit: float
    # By group: why a plain forecast has taken the place of the model's, if it has.
    fallbacks: list[str]
    # By group: the people there, which no count can exceed.
    people: Floats

    def total(self, first: int, last: int, levels: Sequence[float]) -> Floats:
        """Return quantiles of the total between two positions, by group. NaN without a forecast."""
        nowcast, dates = self.nowcast, np.arange(first, last + 1)
        past = slice(first, last + 1)
        known, floor = np.full((2, len(self.medians), len(dates)), [[[np.nan]], [[0.0]]])
        for whole, part in ((nowcast.eventual, known), (nowcast.floor, floor)):
            part[:, : whole[:, past].shape[1]] = whole[:, past]
        expected, spread = self._by_date(dates)
        to_come = np.where(np.isnan(known), expected, 0)
        ahead = to_come.sum(axis=1)
        # Part of a week has more chance in it than a whole one.
        days = np.isnan(known).sum(axis=1).clip(1) * nowcast.counts.step
        sampling_variance = (1 - days / 7).clip(0) * (ahead * self.unit + 0.02 * ahead**2 / days)
        sampling_variance *= not nowcast.is_stock
        variance = ((to_come + self.unit / len(dates)) * spread * np.isnan(known)).sum(axis=1) ** 2
        variance += sampling_variance + nowcast.variance_of_sum(past)
        counted, total = floor.sum(axis=1), np.nansum(known, axis=1) + ahead
        # The bands are laid around the part that is not certain, which cannot be under nothing.
        certain = np.where(np.isnan(known).any(axis=1), (floor * np.isfinite(known)).sum(axis=1), 0)
        rest = (total - certain).clip(0) / self.unit
        values = quantiles_of(rest, variance / ((rest + 1) * self.unit) ** 2, levels) * self.unit
        values = np.minimum(values + certain[:, np.newaxis], self.people[:, np.newaxis])
        if self.unit == 1:
            values, counted = values.round(), np.ceil(counted.round(6))
        floored: Floats = np.maximum(values, counted[:, np.newaxis])
        return floored

    def _by_date(self, dates: Numbers) -> tuple[Floats, Floats]:
        """The median that the file will show on each date, and its deviation as a share of that."""
        medians, spread = self._occurring(dates)
        if not self.unreported.any():
            return medians, spread

        def is_unreported(dates: Numbers) -> Mask:
            return self.unreported[:, (dates - self.end) % 7] & (dates >= self.end)

        waits = np.ones(medians.shape, bool)
        for back in range(1, 7):
            waits &= is_unreported(dates - back)
            medians += waits * self._occurring(dates - back)[0]
        return medians * ~is_unreported(dates), spread

    def _occurring(self, dates: Numbers) -> tuple[Floats, Floats]:
        week = self.nowcast.counts.per_week
        # In weeks from the middle of the last one that is built on, or for a stock from its end.
        middle = 1 if self.nowcast.is_stock else (week + 1) / 2
        times = ((dates - self.end + middle) / week).clip(0, self.medians.shape[1] - 1)
        earlier = np.minimum(times.astype(int), self.medians.shape[1] - 2)

        def along(values: Floats) -> Floats:
            part = times - earlier
            between: Floats = values[:, earlier] * (1 - part) + values[:, earlier + 1] * part
            return between

        medians = np.expm1(along(np.log1p(self.medians / self.unit))) * self.unit
        shares = self.pattern[:, (dates - self.end).astype(int) % week]
        return medians * shares, along(np.sqrt(self.variances))


def from_parts(whole: TrendProjection, parts: TrendProjection) -> TrendProjection:
    """Forecast a sum from its parts' forecasts, where both stand on the same last week."""
    if whole.end != parts.end or not parts.is_made.all():
        return whole
    medians = parts.medians.sum(axis=0, keepdims=True)
    shares = np.nan_to_num(divide(parts.medians + 1, medians + len(parts.medians)))
    own = (shares**2 * (parts.variances - parts.shared)).sum(axis=0, keepdims=True)
    return replace(whole, fallbacks=[""], medians=medians, variances=parts.shared + own)


def require_horizon(weeks: int) -> None:
    if not 1 <= weeks <= FURTHEST:
        raise InputError(
            f"an outlook reaches 1 to {FURTHEST} weeks ahead, not {weeks}. To look further, fit "
            "a scenario"
        )


def project(nowcast: Nowcast, until: int, people: Floats | None) -> TrendProjection:
    """Forecast as far as the date at position `until`. `people` are by group, and may be NaN."""
    counts, week = nowcast.counts, nowcast.counts.per_week
    usable = np.isfinite(nowcast.expected) & (nowcast.share >= _LEAST_SHARE)
    # A few groups that are ahead of the rest must not leave those without a last week.
    present = usable.sum(axis=0)
    enough = present >= max(1, present[-STOPPED_AFTER * week :].max() / 2)
    end = int(np.flatnonzero(enough).max(initial=-1)) + 1
    totals, nowcast_variance = _weekly(nowcast, end)
    is_made: Mask = np.isfinite(totals[:, -STOPPED_AFTER:]).sum(axis=1) > 0
    if np.isfinite(totals[is_made]).any(axis=0).sum() < _FEWEST_WEEKS:
        raise InputError(
            f"a forecast needs {_FEWEST_WEEKS} whole weeks of counts, one of them recent"
        )

    unit = counts.one_case
    # The weeks before the first case are no part of any epidemic.
    first = min(int((totals > 0).any(axis=0).argmax()), totals.shape[1] - _FEWEST_WEEKS)
    history = WeeklyHistory(
        np.log1p(totals[is_made, first:] / unit), nowcast_variance[is_made, first:]
    )
    horizons = max(1, -(-(until + 1 - end) // week)) + (week > 1)
    common = common_trend(history, horizons)
    logs, variance = common.ahead[np.newaxis], common.variance[np.newaxis]
    if is_made.sum() > 1:
        offsets, own = offsets_ahead(history, common)
        logs, variance = logs + offsets, variance + own

    if len(logs) == 1 and history.weeks < 52 and (history.logs[0, -_QUIET_WEEKS:] == 0).all():
        # With no other place or year to learn from, nothing says that cases will come back.
        logs = 0 * logs

    medians, variances = np.full((2, len(totals), horizons + 1), np.nan)
    medians[is_made, 1:], variances[is_made, 1:] = np.expm1(logs.clip(0, 30)) * unit, variance
    people = np.full(len(totals), np.inf) if people is None else np.nan_to_num(people, nan=np.inf)
    medians[:, 1:], variances[:, 1:], fallbacks = _guarded(
        nowcast, totals, medians[:, 1:], variances[:, 1:], people
    )
    medians[:, 1:], variances[:, 1:] = _with_doubt(
        nowcast, end, totals, medians[:, 1:], variances[:, 1:]
    )
    medians[:, 0] = np.where(np.isnan(totals[:, -1]), medians[:, 1], totals[:, -1])
    variances[:, 0] = variances[:, 1] / 2
    weekdays = weekday_factors(np.where(usable, nowcast.expected, np.nan)[:, :end], counts.step)
    whole = weekdays[:, -1:] if nowcast.is_stock else weekdays[:, -week:].sum(axis=1, keepdims=True)
    pattern = weekdays[:, -week:] / whole.clip(1e-9)
    shared = np.append(common.variance[0] / 2, common.variance).clip(max=_WIDEST)
    return TrendProjection(
        nowcast,
        end,
        history.weeks,
        is_made,
        medians,
        variances,
        shared,
        pattern,
        _unreported(nowcast, end),
        unit,
        fallbacks,
        people,
    )


def _guarded(
    nowcast: Nowcast, totals: Floats, medians: Floats, variances: Floats, people: Floats
) -> tuple[Floats, Floats, list[str]]:
    """Return the medians and variances that are shown, and the reason for any that is plain."""
    counts, unit = nowcast.counts, nowcast.counts.one_case
    shown, reasons = guarded(totals / unit, medians / unit, people, nowcast.is_stock)
    medians, is_plain = shown * unit, np.array([[bool(reason)] for reason in reasons])
    least = _WIDER_IF_PLAIN * plain_variance(np.arange(1, medians.shape[1] + 1, dtype=np.float64))
    variances = np.maximum(variances, least * is_plain)
    for row in np.flatnonzero(nowcast.left_out.any(axis=1) & np.isfinite(medians[:, 0])).tolist():
        if hides_a_turn(nowcast, row):
            last = np.nansum(counts.values[row, nowcast.left_out[row]][-counts.per_week :])
            medians[row], variances[row] = halfway(medians[row], variances[row], last)
            reasons[row] = HALFWAY
    return medians, variances, reasons


def _with_doubt(
    nowcast: Nowcast, end: int, totals: Floats, medians: Floats, variances: Floats
) -> tuple[Floats, Floats]:
    """Allow for how little the last reports may tell of the level that every week goes on from."""
    found, dates = nowcast.reporting, slice(max(0, end - nowcast.counts.per_week), end)
    # Counts that cover weeks at a time are old news, and hide how much a single week can stray.
    weeks_old = _weeks_in_last_report(nowcast, end)[:, np.newaxis]
    least = plain_variance(np.arange(medians.shape[1]) + 1 + weeks_old / 2) * weeks_old.clip(max=1)
    cases = nowcast.expected[:, dates]
    doubts = np.nansum(np.sqrt(found.doubt[:, dates]) * cases, axis=1, keepdims=True)
    doubt = np.nan_to_num(divide(doubts, np.nansum(cases, axis=1, keepdims=True)))
    # A rise that may be a backlog is believed only in part.
    stands = (found.excess[:, dates] == 0).all(axis=1) & (medians[:, 0] > totals[:, -2])
    variances = (np.maximum(variances, least) + doubt**2).clip(max=_WIDEST)
    return medians * np.exp(-doubt * stands[:, np.newaxis]), variances


def _weeks_in_last_report(nowcast: Nowcast, end: int) -> Floats:
    """By group, how many weeks beyond one the last report covers."""
    held = nowcast.reporting.held[:, : end - 1]
    dates = 1 + np.logical_and.accumulate(held[:, ::-1], axis=1).sum(axis=1)
    weeks: Floats = (dates * nowcast.counts.step / 7 - 1).clip(0)
    return weeks


def _unreported(nowcast: Nowcast, end: int) -> Mask:
    """By group and day of the next week: whether the present schedule gives it a count of 0."""
    held = (nowcast.reporting.held & (nowcast.reporting.reported == 0))[:, :end]
    if nowcast.counts.step > 1 or end < 14:
        return np.zeros((len(held), 7), bool)
    last, before = held[:, -7:], held[:, -14:-7]
    # One week shows a change to weekly reports, but a holiday would pass for a schedule.
    unreported: Mask = last & (before | (last.sum(axis=1, keepdims=True) >= 5))
    return unreported


def _weekly(nowcast: Nowcast, end: int) -> tuple[Floats, Floats]:
    """The weeks up to `end`, and the variances of their logarithms. Up to 3 days are filled in."""
    week = nowcast.counts.per_week
    weeks = min(end // week, _MOST_WEEKS)

    def by_week(values: Floats) -> Floats:
        return values[:, end - weeks * week : end].reshape(len(values), weeks, week)

    weekdays = weekday_factors(nowcast.expected[:, :end], nowcast.counts.step)
    steady = interpolated(divide(nowcast.expected[:, :end], weekdays))
    missing = np.isnan(nowcast.expected[:, :end])
    expected = by_week(np.where(missing, steady * weekdays, nowcast.expected[:, :end]))
    lacking = by_week(missing).sum(axis=2)
    if nowcast.is_stock:
        # A week's level is that of its last day, or of the days around it.
        levels = np.where(lacking < week, expected[..., -1], np.nan)
        return levels, by_week(nowcast.error)[..., -1] ** 2
    totals = np.where(2 * lacking < week, expected.sum(axis=2), np.nan)
    errors = expected * by_week(nowcast.error)
    variance = CORRELATION * errors.sum(axis=2) ** 2 + (1 - CORRELATION) * (errors**2).sum(axis=2)
    variance += np.nansum(by_week(nowcast.variance), axis=2)
    return totals, np.nan_to_num(variance / (totals + 1) ** 2) + 0.003 * lacking
