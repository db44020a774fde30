"""A count's distribution as a median, a variance and a shape, and as the hubs' quantiles."""

from typing import NamedTuple, Self

import numpy as np
from scipy import special

from pyepi.core.arrays import Floats
from pyepi.forecasting.hub import LEVELS

# Student's t, as epidemics surprise more often than a normal error would.
_DEGREES = 5
STUDENT: Floats = special.stdtrit(_DEGREES, np.array(LEVELS))
USUAL_SHAPE: Floats = STUDENT / special.stdtrit(_DEGREES, 0.84)
LOWER, MEDIAN, UPPER = (LEVELS.index(level) for level in (0.025, 0.5, 0.975))
# Errors are even on the scale of this power. On a logarithm's, the upper tail would be too long.
_POWER = 0.35
_LEAST_DEVIATION = 0.02


class Distribution(NamedTuple):
    """Any of the three can be changed by itself, and the quantiles stay in order."""

    median: Floats
    # Of log(count + 1).
    variance: Floats
    # On a last axis: how many deviations each level lies from the median.
    shape: Floats = USUAL_SHAPE

    @classmethod
    def of(cls, quantiles: Floats) -> Self:
        median = quantiles[..., MEDIAN]
        errors = (((quantiles + 1) / (median[..., np.newaxis] + 1)) ** _POWER - 1) / _POWER
        deviation = (errors[..., UPPER] - errors[..., LOWER]) / (2 * USUAL_SHAPE[UPPER])
        deviation = deviation.clip(_LEAST_DEVIATION)
        return cls(median, deviation**2, errors / deviation[..., np.newaxis])

    @property
    def quantiles(self) -> Floats:
        errors = np.sqrt(self.variance)[..., np.newaxis] * self.shape
        factors = (1 + _POWER * errors).clip(0) ** (1 / _POWER)
        values: Floats = ((self.median[..., np.newaxis] + 1) * factors - 1).clip(0)
        return values
