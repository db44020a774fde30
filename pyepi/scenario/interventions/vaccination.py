"""The `vaccinate` intervention."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from pyepi.errors import InputError
from pyepi.scenario.interventions.curves import Context
from pyepi.scenario.populations.counts import Grouped
from pyepi.scenario.section import Amount, Identifier, Section, Share, described


class Vaccinate(Section):
    coverage: Share | dict[str, Share] | None = described(
        "Share of the group to be given a dose", "0 to 1", default=None
    )
    effectiveness: Share = described("Chance that a dose protects fully", "0 to 1", default=1.0)
    doses_per_day: Annotated[Amount, Field(gt=0)] | None = described(
        "Without it, all doses are given at once", "doses", default=None
    )
    state: Identifier = "V"

    @model_validator(mode="after")
    def _check_amount(self) -> Self:
        self.require_one("coverage", "doses_per_day")
        return self

    def shares(self, groups: Grouped | None) -> list[float]:
        """The coverage of each group."""
        count = len(groups.names) if groups else 1
        if not isinstance(self.coverage, dict):
            return [1.0 if self.coverage is None else self.coverage] * count
        if groups is None:
            raise InputError("is by group, but the population has no groups", "coverage")
        shares = [0.0] * count
        for name, share in self.coverage.items():
            shares[groups.position(name, f"coverage.{name}")] = share
        return shares

    def days(self, context: Context) -> list[float]:
        """When it may give doses. The engine counts them, from the people there are by then."""
        count = math.ceil(max(1, context.end - context.begin)) if self.doses_per_day else 1
        return [max(0.0, context.begin + day) for day in range(count)]
