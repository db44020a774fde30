"""Fitting by a likelihood: choosing between the two filters, and sampling the posterior."""

import math
from typing import NamedTuple

import numpy as np

from pyepi.core.errors import InputError
from pyepi.core.notes import inform
from pyepi.core.options import Option
from pyepi.fitting.methods import diagnostics, settings
from pyepi.fitting.methods.draws import estimate_of
from pyepi.fitting.methods.estimate import KALMAN, PARTICLE, Estimate
from pyepi.fitting.methods.kalman import cells_followed
from pyepi.fitting.methods.likelihood import Solved
from pyepi.fitting.methods.log_likelihood import log_likelihood_of
from pyepi.fitting.methods.particles import ParticleFilter, ParticleOptions
from pyepi.fitting.methods.proposals import Proposal
from pyepi.fitting.methods.sampler import FEWEST_EFFECTIVE, Sampler
from pyepi.fitting.methods.target import Evaluations, Target
from pyepi.fitting.spec.problem import Problem

# Chance matters if this share of the weeks have under so many reports, and none has the most.
_SHARE_OF_WEEKS, _FEW_IN_A_WEEK, _MOST_IN_A_WEEK = 0.25, 20, 300
# The effective draws to aim for, where there are intervals of free values to read.
_WANTED = 400
_MOST_PARTICLES = 100_000
# The default's limit on likelihoods × particles × compartments × steps: two minutes on two cores.
_MOST_WORK = 3e10
# A particle that cannot use vector instructions costs as much a day as this many steps.
_COST_OF_A_RUN = 80
_LIKELIHOODS_FOR_A_DRAW = 8
# As in rust/src/engines/network/columns/mod.rs.
_LONGEST_LEAP = 0.2


class Choice(NamedTuple):
    """How the user would have a likelihood fitted."""

    # Or None, to go by the counts.
    inference: str | None
    # How particles would move, as in `Setting`, and the fewest of them.
    method: str
    particles: int
    starts: int
    has_own_start: bool
    has_budget: bool


def chance_matters(problem: Problem) -> bool:
    """Whether the counts are too small for the Kalman filter's normal errors."""
    data = problem.data
    weeks = (data.ends.max() - data.ends) // 7
    days = np.bincount(weeks, data.spans) / len(np.unique(data.groups))
    totals = (
        np.bincount(weeks, data.values)[days > 0] / days[days > 0] * (1 if data.is_state else 7)
    )
    is_small = np.quantile(totals, _SHARE_OF_WEEKS) < _FEW_IN_A_WEEK
    return bool(is_small and totals.max() < _MOST_IN_A_WEEK and _is_life_size(problem))


def _is_life_size(problem: Problem) -> bool:
    return 0.8 < problem.scale(problem.scenario) < 1.25


def fit_by_likelihood(problem: Problem, choice: Choice, evaluations: Evaluations) -> Estimate:
    is_asked = choice.inference == PARTICLE
    if is_asked and not _is_life_size(problem):
        raise InputError(
            "counts each person, so the model must have the population's own size",
            Option("inference", PARTICLE).name,
        )
    reason = settings.why_no_process_noise(problem)
    if reason and problem.drifts and not is_asked:
        raise InputError(
            f"{reason}. Use fewer groups or stages, or {Option('free')}", Option("drift").name
        )
    is_small = chance_matters(problem)
    workers, progress = evaluations.workers, evaluations.progress
    fits = settings.solve(
        problem, not reason, choice.has_own_start, choice.starts, workers, progress
    )
    wanted = _WANTED if problem.terms.free else FEWEST_EFFECTIVE
    has_particles = is_asked or (is_small and choice.inference is None)
    if has_particles and (estimate := _by_particles(fits, choice, evaluations, wanted)):
        return estimate
    solved = fits[0]
    target = solved.fitter.target(solved.fitter.filter, solved.point)
    sampler = Sampler(target, _around(solved, target), evaluations, range(0))
    sampler.go_on(wanted)
    if sampler.log_evidence == -math.inf:
        raise InputError("the filter gives the counts no chance at any of the values that it tried")
    estimate = estimate_of(solved.fitter, sampler, evaluations, solved.point)
    settings.say_what_was_assumed(solved.fitter)
    if reason:
        estimate.warnings.append(f"{reason}, {diagnostics.ignores_process_noise()}")
    elif is_small:
        why = "" if choice.inference == KALMAN else ", but is slow here"
        estimate.warnings.append(
            "The counts are so small that the Kalman filter's normal errors may mislead. "
            f"{Option('inference', PARTICLE)} allows for them{why}"
        )
    return estimate


