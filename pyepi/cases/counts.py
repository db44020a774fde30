"""A table of cases as an array by group and date."""

import datetime
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from pyepi.arrays import Floats
from pyepi.cases.meaning.calendars import date_on
from pyepi.cases.series import as_table
from pyepi.cases.spacing import spacing
from pyepi.errors import InputError


@dataclass(frozen=True)
class Counts:
    # One empty name, if there are no groups.
    names: list[str]
    # Counted from 1970. A week is dated by its last day.
    first_day: int
    step: int
    # NaN where there is no count.
    values: Floats

    @classmethod
    def of(cls, cases: pl.DataFrame, column: str = "cases") -> "Counts":
        cases = as_table(cases)
        days = cases["date"].to_physical().to_numpy()
        groups = cases["group"].cast(pl.String) if "group" in cases.columns else pl.Series([""])
        if cases["date"].has_nulls() or groups.has_nulls():
            raise InputError("a row of the cases has no date or no group")
        names, step = groups.unique(maintain_order=True).to_list(), spacing(days)
        values = np.full((len(names), np.ptp(days) // step + 1), np.nan)
        rows = groups.cast(pl.Enum(names)).to_physical().to_numpy()
        values[rows, (days - days.min()) // step] = cases[column].cast(pl.Float64).to_numpy()
        return cls(names, int(days.min()), step, values)

    @property
    def length(self) -> int:
        return int(self.values.shape[1])

    @property
    def per_week(self) -> int:
        return 7 // self.step

    @property
    def unit(self) -> str:
        return "day" if self.step == 1 else "week"

    @property
    def last_day(self) -> int:
        return self.first_day + self.step * (self.length - 1)

    @property
    def has_groups(self) -> bool:
        return self.names != [""]

    def date(self, position: int) -> datetime.date:
        return date_on(self.first_day + self.step * int(position))

    def with_values(self, values: Floats) -> "Counts":
        return replace(self, values=values)

    def table(self, **columns: Floats) -> pl.DataFrame:
        """`date, [group]` and these arrays, which begin on the first date, in order of date."""
        length = next(iter(columns.values())).shape[1]
        days = np.repeat(self.first_day + self.step * np.arange(length), len(self.names))
        keys = {"date": pl.Series(days.astype("datetime64[D]"))}
        if self.has_groups:
            keys["group"] = pl.Series(self.names).gather(np.tile(range(len(self.names)), length))
        numbers = {name: pl.Series(v.T.ravel(), nan_to_null=True) for name, v in columns.items()}
        return pl.DataFrame(keys | numbers)
