"""Approximate Bayesian computation by sequential Monte Carlo, on the stochastic engines.

Particles live in the unit cube of their priors' quantiles, where the prior is flat. Proposal k
depends only on the seed, k and the last finished generation, and is simulated as run k. So a fit
is the same on any number of cores, after any interruption.
"""

import itertools
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from pyepi.core.arrays import Floats
from pyepi.core.errors import InputError
from pyepi.core.notes import inform
from pyepi.core.options import Option
from pyepi.core.priors import with_whole
from pyepi.fitting.methods.diagnostics import correlations_in, warnings_on_values
from pyepi.fitting.methods.estimate import ABC, Assessment, Estimate
from pyepi.fitting.methods.proposals import effective_size
from pyepi.fitting.methods.target import SECONDS_BETWEEN_SAVES
from pyepi.fitting.spec.observations import Indices
from pyepi.fitting.spec.problem import Problem
from pyepi.scenario.populations.counts import Counts
from pyepi.simulation.workers import Progress, Workers

_PROPOSALS_IN_A_PIECE, _PROPOSALS_IN_A_BATCH = 4, 256
# The next tolerance is this quantile of the last generation's distances.
_QUANTILE = 0.4
# Done once a generation gains less than this, or accepts fewer than this share of its runs.
_LEAST_GAIN, _LEAST_ACCEPTANCE = 0.03, 0.03
# But not while its tolerance is above this share of the distance of a run with no cases.
_OF_NO_CASES = 0.75
# A run with under this share of the counts has died out. Only the first generation accepts one.
_EXTINCT = 0.1


# (number, point, values) of a few proposals.
Piece = list[tuple[int, Floats, Floats]]


class Outcome(NamedTuple):
    distance: float
    is_extinct: bool


@dataclass
class Generation:
    tolerance: float | None = None
    runs: list[int] = field(default_factory=list)
    points: list[list[float]] = field(default_factory=list)
    distances: list[float] = field(default_factory=list)
    weights: list[float] = field(default_factory=list)
    tried: int = 0
    # Of those tried.
    extinct: int = 0


@dataclass
class Sampling:
    """The state of an ABC fit under way. The last generation is the one being filled."""

    generations: list[Generation] = field(default_factory=lambda: [Generation()])

    @property
    def runs(self) -> int:
        return sum(generation.tried for generation in self.generations)

    def has_settled(self, no_cases: float) -> bool:
        """`no_cases` is the distance of a run that has none."""
        if len(self.generations) < 3:
            return False
        last, upcoming = self.generations[-2:]
        if not last.tolerance or last.tolerance > _OF_NO_CASES * no_cases:
            return last.tolerance == 0
        gain = 1 - (upcoming.tolerance or 0) / last.tolerance
        return gain < _LEAST_GAIN or len(last.runs) < _LEAST_ACCEPTANCE * (
            last.tried - last.extinct
        )


def _values(problem: Problem, points: Floats) -> Floats:
    return np.array(
        [free.at(shares) for free, shares in zip(problem.free, points.T, strict=True)]
    ).T


def _distances(problem: Problem, weeks: Indices, piece: Piece) -> tuple[Piece, list[Outcome]]:
    """Between square roots of weekly counts, which evens out their scatter."""
    seen, found = np.sqrt(np.bincount(weeks, problem.counts)), []
    for run, _, values in piece:
        try:
            cases, share = problem.simulated(values, run)
        except InputError:
            if not problem.scenario.discard_extinct_before:
                raise
            # At these values, no attempt lasts long enough to be kept.
            found.append(Outcome(math.inf, True))
            continue
        reports = cases * share
        if (thinned := share < 1).any():
            random = np.random.default_rng([problem.scenario.seed, run, 1])
            reports[thinned] = random.binomial(cases[thinned].round().astype(int), share[thinned])
        misses = np.sqrt(np.bincount(weeks, reports)) - seen
        is_extinct = bool(reports.sum() < _EXTINCT * problem.counts.sum())
        found.append(Outcome(math.sqrt(misses @ misses / len(misses)), is_extinct))
    return piece, found


