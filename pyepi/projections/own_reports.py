"""The reports that a fitted model itself expects, with their noise and the model's error."""

import itertools

import numpy as np

from pyepi.core.arrays import Floats
from pyepi.fitting.posterior import FitDraws
from pyepi.fitting.spec.observations import Indices, Observations

# The deviations tried, on the log scale, for a week: all equally likely beforehand.
_SIZES = (0.005, 0.015, 0.04, 0.1, 0.25)
_TREND_WEEKS = 4.0
_PATHS_A_DRAW = 20
_WEEKS_OF_MEMORY = 26


class Discrepancy:
    """How far a model has strayed from the data, and how far it may stray from now on.

    Bands that take the model to be right are too narrow. The log of reported over simulated cases
    is a random walk, plus a trend that wanders and fades, plus weekly noise. The size of each is
    learnt from the series, so a model that has kept close to its data gets little.
    """

    def __init__(self, past: Floats, future: Floats, counts: Floats) -> None:
        """`past` and `future` are times in weeks, and `counts` are the reports at the past ones."""
        times = np.append(past, future) - past.min() + 1
        earlier, apart = np.minimum.outer(times, times), np.abs(np.subtract.outer(times, times))
        fading = np.exp(-times / _TREND_WEEKS)
        # The covariance of the integral of a trend whose correlation fades exponentially.
        trend = 2 * _TREND_WEEKS * earlier + _TREND_WEEKS**2 * (
            np.add.outer(fading, fading) - np.exp(-apart / _TREND_WEEKS) - 1
        )
        counting = np.diag(np.append(1 / (counts + 0.5), 0 * future))
        each = [
            wander**2 * (earlier + 1) + drift**2 * trend + noise**2 * np.eye(len(times)) + counting
            for wander, drift, noise in itertools.product(_SIZES, repeat=3)
        ]
        self._known = len(past)
        self._factors = np.linalg.cholesky(np.array(each))
        self._whitening = np.linalg.inv(self._factors[:, : self._known, : self._known])

    def draw(self, strayed: Floats, paths: int, random: np.random.Generator) -> Floats:
        """Draw future values by (path, time), given the past ones."""
        shocks = self._whitening @ strayed
        fit = (
            np.log(np.diagonal(self._whitening, axis1=1, axis2=2)).sum(axis=1)
            - np.square(shocks).sum(axis=1) / 2
        )
        weights = np.exp(fit - fit.max())
        chosen = random.choice(len(weights), paths, p=weights / weights.sum())
        fresh = random.normal(size=(paths, self._factors.shape[1] - self._known))
        future: Floats = np.einsum(
            "pij,pj->pi", self._factors[chosen, self._known :], np.hstack([shocks[chosen], fresh])
        )
        return future


def own_reports(
    draws: FitDraws,
    seed: int,
    series: int,
    days: Indices,
    past: Floats,
    ahead: Floats,
    is_replayed: bool,
) -> tuple[Floats, Floats]:
    """Return reports by (group, path, week), and what the model's error adds to each run's total.

    `past` has mean reports by (run, observation), and `ahead` by (run, each of the `days`, group).
    Where a policy has replayed the past, what the first week has counted no longer holds.
    """
    data, ends, each = draws.problem.observed[series], days[6::7], []
    strays = np.zeros(len(ahead))
    for column, group in enumerate(np.unique(data.groups)):
        # Each week has its own stream, so that a policy leaves those before it as they were.
        random, *weekly = np.random.default_rng([seed, column]).spawn(1 + len(ends))
        own = data.groups == group
        counted, to_come = _split_weeks(data.where(own), days, ahead[..., column], is_replayed)
        if draws.problem.contacts_drift or draws.outlook:
            overdispersion = draws.filter.nuisance(draws.point(0)).overdispersions[series]
            weeks = zip(to_come.swapaxes(0, 1), weekly, strict=True)
            means = np.column_stack(
                [_with_reporting_noise(week, overdispersion, stream) for week, stream in weeks]
            )
        else:
            recent = own & (data.ends > data.ends[own].max() - 7 * _WEEKS_OF_MEMORY)
            means = _strayed(data.where(recent), past[:, recent], ends, to_come.sum(axis=2), random)
            strays += means[::_PATHS_A_DRAW].clip(0).sum(axis=1) - to_come.sum(axis=(1, 2))
        weeks = zip(means.clip(0, 1e15).T, weekly, strict=True)
        each.append(counted + np.column_stack([stream.poisson(week) for week, stream in weeks]))
    return np.array(each, dtype=float), strays


def counted_in(data: Observations, days: Indices) -> float:
    """Return the eventual counts of the fitted days among these, in all groups."""
    inside = (data.ends - days[0] + 1).clip(0, data.spans) / data.spans
    return float(data.values / data.shares @ inside)


def _split_weeks(
    data: Observations, days: Indices, means: Floats, is_replayed: bool
) -> tuple[Floats, Floats]:
    """What each week has counted already, and its means still to come by (run, week, day)."""
    counted = np.zeros(len(days) // 7)
    if data.is_state:
        return counted, means[:, 6::7, np.newaxis]
    weights = _weekday_pattern(data)[days % 7]
    for row in np.flatnonzero((data.ends - data.spans >= days[0] - 1) & (not is_replayed)):
        first, last = data.ends[row] - data.spans[row] + 1 - days[0], data.ends[row] - days[0]
        if last < len(days) and first // 7 == last // 7:
            counted[last // 7] += data.values[row]
            weights[first : last + 1] = data.weekdays[row] * max(0, 1 - data.shares[row])
    return counted, (means * weights).reshape(len(means), -1, 7)


def _weekday_pattern(data: Observations) -> Floats:
    """By the remainder of a day over 7, as in the last two weeks."""
    pattern = np.ones(7)
    for row in np.flatnonzero(data.ends > data.ends.max() - 14):
        pattern[(data.ends[row] - np.arange(data.spans[row])) % 7] = data.weekdays[row]
    return pattern / pattern.mean() if pattern.any() else pattern + 1


def _with_reporting_noise(
    means: Floats, overdispersion: float, random: np.random.Generator
) -> Floats:
    """By path, from means by (run, day): the sum of days that each scatter by themselves."""
    total = means.sum(axis=1)
    squares = np.square(means).sum(axis=1) / np.square(total).clip(1e-200)
    variance = (overdispersion**2 * squares).clip(1e-9)
    return random.gamma(1 / variance, total * variance, (_PATHS_A_DRAW, len(total))).ravel()


def _strayed(
    data: Observations, past: Floats, ends: Indices, future: Floats, random: np.random.Generator
) -> Floats:
    """By (path, week), where no drift allows for a wrong model: corrected by how it has strayed."""
    weeks = data.weeks()
    seen = np.bincount(weeks, data.values).astype(float)
    middles = np.bincount(weeks, data.ends - (data.spans - 1) / 2) / np.bincount(weeks)
    discrepancy = Discrepancy(middles / 7, (ends - (0 if data.is_state else 3)) / 7, seen)
    paths = []
    for before, after in zip(past, future, strict=True):
        strayed = np.log((seen + 0.5) / (np.bincount(weeks, before) + 0.5))
        logs = discrepancy.draw(strayed, _PATHS_A_DRAW, random).clip(max=20)
        paths.append((after + 0.5) * np.exp(logs) - 0.5)
    return np.vstack(paths)
