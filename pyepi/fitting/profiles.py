"""Profile likelihoods: the highest log-likelihood at each value of one parameter."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from pyepi.core.arrays import Floats
from pyepi.core.errors import InputError, require_choice
from pyepi.core.priors import Free
from pyepi.fitting.methods.estimate import Estimate
from pyepi.fitting.methods.likelihood import Fitter
from pyepi.fitting.methods.maximum import Maximum, maximum_of
from pyepi.fitting.methods.particles import ParticleFilter
from pyepi.fitting.methods.proposals import Proposal
from pyepi.fitting.methods.sampler import Sampler
from pyepi.fitting.methods.target import Evaluations, Target
from pyepi.fitting.spec.problem import Problem
from pyepi.simulation.workers import Progress, Workers

# Half the 95% point of chi-squared: an interval holds the values within this of the top.
DROP = 1.92
_VALUES, _MOST_VALUES = 13, 200
# The usual values reach this much further than the posterior's 95% interval.
_REACH = 1.5
_MOST_LIKELIHOODS, _TIMES_THE_PARTICLES = 800, 64


@dataclass(frozen=True)
class Profile:
    """`table` has the parameter, `log_likelihood, standard_error`, and the other free values at
    which that was reached. The log-likelihood is null where nothing explains the counts."""

    parameter: str
    table: pl.DataFrame

    @property
    def interval(self) -> tuple[float | None, float | None]:
        """The 95% confidence interval. An end is None if it lies beyond the values tried."""
        values = self.table[self.parameter].to_numpy()
        logs = self.table["log_likelihood"].fill_null(-1e300).to_numpy()
        # On this scale a parabola's sides are straight, so they can be interpolated.
        falls, bar = np.sqrt(logs.max() - logs), math.sqrt(DROP)
        first, last = np.flatnonzero(falls <= bar)[[0, -1]].tolist()
        lower, upper = (
            float(np.interp(bar, falls[[inner, outer]], values[[inner, outer]]))
            if 0 <= outer < len(values)
            else None
            for inner, outer in ((first, first - 1), (last, last + 1))
        )
        return lower, upper

    def __str__(self) -> str:
        (lower, upper), tried = self.interval, self.table[self.parameter]
        first = f"{tried[0]:.4g} or less" if lower is None else f"{lower:.4g}"
        last = f"{tried[-1]:.4g} or more" if upper is None else f"{upper:.4g}"
        return f"The 95% confidence interval of {self.parameter} is {first} to {last}."


def target_of(problem: Problem, estimate: Estimate) -> Target:
    if estimate.setting is None or estimate.nuisance is None:
        raise InputError("only a fit by the Kalman filter or by particles has a likelihood")
    fitter = Fitter(problem, estimate.setting._replace(method=None))
    filter = ParticleFilter(problem, estimate.setting) if estimate.setting.method else fitter.filter
    return fitter.target(filter, np.append(estimate.best, estimate.nuisance[0]))


def profile_of(
    problem: Problem,
    estimate: Estimate,
    name: str,
    values: Sequence[float] | None,
    workers: Workers,
    progress: Progress | None,
) -> Profile:
    target = target_of(problem, estimate)
    require_choice("parameter", name, target.names)
    assert estimate.nuisance is not None
    index, points = target.names.index(name), np.hstack([estimate.draws, estimate.nuisance[1:]])
    prior, place, scores = target.priors[index], target.places[index], target.scores(points)
    grid = np.tile(target.centre, (_VALUES if values is None else len(values), 1))
    grid[:, place] = _usual_values(prior, points[:, place]) if values is None else values
    if (
        not 2 <= len(grid) <= _MOST_VALUES
        or not (grid[:, place].clip(prior.low, prior.high) == grid[:, place]).all()
    ):
        raise InputError(
            f"a profile takes 2 to {_MOST_VALUES} values within the fit's range, {prior.low:g} to "
            f"{prior.high:g}",
            name,
        )
    grid, rows = np.unique(target.filter.rounded(grid), axis=0), []
    particles = estimate.assessment.particles if estimate.assessment else 0
    evaluations = Evaluations(workers)
    for point, score in zip(grid, target.scores(grid)[:, index], strict=True):
        others = target.holding(index, point[place])
        found = _highest(others, _near(scores, index, score), evaluations, particles)
        named = problem.named(target.filter.values(found.point))
        value = found.value if math.isfinite(found.value) else None
        own = {name: point[place], "log_likelihood": value, "standard_error": found.standard_error}
        rows.append(own | {key: named[key] for key in target.names if key in named and key != name})
        if progress:
            progress(len(rows), len(grid))
    table = pl.DataFrame(rows, infer_schema_length=None).cast(pl.Float64)
    if not table["log_likelihood"].count():
        raise InputError("at none of these values can the model explain the counts", name)
    return Profile(name, table)


def _usual_values(prior: Free, draws: Floats) -> Floats:
    """They are even in the log where the draws are positive and wide apart."""
    lower, middle, upper = ends = np.quantile(draws, [0.025, 0.5, 0.975])
    is_by_factor = lower > 0 and upper - middle > 1.2 * (middle - lower)
    lower, middle, upper = np.log(ends) if is_by_factor else ends
    reach = middle + _REACH * (np.array([lower, upper]) - middle)
    first, last = (np.exp(reach) if is_by_factor else reach).clip(prior.low, prior.high)
    if first == last:
        first, last = max(first - 2, prior.low), min(last + 2, prior.high)
    spaced: Floats = (np.geomspace if is_by_factor else np.linspace)(first, last, _VALUES)
    return spaced.clip(prior.low, prior.high)


def _near(scores: Floats, index: int, score: float) -> Floats:
    """Return the others' scores in the nearest draws, moved along their trend to this score."""
    nearest = scores[np.argsort(np.abs(scores[:, index] - score))[: len(scores) // 3]]
    own, others = nearest[:, index], np.delete(nearest, index, axis=1)
    slopes = (own - own.mean()) @ others / (np.square(own - own.mean()).sum() + 1e-12)
    moved: Floats = others + np.outer(
        np.clip(score - own, -3 * np.ptp(own), 3 * np.ptp(own)), slopes
    )
    return moved


def _highest(target: Target, near: Floats, evaluations: Evaluations, particles: int) -> Maximum:
    if not target.places:
        point = target.centre[np.newaxis]
        logs, variances, _ = evaluations.of(target.filter, point, _TIMES_THE_PARTICLES * particles)
        return Maximum(point[0], float(logs[0]), math.sqrt(max(variances[0], 0)))
    proposal = Proposal.fitted(near, np.ones(len(near)), most_parts=1)
    sampler = Sampler(target, proposal, evaluations, range(particles, particles))
    evaluations.most = evaluations.count + _MOST_LIKELIHOODS
    sampler.go_on()
    return maximum_of(sampler, evaluations)
