"""A whole scenario: a disease, a population, a starting state and interventions."""

import datetime
import math
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
import tomli_w
from pydantic import BeforeValidator, Field, PrivateAttr, Tag, field_validator, model_validator

from pyepi import limits
from pyepi.errors import InputError, blame, require_choice
from pyepi.scenario.checking import check, choice_of, chosen_by
from pyepi.scenario.diseases.custom import CustomDisease
from pyepi.scenario.diseases.detection import Detection
from pyepi.scenario.diseases.graph import DiseaseGraph
from pyepi.scenario.diseases.presets import Seeiir, Seir, Sejihr, Sir
from pyepi.scenario.interventions.intervention import Intervention
from pyepi.scenario.paths import get_value, with_value
from pyepi.scenario.placements import Cases, Placement, place, whole_cases
from pyepi.scenario.populations.ages import Ages
from pyepi.scenario.populations.counts import Mixed
from pyepi.scenario.populations.districts import Districts
from pyepi.scenario.populations.hierarchy import Hierarchy
from pyepi.scenario.section import Date, Number, Section, Whole, described

if TYPE_CHECKING:
    from pyepi.scenario.timeline import Timeline

FORMAT = 1
METHODS = ("exact", "binomial", "ode")
PRESETS = {"sir": Sir, "seir": Seir, "seeiir": Seeiir, "sejihr": Sejihr, "detection": Detection}
KINDS = {"hierarchy": Hierarchy, "mixed": Mixed, "ages": Ages, "districts": Districts}

Disease = Annotated[
    Annotated[Sir, Tag("<sir>")]
    | Annotated[Seir, Tag("<seir>")]
    | Annotated[Seeiir, Tag("<seeiir>")]
    | Annotated[Sejihr, Tag("<sejihr>")]
    | Annotated[Detection, Tag("<detection>")]
    | Annotated[CustomDisease, Tag("<custom>")],
    chosen_by("preset", default="custom"),
    BeforeValidator(choice_of("preset", PRESETS, required=False)),
]
Population = Annotated[
    Annotated[Hierarchy, Tag("<hierarchy>")]
    | Annotated[Mixed, Tag("<mixed>")]
    | Annotated[Ages, Tag("<ages>")]
    | Annotated[Districts, Tag("<districts>")],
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
    method: str = described("exact, binomial or ode; a hierarchy takes only exact", default="exact")
    step: Annotated[Number, Field(ge=1e-4, le=1)] = described(
        "Longest step of the binomial method", "days", default=1.0
    )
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
    def _refuse_other_formats_first(cls, table: Any) -> Any:
        if isinstance(table, dict):
            check_format(table.get("format"))
            if "groups" in table:
                raise InputError("is a study; give it to `pyepi contacts` or `pyepi vaccinate`")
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
        if self.method == "ode" and self.discard_extinct_before:
            raise InputError("has no meaning for the ode method", "discard_extinct_before")
        if isinstance(self.population, Hierarchy):
            if self.method != "exact":
                problem = (
                    f"a hierarchy follows individuals, so it takes 'exact', not {self.method!r}"
                )
                raise InputError(problem, "method")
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
        with blame(source):
            scenario = check(cls, dict(table), folder)
            scenario.timeline.check()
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

    @cached_property
    def timeline(self) -> "Timeline":
        from pyepi.scenario.timeline import Timeline

        return Timeline(self)

    def get(self, path: str) -> Any:
        """The value at a dotted path."""
        with blame(self.source):
            return get_value(self, path)

    def values_on(self, day: float, paths: list[str]) -> dict[str, Any]:
        """Values of the disease or the population, as dated interventions leave them on `day`."""
        model = self.timeline.model(self.timeline.changes(day))
        return {path: get_value(model, path) for path in paths}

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

    def with_method(self, method: str, **more: Any) -> Self:
        """By another method, with what only the ODE or only the others allow made to fit."""
        if method == self.method:
            return self.with_values(more)
        if method == "ode":
            return self.with_values({"method": method, "discard_extinct_before": None} | more)
        imports = {
            f"interventions.{number}.import": whole_cases(one.imports)
            for number, one in enumerate(self.interventions)
            if one.imports
        }
        return self.with_values(
            {"method": method, "initial": whole_cases(self.initial)} | imports | more
        )

    def takes_whole_numbers(self, path: str, low: float, high: float) -> bool:
        """Whether a path can only be a whole number. Refuses a range that it cannot take."""
        whole = False
        try:
            self.with_values({path: low + (high - low) / math.pi})
        except InputError as error:
            if "whole number" not in error.problem:
                raise
            whole = True
        for end in (low, high):
            self.with_values({path: round(end) if whole else end})
        return whole

    def with_usual_runs(self, runs: int) -> Self:
        """With this many runs, unless it says how many itself."""
        return self if "runs" in self.model_fields_set else self.with_values({"runs": runs})

    def to_toml(self) -> str:
        """The text of a scenario file that gives this scenario."""
        table = self.model_dump(by_alias=True, exclude_none=True, exclude_defaults=True)
        head = {"format": self.format, **table, "runs": self.runs, "seed": self.seed}
        return tomli_w.dumps(head)

    def placements(self, cases: Cases, key: str) -> list[Placement]:
        return place(cases, key, self.graph, self.population, whole=self.method != "ode")

    @property
    def run_count(self) -> int:
        """The ODE has nothing to repeat."""
        return 1 if self.method == "ode" else self.runs

    @property
    def steps_a_day(self) -> int:
        return math.ceil(1 / self.step - 1e-9)

    @property
    def states(self) -> list[str]:
        """The disease's, then any that vaccination adds."""
        protected = [one.vaccinate.state for one in self.interventions if one.vaccinate]
        return list(dict.fromkeys([*self.graph.states, *protected]))

    @property
    def flows(self) -> list[str]:
        vaccinates = any(one.vaccinate for one in self.interventions)
        return ["infections", "imports", *self.graph.flows, *["doses"] * vaccinates]

    @property
    def measures(self) -> list[str]:
        return self.states + self.flows
