"""Imputing onset dates for the cases of a line list that lack one."""

import numpy as np
import polars as pl

from pyepi.cases.records import Records
from pyepi.cases.select.age_bands import UNKNOWN
from pyepi.core.errors import InputError
from pyepi.core.notes import inform, warn
from pyepi.core.options import Option
from pyepi.tables.coded import Coded

_LONGEST_DELAY = 60
_FEWEST_DELAYS = 10
_RECENT_DAYS = 14


def are_missing_lately(records: Records) -> bool:
    """Whether far more of a line list's last reports lack an onset date than earlier ones did.

    Those cases would otherwise look like a fall.
    """
    report = records.layout.report
    if records.layout.counts or report not in records.labels or report is None:
        return False
    known, lacking = records.days_in(report)[records.series], records.when.is_empty()
    if not lacking.any() or np.isnan(known).all():
        return False
    age, shares, variance = np.nanmax(known) - known, [], 0.0
    for rows in (age < _RECENT_DAYS, (age >= 2 * _RECENT_DAYS) & (age < 8 * _RECENT_DAYS)):
        if (cases := records.counts[rows].sum()) < _FEWEST_DELAYS:
            return False
        shares.append(share := records.counts[rows & lacking].sum() / cases)
        variance += share * (1 - share) / cases
    if shares[0] - shares[1] < max(0.1 * (1 - shares[1]), 3 * variance**0.5):
        return False
    warn(
        f"{shares[0]:.0%} of the last {_RECENT_DAYS} days' reports have no date of onset, against "
        f"{shares[1]:.0%} of earlier ones. Missing onsets are estimated from the dates of report, "
        f"as by {Option('estimate_onsets', True)}"
    )
    return True


def estimate(records: Records, grouped: Coded | None) -> pl.DataFrame:
    """Replace the records that have a report date and no onset by dated ones.

    Return those cases as `group, day, known, cases`, in fractions.
    """
    report = records.layout.report
    if records.layout.counts or report is None or records.layout.timing.unit != "dates":
        raise InputError(f"{Option('estimate_onsets', True)} needs a line list with dates")
    groups = np.zeros(records.series_count, np.int32) if grouped is None else grouped.codes
    frame = pl.DataFrame(
        {
            "date": records.day_of[records.when.codes],
            "report": records.days_in(report)[records.series],
            "group": groups[records.series],
            "rows": records.counts,
        },
        nan_to_null=True,
    )
    lacking = (frame["date"].is_null() & frame["report"].is_not_null()).to_numpy()
    expected = _spread_back(frame.filter(lacking), _delays(frame))
    added = _in_whole_cases(expected)
    a_series_of = np.zeros(groups.max() + 1, np.int32)
    a_series_of[groups] = np.arange(len(groups))
    when, known = records.when, ~lacking
    codes = np.concatenate([when.codes[known], len(when.cells) + np.arange(added.height)])
    records.series = np.concatenate([records.series[known], a_series_of[added["group"].to_numpy()]])
    records.counts = np.concatenate([records.counts[known], added["rows"]])
    records.set_dates(
        np.concatenate([records.day_of, added["date"]]),
        Coded(codes, [*when.cells, *["estimated"] * added.height]),
    )
    names = pl.Series([""] if grouped is None else grouped.cells).fill_null(UNKNOWN)
    return expected.select(
        group=names.gather(expected["group"]), day="date", known="report", cases="rows"
    )


def _delays(frame: pl.DataFrame) -> pl.DataFrame:
    delay = pl.col("report") - pl.col("date")
    known = frame.select("rows", delay=delay).filter(pl.col("delay").is_between(0, _LONGEST_DELAY))
    if known["rows"].sum() < _FEWEST_DELAYS:
        raise InputError(
            f"{Option('estimate_onsets', True)} needs {_FEWEST_DELAYS} cases with both dates"
        )
    return (
        known.group_by("delay").agg(share=pl.col("rows").sum() / known["rows"].sum()).sort("delay")
    )


def _spread_back(lacking: pl.DataFrame, delays: pl.DataFrame) -> pl.DataFrame:
    """Spread each case back from its report by the delays of the others."""
    mean = (delays["delay"] * delays["share"]).sum()
    cases = lacking["rows"].sum()
    inform(f"Estimated {cases:,.0f} onset dates; the mean delay is {mean:.1f} days")
    return (
        lacking.group_by("report", "group")
        .agg(pl.col("rows").sum())
        .sort("report", "group")
        .join(delays, how="cross", maintain_order="left_right")
        .select(
            "group",
            "report",
            pl.col("rows") * pl.col("share"),
            date=pl.col("report") - pl.col("delay"),
        )
    )


def _in_whole_cases(spread: pl.DataFrame) -> pl.DataFrame:
    expected = spread.group_by("group", "date").agg(pl.sum("rows")).sort("date")
    # Rounding the running total keeps the sum. The nudge keeps exact halves off the knife's edge.
    so_far = (pl.col("rows").cum_sum() + 1e-7).round()
    whole = (so_far - so_far.shift(fill_value=0)).over("group")
    return expected.select("date", "group", whole).filter(pl.col("rows") > 0)
