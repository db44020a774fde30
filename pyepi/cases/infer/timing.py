"""Finding the columns that say when: dates, weeks, months or day numbers."""

import re
from collections.abc import Callable
from dataclasses import replace

import polars as pl

from pyepi.cases.infer.names import is_version
from pyepi.cases.infer.spans import first_and_last
from pyepi.cases.layout import HEADER, Timing
from pyepi.cases.options import ReadOptions
from pyepi.core.errors import InputError, NeedsOption, listing
from pyepi.core.options import Option, Placeholder
from pyepi.core.text import fold
from pyepi.core.words import has_only, has_word
from pyepi.tables.cells import as_digits, tidied
from pyepi.tables.dates import month_named, period_of, readings
from pyepi.tables.table import Table


def find_timing(table: Table, options: ReadOptions) -> Timing:
    columns = list(range(len(table.names)))
    taken = [table.column(name) for name in (options.versions, options.report_date) if name]
    dated = [column for column in columns if table.kinds[column] == "date"]
    ends = first_and_last(table, [c for c in dated if not is_version(table.names[c])])
    if options.date:
        given = _as_given(table, table.columns(options.date), options)
        if ends and len(given.columns) == 1 and given.columns[0] in ends:
            return replace(given, other_end=ends[given.columns[0] == ends[0]])
        return given
    across = tuple(column for column in columns if readings(table.names[column]))
    if len(across) > (4 if dated else 1):
        return Timing("dates", (HEADER,), across)
    others = [column for column in columns if column not in dated]
    # The date of a version, or one that never changes, is the file's and not the cases'.
    own = [c for c in dated if c not in taken and not is_version(table.names[c])]
    if ends and set(own) == set(ends):
        return Timing("dates", (ends[1],), other_end=ends[0])
    if len(own) > 1 or (own and _year_and_period(table, others)):
        own = [column for column in own if _varies(table, column)] or own * (len(own) > 1)
    serials = [] if own else [column for column in others if has_serials(table, column)]
    own, serials = _dates_of_cases(table, own), _dates_of_cases(table, serials)
    found = (
        _one_of(table, own)
        or _one_of(table, serials)
        or _periods(table, others, options)
        or _across(table, options)
        or _one_of(table, dated)
        or _day_numbers(table, others, options)
        or _week_numbers(table, others, options)
        or _one_of(table, [c for c in others if _is_named_for_dates(table, c)])
    )
    if found is None:
        raise NeedsOption(
            f"has no column of dates that pyepi recognises; name one with {Option('date')}, or "
            f"the header's line with {Option('header_line')}. Its columns are: "
            f"{listing(table.names, most=40)}",
            "date",
            "header_line",
        )
    return found


def _dates_of_cases(table: Table, columns: list[int]) -> list[int]:
    """Beside dates of onset, those of report have another use, and are no rival."""
    rest = [column for column in columns if not has_word(table.names[column], "time.report")]
    return rest if len(rest) == 1 and has_word(table.names[rest[0]], "time.onset") else columns


def _as_given(table: Table, columns: list[int], options: ReadOptions) -> Timing:
    column, everything = columns[0], list(range(len(table.names)))
    if len(columns) > 1:
        if paired := _year_and_period(table, columns):
            return paired
        if len(columns) > 2:
            return Timing("dates", tuple(columns))
        cells = [f"2020 {cell}" for cell in table.examples(columns[1])]
        return _period_column(table, tuple(columns), cells, options)
    if table.kinds[column] == "date":
        return Timing("dates", (column,))
    if _mostly(table.examples(column), period_of) and not has_serials(table, column):
        return _period_column(table, (column,), table.examples(column), options)
    rivals = [c for c in everything if has_word(table.names[c], "time.week") and c != column]
    paired = _year_and_period(table, [c for c in everything if c not in rivals])
    if paired and column in paired.columns:
        return paired
    return _day_numbers(table, [column], options, named=False) or Timing("dates", (column,))


def _mostly(cells: list[str], test: Callable[[str], object]) -> bool:
    return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)


def _varies(table: Table, column: int) -> bool:
    if len(table.examples(column)) > 1:
        return True
    cell, seen = table.cell(column), table.sample.to_series(column).drop_nulls().to_list()[:1]
    others = table.frame.select(cell).filter(~cell.is_in(seen)).head(1)
    return not others.collect(engine="streaming").is_empty()


