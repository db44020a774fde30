"""R(t) from reported cases, by the method of Cori et al. 2013."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import polars as pl
from scipy import special, stats
from scipy.optimize import elementwise

from pyepi.arrays import Floats
from pyepi.cases.series import CasesLike, DailySeries, as_table, daily_series, days_after
from pyepi.errors import InputError
from pyepi.surveillance.interval_tables import LONGEST_INTERVAL

if TYPE_CHECKING:
    from pyepi.scenario.loading import ScenarioLike

_PRIOR_SHAPE, _PRIOR_RATE = 1.0, 0.2


def discretise(mean: float, sd: float) -> Floats:
    """The weights w_0, w_1, … of a serial interval that is 1 day plus a gamma."""
    if not (1 < mean <= 200 and 0.01 <= sd <= 200):
        raise InputError(
            f"the serial interval needs a mean above 1 and a deviation above 0, both up to 200 "
            f"days, not {mean:g} and {sd:g}"
        )
    shape, scale = ((mean - 1) / sd) ** 2, sd**2 / (mean - 1)
    last = min(LONGEST_INTERVAL, math.ceil(stats.gamma.isf(1e-10, shape, scale=scale)) + 2)
    days = np.arange(-2, last + 1)
    # The formula of the paper is the second difference of the integral of the distribution.
    integral = days * stats.gamma.cdf(days, shape, scale=scale)
    integral -= shape * scale * stats.gamma.cdf(days, shape + 1, scale=scale)
    weights: Floats = np.maximum(np.diff(integral, 2), 0)
    return weights


def _weights(mean: float | None, sd: float | None, table: Sequence[float] | None) -> Floats:
    if table is None and mean is not None and sd is not None:
        return discretise(mean, sd)
    if table is None or mean is not None or sd is not None:
        raise InputError(
            "give the serial interval as --si-mean with --si-sd, as --si, or by --disease"
        )
    weights = np.array([0, *table], dtype=float)
    if not ((weights >= 0).all() and 0 < weights.sum() < math.inf):
        raise InputError("the weights of the serial interval must be 0 or more, and not all 0")
    weights /= weights.sum()
    return weights


def growth_rates(reproduction: Floats, weights: Floats) -> Floats:
    """For each R, the r for which R Σ w_s e^(−r s) = 1."""
    days, known = np.arange(len(weights)), np.isfinite(reproduction)

    def excess(rate: Floats, log_r: Floats) -> Floats:
        discounted: Floats = special.logsumexp(-rate[..., np.newaxis] * days, b=weights, axis=-1)
        return log_r + discounted

    logs, rates = np.log(reproduction[known]), np.full_like(reproduction, np.nan)
    if known.any():
        reach = np.abs(logs) + 1
        rates[known] = elementwise.find_root(excess, (-reach, reach), args=(logs,)).x
    return rates


def estimate_rt(
    cases: CasesLike,
    si_mean: float | None = None,
    si_sd: float | None = None,
    *,
    si: Sequence[float] | None = None,
    disease: "ScenarioLike | None" = None,
    window: int = 7,
    min_cases: float = 12,
    level: float = 0.95,
) -> pl.DataFrame:
    """`date, [group], mean, sd, lower, upper, growth_rate, doubling_days` at each window's end.

    `si` gives the weights of days 1, 2, … in place of a mean and deviation, or `disease` names a
    built-in disease or a scenario to take them from. A window with a missing day or under
    `min_cases` cases has no estimate. A negative doubling time is a halving time.
    """
    if disease is not None:
        from pyepi.surveillance.disease_intervals import serial_interval_of

        if si_mean is not None or si_sd is not None or si is not None:
            raise InputError(
                "--disease gives the serial interval, so it takes no --si or --si-mean"
            )
        si_mean, si_sd = serial_interval_of(disease)
    weights, table = _weights(si_mean, si_sd, si), as_table(cases)
    if window < 1 or not 0 < level < 1:
        raise InputError("the window takes 1 day or more, and the level a number between 0 and 1")
    if "group" not in table.columns:
        return _estimate(daily_series(table), weights, window, min_cases, level)
    parts = [
        _estimate(daily_series(part), weights, window, min_cases, level).insert_column(
            1, pl.lit(name).alias("group")
        )
        for (name,), part in table.group_by("group", maintain_order=True)
    ]
    return pl.concat(parts).sort("date", maintain_order=True)


def _estimate(
    series: DailySeries, weights: Floats, window: int, min_cases: float, level: float
) -> pl.DataFrame:
    cases, days = series.values, np.arange(len(series.values))
    if len(cases) <= window:
        raise InputError(f"R(t) needs more than {window} days of cases; there are {len(cases)}")
    if (cases < 0).any():
        raise InputError("R(t) cannot take negative counts; use --falls revise or --falls zero")
    # Cases on a missing day still infect, so for that purpose they are interpolated.
    known = ~np.isnan(cases)
    filled = np.interp(days, days[known], cases[known]) if known.any() else cases
    pressure = np.convolve(filled, weights)[: len(cases)]
    total, exposure = (np.convolve(x[1:], np.ones(window), "valid") for x in (cases, pressure))
    # With less exposure than the prior brings, the estimate would be the prior's.
    usable = (total >= max(min_cases, 1)) & (exposure > _PRIOR_RATE)
    shape, rate = np.where(usable, _PRIOR_SHAPE + total, np.nan), _PRIOR_RATE + exposure
    mean = shape / rate
    growth = growth_rates(mean, weights)
    return pl.DataFrame(
        {
            "date": pl.date_range(days_after(series.first, window), series.last, eager=True),
            "mean": mean,
            "sd": np.sqrt(shape) / rate,
            "lower": stats.gamma.ppf((1 - level) / 2, shape, scale=1 / rate),
            "upper": stats.gamma.ppf((1 + level) / 2, shape, scale=1 / rate),
            "growth_rate": growth,
            "doubling_days": math.log(2) / np.where(np.abs(growth) < 1e-12, np.nan, growth),
        },
        nan_to_null=True,
    )
