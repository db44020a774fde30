"""Scoring quantile forecasts."""

from collections.abc import Sequence

import numpy as np

from pyepi.arrays import Floats


def weighted_interval_score(
    observed: float, levels: Sequence[float], quantiles: Sequence[float] | Floats
) -> float:
    """The mean over levels τ of 2 (1[y ≤ q] − τ)(q − y). Lower is better."""
    values = np.asarray(quantiles, dtype=float)
    return float(np.mean(2 * ((observed <= values) - np.asarray(levels)) * (values - observed)))
