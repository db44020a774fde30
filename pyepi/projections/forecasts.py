"""Weekly forecasts from a fit, in the quantile format of the forecast hubs (Hubverse)."""

import datetime
from calendar import SATURDAY
from dataclasses import dataclass

import numpy as np
import polars as pl

from pyepi.cases.options import iso_date
from pyepi.cases.series import days_after, last_weekday
from pyepi.core.arrays import Floats
from pyepi.core.errors import require_choice
from pyepi.core.files import PathLike
from pyepi.fitting.finished_fit import MOST_WEEKS, Fit, require_weeks
from pyepi.fitting.folder import load_fit
from pyepi.fitting.policies import Policy
from pyepi.fitting.spec.observation_model import CASES, CUMULATIVE, NEW
from pyepi.fitting.spec.observations import TOTAL, Observations
from pyepi.fitting.spec.reports import plain_reports
from pyepi.forecasting.hub import (
    EVERYWHERE,
    Locations,
    codes_by_name,
    first_target,
    hub_table,
)
from pyepi.projections.projection import Projection, project
from pyepi.scenario.fitted import repeat_warnings
from pyepi.scenario.scenario import Scenario
from pyepi.simulation.workers import Progress, Scheduler, Workers, open_workers


@dataclass(frozen=True)
class Weeks:
    """The weeks that one series of a fit is forecast for."""

    fit: Fit
    series: int
    reference: datetime.date
    first_end: datetime.date
    count: int

    @classmethod
    def of(
        cls, fit: Fit, count: int, series: str = CASES, reference: datetime.date | str | None = None
    ) -> "Weeks":
        require_weeks(count)
        names = [one.name for one in fit.problem.series]
        require_choice("series", series, names)
        last_week = fit.problem.last_week_end
        reference = last_week if reference is None else iso_date(reference)
        if reference.weekday() == SATURDAY:
            # A model has every day, so it can serve the US hubs from weeks that end on another.
            last_week = last_weekday(last_week, SATURDAY)
        first_end = first_target(reference, last_week, MOST_WEEKS)
        return cls(fit, names.index(series), reference, first_end, count)

    @property
    def last_end(self) -> datetime.date:
        return days_after(self.first_end, 7 * (self.count - 1))

    @property
    def last_day(self) -> int:
        """The last day that is forecast, in the fitted scenario's days."""
        assert self.fit.scenario.start is not None
        return (self.last_end - self.fit.scenario.start).days

    def project(
        self, scenario: Scenario, workers: Workers, progress: Progress | None = None
    ) -> Projection:
        ends = (self.first_end - self.fit.problem.origin).days + 7 * np.arange(self.count)
        found = project(self.fit.posterior, scenario, ends, self.series, workers, progress)
        counted = self._counted(int(ends[0]))
        found.quantiles[:, 0] = np.maximum(found.quantiles[:, 0], counted[:, np.newaxis])
        found.together[0] = found.together[0].clip(counted.sum())
        return found

    def _counted(self, end: int) -> Floats:
        """By group, in the first week. Days that the fit left out as incomplete count too."""
        problem, data = self.fit.problem, self.fit.problem.observed[self.series]
        groups = np.unique(data.groups)
        if data.is_state or self.series:
            return np.zeros(len(groups))
        plain = plain_reports(problem.cases, False, problem.terms.running_totals)
        raw = Observations.of(plain, problem.scenario, problem.origin, False)
        # A count after a silence may hold cases of the week before.
        fitted = set(data.ends[data.ends - data.spans < end - 7].tolist())
        raw = raw.where((raw.ends - raw.spans >= end - 7) & ~np.isin(raw.ends, list(fitted)))
        return np.array([raw.values[raw.groups == group].sum() for group in groups])

    def table(
        self,
        projection: Projection,
        location: str = EVERYWHERE,
        locations: Locations | None = None,
        target: str | None = None,
    ) -> pl.DataFrame:
        problem = self.fit.problem
        one, data = problem.series[self.series], problem.observed[self.series]
        names = [
            EVERYWHERE if g == TOTAL else problem.group_names[g] for g in np.unique(data.groups)
        ]
        places = list(codes_by_name(names, location, locations).values())
        name = (
            one.name if self.series else "case" if one.observe in (NEW, CUMULATIVE) else one.observe
        )
        target = target or f"wk {'prev' if data.is_state else 'inc'} {name}"
        return hub_table(self.reference, self.first_end, target, places, projection.quantiles)


def opened(fit: Fit | PathLike) -> Fit:
    return fit if isinstance(fit, Fit) else load_fit(fit)


def forecast(
    fit: Fit | PathLike,
    weeks: int = 4,
    *,
    what_if: Policy | None = None,
    series: str = CASES,
    location: str = "all",
    locations: Locations | None = None,
    target: str | None = None,
    reference_date: datetime.date | str | None = None,
    threads: int | None = None,
    scheduler: Scheduler = None,
    progress: Progress | None = None,
) -> pl.DataFrame:
    """Return quantiles of the reports in each week ahead, as a hub table.

    These prediction intervals allow for the parameters' uncertainty, process noise, the model's
    error and reporting noise. `what_if` is a policy, as in `Fit.future`. `locations` gives a hub's
    codes for the groups. A `reference_date` after the data's last week is horizon 0.
    """
    fit = opened(fit)
    ahead = Weeks.of(fit, weeks, series, reference_date)
    scenario = fit.future(what_if, weeks).with_values({"days": ahead.last_day})
    repeat_warnings(fit.warnings)
    with open_workers(threads, scheduler) as workers:
        return ahead.table(ahead.project(scenario, workers, progress), location, locations, target)
