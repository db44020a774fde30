"""The count of any run of dates: what is in, what is still to be reported, and the forecast.

Weeks are counted back from the last date that can be used, so that a forecast rests on the newest
days. The weeks of the calendar are then put together day by day.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyepi.cases.infer.calendars import day_of
from pyepi.core.arrays import Floats, Numbers, divide, interpolated
from pyepi.core.errors import InputError
from pyepi.forecasting.hub import LEVELS
from pyepi.forecasting.paths import draw_paths, quantiles_of
from pyepi.forecasting.pretrained.network import pretrained_logs
from pyepi.forecasting.quantiles import USUAL_SHAPE, Distribution
from pyepi.forecasting.seasons import hemisphere_shown, peaks_of
from pyepi.forecasting.statistical.average import OWN_WEEKS, averaged
from pyepi.forecasting.statistical.common_trend import common_trend
from pyepi.forecasting.statistical.guard import HALFWAY, guarded, halfway, plain_variance
from pyepi.forecasting.statistical.history import WeeklyHistory
from pyepi.forecasting.statistical.places import offsets_ahead
from pyepi.surveillance.nowcast.nowcast import CORRELATION, Nowcast
from pyepi.surveillance.rt.guard import hides_a_turn
from pyepi.surveillance.weekdays import weekday_factors
from pyepi.tables.coded import Mask

_FEWEST_WEEKS, _MOST_WEEKS, FURTHEST = 2, 520, 12
# Paths go on further, as far as a season's peak may be.
WEEKS_OF_PATHS = 26
# A date with less than this share of its cases in is forecast, not built on.
_LEAST_SHARE = 0.2
# The variance of a logarithm. Only next to no cases come near it, and would reach absurd heights.
_WIDEST = 3.0
# A group with no count in this many weeks has stopped reporting.
STOPPED_AFTER = 4
_QUIET_WEEKS = 3
# The variance of a plain forecast, over the usual one.
_WIDER_IF_PLAIN = 4


@dataclass(frozen=True)
class TrendProjection:
    nowcast: Nowcast
    # The position of the first date after the last week that is built on.
    end: int
    weeks_learnt_from: int
    # The groups that have a forecast.
    is_made: Mask
    # Of a week's count in `unit`s, by group and weeks ahead, from 0.
    weekly: Distribution
    # By group: the part of its variance that all groups share.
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
    # 1 or −1 if the forecast allows for winter in the north or the south.
    hemisphere: int

    def total(self, first: int, last: int, levels: Sequence[float]) -> Floats:
        """Return quantiles of the total between two positions, by group. NaN without a forecast."""
        nowcast, dates = self.nowcast, np.arange(first, last + 1)
        past = slice(first, last + 1)
        known, floor = np.full((2, len(self.is_made), len(dates)), [[[np.nan]], [[0.0]]])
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
        besides = sampling_variance + nowcast.variance_of_sum(past)
        share = np.nan_to_num(divide(variance, variance + besides))[:, np.newaxis]
        shape = self.weekly.shape[:, round(self._weeks_ahead(dates).mean())]
        shape, variance = share * shape + (1 - share) * USUAL_SHAPE, variance + besides
        counted, total = floor.sum(axis=1), np.nansum(known, axis=1) + ahead
        # The bands are laid around the part that is not certain, which cannot be under nothing.
        certain = np.where(np.isnan(known).any(axis=1), (floor * np.isfinite(known)).sum(axis=1), 0)
        rest = (total - certain).clip(0) / self.unit
        values = Distribution(rest, variance / ((rest + 1) * self.unit) ** 2, shape).quantiles
        values = values[:, [LEVELS.index(level) for level in levels]] * self.unit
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

    def _weeks_ahead(self, dates: Numbers) -> Floats:
        """From the middle of the last week that is built on, or for a stock from its end."""
        week = self.nowcast.counts.per_week
        middle = 1 if self.nowcast.is_stock else (week + 1) / 2
        ahead: Floats = ((dates - self.end + middle) / week).clip(0, WEEKS_OF_PATHS)
        return ahead

    def _occurring(self, dates: Numbers) -> tuple[Floats, Floats]:
        times = self._weeks_ahead(dates)
        earlier = np.minimum(times.astype(int), WEEKS_OF_PATHS - 1)

        def along(values: Floats) -> Floats:
            part = times - earlier
            between: Floats = values[:, earlier] * (1 - part) + values[:, earlier + 1] * part
            return between

        medians = np.expm1(along(np.log1p(self.weekly.median))) * self.unit
        shares = self.pattern[:, (dates - self.end).astype(int) % self.nowcast.counts.per_week]
        return medians * shares, along(np.sqrt(self.weekly.variance))


def from_parts(whole: TrendProjection, parts: TrendProjection) -> TrendProjection:
    """Forecast a sum from its parts' paths, where both stand on the same last week."""
    if whole.end != parts.end or not parts.is_made.all():
        return whole
    paths = draw_paths(parts.weekly.quantiles, np.arange(WEEKS_OF_PATHS + 1.0), parts.shared)
    weekly = Distribution.of(quantiles_of(paths.sum(axis=0))[np.newaxis])
    # The last week is counted, so its median is not that of a sum of skewed errors.
    weekly.median[:, 0] = parts.weekly.median[:, 0].sum()
    return replace(whole, fallbacks=[""], weekly=weekly)


