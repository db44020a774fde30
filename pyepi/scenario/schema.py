"""The keys of a scenario file: a disease, a population, a starting state and interventions."""

import datetime
import math
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, Tag, field_validator, model_validator

from pyepi import limits
from pyepi.errors import InputError, require_choice
from pyepi.scenario.checking import choice_of, chosen_by
from pyepi.scenario.diseases.custom import CustomDisease
from pyepi.scenario.diseases.detection import Detection
from pyepi.scenario.diseases.graph import DiseaseGraph
from pyepi.scenario.diseases.presets import Seeiir, Seir, Sejihr, Sir
from pyepi.scenario.interventions.intervention import Intervention
from pyepi.scenario.placements import Cases, Placement, place
from pyepi.scenario.populations.ages import Ages
from pyepi.scenario.populations.counts import Mixed
from pyepi.scenario.populations.districts import Districts
from pyepi.scenario.populations.hierarchy import Hierarchy
from pyepi.scenario.section import Date, Number, Section, Whole, described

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


class Schema(Section):
    """The keys of a scenario, before its interventions are worked out."""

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
    given_step: Annotated[Number, Field(ge=1e-4, le=1)] | None = described(
        "Runs the binomial method as the paper's chain, with this step",
        "days",
        default=None,
        alias="step",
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

    @cached_property
    def graph(self) -> DiseaseGraph:
        return self.disease.graph()

    def placements(self, cases: Cases, key: str) -> list[Placement]:
        return place(cases, key, self.graph, self.population, whole=self.method != "ode")

    @property
    def run_count(self) -> int:
        """The ODE has nothing to repeat."""
        return 1 if self.method == "ode" else self.runs

    @property
    def step(self) -> float:
        """The binomial method's longest step. Unless one is given, it takes as many as it needs."""
        return self.given_step or 1.0

    def implied(self, key: str) -> Any:
        return self.step if key == "step" else None

    @property
    def is_chain_binomial(self) -> bool:
        return self.method == "binomial" and self.given_step is not None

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
