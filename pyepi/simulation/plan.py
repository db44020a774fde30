"""A scenario reduced to the engine's input, with the names needed to read its output."""

import json
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pyepi import _engine, limits
from pyepi.arrays import Floats, divide
from pyepi.errors import InputError, blame
from pyepi.scenario.populations.counts import Counts, Mixed
from pyepi.scenario.populations.hierarchy import Hierarchy
from pyepi.scenario.scenario import Scenario
from pyepi.simulation.schedule import Schedule


@dataclass(frozen=True)
class Layout:
    """What the tables of a scenario's runs hold."""

    states: list[str]
    # The engine's columns: the states, `inactive` in a hierarchy, then the flows.
    stocks: list[str]
    flows: list[str]
    groups: list[str] | None

    @classmethod
    def of(cls, scenario: Scenario) -> "Layout":
        states, flows, population = scenario.states, scenario.flows, scenario.population
        if isinstance(population, Counts):
            return cls(states, states, flows, population.group_names)
        if scenario.output.infections_by_level:
            flows += [f"infections_{name}" for name in population.level_names]
        level, groups = scenario.output.by, None
        if level is not None:
            count = population.groups_at(level)
            _require_room(count * (scenario.days + 1) * (len(states) + len(flows) + 1))
            groups = [f"{level} {number + 1}" for number in range(count)]
        return cls(states, [*states, "inactive"], flows, groups)

    @property
    def columns(self) -> list[str]:
        return self.stocks + self.flows

    @property
    def incidence(self) -> str:
        """The flow that stands for new cases."""
        return "onsets" if "onsets" in self.flows else "infections"

    def index(self, name: str | None) -> int:
        """The engine's column for `name`, or its spare one for what is not reported."""
        columns = self.columns
        return columns.index(name) if name in columns else len(columns)


def _require_room(values: int) -> None:
    if values > limits.VALUES_IN_A_RUN:
        raise InputError(
            f"one run would hold {values:,} values (days × groups × columns), over the limit of "
            f"{limits.VALUES_IN_A_RUN:,}. Use fewer days or groups"
        )


class Plan:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        with blame(scenario.source):
            self.layout = Layout.of(scenario)
            groups = len(self.layout.groups or [None])
            self.values_in_a_run = (scenario.days + 1) * groups * len(self.layout.columns)
            _require_room(self.values_in_a_run)
            self.schedule = Schedule(scenario, self.layout.states, self.layout.index)
        infected = set().union(*(graph.infected for graph in self.schedule.graphs))
        self.infected = [state for state in self.layout.states if state in infected]
        self.starting_cases = sum(
            placement.people
            for placement in scenario.placements(scenario.initial, "initial")
            if placement.state in infected
        )

    @cached_property
    def model(self) -> _engine.Model:
        try:
            return _engine.Model(json.dumps(self._engine_input()))
        except ValueError as error:
            raise InputError(str(error), source=self.scenario.source) from None

    def _engine_input(self) -> dict[str, Any]:
        scenario, layout, graph = self.scenario, self.layout, self.scenario.graph
        index = layout.index
        return {
            "days": scenario.days,
            "disease": {
                "states": len(layout.states),
                "susceptible": index(graph.susceptible),
                "infected": [index(state) for state in self.infected],
                "transitions": [
                    {"from": index(step.source), "to": index(step.target), "flow": index(step.flow)}
                    for step in graph.steps
                ],
            },
            "population": self._population(),
            "columns": {
                "width": len(layout.columns),
                "first_flow": len(layout.stocks),
                **{name: index(name) for name in ("inactive", "infections", "imports", "doses")},
            },
            "initial": [
                *map(self.schedule.placement, scenario.placements(scenario.initial, "initial"))
            ],
            "regimes": self.schedule.regimes,
            "phases": self.schedule.phases,
            "triggers": [*map(self.schedule.trigger, self.scenario.timeline.triggered)],
            "discard_extinct_before": scenario.discard_extinct_before,
        }

    def _population(self) -> dict[str, Any]:
        population, output = self.scenario.population, self.scenario.output
        if not isinstance(population, Hierarchy):
            method, steps = self.scenario.method, self.scenario.steps_a_day
            counts = {
                "method": {"binomial": steps} if method == "binomial" else method,
                "sizes": population.group_sizes,
                "excludes_self": isinstance(population, Mixed) and method != "ode",
                "mixings": self.schedule.mixings,
            }
            return {"counts": counts}
        names = population.level_names
        levels = [
            {"size": lv.size or lv.size_weights, "flow": self.layout.index(f"infections_{lv.name}")}
            for lv in population.levels
        ]
        hierarchy = {
            "levels": levels,
            "active_fraction": population.active_fraction,
            "report_level": names.index(output.by or names[-1]),
            "line_list": output.line_list,
        }
        return {"hierarchy": hierarchy}

    def new_cases(self, values: dict[str, Floats], with_starting_cases: bool = False) -> Floats:
        """The cases that could be reported each day, by (run, day, group): the onsets, and dated
        imports and travellers who are past theirs; or, if there are no onsets, everyone
        infected."""
        scenario, has_onsets = self.scenario, "onsets" in self.layout.flows
        cases = values["onsets"].copy() if has_onsets else values["infections"] + values["imports"]
        arrivals = []
        if with_starting_cases:
            arrivals += [(0.0, one) for one in scenario.placements(scenario.initial, "initial")]
        if has_onsets:
            actions = (action for one in self.scenario.timeline.dated for action in one.actions)
            arrivals += [(action.time, action.placement) for action in actions]
        ill = set(self.infected) - scenario.graph.before("onsets")
        for time, (group, state, people) in arrivals:
            if state in ill and time <= cases.shape[1] - 1:
                cases[:, math.ceil(time), group] += people
        return cases

    def reproduction_number(self, values: dict[str, Floats]) -> Floats:
        """R(t) = infectious period × the day's infections / the infectious of the day before.

        `values` holds arrays by (run, day, …). Each state counts by its infectiousness.
        """
        infections = values["infections"]
        graphs = self.schedule.daily_graphs(infections.shape[1] - 1)

        def by_day(numbers: list[float]) -> Floats:
            return np.array(numbers).reshape(-1, *[1] * (infections.ndim - 2))

        infectious = np.zeros_like(infections[:, 1:], dtype=float)
        for state in self.infected:
            weights = by_day([graph.infectiousness.get(state, 0.0) for graph in graphs])
            infectious += weights * values[state][:, :-1]
        period = by_day([graph.infectivity for graph in graphs])
        period[np.isinf(period)] = np.nan
        rt = np.full_like(infections, np.nan, dtype=float)
        rt[:, 1:] = divide(period * infections[:, 1:], infectious)
        return rt
