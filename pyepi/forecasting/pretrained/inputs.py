"""What the networks are told of a weekly series. Training and forecasts share all of this code.

A log here is log(1 + a week's count). After any change, run `make train`.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from pyepi.core.arrays import Floats, carried_forward, interpolated
from pyepi.tables.coded import Mask

Integers = NDArray[np.int64]

MOST_WEEKS = 160
# Rates are scaled to this mean, so that they are like counts with little chance in them.
MEAN_OF_RATES = 1000
# Above this log, and for rates, size plays no part: it would only tell the size of the place.
_LARGE = 6.5
_DAYS_A_YEAR = 365.2425
# As a day of the year, from 0.
_CHRISTMAS = 358
_FEWEST_WEEKS_OF_A_YEAR = 41
_YEARS_BACK, _WEIGHTS_OF_YEARS = (52, 104, 156), (1.0, 0.8, 0.6)
# Each week, the common course is drawn this far towards the places' mean, lest errors pile up.
_PULL = 0.1


class Recent(NamedTuple):
    """The last weeks of some series, with a row for each."""

    # The last column is the last week. The first value is repeated before the series begins.
    logs: Floats
    weeks: Integers
    # Whether each of the two weeks before the last was missing.
    gaps: Mask

    @classmethod
    def of(cls, logs: Floats, rows: Integers, lasts: Integers, most_weeks: Integers) -> Self:
        """Cut series from logs by (place, week), each of which has a count in its last week."""
        # The weeks before the first case are no part of any epidemic.
        columns = np.arange(logs.shape[1])
        next_case = np.where(logs > 0, columns, len(columns))
        next_case = np.minimum.accumulate(next_case[:, ::-1], axis=1)[:, ::-1]
        earliest = (lasts + 1 - np.minimum(most_weeks, MOST_WEEKS)).clip(0)
        firsts = np.minimum(next_case[rows, earliest], lasts - 1).clip(0)
        weeks = np.maximum(lasts[:, None] + np.arange(1 - MOST_WEEKS, 1), firsts[:, None])
        gaps = np.isnan(logs[rows[:, None], weeks[:, -3:-1]])
        return cls(interpolated(logs)[rows[:, None], weeks], lasts + 1 - firsts, gaps)


class Others(NamedTuple):
    """The course that a series shares with the other places of its file."""

    course: Recent
    # With one place there are no others.
    places: Integers
    # For each of the last two weeks, from −1 if all places fell to 1 if all rose.
    agreement: Floats

    @classmethod
    def of(cls, logs: Floats, lasts: Integers, most_weeks: Integers) -> Self:
        """Find the common course of logs by (place, week), up to each of the `lasts`."""
        changes = np.diff(logs, prepend=np.nan)
        level = np.nan_to_num(carried_forward(logs))
        # Large places count little more than middling ones, whose noise is already small.
        weights = np.isfinite(changes) / (4 * np.exp(changes.clip(0) / 2 - level) + 0.03)
        weights, changes = np.nan_to_num(weights) + 1e-9, np.nan_to_num(changes)
        surprises = np.abs(changes - np.average(changes, axis=0, weights=weights))
        robust = weights * np.minimum(1, 1.5 / (surprises * np.sqrt(weights) + 1e-9))
        steps = np.average(changes, axis=0, weights=robust)
        # Of the places' total, in which small ones that reach 0 do not hide a fall.
        course = np.log1p(np.expm1(level).sum(axis=0))
        for week in range(1, len(course)):
            course[week] = _PULL * course[week] + (1 - _PULL) * (course[week - 1] + steps[week])
        signs = np.average(np.sign(changes), axis=0, weights=weights)
        return cls(
            Recent.of(course[None].clip(0), 0 * lasts, lasts, most_weeks),
            np.isfinite(logs).sum(axis=0)[lasts],
            signs[(lasts[:, None] + [-1, 0]).clip(0)],
        )


def inputs_of(
    own: Recent, others: Others, days: Integers, is_rate: bool, hemispheres: Integers
) -> Floats:
    """Return the inputs by (series, input). A block that does not apply is all zeros.

    `days` are the ends of the last weeks, from 1970. A hemisphere is 1 for the north and −1 for the
    south, or 0 if it is not known or the disease is not one of winter.
    """
    shared = [
        *_shape(others.course),
        *_earlier_years(others.course),
        np.ones(len(days)),
        np.log(others.places.clip(1)) / 2,
        *(2 * others.agreement.T),
    ]
    of_year = days % _DAYS_A_YEAR
    from_christmas = (of_year - _CHRISTMAS + _DAYS_A_YEAR / 2) % _DAYS_A_YEAR - _DAYS_A_YEAR / 2
    angle = 2 * np.pi * of_year / _DAYS_A_YEAR + np.pi * (hemispheres < 0)
    winter = [np.ones(len(days)), *(f(n * angle) for n in (1, 2) for f in (np.sin, np.cos))]
    return np.column_stack(
        [
            *_shape(own),
            *_size_and_length(own, is_rate),
            *_earlier_years(own),
            *(one * (others.places > 1) for one in shared),
            *(2 * np.exp(-((from_christmas - day) ** 2) / 50) for day in range(-28, 29, 7)),
            *(one * (hemispheres != 0) for one in winter),
        ]
    )


def roughness(recent: Recent, weeks: int) -> Floats:
    """Return the mean absolute second difference over the last weeks."""
    bends = np.abs(np.diff(recent.logs[:, -weeks:], 2)) * _is_counted(recent, weeks)[:, :-2]
    mean: Floats = (0.2 + bends.sum(axis=1)) / (1 + (recent.weeks - 2).clip(0, weeks - 2))
    return mean


def _is_counted(recent: Recent, weeks: int = MOST_WEEKS) -> Mask:
    counted: Mask = np.arange(weeks)[::-1] < recent.weeks[:, None]
    return counted


def _squeezed(values: Floats, scale: float) -> Floats:
    return np.arcsinh(values / scale)


def _shape(recent: Recent) -> list[Floats]:
    logs, last = recent.logs, recent.logs[:, -1]
    total = (np.exp(logs[:, -20:]) * _is_counted(recent, 20)).sum(axis=1)
    return [
        *_squeezed(np.diff(logs[:, -9:]), 0.2).T,
        *(_squeezed(last - logs[:, -1 - back], 0.5) for back in (2, 3, 4, 6, 9, 13, 19)),
        *(np.log(roughness(recent, weeks) / 0.3) for weeks in (8, 25)),
        *(_squeezed(last - logs[:, -weeks:].max(axis=1), 0.5) for weeks in (8, 20, 52)),
        *(_squeezed(last - logs[:, -weeks:].min(axis=1), 1) for weeks in (8, 20, 52)),
        np.log1p(logs[:, :-27:-1].argmax(axis=1)) - 1,
        (np.log(total) - last).clip(0, 7) - 2,
    ]


def _size_and_length(recent: Recent, is_rate: bool) -> list[Floats]:
    weeks = recent.weeks.astype(float)
    size = np.minimum(recent.logs[:, -1] + _LARGE * is_rate, _LARGE)
    return [
        size / 2 - 2,
        2 * np.exp(-size / 2),
        np.log(weeks) - 3,
        np.minimum(weeks, 20) / 10 - 1,
        *((weeks <= most).astype(float) for most in (2, 3, 5)),
        *(1.0 * recent.gaps.T),
    ]


def _earlier_years(recent: Recent) -> list[Floats]:
    """How the present compares with earlier waves, and what followed this week of other years."""
    logs, last, counted = recent.logs, recent.logs[:, -1], _is_counted(recent)
    sums = (np.exp(logs) * counted).cumsum(axis=1)
    sums = sums[:, 20:] - sums[:, :-20]
    heights = [
        np.ones(len(last)),
        _squeezed(last - logs[:, :-26].max(axis=1), 1),
        _squeezed(np.log(sums[:, -1] / sums[:, :-26].max(axis=1).clip(1)), 1),
        _squeezed(last - (logs * counted).sum(axis=1) / recent.weeks, 1),
    ]
    smooth = (np.roll(logs, 1, axis=1) + 2 * logs + np.roll(logs, -1, axis=1)) / 4
    weights, found = [], []
    for back, weight in zip(_YEARS_BACK, _WEIGHTS_OF_YEARS, strict=True):
        at = MOST_WEEKS - 1 - back
        then = smooth[:, at]
        weights.append(weight * (recent.weeks > back) * np.exp(-(((then - last) / 3) ** 4)))
        found.append(
            [
                *(smooth[:, at + ahead] - then for ahead in (1, 2, 4, 6, 10, 17)),
                then - smooth[:, at - 2],
                last - then,
                logs[:, at - 2 : at + 14].max(axis=1) - last,
                *np.diff(logs[:, at - 1 : at + 2]).T,
            ]
        )
    total = np.sum(weights, axis=0)
    means = (np.array(found) * np.array(weights)[:, None]).sum(axis=0) / (0.2 + total)
    has_a_year = recent.weeks >= _FEWEST_WEEKS_OF_A_YEAR
    return [*(one * has_a_year for one in heights), *_squeezed(means, 0.5), total / 2]
