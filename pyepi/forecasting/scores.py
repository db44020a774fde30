"""Scoring quantile forecasts."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from pyepi.arrays import Floats
from pyepi.forecasting.hub import LEVELS

KEYS = ("reference_date", "horizon", "target_end_date", "location")
_ORDER = ("horizon", "reference_date", "location", "output_type_id")
_BANDS = {50: (0.25, 0.75), 95: (0.025, 0.975)}


def weighted_interval_score(
    observed: float, levels: Sequence[float], quantiles: Sequence[float] | Floats
) -> float:
    """The mean over levels τ of 2 (1[y ≤ q] − τ)(q − y). Lower is better."""
    return float(_scores(np.asarray(observed), levels, np.asarray(quantiles, dtype=float)))


def _scores(observed: Floats, levels: Sequence[float], values: Floats) -> Floats:
    observed = observed[..., np.newaxis]
    losses = 2 * ((observed <= values) - np.asarray(levels)) * (values - observed)
    means: Floats = losses.mean(axis=-1)
    return means


def scores_of(rows: pl.DataFrame) -> pl.DataFrame:
    """A row for each forecast, from hub rows that have `observed` and `baseline` beside them."""
    rows, levels = rows.sort(*_ORDER), rows["output_type_id"].unique().sort().to_list() or LEVELS
    scores = rows.select(*KEYS, "observed").gather_every(len(levels))
    observed, sides = scores["observed"].to_numpy(), {"": "value", "baseline_": "baseline"}
    values = {who: rows[name].to_numpy().reshape(-1, len(levels)) for who, name in sides.items()}
    columns = {f"{who}wis": _scores(observed, levels, own) for who, own in values.items()}
    for who, own in values.items():
        for width, ends in _BANDS.items():
            low, high = (own[:, levels.index(end)] for end in ends)
            columns[f"{who}coverage_{width}"] = ((low <= observed) & (observed <= high)).astype(
                float
            )
    return scores.with_columns(**columns)
