"""A fit's posterior as runs of a scenario: each has one draw's past, and a random future.

A run's past, drift and path depend only on its number, so the runs of two policies come in pairs.
"""

import datetime
import math
from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from pyepi.cases.series import days_after
from pyepi.core.arrays import Floats
from pyepi.core.errors import InputError, listing
from pyepi.core.options import Option
from pyepi.fitting.draw_models import DrawModels
from pyepi.fitting.methods.estimate import Estimate, Setting
from pyepi.fitting.methods.kalman import Filter, Trajectory, cells_followed
from pyepi.fitting.spec.problem import Problem, lagged
from pyepi.fitting.steering import Steerer
from pyepi.forecasting.cuts import ACTING_EARLIER
from pyepi.forecasting.statistical.projection import FURTHEST
from pyepi.forecasting.weekly import WeeklyOutlook
from pyepi.scenario.fields import differences
from pyepi.scenario.fitted import BEST, FittedExtent
from pyepi.scenario.paths import split
from pyepi.scenario.policies import assumed_strengths
from pyepi.scenario.scenario import Scenario
from pyepi.simulation.model import CompiledModel, CompiledRun, Reseedings

# Trajectories for each draw of the values: more where those are only the filter's own.
_TRAJECTORIES, _TRAJECTORIES_OF_A_DRIFT = 2, 10
_NUMBERS_KEPT = 20_000_000
# A drift may rise this far above its highest so far.
_HEADROOM = 3.0
_MAY_DIFFER = ("days", "runs", "seed", "title", "description", "topic", "output", "alignment")
# The reports ahead depend on no day before so many, and so many lags besides.
_LAST_DAYS, _LAGS = 14, 5


class LastDays(NamedTuple):
    """The end of a draw's trajectory, which is all that its future needs. Or those of several."""

    cells: Floats
    logs: Floats
    # Of each drift, over the whole trajectory.
    highest_logs: Floats


