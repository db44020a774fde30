"""What was known when: columns of versions and report dates, and the delays that they show."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from pyepi.cases.infer import names
from pyepi.cases.infer.calendars import date_on, day_of
from pyepi.cases.infer.rows import labels_of_series
from pyepi.cases.layout import Timing
from pyepi.cases.options import ReadOptions
from pyepi.cases.records import Records, days_of
from pyepi.cases.select.age_bands import UNKNOWN
from pyepi.core.arrays import Floats
from pyepi.core.errors import InputError
from pyepi.core.notes import inform, warn
from pyepi.core.options import Option, Placeholder
from pyepi.core.text import natural_order
from pyepi.core.words import has_word
from pyepi.tables.cells import tidied
from pyepi.tables.coded import Coded, Codes, combinations
from pyepi.tables.dates import TIME
from pyepi.tables.table import Table

# Delays change, so older dates would teach nothing.
_DAYS_KEPT = 400
_LONGEST_PAUSE = 30


def find_version(
    table: Table, timing: Timing, counts: list[int], options: ReadOptions
) -> int | None:
    if options.versions:
        return table.column(options.versions)
    report = table.find(options.report_date) if options.report_date else None
    for column, name in enumerate(table.names):
        # In a line list, "updated" is when each case's own record last changed.
        fits = counts or (table.kinds[column] == "date" and not has_word(name, "time.row_changed"))
        if fits and names.is_version(name) and column not in (*timing.columns, *counts, report):
            return column
    return None


def find_report(table: Table, timing: Timing, options: ReadOptions) -> int | None:
    """Return the column of report dates, if anything needs it."""
    is_needed = options.estimate_onsets or options.as_of
    if not (is_needed or options.policy.finds_report_dates):
        return None
    if options.report_date:
        given = table.column(options.report_date)
        return given if is_needed or given not in timing.columns else None
    named = [
        column
        for column, name in enumerate(table.names)
        if has_word(name, "time.report") and not names.is_version(name)
        if table.kinds[column] == "date" or has_word(name, "time.date")
    ]
    if not named:
        return (
            table.only("report dates", [], Option("report_date"))
            if options.estimate_onsets
            else None
        )
    others = [
        column
        for column, name in enumerate(table.names)
        if table.kinds[column] == "date"
        and column not in (*named, *timing.columns, timing.other_end)
        if not (names.is_version(name) or names.quantity_of(name) or has_word(name, "time.outcome"))
    ]
    last = _last_to_come(table, named, others)
    return None if last in timing.columns and not options.estimate_onsets else last


def _last_to_come(table: Table, named: list[int], others: list[int]) -> int:
    """Return the latest of the dates that every row has, as no case was in the file before it.

    One with more blanks is filled in afterwards, and one that runs into the future is a plan.
    """
    if len(named) + len(others) == 1:
        return named[0]
    dated = {}
    for column in (*named, *others):
        cells = table.frame.group_by(table.cell(column).str.replace(TIME, "")).len()
        texts, rows = cells.collect(engine="streaming").get_columns()
        with suppress(InputError):
            days = days_of(table.dates(tidied(texts)))
            if (known := np.isfinite(days)).sum() > 1:
                dated[column] = days[known], rows.to_numpy()[known]
    if not (sure := [column for column in named if column in dated]):
        return named[0]
    most, end = max(dated[c][1].sum() for c in sure), max(dated[c][0].max() for c in sure)
    fitting = [
        column
        for column, (days, rows) in dated.items()
        if rows.sum() >= 0.99 * most and (column in named or days.max() <= end + 7)
    ]
    return max(fitting, key=lambda column: np.average(dated[column][0], weights=dated[column][1]))


class Past(NamedTuple):
    # Whether versions or report dates have told what was known on `as_of`.
    is_known: bool
    # With every version up to then, if the file has versions.
    versions: Records | None = None


def keep_what_was_known(records: Records, options: ReadOptions) -> Past:
    """Keep the latest version, or what had been published or reported by `as_of`."""
    version, report = records.layout.version, records.layout.report
    if version is not None and _are_versions(records, version, options):
        _drop_later_versions(records, version, options)
        versions = records.copy()
        return Past(True, versions if _keep_one_version(records, version, options) else None)
    if options.as_of is None or report is None:
        return Past(False)
    days = records.days_in(report)
    inform(f"As of {options.as_of}, by the report dates in {records.name(report)!r}")
    records.keep_series(~(days > day_of(options.as_of)), f"reported after {options.as_of}")
    records.keep_series(~np.isnan(records.days_in(report)), "no report date", asked=False)
    return Past(True)


def drop_later_dates(records: Records, options: ReadOptions) -> None:
    """Drop the dates after `as_of`, so that later numbers cannot sway any decision."""
    if options.as_of and (later := records.days > day_of(options.as_of)).any():
        if later[0]:
            raise InputError(
                f"has no cases by {options.as_of}: its first are of {date_on(records.days[0])}"
            )
        records.keep(~later[records.day], f"dated after {options.as_of}")


def _are_versions(records: Records, version: int, options: ReadOptions) -> bool:
    """A column such as "updated" may only say when each row last changed."""
    if len(records.labels[version].names()) < 2:
        return False
    if options.versions or has_word(records.name(version), "time.surely_version"):
        return True
    return records.distinct_cells(_series_apart_from(records, version)) < records.distinct_cells()


def _series_apart_from(records: Records, version: int) -> Codes:
    labels = labels_of_series(records, [version]) if records.layout.counts else []
    return records.numbered_by(label for label in labels if label != version)


def _drop_later_versions(records: Records, version: int, options: ReadOptions) -> None:
    name = records.name(version)
    if options.as_of:
        days = records.days_in(version)
        if np.isnan(days).all():
            raise InputError(
                f"{Option('as_of')} needs dates, but the versions in {name!r} are not dates"
            )
        if not (known := days <= day_of(options.as_of)).any():
            first = date_on(np.nanmin(days))
            raise InputError(f"has no version by {options.as_of}: its first is of {first}")
        records.keep_series(known, f"published after {options.as_of}")


def _keep_one_version(records: Records, version: int, options: ReadOptions) -> bool:
    """False if they turn out to be no versions."""
    name, ranks = records.name(version), version_ranks(records, version)
    latest = records.labels[version][ranks == ranks.max()].present()[0]
    series, own = _series_apart_from(records, version), ranks[records.series]
    cell, examples = combinations([series[records.series], records.day], len(own))
    newest = np.zeros(len(examples))
    np.maximum.at(newest, cell, own)
    # A version that gives nearly everything again is whole, and what it lacks was withdrawn.
    share, is_latest = np.mean(newest == own.max()), own == own.max()
    is_whole = share >= 0.95 or (share >= 0.8 and records.day[is_latest].min() == 0)
    if not is_whole and not records.layout.counts:
        warn(f"{name!r} seems to date each row, not whole versions: all rows are counted")
        return False
    earlier = "" if is_whole else ", and from earlier ones what it does not give again"
    hint = "" if options.as_of else f"; {Option('as_of', Placeholder('DATE'))} gives an earlier one"
    inform(
        f"Reading the version of {latest} in {name!r}{earlier}{hint}",
        gist=f"the version of {latest}",
    )
    records.keep(is_latest if is_whole else own == newest[cell], "earlier versions")
    return True


def version_ranks(records: Records, version: int) -> Floats:
    """Rank each series' version by time, from 1. Times of day and numbers break ties."""
    column, days = records.labels[version], np.nan_to_num(records.days_in(version))
    dated = dict(zip(column.codes.tolist(), days.tolist(), strict=True))
    order = sorted(dated, key=lambda code: (dated[code], natural_order(column.cells[code] or "")))
    ranks = np.zeros(len(column.cells))
    ranks[order] = np.arange(1, len(order) + 1)
    return ranks[column.codes]


