"""From a sampler's points to a fit's estimate: its draws, trajectories and diagnostics."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from pyepi.core.arrays import Floats
from pyepi.core.options import Option
from pyepi.fitting.methods import diagnostics
from pyepi.fitting.methods.estimate import KALMAN, PARTICLE, Assessment, Estimate, Setting
from pyepi.fitting.methods.kalman import Filter
from pyepi.fitting.methods.likelihood import Fitter
from pyepi.fitting.methods.log_likelihood import log_likelihood_of, near_collapse
from pyepi.fitting.methods.maximum import Maximum, maximum_of
from pyepi.fitting.methods.optimising import DRAWS
from pyepi.fitting.methods.particles import ParticleFilter, ParticleOptions
from pyepi.fitting.methods.sampler import FEWEST_EFFECTIVE, HIGHEST_R_HAT, Sampler
from pyepi.fitting.methods.target import Evaluations
from pyepi.fitting.spec.observations import Indices
from pyepi.simulation.workers import Workers

_ENDS = 0.025, 0.975
# Fewer effective draws say less of the posterior than the proposal that was fitted.
_TOO_FEW = 15
# The likeliest trajectory is the mean of so many, from so many times the usual particles.
_AVERAGED, _TIMES_THE_PARTICLES = 64, 16
_DRAWS_IN_A_PIECE = 10


def estimate_of(
    fitter: Fitter, sampler: Sampler, evaluations: Evaluations, optimum: Floats
) -> Estimate:
    """`optimum` is the point that the optimiser found for the Kalman filter."""
    target, tried, mixing = sampler.target, sampler.tried, sampler.mixing()
    filter, problem = target.filter, target.filter.problem
    positions, seeds = sampler.draws(), tried.seeds
    points = target.points(tried.scores)
    is_rough = min((one.bulk_ess for one in mixing), default=0) < _TOO_FEW
    if is_rough:
        random = np.random.default_rng([problem.scenario.seed, 6])
        points = target.points(sampler.proposal.without_blur().draw(DRAWS, random))
        positions, seeds = np.arange(DRAWS), list(range(DRAWS))
    chosen = _spread_out(positions, points[positions, 0 if problem.terms.free else -1])
    lower, upper = np.quantile(points[positions], _ENDS, axis=0)
    medians = filter.rounded(np.median(points[positions], axis=0))
    guesses = [medians] if sampler.particles else [filter.rounded(optimum), medians]
    highest = maximum_of(sampler, evaluations, *guesses)
    usual = highest.value - 10 if is_rough else np.quantile(tried.log_likelihoods[positions], 0.05)
    best = _first_likely(guesses, usual - 2, highest, sampler, evaluations)
    all_points = np.vstack([best, points[chosen]])
    lower, upper = np.minimum(lower, best), np.maximum(upper, best)

    assessment = _assessment(sampler, highest, evaluations.count)
    warnings = [] if assessment.has_converged else [_not_converged(assessment, is_rough)]
    kalman_optimum = None if sampler.particles else optimum
    warnings += _warnings_on_values(fitter, points[positions], (best, lower, upper), kalman_optimum)
    trajectories = None
    if isinstance(filter, ParticleFilter):
        draws = [(seeds[at], points[at]) for at in chosen]
        each = _trajectories(filter, draws, sampler.particles, evaluations.workers)
        trajectories, warning = _with_likeliest_first(filter, best, sampler.particles, each)
        warnings += [warning] if warning else []
    else:
        warnings += fitter.warnings_on_predictions(filter.rounded(optimum))
    fitter.fill_in(all_points, lower, upper)
    steps = filter.nuisance(best).steps
    warnings += diagnostics.warnings_on_plausibility(
        problem, filter.values(best), steps, fitter.filled
    )
    _put_overdispersions(filter, all_points)
    count = len(problem.free)
    values, nuisance = all_points[:, :count], all_points[:, count:]
    estimate = Estimate(values[0], lower[:count], upper[:count], values[1:], warnings=warnings)
    return replace(
        estimate,
        setting=filter.setting,
        nuisance=nuisance,
        assessment=assessment,
        trajectories=trajectories,
    )


def _spread_out(positions: Indices, values: Floats) -> Indices:
    """Pick draws at even steps through one value's order, so that even the first few span it."""
    shares = (np.arange(DRAWS) * (np.sqrt(5) - 1) / 2 + 0.5) % 1
    ranks = (np.argsort(np.argsort(shares)) + 0.5) * len(positions) / DRAWS
    chosen: Indices = positions[np.argsort(values, kind="stable")[ranks.astype(int)]]
    return chosen


def _first_likely(
    guesses: list[Floats],
    least: float,
    highest: Maximum,
    sampler: Sampler,
    evaluations: Evaluations,
) -> Floats:
    """The optimiser may have gone astray, and medians may lie off a curved ridge."""
    logs = evaluations.of(sampler.target.filter, np.array(guesses), 4 * sampler.particles)[0]
    return next(
        (one for one, log in zip(guesses, logs, strict=True) if log >= least), highest.point
    )


