"""The share of a date's cases that is reported by each day, for a known reporting delay."""

import math

import numpy as np

from pyepi._engine import gamma_cdf
from pyepi.core.arrays import Floats
from pyepi.core.errors import InputError
from pyepi.core.options import Option

Delay = float | tuple[float, float]

_LONGEST = 200


def mean_and_sd(delay: Delay) -> tuple[float, float]:
    """Return a delay's mean and deviation. Without a deviation, the delay is geometric."""
    mean, *rest = np.atleast_1d(np.asarray(delay, float)).tolist() or [math.nan]
    sd = rest[0] if rest else mean + 0.5
    if len(rest) > 1 or not (0 <= mean <= _LONGEST and 0 < sd <= _LONGEST):
        raise InputError(
            f"{Option('delay')} takes the mean days from a case's date to its report, from 0 to "
            f"{_LONGEST}, and perhaps a deviation above 0: such as 4, or 4,2"
        )
    return mean, sd


def shares_in(mean: float, sd: float, dates: int, step: int, days_since: int = 0) -> Floats:
    """Return the share reported of the last dates, oldest first, for a discretised gamma delay."""
    shape = ((mean + 0.5) / sd) ** 2
    ages = np.arange(dates * step)[::-1] + days_since
    shares = gamma_cdf(shape, (ages + 1).clip(0) * shape / (mean + 0.5))
    means: Floats = shares.reshape(dates, step).mean(axis=1)
    return means
