"""What each run of many scenarios came to, and means with 95% confidence intervals."""

import math
from collections.abc import Iterable, Iterator
from statistics import NormalDist
from typing import Any

import numpy as np
import polars as pl

from pyepi.arrays import Floats
from pyepi.scenario.loading import ScenarioLike, load_with_runs
from pyepi.scenario.scenario import Scenario

OUTBREAK, DISCARDED = "outbreak", "discarded"
MEASURES = ("infected", "detected", "peak", OUTBREAK, "restricted_days")
USUAL_RUNS = 100
_Z = NormalDist().inv_cdf(0.975)

# Each measure, and the attempts discarded, by run.
Outcomes = dict[str, Floats]


def load_base(scenario: ScenarioLike, runs: int | None, seed: int | None) -> Scenario:
    """The scenario whose runs and seed a whole experiment takes."""
    return load_with_runs(scenario, runs, seed).with_usual_runs(USUAL_RUNS)


def outcomes_of(runs: pl.DataFrame, outbreak: float) -> Outcomes:
    runs = runs.with_columns((pl.col("infected") > outbreak).alias(OUTBREAK))
    return {
        name: runs[name].to_numpy().astype(float) if name in runs.columns else np.zeros(runs.height)
        for name in (*MEASURES, DISCARDED)
    }


def tidy_table(
    points: list[tuple[dict[str, Any], Outcomes]], measures: list[str] | None = None
) -> pl.DataFrame:
    """The columns of each point's label, then `measure, mean, lower, upper`."""
    measures, figures = (
        measures or list(telling(one for _, one in points)),
        ("mean", "lower", "upper"),
    )
    rows = [
        label
        | {"measure": m}
        | dict(zip(figures, mean_and_interval(one[m], m == OUTBREAK), strict=True))
        for label, one in points
        for m in measures
    ]
    return pl.DataFrame(rows, infer_schema_length=None, strict=False).fill_nan(None)


def usual_outbreak(scenario: Scenario) -> float:
    return round(scenario.population.people / 10)


def telling(each: Iterable[Outcomes]) -> Iterator[str]:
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
