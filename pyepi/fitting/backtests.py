"""Forecasting the past, to learn how far to trust a forecast."""

import datetime
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from pyepi.cases.options import iso_date
from pyepi.cases.repairs import spacing
from pyepi.cases.series import CasesLike, as_table, daily_series, days_after
from pyepi.errors import InputError, log, quietly
from pyepi.fitting.fits import fit
from pyepi.fitting.forecasts import LEVELS, forecast, last_saturday
from pyepi.fitting.scores import flat_line, weighted_interval_score
from pyepi.scenario.loading import ScenarioLike, load_scenario
from pyepi.scenario.scenario import Scenario
from pyepi.simulation.ensemble import Progress
from pyepi.simulation.workers import Scheduler, open_workers

_KEYS = ("reference_date", "horizon", "target_end_date", "location")


@dataclass(frozen=True)
class Backtest:
    # Every forecast made, in the Hubverse format.
    forecasts: pl.DataFrame
    # A row for each forecast and horizon that could be checked.
    scores: pl.DataFrame

    @property
    def table(self) -> pl.DataFrame:
        """Mean scores and coverage by horizon, and over "all", beside the flat line's."""
        figures = pl.exclude(*_KEYS, "observed").mean()
        both = pl.concat(
            [
                self.scores.cast({"horizon": pl.String}),
                self.scores.with_columns(horizon=pl.lit("all")),
            ]
        )
        means = both.group_by("horizon", maintain_order=True).agg(
            pl.len().alias("forecasts"), figures
        )
        return means.insert_column(4, (pl.col("wis") / pl.col("baseline_wis")).alias("ratio"))


def backtest(
    scenario: ScenarioLike,
    cases: CasesLike,
    free: Mapping[str, str | Sequence[Any]],
    first: datetime.date | str,
    last: datetime.date | str,
    weeks: int = 4,
    *,
    known_on: Callable[[datetime.date], pl.DataFrame] | None = None,
    threads: int | None = None,
    scheduler: Scheduler = None,
    progress: Progress | None = None,
    **fitting: Any,
) -> Backtest:
    """Fit and forecast on each Saturday from `first` to `last`, with only the cases up to it.

    `known_on` gives the cases as they stood on a date, where later reports revise earlier ones.
    The other options are those of `fit`.
    """
    scenario, table = load_scenario(scenario), as_table(cases)
    start, end = (
        last_saturday(days_after(iso_date(first), 6)),
        min(iso_date(last), days_after(table["date"].sort()[-1], -7)),
    )
    dates = [days_after(start, day) for day in range(0, (end - start).days + 1, 7)]
    if not dates or dates[0] <= table["date"].sort()[0]:
        raise InputError(
            f"no Saturday from {first} to {last} has cases before it and a week after it"
        )
    if spacing(table["date"].to_physical().to_numpy()) == 7 and dates[0] not in table["date"]:
        raise InputError("weekly counts must end on Saturdays to be scored; add --weeks ending")

    def known(date: datetime.date) -> tuple[datetime.date, pl.DataFrame]:
        with quietly():
            return date, (known_on(date) if known_on else table).filter(pl.col("date") <= date)

    made, doubted = [], 0
    with open_workers(threads, scheduler) as workers:
        work = partial(_forecast_on, scenario, free, weeks, fitting)
        for one, warnings in workers.map(work, map(known, dates)):
            made.append(one)
            doubted += bool(warnings)
            if progress:
                progress(len(made), len(dates))
    if doubted:
        log.info(f"{doubted} of {len(dates)} fits had warnings; `pyepi fit --to DATE` shows one's")
    forecasts = pl.concat(made)
    return Backtest(
        forecasts, _scores(forecasts, table, scenario, fitting.get("observe") in scenario.states)
    )


def _forecast_on(
    scenario: Scenario,
    free: Any,
    weeks: int,
    fitting: dict[str, Any],
    known: tuple[datetime.date, pl.DataFrame],
) -> tuple[pl.DataFrame, list[str]]:
    date, cases = known
    try:
        with quietly():
            fitted = fit(scenario, cases, free, threads=1, **fitting)
            # The data may stop short of the Saturday, and then the forecast has further to go.
            behind = (
                date
                - last_saturday(
                    days_after(fitted.problem.origin, int(fitted.problem.data.ends.max()))
                )
            ).days // 7
            table = forecast(fitted, weeks + behind, threads=1)
    except InputError as error:
        raise InputError(f"{error.problem} (with the cases up to {date})", error.key) from None
    table = table.with_columns(pl.col("horizon") - behind, reference_date=date)
    return table.filter(pl.col("horizon") > 0), fitted.warnings


def _weekly(
    cases: pl.DataFrame, saturday: datetime.date, is_state: bool
) -> dict[datetime.date, float]:
    """By Saturday, with NaN for a week that lacks a day."""
    series = daily_series(cases)
    ends = range((saturday - series.first).days % 7, len(series.values), 7)
    counts = {
        end: series.values[end] if is_state else series.values[end - 6 : end + 1].sum()
        for end in ends
        if end >= 6
    }
    return {days_after(series.first, end): float(count) for end, count in counts.items()}


def _scores(
    forecasts: pl.DataFrame, cases: pl.DataFrame, scenario: Scenario, is_state: bool
) -> pl.DataFrame:
    rows, find = [], getattr(scenario.population, "find", str)
    for (date, place), part in forecasts.group_by(
        "reference_date", "location", maintain_order=True
    ):
        own = cases
        if "group" in cases.columns:
            own = cases.filter(
                pl.col("group").is_in(
                    [g for g in cases["group"].unique() if find(g) == find(place)]
                )
            )
        weekly = _weekly(own, date, is_state)
        history = np.array([count for saturday, count in weekly.items() if saturday <= date])
        if np.isnan(history).all():
            continue
        baseline = flat_line(history, part["horizon"].n_unique(), LEVELS)
        for (horizon, end), one in part.group_by("horizon", "target_end_date", maintain_order=True):
            if not np.isnan(observed := weekly.get(end, np.nan)):
                pair = {"": one["value"].to_numpy(), "baseline_": baseline[:, horizon - 1]}
                row = dict(zip(_KEYS, (date, horizon, end, place), strict=True)) | {
                    "observed": observed
                }
                row |= {
                    f"{who}wis": weighted_interval_score(observed, LEVELS, q)
                    for who, q in pair.items()
                }
                for who, q in pair.items():
                    for width, (low, high) in ((50, (0.25, 0.75)), (95, (0.025, 0.975))):
                        row[f"{who}coverage_{width}"] = float(
                            q[LEVELS.index(low)] <= observed <= q[LEVELS.index(high)]
                        )
                rows.append(row)
    if not rows:
        raise InputError("no forecast week has a count on all its days, so none can be scored")
    return pl.DataFrame(rows).sort("horizon", "reference_date")