def _warnings_on_values(
    fitter: Fitter,
    draws: Floats,
    figures: tuple[Floats, Floats, Floats],
    kalman_optimum: Floats | None,
) -> Iterator[str]:
    """`figures` are the best point and the ends of its intervals."""
    if not (named := fitter.named):
        return
    correlations = diagnostics.correlations_in(np.cov(draws[:, named].T, ddof=0))
    if kalman_optimum is not None:
        # The counts' scatter may tell two values apart a little, though their means cannot.
        covariance = fitter.covariance(kalman_optimum)[: len(named), : len(named)]
        wald = diagnostics.correlations_in(covariance)
        correlations = np.where(np.abs(wald) > np.abs(correlations), wald, correlations)
    free, (best, lower, upper) = fitter.problem.free, (one[named] for one in figures)
    yield from diagnostics.warnings_on_values(
        [free[n] for n in named], (best, lower, upper), correlations
    )


def _assessment(sampler: Sampler, highest: Maximum, evaluations: int) -> Assessment:
    names, mixing = sampler.target.names, sampler.mixing()
    is_mixed = all(
        one.bulk_ess >= FEWEST_EFFECTIVE and one.r_hat <= HIGHEST_R_HAT for one in mixing
    )
    return Assessment(
        PARTICLE if sampler.particles else KALMAN,
        bool(mixing) and is_mixed,
        {name: list(one) for name, one in zip(names, mixing, strict=False)},
        evaluations,
        sampler.particles,
        highest.value,
        highest.standard_error,
        len(names),
    )


def _not_converged(assessment: Assessment, is_rough: bool) -> str:
    draws = (
        "The draws are only a rough guess at the posterior"
        if is_rough
        else "The intervals are rough"
    )
    return (
        f"The fit did not converge: {assessment.mixing_in_words}. {draws}. A larger "
        f"{Option('budget_runs')}, with {Option('resume', True)}, carries on from here; or narrow "
        "the ranges"
    )


def _trajectories(
    filter: ParticleFilter, draws: list[tuple[int, Floats]], particles: int, workers: Workers
) -> list[Floats]:
    """Each draw's comes from the very pass that the chain accepted, so the two belong together."""
    places: dict[int, list[int]] = {}
    for place, (seed, _) in enumerate(draws):
        places.setdefault(seed, []).append(place)
    passes = [
        (ParticleOptions(particles, seed, 1, len(own)), draws[own[0]][1])
        for seed, own in places.items()
    ]
    pieces = (
        passes[at : at + _DRAWS_IN_A_PIECE] for at in range(0, len(passes), _DRAWS_IN_A_PIECE)
    )
    made = (one for piece in workers.map(partial(_of_passes, filter), pieces) for one in piece)
    found = [np.zeros(0)] * len(draws)
    for own, trajectories in zip(places.values(), made, strict=True):
        for place, trajectory in zip(own, trajectories, strict=False):
            found[place] = trajectory
    return found


def _with_likeliest_first(
    filter: ParticleFilter, best: Floats, particles: int, trajectories: list[Floats]
) -> tuple[list[Floats], str | None]:
    """Put the likeliest trajectory first, and in place of any that collapsed. A warning may come
    with it."""
    seed = filter.problem.scenario.seed
    options = ParticleOptions(_TIMES_THE_PARTICLES * particles, seed, trajectories=_AVERAGED)
    found, some = filter.go_through(best, options), [one for one in trajectories if len(one)]
    if not some:
        # This raises the collapse, with its date, unless these many more particles got through.
        log_likelihood_of(found)
    likeliest = found.trajectories.mean(axis=0) if len(found.trajectories) else some[0]
    filled = (one if len(one) else likeliest for one in trajectories)
    return [likeliest, *filled], near_collapse(found)


def _of_passes(filter: ParticleFilter, piece: list[tuple[ParticleOptions, Floats]]) -> list[Floats]:
    return [filter.go_through(point, options).trajectories for options, point in piece]


def _put_overdispersions(filter: Filter, points: Floats) -> None:
    """Forecasts take a series' noise from these, even where a dispersion or a formula gave it."""
    problem = filter.problem
    if all(law.learns_overdispersion for law in problem.laws):
        return
    alone = Filter(problem, Setting(False, filter.setting.is_under_way)).predict(points[0])
    each = zip(problem.laws, problem.observed, *map(problem.by_series, alone[:2]), strict=True)
    for series, (law, data, means, variances) in enumerate(each):
        if not law.learns_overdispersion:
            excess = (
                data.spans @ (variances - means - np.square(data.errors * means)) / (means @ means)
            )
            filter.nuisance(points.T).overdispersions[series] = np.sqrt(max(excess, 0)).round(6)
