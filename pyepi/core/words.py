"""The word lists of `words.toml`, and the words of a name."""

import re
import tomllib
from functools import cache, lru_cache
from importlib.resources import files
from typing import Any

from pyepi.core.text import fold


@cache
def _lists() -> dict[str, Any]:
    return tomllib.loads(files("pyepi.core").joinpath("words.toml").read_text(encoding="utf-8"))


def entry(key: str) -> Any:
    """Return what the file has under a key such as "calendar.months"."""
    section, name = key.split(".")
    return _lists()[section][name]


def lists_in(section: str) -> list[str]:
    return list(_lists()[section])


@cache
def _pattern(key: str) -> re.Pattern[str]:
    words = (re.escape(fold(word)).replace(r"\*", r"\w*") for word in entry(key).split())
    return re.compile("|".join(words))


@lru_cache(maxsize=100_000)
def is_in(word: str, *keys: str) -> bool:
    return any(_pattern(key).fullmatch(word) for key in keys)


@lru_cache(maxsize=100_000)
def words_of(name: str) -> tuple[str, ...]:
    """Split a name into folded words, at capitals too: "newCases_7d" has new, cases and d."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200])
    return tuple(re.findall(r"[^\W\d]+|%", fold(spaced)))


def has_word(name: str, *keys: str) -> bool:
    return any(is_in(word, *keys) for word in words_of(name))


def has_only(name: str, *keys: str) -> bool:
    """Whether the name has words, and all are in these lists."""
    return bool(words_of(name)) and all(is_in(word, *keys) for word in words_of(name))


def diseases_in(name: str) -> frozenset[str]:
    """Return the diseases that a name mentions."""
    return frozenset(word for word in words_of(name) if is_in(word, "diseases.names"))
