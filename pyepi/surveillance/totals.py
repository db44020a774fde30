"""The sum of the groups, as one series of its own."""

from dataclasses import replace

import numpy as np

from pyepi.arrays import interpolated
from pyepi.cases.counts import Counts
from pyepi.cases.reader import Reading
from pyepi.surveillance.nowcast.delays import Delay
from pyepi.surveillance.nowcast.eventual import nowcast
from pyepi.surveillance.situation import Situation

# A total stands while the groups that lack a count are at most this share of it.
_SMALL_SHARE = 0.1
# How far off a count that is filled in may be, as a share of it.
_GUESSING = 0.3


def all_together(groups: Situation, reading: Reading, delay: Delay | None) -> Situation:
    now = groups.nowcast
    reported, is_used = now.mended.reported, np.arange(now.counts.length) < groups.projection.end
    # A group that is late by itself would otherwise look like a fall in the total.
    known = np.where(now.left_out & is_used, np.nan, reported)
    begun = np.logical_or.accumulate(np.isfinite(known), axis=1)
    filled = np.nan_to_num(interpolated(known)) * begun
    total, lacking = filled.sum(axis=0, keepdims=True), (filled * np.isnan(reported)).sum(axis=0)
    stands = (lacking <= _SMALL_SHARE * total) & np.isfinite(known).any(axis=0)
    counts = Counts([""], now.counts.first_day, now.counts.step, np.where(stands, total, np.nan))
    if now.method == "none":
        # The tail has been judged already, and must not be judged otherwise here.
        whole = replace(nowcast(counts, delay=0).without(~is_used), method="none")
    else:
        arrivals = reading.arrivals and reading.arrivals.together()
        whole = nowcast(counts, False, arrivals, delay, reading.as_of)

    # What was filled in is expected, and not counted.
    guessed = (total - np.nansum(reported, axis=0)).clip(0)
    mended = whole.mended
    whole = replace(
        whole,
        counts=counts.with_values(counts.values - guessed),
        mended=mended._replace(
            reported=mended.reported - guessed, occurred=mended.occurred - guessed
        ),
        variance=whole.variance + (_GUESSING * guessed) ** 2,
    )
    share = groups.imported_share
    if share is not None:
        share = (share * filled).sum(axis=0) / total.clip(1e-9)
    return replace(groups, nowcast=whole, imported_share=share, parts=groups.projection)
