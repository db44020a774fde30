"""What each run of many scenarios came to, and means with 95% confidence intervals."""

import math
from collections.abc import Iterable, Iterator
from statistics import NormalDist

import numpy as np
import polars as pl

from pyepi.arrays import Floats
from pyepi.errors import InputError
from pyepi.results.statistics import runs_table
from pyepi.scenario.loading import ScenarioLike, load_with_runs
from pyepi.scenario.scenario import Scenario
from pyepi.simulation.ensemble import Progress, prepare, simulate_blocks
from pyepi.simulation.plan import Plan
from pyepi.simulation.workers import Workers, stop_if_abandoned

OUTBREAK = "outbreak"
MEASURES = ("infected", "detected", "peak", OUTBREAK, "restricted_days")
USUAL_RUNS = 100
_Z = NormalDist().inv_cdf(0.975)
_RUNS_IN_A_PIECE = 250


def load_base(scenario: ScenarioLike, runs: int | None, seed: int | None) -> Scenario:
    """The scenario whose runs and seed a whole experiment takes."""
    return load_with_runs(scenario, runs, seed).with_usual_runs(USUAL_RUNS)


def _runs_of(piece: tuple[Scenario, range]) -> pl.DataFrame:
    plan = Plan(piece[0])
    blocks = simulate_blocks(plan, piece[1], 1, lambda *_: stop_if_abandoned())
    return pl.concat([runs_table(plan, block) for block in blocks])


def outcomes(
    scenarios: list[Scenario], outbreak: float, workers: Workers, progress: Progress | None
) -> list[dict[str, Floats]]:
    """For each scenario, each measure by run. No daily table is kept."""
    if not 0 <= outbreak < math.inf:
        raise InputError(f"must be a number of cases, not {outbreak}", "outbreak")
    prepare(scenarios[0])
    total = sum(scenario.run_count for scenario in scenarios)
    size = max(1, min(_RUNS_IN_A_PIECE, total // (8 * workers.size())))
    owners, pieces = [], []
    for number, scenario in enumerate(scenarios):
        for first in range(0, scenario.run_count, size):
            owners.append(number)
            pieces.append((scenario, range(scenario.run_count)[first : first + size]))
    tables: list[list[pl.DataFrame]] = [[] for _ in scenarios]
    done = 0
    for owner, table in zip(owners, workers.map(_runs_of, pieces), strict=True):
        tables[owner].append(table)
        done += table.height
        if progress:
            progress(done, total)
    return [_measures(pl.concat(parts), outbreak) for parts in tables]


def _measures(runs: pl.DataFrame, outbreak: float) -> dict[str, Floats]:
    runs = runs.with_columns((pl.col("infected") > outbreak).alias(OUTBREAK))
    present = (name for name in MEASURES if name in runs.columns)
    zeros = dict.fromkeys(MEASURES, np.zeros(runs.height))
    return zeros | {name: runs[name].to_numpy().astype(float) for name in present}


def usual_outbreak(scenario: Scenario) -> float:
    return round(scenario.population.people / 10)


def telling(each: Iterable[dict[str, Floats]]) -> Iterator[str]:
    """The measures, without detection or restrictions if no run had any."""
    each = list(each)
    optional = ("detected", "restricted_days")
    return (m for m in MEASURES if m not in optional or any(one[m].any() for one in each))


def mean_and_interval(values: Floats, is_chance: bool = False) -> tuple[float, float, float]:
    """Student's interval, or Wilson's for a chance. One run has none."""
    from scipy.special import stdtrit

    count, mean = len(values), float(values.mean())
    if count == 1:
        return mean, math.nan, math.nan
    if is_chance:
        centre = (count * mean + _Z**2 / 2) / (count + _Z**2)
        half = _Z * math.sqrt(count * mean * (1 - mean) + _Z**2 / 4) / (count + _Z**2)
        return mean, max(0.0, centre - half), min(1.0, centre + half)
    half = float(stdtrit(count - 1, 0.975) * values.std(ddof=1)) / math.sqrt(count)
    return mean, mean - half, mean + half


def paired_difference(values: Floats, first: Floats, is_chance: bool) -> tuple[float, float, float]:
    """Run by run, as the runs share their seeds."""
    differences = values - first
    if not is_chance or len(differences) == 1:
        return mean_and_interval(differences)
    # Agresti and Min's interval, which keeps some width when no pair of runs differs.
    up, down, count = (
        (differences > 0).sum() + 0.5,
        (differences < 0).sum() + 0.5,
        len(differences) + 2,
    )
    centre, half = (up - down) / count, _Z * math.sqrt(up + down - (up - down) ** 2 / count) / count
    return float(differences.mean()), max(-1.0, centre - half), min(1.0, centre + half)
