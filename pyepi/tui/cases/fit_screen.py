"""The screen of a fit: how well it follows the past, and what policies would avert."""

import datetime
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from pyepi.cases.series import days_after
from pyepi.core.arrays import Floats
from pyepi.core.errors import InputError
from pyepi.core.files import write_file
from pyepi.core.notes import Note, NoteKind, collected_notes
from pyepi.fitting.finished_fit import MODEL, MOST_WEEKS, OUTLOOK, Fit, method_in_words
from pyepi.fitting.folder import RECORD
from pyepi.fitting.policies import name_of
from pyepi.fitting.profiles import Profile, target_of
from pyepi.forecasting.cuts import Cut, is_cut
from pyepi.jobs.fit import FitRequest, save_fit
from pyepi.jobs.what_if import WhatIf, WhatIfRequest, report_of
from pyepi.scenario.policies import ready_policies
from pyepi.simulation.workers import Compute, Progress
from pyepi.tui.cases import fit_figures
from pyepi.tui.cases.fit_form import fit_form
from pyepi.tui.cases.policy_forms import USUAL_CUT, cut_form
from pyepi.tui.chart_screen import ChartScreen
from pyepi.tui.export import Export, stem_of, unused
from pyepi.tui.keys import key
from pyepi.tui.sweep_menu import ask_for_a_sweep
from pyepi.tui.sweep_screen import sweepable
from pyepi.tui.widgets.browser import Browser
from pyepi.tui.widgets.canvas import Canvas
from pyepi.tui.widgets.form import Form
from pyepi.tui.widgets.menu import Choice, Menu
from pyepi.tui.workspace import Workspace
from pyepi.views.charts import fits, what_ifs
from pyepi.views.spec import Picture

_MOST_POLICIES, _WEEKS_A_STEP = 6, 4
_USUAL_DAYS = 42


def policy_form(fitted: Fit) -> Form[str]:
    first = days_after(today := fitted.posterior.today, 1)
    return cut_form(Cut(USUAL_CUT, first, days_after(first, _USUAL_DAYS)), today, fitted.future)


def _profile(fitted: Fit, name: str, progress: Progress) -> Profile:
    return fitted.profile(name, progress=progress)


