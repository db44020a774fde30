"""A count-level model with formulas, as the reaction network of `rust/src/model/network.rs`.

Every flow of the model becomes a reaction of the engine's states: its transitions, infection by
contact and from outside, and births, deaths and ageing.
"""

from collections.abc import Iterator
from typing import Any

from pyepi.core.errors import InputError
from pyepi.core.formulas import Tree, calls_in, joined
from pyepi.scenario.diseases.graph import DiseaseGraph
from pyepi.scenario.diseases.reactions import Reaction
from pyepi.scenario.formulas import DAY_OF_YEAR, LIVING, MET, OVER_GROUPS, TIME, formula_of
from pyepi.scenario.populations.counts import Mixed
from pyepi.scenario.populations.turnover import YEAR
from pyepi.scenario.scenario import Scenario
from pyepi.scenario.timeline.named_parameters import NamedParameters
from pyepi.scenario.timeline.parameters import BY_GROUP, CONTACT_RATE, LISTS
from pyepi.simulation.compiling.compartments import Compartments

BIRTHS = "population.births_per_1000"
_CONTACT_RATE: Tree = ("parameter", (CONTACT_RATE,))
# The nodes that hold no other.
_LEAVES = ("parameter", "count", "by_group")


def numbers_in(graph: DiseaseGraph) -> dict[str, float]:
    """Return a graph's plain values, by the names that the network has for them."""
    found = graph.numbers | {f"step {n}": step.rate for n, step in enumerate(graph.steps)}
    found |= {f"infectiousness of {s}": weight for s, weight in graph.infectiousness.items()}
    found |= {f"susceptibility of {s}": one.susceptibility for s, one in graph.others.items()}
    for infector in (graph.susceptible, *graph.entry_by_infector):
        for state, (weight, entry) in graph.exposures(infector).items():
            found |= {_route(infector, state, to): weight * chance for to, chance in entry.items()}
    return found


def _route(infector: str, state: str, entered: str) -> str:
    return f"way from {state} to {entered} by {infector}"


def _product(*factors: Tree | None) -> Tree:
    return joined("multiply", [one for one in factors if one not in (None, 1.0)] or [1.0])


def day_of_year(scenario: Scenario) -> Tree:
    first = scenario.start.timetuple().tm_yday if scenario.start else 1
    return "add", 1.0, ("remainder", ("add", TIME, first - 1.0), YEAR)


