"""How to read a table of cases.

To add an option, add a field here. It is then a keyword of `read_cases`, a flag of every command
that reads cases, and a choice in the terminal UI.
"""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

from pyepi.core.errors import InputError, NeedsOption, require_choice
from pyepi.core.files import PathLike
from pyepi.core.notes import warn
from pyepi.core.options import Option, changed_fields, options_in
from pyepi.tables.options import FLAWS, FORM, SELECTING, TableOptions, option, whole_number


def iso_date(value: datetime.date | str) -> datetime.date:
    try:
        return datetime.date.fromisoformat(str(value).strip()[:10])
    except ValueError:
        raise InputError(f"{value!r} is not a date such as 2020-06-01") from None


def _date(value: datetime.date | str) -> datetime.date | None:
    return iso_date(value) if value else None


def _ages(value: Sequence[int] | str) -> Sequence[int]:
    return [whole_number(part) for part in value.split(",")] if isinstance(value, str) else value


def _files(value: PathLike | Sequence[PathLike]) -> tuple[str, ...]:
    return tuple(map(str, value if isinstance(value, list | tuple) else [value]))


def _conditions(value: str | Sequence[str] | Mapping[str, Any]) -> Any:
    return (value,) if isinstance(value, str) else tuple(value) if type(value) is list else value


@dataclass(frozen=True)
class ReadPolicy:
    """How far the reader goes by itself. The task sets this, and the user does not."""

    # False for a series such as mobility or beds in use, which may be negative or only rise.
    are_counts: bool = True
    # Infer neither running totals nor months, and warn in place of asking. What has once been read
    # so must go on being read, as a saved scenario's files must.
    is_literal: bool = False
    # Look for report dates and versions even without `as_of`, to tell when each case became known.
    finds_report_dates: bool = False
    # Leave weeks whole, and missing or late counts unremarked, as a nowcast will deal with them.
    precedes_nowcast: bool = False
    # The hub's target that is to be forecast. A file with a column of targets is read for it alone.
    target: str | None = None


