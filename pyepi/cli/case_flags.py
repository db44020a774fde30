"""The reader's options as flags, in every command that takes a file of cases."""

import inspect
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from pyepi.cases.options import ReadOptions
from pyepi.cli import inputs
from pyepi.cli.options import FlagGroup, argument, flag
from pyepi.core.errors import InputError
from pyepi.core.options import Option
from pyepi.core.text import capitalised
from pyepi.tables.options import FLAWS, FORM, SELECTING, whole_number

CaseFile = Annotated[
    Path, argument("FILE", "A line list or series; - for standard input.", reads=inputs.FILE)
]
LaterFiles = Annotated[
    list[Path] | None,
    argument(
        "[FILE]...", "More of the series; the later wins where they overlap.", reads=inputs.FILE
    ),
]
_NOT = "not_"


def number_list(text: str, name: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{name} takes numbers with commas between them, not {text!r}") from None


def _parameters() -> list[inspect.Parameter]:
    found, panels = [], [SELECTING, FLAWS, FORM]
    declared = sorted(ReadOptions.declarations().items(), key=lambda p: panels.index(p[1].panel))
    for name, one in declared:
        kind: Any = list[str] if one.repeats else int if one.parse is whole_number else str
        kind, default = (kind | None, None) if one.metavar else (bool, False)
        flags = {name: (Option(name).flag, one.help)}
        if one.metavar is None and False in one.choices:
            flags[_NOT + name] = Option(name, False).flag, f"{capitalised(one.choices[False])}."
        for parameter, (label, text) in flags.items():
            annotation = Annotated[kind, flag(label, one.metavar, text, one.panel)]
            by_name = inspect.Parameter.KEYWORD_ONLY
            found.append(
                inspect.Parameter(parameter, by_name, default=default, annotation=annotation)
            )
    return found


def _options(**flags: Any) -> ReadOptions:
    given = {name: value for name, value in flags.items() if value is not False}
    for name in [name.removeprefix(_NOT) for name in given if name.startswith(_NOT)]:
        if name in given:
            raise InputError(f"give {Option(name, True)} or {Option(name, False)}, not both")
        given[name] = not given.pop(_NOT + name)
    return ReadOptions.of(given)


CaseFlags = Annotated[ReadOptions, FlagGroup(_parameters, _options)]


def with_later(reading: ReadOptions, files: list[Path] | None) -> ReadOptions:
    return replace(reading, later_file=(*map(str, files or ()), *reading.later_file))


def require_file(file: Path | None, reading: ReadOptions) -> None:
    if file is None and reading.given():
        raise InputError("the flags about a case file need --cases")