class _Proposer:
    def __init__(self, problem: Problem, parents: Generation | None) -> None:
        self._problem, self._parents = problem, parents
        if parents is not None:
            self._points, self._weights = np.array(parents.points), np.array(parents.weights)
            self._weights /= self._weights.sum()
            spread = np.atleast_2d(np.cov(self._points.T, aweights=self._weights, ddof=0))
            self._kernel = np.linalg.cholesky(spread + 1e-10 * np.eye(len(spread)))
            self._whitening = np.linalg.inv(self._kernel).T

    def pieces(self, first: int) -> Iterator[Piece]:
        """From proposal `first` on. They are drawn in fixed batches, as one by one is slow."""
        for batch in range(first // _PROPOSALS_IN_A_BATCH, 2**32 // _PROPOSALS_IN_A_BATCH - 1):
            points, start = self._batch(batch), batch * _PROPOSALS_IN_A_BATCH
            proposals = list(zip(itertools.count(start), points, _values(self._problem, points)))
            for at in range(max(0, first - start), len(proposals), _PROPOSALS_IN_A_PIECE):
                yield proposals[at : at + _PROPOSALS_IN_A_PIECE]

    def _batch(self, number: int) -> Floats:
        random = np.random.default_rng([self._problem.scenario.seed, number, 2])
        shape = _PROPOSALS_IN_A_BATCH, len(self._problem.free)
        if self._parents is None:
            return random.random(shape)
        points = np.zeros((0, shape[1]))
        while len(points) < shape[0]:
            parents = random.choice(self._points, shape[0], p=self._weights)
            moved = parents + random.normal(size=shape) @ self._kernel.T
            points = np.vstack([points, moved[((moved > 0) & (moved < 1)).all(axis=1)]])
        return points[: shape[0]]

    def weight(self, point: Floats) -> float:
        """One over the density of proposals there, but for a constant."""
        if self._parents is None:
            return 1.0
        squares = np.square((point - self._points) @ self._whitening).sum(axis=1)
        return float(1 / (self._weights @ np.exp(-squares / 2)))


def fit_abc(
    problem: Problem,
    sampling: Sampling,
    particles: int,
    budget: tuple[float, float],
    workers: Workers,
    progress: Progress | None,
    save: Callable[[], object],
) -> Estimate:
    """Fit by ABC, adding to `sampling` in place. `budget` is the most runs and minutes."""
    most_runs, deadline, saved = budget[0], time.monotonic() + 60 * budget[1], time.monotonic()

    weeks = np.zeros(0, np.int64)
    for data in problem.observed:
        own = data.weeks() if np.ptp(data.ends) >= 28 else np.arange(len(data.values))
        weeks = np.append(weeks, own + weeks.max(initial=-1) + 1)

    no_cases = math.sqrt(problem.counts.sum() / (weeks.max() + 1))

    def in_budget() -> bool:
        return sampling.runs < most_runs and time.monotonic() < deadline

    try:
        while in_budget() and not sampling.has_settled(no_cases):
            finished = sampling.generations[:-1]
            proposer = _Proposer(problem, finished[-1] if finished else None)
            pieces = proposer.pieces(sampling.runs)
            for piece, outcomes in workers.map(partial(_distances, problem, weeks), pieces):
                _take(sampling, proposer, piece, outcomes, particles)
                if progress:
                    progress(sampling.runs, most_runs if np.isfinite(most_runs) else 0)
                if time.monotonic() > saved + SECONDS_BETWEEN_SAVES:
                    saved = time.monotonic()
                    save()
                if len(sampling.generations) > len(finished) + 1 or not in_budget():
                    break
    finally:
        save()
    return _estimate(problem, sampling, particles, no_cases)


def _take(
    sampling: Sampling, proposer: _Proposer, piece: Piece, outcomes: list[Outcome], particles: int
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
        old.extinct + sum(one.is_extinct for one in outcomes),
    )
    for (run, point, _), (distance, is_extinct) in zip(piece, outcomes, strict=True):
        is_near = (
            distance < math.inf
            if new.tolerance is None
            else distance <= new.tolerance and not is_extinct
        )
        if len(new.runs) < particles and is_near:
            new.runs.append(run)
            new.points.append(point.tolist())
            new.distances.append(distance)
            new.weights.append(proposer.weight(point))
    following = []
    if len(new.runs) == particles:
        following.append(Generation(_next_tolerance(new.distances)))
        inform(
            f"Generation {len(finished) + 1}: {particles} of {new.tried:,} runs within "
            f"{max(new.distances):.3g}"
        )
    sampling.generations = [*finished, new, *following]


def _next_tolerance(distances: list[float]) -> float:
    """Runs that tie count once, or the tolerance would stay at theirs and seem to have settled."""
    distinct = np.unique(distances)
    return float(np.nextafter(np.quantile(distinct, _QUANTILE), 0))


def _estimate(problem: Problem, sampling: Sampling, particles: int, no_cases: float) -> Estimate:
    if len(sampling.generations) < 2:
        raise InputError(f"the budget ended before the first {particles} runs; give it more")
    last = sampling.generations[-2]
    values, weights = (
        with_whole(_values(problem, np.array(last.points)), problem.whole),
        np.array(last.weights),
    )
    weights /= weights.sum()
    lower, best, upper = np.quantile(
        values, [0.025, 0.5, 0.975], axis=0, weights=weights, method="inverted_cdf"
    )
    correlations = correlations_in(np.cov(values.T, aweights=weights, ddof=0))
    warnings = list(warnings_on_values(problem.free, (best, lower, upper), correlations))
    has_settled, effective = sampling.has_settled(no_cases), effective_size(weights)
    if max(last.distances) > _OF_NO_CASES * no_cases:
        warnings.append(
            "The fit did not converge: its runs are little nearer to the counts than a run with no "
            f"cases, so the draws say little more than the priors. {_advice(problem)}"
        )
    elif not has_settled:
        warnings.append(
            "The fit had not converged when its budget ended, so the intervals may be wider than "
            f"the data allow. A larger budget, with {Option('resume', True)}, carries on from here"
        )
    if effective < particles / 5:
        warnings.append(
            f"The posterior rests on about {effective:.0f} particles; use more "
            f"{Option('particles')}"
        )
    # Systematic resampling, to equal weights.
    chosen = np.searchsorted(weights.cumsum(), (np.arange(particles) + 0.5) / particles)
    mixing = {name: [effective] for name in problem.names}
    assessment = Assessment(ABC, has_settled and effective >= particles / 5, mixing, sampling.runs)
    runs = [last.runs[i] for i in chosen]
    return Estimate(best, lower, upper, values[chosen], runs, warnings, assessment=assessment)


def _advice(problem: Problem) -> str:
    more = f"Narrow the ranges, or give a larger budget with {Option('resume', True)}"
    if isinstance(problem.scenario.population, Counts):
        return f"{more}; or use {Option('inference', 'particle')}"
    return more
