"""What is to be fitted: a scenario, reported cases, and the values that are free."""

import datetime
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from pyepi.arrays import Floats
from pyepi.cases.finishing import check_population
from pyepi.cases.series import days_after
from pyepi.errors import InputError, log, require_choice
from pyepi.fitting.observations import Observations
from pyepi.fitting.priors import Free
from pyepi.scenario.scenario import Scenario
from pyepi.simulation.block import simulate_values
from pyepi.simulation.plan import Plan
from pyepi.simulation.workers import stop_if_abandoned

FACTOR, START = "factor", "start"
NEW, CUMULATIVE = "new", "cumulative"
_SPARE_POINTS = 3


@dataclass(frozen=True)
class Terms:
    """How the cases relate to the scenario."""

    # Bounds or a prior by path, or by "factor" or "start".
    free: Mapping[str, str | Sequence[Any]] = field(default_factory=dict)
    # "new", "cumulative", or the name of a state or flow.
    observe: str = NEW
    # The people among whom the cases were reported, if not the scenario's own.
    population: float | None = None
    # True cases for each one reported, unless that is free.
    factor: float = 1.0
    running_totals: bool = False


class Problem:
    """Values of the free parameters are arrays, in the order of `free`."""

    def __init__(self, scenario: Scenario, cases: pl.DataFrame, terms: Terms) -> None:
        require_choice("thing to observe", terms.observe, [NEW, CUMULATIVE, *scenario.measures])
        check_population(terms.population)
        if not 0 < terms.factor < math.inf:
            raise InputError(f"must be above zero, not {terms.factor}", FACTOR)
        if not terms.free:
            raise InputError("nothing is free; give --free PATH=LOW:HIGH")
        self.cases, self.terms = cases, terms
        self.origin: datetime.date = scenario.start or cases["date"].sort()[0]
        self.scenario = scenario.with_values({"start": self.origin})
        self.free = [Free.of(name, given, self.origin) for name, given in terms.free.items()]
        self.names = list(terms.free)
        self.whole = [self._is_whole(one) for one in self.free]
        is_state = terms.observe in scenario.states
        self.data = self._usable(
            Observations.of(cases, scenario, self.origin, is_state, terms.running_totals)
        )

    def _is_whole(self, free: Free) -> bool:
        if free.name == FACTOR and free.low <= 0:
            raise InputError("must stay above zero", FACTOR)
        if free.name in (FACTOR, START):
            return free.name == START
        if free.name in ("days", "runs", "seed"):
            raise InputError("is no part of the model, so it cannot be fitted", free.name)
        return self.scenario.takes_whole_numbers(free.name, free.low, free.high)

    def _usable(self, data: Observations) -> Observations:
        start = next((free for free in self.free if free.name == START), None)
        earliest, days = math.floor(start.low) if start else 0, self.scenario.days
        if not len(data.ends):
            raise InputError("there are no counts to fit")
        if data.ends.min() < earliest or data.ends.max() > days:
            first, last = (
                days_after(self.origin, int(d)) for d in (data.ends.min(), data.ends.max())
            )
            raise InputError(
                f"the cases run from {first} to {last}, outside the run, which is from "
                f"{days_after(self.origin, earliest)} to {days_after(self.origin, days)}. Narrow "
                "them with --from and --to, or change the scenario's start or days"
            )
        if not data.is_state and self.terms.observe != CUMULATIVE and start is None:
            # A run has no new cases on day 0 or before it, so such counts cannot be matched.
            if (early := data.ends - data.spans < 0).any():
                log.info(
                    "The first count covers day 0, before anything has happened; it is left out"
                )
            data = data.where(~early)
        if len(data.values) < len(self.free) + _SPARE_POINTS:
            needed = len(self.free) + _SPARE_POINTS
            raise InputError(f"too few points: {len(data.values)}, where this fit needs {needed}")
        if not data.values.any():
            raise InputError("the counts are all zero, so there is nothing to fit")
        if (data.values < 0).any():
            raise InputError("some counts are negative; use --falls revise or --falls zero")
        return data

    @property
    def group_names(self) -> list[str]:
        return getattr(self.scenario.population, "names", [])

    def rounded(self, values: Floats) -> Floats:
        return np.where(self.whole, np.round(values), values)

    def named(self, values: Floats) -> dict[str, float]:
        return dict(zip(self.names, self.rounded(values).tolist(), strict=True))

    def changes(self, values: Floats) -> dict[str, Any]:
        changes: dict[str, Any] = self.named(values)
        changes.pop(FACTOR, None)
        if START in changes:
            changes[START] = days_after(self.origin, changes[START])
        return changes

    def shift(self, values: Floats) -> int:
        return int(self.named(values).get(START, 0))

    def at(self, values: Floats, last_day: int | None = None, **more: Any) -> Scenario:
        """For a run that reaches `last_day` from the origin: by default, the end of the data."""
        last = int(self.data.ends.max()) if last_day is None else last_day
        days = max(last - self.shift(values), self.scenario.discard_extinct_before or 1)
        return self.scenario.with_values(self.changes(values) | {"days": days} | more)

    def reported_share(self, values: Floats, scenario: Scenario) -> float:
        """The reported cases expected for each one simulated."""
        scale = (self.terms.population or 0) / scenario.population.people or 1
        return scale / self.named(values).get(FACTOR, self.terms.factor)

    def curves(self, scenario: Scenario, runs: range) -> Floats:
        """The measure that is observed, by (run, day, group)."""
        plan = Plan(scenario)
        values = simulate_values(plan, runs, 1, stop_if_abandoned)[0]
        if self.terms.observe in plan.layout.columns:
            return values[:, plan.layout.index(self.terms.observe)]
        return plan.new_cases(values, plan.starting if self.terms.observe == CUMULATIVE else ())

    def expected(self, values: Floats, run: int = 0) -> Floats:
        """The reports that one run leads to, on average, for each observation."""
        scenario = self.at(values)
        simulated = self.data.sample(
            self.curves(scenario, range(run, run + 1))[0], self.shift(values)
        )
        return simulated * self.reported_share(values, scenario)
