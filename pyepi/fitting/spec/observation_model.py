"""The observation model: how reports relate to the scenario, and what is free, as given."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pyepi.core.errors import InputError

FACTOR, LAG, DISPERSION, START = "factor", "lag", "dispersion", "start"
NEW, CUMULATIVE = "new", "cumulative"
# What the first series is called beside others.
CASES = "cases"
LONGEST_LAG = 100


@dataclass(frozen=True)
class ExtraSeries:
    """A further series of reports, such as deaths. A factor or a lag of None is learnt."""

    name: str
    # "new", "cumulative", or the name of a state or flow.
    observe: str
    # True events for each one reported.
    factor: float | None = None
    # The mean days from the model's event to the date that it is counted on.
    lag: float | None = None
    # A report of mean m has the variance m + m² / dispersion. If it is None, a fit learns it.
    dispersion: float | None = None

    def __post_init__(self) -> None:
        if self.factor is not None and not 0 < self.factor < math.inf:
            raise InputError(f"must be above zero, not {self.factor}", self.key(FACTOR))
        if self.dispersion is not None and not self.dispersion > 0:
            raise InputError(f"must be above zero, not {self.dispersion}", self.key(DISPERSION))
        if self.lag is not None and not 0 <= self.lag <= LONGEST_LAG:
            raise InputError(f"must be from 0 to {LONGEST_LAG} days, not {self.lag}", self.key(LAG))

    def key(self, what: str) -> str:
        """Return the name by which its factor, lag or dispersion is freed."""
        return what if self.name == CASES else f"{self.name}.{what}"


@dataclass(frozen=True)
class Terms:
    # Bounds or a prior by path, or by "start" or a series' key.
    free: Mapping[str, str | Sequence[Any]] = field(default_factory=dict)
    observe: str = NEW
    # The people among whom the cases were reported, if not the scenario's own.
    population: float | None = None
    factor: float = 1.0
    running_totals: bool = False
    lag: float = 0.0
    drift: Sequence[str] = ()
    # The fields of each series after the first.
    others: Sequence[Mapping[str, Any]] = ()
    dispersion: float | None = None
    # For every series, in place of what the scenario's [reports] say.
    likelihood: str | None = None

    @property
    def series(self) -> list[ExtraSeries]:
        first = ExtraSeries(CASES, self.observe, self.factor, self.lag, self.dispersion)
        return [first, *(ExtraSeries(**one) for one in self.others)]