def has_later_reports(records: Records, options: ReadOptions) -> bool:
    """Whether a second date tells rows apart, so that each row adds the reports of one day."""
    for label in records.labels:
        dated = label >= 0 and records.table.kinds[label] == "date"
        if not dated or label == records.layout.version or len(records.labels[label].names()) < 2:
            continue
        numbers = records.numbered_by(other for other in records.labels if other != label)
        if numbers.max() + 1 == records.series_count:
            continue
        if records.distinct_cells(numbers) == records.distinct_cells():
            continue
        cells = records.cells(numbers)
        order = np.lexsort((records.days_in(label)[records.series], cells))
        steps = np.diff(records.counts[order])[np.diff(cells[order]) == 0]
        only_grow = np.mean(steps >= 0) >= 0.9 and np.nanmedian(records.counts) > 2
        if only_grow and options.duplicates != "sum":
            name = records.name(label)
            options.ask(
                f"gives each date again under later dates in {name!r}, with counts that hardly "
                f"ever fall. Give {Option('versions', name)} if each is the count so far, or "
                f"{Option('duplicates', 'sum')} if each adds new reports",
                Option("versions", name),
                Option("duplicates", "sum"),
            )
        return True
    return False


@dataclass(frozen=True)
class Arrivals:
    # `group, day, known, cases`, with days counted from 1970. The one group of a total is "".
    # Rows that agree on the first three are parts of one count.
    table: pl.DataFrame
    # Whether `cases` is the count so far. Otherwise it is what was added on the day `known`.
    are_versions: bool
    column: str
    # Each row is a person, who may be opened as a record some days before being confirmed.
    is_line_list: bool = False
    # The day on which the reports were looked at, if the user has said.
    as_of: int | None = None

    @cached_property
    def today(self) -> int:
        """The as-of day, or that of the last report or version but for a stray, much later one."""
        if self.as_of is not None:
            return self.as_of
        days, rows = np.unique(self.table["known"].to_numpy(), return_counts=True)
        later_rows = rows[::-1].cumsum()[::-1][1:]
        slips = (np.diff(days) > _LONGEST_PAUSE) & (later_rows <= max(1, rows.sum() / 1000))
        is_busy = len(days) > 20 and np.median(np.diff(days)) == 1 and not self.are_versions
        return int(days[slips.argmax()] if is_busy and slips.any() else days[-1])

    def placed_in(self, groups: list[str]) -> pl.DataFrame:
        """Return the rows of these groups, with each one's position among them as `row`."""
        rows = pl.col("group").replace_strict(
            groups, range(len(groups)), default=None, return_dtype=pl.Int64
        )
        return self.table.with_columns(row=rows).drop_nulls("row")

    def together(self) -> "Arrivals":
        return replace(self, table=self.table.with_columns(group=pl.lit("")))


