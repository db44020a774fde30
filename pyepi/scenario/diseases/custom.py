"""A disease that the user spells out."""

import math
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from pyepi import limits
from pyepi.errors import InputError, require_choice
from pyepi.scenario.diseases.graph import DiseaseGraph, Step
from pyepi.scenario.section import (
    Duration,
    Identifier,
    Name,
    Rate,
    Section,
    Share,
    described,
    require_distinct,
)

# Columns of the results that pyepi fills itself.
RESERVED = {
    *("run", "day", "date", "group", "inactive", "infections", "imports", "doses", "rt"),
    *("infected", "peak", "peak_day", "extinct_day", "population", "discarded"),
    *("restricted_days", "first_trigger_day"),
}


def _as_chances(value: Any) -> Any:
    return {value: 1.0} if isinstance(value, str) else value


class Infection(Section):
    source: str = Field(alias="from")
    to: dict[str, Share] = described("Chance of entering this state on infection", "0 to 1")
    to_by_infector: dict[str, dict[str, Share]] | None = described(
        "Chance of entering this state when infected by that one", "0 to 1", default=None
    )

    _expand_one = field_validator("to", mode="before")(_as_chances)

    @field_validator("to_by_infector", mode="before")
    @classmethod
    def _expand_each(cls, value: Any) -> Any:
        return {k: _as_chances(v) for k, v in value.items()} if isinstance(value, dict) else value


class Transition(Section):
    alternatives = (("rate", "mean_days"),)

    name: Name | None = None
    source: str = Field(alias="from")
    to: str
    rate: Rate | None = described("Rate of this transition", "a day", default=None)
    mean_days: Duration | None = described("One over its rate", "days", default=None)
    count: Identifier | None = None

    @model_validator(mode="after")
    def _check_rate(self) -> Self:
        self.require_one("rate", "mean_days")
        return self

    @property
    def per_day(self) -> float:
        return 1 / self.mean_days if self.mean_days else self.rate or 0.0

    def implied(self, key: str) -> Any:
        mean_days = 1 / self.per_day if self.per_day else None
        return {"rate": self.per_day, "mean_days": mean_days}.get(key)


class CustomDisease(Section):
    states: list[Identifier] = Field(min_length=2, max_length=limits.STATES)
    infectiousness: dict[str, Rate] = described("Multiplies the contact rate in this state", "×")
    infection: Infection
    transitions: list[Transition] = Field(default_factory=list, max_length=limits.TRANSITIONS)

    @classmethod
    def extra_keys(cls) -> tuple[str, ...]:
        return ("preset",)

    @model_validator(mode="after")
    def _check_states(self) -> Self:
        require_distinct(self.states, "states")
        for state in self.states:
            self._require_free(state, "states", {"onsets", "detected"})
        susceptible = self.infection.source
        require_choice("state", susceptible, self.states, "infection.from")
        for state, weight in self.infectiousness.items():
            require_choice("state", state, self.states, f"infectiousness.{state}")
            if state == susceptible and weight > 0:
                raise InputError("the susceptible cannot infect", f"infectiousness.{state}")
        self._check_entry(self.infection.to, "infection.to")
        for state, entry in (self.infection.to_by_infector or {}).items():
            key = f"infection.to_by_infector.{state}"
            require_choice("infectious state", state, self.infectiousness, key)
            self._check_entry(entry, key)
        for number, step in enumerate(self.transitions):
            key = f"transitions.{number}"
            require_choice("state", step.source, self.states, f"{key}.from")
            require_choice("state", step.to, self.states, f"{key}.to")
            if step.source == step.to:
                raise InputError("must lead to another state", f"{key}.to")
            if step.count:
                self._require_free(step.count, f"{key}.count", set(self.states))
        return self

    @staticmethod
    def _require_free(name: str, key: str, also_taken: set[str]) -> None:
        if name in RESERVED | also_taken or name.startswith("infections_"):
            raise InputError(f"{name!r} is the name of another column of the results", key)

    def _check_entry(self, entry: dict[str, float], key: str) -> None:
        for state in entry:
            require_choice("state", state, self.states, key)
        if self.infection.source in entry:
            raise InputError("must lead out of the susceptible state", key)
        if not math.isclose(sum(entry.values()), 1, abs_tol=1e-6):
            raise InputError(f"the chances add up to {sum(entry.values()):g}, not 1", key)

    def graph(self) -> DiseaseGraph:
        susceptible = self.infection.source
        return DiseaseGraph(
            states=tuple(self.states),
            susceptible=susceptible,
            infectiousness={s: w for s, w in self.infectiousness.items() if w > 0},
            steps=tuple(Step(t.source, t.to, t.per_day, t.count) for t in self.transitions),
            entry=self.infection.to,
            entry_by_infector={
                state: entry
                for state, entry in (self.infection.to_by_infector or {}).items()
                if state != susceptible
            },
        )
