"""The screen on which a scenario runs."""

import time
from collections.abc import Callable

import polars as pl
from rich.text import Text
from textual.app import ComposeResult
from textual.containers import Horizontal, Vertical
from textual.screen import Screen
from textual.widgets import Static

from pyepi import limits
from pyepi.cases.reader import read_cases
from pyepi.errors import InputError
from pyepi.fitting.alignment import Alignment, Reported, align, reported_incidence
from pyepi.plots.looks import Look
from pyepi.plots.shapes import Picture
from pyepi.plots.subjects import Subject
from pyepi.plots.terminal import render
from pyepi.plots.views import VIEWS, draw
from pyepi.results.result import Result
from pyepi.scenario.scenario import Scenario
from pyepi.scenario.schema import METHODS
from pyepi.tui import figures
from pyepi.tui.canvas import SECONDS_A_FRAME, Canvas
from pyepi.tui.dialogs import TextDialog, plain
from pyepi.tui.form import edit_form, intervention_form
from pyepi.tui.job import Job
from pyepi.tui.keeping import batch_command, save_prompt
from pyepi.tui.keys import KeyBar, key
from pyepi.tui.messages import Noted, in_background
from pyepi.tui.opening import cases_prompt
from pyepi.tui.playback import Playback
from pyepi.tui.workspace import Workspace

_DEFAULT_RUNS = 100
_BAR_CELLS = 12


