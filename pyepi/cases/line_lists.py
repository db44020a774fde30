"""Counting the cases of a line list by day."""

import datetime

import polars as pl

from pyepi.cases.records import Records
from pyepi.errors import InputError, log

_LONGEST_DELAY = 60
_FEWEST_DELAYS = 10


def count_cases(records: Records, frame: pl.DataFrame) -> pl.DataFrame:
    """`date, [group], cases`, for the days that have any."""
    keys = ["group"] if "group" in frame.columns else []
    estimated = []
    if records.report:
        frame = frame.with_columns(report=records.table.dates(frame[records.report[0]]))
        lacking = pl.col("date").is_null() & pl.col("report").is_not_null()
        estimated.append(_estimate_onsets(frame.filter(lacking), _delays(frame), keys))
        frame = frame.filter(~lacking)
    frame = records.ledger.keep_readable(frame, "date_text", "date", "date")
    counted = pl.concat([frame.select("date", *keys, "rows"), *estimated])
    return (
        counted.group_by("date", *keys)
        .agg(pl.col("rows").sum())
        .with_columns(cases=pl.col("rows").cast(pl.Float64))
    )


def last_date(records: Records) -> datetime.date:
    """Of the whole file: up to there, a day without a case is a day with none."""
    last: datetime.date = records.frame["date"].drop_nulls().sort()[-1]
    return last


def _delays(frame: pl.DataFrame) -> pl.DataFrame:
    delay = (pl.col("report") - pl.col("date")).dt.total_days()
    known = frame.select("rows", delay=delay).filter(pl.col("delay").is_between(0, _LONGEST_DELAY))
    if known["rows"].sum() < _FEWEST_DELAYS:
        raise InputError(f"--estimate-onsets needs {_FEWEST_DELAYS} cases with both dates")
    return (
        known.group_by("delay").agg(share=pl.col("rows").sum() / known["rows"].sum()).sort("delay")
    )


def _estimate_onsets(lacking: pl.DataFrame, delays: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """Spread each case back from its report by the delays of the others, in whole cases."""
    mean = (delays["delay"] * delays["share"]).sum()
    log.info(f"Estimated {lacking['rows'].sum():,} onset dates; the mean delay is {mean:.1f} days")
    expected = (
        lacking.group_by("report", *keys)
        .agg(pl.col("rows").sum())
        .sort("report", *keys)
        .join(delays, how="cross", maintain_order="left_right")
        .group_by(*keys, date=pl.col("report") - pl.duration(days="delay"))
        .agg((pl.col("rows") * pl.col("share")).sum())
        .sort("date")
    )
    # Rounding the running total keeps the sum. The nudge keeps exact halves off the knife's edge.
    so_far = (pl.col("rows").cum_sum() + 1e-7).round().cast(pl.Int64)
    whole = so_far - so_far.shift(fill_value=0)
    return expected.select("date", *keys, whole.over(keys) if keys else whole).filter(
        pl.col("rows") > 0
    )
