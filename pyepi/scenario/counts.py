"""Populations that are counts by group, and the form in which the engines take their mixing."""

from dataclasses import dataclass
from typing import Literal, Self

from pydantic import model_validator

from pyepi.scenario.section import People, Rate, Section, described

Links = list[list[tuple[int, float]]]


@dataclass(frozen=True, eq=False)
class Mixing:
    """Groups meet in places. With x the weighted prevalence, the force on group i is

    Σ_p exposed[p][i] × contact_rate[p] × Σ_k sheds[k][p] × x[k].
    """

    sheds: Links
    exposed: Links


_EVERYONE_TOGETHER = Mixing([[(0, 1.0)]], [[(0, 1.0)]])


class Counts(Section):
    alternatives = (("contact_rate", "r0"),)

    contact_rate: Rate | None = described("Infectious contacts of a case", "a day", default=None)
    r0: Rate | None = described(
        "Basic reproduction number, in place of the contact rate", "cases", default=None
    )
    external_rate: Rate = described(
        "Infections from outside, were everyone susceptible", "a day", default=0.0
    )

    @property
    def group_names(self) -> list[str] | None:
        return None

    @property
    def group_sizes(self) -> list[int]:
        raise NotImplementedError

    @property
    def people(self) -> float:
        return sum(self.group_sizes)

    @property
    def shape(self) -> object:
        """What no `set` or `scale` may change."""
        return self.group_names, self.group_sizes

    def shifts(self, contact_rate: float) -> list[tuple[Mixing, list[float]]]:
        """The mixing, and the contact rate of each place, in each equal part of a day."""
        raise NotImplementedError


class Mixed(Counts):
    kind: Literal["mixed"]
    size: People = described("Everyone in the population", "people")

    @model_validator(mode="after")
    def _check_rate(self) -> Self:
        self.require_one("contact_rate", "r0")
        return self

    @property
    def group_sizes(self) -> list[int]:
        return [self.size]

    def shifts(self, contact_rate: float) -> list[tuple[Mixing, list[float]]]:
        return [(_EVERYONE_TOGETHER, [contact_rate])]
