"""What a table of cases means, decided question by question.

The rule throughout: add up only what is evidently parts of one count, and say what was decided.
Where the file leaves it open, stop and name the flag that settles it. A flag always wins.
Each answer has a module beside this one. They go by the words in `pyepi/core/words.toml`, and by
the measures in `statistics.py`.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pyepi.cases.infer import calendars, onsets, readable, rows, triangles, versions
from pyepi.cases.infer.calendars import settle_step
from pyepi.cases.infer.counts import find_counts, warn_of_discarded_cases
from pyepi.cases.infer.rows import settle_repeats
from pyepi.cases.infer.running import are_a_stock, are_running_totals
from pyepi.cases.infer.spans import Spans, has_spans
from pyepi.cases.infer.statistics import Tallies
from pyepi.cases.infer.timing import find_timing
from pyepi.cases.infer.totals import Totals, series_to_keep
from pyepi.cases.infer.versions import Arrivals, from_reports, from_versions
from pyepi.cases.layout import HEADER, TableLayout, Timing
from pyepi.cases.options import ReadOptions
from pyepi.cases.records import Records
from pyepi.cases.select import overlaps
from pyepi.cases.select.selection import Selection
from pyepi.cases.spacing import Step
from pyepi.core.errors import InputError
from pyepi.core.notes import Note, NoteKind, inform, quietly, report
from pyepi.core.options import Option
from pyepi.tables.coded import Coded
from pyepi.tables.table import Table


@dataclass(frozen=True)
class Meaning:
    """Records that hold each case once, and how to add them up."""

    records: Records
    # For each series, if groups are asked for.
    groups: Coded | None
    step: Step
    are_running_totals: bool
    # In a list of cases, a date without a row had none. In a series it is missing.
    is_list: bool
    # The first and last day of the whole file.
    span: tuple[float, float]
    # Whether versions or report dates have told what was known on `as_of`.
    knows_its_past: bool
    # When the cases became known, if that is asked for and the file tells.
    arrivals: Arrivals | None
    has_versions: bool
    # The counts are levels, such as beds in use.
    is_stock: bool
    # Where the rows give their own first and last days, and are not all weeks or months.
    spans: Spans


class Dated(NamedTuple):
    """The records and the decisions about them that do not depend on the as-of date."""

    records: Records
    selection: Selection
    is_long_list: bool


def interpret(table: Table, options: ReadOptions) -> Meaning:
    return decide(read_records(table, options), options)


def read_records(table: Table, options: ReadOptions) -> Dated:
    # 1. Which columns say when: dates, weeks, months or day numbers?
    timing = find_timing(table, options)

    # 2. Which columns count cases? With none, it is a line list. Several must be parts of one
    #    count, and not cases beside deaths, tests, rates or bounds.
    if delays := triangles.columns_of_delays(table, timing, options):
        return _read_triangle(table, timing, delays, options)
    counts = find_counts(table, timing, options)

    # 3. Which columns may tell the rows of one date apart? Are any versions, or report dates?
    labels = rows.find_labels(table, timing, counts) if counts else []
    if is_long_list := bool(counts) and _begins_as_a_list(table, options):
        labels = [label for label in labels if table.kinds[label] != "date"]
    layout = TableLayout(
        timing,
        counts,
        labels,
        version=versions.find_version(table, timing, counts, options),
        report=versions.find_report(table, timing, options),
    )
    report(Note(layout.describe(table), kind=NoteKind.LAYOUT))
    overlaps.require_one_series(table, layout, options)
    if not counts:
        table = overlaps.without_repeated_cases(table, layout, options)
    selection = Selection(table, layout, options)
    records = Records(table, layout.with_labels(selection.labels), options.policy.are_counts)

    # 4. Which day does each row stand for? Weeks are ISO's or the MMWR's.
    records.set_dates(calendars.read_days(records, options))
    rows.fill_dates_down(records)
    if counts:
        overlaps.drop_replaced_counts(records, options)
    return Dated(records, selection, is_long_list)


def _read_triangle(
    table: Table, timing: Timing, delays: dict[int, int], options: ReadOptions
) -> Dated:
    """A column for each delay is read as a list of what was reported on each day."""
    wide = TableLayout(timing, list(delays), rows.find_labels(table, timing, list(delays)))
    table = triangles.as_list(table, wide, delays, options)
    layout = TableLayout(Timing("dates", (0,)), [2], list(range(3, len(table.names))), report=1)
    selection = Selection(table, layout, options)
    records = Records(table, layout.with_labels(selection.labels), are_counts=True)
    records.set_dates(calendars.read_days(records, options))
    return Dated(records, selection, is_long_list=True)


def decide(dated: Dated, options: ReadOptions) -> Meaning:
    """Take the steps that depend on the as-of date. It mutates `dated.records`, so pass a copy."""
    records, selection, is_long_list = dated
    counts = records.layout.counts

    # 5. Which version counts? The latest, or what was known on the day that is asked for.
    past = versions.keep_what_was_known(records, options)
    last = np.nanmax(records.days, initial=-np.inf)
    if not past.is_known:
        versions.drop_later_dates(records, options)

    # 6. Does the file leave out its zeros, as a line list does, whether counted or not?
    is_list = (
        not counts or is_long_list or (options.policy.are_counts and rows.omits_zeros(records))
    )

    # 7. Does a row cover a day, a week or a month, or say itself which days it covers?
    gives_spans = options.calendar != "days" and has_spans(records)
    step = "day" if gives_spans else settle_step(records, options)
    days, spans, series = records.days[~np.isnan(records.days)], Spans(), records.series_count

    # 8. Which rows are wanted, and can they be read? They may have a calendar of their own.
    _select(records, selection, options)
    is_some = records.series_count < series and step == "day"
    if gives_spans:
        step, spans = calendars.settle_spans(records, options)
    elif counts and is_some and calendars.has_own_calendar(records, is_list):
        step = settle_step(records, options)
        is_list &= step == "day"
    if gives_spans or (is_some and step != "day"):
        days = records.days[~np.isnan(records.days)]
    reported, estimated = records, None
    if options.estimate_onsets or (
        options.policy.precedes_nowcast and onsets.are_missing_lately(records)
    ):
        reported = records.copy()
        with quietly():
            groups = selection.groups(records)
        estimated = onsets.estimate(records, groups)
    readable.keep_dated(records)
    readable.require_counts(records)

    running = is_stock = False
    if counts:
        # 9. Which labels mark series, and are those all of one quantity?
        records.regroup(rows.labels_of_series(records, selection.grouping))
        rows.require_one_quantity(records, selection, options)

    if counts and not is_long_list:
        # 10. Are the counts new cases, running totals, or a stock such as beds in use?
        is_stock = are_a_stock(records, options)
        is_list = not is_stock and (versions.has_later_reports(records, options) or is_list)
        running = not is_stock and are_running_totals(records, options)

        # 11. Are rows of one date and series duplicates, or more cases?
        is_list = not running and is_list
        is_list |= settle_repeats(records, replace(options, cumulative=running), is_list)

    if counts:
        # 12. Are some series totals of others? Each case counts once.
        if options.totals != "none" and records.series_count > 1:
            kept = series_to_keep(Tallies(records, selection.grouping, running), options)
            records.keep_series(kept, "totals, or parts that a total holds")
        readable.enter_unread_counts(records)
        _say_what_is_summed(records, selection, is_list)
    else:
        warn_of_discarded_cases(records.table, selection.labels)

    span = (min([*days, records.days[0]]), max([*days, records.days[-1]]))
    if is_list and step == "day":
        span = (span[0], max(span[1], last))
    groups, arrivals = selection.groups(records), None
    if options.policy.finds_report_dates and past.versions:
        with quietly():
            _select(past.versions, selection, options)
        arrivals = from_versions(past.versions, records, groups, running)
    elif options.policy.finds_report_dates and is_list:
        as_of = calendars.day_of(options.as_of) if options.as_of else None
        with quietly():
            arrivals = from_reports(reported, selection.groups(reported), estimated, as_of)
        if arrivals:
            inform(
                f"Cases are taken to have reached the file on their {arrivals.column!r}; "
                f"{Option('report_date')} names another column",
                gist=f"arrival by {arrivals.column!r}",
            )
    return Meaning(
        records,
        groups,
        step,
        running,
        is_list,
        span,
        past.is_known,
        arrivals,
        has_versions=past.versions is not None,
        is_stock=is_stock,
        spans=spans,
    )


def _begins_as_a_list(table: Table, options: ReadOptions) -> bool:
    """Whether a long file is a counted line list, by its first rows.

    Its rows are then simply added up, without a search for repeats that would take minutes.
    """
    in_doubt = options.cumulative or options.duplicates in ("first", "last") or options.versions
    if in_doubt or not table.has_more_rows_than(overlaps.MOST_ROWS_SEARCHED):
        return False
    unselected = replace(
        options, where=(), area=None, as_of=None, by=None, ages=None, totals="none"
    )
    with quietly(), suppress(InputError):
        return interpret(table.head(overlaps.MOST_ROWS_SEARCHED // 10), unselected).is_list
    return False


def _select(records: Records, selection: Selection, options: ReadOptions) -> None:
    selection.keep_named(records)
    for label in selection.pruned:
        # Once a part is gone, a total could no longer be told by its numbers.
        found = Tallies(records, [label], running=False)
        if records.layout.counts and options.totals != "none":
            with quietly(), suppress(InputError):
                Totals(found, label, replace(options, totals=None)).settle()
        totals = records.labels[label].codes[~found.kept]
        selection.narrow(records, [label])
        is_total = np.isin(records.labels[label].codes, totals)
        if not is_total.all():
            records.keep_series(~is_total, f"totals of rows that {Option('where')} drops")


def _say_what_is_summed(records: Records, selection: Selection, is_list: bool) -> None:
    several = (label for label, column in records.labels.items() if len(column.present()) > 1)
    summed = [label for label in several if label == HEADER or records.table.kinds[label] != "date"]
    if summed and not selection.grouping:
        flag = "group" if summed[0] == HEADER else records.name(summed[0])
        inform(
            f"Summed over {records.name(summed[0])}; {Option('by', flag)} keeps them apart",
            gist=f"summed over {records.name(summed[0])}",
        )
    if is_list:
        inform("The rows list cases: a date or a group without a row had none")
