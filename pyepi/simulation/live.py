"""One run that is advanced step by step, and can be forked, intervened on and saved."""

import datetime
import numbers
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Protocol, Self

import numpy as np
import polars as pl

from pyepi import _engine
from pyepi.core import limits
from pyepi.core.errors import InputError
from pyepi.core.files import PathLike, require_free, write_file
from pyepi.core.notes import warn
from pyepi.core.stored import intact
from pyepi.scenario.interventions.intervention import Intervention, with_default_start
from pyepi.scenario.loading import ScenarioLike
from pyepi.scenario.scenario import Scenario
from pyepi.simulation.block import daily_table
from pyepi.simulation.checkpoint import Checkpoint, RunHistory
from pyepi.simulation.diagnostics import scenario_warnings
from pyepi.simulation.ensemble import prepare
from pyepi.simulation.memory import threads_that_fit
from pyepi.simulation.model import CompiledModel, Reseeding


class _Fit(Protocol):
    def future(self, *, future: str) -> Scenario: ...


class LiveRun:
    """Run number `run` of a scenario. It is the same as in a batch, however it is advanced.

    `table` is its daily table from day 0 to `day`. `poll` is called about twenty times a second
    while the engine works; an exception from it stops the work, and leaves the run as it was.
    """

    table: pl.DataFrame
    # As it was saved, if repeating it gives other numbers.
    _unrepeatable: Checkpoint | None
    _seeded_forks = 0

    def __init__(
        self,
        scenario: ScenarioLike,
        seed: int | None = None,
        run: int = 0,
        poll: Callable[[], object] | None = None,
    ) -> None:
        _require_whole("run", run, limits.RUNS - 1)
        compiled = prepare(scenario, seed=seed)
        threads_that_fit(compiled.scenario.population, 1)
        self._poll = None if poll is None else lambda _: poll()
        own = compiled.of_run(run)
        with own.compiled.explaining():
            attempt = own.compiled.model.surviving_attempt(own.seed, own.run, self._poll)
        self._replay(compiled, RunHistory(int(run), attempt))

    @property
    def scenario(self) -> Scenario:
        """The scenario, with every intervention that has been added to it."""
        return self.compiled.scenario

    @property
    def plan(self) -> CompiledModel:
        """The name that `compiled` had in earlier releases."""
        return self.compiled

    @property
    def day(self) -> int:
        return self._history.day

    @property
    def finished(self) -> bool:
        return self.day >= self.scenario.days

    @property
    def spells(self) -> list[tuple[int, int, int, int | None]]:
        """Each time that a trigger has fired, as (run, trigger, first day, day lifted)."""
        return self._spells

    def __repr__(self) -> str:
        return f"<LiveRun {self._history.run}, on day {self.day} of {self.scenario!r}>"

    def advance(self, days: int = 1) -> pl.DataFrame:
        """Go on by `days`, or to the end, and return the daily table from day 0 to there."""
        if not isinstance(days, numbers.Integral) or days < 0:
            raise InputError(f"must be a whole number, at least 0, not {days!r}", "days")
        self._require_state()
        self._advance_to(min(self.day + days, self.scenario.days))
        return self.table

    def fork(self, seed: int | None = None) -> Self:
        """Return a copy, which goes on exactly as this run will.

        With a `seed`, the copy has the same past and other random numbers from now on. On a fit's
        future, the past is all of the fitted days, and the drift after them is drawn anew too.
        All the forks of one run share one draw of the fit, so they leave out its uncertainty.
        """
        self._require_state()
        other = self._copy()
        if seed is not None:
            _require_whole("seed", seed, limits.SEED)
            other._history = self._reseeded(int(seed))
            self._seeded_forks += 1
            # With a second seed, the caller is gathering a range of futures.
            if self._seeded_forks == 2 and self.scenario.draws:
                warn(
                    "These forks share one draw of the fit, so their range leaves out its "
                    "uncertainty and is too narrow. To include it, fork several runs: "
                    "LiveRun(future, run=n)"
                )
        # Where the drift is drawn anew the model differs, so the copy repeats the days so far.
        if self._state is not None and (seed is None or self.scenario.draws is None):
            threads_that_fit(self.scenario.population, 1)
            other._state = self._state.fork()
        return other

    def intervene(self, intervention: Mapping[str, Any] | Intervention) -> None:
        """Add an intervention, with the keys that it would have in a scenario file.

        Without a `day` or a `date` it starts now or, on a fit's future, no sooner than the last
        date of the cases. Whatever it does at once, such as vaccinating, shows in today's row.
        """
        self._require_state()
        compiled = CompiledModel(self._with_intervention(intervention), like=self.compiled)
        other = self._copy()
        other._replay(compiled, self._history._replace(has_intervened=True))
        if not _agree(*(one.table.filter(pl.col("day") < self.day) for one in (self, other))):
            raise InputError(
                f"{compiled.scenario.interventions[-1].label} would change the days already run. "
                "Put it in the scenario from the start"
            )
        known = set(scenario_warnings(self.compiled))
        for remark in scenario_warnings(compiled):
            if remark not in known:
                warn(remark)
        vars(self).update(vars(other))

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        """Write the run to a JSON file, which `LiveRun.load` opens."""
        file = Path(path).expanduser()
        require_free([file], overwrite, self.scenario.files)
        write_file(file, self.__getstate__().to_json())

    @classmethod
    def load(cls, path: PathLike, fit: _Fit | None = None) -> Self:
        """Open a saved run, by repeating it up to its day. The run of a fit needs that `fit`."""
        if isinstance(fit, str | Path):
            raise InputError("must be a fit, such as `load_fit` returns", "fit")
        file, live = Path(path).expanduser(), cls.__new__(cls)
        checkpoint = Checkpoint.read(
            file, (lambda one: fit.future(future=one).draws) if fit else None
        )
        with intact(file):
            live.__setstate__(checkpoint)
        return live

    def __getstate__(self) -> Checkpoint:
        return self._unrepeatable or Checkpoint(self.scenario, self._history, self.table)

    def __setstate__(self, saved: Checkpoint) -> None:
        self._poll = None
        threads_that_fit(saved.scenario.population, 1)
        self._replay(CompiledModel(saved.scenario), saved.history)
        if not _agree(saved.table, self.table):
            self.table, self._unrepeatable = saved.table, saved

    def __copy__(self) -> Self:
        return self.fork()

    def __deepcopy__(self, _: object) -> Self:
        return self.fork()

    def _copy(self) -> Self:
        """Return a copy of everything but the engine's state."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), _state=None)
        return other

    def _require_state(self) -> None:
        if saved := self._unrepeatable:
            of_fit = ", with the same fit" if saved.scenario.draws else ""
            raise InputError(
                "repeating this run gives other numbers than were saved, so it has its `table` "
                f"but cannot go on. Open it with pyepi {saved.version}{of_fit}",
                source=saved.scenario.source,
            )

    def _replay(self, compiled: CompiledModel, history: RunHistory) -> None:
        self.compiled, self._history = compiled, history
        self._state: _engine.Run | None = None
        self._unrepeatable = None
        self._advance_to(history.day)

    def _advance_to(self, day: int) -> None:
        history = self._history
        own = self.compiled.of_run(history.run, history.reseedings)
        # An interrupted engine stops within a day, so it is dropped, and replayed when needed.
        state, self._state = self._state, None
        reached = history.day if state else 0
        with own.compiled.explaining():
            state = state or own.compiled.model.start(
                own.seed, own.run, history.attempt, self._poll
            )
            for reseeding in history.reseedings:
                if reached <= reseeding.day < day:
                    state.advance_to(own.own_day(reseeding.day), self._poll)
                    state.reseed(reseeding.seed, reseeding.attempt)
            values = state.advance_to(own.own_day(day), self._poll)
        values, spells = own.in_scenario_days(values, state.spells(), day + 1)
        fired = [(history.run, rule, first, lifted) for rule, first, lifted in spells]
        self.table = daily_table(
            self.compiled, history.run, values[np.newaxis], fired, history.reseedings
        )
        self._spells, self._state, self._history = fired, state, history._replace(day=day)

    def _reseeded(self, seed: int) -> RunHistory:
        history, draws, attempt = self._history, self.scenario.draws, 0
        day = max(self.day, draws.extent.last_day if draws else 0)
        # Keeping only the futures that outlast a policy would hide its successes.
        if not (history.has_intervened or draws):
            if self._state is None:
                self._advance_to(day)
            assert self._state is not None
            with self.compiled.explaining():
                attempt = self._state.surviving_attempt(seed, self._poll)
        earlier = (one for one in history.reseedings if one.day < day)
        return history._replace(reseedings=(*earlier, Reseeding(day, seed, attempt)))

    def _with_intervention(self, given: Mapping[str, Any] | Intervention) -> Scenario:
        entries = given.entries() if isinstance(given, Intervention) else given
        if not isinstance(entries, Mapping):
            raise InputError(f"must be a dict of keys, not {entries!r}", "intervention")
        scenario, start = self.scenario, self.scenario.start
        # A day's travellers arrive during the 24 hours before its row, which are over.
        earliest = self.day + ("travellers" in entries and self.day > 0)
        if start is None:
            entries = with_default_start(entries, day=earliest)
        else:
            # The draws of a fit may start on different dates, so a date is the safer.
            date = start + datetime.timedelta(earliest)
            date = max(date, scenario.draws.today) if scenario.draws else date
            entries = with_default_start(entries, date=date)
        scenario = scenario.with_values({"interventions": [*scenario.interventions, entries]})
        added = scenario.interventions[-1]
        if self.day and (begin := added.window(start)[0]) < earliest:
            raise InputError(
                f"{added.label} starts on day {begin:g}, and the run is already on day {self.day}. "
                f"Start it on day {earliest} or later"
            )
        return scenario


def _require_whole(name: str, value: object, most: int) -> None:
    if not isinstance(value, numbers.Integral) or not 0 <= int(value) <= most:
        raise InputError(f"must be from 0 to {most:,}, not {value!r}", name)


def _agree(first: pl.DataFrame, second: pl.DataFrame) -> bool:
    """Return whether the columns that two tables share are the same, to the ODE's tolerance."""
    names = [name for name, kind in first.schema.items() if kind.is_numeric() and name in second]
    a, b = (one.select(names).to_numpy() for one in (first, second))
    return a.shape == b.shape and np.allclose(a, b, rtol=1e-6, atol=1e-4, equal_nan=True)
