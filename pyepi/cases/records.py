"""A table of any shape as records, each with a date, a count and the series that it belongs to."""

import copy
from collections import Counter, defaultdict
from collections.abc import Iterable
from functools import cached_property

import numpy as np
import polars as pl

from pyepi.cases.layout import HEADER, TableLayout
from pyepi.core import limits
from pyepi.core.arrays import Floats
from pyepi.core.errors import InputError, listing
from pyepi.core.notes import inform, warn
from pyepi.core.text import counted
from pyepi.core.words import has_word
from pyepi.tables.cells import as_digits, read_numbers, tidy
from pyepi.tables.coded import Coded, Codes, Mask, combinations, joined
from pyepi.tables.dates import TIME
from pyepi.tables.table import Table

_CELLS_JUDGED = 200_000
NO_COUNT = "no count"


class Ledger:
    def __init__(self, read: int, unit: str) -> None:
        self._read, self._unit = read, unit
        self._left_out: Counter[str] = Counter()
        # For each reason that the user did not ask for.
        self._cases_lost: dict[str, float] = defaultdict(float)

    def leave_out(self, rows: int, reason: str, cases_lost: float | None = None) -> None:
        self._left_out[reason] += rows
        if cases_lost is not None:
            self._cases_lost[reason] += cases_lost

    def __str__(self) -> str:
        lines = [f"{self._read:,} {self._unit} read, {self._read - self._left_out.total():,} kept"]
        for reason, rows in self._left_out.items():
            cases = self._cases_lost.get(reason)
            held = f", with counts that add up to {cases:,.0f}" if cases else ""
            lines.append(f"  {rows:,} left out: {reason}{held}")
        return "\n".join(lines)

    def report(self) -> None:
        # Blank counts are told of as missing dates, and a stray row or two cannot sway an answer.
        lost = sum(self._left_out[reason] for reason in self._cases_lost if reason != NO_COUNT)
        kept = f"{self._read - self._left_out.total():,} {self._unit}"
        is_slight = lost <= max(1, 0.01 * (self._read - self._left_out.total()))
        (warn if self._cases_lost else inform)(str(self), gist=kept * is_slight)


