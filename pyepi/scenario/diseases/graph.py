"""A disease as every engine sees it: a graph of states."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyepi.arrays import spectral_radius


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
        return self.states, self.susceptible, [step._replace(rate=0) for step in self.steps]

    @property
    def flows(self) -> list[str]:
        return list(dict.fromkeys(step.flow for step in self.steps if step.flow))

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
        return self._discounted_infectivity(0)

    def r0_for_growth(self, rate: float) -> float:
        """The R0 at which a well-mixed epidemic grows at `rate` a day."""
        return self.infectivity / self._discounted_infectivity(rate)

    def _discounted_infectivity(self, growth: float) -> float:
        steps = tuple(step for step in self.steps if step.rate > 0)
        infecting = self._leading_to({s for s, w in self.infectiousness.items() if w > 0}, steps)
        if not infecting <= self._leading_to(set(self.states) - infecting, steps):
            return float("inf")
        index = {state: i for i, state in enumerate(s for s in self.states if s in infecting)}
        leaving = growth * np.eye(len(index))
        causing = np.zeros_like(leaving)
        for source, target, rate, _ in steps:
            if source in index:
                leaving[index[source], index[source]] += rate
                if target in index:
                    leaving[index[source], index[target]] -= rate
        for state, row in index.items():
            for entered, chance in self.entry_from(state).items():
                if entered in index:
                    causing[row, index[entered]] = self.infectiousness.get(state, 0) * chance
        return spectral_radius(np.linalg.solve(leaving, causing)) if index else 0.0
