"""Reading ages, and putting them into bands."""

import bisect
import re
from collections.abc import Sequence
from itertools import pairwise

from pyepi.core.errors import InputError
from pyepi.core.options import Option
from pyepi.core.text import fold
from pyepi.core.words import has_only, is_in, words_of

UNKNOWN = "unknown"
_OLDEST = 125
_YEARS_IN = {"years": 1, "months": 1 / 12, "weeks": 1 / 52, "days": 1 / 365, "hours": 1 / 8760}
# A number, and the letters after it.
_AMOUNT = re.compile(r"(\d+(?:[.,]\d+)?(?:e[+-]?\d\d?)?) ?'?([^\W\d]*)")


def _years_in(word: str) -> float | None:
    return next((years for unit, years in _YEARS_IN.items() if is_in(word, f"ages.{unit}")), None)


def are_units(cells: Sequence[str]) -> bool:
    """Whether most of a column's distinct cells are words such as "years" and "months"."""
    keys = [f"ages.{unit}" for unit in _YEARS_IN]
    return 2 * sum(has_only(cell, *keys) and cell.isalpha() for cell in cells) > len(cells)


def with_unit(age: str, unit: str | None, column: str) -> str:
    """Give a bare number the unit that its own cell, or else the column's name, has."""
    named = [word for word in words_of(column) if len(word) > 2 and _years_in(word)]
    unit = unit if unit and not unit.isdecimal() else named[0] if len(named) == 1 else None
    return f"{age} {unit}" if unit and age[-1].isdecimal() else age


def age_span(text: str) -> tuple[float, float] | None:
    """Return the first and last completed year of "45", "6 months", "15-29", "60+" or "<1"."""
    text = fold(text[:60])
    if text.isascii() and text.isdigit():
        return float(text), float(text)
    amounts = _AMOUNT.findall(text)
    if not 1 <= len(amounts) <= 2 or re.match(r"[-−]\d", text):
        return None
    numbers = [float(number.replace(",", ".")) for number, _ in amounts]
    # In "0-11 months" the last unit serves both, and in "1 a 4" the letter is none.
    units = [_years_in(word) if word != "a" else None for _, word in amounts]
    years = [n * (unit or units[-1] or 1) + 1e-9 for n, unit in zip(numbers, units, strict=True)]
    words = [word for word in words_of(_AMOUNT.sub(r" \2 ", text)) if not _years_in(word)]
    under = "<" in text or any(is_in(word, "ages.under") for word in words)
    if len(amounts) == 2:
        if units[0] == 1 and (units[1] or 1) < 1:
            return years[0] // 1, years[0] // 1
        last = max(years[0], years[1] - 2e-9 * (under or units[1] not in (None, 1))) // 1
        return (years[0] // 1, last) if years[0] <= years[1] else None
    age = years[0] // 1
    if under and not re.search("<=|≤", text):
        return 0, max(0, (years[0] - 2e-9) // 1)
    if re.search("<=|≤", text):
        return 0, age
    if re.search("[+>≥]", _AMOUNT.sub("", text)) or any(is_in(w, "ages.over") for w in words):
        # Agencies write ">80" after both "70-79" and "71-80", so it is taken to start at 80.
        return age + (age % 5 == 4 and not re.search("[+=≥]", text)), float("inf")
    if is_in(amounts[0][1], "ages.decade") and age % 10 == 0:
        return age, age + 9
    return (age, age) if all(is_in(word, "labels.age", "ages.fillers") for word in words) else None


def is_an_age(text: str) -> bool:
    """Whether the text can be read as an age that a person could have."""
    span = age_span(text)
    return span is not None and span[0] <= _OLDEST


class AgeBands:
    """Bands from their lower edges. The top one is open."""

    def __init__(self, edges: Sequence[int]) -> None:
        if not edges or edges[0] < 0 or any(a >= b for a, b in pairwise(edges)):
            raise InputError(f"{Option('ages')} takes rising lower edges, such as 0,15,30,60")
        self.edges = sorted({0, *edges})
        self.names = [f"{a}-{b - 1}" for a, b in pairwise(self.edges)] + [f"{self.edges[-1]}+"]

    def band_of(self, age: str | None) -> str:
        span = age_span(age or "")
        if span is None or span[0] > _OLDEST:
            return UNKNOWN
        first, last = (bisect.bisect_right(self.edges, years) - 1 for years in span)
        if first != last:
            raise InputError(
                f"the ages {age!r} lie across the bands {self.names[first]} and "
                f"{self.names[first + 1]}; choose edges that the file's bands nest in"
            )
        return self.names[first]
