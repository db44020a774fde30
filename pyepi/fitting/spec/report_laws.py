"""The distribution of a series' reports, from the fit's options and the scenario's `[reports]`."""

import json
from typing import Any

import numpy as np

from pyepi import _engine
from pyepi.core.arrays import Floats
from pyepi.core.errors import InputError, within
from pyepi.core.formulas import Tree, evaluate, names_in, parse, parts_of, simplified
from pyepi.core.options import Option
from pyepi.fitting.spec.observation_model import CASES, DISPERSION, NEW, ExtraSeries, Terms
from pyepi.fitting.spec.observations import TOTAL, Observations
from pyepi.scenario.formulas import DAY_OF_YEAR, TIME
from pyepi.scenario.paths import split
from pyepi.scenario.reports import COUNT, MEAN, NEGATIVE_BINOMIAL, OVERDISPERSED, Reports
from pyepi.scenario.scenario import Scenario
from pyepi.scenario.timeline.named_parameters import NamedParameters
from pyepi.simulation.compiling.network import day_of_year

_OWN_NAMES = {COUNT: COUNT, MEAN: MEAN, TIME: "time"}


def reports_of(scenario: Scenario, series: str) -> Reports:
    return (scenario.reports or {}).get(series, Reports())


def observed_in(scenario: Scenario, observe: str) -> str:
    """Return what the cases count: as was asked, or by default as the scenario says."""
    return observe if observe != NEW else reports_of(scenario, CASES).observe or NEW


class ReportLaw:
    def __init__(
        self, scenario: Scenario, series: ExtraSeries, terms: Terms, data: Observations
    ) -> None:
        given, self._data = reports_of(scenario, series.name), data
        self.likelihood = terms.likelihood or given.likelihood or NEGATIVE_BINOMIAL
        has_dispersion = series.dispersion is not None or series.key(DISPERSION) in terms.free
        is_open = self.likelihood in OVERDISPERSED
        if has_dispersion and (given.variance or not is_open):
            why = "the scenario's [reports] give" if is_open else f"a {self.likelihood} count has"
            raise InputError(f"is not needed, as {why} a variance", series.key(DISPERSION))
        self.learns_overdispersion = is_open and not (has_dispersion or given.variance)
        self._trees: dict[str, Tree] = {}
        self._places: dict[str, list[int]] = {}
        for key, text in given.formulas.items():
            if key == MEAN or is_open:
                with within(f"reports.{series.name}.{key}"):
                    self._add(key, parse(text).tree, scenario, terms)
        self.has_mean = MEAN in self._trees
        formulas = [self._terms(self._trees.get(key)) for key in (MEAN, "variance")]
        self.json = json.dumps([self.likelihood, *formulas])

    def _add(self, key: str, tree: Tree, scenario: Scenario, terms: Terms) -> None:
        is_dated = DAY_OF_YEAR in names_in(tree)
        self._trees[key] = (
            simplified(tree, {DAY_OF_YEAR: day_of_year(scenario)}) if is_dated else tree
        )
        for name in set(names_in(self._trees[key])) - {*_OWN_NAMES}:
            layout = scenario.timeline.parameters
            if not isinstance(layout, NamedParameters):
                raise InputError("can name parameters only in a population of counts")
            self._places[name] = layout.places(name)
            value = (scenario.parameters or {}).get(name) or (scenario.covariates or {}).get(name)
            by_group = isinstance(value, dict) or isinstance(getattr(value, "values", 0), dict)
            if by_group and TOTAL in self._data.groups:
                raise InputError(f"{name} differs by group, but the counts are of all together")
            if ["parameters", name] in (split(path)[:2] for path in terms.drift):
                raise InputError(f"{name} cannot drift here; give {Option('drift', 'factor')}")

    def _terms(self, tree: Tree | None) -> list[Any]:
        """Return a formula as `rust/src/observation/moments.rs` takes it."""
        numbers: dict[Tree, int] = {}
        terms: list[Any] = []
        for part in dict.fromkeys(reversed([*parts_of(tree)])) if tree is not None else ():
            numbers[part] = len(terms)
            if isinstance(part, tuple):
                terms.append({"apply": [part[0], numbers[part[1]], numbers[part[-1]]]})
            elif isinstance(part, str):
                terms.append(_OWN_NAMES.get(part) or {"parameter": self._places[part]})
            else:
                terms.append({"constant": part})
        return terms

    def applied(self, model: _engine.Model, counts: Floats) -> Floats:
        """Put counts by (day, group) through the mean's formula, each as part of a usual report."""
        if not self.has_mean:
            return counts
        span = 1.0 if self._data.is_state else float(np.median(self._data.spans))
        whole = counts.sum(axis=1, keepdims=True) if TOTAL in self._data.groups else counts
        days, groups = whole.shape
        known = {COUNT: span * whole, TIME: np.arange(days)[:, np.newaxis]}
        for name, places in self._places.items():
            known[name] = np.array(model.parameters_by_day(days, places[:groups]))
        means = evaluate(self._trees[MEAN], known.__getitem__) / span
        shares = np.divide(
            counts, whole, out=0 * counts + groups / counts.shape[1], where=whole > 0
        )
        found: Floats = means * shares
        return found
