"""Counting each case once, where a line list repeats its rows or several files overlap."""

import copy
from pathlib import Path

import numpy as np
import polars as pl

from pyepi.cases.layout import HEADER, TableLayout
from pyepi.cases.options import ReadOptions
from pyepi.cases.records import Records
from pyepi.core.errors import InputError, listing
from pyepi.core.notes import inform, warn
from pyepi.core.options import Option
from pyepi.core.text import counted
from pyepi.core.words import diseases_in, has_only, has_word
from pyepi.tables.table import Table

# A later file that changes the counts by more than this share is hardly a revision of them.
_LARGEST_REVISION = 0.25
MOST_ROWS_SEARCHED = 1_000_000


def require_one_series(table: Table, layout: TableLayout, options: ReadOptions) -> None:
    """Refuse files that lack the columns which are read, or that are named for unlike diseases."""
    if not table.parts:
        return
    needed = [c for c in layout.timing.columns if c != HEADER]
    needed += layout.counts * (len(layout.counts) == 1)
    for part in table.parts:
        if lacking := [table.names[column] for column in needed if column not in part.columns]:
            raise InputError(
                f"has no column {lacking[0]!r}, which the other files are read by. Give its "
                "columns the same names",
                source=part.source,
            )
    named = {found for part in table.parts if (found := diseases_in(Path(part.source).stem))}
    if len(named) > 1 and options.duplicates is None:
        options.ask(
            f"are named for different diseases ({listing(sorted(map(min, named)))}). Read each by "
            f"itself, or give {Option('duplicates', 'sum')} to add them up, or "
            f"{Option('duplicates', 'last')} if they are one series",
            *Option.each("duplicates", ("sum", "last")),
        )


def _file_of_each_row(table: Table) -> np.ndarray:
    return np.repeat(np.arange(len(table.parts)), [part.rows for part in table.parts])


def without_repeated_cases(table: Table, layout: TableLayout, options: ReadOptions) -> Table:
    """Return a line list without the rows that a later file replaces, or that are there twice."""
    if options.duplicates == "sum":
        return table
    case_id, frame = _column_of_ids(table), table.frame
    if table.parts:
        # Without ids, the later file has the last word on each date and place that it has.
        places = [c for c, name in enumerate(table.names) if has_word(name, "labels.place")]
        keys = [*layout.timing.columns, *filter(None, [layout.report]), *places]
        keys = list(dict.fromkeys(keys + ([] if case_id is None else [case_id])))
        if case_id is not None and _are_ids_kept(table, case_id, layout):
            keys = [case_id]
        file = pl.col("file")
        frame = frame.with_columns(file=_file_of_each_row(table))
        frame = frame.filter(file == file.max().over(map(table.cell, keys))).drop("file")
        replaced = sum(part.rows for part in table.parts) - frame.select(pl.len()).collect().item()
        _say_what_is_replaced(table, replaced, "case")
    if case_id is not None and not table.has_more_rows_than(MOST_ROWS_SEARCHED):
        frame = _without_copies(table, frame, case_id)
    if frame is table.frame:
        return table
    kept = copy.copy(table)
    kept.frame, kept.lines, kept.parts = frame, None, []
    return kept


def _column_of_ids(table: Table) -> int | None:
    """Return the column that names each case, as far as the first rows tell."""
    words = ("labels.id", "counts.case", "labels.patient", "labels.of_an_id", "counts.number")
    for column, name in enumerate(table.names):
        if has_only(name, *words) and (
            has_word(name, "labels.id") or has_word(name, "counts.number")
        ):
            cells = table.sample.to_series(column)[: table.parts[0].rows if table.parts else None]
            if 2 * cells.drop_nulls().n_unique() > len(cells):
                return column
    return None


def _are_ids_kept(table: Table, case_id: int, layout: TableLayout) -> bool:
    """Whether an id is the same case in every file. Each file may number its own from 1."""
    date = table.cell(layout.timing.columns[0])
    each = table.frame.group_by(table.cell(case_id)).agg(rows=pl.len(), dates=date.n_unique())
    agreeing = each.filter(pl.col("rows") > 1).select((pl.col("dates") == 1).mean()).collect()
    return bool((agreeing.item() or 1) >= 0.5)


def _without_copies(table: Table, frame: pl.LazyFrame, case_id: int) -> pl.LazyFrame:
    ids, name = table.cell(case_id), table.names[case_id]
    repeats = ids.count() - ids.drop_nulls().n_unique()
    if not (repeated := frame.select(repeats).collect(engine="streaming").item()):
        return frame
    kept = frame.filter(ids.is_null() | pl.struct(pl.all()).is_first_distinct()).collect()
    if copies := repeated - kept.select(repeats).item():
        warn(
            f"{counted(copies, 'row')} only repeat others with the same {name!r}, and are left "
            f"out; {Option('duplicates', 'sum')} counts them"
        )
    if repeated > copies and not table.parts:
        warn(
            f"{counted(repeated - copies, 'row')} share their {name!r} with another row but differ "
            "from it. Each is counted as a case"
        )
    return kept.lazy()


def drop_replaced_counts(records: Records, options: ReadOptions) -> None:
    """Keep the last file's count for each date and series, of records that are all still there."""
    if not (table := records.table).parts or options.duplicates == "sum":
        return
    files = np.resize(_file_of_each_row(table), len(records.counts))
    files = -files if options.duplicates == "first" else files
    is_counted = np.isfinite(records.counts) & np.isfinite(records.days[records.day])
    rows = pl.DataFrame({"cell": records.cells(), "file": files, "count": records.counts})
    rows = rows.with_columns(counted=is_counted).with_columns(
        winner=pl.col("file").filter("counted").max().over("cell")
    )
    replaced = rows.select((pl.col("file") != pl.col("winner")).fill_null(False)).to_series()
    won = pl.col("count").filter(pl.col("file") == pl.col("winner")).sum().over("cell")
    lost = rows.with_columns(won=won).filter(replaced, "counted")
    _say_what_is_replaced(table, lost.height, "count")
    change, total = float((lost["won"] - lost["count"]).abs().sum()), float(lost["won"].sum())
    if options.duplicates is None and change > _LARGEST_REVISION * total + 10:
        warn(
            f"Where the files overlap, the later ones have {total:,.0f} in all, in "
            f"place of {lost['count'].sum():,.0f}, and differ a great deal. If they are of "
            f"different places, {Option('duplicates', 'sum')} adds them up"
        )
    records.keep(~replaced.to_numpy(), "replaced by a later file")


def _say_what_is_replaced(table: Table, number: int, noun: str) -> None:
    files = listing(Path(part.source).name for part in table.parts)
    inform(
        f"Read as one series: {files}. Later files replace {counted(number, noun)} of earlier ones",
        gist=counted(len(table.parts), "file"),
    )
