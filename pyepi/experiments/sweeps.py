"""Outcomes over a grid, a list or a Latin hypercube of values, and where one crosses a level."""

import datetime
import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from pyepi.core.errors import InputError
from pyepi.core.files import Destination, PathLike
from pyepi.core.notes import warn
from pyepi.experiments import outcomes as shared
from pyepi.experiments.diagnostics import discards
from pyepi.experiments.experiment import Experiment, open_experiment
from pyepi.experiments.outcome_measures import OutcomeSpec
from pyepi.results.headline import infected_name
from pyepi.scenario.documents import parse_value
from pyepi.scenario.loading import ScenarioLike
from pyepi.scenario.scenario import Scenario
from pyepi.simulation.workers import Compute, Progress, Scheduler

# By path, or by several with commas between: a list, or "LOW:HIGH[:POINTS]" or "A,B,C".
Vary = Mapping[str, str | Sequence[Any]]

_USUAL_POINTS, _MOST_POINTS = 9, 100_000
_HALVINGS = 6


@dataclass(frozen=True)
class _Dimension:
    name: str
    values: list[Any]
    is_range: bool
    whole: bool

    @classmethod
    def of(cls, scenario: Scenario, name: str, given: str | Sequence[Any]) -> "_Dimension":
        if not isinstance(given, str) or ":" not in given:
            listed = (
                [parse_value(x) for x in given.split(",")]
                if isinstance(given, str)
                else list(given)
            )
            if not listed or any(value is None for value in listed):
                raise InputError("has no value to try", name)
            return cls(name, listed, False, False)
        try:
            low, high, *rest = map(float, given.split(":"))
            (points,) = rest or [_USUAL_POINTS]
        except ValueError:
            raise InputError(
                f"takes LOW:HIGH, LOW:HIGH:POINTS or A,B,C, not {given!r}", name
            ) from None
        if not -math.inf < low < high < math.inf:
            raise InputError(f"needs LOW under HIGH, not {low:g} and {high:g}", name)
        if not (2 <= points <= _MOST_POINTS and points % 1 == 0):
            raise InputError(f"takes from 2 to {_MOST_POINTS:,} points, not {points:,.12g}", name)
        whole = any(
            scenario.takes_whole_numbers(path.strip(), low, high) for path in name.split(",")
        )
        grid = [
            round(x) if whole else float(f"{x:.12g}") for x in np.linspace(low, high, int(points))
        ]
        return cls(name, list(dict.fromkeys(grid)), True, whole)

    def at(self, share: float) -> Any:
        if not self.is_range:
            return self.values[int(share * len(self.values))]
        value = self.values[0] + share * (self.values[-1] - self.values[0])
        return round(value) if self.whole else float(value)


def _at(base: Scenario, point: dict[str, Any]) -> Scenario:
    return base.with_values({p.strip(): v for paths, v in point.items() for p in paths.split(",")})


def _extremes(base: Scenario, dimensions: list[_Dimension]) -> list[Scenario]:
    """On a fit, outcomes count from the earliest start of a policy, which a sweep may move."""
    moving = (one for one in dimensions if base.draws and one.name.endswith((".date", ".day")))
    return [base, *(_at(base, {one.name: value}) for one in moving for value in one.values)]


def check_values(scenario: Scenario, path: str, values: str) -> None:
    """Refuse any values that a sweep would, without running it."""
    tried = _Dimension.of(scenario, path, values).values
    for value in tried if len(tried) < 10 else (tried[0], tried[-1]):
        _at(scenario, {path: value})


def _table(
    experiment: Experiment,
    base: Scenario,
    points: list[dict[str, Any]],
) -> pl.DataFrame:
    each = experiment.run(points, [_at(base, point) for point in points])
    return shared.tidy_table(list(zip(points, each, strict=True)), experiment.spec)


def _question(base: Scenario, dimensions: list[_Dimension], latin: int | None) -> dict[str, Any]:
    values = [[dimension.name, dimension.values] for dimension in dimensions]
    own = {"runs": base.runs, "seed": base.seed, "scenario": base.to_toml()}
    return {"kind": "sweep", **own, "values": values, "latin": latin}


def _finish(experiment: Experiment, table: pl.DataFrame) -> pl.DataFrame:
    experiment.table = table
    for warning in discards("Over all points", [one for _, one in experiment.finished]):
        warn(warning)
    return table


