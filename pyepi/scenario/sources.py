"""Tables that a scenario names. They are read as it loads, so that it then needs no file."""

import datetime
import math
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from pydantic import ValidationInfo

from pyepi.cases.options import ReadOptions, ReadPolicy
from pyepi.cases.select.conditions import conditions, meets
from pyepi.core.errors import InputError, listing
from pyepi.core.notes import warn
from pyepi.scenario.checking import check
from pyepi.scenario.section import Section
from pyepi.tables.cells import key_of, tidied
from pyepi.tables.matrices import read_matrix
from pyepi.tables.options import TableOptions
from pyepi.tables.table import Table, open_table

# Years with fractions are Julian ones, of which 1950 begins with its calendar year.
_EPOCH, _JULIAN_YEAR = datetime.date(1950, 1, 1), 365.25


class Source(Section):
    file: str
    where: list[str] | str | dict[str, Any] | None = None
    sheet: str | None = None
    encoding: str | None = None
    header_line: int | None = None
    decimal: str | None = None
    date_order: str | None = None

    @property
    def form(self) -> TableOptions:
        return TableOptions(**{name: getattr(self, name) for name in TableOptions.declarations()})

    def path(self, info: ValidationInfo) -> Path:
        """Return the file's path, and add it to those that the section being checked has read."""
        context: dict[str, Any] = info.context or {}
        path: Path = context.get("folder", Path()) / Path(self.file).expanduser()
        context.get("files", []).append(path)
        return path

    def narrow(self, table: Table) -> None:
        """Leave only the rows that `where` asks for."""
        where, frame = conditions(self.where or ()), table.frame.collect()
        for column in {table.column(condition.column) for condition in where}:
            on_it = [c for c in where if table.column(c.column) == column]
            frame = frame.filter(meets(tidied(frame.to_series(column)), on_it))
        table.frame = frame.lazy()


def source_in(table: Any, key: str) -> dict[str, Any] | None:
    """Return the table of options at `key`, if it names a file. A bare name stands for one."""
    value = table.get(key) if isinstance(table, dict) else None
    return {"file": value} if isinstance(value, str) else value if isinstance(value, dict) else None


def matrix_from(options: dict[str, Any], key: str, names: Any, info: ValidationInfo) -> Any:
    source = check(Source, options, key=key)
    return ordered_matrix(source.path(info), names, source.form)


def ordered_matrix(path: Path, names: Any, form: TableOptions | None = None) -> Any:
    """Read a square file as nested lists, in the order of `names` if it has names of its own."""
    values, own = read_matrix(path, form)
    if own is not None and isinstance(names, list):
        keys = [key_of(name) for name in own]
        if absent := [name for name in names if key_of(name) not in keys]:
            raise InputError(f"has {listing(own)}, but not {listing(absent)}", source=str(path))
        if extra := [name for name in own if key_of(name) not in map(key_of, names)]:
            warn(f"{path.name}: left out, as they match no group: {listing(extra)}")
        order = [keys.index(key_of(name)) for name in names]
        values = values[np.ix_(order, order)]
    return values.tolist()


class SeriesSource(Source):
    column: str | list[str] | None = None
    date: str | None = None
    # In place of `date`: a column of years with fractions, as in pomp's tables of covariates.
    years: str | None = None
    by: str | None = None
    cumulative: bool | None = None
    # The reader's rules, which its warnings may point to.
    duplicates: str | None = None
    totals: str | None = None
    falls: str | None = None
    opening: str | None = None
    gaps: str | None = None
    calendar: str | None = None


def _by_years(
    source: SeriesSource, columns: list[str], info: ValidationInfo
) -> tuple[datetime.date, list[float]]:
    """Return the first date, and each day's value by linear interpolation."""
    with open_table(source.path(info), source.form) as table:
        source.narrow(table)
        cells = table.texts(*map(table.column, columns))
        rows = pl.DataFrame(
            [table.all_numbers(one) for one in cells], ["year", "value"], orient="col"
        )
    years, values = rows.drop_nulls().sort("year").to_numpy().T
    if len(years) < 2 or not (1 < years[0] < years[-1] < min(9999, years[0] + 200)):
        raise InputError(
            "needs two or more years such as 1950.5, within 200 of each other", "years"
        )
    if len(twice := years[1:][np.diff(years) == 0]):
        raise InputError(f"has {twice[0]:g} twice; choose rows with `where`", "years")
    days = (years - _EPOCH.year) * _JULIAN_YEAR
    whole = np.arange(math.floor(days[0]), math.ceil(days[-1]) + 1)
    return _EPOCH + datetime.timedelta(int(whole[0])), np.interp(whole, days, values).tolist()


def with_series_read(table: Any, key: str, info: ValidationInfo, counts: bool) -> Any:
    """Replace the keys that name a file by `first` and the daily values, under `key`."""
    if not isinstance(table, dict) or "file" not in table:
        return table
    from pyepi.cases.data import read

    if key in table:
        raise InputError(f"give file or {key}, not both", key)
    source = check(SeriesSource, {k: v for k, v in table.items() if k in SeriesSource.model_fields})
    rest = {k: v for k, v in table.items() if k not in SeriesSource.model_fields}
    if source.years is not None:
        if counts or source.date or source.by or not isinstance(source.column, str):
            raise InputError("is for levels, and takes one `column` and no `date` or `by`", "years")
        first, daily = _by_years(source, [source.years, source.column], info)
        return rest | {"first": first, key: daily}
    options = source.entries()
    options["count"] = options.pop("column", None)
    del options["file"]
    policy = ReadPolicy(are_counts=counts, is_literal=True)
    chosen = ReadOptions.of(options | {"weeks": "ending"}).under(policy)
    series = read(source.path(info), chosen).cases
    values: dict[str, list[float]] = {}
    parts = series.partition_by("group") if "group" in series.columns else [series]
    # Blank rows at either end are no part of the series.
    spans = [np.flatnonzero(part["cases"].is_not_null()) for part in parts]
    spans = [span for span in spans if len(span)]
    begin, end = min(span[0] for span in spans), max(span[-1] for span in spans) + 1
    for part in parts:
        column = part["cases"][begin:end].cast(float)
        if column.count():
            whole = (
                column.fill_null(0)
                if counts
                else column.interpolate().forward_fill().backward_fill()
            )
            values[part["group"][0] if "group" in part.columns else ""] = whole.to_list()
    return rest | {"first": parts[0]["date"][int(begin)], key: values.get("", values)}
