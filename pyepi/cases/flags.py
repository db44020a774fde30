"""The reader's options as the flags of a command, and back."""

from collections.abc import Mapping, Sequence
from typing import Any

from pyepi.cases.options import CaseOptions
from pyepi.errors import InputError, require_choice

_RENAMED = {"first": "--from", "last": "--to"}
# These shape what `pyepi cases` prints, and no other command takes them.
_NOT_FLAGS = ("smooth", "weekly", "population")
_REPEATED = ("count", "where")
SWITCHES = {
    "--one-per-row": ("one_per_row", True),
    "--cumulative": ("cumulative", True),
    "--not-cumulative": ("cumulative", False),
    "--estimate-onsets": ("estimate_onsets", True),
}


def flag_of(option: str) -> str:
    return _RENAMED.get(option, f"--{option.replace('_', '-')}")


OPTIONS = {flag_of(name): name for name in CaseOptions.names() if name not in _NOT_FLAGS}


def as_flags(options: Mapping[str, Any]) -> list[str]:
    """It serves for the options of other commands too."""
    words = []
    for name, value in options.items():
        if isinstance(value, bool):
            words += [flag for flag, meaning in SWITCHES.items() if meaning == (name, value)]
        elif isinstance(value, list | tuple) and name in _REPEATED:
            words += [word for one in value for word in (flag_of(name), one)]
        elif isinstance(value, list | tuple):
            words += [flag_of(name), ",".join(map(str, value))]
        elif value is not None:
            text = repr(value).removesuffix(".0") if isinstance(value, float) else str(value)
            words += [flag_of(name), text]
    return words


def with_flags(options: Mapping[str, Any], words: Sequence[str]) -> dict[str, Any]:
    """Each flag replaces what the options had, but for `--where`, which adds to it."""
    found, counts, rest = dict(options), list[str](), iter(words)
    for word in rest:
        flag, equals, value = word.partition("=")
        require_choice("flag", flag, [*OPTIONS, *SWITCHES])
        if flag in SWITCHES:
            found.update([SWITCHES[flag]])
        elif not (value := value if equals else next(rest, "")):
            raise InputError(f"{flag} needs a value")
        elif flag == "--count":
            found["count"] = counts = [*counts, value]
            found.pop("one_per_row", None)
        elif flag == "--where":
            found["where"] = list(dict.fromkeys([*found.get("where", ()), value]))
        else:
            found[OPTIONS[flag]] = _value(flag, value)
        if flag == "--one-per-row":
            found = {name: v for name, v in found.items() if name not in ("count", "cumulative")}
    CaseOptions.of(found)
    return found


def _value(flag: str, text: str) -> Any:
    try:
        if flag == "--ages":
            return [int(part) for part in text.split(",")]
        return int(text) if flag == "--header-line" else text
    except ValueError:
        raise InputError(f"{flag} takes whole numbers, not {text!r}") from None
