"""Repairing series (falls, gaps, running totals) into new cases, with a note for each repair."""

import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyepi.cases.infer.statistics import without_stray_zeros
from pyepi.cases.options import ReadOptions
from pyepi.cases.spacing import Dates
from pyepi.core.arrays import Floats, carried_forward, last_before
from pyepi.core.errors import listing
from pyepi.core.notes import inform, warn
from pyepi.core.options import Option
from pyepi.core.text import counted
from pyepi.tables.coded import Codes

_MOST_RENAMED = 2_000
# The most dates from a series' last report under one name to its first under another.
_LONGEST_HANDOVER = 7
_FALL_RULES = {
    "revise": "earlier counts were lowered to match",
    "keep": "kept as negative cases",
    "zero": "taken as no new cases",
}


def when(flags: NDArray[Any], dates: Dates) -> str:
    days = dates[flags.any(axis=0)]
    return f"{counted(len(days), 'date')} ({listing(days, most=3)})"


def last_of(flags: NDArray[Any], dates: Dates) -> datetime.date:
    last: datetime.date = dates[flags.any(axis=0)][-1].item()
    return last


def _effect(change: float) -> str:
    if abs(change) < 0.5:
        return "which keeps the total"
    return f"which {'raises' if change > 0 else 'lowers'} the total by {abs(change):,.0f}"


def with_renamed_joined(values: Floats, groups: Codes, dates: Dates) -> tuple[Floats, Codes]:
    """Join a series to one that it takes over from, at the same size and never on the same date."""
    reported = ~np.isnan(values)
    if reported.all():
        return values, groups
    firsts = reported.argmax(axis=1)
    late = np.flatnonzero(firsts > firsts[reported.any(axis=1)].min())
    if not 0 < len(late) <= _MOST_RENAMED:
        return values, groups
    kept, joins = np.ones(len(values), bool), np.zeros((1, len(dates)), bool)
    values = values.copy()
    for row in late[np.argsort(firsts[late])]:
        first = firsts[row]
        lately = slice(max(0, first - _LONGEST_HANDOVER), first)
        before = np.flatnonzero(reported[:, lately].any(axis=1) & ~reported[:, first] & kept)
        sizes = (carried_forward(values[before, lately])[:, -1] + 5) / (abs(values[row, first]) + 5)
        fits = (groups[before] == groups[row]) & (sizes > 0.5) & (sizes < 2)
        matches = before[fits & ~(reported[before] & reported[row]).any(axis=1)]
        if len(matches) == 1 and values[row, first] > 10:
            values[matches[0], reported[row]] = values[row, reported[row]]
            reported[matches[0]] |= reported[row]
            kept[row], joins[0, first] = False, True
    if joins.any():
        warn(
            f"A series takes over from another on {when(joins, dates)}, and is read as the same "
            "one under a new name",
            until=last_of(joins, dates),
        )
    return values[kept], groups[kept]


def new_cases(values: Floats, dates: Dates, running: bool, options: ReadOptions) -> Floats:
    """Return new cases by series and date, with NaN for no report. Corrections are negative."""
    if running and options.falls == "revise":
        stray = np.isnan(tidy := without_stray_zeros(values)) & ~np.isnan(values)
        if stray.any():
            warn(
                f"A running total of 0 on {when(stray, dates)} is taken as no report",
                until=last_of(stray, dates),
            )
        values = tidy
    if options.gaps == "spread":
        values = _spread(values, dates, running)
    steps = _steps(values, dates) if running else values
    if running and options.opening != "keep":
        steps = _without_the_past(steps, dates, surely=options.opening == "drop")
    return steps


