"""Reporting triangles: a row for each date, and a column for each delay until the report."""

import re

import numpy as np
import polars as pl

from pyepi.cases.infer import calendars
from pyepi.cases.layout import HEADER, TableLayout, Timing
from pyepi.cases.options import ReadOptions
from pyepi.cases.records import Records
from pyepi.cases.spacing import as_dates
from pyepi.core.notes import Note, NoteKind, inform, report, warn
from pyepi.core.text import counted
from pyepi.core.words import has_word, is_in, words_of
from pyepi.tables.table import Table, typed_table

_FEWEST_COLUMNS = 3


def columns_of_delays(table: Table, timing: Timing, options: ReadOptions) -> dict[int, int]:
    """Return the delay of each column, in days or weeks, if the table is a triangle."""
    if timing.across or options.counts or options.one_per_row or options.policy.is_literal:
        return {}
    families: dict[str, dict[int, int]] = {}
    for column, name in enumerate(table.names):
        # The last may hold all longer delays too, as "value_>4w" or "d5+" does.
        parts = re.fullmatch(r"(\D*?)([>≥]?)(\d{1,3})\+?(\D*)", name)
        if parts and table.kinds[column] != "text" and column not in timing.columns:
            delay = int(parts[3]) + (parts[2] == ">")
            families.setdefault(f"{parts[1]} {parts[4]}", {})[column] = delay
    for words, family in families.items():
        delays = dict(sorted(family.items(), key=lambda item: item[1]))
        numbers = list(delays.values())
        in_turn = numbers == list(range(numbers[0], numbers[0] + len(numbers))) and numbers[0] < 2
        in_turn &= len(numbers) >= _FEWEST_COLUMNS
        if in_turn and (has_word(words, "time.delay") or _ends_in_steps(table, list(delays))):
            return delays
    return {}


def _ends_in_steps(table: Table, columns: list[int]) -> bool:
    """Whether most columns lack more cells than the one before, as the future is unknown."""
    cells = (table.cell(column).cast(pl.String).str.contains(r"\d").sum() for column in columns)
    return bool((np.diff(table.frame.select(cells).collect().row(0)) < 0).mean() > 0.65)


def as_list(
    table: Table, layout: TableLayout, delays: dict[int, int], options: ReadOptions
) -> Table:
    """Return the triangle as a row for each date, date of report and series, with the new cases.

    Its columns are the date, the date of report, the count, and then the labels.
    """
    records = Records(table, layout.with_labels([]), are_counts=True)
    records.set_dates(calendars.read_days(records, options))
    step = calendars.settle_step(records, options)
    rows = slice(len(records.counts) // len(delays))
    counts = records.counts.reshape(len(delays), -1)
    rises = np.diff(counts, axis=0)
    if are_running := bool((rises > 0).any() and (rises < 0).sum() <= 0.02 * (rises >= 0).sum()):
        counts = np.diff(counts, axis=0, prepend=0)
    words = words_of(table.names[layout.counts[0]])
    in_weeks = step == "week" or any(is_in(word, "ages.weeks") for word in words)
    dates = np.tile(records.day_of[records.when.codes][rows], (len(delays), 1))
    known = dates + np.array(list(delays.values()))[:, np.newaxis] * (7 if in_weeks else 1)
    # Some tables have zeros where the reports are still to come.
    today = np.nanmax(np.where(counts > 0, known, dates), initial=-np.inf)
    kept = (np.isfinite(counts) & (known <= today)).ravel()
    if (holes := np.isnan(counts) & (known < today)).any():
        latest = calendars.date_on(dates[holes].max())
        warn(
            f"The triangle lacks {counted(int(holes.sum()), 'count')} that should be in by now, "
            f"the last for {latest}. Each is taken as 0",
            until=latest,
        )
    columns = {
        "week_ending" if step == "week" else "date": as_dates(dates.ravel()[kept]),
        "report_date": as_dates(known.ravel()[kept]),
        "cases": counts.ravel()[kept],
    }
    labels = [
        column.to_series().gather(records.series[kept]).alias(table.names[label])
        for label, column in records.labels.items()
        if label != HEADER and table.kinds[label] != "date"
    ]
    first, last = (table.names[layout.counts[at]] for at in (0, -1))
    report(
        Note(
            f"Reading a column per delay: {layout.timing.describe(table)}, counts from {first} to "
            f"{last}",
            kind=NoteKind.LAYOUT,
        )
    )
    what = "the count so far" if are_running else "the new reports"
    inform(f"Each column is taken for {what} after that many {'weeks' if in_weeks else 'days'}")
    long = typed_table(pl.DataFrame(columns).with_columns(labels).lazy(), table.form)
    long.source = table.source
    return long
