"""Making the runs of a scenario."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from pyepi import limits
from pyepi.errors import InputError, log
from pyepi.files import PathLike
from pyepi.scenario.loading import ScenarioLike, load_scenario, load_with_runs
from pyepi.scenario.schema import Scenario
from pyepi.simulation.block import Block, simulate_block
from pyepi.simulation.plan import Plan
from pyepi.simulation.result import Result
from pyepi.simulation.store import MANIFEST, StoredResult, read_manifest
from pyepi.simulation.workers import Scheduler, Workers, open_workers, thread_count
from pyepi.simulation.writer import Writer

# Called with the work done and the work in all.
Progress = Callable[[float, float], object]

_VALUES_IN_A_BLOCK = 2_000_000
_SECONDS_IN_A_BLOCK = 2.0


def _next_size(size: int, took: float, seconds: float, most: int) -> int:
    return max(1, min(most, 64 * size, int(size * seconds / max(took, 1e-9))))


def simulate_blocks(
    plan: Plan,
    runs: range,
    threads: int,
    progress: Progress | None = None,
    seconds: float = _SECONDS_IN_A_BLOCK,
) -> Iterator[Block]:
    """The runs in order, in blocks that stay small in memory and take about `seconds` at most."""
    rows = plan.scenario.days + 1
    threads = max(1, min(threads, 4 * limits.VALUES_IN_A_RUN // plan.values_in_a_run))
    most = max(1, _VALUES_IN_A_BLOCK // (plan.values_in_a_run * threads))
    first, rounds = runs.start, 1

    def on_days(days: int) -> None:
        if progress:
            progress(first + days / rows, runs.stop)

    while first < runs.stop:
        block = simulate_block(plan, range(first, runs.stop)[: rounds * threads], threads, on_days)
        first += block.size
        rounds = _next_size(rounds, block.seconds, seconds, most)
        yield block
        on_days(0)


def _one_block(scenario: Scenario, runs: range) -> Block:
    return simulate_block(Plan(scenario), runs, threads=1)


def _cluster_blocks(
    plan: Plan, runs: range, workers: Workers, progress: Progress | None
) -> Iterator[Block]:
    size, most = 1, max(1, min(_VALUES_IN_A_BLOCK // plan.values_in_a_run, len(runs) // 4))

    def pieces() -> Iterator[range]:
        left = runs
        while left:
            piece, left = left[:size], left[size:]
            yield piece

    for block in workers.map(partial(_one_block, plan.scenario), pieces()):
        size = _next_size(block.size, block.seconds, _SECONDS_IN_A_BLOCK, most)
        yield block
        if progress:
            progress(block.first + block.size, runs.stop)


def prepare(scenario: ScenarioLike, runs: int | None = None, seed: int | None = None) -> Plan:
    scenario = load_with_runs(scenario, runs, seed)
    plan = Plan(scenario)
    for remark in plan.scenario.timeline.remarks():
        log.warning(": ".join(filter(None, [scenario.source, remark])))
    return plan


def require_room(plan: Plan, on_disk: bool) -> None:
    values = plan.values_in_a_run * plan.scenario.run_count
    limit = limits.VALUES_ON_DISK if on_disk else limits.VALUES_IN_MEMORY
    if values > limit:
        advice = "Use fewer runs" if on_disk else "Write them to a folder (--out) or use fewer"
        where = "on disk" if on_disk else "in memory"
        problem = f"these runs would hold {values:,} values, over the limit of {limit:,} {where}"
        raise InputError(f"{problem}. {advice}", "runs", plan.scenario.source)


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
    folder = None if out is None else Path(out).expanduser()
    if resume and folder is None:
        raise InputError("--resume needs --out")
    if resume and folder and runs is None and (folder / MANIFEST).exists():
        scenario = load_scenario(scenario)
        runs = max(scenario.runs, read_manifest(folder).get("runs", 1))
    plan = prepare(scenario, runs, seed)
    require_room(plan, on_disk=folder is not None)
    with open_workers(threads, scheduler) as workers:

        def blocks(first: int) -> Iterator[Block]:
            wanted = range(first, plan.scenario.run_count)
            if workers.remote:
                return _cluster_blocks(plan, wanted, workers, progress)
            return simulate_blocks(plan, wanted, workers.size(), progress)

        if folder is None:
            return Result(plan, list(blocks(0)))
        with Writer(plan, folder, overwrite, resume, thread_count(threads)) as writer:
            for block in blocks(writer.runs):
                writer.add(block)
    return StoredResult(folder, plan)
