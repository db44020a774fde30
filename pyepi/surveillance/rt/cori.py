"""R(t) from reported cases, by the method of Cori et al. 2013."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from pyepi._engine import gamma_quantiles
from pyepi.cases.data import CasesLike, opened_cases
from pyepi.cases.imported_cases import mention_imports
from pyepi.cases.options import ReadOptions
from pyepi.cases.reader import Reading
from pyepi.cases.series import DailySeries, as_table, daily_series, days_after
from pyepi.core.arrays import Floats, divide, moving_sum
from pyepi.core.errors import InputError, NeedsOption, listing
from pyepi.core.notes import warn
from pyepi.core.options import Option
from pyepi.core.text import counted
from pyepi.surveillance.nowcast.nowcast import Nowcast, nowcast_of
from pyepi.surveillance.rt.serial_interval import (
    are_unexplained,
    days_to_cover,
    growth_rates,
    interval_weights,
)
from pyepi.surveillance.weekdays import weekday_factors

if TYPE_CHECKING:
    from pyepi.scenario.loading import ScenarioLike

# Cases' worth of infectious pressure in a window.
_LITTLE_PRESSURE = 3
# Times the variance of Poisson counts.
_OVERDISPERSED = 2.5
_DATES_JUDGED = 56
_PRIOR_SHAPE, _PRIOR_RATE = 1.0, 0.2


def warn_of_caveats(
    cases: pl.DataFrame, estimates: pl.DataFrame, weights: Floats, window: int
) -> None:
    """Warn where the method's assumptions fail, by each window's `pressure` and `unexplained`."""
    made = estimates.drop_nulls("mean")
    if not (blank := estimates.filter("unexplained")).is_empty():
        warn(
            f"No estimate for {_windows(blank)}: they have almost no infectious pressure, as too "
            f"few cases came before. Theirs were imported ({Option('imported')}), or follow a gap "
            "in the reports"
        )
    if not (thin := made.filter(pl.col("pressure") < _LITTLE_PRESSURE)).is_empty():
        warn(
            f"There is almost no infectious pressure in {_windows(thin)}, so that one missed or "
            "imported case would change R a great deal"
        )
    settled = days_after(cases["date"].sort()[0], days_to_cover(weights) + window - 1)
    if not (early := made.filter(pl.col("date") < settled)).is_empty():
        warn(
            f"The first windows, to {early['date'].sort()[-1]}, lack the cases from before the "
            "file, so their R is too high unless the epidemic began with it"
        )
    now = nowcast_of(Reading(cases, False), None)
    if now.looks_incomplete.any():
        first = now.counts.date(int(now.looks_incomplete.any(axis=0).argmax()))
        warn(
            f"The counts from {first} on look incomplete, which makes the last R too low. Give "
            f"{Option('last', days_after(first, -now.counts.step))}, or use `pyepi outlook`"
        )
    if (is_wrong := now.reporting.excess[:, -_DATES_JUDGED:] > 0).any():
        date = now.counts.date(
            now.counts.length - is_wrong.shape[1] + np.nonzero(is_wrong)[1].max()
        )
        warn(
            f"The count of {date} looks like a backlog, which makes R too high for a window and "
            "then too low; `pyepi outlook` allows for that"
        )
    if (times := _dispersion(now)) > _OVERDISPERSED:
        warn(
            f"The counts are overdispersed: they vary {times:,.0f} times as much as this method "
            f"assumes, so its bands may be {np.sqrt(times):.1f} times too narrow; `pyepi outlook` "
            "allows for that"
        )


def _windows(rows: pl.DataFrame) -> str:
    return f"{counted(rows.height, 'window')} ({listing(rows['date'].unique().sort(), 3)})"


def _dispersion(now: Nowcast) -> float:
    """Of recent counts about their neighbours, weekdays aside, over what Poisson's would be."""
    # The method takes backlogs at their word, so they count here.
    used = now.used + now.reporting.excess
    weekdays = weekday_factors(used, now.counts.step)
    steady = divide(used.clip(0), weekdays)[:, -_DATES_JUDGED:]
    variance = divide(moving_sum(steady, 1, 1) / 3, weekdays[:, -_DATES_JUDGED:])
    # On the square root's scale, where steady growth bends least for the noise.
    bends = np.diff(2 * np.sqrt(steady), 2) ** 2
    sampling_variance = divide(variance, moving_sum(steady, 1, 1) / 3)
    ratios = divide(
        bends, sampling_variance[:, :-2] + 4 * sampling_variance[:, 1:-1] + sampling_variance[:, 2:]
    )
    ratios = ratios[np.isfinite(ratios) & (variance[:, 1:-1] > 1)]
    # The median of a χ² with one degree of freedom is 0.455.
    return float(np.median(ratios) / 0.455) if len(ratios) >= 8 else 1.0


