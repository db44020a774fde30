"""Fitting a scenario to cases."""

import datetime
import math
from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from pyepi.cases.series import CasesLike, as_table
from pyepi.errors import InputError, log, require_choice
from pyepi.files import PathLike
from pyepi.fitting.finished_fit import Fit
from pyepi.fitting.folder import FitFolder
from pyepi.fitting.methods.abc import fit_abc
from pyepi.fitting.methods.least_squares import LIKELIHOODS, NEGATIVE_BINOMIAL, SQUARES, fit_ode
from pyepi.fitting.question.priors import as_text
from pyepi.fitting.question.problem import CUMULATIVE, NEW, Problem, Terms
from pyepi.scenario.loading import ScenarioLike, load_scenario
from pyepi.scenario.scenario import Scenario
from pyepi.simulation.ensemble import Progress
from pyepi.simulation.plan import Plan
from pyepi.simulation.remarks import remarks
from pyepi.simulation.workers import Scheduler, open_workers

_USUAL_BUDGET = 10_000


def fit(
    scenario: ScenarioLike,
    cases: CasesLike,
    free: Mapping[str, str | Sequence[Any]],
    *,
    observe: str = NEW,
    population: float | None = None,
    factor: float = 1.0,
    running_totals: bool = False,
    likelihood: str | None = None,
    starts: int = 4,
    abc: bool = False,
    particles: int = 200,
    budget_runs: int | None = None,
    budget_minutes: float | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    resume: bool = False,
    threads: int | None = None,
    scheduler: Scheduler = None,
    progress: Progress | None = None,
) -> Fit:
    """Fit the `free` values, each given as (low, high) or as a prior such as "normal(2,0.5)".

    Besides any path, "factor" (true cases for each one reported) and "start" can be free. The ODE
    is fitted unless `abc` is set or the population is a hierarchy. `docs/fitting.md` has the rest.
    """
    scenario = load_scenario(scenario)
    abc = abc or scenario.population.kind == "hierarchy"
    if abc and likelihood is not None:
        raise InputError("ABC compares simulations with the data, so it takes no likelihood")
    likelihood = likelihood or (SQUARES if observe == CUMULATIVE else NEGATIVE_BINOMIAL)
    require_choice("likelihood", likelihood, LIKELIHOODS)
    if starts < 1 or not 20 <= particles <= 100_000:
        raise InputError("a fit takes at least 1 start, and from 20 to 100,000 particles")
    method = "ode" if not abc else "exact" if scenario.method == "ode" else scenario.method
    terms = Terms(
        {k: as_text(v) for k, v in free.items()}, observe, population, factor, running_totals
    )
    problem = Problem(scenario.with_method(method), _in_period(as_table(cases), scenario), terms)
    for remark in remarks(Plan(problem.scenario)):
        log.warning(remark)
    folder = FitFolder(problem, scenario.method, particles if abc else likelihood, out)
    with folder.opened(overwrite, resume), open_workers(threads, scheduler) as workers:
        if abc:
            runs = (
                budget_runs
                if budget_runs is not None
                else _USUAL_BUDGET
                if budget_minutes is None
                else math.inf
            )
            budget = runs, math.inf if budget_minutes is None else budget_minutes
            found = fit_abc(
                problem, folder.sampling, particles, budget, workers, progress, folder.save
            )
        else:
            found = fit_ode(problem, likelihood, starts, workers, progress)
        finished = Fit(problem, found, scenario.method)
        folder.save(finished)
    for warning in found.warnings:
        log.warning(warning)
    return finished


def _in_period(cases: pl.DataFrame, scenario: Scenario) -> pl.DataFrame:
    period = scenario.alignment
    inside = cases.filter(
        pl.col("date").is_between(
            period.first or datetime.date.min, period.last or datetime.date.max
        )
    )
    if 0 < inside.height < cases.height:
        log.info(f"Fitting only the scenario's [alignment] period, {period.first} to {period.last}")
    return cases if inside.is_empty() else inside
