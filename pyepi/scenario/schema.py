"""A whole scenario: a disease, a population, a starting state and interventions."""

import datetime
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
import tomli_w
from pydantic import BeforeValidator, Field, PrivateAttr, Tag, field_validator, model_validator

from pyepi import limits
from pyepi.arrays import apportion
from pyepi.errors import InputError, blame, require_choice
from pyepi.scenario.checking import check, choice_of, chosen_by
from pyepi.scenario.counts import Counts, Mixed
from pyepi.scenario.custom import CustomDisease
from pyepi.scenario.detection import Detection
from pyepi.scenario.graph import DiseaseGraph
from pyepi.scenario.hierarchy import Hierarchy
from pyepi.scenario.interventions import Cases, Intervention
from pyepi.scenario.paths import get_value, with_value
from pyepi.scenario.presets import Seeiir, Seir, Sir
from pyepi.scenario.section import Date, Section, Whole, described

FORMAT = 1
METHODS = ("exact",)
PRESETS = {"sir": Sir, "seir": Seir, "seeiir": Seeiir, "detection": Detection}
KINDS = {"hierarchy": Hierarchy, "mixed": Mixed}

Disease = Annotated[
    Annotated[Sir, Tag("<sir>")]
    | Annotated[Seir, Tag("<seir>")]
    | Annotated[Seeiir, Tag("<seeiir>")]
    | Annotated[Detection, Tag("<detection>")]
    | Annotated[CustomDisease, Tag("<custom>")],
    chosen_by("preset", default="custom"),
    BeforeValidator(choice_of("preset", PRESETS, required=False)),
]
Population = Annotated[
    Annotated[Hierarchy, Tag("<hierarchy>")] | Annotated[Mixed, Tag("<mixed>")],
    chosen_by("kind"),
    BeforeValidator(choice_of("kind", KINDS, required=True)),
]


def check_format(version: Any) -> Any:
    if type(version) is int and version > FORMAT:
        raise InputError(f"format {version} is newer than this pyepi reads ({FORMAT}); upgrade it")
    return version


Format = Annotated[Literal[1], BeforeValidator(check_format)]


class Output(Section):
    """What is recorded besides the daily totals. None of it changes a run."""

    by: str | None = None
    infections_by_level: bool = False
    rt: bool = False
    line_list: bool = False


class Period(Section):
    """The dates over which the scenario is meant to match reported cases."""

    first: Date | None = Field(default=None, alias="from")
    last: Date | None = Field(default=None, alias="to")


class Placement(NamedTuple):
    group: int
    state: str
    people: float


