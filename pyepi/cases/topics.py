"""What a file of cases is about, for the titles of charts."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from pyepi.cases.conditions import conditions
from pyepi.cases.options import CaseOptions
from pyepi.errors import listing
from pyepi.tables.table import Table
from pyepi.text import capitalised
from pyepi.words import has_word

_MOST_ROWS_SEARCHED = 200_000


class Topic(NamedTuple):
    noun: str = "cases"
    # Empty where neither the file nor the options tell.
    place: str = ""
    file: str = ""

    def titled(self, what: str) -> str:
        title = ": ".join(filter(None, [self.place, what]))
        return capitalised(title)

    @property
    def notes(self) -> tuple[str, ...]:
        return (f"Data: {self.file}",) if self.file else ()


def topic_of(
    file: str, options: CaseOptions, table: Table | None = None, counts: list[str] | None = None
) -> Topic:
    counts = counts or options.counts
    nouns = (
        noun
        for noun in ("deaths", "admissions", "tests")
        if counts and all(has_word(name, f"quantities.{noun}") for name in counts)
        if not any(has_word(name, "quantities.cases") for name in counts)
    )
    kept = [one for one in conditions(options.where) if one.sign == "="]
    places = [
        one.value if any(map(str.isalpha, one.value)) else f"{one.column} {one.value}"
        for one in kept
    ]
    places += [options.area.upper()] if options.area else []
    if table is not None and not any(has_word(one.column, "labels.place") for one in kept):
        places = [*_only_places(table), *places]
    name = "standard input" if file == "-" else Path(file).name
    return Topic(next(nouns, "cases"), listing(dict.fromkeys(places), 3), name)


def _only_places(table: Table) -> Iterator[str]:
    """The names in columns of places that have just one."""
    for column, name in enumerate(table.names):
        is_of_places = has_word(name, "labels.place") and not has_word(
            name, "labels.code", "labels.id", "labels.kind", "labels.level"
        )
        if is_of_places and table.kinds[column] == "text" and len(table.examples(column)) == 1:
            if table.has_more_rows_than(_MOST_ROWS_SEARCHED):
                return
            if table.texts(column)[0].n_unique() == 1:
                yield table.examples(column)[0][:60]
