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
from pyepi.fitting.question.observations import Observations
from pyepi.fitting.question.priors import Free
from pyepi.scenario.scenario import Scenario
from pyepi.simulation.tuning import Tuned, Tuner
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
        self._last_day = int(self.data.ends.max())
        usual = self.changes(np.array([free.at(0.5) for free in self.free]))
        self._tuner = Tuner(self.scenario, usual | {"days": self.scenario.days})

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
        # Adding zero turns −0 into 0.
        return np.where(self.whole, np.round(values) + 0.0, values)

    def named(self, values: Floats) -> dict[str, float]:
        each = zip(self.names, values.tolist(), self.whole, strict=True)
        return {name: float(round(value)) if whole else value for name, value, whole in each}

    def changes(self, values: Floats) -> dict[str, Any]:
        changes: dict[str, Any] = self.named(values)
        changes.pop(FACTOR, None)
        if START in changes:
            changes[START] = days_after(self.origin, changes[START])
        return changes

    def shift(self, values: Floats) -> int:
        return int(self.named(values)[START]) if START in self.names else 0

    def _settings(self, values: Floats, last_day: int | None) -> dict[str, Any]:
        last = self._last_day if last_day is None else last_day
        days = max(last - self.shift(values), self.scenario.discard_extinct_before or 1)
        return self.changes(values) | {"days": days}

    def at(self, values: Floats, last_day: int | None = None, **more: Any) -> Scenario:
        """For a run that reaches `last_day` from the origin: by default, the end of the data."""
        return self._tuner.scenario(self._settings(values, last_day)).with_values(more)

    def reported_share(self, values: Floats, scenario: Scenario) -> float:
        """The reported cases expected for each one simulated."""
        scale = self.terms.population / scenario.population.people if self.terms.population else 1
        factor = values[self.names.index(FACTOR)] if FACTOR in self.names else self.terms.factor
        return float(scale / factor)

    def curves(self, scenario: Scenario, runs: range) -> Floats:
        """The measure that is observed, by (run, day, group)."""
        return self._observed(self._tuner.compiled(scenario), runs)

    def _observed(self, tuned: Tuned, runs: range) -> Floats:
        plan, observe = tuned.plan, self.terms.observe
        with plan.explaining():
            values = tuned.model.simulate(
                self.scenario.seed, runs.start, runs.stop, 1, stop_if_abandoned
            )[0]
        if observe in (NEW, CUMULATIVE) and observe not in plan.layout.columns:
            return plan.new_cases(values, tuned.starting if observe == CUMULATIVE else ())
        return values[:, plan.layout.index(observe)]

    def simulated(self, values: Floats, run: int) -> tuple[Floats, float]:
        """One run's cases for each observation, and the share of them that is reported."""
        tuned = self._tuner.at(self._settings(values, None))
        curves = self._observed(tuned, range(run, run + 1))[0]
        share = self.reported_share(values, tuned.plan.scenario)
        return self.data.sample(curves, self.shift(values)), share

    def expected(self, values: Floats, run: int = 0) -> Floats:
        """The reports that one run leads to, on average, for each observation."""
        cases, share = self.simulated(values, run)
        return cases * share
