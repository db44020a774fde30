"""A scenario's timeline as the engine takes it: distinct regimes, and when each holds."""

import bisect
from collections import defaultdict
from collections.abc import Callable
from functools import cached_property
from typing import Any

from pyepi.errors import InputError
from pyepi.scenario.diseases.graph import DiseaseGraph
from pyepi.scenario.placements import Placement
from pyepi.scenario.populations.counts import Counts, Grouped, Mixing, Shift, Sparse
from pyepi.scenario.populations.hierarchy import Hierarchy
from pyepi.scenario.reproduction import contact_rate_for, r0_at_unit_rate
from pyepi.scenario.scenario import Scenario
from pyepi.scenario.timeline.programme import Action, Programme
from pyepi.scenario.timeline.timeline import Setting

Json = dict[str, Any]


def _rows(matrix: Sparse, count: int) -> list[list[tuple[int, float]]]:
    rows: list[list[tuple[int, float]]] = [[] for _ in range(count)]
    for row, column, weight in zip(*(part.tolist() for part in matrix), strict=True):
        rows[row].append((column, weight))
    return rows


class Schedule:
    def __init__(self, scenario: Scenario, states: list[str], column: Callable[[str], int]) -> None:
        self.scenario, self.timeline = scenario, scenario.timeline
        self._states, self._column = states, column
        self.regimes: list[Json] = []
        self.graphs: list[DiseaseGraph] = []
        self.mixings: list[Json] = []
        self.phases: list[Json] = []
        self._regime_numbers: dict[str, int] = {}
        self._mixing_numbers: dict[bytes, int] = {}
        self._days: dict[tuple[Setting, float], list[int]] = {}
        population = scenario.population
        self._periods = [0.0]
        if isinstance(population, Counts):
            self._periods = population.change_days(scenario.start)

        times = self.timeline.times() | set(self._periods)
        times = {time for time in times if 0 <= time <= scenario.days}
        combinations = range(1 << len(self.timeline.triggered))
        days = {time: [self._day_from(time, bits) for bits in combinations] for time in times}
        shifts = max(len(day) for each in days.values() for day in each)
        if shifts > 1:
            times |= {number / shifts for number in range(scenario.days * shifts)}
        actions, present = self._dated_actions(), days[0.0]
        for time in sorted(times):
            present = days.get(time, present)
            regimes = [day[int(time % 1 * len(day))] for day in present]
            # The engine draws afresh at each phase, so one that changes nothing must be left out.
            if not self.phases or actions[time] or regimes != self.phases[-1]["regimes"]:
                self.phases.append({"time": time, "regimes": regimes, "actions": actions[time]})

    def placement(self, placement: Placement) -> Json:
        group, state, people = placement
        return {"group": group, "state": self._column(state), "count": people}

    def daily_graphs(self, days: int) -> list[DiseaseGraph]:
        """The disease as the dated interventions leave it at the start of each day."""
        times = [phase["time"] for phase in self.phases]
        phases = (self.phases[bisect.bisect_right(times, day) - 1] for day in range(days))
        return [self.graphs[phase["regimes"][0]] for phase in phases]

    def _action(self, action: Action) -> Json:
        placement = self.placement(action.placement)
        if action.kind == "vaccinate":
            return {"vaccinate": {"doses": placement, "effectiveness": action.effectiveness}}
        return {action.kind: placement}

    def _dated_actions(self) -> dict[float, list[Json]]:
        actions: dict[float, list[Json]] = defaultdict(list)
        for one in self.timeline.dated:
            if one.intervention.activate:
                actions[one.begin].insert(0, {"activate": self.timeline.active_fraction(one.begin)})
            for action in one.actions:
                actions[action.time].append(self._action(action))
        return actions

    def trigger(self, one: Programme) -> Json:
        when, population = one.intervention.when, self.scenario.population
        assert when is not None
        rising = when.above is not None
        group = None
        if when.group is not None and isinstance(population, Grouped):
            group = population.position(when.group)
        return {
            "column": self._column(when.measure),
            "group": group,
            "sign": 1 if rising else -1,
            "start": when.above if rising else when.below,
            "lift": when.lift_below if rising else when.lift_above,
            "delay": when.delay,
            "begin": one.begin,
            "end": min(one.end, self.scenario.days + 1),
            "actions": [self._action(action) for action in one.actions],
        }

    def _day_from(self, time: float, triggers: int) -> list[int]:
        """The regime of each equal part of a day, as things stand at `time`."""
        try:
            setting = self.timeline.setting(self.timeline.changes(time, triggers))
        except InputError as error:
            problem = f"{error.problem} (with the interventions of day {time:g})"
            raise InputError(problem, error.key) from None
        population = setting.population
        if isinstance(population, Hierarchy):
            rates = population.pair_rates(self.timeline.active_fraction(time))
            return [self._regime(setting, 0, rates)]
        period = bisect.bisect_right(self._periods, time) - 1
        if (setting, period) not in self._days:
            shifts: list[Shift] = population.shifts(self._contact_rate(population), period)
            regimes = [
                self._regime(setting, self._mixing(mixing), rates) for mixing, rates in shifts
            ]
            self._days[setting, period] = regimes
        return self._days[setting, period]

    def _mixing(self, mixing: Mixing) -> int:
        number = self._mixing_numbers.setdefault(mixing.fingerprint, len(self.mixings))
        if number == len(self.mixings):
            sheds, exposed = (
                _rows(mixing.sheds, mixing.groups),
                _rows(mixing.exposed, mixing.places),
            )
            self.mixings.append({"sheds": sheds, "exposed": exposed})
        return number

    def _regime(self, setting: Setting, mixing: int, contact_rates: list[float]) -> int:
        graph = setting.graph
        regime = {
            "transition_rates": [float(step.rate) for step in graph.steps],
            "infectiousness": [float(graph.infectiousness.get(state, 0)) for state in self._states],
            "entries": [
                [(self._column(entered), p) for entered, p in graph.entry_from(state).items()]
                for state in self._states
            ],
            "external_rate": setting.population.external_rate,
            "contact_rates": contact_rates,
            "mixing": mixing,
        }
        number = self._regime_numbers.setdefault(repr(regime), len(self.regimes))
        if number == len(self.regimes):
            self.regimes.append(regime)
            self.graphs.append(graph)
        return number

    @cached_property
    def _unit_r0(self) -> float:
        # From the scenario as the file gives it, so that shortening a stage later lowers R.
        return r0_at_unit_rate(self.scenario)

    def _contact_rate(self, population: Counts) -> float:
        if population.r0 is not None:
            return contact_rate_for(population.r0, self._unit_r0)
        return 1.0 if population.contact_rate is None else population.contact_rate
