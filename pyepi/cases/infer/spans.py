"""Rows that give their own first and last day, in two columns or in one cell."""

import numpy as np
import polars as pl

from pyepi.cases.layout import HEADER
from pyepi.cases.options import ReadOptions
from pyepi.cases.records import Records, days_of
from pyepi.cases.spacing import as_dates
from pyepi.core.arrays import Floats
from pyepi.core.errors import InputError
from pyepi.core.options import Option
from pyepi.core.words import has_word
from pyepi.tables.cells import tidied
from pyepi.tables.dates import UNIX_ZERO, ends_of_range
from pyepi.tables.table import Table

# The days that a row covers, by its last day counted from 1970.
Spans = dict[int, int]

_LONGEST_MONTH = 31


def first_and_last(table: Table, columns: list[int]) -> tuple[int, int] | None:
    """Return the two columns that bound each row's period, if these have such a pair."""
    firsts, lasts = (
        [column for column in columns if has_word(table.names[column], *keys)]
        for keys in (("time.week_start", "time.first_day"), ("time.week_end", "time.last_day"))
    )
    if len(firsts) != 1 or len(lasts) != 1 or firsts == lasts:
        return None
    try:
        ends = [days_of(table.dates(tidied(table.sample.to_series(c)))) for c in firsts + lasts]
    except InputError:
        return None
    first, last = _periods(*ends)
    # The first and last days of people's illnesses overlap, and periods of reporting do not.
    follow = np.isin(first[1:] - last[:-1], (0, 1))
    is_pair = len(first) > 1 and (first <= last).mean() > 0.9 and follow.mean() >= 0.5
    return (firsts[0], lasts[0]) if is_pair else None


def _periods(first: Floats, last: Floats) -> tuple[Floats, Floats]:
    """The distinct periods, in order of their last days."""
    pairs = pl.DataFrame({"last": last, "first": first}, nan_to_null=True).drop_nulls().unique()
    pairs = pairs.sort("last", "first")
    return pairs["first"].to_numpy(), pairs["last"].to_numpy()


def has_spans(records: Records) -> bool:
    timing = records.layout.timing
    if timing.unit != "dates" or not records.layout.counts:
        return False
    cells = records.when.names()[:20]
    return timing.other_end is not None or 2 * sum(map(bool, map(ends_of_range, cells))) > len(
        cells
    )


def bounds_of(records: Records, options: ReadOptions) -> tuple[Floats, Floats]:
    """Return each record's first and last day, having checked that the rows make one series."""
    own = records.day_of[records.when.codes]
    if (column := records.layout.timing.other_end) is not None:
        other = records.days_in(column)[records.series]
    else:
        cells = [(ends_of_range(cell or "") or [cell])[0] for cell in records.when.cells]
        other = days_of(records.table.dates(pl.Series(cells, dtype=pl.String)))[records.when.codes]
    first, last = np.minimum(own, other), np.maximum(own, other)
    begins, ends = _periods(first, last)
    if len(begins) > 1 and np.mean(begins[1:] == ends[:-1]) > 0.5:
        # Each row ends on the day that the next begins, so that day is the next one's.
        last, ends = np.maximum(last - 1, first), np.maximum(ends - 1, begins)
    wanted = np.ones(len(ends), bool)
    if options.first:
        wanted &= ends >= (options.first - UNIX_ZERO).days
    if options.last:
        wanted &= begins <= (options.last - UNIX_ZERO).days
    _require_one_series(records, begins[wanted], ends[wanted], options)
    return first, last


def _require_one_series(
    records: Records, first: Floats, last: Floats, options: ReadOptions
) -> None:
    days = last - first + 1
    if len(days) < 2:
        return
    # A slip of a day or two at a week's edge holds no case twice.
    overlapping = np.append(False, first[1:] < last[:-1] - 1)
    odd = overlapping | (days > max(_LONGEST_MONTH, 3 * np.median(days)))
    if not odd.any():
        return
    at = int(np.argmax(days * odd))
    begin, end = as_dates(np.array([first[at], last[at]]))
    kinds = [
        Option("where", f"{records.name(label)}={cell}")
        for label, column in records.labels.items()
        if label != HEADER and records.table.kinds[label] == "text" and 1 < len(column.names()) < 6
        for cell in sorted(column.names(), key=lambda cell: -column.where(cell.__eq__).sum())
    ]
    options.ask(
        f"gives each row's first and last day, and the row from {begin} to {end} "
        f"{'overlaps others' if overlapping[at] else 'is far longer than the rest'}: it covers "
        f"{days[at]:.0f} days, where most cover {np.median(days):.0f}. Keep the rows of one kind "
        f"with {kinds[0] if kinds else Option('where')}, or with {Option('first')} and "
        f"{Option('last')}. {Option('calendar', 'days')} takes each row for a single day",
        *kinds,
        "first",
        "last",
        Option("calendar", "days"),
    )
