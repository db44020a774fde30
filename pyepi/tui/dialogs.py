"""Small screens that show a text or ask for a few values."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

from rich.console import RenderableType
from rich.text import Text
from textual.app import ComposeResult
from textual.binding import Binding
from textual.containers import Vertical, VerticalScroll
from textual.screen import ModalScreen
from textual.widgets import Input, Static

from pyepi.text import printable
from pyepi.tui.keys import KeyBar

T = TypeVar("T")


def plain(text: str, style: str = "") -> Text:
    """Text that may come from a user's file."""
    return Text("\n".join(printable(line) for line in text.split("\n")), style)


class Entry(Input):
    """One line to type in. It does not blink, so that an idle screen sends nothing."""

    def __init__(self, value: str = "", placeholder: str = "", **options: Any) -> None:
        super().__init__(printable(value), printable(placeholder), compact=True, **options)
        self.cursor_blink = False


class Dialog(ModalScreen[T], Generic[T]):
    def __init__(self, heading: str) -> None:
        super().__init__()
        self._heading = heading

    def compose(self) -> ComposeResult:
        with Vertical(classes="dialog") as frame:
            frame.border_title = plain(self._heading)
            yield from self.contents()
            yield KeyBar()

    def contents(self) -> ComposeResult:
        raise NotImplementedError


class TextDialog(Dialog[None]):
    BINDINGS = [Binding("escape,enter,q,question_mark", "dismiss", "close", key_display="esc")]

    def __init__(self, heading: str, body: RenderableType) -> None:
        super().__init__(heading)
        self.body = body

    def contents(self) -> ComposeResult:
        yield VerticalScroll(Static(self.body))


class Confirm(Dialog[bool]):
    BINDINGS = [
        Binding("y", "dismiss(True)", "replace it"),
        Binding("n,escape,enter", "dismiss(False)", "keep it", key_display="n"),
    ]

    def __init__(self, path: str) -> None:
        super().__init__("Replace?")
        self._path = path

    def contents(self) -> ComposeResult:
        yield Static(plain(f"{self._path} already exists."))


class Prompt(Dialog[None]):
    """Labelled entries. Enter calls `submit`, which closes the prompt or reports back to it."""

    BINDINGS = [
        Binding("enter", "submit", "go ahead", priority=True),
        Binding("down", "app.focus_next", "next", key_display="up/down"),
        Binding("up", "app.focus_previous", show=False),
        Binding("escape", "dismiss", "close", key_display="esc"),
    ]

    def __init__(
        self, heading: str, entries: dict[str, str], submit: "Callable[[Prompt], object]"
    ) -> None:
        super().__init__(heading)
        self._entries, self._submit = entries, submit

    def contents(self) -> ComposeResult:
        for label, value in self._entries.items():
            yield Static(plain(label))
            yield Entry(value)
        yield Static(classes="report")

    @property
    def values(self) -> list[str]:
        return [entry.value.strip() for entry in self.query(Entry)]

    @property
    def position(self) -> int:
        """Which entry the cursor is in."""
        return next((i for i, entry in enumerate(self.query(Entry)) if entry is self.focused), 0)

    def report(self, text: str, style: str = "") -> None:
        for report in self.query(".report").results(Static):
            report.update(plain(text, style))

    def fail(self, text: str) -> None:
        self.report(text, "bold red")

    def close(self) -> None:
        if self.is_active:
            self.dismiss()

    def action_submit(self) -> None:
        self._submit(self)
