"""The networks' forecast: quantiles of the change in log(1 + count), for each week ahead."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from pyepi.core.arrays import Floats, interpolation_matrix, up_to_the_last
from pyepi.forecasting.hub import LEVELS
from pyepi.forecasting.pretrained.inputs import (
    MEAN_OF_RATES,
    MOST_WEEKS,
    Others,
    Recent,
    inputs_of,
)
from pyepi.forecasting.quantiles import STUDENT

WEIGHTS = Path(__file__).with_name("weights.npz")
# In weeks. Those between are interpolated.
HORIZONS = (1, 2, 3, 4, 5, 6, 8, 10, 13, 17, 21, 26)
# How far a log usually moves by each.
SCALES = 0.2 * np.array(HORIZONS) ** 0.7
# For each horizon: the median, the log of the spread, and the gaps between levels.
OUTPUTS = len(HORIZONS) * (len(LEVELS) + 1)


@cache
def load_weights(path: Path) -> dict[str, Floats]:
    """Return each layer's weights and biases. Their first axis is of the networks."""
    with np.load(path) as saved:
        return {name: saved[name].astype(float) for name in saved.files}


def predict(weights: Mapping[str, Any], inputs: Any, xp: Any = np) -> Any:
    """Return changes by (network, series, horizon, level). Training passes JAX as `xp`."""
    values = inputs
    for layer in range(len(weights) // 2):
        values = xp.maximum(values, 0) if layer else values
        values = values @ weights[f"weights{layer}"] + weights[f"biases{layer}"]
    values = values.reshape(*values.shape[:-1], len(HORIZONS), -1)
    median, spread = values[..., :1], xp.exp(values[..., 1:2].clip(-4, 4))
    # Gaps are positive, so the quantiles cannot cross. Outputs of 0 give Student's t.
    gaps = xp.logaddexp(values[..., 2:], 0) * spread * np.diff(STUDENT) / np.log(2)
    passed = np.tri(len(LEVELS), len(LEVELS) - 1, -1)
    return (median + gaps @ (passed - passed[LEVELS.index(0.5)]).T) * SCALES[:, None]


def pretrained_logs(
    logs: Floats, last_day: int, is_rate: bool, hemisphere: int, weeks: int
) -> Floats:
    """Forecast log(1 + count) by (place, week ahead, level), from past ones by (place, week).

    `last_day` ends the last week. `hemisphere` is as in `inputs_of`.
    """
    logs, scale = logs[:, -MOST_WEEKS:], np.ones((len(logs), 1))
    if is_rate:
        scale = MEAN_OF_RATES / np.nanmean(np.expm1(logs), axis=1, keepdims=True).clip(1e-9)
        logs = np.log1p(np.expm1(logs) * scale)
    # A place that is late is forecast from its own last week, that much further ahead.
    lasts = up_to_the_last(np.isfinite(logs)).sum(axis=1) - 1
    behind, lengths = logs.shape[1] - 1 - lasts, np.full(len(logs), MOST_WEEKS)
    own = Recent.of(logs, np.arange(len(logs)), lasts, lengths)
    others, hemispheres = Others.of(logs, lasts, lengths), np.full(len(logs), hemisphere)
    inputs = inputs_of(own, others, last_day - 7 * behind, is_rate, hemispheres)
    changes = predict(load_weights(WEIGHTS), inputs).mean(axis=0)
    ahead = behind[:, None] + np.arange(1, weeks + 1)
    found: Floats = own.logs[:, -1:, None] + interpolation_matrix(HORIZONS, ahead) @ changes
    return np.log1p(np.expm1(found.clip(0, 40)) / scale[..., None]) if is_rate else found
