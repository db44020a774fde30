"""Which day each date, week, month or day number stands for, and how long a row's period is."""

import datetime
import re
from itertools import pairwise

import numpy as np
import polars as pl

from pyepi.cases.infer.spans import Spans, bounds_of
from pyepi.cases.layout import HEADER
from pyepi.cases.options import ReadOptions
from pyepi.cases.records import Records, days_of
from pyepi.cases.spacing import Step, are_months, as_dates, on_weekly_grid, spacing
from pyepi.core.arrays import Floats
from pyepi.core.errors import InputError, NeedsOption, listing
from pyepi.core.notes import inform, warn
from pyepi.core.options import Option
from pyepi.core.words import has_word, words_of
from pyepi.tables.dates import CALENDARS, UNIX_ZERO, CalendarPeriod, date_of, period_of, weeks_in

# The few dates of a short line list may be weeks apart by chance.
_FEWEST_IN_A_LIST = 6


def day_of(date: datetime.date) -> int:
    return (date - UNIX_ZERO).days


def date_on(day: float) -> datetime.date:
    return UNIX_ZERO + datetime.timedelta(int(day))


def read_days(records: Records, options: ReadOptions) -> Floats:
    """Return the day of each cell of `records.when`: a week's last day, or a month's first."""
    table, unit = records.table, records.layout.timing.unit
    cells = pl.Series(records.when.cells, dtype=pl.String)
    if unit == "dates":
        return days_of(table.dates(cells))
    if unit == "day numbers":
        assert options.first_date
        numbers = table.numbers(cells).to_numpy()
        numbers = np.where((numbers % 1 == 0) & (np.abs(numbers) < 100_000), numbers, np.nan)
        inform(f"Day {np.nanmin(numbers):.0f} is {options.first_date}")
        days: Floats = day_of(options.first_date) + numbers - np.nanmin(numbers)
        return days
    if unit == "week numbers":
        return _ends_of_numbered_weeks(records, options)
    periods = [period_of(cell) if cell else None for cell in _with_cut_zeros(records.when.cells)]
    known = [period for period in periods if period]
    if unit == "months":
        _require_years(known, records)
    calendar = "months" if unit == "months" else _calendar(known, records, options)
    return days_of(pl.Series([p and date_of(p, calendar) for p in periods], dtype=pl.Date))


def _ends_of_numbered_weeks(records: Records, options: ReadOptions) -> Floats:
    assert options.first_date
    found = (re.search(r"\d{1,4}", cell or "") for cell in records.when.cells)
    numbers = np.array([float(one[0]) if one else np.nan for one in found])
    in_order = numbers[records.when.codes][np.isfinite(numbers[records.when.codes])]
    first, top = in_order.min(), in_order.max()
    if top in (52, 53) and first == 1 and in_order[0] not in (1, top):
        # A season that runs over the new year, such as weeks 40 to 52 and then 1 to 20.
        first = in_order[0]
        numbers = np.where(numbers < first, numbers + top, numbers)
    inform(f"Week {first:.0f} begins on {options.first_date}")
    ends: Floats = day_of(options.first_date) + 7 * (numbers - first) + 6
    return ends


def _with_cut_zeros(cells: list[str | None]) -> list[str | None]:
    """A spreadsheet that takes 2020.10 for a number saves it as 2020.1, beside 2020.09."""
    if not any(cell and cell[4:6] == ".0" for cell in cells):
        return cells
    return [f"{c}0" if c and len(c) == 6 and c[4] == "." else c for c in cells]


def _require_years(months: list[CalendarPeriod], records: Records) -> None:
    """Mar-01, Mar-02 and Mar-03 are days without a year, not three Marches."""
    short = [cell for cell in records.when.names() if sum(map(str.isdigit, cell)) == 2]
    years, seen = {month.year for month in months}, {month.number for month in months}
    if not short or len({month[:2] for month in months}) <= 2:
        return
    if len(years) > 2 * len(seen) or max(years) > datetime.date.today().year:
        raise InputError(f"its dates, such as {short[0]!r}, seem to lack the year. Add it to them")


