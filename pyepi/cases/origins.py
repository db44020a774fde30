"""The file that a table of `read_cases` came from, kept on that table for programs that rely on it.

A table holds only today's view: totals mended by later days, and no versions. Given one that is
unchanged, an outlook or a backtest goes back to its file. Any copy loses that, so new programs
should pass what `open_cases` returns.
"""

from pathlib import Path
from typing import NamedTuple

import polars as pl

from pyepi.cases.options import ReadOptions
from pyepi.tables.table import Table, TableLike

_ATTRIBUTE = "_pyepi_origin"


class Origin(NamedTuple):
    source: TableLike
    options: ReadOptions
    # The file's size and time of change, and the table as it was read.
    stamp: tuple[int, int] | None
    cases: pl.DataFrame


def attach(cases: pl.DataFrame, source: TableLike, options: ReadOptions) -> None:
    if options.later_file:
        return
    if isinstance(source, pl.DataFrame):
        source = source.clone()
    elif not isinstance(source, Table):
        source = Path(source).expanduser().absolute()
        if source.name == "-" or not source.is_file():
            return
    setattr(cases, _ATTRIBUTE, Origin(source, options, _stamp(source), cases.clone()))


def origin_of(cases: pl.DataFrame) -> Origin | None:
    """Return None for any other table, and once this one or its file has changed."""
    origin: Origin | None = getattr(cases, _ATTRIBUTE, None)
    if origin and origin.stamp == _stamp(origin.source) and cases.equals(origin.cases):
        return origin
    return None


def _stamp(source: TableLike) -> tuple[int, int] | None:
    if not isinstance(source, Path) or not source.is_file():
        return None
    status = source.stat()
    return status.st_size, status.st_mtime_ns
