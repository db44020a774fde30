"""The outlook of a fit's cases, which its futures follow."""

import datetime
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyepi.cases.reader import Reading
from pyepi.cases.series import days_after
from pyepi.core.errors import InputError
from pyepi.core.notes import quietly
from pyepi.fitting.spec.observations import TOTAL
from pyepi.fitting.spec.problem import Problem
from pyepi.forecasting.statistical.estimates import Estimates
from pyepi.forecasting.weekly import WeeklyOutlook
from pyepi.surveillance.nowcast.nowcast import Nowcast, nowcast_of
from pyepi.surveillance.reporting.delays import Delay


class Counted(NamedTuple):
    """A fit's cases as they were read, before any were left out of it."""

    reading: Reading
    delay: Delay | None = None
    # Its nowcast, if one has been made already.
    nowcast: Nowcast | None = None
    # The same file from its first date, if the reader was told to start later.
    whole: Reading | None = None


def outlook_of(
    problem: Problem, counted: Counted, hemisphere: int | None = None
) -> WeeklyOutlook | None:
    """Return the outlook of the fit's groups in their order, or None if any cannot have one."""
    people = problem.terms.population

    def weekly(reading: Reading, now: Nowcast | None) -> WeeklyOutlook:
        if reading.cases["date"].sort()[-1] > (last := problem.cases["date"].sort()[-1]):
            reading, now = _up_to(reading, last), None
        now = now or nowcast_of(reading._replace(is_stock=problem.data.is_state), counted.delay)
        names, find = now.counts.names, problem.scenario.reported_groups.find
        sizes = np.array([people], float) if people and len(names) == 1 else None
        first_end = days_after(now.counts.week_end_by(problem.today), 7)
        found = Estimates(now, first_end, 1, people=sizes, hemisphere=hemisphere).weekly
        positions = [find(name) if name else TOTAL for name in names]
        return found.of_groups([positions.index(group) for group in np.unique(problem.data.groups)])

    outlook = None
    with quietly(), suppress(InputError):
        outlook = weekly(counted.reading, counted.nowcast)
        if counted.whole is not None:
            # Earlier seasons are for comparison, and leave the forecast as it is.
            earlier = weekly(counted.whole, None).past[:, : -outlook.past.shape[1]]
            outlook = replace(outlook, past=np.hstack([earlier, outlook.past]))
    return outlook if outlook and np.isfinite(outlook.quantiles).all() else None


def _up_to(reading: Reading, last: datetime.date) -> Reading:
    cases = reading.cases.filter(reading.cases["date"] <= last)
    return Reading(cases, reading.from_running_totals)
