"""Choosing how to run the filter: with process noise or without, and from which start."""

from collections.abc import Sequence
from functools import partial

from pyepi.cases.series import days_after
from pyepi.core.errors import InputError, listing
from pyepi.core.notes import inform
from pyepi.fitting.methods.estimate import Setting
from pyepi.fitting.methods.kalman import cells_followed
from pyepi.fitting.methods.likelihood import Fitter, Solved
from pyepi.fitting.spec.observation_model import START
from pyepi.fitting.spec.problem import Problem
from pyepi.fitting.spec.stray_cases import lacks_first_weeks
from pyepi.scenario.diseases.graph import DiseaseGraph
from pyepi.simulation.workers import Progress, Workers

# The filter's time grows as the cube of these. A drift cannot do without it, so is given longer.
MOST_CELLS, MOST_CELLS_TO_DRIFT = 150, 400
# These weigh the scenario's own start against one filled in from the counts, in log likelihood.
_PENALTY_PER_PARAMETER = 2.0
_BONUS_FOR_GIVEN_START = 4.0
_DECISIVE_MARGIN = 25.0
_FEW_IN_A_WEEK = 50
# The highest rate per day that the filter takes, as in rust/src/kalman/linearising.rs.
_HIGHEST_RATE = 200


def fastest_stage(graphs: Sequence[DiseaseGraph]) -> tuple[float, str]:
    """Return the highest constant rate of leaving a stage, and its state."""
    return max(
        (
            sum(step.rate for step in one.steps if step.source == state) * one.shapes.get(state, 1),
            state,
        )
        for one in graphs
        for state in one.states
    )


def _too_fast(graphs: Sequence[DiseaseGraph]) -> str:
    """Name the rate that is over the filter's limit."""
    rate, state = fastest_stage(graphs)
    if rate <= _HIGHEST_RATE:
        return f"Some rate of the model goes over the filter's limit of {_HIGHEST_RATE} a day"
    return (
        f"A stage of {state} lasts {1 / rate:.2g} days, which is too short for the filter (it "
        f"takes {1 / _HIGHEST_RATE:g} or more)"
    )


def why_no_process_noise(problem: Problem) -> str | None:
    cells, most = cells_followed(problem), MOST_CELLS_TO_DRIFT if problem.drifts else MOST_CELLS
    if cells > most:
        return (
            f"The model is too large for the filter ({cells:,} states and flows over all groups, "
            f"where it takes {most})"
        )
    fitters = (Fitter(problem, Setting(process_noise, False)) for process_noise in (False, True))
    alone, full = (partial(fitter.filter.predict, fitter.centre) for fitter in fitters)
    try:
        full()
    except InputError:
        alone()
        return _too_fast(problem.scenario.graphs.distinct)
    return None


def solve(
    problem: Problem,
    has_process_noise: bool,
    has_own_start: bool,
    starts: int,
    workers: Workers,
    progress: Progress | None,
) -> list[Solved]:
    """Return the best point from the better start. A dated start of the scenario's own follows
    that, if it lost."""
    as_written, under_way = (
        Fitter(problem, Setting(has_process_noise, filled)) for filled in (False, True)
    )
    if START in problem.names or not _can_fill(under_way):
        return [Solved(as_written, as_written.solve(starts, workers, progress).point)]
    found = under_way.solve(starts, workers, progress)
    is_only_drift = not problem.terms.free and under_way.filter.first_day < 7
    is_rival = not is_only_drift or as_written.cost(found.point) < found.cost + _DECISIVE_MARGIN
    if not is_rival or lacks_first_weeks(problem):
        return [Solved(under_way, found.point)]
    other = as_written.solve(starts, workers, progress)
    is_young = problem.data.values[problem.data.ends <= 7].sum() < _FEW_IN_A_WEEK
    bonus = _BONUS_FOR_GIVEN_START * (has_own_start and (is_young or not under_way.filled))
    lead = _PENALTY_PER_PARAMETER * (1 - len(under_way.filled)) - (not has_own_start) + bonus
    own = Solved(as_written, other.point, bonus)
    if other.cost < found.cost + lead:
        return [own]
    return [Solved(under_way, found.point), *[own] * has_own_start]


def say_what_was_assumed(fitter: Fitter) -> None:
    problem, filter = fitter.problem, fitter.filter
    if filter.setting.is_under_way:
        inform(
            f"The epidemic is taken to be under way on "
            f"{days_after(problem.origin, filter.first_day)}: its cases then are filled "
            "in from the first counts. Everyone else is susceptible, but for those whom the "
            "scenario's [initial] makes immune"
        )
    if returns := [str(days_after(problem.origin, day + 1)) for day in filter.returns]:
        inform(
            f"After three weeks or more with none, the cases of {listing(returns, 3)} are taken "
            "to have come from outside"
        )


def _can_fill(fitter: Fitter) -> bool:
    try:
        fitter.filter.predict(fitter.centre)
    except InputError:
        return False
    return True
