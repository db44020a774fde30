"""What a method of fitting finds."""

from dataclasses import dataclass, field
from typing import NamedTuple

from pyepi.core.arrays import Floats
from pyepi.core.notes import Note

INFERENCES = KALMAN, PARTICLE, ABC = "kalman", "particle", "abc"


class Setting(NamedTuple):
    """How the filter is run."""

    # Whether randomness in transmission counts. If not, the ODE runs alone.
    has_process_noise: bool
    # Whether it is filled in from the first counts, in place of the scenario's starting cases.
    is_under_way: bool
    # How particles move: by a method of the scenario's, or by "leaps". None for the Kalman filter.
    method: str | None = None


class Assessment(NamedTuple):
    """How a posterior was sampled, how well, and how well the model explains the counts."""

    inference: str
    has_converged: bool
    # By value: the effective sample sizes of its bulk and of its tails, and R-hat. ABC has only
    # the first.
    mixing: dict[str, list[float]]
    # The likelihoods or ABC's runs that it took, and the particles of each likelihood.
    evaluations: int
    particles: int = 0
    # The highest that was found, and how many values were fitted to reach it.
    log_likelihood: float | None = None
    standard_error: float = 0.0
    values: int = 0

    @property
    def mixing_in_words(self) -> str:
        if not self.mixing:
            return "it had not yet found the posterior"
        sizes, *others = zip(*self.mixing.values(), strict=True)
        r_hat = f" and R-hat at most {max(others[1]):.2f}" if others else ""
        return f"the effective sample size is at least {min(sizes):,.0f}{r_hat}"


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
    # Least squares has none, nor has a fit that an earlier release saved.
    assessment: Assessment | None = None
    # From particles, by (day, cell): their mean at the best values, and then one for each draw.
    trajectories: list[Floats] | None = None
