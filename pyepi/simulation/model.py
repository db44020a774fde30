"""A scenario compiled for the engine, with the names needed to read its output.

Each part is made from a few of the scenario's values. Given an earlier model, every part whose
values are the same is reused, so a fit or a sweep redoes only what its numbers touch.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from types import TracebackType
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pyepi import _engine
from pyepi.core.arrays import Floats
from pyepi.core.errors import InputError, blame
from pyepi.core.options import Option
from pyepi.scenario.fitted import FittedExtent
from pyepi.scenario.paths import with_number
from pyepi.scenario.placements import Placement
from pyepi.scenario.populations.counts import Counts
from pyepi.scenario.populations.town.cells import Cells, CellSelection
from pyepi.scenario.populations.town.keys import Town
from pyepi.scenario.scenario import Scenario
from pyepi.scenario.timeline.changes import changed_on
from pyepi.scenario.timeline.named_parameters import layout_of
from pyepi.scenario.timeline.parameters import CONTACT_RATE, TRAVEL
from pyepi.scenario.timeline.resolved import ResolvedIntervention
from pyepi.scenario.timeline.timeline import Timeline
from pyepi.scenario.timeline.town_parameters import parameters_of
from pyepi.simulation.bad_rates import bad_rate
from pyepi.simulation.compiling.compartments import Compartments
from pyepi.simulation.compiling.network import Network, numbers_in
from pyepi.simulation.compiling.r0_estimate import EarlySpread
from pyepi.simulation.compiling.reproduction import NextGeneration, Spreading, r0_in_a_contact
from pyepi.simulation.compiling.schedule import Alterations, Schedule, alterations
from pyepi.simulation.compiling.structure import OutputLayout, structure_json
from pyepi.simulation.compiling.town import blueprint_of
from pyepi.simulation.compiling.variants import Diseases, Mixings
from pyepi.simulation.memory import TooLarge, threads_that_fit

T = TypeVar("T")

_WITHOUT_POLICIES: tuple[tuple[list[str], Any], ...] = (
    *((["interventions"], []), (["initial"], {}), (["days"], 0)),
    *((["population", "r0"], None), (["population", "contact_rate"], None)),
)


class Reseeding(NamedTuple):
    """After the row of `day`, a run draws its random numbers from another seed."""

    day: int
    seed: int
    # How many futures were passed over, as `discard_extinct_before` asks.
    attempt: int = 0


Reseedings = tuple[Reseeding, ...]


class CompiledRun(NamedTuple):
    """How the engine makes one run. Each of a fit's draws has a model of its own."""

    compiled: "CompiledModel"
    seed: int
    run: int
    # Its day 0 is this many days after the scenario's.
    later: int = 0
    # The engine skips the days before this one, whose rows are left at zero.
    first_day: int = 0

    def own_day(self, day: int) -> int:
        return max(0, day - self.later)

    def in_scenario_days(
        self, table: Floats, spells: list[Any], days: int
    ) -> tuple[Floats, list[Any]]:
        """Return the first `days` rows of a table by (column, day, group), and when its
        triggers held. Until it starts, a run stays as it begins."""
        later = self.later
        if self.first_day:
            whole = np.zeros((len(table), self.first_day + table.shape[1], table.shape[2]))
            whole[:, self.first_day :] = table
            table = whole
        if not later:
            return table[:, :days], spells
        table = table[:, (np.arange(days) - later).clip(0)]
        table[len(self.compiled.layout.stocks) :, : max(0, later)] = 0
        return table, [(rule, max(0, a + later), b and max(0, b + later)) for rule, a, b in spells]