class FitScreen(ChartScreen):
    BINDINGS = [
        key("p", "policy", "policy", "Try a policy: a cut in contacts, with its dates"),
        key("o", "policy_file", "", "Try a ready policy, or a file of interventions"),
        key("d", "drop", "drop", "Drop a policy from the comparison"),
        key("v", "sweep", "sweep", "Sweep one value of the last policy"),
        key("plus,equals_sign", "horizon(1)", "", "Look four weeks further ahead", "+"),
        key("minus", "horizon(-1)", "", "Look four weeks less far ahead", "-"),
        key("m", "future", "", "Switch between the outlook's future and the model's own"),
        key("f", "profile", "", "Profile the likelihood along one fitted value"),
        key("e", "edit", "refit", "Change the people, the factor or the period, and fit again"),
    ]

    def __init__(self, workspace: Workspace, source: FitRequest | tuple[Fit, str]) -> None:
        """`source` is a fit to make, or one that was opened, with its folder."""
        super().__init__(workspace, "fit")
        self.request = source if isinstance(source, FitRequest) else None
        self.fit: Fit | None = None if isinstance(source, FitRequest) else source[0]
        self.folder = "" if isinstance(source, FitRequest) else source[1]
        self.policies: list[str] = []
        self.weeks: int | None = None
        self.future = OUTLOOK
        self.found: WhatIf | None = None
        self.profile: Profile | None = None

    def on_mount(self) -> None:
        self._work_out(self.request if self.fit is None else None, [], None, "fit")

    def _work_out(
        self,
        request: FitRequest | None,
        policies: list[str],
        weeks: int | None,
        view: str,
        future: str | None = None,
    ) -> None:
        """With a `request`, it fits anew. Nothing on the screen changes unless all goes well."""
        # In the order that the command takes them in.
        ordered, fitted, chosen = sorted(policies, key=is_cut), self.fit, future or self.future

        def work(progress: Progress) -> tuple[Fit, WhatIf, list[Note]]:
            compute = Compute(progress=progress)
            own = request.run(compute) if request else fitted
            assert own is not None
            with collected_notes() as notes:
                return own, WhatIfRequest(own, ordered, weeks, future=chosen).run(compute), notes

        def done(outcome: tuple[Fit, WhatIf, list[Note]]) -> None:
            self.fit, self.found, notes = outcome
            self.profile = None if request else self.profile
            self.request, self.policies, self.weeks, self.view = (
                request or self.request,
                policies,
                weeks,
                view,
            )
            self.folder, self.future = "" if request else self.folder, chosen
            self.notes = []
            self.keep_notes(
                [Note(one) for one in method_in_words(self.fit)]
                + self.fit.estimate.notes
                # What is averted rests on these, and a small screen has no other room for them.
                + [Note(one, bool(policies)) for one in self.found.futures.caveats()]
                + [one for one in notes if one.kind != NoteKind.FIT]
                + [Note(one, True) for one in (*self.fit.warnings, *self.found.futures.warnings())]
            )
            self.say(f"With no new policy, the future is now the {chosen}'s" * bool(future))

        label = "Fitting" if request else "Running the futures"
        self.background_task.start(label, work, done, self.complain)
        self.call_later(self.repaint)

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        if action in ("drop", "sweep"):
            return bool(self.policies)
        return self.request is not None if action == "edit" else True

    @property
    def labels(self) -> dict[str, str]:
        if self.found is None:
            return {}
        labels = {"fit": "Fit", "rt": "R", "futures": "Futures" if self.policies else "Forecast"}
        labels |= {"averted": "Averted"} if self.policies else {}
        return labels | ({"profile": "Profile"} if self.profile else {})

    @property
    def stem(self) -> str:
        assert self.fit is not None
        topic = self.fit.topic
        return stem_of(topic.place or topic.file.partition(".")[0], self.view)

    def second_view(self) -> str | None:
        return {"fit": "rt", "futures": "averted" if self.policies else "rt"}.get(
            self.view, "futures"
        )

    def picture(self, view: str) -> Callable[[], Picture]:
        fitted, found = self.fit, self.found
        assert fitted is not None and found is not None
        pictures: dict[str, Callable[[], Picture]] = {
            "fit": partial(fits.fit_picture, fitted, with_paths=False),
            "rt": partial(fits.paths_picture, fitted),
            "futures": partial(what_ifs.futures_picture, found.futures),
            "averted": partial(what_ifs.averted_panels, found.futures),
        }
        if self.profile is not None:
            pictures["profile"] = partial(fits.profile_picture, self.profile)
        return pictures[view]

    def first_position(self, positions: Floats) -> float:
        at = np.abs(positions).argmin() if self.view == "futures" else -1
        return float(positions[at])

    def paint_figures(self) -> None:
        found, look = self.found, self.workspace.look
        assert found is not None
        self.query_one("#figures", Canvas).paint(lambda *_: fit_figures.full(found, look))
        brief = self.query_one("#brief", Canvas)
        brief.styles.height = max(2, min(3, len(self.policies)))
        brief.paint(partial(fit_figures.brief, found, look))

    def exports(self) -> list[Export]:
        fitted, found, stem = self.fit, self.found, self.stem.removesuffix(f"-{self.view}")
        assert fitted is not None and found is not None

        def write_fit(path: Path) -> None:
            save_fit(fitted, path)
            if self.fit is fitted:
                self.folder = str(path)

        report = Export(
            "The report, as a page",
            f"{stem}-report.html",
            lambda path: write_file(path, report_of(found)),
        )
        kept = Export(
            "The fit, as a folder", f"{stem}-fit", write_fit, lambda p: (p / RECORD).exists()
        )
        return [report, kept] if self.request else [report]

    def _fitting(self) -> tuple[list[list[str] | str], str]:
        """The command that makes the fit's folder, if there is none yet, and that folder."""
        if self.folder or self.request is None:
            return [], self.folder
        return [[*self.request.command(), "--out", (folder := unused("fit"))]], folder

    def commands(self) -> list[list[str] | str]:
        assert self.found is not None
        (before, folder), weeks = self._fitting(), self.found.futures.weeks.count
        if self.request and not before:
            before = [f"Made by: pyepi {' '.join(self.request.command())}"]
        ahead = WhatIfRequest(
            folder, sorted(self.policies, key=is_cut), weeks, future=self.future
        ).command()
        ahead += ["--out", unused("policies")] if self.policies else []
        profiles = [["profile", folder, self.profile.parameter]] if self.profile else []
        return [*before, ["plot", folder], ["plot", folder, "--view", "rt"], *profiles, ahead]

    def _add(self, policy: str | None) -> None:
        if policy is not None:
            policies = [*(one for one in self.policies if one != policy), policy]
            self._work_out(None, policies, self.weeks, "futures")

    def _has_room(self) -> bool:
        if len(self.policies) >= _MOST_POLICIES:
            self.say(f"A chart holds {_MOST_POLICIES} policies. Drop one first (d).")
        return self.found is not None and len(self.policies) < _MOST_POLICIES

    def action_policy(self) -> None:
        if self._has_room() and self.fit is not None:
            self.app.push_screen(policy_form(self.fit), self._add)

    def action_policy_file(self) -> None:
        def submit(browser: Browser, path: str) -> None:
            assert self.fit is not None
            try:
                self.fit.future(path)
            except InputError as error:
                browser.fail(str(error))
            else:
                browser.close()
                self._add(path)

        def choose(name: str | None) -> None:
            if name == "":
                self.app.push_screen(Browser("A file of [[interventions]]", submit))
            else:
                self._add(name)

        if not self._has_room() or self.fit is None:
            return
        ready = [
            Choice(name, name, about=text)
            for name, text in ready_policies(self.fit.scenario).items()
        ]
        if ready:
            self.app.push_screen(Menu("Which policy?", [*ready, Choice("", "From a file")]), choose)
        else:
            choose("")

    def action_drop(self) -> None:
        def drop(policy: str | None) -> None:
            if policy is not None:
                self._work_out(
                    None, [p for p in self.policies if p != policy], self.weeks, "futures"
                )

        choices = [Choice(one, name_of(one)) for one in self.policies[::-1]]
        self.app.push_screen(Menu("Drop which policy?", choices), drop)

    def action_horizon(self, steps: int) -> None:
        if self.found is not None:
            weeks = self.found.futures.weeks.count + _WEEKS_A_STEP * steps
            view = self.view if self.view == "averted" else "futures"
            self._work_out(None, self.policies, max(1, min(MOST_WEEKS, weeks)), view)

    def action_future(self) -> None:
        if self.found is not None:
            other = MODEL if self.future == OUTLOOK else OUTLOOK
            self._work_out(None, self.policies, self.weeks, "futures", other)

    def action_edit(self) -> None:
        def refit(request: FitRequest | None) -> None:
            if request is not None:
                self._work_out(request, self.policies, self.weeks, self.view)

        if self.request is not None:
            self.app.push_screen(fit_form(self.request), refit)

    def action_profile(self) -> None:
        def done(profile: Profile) -> None:
            self.profile, self.view = profile, "profile"
            self.say(str(profile))

        def choose(name: str | None) -> None:
            if name is not None and (fitted := self.fit) is not None:
                work = partial(_profile, fitted, name)
                self.background_task.start("Profiling", work, done, self.complain)

        if self.fit is None or self.found is None:
            return
        try:
            names = target_of(self.fit.problem, self.fit.estimate).names
        except InputError as error:
            self.complain(str(error))
        else:
            choices = [Choice(name, name) for name in names]
            self.app.push_screen(Menu("Profile which value?", choices), choose)

    def action_sweep(self) -> None:
        assert self.fit is not None and self.found is not None
        policy, weeks = self.policies[-1], self.found.futures.weeks.count
        scenario, (before, folder) = self.fit.future(policy, weeks, self.future), self._fitting()
        fitted = {field.path for field in sweepable(self.fit.scenario)}
        fields = [one for one in sweepable(scenario) if one.path not in fitted]
        fields.sort(key=lambda field: isinstance(field.value, datetime.date))
        _, *words = WhatIfRequest(folder, [policy], weeks, future=self.future).command()
        ask_for_a_sweep(self.app, self.workspace, scenario, fields, before, words)
