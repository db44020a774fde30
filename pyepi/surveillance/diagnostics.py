"""Notes on what the counts were taken to stand for, and warnings where they cannot be trusted."""

import datetime

import numpy as np

from pyepi.cases.series import CaseCounts, days_after
from pyepi.core.arrays import moving_sum
from pyepi.core.errors import NeedsOption, listing
from pyepi.core.notes import inform, warn
from pyepi.core.options import Option, Placeholder
from pyepi.core.text import counted, readable
from pyepi.surveillance.nowcast.nowcast import Nowcast
from pyepi.tables.coded import Mask

_RECENT_DAYS = 56
_LONE_AFTER_DAYS = 90
_MOST_NAMED = 3
# An outbreak that had this many cases in its last week does not end from one day to the next.
_ABRUPT = 30
# As with one chance in ten that a count which doubled is wrong.
_DOUBTFUL = 0.05


def first_recent_date(now: Nowcast) -> datetime.date:
    """Return the first date whose flaws could change an outlook."""
    last = np.flatnonzero(np.isfinite(now.used).any(axis=0)).max(initial=0)
    return days_after(now.counts.date(last), -_RECENT_DAYS)


def remark_on_counts(now: Nowcast) -> None:
    counts = now.counts
    _remark_on_a_lone_case(counts)
    _remark_on_gaps(now)
    _remark_on_outliers(now)
    _remark_on_a_doubtful_end(now)
    _remark_on_an_abrupt_end(now)
    if now.rejects_delay:
        warn(
            f"The counts contradict {Option('delay')}: the last ones do not fall short as that "
            "delay would leave them. It is not used. It is the time from a case's date in the "
            "file to its report, so counts that are dated by their reports have none"
        )
    if (left_out := now.left_out & (now.reporting.excess == 0)).any():
        common = left_out.mean(axis=0) >= 0.5
        parts = (left_out & common, left_out & ~common)
        where = ", and on ".join(dates_in_words(counts, part) for part in parts if part.any())
        raised = int((now.looks_incomplete & ~now.left_out).any(axis=0).sum())
        warn(
            f"The counts look incomplete on {where}, and are left out. "
            + f"Those of {counted(raised, 'day')} before are raised a little. " * bool(raised)
            + (
                f"Give {Option('report_date')} or {Option('delay', Placeholder('DAYS'))} to "
                f"correct them, or {Option('delay', 0)} if they are final"
                if now.method == "none"
                else "Even the reports of those days seem not to be all in"
            )
        )
    if now.completeness.is_cut_short:
        warn(
            "The file is younger than its delays are long, so the last counts may still be too "
            f"low, and R with them; {Option('delay', Placeholder('DAYS'))} gives the delay instead"
        )


def last_date(counts: CaseCounts, flags: Mask) -> datetime.date:
    return counts.date(np.flatnonzero(flags.any(axis=0))[-1])


def dates_in_words(counts: CaseCounts, flags: Mask) -> str:
    dates = np.flatnonzero(flags.any(axis=0))
    first, last = counts.date(dates[0]), counts.date(dates[-1])
    if len(dates) > 2 and np.ptp(dates) == len(dates) - 1:
        text = f"{counted(len(dates), 'date')} ({first} to {last})"
    else:
        latest = map(counts.date, dates[::-1].tolist())
        text = f"{counted(len(dates), 'date')} ({listing(latest, _MOST_NAMED)})"
    groups = [name for name, row in zip(counts.names, flags, strict=True) if row.any()]
    return text if len(groups) == len(counts.names) else f"{text} in {listing(groups, 5)}"


def unexplained_in_words(counts: CaseCounts, flags: Mask) -> str:
    return (
        f"Earlier cases cannot account for those of {dates_in_words(counts, flags)}: they were "
        "imported, or follow a gap in the reports"
    )


def _remark_on_gaps(now: Nowcast) -> None:
    counts, found = now.counts, now.reporting
    if found.held.any():
        days = counts.step * np.nanmax(found.spans)
        inform(
            f"The cases of {dates_in_words(counts, found.held)} came with a later count, which is "
            "shared out over the days that it covers",
            gist=f"counts that cover up to {days:.0f} days",
        )
    begun = np.logical_or.accumulate(np.isfinite(counts.values), axis=1)
    if (missing := begun & np.isnan(found.reported) & ~found.awaited).any():
        warn(
            f"Counts are missing on {dates_in_words(counts, missing)}; {Option('gaps', 'zero')} if "
            "there were none",
            until=last_date(counts, missing),
        )
    if (blank := (counts.values == 0) & np.isnan(now.used) & ~now.is_past_the_end).any():
        warn(
            f"A count of 0 where cases were expected is taken for a gap in the reports, on "
            f"{dates_in_words(counts, blank)}",
            until=last_date(counts, blank),
        )


