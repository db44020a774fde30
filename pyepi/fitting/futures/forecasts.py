"""Weekly forecasts from a fit, in the quantile format of the forecast hubs (Hubverse)."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from pyepi.arrays import Floats
from pyepi.cases.options import iso_date
from pyepi.cases.series import days_after
from pyepi.errors import InputError, blame
from pyepi.files import PathLike
from pyepi.fitting.finished_fit import Fit
from pyepi.fitting.folder import load_fit
from pyepi.fitting.futures.discrepancy import Discrepancy
from pyepi.fitting.question.observations import TOTAL, Observations
from pyepi.fitting.question.problem import CUMULATIVE, NEW
from pyepi.forecasting.hub import EVERYWHERE, LEVELS, first_target, hub_table, last_saturday
from pyepi.forecasting.locations import Locations, codes_by_name
from pyepi.scenario.checking import check
from pyepi.scenario.documents import open_document
from pyepi.scenario.interventions.intervention import Intervention
from pyepi.simulation.ensemble import Progress
from pyepi.simulation.workers import Scheduler, open_workers

_MOST_WEEKS, _MOST_DRAWS, _PATHS_A_DRAW = 104, 200, 20
_WEEKS_OF_MEMORY = 26
# For a fit of the ODE: stochastic runs tried for each draw.
_CANDIDATES = 8

WhatIf = PathLike | Sequence[Mapping[str, Any] | Intervention]


@dataclass(frozen=True)
class _Task:
    fit: Fit
    ahead: Observations
    what_if: list[Intervention]

    def reports(self, draw: int) -> tuple[Floats, Floats]:
        """The mean reports of one simulated epidemic: for the data's days, and for those ahead."""
        problem, found = self.fit.problem, self.fit.estimate
        values, last = found.draws[draw], int(self.ahead.ends.max())
        scenario, shift = problem.at(values, last), problem.shift(values)
        if self.what_if:
            scenario = scenario.with_values(
                {"interventions": [*scenario.interventions, *self.what_if]}
            )
        share = problem.reported_share(values, scenario)
        if found.runs:
            # The very run that matched the data goes on.
            (curves,) = problem.curves(scenario, range(found.runs[draw], found.runs[draw] + 1))
        else:
            stochastic = scenario.with_method("binomial", step=None)
            runs = problem.curves(stochastic, range(draw * _CANDIDATES, (draw + 1) * _CANDIDATES))
            # The past is known, so chance should act only from now on: take the run most like it.
            roots = np.sqrt([problem.data.sample(run, shift) * share for run in runs])
            curves = runs[np.square(roots - np.sqrt(problem.data.values)).sum(axis=1).argmin()]
        return problem.data.sample(curves, shift) * share, self.ahead.sample(curves, shift) * share


def _interventions(what_if: WhatIf | None, fit: Fit) -> list[Intervention]:
    if what_if is None or (isinstance(what_if, Sequence) and not isinstance(what_if, str)):
        chosen = [check(Intervention, one, key="what_if") for one in what_if or ()]
    else:
        document = open_document(what_if, "pyepi.scenario", "file")
        with blame(document.source):
            listed = document.table().get("interventions")
            if not isinstance(listed, list) or document.table().keys() - {
                "format",
                "interventions",
            }:
                raise InputError("a what-if file holds only [[interventions]]")
            chosen = [
                check(Intervention, one, document.folder, f"interventions.{i}")
                for i, one in enumerate(listed)
            ]
    today = days_after(fit.problem.origin, int(fit.problem.data.ends.max()))
    for one in chosen:
        if one.date is None or one.date < today:
            raise InputError(
                f"a what-if intervention needs a `date`, from {today} on, when the data end"
            )
    return chosen


