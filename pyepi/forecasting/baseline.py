"""The forecast that any other has to beat."""

from collections.abc import Sequence

import numpy as np

from pyepi.arrays import Floats

_BASELINE_PATHS = 20_000


def flat_line(history: Floats, weeks: int, levels: Sequence[float]) -> Floats:
    """Quantiles by (level, horizon) for "as last week", as the hubs' baseline has them: a random
    walk whose steps are the past weekly changes, taken both ways."""
    changes = np.diff(history)
    changes = np.append(0 if np.isnan(changes).all() else changes[~np.isnan(changes)], [])
    steps = np.random.default_rng(0).choice(changes, (_BASELINE_PATHS // 2, weeks))
    signs = np.random.default_rng(1).choice([-1, 1], steps.shape)
    walks = (steps * signs).cumsum(axis=1)
    spread: Floats = np.quantile(np.vstack([walks, -walks]), levels, axis=0)
    return np.maximum(float(history[~np.isnan(history)][-1]) + spread, 0)
