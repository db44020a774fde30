"""Warnings about a finished fit: what it assumes, and the signs that it has gone wrong."""

import math
from collections.abc import Iterator

import numpy as np

from pyepi.cases.infer.calendars import day_of
from pyepi.core.errors import InputError
from pyepi.core.notes import quietly
from pyepi.core.options import Option, Placeholder
from pyepi.fitting.finished_fit import Fit
from pyepi.fitting.methods import diagnostics
from pyepi.fitting.spec.observation_model import CUMULATIVE, FACTOR, NEW
from pyepi.fitting.spec.observations import TOTAL
from pyepi.fitting.spec.problem import Problem
from pyepi.scenario.diseases.named import unchanged_seasons
from pyepi.scenario.fitted import BEST
from pyepi.scenario.immunity import built_in_disease, unstated_immunity
from pyepi.scenario.loading import PLAIN, has_placeholder_size, load_scenario
from pyepi.scenario.populations.counts import Counts
from pyepi.simulation.diagnostics import constant_covariates
from pyepi.surveillance.diagnostics import unexplained_in_words
from pyepi.surveillance.nowcast.nowcast import Nowcast
from pyepi.surveillance.rt import guard
from pyepi.surveillance.rt.renewal import estimate_reproduction
from pyepi.surveillance.rt.serial_interval import days_to_cover, discretise, serial_interval_of

NO_DISEASE = (
    "The disease is made up: a plain SEIR, as no other was chosen. R and the futures depend on "
    "how long people are latent and infectious"
)
_FEWEST_LEFT = 0.2
# In logs. The limit is in rust/src/observation/cells.rs.
_NEAR_WIDEST_DRIFT = 3.9

_R0 = "population.r0"


def share_left_in_words(fitted: Fit) -> str | None:
    """Say how many susceptibles a drifting fit has left, and by which population and factor. It
    fits the past with any, so only the user can check them. None if they are plainly impossible."""
    problem = fitted.problem
    if not problem.terms.drift or next(_more_cases_than_people(fitted), None):
        return None
    people = problem.terms.population or problem.scenario.population.people
    given = f"{people:,.0f} people"
    if FACTOR not in (*problem.names, *problem.terms.drift):
        given += f" and a factor of {problem.terms.factor:g}"
    if (share := fitted.past.share_left()) > 1.005:
        return f"With {given}, {share - 1:.0%} more people are susceptible than at first"
    return f"With {given}, {share:.0%} of the susceptible are left"


def _more_cases_than_people(fitted: Fit) -> Iterator[str]:
    """Warn of each series whose counts, times its factor, need more people than there are."""
    problem, scenario = fitted.problem, fitted.scenario
    population, best = scenario.population, fitted.estimate.best
    has_births = any(one.births or one.ageing for one in population.turnover)
    has_births |= scenario.graph.has_arrivals_or_removals
    has_newcomers = has_births or any(one.travellers for one in scenario.interventions)
    sizes = {TOTAL: population.people}
    if isinstance(population, Counts):
        sizes |= dict(enumerate(population.group_sizes))
    for number, (series, data) in enumerate(zip(problem.series, problem.observed, strict=True)):
        is_once = series.observe in (NEW, CUMULATIVE, "infections", *scenario.graph.flows)
        if (
            has_newcomers
            or series.observe in scenario.graph.pools
            or not (data.is_state or (is_once and not scenario.graph.reinfects))
        ):
            continue
        drifts = any(drift.series == number for drift in problem.drifts)
        factor = min(problem.factor(best, number), 1 if drifts else math.inf)
        for group, size in sizes.items():
            own = data if group == TOTAL else data.where(data.groups == group)
            by_day = np.bincount(own.ends - data.ends.min(), own.values, 1)
            count = by_day.max() if data.is_state else by_day.sum()
            if count * factor > (people := size * problem.scale(scenario)):
                where = "" if group == TOTAL else f" in {problem.group_names[group]}"
                yield (
                    f"The {count:,.0f} reported {series.name}{where} × a factor of {factor:.3g} "
                    f"come to {count * factor:,.0f}, which exceeds the population of "
                    f"{people:,.0f}. No epidemic of this model can give such counts, so neither "
                    "the fit nor its futures can be trusted. Check the population and the factor"
                )
                break


