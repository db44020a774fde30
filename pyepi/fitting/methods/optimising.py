"""Finding the best values by least squares on residuals, and Wald's intervals around them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import optimize, special

from pyepi.core.arrays import Floats
from pyepi.core.priors import Free, with_whole
from pyepi.simulation.workers import Progress, Workers

T = TypeVar("T")

DRAWS = 400

_POINTS_PER_PARAMETER = 16
_MOST_STEPS = 40
_SMALLEST_MEAN = 1e-6
_STEP = 1e-5
_TRIES_FOR_A_DRAW = 50


class End(NamedTuple):
    values: Floats
    converged: bool


class Spread(NamedTuple):
    lower: Floats
    upper: Floats
    draws: Floats
    correlations: Floats


@dataclass(frozen=True)
class Search:
    free: Sequence[Free]
    whole: Sequence[bool]
    # The mean of each observation, at values that are whole where they must be.
    predict: Callable[[Floats], Floats]
    # The share of the squares by which a last step may still lower them.
    tolerance: float = 1e-7

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        return np.array([one.low for one in self.free]), np.array([one.high for one in self.free])

    def rounded(self, values: Floats) -> Floats:
        return with_whole(values, self.whole)

    def mean(self, values: Floats) -> Floats:
        """Return the expected counts, interpolated between whole values to give them a slope."""
        floors = np.where(self.whole, np.floor(values), values)
        base = self.predict(floors)
        mean = base.copy()
        for index in np.flatnonzero(values > floors):
            above = self.predict(floors + np.eye(len(values))[index])
            mean += (values - floors)[index] * (above - base)
        return np.maximum(mean, _SMALLEST_MEAN)

    def prior_scores(self, values: Floats) -> Floats:
        return np.array([one.score(value) for one, value in zip(self.free, values, strict=True)])

    def descend(
        self, misfits: Callable[[Floats], Floats], start: Floats, keeps_whole: bool = False
    ) -> End:
        """Minimise the squares of `misfits`, which sum to twice the negative log likelihood."""
        moving = ~np.array(self.whole, bool) if keeps_whole else np.ones(len(start), bool)
        if not moving.any():
            return End(start, True)

        def whole(part: Floats) -> Floats:
            values = start.copy()
            values[moving] = part
            return values

        def residuals(part: Floats) -> Floats:
            return np.append(misfits(self.mean(whole(part))), self.prior_scores(whole(part)))

        low, high = self.bounds
        found = optimize.least_squares(
            residuals,
            start[moving],
            bounds=(low[moving], high[moving]),
            x_scale="jac",
            diff_step=[_STEP] * len(start[moving]),
            ftol=self.tolerance,
            max_nfev=_MOST_STEPS * len(start),
        )
        return End(whole(found.x), found.status > 0)

    def settled(self, misfits: Callable[[Floats], Floats], values: Floats) -> Floats:
        """Round the values that must be whole, and fit the others again."""
        best = self.rounded(values)
        return self.descend(misfits, best, keeps_whole=True).values if any(self.whole) else best

    def slopes(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the means' Jacobian by (observation, value), and the information of the priors."""
        (low, high), slopes, prior = self.bounds, [], []
        for index, unit in enumerate(np.eye(len(values))):
            size = abs(values[index]) + 1e-3 * min((high - low)[index], 100)
            step = 1 if self.whole[index] else 10 * _STEP * size
            down, up = np.maximum(values - step * unit, low), np.minimum(values + step * unit, high)
            width = (up - down)[index]
            slopes.append((self.mean(up) - self.mean(down)) / width)
            prior.append((self.prior_scores(up) - self.prior_scores(down))[index] / width)
        # The bounds add a little, which keeps this finite where the data say nothing.
        return np.array(slopes).T, np.diag(np.square(prior) + 1 / (high - low) ** 2)

    def spread(self, best: Floats, covariance: Floats, points: int, seed: int) -> Spread:
        """Return Wald's intervals and normal draws, both cut off at the bounds."""
        errors = np.sqrt(np.diag(covariance))
        correlations = covariance / np.outer(errors, errors)
        reach = special.stdtrit(max(points - len(best), 1), 0.975) * np.array([[-1.0], [1.0]])
        normals = np.random.default_rng(seed).multivariate_normal(
            0 * best, correlations, _TRIES_FOR_A_DRAW * DRAWS // 2, check_valid="ignore"
        )
        # In opposite pairs, so that even a few of them are centred.
        normals = np.stack([normals, -normals], axis=1).reshape(-1, len(best))
        # A positive value that is well determined errs by a factor, more than by an amount.
        is_of_log = np.array([getattr(one.law, "is_of_log", False) for one in self.free])
        by_factor = is_of_log | ((best > 2 * errors) & (self.bounds[0] >= 0))
        relative = np.divide(errors, best, out=0 * best, where=by_factor)

        def moved(scores: Floats) -> Floats:
            factors = np.exp((scores * relative).clip(max=50))
            return np.where(by_factor, best * factors, best + scores * errors)

        (low, high), draws, ends = self.bounds, moved(normals), moved(reach)
        is_inside = ((draws >= low) & (draws <= high)).all(axis=1)
        if is_inside.sum() >= DRAWS:
            draws = draws[is_inside]
        else:
            # With many values at their bounds, folding back is the nearest thing.
            draws = (high - np.abs(high - low - np.abs(draws - low))).clip(low, high)
        if is_inside.mean() < 0.99:
            widened = moved(normals * reach[1] / 1.96)[is_inside]
            ends = np.quantile(widened if len(widened) >= DRAWS else draws, [0.025, 0.975], axis=0)
        lower, upper = self.rounded(np.clip(ends, low, high))
        lower, upper = np.minimum(lower, best), np.maximum(upper, best)
        return Spread(lower, upper, self.rounded(draws[:DRAWS]), correlations)


def starting_points(free: Sequence[Free], starts: int, seed: int) -> Floats:
    """Return starting points for the optimiser, from a Latin hypercube of the priors."""
    from scipy.stats import qmc

    count = max(starts, _POINTS_PER_PARAMETER * len(free))
    cube = qmc.LatinHypercube(len(free), rng=seed).random(count)
    return np.column_stack([one.at(shares) for one, shares in zip(free, cube.T, strict=True)])


def descents(
    points: Floats,
    starts: int,
    cost: Callable[[Floats], float],
    descend: Callable[[Floats], T],
    workers: Workers,
    progress: Progress | None,
) -> list[T]:
    """Run the optimiser from the best few of the points, and return where each ends."""
    costs, ends = list(workers.map(cost, points)), []
    for end in workers.map(descend, points[np.argsort(costs)[:starts]]):
        ends.append(end)
        if progress:
            progress(len(ends), starts)
    return ends
