"""Forecasting the past, with the outlook or a fitted scenario, to learn how far to trust it."""

import datetime
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import polars as pl

from pyepi.cases.data import CaseData, CasesLike, opened_cases
from pyepi.cases.options import ReadOptions, ReadPolicy, iso_date
from pyepi.cases.reader import Reading
from pyepi.cases.series import CaseCounts, days_after
from pyepi.core.errors import InputError, listing
from pyepi.core.notes import in_brief, warn
from pyepi.core.options import Option
from pyepi.forecasting.backtest import Backtest, Forecaster, run_backtest, week_ends, weekly_counts
from pyepi.forecasting.hub import EVERYWHERE, Locations, codes_by_name, relabelled
from pyepi.forecasting.seasons import hemisphere_given
from pyepi.forecasting.statistical.forecaster import Nowcaster, OutlookForecaster, settled_weeks
from pyepi.forecasting.statistical.projection import require_horizon
from pyepi.simulation.workers import Scheduler, open_workers
from pyepi.surveillance.nowcast.nowcast import nowcast_of
from pyepi.surveillance.reporting.delays import Delay

if TYPE_CHECKING:
    from pyepi.scenario.loading import ScenarioLike


def backtest(
    scenario: "ScenarioLike | None" = None,
    cases: CasesLike | None = None,
    free: Mapping[str, str | Sequence[Any]] | None = None,
    first: datetime.date | str | None = None,
    last: datetime.date | str | None = None,
    weeks: int = 4,
    *,
    reading: Mapping[str, Any] | None = None,
    delay: Delay | None = None,
    nowcasts: bool = False,
    hemisphere: str | None = None,
    target: str | None = None,
    location: str = EVERYWHERE,
    locations: Locations | None = None,
    known_on: Callable[[datetime.date], pl.DataFrame] | None = None,
    threads: int | None = None,
    scheduler: Scheduler = None,
    progress: Callable[[int, int], None] | None = None,
    **fitting: Any,
) -> Backtest:
    """Forecast at each week's end from `first` to `last`, with the cases as they were known then.

    With a scenario, it is fitted each time. Without one, the forecasts are the outlook's; or, with
    `nowcasts`, its nowcasts on each day. `cases` is a file, or a table from `read_cases`.
    `known_on` gives the cases as they stood on a date, where the file cannot. The other options
    are those of `fit` and of `read_cases`; the reader's `first` and `last` go in `reading`.
    """
    if cases is None:
        raise InputError("a backtest needs cases")
    # With a scenario, the population is the fit's.
    readers = fitting.keys() & set(ReadOptions.keywords()) - ({"population"} if scenario else set())
    given = {name: fitting.pop(name) for name in readers} | dict(reading or {})
    forecaster = _forecaster(scenario, free, weeks, delay, nowcasts, hemisphere, fitting)
    is_state = forecaster.is_state
    policy = ReadPolicy(
        not is_state, finds_report_dates=True, precedes_nowcast=not is_state, target=target
    )
    begin, end = (None if date is None else iso_date(date) for date in (first, last))

    with ExitStack() as stack:
        with in_brief():
            data = stack.enter_context(opened_cases(cases, ReadOptions.of(given).under(policy)))
        known, latest = _known_by(data, known_on), data.latest
        counts, dates = CaseCounts.of(latest.cases), week_ends(latest, begin, end)
        names = [name or EVERYWHERE for name in counts.names]
        if scenario is not None:
            names = _prepare_fits(forecaster, counts, dates)
        elif nowcasts:
            dates = _nowcast_dates(latest, counts, dates, begin, end)
        if delay is not None and latest.arrivals is None:
            warn(
                f"The file's past counts are complete by now, and {Option('delay')} raises them "
                "too, unless they plainly contradict it"
            )
        codes = codes_by_name(names, location, locations)
        if is_state:
            truth = weekly_counts(latest, None)
        else:
            truth = settled_weeks(latest, nowcast_of(latest, None))
        with open_workers(threads, scheduler) as workers:
            test = run_backtest(known, dates, forecaster, truth, names, workers.map, progress)
    forecasts, scores = (relabelled(one, target, codes) for one in (test.forecasts, test.scores))
    return Backtest(forecasts, scores, test.skipped)


def _forecaster(
    scenario: "ScenarioLike | None",
    free: Mapping[str, Any] | None,
    weeks: int,
    delay: Delay | None,
    nowcasts: bool,
    hemisphere: str | None,
    fitting: dict[str, Any],
) -> Forecaster:
    if scenario is None:
        if unused := [*["free"] * bool(free), *fitting]:
            raise InputError(
                f"without a scenario there is no fit, so no use for: {listing(unused)}"
            )
        require_horizon(weeks)
        side = hemisphere_given(hemisphere)
        return Nowcaster(delay) if nowcasts else OutlookForecaster(weeks, delay, side)
    from pyepi.jobs.fit import FitRequest
    from pyepi.jobs.fit_forecaster import FitForecaster

    if nowcasts or hemisphere:
        option = Option("nowcasts", True) if nowcasts else Option("hemisphere")
        raise InputError(f"{option} is for the outlook; leave the scenario out")
    if fitting.get("series"):
        raise InputError("a backtest fits one series, as it cannot tell when another was known")
    request = FitRequest(scenario, "", free, delay=delay, **fitting)
    return FitForecaster(replace(request, scenario=request.loaded()), weeks)


def _prepare_fits(forecaster: Any, counts: CaseCounts, dates: list[datetime.date]) -> list[str]:
    from pyepi.jobs.fit_forecaster import say_what_is_foreknown

    say_what_is_foreknown(forecaster.scenario, dates[0])
    names: list[str] = forecaster.locations(counts)
    return names


def _nowcast_dates(
    latest: Reading,
    counts: CaseCounts,
    weekly: list[datetime.date],
    first: datetime.date | None,
    last: datetime.date | None,
) -> list[datetime.date]:
    if latest.arrivals is None:
        raise InputError(
            f"{Option('nowcasts', True)} needs report dates or versions, to tell what was known "
            "when"
        )
    if counts.step == 7:
        return weekly
    first = max(first or weekly[0], counts.date(0))
    last = min(last or weekly[-1], counts.date(counts.length - 1))
    return [days_after(first, day) for day in range((last - first).days + 1)]


def _known_by(
    data: CaseData, known_on: Callable[[datetime.date], pl.DataFrame] | None
) -> Callable[[datetime.date], Reading]:
    """Return what gives the cases as of a date: the caller's own function, or else the file."""
    if known_on is None:
        return data.known_on
    form = data.latest._replace(arrivals=None, as_of=None, as_published=None)
    return lambda date: form._replace(cases=known_on(date).filter(pl.col("date") <= date))
