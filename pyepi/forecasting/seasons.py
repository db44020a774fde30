"""The seasons of a weekly series: their peaks, and the hemisphere that those show."""

import datetime
from typing import NamedTuple

import numpy as np

from pyepi.cases.series import days_after
from pyepi.core.arrays import Floats
from pyepi.core.errors import require_choice
from pyepi.core.notes import warn
from pyepi.core.options import Option
from pyepi.core.shipped import DISEASES
from pyepi.core.text import fold

HEMISPHERES = {"north": 1, "south": -1}
_WINTER_DISEASES = ("flu", "rsv")
_WINTER_MONTHS = {1: (11, 12, 1, 2, 3), -1: (5, 6, 7, 8, 9)}
# A season's peak is the highest week within so many on either side.
_WEEKS_APART = 26
# It stands this many times over the lowest weeks on both sides of it.
_PROMINENCE = 4
_SEASONS_THAT_SHOW = 4


class Peak(NamedTuple):
    week_end: datetime.date
    size: float


def peaks_of(weekly: Floats, last_end: datetime.date) -> list[Peak]:
    """Return the peaks of the waves that are over, at most one in half a year, in order."""
    found = []
    weekly = np.pad(weekly, _WEEKS_APART, constant_values=np.nan)
    around = np.lib.stride_tricks.sliding_window_view(weekly, 2 * _WEEKS_APART + 1)
    for week in np.flatnonzero(np.nan_to_num(around, nan=-1).argmax(axis=1) == _WEEKS_APART):
        before, (size,), after = np.split(around[week], [_WEEKS_APART, _WEEKS_APART + 1])
        if all((_PROMINENCE * (side + 1) < size).any() for side in (before, after)):
            found.append(Peak(days_after(last_end, 7 * int(week + 1 - len(around))), float(size)))
    return found


def hemisphere_shown(peaks: list[Peak]) -> int:
    """Return the hemisphere in whose winter the last two or more seasons all peaked, or else 0."""
    months = [peak.week_end.month for peak in peaks[-_SEASONS_THAT_SHOW:]]
    shown = (one for one, winter in _WINTER_MONTHS.items() if set(months) <= set(winter))
    return next(shown, 0) if len(months) > 1 else 0


def hemisphere_given(name: str | None, disease: object = None) -> int | None:
    """Return the hemisphere that the user named, or None to leave it to the file's seasons."""
    if name is None:
        return None
    require_choice("hemisphere", name, HEMISPHERES)
    if isinstance(disease, str) and fold(disease) in set(DISEASES) - set(_WINTER_DISEASES):
        warn(f"{Option('hemisphere')} is for diseases of winter, such as flu, and is not used")
        return None
    return HEMISPHERES[name]
