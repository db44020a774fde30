"""The `[reports]` table: how a series of reported counts arises from the model's own."""

from collections.abc import Collection
from typing import Self

from pydantic import model_validator

from pyepi.core.errors import InputError, require_choice, within
from pyepi.core.formulas import parse
from pyepi.scenario.formulas import TIMES, Text
from pyepi.scenario.section import Section

LIKELIHOODS = NEGATIVE_BINOMIAL, POISSON, BINOMIAL, NORMAL = (
    "negative-binomial",
    "poisson",
    "binomial",
    "normal",
)
# The likelihoods whose variance does not follow from their mean.
OVERDISPERSED = NEGATIVE_BINOMIAL, NORMAL
# In a formula: what the model counts over a report's days, and the report's mean.
COUNT, MEAN = "count", "mean"


class Reports(Section):
    """The observation model of one series. None of it changes a run."""

    observe: str | None = None
    likelihood: str | None = None
    mean: Text | None = None
    variance: Text | None = None

    @model_validator(mode="after")
    def _check_likelihood(self) -> Self:
        if self.likelihood is not None:
            require_choice("likelihood", self.likelihood, LIKELIHOODS, "likelihood")
        if self.variance is not None and self.likelihood not in (None, *OVERDISPERSED):
            raise InputError(f"follows from the mean, in a {self.likelihood} count", "variance")
        return self

    @property
    def formulas(self) -> dict[str, str]:
        each = {MEAN: self.mean, "variance": self.variance}
        return {key: text for key, text in each.items() if text is not None}

    def check_names(self, parameters: Collection[str]) -> None:
        for key, text in self.formulas.items():
            with within(key):
                formula = parse(text)
                formula.require_names([COUNT, *[MEAN] * (key != MEAN), *parameters, *TIMES])
                for name in {COUNT, MEAN} & {*parameters} & {*formula.places}:
                    raise formula.fault(f"here {name} is the report's; rename the parameter", name)
