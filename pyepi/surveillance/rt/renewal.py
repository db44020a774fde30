"""R(t) by the renewal equation, as a random walk behind delayed and overdispersed counts.

A date's local cases are negative binomial, with mean R × pressure × weekday × share reported. The
pressure is the earlier cases, imported ones too, weighted by the serial interval. Both the noise
and the speed of the walk are learnt from the series.
"""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.linalg import lapack

from pyepi.core.arrays import (
    Floats,
    carried_back,
    divide,
    interpolated,
    moving_sum,
    shifted,
    up_to_the_last,
)
from pyepi.surveillance.nowcast.nowcast import Nowcast
from pyepi.surveillance.reporting.model import Reporting
from pyepi.surveillance.rt.serial_interval import are_unexplained, days_to_cover, growth_rates
from pyepi.surveillance.weekdays import weekday_factors
from pyepi.tables.coded import Mask

# Deviations of a day's change in log R. The slowest is not zero: a calm past is no promise.
_SPEEDS = (0.015, 0.028, 0.05, 0.09, 0.16)
_SPEED_ODDS = np.array([1, 1, 0.4, 0.1, 0.02])
# A high R seldom lasts, so the walk is faster by this much for each unit of log R, up to one,
# over the days before. Otherwise the fall from an explosive start is taken for noise.
_RESTLESSNESS, _RESTLESS_DAYS = 0.25, 14
# The deviation of log R that is added for each day beyond seven that a report covers.
_HIDDEN_MOVEMENT = 0.006
_ITERATIONS = 4
_USUAL_DISPERSION = 0.02
# The reports either side that tell a date's dispersion, and the most days that they may reach.
_REACH, _LONGEST_REACH = 28, 91
# An estimate needs this many cases in the two weeks around it, and one case's pressure.
FEWEST_CASES = 12


class Walk(NamedTuple):
    mean: Floats
    variance: Floats
    # For each series: the logarithm of the chance of what was seen, but for a constant.
    evidence: Floats


def smooth_walk(seen: Floats, precision: Floats, step_sd: Floats) -> Walk:
    """Smooth many random walks that are seen through noise, all by series and time.

    A step is that to the next time. Walks start from 0, give or take 2. The posterior precision is
    tridiagonal, so one LAPACK call gives the means, and the pivots from both ends the variances.
    """
    links = -1 / step_sd**2
    links[:, -1] = 0
    diagonal = precision - links - np.roll(links, 1, axis=1)
    diagonal[:, 0] += 1 / 4
    own, beside, pull = diagonal.ravel(), links.ravel()[:-1], precision * seen
    forward, factors, _ = lapack.dpttrf(own, beside)
    backward = lapack.dpttrf(own[::-1], beside[::-1])[0][::-1]
    mean = lapack.dpttrs(forward, factors, pull.ravel())[0].reshape(seen.shape)
    evidence = (pull * (mean - seen) - np.log(forward).reshape(seen.shape)).sum(axis=1)
    evidence += np.log(-links[:, :-1]).sum(axis=1)
    return Walk(mean, 1 / (forward + backward - own).reshape(seen.shape), evidence / 2)


class Reproduction(NamedTuple):
    """The posterior of log R(t), by group and date."""

    # Of log R; NaN where there is no estimate.
    mean: Floats
    sd: Floats
    # Cases that the earlier ones cannot account for, as after a gap in the reports.
    unexplained: Mask

    def quantile(self, level: float) -> Floats:
        values: Floats = np.exp(self.mean + self.sd * special.ndtri(level))
        return values

    @property
    def chance_above_one(self) -> Floats:
        probability: Floats = special.ndtr(self.mean / self.sd)
        return probability


def pressure_of(cases: Floats, weights: Floats, step: int) -> Floats:
    """Return the infectious pressure. Before the first date, cases are taken to be as on it."""
    if step == 1:
        reach = len(weights) - 1
        padded = np.pad(cases, ((0, 0), (reach, 0)), mode="edge")
        return np.array([np.convolve(row, weights, "valid") for row in padded])
    # The week to any day lies between two reported ones, as it does under steady growth.
    logs, pressure = np.log(cases + 0.5), np.zeros_like(cases)
    for day in np.flatnonzero(weights > 1e-6):
        weeks, part = divmod(int(day), 7)
        later, earlier = (np.pad(logs, ((0, 0), (n, 0)), mode="edge") for n in (weeks, weeks + 1))
        between = later[:, : logs.shape[1]] * (7 - part) + earlier[:, : logs.shape[1]] * part
        pressure += weights[day] * (np.exp(between / 7) - 0.5).clip(0)
    return pressure


