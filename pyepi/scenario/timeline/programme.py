"""One intervention worked out against its scenario: its days, its curves and its actions."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal, NamedTuple

import numpy as np

from pyepi.arrays import Floats
from pyepi.errors import InputError, require_choice
from pyepi.scenario.diseases.custom import RESERVED
from pyepi.scenario.interventions.curves import Context, Pieces
from pyepi.scenario.interventions.intervention import CURVES, Intervention
from pyepi.scenario.placements import Placement, require_entry_state
from pyepi.scenario.populations.counts import Counts, Grouped
from pyepi.scenario.schema import Schema


class Action(NamedTuple):
    time: float
    kind: Literal["import", "arrive", "vaccinate"]
    placement: Placement
    effectiveness: float = 1.0


@contextmanager
def within(key: str) -> Iterator[None]:
    """Make the keys of input errors relative to `key`."""
    try:
        yield
    except InputError as error:
        raise InputError(error.problem, f"{key}.{error.key}".rstrip("."), error.source) from None


class Programme:
    def __init__(self, scenario: Schema, name: str, intervention: Intervention) -> None:
        self._scenario = scenario
        self.name, self.key, self.intervention = name, f"interventions.{name}", intervention
        self.remarks: list[str] = []
        self.curves: dict[str, Pieces] = {}
        self.actions: list[Action] = []
        population = scenario.population
        self._groups = population if isinstance(population, Grouped) else None
        with within(self.key):
            self.begin, self.end = intervention.window(scenario.start)
            # One that starts before day 0 counts only if it says that it lasts into the run.
            too_early = self.begin < 0 and not 0 < self.end < math.inf
            self.in_run = self.begin <= scenario.days and not too_early
            imports = scenario.placements(intervention.imports or {}, "import")
            self._check_names()
            if self.in_run:
                self._work_out(imports)

    def _check_names(self) -> None:
        scenario, intervention = self._scenario, self.intervention
        if intervention.travellers is not None:
            if not isinstance(scenario.population, Counts):
                raise InputError(
                    "a hierarchy has no room for newcomers; use `import`", "travellers"
                )
            require_entry_state(scenario.graph, self._travellers_state(), "travellers.state")
        if (vaccine := intervention.vaccinate) is not None:
            taken = {*scenario.graph.infected, scenario.graph.susceptible, *scenario.graph.flows}
            if vaccine.state in taken | RESERVED:
                raise InputError(f"the protected cannot go to {vaccine.state!r}", "vaccinate.state")
        if (when := intervention.when) is not None:
            require_choice("measure", when.measure, scenario.measures, "when.measure")
            if when.group is not None:
                if self._groups is None:
                    raise InputError("needs a population of ages or districts", "when.group")
                self._groups.position(when.group, "when.group")

    def _travellers_state(self) -> str:
        graph, travellers = self._scenario.graph, self.intervention.travellers
        infectious = [state for state, weight in graph.infectiousness.items() if weight > 0]
        usual = "I" if "I" in infectious else next(iter(infectious), graph.states[-1])
        return (travellers and travellers.state) or usual

    def _context(self, last_day: float) -> Context:
        end = min(self.end, last_day)
        return Context(self.begin, end, self._scenario.start, self._groups, self.remarks)

    def _work_out(self, imports: list[Placement]) -> None:
        scenario, intervention = self._scenario, self.intervention
        for kind in CURVES:
            if (curve := getattr(intervention, kind)) is not None:
                with within(kind):
                    self.curves[kind] = curve.pieces(self._context(scenario.days))
        # An action on the last day still shows in its row, where a rate from then on would not.
        context = self._context(math.nextafter(scenario.days, math.inf))
        daily = self.end < math.inf and intervention.when is None
        first = max(0, math.ceil(-self.begin))
        for day in (
            range(first, math.ceil(context.end - self.begin) if daily else 1) if imports else ()
        ):
            self.actions += [Action(self.begin + day, "import", one) for one in imports]
        if intervention.travellers is not None:
            with within("travellers"):
                days, arrivals = intervention.travellers.arrivals(context)
            # A day's travellers come in the middle of the 24 hours that its row covers, which
            # matches a steady inflow. The binomial takes them at the end of that step.
            steps = scenario.steps_a_day if scenario.method == "binomial" else 2
            self._add("arrive", self._travellers_state(), days - steps // 2 / steps, arrivals)
        if (vaccine := intervention.vaccinate) is not None:
            population = scenario.population
            sizes = (
                population.group_sizes
                if isinstance(population, Counts)
                else [population.people * population.active_fraction]
            )
            with within("vaccinate"):
                doses = vaccine.doses(context, np.array(sizes, dtype=float))
            self._add("vaccinate", vaccine.state, *doses, vaccine.effectiveness)

    def _add(
        self,
        kind: Literal["arrive", "vaccinate"],
        state: str,
        times: Floats,
        people: Floats,
        effectiveness: float = 1.0,
    ) -> None:
        if self._scenario.method != "ode":
            # Rounding the running total carries fractions over to later days.
            people = np.diff(np.round(people.cumsum(axis=0)), axis=0, prepend=0)
        for row, group in zip(*np.nonzero(people), strict=True):
            placement = Placement(int(group), state, float(people[row, group]))
            self.actions.append(Action(max(0.0, float(times[row])), kind, placement, effectiveness))

    @property
    def restricts(self) -> bool:
        """Whether its days count as days under restriction."""
        return any(factor < 1 for factor in (self.intervention.scale or {}).values())