def estimate_rt(
    cases: CasesLike,
    si_mean: float | None = None,
    si_sd: float | None = None,
    *,
    si: Sequence[float] | None = None,
    disease: "ScenarioLike | None" = None,
    imported: str | None = None,
    window: int = 7,
    min_cases: float = 12,
    level: float = 0.95,
    **reading: Any,
) -> pl.DataFrame:
    """Estimate R(t) by Cori's method, as `date, [group], mean, sd, lower, upper, growth_rate,
    doubling_days` at each window's end.

    `si` gives the weights of days 1, 2, … in place of a mean and deviation, or `disease` names a
    built-in disease or a scenario to take them from. `imported` names the column of those among
    the cases that were infected elsewhere. A window with a missing day, under `min_cases` cases or
    almost no infectious pressure has no estimate. A negative doubling time is a halving time.
    The other options are those of `read_cases`.
    """
    weights = interval_weights(si_mean, si_sd, si, disease)
    if window < 1 or not 0 < level < 1:
        raise InputError("the window takes 1 day or more, and the level a number between 0 and 1")
    if imported is not None or reading or not isinstance(cases, pl.DataFrame):
        with opened_cases(cases, ReadOptions.of(reading)) as data:
            if imported is None:
                mention_imports(data.columns)
            imports = {} if imported is None else {"imported": data.imports(imported)}
            if data.latest.is_stock:
                raise NeedsOption(
                    "holds levels, such as beds in use, and R needs new cases. Name those with "
                    f"{Option('count')}, or give {Option('stock', False)} if these are new",
                    "count",
                    Option("stock", False),
                )
            cases = data.table.with_columns(**imports)
    table = as_table(cases)
    table = table.with_columns(
        local=pl.col("cases") - (0 if imported is None else pl.col("imported"))
    )
    parts = (
        table.group_by("group", maintain_order=True)
        if "group" in table.columns
        else [((None,), table)]
    )
    found = []
    for (name,), part in parts:
        local = daily_series(part.with_columns(cases="local")).values
        rows = _estimate(daily_series(part), local, weights, window, min_cases, level)
        found.append(rows if name is None else rows.insert_column(1, pl.lit(name).alias("group")))
    estimates = pl.concat(found).sort("date", maintain_order=True)
    warn_of_caveats(table, estimates, weights, window)
    return estimates.drop("pressure", "unexplained")


def _estimate(
    series: DailySeries, local: Floats, weights: Floats, window: int, min_cases: float, level: float
) -> pl.DataFrame:
    cases, days = series.values, np.arange(len(series.values))
    if len(cases) <= window:
        raise InputError(f"R(t) needs more than {window} days of cases; there are {len(cases)}")
    if (cases < 0).any():
        raise NeedsOption(
            f"R(t) cannot take negative counts; use {Option('falls', 'revise')} or "
            f"{Option('falls', 'zero')}",
            "falls",
        )
    # Cases on a missing day still infect, so for that purpose they are interpolated.
    known = ~np.isnan(cases)
    filled = np.interp(days, days[known], cases[known]) if known.any() else cases
    pressure = np.convolve(filled, weights)[: len(cases)]
    everyone, total, exposure, sudden = (
        np.convolve(x[1:], np.ones(window), "valid")
        for x in (
            cases,
            local,
            pressure,
            are_unexplained(local, pressure) & (days > weights.argmax()),
        )
    )
    enough = everyone >= max(min_cases, 1)
    # With less exposure than the prior brings, the estimate would be the prior's. And a week's
    # cases that are reported on one day come suddenly too, but the window accounts for them.
    unexplained = enough & ((exposure <= _PRIOR_RATE) | ((sudden > 0) & (total > 2 * exposure)))
    shape = np.where(enough & ~unexplained, _PRIOR_SHAPE + total, np.nan)
    rate = _PRIOR_RATE + exposure
    mean = shape / rate
    growth = growth_rates(mean, weights)
    return pl.DataFrame(
        {
            "date": pl.date_range(days_after(series.first, window), series.last, eager=True),
            "mean": mean,
            "sd": np.sqrt(shape) / rate,
            "lower": gamma_quantiles(shape, (1 - level) / 2) / rate,
            "upper": gamma_quantiles(shape, (1 + level) / 2) / rate,
            "growth_rate": growth,
            "doubling_days": math.log(2) / np.where(np.abs(growth) < 1e-12, np.nan, growth),
            "pressure": exposure,
            "unexplained": unexplained,
        },
        nan_to_null=True,
    )
