"""Weekly forecasts from a fit, in the quantile format of the forecast hubs (Hubverse)."""

import datetime
from calendar import SATURDAY
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from pyepi.cases.options import iso_date
from pyepi.cases.series import days_after, last_weekday
from pyepi.core.arrays import Floats
from pyepi.core.errors import require_choice
from pyepi.core.files import PathLike
from pyepi.core.notes import warn
from pyepi.core.text import in_words
from pyepi.experiments.outcome_measures import first_date_ahead
from pyepi.fitting.finished_fit import MOST_WEEKS, OUTLOOK, Fit, require_weeks
from pyepi.fitting.folder import load_fit
from pyepi.fitting.policies import Policy
from pyepi.fitting.posterior import FitDraws
from pyepi.fitting.spec.observation_model import CASES, CUMULATIVE, NEW
from pyepi.fitting.spec.observations import TOTAL, Indices, Observations
from pyepi.fitting.spec.reports import plain_reports
from pyepi.forecasting.hub import (
    EVERYWHERE,
    Locations,
    codes_by_name,
    first_target,
    hub_table,
)
from pyepi.projections.projection import Projection, outlook_alone, project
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

    @property
    def dates(self) -> list[datetime.date]:
        return [days_after(self.first_end, 7 * week) for week in range(self.count)]

    @property
    def _ends(self) -> Indices:
        return (self.first_end - self.fit.problem.origin).days + 7 * np.arange(self.count)

    def project(
        self, scenarios: Sequence[Scenario], workers: Workers, progress: Progress | None = None
    ) -> list[Projection]:
        """Project each of some futures, of which the first has no new policy."""
        draws, found = self.fit.posterior, list[Projection]()
        since = draws.day_of(first_date_ahead(scenarios))
        for scenario in scenarios:
            baseline = found[0] if found else None
            one = project(scenario, self._ends, self.series, since, baseline, workers, progress)
            if draws.known_until(scenario) == draws.last_day:
                counted = self._counted(int(self._ends[0]))
                one.paths[..., 0] = np.maximum(one.paths[..., 0], counted[:, np.newaxis])
            found.append(one)
        return found

    def last_projection(
        self, scenarios: Sequence[Scenario], workers: Workers, progress: Progress | None
    ) -> Projection:
        """Project the last of the futures, with no more runs than its reports need."""
        draws = scenarios[0].draws
        assert isinstance(draws, FitDraws)
        is_replayed = draws.known_until(scenarios[-1]) < draws.last_day
        if (draws.reach is None or self.series) and not is_replayed:
            return self.project(scenarios[-1:], workers, progress)[0]
        if len(scenarios) == 1 and draws.reach and self.last_end <= draws.reach:
            return outlook_alone(draws, self._ends)
        return self.project(scenarios, workers, progress)[-1]

    @property
    def group_names(self) -> list[str]:
        problem, groups = self.fit.problem, self.fit.problem.observed[self.series].groups
        return [EVERYWHERE if g == TOTAL else problem.group_names[g] for g in np.unique(groups)]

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
        places = list(codes_by_name(self.group_names, location, locations).values())
        name = (
            one.name if self.series else "case" if one.observe in (NEW, CUMULATIVE) else one.observe
        )
        target = target or f"wk {'prev' if data.is_state else 'inc'} {name}"
        return hub_table(self.reference, self.first_end, target, places, projection.quantiles)


def beyond_the_outlook(scenario: Scenario) -> str | None:
    """Return a remark if a fit's future goes on after the outlook's last week."""
    assert scenario.draws is not None and scenario.start is not None
    reach = scenario.draws.reach
    if reach is None or days_after(scenario.start, scenario.days - 7) < reach:
        return None
    return (
        f"The weeks after {in_words(reach)} are a scenario and not a forecast: the outlook reaches "
        "no further, and the model goes on alone, with no one reacting to a rise"
    )


def opened(fit: Fit | PathLike) -> Fit:
    return fit if isinstance(fit, Fit) else load_fit(fit)


def forecast(
    fit: Fit | PathLike,
    weeks: int = 4,
    *,
    what_if: Policy | None = None,
    future: str = OUTLOOK,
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

    With no policy they are the outlook's or, if `future` is "model", the fit's own projection.
    `what_if` is a policy, as in `Fit.future`. `locations` gives a hub's
    codes for the groups. A `reference_date` after the data's last week is horizon 0.
    """
    fit = opened(fit)
    ahead = Weeks.of(fit, weeks, series, reference_date)
    policies = [None] if what_if is None else [None, what_if]
    days = {"days": ahead.last_day}
    scenarios = [fit.future(one, weeks, future).with_values(days) for one in policies]
    repeat_warnings(fit.warnings)
    assert scenarios[-1].draws is not None
    for remark in filter(
        None, [*scenarios[-1].draws.remarks_on(scenarios[-1]), beyond_the_outlook(scenarios[0])]
    ):
        warn(remark)
    with open_workers(threads, scheduler) as workers:
        projection = ahead.last_projection(scenarios, workers, progress)
    return ahead.table(projection, location, locations, target)
