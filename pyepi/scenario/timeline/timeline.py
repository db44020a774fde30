"""What a scenario's interventions make of its values at each time."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pyepi import limits
from pyepi.errors import InputError, require_choice
from pyepi.scenario.checking import check
from pyepi.scenario.diseases.graph import DiseaseGraph
from pyepi.scenario.paths import get_value, item_names, split, with_value
from pyepi.scenario.populations.counts import Counts
from pyepi.scenario.populations.hierarchy import Hierarchy
from pyepi.scenario.schema import Disease, Population, Schema
from pyepi.scenario.section import Section
from pyepi.scenario.timeline.programme import Programme, within

_PROPORTIONAL = {"population.r0": "population.contact_rate"}
_PROPORTIONAL |= {second: first for first, second in _PROPORTIONAL.items()}


class _Model(Section):
    """The parts of a scenario that interventions can change."""

    disease: Disease
    population: Population


class Changes(NamedTuple):
    """Values to set, in order, then factors to apply. A factor may be a list, by group."""

    values: tuple[tuple[str, Any], ...] = ()
    factors: tuple[tuple[str, Any], ...] = ()


@dataclass(frozen=True, eq=False)
class Setting:
    graph: DiseaseGraph
    population: Hierarchy | Counts

    @property
    def shape(self) -> object:
        return self.graph.shape, type(self.population), self.population.shape


class Timeline:
    def __init__(self, scenario: Schema) -> None:
        self.scenario = scenario
        self._base = _Model.model_construct(
            disease=scenario.disease, population=scenario.population
        )
        self._settings = {repr(Changes()): Setting(scenario.graph, scenario.population)}
        names = item_names(scenario.interventions)
        self.all = [
            Programme(scenario, *pair) for pair in zip(names, scenario.interventions, strict=True)
        ]
        # Of two that set one value, the one that starts later wins, and a triggered one over both.
        in_run = sorted((one for one in self.all if one.in_run), key=lambda one: one.begin)
        self.dated = [one for one in in_run if one.intervention.when is None]
        self.triggered = [one for one in in_run if one.intervention.when is not None]

    def remarks(self) -> list[str]:
        outside = [
            f"{one.key} is dated day {one.begin:g}, outside the run (days 0 to "
            f"{self.scenario.days}), and has no effect"
            for one in self.all
            if not one.in_run
        ]
        return outside + [f"{one.key}: {remark}" for one in self.all for remark in one.remarks]

    def check(self) -> None:
        """Refuse any intervention that cannot apply, whether or not the run reaches it."""
        if len(self.triggered) > limits.TRIGGERS:
            raise InputError(f"at most {limits.TRIGGERS} can have a `when`", "interventions")
        if isinstance(self.scenario.population, Counts):
            self.scenario.population.change_days(self.scenario.start)
        for one in self.all:
            intervention = one.intervention
            with within(f"{one.key}.set"):
                # Together, as some values are valid only beside each other.
                self._check_change(Changes(values=tuple((intervention.set or {}).items())))
            with within(f"{one.key}.scale"):
                self._check_change(Changes(factors=tuple((intervention.scale or {}).items())))
            for kind, (path, scales, _, values) in one.curves.items():
                with within(f"{one.key}.{kind}"):
                    for extreme in (values.min(axis=0), values.max(axis=0)):
                        change = ((path, extreme.tolist()),)
                        self._check_change(Changes(factors=change) if scales else Changes(change))
            if intervention.activate:
                self._check_activation(one)

    def _check_change(self, changes: Changes) -> None:
        paths = [path for path, _ in (*changes.values, *changes.factors)]
        for path in paths:
            head = split(path)[0]
            if head in Schema.model_fields and head not in _Model.model_fields:
                raise InputError("only values of the disease and the population can change", path)
            require_choice("key", head, _Model.model_fields, path)
        if paths and self.setting(changes).shape != self.setting(Changes()).shape:
            hint = ". Use `activate`" if any("active_fraction" in path for path in paths) else ""
            problem = f"sizes, groups and states cannot change during a run{hint}"
            raise InputError(problem, ", ".join(paths))

    def _check_activation(self, one: Programme) -> None:
        key = f"{one.key}.activate"
        if not isinstance(self.scenario.population, Hierarchy):
            raise InputError("needs a population of kind 'hierarchy'", key)
        total = self._activated_by(one.begin) + (
            0 if one.in_run else one.intervention.activate or 0
        )
        if total > 1 + 1e-9:
            raise InputError(f"would make {total:.0%} of the population active", key)

    def _activated_by(self, time: float) -> float:
        shares = [one.intervention.activate or 0 for one in self.dated if one.begin <= time]
        return math.fsum([getattr(self.scenario.population, "active_fraction", 1), *shares])

    def active_fraction(self, time: float) -> float:
        return min(self._activated_by(time), 1.0)

    def times(self) -> set[float]:
        """Every time at which a dated intervention may change something, in the run or not."""
        times = {0.0}
        for one in self.dated:
            times |= {one.begin, one.end, *(action.time for action in one.actions)}
            times.update(*(curve.times.tolist() for curve in one.curves.values()))
        return times

    def changes(self, time: float, triggers: int = 0) -> Changes:
        """Bit i of `triggers` is set if the i-th of `triggered` holds."""
        holding = [one for one in self.dated if one.begin <= time < one.end]
        holding += [one for bit, one in enumerate(self.triggered) if triggers >> bit & 1]
        values: list[tuple[str, Any]] = []
        factors: list[tuple[str, Any]] = []
        for one in holding:
            values += (one.intervention.set or {}).items()
            factors += (one.intervention.scale or {}).items()
            for path, scales, times, levels in one.curves.values():
                piece = max(0, int(np.searchsorted(times, time, side="right")) - 1)
                (factors if scales else values).append((path, levels[piece].tolist()))
        # Sorted, so that even the rounding is the same in any order.
        return Changes(tuple(values), tuple(sorted((f for f in factors if f[1] != 1), key=repr)))

    def model(self, changes: Changes) -> _Model:
        table: Any = self._base
        for path, value in changes.values:
            table = with_value(table, path, value)
        model = check(_Model, table)
        products: dict[str, Any] = {}
        for path, factor in changes.factors:
            products[path] = np.multiply(products.get(path, 1), factor).tolist()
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

    def _scaled(self, model: _Model, path: str, factor: Any) -> _Model:
        if get_value(model, path) is None and path in _PROPORTIONAL:
            path = _PROPORTIONAL[path]
        value = _times(get_value(model, path), factor, path)
        return check(_Model, with_value(model, path, value))


def _times(value: Any, factor: Any, path: str) -> Any:
    if isinstance(factor, list):
        if not isinstance(value, list) or len(value) != len(factor):
            raise InputError("has no value for each group, as a series by group needs", path)
        return [_times(*pair, path) for pair in zip(value, factor, strict=True)]
    if isinstance(value, list):
        return [_times(item, factor, path) for item in value]
    if isinstance(value, dict):
        return {key: _times(item, factor, path) for key, item in value.items()}
    if not isinstance(value, int | float):
        raise InputError("has no number to scale", path)
    return value * factor
