"""Fitting and forecasting the past, to learn how far to trust a forecast."""

import datetime
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import polars as pl

from pyepi.cases.options import iso_date
from pyepi.cases.series import CasesLike, as_table, days_after
from pyepi.cases.spacing import spacing
from pyepi.errors import InputError, log, quietly
from pyepi.fitting.fit_scenario import fit
from pyepi.fitting.forecasts import forecast
from pyepi.forecasting.backtests import Backtest, score_forecasts
from pyepi.forecasting.hub import last_saturday
from pyepi.scenario.loading import ScenarioLike, load_scenario
from pyepi.scenario.scenario import Scenario
from pyepi.simulation.ensemble import Progress
from pyepi.simulation.workers import Scheduler, open_workers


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
        forecasts,
        score_forecasts(forecasts, table, scenario, fitting.get("observe") in scenario.states),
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
