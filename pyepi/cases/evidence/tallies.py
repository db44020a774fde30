"""Sums of chosen series, for weighing totals against parts. Series are chosen by masks."""

from functools import cached_property

import numpy as np

from pyepi.arrays import Floats, carried_forward
from pyepi.cases.evidence.comparison import Comparison
from pyepi.cases.layout import HEADER
from pyepi.cases.records import Records, summed_by
from pyepi.errors import listing
from pyepi.tables.coded import Codes, Mask

_MOST_PARTS_COMPARED = 200


class Tallies:
    def __init__(self, records: Records, grouping: list[int], running: bool) -> None:
        self.records, self.grouping, self.running = records, grouping, running
        self.groups = records.numbered_by(grouping)
        # Narrowed until no series holds another's cases.
        self.kept = np.ones(records.series_count, bool)

    @cached_property
    def _rows(self) -> tuple[Codes, Codes, Floats]:
        """The series, day and count of each record that has a date and a count."""
        records = self.records
        if self.running:
            # A running total stands until its next report.
            levels = carried_forward(records.by_series_and_day())
            series, day = np.nonzero(~np.isnan(levels))
            return series, day, levels[series, day]
        known = ~np.isnan(records.counts)
        if np.isnan(records.days[-1]):
            known &= records.day < len(records.days) - 1
        rows = slice(None) if known.all() else known
        return records.series[rows], records.day[rows], records.counts[rows]

    @cached_property
    def sums(self) -> Floats:
        series, _, counts = self._rows
        return np.bincount(series, counts, self.records.series_count).astype(float)

    @cached_property
    def are_whole_numbers(self) -> bool:
        counts = self._rows[2]
        return not (counts % 1 + (counts < 0)).any()

    def sum(self, series: Mask) -> float:
        return float(self.sums[series].sum())

    def cases(self, series: Mask) -> str:
        """Their cases in all, for a note."""
        if not self.running:
            return f"{self.sum(series):,.0f}"
        return f"{np.nan_to_num(self.by_day(np.zeros(len(series), int), series)[0, -1]):,.0f}"

    def sums_by(self, codes: Codes, among: Mask) -> Floats:
        return np.bincount(codes[among], self.sums[among], codes.max() + 1).astype(float)

    def by_day(self, numbers: Codes, among: Mask) -> Floats:
        """Sums by number and day of the series `among`, with NaN where none has a record."""
        series, day, counts = self._rows
        height, width = int(numbers[among].max(initial=0)) + 1, len(self.records.days)
        cells = (np.where(among, numbers, height).astype(np.int64) * width)[series]
        cells += day
        return summed_by(cells, counts, (height + 1, width))[:height]

    def compare(self, total: Mask, parts: Mask, codes: Codes, times: int = 1) -> Comparison:
        """Series with one code are one part."""
        numbers = np.zeros(len(codes), np.int64)
        numbers[parts] = 1 + np.unique(codes[parts], return_inverse=True)[1] % _MOST_PARTS_COMPARED
        values = self.by_day(numbers, total | parts)
        return Comparison(values[0], values[1:], self.running, times)

    def covers(self, total: Mask, parts: Mask) -> bool:
        """Whether the total has a count on every date on which the parts have cases."""
        sums = self.by_day(parts.astype(np.int64), total | parts)
        return not np.nansum(np.abs(sums[-1][np.isnan(sums[0])]))

    def name(self, label: int) -> str:
        return "the columns" if label == HEADER else repr(self.records.name(label))

    def describe(self, series: Mask, label: int) -> str:
        present = self.records.labels[label][series].present()
        cells = listing(("a blank" if cell is None else repr(cell) for cell in present), 4)
        return f"{cells} {'among' if label == HEADER else 'in'} {self.name(label)}"
