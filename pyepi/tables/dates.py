"""Dates as people write them. The order of day and month is decided from a whole column."""

import datetime
import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from typing import Literal, NamedTuple

import epiweeks

from pyepi.core.errors import NeedsOption
from pyepi.core.options import Option
from pyepi.core.text import fold
from pyepi.core.words import entry, is_in
from pyepi.tables.cells import as_digits

ORDERS = ("dmy", "mdy", "ymd")
# A time of day after a date, in a form that both Python's and polars' expressions accept.
TIME = r"(?:[ tT:]|, | at )\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[aApP]\.? ?[mM]\.?)?\s*(?:[zZ]|UTC|utc|GMT|gmt)?(?:[+-]\d\d:?(?:\d\d)?)?\s*$"  # fmt: skip  # noqa: E501

# The day that spreadsheets count from, and the one that those of old Macs do.
SERIAL_ZERO, SERIAL_ZERO_1904 = datetime.date(1899, 12, 30), datetime.date(1904, 1, 1)
UNIX_ZERO, _MILLISECONDS_A_DAY = datetime.date(1970, 1, 1), 86_400_000
_YEARS = range(1900, 2101)
_RANGE = re.compile(r"(.{8,40}) (?:-|–|to|al?|au|bis) (.{8,40})")
_ISO_INTERVAL = re.compile(r"(\d{4}-\d\d-\d\d) ?(?:/|--|–|_) ?(\d{4}-\d\d-\d\d)")

Readings = dict[str, datetime.date]
CALENDARS = {"iso": "ISO weeks, Monday to Sunday", "mmwr": "MMWR weeks, Sunday to Saturday"}

_SYSTEMS = {"iso": "iso", "mmwr": "cdc"}


@cache
def _months() -> dict[str, int]:
    meanings = defaultdict(set)
    for number, names in enumerate(entry("calendar.months"), 1):
        for name in names.split():
            for length in (3, 4, None):
                meanings[name[:length]].add(number)
    return {name: min(numbers) for name, numbers in meanings.items() if len(numbers) == 1}


def month_named(word: str) -> int | None:
    return _months().get(word)


def full_year(digits: str) -> int | None:
    year = int(digits) + (0 if len(digits) != 2 else 2000 if int(digits) < 69 else 1900)
    return year if year in _YEARS else None


def _make(digits: str, month: int, day: int) -> datetime.date | None:
    year = full_year(digits)
    try:
        return datetime.date(year, month, day) if year else None
    except (ValueError, OverflowError):
        return None


def _under_any_order(date: datetime.date | None) -> Readings:
    return dict.fromkeys(ORDERS, date) if date else {}


def ends_of_range(cell: str) -> tuple[str, str] | None:
    """Return the first and last day of a cell such as "1 Jan 2024 to 7 Jan 2024", as texts."""
    parts = _RANGE.fullmatch(cell.lower()) or _ISO_INTERVAL.fullmatch(cell)
    return (parts[1], parts[2]) if parts and readings(parts[1]) else None


