"""Ages into bands."""

import bisect
import re
from collections.abc import Sequence
from itertools import pairwise

from pyepi.errors import InputError
from pyepi.text import fold

UNKNOWN = "unknown"
_OLDEST = 125
_YEARS_IN = {"mes": 1 / 12, "mo": 1 / 12, "sem": 1 / 52, "w": 1 / 52, "d": 1 / 365}


def age_span(text: str) -> tuple[float, float] | None:
    """The first and last completed year of "45", "6 months", "15-29", "60+" or "<1"."""
    text = fold(text).removeprefix("age ").removeprefix("edad ")
    number = r"(\d+(?:[.,]\d+)?)"
    if found := re.fullmatch(rf"{number} ?(?:-|–|to|a) ?{number}[a-z ]*", text):
        return float(found[1].replace(",", ".")), float(found[2].replace(",", "."))
    if not (found := re.fullmatch(rf"(<|>=|≥)? ?{number} ?(\+|y mas|and over)? ?([a-z]*)", text)):
        return None
    unit = next((years for name, years in _YEARS_IN.items() if found[4].startswith(name)), 1)
    years = float(found[2].replace(",", ".")) * unit + 1e-9
    if found[1] == "<":
        return 0, max(0, years // 1 - 1)
    return years // 1, float("inf") if found[1] or found[3] else years // 1


class AgeBands:
    """Bands from their lower edges. The top one is open."""

    def __init__(self, edges: Sequence[int]) -> None:
        if not edges or edges[0] < 0 or any(a >= b for a, b in pairwise(edges)):
            raise InputError("--ages takes rising lower edges, such as 0,15,30,60")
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
