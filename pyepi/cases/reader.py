"""Adding up the records of a case file into new cases by date and group."""

import datetime
from typing import NamedTuple

import numpy as np
import polars as pl

from pyepi.cases.clean import group_totals, repairs, transforms
from pyepi.cases.infer.calendars import date_on, day_of
from pyepi.cases.infer.decisions import Meaning
from pyepi.cases.infer.spans import Spans
from pyepi.cases.infer.versions import Arrivals
from pyepi.cases.options import ReadOptions
from pyepi.cases.records import require_room, summed_by
from pyepi.cases.select.age_bands import UNKNOWN, AgeBands
from pyepi.cases.spacing import DAY, DateGrid, Dates, month_ends
from pyepi.core.arrays import Floats
from pyepi.core.errors import InputError
from pyepi.core.notes import inform, quietly, warn
from pyepi.core.options import Option
from pyepi.core.text import natural_order
from pyepi.tables.coded import Codes, Mask

_FEW_IN_A_WEEK = 20


class Reading(NamedTuple):
    """The cases as they stood on one day, and when each became known, if the file tells."""

    cases: pl.DataFrame
    from_running_totals: bool
    arrivals: Arrivals | None = None
    as_of: datetime.date | None = None
    # The same table with each correction as a negative count on its own date, if it has any.
    as_published: pl.DataFrame | None = None
    # The days that each count covers, where the file says so and they are not single days or weeks.
    spans: Spans | None = None
    # The counts are levels, such as beds in use.
    is_stock: bool = False
    # The user has said that no count is a backlog or a correction.
    keeps_backlogs: bool = False


def as_reading(meaning: Meaning, options: ReadOptions) -> Reading:
    last = _last_day(meaning, options)
    values, published, dates, names = _add_up(meaning, options, last)
    step, spans = meaning.step, meaning.spans
    if step == "month" and options.policy.precedes_nowcast:
        ends, days = month_ends(dates)
        step, spans = "day", dict(zip(ends.astype(int).tolist(), days.tolist(), strict=True))

    def as_cases(values: Floats) -> pl.DataFrame:
        padded = _with_zeros_to_date(values, dates, meaning, options)
        table = _as_table(*_by_step(*padded, meaning, options), names)
        return _in_period(table, meaning.is_list, options)

    cases, as_published = as_cases(values), None
    if published is not None:
        with quietly():
            as_published = as_cases(published)
    meaning.records.ledger.report()
    cases = transforms.finish(cases, step, meaning.is_stock, options)
    return Reading(
        cases,
        meaning.are_running_totals,
        meaning.arrivals,
        options.as_of,
        as_published,
        spans,
        meaning.is_stock,
        options.backlogs == "keep",
    )


