"""The chance that an outbreak is over: that no case is still to come from those so far.

Each case infects a negative binomial number of others, with mean R and dispersion k, at times
that follow the serial interval. The longer a case has gone without a successor, the likelier it
is to have none. R is not known, so the chance is averaged over the values that the recent cases
allow.
"""

import datetime
from typing import NamedTuple

import numpy as np

from pyepi.core.arrays import Floats, divide
from pyepi.core.errors import InputError
from pyepi.core.options import Option
from pyepi.surveillance.nowcast.nowcast import Nowcast

# Chosen so that exact runs of no built-in disease end much less often than is said. Real diseases
# have more superspreading, which makes an end likelier, so this is cautious.
USUAL_K = 1.5
# An outbreak is small while its last week has fewer cases than this.
_FEW = 20
# log R is normal beforehand, with this deviation about 0.
_LOG_R, _PRIOR_SD = np.linspace(-3, 3, 61), 0.7
# A case tells 1/e as much of R now for every so many serial intervals before the last case.
_MEMORY = 3.0
# The source of the first case counts as this much of one.
_UNSEEN_SOURCE = 0.4


class Ending(NamedTuple):
    """Where a small outbreak stands."""

    cases: float
    last_case: datetime.date
    days_since: int
    # None without a serial interval, or if the counts are not of cases.
    chance_over: float | None


def require_k(k: float) -> None:
    if not 0 < k < np.inf:
        raise InputError(f"must be above 0, not {k:g}", Option("offspring_k").name)


def ending_of(now: Nowcast, row: int, weights: Floats | None, k: float) -> Ending | None:
    """Return None unless the group has had cases, and few of them lately."""
    counts, reported = now.counts, np.nan_to_num(now.reporting.reported[row])
    end = int((~now.is_past_the_end[row]).sum())
    lately = np.nansum(now.expected[row, :end][-counts.per_week :])
    if (
        now.is_stock
        or counts.one_case != 1
        or not reported.any()
        or max(lately, reported[end:].sum()) >= _FEW
    ):
        return None
    last, chance = int(np.flatnonzero(reported)[-1]), None
    if weights is not None:
        # A backlog is no part of the trend, but its cases may still infect others.
        dates = slice(max(end, last + 1))
        cases = np.fmax(now.used[row], reported * (now.reporting.excess[row] > 0))
        cases = np.where(now.is_past_the_end[row], reported, cases)[dates]
        daily, shares = (np.repeat(x, counts.step) for x in (cases, now.share[row, dates]))
        chance = chance_of_no_more(daily / counts.step, shares.clip(max=1), weights, k)
    today = int(np.flatnonzero(np.isfinite(counts.values[row]))[-1])
    days = max(0, today - last) * counts.step
    return Ending(float(reported.sum()), counts.date(last), days, chance)


def chance_of_no_more(cases: Floats, shares: Floats, weights: Floats, k: float) -> float:
    """Return the chance from daily cases, and the share of each day's that has been reported."""
    if not cases.any():
        return 1.0
    reach, interval = len(weights) - 1, float(np.arange(len(weights)) @ weights)
    # Whoever infected the first case may be nearby and unseen, and may infect others yet.
    first, back = int(np.flatnonzero(cases)[0]), round(interval)
    cases, shares = np.pad(cases, (back, 0)), np.pad(shares, (back, 0), constant_values=1)
    cases[first] = _UNSEEN_SOURCE

    def over_later_days(values: Floats) -> Floats:
        return np.correlate(np.pad(values, (0, reach)), weights, "valid")

    # By a case's day: the share of its infections that would be known by now, and how many are.
    seen = over_later_days(shares).clip(max=1)
    pressure = np.convolve(cases, weights)[: len(cases)]
    offspring = cases * over_later_days(np.nan_to_num(divide(cases, pressure - 1e-9)))
    days = np.flatnonzero(cases)
    seen, offspring, shape = seen[days], offspring[days], (k * cases + offspring)[days]
    ratio = np.exp(_LOG_R)[:, np.newaxis] / k
    recency = np.exp((days - days[-1]) / (_MEMORY * interval))
    likelihood = (np.outer(_LOG_R, offspring) - shape * np.log1p(ratio * seen)) @ recency
    logs = likelihood - (_LOG_R / _PRIOR_SD) ** 2 / 2
    # Given what a case has done, its infectiousness is gamma, and its further infections Poisson.
    none_to_come = np.exp((np.log1p(ratio * seen) - np.log1p(ratio)) @ shape)
    return float(np.average(none_to_come, weights=np.exp(logs - logs.max())))
