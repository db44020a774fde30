"""The application: its screens, its keys that work everywhere, and where notes go."""

import asyncio
import logging
import signal
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from rich.segment import Segment
from textual.app import App
from textual.binding import Binding
from textual.color import Color
from textual.filter import LineFilter

from pyepi.errors import log
from pyepi.plots.looks import to_ascii
from pyepi.tui.dialogs import TextDialog
from pyepi.tui.keys import help_text
from pyepi.tui.messages import Noted
from pyepi.tui.picker import Picker
from pyepi.tui.workspace import Workspace

_INTERRUPTED = 130


class _AsciiFilter(LineFilter):
    def apply(self, segments: list[Segment], background: Color) -> list[Segment]:
        return [segment._replace(text=to_ascii(segment.text)) for segment in segments]


class _NoteHandler(logging.Handler):
    def __init__(self, app: App[None]) -> None:
        super().__init__(logging.WARNING)
        self._app = app

    def emit(self, record: logging.LogRecord) -> None:
        for screen in self._app.screen_stack:
            screen.post_message(Noted(record.getMessage()))


class PyepiApp(App[None]):
    CSS_PATH = "pyepi.tcss"
    TITLE = "pyepi"
    ENABLE_COMMAND_PALETTE = False
    BINDINGS = [
        Binding("question_mark", "help", "help", key_display="?"),
        Binding("ctrl+q", "quit", "quit", show=False, priority=True),
        Binding("ctrl+c", "interrupt", "quit", show=False, priority=True),
    ]

    def __init__(
        self,
        scenario: str | None = None,
        cases: Path | None = None,
        cases_population: float | None = None,
        ascii_only: bool = False,
        reading: dict[str, Any] | None = None,
    ) -> None:
        self._extra_filters = [_AsciiFilter()] if ascii_only else []
        # The terminal's own colours, so that light and dark backgrounds and NO_COLOR all work.
        super().__init__(ansi_color=True)
        self.theme = "ansi-dark"
        self.animation_level = "none"
        self.workspace = Workspace(ascii_only, cases, cases_population, reading or {})
        self._first = scenario
        self._other_handlers: list[logging.Handler] = []

    def get_line_filters(self) -> Sequence[LineFilter]:
        return [*super().get_line_filters(), *self._extra_filters]

    def on_mount(self) -> None:
        self._other_handlers, log.handlers = log.handlers, [_NoteHandler(self)]
        with suppress(NotImplementedError, RuntimeError):
            asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, self.exit, None, 1)
        self.push_screen(Picker(self.workspace, self._first))

    def on_unmount(self) -> None:
        log.handlers = self._other_handlers

    def action_help(self) -> None:
        self.push_screen(TextDialog("Keys", help_text(self.screen)))

    def action_interrupt(self) -> None:
        self.exit(return_code=_INTERRUPTED)
