"""Putting new values of a few parameters into a compiled model quickly, as a fit needs."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from pyepi import _engine
from pyepi.core.formulas import parse
from pyepi.scenario.paths import route_to, split, with_number
from pyepi.scenario.placements import Placement, pools_apart
from pyepi.scenario.populations.town.keys import Town
from pyepi.scenario.scenario import Scenario
from pyepi.scenario.timeline.parameters import COMMUTING, CONTACT_RATE, EXTERNAL_RATE, NAMED
from pyepi.simulation.compiling.reproduction import r0_in_a_contact
from pyepi.simulation.compiling.schedule import alterations
from pyepi.simulation.compiling.variants import numbers_of
from pyepi.simulation.model import CompiledModel


class UpdatedModel(NamedTuple):
    """The engine's model at some values. `compiled` may have others where that changes nothing."""

    compiled: CompiledModel
    model: _engine.Model
    starting: list[Placement]


class ParameterUpdater:
    """Checks the scenario once, with `usual` values. Later ones are put in unchecked, so the caller
    must know their range to be valid. Compiling still refuses any that do not fit together.

    The population's parameters, starting cases and the disease go straight into the compiled model,
    unless interventions build on them. Any other value recompiles the parts that it touches.
    """

    def __init__(
        self, scenario: Scenario, usual: Mapping[str, Any], as_network: bool = False
    ) -> None:
        self._as_network = as_network
        self._scenario = checked = scenario.with_values(usual)
        self._routes = {path: route_to(checked, path) for path in usual}
        self._whole = {path for path in usual if type(checked.get(path)) is int}
        of_disease = [path for path, route in self._routes.items() if route[0] == "disease"]
        self._same_disease = not any(
            r[0] in ("disease", "parameters") for r in self._routes.values()
        )
        parameters, changes = (
            checked.timeline.parameters,
            [p for one in checked.interventions for p in one.paths],
        )
        self._changes_r0 = any(
            (span := parameters.find(path)) and span.key == "r0" for path in changes
        )
        is_built_on = self._changes_r0 or alterations(checked, "disease")
        # Shapes lay the engine's states out, and so do susceptibilities where there are doses.
        laying_out = {"shapes", *["susceptibility"] * ("doses" in checked.flows)}
        lays_out = any(laying_out.intersection(self._routes[path]) for path in of_disease)
        # A town's R0 has no formula, so whatever bears on it goes through its estimate.
        # So does that of a model with formulas, through its matrix.
        has_r0 = getattr(checked.population, "r0", None) is not None
        self._is_estimated = has_r0 and (isinstance(checked.population, Town) or checked.is_network)
        tables = [checked.initial]
        tables += [t or {} for one in checked.interventions for t in (one.imports, one.reset)]
        pools = (pools_apart(table, checked.graph)[1] for table in tables)
        texts = (count for each in pools for _, _, count in each if isinstance(count, str))
        # The names in the formulas for pools' counts, which must then be worked out anew.
        self._in_counts = {name for text in texts for name in parse(text).places}
        self._disease = [] if is_built_on or lays_out or self._is_estimated else of_disease
        self._latest: tuple[object, CompiledModel | None] = None, None
        self._parameters = self._free_parameters()
        self._seeds = self._free_starting_cases()
        direct = {*self._parameters, *self._disease, *(path for path, _ in self._seeds)}
        self._compiled = [path for path in usual if path not in direct]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_latest": (None, None)}

    def _free_parameters(self) -> dict[str, tuple[int, bool]]:
        """By path: the parameter, and whether the value is an R0."""
        parameters = self._scenario.timeline.parameters
        # With an R0 anywhere, the contact rate follows from the other parameters.
        has_r0 = self._changes_r0 or getattr(self._scenario.population, "r0", None) is not None
        return {
            path: (span.parameters[0], span.key == "r0")
            for path in self._routes
            if (span := parameters.find(path)) and span.is_number and span.first != COMMUTING
            if span.first in (CONTACT_RATE, EXTERNAL_RATE) or not has_r0
            if span.key != NAMED or split(path)[1] not in self._in_counts
            if len(span.parameters) == 1 and not (self._is_estimated and span.first == CONTACT_RATE)
        }

    def _free_starting_cases(self) -> list[tuple[str | None, Placement]]:
        """All of them: as given, or for each unit of a path's value. Empty if that cannot serve."""
        scenario = self._scenario
        free = {
            tuple(route[1:]): path for path, route in self._routes.items() if route[0] == "initial"
        }
        sizes_vary = any(
            route[0] == "population" and path not in self._parameters
            for path, route in self._routes.items()
        )
        # Whole people are not shared among groups in exact proportion.
        shares_exactly = scenario.method == "ode" or not hasattr(scenario.population, "names")
        seeds: list[tuple[str | None, Placement]] = []
        # One group's share takes the place of everyone's, so they cannot be placed one by one.
        is_by_parts = (
            free and not (sizes_vary or self._in_counts) and "%" not in str(scenario.initial)
        )
        for name, value in scenario.initial.items() if is_by_parts else ():
            by_group = isinstance(value, dict)
            for state, people in value.items() if by_group else [(name, value)]:
                path = free.get((name, state) if by_group else (name,))
                if path and not (by_group or shares_exactly):
                    return []
                cases = {state: 1 if path else people}
                placed = scenario.placements({name: cases} if by_group else cases, "initial")
                seeds += [(path, one) for one in placed]
        return seeds

    def _number(self, path: str, values: Mapping[str, Any]) -> Any:
        value = values[path]
        return int(value) if path in self._whole and value % 1 == 0 else value

    def scenario(self, values: Mapping[str, Any]) -> Scenario:
        scenario = self._scenario
        for path in values:
            scenario = with_number(scenario, self._routes[path], self._number(path, values))
        if self._same_disease:
            vars(scenario)["own_graphs"] = self._scenario.own_graphs
        return scenario

    def compile(self, scenario: Scenario) -> UpdatedModel:
        """Compile `scenario`, reusing the unchanged parts of the last model."""
        compiled = CompiledModel(scenario, self._latest[1], as_network=self._as_network)
        self._latest = None, compiled
        return UpdatedModel(compiled, compiled.model, compiled.starting)

    def at(self, values: Mapping[str, Any]) -> UpdatedModel:
        key, (known, compiled) = [values[path] for path in self._compiled], self._latest
        if key != known or compiled is None:
            scenario = self.scenario(dict(zip(self._compiled, key, strict=True)))
            compiled = CompiledModel(scenario, compiled, as_network=self._as_network)
            self._latest = key, compiled
        parameters, unit, rates = compiled.parameters.copy(), compiled.unit, None
        if self._disease:
            disease = self._scenario.disease
            for path in self._disease:
                disease = with_number(disease, self._routes[path][1:], self._number(path, values))
            graphs = compiled.scenario.graphs_of(disease)
            rates = _engine.Rates(0, *numbers_of(graphs, compiled.compartments, compiled.network))
            if (r0 := getattr(compiled.scenario.population, "r0", None)) is not None:
                unit = r0_in_a_contact(compiled.spreading.r0(graphs))
                parameters[CONTACT_RATE] = r0 / unit
        for path, (parameter, is_r0) in self._parameters.items():
            parameters[parameter] = values[path] / unit if is_r0 else values[path]
        starting = [
            Placement(one.group, one.state, one.people * values[path]) if path else one
            for path, one in self._seeds
        ] or compiled.starting
        with compiled.explaining():
            return UpdatedModel(
                compiled,
                compiled.model.with_values(parameters, compiled.numbered(starting), rates),
                starting,
            )