def has_serials(table: Table, column: int) -> bool:
    """Whether a column holds spreadsheet dates. Five digits are one only under a date's name."""
    name, cells = table.names[column], table.examples(column)
    named = has_word(name, "time.date") and not has_word(name, "quantities.people")
    weeks = has_word(name, "time.week") and _mostly(cells, period_of)
    return named and not weeks and _mostly(cells, lambda cell: readings(cell, table.serial_zero))


def _is_named_for_dates(table: Table, column: int) -> bool:
    """Its cells are then empty so far, or reading them will show the user what is wrong."""
    name = table.names[column]
    some = not table.kinds[column] or any(map(readings, table.examples(column)))
    return has_word(name, "time.date") if some else has_only(name, "time.plain_date")


def _one_of(table: Table, columns: list[int]) -> Timing | None:
    plainest = [column for column in columns if has_only(table.names[column], "time.plain_date")]
    ends = [column for column in columns if has_word(table.names[column], "time.week_end")]
    starts = [column for column in columns if has_word(table.names[column], "time.week_start")]
    if len(plainest) == 1:
        return Timing("dates", (plainest[0],))
    if len(columns) > 1 and _are_one_date(table, columns, spans=bool(ends and starts)):
        columns = (ends or columns)[:1]
    if len(columns) > 1:
        names = [table.names[column] for column in plainest or columns]
        raise NeedsOption(
            f"has several columns of dates; choose with {Option('date')}: {listing(names, 40)}",
            *Option.each("date", names),
        )
    return Timing("dates", (columns[0],)) if columns else None


def _are_one_date(table: Table, columns: list[int], spans: bool) -> bool:
    """Whether they are one date in several spellings, or the ends of one week."""
    try:
        first, *others = (table.dates(tidied(table.sample.to_series(c))) for c in columns)
    except InputError:
        return False
    gaps = pl.concat((other - first).dt.total_days().abs() for other in others)
    return len(first) > 2 and set(gaps) <= ({0, 6} if spans else {0})


def _periods(table: Table, columns: list[int], options: ReadOptions) -> Timing | None:
    def holds_periods(column: int) -> bool:
        name, cells = table.names[column], table.examples(column)
        named = has_word(name, "time.week", "time.month", "time.date", "time.period")
        # Bare digits may be anything, and 2019-20 is a season.
        spelt = _mostly(cells, lambda cell: (period := period_of(cell)) and period.unit)
        dashed = len(cells) > 2 and all(re.fullmatch(r"\d{4}[-/]\d\d", cell) for cell in cells)
        is_year = has_only(name, "time.year", "time.season")
        return _mostly(cells, period_of) and (named or spelt or (dashed and not is_year))

    found = [column for column in columns if holds_periods(column)]
    paired = _year_and_period(table, columns)
    if paired and (not found or paired.unit == "dates"):
        return paired
    if not found:
        return None
    weekly = [column for column in found if has_word(table.names[column], "time.week")]
    if len(found := weekly or found) > 1:
        names = [table.names[column] for column in found]
        raise NeedsOption(
            f"has several columns of weeks or months; choose with {Option('date')}: "
            f"{listing(names, 40)}",
            *Option.each("date", names),
        )
    single = _period_column(table, (found[0],), table.examples(found[0]), options)
    return paired if paired and single.unit == "months" else single


def _period_column(
    table: Table, columns: tuple[int, ...], cells: list[str], options: ReadOptions
) -> Timing:
    name = "" if columns == (HEADER,) else table.names[columns[-1]]
    periods = sorted(filter(None, map(period_of, cells)), key=lambda period: period[:2])
    if not periods:
        raise InputError(f"{name!r} holds no weeks or months")
    units = {period.unit for period in periods}
    if "weeks" in units or any(period.number > 12 for period in periods):
        return Timing("weeks", columns)
    if options.calendar in ("iso", "mmwr", "months") and "months" not in units:
        return Timing("months" if options.calendar == "months" else "weeks", columns)
    if has_word(name, "time.week") and "months" not in units:
        return Timing("weeks", columns)
    # Weeks would go on to 13 before the year turned.
    turns = periods[0].year < periods[-1].year and any(period.number == 12 for period in periods)
    if "months" in units or has_word(name, "time.month") or turns:
        return Timing("months", columns)
    raise NeedsOption(
        f"{cells[0]!r} could be a month or a week, and no other cell settles it. Give "
        f"{Option('calendar', 'months')}, {Option('calendar', 'iso')} or "
        f"{Option('calendar', 'mmwr')}",
        *Option.each("calendar", ("months", "iso", "mmwr")),
    )


