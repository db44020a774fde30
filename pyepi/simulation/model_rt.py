"""The model's R(t): how many people a case infected on a day would infect, were nothing to change.

    R(t) = infections for each infectious person-day × the infectious days that new cases have ahead

Both weigh a state by its infectiousness. In a count-level population the first follows from the
day's mean states, free of chance. A hierarchy's table does not say who is near whom, so there it
comes from the infections that happened.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from pyepi.arrays import Floats, divide
from pyepi.scenario.populations.hierarchy import Hierarchy
from pyepi.simulation.plan import Plan

_VALUES_AT_A_TIME = 2_000_000

# For each run: (rule, first day, day lifted).
_Spells = list[list[tuple[int, int, int | None]]]


def model_rt(
    plan: Plan, values: dict[str, Floats], spells: Iterable[Sequence[Any]], first_run: int = 0
) -> Floats:
    """From every column by (run, day, group), and spells as (run, rule, first day, day lifted).

    By (run, day, group), with the whole population before the groups. Day 0 has none.
    """
    runs, days, groups = values["infections"].shape
    by_run: _Spells = [[] for _ in range(runs)]
    for run, rule, start, end in spells:
        if 0 <= run - first_run < runs:
            by_run[run - first_run].append((rule, start, end))
    rt = np.full((runs, days, 1 + groups), np.nan)
    size = max(1, _VALUES_AT_A_TIME // plan.values_in_a_run)
    for first in range(0, runs if days > 1 else 0, size):
        some = slice(first, first + size)
        rt[some, 1:] = _daily_rt(plan, {k: v[some] for k, v in values.items()}, by_run[some])
    return rt


def _daily_rt(plan: Plan, values: dict[str, Floats], spells: _Spells) -> Floats:
    people = np.stack([values[state] for state in plan.layout.states], axis=-1).astype(float)
    starts, ends = people[:, :-1], people[:, 1:].copy()
    is_hierarchy = isinstance(plan.scenario.population, Hierarchy)
    if is_hierarchy:
        _take_out_imports(plan, ends, spells)
    elif "doses" in values:
        _take_out_doses(plan, starts, ends, values)
    means = (starts + ends) / 2
    with plan.explaining():
        implied, variants = plan.model.transmission(means, spells)
    weights = _weights(plan, variants, means.shape[:2])

    def weighted(counts: Floats, kind: int) -> Floats:
        return _with_total(np.einsum("rdgs,rds->rdg", counts, weights[:, :, kind]))

    infectious = weighted(means, 0)
    if is_hierarchy:
        person_days = _exponential_mean(weighted(starts, 0), weighted(ends, 0))
        rate = divide(_with_total(values["infections"][:, 1:]), person_days)
    else:
        rate = divide(_with_total(implied.reshape(means.shape[:3])), infectious)
    return np.where(weighted(means, 2) > 0, np.nan, rate * divide(weighted(means, 1), infectious))


def _with_total(values: Floats) -> Floats:
    return np.concatenate([values.sum(axis=2, keepdims=True), values], axis=2, dtype=float)


def _weights(plan: Plan, variants: Floats, shape: tuple[int, ...]) -> Floats:
    """By (run, day, kind, state): infectiousness; that times the infectious days of those whom the
    state infects; and whether those days have no end."""
    numbers, which = np.unique(variants[:, 2].astype(int), return_inverse=True)
    table = np.zeros((len(numbers), 3, len(plan.layout.states)))
    for rows, number in zip(table, numbers, strict=True):
        graph = plan.diseases.graphs[number].in_steps_of(plan.chain_step())
        for state, days in graph.infectious_days_caused().items():
            weight, endless = graph.infectiousness[state], math.isinf(days)
            rows[:, plan.layout.index(state)] = weight, 0 if endless else weight * days, endless
    shares = table[which] * variants[:, 3, None, None]
    is_first = np.diff(variants[:, 0] * shape[1] + variants[:, 1], prepend=-1) > 0
    weights: Floats = np.add.reduceat(shares, np.flatnonzero(is_first))
    return weights.reshape(*shape, *table.shape[1:])


def _exponential_mean(start: Floats, end: Floats) -> Floats:
    """The mean over a day of what grows or falls at a steady rate; a straight line's from zero."""
    growth = np.log(np.where(end > 0, divide(end, start), np.nan))
    steady = divide(np.abs(end - start), np.abs(growth))
    return np.where(np.abs(growth) > 1e-9, steady, (start + end) / 2)


def _take_out_imports(plan: Plan, ends: Floats, spells: _Spells) -> None:
    """Cases placed as a day ends are in its row, but had no time to infect."""
    arrivals: list[tuple[Any, float, Any]] = [(slice(None), *one) for one in plan.arrivals()]
    for run, each in enumerate(spells):
        for rule, start, _ in each:
            actions = plan.timeline.rules[rule].programme.actions_in(None)
            arrivals += [(run, start, action.placement) for action in actions]
    for runs, time, (_, state, people) in arrivals:
        if time % 1 == 0 and 0 < time <= ends.shape[1]:
            counts = ends[runs, int(time) - 1, :, plan.layout.index(state)]
            counts *= 1 - people / np.maximum(counts.sum(axis=-1, keepdims=True), people)


def _take_out_doses(plan: Plan, starts: Floats, ends: Floats, values: dict[str, Floats]) -> None:
    """Likewise, those whom a dose protects as a day ends were susceptible all through it."""
    vaccines = (one.vaccinate for one in plan.scenario.interventions)
    protected = plan.layout.index(next(vaccine.state for vaccine in vaccines if vaccine))
    susceptible = plan.layout.index(plan.scenario.graph.susceptible)
    left = starts[..., susceptible] - (values["infections"] + values["imports"])[:, 1:]
    moved = (left - ends[..., susceptible]).clip(0, values["doses"][:, 1:])
    ends[..., susceptible] += moved
    ends[..., protected] -= moved
