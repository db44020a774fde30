"""The count of each recent date as it stood after each delay."""

import numpy as np
import polars as pl

from pyepi.arrays import Floats, carried_forward
from pyepi.cases.counts import Counts
from pyepi.cases.meaning.arrivals import Arrivals

_LONGEST_DELAY = {1: 60, 7: 10}
_DATES_LEARNT_FROM = {1: 84, 7: 40}
_NEARLY_ALL = 0.999


def reporting_triangle(arrivals: Arrivals, counts: Counts, today: int) -> Floats:
    """By group, date and delay in steps, for the last dates. NaN where it is not known.

    The last date is at delay 0 `today`, so that each earlier one is seen as it was at that age.
    """
    step, longest = counts.step, _LONGEST_DELAY[counts.step]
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