def sweep(
    scenario: ScenarioLike,
    vary: Vary,
    runs: int | None = None,
    seed: int | None = None,
    *,
    measures: Sequence[str] | None = None,
    since: float | datetime.date | str | None = None,
    groups: Sequence[str] | None = None,
    by_group: bool = False,
    latin: int | None = None,
    outbreak: float | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    resume: bool = False,
    threads: int | None = None,
    scheduler: Scheduler = None,
    progress: Progress | None = None,
) -> pl.DataFrame:
    """Run a scenario over many values, and return a column for each entry of `vary`, then `[group],
    measure, mean, lower, upper`. The measures are chosen as in `compare`.

    Every combination is run on the same seeds, or else `latin` points of a Latin hypercube. With
    `out`, each finished point is kept in that folder, and `resume` carries on from there.
    """
    base = shared.load_base(scenario, runs, seed)
    dimensions = [_Dimension.of(base, name, given) for name, given in vary.items()]
    count = math.prod(len(d.values) for d in dimensions) if latin is None else latin
    if not dimensions or not 1 <= count <= _MOST_POINTS:
        raise InputError(f"a sweep takes a path to vary, and from 1 to {_MOST_POINTS:,} points")
    if latin is None:
        combinations: Any = itertools.product(*(d.values for d in dimensions))
    else:
        from scipy.stats import qmc

        cube = qmc.LatinHypercube(len(dimensions), rng=base.seed).random(latin)
        combinations = (
            [d.at(share) for d, share in zip(dimensions, row, strict=True)] for row in cube
        )
    points = [dict(zip(vary, values, strict=True)) for values in combinations]
    spec = OutcomeSpec.of(_extremes(base, dimensions), measures, outbreak, since, groups, by_group)
    question = partial(_question, base, dimensions, latin)
    compute = Compute(threads, scheduler, progress)
    destination = Destination(out, overwrite, resume)
    with open_experiment(question, spec, compute, destination) as experiment:
        return _finish(experiment, _table(experiment, base, points))


@dataclass(frozen=True)
class Crossing:
    """Where a mean crosses a level, and where its confidence interval does (or None)."""

    estimate: float
    lower: float | None
    upper: float | None
    # Whether the measure is under the level at higher values.
    falls: bool
    # Every point tried, as `sweep` gives them.
    points: pl.DataFrame


def find_crossing(
    scenario: ScenarioLike,
    vary: Vary,
    measure: str,
    level: float,
    runs: int | None = None,
    seed: int | None = None,
    *,
    since: float | datetime.date | str | None = None,
    group: str | None = None,
    outbreak: float | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    resume: bool = False,
    threads: int | None = None,
    scheduler: Scheduler = None,
    progress: Progress | None = None,
) -> Crossing:
    """Find the value at which the mean of `measure` crosses `level`, by a sweep and bisection."""
    base = shared.load_base(scenario, runs, seed)
    dimension, *others = (_Dimension.of(base, name, given) for name, given in vary.items())
    if others or not dimension.is_range:
        raise InputError("a crossing is sought along one range, LOW:HIGH")
    name = dimension.name
    spec = OutcomeSpec.of(_extremes(base, [dimension]), [measure], outbreak, since, group)

    def crossings(column: str) -> list[tuple[float, float, float]]:
        """The neighbours between which a column crosses, and where a straight line would."""
        rows = itertools.pairwise(table.select(name, column).drop_nulls().rows())
        return [
            (a, b, a + (b - a) * (level - y) / (z - y))
            for (a, y), (b, z) in rows
            if (y > level) != (z > level)
        ]

    question = partial(_question, base, [dimension], None)
    compute = Compute(threads, scheduler, progress)
    destination = Destination(out, overwrite, resume)
    with open_experiment(question, spec, compute, destination) as experiment:
        table = _table(experiment, base, [{name: value} for value in dimension.values])
        shown = infected_name(base) if measure == "infected" else measure
        if not crossings("mean"):
            means = table["mean"].sort()
            raise InputError(
                f"{shown} stays from {means[0]:.4g} to {means[-1]:.4g} and never crosses {level:g}",
                name,
            )
        if len(crossings("mean")) > 1:
            warn(f"{shown} crosses {level:g} more than once; this is the last crossing")
        for _ in range(_HALVINGS):
            left, right, _ = crossings("mean")[-1]
            middle = (left + right) // 2 if dimension.whole else (left + right) / 2
            if middle != left:
                table = pl.concat(
                    [table, _table(experiment, base, [{name: middle}])],
                    how="vertical_relaxed",
                ).sort(name)
        _finish(experiment, table)
    falls = table["mean"][-1] <= level
    early, late = (
        crossings(column) for column in (("lower", "upper") if falls else ("upper", "lower"))
    )
    return Crossing(
        crossings("mean")[-1][2],
        early[0][2] if early else None,
        late[-1][2] if late else None,
        falls,
        table,
    )