def _calendar(weeks: list[CalendarPeriod], records: Records, options: ReadOptions) -> str:
    """As given; else as a week 53, or the lack of one, shows; else as the names suggest."""
    long_years = sorted({week.year for week in weeks if week.number == 53})
    order = sorted({week[:2] for week in weeks})
    short_years = [a[0] for a, b in pairwise(order) if a[1] == 52 and b == (a[0] + 1, 1)]
    having = [c for c in CALENDARS if all(weeks_in(year, c) == 53 for year in long_years)]
    fitting = [c for c in having if all(weeks_in(year, c) == 52 for year in short_years)] or having
    if options.calendar in CALENDARS:
        if having and options.calendar not in having:
            year = next(y for y in long_years if weeks_in(y, options.calendar) == 52)
            raise NeedsOption(
                f"has a week 53 of {year}, which that calendar lacks. Give "
                f"{Option('calendar', having[0])}",
                "calendar",
            )
        return options.calendar
    table, columns = records.table, records.layout.timing.columns
    names = " ".join([*(table.names[c] for c in columns if c != HEADER), *records.when.names()[:1]])
    named = [c for c in CALENDARS if has_word(names, f"calendar.{c}")]
    if len(fitting) == 1:
        chosen, reason = fitting[0], "as the years with a week 53 show"
    elif named:
        chosen, reason = named[0], "as their name suggests"
    else:
        # 2020-W11 is ISO's own spelling. 202011, and two columns, are how the CDC writes weeks.
        dashed = len(columns) == 1 and not records.when.names()[0].isdecimal()
        chosen = "iso" if dashed or "w" in words_of(names) else "mmwr"
        reason = "which the file does not confirm"
    (other,) = set(CALENDARS) - {chosen}
    (inform if len(fitting) == 1 else warn)(
        f"Assumed {CALENDARS[chosen]}, {reason}; {Option('calendar', other)} changes that",
        gist=CALENDARS[chosen],
    )
    return chosen


def settle_step(records: Records, options: ReadOptions) -> Step:
    """Date each week by its last day, where that is known, and each month by its first."""
    unit, days = records.layout.timing.unit, records.days[~np.isnan(records.days)]
    if unit == "months" and options.policy.is_literal:
        raise InputError("is by month, and a scenario needs a series by day or by week")
    if unit in ("weeks", "week numbers"):
        return "week"
    if unit == "months":
        return "month"
    if not options.policy.are_counts or options.calendar == "days" or not len(days):
        return "day"
    if not records.layout.counts and (len(days) < _FEWEST_IN_A_LIST or options.estimate_onsets):
        return "day"
    if options.calendar == "months" or (are_months(days) and not options.policy.is_literal):
        _move(records, days, as_dates(days).astype("datetime64[M]").astype("datetime64[D]"))
        return "month"
    weekly = on_weekly_grid(days)
    if weekly is None or (not records.layout.counts and spacing(days) != 7):
        return "day"
    _name_odd_dates(days, weekly, options)
    _move(records, days, weekly + 6 * _say_which_end(records, options))
    return "week"


def has_own_calendar(records: Records, is_list: bool) -> bool:
    """Whether the rows that are wanted from a daily file might be weekly or monthly by themselves.

    In a list, a rare kind of case may fall on one weekday by chance, but not every week.
    """
    days = records.days[~np.isnan(records.days)]
    is_regular = (np.diff(days) == 7).all() or are_months(days)
    return len(days) >= _FEWEST_IN_A_LIST and bool(is_regular or not is_list)


