"""Making the runs of a scenario."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path

from pyepi import limits
from pyepi.errors import InputError, log
from pyepi.files import PathLike
from pyepi.scenario.loading import ScenarioLike, load_scenario
from pyepi.simulation.block import Block, simulate_block
from pyepi.simulation.plan import Plan
from pyepi.simulation.result import Result
from pyepi.simulation.store import StoredResult
from pyepi.simulation.writer import Writer

# Called with the work done and the work in all.
Progress = Callable[[float, float], object]

_VALUES_IN_A_BLOCK = 2_000_000
_SECONDS_IN_A_BLOCK = 2.0


def thread_count(threads: int | None) -> int:
    if threads is None:
        usable = getattr(os, "sched_getaffinity", None)
        return len(usable(0)) if usable else os.cpu_count() or 1
    if not 1 <= threads <= limits.THREADS:
        raise InputError(f"must be from 1 to {limits.THREADS:,}, not {threads}", "threads")
    return threads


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
        rounds = max(1, min(most, 64 * rounds, int(rounds * seconds / max(block.seconds, 1e-9))))
        yield block
        on_days(0)


def prepare(scenario: ScenarioLike, runs: int | None = None, seed: int | None = None) -> Plan:
    given = {"runs": runs, "seed": seed}
    scenario = load_scenario(scenario, {k: v for k, v in given.items() if v is not None})
    plan = Plan(scenario)
    for remark in plan.schedule.timeline.remarks():
        log.warning(": ".join(filter(None, [scenario.source, remark])))
    return plan


def require_room(plan: Plan, on_disk: bool) -> None:
    values = plan.values_in_a_run * plan.scenario.runs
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
    progress: Progress | None = None,
) -> Result:
    """Simulate a scenario. `runs` and `seed` default to its own, and `threads` to all cores.

    With `out`, the runs stream to that folder and are read from it on demand.
    """
    plan = prepare(scenario, runs, seed)
    require_room(plan, on_disk=out is not None)
    cores, total = thread_count(threads), plan.scenario.runs
    if out is None:
        return Result(plan, list(simulate_blocks(plan, range(total), cores, progress)))
    folder = Path(out).expanduser()
    with Writer(plan, folder, overwrite) as writer:
        for block in simulate_blocks(plan, range(writer.runs, total), cores, progress):
            writer.add(block)
    return StoredResult(folder, plan)
