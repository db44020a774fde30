"""Vaccination plans for each hypothesis of a study."""

from typing import Any

import numpy as np
import polars as pl

from pyepi.ages.allocation import Allocator, critical_fractions
from pyepi.ages.inference import Solution, solve
from pyepi.ages.study import OPTIMAL, ROBUST, Study, StudyLike, load_study
from pyepi.arrays import Floats
from pyepi.errors import InputError, listing, log, require_choice

_NAMES = dict.fromkeys(("structure", "biology", "reporting", "strategy"), pl.String)


def _feasible(study: Study, resamples: int = 0, seed: int = 1) -> list[Solution]:
    solutions = solve(study, resamples, seed)
    infeasible = [str(solution.hypothesis) for solution in solutions if not solution.feasible[0]]
    if len(infeasible) == len(solutions):
        raise InputError(f"no matrix to plan with, as these are infeasible: {listing(infeasible)}")
    if infeasible:
        log.warning(f"Left out, as they would take negative contacts: {listing(infeasible)}")
    return [solution for solution in solutions if solution.feasible[0]]


def _strategies(study: Study, chosen: list[str] | None) -> list[str]:
    known = [*study.strategies, OPTIMAL, ROBUST]
    for name in chosen or ():
        require_choice("strategy", name, known)
    return chosen or known


def _masks(study: Study, name: str) -> tuple[Floats, Floats]:
    strategy = study.strategies[name]
    return np.isin(study.groups, strategy.vary).astype(float), np.isin(
        study.groups, strategy.full
    ).astype(float)


def _allocator(study: Study, solutions: list[Solution]) -> Allocator:
    matrices = np.array([solution.next_generation[0] for solution in solutions])
    return Allocator(matrices, study.shares, study.effectiveness)


def _table(study: Study, rows: list[tuple[Any, ...]], figures: list[str]) -> pl.DataFrame:
    numbers = [*figures, *(f"coverage_{group}" for group in study.groups)]
    table = pl.DataFrame(rows, _NAMES | dict.fromkeys(numbers, pl.Float64), orient="row")
    each = pl.col(pl.Float64)
    return table.with_columns(pl.when(each.is_finite()).then(each))


def vaccination_plans(
    study: StudyLike, strategies: list[str] | None = None, resamples: int = 0, seed: int = 1
) -> pl.DataFrame:
    """What stops transmission, for each feasible hypothesis and strategy; null where nothing can.

    `critical_fraction` is the share of the strategy's `vary` groups, or of everyone for "optimal"
    (the fewest doses) and "robust" (the fewest that work under all the hypotheses at once).
    """
    study = load_study(study)
    solutions, names = _feasible(study, resamples, seed), _strategies(study, strategies)
    robust = _allocator(study, solutions).fewest_doses() if ROBUST in names else None
    impossible, rows = np.full(len(study.groups), np.nan), []
    for solution in solutions:
        for name in names:
            interval = [np.nan, np.nan]
            if name in study.strategies:
                vary, full = _masks(study, name)
                matrices = solution.next_generation[solution.feasible]
                fraction, *others = critical_fractions(matrices, vary, full, study.effectiveness)
                coverage = full + fraction * vary if np.isfinite(fraction) else impossible
                if others:
                    interval = list(np.quantile(others, [0.025, 0.975], method="inverted_cdf"))
            else:
                best = robust if name == ROBUST else _allocator(study, [solution]).fewest_doses()
                coverage = impossible if best is None else best
                fraction = coverage @ study.shares
            rows.append(
                (
                    *solution.hypothesis,
                    name,
                    fraction,
                    coverage @ study.shares,
                    *interval,
                    *coverage,
                )
            )
    table = _table(study, rows, ["critical_fraction", "population_share", "lower", "upper"])
    return table if resamples else table.drop("lower", "upper")


def best_use_of_doses(
    study: StudyLike, doses: float, strategies: list[str] | None = None
) -> pl.DataFrame:
    """The reproduction number `r` that each strategy reaches with a fixed supply: a number of
    doses, or a share of the population if it is at most 1. `full` groups are served first."""
    study = load_study(study)
    if not 0 <= doses < np.inf or (doses > 1 and study.size is None):
        raise InputError("give a share from 0 to 1, or a number and the study's `people`", "doses")
    supply = doses if doses <= 1 else doses / (study.size or 1)
    solutions, names = _feasible(study), _strategies(study, strategies)
    robust = _allocator(study, solutions).lowest_r(supply)
    rows = []
    for solution in solutions:
        allocator = _allocator(study, [solution])
        for name in names:
            if name in study.strategies:
                vary, full = _masks(study, name)
                coverage = full * min(1, supply / (full @ study.shares or 1))
                coverage += vary * np.clip(
                    (supply - coverage @ study.shares) / (vary @ study.shares), 0, 1
                )
            else:
                coverage = robust if name == ROBUST else allocator.lowest_r(supply)
            rows.append(
                (
                    *solution.hypothesis,
                    name,
                    allocator.worst(coverage),
                    coverage @ study.shares,
                    *coverage,
                )
            )
    return _table(study, rows, ["r", "population_share"])