class Network:
    def __init__(
        self, scenario: Scenario, compartments: Compartments, column: dict[str | None, int]
    ) -> None:
        self._scenario, self._compartments, self._column = scenario, compartments, column
        self._graph = graph = scenario.graphs.distinct[0]
        self._is_one_group = isinstance(scenario.population, Mixed)
        declared = getattr(scenario.disease, "infectiousness", ())
        names = [name for one in scenario.graphs.distinct for name in numbers_in(one)]
        names += [f"infectiousness of {state}" for state in declared]
        self._numbers = {name: number for number, name in enumerate(dict.fromkeys(names))}
        self._nodes: list[Any] = []
        self._known: dict[Tree, int] = {}
        self._reactions: list[dict[str, Any]] = []
        # For each reaction's label, the path of the key that gives its rate.
        self.labels: list[str] = []
        self._add_steps()
        for reaction in (one for one in graph.reactions if one.step is None):
            self._add_reaction(reaction)
        self._add_infection()
        if scenario.population.turnover:
            self._add_turnover()
        self.json = {"nodes": self._nodes, "reactions": self._reactions}

    def numbers(self, graph: DiseaseGraph) -> list[float]:
        found = numbers_in(graph)
        for name in (name for name, value in found.items() if value and name not in self._numbers):
            problem = f"with formulas, an intervention cannot add the {name}. Give it a 0 first"
            raise InputError(problem, "interventions")
        return [found.get(name, 0.0) for name in self._numbers]

    def _node(self, tree: Tree) -> int:
        if tree not in self._known:
            if (same := self._spelt_out(tree)) is not None:
                return self._known.setdefault(tree, self._node(same))
            self._nodes.append(self._new_node(tree))
            self._known[tree] = len(self._nodes) - 1
        return self._known[tree]

    def _count(self, *states: str) -> Tree:
        return "count", tuple(n for state in states for n in self._compartments.members(state))

    def _spelt_out(self, tree: Tree) -> Tree | None:
        """Return what a name or a call stands for, if that is another tree."""
        graph, scenario = self._graph, self._scenario
        if isinstance(tree, tuple):
            if tree[0] in OVER_GROUPS and self._is_one_group:
                return tree[1]  # type: ignore[no-any-return]
            # A group that has died out has no prevalence to share.
            has_people = "less", 0.0, LIVING
            return ("meeting", ("for_each", tree[1], has_people)) if tree[0] == MET else None
        if tree == LIVING:
            return self._count(*graph.living)
        if tree == DAY_OF_YEAR:
            return day_of_year(scenario)
        if tree in (*(scenario.parameters or ()), *(scenario.covariates or ())):
            layout = scenario.timeline.parameters
            assert isinstance(layout, NamedParameters)
            return "parameter", tuple(layout.places(str(tree)))
        return self._count(str(tree)) if tree in scenario.graph.states and tree != TIME else None

    def _new_node(self, tree: Tree) -> Any:
        if isinstance(tree, float):
            return {"constant": tree}
        if isinstance(tree, str):
            return "time" if tree == TIME else {"number": self._numbers[tree]}
        kind, *parts = tree
        if kind in _LEAVES:
            return {kind: parts[0]}
        if kind == "external_force":
            return kind
        if kind in ("noise", "total", "meeting"):
            return {kind.replace("meeting", MET): self._node(parts[0])}
        return {"apply": [kind, self._node(parts[0]), self._node(parts[-1])]}

    def _add(
        self,
        label: str,
        rate: Tree,
        source: int | None,
        changes: list[tuple[int, int]],
        counted: tuple[str | None, ...] = (),
        **more: Any,
    ) -> None:
        """Add a reaction at a rate for each member of its source, unless `more` says otherwise."""
        flows = [(self._column[name], 1) for name in counted if name and name in self._column]
        if label not in self.labels:
            self.labels.append(label)
        self._reactions.append(
            {
                "rate": self._node(rate),
                "scope": "each",
                "source": source,
                "changes": [(source, -1)] * (source is not None) + changes + flows,
                "into": [],
                "infects": False,
                "noise": None,
                "label": self.labels.index(label),
            }
            | more
        )

    def _noise(self, intensity: Tree | None, name: object) -> Tree | None:
        """Each transition has a noise of its own, whatever its intensity."""
        return None if intensity is None else ("noise", intensity, str(name))

    def _rate_of(self, reaction: Reaction) -> Tree:
        return _product(reaction.rate, self._noise(reaction.noise, reaction.position))

    def _add_own(
        self,
        reaction: Reaction,
        factor: Tree | None,
        source: int | None,
        target: int | None,
        counted: tuple[str | None, ...],
    ) -> None:
        """Add one of the user's transitions, from one of the engine's states."""
        key, members = f"disease.transitions.{reaction.position}", self._compartments.members
        for state, by in reaction.others:
            if by < 0 and members(state)[1:]:
                problem = (
                    f"cannot tell which stage of {state} to take from, as it has a shape or doses"
                )
                raise InputError(f"{problem}. Make it the transition's `from`", f"{key}.change")
        changes = [(target, 1)] if target is not None else []
        changes += [(self._column[state], by) for state, by in reaction.others]
        noise, scope = self._noise(reaction.noise, reaction.position), "each"
        if reaction.is_total:
            taken = [state for state, by in reaction.changes.items() if by < 0]
            among = self._node(self._count(reaction.source)) if reaction.source else None
            vanishes = all(reaction.vanishes_without([state]) for state in taken)
            scope = {"total": {"among": among, "vanishes": vanishes}}  # type: ignore[assignment]
        more = {"scope": scope, "infects": reaction.infects, "noise": noise and self._node(noise)}
        self._add(key, _product(self._rate_of(reaction), factor), source, changes, counted, **more)

    def _add_steps(self) -> None:
        steps, graph = self._graph.steps, self._graph
        own = {one.step: one for one in graph.reactions}
        for source, target, flow, number, factor in self._compartments.links:
            if number in own:
                self._add_own(own[number], float(factor), source, target, (flow,))
                continue
            # Past the steps come the moves from stage to stage, at the rate of all the exits.
            state = graph.states[number - len(steps)] if number >= len(steps) else None
            exits = [n for n, step in enumerate(steps) if step.source == state or n == number]
            rates = [self._rate_of(own[n]) if n in own else f"step {n}" for n in exits]
            label = next((f"disease.transitions.{own[n].position}" for n in exits if n in own), "")
            rate = _product(joined("add", rates), float(factor))
            self._add(label, rate, source, [(target, 1)], (flow,))

    def _of_groups(self, key: str) -> Tree | None:
        count = len(self._scenario.naming)
        first = LISTS + BY_GROUP.index(key) * count
        return None if self._is_one_group else ("parameter", tuple(range(first, first + count)))

    def _exposure_to(self, reaction: Reaction) -> Tree:
        """What multiplies an infection by formula. `met` holds the groups' own factors already."""
        has_contacts = not self._scenario.disease.infects_by_contact
        factors = [_CONTACT_RATE] * has_contacts
        if not calls_in(reaction.rate, [MET]):
            keys = ["susceptibility", *["local_mobility"] * has_contacts]
            return _product(*factors, *map(self._of_groups, keys))
        return _product(*factors)

    def _sources(self, reaction: Reaction) -> Iterator[tuple[int | None, Tree | None]]:
        """Yield each of the engine's states that it acts on, with its relative susceptibility."""
        graph, members = self._graph, self._compartments.members
        yield from (
            ((n, None) for n in members(reaction.source)) if reaction.source else [(None, None)]
        )
        if reaction.infects and reaction.source == graph.susceptible:
            given = getattr(self._scenario.disease, "susceptibility", None) or ()
            for state in graph.others:
                if state in given or state not in self._scenario.graph.states:
                    yield from ((n, f"susceptibility of {state}") for n in members(state))

    def _add_reaction(self, reaction: Reaction) -> None:
        counted = (reaction.count, "infections" * reaction.infects)
        exposure = self._exposure_to(reaction) if reaction.infects else None
        for source, susceptibility in self._sources(reaction):
            target = reaction.target and self._compartments.after(source, reaction.target)
            own = reaction
            if susceptibility and reaction.is_total:
                # Others are infected in proportion to each susceptible's share of the flow.
                has_any = "less", 0.0, reaction.source
                each = "for_each", ("divide", reaction.rate, reaction.source), has_any
                own = reaction._replace(rate=each, is_total=False)
            factor = _product(exposure, susceptibility)
            self._add_own(
                own, factor, source, None if target in ("", None) else int(target), counted
            )

    def _force_of(self, infectors: list[str]) -> Tree:
        scenario, graph = self._scenario, self._graph
        is_of_living = graph.has_arrivals_or_removals or scenario.population.turnover
        others: Tree = LIVING if is_of_living else self._count(*graph.people)
        if self._is_one_group and scenario.method != "ode":
            others = "subtract", others, 1.0
        weighted = [_product(f"infectiousness of {s}", self._count(s)) for s in infectors]
        prevalence = "for_each", ("divide", joined("add", weighted), others), ("less", 0.0, others)
        met = prevalence if self._is_one_group else ("meeting", prevalence)
        return _product(_CONTACT_RATE, self._noise(graph.contact_noise, "infection"), met)

    def _add_infection(self) -> None:
        """Add the infections by contact, for each strain, and those from outside."""
        graph, strains = self._graph, dict[str, list[str]]()
        for state in (s for s in graph.states if f"infectiousness of {s}" in self._numbers):
            strain = state if state in graph.entry_by_infector else graph.susceptible
            strains.setdefault(strain, []).append(state)
        noise = self._noise(graph.contact_noise, "infection")
        more = {"infects": True, "noise": noise and self._node(noise)}
        forces = [
            (strain, self._force_of(own), "infections", more) for strain, own in strains.items()
        ]
        for strain, force, flow, keys in [
            *forces,
            (graph.susceptible, ("external_force",), "imports", {}),
        ]:
            for source, state, entries in self._compartments.open:
                for entered in graph.exposures(strain)[state].entry:
                    rate = _product(_route(strain, state, entered), force)
                    self._add("", rate, source, [(entries[entered], 1)], (flow,), **keys)

    def _add_turnover(self) -> None:
        graph, population = self._graph, self._scenario.population
        births, born_into, deaths, ageing, ages_into = zip(*population.turnover, strict=True)
        for state in (n for name in graph.living for n in self._compartments.members(name)):
            if any(deaths):
                self._add("", ("by_group", deaths), state, [], ("other_deaths",))
            if any(ageing):
                self._add("", ("by_group", ageing), state, [(state, 1)], into=ages_into)
        if any(births):
            text = self._scenario.formulas.get(BIRTHS)
            flow = _product(formula_of(text).tree if text else None, ("by_group", births), LIVING)
            newborn, scope = self._column[graph.susceptible], {"among": None, "vanishes": True}
            more = {"into": born_into, "scope": {"total": scope}}
            self._add(BIRTHS, flow, None, [(newborn, 1)], ("births",), **more)