def estimate_reproduction(
    nowcast: Nowcast, weights: Floats, imported_share: Floats | None
) -> Reproduction:
    step, week = nowcast.counts.step, nowcast.counts.per_week
    weekdays = weekday_factors(np.where(nowcast.share > 0.5, nowcast.expected, np.nan), step)
    # A weekday with next to no cases says too little of its own infections.
    steady = np.where(weekdays > 0.2, divide(nowcast.expected, weekdays), np.nan)
    cases = np.nan_to_num(interpolated(steady))
    pressure = pressure_of(cases, weights, step)
    local = nowcast.used * (1 if imported_share is None else 1 - imported_share)

    # Where the series begins, or begins anew, the pressure of the cases before it is unknown.
    unexplained = are_unexplained(np.nan_to_num(local), pressure * weekdays.clip(1))
    begun = np.logical_or.accumulate(np.isfinite(steady), axis=1)
    settling = -(-days_to_cover(weights) // step)
    unsettled = moving_sum(unexplained, settling) > 0
    unsettled |= ~(shifted(begun, settling) > 0)
    # So it is where most of them fell in a gap of a week or more.
    long_gap = moving_sum((moving_sum(np.isfinite(steady), week - 1) == 0), 0, week - 1)
    in_gap = np.isnan(steady) & (long_gap > 0)
    unsettled |= in_gap | (pressure_of(in_gap.astype(float), weights, step) > 0.3)
    seen = np.isfinite(local) & ~unsettled
    exposure = np.where(seen, (pressure + 0.02) * weekdays * nowcast.share, 0)
    local = np.where(exposure > 0, local, 0)

    reporting, error = nowcast.reporting, nowcast.completeness.error
    spans = _summed_at_midpoints(np.ones_like(local), reporting).clip(1)
    factors = np.array([_noise_factor(weights, span * step) for span in np.unique(spans)])
    counts = _Seen(
        _summed_at_midpoints(local, reporting),
        _summed_at_midpoints(exposure, reporting),
        _summed_at_midpoints(error**2 + reporting.doubt, reporting) / spans,
        factors[np.searchsorted(np.unique(spans), spans)],
        min(_LONGEST_REACH, round(_REACH * step / np.mean(~reporting.held))) // step,
        step,
    )
    walk = _fitted(counts)
    # A report of a week or more hides how R moved within it, and may have been judged wrongly.
    days = carried_back(reporting.spans) * step
    sensitivity = np.minimum(days / 7, (np.arange(len(weights)) @ weights) / days)
    variance = (
        walk.variance
        + reporting.doubt * sensitivity**2
        + (_HIDDEN_MOVEMENT * (days - 7).clip(0)) ** 2
    )
    if error.any():
        # If the late reports are more than predicted, they are so on all the last days at once.
        more = np.exp(error)
        exposed = (
            exposure / more * (pressure_of(cases * more, weights, step) + 0.02) / (pressure + 0.02)
        )
        other = _fitted(counts._replace(exposure=_summed_at_midpoints(exposed, reporting)))
        variance = variance + (other.mean - walk.mean) ** 2

    variance = variance + _shape_error(walk.mean, weights) ** 2

    around = (2 * week - 1, 0)
    enough = moving_sum(np.where(seen, nowcast.expected, 0), *around) >= FEWEST_CASES
    enough |= moving_sum(exposure, *around) >= FEWEST_CASES
    ongoing = up_to_the_last(seen)
    shown = enough & ongoing & ~unsettled & (moving_sum(exposure, *around) >= 1)
    shown &= moving_sum(seen, week // 2, week // 2) > 0
    mean, sd = (np.where(shown, x, np.nan) for x in (walk.mean, np.sqrt(variance)))
    return Reproduction(mean, sd, unexplained)


def _shape_error(log_r: Floats, weights: Floats) -> Floats:
    """How far log R would move if the serial interval were a gamma of that mean and deviation.

    Where cases double in a day or two, R depends on the interval's first hours, which are unknown.
    """
    days, logs = np.arange(len(weights)), np.linspace(0, 5, 26)
    mean = days @ weights
    variance = max(float((days - mean) ** 2 @ weights), 1e-6)
    by_gamma = mean**2 / variance * np.log1p(growth_rates(np.exp(logs), weights) * variance / mean)
    error: Floats = np.interp(log_r, logs, np.abs(by_gamma - logs))
    return error


def _summed_at_midpoints(values: Floats, reporting: Reporting) -> Floats:
    """Add up the values of each report's dates, on the middle one. The others get 0."""
    if not reporting.held.any():
        return values
    rows, ends = np.nonzero(~reporting.held)
    spans = reporting.spans[rows, ends].astype(int)
    sums = np.zeros_like(values)
    sums[rows, ends - (spans - 1) // 2] = reporting.by_report(values)[rows, ends]
    return sums


def _noise_factor(weights: Floats, days: float) -> float:
    """The pressure has the counts' noise too. A report's holds some of its own, which cancels."""
    lags = np.arange(len(weights)) / days
    by_date = (1 - np.abs(lags - np.arange(lags[-1] + 2)[:, np.newaxis])).clip(0) @ weights
    return float((1 - by_date[0]) ** 2 + (by_date[1:] ** 2).sum())


class _Seen(NamedTuple):
    counts: Floats
    # What R multiplies to give their mean; 0 where there is nothing to learn from.
    exposure: Floats
    # The nowcast's part of their dispersion.
    nowcast_variance: Floats
    noise_factor: Floats
    # The dates either side that tell a date's dispersion.
    reach: int
    step: int


def _fitted(seen: _Seen) -> Walk:
    """Averaged over the speeds by their evidence, since what is not change must be noise."""
    near = 3 // seen.step
    counts, exposure = (moving_sum(x, near, near) + 1 for x in (seen.counts, seen.exposure))
    walks = [_fitted_at(speed, seen, np.log(counts / exposure)) for speed in _SPEEDS]
    evidence = np.array([walk.evidence for walk in walks]) + np.log(_SPEED_ODDS)[:, np.newaxis]
    probabilities = special.softmax(evidence, axis=0)[..., np.newaxis]
    means, variances = np.array([w.mean for w in walks]), np.array([w.variance for w in walks])
    mean = (probabilities * means).sum(axis=0)
    variance = (probabilities * (variances + (means - mean) ** 2)).sum(axis=0)
    return Walk(mean, variance, evidence.max(axis=0))


def _step_sizes(speed: float, log_r: Floats, step: int) -> Floats:
    back = _RESTLESS_DAYS // step
    lately = moving_sum(log_r.clip(0, 1), back) / (back + 1)
    sizes: Floats = np.hypot(speed, _RESTLESSNESS * lately) * np.sqrt(step)
    return sizes


def _fitted_at(speed: float, seen: _Seen, log_r: Floats) -> Walk:
    """By iterated weighted least squares. The variance of a count is mean + dispersion × mean²."""
    dispersion, reach = np.full_like(log_r, _USUAL_DISPERSION), seen.reach
    for _ in range(_ITERATIONS):
        means = seen.exposure * np.exp(log_r)
        precision = means / (1 + means * (dispersion + seen.nowcast_variance)) / seen.noise_factor
        working = log_r + np.nan_to_num(divide(seen.counts, means) - 1).clip(max=4)
        walk = smooth_walk(working, precision, _step_sizes(speed, log_r, seen.step))
        log_r = walk.mean.clip(-8, 5)
        # A fit follows each count a little, so its misses understate the noise.
        unfollowed = (1 - precision * walk.variance).clip(0.02)
        variance = (working - log_r) ** 2 / unfollowed / seen.noise_factor
        excess = variance - seen.nowcast_variance - divide(np.ones(1), means)
        weight = (precision * unfollowed * (dispersion + 0.01)) ** 2
        sums = moving_sum(weight * excess, reach, reach) + _USUAL_DISPERSION
        dispersion = (sums / (moving_sum(weight, reach, reach) + 1)).clip(5e-4, 10)
    # The chance of a count, not of its logarithm, whose scale depends on the mean.
    scales = np.log(np.where(means > 0, divide(precision, means**2), 1)).sum(axis=1)
    return walk._replace(evidence=walk.evidence + scales / 2)
