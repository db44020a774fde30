"""What a file of cases is about, for the titles of charts."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from pyepi.cases.options import ReadOptions
from pyepi.cases.select.conditions import Condition, conditions, is_any_of
from pyepi.core.errors import listing
from pyepi.core.shipped import DISEASES
from pyepi.core.text import capitalised, fold
from pyepi.core.words import diseases_in, has_only, has_word
from pyepi.tables.table import Table

_MOST_ROWS_SEARCHED = 200_000
_ACRONYMS = ("covid", "sars", "rsv", "ili", "ari", "sari")
_NOT_PLACES = ("labels.indicator", "labels.kind", "labels.level", "labels.source")


class Topic(NamedTuple):
    noun: str = "cases"
    # Empty where neither the file nor the options tell.
    place: str = ""
    file: str = ""
    disease: str = ""

    def of_disease(self, disease: object) -> "Topic":
        """Return a copy that names a built-in disease, unless the file names its own."""
        is_built_in = isinstance(disease, str) and fold(disease) in DISEASES
        return self._replace(disease=self.disease or _named(fold(str(disease))) * is_built_in)

    def titled(self, what: str) -> str:
        if self.disease.casefold() not in what.casefold():
            what += f" ({self.disease})"
        title = ": ".join(filter(None, [self.place, what]))
        return capitalised(title)

    @property
    def notes(self) -> tuple[str, ...]:
        return (f"Data: {self.file}",) if self.file else ()


def topic_of(
    file: str,
    options: ReadOptions,
    table: Table | None = None,
    counts: list[str] | None = None,
    is_stock: bool = False,
) -> Topic:
    kept = [one for one in conditions(options.where) if one.sign == "="]
    # Such as indicator=deaths, which says what is counted and not where.
    of_what = [one for one in kept if has_word(one.column, *_NOT_PLACES)]
    names = [one.value for one in of_what if has_word(one.column, "labels.indicator")]
    names = names or counts or options.counts
    nouns = (
        noun
        for noun in ("deaths", "admissions", "tests")
        if names and all(has_word(name, f"quantities.{noun}") for name in names)
        if not any(has_word(name, "quantities.cases") for name in names)
    )
    places = [
        one.value if any(map(str.isalpha, one.value)) else _name_of_code(one, table)
        for one in kept
        if one not in of_what
    ]
    places += [options.area.upper()] if options.area else []
    if table is not None and not any(has_word(one.column, "labels.place") for one in kept):
        places = [*_only_places(table), *places]
    name = "standard input" if file == "-" else Path(file).name
    noun = _noun_of_a_stock(names) if is_stock or options.stock else next(nouns, "cases")
    diseases = frozenset[str]().union(*map(diseases_in, [*names, *(one.value for one in of_what)]))
    disease = _named(*diseases) if len(diseases) == 1 else ""
    return Topic(noun, listing(dict.fromkeys(places), 3), name, disease)


def _named(disease: str) -> str:
    return disease.upper() if disease in _ACRONYMS else disease.replace("ebola", "Ebola")


def _name_of_code(code: Condition, table: Table | None) -> str:
    """Return the name that a place's rows have beside its code, or else the code."""
    column = table.find(code.column) if table else None
    if table is not None and column is not None:
        for other, name in enumerate(table.names):
            if names_places(name) and table.kinds[other] == "text" and other != column:
                codes, names = table.texts(column, other)
                own = names.filter(is_any_of(codes, [code.value])).drop_nulls().unique()
                if (
                    len(own) == 1
                    and (names == own[0]).sum() == is_any_of(codes, [code.value]).sum()
                ):
                    return str(own[0])[:60]
    return f"{code.column} {code.value}"


def _noun_of_a_stock(names: list[str]) -> str:
    for quantity, noun in (("admissions", "beds in use"), ("active cases", "active cases")):
        if names and all(has_word(name, f"quantities.{quantity}") for name in names):
            return noun
    return "levels"


def names_places(column: str) -> bool:
    """Whether a column of this name is likely to hold the names of places."""
    others = (*_NOT_PLACES, "labels.code", "labels.id")
    return has_word(column, "labels.place") and not has_word(column, *others)


def _only_places(table: Table) -> Iterator[str]:
    """The names in columns of places that have just one."""
    for column, name in enumerate(table.names):
        if (
            names_places(name)
            and table.kinds[column] == "text"
            and len(table.examples(column)) == 1
            and not has_only(table.examples(column)[0], "labels.no_place")
        ):
            if table.has_more_rows_than(_MOST_ROWS_SEARCHED):
                return
            if table.texts(column)[0].n_unique() == 1:
                yield table.examples(column)[0][:60]
