"""Case data: a file that has been read, and can be read again as it stood on any day."""

import datetime
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from pyepi.cases import origins
from pyepi.cases.clean.transforms import with_rates
from pyepi.cases.imported_cases import imports_in, read_imports
from pyepi.cases.infer.decisions import decide, interpret, read_records
from pyepi.cases.layout import HEADER
from pyepi.cases.metadata import Topic, names_places, topic_of
from pyepi.cases.options import ReadOptions, ReadPolicy, iso_date
from pyepi.cases.reader import Reading, as_reading
from pyepi.cases.select import profiles
from pyepi.cases.spacing import are_months
from pyepi.core.errors import InputError
from pyepi.core.files import PathLike
from pyepi.core.forking import require_threads
from pyepi.core.notes import collected_notes, quietly
from pyepi.core.options import Option
from pyepi.core.text import counted
from pyepi.tables.table import Table, TableLike, open_table


class CaseData:
    """The cases of a file, with the options that it was read by. Any call that takes a file of
    cases takes this, and gives the same answer as for the file."""

    def __init__(self, source: Table | pl.DataFrame, options: ReadOptions) -> None:
        """A frame must be a finished table of cases, and is taken as it is."""
        self.source, self.options = source, options
        self.topic = Topic()
        self.places_by: str | None = None
        with collected_notes() as notes:
            if isinstance(source, pl.DataFrame):
                self.columns = source.columns
                self.latest = self.known_on(datetime.date.max)
            else:
                self._read(source)
        self._notes = notes

    def _read(self, table: Table) -> None:
        self._settled = options = profiles.with_defaults(table, self.options)
        self._dated, self.columns = read_records(table, options), table.names
        self.latest = self._decided(options)
        records = self._dated.records
        counts = [records.table.names[column] for column in records.layout.counts]
        self.topic = topic_of(table.source, options, table, counts, self.latest.is_stock)
        # The value of `by` that would split it into places, if it evidently has some.
        several = [label for label, cells in records.labels.items() if len(cells.present()) > 1]
        names = ("group" if label == HEADER else records.name(label) for label in several)
        self.places_by = next((one for one in names if one == "group" or names_places(one)), None)

    def _decided(self, options: ReadOptions) -> Reading:
        dated = self._dated._replace(records=self._dated.records.copy())
        return as_reading(decide(dated, options), options)

    def __repr__(self) -> str:
        dates, name = self.table["date"].sort(), self.topic.file or "a table"
        warnings = counted(len(self.warnings), "warning")
        return f"<CaseData of {name}, {dates[0]} to {dates[-1]}: {warnings}>"

    @property
    def table(self) -> pl.DataFrame:
        """`date, [group], cases`, as `read_cases` gives them."""
        return self.latest.cases

    @property
    def notes(self) -> list[str]:
        """What was read, assumed and left out, with the warnings."""
        return [note.text for note in self._notes]

    @property
    def warnings(self) -> list[str]:
        return [note.text for note in self._notes if note.is_warning]

    def as_of(self, date: datetime.date | str) -> "CaseData":
        """Return the cases as they were known on a date, without later reports or versions."""
        return open_cases(self, as_of=iso_date(date))

    def known_on(self, date: datetime.date) -> Reading:
        """Read the file afresh, with no row that was dated, reported or published after `date`.

        This is the one route by which a backtest gets its data.
        """
        date = min(date, self.options.as_of or date)
        if isinstance(self.source, Table):
            # Whether the counts are running totals is a fact of the file's form, like an option.
            form = replace(
                self._settled,
                cumulative=self.latest.from_running_totals,
                stock=self.latest.is_stock,
            )
            with quietly():
                return self._decided(replace(form, as_of=date))
        table, people = self.source, self.options.population
        table = table if people is None else with_rates(table, people)
        if (known := table.filter(pl.col("date") <= date)).is_empty():
            raise InputError(f"has no cases by {date}: its first are of {table['date'].min()!s}")
        return Reading(known, False, as_of=None if date == datetime.date.max else date)

    def imports(self, given: str) -> pl.Series:
        """Return the imported cases of each row of `table`. `given` is COL or COL=VALUE."""
        if isinstance(self.source, pl.DataFrame):
            return imports_in(self.table, given)
        layout = self._dated.records.layout
        return read_imports(self.source, layout, self._settled, self.table, given)


