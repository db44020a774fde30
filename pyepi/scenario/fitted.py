"""What a scenario needs to know of a fit, when its runs are that fit's draws."""

import datetime
from collections.abc import Callable
from typing import Any, Protocol


class Draws(Protocol):
    @property
    def last_date(self) -> datetime.date:
        """Of the data. Each run is as the fit has it until then."""

    @property
    def warnings(self) -> list[str]: ...

    def repeat_warnings(self) -> None: ...

    def plans_for(self, scenario: Any) -> Callable[[int], Any]:
        """A function from a run's number to its `pyepi.simulation.plan.Drawn`."""