def forecast(
    fit: Fit | PathLike,
    weeks: int = 4,
    *,
    what_if: WhatIf | None = None,
    location: str = "all",
    locations: Locations | None = None,
    target: str | None = None,
    reference_date: datetime.date | str | None = None,
    threads: int | None = None,
    scheduler: Scheduler = None,
    progress: Progress | None = None,
) -> pl.DataFrame:
    """Quantiles of the reports in each week ahead, ending on Saturday.

    They carry the uncertainty of the parameters, of the epidemic's own chance, of the model and of
    reporting. `what_if` is a list of dated interventions, or a file of them. `locations` gives
    a hub's codes for the groups. A `reference_date` after the data's last Saturday is horizon 0.
    """
    fit = fit if isinstance(fit, Fit) else load_fit(fit)
    if not 1 <= weeks <= _MOST_WEEKS:
        raise InputError(f"must be from 1 to {_MOST_WEEKS}, not {weeks}", "weeks")
    problem, data = fit.problem, fit.problem.data
    last_week = last_saturday(days_after(data.origin, int(data.ends.max())))
    reference = last_week if reference_date is None else iso_date(reference_date)
    first_end = first_target(reference, last_week, _MOST_WEEKS)
    groups, ends = np.unique(data.groups), (first_end - data.origin).days + 7 * np.arange(weeks)
    names = [EVERYWHERE if group == TOTAL else problem.group_names[group] for group in groups]
    places = list(codes_by_name(names, location, locations).values())
    size = len(groups) * weeks
    ahead = Observations(
        data.origin,
        np.tile(ends, len(groups)),
        np.full(size, 7),
        np.repeat(groups, weeks),
        np.zeros(size),
        data.is_state,
    )
    task, reports = _Task(fit, ahead, _interventions(what_if, fit)), []
    count = len(fit.estimate.draws)
    draws = range(0, count, -(-count // _MOST_DRAWS))
    with open_workers(threads, scheduler) as workers:
        for one in workers.map(partial(_Task.reports, task), draws):
            reports.append(one)
            if progress:
                progress(len(reports), len(draws))
    past, future = (np.array(side) for side in zip(*reports, strict=True))

    random, tables = np.random.default_rng(problem.scenario.seed), []
    name = "case" if problem.terms.observe in (NEW, CUMULATIVE) else problem.terms.observe
    for group in groups:
        recent = (data.groups == group) & (
            data.ends > data.ends[data.groups == group].max() - 7 * _WEEKS_OF_MEMORY
        )
        paths = _paths(
            data.where(recent), past[:, recent], ends, future[:, ahead.groups == group], random
        )
        quantiles = np.quantile(paths, LEVELS, axis=0, method="inverted_cdf").T
        if not data.is_state:
            begun = (data.groups == group) & (data.ends - data.spans >= ends[0] - 7)
            quantiles[0] = quantiles[0].clip(data.values[begun].sum())
        tables.append(quantiles)
    target = target or f"wk {'prev' if data.is_state else 'inc'} {name}"
    return hub_table(reference, first_end, target, places, np.array(tables))


def _paths(
    data: Observations, past: Floats, ends: Any, future: Floats, random: np.random.Generator
) -> Floats:
    """Reports by (path, week): each simulated epidemic, corrected by how it has strayed."""
    weeks = data.weeks()
    seen, middles = (
        np.bincount(weeks, data.values),
        np.bincount(weeks, data.ends - (data.spans - 1) / 2) / np.bincount(weeks),
    )
    discrepancy = Discrepancy(
        middles / 7, (ends - (0 if data.is_state else 3)) / 7, seen.astype(float)
    )
    paths = []
    for before, after in zip(past, future, strict=True):
        strayed = np.log((seen + 0.5) / (np.bincount(weeks, before) + 0.5))
        means = (after + 0.5) * np.exp(
            discrepancy.draw(strayed, _PATHS_A_DRAW, random).clip(max=20)
        ) - 0.5
        paths.append(random.poisson(means.clip(0, 1e15)))
    return np.vstack(paths).astype(float)
