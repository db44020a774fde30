"""What a method of fitting finds."""

from dataclasses import dataclass, field
from typing import NamedTuple

from pyepi.core.arrays import Floats
from pyepi.core.notes import Note


class Setting(NamedTuple):
    """How the filter is run."""

    # Whether randomness in transmission counts. If not, the ODE runs alone.
    has_process_noise: bool
    # Whether it is filled in from the first counts, in place of the scenario's starting cases.
    is_under_way: bool
    # How particles move: by a method of the scenario's, or by "leaps". None for the Kalman filter.
    method: str | None = None


@dataclass(frozen=True)
class Estimate:
    best: Floats
    lower: Floats
    upper: Floats
    # Equally likely values of the parameters, by (draw, parameter).
    draws: Floats
    # From ABC: for each draw, the number of the run that matched the data.
    runs: list[int] | None = None
    warnings: list[str] = field(default_factory=list)
    # From the filter: its nuisance parameters, which `Filter` lays out, at their best and then by
    # draw.
    setting: Setting | None = None
    nuisance: Floats | None = None
    # What was done to the data, and what was assumed.
    notes: list[Note] = field(default_factory=list)