@dataclass(frozen=True, kw_only=True)
class ReadOptions(TableOptions):
    """The user's options for a case file. Whatever is left out, the reader infers or asks."""

    date: str | None = option(
        "The column of dates, or YEAR,WEEK.", "COL", SELECTING, columns=("date",)
    )
    count: str | Sequence[str] | None = option(
        "The column of counts, or several.", "COL", SELECTING, columns=("number",), repeats=True
    )
    one_per_row: bool = option(
        "Each row is a case.", None, SELECTING, False, choices={True: "each row is one case"}
    )
    cumulative: bool | None = option(
        "The counts are running totals.",
        None,
        SELECTING,
        choices={True: "the counts are running totals", False: "the counts are new cases"},
    )
    stock: bool | None = option(
        "The counts are levels, such as beds in use.",
        None,
        SELECTING,
        choices={
            True: "the counts are levels, such as beds in use",
            False: "the counts are not levels",
        },
    )
    totals: str | None = option(
        "A total beside its parts: use, drop or none.",
        "RULE",
        SELECTING,
        choices={
            "use": "read the total alone",
            "drop": "read the parts, and not the total",
            "none": "none of them is a total",
        },
    )
    # COL=VALUE and COL!=VALUE, or a mapping from columns to a value or several.
    where: Sequence[str] | Mapping[str, Any] = option(
        "Keep these rows; != drops them.",
        "COL=VALUE",
        SELECTING,
        (),
        parse=_conditions,
        repeats=True,
    )
    area: str | None = option("Keep an area's districts.", "gba", SELECTING)
    by: str | None = option(
        "Group by a column, or `group` in a wide table.", "COL", SELECTING, columns=("text",)
    )
    ages: Sequence[int] | None = option("Group by age band.", "0,15,60", SELECTING, parse=_ages)
    age: str | None = option("The column of ages.", "COL", SELECTING, columns=("number", "text"))
    first: datetime.date | None = option("The first date.", "DATE", SELECTING, parse=_date)
    last: datetime.date | None = option("The last date.", "DATE", SELECTING, parse=_date)
    as_of: datetime.date | None = option(
        "The cases as they were known on this day.", "DATE", SELECTING, parse=_date
    )
    versions: str | None = option(
        "The column of versions, such as as_of.", "COL", SELECTING, columns=("date",)
    )
    later_file: Sequence[str] = option(
        "One more file of the series; it wins where they overlap.",
        "FILE",
        SELECTING,
        (),
        parse=_files,
        repeats=True,
    )
    estimate_onsets: bool = option(
        "Fill in onset dates from report dates.", None, FLAWS, False, choices={True: ""}
    )
    report_date: str | None = option("The column of report dates.", "COL", FLAWS, columns=("date",))
    duplicates: str | None = option(
        "A date twice: last, first or sum.",
        "RULE",
        FLAWS,
        choices={
            "sum": "add up the rows of a date",
            "last": "take the last row of a date",
            "first": "take the first row of a date",
        },
    )
    falls: str = option(
        "A falling total: revise, keep or zero.",
        "RULE",
        FLAWS,
        "revise",
        choices=dict.fromkeys(("revise", "keep", "zero"), ""),
    )
    backlogs: str = option(
        "A count far off the trend: detect or keep.",
        "RULE",
        FLAWS,
        "detect",
        choices={
            "detect": "keep backlogs and corrections out of the trend",
            "keep": "take every count as real",
        },
    )
    opening: str | None = option(
        "The first running total: drop or keep.", "RULE", FLAWS, choices={"drop": "", "keep": ""}
    )
    gaps: str = option(
        "A missing day: missing, zero or spread.",
        "RULE",
        FLAWS,
        "missing",
        choices=dict.fromkeys(("missing", "zero", "spread"), ""),
    )
    weeks: str | None = option(
        "Weekly counts: keep, ending or starting.",
        "RULE",
        FLAWS,
        choices=dict.fromkeys(("keep", "ending", "starting"), ""),
    )
    calendar: str | None = option(
        "iso or mmwr weeks, months, or days.",
        "NAME",
        FORM,
        choices=dict.fromkeys(("iso", "mmwr", "months", "days"), ""),
    )
    first_date: datetime.date | None = option(
        "The date of the first day or week number.", "DATE", FORM, parse=_date
    )
    # These three shape the finished table, so only some commands take them.
    smooth: int | None = None
    weekly: bool = False
    population: float | PathLike | None = None
    policy: ReadPolicy = ReadPolicy()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.first and self.last and self.last < self.first:
            raise InputError(f"{Option('first', self.first)} is after {Option('last', self.last)}")
        if self.smooth is not None and not 1 <= self.smooth <= 365:
            raise InputError(f"{Option('smooth')} takes 1 to 365 days, not {self.smooth}")
        if self.stock and (self.cumulative or self.one_per_row):
            raise InputError(
                f"{Option('stock', True)} is for levels, so it takes no "
                f"{Option('cumulative', True)} or {Option('one_per_row', True)}"
            )
        if self.one_per_row and (self.count or self.cumulative):
            raise InputError(
                f"{Option('one_per_row', True)} counts rows, so it takes no {Option('count')} or "
                f"{Option('cumulative', True)}"
            )

    @classmethod
    def keywords(cls) -> list[str]:
        return [one.name for one in fields(cls) if one.name != "policy"]

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> Self:
        """Check a caller's keywords, naming the nearest to any that is misspelt."""
        for name in keywords:
            require_choice("option", name, cls.keywords())
        return cls(**{name: value for name, value in keywords.items() if value is not None})

    def given(self) -> dict[str, Any]:
        """Return the keywords that differ from their defaults."""
        return {name: value for name, value in changed_fields(self).items() if name != "policy"}

    def each_given(self) -> list[Option]:
        """Return those as options, with one for each value of an option that repeats."""
        repeating = [name for name, one in self.declarations().items() if one.repeats]
        return options_in(self.given(), repeating)

    def under(self, policy: ReadPolicy) -> Self:
        return replace(self, policy=policy)

    def without(self, *keywords: str) -> Self:
        kept = {name: value for name, value in self.given().items() if name not in keywords}
        return self.of(kept).under(self.policy)

    def with_choices(self, choices: Iterable[Option]) -> Self:
        """Return a copy with these options. A condition is added, and any other replaces."""
        given, counts = self.given(), list[object]()
        for one in choices:
            value = one.value
            if one.keyword == "count":
                value = counts = [*counts, value]
                given.pop("one_per_row", None)
            elif one.keyword == "where":
                value = list(dict.fromkeys([*given.get("where", ()), value]))
            elif one.keyword == "one_per_row":
                given = {k: v for k, v in given.items() if k not in ("count", "cumulative")}
            given[one.keyword] = value
        return self.of(given).under(self.policy)

    def ask(self, question: str, *choices: Option | str) -> None:
        """Stop where the file leaves its meaning open. Any of the choices would settle it."""
        if not self.policy.is_literal:
            raise NeedsOption(question, *choices)
        warn(f"Added up as it stands, though the file {question}")

    @property
    def spreads_weeks(self) -> bool:
        return self.weeks in ("ending", "starting")

    @property
    def counts(self) -> list[str]:
        return [self.count] if isinstance(self.count, str) else list(self.count or ())
