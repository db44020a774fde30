"""Adding series up by group, where some start late, stop or skip dates."""

import numpy as np

from pyepi.cases.clean.repairs import last_of, when
from pyepi.cases.options import ReadOptions
from pyepi.cases.spacing import Dates
from pyepi.core.arrays import Floats, carried_forward, divide, last_before
from pyepi.core.notes import inform, warn
from pyepi.core.options import Option
from pyepi.tables.coded import Codes, Mask

# A total stands while the series that are absent from it are at most this share of it.
_SMALL_SHARE = 0.1
_DATES_WEIGHED = 14


def by_group(values: Floats | Mask, groups: Codes) -> Floats:
    """Add rows up by the number of their group. The numbers run from 0 with none left out."""
    if not groups.any():
        return np.asarray(values.sum(axis=0, keepdims=True), float)
    order = np.argsort(groups, kind="stable")
    starts = np.flatnonzero(np.diff(groups[order], prepend=-1))
    return np.add.reduceat(values[order], starts, dtype=float)


def add_up(
    new: Floats, reports: Floats, groups: Codes, dates: Dates, running: bool, options: ReadOptions
) -> Floats:
    """Return totals by group and date, from each series' `new` cases and the file's `reports`."""
    missing = np.isnan(new)
    if not missing.any():
        return by_group(new, groups)
    begun = np.logical_or.accumulate(~np.isnan(reports), axis=1)
    late = ~begun & begun.any(axis=0)
    if starters := int(late.any(axis=1).sum()):
        verb = "starts" if starters == 1 else "start"
        inform(f"{starters:,} series {verb} late: before its first report, each counts as zero")
    # A first running total that holds the past is missing too, but has been told of already.
    is_first = begun & ~np.pad(begun[:, :-1], ((0, 0), (1, 0)))
    gaps = missing & ~late & ~is_first
    has_gaps = by_group(gaps, groups) > 0
    has_nothing = (by_group(~missing, groups) == 0) & (by_group(~late, groups) > 0)
    sums = by_group(np.nan_to_num(new), groups)

    carried = ", and the next count holds their cases" if running else ""
    as_zero = options.gaps == "zero"
    unreported = has_gaps & (has_nothing | as_zero)
    if unreported.any() and (as_zero or not options.policy.precedes_nowcast):
        rule = "taken as no cases" if as_zero else "left missing"
        warn(
            f"Counts are missing on {when(unreported, dates)}: {rule}{carried}; {Option('gaps')} "
            "changes that",
            until=last_of(unreported, dates),
        )
    if as_zero:
        return np.where(has_nothing & ~has_gaps, np.nan, sums)

    partial = has_gaps & ~has_nothing
    share = _absent_share(reports, gaps, groups) if partial.any() else np.zeros_like(sums)
    blank = partial & (share > _SMALL_SHARE)
    totals = np.where(has_nothing | blank, np.nan, sums.cumsum(axis=1) if running else sums)
    if running:
        # What the others reported on a blank date goes to the next, with the absent ones' cases.
        totals -= last_before(totals)
    if (small := partial & ~blank).any():
        warn(
            f"Some series have no count on {when(small, dates)}. They are at most "
            f"{share[small].max():.1%} of the total, which stands without them{carried}",
            until=last_of(small, dates),
        )
    if blank.any():
        lost = sums.sum() - np.nansum(totals)
        held = f", and with it the {lost:,.0f} cases that the others reported" if lost >= 1 else ""
        warn(
            f"Series that are {_range(share[blank])} of the total have no count on "
            f"{when(blank, dates)}: the total is left missing{held}; {Option('gaps', 'zero')} "
            "adds up the rest",
            until=last_of(blank, dates),
        )
    return totals


def _absent_share(reports: Floats, gaps: Mask, groups: Codes) -> Floats:
    """By group and date: the share that the absent series had when they last reported."""
    rows = np.flatnonzero(gaps.any(axis=1))
    known = ~np.isnan(reports[rows])

    def recent(values: Floats) -> Floats:
        sums = (values * known).cumsum(axis=1)
        sums[:, _DATES_WEIGHED:] -= sums[:, :-_DATES_WEIGHED].copy()
        return sums

    # The others count as they last reported, or two that take turns would each seem the whole.
    sizes = np.abs(np.nan_to_num(carried_forward(reports)))
    own = np.nan_to_num(divide(recent(sizes[rows]), recent(by_group(sizes, groups)[groups[rows]])))
    shares = np.zeros_like(reports)
    shares[rows] = np.nan_to_num(carried_forward(np.where(known, own, np.nan))) * gaps[rows]
    return by_group(shares, groups).clip(max=1)


def _range(shares: Floats) -> str:
    low, high = f"{shares.min():.0%}", f"{shares.max():.0%}"
    return low if low == high else f"{low} to {high}"
