"""When the cases of each date became known, from report dates or from versions."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from pyepi.cases.ages import UNKNOWN
from pyepi.cases.meaning.versions import version_ranks
from pyepi.cases.records import Records
from pyepi.tables.coded import Coded, combinations

# Delays change, so older dates would teach nothing.
_DAYS_KEPT = 400
_LONGEST_PAUSE = 30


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

    @property
    def today(self) -> int:
        """The day of the last report or version. A stray one, long after the rest, is a slip."""
        days, rows = np.unique(self.table["known"].to_numpy(), return_counts=True)
        later_rows = rows[::-1].cumsum()[::-1][1:]
        slips = (np.diff(days) > _LONGEST_PAUSE) & (later_rows <= max(1, rows.sum() / 1000))
        is_busy = len(days) > 20 and np.median(np.diff(days)) == 1 and not self.are_versions
        return int(days[slips.argmax()] if is_busy and slips.any() else days[-1])

    def placed_in(self, groups: list[str]) -> pl.DataFrame:
        """The rows of these groups, with each one's position among them as `row`."""
        rows = pl.col("group").replace_strict(
            groups, range(len(groups)), default=None, return_dtype=pl.Int64
        )
        return self.table.with_columns(row=rows).drop_nulls("row")

    def together(self) -> "Arrivals":
        return replace(self, table=self.table.with_columns(group=pl.lit("")))


def from_reports(records: Records, groups: Coded | None) -> Arrivals | None:
    report = records.layout.report
    if report not in records.labels or report in records.layout.timing.columns or report is None:
        return None
    columns = {
        "group": _names(groups, records.series_count).gather(records.series),
        "day": records.day_of[records.when.codes],
        "known": records.days_in(report)[records.series],
        "cases": records.counts,
    }
    found = _if_telling(pl.DataFrame(columns, nan_to_null=True), False, records.name(report))
    return found and replace(found, is_line_list=not records.layout.counts)


def from_versions(
    versions: Records, latest: Records, groups: Coded | None, running: bool
) -> Arrivals | None:
    """Of every version, the series that are counted in `latest`."""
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
