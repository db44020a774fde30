"""Past forecasts, scored against what happened and against the baseline.

A forecaster is handed a date and the cases as they were known on it, and has no other way to the
data. The baseline is made from those same cases.
"""

import datetime
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
import polars as pl

from pyepi.cases.infer.calendars import day_of
from pyepi.cases.reader import Reading
from pyepi.cases.series import CaseCounts, days_after
from pyepi.core.arrays import moving_sum
from pyepi.core.errors import InputError, listing
from pyepi.core.notes import inform, quietly, warn
from pyepi.forecasting.hub import EVERYWHERE, LEVELS, hub_table
from pyepi.forecasting.scores import KEYS, flat_line, scores_of
from pyepi.surveillance.nowcast.nowcast import Nowcast

_USUAL_DATES = 26


@dataclass(frozen=True)
class Backtest:
    # Every forecast made, in the Hubverse format.
    forecasts: pl.DataFrame
    # A row for each forecast and horizon that could be checked.
    scores: pl.DataFrame
    # The dates that have no forecast, and why.
    skipped: dict[datetime.date, str] = field(default_factory=dict)

    @property
    def table(self) -> pl.DataFrame:
        """Mean scores and coverage by horizon, and over "all", beside the baseline's.

        The horizon of a nowcast is in days back.
        """
        figures = pl.exclude(*KEYS, "observed").mean()
        both = pl.concat(
            [
                self.scores.with_columns(pl.col("horizon").abs().cast(pl.String)),
                self.scores.with_columns(horizon=pl.lit("all")),
            ]
        )
        means = both.group_by("horizon", maintain_order=True).agg(
            pl.len().alias("forecasts"), figures
        )
        ratio = pl.when(pl.col("baseline_wis") > 0).then(pl.col("wis") / pl.col("baseline_wis"))
        return means.insert_column(4, ratio.alias("ratio"))


class Made(NamedTuple):
    # Hub rows, with the baseline's value beside each.
    rows: pl.DataFrame
    had_warnings: bool = False


class Forecaster(Protocol):
    @property
    def is_state(self) -> bool:
        """Whether it forecasts a level, such as beds in use, and not a week's new counts."""

    def __call__(self, date: datetime.date, known: Reading) -> Made:
        """Forecast from the cases as they were known on `date`."""


Attempt = tuple[datetime.date, Reading | str]
Mapper = Callable[[Callable[[Attempt], Made | str], Iterable[Attempt]], Iterator[Made | str]]


def week_ends(
    latest: Reading, first: datetime.date | None, last: datetime.date | None
) -> list[datetime.date]:
    """Return the Saturdays, or the days that weekly counts end on: by default, half a year's."""
    counts = CaseCounts.of(latest.cases)
    anchor = counts.last_week_end
    # A version comes out after its last week, so the week of its own day is still to be forecast.
    has_versions = latest.arrivals is not None and latest.arrivals.are_versions
    stop = min(last or anchor, days_after(anchor, 0 if has_versions else -7))
    start = max(first or days_after(stop, 1 - 7 * _USUAL_DATES), days_after(counts.date(0), 1))
    days = range((anchor - start).days % 7, (stop - start).days + 1, 7)
    if not days:
        raise InputError(
            f"no {anchor:%A} from {first or 'the start'} to {last or 'the end'} has cases before "
            "it and a week after it"
        )
    return [days_after(start, day) for day in days]


def weekly_counts(reading: Reading, now: Nowcast | None) -> CaseCounts:
    """Return the count of the week that ends on each date, or NaN if that lacks a day.

    For a stock, or for a state, which has no nowcast, it is the level on that date.
    """
    if now is None or now.is_stock:
        return CaseCounts.of(reading.cases) if now is None else now.counts
    counts, values, week = now.counts, now.reporting.reported, now.counts.per_week
    if reading.as_published is not None:
        # A later correction changes nothing in what a week had when it was published.
        published = counts.column_of(reading.as_published, "cases")
        values = values + np.nan_to_num(published - counts.values)
    whole = moving_sum(np.isfinite(values), week - 1) == week
    return counts.with_values(
        np.where(whole, moving_sum(values, week - 1).round(6).clip(0), np.nan)
    )