def settle_spans(records: Records, options: ReadOptions) -> tuple[Step, Spans]:
    """Believe the first and last day that each row gives. Return the spans, if they are uneven."""
    first, last = bounds_of(records, options)
    days = last - first + 1
    usual = np.nanmedian(days)
    if not options.policy.is_literal:
        # Once the period has been checked, these lie outside it.
        fits = ~(days > max(31, 3 * usual))
        records.keep(fits, "outside the period")
        first, last, days = first[fits], last[fits], days[fits]
    known = np.isfinite(days)
    if (np.abs(days[known] - 7) <= 1).all() and options.weeks:
        return settle_step(records, options), {}
    own = records.day_of[records.when.codes]
    months = as_dates(np.array([first[known], last[known] + 1])).astype("datetime64[M]")
    is_monthly = (
        months.astype("datetime64[D]").astype(int) == [first[known], last[known] + 1]
    ).all()
    is_monthly &= days[known].max() <= 31 and not options.policy.is_literal
    day_of_cell = records.day_of.copy()
    day_of_cell[records.when.codes] = np.where(known, first if is_monthly else last, own)
    records.set_dates(day_of_cell)
    if is_monthly:
        return "month", {}
    ends = records.days[~np.isnan(records.days)]
    if (np.abs(days[known] - 7) <= 1).all() and (weekly := on_weekly_grid(ends)) is not None:
        _name_odd_dates(ends, weekly, options)
        _move(records, ends, weekly)
        inform("Each row is a week, and is dated by its last day", gist="weekly")
        return "week", {}
    if np.nanmax(days) > 1:
        inform(
            f"The rows cover up to {np.nanmax(days):.0f} days each, and are dated by their last "
            "days",
            gist="each row over the days that it gives",
        )
    return "day", dict(
        zip(last[known].astype(int).tolist(), days[known].astype(int).tolist(), strict=True)
    )


def _move(records: Records, days: Floats, to: Floats | np.ndarray) -> None:
    old = records.day_of
    positions = np.searchsorted(days, np.nan_to_num(old)).clip(max=len(days) - 1)
    new = np.where(days[positions] == old, to.astype(np.int64)[positions], old)
    if not np.array_equal(new, old, equal_nan=True):
        records.set_dates(new)


def _name_odd_dates(days: Floats, weekly: Floats, options: ReadOptions) -> None:
    odd = np.flatnonzero(days != weekly)
    shared = [at for at in odd if np.count_nonzero(weekly == weekly[at]) > 1]
    if shared and options.duplicates is None:
        options.ask(
            f"is weekly, but {date_on(days[shared[0]])} is one date too many for the week to "
            f"{date_on(weekly[shared[0]])}. Give {Option('duplicates', 'sum')} to add it, "
            f"{Option('duplicates', 'last')} or first to choose, or {Option('calendar', 'days')} "
            "if the rows are single days",
            "duplicates",
            "calendar",
        )
    if len(odd):
        moves = (f"{date_on(days[at])} as {date_on(weekly[at])}" for at in odd)
        warn(
            f"The dates are weekly, but for some that are read on that grid: {listing(moves, 3)}",
            until=date_on(days[odd[-1]]),
        )


def _say_which_end(records: Records, options: ReadOptions) -> bool:
    """Whether the dates begin their weeks."""
    if options.spreads_weeks:
        return options.weeks == "starting"
    column = records.layout.timing.columns[0]
    name = "" if column == HEADER else records.name(column)
    if options.weeks is None and has_word(name, "time.week_start"):
        warn(
            f"The dates are a week apart, and {name!r} begins each week: the counts are dated by "
            f"their weeks' last days, 6 days later; {Option('weeks', 'keep')} leaves the dates as "
            "they are",
            gist="weeks that begin on those dates",
        )
        return True
    # A name such as `week_ending` leaves nothing in doubt.
    (inform if has_word(name, "time.week_end") else warn)(
        "The dates are a week apart: kept as weekly counts, each for the week ending on its date; "
        f"{Option('weeks', 'ending')} or {Option('weeks', 'starting')} spreads them over days",
        gist="weeks that end on those dates",
    )
    return False
