"""The warnings that the methods of fitting share."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from pyepi.core.arrays import Floats
from pyepi.core.options import Option
from pyepi.core.priors import Free
from pyepi.fitting.spec.drifts import usual_path
from pyepi.fitting.spec.observation_model import FACTOR, LAG, NEW
from pyepi.fitting.spec.observations import Indices
from pyepi.fitting.spec.problem import Problem

_NEAR_BOUND, _PILED = 0.01, 0.012
_TWINS = 0.95
# An interval that holds this much of its prior has learnt next to nothing.
_MOST_OF_A_PRIOR = 0.7
# A week is missed by this share and this many deviations of its count, and a fit by so many weeks.
_MISS, _DEVIATIONS, _MISSED_WEEKS = 0.3, 4.0, 0.25
_FEWEST_FOR_A_REPORT, _WILD_STEP = 0.8, 0.2
_MIMICKED = ("disease.", "initial.", "population.size")


def not_converged() -> str:
    return f"The fit did not converge. Try narrower ranges, or more {Option('starts')}"


def ignores_process_noise() -> str:
    return (
        "so the intervals ignore randomness in transmission (process noise). They are too narrow, "
        f"most of all where cases were ever few. {Option('inference', 'particle')} includes it"
    )


def correlations_in(covariance: Floats) -> Floats:
    errors = np.sqrt(np.atleast_2d(covariance).diagonal()) + 1e-150
    correlations: Floats = covariance / np.outer(errors, errors)
    return correlations


def warnings_on_values(
    free: Sequence[Free], figures: tuple[Floats, Floats, Floats], correlations: Floats
) -> Iterator[str]:
    """Warn of estimates at a bound or not identified. `figures` are (best, lower, upper)."""
    for one, value, lower, upper in zip(free, *figures, strict=True):
        if one.share_between(lower, upper) > _MOST_OF_A_PRIOR:
            yield f"The data say almost nothing about {one.name}: its interval is what was given"
            continue
        for side, bound in (("lower", one.low), ("upper", one.high)):
            # Near by both measures, as 2 is not on the bound of a range from 1 to 1,000.
            near = _NEAR_BOUND * min(one.high - one.low, abs(bound) or np.inf)
            # Draws that pile up against a bound leave their interval's end hard by it.
            is_piled = bound and min(abs(lower - bound), abs(upper - bound)) < _PILED * (
                upper - lower
            )
            if (abs(value - bound) <= near or is_piled) and (bound or not one.name.endswith(LAG)):
                yield (
                    f"{one.name} sits on its {side} bound ({bound:g}), so the data may want a "
                    "value beyond it. Widen the range, or doubt the model"
                )
    for i, j in itertools.combinations(range(len(free)), 2):
        if abs(correlations[i, j]) > _TWINS:
            yield (
                f"The data can hardly tell {free[i].name} from {free[j].name} (correlation "
                f"{correlations[i, j]:+.2f}): a change in one is made up for by the other"
            )


def straying(problem: Problem, series: int) -> str:
    one, drifting = problem.series[series], {drift.series for drift in problem.drifts}
    what = "the data" if len(problem.series) == 1 else f"the {one.name}"
    if problem.scenario.population.kind in ("hierarchy", "town"):
        advice = f"Free an intervention, or fit a mixed population with {Option('drift')}"
    elif not problem.contacts_drift:
        advice = (
            f"If contacts changed, {Option('drift', usual_path(problem.scenario))} follows that"
        )
    elif len(problem.series) > 1 and drifting == {None}:
        advice = f"If the share of cases that is found has changed, add {Option('drift', FACTOR)}"
    else:
        advice = "Check the population, the factor and the disease, or fit a shorter period"
    return (
        f"The model runs above or below {what} for weeks at a time, so it misses something, and "
        f"its intervals and forecasts are not to be trusted. {advice}"
    )


def strays(errors: Floats, weeks: Indices) -> bool:
    """Whether residuals keep one sign for weeks, though they should be independent."""
    weekly = np.bincount(weeks, errors)
    spread, count = weekly @ weekly, len(weekly)
    lasting = count > 7 and weekly[1:] @ weekly[:-1] > (0.2 + 2 / np.sqrt(count)) * spread > 1
    # A few months are too few weeks to show that, however bad the fit. Their days can: errors of
    # chance have the same sum of squares by week as by day, and those of one sign up to 7 times it.
    one_sided = count > 3 and spread > 4 * (errors @ errors) > 1
    return bool(lasting or one_sided)


def misses(seen: Floats, fitted: Floats, weeks: Indices) -> bool:
    """Whether a curve that should pass through the counts keeps far to one side of them."""
    seen, fitted = (np.bincount(weeks, own).astype(float) for own in (seen, fitted))
    size = np.maximum(seen, fitted)
    sides = np.sign(seen - fitted) * (
        np.abs(seen - fitted) > np.maximum(_MISS * size, _DEVIATIONS * np.sqrt(size))
    )
    lasting = (sides[1:] * sides[:-1] > 0).sum()
    return bool(lasting >= max(2, _MISSED_WEEKS * (size > _DEVIATIONS**2).sum()))


def warnings_on_errors(problem: Problem, errors: Floats, is_poisson: bool) -> Iterator[str]:
    """Warn of the filter's standardised one-step-ahead errors, if they are too large or biased."""
    for series, own in enumerate(problem.by_series(errors)):
        # A drift keeps up with the first series a little late, which is no fault.
        if not (problem.contacts_drift and series == 0) and strays(
            own, problem.observed[series].weeks()
        ):
            yield straying(problem, series)
    if is_poisson and (ratio := np.mean(errors**2)) > 2:
        yield (
            f"The counts scatter {ratio:.0f} times as much as Poisson counts, so the intervals "
            "are too narrow. Use the negative binomial"
        )


def warnings_on_plausibility(
    problem: Problem, values: Floats, steps: Floats, filled: list[int]
) -> Iterator[str]:
    """Warn of implausible drift `steps`, and of starting values that the first counts `filled`."""
    for number, one in enumerate(problem.series[1:], 1):
        factor = problem.factor(values, number)
        if one.factor is None and one.observe != NEW and factor < _FEWEST_FOR_A_REPORT:
            yield (
                f"The model has only {factor:.2g} {one.observe} for each one reported, so its "
                f"own are too few; go by the reported {one.name}. Either the cases' factor is "
                "higher than was given, or the disease is more severe"
            )
    for number, name in enumerate(problem.terms.free):
        is_mimicked = name == FACTOR or name.startswith(_MIMICKED)
        if (
            is_mimicked
            and problem.contacts_drift
            and len(problem.series) == 1
            and number not in filled
        ):
            yield (
                f"One series cannot tell {name} from a drift in contacts, which makes up "
                "for any value of it. Its estimate owes more to chance than to the data"
            )
    for path, step in zip(problem.terms.drift, steps, strict=True):
        if step > _WILD_STEP:
            yield (
                f"To follow the counts, {path} has to change by {step:.0%} a day, which is hardly "
                f"credible. Look for jumps in reporting, or fit a later period ({Option('first')})"
            )