def with_baseline(
    forecasts: pl.DataFrame, weeks: CaseCounts, locations: list[str] | None = None
) -> pl.DataFrame:
    """Add the baseline's forecasts, made from `weeks` of the same cases as the forecasts."""
    reference, ends = forecasts["reference_date"][0], forecasts["target_end_date"].unique().sort()
    before = (day_of(ends[0]) - 7 - weeks.first_day) // weeks.step
    positions = np.arange(before % weeks.per_week, before + 1, weeks.per_week)
    known = np.pad(weeks.values, ((0, 0), (0, 1)), constant_values=np.nan)
    quantiles = np.full((len(known), len(ends), len(LEVELS)), np.nan)
    for row, history in enumerate(known[:, positions.clip(max=weeks.length)]):
        if np.isfinite(history).any():
            quantiles[row] = flat_line(history, len(ends), LEVELS).T
    flat = hub_table(reference, ends[0], "", _locations(weeks, locations), quantiles)
    keys = ["location", "target_end_date", "output_type_id"]
    return forecasts.join(flat.select(*keys, baseline="value"), keys, "left", maintain_order="left")


def _locations(weeks: CaseCounts, locations: list[str] | None) -> list[str]:
    return locations or [name or EVERYWHERE for name in weeks.names]


def run_backtest(
    known_on: Callable[[datetime.date], Reading],
    dates: list[datetime.date],
    forecaster: Forecaster,
    truth: CaseCounts,
    locations: list[str] | None = None,
    mapper: Mapper = map,
    progress: Callable[[int, int], None] | None = None,
) -> Backtest:
    """Forecast on each date, and score against `truth`. `locations` names its groups."""

    def known(date: datetime.date) -> Attempt:
        try:
            reading = known_on(date)
        except InputError as error:
            return date, error.problem
        # It would only repeat an earlier forecast, which the hubs do not ask for either.
        arrivals = reading.arrivals
        if arrivals and arrivals.are_versions and arrivals.today <= day_of(date) - 7:
            return date, "no version came out that week"
        return date, reading

    made, skipped = [], {}
    results = mapper(partial(_attempt, forecaster), map(known, dates))
    for number, (date, one) in enumerate(zip(dates, results, strict=True), 1):
        if isinstance(one, str):
            skipped[date] = one
        else:
            made.append(one)
        if progress:
            progress(number, len(dates))
    if not made:
        date, reason = list(skipped.items())[-1]
        raise InputError(f"no date could be forecast. With the cases up to {date}: {reason}")
    _report(skipped)
    if with_warnings := sum(one.had_warnings for one in made):
        inform(
            f"{with_warnings} of {len(dates)} fits had warnings; `pyepi fit --as-of DATE` shows "
            "one's"
        )

    rows = pl.concat(one.rows for one in made)
    observed = replace(truth, names=_locations(truth, locations)).table(observed=truth.values)
    observed = observed.rename({"date": "target_end_date", "group": "location"}).drop_nulls()
    checked = rows.drop_nulls("baseline").join(
        observed, ["target_end_date", "location"], maintain_order="left"
    )
    if checked.is_empty():
        warn("No forecast week has a whole count yet, so none can be scored")
    return Backtest(rows.drop("baseline"), scores_of(checked), skipped)


def _attempt(forecaster: Forecaster, attempt: Attempt) -> Made | str:
    date, known = attempt
    if isinstance(known, str):
        return known
    try:
        with quietly():
            return forecaster(date, known)
    except InputError as error:
        return ": ".join(filter(None, [error.key, error.problem]))


def _report(skipped: dict[datetime.date, str]) -> None:
    reasons = list(dict.fromkeys(skipped.values()))
    for reason in reasons[:5]:
        dates = [date for date in skipped if skipped[date] == reason]
        warn(f"No forecast on {listing(dates, 3)}: {reason}")
    if others := [date for date in skipped if skipped[date] in reasons[5:]]:
        warn(f"Nor on {listing(others, 3)}, for other reasons")
