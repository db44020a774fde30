"""Which file a table of `read_cases` came from.

The table holds only today's view: totals mended by later days, and no versions. Given one, an
outlook or a backtest goes back to its file, so that Python gets the command line's answer.
"""

import weakref
from pathlib import Path
from typing import NamedTuple

import polars as pl

from pyepi.cases.options import CaseOptions
from pyepi.tables.table import TableLike


class Origin(NamedTuple):
    source: TableLike
    options: CaseOptions


class _Entry(NamedTuple):
    origin: Origin
    stamp: tuple[int, int] | None
    # As it was read. Clones share their columns' memory.
    cases: pl.DataFrame


_entries: dict[int, _Entry] = {}


def remember(cases: pl.DataFrame, source: TableLike, options: CaseOptions) -> None:
    if isinstance(source, pl.DataFrame):
        source = source.clone()
    elif (source := Path(source).expanduser().absolute()).name == "-" or not source.is_file():
        return
    _entries[id(cases)] = _Entry(Origin(source, options), _stamp(source), cases.clone())
    weakref.finalize(cases, _entries.pop, id(cases), None)


def origin_of(cases: pl.DataFrame) -> Origin | None:
    """None for any other table, and once this one or its file has changed."""
    entry = _entries.get(id(cases))
    if entry and entry.stamp == _stamp(entry.origin.source) and cases.equals(entry.cases):
        return entry.origin
    return None


def _stamp(source: TableLike) -> tuple[int, int] | None:
    if isinstance(source, pl.DataFrame) or not Path(source).is_file():
        return None
    status = Path(source).stat()
    return status.st_size, status.st_mtime_ns
