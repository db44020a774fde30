"""The concrete answers to a question of the reader, worked out from a preview of the file."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import polars as pl

from pyepi.cases.metadata import names_places
from pyepi.cases.options import ReadOptions
from pyepi.core.errors import InputError, listing, require_choice
from pyepi.core.files import PathLike
from pyepi.core.notes import quietly
from pyepi.core.options import Option
from pyepi.core.words import has_word, lists_in
from pyepi.tables.cells import tidy
from pyepi.tables.table import open_table

_ROWS, _MOST_VALUES, _CELLS_SEARCHED = 12, 300, 3_000_000
_NO_CASES = tuple(f"quantities.{name}" for name in lists_in("quantities") if name != "cases")
# Offered first when nothing is asked.
_USUAL = ("first", "last", "as_of", "by", "count", "date", "report_date", "cumulative")


@dataclass(frozen=True)
class Preview:
    """The start of a table. It is empty if the file cannot be opened as one."""

    names: list[str] = field(default_factory=list)
    kinds: list[str | None] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    # For each column, some of its distinct cells.
    values: list[list[str]] = field(default_factory=list)

    def column_of(self, choice: Option) -> int | None:
        """Return the column that a choice is about, if any."""
        name = str(choice.value)
        name = name.partition("=")[0].removesuffix("!") if choice.keyword == "where" else name
        return self.names.index(name) if name in self.names else None


def preview_of(file: PathLike, options: ReadOptions) -> Preview:
    with suppress(InputError), quietly(), open_table(file, options, options.later_file) as table:
        rows = [[tidy(cell or "") or "" for cell in row] for row in table.sample[:_ROWS].rows()]
        # A sorted file may begin with thousands of rows of one place.
        distinct = pl.all().unique(maintain_order=True).head(_MOST_VALUES).implode()
        searched = table.frame.head(_CELLS_SEARCHED // len(table.names))
        found = searched.select(distinct).collect().row(0)
        values = [[cell for one in own if (cell := tidy(one or ""))] for own in found]
        return Preview(table.names, table.kinds, rows, values)
    return Preview()


def every_option() -> list[Option]:
    """Return each option of the reader, without a value, and the most useful first."""
    return [Option(name) for name in dict.fromkeys([*_USUAL, *ReadOptions.declarations()])]


def answers_to(choices: Iterable[Option], preview: Preview) -> list[Option]:
    """Give each choice every value that it may take here, with its meaning.

    One whose value must be typed, such as a date, stays without one.
    """
    declared, found = ReadOptions.declarations(), []
    for choice in choices:
        own = declared[choice.keyword]
        for value in _values(choice.keyword, preview) if choice.value is None else [choice.value]:
            answer = replace(choice, value=value)
            column = preview.column_of(answer) if own.columns else None
            cells = "" if column is None else listing(preview.values[column][:3])
            meaning = choice.meaning or own.choices.get(value) or cells or own.help.rstrip(".")
            found.append(replace(answer, meaning=meaning))
    return list(dict.fromkeys(found))


def _values(keyword: str, preview: Preview) -> Sequence[object]:
    declared, names = ReadOptions.declarations()[keyword], preview.names
    if keyword == "where":
        each = zip(names, preview.kinds, preview.values, strict=True)
        several = ((name, cells) for name, kind, cells in each if kind == "text" and cells[1:])
        return [f"{name}={cell}" for name, cells in several for cell in cells] or [None]
    columns = [column for column, kind in enumerate(preview.kinds) if kind in declared.columns]
    if keyword == "count":
        columns.sort(key=lambda column: has_word(names[column], *_NO_CASES))
    elif keyword == "by":
        columns.sort(key=lambda c: (len(preview.values[c]) < 2, not names_places(names[c])))
    is_wide = keyword == "by" and not columns and preview.kinds.count("number") > 1
    return ["group"] if is_wide else [*declared.choices, *(names[c] for c in columns)] or [None]


def typed_options(words: Sequence[str]) -> Iterator[Option]:
    """Read the reader's flags, as the user has typed them."""
    flags = {
        one.flag: one
        for name, declared in ReadOptions.declarations().items()
        for one in Option.each(name, [None] if declared.metavar else declared.choices)
    }
    rest = iter(words)
    for word in rest:
        flag, equals, value = word.partition("=")
        require_choice("flag", flag, flags)
        if flags[flag].value is not None:
            yield flags[flag]
        elif value := value if equals else next(rest, ""):
            yield replace(flags[flag], value=value)
        else:
            raise InputError(f"{flag} needs a value")
