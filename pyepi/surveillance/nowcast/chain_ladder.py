"""The chain-ladder nowcast: how far counts have yet to grow, from how earlier ones grew.

A link is the growth of a count from one delay to the next. All groups together give each link by
the weekday of the report; a group's own recent reports then move it. The error is that of the
same reckoning on each earlier day, against what has been reported since.
"""

import math
from typing import NamedTuple

import numpy as np
import polars as pl

from pyepi.cases.infer.versions import Arrivals
from pyepi.cases.series import CaseCounts
from pyepi.core.arrays import Floats, carried_forward, moving_sum, shifted

# In steps: the longest delay that is always allowed for, and that is ever.
_USUAL_REACH, _LONGEST_REACH = {1: 60, 7: 10}, {1: 365, 7: 52}
# Longer delays count if they have this share of the cases, and the triangles stay under this size.
_STRAGGLERS, _MOST_CELLS = 0.02, 5_000_000
_DATES_LEARNT_FROM = {1: 84, 7: 40}
_NEARLY_ALL = 0.999
# The weeks after which a report weighs 1/e as much.
_MEMORY = 10.0
# A count of this size weighs half as much as a huge one.
_HALF_WEIGHT = 20.0
# How many weeks' weight the wider pool has: all weekdays for one, and all groups for one.
_WEEKDAY_PRIOR, _GROUP_PRIOR = 0.1, 3.0
# A revision further than this from the usual, as a logarithm, is a mishap and teaches no more.
_OUTLIER, _WORST_MISS = 0.25, 0.45
# Before any error is seen: its size, as a share of the correction.
_PRIOR_ERROR = 0.3