# Several files are one series, in which the later wins where they overlap.
CasesLike = pl.DataFrame | PathLike | list[PathLike] | CaseData


def read_cases(path: CasesLike, **options: Any) -> pl.DataFrame:
    """Return new cases as `date, [group], cases`, from a line list or a series, long or wide.

    The options are the flags of `pyepi cases` with underscores, and `first` and `last` for
    `--from` and `--to`. What was read and left out goes to the logger "pyepi". Where the file
    leaves its meaning open, an `InputError` names the option that settles it.
    """
    source, chosen = source_of(path, ReadOptions.of(options))
    cases = read(source, chosen).cases
    origins.attach(cases, source, chosen)
    return cases


def open_cases(path: CasesLike, **options: Any) -> CaseData:
    """Read a file of cases once, to pass to any call in its place. The options are `read_cases`'s.

    Unlike a table, the result keeps the file's report dates, versions and other columns.
    """
    chosen = ReadOptions.of(options).under(ReadPolicy(finds_report_dates=True))
    with opened_cases(path, chosen, to_keep=True) as data:
        return data


def read(source: TableLike, options: ReadOptions) -> Reading:
    """Read a file once, with no copy of its records kept for other dates."""
    with open_table(source, options, options.later_file) as table:
        options = profiles.with_defaults(table, options)
        return as_reading(interpret(table, options), options)


@contextmanager
def opened_cases(
    cases: CasesLike | Table, options: ReadOptions, to_keep: bool = False
) -> Iterator[CaseData]:
    """Read any kind of cases by these options and policy. Errors raised meanwhile name the file."""
    require_threads()
    source, options = source_of(cases, options)
    if isinstance(source, pl.DataFrame) and not options.without("as_of", "population").given():
        if origin := origins.origin_of(source):
            source, options = origin.source, _on_top(options, origin.options)
        elif _is_finished(source):
            yield CaseData(source, options)
            return
    with open_table(source, options, options.later_file) as table:
        yield CaseData(table.kept() if to_keep else table, options)


def source_of(cases: CasesLike | Table, options: ReadOptions) -> tuple[TableLike, ReadOptions]:
    """Return what to read and how. The options go on top of those that `CaseData` was opened by."""
    if isinstance(cases, list | tuple):
        if not cases or not all(isinstance(one, str | os.PathLike) for one in cases):
            raise InputError("a list of cases must hold one or more files, and no tables")
        later = (*map(str, cases[1:]), *options.later_file)
        return cases[0], replace(options, later_file=later)
    if not isinstance(cases, CaseData):
        return cases, options
    for name in ("sheet", "encoding", "header_line", "later_file"):
        if getattr(options, name) not in (None, (), getattr(cases.options, name)):
            raise InputError("must be given as the file is opened", Option(name).name)
    return cases.source, _on_top(options, cases.options)


def files_of(*inputs: object) -> list[Path]:
    """Return the files that any of these inputs, such as cases or their options, are read from."""
    files: list[Path] = []
    for one in inputs:
        if isinstance(one, CaseData) and isinstance(table := one.source, Table):
            files += files_of([part.source for part in table.parts] or table.source)
        elif isinstance(one, ReadOptions | list | tuple):
            files += files_of(*(one.later_file if isinstance(one, ReadOptions) else one))
        elif isinstance(one, str | os.PathLike):
            files.append(Path(one))
    return files


def _on_top(now: ReadOptions, earlier: ReadOptions) -> ReadOptions:
    as_of = min(filter(None, (earlier.as_of, now.as_of)), default=None)
    return ReadOptions.of(earlier.given() | now.given() | {"as_of": as_of}).under(now.policy)


def _is_finished(table: pl.DataFrame) -> bool:
    """Whether it is like what `read_cases` gives."""
    if table.schema.get("date") != pl.Date or "cases" not in table.columns or table.is_empty():
        return False
    if are_months(table["date"].drop_nulls().to_physical().to_numpy()):
        return False
    keys = table.select(pl.selectors.by_name("date", "group", require_all=False))
    return not keys.is_duplicated().any()
