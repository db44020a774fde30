"""The screen of a case file: R now and the next weeks, place by place."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from rich.text import Text

from pyepi.cases.choices import Preview, preview_of
from pyepi.cases.options import ReadOptions
from pyepi.core.arrays import Floats
from pyepi.core.errors import InputError
from pyepi.core.files import Destination
from pyepi.core.notes import Note, NoteKind
from pyepi.core.options import as_flags
from pyepi.core.shipped import DISEASES
from pyepi.core.text import capitalised, in_words, printable
from pyepi.forecasting.cuts import Cut
from pyepi.forecasting.statistical.projection import FURTHEST
from pyepi.forecasting.statistical.summary import Findings
from pyepi.jobs.fit import FitRequest, usual_fit
from pyepi.jobs.outlook import FILES, OutlookRequest
from pyepi.jobs.outlook_result import Outlook, picture_of
from pyepi.scenario.fields import EditableField
from pyepi.scenario.immunity import unstated_immunity
from pyepi.tui.cases.fit_form import fit_form
from pyepi.tui.cases.fit_screen import FitScreen
from pyepi.tui.cases.policy_forms import USUAL_CUT, cut_form, paths_form
from pyepi.tui.cases.reading import ReaderQuestion, ReadingMenu, or_question
from pyepi.tui.chart_screen import ChartScreen
from pyepi.tui.export import Export, stem_of, unused
from pyepi.tui.keys import key
from pyepi.tui.widgets.canvas import Canvas
from pyepi.tui.widgets.form import Form
from pyepi.tui.widgets.menu import Choice, Menu
from pyepi.tui.workspace import Workspace
from pyepi.views.charts.forecasts import places_picture
from pyepi.views.spec import GREY, Picture
from pyepi.views.terminal.text import wrapped

_MOST_DAYS_LATE = 60


class OutlookScreen(ChartScreen):
    BINDINGS = [
        key("down,n", "place(1)", "place", "The next place or group", "↑↓"),
        key("up", "place(-1)", "", ""),
        key("g", "go", "", "Go to a place by its name"),
        key("f", "fit", "fit", "Fit a scenario to these cases, to try policies on"),
        key("p", "cut", "policy", "Try a cut in contacts, with no fit"),
        key("d", "disease", "", "Choose the disease, which R needs"),
        key("o", "options", "options", "Read the file another way: columns, places, dates"),
        key("t", "delay", "", "Say how many days cases take to be reported"),
        key("a", "paths", "", "Ask for the peak or the chance of a level, or give the hemisphere"),
        key("plus,equals_sign", "horizon(1)", "", "Forecast a week more", "+"),
        key("minus", "horizon(-1)", "", "Forecast a week less", "-"),
    ]

    def __init__(self, workspace: Workspace, file: Path) -> None:
        super().__init__(workspace, "forecast")
        self.file = file
        self.found: Outlook | None = None
        # The one that `found` answers.
        self.request = replace(workspace.outlook, cases=file, reading=workspace.reading(file))
        # None stands for all together.
        self.place: str | None = None
        self._fits: dict[str | None, FitRequest] = {}

    @property
    def reading(self) -> ReadOptions:
        return self.request.reading

    def on_mount(self) -> None:
        self._read(self.request)

    def _read(self, request: OutlookRequest, then: Callable[[], object] | None = None) -> None:
        def answered(options: ReadOptions | None) -> None:
            if options is not None:
                self._read(replace(request, reading=options), then)
            elif self.found is None:
                self.dismiss()

        def done(found: Outlook | ReaderQuestion) -> None:
            if isinstance(found, ReaderQuestion):
                self.notes = kept
                self.repaint()
                self.app.push_screen(ReadingMenu(found, request.reading), answered)
                return
            is_new = self.found is None or request.reading != self.reading
            if replace(request, horizon=self.request.horizon, cut=self.request.cut) != self.request:
                self._fits = {}
            self.found, self.request, self.notes = found, request, []
            self.workspace.keep_reading(self.file, request.reading)
            self.place = self.place if self.place in self.places else self.places[0]
            assumed = [Note(f"Assumed: {cut.assumption}")] if (cut := found.overall.cut) else []
            self.keep_notes([*found.all_notes, *assumed])
            self.say(self._as_read * is_new)
            if then:
                then()

        kept = self.notes
        work = partial(or_question, self.file, request.reading, request.run)
        self.background_task.start(
            f"Reading {self.file.name}", lambda _: work(), done, self.complain
        )
        self.call_later(self.repaint)

    @property
    def _as_read(self) -> str:
        """Which columns were used, for the user to check."""
        return next((one.text for one in self.notes if one.kind == NoteKind.LAYOUT), "")

    @property
    def places(self) -> list[str | None]:
        if self.found is None or len(names := self.found.by_group.counts.names) == 1:
            return [None]
        return [*[None] * (len(self.found.overall.counts.names) == 1), *names]

    @property
    def findings(self) -> Findings:
        assert self.found is not None
        if self.place is None:
            return self.found.overall_summary
        return next(one for one in self.found.summaries if one.name == self.place)

    @property
    def labels(self) -> dict[str, str]:
        if self.found is None:
            return {}
        labels = {"forecast": "Forecast", "rt": "R", "nowcast": "Latest counts", "places": "Places"}
        has = {"rt": self.found.by_group.weights is not None, "places": len(self.places) > 1}
        return {name: label for name, label in labels.items() if has.get(name, True)}

    @property
    def stem(self) -> str:
        return stem_of(self.file.name.partition(".")[0], self.place or "", self.view)

    def second_view(self) -> str | None:
        return next(
            one for one in ("rt", "forecast", "nowcast") if one in self.labels and one != self.view
        )

    def picture(self, view: str) -> Callable[[], Picture]:
        assert self.found is not None
        if view == "places":
            return partial(places_picture, self.found.summaries, self.found.topic)
        return partial(picture_of, self.found, view, self.place)

    def first_position(self, positions: Floats) -> float:
        # The first week that is forecast, or else the last day.
        return float(positions[np.abs(positions).argmin()])

    @property
    def corner(self) -> str:
        count = len(self.places)
        where = [f"{self.places.index(self.place) + 1} of {count:,} ·"] * (count > 1)
        return " ".join([*where, self.file.name, *as_flags(self.reading.each_given())])

    def paint_figures(self) -> None:
        one = self.findings
        r = one.r_sentence
        if self.found and self.found.by_group.weights is None and not one.is_stock:
            r = "R needs the disease: press d."
        growing = f" (chance of growth: {one.chance_text})" * bool(one.chance_text)
        head = Text.assemble((one.headline, "bold"), f"{growing}.")
        weeks = [
            Text.assemble(
                f"{capitalised(one.dated_as)} {in_words(week.end)}: ", (str(week.cases), "bold")
            )
            for week in one.weeks
        ] or [Text("There is no forecast.")]
        whole = [
            head,
            Text(" ".join(filter(None, [r, one.ending_sentence]))),
            Text(f"\n{one.completeness}\n"),
            Text("Forecast, with 95% bands", "bold"),
        ]
        assert self.found is not None
        cut = self.found.cut_of(self.place)
        whole[1:1] = [Text.assemble("\n", (cut[0], "bold"), f" {cut[1]}\n")] if cut else []
        whole += [
            *(week[week.plain.find(" ") + 1 :] for week in weeks if one.weeks),
            *map(Text, self.found.totals_of(self.place)),
            Text(f"\n{one.turn}"),
        ]
        whole.append(
            Text("\n" * bool(one.turn) + printable(self._as_read), self.workspace.look.ink(GREY))
        )

        ahead = Text(" ").join([weeks[0], Text("expected.")][: 1 + bool(one.weeks)])
        lines = [
            head,
            Text(r if one.r else one.ending_in_brief or r),
            ahead,
            *map(Text, filter(None, [cut[0] if cut else one.turn])),
        ]

        self.query_one("#figures", Canvas).paint(lambda *_: Text("\n").join(whole))
        brief = self.query_one("#brief", Canvas)
        brief.styles.height = len(lines)
        brief.paint(lambda width, _: Text("\n").join(wrapped(line, width, 1)[0] for line in lines))

    def exports(self) -> list[Export]:
        def write(path: Path, request: OutlookRequest = self.request) -> None:
            request.run(Destination(path, overwrite=True))

        name = stem_of(self.file.name.partition(".")[0], "outlook")
        label = "The report and its tables, as a folder"
        return [
            Export(label, name, write, lambda path: any((path / one).exists() for one in FILES))
        ]

    def commands(self) -> list[list[str] | str]:
        return [[*self.request.command(), "--out", unused("outlook")]]

    def _by_place(self, then: Callable[[], object]) -> None:
        """The reader sums over places unless it is asked not to."""
        if len(self.places) > 1:
            then()
        elif self.found and self.found.places_by and not self.reading.by:
            reading = replace(self.reading, by=self.found.places_by)
            self._read(replace(self.request, reading=reading), then)
        else:
            self.action_options("--by")

    def action_place(self, steps: int) -> None:
        def step() -> None:
            self._go_to(self.places[(self.places.index(self.place) + steps) % len(self.places)])

        self._by_place(step)

    def _go_to(self, place: str | None) -> None:
        self.place, self.view = place, self.view.replace("places", "forecast")
        self.say("")

    def action_go(self) -> None:
        def ask() -> None:
            assert self.found is not None
            choices = [Choice((None,), "All together")] * (self.places[0] is None) + [
                Choice(
                    (one.name,),
                    one.name,
                    f"R {one.r_text}, " * bool(one.r) + (one.over or one.trend),
                )
                for one in self.found.summaries
            ]
            menu: Menu[tuple[str | None]] = Menu("Go to", choices)
            self.app.push_screen(menu, lambda chosen: self._go_to(chosen[0]) if chosen else None)

        self._by_place(ask)

    def action_cut(self) -> None:
        def chosen(cut: str | None) -> None:
            if cut is not None:
                self.view = "forecast"
                self._read(replace(self.request, cut=cut if Cut.of(cut).percent else None))

        if self.found is None:
            return
        if not self.request.has_interval:
            self.action_disease(self.action_cut)
            return
        usual = Cut.of(self.request.cut or f"{USUAL_CUT}%")
        self.app.push_screen(cut_form(usual, self.found.by_group.last_counted), chosen)

    def action_paths(self) -> None:
        self.app.push_screen(paths_form(self.request), lambda one: self._read(one) if one else None)

    def action_disease(self, then: Callable[[], object] | None = None) -> None:
        def chosen(disease: str | None) -> None:
            if disease is not None:
                self.workspace.outlook = self.workspace.outlook.with_disease(disease)
                self._read(self.request.with_disease(disease), then)

        choices = [Choice(name, name) for name in DISEASES]
        self.app.push_screen(Menu("Which disease? It gives the serial interval", choices), chosen)

    def action_delay(self) -> None:
        def build(changed: dict[str, Any]) -> OutlookRequest:
            days = changed.get("delay", mean)
            if days is not None and not (
                type(days) in (int, float) and 0 <= days <= _MOST_DAYS_LATE
            ):
                raise InputError(f"must be from 0 to {_MOST_DAYS_LATE} days", "delay")
            return replace(self.request, delay=days) if changed else self.request

        delay = self.request.delay
        mean = delay[0] if isinstance(delay, tuple) else delay
        text = "The mean from a case's date to its report; 0 if the counts are final"
        field = EditableField("delay", mean, "as the file shows", "days", text)
        self.app.push_screen(
            Form("Late reports", [field], build), lambda one: self._read(one) if one else None
        )

    def action_horizon(self, steps: int) -> None:
        weeks = max(1, min(FURTHEST, self.request.horizon + steps))
        self._read(replace(self.request, horizon=weeks))

    def action_options(self, typed: str = "") -> None:
        def ask(preview: Preview) -> None:
            self.show_lines()
            menu = ReadingMenu(ReaderQuestion("", preview), self.reading)
            menu.entry.value = typed
            self.app.push_screen(
                menu, lambda o: None if o is None else self._read(replace(self.request, reading=o))
            )

        work = partial(preview_of, self.file, self.reading)
        self.background_task.start("Opening the file", lambda _: work(), ask, self.complain)

    def action_fit(self) -> None:
        if self.found is None:
            return
        place, workspace = self.place, self.workspace

        def start(request: FitRequest | None) -> None:
            if request is not None:
                self._fits[place] = request
                self.app.push_screen(FitScreen(workspace, request))

        try:
            usual = usual_fit(self.request, self.found, place)
        except InputError as error:
            self.say(str(error))
            return
        people = usual.people or (workspace.cases_population if place is None else None)
        usual = replace(usual, people=people, factor=workspace.factor or 1.0)
        is_all_given = people and workspace.factor and not unstated_immunity(usual.loaded())
        if place not in self._fits and is_all_given:
            start(usual)
        else:
            self.app.push_screen(fit_form(self._fits.get(place, usual)), start)
