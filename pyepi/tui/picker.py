"""The first screen: scenarios and saved results to choose from."""

from collections.abc import Callable
from itertools import groupby

from rich.cells import set_cell_size
from rich.text import Text
from textual import on
from textual.app import ComposeResult
from textual.binding import Binding
from textual.screen import Screen
from textual.widgets import OptionList, Static
from textual.widgets.option_list import Option

from pyepi.ages.study import Study
from pyepi.results.result import Result
from pyepi.scenario.scenario import Scenario
from pyepi.text import fold, printable
from pyepi.tui.dialogs import Entry, Prompt, plain
from pyepi.tui.keys import KeyBar
from pyepi.tui.messages import in_background
from pyepi.tui.opening import Choice, choices, open_subject
from pyepi.tui.run_screen import RunScreen
from pyepi.tui.study_screen import StudyScreen
from pyepi.tui.workspace import Workspace

_NAME_CELLS = 23


class _Filter(Entry):
    def check_consume_key(self, key: str, character: str | None) -> bool:
        return character != "?" and super().check_consume_key(key, character)


class Picker(Screen[None]):
    BINDINGS = [
        Binding("enter", "choose", "run", priority=True, tooltip="Run the marked scenario"),
        Binding(
            "down", "move('cursor_down')", "move", key_display="up/down", tooltip="Move the mark"
        ),
        Binding("up", "move('cursor_up')", show=False),
        Binding("pagedown", "move('page_down')", show=False),
        Binding("pageup", "move('page_up')", show=False),
        Binding("ctrl+o", "open", "open", tooltip="Open a file or results folder from elsewhere"),
        Binding("escape", "clear", "clear", key_display="esc", tooltip="Clear what was typed"),
        Binding("ctrl+q", "app.quit", "quit", tooltip="Quit"),
        Binding("question_mark", "app.help", show=False, priority=True),
    ]

    def __init__(self, workspace: Workspace, first: str | None) -> None:
        super().__init__()
        self._workspace, self._first = workspace, first
        self._choices: list[Choice] = []
        self._listed: list[Choice | None] = []
        self._opening = False

    def compose(self) -> ComposeResult:
        yield Static(
            Text.assemble(("pyepi", "bold"), "  Choose a scenario, and press Enter to run it")
        )
        yield _Filter(placeholder="Type to filter")
        options = OptionList()
        options.can_focus = False
        yield options
        yield Static(id="about")
        yield KeyBar()

    def on_screen_resume(self) -> None:
        if (found := choices()) != self._choices:
            self._choices = found
            self._list()
        if self._first is not None:
            self._open(self._first, self._complain)
            self._first = None

    @property
    def marked(self) -> Choice | None:
        index = self.query_one(OptionList).highlighted
        return None if index is None else self._listed[index]

    @on(Entry.Changed)
    def _list(self) -> None:
        typed = fold(self.query_one(_Filter).value)
        found = [
            c for c in self._choices if all(word in fold(" ".join(c)) for word in typed.split())
        ]
        options, self._listed = [], []
        for topic, members in groupby(found, lambda choice: choice.topic):
            options.append(Option(plain(topic, "bold underline"), disabled=True))
            self._listed.append(None)
            for choice in members:
                name = printable(choice.name)
                name = set_cell_size(name, max(_NAME_CELLS, len(name)))
                options.append(Option(plain(f"  {name} {printable(choice.title)}")))
                self._listed.append(choice)
        menu = self.query_one(OptionList).set_options(options)
        if found:
            menu.highlighted = self._listed.index(min(found, key=lambda c: fold(c.name) != typed))
        self._describe()

    @on(OptionList.OptionHighlighted)
    def _describe(self) -> None:
        choice = self.marked
        text = (choice.description or choice.title) if choice else "Nothing matches."
        self.query_one("#about", Static).update(plain(text))

    def _complain(self, problem: str) -> None:
        self.query_one("#about", Static).update(plain(problem, "bold red"))

    def _open(
        self, name: str, failed: Callable[[str], object], prompt: Prompt | None = None
    ) -> None:
        def opened(subject: Scenario | Result | Study) -> None:
            self._opening = False
            if prompt is not None:
                prompt.close()
            if isinstance(subject, Study):
                self.app.push_screen(StudyScreen(self._workspace, subject))
            else:
                self.app.push_screen(RunScreen(self._workspace, subject))

        def refused(problem: str) -> None:
            self._opening = False
            failed(problem)

        if not self._opening:
            self._opening = True
            in_background(self, lambda: open_subject(name), opened, refused)

    @on(OptionList.OptionSelected)
    def action_choose(self) -> None:
        # Enter can arrive before the last letters typed have been listed.
        self.call_after_refresh(self._open_marked)

    def _open_marked(self) -> None:
        if self.marked is not None:
            self._open(self.marked.name, self._complain)

    def action_move(self, action: str) -> None:
        getattr(self.query_one(OptionList), f"action_{action}")()

    def action_clear(self) -> None:
        self.query_one(_Filter).value = ""

    def action_open(self) -> None:
        def submit(prompt: Prompt) -> None:
            self._open(prompt.values[0], prompt.fail, prompt)

        self.app.push_screen(Prompt("Open", {"A scenario file or results folder": ""}, submit))