class Scenario(Section):
    """A checked scenario. It is immutable; `with_values` gives a changed copy."""

    format: Format
    title: str = ""
    description: str = ""
    topic: str = ""
    start: Date | None = described("The date of day 0", "date", default=None)
    days: Annotated[Whole, Field(ge=0, le=limits.DAYS)] = described("Length of a run", "days")
    runs: Annotated[Whole, Field(ge=1, le=limits.RUNS)] = described(
        "Runs in the ensemble", "runs", default=1
    )
    seed: Annotated[Whole, Field(ge=0, le=limits.SEED)] = described(
        "The same seed gives the same runs", default=1
    )
    method: str = described("How the model is solved", default="exact")
    discard_extinct_before: Annotated[Whole, Field(ge=1)] | None = described(
        "Draw a run again if it dies out before this day", "day", default=None
    )
    disease: Disease
    population: Population
    initial: Cases = described("In this state on day 0", "people", default_factory=dict)
    interventions: list[Intervention] = Field(default_factory=list, max_length=limits.INTERVENTIONS)
    output: Output = Output()
    alignment: Period = Period()

    _source: str = PrivateAttr("")
    _folder: Path = PrivateAttr(Path())

    @model_validator(mode="before")
    @classmethod
    def _refuse_newer_formats_first(cls, table: Any) -> Any:
        if isinstance(table, dict):
            check_format(table.get("format"))
        return table

    @field_validator("method")
    @classmethod
    def _check_method(cls, method: str) -> str:
        require_choice("method", method, METHODS)
        return method

    @model_validator(mode="after")
    def _check_parts_fit(self) -> Self:
        if self.start and (datetime.date.max - self.start).days < self.days:
            raise InputError("the run would end after the year 9999", "start")
        if (self.discard_extinct_before or 0) > self.days:
            raise InputError(f"is after the last day ({self.days})", "discard_extinct_before")
        self.placements(self.initial, "initial")
        if isinstance(self.population, Hierarchy):
            if self.output.by is not None:
                self.population.groups_at(self.output.by, "output.by")
        else:
            for key in ("by", "infections_by_level", "line_list"):
                if getattr(self.output, key):
                    raise InputError("needs a population of kind 'hierarchy'", f"output.{key}")
        return self

    @classmethod
    def from_table(cls, table: Mapping[str, Any], source: str = "", folder: Path = Path()) -> Self:
        """Check a table with the keys of a scenario file. Errors name `source`."""
        from pyepi.scenario.timeline import Timeline

        with blame(source):
            scenario = check(cls, dict(table), folder)
            Timeline(scenario).check()
        scenario._source, scenario._folder = source, folder
        return scenario

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self.entries() == other.entries()

    @property
    def source(self) -> str:
        """The file or built-in name that it came from."""
        return self._source

    @cached_property
    def graph(self) -> DiseaseGraph:
        return self.disease.graph()

    def get(self, path: str) -> Any:
        """The value at a dotted path."""
        with blame(self.source):
            return get_value(self, path)

    def value_on(self, day: float, path: str) -> Any:
        """A value of the disease or the population, as the interventions leave it on `day`."""
        from pyepi.scenario.timeline import Timeline

        timeline = Timeline(self)
        return get_value(timeline.model(timeline.changes(day)), path)

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """A copy with other values at some dotted paths. None removes a key."""
        table = self.entries()
        if "runs" not in self.model_fields_set:
            del table["runs"]
        with blame(self.source):
            for path, value in values.items():
                plain = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
                table = with_value(table, path, plain)
        return self.from_table(table, self.source, self._folder) if values else self

    def with_usual_runs(self, runs: int) -> Self:
        """With this many runs, unless it says how many itself."""
        return self if "runs" in self.model_fields_set else self.with_values({"runs": runs})

    def to_toml(self) -> str:
        """The text of a scenario file that gives this scenario."""
        table = self.model_dump(by_alias=True, exclude_none=True, exclude_defaults=True)
        head = {"format": self.format, **table, "runs": self.runs, "seed": self.seed}
        return tomli_w.dumps(head)

    def placements(self, cases: Cases, key: str) -> list[Placement]:
        """Check a table of cases and say who goes where.

        Cases given without a group are spread over the groups in proportion to their sizes.
        """
        population = self.population
        if isinstance(population, Counts):
            names, room = population.group_names or [], list(map(float, population.group_sizes))
        else:
            share = population.active_fraction if key == "initial" else 1
            names, room = [], [float(round(population.people * share))]
        placed = []
        for name, value in cases.items():
            if isinstance(value, dict) and names:
                require_choice("group", name, names, f"{key}.{name}")
                for state, count in value.items():
                    people = self._people(state, count, f"{key}.{name}.{state}")
                    placed.append(Placement(names.index(name), state, people))
            else:
                shares = apportion(int(self._people(name, value, f"{key}.{name}")), np.array(room))
                placed += [Placement(group, name, n) for group, n in enumerate(shares) if n]
        totals = np.bincount([p.group for p in placed], [p.people for p in placed], len(room))
        for group in np.flatnonzero(totals > room):
            who = (
                "active people"
                if key == "initial" and isinstance(population, Hierarchy)
                else "people"
            )
            where = f" in {names[group]}" if names else ""
            problem = f"{totals[group]:,.0f} cases, but only {room[group]:,.0f} {who}{where}"
            raise InputError(problem, key)
        return placed

    def _people(self, state: str, count: Any, key: str) -> float:
        require_choice("state", state, self.graph.states, key)
        if state == self.graph.susceptible:
            raise InputError("leave the susceptible out: they are everyone else", key)
        if type(count) not in (int, float) or not 0 <= count <= limits.PEOPLE or count % 1:
            raise InputError(f"must be a whole number of people, not {count!r}", key)
        return float(count)
