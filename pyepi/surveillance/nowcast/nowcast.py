"""The eventual count of each date: by the file's own delays, by a given one, or as it stands."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from pyepi.cases.infer.calendars import day_of
from pyepi.cases.infer.versions import Arrivals
from pyepi.cases.reader import Reading
from pyepi.cases.series import CaseCounts
from pyepi.core.arrays import Floats, interpolated, up_to_the_last
from pyepi.core.errors import NeedsOption
from pyepi.core.options import Option
from pyepi.surveillance.nowcast.chain_ladder import growth_to_come, reporting_triangle
from pyepi.surveillance.reporting.delays import Delay, mean_and_sd, shares_in
from pyepi.surveillance.reporting.model import Reporting, interpret
from pyepi.surveillance.reporting.published import Published
from pyepi.surveillance.reporting.truncation import contradicts_its_shares, likely_shares
from pyepi.tables.coded import Mask

Method = Literal["reports", "versions", "given", "none"]

# Of the errors of two dates' corrections.
CORRELATION = 0.4
# With no delay known, a count from before the last week is raised if it seems to have this share
# of its cases. The correction may be off by so much of itself.
_LEAST_RAISED, _ERROR_OF_A_TAIL = 0.7, 0.7
# The days for which a record may wait to be confirmed. A longer fall in the reports is real.
_LONGEST_WAIT = 7
# A given mean delay is taken to be right to about this factor.
_ERROR_FACTOR_OF_A_DELAY = 1.15
# And to miss this share of what is still out, as reports keep office hours.
_UNEVENNESS = 0.25
# How far a day strays from the same day of last week, grown like its neighbours, as a variance,
# until the series shows otherwise.
_STRAYING = 0.03
# The power of one week's growth that lasts into the next, and the variance of its log about that.
_LASTING, _TURNING = 0.7, 0.005


class Completeness(NamedTuple):
    """How much of each count is in, by group and date."""

    method: Method
    share: Floats
    # The deviation of its logarithm.
    error: Floats
    # The part of each count that the share is of. NaN for a date that is too recent to use.
    settled: Floats
    # The file is younger than its delays are long.
    is_cut_short: bool = False


@dataclass(frozen=True)
class Nowcast:
    """The nowcast of some counts, as arrays by group and date."""

    counts: CaseCounts
    reporting: Reporting
    completeness: Completeness
    # What each date's own cases will come to; the error of the correction, as a share of that; and
    # the variance of the chance in the cases to come.
    expected: Floats
    error: Floats
    variance: Floats
    is_stock: bool = False
    # In a sum of groups: the cases that are expected of those that have no count yet.
    guessed: Floats | float = 0.0
    # A delay was given, but the counts contradict it and it is not used.
    rejects_delay: bool = False

    @property
    def method(self) -> Method:
        return self.completeness.method

    @property
    def used(self) -> Floats:
        """The counts that are built on, with NaN where they are missing or left out."""
        return self.reporting.occurred

    @property
    def share(self) -> Floats:
        return self.completeness.share

    @cached_property
    def eventual(self) -> Floats:
        """The eventual counts, with any backlogs, on the dates on which the file will show them."""
        reported = self.reporting.reported
        eventual = reported * self.completeness.settled + np.nan_to_num(self.expected - self.used)
        eventual = np.maximum(eventual + self.guessed, self.floor)
        return np.where(self.is_past_the_end, np.nan, eventual)

    @cached_property
    def is_past_the_end(self) -> Mask:
        """Whether each date is after the last one of its group that is used."""
        return ~up_to_the_last(np.isfinite(self.used))

    @cached_property
    def left_out(self) -> Mask:
        """Whether each date was counted, but is too incomplete to be used."""
        return self.is_past_the_end & np.isfinite(self.counts.values) & ~self.reporting.awaited

    @property
    def looks_incomplete(self) -> Mask:
        """Whether each count was left out or raised for its looks alone, with no delay known."""
        return (self.left_out | (self.share < 1)) & (self.method == "none")

    @cached_property
    def floor(self) -> Floats:
        """The least that each count can come to: what is in, unless versions are known to fall."""
        return np.where(self.share > 1.005, 0, np.nan_to_num(self.reporting.reported))

    def variance_of_sum(self, dates: slice) -> Floats:
        errors = np.nan_to_num(self.expected[:, dates] * self.error[:, dates])
        together, apart = errors.sum(axis=1) ** 2, (errors**2).sum(axis=1)
        sampling_variance = np.nansum(self.variance[:, dates], axis=1)
        variance: Floats = sampling_variance + CORRELATION * together + (1 - CORRELATION) * apart
        return variance


def nowcast_of(reading: Reading, delay: Delay | None) -> Nowcast:
    """Return the nowcast of a file's cases, by its own reporting delays or else by `delay`."""
    published = Published.of(reading)
    if (published.totals.values < 0).any():
        raise NeedsOption(
            f"some counts are negative; use {Option('falls', 'revise')} or "
            f"{Option('falls', 'zero')}",
            "falls",
        )
    known = completeness_of(published.totals, reading, delay)
    given = replace(
        published, counts=published.counts * known.settled, shares=known.share, errors=known.error
    )
    if rejects_delay := bool(
        known.method == "given" and known.error.any() and contradicts_its_shares(given)
    ):
        known, given = _as_complete(published.totals, "none"), published
    found = interpret(given, trusts_the_end=known.method in ("reports", "given"))
    if known.method == "none":
        found, known = _allowing_for_a_tail(published, found, strictly=reading.from_running_totals)
    return replace(
        completed(published.totals, found, known),
        is_stock=reading.is_stock,
        rejects_delay=rejects_delay,
    )