def _remark_on_outliers(now: Nowcast) -> None:
    """Name each backlog and correction, with the recent ones apart from the older."""
    counts, excess = now.counts, now.reporting.excess
    sizes = np.abs(excess).round() if counts.one_case == 1 else np.abs(excess)
    recent = (first_recent_date(now) - counts.date(0)).days // counts.step
    dates, rows = np.nonzero(excess.T[::-1])
    dates = counts.length - 1 - dates
    for chosen in (dates > recent, dates <= recent):
        each = [
            f"{counts.date(date)}{f' in {counts.names[row]}' * counts.has_groups} "
            f"({readable(sizes[row, date])} too {'many' if excess[row, date] > 0 else 'few'})"
            for row, date in zip(rows[chosen], dates[chosen], strict=True)
        ]
        if not each:
            continue
        signs = set(np.sign(excess[rows[chosen], dates[chosen]]))
        kinds = ["a backlog"] * (1 in signs) + ["a correction or a lapse"] * (-1 in signs)
        what = "a slip" if now.is_stock else ", ".join(kinds)
        is_last = (excess[:, -min(counts.per_week, 2) :] > 0).any() and (
            dates[chosen] > recent
        ).any()
        warn(
            f"Taken for {what}, and kept out of the "
            f"trend{' but not the totals' * (not now.is_stock)}: the count of "
            f"{listing(each, 2 * _MOST_NAMED)}. "
            + "If it is the start of a real surge, the next counts will show that. " * bool(is_last)
            + f"{Option('backlogs', 'keep')} takes every count as real",
            until=counts.date(dates[chosen][0]),
        )


def _remark_on_a_doubtful_end(now: Nowcast) -> None:
    counts, found = now.counts, now.reporting
    is_doubtful = (found.doubt > _DOUBTFUL) & (found.excess == 0) & ~found.held
    is_doubtful &= np.arange(counts.length) == (~now.is_past_the_end).sum(axis=1, keepdims=True) - 1
    if is_doubtful.any():
        warn(
            f"The last count is far off the trend, on {dates_in_words(counts, is_doubtful)}. It is "
            f"taken as real, but may be a backlog or a lapse; an earlier {Option('last')} leaves "
            "it out"
        )


def _remark_on_an_abrupt_end(now: Nowcast) -> None:
    counts, totals = now.counts, np.nansum(now.used, axis=0)
    last = int(np.flatnonzero(totals).max(initial=0))
    week = moving_sum(totals, counts.per_week - 1)[last] / counts.one_case
    zeros = np.isfinite(now.used[:, last + 1 :]).any(axis=0).sum() * counts.step
    if zeros >= 7 and week >= _ABRUPT:
        warn(
            f"The cases stop abruptly on {counts.date(last)}, after {week:,.0f} in a week, and are "
            "taken to be 0 since. If it is only the reports that have stopped, give "
            f"{Option('last', counts.date(last))}"
        )


def require_no_stray_date(counts: CaseCounts) -> None:
    """Refuse a series whose last row or two come long after all the others."""
    dates = np.flatnonzero(np.isfinite(counts.values).any(axis=0))
    gaps = np.diff(dates) * counts.step
    for later in (1, 2):
        if len(gaps) > later + 2 and gaps[-later] > max(_LONE_AFTER_DAYS, 3 * np.median(gaps)):
            last, before = counts.date(dates[-later]), counts.date(dates[-later - 1])
            raise NeedsOption(
                f"has a count on {last}, {gaps[-later]:,} days after the one before it. If that "
                f"date is mistyped, mend it or give {Option('last', before)}. If there were no "
                f"cases in between, give {Option('gaps', 'zero')}",
                Option("last", before),
                Option("gaps", "zero"),
            )


def _remark_on_a_lone_case(counts: CaseCounts) -> None:
    totals = np.nansum(counts.values, axis=0)
    dates = np.flatnonzero(totals)[-2:]
    if len(dates) < 2 or totals[dates[1]] > totals.sum() / 100 or dates[1] < counts.length - 1:
        return
    if (days := np.ptp(dates) * counts.step) > _LONE_AFTER_DAYS:
        warn(
            f"The last date, {counts.date(dates[1])}, is {days:,} days after any other case. If "
            f"it is mistyped, give {Option('last', counts.date(dates[0]))}"
        )
