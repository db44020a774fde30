"""Nowcast, R(t) and forecast of one set of counts, and their tables."""

import datetime
from calendar import SATURDAY
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from pyepi.cases.clean.transforms import PER
from pyepi.cases.infer.calendars import day_of
from pyepi.cases.reader import Reading
from pyepi.cases.series import CaseCounts, days_after
from pyepi.core.arrays import Floats, divide, interpolated
from pyepi.core.errors import listing
from pyepi.core.notes import inform, warn
from pyepi.core.text import counted
from pyepi.forecasting.cuts import Renewal
from pyepi.forecasting.hub import LEVELS
from pyepi.forecasting.statistical.projection import (
    STOPPED_AFTER,
    WEEKS_OF_PATHS,
    TrendProjection,
    from_parts,
    project,
    weekly_totals,
)
from pyepi.forecasting.weekly import WeeklyOutlook
from pyepi.surveillance.diagnostics import last_date, remark_on_counts, unexplained_in_words
from pyepi.surveillance.nowcast.nowcast import Nowcast, completed, completeness_of
from pyepi.surveillance.outbreak_end import USUAL_K
from pyepi.surveillance.reporting.delays import Delay
from pyepi.surveillance.reporting.model import Reporting
from pyepi.surveillance.rt.guard import Checked, checked
from pyepi.surveillance.rt.renewal import Reproduction, estimate_reproduction
from pyepi.surveillance.rt.serial_interval import discretise

_FEWEST_WEEKS_TO_LEARN_FROM = 8
BAND = {"lower": 0.025, "median": 0.5, "upper": 0.975}
# R is above 1 just when cases grow, whatever the interval, so any will do to tell the chance.
_ANY_INTERVAL = (5.0, 3.0)
# A total stands while the groups that lack a count are at most this share of it.
_SMALL_SHARE = 0.1
# How far off a count that is filled in may be, as a share of it.
_GUESSING = 0.3