def completeness_of(counts: CaseCounts, reading: Reading, delay: Delay | None) -> Completeness:
    arrivals, as_of = reading.arrivals, reading.as_of
    today = arrivals.today if arrivals else max(counts.last_day, day_of(as_of) if as_of else 0)
    if delay is not None:
        return _by_given_delay(counts, *mean_and_sd(delay), today - counts.last_day)
    return _as_complete(counts, "none") if arrivals is None else _by_arrivals(counts, arrivals)


def _as_complete(counts: CaseCounts, method: Method) -> Completeness:
    ones = np.ones_like(counts.values)
    return Completeness(method, ones, 0 * ones, ones)


def _allowing_for_a_tail(
    published: Published, found: Reporting, strictly: bool
) -> tuple[Reporting, Completeness]:
    """Leave out the last counts if they look incomplete. Raise older ones that lack only a little.

    Running totals are judged `strictly`: they are dated by report, so are seldom truncated.
    """
    shares = likely_shares(published, found, strictly)
    known = _as_complete(published.totals, "none")
    if (shares == 1).all():
        return found, known
    is_recent = (np.arange(shares.shape[1])[::-1] < 7) | (published.step > 1)
    is_late = shares < np.where(is_recent, 1, _LEAST_RAISED)
    shares = np.where(is_late, 1, shares)
    known = known._replace(share=shares, error=-np.log(shares) * _ERROR_OF_A_TAIL)
    counts = np.where(is_late, np.nan, published.counts)
    kept = interpret(replace(published, counts=counts, shares=shares, errors=known.error))
    return replace(kept, awaited=found.awaited), known


def _by_given_delay(counts: CaseCounts, mean: float, sd: float, days_since: int) -> Completeness:
    whole = _as_complete(counts, "given")
    if mean == 0:
        return whole
    share, longer = (
        shares_in(mean * by, sd * by, counts.length, counts.step, days_since).clip(1e-6)
        for by in (1, _ERROR_FACTOR_OF_A_DELAY)
    )
    share = np.where(share > 0.999, 1, share)
    error = np.hypot(np.log(share / longer), _UNEVENNESS * (1 - share)).clip(max=0.7) * (share < 1)
    return whole._replace(share=share * whole.share, error=error * whole.share)


def _by_arrivals(counts: CaseCounts, arrivals: Arrivals) -> Completeness:
    today, end, settled = arrivals.today, counts.length, np.ones_like(counts.values)
    if arrivals.is_line_list and counts.step == 1:
        # Reports may lag behind their own dates too, as while a test is awaited.
        today -= _unsettled_days(arrivals)
        end -= max(0, counts.last_day - today)
        settled = _share_reported_by(today, arrivals, counts)
        settled[:, max(0, end) :] = np.nan
    if end < 2:
        return _as_complete(counts, "none")
    triangle = reporting_triangle(arrivals, counts.with_values(counts.values[:, :end]), today)
    if not np.isfinite(np.diff(triangle)).any():
        return _as_complete(counts, "none")
    growth = growth_to_come(triangle, counts.step)
    share, error = np.ones_like(settled), np.zeros_like(settled)
    ages = min(end, growth.expected.shape[1])
    share[:, end - ages : end] = np.exp(-growth.expected[:, :ages][:, ::-1])
    error[:, end - ages : end] = growth.error[:, :ages][:, ::-1]
    method: Method = "versions" if arrivals.are_versions else "reports"
    return Completeness(method, share, error, settled, growth.is_cut_short)


