"""From a case file of any shape to a series."""

import datetime
import re
from typing import Any

import polars as pl

from pyepi.cases import argentina, finishing, line_lists, repairs
from pyepi.cases.ages import UNKNOWN, AgeBands
from pyepi.cases.columns import find_shape
from pyepi.cases.options import CaseOptions, MeasureOptions
from pyepi.cases.records import Records
from pyepi.errors import InputError, log
from pyepi.tables.table import TableLike, open_table
from pyepi.text import fold


def read_cases(path: TableLike, **options: Any) -> pl.DataFrame:
    """New cases as `date, [group], cases`, from a line list or a series, long or wide.

    The options are the flags of `pyepi cases` with underscores, and `first` and `last` for
    `--from` and `--to`. What was read and left out goes to the logger "pyepi".
    """
    return _read(path, CaseOptions.of(options))


def read_measure(path: TableLike, **options: Any) -> pl.DataFrame:
    """Any dated numbers, in the same columns, with a row for each day."""
    return _read(path, MeasureOptions.of(options))


def _read(path: TableLike, chosen: CaseOptions) -> pl.DataFrame:
    with open_table(path, chosen) as table:
        if argentina.is_ministry_list(table):
            chosen = argentina.with_ministry_defaults(table, chosen)
        shape = find_shape(table, chosen)
        log.info(shape.describe(table))
        records = Records(table, shape, chosen)
        selected = records.selected()
        cases = _series(records, selected) if shape.counts else _line_list(records, selected)
        records.ledger.report()
    return finishing.finish(_in_order(cases), chosen)


def _in_period(options: CaseOptions) -> pl.Expr:
    first, last = options.first or datetime.date.min, options.last or datetime.date.max
    return pl.col("date").is_between(first, last)


def _series(records: Records, selected: pl.DataFrame) -> pl.DataFrame:
    last = records.options.last or datetime.date.max
    # What comes later must not mend what is asked for. What comes earlier is cut only afterwards,
    # since a cumulative count needs the day before it.
    in_time = (pl.col("date") <= last).fill_null(True)
    selected = records.ledger.keep(selected, in_time, "after the period", asked=True)
    cases = repairs.new_cases(records, selected)
    inside = cases.filter(_in_period(records.options))
    if inside.is_empty():
        dates = cases["date"].sort()
        raise InputError(f"has no cases in that period: it runs from {dates[0]} to {dates[-1]}")
    if (outside := cases["date"].n_unique() - inside["date"].n_unique()) > 0:
        log.info(f"{outside:,} dates are before the period")
    return inside


def _line_list(records: Records, selected: pl.DataFrame) -> pl.DataFrame:
    options = records.options
    counted = line_lists.count_cases(records, selected)
    inside = records.ledger.keep(counted, _in_period(options), "outside the period", asked=True)
    dates, end = counted["date"].sort(), line_lists.last_date(records)
    end = max(end, dates[-1])
    first = max(
        options.first or dates[0], min(dates[0], records.frame["date"].drop_nulls().sort()[0])
    )
    last = min(options.last or end, end)
    if (end - last).days < 14:
        log.warning(
            f"The last days of a line list are incomplete, as cases take time to be reported. "
            f"This one ends on {end}; consider --to {end - datetime.timedelta(14)}"
        )
    grid = pl.date_range(first, last, eager=True).to_frame("date")
    if "group" in inside.columns:
        groups = set(inside["group"])
        if options.ages is not None and options.by is None:
            groups |= set(AgeBands(options.ages).names)
        repairs.require_room(grid.height, len(groups))
        grid = grid.join(pl.DataFrame({"group": list(groups)}), how="cross")
    filled = grid.join(inside.drop("rows"), on=grid.columns, how="left", maintain_order="left")
    return filled.with_columns(pl.col("cases").fill_null(0))


def _natural(name: str) -> tuple[bool, list[tuple[int, str]]]:
    """Sorts "Comuna 2" before "Comuna 10", and the unknown last."""
    parts = re.findall(r"\d+|\D+", fold(name))
    return name == UNKNOWN, [(len(part) if part.isdecimal() else 99, part) for part in parts]


def _in_order(cases: pl.DataFrame) -> pl.DataFrame:
    if "group" not in cases.columns:
        return cases.sort("date")
    groups = sorted(cases["group"].unique(), key=lambda name: (_natural(name), name))
    return cases.sort("date", pl.col("group").cast(pl.Enum(groups)))
