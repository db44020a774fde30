"""How far a model has strayed from the data, and how far it may stray from now on.

No model is right, and bands that assume so are too narrow. The log of reported over simulated cases
is taken as a level that wanders, plus a trend that wanders and fades, plus weekly noise. The size
of each is learnt from the series itself, so a model that has kept close to its data gets little.
"""

import itertools

import numpy as np

from pyepi.arrays import Floats

# The deviations tried, on the log scale, for a week: all equally likely beforehand.
_SIZES = (0.005, 0.015, 0.04, 0.1, 0.25)
_TREND_WEEKS = 4.0


class Discrepancy:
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
        """Future values by (path, time), given the past ones."""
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
