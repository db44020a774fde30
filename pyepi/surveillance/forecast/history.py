"""Weekly counts as logarithms, with how far each can be trusted."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyepi.arrays import Floats

# A week's count varies by chance as 2.2 Poisson counts would, and by 5.5% besides.
_CLUSTERING, _JITTER = 2.2, 0.003


def chance_in(logs: Floats, places: int = 1) -> Floats:
    """The variance of the logarithm of a count, or of the sum of several places' counts."""
    variance: Floats = _CLUSTERING * np.exp(-logs.clip(0)) + _JITTER / places
    return variance


@dataclass(frozen=True)
class WeeklyHistory:
    # By group and week: log(count + 1), or NaN.
    logs: Floats
    # The variance of those that are nowcasts.
    doubt: Floats

    @property
    def weeks(self) -> int:
        return int(self.logs.shape[1])

    @property
    def ages(self) -> Floats:
        return np.arange(self.weeks, dtype=float)[::-1]

    @cached_property
    def noise(self) -> Floats:
        return chance_in(self.logs) + self.doubt