class FitDraws:
    def __init__(
        self,
        problem: Problem,
        estimate: Estimate,
        fitted: Scenario,
        outlook: WeeklyOutlook | None = None,
        skips_past: bool = False,
        saved: LastDays | None = None,
    ) -> None:
        """The runs follow the `outlook`, if there is one. `saved` spares smoothing them again."""
        self.problem, self.estimate, self.fitted = problem, estimate, fitted
        self.outlook, self.skips_past, self._saved = outlook, skips_past, saved
        # ABC keeps the runs that matched the data, so it needs no filter.
        self.is_abc = bool(estimate.runs)
        self.filter = Filter(problem, estimate.setting or Setting(False, False))
        is_only_drift = bool(problem.drifts) and not problem.terms.free
        self._each = _TRAJECTORIES_OF_A_DRIFT if is_only_drift else _TRAJECTORIES
        if self.is_abc or estimate.trajectories:
            self._each = 1
        self.shift = problem.shift(estimate.best)
        # In the fitted scenario's days, which start later if its start was moved.
        self.last_day = problem.last_day - self.shift
        self.extent = FittedExtent(self.last_day, len(fitted.interventions))
        lag = max(problem.lag(estimate.best, n) for n in range(len(problem.series)))
        ends = min(int(data.ends.max()) for data in problem.observed) - self.shift
        self.last_days_from = max(0, ends - _LAST_DAYS - math.ceil(_LAGS * lag))
        self._steerers: dict[tuple[int, bool], Steerer] = {}

    def __reduce__(self) -> tuple[type["FitDraws"], tuple[Any, ...]]:
        return FitDraws, (self.problem, self.estimate, self.fitted, self.outlook, self.skips_past)

    def _copy(self, **changes: object) -> "FitDraws":
        other = object.__new__(FitDraws)
        vars(other).update(vars(self), _trajectories=self._trajectories, **changes)
        return other

    def along(self, outlook: WeeklyOutlook) -> "FitDraws":
        return self._copy(outlook=outlook)

    def from_day(self, day: int) -> "FitDraws":
        """Return draws whose rows may be left at zero until shortly before `day`."""
        return self._copy(skips_past=day > self.last_day and not self.is_abc)

    @property
    def last_date(self) -> datetime.date:
        return self.problem.last_date

    @property
    def today(self) -> datetime.date:
        return max(self.problem.today, self.last_date)

    @property
    def warnings(self) -> list[str]:
        return self.estimate.warnings

    @property
    def reach(self) -> datetime.date | None:
        """The last date on which the runs follow the outlook, if they do."""
        return self.outlook.week_end(FURTHEST - 1) if self.outlook else None

    def day_of(self, date: datetime.date) -> int:
        return self.last_day + (date - self.last_date).days

    def number_of(self, run: int) -> int:
        """Return which draw of the values a run has."""
        return run if run == BEST else run // self._each

    def point(self, run: int) -> Floats:
        return self._point(self.number_of(run))

    def values_of(self, number: int) -> Floats:
        return self.filter.values(self._point(number))

    def _point(self, number: int) -> Floats:
        found = self.estimate
        row = number % len(found.draws)
        values = found.best if number == BEST else found.draws[row]
        if found.nuisance is None:
            return np.append(values, np.ones(self.filter.size - len(values)))
        return np.append(values, found.nuisance[0 if number == BEST else 1 + row])

    @cached_property
    def _trajectories(self) -> Callable[[int], Trajectory]:
        def smoothed(number: int) -> Trajectory:
            point = self._point(number)
            if kept := self.estimate.trajectories:
                own = kept[0 if number == BEST else 1 + number % (len(kept) - 1)]
                found = self.filter.as_trajectories(np.array([own, own]))
            else:
                draws = self._each * (number != BEST)
                found = self.filter.trajectories(point, draws, max(number, 0))
            later = self.problem.shift(self.filter.values(point)) - self.shift
            return Trajectory(*(_moved(part, later, self.last_day + 1) for part in found))

        size = cells_followed(self.problem) * (self.last_day + 1) * (self._each + 1)
        return lru_cache(max(8, _NUMBERS_KEPT // size))(smoothed)

    def trajectory(self, run: int) -> Trajectory:
        """Return the past of one run's draw."""
        number, trajectory = (BEST, 0) if run == BEST else (run // self._each, 1 + run % self._each)
        return Trajectory(*(part[trajectory] for part in self._trajectories(number)))

    def last_days(self, run: int) -> LastDays:
        if self._saved is not None and 0 <= run < len(self._saved.cells):
            return LastDays(*(part[run] for part in self._saved))
        cells, logs = self.trajectory(run)
        days = slice(self.last_days_from, None)
        return LastDays(cells[days].copy(), logs[days].copy(), logs.max(axis=0))

    def cells(self, run: int, first_day: int) -> Floats:
        """Return a run's fitted rows from day 0, or from the first of the last days."""
        return self.last_days(run).cells if first_day else self.trajectory(run).cells

    @cached_property
    def _column_of_infections(self) -> int:
        compiled = self.problem.updated(self.estimate.best).compiled
        return compiled.layout.engine_index("infections", compiled.compartments.hidden)

    def infections(self, run: int, first_day: int) -> Floats:
        daily: Floats = self.cells(run, first_day)[..., self._column_of_infections].sum(axis=1)
        return daily

    def fall_in_contacts(self, run: int) -> float:
        """Return a run's highest contact rate over its last, as far as they drift."""
        _, logs, highest = self.last_days(run)
        falls = (highest - logs[-1])[[drift.is_of_contacts for drift in self.problem.drifts]]
        return float(np.exp(falls.max(initial=0)))

    def logs(
        self, run: int, scenario: Scenario, reseedings: Reseedings = (), first_day: int = 0
    ) -> Floats:
        """Return the drifts' logs by (day, drift), for the 24 hours that end on each day."""
        drifts, days = self.problem.drifts, max(0, scenario.days - self.last_day)
        if not drifts:
            return np.zeros((self.last_day + days + 1 - first_day, 0))
        _, past, highest = self.last_days(run)
        past = past if first_day else self.trajectory(run).logs
        # The outlook's paths already wander, so the drifts are held while it lasts.
        held = (self.reach - self.last_date).days if self.reach else 0
        if days <= held and not reseedings:
            return np.concatenate([past, past[-1:].repeat(days, axis=0)])
        entropy, steps = [scenario.seed, run + 1, 3], self.filter.nuisance(self.point(run)).steps
        normals = np.random.default_rng(entropy).normal(size=(days, len(drifts)))
        normals[:held] = 0
        for day, seed, _ in reseedings:
            entropy += [day, seed, 1]
            np.random.default_rng(entropy).standard_normal(out=normals[day - self.last_day :])
        ahead = past[-1] + (normals * steps[[one.asked for one in drifts]]).cumsum(axis=0)
        return np.vstack([past, np.minimum(ahead, highest + np.log(_HEADROOM))])

    def reports(self, compiled: CompiledModel, table: Floats, run: int, series: int = 0) -> Floats:
        """Return the mean reports by (day, group) from a run's table, on a usual weekday."""
        problem, values = self.problem, self.filter.values(self.point(run))
        events = problem.events(compiled, table[np.newaxis], series, compiled.starting)[0]
        steady = self.filter.first_day + 1 if self.filter.setting.is_under_way else None
        means = lagged(events, problem.lag(values, series), steady)
        if problem.laws[series].has_mean:
            means = problem.laws[series].applied(compiled.of_run(run).compiled.model, means)
        means = means * problem.reported_share(values, compiled.scenario, series)
        for index, drift in enumerate(problem.drifts):
            if drift.series == series:
                # Rows that were skipped need no logs, and would cost a smoothing.
                first = 0 if table[:, 0].any() else self.last_days_from
                logs = self.logs(run, compiled.scenario, first_day=first)
                means[first:] /= np.exp(logs[: len(means) - first, index, np.newaxis])
        return means

    def known_until(self, scenario: Scenario) -> int:
        """Return the last day on which the runs are as the fit has them: the data's last, unless a
        policy starts earlier."""
        policy = scenario.interventions[self.extent.interventions :]
        starts = (one.window(scenario.start)[0] for one in policy)
        return math.floor(min(self.last_day, *starts, math.inf))

    def first_day_needed(self, scenario: Scenario) -> int:
        """Return the day from which a run must go through its past. Doses and triggers need all."""
        remembering = (one for one in scenario.interventions if one.vaccinate or one.when)
        starts = (one.window(scenario.start)[0] for one in remembering)
        is_needed = min(starts, default=math.inf) <= self.last_days_from
        return 0 if is_needed or self.known_until(scenario) < self.last_day else self.last_days_from

    def models_for(self, scenario: Scenario) -> Callable[[int, Reseedings], CompiledRun]:
        self.require_same_past(scenario)
        models, known_until = DrawModels(self, scenario), self.known_until(scenario)
        if self.is_abc:
            return partial(models.accepted_run, known_until)
        first_day = self.first_day_needed(scenario) if self.skips_past else 0
        days = range(first_day, min(known_until, scenario.days) + 1)
        is_steered = scenario.days > known_until and (self.outlook or known_until < self.last_day)
        steerer = self._steerer(scenario) if is_steered else None

        # Whoever has made a run may ask for it again, to work out its R.
        @lru_cache(8)
        def model(run: int, reseedings: Reseedings) -> CompiledRun:
            steering = steerer.steering(run, known_until) if steerer else None
            return models.run_with_past(run, days, steering, reseedings)

        return model

    def _steerer(self, scenario: Scenario) -> Steerer:
        until = min(scenario.days, self.day_of(self.reach or self.last_date))
        key = max(until, self.last_day + 1), self.outlook is None
        if key not in self._steerers:
            self._steerers[key] = Steerer(self, key[0])
        return self._steerers[key]

    def remarks_on(self, scenario: Scenario) -> list[str]:
        """Return warnings about a scenario that goes on from the fit."""
        found = [ACTING_EARLIER] * (self.known_until(scenario) < self.last_day)
        found += assumed_strengths(scenario)
        if self.reach is None:
            return found
        model = Option("future", "model")
        if self.is_abc:
            found.append(
                "ABC's runs cannot be steered, so only the reports follow the outlook. All other "
                f"outcomes are the model's own, as with {model}"
            )
        days = self.last_day, min(scenario.days, self.day_of(self.reach))
        own = self.problem.scenario
        if later := [
            one.label
            for one in own.interventions
            if any(days[0] <= day - self.shift < days[1] for day in one.window(own.start))
        ]:
            found.append(
                f"The outlook knows nothing of the scenario's own {listing(later, 3)} after the "
                f"data, and the future follows the outlook. Make that a policy, or give {model}"
            )
        return found

    def require_same_past(self, scenario: Scenario) -> None:
        method = self.problem.scenario.method if self.is_abc else scenario.method
        fitted = self.fitted.with_method(method)
        own = len(fitted.interventions)
        given = scenario.model_copy(update={"interventions": scenario.interventions[:own]})
        may_differ = (*_MAY_DIFFER, *(() if self.is_abc else ("step", "initial")))
        changed = [p for p, _ in differences(fitted, given) if split(p)[0] not in may_differ]
        if changed or (not self.is_abc and _differ_by_a_person(fitted.initial, scenario.initial)):
            raise InputError(
                f"a change to {listing(changed or ['initial'], 3)} would rewrite the fitted past. "
                "Make it an intervention with a date, or fit again"
            )
        if scenario.days < self.last_day:
            raise InputError(f"is before the end of the data (day {self.last_day})", "days")
        # An epidemic that was under way has no past before its first counts.
        first = self.filter.first_day * self.filter.setting.is_under_way
        for one in scenario.interventions[own:]:
            if one.window(scenario.start)[0] < first:
                date = days_after(self.last_date, first - self.last_day)
                raise InputError(
                    f"{one.label} starts before the fitted past does. Give it a date from {date} on"
                )


def _differ_by_a_person(first: Any, second: Any) -> bool:
    if isinstance(first, dict) and isinstance(second, dict):
        return any(_differ_by_a_person(first.get(k, 0), second.get(k, 0)) for k in first | second)
    are_numbers = all(isinstance(one, int | float) for one in (first, second))
    return bool(abs(first - second) >= 1 if are_numbers else first != second)


def _moved(values: Floats, later: int, days: int) -> Floats:
    """Along the second axis. Before its own start, a trajectory stays as it begins."""
    return values[:, (np.arange(days) - later).clip(0, values.shape[1] - 1)]
