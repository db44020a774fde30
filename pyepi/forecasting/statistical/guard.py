"""Holding a forecast against the recent counts and the population, which must bear it."""

import numpy as np

from pyepi.core.arrays import Floats, carried_forward
from pyepi.core.text import readable
from pyepi.forecasting.statistical.common_trend import carried_on

# In a week, a forecast may change by this factor, or as much as the counts have twice in a row.
_WIDEST_CHANGE = np.log(2.5)
# Or it may lie within this factor of any of the last three weeks.
_RETURN = np.log(1.5)
# So that small counts are free to change by a large factor.
_FEW = 10
# The share of the last week's growth that a plain forecast expects again.
_CARRIED = 0.5
# The weeks ahead whose cases the population must be able to supply.
_WEEKS_BORNE = 6
HALFWAY = "The forecast lies halfway between the rise going on and the last week as it stands"


def plain_variance(weeks_ahead: Floats) -> Floats:
    """Return how far the logarithm of a weekly count strays in epidemics at large."""
    variance: Floats = (0.13 * weeks_ahead**0.85) ** 2
    return variance


def guarded(
    weeks: Floats, medians: Floats, people: Floats, is_stock: bool
) -> tuple[Floats, list[str]]:
    """Return the medians, with plain ones for any group whose own cannot be borne, and the reasons.

    `weeks` are the past weekly counts and `medians` those ahead, both by group.
    """
    recent = carried_forward(np.pad(weeks, ((0, 0), (1, 0)), mode="edge"))[:, -3:]
    last, shown = recent[:, -1], np.nan_to_num(np.diff(np.log(recent + _FEW)))
    first = np.log(medians[:, 0] + _FEW)
    # A rise that has lasted only a week may be a jump, while any fall may go on.
    highest = np.log(last + _FEW) + np.maximum(_WIDEST_CHANGE, shown.min(axis=1))
    lowest = np.log(last + _FEW) + np.minimum(-_WIDEST_CHANGE, 1.2 * shown[:, -1])
    # The last count may be a slip, so a forecast may also go back to those before it.
    earlier = np.log(recent + _FEW)
    is_wild = first > np.fmax(highest, np.fmax.reduce(earlier, axis=1) + _RETURN)
    is_wild |= first < np.fmin(lowest, np.fmin.reduce(earlier, axis=1) - _RETURN)
    medians, reasons = medians.copy(), [""] * len(medians)
    for row in np.flatnonzero(is_wild).tolist():
        reasons[row] = (
            f"The model's forecast was {readable(medians[row, 0])} after a week of "
            f"{readable(last[row])}, which the counts do not bear out. A plain one takes its "
            "place: half of the last week's growth, fading"
        )
        growth = np.clip(_CARRIED * shown[row, -1], -_WIDEST_CHANGE, _WIDEST_CHANGE)
        ahead = np.array([carried_on(week + 1) for week in range(medians.shape[1])])
        medians[row] = last[row] * np.exp(growth * ahead)
    # The same people can be in a stock week after week.
    needed = (
        medians[:, :_WEEKS_BORNE].max(axis=1) if is_stock else medians[:, :_WEEKS_BORNE].sum(axis=1)
    )
    for row in np.flatnonzero(needed > people).tolist():
        reasons[row] = (
            f"The forecast came to {readable(needed[row])}, among {people[row]:,.0f} people. A "
            "plain one of no change takes its place"
        )
        medians[row] = min(last[row], people[row])
    return medians, reasons


def halfway(medians: Floats, variances: Floats, last: float) -> tuple[Floats, Floats]:
    """Return a forecast whose bands hold both this one and no change from the `last` count."""
    gap = np.log((medians + 1) / (last + 1)).clip(0, 2 * _WIDEST_CHANGE) / 2
    return medians * np.exp(-gap), variances + gap**2