def require_horizon(weeks: int) -> None:
    if not 1 <= weeks <= FURTHEST:
        raise InputError(
            f"an outlook reaches 1 to {FURTHEST} weeks ahead, not {weeks}. To look further, fit "
            "a scenario"
        )


def project(nowcast: Nowcast, people: Floats | None, hemisphere: int | None) -> TrendProjection:
    """Forecast the weeks ahead. `people` are by group, and may be NaN. With no `hemisphere`, the
    file's seasons may show one."""
    counts, week = nowcast.counts, nowcast.counts.per_week
    usable = np.isfinite(nowcast.expected) & (nowcast.share >= _LEAST_SHARE)
    # A few groups that are ahead of the rest must not leave those without a last week.
    present = usable.sum(axis=0)
    enough = present >= max(1, present[-STOPPED_AFTER * week :].max() / 2)
    end = int(np.flatnonzero(enough).max(initial=-1)) + 1
    totals, nowcast_variance = weekly_totals(nowcast, end)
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
    own, shared = _from_own_past(history)
    last_end = counts.date(end - 1)
    if hemisphere is None:
        hemisphere = hemisphere_shown(peaks_of(np.nansum(totals, axis=0) / unit, last_end))
    pretrained = pretrained_logs(
        history.logs, day_of(last_end), unit != 1, hemisphere, WEEKS_OF_PATHS
    )
    quantiles = np.full((len(totals), WEEKS_OF_PATHS + 1, len(LEVELS)), np.nan)
    quantiles[is_made, 1:] = np.expm1(averaged(own, pretrained, history))
    medians, variances, shapes = Distribution.of(quantiles)
    medians = medians * unit
    people = np.full(len(totals), np.inf) if people is None else np.nan_to_num(people, nan=np.inf)
    medians[:, 1:], variances[:, 1:], fallbacks = _guarded(
        nowcast, totals, medians[:, 1:], variances[:, 1:], people
    )
    medians[:, 1:], variances[:, 1:] = _with_doubt(
        nowcast, end, totals, medians[:, 1:], variances[:, 1:]
    )
    medians[:, 0] = np.where(np.isnan(totals[:, -1]), medians[:, 1], totals[:, -1])
    variances[:, 0], shapes[:, 0] = variances[:, 1] / 2, shapes[:, 1]
    weekdays = weekday_factors(np.where(usable, nowcast.expected, np.nan)[:, :end], counts.step)
    whole = weekdays[:, -1:] if nowcast.is_stock else weekdays[:, -week:].sum(axis=1, keepdims=True)
    pattern = weekdays[:, -week:] / whole.clip(1e-9)
    in_common = np.zeros(len(totals))
    in_common[is_made] = shared
    return TrendProjection(
        nowcast,
        end,
        history.weeks,
        is_made,
        Distribution(medians / unit, variances, shapes),
        in_common,
        pattern,
        _unreported(nowcast, end),
        unit,
        fallbacks,
        people,
        hemisphere,
    )


def _from_own_past(history: WeeklyHistory) -> tuple[Floats, Floats]:
    """Return quantiles of the logs ahead, and the part of each place's variance that is shared."""
    common = common_trend(history, OWN_WEEKS)
    logs, variance = common.ahead[np.newaxis], common.variance[np.newaxis]
    if len(history.logs) > 1:
        offsets, own = offsets_ahead(history, common)
        logs, variance = logs + offsets, variance + own
    elif history.weeks < 52 and (history.logs[0, -_QUIET_WEEKS:] == 0).all():
        # With no other place or year to learn from, nothing says that cases will come back.
        logs = 0 * logs
    ahead = Distribution(np.expm1(logs.clip(0, 30)), variance.clip(max=_WIDEST))
    return np.log1p(ahead.quantiles), (common.variance / variance).mean(axis=1)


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
    variances = np.maximum(variances, (np.maximum(variances, least) + doubt**2).clip(max=_WIDEST))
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


def weekly_totals(nowcast: Nowcast, end: int) -> tuple[Floats, Floats]:
    """Return the weeks up to `end`, and the variances of their logs. Up to 3 days are filled in."""
    week = nowcast.counts.per_week
    weeks = min(end // week, _MOST_WEEKS)

    def up_to_the_end(values: Floats) -> Floats:
        beyond = ((0, 0), (0, max(0, end - values.shape[1])))
        return np.pad(values[:, :end], beyond, constant_values=np.nan)

    def by_week(values: Floats) -> Floats:
        return up_to_the_end(values)[:, end - weeks * week :].reshape(len(values), weeks, week)

    known = up_to_the_end(nowcast.expected)
    weekdays, missing = weekday_factors(known, nowcast.counts.step), np.isnan(known)
    expected = by_week(np.where(missing, interpolated(divide(known, weekdays)) * weekdays, known))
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
