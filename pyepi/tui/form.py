"""Forms made from a scenario's schema: one to edit it, one to add an intervention."""

from collections.abc import Callable
from typing import Any

from rich.text import Text
from textual import on
from textual.app import ComposeResult
from textual.binding import Binding
from textual.containers import Horizontal, Vertical, VerticalScroll
from textual.widgets import Static

from pyepi.errors import InputError
from pyepi.scenario.documents import parse_value
from pyepi.scenario.fields import EditableField, editable_fields, inline_toml
from pyepi.scenario.populations.hierarchy import Hierarchy
from pyepi.scenario.populations.town.keys import Town
from pyepi.scenario.scenario import Scenario
from pyepi.tui.dialogs import Dialog, Entry, plain

_FIXED = (
    *("size", "size_weights", "sizes", "active_fraction"),
    *("shapes", "births_per_1000", "deaths_per_1000"),
)


def _as_text(value: Any) -> str:
    return "" if value is None else value if isinstance(value, str) else inline_toml(value)


class FieldRow(Vertical):
    def __init__(self, field: EditableField) -> None:
        super().__init__()
        self.field = field
        implied = field.implied
        hint = f"{implied:.4g}" if isinstance(implied, float) else _as_text(implied)
        self.entry = Entry(_as_text(field.value), hint and f"({hint})")
        self.problem = Static(classes="problem")
        self.problem.display = False

    def compose(self) -> ComposeResult:
        label = self.field.path.removeprefix("population.").removeprefix("disease.")
        with Horizontal():
            yield Static(plain(label), classes="label")
            yield self.entry
            yield Static(plain(self.field.unit), classes="unit")
        yield self.problem


class Form(Dialog[Scenario | None]):
    BINDINGS = [
        Binding("enter", "submit", "run", priority=True),
        Binding("down", "app.focus_next", "move", key_display="up/down", priority=True),
        Binding("up", "app.focus_previous", show=False, priority=True),
        Binding("escape", "dismiss(None)", "leave as it was", key_display="esc"),
    ]

    def __init__(
        self, heading: str, fields: list[EditableField], build: Callable[[dict[str, Any]], Scenario]
    ) -> None:
        """`build` makes a scenario from the values that were changed, by path."""
        super().__init__(heading)
        self.rows = [FieldRow(field) for field in fields]
        self._build = build
        self._edited = self.rows[0]

    def contents(self) -> ComposeResult:
        yield VerticalScroll(*self.rows, can_focus=False)
        yield Static(self._help(self.rows[0]), classes="help")

    @staticmethod
    def _help(row: FieldRow) -> Text:
        return plain(f"{row.field.help}\n{row.field.path}")

    def on_descendant_focus(self) -> None:
        for row in self.rows:
            if row.entry is self.focused:
                self.query_one(".help", Static).update(self._help(row))

    @on(Entry.Changed)
    def _recheck(self, event: Entry.Changed) -> None:
        if event.input is self.focused:
            self._edited = next(row for row in self.rows if row.entry is event.input)
            self._check()

    def _check(self) -> Scenario | None:
        changed = [row for row in self.rows if row.entry.value != _as_text(row.field.value)]
        for row in self.rows:
            row.problem.display = False
        try:
            return self._build({row.field.path: parse_value(row.entry.value) for row in changed})
        except InputError as error:
            named = [row for row in changed if f".{error.key}".endswith(f".{row.field.path}")]
            row = named[0] if named else self._edited
            text = error.problem if named else f"{error.key}: {error.problem}".lstrip(": ")
            row.problem.update(plain(f"^ {text}"))
            row.problem.display = True
            self.call_after_refresh(self._edited.scroll_visible, animate=False)
            return None

    def action_submit(self) -> None:
        if (scenario := self._check()) is not None:
            self.dismiss(scenario)
        else:
            next(row for row in self.rows if row.problem.display).entry.focus()


def _applies(field: EditableField, scenario: Scenario) -> bool:
    return field.path != "disease.dispersion" or isinstance(scenario.population, Town)


def _can_change(path: str, scenario: Scenario) -> bool:
    is_of_a_town = isinstance(scenario.population, Town) and path.startswith("population.")
    return not is_of_a_town or scenario.timeline.dials.find(path) is not None


def edit_form(scenario: Scenario) -> Form:
    order = ("population", "disease", "initial", "interventions")

    def rank(field: EditableField) -> int:
        head = field.path.partition(".")[0]
        return order.index(head) if head in order else len(order)

    fields = [
        field
        for field in sorted(editable_fields(scenario), key=rank)
        if field.value is not None or not field.path.endswith(_FIXED)
        if _applies(field, scenario)
    ]
    return Form("Change the scenario", fields, scenario.with_values)


def intervention_form(scenario: Scenario, day: int) -> Form:
    def own(path: str, unit: str, text: str, value: Any = None) -> EditableField:
        return EditableField(path, value, None, unit, text)

    rates = [
        field
        for section in ("population", "disease")
        for field in editable_fields(getattr(scenario, section), f"{section}.")
        if not any(part in _FIXED for part in field.path.split("."))
        if _applies(field, scenario) and _can_change(field.path, scenario)
    ]
    # Blank, with the present value as a hint: a value may be set back to what the file says.
    present = scenario.values_on(day, [field.path for field in rates])
    rates = [field._replace(value=None, implied=present[field.path]) for field in rates]
    entered = max(scenario.graph.entry, key=lambda state: scenario.graph.entry[state])
    counted = "onsets" if "onsets" in scenario.graph.flows else "infections"
    actions = [
        own(f"import.{entered}", "people", "Infect this many residents, each day if it ends")
    ]
    actions += [
        own("vaccinate.coverage", "0 to 1", "Share of people to vaccinate"),
        own("vaccinate.effectiveness", "0 to 1", "Chance that a dose protects; 1 if left empty"),
    ]
    if isinstance(scenario.population, Hierarchy):
        actions.append(own("activate", "0 to 1", "Share of the population that joins in"))
    if isinstance(scenario.population, Town):
        actions += [
            own("test.chance", "0 to 1", f"Test this share of {counted}, and isolate them"),
            own("test.delay", "days", "From the test to its result; 0 if left empty"),
            own("test.per_day", "tests", "The most tests in a day; no limit if left empty"),
            own("trace.chance", "0 to 1", "Quarantine this share of a detected case's contacts"),
            own("trace.cases_per_day", "cases", "The most traced in a day; no limit if left empty"),
        ]
    window = [
        own("day", "day", "When it starts", day),
        own("until", "day", "When it ends, if ever"),
    ]

    def build(values: dict[str, Any]) -> Scenario:
        changes = {f.path: values.pop(f.path) for f in rates if f.path in values}
        if not changes and not values.keys() - {"day", "until"}:
            return scenario
        last = len(scenario.interventions)
        added = {"day": day} | ({"set": changes} if changes else {})
        if any(key.startswith("test.") for key in values):
            values["test.on"] = counted
        return scenario.with_values(
            {"interventions": [*scenario.interventions, added]}
            | {f"interventions.{last}.{key}": value for key, value in values.items()}
        )

    return Form(f"Intervene from day {day}", rates + actions + window, build)
