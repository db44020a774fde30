"""The fitted scenario: an ordinary one, whose ODE goes through the fit's likeliest past."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from pyepi.cases.series import days_after
from pyepi.core.arrays import Floats
from pyepi.core.errors import InputError
from pyepi.fitting.methods.estimate import Estimate
from pyepi.fitting.methods.kalman import Filter, Trajectory, people_in
from pyepi.fitting.spec.drifts import Drift
from pyepi.fitting.spec.problem import Problem
from pyepi.scenario.fitted import FITTED
from pyepi.scenario.placements import Cases
from pyepi.scenario.scenario import Scenario
from pyepi.scenario.timeline.parameters import CONTACT_RATE
from pyepi.simulation.model import CompiledModel

_DAYS_AHEAD = 182
# By then, a start has lost the mark of its stages.
_SETTLING_DAYS = 21
_NUDGE = 0.99


def fitted_scenario(problem: Problem, estimate: Estimate) -> Scenario:
    best = estimate.best
    days = problem.scenario.days - min(0, problem.shift(best))
    scenario = problem.scenario.with_values(problem.changes(best) | {"days": days})
    if estimate.setting is None or estimate.nuisance is None:
        return scenario
    if not (problem.drifts or estimate.setting.is_under_way):
        return scenario
    filter, point = Filter(problem, estimate.setting), np.append(best, estimate.nuisance[0])
    kept = estimate.trajectories
    likeliest = filter.as_trajectories(np.array(kept[:1])) if kept else filter.trajectories(point)
    replay = _Replay(filter, point, Trajectory(*(part[0] for part in likeliest)))
    if estimate.setting.is_under_way:
        scenario = replay.started(scenario)
    if problem.drifts:
        scenario = replay.steered(replay.with_returns(scenario))
    # A series that the scenario follows may not reach so far.
    with suppress(InputError):
        ahead = problem.last_day - problem.shift(best) + _DAYS_AHEAD
        scenario = scenario.with_values({"days": max(days, ahead)})
    return scenario


def undrifted(compiled: CompiledModel, drift: Drift) -> float:
    """Return the value that a drift multiplies."""
    assert drift.parameter is not None
    is_r0 = drift.parameter == CONTACT_RATE and drift.path.endswith("r0")
    return compiled.r0() if is_r0 else compiled.parameters[drift.parameter]


class _Replay:
    def __init__(self, filter: Filter, point: Floats, trajectory: Trajectory) -> None:
        self._filter, self._point, self._problem = filter, point, filter.problem
        self._trajectory = trajectory
        self._compiled = self._problem.updated(filter.values(point)).compiled
        self._last_day = len(self._trajectory.cells) - 1

    def started(self, scenario: Scenario) -> Scenario:
        """A file puts people in a state's first stage, where they have more of it ahead than the
        fit's. So their number is set to give the same epidemic some weeks on."""
        first, scale = self._filter.first_day, 1.0
        day = min(first + _SETTLING_DAYS, self._last_day)
        people = people_in(self._compiled, self._trajectory.cells[day])
        wanted = sum(people[state].sum() for state in self._compiled.infected)
        for _ in range(0 if self._problem.drifts else 2):
            compiled = CompiledModel(self._with_start(scenario, scale).with_values({"days": day}))
            table = compiled.model.simulate(0, 0, 1, 1)[0][0]
            found = sum(
                table[compiled.layout.index(state), -1].sum() for state in compiled.infected
            )
            scale = float(np.clip(scale * (wanted + 1) / (found + 1), 0.7, 1.1))
        return self._with_start(scenario, scale)

    def _with_start(self, scenario: Scenario, scale: float) -> Scenario:
        first, graph = self._filter.first_day, scenario.graph
        alone = Filter(self._problem, self._filter.setting._replace(is_under_way=False))
        given = people_in(self._compiled, alone.trajectories(self._point, days=0).cells[0, 0])
        people = people_in(self._compiled, self._trajectory.cells[first])
        ill = {step.source for step in graph.steps if step.rate > 0} - graph.open_states
        ill -= {*graph.pools}
        filled = [
            s for s in graph.states if s in graph.infected or (s in ill and not given[s].any())
        ]
        cases = self._as_cases({state: people[state] * scale for state in filled})
        kept = self._as_cases({s: given[s] for s in graph.states if s not in filled})
        if first == 0:
            merged = {
                name: own | cases.get(name, {}) for name, own in kept.items() if type(own) is dict
            }
            return scenario.with_values({"initial": kept | cases | merged})
        start = {"name": f"{FITTED}start", "day": first, "import": cases}
        interventions = [*scenario.interventions, *[start] * bool(cases)]
        return scenario.with_values({"initial": kept, "interventions": interventions})

    def with_returns(self, scenario: Scenario) -> Scenario:
        shift, imports = self._problem.shift(self._filter.values(self._point)), []
        for number, day in enumerate((max(day - shift, 0) for day in self._filter.returns), 1):
            people = people_in(self._compiled, self._trajectory.cells[day])
            if cases := self._as_cases(
                {state: people[state] for state in self._compiled.infected_with_pools}
            ):
                imports.append({"name": f"{FITTED}return-{number}", "day": day, "import": cases})
        return scenario.with_values({"interventions": [*scenario.interventions, *imports]})

    def _as_cases(self, people: dict[str, Floats]) -> Cases:
        susceptible, groups = (
            self._compiled.scenario.graph.susceptible,
            self._compiled.layout.groups,
        )
        each = [
            {s: _short(n[group]) for s, n in people.items() if s != susceptible and n[group] > 1e-3}
            for group in range(len(groups or [None]))
        ]
        return {n: own for n, own in zip(groups, each, strict=True) if own} if groups else each[0]

    def steered(self, scenario: Scenario) -> Scenario:
        compiled, (cells, logs) = CompiledModel(scenario), self._trajectory
        filter_input = self._filter.filter_input(self._point, compiled)
        filter_input = filter_input._replace(process_noise=None, start=None, returns=[])
        with compiled.explaining():
            steered = compiled.model.retrace(
                filter_input,
                np.hstack([cells.reshape(len(cells), -1), logs]),
                [_gain(scenario, drift) for drift in self._problem.drifts],
            )
        steered[-1] = logs[-1]
        assert scenario.start is not None
        follows: list[Any] = [
            {
                "name": FITTED + drift.path.partition(".")[2].replace(".", "-"),
                "date": days_after(scenario.start, 0),
                "follow": {
                    "path": drift.path,
                    "values": [_short(value) for value in undrifted(compiled, drift) * np.exp(own)],
                    "hold": True,
                },
            }
            for drift, own in zip(self._problem.drifts, steered.T, strict=True)
            if drift.parameter is not None
        ]
        return scenario.with_values({"interventions": [*scenario.interventions, *follows]})


def _gain(scenario: Scenario, drift: Drift) -> float:
    """Return how far a drift's log must move for more spread. A named parameter may act either way,
    or not at all, so its effect on R0 is measured."""
    if not drift.path.startswith("parameters."):
        return 1.0
    other = scenario.with_values({drift.path: scenario.get(drift.path) * _NUDGE})
    before, after = (CompiledModel(one).r0() for one in (scenario, other))
    elasticity = math.log(after / before, _NUDGE) if 0 < before * after < math.inf else 0.0
    return elasticity / max(1, elasticity**2)


def _short(value: float) -> float:
    return float(f"{value:.5g}")