def _unsettled_days(arrivals: Arrivals) -> int:
    """Return how many of the last days seem not to have all their reports yet."""
    table = arrivals.table.filter(pl.col("known") <= arrivals.today)
    days = table["known"].to_numpy()
    # The first day's reports are a backlog.
    totals = np.bincount(
        days - days.min(), table["cases"].to_numpy(), arrivals.today - days.min() + 1
    )[1:]
    if not len(totals):
        return 0
    by_day = CaseCounts([""], int(days.min()) + 1, 1, totals.round()[np.newaxis].astype(float))
    published = Published.of(Reading(by_day.table(cases=by_day.values), False))
    found = interpret(published)
    is_recent = np.arange(len(totals))[::-1] < _LONGEST_WAIT
    is_short = ~up_to_the_last(np.isfinite(found.occurred[0])) & ~found.awaited[0]
    is_short |= (likely_shares(published, found, strictly=True)[0] < 0.95) & is_recent
    return len(totals) - int(np.flatnonzero(is_short).min(initial=len(totals)))


def _share_reported_by(day: int, arrivals: Arrivals, counts: CaseCounts) -> Floats:
    """Of the cases that are in. A share, as some may have an estimated date and no row here."""
    table = arrivals.placed_in(counts.names).filter(
        pl.col("day").is_between(counts.first_day, counts.last_day)
    )
    cells = (table["row"] * counts.length + table["day"] - counts.first_day).to_numpy()
    then, now = (
        np.bincount(cells, cases.to_numpy(), counts.values.size).reshape(counts.values.shape)
        for cases in (table["cases"] * (table["known"] <= day), table["cases"])
    )
    # A group with none of those on a date goes by all groups.
    overall = (then.sum(axis=0) + 1e-9) / (now.sum(axis=0) + 1e-9)
    shares: Floats = np.where(now > 0, then / now.clip(1), overall)
    return shares


def completed(counts: CaseCounts, found: Reporting, known: Completeness) -> Nowcast:
    """Add the cases to come. Where few are in, the week before says more of them than those do."""
    used, week, share = found.occurred, counts.per_week, known.share
    filled, error = np.nan_to_num(interpolated(used)), known.error.copy()
    level = filled / share.clip(1e-3)
    incomplete = np.flatnonzero((share[:, week:] < 1).any(axis=0)) + week
    straying = _straying(level, share, week) if len(incomplete) else 0.0
    for date in incomplete.tolist():
        now = slice(max(week, date + 1 - max(week, 2)), date + 1)
        last_week = level[:, now.start - week : now.stop - week]
        predicted = (share[:, now] * last_week).sum(axis=1)
        growth = (filled[:, now].sum(axis=1) + 5) / (predicted + 5)
        if week > 1 and now.start >= 2 * week:
            # Growth changes slowly, so the week before's tells of it where the shares are unsure.
            before = level[:, now.start - 2 * week : now.stop - 2 * week]
            earlier = (last_week.sum(axis=1) + 5) / (before.sum(axis=1) + 5)
            unsure = known.error[:, now].mean(axis=1) ** 2
            trust = _TURNING / (_TURNING + unsure)
            growth = growth**trust * earlier ** (_LASTING * (1 - trust))
            error[:, date] *= np.sqrt(trust)
        mean = level[:, max(0, date - week - week // 2) : date - week // 2].mean(axis=1)
        prior = growth * (mean + (last_week[:, -1] - mean) * mean / (mean + 30)) + 0.1 / week
        size = 1 / (straying + 1 / (week * prior))
        # An unsure share makes a count worth no more than a smaller one.
        worth = 1 / (1 + (week > 1) * known.error[:, date] ** 2 * filled[:, date])
        level[:, date] = (size + worth * filled[:, date]) / (size / prior + worth * share[:, date])
    to_come = np.where(share < 1, (1 - share) * level, used * (1 / share - 1))
    level_variance = level / (share + 4 / (level + 4))
    variance = np.abs(to_come) + (1 - share) ** 2 * level_variance
    return Nowcast(counts, found, known, used + to_come, error, variance)


def _straying(level: Floats, share: Floats, week: int) -> Floats | float:
    """Return each group's own value of `_STRAYING`, from its days that are nearly complete."""
    if week == 1:
        return 1.0
    logs = np.where(share > 0.8, np.log(level + 1), np.nan)[:, -20 * week :]
    changes = logs[:, week:] - logs[:, :-week]
    misses = np.diff(changes) ** 2 / 2 - 2 * np.exp(-logs[:, week + 1 :])
    weights = np.isfinite(misses) * -np.expm1(-np.exp(np.nan_to_num(logs[:, week + 1 :])) / 100)
    mean: Floats = (np.nansum(weights * misses.clip(max=1), axis=1) + 5 * _STRAYING) / (
        weights.sum(axis=1) + 5
    )
    return mean.clip(0.002)
