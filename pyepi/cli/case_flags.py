"""The flags that say how to read a file of cases, in every command that takes one."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pyepi.cli import inputs
from pyepi.cli.options import argument, flag
from pyepi.errors import InputError

if TYPE_CHECKING:
    import polars as pl

    from pyepi.cases.topics import Topic

_WHAT, _FLAWS, _FORM = "Which cases", "Flaws in the cases", "Form of the case file"

CaseFile = Annotated[
    Path, argument("FILE", "A line list or series; - for standard input.", reads=inputs.FILE)
]


def number_list(text: str, name: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{name} takes numbers with commas between them, not {text!r}") from None


@dataclass
class CaseFlags:
    date: Annotated[
        str | None, flag("--date", "COL", "The column of dates, or YEAR,WEEK.", _WHAT)
    ] = None
    count: Annotated[
        list[str] | None, flag("--count", "COL", "The column of counts, or several.", _WHAT)
    ] = None
    one_per_row: Annotated[bool, flag("--one-per-row", None, "Each row is a case.", _WHAT)] = False
    cumulative: Annotated[
        bool, flag("--cumulative", None, "The counts are running totals.", _WHAT)
    ] = False
    not_cumulative: Annotated[
        bool, flag("--not-cumulative", None, "The counts are new cases, though they rise.", _WHAT)
    ] = False
    totals: Annotated[
        str | None, flag("--totals", "RULE", "A total beside its parts: use, drop or none.", _WHAT)
    ] = None
    where: Annotated[
        list[str] | None, flag("--where", "COL=VALUE", "Keep these rows; != drops them.", _WHAT)
    ] = None
    area: Annotated[str | None, flag("--area", "gba", "Keep an area's districts.", _WHAT)] = None
    by: Annotated[
        str | None, flag("--by", "COL", "Group by a column, or `group` in a wide table.", _WHAT)
    ] = None
    ages: Annotated[str | None, flag("--ages", "0,15,60", "Group by age band.", _WHAT)] = None
    age: Annotated[str | None, flag("--age", "COL", "The column of ages.", _WHAT)] = None
    first: Annotated[str | None, flag("--from", "DATE", "The first date.", _WHAT)] = None
    last: Annotated[str | None, flag("--to", "DATE", "The last date.", _WHAT)] = None
    as_of: Annotated[
        str | None, flag("--as-of", "DATE", "The cases as they were known on this day.", _WHAT)
    ] = None
    versions: Annotated[
        str | None, flag("--versions", "COL", "The column of versions, such as as_of.", _WHAT)
    ] = None
    estimate_onsets: Annotated[
        bool, flag("--estimate-onsets", None, "Fill in onset dates from report dates.", _FLAWS)
    ] = False
    report_date: Annotated[
        str | None, flag("--report-date", "COL", "The column of report dates.", _FLAWS)
    ] = None
    duplicates: Annotated[
        str | None, flag("--duplicates", "RULE", "A date twice: last, first or sum.", _FLAWS)
    ] = None
    falls: Annotated[
        str | None, flag("--falls", "RULE", "A falling total: revise, keep or zero.", _FLAWS)
    ] = None
    opening: Annotated[
        str | None, flag("--opening", "RULE", "The first running total: drop or keep.", _FLAWS)
    ] = None
    gaps: Annotated[
        str | None, flag("--gaps", "RULE", "A missing day: missing, zero or spread.", _FLAWS)
    ] = None
    weeks: Annotated[
        str | None, flag("--weeks", "RULE", "Weekly counts: keep, ending or starting.", _FLAWS)
    ] = None
    calendar: Annotated[
        str | None, flag("--calendar", "NAME", "iso or mmwr weeks, months, or days.", _FORM)
    ] = None
    first_date: Annotated[
        str | None, flag("--first-date", "DATE", "The date of the first day number.", _FORM)
    ] = None
    date_order: Annotated[str | None, flag("--date-order", "ORDER", "dmy, mdy or ymd.", _FORM)] = (
        None
    )
    decimal: Annotated[str | None, flag("--decimal", "MARK", "The decimal mark.", _FORM)] = None
    encoding: Annotated[str | None, flag("--encoding", "NAME", "Such as cp850.", _FORM)] = None
    header_line: Annotated[
        int | None, flag("--header-line", "N", "The header's line; 0 for none.", _FORM)
    ] = None
    sheet: Annotated[
        str | None, flag("--sheet", "NAME", "A workbook's sheet, or an archive's file.", _FORM)
    ] = None

    def options(self) -> dict[str, Any]:
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        if given.pop("not_cumulative"):
            if self.cumulative:
                raise InputError("give --cumulative or --not-cumulative, not both")
        elif not self.cumulative:
            del given["cumulative"]
        if self.ages is not None:
            edges = number_list(self.ages, "--ages")
            if not all(edge.is_integer() for edge in edges):
                raise InputError("--ages takes whole years, such as 0,15,30,60")
            given["ages"] = [int(edge) for edge in edges]
        return {name: value for name, value in given.items() if value is not None}

    def topic(self, file: Path) -> "Topic":
        from pyepi.cases.options import CaseOptions
        from pyepi.cases.topics import topic_of

        return topic_of(str(file), CaseOptions.of(self.options()))

    def require_file(self, file: Path | None) -> None:
        if file is None and self != CaseFlags():
            raise InputError("the flags about a case file need --cases")

    def read(self, file: Path, **more: Any) -> "pl.DataFrame":
        from pyepi.cases.reader import read_cases

        return read_cases(file, **self.options() | more)
