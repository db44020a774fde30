"""Running many scenarios and keeping only each run's outcomes, with no daily table."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import polars as pl

from pyepi.core.arrays import Floats
from pyepi.core.files import Destination, locked, make_folder
from pyepi.core.notes import inform, warn
from pyepi.core.text import counted
from pyepi.experiments.folder import ExperimentFolder
from pyepi.experiments.outcome_measures import OutcomeSpec
from pyepi.experiments.outcomes import Outcomes, outcomes_of, tidy_table
from pyepi.results.statistics import runs_table
from pyepi.scenario.immunity import unstated_immunity
from pyepi.scenario.scenario import Scenario
from pyepi.simulation.block import as_arrays
from pyepi.simulation.diagnostics import on_rescaling, on_unused_doses, scenario_warnings
from pyepi.simulation.ensemble import simulate_blocks
from pyepi.simulation.model import CompiledModel
from pyepi.simulation.workers import (
    Compute,
    Progress,
    Workers,
    stop_if_abandoned,
)

_RUNS_IN_A_PIECE = 250
# Of a sweep, whose many points would say nearly the same.
_MOST_POINTS_REMARKED = 5

# What tells a point from the others: a scenario's name, or the values tried.
Label = dict[str, Any]


def _runs_of(
    piece: tuple[CompiledModel, range, OutcomeSpec, int],
) -> tuple[pl.DataFrame, list[Floats]]:
    """With the daily cases of any that are among the first so many."""
    compiled, runs, spec, charted = piece
    tables, curves = [], list[Floats]()
    for block in simulate_blocks(compiled, runs, 1, lambda *_: stop_if_abandoned()):
        tables.append(spec.with_columns(runs_table(compiled, block), compiled, block))
        if block.first < charted:
            (cases,) = as_arrays(compiled, block.daily, [compiled.layout.incidence]).values()
            curves += list(cases.sum(axis=2, dtype=float)[: charted - block.first])
    return pl.concat(tables), curves


class Experiment:
    def __init__(
        self,
        spec: OutcomeSpec,
        workers: Workers,
        progress: Progress | None,
        folder: ExperimentFolder | None,
    ) -> None:
        self.spec, self._workers, self._progress = spec, workers, progress
        self._folder = folder
        self._compiled: CompiledModel | None = None
        self._said: set[str] = set()
        self._points_remarked = 0
        self._left_doses: set[str] = set()
        self.finished: list[tuple[Label, Outcomes]] = []
        # What the folder gets at the end.
        self.table: pl.DataFrame | None = None

    def run(
        self, labels: list[Label], scenarios: list[Scenario], charted: int = 0
    ) -> list[Outcomes]:
        """Run each scenario. Its first `charted` runs keep curves, unless read from a folder."""
        scenarios = [self.spec.recording(scenario) for scenario in scenarios]
        saved = [self._folder.runs_of(scenario) if self._folder else None for scenario in scenarios]
        # Runs are kept as what they came to, so another measure takes making them again.
        saved = [runs if runs is not None and self.spec.has_all(runs) else None for runs in saved]
        left = [scenario for scenario, runs in zip(scenarios, saved, strict=True) if runs is None]
        if len(scenarios) > max(1, len(left)):
            inform(f"Resuming after {counted(len(scenarios) - len(left), 'finished point')}")
        for scenario, runs in zip(scenarios, saved, strict=True):
            if runs is not None and self._points_remarked < _MOST_POINTS_REMARKED:
                self._compile(scenario)
        fresh = self._simulate(left, charted)
        for label, scenario, known in zip(labels, scenarios, saved, strict=True):
            runs, curves = next(fresh) if known is None else (known, [])
            if known is None and self._folder:
                self._folder.add(scenario, runs)
            self.finished.append((label, outcomes_of(runs, self.spec, curves)))
            if scenario.source not in self._left_doses:
                for remark in on_unused_doses(scenario, [runs], runs.height):
                    warn(remark)
                    self._left_doses.add(scenario.source)
        # To its end, for the last report of progress.
        next(fresh, None)
        return [outcomes for _, outcomes in self.finished[-len(scenarios) :]]

    def _compile(self, scenario: Scenario) -> CompiledModel:
        is_sweep = self._compiled is not None and self._compiled.scenario.source == scenario.source
        earlier, self._compiled = self._compiled, CompiledModel(scenario, self._compiled)
        compiled = self._compiled
        if earlier is None and not scenario.draws and (assumed := unstated_immunity(scenario)):
            inform(f'{assumed}. [initial] takes their share, as in R = "85%"')
        if not is_sweep or self._points_remarked < _MOST_POINTS_REMARKED:
            found = [
                *scenario_warnings(compiled),
                *(on_rescaling(earlier, compiled) if earlier else ()),
            ]
            news = [remark for remark in found if remark not in self._said]
            for remark in news:
                warn(remark)
            self._said.update(news)
            self._points_remarked += bool(news)
        return compiled

    def _simulate(
        self, scenarios: list[Scenario], charted: int
    ) -> Iterator[tuple[pl.DataFrame, list[Floats]]]:
        total, done = sum(scenario.run_count for scenario in scenarios), 0
        size = max(1, min(_RUNS_IN_A_PIECE, total // (8 * self._workers.size())))
        pieces = (
            (
                compiled,
                range(compiled.scenario.run_count)[first : first + size],
                self.spec,
                charted,
            )
            for compiled in map(self._compile, scenarios)
            for first in range(0, compiled.scenario.run_count, size)
        )
        tables = self._workers.map(_runs_of, pieces)
        for scenario in scenarios:
            parts, curves = list[pl.DataFrame](), list[Floats]()
            for _ in range(0, scenario.run_count, size):
                if parts:
                    self._report(done, total)
                part, own = next(tables)
                parts.append(part)
                curves += own
                done += part.height
            # The caller saves a finished point first, as reporting may be what stops the work.
            yield pl.concat(parts), curves
            self._report(done, total)

    def _report(self, done: int, total: int) -> None:
        if self._progress:
            self._progress(done, total)


@contextmanager
def open_experiment(
    question: Callable[[], dict[str, Any]],
    spec: OutcomeSpec,
    compute: Compute,
    destination: Destination,
) -> Iterator[Experiment]:
    """Open an experiment. However it ends, its folder gets the table of the finished points."""
    destination.require_one_mode()
    with ExitStack() as stack:
        workers, folder = stack.enter_context(compute.workers()), None
        if (path := destination.folder) is not None:
            make_folder(path)
            stack.enter_context(locked(path))
            folder = ExperimentFolder(path, question(), destination.overwrite, destination.resume)
        experiment = Experiment(spec, workers, compute.progress, folder)
        try:
            yield experiment
        finally:
            if folder and experiment.table is not None:
                folder.write_table(experiment.table, complete=True)
            elif folder and experiment.finished:
                folder.write_table(tidy_table(experiment.finished, spec), complete=False)
