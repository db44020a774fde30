"""Counts as a fit takes them, after the outlook's nowcast: each with the days that it covers, and
the share of its usual size that it can be expected to have."""

import numpy as np
import polars as pl

from pyepi.cases.spacing import spacing
from pyepi.core.arrays import Floats, centred_mean, divide
from pyepi.core.notes import inform
from pyepi.surveillance.diagnostics import remark_on_counts
from pyepi.surveillance.nowcast.nowcast import Nowcast
from pyepi.surveillance.weekdays import weekday_factors

# Weekdays count if they explain this many times what chance would, and differ by this much.
_PLAINLY, _NOTICEABLY = 3.0, 0.02


def plain_reports(cases: pl.DataFrame, is_state: bool, running_totals: bool) -> pl.DataFrame:
    """Return `date, [group], cases, span, weekday, share, error`, taking each count as final."""
    keys = ["date", *{"group"} & set(cases.columns)]
    step = 1 if is_state else spacing(cases["date"].to_physical().to_numpy())
    rows = cases.select(*keys, pl.col("cases").cast(pl.Float64).fill_nan(None)).drop_nulls("cases")
    # After a gap in running totals, the next count holds the cases of the whole gap.
    gap = pl.col("date").diff().dt.total_days().over(keys[1:] or pl.lit(0)).fill_null(step)
    span = gap if running_totals and not is_state else pl.lit(step)
    return rows.sort("date", maintain_order=True).with_columns(
        span=span.cast(pl.Int64), weekday=1.0, share=1.0, error=0.0
    )


def nowcast_reports(now: Nowcast) -> pl.DataFrame:
    """Return the same columns, with the `share` of each count that is in, and its `error`."""
    remark_on_counts(now)
    found = now.reporting
    dates = found.spans
    table = now.counts.table(
        # A wrong count tells the fit nothing, and nor does the guess that stands in for it.
        cases=np.where(found.excess == 0, found.by_report(now.used).round(9), np.nan),
        span=dates * now.counts.step,
        weekday=found.by_report(_weekdays(now)) / dates,
        share=found.by_report(now.share) / dates,
        error=found.by_report(now.completeness.error) / dates,
    )
    return table.drop_nulls().cast({"span": pl.Int64})


def _weekdays(now: Nowcast) -> Floats:
    """All 1 unless a pattern is plain, or the factors would only copy the noise."""
    values = now.expected
    if now.counts.step > 1 or not _has_pattern(values):
        return np.ones_like(values)
    inform("The counts differ by weekday, which the fit allows for")
    return weekday_factors(values, 1)


def _has_pattern(values: Floats) -> bool:
    """An analysis of variance of each day over its week's mean."""
    means = centred_mean(values, 7)[:, 3:-3]
    ratios = divide(values[:, 3:-3], means) - 1
    known = np.isfinite(ratios)
    weekday, weights = np.nonzero(known)[1] % 7, np.minimum(means[known], 30)
    if len(weights) < 14:
        return False
    ratios = ratios[known] - np.average(ratios[known], weights=weights)
    effects = np.bincount(weekday, weights * ratios) / np.bincount(weekday, weights).clip(1e-9)
    explained = weights @ effects[weekday] ** 2
    left = weights @ (ratios - effects[weekday]) ** 2 / (len(weights) - 7)
    return bool(explained / 6 > _PLAINLY * left and explained > _NOTICEABLY**2 * weights.sum())
