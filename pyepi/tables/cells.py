"""The text of a cell: tidying it, and reading it as a number or a name."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

import polars as pl

from pyepi.core.errors import NeedsOption
from pyepi.core.notes import warn
from pyepi.core.options import Option
from pyepi.core.text import fold

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "–", "—", ".", "s/d", "\\n"}
_TOTAL = re.compile(r"(grand |sub ?)?total(e?s)?( general)?:?|sum|suma")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_THOUSANDS = r"[+-]?[1-9]\d{{0,2}}({0}\d\d)*({0}\d{{3}})+"


def tidy(cell: str | None) -> str | None:
    """Strip a cell of stray spaces and spreadsheet escapes. Return None if it is empty."""
    if cell and cell.isascii() and cell.isdigit():
        return cell
    visible = re.sub(
        r"[\u200b\u2060\ufeff]|\x1b\[[\d;]*m", "", unicodedata.normalize("NFC", cell or "")
    )
    text = " ".join(visible.split())
    if quoted := re.fullmatch(r'=?"(.*)"', text):
        text = quoted[1].strip()
    text = re.sub(r"^'(?=[=+\-@'\d])", "", text)
    return None if text.casefold() in _MISSING else text


def map_cells(column: pl.Series, meanings: dict[str, object], dtype: pl.DataType) -> pl.Series:
    old, new = (
        pl.Series(list(meanings), dtype=pl.String),
        pl.Series(list(meanings.values()), dtype=dtype),
    )
    return column.replace_strict(old, new, default=None, return_dtype=dtype)


def distinct(column: pl.Series) -> list[str]:
    return column.drop_nulls().unique(maintain_order=True).to_list()


def tidied(column: pl.Series) -> pl.Series:
    return map_cells(column, {cell: tidy(cell) for cell in distinct(column)}, pl.String())


@lru_cache(maxsize=100_000)
def key_of(name: object) -> str:
    """Return a key that two spellings of a name or code share, even if leading zeros were cut."""
    text = re.sub(r"(?<=\d)\.0+$", "", fold(str(name)))
    words = re.sub(r"\.|(?<=[^\W\d]) ?[-–'’,] ?(?=[^\W\d])", " ", text).split()
    return " ".join(word.lstrip("0") or "0" if word.isdecimal() else word for word in words)


def is_total(name: str | None) -> bool:
    return bool(name and _TOTAL.fullmatch(fold(name)))


def _bare_number(cell: str) -> str:
    if cell.isascii() and cell.isdigit():
        return cell
    text = unicodedata.normalize("NFKC", cell).replace("−", "-")
    return re.sub(r"(?<=\d)[ '’](?=\d{3}(\D|$))", "", text)


def _read_number(text: str, decimal: str) -> float | None:
    if text.isascii() and text.isdigit() and len(text) < 300:
        return float(text)
    separator = "," if decimal == "." else "."
    whole, mark, fraction = text.partition(decimal)
    if re.fullmatch(_THOUSANDS.format(re.escape(separator)), whole):
        whole = whole.replace(separator, "")
    plain = whole + ("." if mark else "") + fraction
    if separator in whole or not _PLAIN.fullmatch(plain) or abs(number := float(plain)) > 1e300:
        return None
    return number


def as_digits(cell: str) -> str:
    """Return a whole number as digits alone, if it was saved as 52.0 or 5.2E+01."""
    number = _read_number(cell, ".") if re.search(r"\.0+$|[eE][+-]", cell) else None
    return f"{number:.0f}" if number is not None and number.is_integer() else cell


def looks_like_number(cell: str) -> bool:
    return any(_read_number(_bare_number(cell), mark) is not None for mark in ".,")


def read_numbers(
    cells: Iterable[str], decimal: str | None, usual_decimal: str | None, counts: bool
) -> dict[str, object]:
    """Each tidy cell's value, or None. The decimal mark is decided from all of them together.

    `usual_decimal` is the mark that the kind of file suggests, for when the cells leave it open.
    """
    texts = {cell: _bare_number(cell) for cell in cells}
    readings = {
        mark: {cell: _read_number(text, mark) for cell, text in texts.items()} for mark in ".,"
    }
    if decimal is None:
        decimal = _decimal_mark(readings, usual_decimal, counts)
    return dict(readings[decimal])


def _decimal_mark(
    readings: dict[str, dict[str, float | None]], usual: str | None, counts: bool
) -> str:
    pairs = {cell: (point, readings[","][cell]) for cell, point in readings["."].items()}
    needs_point = [c for c, (point, comma) in pairs.items() if comma is None and point is not None]
    needs_comma = [c for c, (point, comma) in pairs.items() if point is None and comma is not None]
    if needs_point and needs_comma:
        raise NeedsOption(
            f"{needs_point[0]!r} and {needs_comma[0]!r} use different decimal marks. Mend one, or "
            f"say which is right with {Option('decimal')}",
            "decimal",
        )
    doubtful = [cell for cell, (point, comma) in pairs.items() if point != comma]
    if needs_point or needs_comma or not doubtful:
        return "," if needs_comma else "."
    example = doubtful[0]
    if_thousands = "," if "." in example else "."
    undivided = [point for point, comma in pairs.values() if point is not None and point == comma]
    if counts and (usual == if_thousands or (undivided and max(undivided) < 1000)):
        warn(
            f"Read {example!r} as {readings[if_thousands][example]:.0f}; {Option('decimal')} "
            "changes that"
        )
        return if_thousands
    if usual is None:
        raise NeedsOption(
            f"{example!r} could be {pairs[example][0]:g} or {pairs[example][1]:g}. Give the "
            f"decimal mark: {Option('decimal', '.')} or {Option('decimal', ',')}",
            "decimal",
        )
    return usual
