"""What a scenario's interventions make of its values at each time."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

from pyepi.errors import InputError, require_choice
from pyepi.scenario.checking import check
from pyepi.scenario.counts import Counts
from pyepi.scenario.graph import DiseaseGraph
from pyepi.scenario.hierarchy import Hierarchy
from pyepi.scenario.interventions import Intervention
from pyepi.scenario.paths import get_value, item_names, split, with_value
from pyepi.scenario.schema import Disease, Population, Scenario
from pyepi.scenario.section import Section

_PROPORTIONAL = {"population.r0": "population.contact_rate"}
_PROPORTIONAL |= {second: first for first, second in _PROPORTIONAL.items()}


class _Model(Section):
    """The parts of a scenario that interventions can change."""

    disease: Disease
    population: Population


class Changes(NamedTuple):
    """Values to set, in order, then factors to apply."""

    values: tuple[tuple[str, Any], ...] = ()
    factors: tuple[tuple[str, float], ...] = ()


@dataclass(frozen=True)
class Dated:
    key: str
    intervention: Intervention
    begin: float
    end: float


@dataclass(frozen=True)
class Setting:
    graph: DiseaseGraph
    population: Hierarchy | Counts

    @property
    def shape(self) -> object:
        return self.graph.shape, type(self.population), self.population.shape


@contextmanager
def _within(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(error.problem, f"{key}.{error.key}".rstrip("."), error.source) from None


class Timeline:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._base = _Model.model_construct(
            disease=scenario.disease, population=scenario.population
        )
        self._settings: dict[str, Setting] = {}
        self.all: list[Dated] = []
        names = item_names(scenario.interventions)
        for name, intervention in zip(names, scenario.interventions, strict=True):
            key = f"interventions.{name}"
            with _within(key):
                self.all.append(Dated(key, intervention, *intervention.window(scenario.start)))
        # Of two that set one value, the one that starts later wins.
        self.dated = sorted(filter(self._touches_run, self.all), key=lambda dated: dated.begin)

    def _touches_run(self, dated: Dated) -> bool:
        # One that starts before day 0 counts only if it says that it lasts into the run.
        started_earlier = dated.begin < 0 and not 0 < dated.end < math.inf
        return dated.begin <= self.scenario.days and not started_earlier

    def remarks(self) -> list[str]:
        return [
            f"{dated.key} is dated day {dated.begin:g}, outside the run (days 0 to "
            f"{self.scenario.days}), and has no effect"
            for dated in self.all
            if not self._touches_run(dated)
        ]

    def check(self) -> None:
        """Refuse any intervention that cannot apply, whether or not the run reaches it."""
        for dated in self.all:
            intervention = dated.intervention
            with _within(f"{dated.key}.set"):
                # Together, as some values are valid only beside each other.
                self._check_change(Changes(values=tuple((intervention.set or {}).items())))
            with _within(f"{dated.key}.scale"):
                self._check_change(Changes(factors=tuple((intervention.scale or {}).items())))
            self.scenario.placements(intervention.imports or {}, f"{dated.key}.import")
            if intervention.activate:
                self._check_activation(dated)

    def _check_change(self, changes: Changes) -> None:
        paths = [path for path, _ in (*changes.values, *changes.factors)]
        for path in paths:
            head = split(path)[0]
            if head in Scenario.model_fields and head not in _Model.model_fields:
                raise InputError("only values of the disease and the population can change", path)
            require_choice("key", head, _Model.model_fields, path)
        if self.setting(changes).shape != self.setting(Changes()).shape:
            hint = ". Use `activate`" if any("active_fraction" in path for path in paths) else ""
            problem = f"sizes, groups and states cannot change during a run{hint}"
            raise InputError(problem, ", ".join(paths))

    def _check_activation(self, dated: Dated) -> None:
        key = f"{dated.key}.activate"
        if not isinstance(self.scenario.population, Hierarchy):
            raise InputError("needs a population of kind 'hierarchy'", key)
        total = self._activated_by(dated.begin)
        if not self._touches_run(dated):
            total += dated.intervention.activate or 0
        if total > 1 + 1e-9:
            raise InputError(f"would make {total:.0%} of the population active", key)

    def _activated_by(self, time: float) -> float:
        shares = [d.intervention.activate or 0 for d in self.dated if 0 <= d.begin <= time]
        return math.fsum([getattr(self.scenario.population, "active_fraction", 1), *shares])

    def active_fraction(self, time: float) -> float:
        return min(self._activated_by(time), 1.0)

    def times(self) -> list[float]:
        """Every time in the run at which something may change, from zero."""
        times = {0.0}
        for dated in self.dated:
            times |= {dated.begin, dated.end, *self.action_times(dated)}
        return sorted(time for time in times if 0 <= time <= self.scenario.days)

    def action_times(self, dated: Dated) -> list[float]:
        """When its one-off actions happen: at the start, and daily if it has an end."""
        if not dated.intervention.imports and not dated.intervention.activate:
            return []
        length = (
            1 if dated.end == math.inf else min(dated.end, self.scenario.days + 1) - dated.begin
        )
        days = range(max(0, math.ceil(-dated.begin)), math.ceil(length))
        return [dated.begin + day for day in days if dated.begin + day <= self.scenario.days]

    def changes(self, time: float) -> Changes:
        holding = [d.intervention for d in self.dated if d.begin <= time < d.end]
        values = [item for one in holding for item in (one.set or {}).items()]
        factors = [item for one in holding for item in (one.scale or {}).items() if item[1] != 1]
        # Sorted, so that even the rounding is the same in any order.
        return Changes(tuple(values), tuple(sorted(factors)))

    def model(self, changes: Changes) -> _Model:
        table: Any = self._base
        for path, value in changes.values:
            table = with_value(table, path, value)
        model = check(_Model, table)
        products: dict[str, float] = {}
        for path, factor in changes.factors:
            products[path] = products.get(path, 1) * factor
        for path, factor in products.items():
            model = self._scaled(model, path, factor)
        return model

    def setting(self, changes: Changes) -> Setting:
        key = repr(changes)
        if key not in self._settings:
            model = self.model(changes)
            same_disease = model.disease is self._base.disease
            graph = self.scenario.graph if same_disease else model.disease.graph()
            self._settings[key] = Setting(graph, model.population)
        return self._settings[key]

    def _scaled(self, model: _Model, path: str, factor: float) -> _Model:
        if get_value(model, path) is None and path in _PROPORTIONAL:
            path = _PROPORTIONAL[path]
        value = _times(get_value(model, path), factor, path)
        return check(_Model, with_value(model, path, value))


def _times(value: Any, factor: float, path: str) -> Any:
    if isinstance(value, list):
        return [_times(item, factor, path) for item in value]
    if isinstance(value, dict):
        return {key: _times(item, factor, path) for key, item in value.items()}
    if not isinstance(value, int | float):
        raise InputError("has no number to scale", path)
    return value * factor
