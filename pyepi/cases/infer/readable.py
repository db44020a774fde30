"""Handling cells that hold no date or no number where one belongs."""

import numpy as np

from pyepi.cases.infer import names
from pyepi.cases.layout import HEADER
from pyepi.cases.records import NO_COUNT, Records
from pyepi.core.errors import InputError, NeedsOption, listing
from pyepi.core.options import Option
from pyepi.tables.coded import Coded, Mask


def keep_dated(records: Records) -> None:
    if not np.isnan(records.days[-1]):
        return
    footer = records.when.where(names.is_total)
    for column in records.labels.values():
        footer |= column.where(names.is_total)[records.series] & records.when.is_empty()
    records.keep(~footer, "totals")
    records.keep(~records.when.is_empty(), "no date", asked=False)
    unread = np.isnan(records.day_of)[records.when.codes]
    columns = [column for column in records.layout.timing.columns if column != HEADER]
    weights = np.ones(len(unread)) if records.layout.counts else records.counts
    cells = _by_frequency(records.when, unread)
    # Footnotes have no counts, and a short table may have as many of them as rows.
    weights = weights * ~np.isnan(records.counts)
    if 2 * weights[unread].sum() > weights.sum() and columns:
        raise NeedsOption(
            f"most of {records.name(columns[-1])!r} cannot be read as dates, such as "
            f"{records.table.quote(columns, cells[0])}. Write them like 2020-03-31 or 2020-W14, "
            f"or name another column with {Option('date')}",
            "date",
        )
    records.keep(~unread, _reason("date", cells), asked=False)


def require_counts(records: Records) -> None:
    """Refuse counts that are mostly not numbers. Otherwise such cells are missing counts."""
    odd, columns = records.odd_counts, records.layout.counts
    readable = np.count_nonzero(~np.isnan(records.counts))
    if odd and (unread := ~odd.is_empty()).sum() > readable:
        name, cell = records.name(columns[0]), _by_frequency(odd, unread)[0]
        others = Option("where", f"{name}!={cell[:40]}", "leave those rows out")
        without = f", or leave such rows out with {others}"
        raise NeedsOption(
            f"most of {'the counts' if columns[1:] else repr(name)} cannot be read as numbers, "
            f"such as {records.table.quote(columns, cell)}. Mend them, name another column with "
            f"{Option('count')}{'' if columns[1:] else without}",
            "count",
            *([] if columns[1:] else [others]),
        )
    if not readable:
        enter_unread_counts(records)
        raise InputError(f"no cases are left: {records.ledger}")


def enter_unread_counts(records: Records) -> None:
    odd, blanks = records.odd_counts, np.count_nonzero(np.isnan(records.counts))
    if odd and (unread := ~odd.is_empty()).any():
        blanks -= unread.sum()
        records.ledger.leave_out(
            int(unread.sum()), _reason("number", _by_frequency(odd, unread)), 0
        )
    if blanks:
        records.ledger.leave_out(int(blanks), NO_COUNT, 0)


def _by_frequency(column: Coded, rows: Mask) -> list[str]:
    usage = np.bincount(column.codes[rows])
    return [column.cells[code] or "" for code in np.argsort(-usage, kind="stable") if usage[code]]


def _reason(kind: str, cells: list[str]) -> str:
    return f"not a {kind} ({listing((repr(cell[:40]) for cell in cells), most=2)})"