class RunScreen(Screen[None]):
    HORIZONTAL_BREAKPOINTS = [(0, "-narrow"), (120, "-wide")]
    VERTICAL_BREAKPOINTS = [(0, "-short"), (42, "-tall")]
    BINDINGS = [
        key("space", "pause", "pause", "Pause, or go on"),
        key("n", "step", "step", "Pause, and step on by one day"),
        key("plus,equals_sign", "pace(1)", "pace", "Faster, up to instant, or slower", "+/-"),
        key("minus", "pace(-1)", "", ""),
        key("r", "reseed", "reseed", "Start again with the next seed"),
        key("x", "cancel", "cancel", "Stop, and keep the runs that have finished"),
        key("right,tab", "turn(1)", "", "Next or previous view, also by number", "left/right"),
        key("left,shift+tab", "turn(-1)", "", ""),
        *(key(str(number + 1), f"view({number})", "", "") for number in range(len(VIEWS))),
        key("l", "log", "log", "Logarithmic or linear scale"),
        key("e", "edit", "edit", "Change any value of the scenario, and run again"),
        key("m", "method", "method", "Run again by the next method: exact, binomial or ode"),
        key("i", "intervene", "intervene", "Change a rate or add an intervention from this day"),
        key("p", "pin", "pin", "Pin these runs to compare the next with, or unpin"),
        key("c", "cases", "cases", "Lay a file of reported cases over the incidence"),
        key("f", "fit", "fit", "Fit the under-reporting factor and time shift, or undo that"),
        key("s", "save", "save", "Save the scenario, the results or the chart"),
        key("b", "command", "command", "Show the pyepi batch command that gives this result"),
        key("escape", "dismiss", "back", "Back to the list of scenarios and results", "esc"),
        key("q", "app.quit", "quit", "Quit"),
    ]

    def __init__(self, workspace: Workspace, subject: Scenario | Result) -> None:
        super().__init__()
        self.workspace = workspace
        self.view, self.log_scale, self.note = "incidence", False, ""
        self.alignment: Alignment | None = None
        if isinstance(subject, Result):
            self.origin = subject.scenario
            self.playback = Playback(Job.finished(subject), subject.scenario.days)
        else:
            self.origin = subject
            self.playback = Playback(Job(subject.with_usual_runs(_DEFAULT_RUNS)))
        self._painted: object = None
        self._ticked = time.monotonic()

    @property
    def scenario(self) -> Scenario:
        return self.playback.job.scenario

    def compose(self) -> ComposeResult:
        yield Static(id="tabs")
        with Horizontal(id="body"):
            with Vertical():
                yield Canvas(id="chart")
                yield Canvas(id="second-chart")
            yield Canvas(id="figures")
        yield Canvas(id="brief")
        yield Static(id="note")
        yield Static(id="status")
        yield KeyBar()

    def on_mount(self) -> None:
        self._timer = self.set_interval(SECONDS_A_FRAME, self._tick)
        self._start(self.playback)
        reading = self.workspace.reading
        if (file := self.workspace.cases_file) and self.workspace.cases is None:
            in_background(self, lambda: read_cases(file, **reading), self._take_cases, self.say)

    def on_unmount(self) -> None:
        self.playback.job.cancel()

    def on_noted(self, message: Noted) -> None:
        self.say(message.text)

    def say(self, note: str) -> None:
        self.note = note
        self._wake()

    def _start(self, playback: Playback) -> None:
        if playback is not self.playback:
            self.playback.job.cancel()
        self.playback = playback
        if not playback.job.ended:
            self.run_worker(playback.job.work, thread=True)
        self.say("")

    def _wake(self) -> None:
        self._ticked = time.monotonic()
        self._timer.resume()

    def _tick(self) -> None:
        now = time.monotonic()
        self.playback.tick(min(now - self._ticked, 0.5), self.workspace.pace)
        self._ticked = now
        # Read first: the job may end while the screen is being brought up to date.
        settled = self.playback.settled
        self._refresh_all()
        if settled:
            self._timer.pause()

    @property
    def views(self) -> list[str]:
        results = {name: self.playback.result(name) for name in VIEWS}
        return [name for name, result in results.items() if result and VIEWS[name].applies(result)]

    def _picture(self, view: str) -> Callable[[], Picture]:
        """Fixes what to draw now, so that another thread can draw it."""
        result, space, log_scale = self.playback.result(view), self.workspace, self.log_scale
        alignment, cases, population = self.alignment, space.cases, space.cases_population
        pinned = None if space.pinned is result else space.pinned

        def picture() -> Picture:
            if result is None:
                raise InputError("Nothing has run yet")
            reported: Reported | None = alignment.reported if alignment else None
            if reported is None and cases is not None:
                people = population or result.scenario.population.people
                reported = reported_incidence(cases, people, result)
            return draw(view, Subject(result, reported, pinned), log_scale)

        return picture

    def _refresh_all(self) -> None:
        playback, space, views = self.playback, self.workspace, self.views
        if views and self.view not in views:
            self.view = views[0]
        tabs = (
            Text(f" {number} {VIEWS[name].label} ", "reverse bold" if name == self.view else "")
            for number, name in enumerate(views, 1)
        )
        self._show("#tabs", Text().join(tabs) if views else None)
        filled = round(_BAR_CELLS * playback.progress)
        bar = ("█" * filled + "░" * (_BAR_CELLS - filled) + " ", "color(33)")
        self._show("#status", Text.assemble(bar, playback.status(space.pace)))
        note = playback.job.error or self.note
        self._show("#note", plain(note, "bold red" if playback.job.error else "bold"))
        self.query_one("#note").display = bool(note)

        result = playback.result()
        # Tables do not compare as plain values, so this holds the object's identity.
        state = (
            result,
            self.view,
            self.log_scale,
            space.pinned,
            id(space.cases),
            id(self.alignment),
        )
        if result is None or state == self._painted:
            return
        self._painted = state
        second = next(
            name
            for name in ("groups", "detection", "rt", "incidence")
            if name in views and name != self.view
        )
        self._paint_chart("#chart", self.view)
        self._paint_chart("#second-chart", second)
        pinned = None if space.pinned is result or playback.watching else space.pinned
        self.query_one("#figures", Canvas).paint(lambda *_: figures.full(result, pinned))
        self.query_one("#brief", Canvas).paint(lambda w, h: figures.brief(result, pinned, w, h))
        self.set_class(space.pinned is not None, "-comparing")

    def _show(self, selector: str, text: Text | None) -> None:
        widget = self.query_one(selector, Static)
        if text is not None and widget.content != text:
            widget.update(text, layout=selector == "#note")

    def _paint_chart(self, selector: str, view: str) -> None:
        picture, ascii_only = self._picture(view), self.workspace.ascii_only
        self.query_one(selector, Canvas).paint(
            lambda w, h: render(picture(), w, h, Look(ascii_only))
        )

    def action_pause(self) -> None:
        self.playback.paused = not self.playback.paused
        self.say("")

    def action_step(self) -> None:
        self.playback.paused = True
        self.playback.advance(1)
        self.say("")

    def action_pace(self, steps: int) -> None:
        self.workspace.change_pace(steps)
        self._wake()

    def action_reseed(self) -> None:
        self._rerun(self.scenario.with_values({"seed": self.scenario.seed % limits.SEED + 1}))

    def action_cancel(self) -> None:
        if self.playback.state != "Done":
            self.playback.job.cancel()
            self._wake()

    def action_turn(self, steps: int) -> None:
        if self.view in (views := self.views):
            self.action_view((views.index(self.view) + steps) % len(views))

    def action_view(self, number: int) -> None:
        if number < len(views := self.views):
            self.view = views[number]
            self.say("")

    def action_log(self) -> None:
        self.log_scale = not self.log_scale
        self._wake()

    def _rerun(self, scenario: Scenario | None, day: int = 0) -> None:
        if scenario is not None:
            if scenario.start != self.scenario.start:
                self.alignment = None
            self._start(Playback(Job(scenario), day))

    def action_method(self) -> None:
        following = METHODS[(METHODS.index(self.scenario.method) + 1) % len(METHODS)]
        try:
            self._rerun(self.scenario.with_method(following))
        except InputError as error:
            self.say(f"{error.key}: {error.problem}")

    def action_edit(self) -> None:
        self.app.push_screen(edit_form(self.scenario), self._rerun)

    def action_intervene(self) -> None:
        day = self.playback.day if self.playback.watching else 0
        self.playback.paused = True
        self._wake()

        def go_on(scenario: Scenario | None) -> None:
            if scenario is not None and scenario != self.scenario:
                # The same seed retraces the same run as far as the change.
                begins = scenario.interventions[-1].window(scenario.start)[0]
                self._rerun(scenario, max(0, min(day, int(begins))))

        self.app.push_screen(intervention_form(self.scenario, day), go_on)

    def action_pin(self) -> None:
        space, ensemble = self.workspace, self.playback.job.ensemble
        if space.pinned is not None:
            space.pinned = None
            self.say("Unpinned.")
        elif ensemble is None:
            self.say("There is nothing to pin until a run has finished.")
        else:
            space.pinned = ensemble
            self.say("Pinned. Now edit (e), intervene (i) or pick another scenario (esc).")

    def _take_cases(self, cases: pl.DataFrame | None) -> None:
        self.workspace.cases, self.alignment, self.view = cases, None, "incidence"
        if cases is not None and self.workspace.cases_population is None:
            self.say("Cases are taken to come from the scenario's own population; c changes that.")
        else:
            self.say("" if cases is None else "Press f to fit the under-reporting and time shift.")

    def action_cases(self) -> None:
        self.app.push_screen(cases_prompt(self.workspace, self._take_cases))

    def action_fit(self) -> None:
        cases, result = self.workspace.cases, self.playback.result()
        people = self.workspace.cases_population or self.scenario.population.people

        def fitted(alignment: Alignment | None) -> None:
            self.alignment, self.view = alignment, "incidence"
            self.say(str(alignment or "The cases are shown as reported."))

        if self.alignment is not None:
            fitted(None)
        elif cases is None:
            self.say("Open a file of cases first (c).")
        elif result is None or self.playback.watching:
            self.say("The fit needs a whole run; + speeds this one up.")
        else:
            in_background(self, lambda: align(result, cases, people), fitted, self.say)

    def action_save(self) -> None:
        ensemble = self.playback.job.ensemble
        self.app.push_screen(save_prompt(self.scenario, ensemble, self._picture(self.view)))

    def action_command(self) -> None:
        scenario, job = self.scenario, self.playback.job
        if job.ended and job.ensemble is not None:
            scenario = scenario.with_values({"runs": job.ensemble.manifest["runs_finished"]})
        command = batch_command(self.origin, scenario)
        self.app.copy_to_clipboard(command)
        self.app.push_screen(TextDialog("Copied, if the terminal allows it", plain(command)))
