"""How steadily some series rise: the evidence for running totals."""

from dataclasses import dataclass

import numpy as np

from pyepi.arrays import Floats, carried_back, carried_forward

# A correction takes less than this share off a running total.
_SMALL_FALL = 0.1
# New cases that grow by less than this share a step are sure to fall now and then, by chance.
_SLOW_RISE = 0.05


@dataclass(frozen=True)
class Rises:
    """Steps from one report to the next, counted over all the series."""

    changes: int
    falls: int
    large_falls: int
    slow_rises: int
    # The sum of the falls, over that of the rises.
    undone: float

    @classmethod
    def of(cls, values: Floats) -> "Rises":
        """`values` is by series and date, with NaN where there is no report."""
        values = without_stray_zeros(values)
        levels = carried_forward(values)
        before, steps = levels[:, :-1], np.diff(levels)
        up, down = steps > 0, steps < 0
        return cls(
            changes=int((up | down).sum()),
            falls=int(down.sum()),
            large_falls=int((down & (-steps > _SMALL_FALL * before)).sum()),
            slow_rises=int((up & (steps <= _SLOW_RISE * before)).sum()),
            undone=float(-steps[down].sum() / max(steps[up].sum(), 1e-9)),
        )

    @property
    def hardly_fall(self) -> bool:
        allowed = max(self.changes // 10, self.changes >= 6)
        return self.falls <= allowed and self.large_falls <= self.changes // 20 < self.changes


def without_stray_zeros(values: Floats) -> Floats:
    """A running total that is 0 for a day or two, and then goes on, was not reported then."""
    zero = values == 0
    if not zero.any():
        return values
    others = np.where(zero, np.nan, values)
    before, after = carried_forward(others), carried_back(others)
    stray = zero & (before > 0) & (after >= before)
    few = 8 * stray.sum(axis=1, keepdims=True) <= (values > 0).sum(axis=1, keepdims=True)
    return np.where(stray & few, np.nan, values)


def has_its_own_running_total(values: Floats) -> bool:
    """Whether the largest series rises by just the counts of another, or of all the others."""
    values = np.nan_to_num(values)
    largest = values.sum(axis=1).argmax()
    steps, others = np.diff(values[largest]), np.delete(values, largest, axis=0)[:, 1:]
    if np.count_nonzero(steps) < 2 or len(set(steps)) < 2:
        return False
    return bool((np.vstack([others, others.sum(axis=0)]) == steps).mean(axis=1).max() >= 0.9)


def scatter_like_new_cases(values: Floats) -> bool:
    """Whether the series are as rough as Poisson counts, which a large outbreak may outgrow."""
    bends, levels = np.diff(values, 2), values[:, 1:-1]
    known = ~np.isnan(bends) & (levels > 0)
    scores = np.abs(bends[known]) / np.sqrt(6 * levels[known])
    # The upper quartile of a standard normal's size is 1.15.
    return bool(len(scores) and 0.8 < np.quantile(scores, 0.75) < 1.6)


def follow_a_formula(values: Floats) -> bool:
    """Whether each series is a straight line or an exponential, to within rounding.

    Reports are never so even, whether new or running: these come from a model.
    """
    for row in values:
        days = np.flatnonzero(row > 0)
        counts = row[days]
        if len(days) < 3:
            continue
        line = np.polyval(np.polyfit(days, counts, 1), days)
        curve = np.exp(np.polyval(np.polyfit(days, np.log(counts), 1, w=counts), days))
        slack = 0.1 if len(days) < 8 else 0.8
        if min(np.abs(counts - fitted).max() for fitted in (line, curve)) > slack:
            return False
    return True
