"""The forecast that any other has to beat."""

from collections.abc import Sequence

import numpy as np

from pyepi.arrays import Floats

_PATHS = 1_000


def flat_line(history: Floats, weeks: int, levels: Sequence[float]) -> Floats:
    """Quantiles by (level, horizon) for "as last week", as the hubs' baseline has them.

    It is a random walk from the last count, whose steps are evenly spaced quantiles of the past
    weekly changes, taken both ways. The horizons are counted from the end of `history`.
    """
    last = np.flatnonzero(~np.isnan(history))[-1]
    changes, behind = np.diff(history), len(history) - 1 - last
    changes = changes[~np.isnan(changes)]
    both = np.sort(np.append(changes, -changes)) if len(changes) else np.zeros(1)
    steps = np.interp(np.linspace(0, len(both) - 1, _PATHS), np.arange(len(both)), both)
    shuffled = np.random.default_rng(0).permuted(np.tile(steps, (behind + weeks, 1)), axis=1)
    walks = shuffled.cumsum(axis=0)[behind:]
    ordered = np.sort(np.hstack([walks, -walks]))
    ranks = np.array(levels) * (2 * _PATHS - 1)
    spread = (ordered[:, np.floor(ranks).astype(int)] + ordered[:, np.ceil(ranks).astype(int)]) / 2
    quantiles: Floats = np.maximum(history[last] + spread.T, 0)
    return quantiles
