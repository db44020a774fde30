"""Approximate Bayesian computation by sequential Monte Carlo, on the stochastic engines.

Particles live in the unit cube of their priors' quantiles, where the prior is flat. Proposal k
depends only on the seed, k and the last finished generation, and is simulated as run k. So a fit
is the same on any number of cores, after any interruption.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy import stats

from pyepi.arrays import Floats
from pyepi.errors import InputError, log
from pyepi.fitting.estimate import Estimate, doubts
from pyepi.fitting.problem import Problem
from pyepi.simulation.ensemble import Progress
from pyepi.simulation.workers import Workers

_PROPOSALS_IN_A_PIECE = 4
_SECONDS_BETWEEN_SAVES = 5
# The next tolerance is this quantile of the last generation's distances.
_QUANTILE = 0.4
# Done once a generation gains less than this, or accepts fewer than this share of its runs.
_LEAST_GAIN, _LEAST_ACCEPTANCE = 0.03, 0.03


# (number, point, values) of a few proposals.
Piece = list[tuple[int, Floats, Floats]]


@dataclass
class Generation:
    tolerance: float | None = None
    runs: list[int] = field(default_factory=list)
    points: list[list[float]] = field(default_factory=list)
    distances: list[float] = field(default_factory=list)
    weights: list[float] = field(default_factory=list)
    tried: int = 0


@dataclass
class Sampling:
    """All there is to a fit under way. The last generation is the one being filled."""

    generations: list[Generation] = field(default_factory=lambda: [Generation()])

    @property
    def runs(self) -> int:
        return sum(generation.tried for generation in self.generations)

    @property
    def settled(self) -> bool:
        if len(self.generations) < 3:
            return False
        last, upcoming = self.generations[-2:]
        gain = 1 - (upcoming.tolerance or 0) / (last.tolerance or 1e-300)
        return (
            gain < _LEAST_GAIN
            or len(last.runs) < _LEAST_ACCEPTANCE * last.tried
            or not last.tolerance
        )


def _values(problem: Problem, points: Floats) -> Floats:
    return np.array(
        [free.at(shares) for free, shares in zip(problem.free, points.T, strict=True)]
    ).T


def _distances(problem: Problem, piece: Piece) -> tuple[Piece, list[float]]:
    """Between square roots of weekly counts, which evens out their scatter."""
    data, found = problem.data, []
    weeks = data.weeks() if np.ptp(data.ends) >= 28 else np.arange(len(data.values))
    for run, _, values in piece:
        scenario = problem.at(values)
        cases = data.sample(problem.curves(scenario, range(run, run + 1))[0], problem.shift(values))
        share, random = (
            problem.reported_share(values, scenario),
            np.random.default_rng([scenario.seed, run, 1]),
        )
        reports = random.binomial(cases.astype(np.int64), share) if share < 1 else cases * share
        simulated, seen = (np.sqrt(np.bincount(weeks, counts)) for counts in (reports, data.values))
        found.append(float(np.sqrt(np.mean((simulated - seen) ** 2))))
    return piece, found


class _Proposer:
    def __init__(self, problem: Problem, parents: Generation | None) -> None:
        self._problem, self._parents = problem, parents
        if parents is not None:
            self._points, self._weights = np.array(parents.points), np.array(parents.weights)
            self._weights /= self._weights.sum()
            spread = np.atleast_2d(np.cov(self._points.T, aweights=self._weights, ddof=0))
            self._kernel = stats.multivariate_normal(
                cov=spread + 1e-10 * np.eye(len(spread)), allow_singular=True
            )

    def piece(self, first: int) -> Piece:
        numbers = range(first, first + _PROPOSALS_IN_A_PIECE)
        points = np.array([self._point(number) for number in numbers])
        return list(zip(numbers, points, _values(self._problem, points), strict=True))

    def _point(self, number: int) -> Floats:
        random = np.random.default_rng([self._problem.scenario.seed, number])
        if self._parents is None:
            return random.random(len(self._problem.free))
        while True:
            point: Floats = random.choice(self._points, p=self._weights) + self._kernel.rvs(
                random_state=random
            )
            if ((point > 0) & (point < 1)).all():
                return point

    def weight(self, point: Floats) -> float:
        if self._parents is None:
            return 1.0
        return float(1 / (self._weights @ self._kernel.pdf(point - self._points)))


def fit_abc(
    problem: Problem,
    sampling: Sampling,
    particles: int,
    budget: tuple[float, float],
    workers: Workers,
    progress: Progress | None,
    save: Callable[[], object],
) -> Estimate:
    """`budget` is the runs in all, and the minutes from now. `sampling` is carried on in place."""
    most_runs, deadline, saved = budget[0], time.monotonic() + 60 * budget[1], time.monotonic()

    def in_budget() -> bool:
        return sampling.runs < most_runs and time.monotonic() < deadline

    try:
        while in_budget() and not sampling.settled:
            finished = sampling.generations[:-1]
            proposer = _Proposer(problem, finished[-1] if finished else None)
            firsts = range(sampling.runs, 2**32 - _PROPOSALS_IN_A_PIECE, _PROPOSALS_IN_A_PIECE)
            for piece, distances in workers.map(
                partial(_distances, problem), map(proposer.piece, firsts)
            ):
                _take(sampling, proposer, piece, distances, particles)
                if progress:
                    progress(sampling.runs, most_runs if np.isfinite(most_runs) else 0)
                if time.monotonic() > saved + _SECONDS_BETWEEN_SAVES:
                    saved = time.monotonic()
                    save()
                if len(sampling.generations) > len(finished) + 1 or not in_budget():
                    break
    finally:
        save()
    return _estimate(problem, sampling, particles)


def _take(
    sampling: Sampling, proposer: _Proposer, piece: Piece, distances: list[float], particles: int
) -> None:
    """Changes `sampling` in one assignment at the end, so that Ctrl-C cannot leave it half done."""
    *finished, old = sampling.generations
    new = Generation(
        old.tolerance,
        [*old.runs],
        [*old.points],
        [*old.distances],
        [*old.weights],
        old.tried + len(piece),
    )
    for (run, point, _), distance in zip(piece, distances, strict=True):
        if len(new.runs) < particles and (new.tolerance is None or distance <= new.tolerance):
            new.runs.append(run)
            new.points.append(point.tolist())
            new.distances.append(distance)
            new.weights.append(proposer.weight(point))
    following = []
    if len(new.runs) == particles:
        following.append(Generation(float(np.quantile(new.distances, _QUANTILE))))
        log.info(
            f"Generation {len(finished) + 1}: {particles} of {new.tried:,} runs within "
            f"{max(new.distances):.3g}"
        )
    sampling.generations = [*finished, new, *following]


def _estimate(problem: Problem, sampling: Sampling, particles: int) -> Estimate:
    if len(sampling.generations) < 2:
        raise InputError(f"the budget ended before the first {particles} runs; give it more")
    last = sampling.generations[-2]
    values, weights = (
        problem.rounded(_values(problem, np.array(last.points))),
        np.array(last.weights),
    )
    weights /= weights.sum()
    lower, best, upper = np.quantile(
        values, [0.025, 0.5, 0.975], axis=0, weights=weights, method="inverted_cdf"
    )
    covariance = np.atleast_2d(np.cov(values.T, aweights=weights, ddof=0))
    errors = np.sqrt(np.diag(covariance)) + 1e-300
    warnings = doubts(problem, best, covariance / errors / errors[:, np.newaxis])
    if not sampling.settled:
        warnings.append(
            "The fit had not converged when its budget ended, so the intervals may be wider than "
            "the data allow. A larger budget, with --resume, carries on from here"
        )
    if (effective := 1 / np.square(weights).sum()) < particles / 5:
        warnings.append(
            f"The posterior rests on about {effective:.0f} particles; use more --particles"
        )
    # Systematic resampling, to equal weights.
    chosen = np.searchsorted(weights.cumsum(), (np.arange(particles) + 0.5) / particles)
    return Estimate(best, lower, upper, values[chosen], [last.runs[i] for i in chosen], warnings)
