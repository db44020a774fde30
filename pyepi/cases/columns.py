"""Working out what a table of cases is: its shape, and which columns hold dates and counts."""

from dataclasses import dataclass
from typing import Literal

from pyepi.cases.options import CaseOptions
from pyepi.errors import InputError, listing
from pyepi.tables.cells import is_total
from pyepi.tables.dates import readings
from pyepi.tables.table import Table

DATE_WORDS = {"date", "fecha", "day", "dia", "ds", "onset", "datum", "data", "week", "semana"}
_CASE_WORDS = {"cases", "casos", "confirmed", "confirmados", "positives", "positivos", "incidence"}
_COUNT_WORDS = {"count", "counts", "n", "value", "valor", "cantidad", "new", "nuevos"}
_PERSON_WORDS = {
    "age",
    "edad",
    "sex",
    "sexo",
    "gender",
    "genero",
    "patient",
    "paciente",
    "caso",
    "case",
}
_LABEL_WORDS = _PERSON_WORDS | {
    *("id", "code", "codigo", "fips", "zip", "year", "ano", "month", "mes", "week", "semana"),
    *("lat", "lon", "long", "population", "poblacion", "index", "unnamed"),
}
_OTHER_MEASURES = {
    *("deaths", "muertes", "fallecidos", "tests", "recovered", "recuperados", "altas"),
    *("hospitalised", "hospitalized", "internados", "icu", "uti", "active", "activos"),
}


@dataclass(frozen=True)
class Shape:
    kind: Literal["line list", "series", "column per group", "column per date"]
    date: int | None
    counts: list[int]

    def describe(self, table: Table) -> str:
        counts = listing((table.names[column] for column in self.counts), most=3)
        dates = "the header" if self.date is None else repr(table.names[self.date])
        counted = f"counts from {counts}" if self.counts else "one case a row"
        return f"Reading a {self.kind}: dates from {dates}, {counted}"


def _names(table: Table, columns: list[int]) -> str:
    return listing((table.names[column] for column in columns), most=40)


def find_shape(table: Table, options: CaseOptions) -> Shape:
    dated = [c for c, name in enumerate(table.names) if readings(name, table.serial_zero)]
    # Five-digit codes of districts can pass for spreadsheet dates.
    if len(dated) > 1 and options.date is None and "date" not in table.kinds:
        return Shape("column per date", None, dated)
    date = table.column(options.date) if options.date else find_date_column(table)
    if options.one_per_row:
        return Shape("line list", date, [])
    counts = [column for name in options.counts for column in _columns_called(table, name)]
    counts = list(dict.fromkeys(counts)) or _count_columns(table, date, options)
    if not counts and options.cumulative:
        raise InputError("--cumulative needs a column of counts; name it with --count")
    kind: Literal["series", "column per group"] = "column per group" if counts[1:] else "series"
    return Shape(kind if counts else "line list", date, counts)


def _columns_called(table: Table, name: str) -> list[int]:
    return [
        table.column(part) for part in ([name] if table.find(name) is not None else name.split(","))
    ]


def find_date_column(table: Table) -> int:
    def could_be(column: int, kind: str | None) -> bool:
        if kind == "date" or not table.words(column) & DATE_WORDS:
            return kind == "date"
        cells = table.examples(column)
        return any(readings(cell, table.serial_zero) for cell in cells) or (
            kind is None and not any_dates
        )

    any_dates = "date" in table.kinds
    found = [column for column, kind in enumerate(table.kinds) if could_be(column, kind)]
    plainest = [column for column in found if table.words(column) in ({"date"}, {"fecha"})]
    if len(found := plainest or found) == 1:
        return found[0]
    if found:
        raise InputError(
            f"has several columns of dates; choose with --date: {_names(table, found)}"
        )
    raise InputError(
        f"has no column of dates that pyepi recognises; name one with --date, or the header's "
        f"line with --header-line. Its columns are: {listing(table.names, most=40)}"
    )


def _count_columns(table: Table, date: int, options: CaseOptions) -> list[int]:
    """None for a line list, one for a series, several for a column per group."""
    others = [c for c in range(len(table.names)) if c != date]
    numeric = [c for c in others if table.kinds[c] == "number"]
    if options.by is not None and table.find(options.by) in numeric:
        numeric.remove(table.column(options.by))
    for words in (_CASE_WORDS, _COUNT_WORDS):
        named = [c for c in others if table.words(c) and table.words(c) <= words]
        if words is _CASE_WORDS and not named:
            named = [c for c in numeric if table.words(c) & words and "id" not in table.words(c)]
        named = [c for c in named if table.kinds[c] != "text" or len(others) == 1]
        if len(named) == 1:
            return named
        if named:
            raise InputError(
                f"has several columns of cases; choose with --count: {_names(table, named)}"
            )

    dates = table.sample.to_series(date).drop_nulls()
    one_row_a_date = dates.n_unique() > 0.8 * len(dates)
    about_people = any(table.words(c) & _PERSON_WORDS and not _is_band(table, c) for c in others)
    measures = [c for c in numeric if _is_band(table, c) or not table.words(c) & _LABEL_WORDS]
    # A first column with no name is the row number that R and pandas write.
    measures = [c for c in measures if c or not table.has_header or table.names[0] != "column 1"]
    if not measures or about_people:
        return []
    if len(measures) == 1 and (one_row_a_date or _is_long_table(table, date, measures[0])):
        return measures
    if one_row_a_date and not any(table.words(c) & _OTHER_MEASURES for c in measures):
        totals = [column for column in measures if is_total(table.names[column])]
        if totals and not (options.by or options.where or options.area):
            return totals[:1]
        return measures
    raise InputError(
        "cannot tell how to count cases. Give --one-per-row for a line list, or --count with one "
        f"of: {_names(table, measures)}"
    )


def _is_band(table: Table, column: int) -> bool:
    """A name such as "age 15-29" belongs to a column of counts, not of ages."""
    return any(character.isdigit() for character in table.names[column])


def _is_long_table(table: Table, date: int, count: int) -> bool:
    labels = [f"c{c}" for c, kind in enumerate(table.kinds) if kind == "text" and c != count]
    return bool(labels) and table.sample.select(f"c{date}", *labels).is_unique().all()
