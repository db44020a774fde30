"""From files or tables to the reports that a fit takes."""

import datetime
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import polars as pl

from pyepi.cases.data import CaseData, opened_cases, source_of
from pyepi.cases.metadata import Topic
from pyepi.cases.options import ReadOptions, ReadPolicy
from pyepi.cases.reader import Reading
from pyepi.cases.series import as_table
from pyepi.core.errors import InputError, NeedsOption, listing, unknown, within
from pyepi.core.notes import in_brief, inform, quietly, warn
from pyepi.core.options import Option
from pyepi.fitting.outlooks import Counted
from pyepi.fitting.spec.observation_model import (
    CASES,
    CUMULATIVE,
    DISPERSION,
    FACTOR,
    LAG,
    NEW,
    ExtraSeries,
)
from pyepi.fitting.spec.report_laws import reports_of
from pyepi.fitting.spec.reports import nowcast_reports, plain_reports
from pyepi.scenario.scenario import Scenario
from pyepi.surveillance.nowcast.nowcast import nowcast_of
from pyepi.surveillance.reporting.delays import Delay
from pyepi.surveillance.rt.guard import hides_a_turn
from pyepi.tables.table import TableLike

# A column of the cases' own file; a table; or a mapping with "cases" or "count", and any of
# "observe", "factor", "lag", "dispersion", "delay" and the reader's options.
SeriesLike = str | pl.DataFrame | Mapping[str, Any]

# These tell how to read one column, or which dates it has.
_OF_A_COLUMN = ("count", "one_per_row", "cumulative", "stock", "opening")
_OF_THE_PERIOD = ("first", "last", "as_of")


class Read(NamedTuple):
    cases: pl.DataFrame
    reports: pl.DataFrame
    from_running_totals: bool
    topic: Topic
    # The last counts were taken for incomplete, but may be a real turn.
    hides_a_turn: bool
    counted: Counted


def read_series(
    source: TableLike | Reading,
    options: ReadOptions,
    scenario: Scenario,
    observe: str,
    delay: Delay | None,
    running_totals: bool = False,
) -> Read:
    is_state = observe in scenario.states
    is_plain = is_state or observe == CUMULATIVE
    if is_plain and delay is not None:
        raise InputError(f"is for new counts, and these are {observe}", Option("delay").name)
    with in_brief() as relevance, ExitStack() as stack:
        relevance.since = scenario.alignment.first or relevance.since
        topic, hidden_turn, counted = Topic(), False, None
        # A finished table is taken as it is, whatever it counts.
        if is_plain and isinstance(source, pl.DataFrame) and not options.given():
            source = Reading(source, False)
        elif not isinstance(source, Reading):
            policy = ReadPolicy(not is_state, finds_report_dates=True, precedes_nowcast=True)
            data = stack.enter_context(opened_cases(source, options.under(policy)))
            source, topic, counted = data.latest, data.topic, _as_in_an_outlook(data, is_state)
        if source.is_stock and not is_state and observe != NEW and not options.stock:
            warn(f"The counts are fitted as new {observe}, as was asked, and not as levels")
            source = source._replace(is_stock=False)
        elif source.is_stock and not is_state:
            raise InputError(
                "holds levels, such as beds in use, and not new counts. Name the state that they "
                f"count with {Option('observe')} ({listing(scenario.states)}), or give "
                f"{Option('stock', False)}"
            )
        source = source._replace(from_running_totals=source.from_running_totals or running_totals)
        cases, counted = as_table(source.cases), counted or Counted(source)
        if is_plain:
            reports = plain_reports(cases, is_state, source.from_running_totals)
        else:
            now = nowcast_of(source, delay)
            reports, counted = nowcast_reports(now), counted._replace(delay=delay, nowcast=now)
            hidden_turn = any(hides_a_turn(now, row) for row in range(len(now.counts.names)))
    return Read(
        _in_period(cases, scenario, True),
        _in_period(reports, scenario),
        source[1],
        topic,
        hidden_turn,
        counted,
    )


def _as_in_an_outlook(data: CaseData, is_state: bool) -> Counted:
    """A fit reads a state day by day, and the outlook as it was counted."""
    counted, options = Counted(data.latest), data.options
    with quietly(), suppress(InputError):
        if is_state:
            policy = ReadPolicy(finds_report_dates=True, precedes_nowcast=True)
            options = replace(options, stock=True, policy=policy)
            counted = Counted(CaseData(data.source, options).latest)
        if options.first is not None:
            whole = CaseData(data.source, replace(options, first=None)).latest
            counted = counted._replace(whole=whole)
    return counted


def read_others(
    series: Mapping[str, SeriesLike],
    first: tuple[TableLike | Reading, ReadOptions],
    scenario: Scenario,
    is_anchor: bool,
) -> tuple[list[dict[str, Any]], list[pl.DataFrame]]:
    """Read the extra series. An anchor's factor is 1 by default; any other's is learnt."""
    terms: list[dict[str, Any]] = []
    reports = []
    for name, given in series.items():
        if isinstance(given, str | pl.DataFrame):
            given = {"count" if isinstance(given, str) else "cases": given}
        own = dict(given)
        observe = own.pop("observe", reports_of(scenario, name).observe or name)
        if name == CASES or "." in name or observe == CUMULATIVE:
            raise InputError(f"give it a name such as deaths, not {name!r}", Option("series").name)
        if observe not in (NEW, *scenario.measures):
            raise InputError(
                f"{unknown('state or flow', observe, scenario.measures)}\nIf the model does not "
                "count it, observe=new takes it as a share of the cases, some time later",
                Option("series").name,
            )
        factor = own.pop(FACTOR, 1.0 if is_anchor and not terms else None)
        terms.append(
            asdict(
                ExtraSeries(name, observe, factor, own.pop(LAG, None), own.pop(DISPERSION, None))
            )
        )
        delay, source, shared = own.pop("delay", None), own.pop("cases", None), first[1].given()
        if source is not None:
            # Left to itself, the reader would look for cases.
            if not (
                isinstance(source, pl.DataFrame | CaseData) or own.keys() & {"count", "one_per_row"}
            ):
                raise InputError("needs the name of its column, or one-per-row=true", name)
            shared = {key: shared[key] for key in _OF_THE_PERIOD if key in shared}
        elif "count" not in own or isinstance(source := first[0], Reading):
            raise InputError("needs a column of the cases' file, or cases of its own", name)
        shared = {key: value for key, value in shared.items() if key not in _OF_A_COLUMN}
        inform(f"Reading {name}")
        try:
            with within(name):
                table = source_of(source, ReadOptions.of(shared | own))
                reports.append(read_series(*table, scenario, observe, delay).reports)
        except NeedsOption as error:
            problem = (
                f"{error.problem}. For this series, an option goes in its own entry of "
                f"{Option('series')}, such as cumulative=true or false"
            )
            raise InputError(problem, error.key, error.source) from None
    return terms, reports


def _in_period(cases: pl.DataFrame, scenario: Scenario, says_so: bool = False) -> pl.DataFrame:
    period = scenario.alignment
    inside = cases.filter(
        pl.col("date").is_between(
            period.first or datetime.date.min, period.last or datetime.date.max
        )
    )
    if says_so and 0 < inside.height < cases.height:
        dates = inside["date"].sort()
        inform(f"Fitting only {dates[0]} to {dates[-1]}, the scenario's [alignment] period")
    return cases if inside.is_empty() else inside
