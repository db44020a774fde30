"""Running the particle filter of `rust/src/particles` on a fitting problem."""

import datetime
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyepi.cases.series import days_after
from pyepi.core.arrays import Floats
from pyepi.core.errors import InputError
from pyepi.core.priors import with_whole
from pyepi.fitting.methods.estimate import Setting
from pyepi.fitting.methods.kalman import Filter, FilterInput, cells_in
from pyepi.fitting.spec.observation_model import START
from pyepi.fitting.spec.problem import Problem
from pyepi.scenario.scenario import Scenario
from pyepi.simulation.memory import TooLarge, free_bytes
from pyepi.simulation.parameter_updates import ParameterUpdater, UpdatedModel
from pyepi.simulation.workers import stop_if_abandoned

LEAPS = "leaps"
# A particle is held twice while it is resampled. One that is a run has an engine as well.
_BYTES_OF_A_CELL, _BYTES_OF_A_RUN, _BYTES_OF_A_RUNS_CELL = 16, 5000, 250


class ParticleOptions(NamedTuple):
    particles: int
    seed: int
    threads: int = 1
    trajectories: int = 0
    # By default, the widest that the processor has.
    instructions: str | None = None
    may_leap: bool = False


class Pass(NamedTuple):
    """What one pass of the particles through the reports finds."""

    particles: int
    is_in_columns: bool
    # For each date of reports, up to any that no particle explains.
    dates: list[datetime.date]
    log_chances: Floats
    effective: Floats
    variance: float
    # By (trajectory, day, cell).
    trajectories: Floats


class ParticleFilter(Filter):
    """It takes the Kalman filter's points, and has the same observation model."""

    def __init__(self, problem: Problem, setting: Setting) -> None:
        super().__init__(problem, setting)
        assert setting.method is not None
        method = "binomial" if setting.method == LEAPS else setting.method
        # The counts themselves say whether the epidemic took hold.
        values = {"discard_extinct_before": None} | (
            {"step": None} if setting.method == LEAPS else {}
        )
        self.scenario: Scenario = problem.scenario.with_method(method, **values)
        paths = problem.changes(problem.middle).keys() - {START}
        # People are whole here, though not in the ODE.
        self.whole = [
            whole
            or (
                one.name in paths and self.scenario.takes_whole_numbers(one.name, one.low, one.high)
            )
            for one, whole in zip(problem.free, problem.whole, strict=True)
        ]

    @property
    def is_in_columns(self) -> bool:
        """Whether all particles can share their rates, and so be stepped in vector instructions."""
        has_own_rates = any(one.vaccinate or one.when for one in self.scenario.interventions)
        has_own_rates |= any(drift.group is not None for drift in self.problem.drifts)
        is_in_steps = self.setting.method == LEAPS or self.scenario.is_chain_binomial
        return is_in_steps and not has_own_rates

    @cached_property
    def _updater(self) -> ParameterUpdater:
        problem, middle = self.problem, with_whole(self.problem.middle, self.whole)
        usual = problem.changes(middle) | {"days": problem.scenario.days}
        updater = ParameterUpdater(self.scenario, usual, self.is_in_columns)
        try:
            updater.at(problem.settings(middle))
        except InputError:
            # An intervention may give a plain disease a rate that its reactions lack.
            return ParameterUpdater(self.scenario, usual)
        return updater

    def _at(self, values: Floats) -> UpdatedModel:
        return self._updater.at(self.problem.settings(with_whole(values, self.whole)))

    def _put(self, point: Floats) -> tuple[UpdatedModel, FilterInput]:
        updated = self._at(self.values(point))
        return updated, self.filter_input(point, updated.compiled)

    def require_memory(self, particles: int) -> None:
        cells = cells_in(self._at(self.problem.middle).compiled)
        runs = (_BYTES_OF_A_RUN + cells * _BYTES_OF_A_RUNS_CELL) * (not self.is_in_columns)
        if (needed := particles * ((cells + 4) * _BYTES_OF_A_CELL + runs)) > (free := free_bytes()):
            raise TooLarge(
                f"{particles:,} particles take about {needed / 1e6:,.0f} MB, but only "
                f"{free / 1e6:,.0f} MB are free"
            )

    def go_through(
        self,
        point: Floats,
        options: ParticleOptions,
        on_progress: Callable[[int], object] = stop_if_abandoned,
    ) -> Pass:
        updated, filter_input = self._put(point)
        options = options._replace(may_leap=self.setting.method == LEAPS)
        with updated.compiled.explaining():
            particles, is_in_columns, days, variance, cells = updated.model.filter_particles(
                filter_input, options, on_progress
            )
        first = days_after(self.problem.origin, filter_input.shift)
        dates = [first + datetime.timedelta(day) for day in days[:, 0].tolist()]
        count = options.trajectories
        trajectories = cells.reshape(count, filter_input.days + 1, -1) if len(cells) else cells
        return Pass(particles, is_in_columns, dates, days[:, 1], days[:, 2], variance, trajectories)

    def log_likelihood(self, point: Floats, particles: int = 0, seed: int = 0) -> Floats:
        found = self.go_through(point, ParticleOptions(particles, seed))
        return np.array([found.log_chances.sum(), found.variance])
