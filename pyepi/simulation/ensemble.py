"""Making the runs of a scenario."""

from collections.abc import Iterator
from functools import partial

from pyepi.core import limits
from pyepi.core.errors import InputError
from pyepi.core.forking import require_threads
from pyepi.core.notes import inform, warn
from pyepi.core.options import Option
from pyepi.scenario.fitted import repeat_warnings
from pyepi.scenario.immunity import unstated_immunity
from pyepi.scenario.loading import ScenarioLike, load_with_runs
from pyepi.scenario.scenario import Scenario
from pyepi.simulation.block import Block, simulate_block
from pyepi.simulation.diagnostics import scenario_warnings
from pyepi.simulation.memory import threads_that_fit
from pyepi.simulation.model import CompiledModel
from pyepi.simulation.workers import Progress, Workers

_VALUES_IN_A_BLOCK = 2_000_000
_SECONDS_IN_A_BLOCK = 2.0


def _next_size(size: int, took: float, seconds: float, most: int) -> int:
    return max(1, min(most, 64 * size, int(size * seconds / max(took, 1e-9))))


def simulate_blocks(
    compiled: CompiledModel,
    runs: range,
    threads: int,
    progress: Progress | None = None,
    seconds: float = _SECONDS_IN_A_BLOCK,
) -> Iterator[Block]:
    """Yield the runs in order, in blocks that stay small and take about `seconds` at most."""
    rows = compiled.scenario.days + 1
    threads = max(1, min(threads, 4 * limits.VALUES_IN_A_RUN // compiled.values_in_a_run))
    threads = threads_that_fit(compiled.scenario.population, max(1, min(threads, len(runs))))
    most = max(1, _VALUES_IN_A_BLOCK // (compiled.values_in_a_run * threads))
    first, rounds = runs.start, 1

    def on_days(days: int) -> None:
        if progress:
            progress(first + days / rows, runs.stop)

    while first < runs.stop:
        block = simulate_block(
            compiled, range(first, runs.stop)[: rounds * threads], threads, on_days
        )
        first += block.size
        rounds = _next_size(rounds, block.seconds, seconds, most)
        yield block
        on_days(0)


def _one_block(scenario: Scenario, runs: range) -> Block:
    return simulate_block(CompiledModel(scenario), runs, threads=1)


def cluster_blocks(
    compiled: CompiledModel, runs: range, workers: Workers, progress: Progress | None
) -> Iterator[Block]:
    size, most = 1, max(1, min(_VALUES_IN_A_BLOCK // compiled.values_in_a_run, len(runs) // 4))

    def pieces() -> Iterator[range]:
        left = runs
        while left:
            piece, left = left[:size], left[size:]
            yield piece

    for block in workers.map(partial(_one_block, compiled.scenario), pieces()):
        size = _next_size(block.size, block.seconds, _SECONDS_IN_A_BLOCK, most)
        yield block
        if progress:
            progress(block.first + block.size, runs.stop)


def prepare(
    scenario: ScenarioLike, runs: int | None = None, seed: int | None = None
) -> CompiledModel:
    require_threads()
    loaded = load_with_runs(scenario, runs, seed)
    if loaded.draws is not None:
        repeat_warnings(loaded.draws.warnings)
        # Saved runs have no draws to work it out from.
        loaded = loaded.with_values({"output.rt": True})
    elif remark := unstated_immunity(loaded):
        inform(f'{remark}. [initial] takes their share, as in R = "85%"')
    compiled = CompiledModel(loaded)
    for remark in scenario_warnings(compiled):
        warn(remark)
    return compiled


def require_room(compiled: CompiledModel, on_disk: bool) -> None:
    values = compiled.values_in_a_run * compiled.scenario.run_count
    limit = limits.VALUES_ON_DISK if on_disk else limits.VALUES_IN_MEMORY
    if values > limit:
        advice = (
            "Use fewer runs"
            if on_disk
            else f"Write them to a folder ({Option('out')}) or use fewer"
        )
        where = "on disk" if on_disk else "in memory"
        problem = f"these runs would hold {values:,} values, over the limit of {limit:,} {where}"
        raise InputError(f"{problem}. {advice}", "runs", compiled.scenario.source)
