"""Averaging the forecast from a file's own past with that of the pretrained networks."""

import numpy as np

from pyepi.core.arrays import Floats
from pyepi.forecasting.quantiles import MEDIAN
from pyepi.forecasting.statistical.history import WeeklyHistory

# The file's own forecast reaches so many weeks, and its say then fades over as many again.
OWN_WEEKS = 6
# The networks' weight, by the weeks of history.
_WEEKS, _WEIGHTS = (6, 10, 26, 78), (0.9, 0.75, 0.75, 0.5)
# They have seen few series whose weekly growth changes by less than this, as a model's may. Their
# weight in the median falls in proportion, to no less than this share.
_SMOOTH, _LEAST_SHARE, _WEEKS_OF_SMOOTHNESS = 0.12, 0.3, 6


def networks_weight(history: WeeklyHistory) -> float:
    return float(np.interp(history.weeks, _WEEKS, _WEIGHTS))


def _familiarity(history: WeeklyHistory) -> Floats:
    """Return the share of that weight that the networks keep in each place's median."""
    bends = np.abs(np.diff(history.logs[:, -_WEEKS_OF_SMOOTHNESS:], 2)).sum(axis=1)
    is_told = history.weeks >= _WEEKS_OF_SMOOTHNESS
    shares = bends / (_WEEKS_OF_SMOOTHNESS - 2) / _SMOOTH if is_told else np.ones(len(bends))
    return np.nan_to_num(shares, nan=1).clip(_LEAST_SHARE, 1)


def averaged(own: Floats, pretrained: Floats, history: WeeklyHistory) -> Floats:
    """Average quantiles of log(1 + count), by (place, week ahead, level). `own` has fewer weeks."""
    pretrained, ahead = pretrained.clip(0), np.arange(pretrained.shape[1])
    gaps = (own - pretrained[:, :OWN_WEEKS])[:, ahead.clip(max=OWN_WEEKS - 1)]
    weight, fading = networks_weight(history), np.exp(-((ahead + 1) / OWN_WEEKS - 1).clip(0))
    handed_back = weight * (1 - _familiarity(history))[:, np.newaxis, np.newaxis]
    shifts = (1 - weight) * gaps + handed_back * gaps[..., [MEDIAN]]
    return np.sort((pretrained + fading[:, np.newaxis] * shifts).clip(0, 30))
