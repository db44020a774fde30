"""Whether one series is the sum of others: the evidence for totals that are not named so."""

from enum import Enum, auto

import numpy as np

from pyepi.arrays import Floats
from pyepi.tables.coded import Mask

_EXACT, _CLOSE, _NEAR, _FAR = 0.002, 0.02, 0.1, 0.3
_FEWEST_CASES = 10
_MOST_DATES = 600
_MOST_TRIED_IN_FULL = 12


class Verdict(Enum):
    PART = auto()
    DOUBT = auto()
    TOTAL = auto()


class Comparison:
    """A series against the sum of some others, on the dates that both report."""

    def __init__(self, whole: Floats, parts: Floats, running: bool, times: int = 1) -> None:
        """`parts` is by part and date. They might cover the whole several `times` over."""
        summed = np.nansum(parts, axis=0) / times
        both = ~np.isnan(whole) & ~np.isnan(parts).all(axis=0) & ((whole != 0) | (summed != 0))
        dates = np.flatnonzero(both)
        # On a few dates a part may be missing, or a backlog be entered in the total alone.
        misses = np.abs(whole - summed)[dates]
        dates = np.sort(dates[np.argsort(misses, kind="stable")[: len(dates) - len(dates) // 10]])
        whole, summed, parts = whole[dates], summed[dates], np.nan_to_num(parts[:, dates])
        self.dates, self.cases = len(dates), float(whole.sum())
        if self.cases <= 0 or summed.sum() <= 0:
            self.mismatch, self.never_less, self.looseness = np.inf, False, np.inf
            return
        self.mismatch = float(np.abs(whole - summed).sum() / self.cases)
        self.never_less = bool(np.mean(whole >= summed) >= 0.95)
        if running:
            # Running totals are so smooth that any two of a size go together.
            whole, parts = np.diff(whole, prepend=0), np.diff(parts, prepend=0)
        self.looseness = _looseness(whole, parts)

    @property
    def is_exact(self) -> bool:
        return self.mismatch <= _EXACT and self.cases >= _FEWEST_CASES

    def verdict(self, hinted: bool = False) -> Verdict:
        """`hinted` says that a name already suggests a total."""
        tight = self.looseness < 0.25 and self.dates >= 3
        if hinted and self.mismatch <= _FAR:
            return Verdict.TOTAL if self.mismatch <= _NEAR else Verdict.DOUBT
        if self.cases < _FEWEST_CASES or self.mismatch > _FAR:
            return Verdict.PART
        if self.mismatch <= _CLOSE:
            # Parts that keep exactly in step, or a few dates, leave nothing to judge it by.
            unjudged = self.looseness == np.inf or self.dates < 3
            sure = self.dates > 1 and (self.is_exact or tight or (self.never_less and unjudged))
            return Verdict.TOTAL if sure else Verdict.DOUBT
        if self.mismatch <= _NEAR:
            if tight and (self.never_less or self.dates >= 8):
                return Verdict.TOTAL
            return Verdict.DOUBT if tight or (self.never_less and self.dates > 2) else Verdict.PART
        follows = self.never_less and self.looseness < 0.1 and self.dates >= 8
        return Verdict.DOUBT if follows else Verdict.PART

    def verdict_on_levels(self) -> Verdict:
        """Where the others would cover it several times, chance has more ways to fit."""
        if self.is_exact and self.dates > 1 and self.looseness < 0.05:
            return Verdict.TOTAL
        if self.mismatch > _NEAR or self.dates < 5 or self.looseness >= 0.05:
            return Verdict.PART
        return Verdict.TOTAL if self.looseness < 0.02 else Verdict.DOUBT


def _looseness(whole: Floats, parts: Floats) -> float:
    """How far a series strays from the shape of the parts' sum, over how far they do themselves.

    For one more part this is about 1 or more. A total goes wherever they go, and has nearly 0.
    """
    shape = parts.sum(axis=0) / max(parts.sum(), 1e-9)
    rounding = parts.size / 4
    spread = ((parts - np.outer(parts.sum(axis=1), shape)) ** 2).sum() - rounding
    return float(((whole - whole.sum() * shape) ** 2).sum() / spread) if spread > 0 else np.inf


def subtotals(values: Floats, running: bool) -> Mask:
    """The series, by row, that are the sum of some of the others, exactly or nearly."""
    values = np.nan_to_num(values[:, ~np.isnan(values).all(axis=0)])
    values = np.diff(values, prepend=0) if running else values
    values = values[:, np.argsort(-values.sum(axis=0), kind="stable")[:_MOST_DATES]]
    found, sums = np.zeros(len(values), bool), values.sum(axis=1)
    weighed = values / np.sqrt(1 + np.abs(values).sum(axis=0))
    products = weighed @ weighed.T
    leaves: list[int] = []
    for row in np.argsort(sums, kind="stable"):
        whole = values[row]
        excess = np.maximum(values[leaves] - whole, 0).sum(axis=1)
        within = np.array(leaves, int)[excess <= 0.01 * sums[leaves]]
        if len(within) > 1 and sums[within].sum() >= (1 - _NEAR) * sums[row] >= 3 * _FEWEST_CASES:
            parts = values[within[_likeliest_subset(products, within, row)]]
            found[row] = _is_no_coincidence(whole, parts, len(within))
        if not found[row] and sums[row] > 0:
            leaves.append(int(row))
    return found


def _likeliest_subset(products: Floats, rows: np.ndarray, whole: int) -> Mask:
    """The rows whose sum is nearest the whole, by least squares."""
    among, against = products[np.ix_(rows, rows)], products[rows, whole]
    if len(rows) > _MOST_TRIED_IN_FULL:
        ridge = 1e-9 * np.diag(among.diagonal())
        return np.linalg.solve(among + ridge, against) > 0.5
    subsets = np.arange(2 ** len(rows))[:, np.newaxis] >> np.arange(len(rows)) & 1
    errors = ((subsets @ among) * subsets).sum(axis=1) - 2 * subsets @ against
    best: Mask = subsets[errors.argmin()] == 1
    return best


def _is_no_coincidence(whole: Floats, parts: Floats, choices: int) -> bool:
    if len(parts) < 2:
        return False
    compared, misses = Comparison(whole, parts, running=False), np.abs(whole - parts.sum(axis=0))
    # Each date that agrees better than chance gives some bits, and picking the parts spends some.
    bits = np.log2((1 + 2 * np.sqrt(np.abs(whole))) / (1 + 2 * misses)).sum() - choices
    near = compared.mismatch <= (_NEAR if compared.dates >= 14 else 0.01)
    return bool(near and compared.looseness < 0.1 and bits >= 8)
