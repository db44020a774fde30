"""The `vaccinate` intervention."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from pyepi.arrays import Floats
from pyepi.errors import InputError
from pyepi.scenario.interventions.curves import Context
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

    def doses(self, context: Context, sizes: Floats) -> tuple[Floats, Floats]:
        """The days, and the doses by (day, group). Groups fill up at the same pace."""
        shares = np.zeros(len(sizes))
        if not isinstance(self.coverage, dict):
            shares[:] = 1 if self.coverage is None else self.coverage
        elif context.groups is None:
            raise InputError("is by group, but the population has no groups", "coverage")
        else:
            for name, share in self.coverage.items():
                shares[context.groups.position(name, f"coverage.{name}")] = share
        targets = shares * sizes
        pace = min(1.0, (self.doses_per_day or math.inf) / max(targets.sum(), 1e-9))
        days = np.arange(math.ceil(min(1 / max(pace, 1e-12), max(1, context.end - context.begin))))
        so_far = np.outer(np.minimum((days + 1) * pace, 1), targets)
        return (context.begin + days).astype(float), np.diff(so_far, axis=0, prepend=0)
