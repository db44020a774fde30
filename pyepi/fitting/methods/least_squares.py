"""Fitting the ODE by least squares, or by Poisson or negative-binomial likelihood."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from pyepi.arrays import Floats
from pyepi.errors import InputError
from pyepi.fitting.methods.estimate import Estimate, doubts
from pyepi.fitting.question.observations import Indices
from pyepi.fitting.question.problem import CUMULATIVE, Problem
from pyepi.simulation.ensemble import Progress
from pyepi.simulation.workers import Workers

SQUARES, POISSON, NEGATIVE_BINOMIAL = LIKELIHOODS = (
    "least-squares",
    "poisson",
    "negative-binomial",
)
DRAWS = 400

_SCOUTS_PER_PARAMETER = 16
_MOST_STEPS = 40
_SMALLEST_MEAN = 1e-6
_STEP = 1e-5
# Until a first fit shows the real scatter: a negative binomial with a spread of about 30%.
_FIRST_SIZE = 10.0


@dataclass(frozen=True)
class _Objective:
    """Residuals whose squares add up to twice the negative log posterior, but for a constant."""

    problem: Problem
    likelihood: str
    # The negative binomial's size, or the deviation of the errors in least squares.
    scatter: float

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        low, high = np.array([(free.low, free.high) for free in self.problem.free]).T
        return low, high

    def mean(self, values: Floats) -> Floats:
        """Between two whole numbers it is interpolated, so that the optimiser has a slope."""
        problem = self.problem
        floors = np.where(problem.whole, np.floor(values), values)
        base = problem.expected(floors)
        mean = base.copy()
        for index in np.flatnonzero(values > floors):
            above = problem.expected(floors + np.eye(len(values))[index])
            mean += (values - floors)[index] * (above - base)
        return np.maximum(mean, _SMALLEST_MEAN)

    def compared(self, values: Floats) -> Floats:
        cumulative = self.problem.terms.observe == CUMULATIVE
        return self.problem.data.accumulate(values) if cumulative else values

    def misfits(self, mean: Floats) -> Floats:
        seen, size = self.problem.data.values, self.scatter
        if self.likelihood == SQUARES:
            return self.compared(mean - seen) / self.scatter
        excess = (
            seen - mean
            if self.likelihood == POISSON
            else (seen + size) * np.log1p((seen - mean) / (mean + size))
        )
        deviance = 2 * (special.xlogy(seen, seen / mean) - excess)
        signed: Floats = np.sign(mean - seen) * np.sqrt(np.maximum(deviance, 0))
        return signed

    def prior_scores(self, values: Floats) -> Floats:
        """Each value as a normal deviate of its prior; zero where there are only bounds."""
        pairs = zip(self.problem.free, values, strict=True)
        shares = [free.law.cdf(value) if free.has_prior else 0.5 for free, value in pairs]
        scores: Floats = special.ndtri(np.clip(shares, 1e-9, 1 - 1e-9))
        return scores

    def __call__(self, values: Floats) -> Floats:
        return np.append(self.misfits(self.mean(values)), self.prior_scores(values))

    def cost(self, values: Floats) -> float:
        return float(np.square(self(values)).sum())

    def descend(self, start: Floats, moving: Any = slice(None)) -> Any:
        low, high = self.bounds

        def whole(part: Floats) -> Floats:
            values = start.copy()
            values[moving] = part
            return values

        def residuals(part: Floats) -> Floats:
            return self(whole(part))

        found = optimize.least_squares(
            residuals,
            start[moving],
            bounds=(low[moving], high[moving]),
            x_scale="jac",
            diff_step=[_STEP] * len(start[moving]),
            ftol=1e-7,
            max_nfev=_MOST_STEPS * len(start),
        )
        found.x = whole(found.x)
        return found

    def rescattered(self, values: Floats) -> "_Objective":
        """With the scatter that the residuals show, allowing for the parameters fitted."""
        seen, mean = self.problem.data.values, self.mean(values)
        spare = len(seen) - len(values)
        if self.likelihood != NEGATIVE_BINOMIAL:
            deviation = np.sqrt(np.square(self.compared(mean - seen)).sum() / spare)
            return replace(self, scatter=max(float(deviation), 1e-9 * seen.max()))

        def surprise(log_size: float) -> float:
            size = np.exp(log_size)
            ways = special.gammaln(seen + size) - special.gammaln(size)
            return -float((ways - size * np.log1p(mean / size) - seen * np.log(size + mean)).sum())

        size = np.exp(optimize.minimize_scalar(surprise, bounds=(-3, 14), method="bounded").x)
        return replace(self, scatter=float(size) * spare / len(seen))

    def covariance(self, values: Floats) -> Floats:
        (low, high), data = self.bounds, self.problem.data
        mean, slopes, prior = self.mean(values), [], []
        for index, unit in enumerate(np.eye(len(values))):
            step = (
                1
                if self.problem.whole[index]
                else 10 * _STEP * (abs(values[index]) + 1e-3 * (high - low)[index])
            )
            down, up = np.maximum(values - step * unit, low), np.minimum(values + step * unit, high)
            width = (up - down)[index]
            slopes.append((self.mean(up) - self.mean(down)) / width)
            prior.append((self.prior_scores(up) - self.prior_scores(down))[index] / width)
        jacobian = self.compared(np.column_stack(slopes))
        variance = {SQUARES: self.scatter**2 + 0 * mean, POISSON: mean}.get(
            self.likelihood, mean + mean**2 / self.scatter
        )
        weighted = jacobian / variance[:, np.newaxis]
        # The bounds add a little, which keeps this finite where the data say nothing.
        known = np.diag(np.square(prior) + 1 / (high - low) ** 2)
        inverse = np.linalg.inv(jacobian.T @ weighted + known)
        if self.likelihood == SQUARES:
            # Counts do not scatter evenly, and running totals share their errors, so this takes
            # each count's own error and follows it into every total that holds it.
            # A count that draws the fit to itself shows less of its error, hence the leverage.
            leverage = ((jacobian @ inverse) * weighted).sum(axis=1)
            if self.problem.terms.observe == CUMULATIVE:
                sums = {
                    group: weighted[data.groups == group].sum(axis=0) for group in set(data.groups)
                }
                weighted = (
                    np.array([sums[g] for g in data.groups]) - data.accumulate(weighted) + weighted
                )
            scores = (
                weighted * ((mean - data.values) / np.maximum(1 - leverage, 0.01))[:, np.newaxis]
            )
            inverse = inverse @ (scores.T @ scores + known) @ inverse
        return np.asarray(inverse, dtype=float)


def fit_ode(
    problem: Problem, likelihood: str, starts: int, workers: Workers, progress: Progress | None
) -> Estimate:
    if problem.terms.observe == CUMULATIVE and likelihood != SQUARES:
        raise InputError("running totals are not independent counts: fit them by least-squares")
    count, seed = len(problem.free), problem.scenario.seed
    first_scatter = _FIRST_SIZE if likelihood != SQUARES else 0.1 * problem.data.values.max()
    objective = _Objective(problem, likelihood, float(first_scatter))
    cube = stats.qmc.LatinHypercube(count, rng=seed).random(
        max(starts, _SCOUTS_PER_PARAMETER * count)
    )
    scouts = np.column_stack(
        [free.at(shares) for free, shares in zip(problem.free, cube.T, strict=True)]
    )
    costs = list(workers.map(objective.cost, scouts))
    ends = []
    for end in workers.map(
        partial(_Objective.descend, objective), scouts[np.argsort(costs)[:starts]]
    ):
        ends.append(end)
        if progress:
            progress(len(ends), starts)

    found = min(ends, key=lambda end: end.cost)
    for _ in range(2 if likelihood != POISSON else 0):
        objective = objective.rescattered(found.x)
        found = objective.descend(found.x)
    best = problem.rounded(found.x)
    if any(problem.whole) and not all(problem.whole):
        best = objective.descend(best, ~np.array(problem.whole)).x

    covariance = objective.covariance(best)
    errors = np.sqrt(np.diag(covariance))
    correlations = covariance / np.outer(errors, errors)
    warnings = doubts(problem, best, correlations) + _doubts(
        objective, best, errors, found.status > 0
    )
    spare = len(problem.data.values) - count
    reach = stats.t.ppf(0.975, spare) * np.array([[-1.0], [1.0]])
    normals = np.random.default_rng(seed).multivariate_normal(
        0 * best, correlations, DRAWS, check_valid="ignore"
    )
    # A positive value that is well determined errs by a factor, more than by an amount.
    relative = np.divide(
        errors, best, out=0 * best, where=(best > 2 * errors) & (objective.bounds[0] >= 0)
    )

    def moved(scores: Floats) -> Floats:
        values = np.where(relative > 0, best * np.exp(scores * relative), best + scores * errors)
        return problem.rounded(np.clip(values, *objective.bounds))

    lower, upper = moved(reach)
    return Estimate(best, lower, upper, moved(normals), warnings=warnings)


def _doubts(objective: _Objective, best: Floats, errors: Floats, converged: bool) -> list[str]:
    problem, (low, high) = objective.problem, objective.bounds
    warnings = (
        [] if converged else ["The fit did not converge. Try narrower ranges, or more --starts"]
    )
    for name in np.array(problem.names)[errors > 0.5 * (high - low)]:
        warnings.append(f"The data say almost nothing about {name} by itself")
    mean, seen = objective.mean(best), problem.data.values
    if (
        objective.likelihood == POISSON
        and (ratio := np.mean((seen - mean) ** 2 / np.maximum(mean, 1))) > 2
    ):
        warnings.append(
            f"The counts scatter {ratio:.0f} times as much as Poisson counts, so the intervals are "
            "too narrow. Use the negative binomial"
        )
    if _strays(np.sqrt(seen) - np.sqrt(mean), problem.data.weeks()):
        warnings.append(
            "The model runs above or below the data for weeks at a time, so it misses something, "
            "and the intervals are too narrow"
        )
    return warnings


def _strays(errors: Floats, weeks: Indices) -> bool:
    weekly = np.bincount(weeks, errors)
    spread, count = weekly @ weekly, len(weekly)
    lasting = count > 7 and weekly[1:] @ weekly[:-1] > (0.2 + 2 / np.sqrt(count)) * spread > 1
    # A few months are too few weeks to show that, however bad the fit. Their days can: errors of
    # chance have the same sum of squares by week as by day, and those of one sign up to 7 times it.
    one_sided = count > 3 and spread > 4 * (errors @ errors) > 1
    return bool(lasting or one_sided)
