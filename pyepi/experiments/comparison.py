"""Scenarios side by side, on the same seeds."""

import math
from collections.abc import Mapping, Sequence

import polars as pl

from pyepi.errors import InputError
from pyepi.experiments import outcomes as shared
from pyepi.scenario.loading import ScenarioLike, load_scenario
from pyepi.simulation.ensemble import Progress
from pyepi.simulation.workers import Scheduler, open_workers

_FIGURES = ("mean", "lower", "upper", "difference", "difference_lower", "difference_upper")


def compare(
    scenarios: Sequence[ScenarioLike] | Mapping[str, ScenarioLike],
    runs: int | None = None,
    seed: int | None = None,
    *,
    outbreak: float | None = None,
    threads: int | None = None,
    scheduler: Scheduler = None,
    progress: Progress | None = None,
) -> pl.DataFrame:
    """`scenario, measure, mean, lower, upper, difference, difference_lower, difference_upper`.

    Differences are from the first scenario, whose runs and seed all take unless told otherwise. The
    measure "outbreak" is the chance of more than `outbreak` infected: by default a tenth of people.
    """
    loaded = [
        load_scenario(s)
        for s in (scenarios.values() if isinstance(scenarios, Mapping) else scenarios)
    ]
    if len(loaded) < 2:
        raise InputError("a comparison takes at least two scenarios")
    names = (
        list(scenarios) if isinstance(scenarios, Mapping) else [s.source or s.title for s in loaded]
    )
    if len(set(names)) < len(names):
        names = [f"{number}: {name}" for number, name in enumerate(names, 1)]
    first = shared.load_base(loaded[0], runs, seed)
    common = {"runs": first.runs, "seed": first.seed}
    threshold = shared.usual_outbreak(first) if outbreak is None else outbreak
    with open_workers(threads, scheduler) as workers:
        each = shared.outcomes(
            [s.with_values(common) for s in loaded], threshold, workers, progress
        )

    rows = []
    for measure in shared.telling(each):
        is_chance, base = measure == shared.OUTBREAK, each[0][measure]
        for number, (name, one) in enumerate(zip(names, each, strict=True)):
            change = (
                shared.paired_difference(one[measure], base, is_chance)
                if number
                else [math.nan] * 3
            )
            rows.append(
                (name, measure, *shared.mean_and_interval(one[measure], is_chance), *change)
            )
    schema = {"scenario": pl.String, "measure": pl.String} | dict.fromkeys(_FIGURES, pl.Float64)
    return pl.DataFrame(rows, schema, orient="row").fill_nan(None)
