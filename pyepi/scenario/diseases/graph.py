"""A disease as every engine sees it: a graph of states."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyepi.arrays import Floats, spectral_radius


class Step(NamedTuple):
    source: str
    target: str
    rate: float
    flow: str | None = None


@dataclass(frozen=True)
class DiseaseGraph:
    states: tuple[str, ...]
    susceptible: str
    infectiousness: dict[str, float]
    steps: tuple[Step, ...]
    # The chance of each state that a newly infected person may enter.
    entry: dict[str, float]
    # The same, where it depends on the infector's state.
    entry_by_infector: dict[str, dict[str, float]] = field(default_factory=dict)
    # States that charts show as one curve.
    families: dict[str, tuple[str, ...]] = field(default_factory=dict)

    @property
    def shape(self) -> object:
        """What no intervention may change."""
        return self.states, self.susceptible, [(a, b, flow) for a, b, _, flow in self.steps]

    @property
    def flows(self) -> list[str]:
        return list(dict.fromkeys(step.flow for step in self.steps if step.flow))

    @cached_property
    def infectious(self) -> list[str]:
        return [state for state, weight in self.infectiousness.items() if weight > 0]

    @property
    def reinfects(self) -> bool:
        """Whether someone who was infected can become susceptible again."""
        returning = {step.source for step in self.steps if step.target == self.susceptible}
        return not self._leading_to(returning, self.steps).isdisjoint({*self.infected, *self.entry})

    def entry_from(self, infector: str) -> dict[str, float]:
        return self.entry_by_infector.get(infector, self.entry)

    @cached_property
    def infected(self) -> set[str]:
        """The states whose members infect, or may come to without being infected anew."""
        return self._leading_to(set(self.infectiousness), self.steps)

    def before(self, flow: str) -> set[str]:
        """The states from which a case has that flow still ahead."""
        return self._leading_to(
            {step.source for step in self.steps if step.flow == flow}, self.steps
        )

    def _leading_to(self, ends: set[str], steps: tuple[Step, ...]) -> set[str]:
        found = set(ends)
        while True:
            more = {step.source for step in steps if step.target in found} - {self.susceptible}
            if more <= found:
                return found
            found |= more

    @cached_property
    def infectivity(self) -> float:
        """R0 at a contact rate of 1: for most diseases, the mean infectious period in days.

        Infinite if a case can stay infectious for ever.
        """
        days = None if self.entry_by_infector else self._days_along_a_line()
        if days is None:
            return self._discounted_infectivity(0)
        return sum(chance * days[state] for state, chance in self.entry.items())

    def _days_along_a_line(self) -> dict[str, float] | None:
        """The weighted infectious days ahead in each state, if no case goes back a state or stays
        infectious. Much quicker than the general way, and a fit asks at each evaluation."""
        exits: dict[str, list[Step]] = {state: [] for state in self.states}
        for step in self.steps:
            exits[step.source].append(step)
        days = {self.susceptible: 0.0}
        for state in reversed(self.states):
            if state == self.susceptible:
                continue
            leaving, ahead = 0.0, self.infectiousness.get(state, 0.0)
            for _, target, rate, _ in exits[state]:
                if target not in days:
                    return None
                leaving, ahead = leaving + rate, ahead + rate * days[target]
            if ahead and not leaving:
                return None
            days[state] = ahead / leaving if ahead else 0.0
        return days

    def r0_for_growth(self, rate: float) -> float:
        """The R0 at which a well-mixed epidemic grows at `rate` a day."""
        return self.infectivity / self._discounted_infectivity(rate)

    def in_steps_of(self, days: float) -> "DiseaseGraph":
        """With the stage times of the chain binomial, where a stay is a whole number of steps."""
        leaving = dict.fromkeys(self.states, 0.0)
        for step in self.steps:
            leaving[step.source] += step.rate * days
        slowing = {state: -math.expm1(-x) / x if x else 1.0 for state, x in leaving.items()}
        steps = (step._replace(rate=step.rate * slowing[step.source]) for step in self.steps)
        return replace(self, steps=tuple(steps))

    def infectious_days_caused(self) -> dict[str, float]:
        """For each infectious state, the weighted infectious days of a case whom it infects."""
        index, endless = self._infecting()
        weights = [self.infectiousness.get(state, 0) for state in index]
        days = np.linalg.solve(self._leaving(index), weights).tolist() if index else []
        ahead = dict(zip(index, days, strict=True)) | dict.fromkeys(endless, math.inf)
        return {
            state: sum(p * ahead.get(to, 0) for to, p in self.entry_from(state).items() if p)
            for state in self.infectious
        }

    def _infecting(self) -> tuple[dict[str, int], set[str]]:
        """The states with infectious days ahead: numbered if those end, and a set of the rest."""
        steps = tuple(step for step in self.steps if step.rate > 0)
        infecting = self._leading_to(set(self.infectious), steps)
        stuck = infecting - self._leading_to(set(self.states) - infecting, steps)
        endless = self._leading_to(stuck, steps) if stuck else stuck
        ending = (state for state in self.states if state in infecting and state not in endless)
        return {state: i for i, state in enumerate(ending)}, endless

    def _leaving(self, index: dict[str, int]) -> Floats:
        leaving = np.zeros((len(index), len(index)))
        for source, target, rate, _ in self.steps:
            if source in index:
                leaving[index[source], index[source]] += rate
                if target in index:
                    leaving[index[source], index[target]] -= rate
        return leaving

    def _discounted_infectivity(self, growth: float) -> float:
        index, endless = self._infecting()
        if endless or not index:
            return math.inf if endless else 0.0
        leaving = self._leaving(index) + growth * np.eye(len(index))
        causing = np.zeros_like(leaving)
        for state, row in index.items():
            for entered, chance in self.entry_from(state).items():
                if entered in index:
                    causing[row, index[entered]] = self.infectiousness.get(state, 0) * chance
        return spectral_radius(np.linalg.solve(leaving, causing))
