"""Weeks and months as people write them: 2020-W11, 202011, SE 11/2020, Nov-19, 2019M11."""

import datetime
import re
from typing import Literal, NamedTuple

import epiweeks

from pyepi.tables.cells import as_digits
from pyepi.tables.dates import full_year, month_named
from pyepi.text import fold
from pyepi.words import is_in

CALENDARS = {"iso": "ISO weeks, Monday to Sunday", "mmwr": "MMWR weeks, Sunday to Saturday"}

_SYSTEMS = {"iso": "iso", "mmwr": "cdc"}


class Period(NamedTuple):
    year: int
    number: int
    # None where the cell does not tell, as in 2020-11.
    unit: Literal["weeks", "months"] | None


def period_of(cell: str) -> Period | None:
    text = fold(as_digits(cell[:60]))
    numbers = re.findall(r"[0-9]+", text)
    words = [
        word
        for word in re.findall(r"[^\W\d]+", text)
        if not is_in(word, "calendar.fillers", "calendar.year_marks", "time.year")
    ]
    if len(numbers) == 1 and len(words) == 1 and (month := month_named(words[0])):
        year = full_year(numbers[0])
        return Period(year, month, "months") if year else None
    if len(numbers) == 1 and len(numbers[0]) in (5, 6):
        numbers = [numbers[0][:4], numbers[0][4:]]
    numbers.sort(key=len, reverse=True)
    if len(numbers) != 2 or len(numbers[0]) != 4 or len(numbers[1]) > 2:
        return None
    year, number = full_year(numbers[0]), int(numbers[1])
    if not year or not 1 <= number <= 53:
        return None
    if not words:
        return Period(year, number, None)
    if all(is_in(word, "calendar.week_marks", "time.week", "calendar.mmwr") for word in words):
        return Period(year, number, "weeks")
    is_month = number <= 12 and all(is_in(w, "calendar.month_marks", "time.month") for w in words)
    return Period(year, number, "months") if is_month else None


def weeks_in(year: int, calendar: str) -> int:
    return epiweeks.Year(year, _SYSTEMS[calendar]).totalweeks()


def date_of(period: Period, calendar: str) -> datetime.date | None:
    """A week's last day or a month's first; None if the calendar has no such period."""
    if calendar == "months":
        return datetime.date(period.year, period.number, 1) if period.number <= 12 else None
    if period.number > weeks_in(period.year, calendar):
        return None
    return epiweeks.Week(period.year, period.number, _SYSTEMS[calendar]).enddate()
