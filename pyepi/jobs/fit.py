"""The job of fitting a scenario to cases."""

import datetime
import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from pyepi.cases.clean.transforms import parse_population
from pyepi.cases.data import CasesLike, files_of, source_of
from pyepi.cases.options import ReadOptions, iso_date
from pyepi.cases.reader import Reading
from pyepi.cases.select.profiles import conditions_for
from pyepi.cases.series import days_after
from pyepi.core.errors import InputError, require_choice
from pyepi.core.files import NOWHERE, Destination, PathLike
from pyepi.core.notes import collected_notes, inform, warn
from pyepi.core.options import Option
from pyepi.core.priors import as_text
from pyepi.fitting.diagnostics import share_left_in_words, unexplained_cases, warnings_of
from pyepi.fitting.finished_fit import Fit
from pyepi.fitting.folder import FitFolder
from pyepi.fitting.methods.abc import fit_abc
from pyepi.fitting.methods.estimate import ABC, INFERENCES, PARTICLE, Estimate
from pyepi.fitting.methods.inference import Choice, fit_by_likelihood
from pyepi.fitting.methods.least_squares import SQUARES, fit_squares
from pyepi.fitting.methods.particles import LEAPS
from pyepi.fitting.methods.target import Evaluations
from pyepi.fitting.outlooks import outlook_of
from pyepi.fitting.reading import Read, SeriesLike, read_others, read_series
from pyepi.fitting.spec.drifts import usual_path, without_replay
from pyepi.fitting.spec.observation_model import CUMULATIVE, DISPERSION, FACTOR, NEW, Terms
from pyepi.fitting.spec.problem import Problem
from pyepi.fitting.spec.report_laws import observed_in
from pyepi.fitting.spec.stray_cases import without_stray_cases
from pyepi.forecasting.seasons import hemisphere_given
from pyepi.jobs.outlook import OutlookRequest
from pyepi.jobs.outlook_result import Outlook
from pyepi.jobs.request import Request
from pyepi.scenario.immunity import Immune, built_in_disease, with_immune
from pyepi.scenario.loading import PLAIN, ScenarioLike, load_scenario
from pyepi.scenario.populations.counts import Counts
from pyepi.scenario.reports import LIKELIHOODS, NEGATIVE_BINOMIAL
from pyepi.scenario.scenario import Scenario
from pyepi.simulation.diagnostics import scenario_warnings
from pyepi.simulation.memory import threads_that_fit
from pyepi.simulation.model import CompiledModel
from pyepi.simulation.workers import (
    ALL_CORES,
    Compute,
    Progress,
    Scheduler,
    Workers,
    thread_count,
)
from pyepi.surveillance.reporting.delays import Delay
from pyepi.surveillance.rt.guard import hidden_turn_warning
from pyepi.tables.cells import looks_like_number

_USUAL_BUDGET = 10_000
# Over longer, immunity wanes and variants come, which the built-in diseases leave out.
_USUAL_DAYS, _MOST_DAYS = 364, 450


