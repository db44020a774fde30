"""The outlook's forecasts and nowcasts, as they would have been made on a past date."""

import datetime
from dataclasses import dataclass

import numpy as np
import polars as pl

from pyepi.cases.reader import Reading
from pyepi.cases.series import CaseCounts, days_after
from pyepi.core.arrays import moving_sum
from pyepi.core.errors import InputError
from pyepi.core.notes import inform
from pyepi.forecasting.backtest import Made, weekly_counts, with_baseline
from pyepi.forecasting.hub import (
    EVERYWHERE,
    USUAL_TARGET,
    USUAL_TARGET_OF_A_STOCK,
    first_target,
    hub_table,
)
from pyepi.forecasting.statistical.estimates import Estimates, people_in
from pyepi.forecasting.statistical.projection import FURTHEST
from pyepi.surveillance.nowcast.nowcast import Nowcast, nowcast_of
from pyepi.surveillance.reporting.delays import Delay

# As the German nowcast hub asked for them.
NOWCAST_LEVELS = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)
_DAYS_BACK = 28
# A count with less than this share in is no truth to score against.
_SETTLED = 0.95


@dataclass(frozen=True)
class OutlookForecaster:
    weeks: int
    delay: Delay | None
    hemisphere: int | None = None
    is_state = False

    def __call__(self, date: datetime.date, known: Reading) -> Made:
        now = nowcast_of(known, self.delay)
        week_end = now.counts.last_week_end
        if (date - week_end).days % 7:
            raise InputError("too few counts to tell that they are weekly")
        first_end = first_target(date, min(date, week_end), FURTHEST)
        quantiles = Estimates(
            now,
            first_end,
            self.weeks,
            people=people_in(known, now.counts),
            hemisphere=self.hemisphere,
        ).forecast
        target = USUAL_TARGET_OF_A_STOCK if known.is_stock else USUAL_TARGET
        rows = hub_table(date, first_end, target, _locations(now.counts), quantiles)
        return Made(with_baseline(rows, weekly_counts(known, now)))


@dataclass(frozen=True)
class Nowcaster:
    """Past nowcasts of the weeks ending on each recent day. The baseline is the raw count."""

    delay: Delay | None
    is_state = False

    def __call__(self, date: datetime.date, known: Reading) -> Made:
        now = nowcast_of(known, self.delay)
        counts, weeks = now.counts, weekly_counts(known, now)
        estimates = Estimates(now, days_after(counts.last_week_end, 7), 1)
        first = max(counts.per_week - 1, estimates.position(days_after(date, -_DAYS_BACK)))
        if first >= counts.length:
            raise InputError(f"no week of counts ends in the {_DAYS_BACK} days before it")
        ends = [counts.date(at) for at in range(first, counts.length)]
        quantiles = estimates.week_totals(ends, NOWCAST_LEVELS)
        place, end, level = np.indices(quantiles.shape).reshape(3, -1)
        rows = {
            "reference_date": date,
            "target": "7 day inc case",
            "horizon": np.array([(day - date).days for day in ends])[end],
            "target_end_date": pl.Series(ends).gather(end),
            "location": pl.Series(_locations(counts)).gather(place),
            "output_type": "quantile",
            "output_type_id": np.array(NOWCAST_LEVELS)[level],
            "value": quantiles.ravel(),
            "baseline": weeks.values[place, first + end],
        }
        return Made(pl.DataFrame(rows, nan_to_null=True).drop_nulls("value"))


def settled_weeks(latest: Reading, now: Nowcast) -> CaseCounts:
    """Return the weeks to score against, without those that are themselves still incomplete."""
    weeks = weekly_counts(latest, now)
    unsettled = now.left_out | (now.share < _SETTLED)
    tainted = moving_sum(unsettled, 0 if now.is_stock else weeks.per_week - 1) > 0
    if (most := np.flatnonzero(tainted.mean(axis=0) > 0.5)).size:
        inform(f"Weeks that end from {weeks.date(most[0])} on are incomplete, and are not scored")
    return weeks.with_values(np.where(tainted, np.nan, weeks.values))


def _locations(counts: CaseCounts) -> list[str]:
    return [name or EVERYWHERE for name in counts.names]