class CompiledModel:
    def __init__(
        self,
        scenario: Scenario,
        like: "CompiledModel | None" = None,
        unreported: Sequence[str] = (),
        as_network: bool = False,
    ) -> None:
        """`unreported` are flows that runs saved by an earlier version lack. `as_network` lays
        even a plain disease out as reactions, which particles in columns need."""
        self.scenario, self._unreported, self._as_network = scenario, unreported, as_network
        self._earlier = like._parts if like else {}
        self._parts: dict[str, tuple[object, Any]] = {}
        with blame(scenario.source):
            self._compile()
        self._earlier = {}
        draws = scenario.draws
        self._fitted = (
            draws.extent._replace(last_day=draws.known_until(scenario)) if draws else None
        )
        self._models_of_runs = scenario.draws.models_for(scenario) if scenario.draws else None
        if self._models_of_runs:
            # Running it would silently ignore the draws.
            del self.model

    def of_run(self, number: int, reseedings: tuple[Reseeding, ...] = ()) -> CompiledRun:
        """Return how to start a run, whether or not the scenario has a fit's draws."""
        if self._models_of_runs is None:
            return CompiledRun(self, self.scenario.seed, number)
        found: CompiledRun = self._models_of_runs(number, reseedings)
        return found

    def with_past(
        self,
        fitted: FittedExtent,
        cells: Floats | None = None,
        drifts: Sequence[tuple[int, int, list[float], bool]] = (),
        first_day: int = 0,
    ) -> "CompiledModel":
        """Return a copy for one draw of a fit. Without `cells`, it simulates the fitted days."""
        rows = np.zeros((0, 0, 0)) if cells is None else cells
        with self.explaining():
            model = self.model.with_past((first_day, *fitted), rows, list(drifts))
        other = object.__new__(CompiledModel)
        vars(other).update(vars(self), model=model, _fitted=fitted)
        return other

    def __reduce__(self) -> tuple[type["CompiledModel"], tuple[Scenario]]:
        return CompiledModel, (self.scenario,)

    def _part(self, name: str, values: object, make: Callable[[], T]) -> T:
        known = self._parts.get(name) or self._earlier.get(name)
        self._parts[name] = known if known and known[0] == values else (values, make())
        part: T = self._parts[name][1]
        return part

    def _compile(self) -> None:
        scenario, population = self.scenario, self.scenario.population
        graph, graphs = scenario.graph, scenario.graphs
        frame: tuple[object, ...] = (
            *(scenario.days, scenario.start, scenario.method, scenario.given_step),
            *(
                population.kind,
                population.shape,
                getattr(population, "codes", None),
                scenario.output,
                isinstance(population, Town) and scenario.naming,
            ),
            self._part("shape", graph, lambda: graph.shape),
            self._unreported,
            scenario.flows,
            graph.pools,
        )
        parameters = layout_of(scenario)
        named = {n: isinstance(x, dict) and list(x) for n, x in (scenario.parameters or {}).items()}
        frame += (list(named.items()), scenario.covariates)
        # Which state travellers enter, and which the protected may not, follow from the infectious.
        timeline_inputs: tuple[object, ...] = (
            frame,
            scenario.interventions,
            parameters.share,
            graph.infectious,
        )
        # A pool's count may be a formula.
        if any(one.imports or one.reset for one in scenario.interventions):
            timeline_inputs += (scenario.parameters,)
        self.timeline, self.layout, of_disease, of_mixing, sets_r0 = self._part(
            "timeline", timeline_inputs, self._work_out_timeline
        )
        self.values_in_a_run = self.layout.values_in_a_run(scenario.days)
        # Which of two states protects better decides how the dosed are followed.
        protecting = [(one.others, one.others_by_infector) for one in graphs.distinct]
        dosing = "doses" in self.layout.flows and (timeline_inputs, protecting)
        self.compartments = compartments = self._part(
            "compartments", (frame, dosing), lambda: Compartments(scenario)
        )
        self.network = network = (
            self._network() if scenario.is_network or self._as_network else None
        )
        altered = of_disease and (scenario.disease, scenario.parameters, timeline_inputs)
        self.diseases = self._part(
            "diseases",
            (graphs, compartments, network, altered),
            lambda: Diseases(scenario, compartments, network, of_disease),
        )
        # The states and pools that hold the infection, and those of them that are people.
        self.infected_with_pools = [
            state for state in graph.states if state in self.diseases.infected
        ]
        self.infected = [state for state in self.infected_with_pools if state not in graph.pools]
        self._given_parameters, self._mixings = parameters.base, None
        if isinstance(population, Counts):
            self._links = (population.mixing_values, scenario.start, scenario.days)
            self._mixings = self._part(
                "mixings",
                (self._links, of_mixing and timeline_inputs),
                lambda: Mixings(scenario, of_mixing),
            )
        self.blueprint = None
        if isinstance(population, Town):
            self.blueprint = self._part("town", population.shape, lambda: blueprint_of(population))
        self.starting = self._part(
            "starting",
            (frame, list(scenario.initial.items()), graph.pools and scenario.parameters),
            lambda: scenario.placements(scenario.initial, "initial"),
        )
        self.starting_cases = sum(one.people for one in self.starting if one.state in self.infected)

        gives_r0 = getattr(population, "r0", None) is not None
        # None if no value is given as an R0, or in a town, where it is not in proportion.
        is_linear = (gives_r0 or sets_r0) and self.blueprint is None
        self.unit = r0_in_a_contact(self.unit_r0()) if is_linear else None
        unit = self.unit or 1.0
        schedule = self._part(
            "schedule",
            (timeline_inputs, compartments, sets_r0 and (self.unit or self.early_spread)),
            lambda: Schedule(scenario, self.layout, compartments, self._rate_for),
        )
        structure = self._part(
            "structure",
            (timeline_inputs, compartments, self.infected_with_pools, network),
            lambda: structure_json(
                scenario, self.layout, compartments, self.infected_with_pools, network
            ),
        )
        discard = scenario.discard_extinct_before or "null"
        self.parameters: list[float] = parameters.base.tolist()
        if gives_r0:
            self.parameters[CONTACT_RATE] = float(self._rate_for(self.parameters[CONTACT_RATE]))
        most = parameters.most
        most[CONTACT_RATE] /= min(max(unit, 1e-20), 1)
        with self.explaining():
            self.model = _engine.Model(
                f'{{{structure}, {schedule.json}, "discard_extinct_before": {discard}}}',
                (most, schedule.values, schedule.factors),
                self.diseases.for_engine(),
                self._mixings.for_engine() if self._mixings else None,
                self.blueprint,
                self.parameters,
                self.numbered(self.starting),
            )

    def _network(self) -> Network:
        scenario, compartments = self.scenario, self.compartments
        names = [[*numbers_in(graph)] for graph in scenario.graphs.distinct]
        column = self.layout.engine_columns(compartments.hidden)
        return self._part(
            "network",
            (
                compartments,
                column,
                names,
                [*(getattr(scenario.disease, "susceptibility", None) or ())],
                scenario.population.turnover,
            ),
            lambda: Network(scenario, compartments, column),
        )

    @property
    def _is_in_proportion(self) -> bool:
        """Whether the contact rate multiplies every infection."""
        by_formula = any(one.infects for one in self.scenario.graph.reactions)
        return not (by_formula and self.scenario.disease.infects_by_contact)

    @cached_property
    def next_generation(self) -> NextGeneration:
        """Of a model with formulas: at a contact rate of 1, if R0 is in proportion to that."""
        bare = with_number(self.scenario.with_draws(None), ["method"], "ode")
        for route, value in _WITHOUT_POLICIES:
            if route != ["initial"] and (self._is_in_proportion or route[-1] != "contact_rate"):
                bare = with_number(bare, route, value)

        def make() -> NextGeneration:
            compiled = CompiledModel(bare)
            with compiled.explaining():
                return NextGeneration(compiled.model, bare, compiled.compartments)

        return self._part("next generation", bare.entries(), make)

    def _rate_for(self, r0: Any) -> Any:
        """The contact rate that gives an R0, or each of an array."""
        if self.unit is not None:
            return r0 / self.unit
        with self.explaining():
            # Not by np.vectorize, which would warn of the engine's harmless floating-point flags.
            factors = [self.early_spread.factor_for(one) for one in np.ravel(r0).tolist()]
        return np.reshape(factors, np.shape(r0))[()]

    @cached_property
    def early_spread(self) -> EarlySpread:
        """The Monte Carlo estimates of a town's R0."""
        bare = self.scenario.with_draws(None)
        for route, value in _WITHOUT_POLICIES:
            bare = with_number(bare, route, value)
        town = bare.population
        assert isinstance(town, Town)
        return self._part(
            "early spread",
            (town.shape, parameters_of(town).base.tobytes(), bare.disease.entries()),
            lambda: self._spread_in(bare),
        )

    def _spread_in(self, bare: Scenario) -> EarlySpread:
        threads_that_fit(self.scenario.population, 1)
        return EarlySpread(self.scenario, CompiledModel(bare, self).model)

    def shares_of(self, group: int) -> Floats:
        """Return how the people of a town's selection are shared among the reported groups."""
        town, reported = self.scenario.population, self.scenario.reported_groups
        assert isinstance(town, Town) and isinstance(reported, Cells)
        people = reported.people(CellSelection.of(group).within(town.residents.pyramids))
        return people / max(float(people.sum()), 1)

    def numbered(self, placements: list[Placement]) -> list[tuple[int, int, float]]:
        return [(group, self.layout.index(state), people) for group, state, people in placements]

    def _work_out_timeline(self) -> tuple[Timeline, OutputLayout, Alterations, Alterations, bool]:
        scenario, timeline = self.scenario, self.scenario.timeline
        changes = (change for one in timeline.dated + timeline.triggered for change in one.changes)
        spans = (timeline.parameters.find(change.path) for change in changes if not change.scales)
        return (
            timeline,
            OutputLayout.of(scenario, self._unreported),
            alterations(scenario, "disease"),
            alterations(scenario, "population"),
            any(span and span.key == "r0" for span in spans),
        )

    def unit_r0(self) -> float:
        """Return R0 at a contact rate of 1, from the file's own values before any intervention."""
        if not self.scenario.is_network:
            return self.spreading.r0(self.scenario.graphs)
        if not self._is_in_proportion:
            problem = "cannot be given, as formulas infect people besides their contacts"
            raise InputError(f"{problem}; give contact_rate", "population.r0")
        return self.next_generation.r0()

    @cached_property
    def spreading(self) -> Spreading:
        mixings, parameters, groups = (
            self._mixings,
            self._given_parameters,
            len(self.layout.groups or [None]),
        )
        assert mixings is not None
        return self._part(
            "spreading",
            (self._links, parameters[TRAVEL:].tobytes()),
            lambda: Spreading(mixings.first, parameters, groups),
        )

    def r0(self) -> float:
        """Return the R0 of a count-level population, before any intervention."""
        rate = float(self._given_parameters[CONTACT_RATE])
        is_r0 = getattr(self.scenario.population, "r0", None) is not None
        if not self._is_in_proportion:
            return self.next_generation.r0()
        return rate if is_r0 or not rate else rate * self.unit_r0()

    def chain_step(self) -> float:
        """Return the chain binomial's mean step, weighted by time, or 0 on any other method."""
        steps = self.scenario.steps_a_day
        if not self.scenario.is_chain_binomial or self._mixings is None:
            return 0.0
        # Commuters go home at midday, which cuts the middle one of an odd number of steps in two.
        is_cut = steps % 2 and self._mixings.first.shifts(self._given_parameters) == 2
        return (steps - is_cut / 2) / steps**2

    def explaining(self) -> "_Explaining":
        """Return a context for calls to the engine, which puts their errors in the user's terms."""
        return _Explaining(self)

    def time_of_action(self, resolved: ResolvedIntervention, time: float) -> float:
        """Return when an action that is due at `time` is done. A new policy cannot change a fit's
        rows, so what it has due by the last of them is done just afterwards."""
        if self._fitted is None or resolved.number < self._fitted.interventions:
            return time
        return max(time, math.nextafter(self._fitted.last_day, math.inf))

    def arrivals(self) -> list[tuple[float, Placement]]:
        """Return the dated imports and travellers, each with its time."""
        return [
            (self.time_of_action(one, time), people)
            for one in self.timeline.dated
            for time, _, people in one.actions_in(None)
        ]

    def new_cases(self, values: Floats, starting: Sequence[Placement] = ()) -> Floats:
        """From the engine's values, the cases that could be reported by (run, day, group): the
        onsets, and arrivals who are past theirs; or, if there are no onsets, everyone infected."""
        has_onsets, index = "onsets" in self.layout.flows, self.layout.index
        if has_onsets:
            cases = values[:, index("onsets")].copy()
        else:
            cases = values[:, index("infections")] + values[:, index("imports")]
        arrivals = [(0.0, one) for one in starting]
        if has_onsets and self.timeline.dated:
            arrivals += self.arrivals()
        ill = set(self.infected) - self.scenario.graph.before("onsets") if arrivals else set()
        for time, (group, state, people) in arrivals:
            if state not in ill or time > cases.shape[1] - 1:
                continue
            if self.blueprint is None:
                cases[:, math.ceil(time), group] += people
            else:
                cases[:, math.ceil(time)] += people * self.shares_of(group)
        return cases


class _Explaining:
    def __init__(self, compiled: CompiledModel) -> None:
        self._compiled = compiled

    def __enter__(self) -> None:
        pass

    def __exit__(
        self, kind: object, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        scenario = self._compiled.scenario
        if isinstance(error, _engine.OutOfRange):
            time, rules = error.args
            with blame(scenario.source):
                changed_on(time, scenario, self._compiled.timeline.changes(time, rules))
                raise InputError(f"the interventions of day {time:g} take a value out of its range")
        if isinstance(error, _engine.BadRate) and self._compiled.network:
            label, time, group, *rates, counts = error.args
            key = self._compiled.network.labels[label]
            raise bad_rate(scenario, key, time, group, rates, counts) from None
        if type(error) is ValueError:
            raise InputError(str(error), source=scenario.source) from None
        if isinstance(error, MemoryError) and not isinstance(error, TooLarge):
            raise MemoryError(
                f"a run of {scenario.population.people:,.0f} people needs more than is free. Use "
                f"fewer threads ({Option('threads', 1)}) or a smaller population"
            ) from None