def without_falls(steps: Floats, dates: Dates, running: bool, options: ReadOptions) -> Floats:
    """Return new cases with the negative ones mended by the rule that was asked for."""
    falls = steps < 0
    if not falls.any():
        return steps
    # A correction is the odd count. Where most are negative, mending would leave only zeros.
    if not running and options.falls == "revise" and falls.sum() > max(2, (steps > 0).sum()):
        options.ask(
            "has mostly negative numbers, so they are no counts of cases. Name another column "
            f"with {Option('count')}, or give {Option('falls', 'keep')} to read them as they are",
            "count",
            "falls",
        )
    mended = steps.copy()
    rows = falls.any(axis=1)
    if options.falls == "revise":
        totals = np.nancumsum(steps[rows], axis=1)
        revised = np.maximum(np.minimum.accumulate(totals[:, ::-1], axis=1)[:, ::-1], 0)
        mended[rows] = np.where(np.isnan(steps[rows]), np.nan, np.diff(revised, prepend=0))
    elif options.falls == "zero":
        mended[falls] = 0
    what = "The cumulative count falls" if running else "Counts are negative"
    # Before a nowcast, the model of reporting says which corrections matter.
    (inform if options.policy.precedes_nowcast else warn)(
        f"{what} on {when(falls, dates)}: {_FALL_RULES[options.falls]}, "
        f"{_effect(np.nansum(mended[rows]) - np.nansum(steps[rows]))}; {Option('falls')} changes "
        "that"
    )
    return mended


def _spread(values: Floats, dates: Dates, running: bool) -> Floats:
    filled = values.copy()
    for row in np.flatnonzero(np.isnan(values).any(axis=1)):
        if len(known := np.flatnonzero(~np.isnan(values[row]))):
            between = np.arange(known[0], known[-1] + 1)
            filled[row, between] = np.interp(between, known, values[row, known])
    if (added := np.isnan(values) & ~np.isnan(filled)).any():
        effect = _effect(0 if running else filled[added].sum())
        warn(
            f"Counts are missing on {when(added, dates)}: filled evenly, {effect}; "
            f"{Option('gaps')} changes that",
            until=last_of(added, dates),
        )
    return filled


def _steps(totals: Floats, dates: Dates) -> Floats:
    """The rise of each running total since its last report."""
    before = last_before(totals)
    levels = np.where(np.isnan(totals), before, totals)
    steps: Floats = totals - before
    years = dates.astype("datetime64[Y]")
    new_year = (dates - years).astype(int) < 21
    anew = new_year & (levels.sum(axis=0) < before.sum(axis=0) / 2) & (dates > dates[0])
    if anew.any():
        warn(
            f"The running totals start again on {when(anew[np.newaxis], dates)}",
            until=dates[anew][-1].item(),
        )
        steps[:, anew] = totals[:, anew]
    return steps


def _without_the_past(steps: Floats, dates: Dates, surely: bool) -> Floats:
    """A first total that dwarfs the rises after it holds cases from before the series began."""
    reported = ~np.isnan(steps)
    firsts, rows = reported.argmax(axis=1), np.flatnonzero(reported.any(axis=1))
    rises = np.nan_to_num(steps)
    openings = rises[np.arange(len(steps)), firsts]
    rises[np.arange(len(steps)), firsts] = 0
    start, overall = firsts[rows].min(), rises.sum(axis=0)
    is_mid_epidemic = surely or _dwarfs(openings[firsts == start].sum(), overall[start + 1 :])
    past = [
        row
        for row in rows
        if (
            is_mid_epidemic
            if firsts[row] == start
            else _dwarfs(
                openings[row], (rises[row] if is_mid_epidemic else overall)[firsts[row] + 1 :]
            )
        )
    ]
    if past:
        flags = np.zeros_like(reported)
        flags[past, firsts[past]] = True
        steps[flags] = np.nan
        warn(
            f"The running totals begin mid-epidemic, on {when(flags, dates)}: the "
            f"{openings[past].sum():,.0f} cases up to then cannot be dated, and are left out; "
            f"{Option('opening', 'keep')} counts them on that date",
            until=last_of(flags, dates),
        )
    return steps


def _dwarfs(opening: float, later: Floats) -> bool:
    if not len(later):
        return False
    rises = later[later > 0]
    return bool(opening > max(10 + 3 * rises[:3].max(initial=0), rises[:7].max(initial=0)))
