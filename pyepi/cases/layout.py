"""Which columns of a table hold what. Columns are known by position."""

from dataclasses import dataclass, field, replace
from typing import Literal

from pyepi.core.errors import listing
from pyepi.tables.table import Table

# The names of the columns, where they are dates or groups, count as one more column.
HEADER = -1


@dataclass(frozen=True)
class Timing:
    unit: Literal["dates", "weeks", "months", "day numbers", "week numbers"]
    # Their cells, joined, say when: a date, say, or a year and a week.
    columns: tuple[int, ...]
    # With HEADER among them, the columns whose names say when.
    across: tuple[int, ...] = ()
    # The column of each row's first day beside one of its last, or the reverse.
    other_end: int | None = None

    def describe(self, table: Table) -> str:
        names = ("the header" if c == HEADER else repr(table.names[c]) for c in self.columns)
        return f"{self.unit} from {' and '.join(names)}"


@dataclass(frozen=True)
class TableLayout:
    timing: Timing
    # None for a line list.
    counts: list[int]
    # The columns that may tell the rows of one date apart.
    labels: list[int] = field(default_factory=list)
    version: int | None = None
    report: int | None = None

    @property
    def is_wide(self) -> bool:
        return len(self.counts) > 1 and not self.timing.across

    def with_labels(self, asked: list[int]) -> "TableLayout":
        """Return a copy that also has every column to be read beside the dates and the counts."""
        dates = (self.version, self.report, self.timing.other_end if self.counts else None)
        labels = [*[HEADER] * self.is_wide, *self.labels, *asked, *dates]
        return replace(self, labels=[c for c in dict.fromkeys(labels) if c is not None])

    def describe(self, table: Table) -> str:
        when = self.timing.describe(table)
        if not self.counts:
            return f"Reading a line list: {when}, one case a row"
        kind = "column per date" if self.timing.across else "column per group"
        counts = listing((table.names[column] for column in self.counts), most=3)
        return f"Reading a {kind if self.counts[1:] else 'series'}: {when}, counts from {counts}"
