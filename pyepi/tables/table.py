"""A table whose cells are all still text, and the ways to read its columns."""

import copy
import re
import shutil
import weakref
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from tempfile import mkdtemp
from typing import NamedTuple

import polars as pl

from pyepi.core.errors import InputError, NeedsOption, blame, listing, unknown
from pyepi.core.files import PathLike
from pyepi.core.forking import require_threads
from pyepi.core.options import Option
from pyepi.core.text import counted, fold
from pyepi.core.words import words_of
from pyepi.tables import containers
from pyepi.tables.cells import distinct, key_of, map_cells, read_numbers, tidied, tidy
from pyepi.tables.dates import SERIAL_ZERO, SERIAL_ZERO_1904, read_dates
from pyepi.tables.delimited import scan_text
from pyepi.tables.json_tables import is_json, read_json
from pyepi.tables.options import TableOptions
from pyepi.tables.sniffing import LONGEST_CELL, kind_of

_SAMPLE_ROWS = 5_000
_SAMPLE_CELLS = 200
_MOST_CELLS_IN_MEMORY = 20_000_000


class _Scratch:
    """A temporary folder, which is removed once nothing refers to it, if not before."""

    def __init__(self) -> None:
        self.path, self.is_kept = Path(mkdtemp(prefix="pyepi-")), False
        self.remove = weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)


class Part(NamedTuple):
    """One of several files that are read as one table."""

    source: str
    rows: int
    # The columns of the joined table that it has.
    columns: list[int]