def from_reports(
    records: Records, groups: Coded | None, estimated: pl.DataFrame | None, as_of: int | None
) -> Arrivals | None:
    """`estimated` has the cases whose dates were filled in, with the columns of `Arrivals`."""
    report = records.layout.report
    if report not in records.labels or report in records.layout.timing.columns or report is None:
        return None
    columns = {
        "group": _names(groups, records.series_count).gather(records.series),
        "day": records.day_of[records.when.codes],
        "known": records.days_in(report)[records.series],
        "cases": records.counts,
    }
    table = pl.DataFrame(columns, nan_to_null=True)
    table = table if estimated is None else pl.concat([table, estimated], how="vertical_relaxed")
    found = _if_telling(table, False, records.name(report))
    return found and replace(found, is_line_list=not records.layout.counts, as_of=as_of)


def from_versions(
    versions: Records, latest: Records, groups: Coded | None, running: bool
) -> Arrivals | None:
    """Build the reporting history from every version of the series that `latest` counts."""
    version = versions.layout.version
    assert version is not None
    labels = [label for label in latest.labels if label != version]
    both = (np.append(versions.labels[k].codes, latest.labels[k].codes) for k in labels)
    keys = combinations(both, versions.series_count + latest.series_count)[0]
    counterpart = np.full(keys.max() + 1, -1)
    counterpart[keys[versions.series_count :]] = np.arange(latest.series_count)
    counterpart = counterpart[keys[: versions.series_count]]
    days = latest.day_of[versions.when.codes]
    rows = np.flatnonzero(
        (counterpart >= 0)[versions.series] & (days > np.nanmax(days) - _DAYS_KEPT)
    )
    series = versions.series[rows]
    columns = {
        "series": counterpart[series],
        "rank": version_ranks(versions, version)[series],
        "day": days[rows],
        "known": versions.days_in(version)[series],
        "cases": versions.counts[rows],
    }
    # Of two versions on one day, the later.
    table = pl.DataFrame(columns, nan_to_null=True).filter(
        pl.col("rank") == pl.col("rank").max().over("known")
    )
    if running:
        table = table.sort("day").with_columns(pl.col("cases").diff().over("series", "known"))
    table = table.with_columns(group=_names(groups, latest.series_count).gather(table["series"]))
    return _if_telling(table, True, versions.name(version))


def _names(groups: Coded | None, count: int) -> pl.Series:
    return pl.Series([""] * count) if groups is None else groups.to_series().fill_null(UNKNOWN)


def _if_telling(table: pl.DataFrame, are_versions: bool, column: str) -> Arrivals | None:
    table = table.drop_nulls().cast({"day": pl.Int64, "known": pl.Int64})
    if table["known"].n_unique() < 2:
        return None
    return Arrivals(table.select("group", "day", "known", "cases"), are_versions, column)