def _with_zeros_to_date(
    values: Floats, dates: Dates, meaning: Meaning, options: ReadOptions
) -> tuple[Floats, Dates]:
    """Add zeros from the last case to the as-of date. A series of many cases may just be old."""
    step = 7 if meaning.step == "week" else 1
    if options.as_of is None or not options.policy.precedes_nowcast:
        return values, dates
    if meaning.has_versions or meaning.is_stock or meaning.step == "month":
        return values, dates
    until = np.datetime64(min(options.as_of, options.last or options.as_of))
    later = np.arange(dates[-1] + step * DAY, until + DAY, step * DAY)
    lately = np.nansum(values[:, -7 // step :])
    is_small = lately <= _FEW_IN_A_WEEK and not np.nansum(values % 1) and options.policy.are_counts
    if not (len(later) and (meaning.is_list or is_small or options.gaps == "zero")):
        return values, dates
    require_room(len(dates) + len(later), len(values))
    inform(f"No case is dated from {later[0]} to {later[-1]}: those counts are taken as 0")
    return np.pad(values, ((0, 0), (0, len(later)))), np.append(dates, later)


def _last_day(meaning: Meaning, options: ReadOptions) -> float:
    """The last that is used. What comes later must not mend what is asked for."""
    # A week that is spread over its days may reach past the period.
    spread = 6 * (meaning.step == "week" and options.weeks == "starting")
    end, arrivals = meaning.span[1], meaning.arrivals
    if (
        options.policy.precedes_nowcast
        and arrivals
        and not arrivals.are_versions
        and meaning.step == "day"
    ):
        # The last days may have no case yet, and no case can be dated after the last report.
        end = arrivals.today if options.as_of is None else end
    last = min(end, day_of(options.last or datetime.date.max) + spread)
    if options.as_of is None:
        return last
    known = day_of(options.as_of)
    if meaning.knows_its_past:
        return min(last, known) if meaning.is_list and meaning.step == "day" else last
    warn(
        f"The file has no versions or report dates ({Option('report_date')}), so "
        f"{Option('as_of')} only drops the dates after {options.as_of}; later corrections of "
        "earlier dates stay in"
    )
    if meaning.step == "month":
        known = day_of((options.as_of + datetime.timedelta(1)).replace(day=1)) - 1
    return min(last, known)


def _add_up(
    meaning: Meaning, options: ReadOptions, last: float
) -> tuple[Floats, Floats | None, Dates, list[str] | None]:
    """New cases by group and date; those with any corrections left in; the dates; the groups."""
    records, span = meaning.records, meaning.span
    if last < records.days[0] or (options.first and day_of(options.first) > span[1]):
        runs = f"{date_on(records.days[0])} to {date_on(records.days[-1])}"
        raise InputError(f"has no cases in that period: it runs from {runs}")
    first, end = records.days[0], min(last, records.days[-1])
    if meaning.is_list:
        first, end = span[0] if options.first else first, last
        _warn_of_late_reports(meaning, last, options)
    grid = DateGrid.between(first, end, meaning.step)
    # The earlier dates of a series are cut only afterwards: a running total needs the one before.
    inside = records.days <= last
    if meaning.is_list and options.first:
        inside &= records.days >= day_of(options.first)
    has_records = np.ones(records.series_count, bool)
    if not inside.all():
        outside = ~inside[records.day]
        if records.layout.counts:
            rows = int(np.count_nonzero(outside & ~np.isnan(records.counts)))
        else:
            rows = int(records.counts[outside].sum())
        records.ledger.leave_out(rows, f"{'outside' if meaning.is_list else 'after'} the period")
        if outside.all():
            raise InputError(f"no cases are left: {records.ledger}")
        has_records = np.bincount(records.series[~outside], minlength=len(has_records)) > 0
    groups, names = _numbered_groups(meaning, has_records, options)

    # One more column takes what is outside the period.
    size, count = len(grid.dates) + 1, len(names) if names else 1
    columns = np.where(inside, grid.positions(records.days), size - 1).astype(np.int32)
    position = columns[records.day]
    if meaning.is_list:
        require_room(size, count)
        position += (groups * size).astype(np.int32)[records.series]
        values = np.nan_to_num(summed_by(position, records.counts, (count, size)))[:, :-1]
        steps = repairs.new_cases(values, grid.dates, False, options)
        mended = repairs.without_falls(steps, grid.dates, False, options)
        return mended, None if mended is steps else steps, grid.dates, names

    require_room(size * (7 if meaning.step == "week" else 1), records.series_count)
    position += records.series * size
    reports = summed_by(position, records.counts, (records.series_count, size))[:, :-1]
    if not has_records.all():
        reports, groups = reports[has_records], groups[has_records]
    if np.isnan(reports).all():
        raise InputError("has no counts in that period")
    if not options.policy.are_counts:
        if (missing := np.isnan(reports)).any():
            when = repairs.when(missing, grid.dates)
            warn(f"Values are missing on {when}, and are interpolated")
        return group_totals.by_group(reports, groups), None, grid.dates, names
    running = meaning.are_running_totals
    reports, groups = repairs.with_renamed_joined(reports, groups, grid.dates)
    steps, published = repairs.new_cases(reports, grid.dates, running, options), None
    mended = repairs.without_falls(steps, grid.dates, running, options)
    if mended is not steps and options.policy.precedes_nowcast:
        with quietly():
            published = group_totals.add_up(steps, reports, groups, grid.dates, running, options)
    new = group_totals.add_up(mended, reports, groups, grid.dates, running, options)
    return new, published, grid.dates, names


def _numbered_groups(
    meaning: Meaning, among: Mask, options: ReadOptions
) -> tuple[Codes, list[str] | None]:
    """Each series' position among the names of the groups, which are in order."""
    if meaning.groups is None:
        return np.zeros(meaning.records.series_count, np.int32), None
    present = set(meaning.groups[among].names())
    if meaning.is_list and options.ages is not None and options.by is None:
        present |= set(AgeBands(options.ages).names)
    names = sorted(present, key=lambda name: (name == UNKNOWN, natural_order(name), name))
    positions = {name: position for position, name in enumerate(names)}
    numbers = np.array([positions.get(cell or "", 0) for cell in meaning.groups.cells])
    return numbers[meaning.groups.codes], names


def _warn_of_late_reports(meaning: Meaning, last: float, options: ReadOptions) -> None:
    end = min(meaning.span[1], day_of(options.as_of or datetime.date.max))
    is_long_ago = options.as_of is not None and day_of(options.as_of) - end >= 14
    if end - last < 14 and not is_long_ago and not options.policy.precedes_nowcast:
        warn(
            "The last days of a line list are incomplete, as cases take time to be reported. This "
            f"one ends on {date_on(end)}; consider {Option('last', date_on(end - 14))}"
        )


def _by_step(
    values: Floats, dates: Dates, meaning: Meaning, options: ReadOptions
) -> tuple[Floats, Dates]:
    if meaning.step == "month" and options.policy.precedes_nowcast:
        inform("The counts are monthly: each covers its month, to its last day", gist="monthly")
        ends = month_ends(dates)[0]
        daily = np.full((len(values), (ends[-1] - dates[0]).astype(int) + 1), np.nan)
        daily[:, (ends - dates[0]).astype(int)] = values
        return daily, np.arange(dates[0], ends[-1] + DAY)
    if meaning.step == "month":
        inform("The counts are monthly: each is dated by the first of its month")
    if meaning.step != "week":
        return values, dates
    if options.policy.precedes_nowcast or not options.spreads_weeks:
        if meaning.records.layout.timing.unit in ("weeks", "week numbers"):
            inform("The counts are weekly: each is dated by the last day of its week")
        return values, dates
    inform("The counts are weekly: each is spread over the days of its week")
    each_day = values if meaning.is_stock else values / 7
    return np.repeat(each_day, 7, axis=1), dates[0] + (np.arange(7 * len(dates)) - 6) * DAY


def _as_table(values: Floats, dates: Dates, names: list[str] | None) -> pl.DataFrame:
    columns = {"date": pl.Series(np.repeat(dates, len(values)))}
    if names is not None:
        columns["group"] = pl.Series(names).gather(np.tile(np.arange(len(names)), len(dates)))
    return pl.DataFrame(columns | {"cases": pl.Series(values.T.ravel(), nan_to_null=True)})


def _in_period(cases: pl.DataFrame, is_list: bool, options: ReadOptions) -> pl.DataFrame:
    first, last = options.first or datetime.date.min, options.last or datetime.date.max
    inside = cases.filter(pl.col("date").is_between(first, last))
    if inside.is_empty():
        dates = cases["date"]
        raise InputError(f"has no cases in that period: it runs from {dates[0]} to {dates[-1]}")
    if not (is_list or (before := cases.filter(pl.col("date") < first)).is_empty()):
        inform(f"{before['date'].n_unique():,} dates are before the period")
    return inside