def _around(solved: Solved, target: Target) -> Proposal:
    scores = target.scores(solved.fitter.rough_draws(solved.point))
    return Proposal.fitted(scores, np.full(len(scores), 1.0), most_parts=1)


def _affordable_particles(filter: ParticleFilter, wanted: int) -> int:
    problem, scenario = filter.problem, filter.scenario
    leaps = math.ceil(settings.fastest_stage(scenario.graphs.distinct)[0] / _LONGEST_LEAP)
    steps = scenario.steps_a_day if scenario.is_chain_binomial else max(leaps, 2)
    each = (
        cells_followed(problem)
        * problem.last_day
        * (steps if filter.is_in_columns else _COST_OF_A_RUN)
    )
    return int(_MOST_WORK / each / (_LIKELIHOODS_FOR_A_DRAW * wanted))


def _by_particles(
    fits: list[Solved], choice: Choice, evaluations: Evaluations, wanted: int
) -> Estimate | None:
    """Return None if particles were not asked for, and cannot do it in good time."""
    is_asked, budget, samplers = choice.inference == PARTICLE, evaluations.most, []
    # The Kalman filter often doubts a start from few cases, so particles have their own say on it.
    for solved in fits:
        setting = solved.fitter.filter.setting._replace(method=choice.method)
        filter = ParticleFilter(solved.fitter.problem, setting)
        most = _MOST_PARTICLES if is_asked else _affordable_particles(filter, wanted)
        if most < choice.particles:
            return None
        filter.require_memory(choice.particles)
        target = solved.fitter.target(filter, solved.point)
        proposal = _around(solved, target).with_some(Proposal.prior(len(target.places)), 0.3)
        particles = range(choice.particles, min(most, _MOST_PARTICLES))
        sampler = Sampler(target, proposal, evaluations, particles)
        if not (is_asked or choice.has_budget):
            # As many likelihoods as that work allows for the fewest particles.
            allowed = _LIKELIHOODS_FOR_A_DRAW * wanted * min(most / choice.particles, 4)
            evaluations.most = min(budget, evaluations.count + 1000 + int(allowed))
        sampler.go_on()
        samplers.append((sampler.log_evidence + solved.head_start, sampler, solved))
    _, sampler, solved = max(samplers, key=lambda one: one[0])
    sampler.go_on(wanted)
    evaluations.most = budget
    is_poor = min((one.bulk_ess for one in sampler.mixing()), default=0) < FEWEST_EFFECTIVE / 2
    if not is_asked and (sampler.log_evidence == -math.inf or (is_poor and not choice.has_budget)):
        return None
    if sampler.log_evidence == -math.inf:
        _raise_collapse(sampler, solved)
    estimate = estimate_of(solved.fitter, sampler, evaluations, solved.point)
    settings.say_what_was_assumed(solved.fitter)
    if not is_asked:
        inform(
            "The counts are small enough for chance to matter, so the fit uses particles. "
            f"{Option('inference', KALMAN)} is quicker, but rougher"
        )
    return estimate


def _raise_collapse(sampler: Sampler, solved: Solved) -> None:
    filter = sampler.target.filter
    assert isinstance(filter, ParticleFilter)
    found = filter.go_through(solved.point, ParticleOptions(sampler.particles, 0))
    try:
        log_likelihood_of(found)
    except InputError as error:
        raise InputError(
            f"no values explain the counts. At the likeliest, {error.problem}"
        ) from None
    raise InputError(
        f"the particles collapsed at all the values that were tried; use more {Option('particles')}"
    )
