"""Whether dates are days, weeks or months apart, and the even grid that they lie on."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from pyepi.core.arrays import Floats

Dates = NDArray[np.datetime64]
Step = Literal["day", "week", "month"]
DAY, _MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")


def as_dates(days: Floats) -> Dates:
    """Return the dates of days that are counted from 1970."""
    return days.astype(np.int64).astype("datetime64[D]")


def spacing(days: Floats) -> int:
    """Return 7 if the dates are a week apart, and otherwise 1."""
    steps = np.diff(np.unique(days))
    return 7 if len(steps) and steps.min() == 7 and not (steps % 7).any() else 1


def are_months(days: Floats) -> bool:
    """Whether they are all the first, the last or one other day of their months, some in a row."""
    dates = as_dates(np.unique(days))
    months = dates.astype("datetime64[M]")
    if len(dates) < 2 or np.diff(months).astype(int).min() != 1:
        return False
    into, left = (dates - months).astype(int), (months + _MONTH - dates).astype(int)
    same_day = len(dates) > 2 and (into == into[0]).all()
    return bool(same_day or (into == 0).all() or (left == 1).all())


def month_ends(firsts: Dates) -> tuple[Dates, NDArray[np.int64]]:
    """Return the last day and the length of each month, from its first day."""
    after = (firsts.astype("datetime64[M]") + _MONTH).astype("datetime64[D]")
    return after - DAY, (after - firsts).astype(np.int64)


def on_weekly_grid(days: Floats) -> Floats | None:
    """Distinct days in order, each moved to a weekly grid; None if they are not weekly.

    A day off the grid goes to the nearest week that lacks one, or else to the week that holds it.
    """
    weekdays = days.astype(int) % 7
    # Where the weekday has changed for good, the present one counts.
    weekday = weekdays[-1] if np.ptp(weekdays[-4:]) == 0 else np.bincount(weekdays).argmax()
    early = (weekday - days) % 7
    on, steps = early == 0, np.diff(days)
    if on.all():
        return days if spacing(days) == 7 else None
    mostly_on = on.mean() >= 0.75 and spacing(days[on]) == 7
    # A date that slips is followed by one a week on. Another within days is a new schedule.
    is_new_schedule = not on[-2] and steps[-1] <= 4 and (max(steps[-2:]) <= 4 or not on[-1])
    if not (mostly_on or np.mean(steps == 7) >= 0.8) or is_new_schedule:
        return None
    moved, taken = days.copy(), set(days[on])
    for position in np.flatnonzero(~on):
        later = days[position] + early[position]
        free = [day for day in (later, later - 7) if day not in taken]
        moved[position] = min(free, key=lambda day: abs(day - days[position]), default=later)
        taken.add(moved[position])
    return moved if len(days) - len(taken) <= max(1, len(days) // 50) else None


@dataclass(frozen=True)
class DateGrid:
    step: Step
    dates: Dates

    @classmethod
    def between(cls, first: float, last: float, step: Step) -> "DateGrid":
        begin, end = as_dates(np.array([first, last]))
        if step == "month":
            begin, end = begin.astype("datetime64[M]"), end.astype("datetime64[M]")
            return cls(step, np.arange(begin, end + _MONTH, _MONTH).astype("datetime64[D]"))
        return cls(step, np.arange(begin, end + DAY, 7 * DAY if step == "week" else DAY))

    def positions(self, days: Floats) -> NDArray[np.intp]:
        return np.searchsorted(self.dates, as_dates(days))
