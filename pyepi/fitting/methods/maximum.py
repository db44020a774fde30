"""The highest likelihood among the points that a sampler has tried, and near the best of them."""

from typing import NamedTuple

import numpy as np

from pyepi.core.arrays import Floats
from pyepi.fitting.methods.sampler import Sampler
from pyepi.fitting.methods.target import Evaluations

# The best points may be lucky, so they are tried again: how many, and at what times the particles.
_HEATS = (24, 3), (6, 12), (1, 64)
_AVERAGED = 4, 12, 36


class Maximum(NamedTuple):
    point: Floats
    value: float
    standard_error: float


def maximum_of(sampler: Sampler, evaluations: Evaluations, *guesses: Floats) -> Maximum:
    """The last estimate is made afresh, so that choosing the best does not raise it."""
    tried, target = sampler.tried, sampler.target
    best = tried.scores[np.argsort(-tried.log_likelihoods, kind="stable")]
    means = target.points(np.array([best[:count].mean(axis=0) for count in _AVERAGED]))
    points = np.vstack([*guesses, means, target.points(best[: _HEATS[0][0]])])
    for count, times in _HEATS if sampler.particles else [(len(guesses) + len(means) + 1, 0)]:
        points = points[:count]
        logs, variances, _ = evaluations.of(target.filter, points, times * sampler.particles)
        order = np.argsort(-logs, kind="stable")
        points = points[order]
    return Maximum(points[0], float(logs[order[0]]), float(np.sqrt(max(variances[order[0]], 0))))