class Records:
    """Arrays with an entry for each record, and `labels` with one for each series.

    A series is a combination of labels. Work on text is done by series or by distinct cell, so
    that the number of rows hardly matters to it.
    """

    def __init__(self, table: Table, layout: TableLayout, are_counts: bool) -> None:
        self.table, self.layout = table, layout
        times = layout.timing.columns
        wanted = [c for c in dict.fromkeys([*times, *layout.labels]) if c != HEADER]
        # `odd_counts` has the cells that are no numbers, where there are any.
        self.odd_counts: Coded | None = None
        if layout.counts:
            columns, self.counts, self.odd_counts = _unpivoted(table, layout, wanted, are_counts)
        else:
            columns, self.counts = _tallied(table, layout, wanted)
        self.when = (
            columns[times[0]] if len(times) == 1 else joined([columns[c] for c in times], _join)
        )
        # The day of each cell of `when`, counted from 1970; NaN if it has none.
        self.day_of: Floats = np.full(len(self.when.cells), np.nan)

        # Likewise for labels of dates, whose cells never change. Copies share it.
        self._days_of_cells: dict[int, Floats] = {}

        labels = (columns[label].codes for label in layout.labels)
        self.series, examples = combinations(labels, len(self.counts))
        self.series_count = len(examples)
        # Enough of them to tell which spelling of a name is the commonest.
        some = slice(None, None, 1 + len(self.counts) // _CELLS_JUDGED)
        weights = None if layout.counts else self.counts[some]
        rows = np.bincount(self.series[some], weights, self.series_count).astype(float)
        self.labels = {
            label: columns[label][examples].under_commonest_spellings(rows)
            if not self._is_dated(label)
            else columns[label][examples]
            for label in layout.labels
        }
        self.regroup(layout.labels)
        read = len(self.counts) if layout.counts else int(self.counts.sum())
        self.ledger = Ledger(read, "cells" if layout.counts[1:] else "rows")

    def copy(self) -> "Records":
        """The arrays are shared, as no step changes one in place."""
        twin = copy.copy(self)
        twin.ledger = copy.deepcopy(self.ledger)
        return twin

    def _is_dated(self, label: int) -> bool:
        return label in (self.layout.version, self.layout.report, self.layout.timing.other_end)

    def name(self, label: int) -> str:
        return "the columns" if label == HEADER else self.table.names[label]

    @cached_property
    def _days(self) -> tuple[Floats, Codes]:
        used = np.zeros(len(self.day_of), bool)
        used[self.when.codes] = True
        days, positions = np.unique(self.day_of[used], return_inverse=True)
        lookup = np.zeros(len(self.day_of), np.int32)
        lookup[used] = positions
        return days, lookup[self.when.codes]

    @property
    def days(self) -> Floats:
        """The days that have a record, in order. NaN, if there, is last."""
        return self._days[0]

    @property
    def day(self) -> Codes:
        """Each record's position in `days`."""
        return self._days[1]

    def set_dates(self, day_of: Floats, when: Coded | None = None) -> None:
        self.day_of, self.when = day_of, when or self.when
        vars(self).pop("_days", None)

    def numbered_by(self, labels: Iterable[int]) -> Codes:
        """Number the series, so that those that agree on these labels share a number."""
        return combinations((self.labels[label].codes for label in labels), self.series_count)[0]

    def cells(self, numbers: Codes | None = None) -> Codes:
        """Number each record by its day and its series, or its series' entry in `numbers`."""
        series = self.series if numbers is None else numbers[self.series]
        fits = self.series_count * len(self.days) < 2**31
        cells: Codes = np.multiply(series, len(self.days), dtype=np.int32 if fits else np.int64)
        cells += self.day
        return cells

    def distinct_cells(self, numbers: Codes | None = None) -> int:
        cells = self.cells(numbers)
        size = len(self.days) * (self.series_count if numbers is None else int(numbers.max()) + 1)
        if size > 20 * len(cells):
            return pl.Series(cells).n_unique()
        seen = np.zeros(size, bool)
        seen[cells] = True
        return int(np.count_nonzero(seen))

    def by_series_and_day(self) -> Floats:
        """Return counts by series and day, with NaN for none. Repeated records are added up."""
        require_room(len(self.days), self.series_count)
        return summed_by(self.cells(), self.counts, (self.series_count, len(self.days)))

    def some_series(self, numbers: Codes | None = None) -> Floats:
        """Return counts by series and day, with NaN for none. A large table gives only a sample."""
        numbers = np.arange(self.series_count) if numbers is None else numbers
        count = int(numbers.max()) + 1
        # In no pattern, lest it be one age band of every place.
        order = np.random.default_rng(0).permutation(count)[numbers]
        most = min(count, 1 + _CELLS_JUDGED // len(self.days))
        rows = np.flatnonzero((order < most)[self.series])
        values = np.full((most, len(self.days)), np.nan)
        values[order[self.series[rows]], self.day[rows]] = self.counts[rows]
        return values[:, ~np.isnan(self.days)]

    def regroup(self, labels: Iterable[int]) -> None:
        """Forget the other labels, and merge the series that only they told apart."""
        kept = {label: self.labels[label] for label in labels}
        numbers, examples = combinations((c.codes for c in kept.values()), self.series_count)
        if len(examples) < self.series_count:
            self.series, self.series_count = numbers[self.series], len(examples)
            kept = {label: column[examples] for label, column in kept.items()}
        self.labels = kept

    def keep(self, kept: Mask, reason: str, asked: bool = True) -> None:
        """Leave out the other records, and enter them in the ledger."""
        if kept.all():
            return
        counts = self.counts[~kept]
        if self.layout.counts:
            self.ledger.leave_out(len(counts), reason, None if asked else float(np.nansum(counts)))
        else:
            self.ledger.leave_out(int(counts.sum()), reason, None if asked else 0)
        if not kept.any():
            raise InputError(f"no cases are left: {self.ledger}")
        self.counts = self.counts[kept]
        self.odd_counts = self.odd_counts and self.odd_counts[kept]
        self.set_dates(self.day_of, self.when[kept])
        old = self.series[kept]
        self.series, examples = combinations([old], len(old))
        self.series_count = len(examples)
        self.labels = {label: column[old[examples]] for label, column in self.labels.items()}

    def keep_series(self, kept: Mask, reason: str, asked: bool = True) -> None:
        if not kept.all():
            self.keep(kept[self.series], reason, asked)

    def days_in(self, label: int) -> Floats:
        """Return the day that a label of dates gives for each series, or NaN."""
        column = self.labels[label]
        if label not in self._days_of_cells:
            dates = self.table.dates(pl.Series(column.cells, dtype=pl.String))
            self._days_of_cells[label] = days_of(dates)
        return self._days_of_cells[label][column.codes]


def require_room(days: int, series: int) -> None:
    if days * series > limits.CASE_ROWS:
        raise InputError(
            f"{series:,} groups over {days:,} days are over the limit of {limits.CASE_ROWS:,} rows"
        )


def summed_by(cells: Codes, counts: Floats, shape: tuple[int, int]) -> Floats:
    """Sum counts into a table by the number of their cell, with NaN where there is none."""
    if (missing := np.isnan(counts)).any():
        cells, counts = cells[~missing], counts[~missing]
    sums = np.bincount(cells, counts, shape[0] * shape[1]).astype(float, copy=False)
    empty = np.ones(len(sums), bool)
    empty[cells] = False
    sums[empty] = np.nan
    return sums.reshape(shape)


def days_of(dates: pl.Series) -> Floats:
    return dates.to_physical().cast(pl.Float64).to_numpy(writable=True)


def _join(*cells: str | None) -> str | None:
    parts = [as_digits(cell) for cell in cells if cell]
    return " ".join(parts) or None


def _cell(table: Table, layout: TableLayout, column: int) -> pl.Expr:
    """Without times of day, which would make nearly every cell distinct."""
    cell = table.cell(column)
    dated = column in (*layout.timing.columns, layout.report)
    timed = dated and any(":" in text for text in table.examples(column))
    return cell.str.replace(TIME, "") if timed else cell


def _as_codes(cells: pl.Expr) -> pl.Expr:
    return cells.cast(pl.Categorical(pl.Categories.random()))


def _coded(column: pl.Series, name: str = "") -> Coded:
    assert isinstance(column.dtype, pl.Categorical)
    texts = column.dtype.categories.to_series()
    cells = [tidy(cell) for cell in texts]
    # Among the two-letter codes of countries, NA is Namibia.
    if has_word(name, "labels.country") and all(len(cell) == 2 for cell in cells if cell):
        cells = [
            "NA" if text.strip() == "NA" else cell for text, cell in zip(texts, cells, strict=True)
        ]
    codes = column.to_physical().fill_null(len(cells)).to_numpy().view(np.int32)
    return Coded.of(codes, [*cells, None] if column.has_nulls() else cells)


def _tallied(
    table: Table, layout: TableLayout, wanted: list[int]
) -> tuple[dict[int, Coded], Floats]:
    # Only distinct combinations leave polars, so the file's size hardly matters after this.
    cells = (_cell(table, layout, column) for column in wanted)
    frame = table.frame.group_by(cells).len().collect(engine="streaming")
    frame = frame.sort(frame.columns)
    columns = {
        c: _coded(frame.select(_as_codes(table.cell(c))).to_series(), table.names[c])
        for c in wanted
    }
    return columns, frame["len"].to_numpy().astype(float)


def _unpivoted(
    table: Table, layout: TableLayout, wanted: list[int], are_counts: bool
) -> tuple[dict[int, Coded], Floats, Coded | None]:
    frame = table.frame.select(
        *(_as_codes(_cell(table, layout, column)) for column in wanted),
        *(_whole(table, column).alias(f"count {column}") for column in layout.counts),
    ).collect(engine="streaming")
    columns = {column: _coded(frame[f"c{column}"], table.names[column]) for column in wanted}
    width = len(layout.counts)
    if width > 1:
        columns = {c: Coded(np.tile(one.codes, width), one.cells) for c, one in columns.items()}
    if width > 1 or layout.timing.across:
        names: list[str | None] = [table.names[column] for column in layout.counts]
        columns[HEADER] = Coded(np.repeat(np.arange(width, dtype=np.int32), frame.height), names)
    wholes = pl.concat(frame[f"count {column}"] for column in layout.counts)
    counts, odd = _numbers(table, layout.counts, wholes, are_counts)
    return columns, _without_missing_codes(counts), odd


def _without_missing_codes(counts: Floats) -> Floats:
    """Blank the numbers such as -99 and -999999 that agencies write for a count they withhold."""
    negative, times = np.unique(counts[counts < 0], return_counts=True)
    codes = [
        value
        for value, seen in zip(negative.tolist(), times.tolist(), strict=True)
        if set(f"{-value:.15g}") == {"9"}
        # A short one could be a correction, but corrections are seldom all alike.
        if value <= -9999 or (seen >= 3 and 2 * seen > times.sum())
    ]
    if not codes:
        return counts
    is_code = np.isin(counts, codes)
    warn(
        f"{listing(f'{code:.0f}' for code in codes)} is taken for a code that stands for a missing "
        f"count, in {counted(int(is_code.sum()), 'cell')}"
    )
    return np.where(is_code, np.nan, counts)


def _whole(table: Table, column: int) -> pl.Expr:
    return table.cell(column).cast(pl.Int64, strict=False).cast(pl.Float64)


def _numbers(
    table: Table, columns: list[int], wholes: pl.Series, are_counts: bool
) -> tuple[Floats, Coded | None]:
    """Polars has read the plain whole numbers. The rest are read here, once for each spelling."""
    counts = wholes.to_numpy()
    if not wholes.has_nulls():
        return counts, None
    others = (pl.when(_whole(table, c).is_null()).then(table.cell(c)) for c in columns)
    texts = pl.concat(table.frame.select(others).collect(engine="streaming").get_columns())
    rest = _coded(texts.to_frame("text").select(_as_codes(pl.col("text"))).to_series())
    # The largest plain number helps to tell a thousands separator from a decimal mark.
    largest = [] if wholes.null_count() == len(wholes) else [f"{np.nanmax(counts):.0f}"]
    cells = [*filter(None, rest.cells), *largest]
    values = read_numbers(cells, table.form.decimal, table.usual_decimal, are_counts)
    numbers = np.array([values.get(cell or "") for cell in rest.cells], float)
    odd = [cell if np.isnan(n) else None for cell, n in zip(rest.cells, numbers, strict=True)]
    counts = np.where(np.isnan(counts), numbers[rest.codes], counts)
    return counts, Coded.of(rest.codes, odd) if any(odd) else None
