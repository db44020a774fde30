"""The job of finding the log-likelihood of a scenario, at its own values."""

import datetime
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import polars as pl

from pyepi.cases.data import CasesLike
from pyepi.cases.series import as_table
from pyepi.core import limits
from pyepi.core.errors import InputError, require_choice, within
from pyepi.core.notes import warn
from pyepi.fitting.methods.estimate import Setting
from pyepi.fitting.methods.log_likelihood import LogLikelihood, log_likelihood_of, near_collapse
from pyepi.fitting.methods.particles import ParticleFilter, ParticleOptions
from pyepi.fitting.spec.observation_model import CUMULATIVE, NEW, ExtraSeries, Terms
from pyepi.fitting.spec.problem import Problem
from pyepi.fitting.spec.report_laws import observed_in, reports_of
from pyepi.scenario.loading import ScenarioLike, load_with_runs
from pyepi.scenario.populations.counts import Counts
from pyepi.scenario.reports import LIKELIHOODS
from pyepi.scenario.scenario import Scenario
from pyepi.simulation.diagnostics import constant_covariates
from pyepi.simulation.workers import Progress, stop_if_abandoned, thread_count

_FEWEST_PARTICLES = 8
_KEYS_OF_A_SERIES = ("cases", "observe", "factor", "lag", "dispersion")


def log_likelihood(
    scenario: ScenarioLike,
    cases: CasesLike,
    *,
    observe: str = NEW,
    factor: float = 1.0,
    dispersion: float | None = None,
    likelihood: str | None = None,
    lag: float = 0.0,
    drift: Mapping[str, float] | None = None,
    series: Mapping[str, pl.DataFrame | Mapping[str, Any]] | None = None,
    particles: int = 10_000,
    seed: int | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> LogLikelihood:
    """Estimate the log-likelihood of a table of `date, [group], cases`, by a particle filter.

    The scenario runs by its own method, from its `start` and `[initial]`. A count covers the days
    since the date before it, and may be null. Its mean is m = the model's count / `factor`, and
    its variance m + m² / `dispersion`, or m if none is given. `drift` gives the deviation of a
    day's step in the log of each path. `series` adds others by name, as tables, or as mappings
    with "cases" and any of "observe", "factor", "lag" and "dispersion".
    """
    loaded = load_with_runs(scenario, None, seed).with_draws(None)
    observe = observed_in(loaded, observe)
    terms = Terms({}, observe, factor=factor, lag=lag, dispersion=dispersion, likelihood=likelihood)
    filter, point = filter_of(loaded, cases, terms, drift or {}, series or {})
    if not _FEWEST_PARTICLES <= particles <= limits.PARTICLES:
        problem = f"must be from {_FEWEST_PARTICLES} to {limits.PARTICLES:,}, not {particles:,}"
        raise InputError(problem, "particles")
    is_stochastic = loaded.method != "ode" or bool(drift)
    filter.require_memory(particles := particles if is_stochastic else 1)
    for remark in constant_covariates(loaded):
        warn(remark)

    def on_progress(days: int) -> None:
        stop_if_abandoned()
        if progress:
            progress(days, filter.problem.last_day + 1)

    options = ParticleOptions(particles, loaded.seed, thread_count(threads))
    found = filter.go_through(point, options, on_progress)
    result = log_likelihood_of(found, is_stochastic)
    if is_stochastic and (warning := near_collapse(found)):
        warn(warning)
    return result


def filter_of(
    scenario: Scenario,
    cases: CasesLike,
    terms: Terms,
    drift: Mapping[str, float],
    series: Mapping[str, pl.DataFrame | Mapping[str, Any]],
) -> tuple[ParticleFilter, Any]:
    """Return the filter of these counts as they stand, and its point for the scenario's values."""
    if not isinstance(scenario.population, Counts):
        raise InputError("a particle filter needs a population of kind mixed, ages or districts")
    if terms.likelihood is not None:
        require_choice("likelihood", terms.likelihood, LIKELIHOODS)
    for path, step in drift.items():
        if not 0 <= step <= 1:
            raise InputError(f"a day's step must be from 0 to 1, not {step}", path)
    tables, others = [as_table(cases)], []
    for name, given in series.items():
        own = {"cases": given} if isinstance(given, pl.DataFrame) else dict(given)
        with within(name):
            for key in own:
                require_choice("key", key, _KEYS_OF_A_SERIES)
            tables.append(as_table(own.pop("cases", pl.DataFrame())))
        usual = {"observe": reports_of(scenario, name).observe or name, "factor": 1.0, "lag": 0.0}
        others.append(asdict(ExtraSeries(name, **usual | own)))
    terms = replace(terms, drift=list(drift), others=others)
    reports = [
        _as_they_stand(table, one, scenario)
        for table, one in zip(tables, terms.series, strict=True)
    ]
    days = pl.concat(one.select("date", "span") for one in reports)
    origin = scenario.start or days.select((pl.col("date") - pl.duration(days="span")).min()).item()
    if (first := days["date"].sort()[0]) < origin:
        raise InputError(f"there is a count for {first}, before the scenario's start, {origin}")
    length = max((days["date"].sort()[-1] - origin).days, 1)
    scenario = scenario.with_values(
        {"start": origin, "days": length, "discard_extinct_before": None}
    )
    problem = Problem(scenario, tables[0], terms, reports, is_fitted=False)
    if not len(problem.counts):
        raise InputError("there are no counts")
    filter = ParticleFilter(problem, Setting(True, False, scenario.method))
    point = np.ones(filter.size)
    filter.nuisance(point).overdispersions[:] = 0
    filter.nuisance(point).steps[:] = list(drift.values())
    return filter, point


def _as_they_stand(cases: pl.DataFrame, series: ExtraSeries, scenario: Scenario) -> pl.DataFrame:
    """Return a fit's table of reports. Each covers the days since the date before it."""
    if series.observe == CUMULATIVE:
        raise InputError("running totals are not independent counts; give the new ones")
    keys = ["date", *{"group"} & set(cases.columns)]
    rows = cases.select(*keys, pl.col("cases").cast(pl.Float64).fill_nan(None)).sort("date")
    count, date = pl.col("cases"), pl.col("date")
    faults = {
        "has no date": date.is_null(),
        "is given twice": pl.struct(keys).is_duplicated(),
        "is not a whole number from 0 up": (count < 0) | (count % 1 != 0),
    }
    for fault, test in faults.items():
        for day, *_, value in rows.filter(test).head(1).rows():
            raise InputError(f"the count {f'of {day}' if day else value} {fault}", series.name)
    only: datetime.date = rows["date"][0]
    alone = max((only - (scenario.start or only)).days, 1)
    gaps = date.diff().dt.total_days().backward_fill().over(keys[1:] or pl.lit(0)).fill_null(alone)
    span = pl.lit(1, pl.Int64) if series.observe in scenario.states else gaps
    found = rows.with_columns(span=span, weekday=1.0, share=1.0, error=0.0).drop_nulls("cases")
    if found.is_empty():
        raise InputError("there are no counts", series.name)
    return found
