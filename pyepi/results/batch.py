"""A batch of runs, from a scenario to its results in memory or in a folder."""

from collections.abc import Iterator

from pyepi.core.files import Destination, PathLike
from pyepi.core.notes import inform, warn
from pyepi.results.folder import MANIFEST, read_manifest
from pyepi.results.result import Result
from pyepi.results.stored import StoredResult
from pyepi.results.writer import Writer
from pyepi.scenario.loading import ScenarioLike, load_scenario
from pyepi.simulation.block import Block
from pyepi.simulation.diagnostics import on_doses_to_immune, on_unused_doses
from pyepi.simulation.ensemble import (
    cluster_blocks,
    prepare,
    require_room,
    simulate_blocks,
)
from pyepi.simulation.workers import Progress, Scheduler, open_workers, thread_count


def run(
    scenario: ScenarioLike,
    runs: int | None = None,
    seed: int | None = None,
    *,
    threads: int | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    resume: bool = False,
    scheduler: Scheduler = None,
    progress: Progress | None = None,
) -> Result:
    """Simulate a scenario. `runs` and `seed` default to its own, and `threads` to all cores.

    With `out`, the runs stream to that folder and are read from it on demand; `resume` adds to
    those already there. `scheduler` is a Dask client or its address. None of these changes a run.
    """
    destination = Destination(out, overwrite, resume)
    destination.require_one_mode()
    folder = destination.folder
    if resume and folder and runs is None and (folder / MANIFEST).exists():
        scenario = load_scenario(scenario)
        runs = max(scenario.runs, read_manifest(folder).get("runs", 1))
    compiled = prepare(scenario, runs, seed)
    require_room(compiled, on_disk=folder is not None)
    with open_workers(threads, scheduler) as workers:

        def blocks(first: int) -> Iterator[Block]:
            wanted = range(first, compiled.scenario.run_count)
            if workers.remote:
                return cluster_blocks(compiled, wanted, workers, progress)
            return simulate_blocks(compiled, wanted, workers.size(), progress)

        if folder is None:
            return _remarked(Result(compiled, list(blocks(0))))
        with Writer(compiled, folder, overwrite, resume, thread_count(threads)) as writer:
            for block in blocks(writer.runs):
                writer.add(block)
    return _remarked(StoredResult(folder, compiled))


def _remarked(result: Result) -> Result:
    if any(one.vaccinate for one in result.scenario.interventions):
        # Whichever tables are already made.
        tables = [result.runs] if result.folder else [block.daily for block in result.blocks()]
        for remark in on_unused_doses(result.scenario, tables, result.manifest["runs_finished"]):
            warn(remark)
        for remark in on_doses_to_immune(tables, result.manifest["runs_finished"]):
            inform(remark)
    return result
