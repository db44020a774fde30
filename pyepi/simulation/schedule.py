"""A scenario's timeline as the engine takes it: distinct regimes, and when each holds."""

import bisect
import math
from collections import defaultdict
from typing import Any

from pyepi.errors import InputError
from pyepi.scenario.counts import Counts, Mixing
from pyepi.scenario.graph import DiseaseGraph
from pyepi.scenario.hierarchy import Hierarchy
from pyepi.scenario.interventions import Cases
from pyepi.scenario.schema import Scenario
from pyepi.scenario.timeline import Setting, Timeline


class Schedule:
    def __init__(self, scenario: Scenario, states: list[str]) -> None:
        self.scenario = scenario
        self.timeline = Timeline(scenario)
        self._index = {state: number for number, state in enumerate(states)}
        self.regimes: list[dict[str, Any]] = []
        self.graphs: list[DiseaseGraph] = []
        self.mixings: dict[Mixing, int] = {}
        self.phases: list[dict[str, Any]] = []
        self._numbers: dict[str, int] = {}

        actions = self._actions()
        for time in self.timeline.times():
            regime = self._regime_at(time)
            # The engine draws afresh at each phase, so one that changes nothing must be left out.
            if not self.phases or actions[time] or regime != self.phases[-1]["regime"]:
                self.phases.append({"time": time, "regime": regime, "actions": actions[time]})

    def placements(self, cases: Cases, key: str) -> list[dict[str, float]]:
        return [
            {"group": group, "state": self._index[state], "count": people}
            for group, state, people in self.scenario.placements(cases, key)
            if people
        ]

    def daily_graphs(self, days: int) -> list[DiseaseGraph]:
        """The disease as it stands at the start of each day."""
        times = [phase["time"] for phase in self.phases]
        phases = (self.phases[bisect.bisect_right(times, day) - 1] for day in range(days))
        return [self.graphs[phase["regime"]] for phase in phases]

    def _actions(self) -> dict[float, list[dict[str, Any]]]:
        actions: dict[float, list[dict[str, Any]]] = defaultdict(list)
        for dated in self.timeline.dated:
            intervention = dated.intervention
            imports = self.placements(intervention.imports or {}, f"{dated.key}.import")
            for time in self.timeline.action_times(dated):
                if intervention.activate:
                    actions[time].insert(0, {"activate": self.timeline.active_fraction(time)})
                actions[time] += [{"import": placement} for placement in imports]
        return actions

    def _regime_at(self, time: float) -> int:
        try:
            setting = self.timeline.setting(self.timeline.changes(time))
        except InputError as error:
            problem = f"{error.problem} (with the interventions of day {time:g})"
            raise InputError(problem, error.key) from None
        graph, population = setting.graph, setting.population
        if isinstance(population, Hierarchy):
            mixing, rates = 0, population.pair_rates(self.timeline.active_fraction(time))
        else:
            ((shift, rates),) = population.shifts(self._contact_rate(population))
            mixing = self.mixings.setdefault(shift, len(self.mixings))
        regime = {**self._disease_rates(setting), "contact_rates": rates, "mixing": mixing}
        number = self._numbers.setdefault(repr(regime), len(self.regimes))
        if number == len(self.regimes):
            self.regimes.append(regime)
            self.graphs.append(graph)
        return number

    def _disease_rates(self, setting: Setting) -> dict[str, Any]:
        graph, index = setting.graph, self._index
        return {
            "transition_rates": [float(step.rate) for step in graph.steps],
            "infectiousness": [float(graph.infectiousness.get(state, 0)) for state in index],
            "entries": [
                [(index[entered], chance) for entered, chance in graph.entry_from(state).items()]
                for state in index
            ],
            "external_rate": setting.population.external_rate,
        }

    def _contact_rate(self, population: Counts) -> float:
        if population.r0 is None:
            return population.contact_rate or 0.0
        # From the disease as the file gives it, so that shortening a stage later lowers R.
        infectivity = self.scenario.graph.infectivity
        if not 0 < infectivity < math.inf:
            reason = "never infect" if infectivity == 0 else "can stay infectious for ever"
            raise InputError(
                f"has no meaning, as cases {reason}; give contact_rate", "population.r0"
            )
        return population.r0 / infectivity
