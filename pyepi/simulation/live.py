"""One run, advanced a stretch at a time."""

from collections.abc import Callable

import numpy as np
import polars as pl

from pyepi import limits
from pyepi.errors import InputError
from pyepi.scenario.loading import ScenarioLike
from pyepi.simulation.block import daily_table
from pyepi.simulation.ensemble import prepare
from pyepi.simulation.memory import threads_that_fit


class LiveRun:
    """Run number `run` of a scenario, the same as in a batch, however it is cut into stretches.

    `poll` is called about twenty times a second while the engine works; an exception stops it.
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        seed: int | None = None,
        run: int = 0,
        poll: Callable[[], object] | None = None,
    ) -> None:
        if not 0 <= run < limits.RUNS:
            raise InputError(f"must be from 0 to {limits.RUNS - 1:,}, not {run}", "run")
        self.plan = prepare(scenario, seed=seed)
        threads_that_fit(self.plan.scenario.population, 1)
        self._number = run
        self._poll = None if poll is None else lambda _: poll()
        with self.plan.explaining():
            self._run = self.plan.model.start(self.plan.scenario.seed, run, self._poll)
        self.day = 0

    @property
    def finished(self) -> bool:
        return self.day >= self.plan.scenario.days

    @property
    def spells(self) -> list[tuple[int, int, int, int | None]]:
        return [(self._number, *spell) for spell in self._run.spells()]

    def advance(self, days: int = 1) -> pl.DataFrame:
        """Go on by `days`, or to the end, and return the daily table from day 0 to there."""
        if days < 0:
            raise InputError(f"must be at least 0, not {days}", "days")
        day = min(self.day + days, self.plan.scenario.days)
        with self.plan.explaining():
            values = self._run.advance_to(day, self._poll)
        self.day = day
        return daily_table(self.plan, self._number, values[np.newaxis], self.spells)
