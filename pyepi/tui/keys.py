"""A screen's keys, in the footer and under `?`. Both come from its bindings."""

from typing import Any

from rich.table import Table
from rich.text import Text
from textual.binding import Binding
from textual.geometry import Size
from textual.screen import Screen
from textual.widget import Widget

from pyepi.plots.terminal_text import flow


def key(keys: str, action: str, brief: str, tooltip: str, display: str | None = None) -> Binding:
    """`brief` is for the footer and `tooltip` for the help; either may be empty."""
    return Binding(keys, action, brief, show=bool(brief), key_display=display, tooltip=tooltip)


def _bindings(screen: Screen[Any]) -> list[Binding]:
    own = Binding.make_bindings([*screen.BINDINGS, *screen.app.BINDINGS[:1]])
    return list({binding.action: binding for binding in reversed(list(own))}.values())[::-1]


def _shown_as(binding: Binding) -> str:
    return binding.key_display or binding.key


class KeyBar(Widget):
    """A footer that wraps, since Textual's own hides whatever does not fit on one line."""

    def _lines(self, width: int) -> list[Text]:
        asks = self.screen.is_modal
        entries = [
            Text.assemble((_shown_as(binding), "bold color(33)"), " ", binding.description)
            for binding in _bindings(self.screen)
            if binding.show and not (asks and binding.action == "help")
        ]
        return flow(entries, width)

    def get_content_height(self, container: Size, viewport: Size, width: int) -> int:
        return len(self._lines(width))

    def render(self) -> Text:
        return Text("\n").join(self._lines(self.size.width))


def help_text(screen: Screen[Any]) -> Table:
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", no_wrap=True)
    for binding in _bindings(screen):
        if binding.tooltip:
            table.add_row(Text(_shown_as(binding)), Text(binding.tooltip))
    return table
