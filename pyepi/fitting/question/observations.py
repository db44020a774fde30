"""Reported numbers, each with the days that it covers, and what a run makes of the same days."""

import datetime
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pyepi.arrays import Floats
from pyepi.cases.spacing import spacing
from pyepi.errors import InputError, listing, log
from pyepi.scenario.populations.counts import Grouped
from pyepi.scenario.scenario import Scenario

Indices = NDArray[np.int64]

TOTAL = -1


@dataclass(frozen=True)
class Observations:
    """In order of group, then day. Each covers the days (`ends` − `spans`, `ends`] from
    `origin`."""

    origin: datetime.date
    ends: Indices
    spans: Indices
    # Positions in the population, or TOTAL.
    groups: Indices
    values: Floats
    # The count in a state on a day, not a sum over days.
    is_state: bool

    @classmethod
    def of(
        cls,
        cases: pl.DataFrame,
        scenario: Scenario,
        origin: datetime.date,
        is_state: bool,
        running_totals: bool,
    ) -> "Observations":
        rows = _by_position(cases, scenario).with_columns(
            day=(pl.col("date") - origin).dt.total_days()
        )
        step = 1 if is_state else spacing(rows["day"].to_numpy())
        rows = rows.drop_nulls("cases").sort("position", "day")
        # After a gap in running totals, the next count holds the cases of the whole gap.
        span = (
            pl.col("day").diff().over("position").fill_null(step)
            if running_totals
            else pl.repeat(step, pl.len())
        )
        columns = rows.select("day", span.cast(pl.Int64).alias("span"), "position", "cases")
        ends, spans, groups, values = (column.to_numpy() for column in columns)
        return cls(origin, ends, spans, groups, values, is_state)

    def where(self, kept: NDArray[np.bool_]) -> "Observations":
        columns = (self.ends[kept], self.spans[kept], self.groups[kept], self.values[kept])
        return Observations(self.origin, *columns, self.is_state)

    def sample(self, curves: Floats, shift: int = 0) -> Floats:
        """What curves by (day, group) give, if their day 0 is `shift` days after the origin."""
        days, count = curves.shape
        if (shift, days, count) not in self._cells:
            self._cells[shift, days, count] = self._find_cells(shift, days, count)
        cells, starts = self._cells[shift, days, count]
        if not len(cells):
            return np.zeros(0)
        # The last cell stands for the days outside the run.
        padded = np.zeros(days * count + 1)
        padded[:-1] = curves.ravel()
        return (
            padded[cells] if len(cells) == len(starts) else np.add.reduceat(padded[cells], starts)
        )

    @cached_property
    def _cells(self) -> dict[tuple[int, int, int], tuple[Indices, Indices]]:
        return {}

    def _find_cells(self, shift: int, days: int, count: int) -> tuple[Indices, Indices]:
        """The cells of the curves that add up to each observation, and where each one's begin."""
        widths = np.where(self.groups == TOTAL, count, 1)
        sizes = widths if self.is_state else widths * self.spans
        starts, owner = sizes.cumsum() - sizes, np.repeat(np.arange(len(sizes)), sizes)
        back, group = np.divmod(np.arange(len(owner)) - starts[owner], widths[owner])
        day = self.ends[owner] - shift - back
        day = np.minimum(day, days - 1) if self.is_state else day
        cells = day * count + group + np.maximum(self.groups[owner], 0)
        return np.where((day >= 0) & (day < days), cells, days * count), starts

    def accumulate(self, values: Floats) -> Floats:
        """Running sums within each group, along the first axis."""
        parts = np.split(values, np.flatnonzero(np.diff(self.groups)) + 1)
        return np.concatenate([part.cumsum(axis=0) for part in parts])

    def weeks(self) -> Indices:
        """A number for each group and week, counting weeks back from the last day."""
        back = (self.ends.max() - self.ends) // 7
        return np.unique(self.groups * (back.max() + 1) - back, return_inverse=True)[1]


def _by_position(cases: pl.DataFrame, scenario: Scenario) -> pl.DataFrame:
    population, count = scenario.population, pl.col("cases").cast(pl.Float64)
    position = pl.lit(TOTAL, pl.Int64)
    if "group" in cases.columns:
        names = cases["group"].unique(maintain_order=True).to_list()
        if not isinstance(population, Grouped):
            raise InputError(
                "the cases are by group, but the scenario has no groups; leave --by out"
            )
        known = {name: population.find(name) for name in names}
        if len(strays := [name for name in names if known[name] is None]) == len(names):
            population.position(names[0])
        if strays:
            log.warning(f"Cases left out, as they match no group: {listing(strays, 100)}")
        position = pl.col("group").replace_strict(known, return_dtype=pl.Int64)
    return cases.select("date", count.fill_nan(None), position=position).drop_nulls("position")
