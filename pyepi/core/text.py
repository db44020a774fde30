"""Helpers for wording, comparing and safely printing text."""

import datetime
import re
import unicodedata

# Control characters, line separators and the marks that reverse the direction of writing.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: object) -> str:
    """Return the text as one line, without the control characters that act on a terminal."""
    return _UNPRINTABLE.sub(lambda found: " " if found[0].isspace() else "?", str(text))


def fold(text: str) -> str:
    """Return a form of the text in which case, accents and spacing do not count."""
    letters = unicodedata.normalize("NFKD", text).casefold()
    bare = "".join(c for c in letters if unicodedata.category(c) not in ("Mn", "Cf"))
    return " ".join(bare.replace("_", " ").split())


def readable(value: float | None) -> str:
    """Format a number for people: with separators, and about three figures unless it is large."""
    if value is None or value != value:
        return "–"
    # Turns −0 into 0.
    value += 0
    if abs(value) >= 1e15 or 0 < abs(value) < 1e-4:
        return f"{value:.3g}"
    return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:.3g}"


def rounded(value: float) -> str:
    """Format an estimate for people, to two significant figures."""
    return readable(float(f"{value:.2g}"))


def in_words(date: datetime.date) -> str:
    return f"{date.day} {date:%b} {date.year}"


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def natural_order(name: str) -> list[tuple[int, str]]:
    """Return a key that sorts "Comuna 2" before "Comuna 10"."""
    parts = re.findall(r"\d+|\D+", fold(name))
    return [(len(part) if part.isdecimal() else 99, part) for part in parts]
