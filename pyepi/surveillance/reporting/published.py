"""Counts as an agency published them, in the form that `rust/src/reporting` takes."""

from dataclasses import dataclass, replace

import numpy as np

from pyepi import _engine
from pyepi.cases.reader import Reading
from pyepi.cases.series import CaseCounts
from pyepi.core.arrays import Floats, log_sum

# The chance beforehand that the next count holds the cases of an odd date without one.
_HOLDING, _HOLDING_IN_RUNNING_TOTALS = 0.5, 0.98
# A sharp turn looks like incomplete counts, so trends that bend faster are weighed against those.
_BENDINGS = (0.002, 0.006, 0.018)
# Where a file says when each case was reported, a late one goes to its own date, and is no backlog.
_OUTLIERS_IN_DATED_REPORTS = 0.01
_LARGE = 10
# Rows that are blank for longer than this at the end of a file are only waiting to be filled in.
_LONGEST_BLANK_END = 28


@dataclass(frozen=True)
class Published:
    """Arrays are by group and date."""

    # As `pyepi cases` gives them: a correction has been taken off the dates before it.
    totals: CaseCounts
    # With each correction as a negative count on its own date, and NaN for no count.
    counts: Floats
    # The share of each date's cases that is in, and the deviation of its logarithm.
    shares: Floats
    errors: Floats
    # By date alone: how many dates its count covers, where that is known, and otherwise 0.
    spans: list[int]
    holding: float = _HOLDING
    # Multiplies the chances beforehand of a backlog and of a short count.
    outliers: float = 1.0
    # The deviation of a day's change in the growth rate.
    bending: float = 0.005

    @classmethod
    def of(cls, reading: Reading) -> "Published":
        totals, spans = _with_first_span(CaseCounts.of(reading.cases), reading.spans or {})
        counts, source = totals.values, reading.as_published
        counts = counts if source is None else totals.column_of(source, "cases")
        # A list has zeros on the earlier days of a row that covers several.
        counts = np.where(is_within(spans) & (counts == 0), np.nan, counts)
        holding = _HOLDING_IN_RUNNING_TOTALS if reading.from_running_totals else _HOLDING
        return cls(
            totals,
            counts,
            np.ones_like(counts),
            np.zeros_like(counts),
            spans,
            holding=0.0 if reading.is_stock else holding,
            outliers=0.0
            if reading.keeps_backlogs
            else _OUTLIERS_IN_DATED_REPORTS
            if reading.arrivals
            else 1.0,
        )

    @property
    def step(self) -> int:
        return self.totals.step

    def part(self, rows: slice | np.ndarray, dates: slice = slice(None)) -> "Published":
        """Return some groups and dates, for the model alone. `totals` stays whole."""
        arrays = {name: getattr(self, name)[rows, dates] for name in ("counts", "shares", "errors")}
        return replace(self, spans=self.spans[dates], **arrays)

    def _in_cases(self) -> "Published":
        counts, shares, errors = map(np.ascontiguousarray, (self.counts, self.shares, self.errors))
        return replace(self, counts=counts / self.totals.one_case, shares=shares, errors=errors)

    def explained(self) -> Floats:
        """Return each count's kind, what was expected of it, and the chance of a misjudgement."""
        found = np.moveaxis(_engine.explain_counts(self._in_cases()), 2, 0)
        found[1] *= self.totals.one_case
        return found

    def evidence_for(self, shares: Floats) -> Floats:
        """Return the log evidence that each row of `shares` is what is in, by group and row."""
        cases, shares = self._in_cases(), np.ascontiguousarray(shares)
        each = [
            _engine.evidence_for_shares(replace(cases, bending=one), shares) for one in _BENDINGS
        ]
        return log_sum(np.array(each), axis=0).reshape(len(self.counts), len(shares))


def is_within(spans: list[int]) -> np.ndarray:
    """Whether each date is one of the earlier ones of a count whose span is known."""
    firsts = np.arange(len(spans)) + 1 - np.array(spans)
    within: np.ndarray = np.minimum.accumulate(np.append(firsts[1:], len(spans))[::-1])[::-1]
    return within <= np.arange(len(spans))


def _with_first_span(counts: CaseCounts, given: dict[int, int]) -> tuple[CaseCounts, list[int]]:
    """Begin with the first day that the first count covers, and end soon after the last count.

    Unless the file says otherwise, the first count covers as many days as those just after it.
    """
    step, dates = counts.step, np.flatnonzero(np.isfinite(counts.values).any(axis=0))
    if not len(dates):
        return counts, [0] * counts.length
    is_blank_end = (counts.length - 1 - dates[-1]) * step > _LONGEST_BLANK_END
    end = dates[-1] + 1 if is_blank_end else counts.length
    spans = [-(-given.get(counts.first_day + step * date, 0) // step) for date in range(end)]
    # Large counts at even intervals, with zeros between them, are reports as well.
    sums = np.nansum(counts.values, axis=0)
    large = np.flatnonzero(sums)[:4]
    if (
        len(large) > 2
        and sums[large].min() >= _LARGE
        and np.ptp(np.diff(large)) < np.diff(large).min() - 1
    ):
        dates = large
    if not spans[dates[0]] and len(gaps := np.diff(dates[:4])) and gaps.min() > 1:
        spans[dates[0]] = int(np.median(gaps))
    before = max(0, spans[dates[0]] - 1 - int(dates[0]))
    values = np.pad(counts.values[:, :end], ((0, 0), (before, 0)), constant_values=np.nan)
    padded = replace(counts, first_day=counts.first_day - before * step, values=values)
    return padded, [0] * before + spans
