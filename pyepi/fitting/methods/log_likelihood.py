"""A log-likelihood with its Monte Carlo error, and the signs that particles have collapsed."""

import math
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from pyepi.core.errors import InputError, listing
from pyepi.core.options import Option
from pyepi.fitting.methods.particles import Pass

# With so few effective particles, a date's chance is little more than a guess.
_FEWEST_EFFECTIVE = 3.0
# pomp, too, has taken a date that is less likely than this for a failure of the filter.
_LEAST_LOG_CHANCE = math.log(1e-17)


@dataclass(frozen=True)
class LogLikelihood:
    """The log of the chance of the counts. The standard error is that of the particles' luck."""

    value: float
    standard_error: float
    # `date, log_likelihood, effective_particles`: each date's counts, given the earlier ones.
    by_date: pl.DataFrame | None = field(default=None, repr=False, compare=False)

    def __str__(self) -> str:
        return f"{self.value:.2f}" + f" ± {self.standard_error:.2f}" * bool(self.standard_error)


def log_likelihood_of(found: Pass, is_stochastic: bool = True) -> LogLikelihood:
    """Raise if the particles have collapsed, as the number would then mean nothing."""
    is_lost = (found.log_chances < _LEAST_LOG_CHANCE) & (found.effective < _FEWEST_EFFECTIVE)
    for at in np.flatnonzero((is_lost & is_stochastic) | np.isinf(found.log_chances)):
        date = found.dates[at]
        if not is_stochastic:
            raise InputError(f"the ODE gives the count of {date} no chance at all")
        raise InputError(
            f"the particles collapsed on {date}: none of the {found.particles:,} came near that "
            f"date's count. Check the count, or try other values, a lower {Option('dispersion')} "
            f"or more {Option('particles')}"
        )
    columns = {"log_likelihood": found.log_chances, "effective_particles": found.effective}
    table = pl.DataFrame({"date": found.dates} | columns)
    error = math.sqrt(max(found.variance, 0)) * is_stochastic
    return LogLikelihood(float(found.log_chances.sum()), error, table)


def near_collapse(found: Pass) -> str | None:
    dates = [str(found.dates[at]) for at in np.flatnonzero(found.effective < _FEWEST_EFFECTIVE)]
    return (
        f"The particles nearly collapsed on {listing(dates, 3)}: under {_FEWEST_EFFECTIVE:g} of "
        f"{found.particles:,} explained the counts. The log-likelihood is then apt to be too low, "
        f"by more than its standard error. Check those counts, or use more {Option('particles')}"
        if dates
        else None
    )
