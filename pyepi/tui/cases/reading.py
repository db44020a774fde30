"""Putting the reader's question to the user, beside a preview of the table."""

import re
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from rich.cells import cell_len
from rich.text import Text
from textual.app import ComposeResult
from textual.widgets import Static

from pyepi.cases.answers import Answer, Preview, answers_to, flags_in, preview_of
from pyepi.cases.flags import as_flags, with_flags
from pyepi.errors import InputError
from pyepi.plots.terminal_text import name_column
from pyepi.tui.dialogs import plain
from pyepi.tui.menu import Choice, Menu, matching
from pyepi.tui.workspace import look_of

T = TypeVar("T")
Options = dict[str, Any]

_WIDEST_COLUMN = 22


class Question(NamedTuple):
    text: str
    preview: Preview


def or_question(file: Path, options: Options, read: Callable[[], T]) -> T | Question:
    """A fault that no option could mend stays an error."""
    try:
        return read()
    except InputError as error:
        preview = preview_of(file, options)
        if not (preview.names or flags_in(str(error)) or as_flags(options)):
            raise
        is_of_the_file = error.source in ("", str(file))
        text = str(
            InputError(error.problem, error.key, file.name if is_of_the_file else error.source)
        )
        return Question(text, preview)


def _table(preview: Preview, marked: int | None, width: int, rows: int, style: str) -> Text:
    """As many columns as fit, with the marked one among them."""
    columns = [
        name_column([name, *(row[number] for row in preview.rows[:rows])], _WIDEST_COLUMN)
        for number, name in enumerate(preview.names)
    ]
    widths, first = [cell_len(column[0]) + 1 for column in columns], 0
    while marked is not None and first < marked and sum(widths[first : marked + 1]) > width - 2:
        first += 1
    lines = []
    for row in range(len(columns[0])):
        line = Text("… " * bool(first), "" if row else "bold")
        for number, column in enumerate(columns[first:], first):
            line.append(column[row], style if number == marked else "").append(" ")
        line.rstrip()
        line.truncate(width, overflow="ellipsis")
        lines.append(line)
    return Text("\n", no_wrap=True).join(lines)


class ReadingMenu(Menu[Options]):
    """It closes with the options to read the file with next."""

    def __init__(self, question: Question, options: Options, hints: str = "") -> None:
        """`hints` are notes that name flags, for when nothing is asked."""
        answers = answers_to(question.text or hints, question.preview)
        heading = "A question about the file"
        if not (question.text and answers):
            heading = "It cannot be used as it is" if question.text else "Read it another way"
            answers = answers_to(hints, question.preview, with_usual=True)
        choices = [Choice(one, " ".join(one.words), one.meaning) for one in answers]
        choices += [
            Choice(name, f"undo {' '.join(words)}", "go without it")
            for name, value in options.items()
            if (words := as_flags({name: value}))
        ]
        super().__init__(heading, choices, "Choose below, or type any flags of the reader")
        self._question, self._options = question, options

    def contents(self) -> ComposeResult:
        if self._question.text:
            yield Static(plain(self._question.text, "bold"), id="question")
        yield Static(id="preview")
        yield from super().contents()

    def relist(self) -> None:
        typed = self.entry.value.lstrip()
        found = matching(self.choices, typed)
        is_listed = any(one.name.startswith(typed) for one in found)
        own = [Choice(typed, typed, "as typed; dates are like 2021-06-01")] * (
            bool(re.match(r"--\S+[ =]", typed)) and not is_listed
        )
        self.list.show(own + found, typed)
        self._show_preview()

    def on_resize(self) -> None:
        self.call_after_refresh(self._show_preview)

    def action_move(self, steps: int) -> None:
        super().action_move(steps)
        self._show_preview()

    def _show_preview(self) -> None:
        preview, marked, box = (
            self._question.preview,
            self.list.marked,
            self.query_one("#preview", Static),
        )
        box.display = bool(preview.names)
        if preview.names:
            column = marked.value.column if marked and isinstance(marked.value, Answer) else None
            width, rows = box.size.width or 76, max(3, min(10, self.app.size.height // 5))
            box.update(_table(preview, column, width, rows, look_of(self).marked))

    def action_choose(self) -> None:
        marked = self.list.marked or Choice(self.entry.value, "")
        try:
            if isinstance(marked.value, Answer) and marked.value.lacks_a_value:
                self.entry.value = f"{marked.name} "
                self.entry.cursor_position = len(self.entry.value)
            elif isinstance(marked.value, Answer):
                self.dismiss(with_flags(self._options, marked.value.words))
            elif marked.value in self._options:
                self.dismiss({k: v for k, v in self._options.items() if k != marked.value})
            else:
                self.dismiss(with_flags(self._options, shlex.split(marked.value)))
        except ValueError as error:
            self.fail(str(error))