def readings(cell: str, zero: datetime.date | None = None) -> Readings:
    """The date that a cell is under each order in which it is one.

    With the `zero` of serial days, those count too, and so do the milliseconds that JSON often has.
    """
    if len(cell) < 5:
        return {}
    text = re.sub(TIME, "", fold(cell[:80]))
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        date = (zero or SERIAL_ZERO) + datetime.timedelta(int(text[:5]))
        return _under_any_order(date if zero and date.year in _YEARS else None)
    if zero and re.fullmatch(r"[1-3]\d{12}|9\d{11}", text):
        return _under_any_order(UNIX_ZERO + datetime.timedelta(int(text) // _MILLISECONDS_A_DAY))
    if week := re.fullmatch(r"((?:19|20)\d\d)-?w(\d\d)-?([1-7])", text):
        with suppress(ValueError):
            return _under_any_order(datetime.date.fromisocalendar(*map(int, week.groups())))
    if ends := ends_of_range(text):
        return readings(ends[1])
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text):
        text = "-".join(compact.groups())
    if not re.fullmatch(r"[a-z0-9 ,./\-\u2010–°年月日]+", text):
        return {}
    parts = [
        part for part in re.findall(r"\d+|[a-z]+", text) if not is_in(part, "calendar.fillers")
    ]
    while len(parts) > 3 and is_in(parts[0], "calendar.weekdays"):
        parts = parts[1:]
    numbers = [part for part in parts if part.isdecimal()]
    if len(parts) != 3 or len(numbers) < 2:
        return {}
    if len(numbers) == 2:
        (word,) = set(parts) - set(numbers)
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        month = month_named(word)
        return _under_any_order(_make(year, month, int(day)) if month else None)
    first, second, third = numbers
    if len(first) == 4:
        return _under_any_order(_make(first, int(second), int(third)))
    found = {
        "dmy": _make(third, int(second), int(first)),
        "mdy": _make(third, int(first), int(second)),
        "ymd": _make(first, int(second), int(third)),
    }
    return {order: date for order, date in found.items() if date}


def read_dates(cells: Iterable[str], order: str | None, zero: datetime.date) -> dict[str, object]:
    """Return each tidy cell's date, or None."""
    options = {cell: readings(cell, zero) for cell in cells}
    order = order or _order_of(options)
    return {cell: found.get(order) for cell, found in options.items()}


def _order_of(options: dict[str, Readings]) -> str:
    dated = {cell: found for cell, found in options.items() if found}
    under = {order: {c: f[order] for c, f in dated.items() if order in f} for order in ORDERS}
    most = max(map(len, under.values()))
    fitting = [order for order in ORDERS if len(under[order]) == most]
    if most and "ymd" in fitting:
        # 13/03/20 is also 20 March 2013, but read that way a column is strewn over decades.
        years = {order: len({date.year for date in under[order].values()}) for order in fitting}
        others = [years[order] for order in fitting if order != "ymd"]
        if others and years["ymd"] != min(others):
            fitting = ["ymd"] if years["ymd"] < min(others) else fitting[:-1]
    best = fitting[0]
    for rival in fitting[1:]:
        for cell, date in under[best].items():
            if (other := under[rival].get(cell)) != date:
                raise NeedsOption(
                    f"{cell!r} could be {date} or {other or 'no date'}, and no other cell settles "
                    f"it. Give {Option('date_order', best)} or {Option('date_order', rival)}",
                    *Option.each("date_order", (best, rival)),
                )
    if len(strays := [cell for cell in dated if cell not in under[best]]) > most / 100:
        raise NeedsOption(
            f"most dates are in the order {best}, but {strays[0]!r} is not. Mend it, or give "
            f"{Option('date_order', best)} to leave such rows out",
            Option("date_order", best),
        )
    return best


class CalendarPeriod(NamedTuple):
    year: int
    number: int
    # None where the cell does not tell, as in 2020-11.
    unit: Literal["weeks", "months"] | None


def period_of(cell: str) -> CalendarPeriod | None:
    text = fold(as_digits(cell[:60]))
    numbers = re.findall(r"[0-9]+", text)
    words = [
        word
        for word in re.findall(r"[^\W\d]+", text)
        if not is_in(word, "calendar.fillers", "calendar.year_marks", "time.year")
    ]
    if len(numbers) == 1 and len(words) == 1 and (month := month_named(words[0])):
        year = full_year(numbers[0])
        return CalendarPeriod(year, month, "months") if year else None
    if len(numbers) == 1 and len(numbers[0]) in (5, 6):
        numbers = [numbers[0][:4], numbers[0][4:]]
    numbers.sort(key=len, reverse=True)
    if len(numbers) != 2 or len(numbers[0]) != 4 or len(numbers[1]) > 2:
        return None
    year, number = full_year(numbers[0]), int(numbers[1])
    if not year or not 1 <= number <= 53:
        return None
    if not words:
        return CalendarPeriod(year, number, None)
    if all(is_in(word, "calendar.week_marks", "time.week", "calendar.mmwr") for word in words):
        return CalendarPeriod(year, number, "weeks")
    is_month = number <= 12 and all(is_in(w, "calendar.month_marks", "time.month") for w in words)
    return CalendarPeriod(year, number, "months") if is_month else None


def weeks_in(year: int, calendar: str) -> int:
    return epiweeks.Year(year, _SYSTEMS[calendar]).totalweeks()


def date_of(period: CalendarPeriod, calendar: str) -> datetime.date | None:
    """Return a week's last day or a month's first, or None if the calendar has no such period."""
    if calendar == "months":
        return datetime.date(period.year, period.number, 1) if period.number <= 12 else None
    if period.number > weeks_in(period.year, calendar):
        return None
    return epiweeks.Week(period.year, period.number, _SYSTEMS[calendar]).enddate()
