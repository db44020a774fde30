"""What is to be fitted: a scenario, reported counts, and the values that are free."""

import datetime
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from pyepi.cases.clean.transforms import check_population
from pyepi.cases.series import CaseCounts, days_after
from pyepi.core.arrays import Floats
from pyepi.core.errors import InputError, require_choice
from pyepi.core.notes import Note, NoteKind, report
from pyepi.core.options import Option, Placeholder
from pyepi.core.priors import Free
from pyepi.fitting.spec.drifts import drifts_of, usual_path
from pyepi.fitting.spec.observation_model import (
    CUMULATIVE,
    DISPERSION,
    FACTOR,
    LAG,
    LONGEST_LAG,
    NEW,
    START,
    Terms,
)
from pyepi.fitting.spec.observations import Observations
from pyepi.fitting.spec.report_laws import ReportLaw
from pyepi.fitting.spec.reports import plain_reports
from pyepi.scenario.placements import Placement
from pyepi.scenario.populations.town.keys import Town
from pyepi.scenario.scenario import Scenario
from pyepi.simulation.model import CompiledModel
from pyepi.simulation.parameter_updates import ParameterUpdater, UpdatedModel
from pyepi.simulation.workers import stop_if_abandoned

_SPARE_POINTS = 3
# ABC gives up on values at which so many runs in a row are discarded.
_MOST_ATTEMPTS = 30
# The priors of what is learnt unasked: the deviation of a factor's log, and of a lag in days.
_PRIOR_SD_OF_A_FACTOR, _PRIOR_SD_OF_A_LAG = 3.0, 14.0
# As in rust/src/observation/cells.rs.
_LAG_STAGES = 3


