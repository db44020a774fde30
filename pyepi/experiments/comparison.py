"""Scenarios side by side, on the same seeds."""

import math
from collections.abc import Mapping, Sequence

import polars as pl

from pyepi.errors import InputError, log
from pyepi.experiments import outcomes as shared
from pyepi.experiments.experiment import open_experiment
from pyepi.experiments.fairness import discards, unfairness
from pyepi.files import PathLike
from pyepi.scenario.loading import ScenarioLike, load_scenario
from pyepi.simulation.ensemble import Progress
from pyepi.simulation.workers import Scheduler

_FIGURES = ("mean", "lower", "upper", "difference", "difference_lower", "difference_upper")


def compare(
    scenarios: Sequence[ScenarioLike] | Mapping[str, ScenarioLike],
    runs: int | None = None,
    seed: int | None = None,
    *,
    outbreak: float | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    resume: bool = False,
    threads: int | None = None,
    scheduler: Scheduler = None,
    progress: Progress | None = None,
) -> pl.DataFrame:
    """`scenario, measure, mean, lower, upper, difference, difference_lower, difference_upper`.

    Differences are from the first scenario, whose runs and seed all take unless told otherwise. The
    measure "outbreak" is the chance of more than `outbreak` infected: by default a tenth of people.
    With `out`, each finished scenario is kept in that folder, and `resume` carries on from there.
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
    loaded = [scenario.with_values(common) for scenario in loaded]
    for warning in unfairness(names, loaded):
        log.warning(warning)

    def question() -> dict[str, object]:
        return {"kind": "comparison", **common, "scenarios": [one.to_toml() for one in loaded]}

    compute, keeping = (threads, scheduler, progress), (out, overwrite, resume)
    with open_experiment(question, threshold, compute, keeping) as experiment:
        each = experiment.run([{"scenario": name} for name in names], loaded)
        experiment.table = table = _table(names, each)
    for name, one in zip(names, each, strict=True):
        for warning in discards(name, [one]):
            log.warning(warning)
    return table


def _table(names: list[str], each: list[shared.Outcomes]) -> pl.DataFrame:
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
