"""What a scenario knows of a fit: the marks in a fitted file, and the draws that it runs over."""

import datetime
import re
import textwrap
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from pyepi.core.notes import Note, NoteKind, report
from pyepi.core.text import printable
from pyepi.scenario.interventions.intervention import Intervention

# The interventions by which a fitted scenario replays its past have names that start so.
FITTED = "fitted-"
# How the description starts, where the runs are or were a fit's draws.
OVER_DRAWS = "Run over the draws of fit"
# How it goes on, where they follow the outlook.
ALONG_THE_OUTLOOK = ", along the outlook's paths"
# The number of the likeliest trajectory, among those of the draws.
BEST = -1
_WARNING, _GOING_ON = "# Warning of the fit: ", "#   "


def is_replay(intervention: Intervention) -> bool:
    return (intervention.name or "").startswith(FITTED)


def repeat_warnings(warnings: list[str]) -> None:
    for warning in warnings:
        report(Note(f"Of the fit: {warning}", True, kind=NoteKind.FIT))


def as_comments(warnings: list[str]) -> str:
    """Write warnings as comments for a scenario file, so that they stay with any copy of it."""
    wrapper = textwrap.TextWrapper(100, _WARNING, _GOING_ON, break_on_hyphens=False)
    return "".join(f"{wrapper.fill(printable(one))}\n" for one in warnings)


def warnings_in(text: str) -> list[str]:
    found = re.findall(f"^{_WARNING}(.*(?:\n{_GOING_ON}.*)*)", text, re.MULTILINE)
    return [" ".join(one.replace(f"\n{_GOING_ON}", " ").split()) for one in found]


class FittedExtent(NamedTuple):
    """The part of a scenario that a fit covers. Any later intervention is a new policy."""

    last_day: int
    interventions: int


class Draws(Protocol):
    @property
    def extent(self) -> FittedExtent: ...

    @property
    def last_date(self) -> datetime.date:
        """The last date of the data. Each run is as the fit has it until then."""

    @property
    def today(self) -> datetime.date:
        """When an undated policy starts: the last date of the cases, even if it was left out."""

    @property
    def warnings(self) -> list[str]: ...

    @property
    def reach(self) -> datetime.date | None:
        """The last date on which the runs follow the outlook, if they do."""

    def known_until(self, scenario: Any) -> int:
        """Return the last day before a scenario's runs leave the fitted past."""

    def from_day(self, day: int) -> "Draws":
        """Return draws that need not go through the rows before `day`."""

    def remarks_on(self, scenario: Any) -> list[str]: ...

    def models_for(self, scenario: Any) -> Callable[[int, Any], Any]:
        """Return a function from a run's number and its reseedings to its `CompiledRun`."""
