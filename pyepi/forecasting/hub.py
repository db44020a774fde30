"""The quantile format of the forecast hubs (Hubverse)."""

import datetime

import numpy as np
import polars as pl

from pyepi.arrays import Floats
from pyepi.cases.series import days_after

LEVELS = (0.01, 0.025, *(step / 20 for step in range(1, 20)), 0.975, 0.99)
SATURDAY = 5


def last_saturday(date: datetime.date) -> datetime.date:
    return days_after(date, -((date.weekday() - SATURDAY) % 7))


def hub_table(
    reference: datetime.date, target: str, location: str, quantiles: Floats
) -> pl.DataFrame:
    """From quantiles by (level, horizon)."""
    horizons = np.repeat(np.arange(1, quantiles.shape[1] + 1), len(LEVELS))
    return pl.DataFrame(
        {
            "reference_date": reference,
            "target": target,
            "horizon": horizons,
            "target_end_date": [
                days_after(reference, 7 * horizon) for horizon in horizons.tolist()
            ],
            "location": location,
            "output_type": "quantile",
            "output_type_id": np.tile(LEVELS, quantiles.shape[1]),
            "value": quantiles.T.ravel(),
        }
    )
