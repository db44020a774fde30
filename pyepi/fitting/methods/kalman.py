"""Running the extended Kalman filter of `rust/src/kalman` on a fitting problem."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pyepi import _engine
from pyepi.core.arrays import Floats
from pyepi.core.priors import with_whole
from pyepi.fitting.methods.estimate import Setting
from pyepi.fitting.spec.observation_model import CUMULATIVE, NEW
from pyepi.fitting.spec.observations import Indices
from pyepi.fitting.spec.problem import Problem
from pyepi.simulation.model import CompiledModel
from pyepi.simulation.parameter_updates import UpdatedModel
from pyepi.simulation.workers import stop_if_abandoned

# A day, and the people a day in each group or in all.
Start = tuple[int, list[tuple[int | None, float]]]


class NuisanceParameters(NamedTuple):
    """The parameters that the filter needs besides the user's: its noise, drifts and start."""

    # Multiplies the first counts, for an epidemic that is under way.
    level: Floats
    # Multiplies each drifting value at first.
    starts: Floats
    # For each series, the deviation of a day's count as a share of it, beyond Poisson's.
    overdispersions: Floats
    # For each drift that was asked for, the deviation of a day's change in its log.
    steps: Floats


class SeriesInput(NamedTuple):
    columns: list[int]
    share: float
    lag: float
    overdispersion: float
    inverse_dispersion: float
    drift: int | None
    law: str


class FilterInput(NamedTuple):
    days: int
    reports: _engine.Reports
    shift: int
    arrivals: Floats
    series: list[SeriesInput]
    drifts: list[tuple[int, int, int | None, float, float]]
    process_noise: float | None
    start: Start | None
    returns: list[Start]


class Predictions(NamedTuple):
    means: Floats
    variances: Floats
    log_chances: Floats


class Trajectory(NamedTuple):
    """Trajectories of the epidemic, each from its own day 0 to the end of the data."""

    # By (trajectory, day, group, the engine's column), and by (trajectory, day, drift).
    cells: Floats
    logs: Floats