def _numbered(table: Table, columns: list[int], key: str, low: int, high: int) -> list[int]:
    def fits(cell: str) -> bool:
        numbers = re.findall(r"[0-9]+", as_digits(cell))
        named = key == "time.month" and month_named(fold(cell).rstrip("."))
        return bool(named) or (len(numbers) == 1 and low <= int(numbers[0][:9]) <= high)

    named = [column for column in columns if has_word(table.names[column], key)]
    named.sort(key=lambda column: not has_only(table.names[column], key, "calendar.week_marks"))
    return [column for column in named if _mostly(table.examples(column), fits)]


def _year_and_period(table: Table, columns: list[int]) -> Timing | None:
    years = _numbered(table, columns, "time.year", 1900, 2100)
    weeks = _numbered(table, columns, "time.week", 1, 53)
    months = _numbered(table, columns, "time.month", 1, 12)
    days = [c for c in _numbered(table, columns, "time.day", 1, 31) if c not in weeks]
    if years and months and days and has_only(table.names[days[0]], "time.day"):
        return Timing("dates", (years[0], months[0], days[0]))
    if years and weeks:
        # A file may number its weeks in both calendars.
        own = [
            year
            for year in years
            for key in ("calendar.iso", "calendar.mmwr")
            if has_word(table.names[year], key) and has_word(table.names[weeks[0]], key)
        ]
        return Timing("weeks", ((own or years)[0], weeks[0]))
    return Timing("months", (years[0], months[0])) if years and months else None


def _across(table: Table, options: ReadOptions) -> Timing | None:
    """A column for each week or month, or for each date as a spreadsheet's serial."""

    def heads(test: Callable[[str], object]) -> tuple[int, ...]:
        return tuple(column for column, name in enumerate(table.names) if test(name))

    if len(across := heads(lambda name: len(name) > 5 and period_of(name))) > 1:
        names = [table.names[column] for column in across]
        return Timing(_period_column(table, (HEADER,), names, options).unit, (HEADER,), across)
    if len(across := heads(lambda name: readings(name, table.serial_zero))) > 1:
        return Timing("dates", (HEADER,), across)
    for year in _numbered(table, list(range(len(table.names))), "time.year", 1900, 2100)[:1]:
        across = heads(lambda name: (period := period_of(f"2020 {name}")) and period.unit)
        if len(across) > 2 and (period := period_of(f"2020 {table.names[across[0]]}")):
            return Timing(period.unit or "weeks", (year, HEADER), across)
    return None


def _day_numbers(
    table: Table, columns: list[int], options: ReadOptions, named: bool = True
) -> Timing | None:
    for column in columns:
        if named and not (
            has_only(table.names[column], "time.day", "time.beside_day")
            and not has_only(table.names[column], "counts.number")
        ):
            continue
        if _mostly(
            table.examples(column), lambda cell: re.fullmatch(r"-?\d{1,4}", as_digits(cell))
        ):
            if weeks := _week_numbers(table, [column], options):
                return weeks
            if has_word(table.names[column], "time.week", "time.month", "time.year"):
                raise NeedsOption(
                    f"cannot date the numbers in {table.names[column]!r}: weeks and months need a "
                    f"column of years, named like this: {Option('date', Placeholder('YEAR,WEEK'))}",
                    "date",
                )
            if options.first_date is None:
                raise NeedsOption(
                    f"has numbers, not dates, in {table.names[column]!r}. If they count days, "
                    f"give the date of the first, as with {Option('first_date', '2020-03-01')}",
                    "first_date",
                )
            return Timing("day numbers", (column,))
    return None


def _week_numbers(table: Table, columns: list[int], options: ReadOptions) -> Timing | None:
    """Weeks without a year, down a column or along the header."""
    across = tuple(
        column
        for column in columns
        if (period := period_of(f"2020 {table.names[column]}")) and period.unit == "weeks"
    )
    down = _numbered(table, columns, "time.week", 0, 9_999)
    down = [c for c in down if has_only(table.names[c], "time.week", "time.beside_day")]
    if len(across) < 2 and not down:
        return None
    if options.first_date is None:
        raise NeedsOption(
            f"numbers its weeks, as in {table.names[(across or down)[0]]!r}, but not its years. "
            f"Give the first day of the first week, as with {Option('first_date', '2024-01-01')}, "
            f"or name a column of years like this: {Option('date', Placeholder('YEAR,WEEK'))}",
            "first_date",
            "date",
        )
    if len(across) > 1:
        return Timing("week numbers", (HEADER,), across)
    return Timing("week numbers", (down[0],))