class Table:
    """A table of text. Columns go by position, so no name in a file is ever read as a pattern."""

    def __init__(
        self,
        names: Sequence[str],
        frame: pl.LazyFrame,
        form: TableOptions,
        usual_decimal: str | None,
    ) -> None:
        self.has_header = any(names)
        self.names: list[str] = []
        for number, name in enumerate(names, 1):
            name = name or f"column {number}"
            self.names.append(f"{name} ({number})" if name in self.names else name)
        self.frame, self.form, self.usual_decimal = frame, form, usual_decimal
        self.sample = frame.head(_SAMPLE_ROWS).select(pl.all().str.head(LONGEST_CELL)).collect()
        self.serial_zero = SERIAL_ZERO
        # The line of the file on which each row begins, if it has lines.
        self.lines: Sequence[int] | None = None
        # What errors call it, and where its unpacked copy lies. Empty and None for a frame.
        self.source = ""
        self.scratch: _Scratch | None = None
        # The files that it joins, if there are several. Their rows follow each other.
        self.parts: list[Part] = []

    @staticmethod
    def cell(column: int) -> pl.Expr:
        return pl.col(f"c{column}")

    def head(self, rows: int) -> "Table":
        head = copy.copy(self)
        head.frame, head.parts = self.frame.head(rows).collect().lazy(), []
        return head

    def kept(self) -> "Table":
        """Return a copy that outlives `open_table`: in memory, unless it is very large."""
        kept = copy.copy(self)
        if not self.has_more_rows_than(_MOST_CELLS_IN_MEMORY // len(self.names)):
            kept.frame, kept.scratch = self.frame.collect().lazy(), None
        elif self.scratch is not None:
            self.scratch.is_kept = True
        return kept

    def has_more_rows_than(self, rows: int) -> bool:
        if self.sample.height < min(rows, _SAMPLE_ROWS):
            return False
        return bool(self.frame.select(self.cell(0)).head(rows + 1).collect().height > rows)

    def find(self, name: str) -> int | None:
        for same in (str, fold, key_of):
            for column, own in enumerate(self.names):
                if same(own) == same(name):
                    return column
        return None

    def column(self, name: str) -> int:
        if (column := self.find(name)) is None:
            raise InputError(unknown("column", name, self.names))
        return column

    def columns(self, names: str) -> list[int]:
        """Return the column of this name, or else those of the names between its commas."""
        parts = [names] if self.find(names) is not None else names.split(",")
        return [self.column(part) for part in parts]

    def words(self, column: int) -> set[str]:
        return set(re.findall(r"[a-z]+", " ".join(words_of(self.names[column]))))

    def has_column_with(self, words: set[str]) -> bool:
        return any(self.words(column) & words for column in range(len(self.names)))

    def named(self, role: str, given: str | None, words: set[str], hint: str = "") -> int:
        """Return the column called `given`, or the only one with one of `words` in its name."""
        if given is not None:
            return self.column(given)
        found = [column for column in range(len(self.names)) if self.words(column) & words]
        exact = [column for column in found if self.words(column) <= words]
        return self.only(role, exact or found, hint)

    def only(self, role: str, found: list[int], hint: str | Option) -> int:
        """Return the one column that was found for a role. With none or several, the user must
        say: `hint` is the option that names it, or words on how to."""
        if len(found) == 1:
            return found[0]
        names = [self.names[column] for column in found or range(len(self.names))]
        choices = Option.each(hint.keyword, names) if isinstance(hint, Option) else []
        how = f"; name it with {hint}" if choices else hint
        raise NeedsOption(
            f"cannot tell which column holds the {role}{how}. It has: {listing(names)}", *choices
        )

    def examples(self, column: int) -> list[str]:
        cells = distinct(self.sample.to_series(column))
        return list(filter(None, map(tidy, cells[:: 1 + len(cells) // _SAMPLE_CELLS])))

    @cached_property
    def kinds(self) -> list[str | None]:
        """For each column, "date", "number" or "text" by its first rows, or None if it is empty."""
        kinds: list[str | None] = []
        for column in range(len(self.names)):
            cells = self.examples(column)
            found = [kind_of(cell) for cell in cells]
            # Codes such as 02001 are text.
            if any(re.fullmatch(r"0\d+", cell) for cell in cells):
                found = ["text"]
            kinds.append(max(("date", "number", "text"), key=found.count) if found else None)
        return kinds

    def texts(self, *columns: int) -> list[pl.Series]:
        """Return whole columns, tidied, without the rows that are blank in all of them."""
        frame = self.frame.select(f"c{column}" for column in dict.fromkeys(columns)).collect()
        frame = frame.select(tidied(series) for series in frame)
        frame = frame.filter(pl.any_horizontal(pl.all().is_not_null()))
        return [frame[f"c{column}"].alias(self.names[column]) for column in columns]

    def numbers(self, cells: pl.Series, counts: bool = False) -> pl.Series:
        """Read tidy cells as numbers, with null where they are not."""
        if cells.str.contains(r"^[0-9]{1,15}$").all():
            return cells.cast(pl.Float64)
        values = read_numbers(distinct(cells), self.form.decimal, self.usual_decimal, counts)
        return map_cells(cells, values, pl.Float64())

    def dates(self, cells: pl.Series) -> pl.Series:
        """Read tidy cells as dates, with null where they are not."""
        dates = read_dates(distinct(cells), self.form.date_order, self.serial_zero)
        return map_cells(cells, dates, pl.Date())

    def quote(self, columns: Sequence[int], cell: str) -> str:
        """Quote a tidy cell of some columns, with where it first is: "'n/d' on line 7"."""
        cells = [self.cell(column) for column in columns]
        # A date may be made of several cells, and have lost its time of day.
        texts = pl.concat_str(cells, separator=" ", ignore_nulls=True).str.replace_all(r"\s+", " ")
        rows = self.frame.with_row_index("row").filter(texts.str.contains(cell, literal=True))
        row = rows.select(pl.col("row").min()).collect().item()
        if row is None:
            return repr(cell[:40])
        place = f"on line {self.lines[row]}" if self.lines else f"in row {row + 1}"
        return f"{cell[:40]!r} {place}"

    @staticmethod
    def require_all(cells: pl.Series, values: pl.Series, kind: str) -> pl.Series:
        if values.has_nulls():
            row = values.is_null().arg_true()[0]
            found = "nothing" if cells[row] is None else repr(cells[row])
            raise InputError(f"row {row + 1} of {cells.name!r} has {found} where {kind} belongs")
        return values

    def all_numbers(self, cells: pl.Series, counts: bool = False) -> pl.Series:
        return self.require_all(cells, self.numbers(cells, counts), "a number")


TableLike = pl.DataFrame | PathLike | Table


@contextmanager
def open_table(
    source: TableLike, form: TableOptions | None = None, later: Sequence[PathLike] = ()
) -> Iterator[Table]:
    """Open a frame, a file, "-" for standard input, or a table that was kept.

    The rows of any `later` files follow its own. Errors that are raised meanwhile name the file.
    """
    require_threads()
    form = form or TableOptions()
    if later and not isinstance(source, Table):
        with ExitStack() as stack:
            tables = [stack.enter_context(open_table(one, form)) for one in (source, *later)]
            table = _joined(tables, form)
        with _naming(table.source):
            yield table
    elif isinstance(source, pl.DataFrame):
        yield typed_table(source.lazy(), form)
    elif isinstance(source, Table):
        table = copy.copy(source)
        table.form = form
        with _naming(table.source):
            yield table
    else:
        name, scratch = "standard input" if str(source) == "-" else str(source), _Scratch()
        try:
            with _naming(name):
                table = _file_table(Path(source).expanduser(), scratch.path, form)
                table.source, table.scratch = name, scratch
                if not any(table.examples(column) for column in range(len(table.names))):
                    raise InputError("has a header but no rows")
                yield table
        finally:
            if not scratch.is_kept:
                scratch.remove()


def _joined(tables: list[Table], form: TableOptions) -> Table:
    """Return the rows of several tables in turn, in memory, with columns matched by name."""
    names: dict[str, str] = {}
    frames, parts = [], []
    for table in tables:
        for name in table.names:
            names.setdefault(fold(name), name)
        columns = [list(names).index(fold(name)) for name in table.names]
        with _naming(table.source):
            cells = (table.cell(own).alias(f"c{column}") for own, column in enumerate(columns))
            frames.append(table.frame.select(cells).collect())
        parts.append(Part(table.source, frames[-1].height, columns))
    frame = pl.concat(frames, how="diagonal").select(f"c{n}" for n in range(len(names)))
    joined = Table(list(names.values()), frame.lazy(), form, tables[0].usual_decimal)
    joined.source = f"{tables[0].source} and {counted(len(tables) - 1, 'more file')}"
    joined.parts, joined.serial_zero = parts, tables[0].serial_zero
    return joined


@contextmanager
def _naming(source: str) -> Iterator[None]:
    with blame(source):
        try:
            yield
        except pl.exceptions.PolarsError as error:
            reason = str(error).strip().partition("\n")[0][:200]
            hint = f"; try {Option('encoding', 'cp1252')}" if "utf-8" in reason.lower() else ""
            raise InputError(f"is truncated or damaged ({reason}){hint}") from None


def _file_table(source: Path, scratch: Path, form: TableOptions) -> Table:
    file = containers.unpack(source, scratch, form.sheet)
    if containers.head_of(file.path, 4) == containers.PARQUET:
        return typed_table(pl.scan_parquet(file.path, glob=False), form)
    path = containers.as_utf8(file.path, scratch, "utf_8" if file.is_sheet else form.encoding)
    head = containers.head_of(path)
    if head.count(b"\n") < _SAMPLE_CELLS:
        head = containers.head_of(path, containers.SMALL_BYTES)
    text = head.decode("utf-8-sig", "ignore")
    if is_json(text) and not file.is_sheet:
        return typed_table(read_json(path, file.sheet), form)
    dialect, frame, lines = scan_text(path, text, form.header_line)
    table = Table(
        dialect.names, frame, form, "." if file.is_sheet or dialect.separator in ", " else None
    )
    table.lines = lines
    table.serial_zero = SERIAL_ZERO_1904 if file.counts_from_1904 else SERIAL_ZERO
    return table


def _can_be_text(dtype: pl.DataType) -> bool:
    return not dtype.is_nested() and dtype not in (pl.Binary, pl.Duration, pl.Object, pl.Extension)


def typed_table(frame: pl.LazyFrame, form: TableOptions) -> Table:
    schema = frame.collect_schema()
    usable = [i for i, dtype in enumerate(schema.dtypes()) if _can_be_text(dtype)]
    cells = frame.select(pl.nth(i).cast(pl.String).alias(f"c{n}") for n, i in enumerate(usable))
    return Table([tidy(schema.names()[i]) or "" for i in usable], cells, form, ".")