def fit(
    scenario: ScenarioLike,
    cases: CasesLike | Reading,
    free: Mapping[str, str | Sequence[Any]] | None = None,
    *,
    drift: str | Sequence[str] = (),
    observe: str = NEW,
    population: float | None = None,
    factor: float = 1.0,
    lag: float = 0.0,
    immune: Immune | None = None,
    fit_from: datetime.date | str | None = None,
    hemisphere: str | None = None,
    delay: Delay | None = None,
    series: Mapping[str, SeriesLike] | None = None,
    reading: Mapping[str, Any] | None = None,
    running_totals: bool = False,
    likelihood: str | None = None,
    dispersion: float | None = None,
    inference: str | None = None,
    exact: bool = False,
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
    """Fit the `free` values, each given as (low, high) or as a prior such as "normal(2,0.5)", and
    let those in `drift` wander over time.

    Besides any path, "factor" (true cases for each one reported), "lag", "dispersion" and "start"
    can be free. `inference` is "kalman", "particle" or "abc"; by default, the counts' size decides.
    `series` adds others by name, such as {"deaths": COLUMN}, and `reading` has the options of
    `read_cases`. `immune` is a share such as "85%", or those of age groups. The counts before
    `fit_from` serve only the outlook, as `hemisphere` does. `docs/fitting.md` has the rest.
    """
    request = FitRequest.of(locals(), reading=ReadOptions.of(reading or {}))
    return request.run(Compute(threads, scheduler, progress), Destination(out, overwrite, resume))


@dataclass(frozen=True)
class FitRequest(Request):
    """The arguments of `fit` that bear on its answer."""

    scenario: ScenarioLike
    cases: CasesLike | Reading
    free: Mapping[str, str | Sequence[Any]] | None = None
    reading: ReadOptions = ReadOptions()
    # How many live where the cases were reported. Unlike `population`, it resizes the scenario too.
    people: float | None = None
    population: float | None = None
    drift: str | Sequence[str] = ()
    observe: str = NEW
    factor: float = 1.0
    lag: float = 0.0
    immune: Immune | None = None
    fit_from: datetime.date | str | None = None
    hemisphere: str | None = None
    delay: Delay | None = None
    series: Mapping[str, SeriesLike] | None = None
    running_totals: bool = False
    likelihood: str | None = None
    dispersion: float | None = None
    inference: str | None = None
    exact: bool = False
    starts: int = 4
    abc: bool = False
    particles: int = 200
    budget_runs: int | None = None
    budget_minutes: float | None = None

    def command(self) -> list[str]:
        assert not self.series and not self.running_totals, "these have no plain flag"
        free = [f"{path}={as_text(given)}" for path, given in (self.free or {}).items()]
        sizes = {"population": self.people, "cases_population": self.population, "people": None}
        flags = self.flags(free=free, **sizes)
        return ["fit", str(self.scenario), "--cases", str(self.cases), *flags]

    def loaded(self) -> Scenario:
        """Return the scenario, with the size of the place if it has one size to set."""
        scenario = load_scenario(self.scenario).with_draws(None)
        if self.people and scenario.population.kind == "mixed":
            scenario = scenario.with_values({"population.size": round(self.people)})
        if self.fit_from is not None:
            scenario = scenario.with_values({"alignment.from": iso_date(self.fit_from)})
        return scenario if self.immune is None else with_immune(scenario, self.immune)

    def run(self, compute: Compute = ALL_CORES, destination: Destination = NOWHERE) -> Fit:
        scenario = without_replay(self.loaded()) if self.drift else self.loaded()
        has_individuals = not isinstance(scenario.population, Counts)
        observe = observed_in(scenario, self.observe)
        inference = self._checked_inference(has_individuals, observe)
        method = (
            "ode" if inference != ABC else "exact" if scenario.method == "ode" else scenario.method
        )

        with collected_notes() as notes:
            disease = built_in_disease(scenario)
            hemisphere = hemisphere_given(self.hemisphere, disease)
            problem, read = self._problem(scenario, method, observe)
            if has_individuals:
                threads = threads_that_fit(scenario.population, thread_count(compute.threads))
                compute = replace(compute, threads=threads)
            for remark in scenario_warnings(CompiledModel(problem.scenario), inference != SQUARES):
                warn(remark)
            setting, asked = self._setting(inference), "exact" if self.exact else inference
            folder = FitFolder(problem, scenario.method, setting, destination, asked)
            with folder.opened(self._inputs(scenario)), compute.workers() as workers:
                found = self._estimate(
                    inference, (problem, scenario), folder, workers, compute.progress
                )
                topic, outlook = (
                    read.topic.of_disease(disease),
                    outlook_of(problem, read.counted, hemisphere),
                )
                finished = Fit(problem, found, scenario.method, compute.threads, topic, outlook)
                found.warnings.extend([hidden_turn_warning()] * read.hides_a_turn)
                found.warnings.extend(unexplained_cases(problem, read.counted.nowcast))
                found.warnings.extend([w for w in warnings_of(finished) if w not in found.warnings])
                if left := share_left_in_words(finished):
                    inform(
                        f"{left} at the end. The counts cannot check that, and the future depends "
                        "on it"
                    )
                found.notes.extend(dict.fromkeys(notes))
                if destination.out is not None:
                    folder.save(finished, _charts(finished))
        for warning in found.warnings:
            warn(warning)
        return finished

    def _estimate(
        self,
        inference: str | None,
        subject: tuple[Problem, Scenario],
        folder: FitFolder,
        workers: Workers,
        progress: Progress | None,
    ) -> Estimate:
        (problem, scenario), (runs, minutes) = subject, self._budget()
        if inference == SQUARES:
            return fit_squares(problem, self.starts, workers, progress)
        if inference == ABC:
            budget, save = (runs, minutes), folder.save
            return fit_abc(
                problem, folder.sampling, self.particles, budget, workers, progress, save
            )
        choice = Choice(
            inference,
            "exact" if self.exact else scenario.method if scenario.is_chain_binomial else LEAPS,
            self.particles,
            self.starts,
            has_own_start=scenario.start is not None,
            has_budget=(self.budget_runs, self.budget_minutes) != (None, None),
        )
        deadline = time.monotonic() + 60 * minutes
        evaluations = Evaluations(
            workers, progress, folder.likelihoods, folder.save, runs, deadline
        )
        try:
            return fit_by_likelihood(problem, choice, evaluations)
        except BaseException as error:
            # A refusal leaves whatever was in the folder.
            if evaluations.count and not isinstance(error, InputError):
                folder.save()
            raise

    def _setting(self, inference: str | None) -> int | str:
        """What a fit must share with one that it resumes, besides the problem."""
        return (
            self.particles
            if inference == ABC
            else self.likelihood or (SQUARES if inference == SQUARES else NEGATIVE_BINOMIAL)
        )

    def _checked_inference(self, has_individuals: bool, observe: str) -> str | None:
        """Return the method, or None to go by the counts, once the choices are known to agree."""
        inference = self.inference
        if inference is not None:
            require_choice("inference", inference, INFERENCES)
        if self.likelihood is not None:
            require_choice("likelihood", self.likelihood, (*LIKELIHOODS, SQUARES))
        is_squares = self.likelihood == SQUARES or (observe == CUMULATIVE and not self.likelihood)
        implied = {
            Option("abc", True): ABC * self.abc,
            "a hierarchy or a town": ABC * has_individuals,
            Option("exact", True): PARTICLE * self.exact,
        }
        reason: object = Option("inference", inference)
        for cause, method in implied.items():
            if method and inference not in (None, method):
                raise InputError(f"{cause} means fitting by {method}, and {reason} by {inference}")
            inference, reason = (method, cause) if method else (inference, reason)
        if inference == ABC and (
            self.likelihood or self.dispersion or DISPERSION in (self.free or ())
        ):
            raise InputError("ABC compares simulations with the data, so it takes no likelihood")
        if inference != ABC and observe == CUMULATIVE and (inference or not is_squares):
            raise InputError("running totals are not independent counts: fit them by least-squares")
        if (
            inference != ABC
            and is_squares
            and (inference or self.dispersion or DISPERSION in (self.free or ()))
        ):
            raise InputError("least squares fits the ODE alone, with no filter and no dispersion")
        if self.starts < 1 or not 20 <= self.particles <= 100_000:
            raise InputError("a fit takes at least 1 start, and from 20 to 100,000 particles")
        is_abc = inference == ABC and not has_individuals
        if (self.drift and is_abc) or ((self.drift or self.series) and is_squares):
            other = Option("abc").name if is_abc else "least squares and running totals"
            raise InputError(
                f"needs the filter, not {other}", Option("drift" if self.drift else "series").name
            )
        return inference or (SQUARES if is_squares else None)

    def _problem(self, scenario: Scenario, method: str, observe: str) -> tuple[Problem, Read]:
        """Read the cases and any other series, and set them against the scenario."""
        free = {path: as_text(given) for path, given in (self.free or {}).items()}
        drift = [self.drift] if isinstance(self.drift, str) else list(self.drift)
        cases, options = self.cases, self.reading
        source = (cases, options) if isinstance(cases, Reading) else source_of(cases, options)
        read = read_series(source[0], source[1], scenario, observe, self.delay, self.running_totals)
        if self.fit_from is not None and (last := read.cases["date"].sort()[-1]) < iso_date(
            self.fit_from
        ):
            raise InputError(f"is after the last of the cases, {last}", Option("fit_from").name)
        others, reports = read_others(
            self.series or {}, source, scenario, FACTOR in (*free, *drift)
        )
        people = self.people or self.population
        terms = Terms(
            free,
            observe,
            people,
            self.factor,
            read.from_running_totals,
            self.lag,
            drift,
            others,
            self.dispersion,
            None if self.likelihood == SQUARES else self.likelihood,
        )
        scenario = _long_enough(scenario, read.cases) if drift or not scenario.start else scenario
        problem = Problem(scenario.with_method(method), read.cases, terms, [read.reports, *reports])
        return without_stray_cases(problem), read

    def _inputs(self, scenario: Scenario) -> list[PathLike | None]:
        others = [
            one.get("cases") for one in (self.series or {}).values() if isinstance(one, Mapping)
        ]
        return [*scenario.files, *files_of(self.cases, self.reading, *others)]

    def _budget(self) -> tuple[float, float]:
        """Return the most runs and the most minutes that ABC or the chains may take."""
        runs = _USUAL_BUDGET if self.budget_minutes is None else math.inf
        minutes = math.inf if self.budget_minutes is None else self.budget_minutes
        return runs if self.budget_runs is None else self.budget_runs, minutes


def save_fit(fitted: Fit, folder: PathLike) -> None:
    """Write the folder of a fit that was made by a likelihood, over any that is there."""
    likelihood = fitted.problem.terms.likelihood or NEGATIVE_BINOMIAL
    kept = FitFolder(fitted.problem, fitted.method, likelihood, Destination(folder, True))
    with kept.opened():
        kept.save(fitted, _charts(fitted))


def _charts(fitted: Fit) -> list[bytes]:
    from pyepi.views.charts.fits import draws_picture, fit_picture
    from pyepi.views.image.render import to_bytes

    return [to_bytes(picture(fitted), "png") for picture in (fit_picture, draws_picture)]


def _long_enough(scenario: Scenario, cases: pl.DataFrame) -> Scenario:
    dates = cases["date"].sort()
    days = (dates[-1] - (scenario.start or dates[0])).days
    return scenario.with_values({"days": days}) if days > scenario.days else scenario


def usual_fit(asked: OutlookRequest, found: Outlook, place: str | None) -> FitRequest:
    """Return the request to fit one place of an outlook, or with None all of them together."""
    reading, counts = asked.reading.without("by", "ages", "age"), found.by_group.counts
    if place is not None:
        if not (by := asked.reading.by) or asked.reading.ages:
            raise InputError("A fit here is of all ages together")
        others = [one for one in reading.where if not one.startswith(f"{by}=")]
        # One place's counts alone might not show that they are running totals.
        cumulative = found.from_running_totals or reading.cumulative
        reading = replace(
            reading, where=[*others, *conditions_for(by, place)], cumulative=cumulative
        )
    last = counts.date(counts.length - 1)
    is_long = not reading.first and (last - counts.date(0)).days > _MOST_DAYS
    request = FitRequest(
        PLAIN,
        asked.cases,
        reading=reading,
        people=_people(asked, found, place),
        lag=asked.lag,
        fit_from=days_after(last, -_USUAL_DAYS) if is_long else None,
        hemisphere=asked.hemisphere,
        delay=asked.delay,
    )
    scenario = asked.disease or PLAIN
    if found.by_group.nowcast.is_stock:
        graph = load_scenario(scenario).graph
        is_of_beds = graph.ward and found.topic.noun != "active cases"
        request = replace(
            request,
            observe=graph.ward if is_of_beds else [graph.usual_case, *graph.infectious][-1],
            lag=0,
        )
    return with_scenario(request, scenario)


def with_scenario(request: FitRequest, scenario: ScenarioLike) -> FitRequest:
    """Return the request for another scenario, in which the contacts drift."""
    if not isinstance((loaded := load_scenario(scenario)).population, Counts):
        raise InputError("has individuals, which only `pyepi fit` can follow")
    return replace(request, scenario=scenario, drift=usual_path(loaded))


def _people(asked: OutlookRequest, found: Outlook, place: str | None) -> int | None:
    if looks_like_number(given := str(asked.population or "")):
        # One number is of everyone, and says nothing of any one place.
        return round(parse_population(given)) if place is None else None
    if (people := found.people) is None:
        return None
    total = np.sum(people if place is None else people[found.by_group.counts.names.index(place)])
    return round(total) if np.isfinite(total) else None
