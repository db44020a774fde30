"""Data goes to standard output; progress, notes and errors go to standard error."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from typing import TYPE_CHECKING

from rich.console import Console

from pyepi.core.notes import LOGGER, NoteKind
from pyepi.core.text import counted, printable, readable

if TYPE_CHECKING:
    import polars as pl

    from pyepi.views.spec import Picture

_SECONDS_BETWEEN_PLAIN_UPDATES = 10


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


def _console(stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, soft_wrap=True)


def _say(message: str, stderr: bool, style: str = "") -> None:
    console = _console(stderr)
    text = "\n".join(printable(line) for line in message.split("\n"))
    console.print(text.encode(console.encoding, "replace").decode(console.encoding), style=style)


def say(message: str, form: Format = Format.table) -> None:
    """Print a finding in words. It goes to standard error when a program reads the output."""
    _say(message, stderr=form != Format.table)


def note(message: str) -> None:
    _say(message, stderr=True)


def complain(message: str) -> None:
    _say(f"error: {message}", stderr=True, style="red")


class _NoteHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(("warning: " if record.levelno >= logging.WARNING else "") + record.getMessage())


@contextmanager
def show_notes() -> Iterator[None]:
    handler, level = _NoteHandler(), LOGGER.level
    LOGGER.addHandler(handler)
    LOGGER.setLevel(logging.INFO)
    try:
        yield
    finally:
        LOGGER.removeHandler(handler)
        LOGGER.setLevel(level)


@contextmanager
def without_details(verbose: bool) -> Iterator[None]:
    """Count the notes that are details in place of printing them, unless all are asked for."""
    hidden = []

    def is_shown(record: logging.LogRecord) -> bool:
        if not verbose and vars(record)["note"].kind is NoteKind.DETAIL:
            hidden.append(record)
            return False
        return True

    LOGGER.addFilter(is_shown)
    try:
        yield
    finally:
        LOGGER.removeFilter(is_shown)
    if hidden:
        note(f"{counted(len(hidden), 'more note')}; --verbose prints all")


def write_data(text: str) -> None:
    """Write data in UTF-8 whatever the locale, as it is likely to end up in a file."""
    if sys.stdout.isatty():
        text = "\n".join(printable(line) for line in text.split("\n"))
    sys.stdout.flush()
    sys.stdout.buffer.write(text.encode())
    sys.stdout.buffer.flush()


def show_table(
    table: "pl.DataFrame",
    form: Format,
    missing: dict[str, str] | None = None,
    has_figures_in_words: bool = False,
) -> None:
    """Print a table. `missing` has the words that people see in some columns' empty cells."""
    from rich.cells import cell_len

    from pyepi.core.csv_files import to_csv

    if form != Format.table:
        write_data(to_csv(table) if form == Format.csv else table.write_json() + "\n")
        return

    def cell(value: object, empty: str) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        if isinstance(value, int | float):
            return readable(value)
        return empty if value is None else printable(value)

    # By hand, since Rich's tables take seconds for long series and cut wide ones short.
    columns: list[list[str]] = []
    for column in table:
        cells = [
            printable(column.name),
            *(cell(v, (missing or {}).get(column.name, "–")) for v in column),
        ]
        width = max(map(cell_len, cells))
        gaps = [" " * (width - cell_len(text)) for text in cells]
        numeric = column.dtype.is_numeric() or (has_figures_in_words and bool(columns))
        columns.append([g + c if numeric else c + g for g, c in zip(gaps, cells, strict=True)])
    head, *rows = ("  ".join(row).rstrip() for row in zip(*columns, strict=True))
    _say(head, stderr=False, style="bold")
    write_data("".join(f"{row}\n" for row in rows))


def show_picture(picture: "Picture", ascii_only: bool, height: int | None) -> None:
    """Print a chart. Without a height, it takes as many lines as its bars need."""
    from pyepi.views.terminal.render import render, rows_wanted
    from pyepi.views.terminal.theme import (
        Look,
        asked_background,
        chosen_background,
        guessed_background,
    )

    console = _console()
    look = Look.of(
        console,
        ascii_only or not console.encoding.startswith("utf"),
        lambda: chosen_background() or asked_background() or guessed_background(),
    )
    width = min(console.width, 140)
    text = render(picture, width, height or rows_wanted(picture, width), look)
    text.plain = text.plain.encode(console.encoding, "replace").decode(console.encoding)
    console.print()
    console.print(text)


@contextmanager
def progress(what: str) -> Iterator[Callable[[float, float], None]]:
    """Show progress as a bar on a terminal, and elsewhere as a line now and then."""
    console = _console(stderr=True)
    if not console.is_terminal:
        last = -float("inf")

        def write_line(done: float, total: float) -> None:
            nonlocal last
            if time.monotonic() - last >= _SECONDS_BETWEEN_PLAIN_UPDATES:
                last = time.monotonic()
                note(f"{what}: {int(done):,}" + (f" of {int(total):,}" if total else ""))

        yield write_line
        return

    from rich import progress as bars

    columns = (what, bars.BarColumn(), bars.MofNCompleteColumn(), bars.TimeRemainingColumn())
    with bars.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(what, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total or None)