def _longest_delay(arrivals: Arrivals, counts: CaseCounts) -> int:
    """Return the delay, in steps, by which all but a few stragglers have lately been reported."""
    step, usual = counts.step, _USUAL_REACH[counts.step]
    table = arrivals.table.group_by("day", "known").agg(pl.col("cases").sum()).sort("known")
    if arrivals.are_versions:
        table = table.with_columns(pl.col("cases").diff().over("day").fill_null(pl.col("cases")))
        # The first version of a date is late only because the file has no earlier one.
        is_first = pl.col("known") == pl.col("known").min().over("day")
        table = table.with_columns(day=pl.when(is_first).then("known").otherwise("day"))
    table = table.filter(
        pl.col("known") > pl.col("known").min(), pl.col("known") > arrivals.today - 182
    )
    delays = ((table["known"] - table["day"]) // step).clip(0, _LONGEST_REACH[step]).to_numpy()
    # A batch of old cases on one day is no delay that will come again.
    late = np.bincount(
        table["known"].rank("dense").to_numpy(), table["cases"].to_numpy() * (delays > usual), 1
    )
    later = np.bincount(delays, table["cases"].to_numpy(), 1)[::-1].cumsum()[::-1]
    if np.sort(late)[:-2].sum() <= _STRAGGLERS * later[0]:
        return usual
    needed = int(np.flatnonzero(later > _STRAGGLERS / 4 * later[0]).max(initial=0))
    return max(usual, min(needed, math.isqrt(_MOST_CELLS // len(counts.names))))


def reporting_triangle(arrivals: Arrivals, counts: CaseCounts, today: int) -> Floats:
    """Return recent counts by group, date and delay in steps, with NaN where unknown.

    The last date is at delay 0 `today`, so that each earlier one is seen as it was at that age.
    """
    step, longest = counts.step, _longest_delay(arrivals, counts)
    length = min(counts.length, longest + _DATES_LEARNT_FROM[step])
    # A weekly version that came out a few days late is still that week's.
    slack = step // 2 * arrivals.are_versions
    table = (
        arrivals.placed_in(counts.names)
        .select(
            "row",
            "known",
            "cases",
            date=length - 1 - (counts.last_day - pl.col("day")) // step,
            seen=length - 1 - (today + slack - pl.col("known")) // step,
        )
        .filter(pl.col("date").is_between(0, length - 1), pl.col("seen") < length)
    )
    if arrivals.are_versions:
        table = table.filter(pl.col("known") == pl.col("known").max().over("seen"))
    delay = (pl.col("seen") - pl.col("date")).clip(0)
    row, date, delays, cases = (
        column.to_numpy() for column in table.select("row", "date", delay.alias("delay"), "cases")
    )
    inside = delays <= longest
    if arrivals.are_versions:
        inside &= (table["seen"] >= table["date"]).to_numpy()
    shape = (len(counts.names), length, longest + 1)
    cells = np.ravel_multi_index((row[inside], date[inside], delays[inside]), shape)
    sums = np.bincount(cells, cases[inside], np.prod(shape)).astype(float).reshape(shape)
    if arrivals.are_versions:
        sums[np.bincount(cells, minlength=sums.size).reshape(shape) == 0] = np.nan
        triangle = carried_forward(sums.reshape(-1, longest + 1)).reshape(shape)
    else:
        triangle = sums.cumsum(axis=2)
        # What was reported on the first day of reports is a backlog, whatever its dates.
        first = length - 1 - (today - arrivals.table["known"].to_numpy().min()) // step
        triangle[:, np.add.outer(np.arange(length), np.arange(longest + 1)) < first] = np.nan
    triangle[:, np.add.outer(np.arange(length), np.arange(longest + 1)) >= length] = np.nan
    changes = np.nansum(np.abs(np.diff(triangle)), axis=(0, 1)).cumsum()
    needed = np.searchsorted(changes, _NEARLY_ALL * changes[-1]) + 2
    return triangle[..., :needed]


class Growth(NamedTuple):
    """The growth still to come in log counts, and its error, by group and age in steps."""

    expected: Floats
    error: Floats
    # Whether counts were still growing at the longest delay that the file is old enough to show.
    is_cut_short: bool


def growth_to_come(triangle: Floats, step: int) -> Growth:
    # By group, delay and the time of the report.
    standing = np.stack([shifted(triangle[..., d], d) for d in range(triangle.shape[2])], axis=1)
    before, after = shifted(standing[:, :-1], 1), standing[:, 1:]
    links, per_week = np.log1p(_rates(before, after, step)), 7 // step
    delays, times = links.shape[1:]

    # From each past time and age: the growth predicted, and its part that has since been seen.
    predicted, to_date = np.zeros((2, *links.shape))
    since = times - 1 - np.arange(times)
    for ahead in range(1, delays + 1):
        link = shifted(links[:, ahead - 1 :], -ahead % per_week, 0.0)
        ages, seen = slice(0, delays - ahead + 1), since >= ahead
        predicted[:, ages] += link
        to_date[:, ages] += link * seen
    # By age and past time: the share of the usual movement that has had time to happen.
    moved = np.append(0, (np.abs(links[..., -per_week:]).mean(axis=(0, 2)) + 1e-5).cumsum())
    reached = moved[np.add.outer(np.arange(delays), since).clip(max=delays)]
    checked = (reached - moved[:-1, np.newaxis]) / (moved[-1] - moved[:-1, np.newaxis])

    last = triangle[:, np.arange(times), np.minimum(since, delays)]
    latest = np.stack([shifted(last, age) for age in range(delays)], axis=1)
    error = _errors(standing[:, :-1], latest, to_date, checked, predicted, per_week)
    seen_links = np.flatnonzero(np.isfinite(before + after).any(axis=(0, 2)))
    oldest = links[:, seen_links[-per_week:], -1].mean(axis=0).sum()
    is_cut_short = bool(
        len(seen_links) and seen_links[-1] + 1 + per_week >= times and oldest > 0.03
    )
    return Growth(predicted[..., -1], error, is_cut_short)


def _rates(before: Floats, after: Floats, step: int) -> Floats:
    """Each link less one, as it could be told at each time for reports on that weekday."""
    known = np.isfinite(before + after)
    before, after = np.where(known, before.clip(0), 0), np.where(known, after.clip(0), 0)
    per_week = 7 // step
    lag = np.subtract.outer(np.arange(before.shape[2]), np.arange(before.shape[2])).T
    same_day = (lag % per_week == 0).astype(float)
    # The mean is of logarithms, so that one large mishap cannot pass for the usual.
    changes, sizes = np.log((after + 1) / (before + 1)), np.minimum(before, after).clip(max=100)
    usual = (sizes * changes).sum(axis=0) @ same_day / (sizes.sum(axis=0) @ same_day + 1)
    reach = _OUTLIER + np.abs(usual) + 3 / np.sqrt(before + 1)
    after = after.clip(
        (before + 1) * np.exp(usual - reach) - 1, (before + 1) * np.exp(usual + reach)
    )
    size = moving_sum(before + after, per_week - 1) / (2 * per_week)
    weight = 1 / (size + _HALF_WEIGHT)
    base, added = weight * before, weight * (after - before)

    recent = np.exp(-np.abs(lag) / per_week / _MEMORY) * (lag >= 0)
    # Half a case, so that a link from next to nothing is large, and no more than that.
    floor = weight.mean(axis=0) / 2
    pooled = added.sum(axis=0) @ recent / (base.sum(axis=0) @ recent + floor)
    if per_week > 1:
        same_day *= recent
        prior = _WEEKDAY_PRIOR * (base.sum(axis=0) @ recent) / recent.sum(axis=0) + 20 * floor
        pooled = (added.sum(axis=0) @ same_day + prior * pooled) / (
            base.sum(axis=0) @ same_day + prior
        )
    own = (added - base * pooled) @ recent / (base @ recent + _GROUP_PRIOR * per_week)
    rates: Floats = (pooled + own).clip(-0.9 if (added < 0).any() else 0)
    return rates


def _errors(
    then: Floats, now: Floats, predicted: Floats, seen: Floats, whole: Floats, per_week: int
) -> Floats:
    """Beyond the chance in small counts. `seen` is the share of the growth that can be checked."""
    known = np.isfinite(then + now)
    then, now = np.where(known, then.clip(0), 0), np.where(known, now.clip(0), 0)
    miss = (np.log((now + 1) / (then + 1)) - predicted).clip(-_WORST_MISS, _WORST_MISS)
    sampling_variance = np.abs(1 - np.exp(-predicted)) / (then + 1)
    recency = np.exp(-np.arange(then.shape[2])[::-1] / per_week / _MEMORY)
    weight = recency * then / (then + _HALF_WEIGHT) / per_week
    squares, weights = (
        (weight * (miss**2 - sampling_variance)).sum(axis=2),
        (weight * seen**2).sum(axis=2),
    )
    prior = (_PRIOR_ERROR * np.abs(whole[..., -1]).mean(axis=0).clip(max=1)) ** 2
    pooled = (squares.sum(axis=0).clip(0) + prior) / (weights.sum(axis=0) + 1)
    error: Floats = np.sqrt((squares.clip(0) + _GROUP_PRIOR * pooled) / (weights + _GROUP_PRIOR))
    return error
