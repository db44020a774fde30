"""An outlook by calendar week, past and to come: all that paths and what-ifs need of it."""

import datetime
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from pyepi.cases.series import days_after
from pyepi.core.arrays import Floats, interpolation_matrix
from pyepi.forecasting.paths import PATHS, draw_paths
from pyepi.forecasting.seasons import Peak, peaks_of

# A wave is over once a week has less than this share of its highest.
_END_OF_A_WAVE = 0.5
_ARRAYS = ("past", "quantiles", "counted", "horizons", "shared")


class Peaks(NamedTuple):
    """By path: the height of the present wave, and its week, from 0 for the first one forecast."""

    sizes: Floats
    weeks: Floats


@dataclass(frozen=True, eq=False)
class WeeklyOutlook:
    # The end of the first week that is forecast.
    first_end: datetime.date
    # By group and week before that: the eventual count without backlogs, or NaN.
    past: Floats
    # By group, week and the hubs' level. NaN for a group that has no forecast.
    quantiles: Floats
    # By group: what the first week has already.
    counted: Floats
    # How many weeks each lies beyond the counts, and the variance that each group shares.
    horizons: Floats
    shared: Floats
    is_stock: bool
    # Whether the counts are whole numbers, and not rates.
    is_whole: bool

    def to_record(self) -> dict[str, Any]:
        arrays = {name: getattr(self, name).tolist() for name in _ARRAYS}
        kinds = {"is_stock": self.is_stock, "is_whole": self.is_whole}
        return {"first_end": str(self.first_end), **arrays, **kinds}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        arrays: dict[str, Any] = {name: np.array(record[name], float) for name in _ARRAYS}
        arrays["first_end"] = datetime.date.fromisoformat(record["first_end"])
        return cls(**record | arrays)

    def week_end(self, week: float) -> datetime.date:
        return days_after(self.first_end, 7 * round(week))

    def of_groups(self, rows: list[int]) -> Self:
        by_group = {name: getattr(self, name)[rows] for name in _ARRAYS if name != "horizons"}
        return replace(self, **by_group)

    def paths(self, weeks: int | None = None, count: int = PATHS) -> Floats:
        """Return equally likely futures, by (group, path, week)."""
        paths = draw_paths(self.quantiles[:, :weeks], self.horizons[:weeks], self.shared, count)
        paths[..., 0] = np.maximum(paths[..., 0], self.counted[:, np.newaxis])
        return paths.round() if self.is_whole else paths

    @cached_property
    def past_in_all(self) -> Floats:
        """The groups' sum, in the weeks that any of them has."""
        total: Floats = np.nansum(self.past, axis=0)
        return np.where(np.isfinite(self.past).any(axis=0), total, np.nan)

    @property
    def earlier_seasons(self) -> list[Peak]:
        return peaks_of(self.past_in_all, self.week_end(-1))

    def peaks(self) -> Peaks:
        """Find where each path of all the groups' sum peaks, from the last counted week on."""
        paths = self.paths().sum(axis=0)
        weeks = np.insert(paths, 0, np.nan_to_num(self.past_in_all[-1]), axis=1)
        has_fallen = weeks < _END_OF_A_WAVE * np.maximum.accumulate(weeks, axis=1)
        wave = weeks * ~np.logical_or.accumulate(has_fallen, axis=1)
        return Peaks(wave.max(axis=1), wave.argmax(axis=1) - 1.0)


def daily_weights(
    days: Floats, weeks: int, before: int, is_stock: bool, smoothing: float
) -> Floats:
    """Return weights by (day, week) that smooth so many weeks' values and interpolate them.

    Day 0 ends the last of the first `before` weeks. `smoothing` is a deviation, in weeks.
    """
    ends = np.arange(weeks) + 1 - before
    nearness = np.exp(-((np.subtract.outer(ends, ends) / smoothing) ** 2) / 2)
    between = interpolation_matrix(7 * ends - (0 if is_stock else 3), days)
    weights: Floats = between @ (nearness / nearness.sum(axis=1, keepdims=True))
    return weights
