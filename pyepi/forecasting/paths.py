"""Whole paths of weekly counts, which have each week's quantiles and move together as errors do.

Correlated normal scores decide only the order of the paths in each week: a Gaussian copula.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import special

from pyepi.core.arrays import Floats, interpolation_matrix
from pyepi.core.text import rounded
from pyepi.forecasting.hub import LEVELS

PATHS = 400
# The errors of two weeks correlate as the ratio of their horizons to this power, and less as the
# weeks between them come to be like the length of a wave.
_POWER, _WEEKS_OF_A_WAVE = 0.4, 26.0
_NEAREST = 0.3
_SEED = 0


class Range(NamedTuple):
    """A median with its 95% interval. It prints to two significant figures."""

    lower: float
    median: float
    upper: float

    @classmethod
    def of(cls, values: Floats) -> Self:
        return cls(*np.quantile(values, (0.025, 0.5, 0.975), method="inverted_cdf").tolist())

    def __str__(self) -> str:
        return f"{rounded(self.median)} ({self.ends})"

    @property
    def ends(self) -> str:
        return f"{rounded(self.lower)} to {rounded(self.upper)}"

    @property
    def negated(self) -> "Range":
        return Range(-self.upper, -self.median, -self.lower)

    def of_what(self, noun: str) -> str:
        return f"{rounded(self.median)} {noun} ({self.ends})"


def correlations(horizons: Floats) -> Floats:
    """Return the correlations between the errors of forecasts so many weeks ahead."""
    logs = np.log(horizons.clip(_NEAREST))
    apart = _POWER * np.abs(np.subtract.outer(logs, logs))
    found: Floats = np.exp(-apart - (np.subtract.outer(horizons, horizons) / _WEEKS_OF_A_WAVE) ** 2)
    return found


def draw_paths(quantiles: Floats, horizons: Floats, shared: Floats, count: int = PATHS) -> Floats:
    """Return paths by (group, path, week), from quantiles by (group, week, level).

    `shared` is the part of each group's variance that it has in common with the others. The first
    weeks of the paths do not depend on how many follow.
    """
    groups, weeks = quantiles.shape[:2]
    normals = np.random.default_rng(_SEED).normal(size=(weeks, 1 + groups, count // 2))
    factor = np.linalg.cholesky(correlations(horizons) + 1e-9 * np.eye(weeks))
    normals = np.tensordot(factor, normals, 1).swapaxes(0, 1)
    common = shared[:, np.newaxis, np.newaxis]
    scores = np.sqrt(common) * normals[0] + np.sqrt(1 - common) * normals[1:]
    # Each path has its mirror image, which steadies the quantiles of sums.
    order = np.stack([scores, -scores], axis=-1).reshape(groups, weeks, -1).argsort()
    paths = np.empty(order.shape)
    np.put_along_axis(paths, order, _evenly_spaced(quantiles, order.shape[2]), axis=2)
    return paths.swapaxes(1, 2)


def quantiles_of(values: Floats, axis: int = 0) -> Floats:
    """Return the hubs' quantiles over an axis of paths, on a new last axis."""
    return np.moveaxis(np.quantile(values, LEVELS, axis=axis, method="hazen"), 0, -1)


def _evenly_spaced(quantiles: Floats, count: int) -> Floats:
    """Return so many equally likely values, in order. The tails go on as they end."""
    scores = special.ndtri(LEVELS)
    slope = 1 / (scores[1] - scores[0])
    beyond = [
        quantiles[..., [a]] * (1 + slope) - quantiles[..., [b]] * slope
        for a, b in ((0, 1), (-1, -2))
    ]
    levels = (np.arange(count) + 0.5) / count
    # The values beside each of the hubs' levels lie on it, so that the paths give it back exactly.
    for level in LEVELS:
        levels[np.abs(levels - level) * count < 0.501] = level
    weights = interpolation_matrix([scores[0] - 1, *scores, scores[-1] + 1], special.ndtri(levels))
    values: Floats = np.concatenate([beyond[0].clip(0), quantiles, beyond[1]], axis=-1) @ weights.T
    return values
