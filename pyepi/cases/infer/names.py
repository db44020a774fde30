"""Classifying the names of columns and cells, by the words in `pyepi/core/words.toml`."""

import re

from pyepi.cases.select.age_bands import age_span
from pyepi.core.text import fold
from pyepi.core.words import diseases_in, has_only, has_word, lists_in, words_of
from pyepi.tables.table import Table

CASES = "cases"

_QUANTITIES = [f"quantities.{name}" for name in lists_in("quantities")]
_ABOUT_COUNTS = [*(f"counts.{name}" for name in lists_in("counts")), "totals.total"]
_ABOUT_TIME = [f"time.{name}" for name in ("year", "month", "week", "day", "version")]
_ABOUT_WHO = ["labels.age", "labels.person", "labels.level"]
# "per 100,000" and "_100k"; "7-day", "AnzahlFaelle7Tage" and "seven_day_sum".
_PER_HEAD = re.compile(r"100[ ,.]?000|100 ?k\b|\b(per|por|pour|pro|je) ?1[ ,.]?000|\b1e5")
_MOVING_SUM = re.compile(r"(?<!\d)(7|14|28|seven)[ -]?(d\b|days?|dias|tage|jours|j\b|giorni)")


def quantity_of(name: str) -> str | None:
    """Return what a name says is counted: "cases", "deaths", "rates" and so on."""
    if _PER_HEAD.search(fold(name)):
        return "rates"
    if spans_several_days(name) and not has_word(name, "quantities.rates"):
        return "estimates"
    # "Death Valley" and "Upper Austria" are places.
    is_proper = (name.istitle() or name.isupper()) and len(words_of(name)) > 1
    for key in _QUANTITIES:
        if has_word(name, key):
            return None if is_proper and _is_place(name, key) else key.partition(".")[2]
    singular = has_word(name, "counts.case") and has_only(name, *_ABOUT_COUNTS)
    return CASES if singular or has_word(name, "rows.also_cases") else None


def spans_several_days(name: str) -> bool:
    return bool(_MOVING_SUM.search(fold(name)))


def _is_place(name: str, key: str) -> bool:
    doubtful = key in ("quantities.estimates", "quantities.weather")
    doubtful &= not has_word(name, "quantities.cases", "quantities.deaths")
    return (doubtful or has_word(name, "labels.in_place_names")) and not is_all_known(name)


def is_all_known(name: str) -> bool:
    return has_only(name, *_QUANTITIES, *_ABOUT_COUNTS, "rows.also_cases")


def is_plain_cases(name: str) -> bool:
    """Whether a name means cases, as "nuovi_positivi" or "Cumulative lab-confirmed cases" do."""
    return quantity_of(name) == CASES and has_only(name, "quantities.cases", *_ABOUT_COUNTS)


def is_plain_count(name: str) -> bool:
    """Whether a name means a count without saying of what, as "value" or "weekly_count" do."""
    return has_only(name, *_ABOUT_COUNTS) and has_word(name, "counts.count", "counts.new")


def says_running(name: str) -> bool:
    return has_word(name, "counts.running")


def says_new(name: str) -> bool:
    return has_word(name, "counts.new") and not says_running(name) and not is_place_like(name)


def is_place_like(name: str) -> bool:
    """Whether a name looks like a place's, as "New York" does and "New Cases" does not."""
    return name.istitle() and quantity_of(name) is None and not is_all_known(name)


def is_total(name: str) -> bool:
    """Whether a name means a total, as "Total", "ALL" or "all ages" do."""
    known = has_only(name, "totals.total", "totals.beside_total")
    return known and has_word(name, "totals.total") and not re.search(r"\d", name)


def is_subtotal(name: str) -> bool:
    """Whether a name means a subtotal, as "Africa (total)" or "TotalM" do."""
    return has_word(name, "totals.subtotal") and not is_total(name)


def is_band(name: str) -> bool:
    """Whether a name heads the counts of a band, as "age 15-29" does and "cl_age90" does not."""
    return bool(re.search(r"(?<![a-z\d])\d|\d\D+\d|\d\+", name))


def is_about_people(name: str) -> bool:
    return has_word(name, "labels.age", "labels.person") and not is_band(name)


def is_label(name: str, dates_repeat: bool = True) -> bool:
    """Whether a column of numbers with this name describes its rows, and counts nothing.

    With one row a date there is no place to describe, and "Capital Region" heads its counts.
    """
    if has_only(name, "labels.code", "labels.id", "labels.row_number"):
        return True
    if has_word(name, "labels.code", "labels.id") and not name.istitle():
        return True
    if is_band(name) or quantity_of(name) or has_word(name, "totals.subtotal"):
        return False
    if has_word(name, "counts.count") and not has_word(name, "counts.number"):
        return False
    if dates_repeat:
        return has_word(name, *_ABOUT_TIME, *_ABOUT_WHO, "labels.place")
    keys = (*_ABOUT_TIME, *_ABOUT_WHO)
    plain = has_only(name, *keys, "counts.fillers", "counts.number")
    return has_word(name, *keys) and (plain or not is_place_like(name))


def are_two_breakdowns(names: list[str]) -> bool:
    """Whether some are bands of age and others sexes, which hold the same people."""
    bands = sum(bool((span := age_span(name)) and span[1] > span[0]) for name in names[:200])
    return bands > 1 and sum(has_only(name, "labels.sexes") for name in names[:200]) > 1


def is_version(name: str) -> bool:
    return has_word(name, "time.version") and has_only(name, "time.version", "time.beside_version")


def is_row_number(table: Table, column: int) -> bool:
    """Whether a column is the row number that R and pandas write first, with no name."""
    name = table.names[column]
    unnamed = column == 0 and table.has_header and name in ("column 1", "X", "...1")
    return unnamed or has_only(name, "labels.row_number")


def are_different_diseases(names: list[str]) -> bool:
    return len({found for name in names[:200] if (found := diseases_in(name))}) > 1


def may_be_a_stock(name: str) -> bool:
    """Whether a name is of hospitals or of a total, and does not say that the count is new."""
    is_flow = says_new(name) or has_word(name, "stocks.flow")
    return not is_flow and (
        has_word(name, "quantities.admissions") or has_word(name, "totals.subtotal")
    )


def says_stock(name: str) -> bool:
    """Whether a name means how many there are on a day, as "beds in use" and "active cases" do."""
    if has_word(name, "stocks.surely"):
        return not is_place_like(name)
    in_a_ward = has_word(name, "stocks.ward") and has_word(name, "stocks.in_a_ward")
    is_flow = says_new(name) or says_running(name) or has_word(name, "stocks.flow")
    return (in_a_ward or has_word(name, "stocks.likely")) and not (is_flow or is_place_like(name))