def _missed_turn(fitted: Fit) -> Iterator[str]:
    """The filter can bend its curve to the counts while R stays where it was."""
    if way := guard.steady_way(fitted.problem.data.last_weeks(guard.WEEKS)):
        now = fitted.paths.filter(measure="rt").drop_nulls().tail(1)
        if (now["lower"] > 1).any() if way < 0 else (now["upper"] < 1).any():
            yield (
                f"{guard.against_the_counts(way)}. The futures go on from that R, and are "
                f"not to be trusted. Fit only the last wave ({Option('first')})"
            )


def unexplained_cases(problem: Problem, now: Nowcast | None) -> Iterator[str]:
    """Warn, as the outlook does, of fitted cases that the earlier ones cannot have infected."""
    has_imports = any(one.imports or one.travellers for one in problem.scenario.interventions)
    if now is None or problem.terms.observe != NEW or has_imports:
        return
    try:
        with quietly():
            weights = discretise(*serial_interval_of(problem.scenario))
    except InputError:
        # Not every model has a serial interval.
        return
    # The model's own starting cases account for the counts of the first serial interval.
    later = problem.data.ends[problem.data.ends > problem.data.ends.min() + days_to_cover(weights)]
    days = now.counts.first_day + now.counts.step * np.arange(now.counts.length)
    is_fitted = np.isin(days, day_of(problem.origin) + later)
    if (flags := estimate_reproduction(now, weights, None).unexplained & is_fitted).any():
        yield (
            f"{unexplained_in_words(now.counts, flags)}. That can put R far off, both here and in "
            f"the outlook. Correct those counts, or start after them ({Option('first')})"
        )


def warnings_of(fitted: Fit) -> Iterator[str]:
    """Yield the warnings that need the finished fit, whatever its method."""
    problem, noun = fitted.problem, fitted.topic.noun
    yield from _more_cases_than_people(fitted)
    yield from constant_covariates(problem.scenario)
    if assumed := unstated_immunity(problem.scenario):
        option = Option("immune", Placeholder("N%"))
        yield f"{assumed}. The infections, and what doses avert, depend on that: give {option}"
    if seasons := unchanged_seasons(
        built_in_disease(fitted.scenario), fitted.scenario.parameters or {}
    ):
        yield seasons
    if problem.scenario.has_rates_that_follow_time and _R0 in (
        *problem.names,
        *problem.terms.drift,
    ):
        yield (
            f"{_R0} is R0 at the rates of {problem.scenario.start}. It leaves out the model's "
            "seasons and covariates, so go by R for any other date"
        )
    has_factor = problem.terms.factor != 1 or FACTOR in (*problem.names, *problem.terms.drift)
    if (
        noun in ("deaths", "admissions")
        and problem.terms.observe in (NEW, CUMULATIVE)
        and not has_factor
    ):
        yield (
            f"The counts are of {noun}, but each is fitted as one case, so the model has far too "
            f"few infections. Give the cases for each as the {Option('factor')}, or what they "
            f"count with {Option('observe')}"
        )
    if (
        problem.drifts
        and problem.scenario.source == PLAIN
        and problem.scenario.disease == load_scenario(PLAIN).disease
    ):
        yield NO_DISEASE
    if problem.drifts and not problem.terms.population and has_placeholder_size(problem.scenario):
        people = f"{problem.scenario.population.people:,.0f} people"
        yield (
            f"Assumed: {people}, as no {Option('population')} was given. The futures depend on that"
        )
    if not (problem.drifts or fitted.estimate.runs or fitted.estimate.trajectories):
        return
    past = fitted.past
    for series, means in enumerate(problem.by_series(past.means)):
        data = problem.observed[series]
        if diagnostics.misses(data.values, means, data.weeks()):
            yield diagnostics.straying(problem, series)
    if problem.drifts and problem.terms.observe == NEW:
        yield from _missed_turn(fitted)
    logs = fitted.posterior.trajectory(BEST).logs.T if problem.drifts else ()
    for drift, own in zip(problem.drifts, logs, strict=True):
        if drift.parameter is not None and abs(own).max() > _NEAR_WIDEST_DRIFT:
            yield (
                f"{drift.path} has drifted as far as it can from its given value, by a factor of "
                "about 50, so its band there is false. Give it a nearer first guess with "
                f"{Option('values')}"
            )
    if problem.drifts and (left := past.share_left()) < _FEWEST_LEFT:
        yield (
            f"By the end, the fit has only {left:.0%} of the susceptible left, so its future "
            "rests on running out of them. Check the population and the factor; if people can be "
            f"infected again, fit a shorter period ({Option('first')}) or let immunity wane"
        )