class Problem:
    """Values of the free parameters are arrays, in the order of `free`: the user's come first.

    An array with a number for each observation has those of `data`, and then the other series'.
    """

    def __init__(
        self,
        scenario: Scenario,
        cases: pl.DataFrame,
        terms: Terms,
        reports: Sequence[pl.DataFrame] = (),
        is_fitted: bool = True,
    ) -> None:
        """`reports` has a table for each series. Without it, `cases` are taken as they stand.
        If it is not to be fitted, nothing need be free, and every count is kept."""
        self.cases, self.terms, self.series = cases, terms, terms.series
        if isinstance(scenario.population, Town) and "group" in cases.columns:
            in_total = scenario.with_values({"output.by": None, "output.ages": None})
            scenario = in_total.reporting(cases["group"].unique(maintain_order=True).to_list())
        for one in self.series:
            require_choice("thing to observe", one.observe, [NEW, CUMULATIVE, *scenario.measures])
        check_population(terms.population)
        if is_fitted and not terms.free and not terms.drift:
            raise InputError(
                f"nothing is free; give {Option('drift', usual_path(scenario))}, or "
                f"{Option('free', Placeholder('PATH=LOW:HIGH'))}"
            )
        self.origin: datetime.date = scenario.start or cases["date"].sort()[0]
        self.scenario = scenario.with_values({"start": self.origin})
        are_states = [one.observe in scenario.states for one in self.series]
        self.reports = list(reports) or [plain_reports(cases, are_states[0], terms.running_totals)]
        self._reporting = {
            one.key(what) for one in self.series for what in (FACTOR, LAG, DISPERSION)
        }
        self.free = [Free.of(name, given, self.origin) for name, given in terms.free.items()]
        self.free += self._learnt(are_states)
        self.names = [free.name for free in self.free]
        self.whole = [self._is_whole(one) for one in self.free]
        first, *others = (
            Observations.of(table, scenario, self.origin, is_state)
            for table, is_state in zip(self.reports, are_states, strict=True)
        )
        self.data = self._usable(first) if is_fitted else first
        if is_fitted:
            others = list(map(self._beside_first, others, self.series[1:]))
        self.observed = [self.data, *others]
        each = zip(self.series, self.observed, strict=True)
        self.laws = [ReportLaw(self.scenario, one, terms, data) for one, data in each]
        self.counts: Floats = np.concatenate([data.values for data in self.observed])
        self.last_day = int(max(data.ends.max() for data in self.observed))
        self.drifts = drifts_of(terms.drift, self.scenario, self.series, self.last_day)
        self.middle = np.array([free.at(0.5) for free in self.free], dtype=float)
        self._updater = ParameterUpdater(
            self.scenario, self.changes(self.middle) | {"days": self.scenario.days}
        )

    def _learnt(self, are_states: list[bool]) -> list[Free]:
        learnt = []
        for one, is_state in zip(self.series, are_states, strict=True):
            if is_state and (one.lag or one.key(LAG) in self.terms.free):
                raise InputError(f"{one.observe} is a state, which has no lag", one.key(LAG))
            if one.factor is None:
                learnt.append(Free.around(one.key(FACTOR), 1.0, _PRIOR_SD_OF_A_FACTOR))
            if one.lag is None and not is_state:
                learnt.append(Free.small(one.key(LAG), _PRIOR_SD_OF_A_LAG))
        return [free for free in learnt if free.name not in self.terms.free]

    def _is_whole(self, free: Free) -> bool:
        if free.name in self._reporting:
            if free.name.endswith((FACTOR, DISPERSION)) and free.low <= 0:
                raise InputError("must stay above zero", free.name)
            if free.name.endswith(LAG) and not 0 <= free.low < free.high <= LONGEST_LAG:
                raise InputError(f"must stay from 0 to {LONGEST_LAG} days", free.name)
            return False
        if free.name in ("days", "runs", "seed"):
            raise InputError("is no part of the model, so it cannot be fitted", free.name)
        return free.name == START or self.scenario.takes_whole_numbers(
            free.name, free.low, free.high
        )

    def _usable(self, data: Observations) -> Observations:
        start = next((free for free in self.free if free.name == START), None)
        earliest, days = math.floor(start.low) if start else 0, self.scenario.days
        if not len(data.ends):
            raise InputError("there are no counts to fit")
        if data.ends.min() < earliest or data.ends.max() > days:
            first, last = (
                days_after(self.origin, int(d)) for d in (data.ends.min(), data.ends.max())
            )
            raise InputError(
                f"the cases run from {first} to {last}, outside the run, which is from "
                f"{days_after(self.origin, earliest)} to {days_after(self.origin, days)}. Narrow "
                f"them with {Option('first')} and {Option('last')}, or change the scenario's "
                "start or days"
            )
        if not data.is_state and self.terms.observe != CUMULATIVE and start is None:
            # A run has no new cases on day 0 or before it, so such counts cannot be matched.
            if (early := data.ends - data.spans < 0).any():
                text = "The first count covers day 0, before anything has happened; it is left out"
                report(Note(text, kind=NoteKind.DETAIL))
            data = data.where(~early)
        if len(data.values) < (needed := self.points_needed):
            raise InputError(f"too few points: {len(data.values)}, where this fit needs {needed}")
        _require_counts(data, "")
        return data

    def _beside_first(self, data: Observations, series: Any) -> Observations:
        begin, end = (self.data.ends - self.data.spans).min(), self.scenario.days
        data = data.where((data.ends - data.spans >= begin) & (data.ends <= end))
        if not len(data.ends):
            raise InputError("has no counts from the first of the cases on", series.name)
        _require_counts(data, series.name)
        return data

    @property
    def points_needed(self) -> int:
        return max(len(self.free), 1) + _SPARE_POINTS

    @property
    def contacts_drift(self) -> bool:
        return any(drift.is_of_contacts for drift in self.drifts)

    @property
    def group_names(self) -> list[str]:
        return list(self.scenario.reported_groups.names)

    @property
    def last_date(self) -> datetime.date:
        """The last date of the counts that are fitted."""
        return days_after(self.origin, self.last_day)

    @property
    def today(self) -> datetime.date:
        """The last date of the cases, even if its count was left out as incomplete."""
        counted = self.cases.filter(pl.col("cases").cast(pl.Float64).is_not_nan())
        last: datetime.date = counted["date"].sort()[-1]
        return last

    @property
    def last_week_end(self) -> datetime.date:
        """The end of the last whole week of the cases, as in the outlook."""
        return CaseCounts.of(self.cases).week_end_by(self.today)

    def by_series(self, numbers: Floats) -> list[Floats]:
        """Split the last axis, which has a number for each observation, by series."""
        sizes = np.cumsum([len(data.values) for data in self.observed])
        return np.split(numbers, sizes[:-1], axis=-1)

    def named(self, values: Floats) -> dict[str, float]:
        each = zip(self.names, values.tolist(), self.whole, strict=True)
        return {name: float(round(value)) if whole else value for name, value, whole in each}

    def changes(self, values: Floats) -> dict[str, Any]:
        named = self.named(values).items()
        changes: dict[str, Any] = {k: value for k, value in named if k not in self._reporting}
        if START in changes:
            changes[START] = days_after(self.origin, changes[START])
        return changes

    def shift(self, values: Floats) -> int:
        return int(self.named(values)[START]) if START in self.names else 0

    def settings(self, values: Floats) -> dict[str, Any]:
        days = max(self.last_day - self.shift(values), self.scenario.discard_extinct_before or 1)
        return self.changes(values) | {"days": days}

    def at(self, values: Floats, **more: Any) -> Scenario:
        """Return the model at some values, for a run that reaches the end of the data."""
        return self._updater.scenario(self.settings(values)).with_values(more)

    def updated(self, values: Floats) -> UpdatedModel:
        return self._updater.at(self.settings(values))

    def scale(self, scenario: Scenario) -> float:
        """Return how many real people each simulated one stands for."""
        return self.terms.population / scenario.population.people if self.terms.population else 1

    def _of_series(self, values: Floats, series: int, what: str) -> float:
        one = self.series[series]
        if (key := one.key(what)) in self.names:
            return float(values[self.names.index(key)])
        return float(getattr(one, what) or 0)

    def factor(self, values: Floats, series: int = 0) -> float:
        return self._of_series(values, series, FACTOR)

    def lag(self, values: Floats, series: int = 0) -> float:
        return self._of_series(values, series, LAG)

    def dispersion(self, values: Floats, series: int = 0) -> float:
        """Return a series' dispersion, which is infinite unless it is given or free."""
        return self._of_series(values, series, DISPERSION) or math.inf

    def reported_share(self, values: Floats, scenario: Scenario, series: int = 0) -> float:
        """Return the ascertainment: the reports expected for each simulated event."""
        return self.scale(scenario) / self.factor(values, series)

    def curves(self, scenario: Scenario, runs: range) -> Floats:
        """Return the measure that is observed, by (run, day, group)."""
        updated = self._updater.compile(scenario)
        return self.events(updated.compiled, self._tables(updated, runs), 0, updated.starting)

    def _tables(self, updated: UpdatedModel, runs: range) -> Floats:
        with updated.compiled.explaining():
            return updated.model.simulate(
                self.scenario.seed, runs.start, runs.stop, 1, stop_if_abandoned
            )[0]

    def events(
        self,
        compiled: CompiledModel,
        tables: Floats,
        series: int,
        starting: Sequence[Placement] = (),
    ) -> Floats:
        """Return what a series counts, by (run, day, group), from the engine's tables."""
        observe = self.series[series].observe
        if observe in (NEW, CUMULATIVE) and observe not in compiled.layout.columns:
            return compiled.new_cases(tables, starting if observe == CUMULATIVE else ())
        return tables[:, compiled.layout.index(observe)]

    def simulated(self, values: Floats, run: int) -> tuple[Floats, Floats]:
        """Return one run's events for each observation, and the share of them that is reported."""
        updated, events, shares = self.updated(values), [], []
        if self.scenario.discard_extinct_before:
            updated = updated._replace(model=updated.model.with_most_attempts(_MOST_ATTEMPTS))
        tables, scenario = self._tables(updated, range(run, run + 1)), updated.compiled.scenario
        for series, data in enumerate(self.observed):
            curves = self.events(updated.compiled, tables, series, updated.starting)[0]
            curves = self.laws[series].applied(
                updated.model, lagged(curves, self.lag(values, series))
            )
            events.append(data.sample(curves, self.shift(values)))
            shares.append(self.reported_share(values, scenario, series) * data.weights)
        return np.concatenate(events), np.concatenate(shares)

    def expected(self, values: Floats, run: int = 0) -> Floats:
        """Return the mean reports that one run leads to, for each observation."""
        events, shares = self.simulated(values, run)
        return events * shares


def lagged(curves: Floats, lag: float, steady_until: int | None = None) -> Floats:
    """Delay curves by (day, group) by a reporting lag. They may have been steady before a day."""
    if not lag:
        return curves
    going, waiting = _LAG_STAGES / (_LAG_STAGES + lag), np.arange(int(8 * lag) + 10)
    ways = np.array([math.comb(days + _LAG_STAGES - 1, days) for days in waiting.tolist()])
    shares = ways * going**_LAG_STAGES * (1 - going) ** waiting
    padded = np.pad(curves, ((len(shares) - 1, 0), (0, 0)))
    if steady_until is not None:
        padded[: len(shares) - 1 + steady_until] = curves[steady_until]
    return np.column_stack([np.convolve(column, shares, "valid") for column in padded.T])


def _require_counts(data: Observations, series: str) -> None:
    if not data.values.any():
        raise InputError("the counts are all zero, so there is nothing to fit", series)
    if (data.values < 0).any():
        raise InputError(
            f"some counts are negative; use {Option('falls', 'revise')} or "
            f"{Option('falls', 'zero')}",
            series,
        )
