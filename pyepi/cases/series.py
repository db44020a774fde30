"""A table of cases as arrays: one number a day, or counts by group and date."""

import datetime
from calendar import SATURDAY
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from pyepi.cases.data import CaseData, CasesLike, read_cases
from pyepi.cases.infer.calendars import date_on
from pyepi.cases.spacing import are_months, spacing
from pyepi.core.arrays import Floats
from pyepi.core.errors import InputError
from pyepi.core.forking import require_threads


def days_after(date: datetime.date, days: float) -> datetime.date:
    return date + datetime.timedelta(days=days)


def last_weekday(date: datetime.date, weekday: int) -> datetime.date:
    """Return the last day up to `date` that is on this weekday, where Monday is 0."""
    return days_after(date, -((date.weekday() - weekday) % 7))


@dataclass(frozen=True)
class DailySeries:
    first: datetime.date
    # NaN for a day that is missing.
    values: Floats

    @property
    def last(self) -> datetime.date:
        return days_after(self.first, len(self.values) - 1)

    def between(self, first: datetime.date | None, last: datetime.date | None) -> "DailySeries":
        begin, end = max(first or self.first, self.first), min(last or self.last, self.last)
        if end < begin:
            raise InputError(
                f"no cases from {first or 'the start'} to {last or 'the end'}: "
                f"the file runs from {self.first} to {self.last}"
            )
        return DailySeries(
            begin, self.values[(begin - self.first).days : (end - self.first).days + 1]
        )


def as_table(cases: CasesLike) -> pl.DataFrame:
    require_threads()
    if isinstance(cases, CaseData):
        table = cases.table
    else:
        table = cases if isinstance(cases, pl.DataFrame) else read_cases(cases)
    if table.schema.get("date") != pl.Date or "cases" not in table.columns or table.is_empty():
        raise InputError("a table of cases needs the columns date and cases, as from read_cases")
    if are_months(table["date"].to_physical().to_numpy()):
        raise InputError(
            "the counts are monthly, and this needs them by day or by week. Only `pyepi cases` can "
            "use months"
        )
    return table


def daily_series(cases: CasesLike) -> DailySeries:
    """Return the daily total over any groups. It is missing on a day that any group lacks.

    A weekly count is spread evenly over the week that ends on its date.
    """
    table = as_table(cases).sort("date")
    first: datetime.date = table["date"][0]
    days = (table["date"] - first).dt.total_days().to_numpy()
    totals = np.bincount(days, table["cases"].cast(pl.Float64).to_numpy())
    values = np.where(np.bincount(days) > 0, totals, np.nan)
    if spacing(days) == 7:
        return DailySeries(days_after(first, -6), np.repeat(values[::7] / 7, 7))
    return DailySeries(first, values)


@dataclass(frozen=True)
class CaseCounts:
    # One empty name, if there are no groups.
    names: list[str]
    # Counted from 1970. A week is dated by its last day.
    first_day: int
    step: int
    # NaN where there is no count.
    values: Floats

    @classmethod
    def of(cls, cases: pl.DataFrame) -> "CaseCounts":
        """Return the counts by day, or by week if they all fall on one weekday."""
        cases = as_table(cases)
        groups = cases["group"].cast(pl.String) if "group" in cases.columns else pl.Series([""])
        if cases["date"].has_nulls() or groups.has_nulls():
            raise InputError("a row of the cases has no date or no group")
        days = cases["date"].to_physical().to_numpy()
        step, is_counted = spacing(days), np.isfinite(cases["cases"].cast(pl.Float64).to_numpy())
        if step == 1 and len(counted := np.unique(days[is_counted])) > 2:
            step, days = (1, days) if (np.diff(counted) % 7).any() else (7, counted)
        names = groups.unique(maintain_order=True).to_list()
        empty = np.empty((len(names), np.ptp(days) // step + 1))
        grid = cls(names, int(days.min()), step, empty)
        return grid.with_values(grid.column_of(cases, "cases"))

    def column_of(self, table: pl.DataFrame, column: str) -> Floats:
        """Return a column of a table like that of the cases, on these groups and dates."""
        groups = table["group"].cast(pl.String) if "group" in table.columns else pl.Series([""])
        codes = groups.cast(pl.Enum(self.names), strict=False).to_physical().cast(pl.Int64)
        days = table["date"].to_physical().to_numpy() - self.first_day
        rows, (dates, odd) = np.resize(codes.fill_null(-1), len(days)), np.divmod(days, self.step)
        inside = (rows >= 0) & (odd == 0) & (dates >= 0) & (dates < self.length)
        values = np.full(self.values.shape, np.nan)
        values[rows[inside], dates[inside]] = table[column].cast(pl.Float64).to_numpy()[inside]
        return values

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

    def week_end_by(self, date: datetime.date) -> datetime.date:
        """Return the last day up to `date` that ends a week: Saturday, or that of weekly counts."""
        return last_weekday(date, self.date(0).weekday() if self.step == 7 else SATURDAY)

    @property
    def last_week_end(self) -> datetime.date:
        return self.week_end_by(self.date(self.length - 1))

    @cached_property
    def one_case(self) -> float:
        """What counts as one case: 1, or for rates a thousandth of the mean week."""
        week = (
            self.per_week * float(np.nansum(self.values)) / max(1, np.isfinite(self.values).sum())
        )
        return 1.0 if week > 1000 or not np.nansum(self.values % 1) else week / 1000

    def with_values(self, values: Floats) -> "CaseCounts":
        return replace(self, values=values)

    def table(self, **columns: Floats) -> pl.DataFrame:
        """Return `date, [group]` and these arrays, which begin on the first date."""
        length = next(iter(columns.values())).shape[1]
        days = np.repeat(self.first_day + self.step * np.arange(length), len(self.names))
        keys = {"date": pl.Series(days.astype("datetime64[D]"))}
        if self.has_groups:
            keys["group"] = pl.Series(self.names).gather(np.tile(range(len(self.names)), length))
        numbers = {name: pl.Series(v.T.ravel(), nan_to_null=True) for name, v in columns.items()}
        return pl.DataFrame(keys | numbers)
