"""What lasts from one scenario to the next."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from pyepi.results.result import Result

# Days a second.
PACES = (2, 5, 10, 20, 40, 80, 160, math.inf)


@dataclass
class Workspace:
    ascii_only: bool = False
    cases_file: Path | None = None
    cases_population: float | None = None
    # Options of `read_cases` for the file named on the command line.
    reading: dict[str, Any] = field(default_factory=dict)
    cases: pl.DataFrame | None = None
    pinned: Result | None = None
    pace: float = 40

    def change_pace(self, steps: int) -> None:
        self.pace = PACES[max(0, min(len(PACES) - 1, PACES.index(self.pace) + steps))]