@dataclass(frozen=True)
class Estimates:
    nowcast: Nowcast
    # The end of the first week that is forecast, and how many are.
    first_end: datetime.date
    weeks: int
    # Of the serial interval, from day 0.
    weights: Floats | None = None
    imported_share: Floats | None = None
    # In each group, if they were given.
    people: Floats | None = None
    # The dispersion of the number of people whom a case infects.
    offspring_k: float = USUAL_K
    # The last date that the file has a row for, or the as-of date.
    today: datetime.date | None = None
    # As `project` takes it.
    hemisphere: int | None = None
    cut: Renewal | None = None
    # Of the groups that these counts are the sum of.
    parts: TrendProjection | None = None

    @property
    def counts(self) -> CaseCounts:
        return self.nowcast.counts

    @property
    def week_ends(self) -> list[datetime.date]:
        return [days_after(self.first_end, 7 * week) for week in range(self.weeks)]

    @property
    def dates_in_a_total(self) -> int:
        return 1 if self.nowcast.is_stock else self.counts.per_week

    @property
    def last_counted(self) -> datetime.date:
        return self.counts.date(np.flatnonzero(np.isfinite(self.counts.values).any(axis=0))[-1])

    def position(self, date: datetime.date) -> int:
        return (day_of(date) - self.counts.first_day) // self.counts.step

    @cached_property
    def projection(self) -> TrendProjection:
        own = project(self.nowcast, self.people, self.hemisphere)
        return own if self.parts is None else from_parts(own, self.parts)

    def week_totals(self, ends: Sequence[datetime.date], levels: Sequence[float]) -> Floats:
        """Return quantiles of weekly totals, or of a stock, by group, week and level."""
        week, lasts = self.dates_in_a_total, map(self.position, ends)
        return np.stack([self.projection.total(at + 1 - week, at, levels) for at in lasts], axis=1)

    @cached_property
    def forecast(self) -> Floats:
        """The forecast, by group, week and the hubs' levels."""
        return self.week_totals(self.week_ends, LEVELS)

    @cached_property
    def weekly(self) -> WeeklyOutlook:
        now, projection, week = self.nowcast, self.projection, self.counts.per_week
        ends = [days_after(self.first_end, 7 * ahead) for ahead in range(WEEKS_OF_PATHS)]
        first = self.position(self.first_end)
        past = weekly_totals(now, first + 1 - week)[0]
        # The weeks between the counts and the forecast are themselves forecast.
        for back in range(1, min(-(-(first + 1 - projection.end) // week), past.shape[1] + 1)):
            past[:, -back] = self.week_totals([days_after(ends[0], -7 * back)], [0.5])[:, 0, 0]
        return WeeklyOutlook(
            self.first_end,
            past,
            self.week_totals(ends, LEVELS),
            now.floor[:, first + 1 - self.dates_in_a_total :].sum(axis=1),
            (first + 1 - projection.end) / week + np.arange(len(ends), dtype=np.float64),
            projection.shared,
            now.is_stock,
            projection.unit == 1,
        )

    @cached_property
    def paths(self) -> Floats:
        """Equally likely futures, by group, path and week."""
        return self.weekly.paths(self.weeks)

    @cached_property
    def paths_of_cut(self) -> tuple[Floats, Floats]:
        """The same without the cut and with it, from any earlier weeks that it reaches."""
        assert self.cut is not None
        imported = np.zeros(len(self.counts.names))
        if self.imported_share is not None:
            recent = slice(-4 * self.counts.per_week, None)
            cases = np.nan_to_num(self.nowcast.used[:, recent]) + 1e-9
            imported = np.average(self.imported_share[:, recent], axis=1, weights=cases)
        return self.cut.applied(self.weekly, self.weeks, imported)

    @cached_property
    def eventual(self) -> Floats:
        """The nowcast, by group and date, as lower, median and upper."""
        now, counted = self.nowcast, np.isfinite(self.counts.values)
        values = np.repeat(now.eventual[..., np.newaxis], len(BAND), axis=2)
        unsure = (np.nan_to_num(now.variance) + now.error > 0) | (now.is_past_the_end & counted)
        unsure &= self.projection.is_made[:, np.newaxis] & np.isfinite(now.reporting.reported)
        for date in np.flatnonzero(unsure.any(axis=0)).tolist():
            rows = unsure[:, date]
            values[rows, date] = self.projection.total(date, date, list(BAND.values()))[rows]
        return values

    def _checked_r(self, weights: Floats, imported_share: Floats | None) -> Checked:
        found = estimate_reproduction(self.nowcast, weights, imported_share)
        return checked(found, self.nowcast, weights, is_local=imported_share is not None)

    @cached_property
    def checked_r(self) -> Checked | None:
        if self.weights is None:
            return None
        return self._checked_r(self.weights, self.imported_share)

    @property
    def reproduction(self) -> Reproduction | None:
        return self.checked_r and self.checked_r.estimate

    @cached_property
    def growth(self) -> Checked:
        """An R of all cases, which is above 1 while they grow."""
        if self.checked_r is not None and self.imported_share is None:
            return self.checked_r
        weights = discretise(*_ANY_INTERVAL) if self.weights is None else self.weights
        return self._checked_r(weights, None)

    def table(self) -> pl.DataFrame:
        """Return `date, [group], measure, lower, median, upper`."""
        at = [LEVELS.index(level) for level in BAND.values()]
        weekly = CaseCounts(self.counts.names, day_of(self.first_end), 7, self.forecast[..., 0])
        parts = {"nowcast": (self.counts, self.eventual)}
        if (found := self.reproduction) is not None:
            parts["rt"] = self.counts, np.stack([found.quantile(q) for q in BAND.values()], axis=2)
        parts["forecast"] = weekly, self.forecast[..., at]
        tables = (
            grid.table(**{name: values[..., n] for n, name in enumerate(BAND)})
            .drop_nulls()
            .insert_column(1 + grid.has_groups, pl.lit(measure).alias("measure"))
            for measure, (grid, values) in parts.items()
        )
        return pl.concat(tables)


def all_together(groups: Estimates, reading: Reading, delay: Delay | None) -> Estimates:
    """Return the estimates for the sum of the groups, from what each one's counts stand for."""
    now, parts = groups.nowcast, groups.nowcast.reporting
    begun = np.logical_or.accumulate(np.isfinite(now.used), axis=1)
    # A group that is late by itself would otherwise look like a fall in the total.
    filled, is_guess = np.nan_to_num(interpolated(now.used)) * begun, begun & np.isnan(now.used)

    def total(values: Floats) -> Floats:
        sums: Floats = np.nansum(values, axis=0, keepdims=True)
        return sums

    stands = total(filled * (is_guess & np.isnan(parts.reported))) <= _SMALL_SHARE * total(filled)
    stands &= np.isfinite(now.used).any(axis=0)
    stands &= (np.arange(now.counts.length) < groups.projection.end) | (now.method != "none")
    reported = np.where(np.isfinite(parts.reported).any(axis=0), total(parts.reported), np.nan)
    counts = CaseCounts([""], now.counts.first_day, now.counts.step, reported)
    found = Reporting(
        reported,
        np.where(stands, total(filled), np.nan),
        held=(parts.held | ~begun).all(axis=0) & parts.held.any(axis=0) & stands,
        excess=total(parts.excess),
        doubt=total(parts.doubt * filled**2) / total(filled).clip(1e-9) ** 2,
        awaited=np.atleast_2d(parts.awaited.all(axis=0)),
    )
    arrivals = None if now.method == "none" else reading.arrivals and reading.arrivals.together()
    known = completeness_of(
        counts, reading._replace(arrivals=arrivals), None if now.rejects_delay else delay
    )
    if now.method == "none":
        share = np.nan_to_num(divide(total(now.used), total(now.used / now.share)), nan=1.0)
        known = known._replace(
            share=share, error=now.completeness.error.mean(axis=0, keepdims=True)
        )
    whole = completed(counts, found, known)
    # What was filled in is expected, and not counted.
    guessed = total((filled - np.nan_to_num(parts.reported)).clip(0) * is_guess)
    whole = replace(
        whole,
        variance=whole.variance + (_GUESSING * guessed) ** 2,
        guessed=guessed,
        is_stock=now.is_stock,
    )
    imported = groups.imported_share
    if imported is not None:
        imported = total(imported * filled) / total(filled).clip(1e-9)
    people = None if groups.people is None else groups.people.sum(keepdims=True)
    return replace(
        groups, nowcast=whole, imported_share=imported, people=people, parts=groups.projection
    )


def remark_on(estimates: Estimates) -> None:
    counts, projection = estimates.counts, estimates.projection
    remark_on_counts(estimates.nowcast)
    if stopped := [n for n, made in zip(counts.names, projection.is_made, strict=True) if not made]:
        warn(f"No forecast, for want of a count in {STOPPED_AFTER} weeks: {listing(stopped)}")
    if projection.weeks_learnt_from < _FEWEST_WEEKS_TO_LEARN_FROM:
        inform(
            f"With {counted(projection.weeks_learnt_from, 'week')} of counts, the forecast rests "
            "on other epidemics, and hardly on this one"
        )
    if projection.hemisphere and estimates.hemisphere is None:
        side = "northern" if projection.hemisphere > 0 else "southern"
        inform(f"The last seasons all peaked in the {side} winter, which the forecast allows for")
    if projection.unit != 1 and not estimates.nowcast.is_stock:
        warn(
            "The counts are not whole numbers. The forecast allows for that, but R and the chance "
            "of growth take them for numbers of cases"
        )
    if estimates.first_end.weekday() != SATURDAY:
        inform(f"The weeks end on {estimates.first_end:%A}s; the US hubs take only Saturdays")
    if (found := estimates.reproduction) is not None and found.unexplained.any():
        warn(
            f"{unexplained_in_words(counts, found.unexplained)}. R has no estimate for a while "
            "after",
            until=last_date(counts, found.unexplained),
        )


def people_in(reading: Reading, counts: CaseCounts) -> Floats | None:
    """Return each group's population, if the cases were read with one."""
    if "per_100000" not in reading.cases.columns:
        return None
    rates = counts.column_of(reading.cases, "per_100000")
    return PER * divide(np.nansum(counts.values, axis=1), np.nansum(rates, axis=1))