class Filter:
    """The filter for one problem. A point is the free values, then the nuisance parameters."""

    def __init__(self, problem: Problem, setting: Setting) -> None:
        self.problem, self.setting, self.whole = problem, setting, problem.whole
        sizes = (1, len(problem.drifts), len(problem.series), len(problem.terms.drift))
        self._cuts = len(problem.free) + np.cumsum([0, *sizes])
        self.size = int(self._cuts[-1])
        self.first_day = max(0, int((problem.data.ends - problem.data.spans).min()))
        self.returns = problem.data.ends_of_silences() if problem.contacts_drift else []

    def __reduce__(self) -> tuple[type["Filter"], tuple[Problem, Setting]]:
        return type(self), (self.problem, self.setting)

    def values(self, point: Floats) -> Floats:
        return point[: self._cuts[0]]

    def rounded(self, points: Floats) -> Floats:
        """Round the values that must be whole, in one point or in each of several."""
        return with_whole(points, [*self.whole, *[False] * (self.size - len(self.whole))])

    def nuisance(self, point: Any) -> NuisanceParameters:
        """Return the nuisance parameters, as views into the point."""
        cuts = self._cuts
        return NuisanceParameters(*(point[cuts[number] : cuts[number + 1]] for number in range(4)))

    @cached_property
    def _order(self) -> Indices:
        ends = np.concatenate([data.ends for data in self.problem.observed])
        return np.argsort(ends, kind="stable")

    @cached_property
    def _reports(self) -> _engine.Reports:
        tables = (
            (0 * d.ends + series, d.groups, d.ends, d.spans, d.values, d.weights, d.errors**2)
            for series, d in enumerate(self.problem.observed)
        )
        rows = np.vstack([np.column_stack(one) for one in tables], dtype=float)
        return _engine.Reports(rows[self._order])

    @cached_property
    def _levels(self) -> list[list[tuple[int | None, float]]]:
        return [self.problem.data.levels_after(day) for day in (self.first_day - 1, *self.returns)]

    def _columns(self, compiled: CompiledModel, series: int) -> list[int]:
        observe, layout = self.problem.series[series].observe, compiled.layout
        if observe in layout.states:
            return [n for n, state in enumerate(compiled.compartments.shown_as) if state == observe]
        is_new = observe in (NEW, CUMULATIVE) and observe not in layout.columns
        new = ["onsets"] if "onsets" in layout.flows else ["infections", "imports"]
        flows = new if is_new else [observe]
        return [layout.engine_index(flow, compiled.compartments.hidden) for flow in flows]

    def _arrivals(self, compiled: CompiledModel, shift: int) -> Floats:
        """Those who arrive past their onset are cases too, though no flow counts them."""
        if not compiled.timeline.dated or not compiled.arrivals():
            return np.zeros(0)
        problem, layout = self.problem, compiled.layout
        nothing = np.zeros(
            (1, len(layout.columns), compiled.scenario.days + 1, len(layout.groups or "1"))
        )
        each = (
            data.sample(problem.events(compiled, nothing, series)[0], shift)
            for series, data in enumerate(problem.observed)
        )
        return np.concatenate(list(each))[self._order]

    def filter_input(self, point: Floats, compiled: CompiledModel) -> FilterInput:
        problem, values, nuisance = self.problem, self.values(point), self.nuisance(point)
        shift, of_series = problem.shift(values), [drift.series for drift in problem.drifts]
        series = [
            SeriesInput(
                self._columns(compiled, number),
                problem.reported_share(values, compiled.scenario, number),
                problem.lag(values, number),
                float(overdispersion**2) * problem.laws[number].learns_overdispersion,
                1 / problem.dispersion(values, number),
                of_series.index(number) if number in of_series else None,
                problem.laws[number].json,
            )
            for number, overdispersion in enumerate(nuisance.overdispersions)
        ]
        drifts = [
            (
                one.parameter or 0,
                one.width * (one.parameter is not None),
                one.group,
                log,
                nuisance.steps[one.asked],
            )
            for one, log in zip(problem.drifts, np.log(nuisance.starts), strict=True)
        ]
        people = (nuisance.starts[of_series.index(0)] if 0 in of_series else 1) / series[0].share
        first, *later = self._levels
        start = self.first_day, [(group, n * people * nuisance.level[0]) for group, n in first]
        returns = [
            (max(day - shift, 0), [(group, n * people) for group, n in levels])
            for day, levels in zip(self.returns, later, strict=True)
        ]
        # A model that stands for more people than it has would have too much chance in it.
        process_noise = (
            1 / problem.scale(compiled.scenario) if self.setting.has_process_noise else None
        )
        days, arrivals = max(problem.last_day - shift, 0), self._arrivals(compiled, shift)
        begun = start if self.setting.is_under_way else None
        return FilterInput(
            days, self._reports, shift, arrivals, series, drifts, process_noise, begun, returns
        )

    def _put(self, point: Floats) -> tuple[UpdatedModel, FilterInput]:
        updated = self.problem.updated(self.values(point))
        return updated, self.filter_input(point, updated.compiled)

    def predict(self, point: Floats) -> Predictions:
        """Return what the earlier observations lead one to expect of each."""
        updated, filter_input = self._put(point)
        with updated.compiled.explaining():
            in_time = updated.model.predict(filter_input, stop_if_abandoned)
        found = np.empty_like(in_time)
        found[self._order] = in_time
        return Predictions(*found.T)

    def log_likelihood(self, point: Floats, particles: int = 0, seed: int = 0) -> Floats:
        """Return the log-likelihood, and the variance of that as an estimate."""
        return np.array([self.predict(point).log_chances.sum(), 0.0])

    def trajectories(
        self, point: Floats, draws: int = 0, stream: int = 0, days: int | None = None
    ) -> Trajectory:
        """Return the likeliest trajectory given the reports (or the first days'), then draws."""
        updated, filter_input = self._put(point)
        filter_input = filter_input._replace(days=filter_input.days if days is None else days)
        with updated.compiled.explaining():
            found = updated.model.smooth(
                filter_input, (self.problem.scenario.seed, stream, draws), stop_if_abandoned
            )
        return self.as_trajectories(found)

    def as_trajectories(self, found: Floats) -> Trajectory:
        """Split the engine's numbers by (trajectory, day, cell) into their two parts."""
        cells, logs = np.split(found, [found.shape[2] - len(self.problem.drifts)], axis=2)
        groups = len(self.problem.group_names) or 1
        return Trajectory(cells.reshape(*cells.shape[:2], groups, -1), logs)


def cells_followed(problem: Problem) -> int:
    return cells_in(problem.updated(problem.middle).compiled)


def cells_in(compiled: CompiledModel) -> int:
    columns = len(compiled.layout.columns) + compiled.compartments.hidden
    return columns * len(compiled.layout.groups or [None])


def people_in(compiled: CompiledModel, cells: Floats) -> dict[str, Floats]:
    """Sum each state's people over its stages. The last axis of `cells` is the engine's columns."""
    shown = np.array(compiled.compartments.shown_as)
    return {
        state: cells[..., np.flatnonzero(shown == state)].sum(-1)
        for state in compiled.layout.states
    }
