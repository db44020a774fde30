"""Series into new cases by date, naming each flaw and the rule that deals with it."""

import datetime
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pyepi import limits
from pyepi.arrays import Floats
from pyepi.cases.options import CaseOptions, MeasureOptions
from pyepi.cases.records import Records
from pyepi.errors import InputError, listing, log
from pyepi.tables.cells import distinct, key_of, map_cells
from pyepi.text import counted

Dates = NDArray[np.datetime64]

_DUPLICATE_RULES = {"last": "the last row counts", "first": "the first row counts", "sum": "summed"}
_FALL_RULES = {
    "revise": "earlier counts were lowered to match, which keeps the final total",
    "keep": "kept as negative cases",
    "zero": "taken as no new cases, which raises the total",
}
_GAP_RULES = {"missing": "left missing", "zero": "taken as no cases", "spread": "filled evenly"}


def spacing(days: Floats) -> int:
    """7 if the dates are a week apart, else 1."""
    steps = np.diff(np.unique(days))
    return 7 if len(steps) and steps.min() == 7 and not (steps % 7).any() else 1


def require_room(days: int, series: int) -> None:
    if days * series > limits.CASE_ROWS:
        raise InputError(
            f"{series:,} groups over {days:,} days are over the limit of {limits.CASE_ROWS:,} rows"
        )


def new_cases(records: Records, frame: pl.DataFrame) -> pl.DataFrame:
    """`date, [group], cases` at the table's own spacing, null where a count is missing."""
    options = records.options
    are_cases = not isinstance(options, MeasureOptions)
    frame = records.ledger.keep_readable(frame, "date_text", "date", "date")
    first: datetime.date = frame["date"].sort()[0]
    frame = frame.with_columns(
        day=(pl.col("date") - first).dt.total_days(),
        count=records.table.numbers(frame["count_text"], are_cases),
        series=_series_numbers(frame, records.strata),
    )
    step = spacing(frame["day"].to_numpy()) if are_cases else 1
    size = frame["day"].to_numpy().max() // step + 1
    members = frame.unique("series", keep="first").sort("series")
    require_room(size * step, members.height)
    frame = _one_row_a_date(
        records.ledger.keep_readable(frame, "count_text", "count", "number"), records
    )

    values = np.full((members.height, size), np.nan)
    values[frame["series"], frame["day"] // step] = frame["count"]
    dates = np.datetime64(first) + step * np.arange(size)
    if are_cases:
        values = _increments(values, dates, options)
    elif (missing := np.isnan(values)).any():
        log.warning(f"Values are missing on {_when(missing, dates)}, and are interpolated")
    if step == 7:
        values, dates = _weeks(values, dates, options.weeks)

    table = pl.DataFrame({"date": np.tile(dates, members.height), "cases": values.ravel()})
    keys = ["group"] if "group" in members.columns else []
    table = table.with_columns(
        members[key].gather(np.repeat(range(members.height), len(dates))) for key in keys
    )
    # NaN spreads through a sum, so a total is missing when any of its parts is.
    totals = table.group_by("date", *keys, maintain_order=True).agg(pl.col("cases").sum())
    return totals.with_columns(pl.col("cases").fill_nan(None))


def _series_numbers(frame: pl.DataFrame, strata: list[str]) -> pl.Series:
    keys = [pl.Series("all", np.zeros(frame.height))]
    for label in strata:
        spelt: dict[str, object] = {cell: key_of(cell) for cell in distinct(frame[label])}
        keys.append(map_cells(frame[label], spelt, pl.String()))
    first_row = pl.col("row").min().over([key.name for key in keys])
    return pl.DataFrame(keys).with_row_index("row").select(first_row.rank("dense") - 1).to_series()


def _one_row_a_date(frame: pl.DataFrame, records: Records) -> pl.DataFrame:
    key, rule = pl.struct("series", "day"), records.options.duplicates
    repeated = frame.filter(key.is_duplicated())
    if repeated.is_empty():
        return frame
    dates = listing(repeated["date"].unique().sort(), most=3)
    if rule is None and repeated.height > max(4, frame.height / 2):
        raise InputError(
            f"most dates have several rows ({dates}). Say what tells them apart with --by or "
            "--where, or how to merge them with --duplicates sum, last or first"
        )
    rule = rule or "last"
    log.warning(f"Duplicated dates ({dates}): {_DUPLICATE_RULES[rule]}; --duplicates changes that")
    if rule == "sum":
        return frame.group_by("series", "day").agg(pl.col("count").sum())
    chosen = key.is_last_distinct() if rule == "last" else key.is_first_distinct()
    return records.ledger.keep(frame, chosen, "duplicated date")


def _when(flags: NDArray[Any], dates: Dates) -> str:
    days = dates[flags.any(axis=0)]
    return f"{counted(len(days), 'date')} ({listing(days, most=3)})"


def _increments(values: Floats, dates: Dates, options: CaseOptions) -> Floats:
    missing = np.isnan(values)
    if missing.any():
        carried = ", and the next count holds their cases" * (
            options.cumulative and options.gaps != "spread"
        )
        rule = _GAP_RULES[options.gaps] + carried
        log.warning(f"Counts are missing on {_when(missing, dates)}: {rule}; --gaps changes that")
    elif not options.cumulative and values.shape[1] > 14 and _only_rises(values.sum(axis=0)):
        log.warning("The counts never fall. If they are running totals, give --cumulative")

    new, falls = np.full_like(values, np.nan), np.zeros_like(values)
    for row, out, fell in zip(values, new, falls, strict=True):
        known = np.flatnonzero(~np.isnan(row))
        if options.gaps == "spread" and len(known):
            between = np.arange(known[0], known[-1] + 1)
            row[between] = np.interp(between, known, row[known])
            known = between
        steps = np.diff(row[known], prepend=0) if options.cumulative else row[known]
        fell[known] = steps < 0
        if options.falls == "revise" and fell.any():
            revised = np.minimum.accumulate(steps.cumsum()[::-1])[::-1]
            steps = np.diff(np.maximum(revised, 0), prepend=0)
        out[known] = np.maximum(steps, 0) if options.falls == "zero" else steps
    if falls.any():
        what = "The cumulative count falls" if options.cumulative else "Counts are negative"
        log.warning(
            f"{what} on {_when(falls, dates)}: {_FALL_RULES[options.falls]}; --falls changes that"
        )
    opening = np.nansum(new[:, :8], axis=0)
    if options.cumulative and opening[0] > 10 + 3 * opening[1:].max(initial=0):
        log.warning(
            f"The first date holds all {opening[0]:,.0f} cases up to it; --from can skip it"
        )
    return np.nan_to_num(new) if options.gaps == "zero" else new


def _only_rises(totals: Floats) -> bool:
    return bool((np.diff(totals) >= 0).all() and totals[-1] > totals[0])


def _weeks(values: Floats, dates: Dates, rule: str) -> tuple[Floats, Dates]:
    if rule == "keep":
        log.warning(
            "The dates are a week apart: kept as weekly counts, each for the week ending on its "
            "date; --weeks ending or --weeks starting spreads them over days"
        )
        return values, dates
    log.info(f"The dates are a week apart: each count is spread over the week {rule} on its date")
    first = dates[0] - (6 if rule == "ending" else 0)
    return np.repeat(values / 7, 7, axis=1), first + np.arange(7 * len(dates))
