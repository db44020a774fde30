"""A fit and its forecast, as they would have been made on a past date."""

import datetime
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from pyepi.cases.reader import Reading
from pyepi.cases.series import CaseCounts
from pyepi.core.errors import listing
from pyepi.core.notes import inform, warn
from pyepi.fitting.finished_fit import MODEL
from pyepi.fitting.spec.report_laws import observed_in
from pyepi.forecasting.backtest import Made, weekly_counts, with_baseline
from pyepi.forecasting.hub import EVERYWHERE
from pyepi.jobs.fit import FitRequest
from pyepi.projections.forecasts import forecast
from pyepi.scenario.interventions.curves import Daily
from pyepi.scenario.interventions.intervention import Intervention
from pyepi.scenario.loading import load_scenario
from pyepi.scenario.scenario import Scenario
from pyepi.scenario.section import day_of
from pyepi.simulation.workers import Compute
from pyepi.surveillance.nowcast.nowcast import nowcast_of


@dataclass(frozen=True)
class FitForecaster:
    # Its scenario is loaded, and its cases are replaced on each date.
    request: FitRequest
    weeks: int

    @property
    def scenario(self) -> Scenario:
        return load_scenario(self.request.scenario)

    @property
    def is_state(self) -> bool:
        return observed_in(self.scenario, self.request.observe) in self.scenario.states

    def locations(self, counts: CaseCounts) -> list[str]:
        """Return the scenario's own names for the groups of the cases."""
        population: Any = self.scenario.population
        if not counts.has_groups or not hasattr(population, "find"):
            return [name or EVERYWHERE for name in counts.names]
        found = {name: population.find(name) for name in counts.names}
        return [name if at is None else population.names[at] for name, at in found.items()]

    def __call__(self, date: datetime.date, known: Reading) -> Made:
        scenario = as_known_on(self.scenario, date, known.cases["date"].sort()[0])
        fitted = replace(self.request, scenario=scenario, cases=known).run(Compute(threads=1))
        # The data may stop short of the week's end, and then the forecast has further to go.
        behind = (date - fitted.problem.last_week_end).days // 7
        table = forecast(fitted, self.weeks + behind, future=MODEL, threads=1)
        table = table.with_columns(pl.col("horizon") - behind, reference_date=date)
        weeks = weekly_counts(known, None if self.is_state else nowcast_of(known, None))
        rows = with_baseline(table.filter(pl.col("horizon") > 0), weeks, self.locations(weeks))
        return Made(rows, bool(fitted.warnings))


def as_known_on(scenario: Scenario, date: datetime.date, first: datetime.date) -> Scenario:
    """Hide the future of each series that a scenario follows, by repeating its last known week."""
    if not any(map(_series_in, scenario.interventions)):
        return scenario
    start = scenario.start or first
    known = [_without_future(one, (date - start).days, start) for one in scenario.interventions]
    return scenario.with_values({"interventions": known})


def _series_in(intervention: Intervention) -> dict[str, Daily]:
    both = {"follow": intervention.follow, "travellers": intervention.travellers}
    return {
        key: series
        for key, series in both.items()
        if series is not None and isinstance(getattr(series, series.series_key), list | dict)
    }


def _without_future(one: Intervention, today: int, start: datetime.date) -> dict[str, Any]:
    entries = one.entries()
    for key, series in _series_in(one).items():
        begin = one.window(start)[0] if series.first is None else day_of(series.first, start, key)
        days = int(today - begin) + 1
        if days <= 0 and one.follow is series:
            # It stays in the list, doing nothing, as paths may count on its place.
            assert one.follow is not None
            entries[key] = {"path": one.follow.path, "mode": "scale", "values": [1], "hold": True}
            continue
        values = getattr(series, series.series_key)
        if isinstance(values, dict):
            values = {name: _continued(own, days) for name, own in values.items()}
        else:
            values = _continued(values, days)
        entries[key] = series.entries() | {series.series_key: values}
    return entries


def _continued(values: list[float], days: int) -> list[float]:
    known = values[: max(0, days)]
    return [*known, *np.resize(known[-7:] or [0.0], len(values) - len(known)).tolist()]


def say_what_is_foreknown(scenario: Scenario, first: datetime.date) -> None:
    if any(map(_series_in, scenario.interventions)):
        inform("After each date, the series that the scenario follows repeat their last week")
    if scenario.start is None:
        return
    day = (first - scenario.start).days
    dated = (one for one in scenario.interventions if not _series_in(one))
    if later := [one.label for one in dated if one.window(scenario.start)[0] > day]:
        warn(
            f"The forecasts know of interventions that start after {first} ({listing(later, 3)}). "
            "If those were written with hindsight, the scores are too good"
        )
