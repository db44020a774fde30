"""Quantiles of a count, from its median and the variance of its logarithm."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from pyepi.arrays import Floats

# Student's t, as epidemics surprise more often than a normal error would.
_DEGREES = 5
# Errors are even on the scale of this power. On a logarithm's, the upper tail would be too long.
_POWER = 0.35


def quantiles_of(median: Floats, variance: Floats, levels: Sequence[float]) -> Floats:
    """With the levels as a last axis. The variance is that of log(count + 1)."""
    errors = special.stdtrit(_DEGREES, np.array(levels)) / special.stdtrit(_DEGREES, 0.84)
    factors = (1 + _POWER * np.sqrt(variance)[..., np.newaxis] * errors).clip(0) ** (1 / _POWER)
    values: Floats = ((median[..., np.newaxis] + 1) * factors - 1).clip(0)
    return values
