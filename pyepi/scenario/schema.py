"""The keys of a scenario file: a disease, a population, a starting state and interventions."""

import datetime
import math
from dataclasses import replace
from functools import cached_property, partial
from statistics import fmean
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, Tag, field_validator, model_validator

from pyepi.core import limits
from pyepi.core.errors import InputError, require_choice, within
from pyepi.core.shipped import DISEASES
from pyepi.scenario.bands import OTHERS, GroupNames
from pyepi.scenario.checking import WHEN_MET, choice_of, chosen_by
from pyepi.scenario.diseases.base import DiseaseKeys
from pyepi.scenario.diseases.custom import CustomDisease
from pyepi.scenario.diseases.detection import Detection
from pyepi.scenario.diseases.graph import DiseaseGraph
from pyepi.scenario.diseases.groups import GroupGraphs, group_graphs
from pyepi.scenario.diseases.named import spelt_out, with_presets_values
from pyepi.scenario.diseases.presets import Seeiir, Seir, Sejihr, Sir
from pyepi.scenario.formula_checks import check_formulas
from pyepi.scenario.formulas import LIVING, TIMES, Parameters, ParameterValues, formula_of
from pyepi.scenario.interventions import services
from pyepi.scenario.interventions.curves import Covariate
from pyepi.scenario.interventions.intervention import Intervention, is_policy
from pyepi.scenario.interventions.vaccination import TO_IMMUNE, UNUSED, VACCINATED, Protection
from pyepi.scenario.outputs import Output
from pyepi.scenario.paths import item_names
from pyepi.scenario.placements import Cases, Placement, place, place_pools, pools_apart
from pyepi.scenario.populations.ages import Ages
from pyepi.scenario.populations.counts import Counts, Mixed
from pyepi.scenario.populations.districts import Districts
from pyepi.scenario.populations.hierarchy import Hierarchy
from pyepi.scenario.populations.town.keys import Town
from pyepi.scenario.populations.turnover import FLOWS
from pyepi.scenario.reports import Reports
from pyepi.scenario.section import Date, Identifier, Number, Section, Whole, described

FORMAT = 1
ONLY_IN_A_TOWN = (
    "needs a population of kind 'town', which gives each case its own infectiousness. In this one "
    "({}) all are alike. Remove it, or use a town with one place that everyone is in"
)
METHODS = ("exact", "binomial", "ode")
PRESETS = {"sir": Sir, "seir": Seir, "seeiir": Seeiir, "sejihr": Sejihr, "detection": Detection}
KINDS = {"hierarchy": Hierarchy, "mixed": Mixed, "ages": Ages, "districts": Districts, "town": Town}

Disease = Annotated[
    Annotated[Sir, WHEN_MET, Tag("<sir>")]
    | Annotated[Seir, WHEN_MET, Tag("<seir>")]
    | Annotated[Seeiir, WHEN_MET, Tag("<seeiir>")]
    | Annotated[Sejihr, WHEN_MET, Tag("<sejihr>")]
    | Annotated[Detection, WHEN_MET, Tag("<detection>")]
    | Annotated[CustomDisease, WHEN_MET, Tag("<custom>")],
    chosen_by("preset", default="custom"),
    BeforeValidator(spelt_out),
    BeforeValidator(choice_of("preset", PRESETS | dict.fromkeys(DISEASES), required=False)),
]
Population = Annotated[
    Annotated[Hierarchy, WHEN_MET, Tag("<hierarchy>")]
    | Annotated[Mixed, WHEN_MET, Tag("<mixed>")]
    | Annotated[Ages, WHEN_MET, Tag("<ages>")]
    | Annotated[Districts, WHEN_MET, Tag("<districts>")]
    | Annotated[Town, WHEN_MET, Tag("<town>")],
    chosen_by("kind"),
    BeforeValidator(choice_of("kind", KINDS, required=True)),
]


def check_format(version: Any) -> Any:
    if type(version) is int and version > FORMAT:
        raise InputError(f"format {version} is newer than this pyepi reads ({FORMAT}); upgrade it")
    return version


Format = Annotated[Literal[1], BeforeValidator(check_format)]


class Period(Section):
    """The dates over which the scenario is meant to match reported cases."""

    first: Date | None = Field(default=None, alias="from")
    last: Date | None = Field(default=None, alias="to")


def _with_protection(state: str, graph: DiseaseGraph, protection: Protection) -> DiseaseGraph:
    return graph.with_state(state, *protection)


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
    method: str = described(
        "exact, binomial or ode; a hierarchy or a town takes only exact", default="exact"
    )
    given_step: Annotated[Number, Field(ge=1e-4, le=1)] | None = described(
        "Runs the binomial method as the paper's chain, with this step",
        "days",
        default=None,
        alias="step",
    )
    discard_extinct_before: Annotated[Whole, Field(ge=1)] | None = described(
        "Draw a run again if it dies out before this day", "day", default=None
    )
    parameters: Parameters | None = described("A number that formulas use by name", default=None)
    covariates: dict[Identifier, Annotated[Covariate, WHEN_MET]] | None = None
    disease: Disease
    population: Population
    initial: Cases = described("In this state on day 0", "people", default_factory=dict)
    interventions: list[Annotated[Intervention, WHEN_MET]] = Field(
        default_factory=list, max_length=limits.INTERVENTIONS
    )
    reports: dict[Identifier, Annotated[Reports, WHEN_MET]] | None = None
    output: Output = Output()
    alignment: Period = Period()

    @model_validator(mode="before")
    @classmethod
    def _refuse_other_formats_first(cls, table: Any) -> Any:
        if isinstance(table, dict):
            check_format(table.get("format"))
            if "groups" in table:
                raise InputError("is a study; give it to `pyepi contacts` or `pyepi vaccinate`")
            if is_policy(table):
                raise InputError(
                    "is a policy; give it to `pyepi compare` after a scenario, or to a fit"
                )
            return with_presets_values(table)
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
        check_formulas(self)
        for name, reports in (self.reports or {}).items():
            with within(f"reports.{name}"):
                reports.check_names([*(self.parameters or ()), *(self.covariates or ())])
        if self.disease.infects_by_contact and isinstance(self.population, Mixed | Districts):
            with within("population"):
                self.population.require_one("contact_rate", "r0")
        self.placements(self.initial, "initial")
        _ = self.population.turnover
        for name in set(self.vital_flows) & {*self.states, *self.graph.flows}:
            raise InputError(f"{name!r} is a column of the population's; rename it", "disease")
        if self.method == "ode" and self.discard_extinct_before:
            raise InputError("has no meaning for the ode method", "discard_extinct_before")
        for name, variant in (getattr(self.disease, "variants", None) or {}).items():
            for state in variant.susceptibility or ():
                # A vaccine's usual state may wait for a policy that adds the vaccine.
                key = f"disease.variants.{name}.susceptibility.{state}"
                require_choice("state", state, dict.fromkeys([*self.states, VACCINATED]), key)
        self._check_individuals()
        return self

    def _check_individuals(self) -> None:
        """What needs people to be followed one by one."""
        population, kind = self.population, self.population.kind
        if not isinstance(population, Hierarchy | Town):
            for key in ("by", "infections_by_level", "line_list"):
                if getattr(self.output, key):
                    problem = "needs a population of kind 'hierarchy' or 'town'"
                    raise InputError(problem, f"output.{key}")
        elif self.method != "exact":
            problem = f"a {kind} follows individuals, so it takes 'exact', not {self.method!r}"
            raise InputError(problem, "method")
        if isinstance(population, Hierarchy) and self.output.by is not None:
            population.groups_at(self.output.by, "output.by")
        if isinstance(population, Town):
            taken = {*self.states, *self.graph.flows} - {services.DETECTED}
            for name in sorted(taken & {*services.FLOWS}) if self.service_flows else ():
                problem = f"{name!r} is a column of testing and tracing; rename it"
                raise InputError(problem, "disease")
        elif self.disease.dispersion is not None:
            raise InputError(ONLY_IN_A_TOWN.format(kind), "disease.dispersion")
        elif self.output.ages is not None:
            raise InputError("needs a population of kind 'town'", "output.ages")

    @cached_property
    def reported_groups(self) -> GroupNames:
        """The groups that results are split by. A hierarchy's have no names to choose by."""
        if isinstance(self.population, Town):
            return self.output.groups_of(self.population)
        return self.population.naming

    @cached_property
    def naming(self) -> GroupNames:
        """The engine's groups. A town is cut at every age that the scenario mentions."""
        if not isinstance(self.population, Town):
            return self.population.naming
        labels = [label for one in self.interventions for label in one.group_labels]
        return self.population.cells([*self.fixed_labels, *self.initial, *labels], by_district=True)

    @property
    def fixed_labels(self) -> list[str]:
        """The bands and districts that the disease and the results tell apart."""
        tables = [*self.disease.tables.values(), *(self.parameters or {}).values()]
        labels = [key for one in tables if isinstance(one, dict) for key in one if key != OTHERS]
        return labels + [f"{age}+" for age in getattr(self.reported_groups, "edges", ())]

    @cached_property
    def own_graphs(self) -> GroupGraphs:
        return self._graphs_with(self.disease, self.parameters)

    def _graphs_with(self, disease: DiseaseKeys, parameters: ParameterValues | None) -> GroupGraphs:
        given = dict(parameters) if parameters and disease.formulas() else {}
        if given and isinstance(self.population, Counts):
            # Their engines work the formulas out, so one graph will do for all groups.
            given = {n: fmean(x.values()) if isinstance(x, dict) else x for n, x in given.items()}
        return group_graphs(disease, self.naming, given)

    @cached_property
    def formulas(self) -> dict[str, str]:
        """The text of each formula for a rate, by its path."""
        found = {f"disease.{key}": text for key, text in self.disease.formulas().items()}
        births = getattr(self.population, "births_per_1000", None)
        return found | ({"population.births_per_1000": births} if isinstance(births, str) else {})

    @property
    def names_in_formulas(self) -> set[str]:
        return {name for text in self.formulas.values() for name in formula_of(text).places}

    @property
    def has_rates_that_follow_time(self) -> bool:
        return not self.names_in_formulas.isdisjoint([*TIMES, *(self.covariates or ())])

    @property
    def is_network(self) -> bool:
        """Whether it runs as a reaction network, as a count-level model with formulas does."""
        has_formulas = bool(self.formulas or self.disease.count_level_key)
        return has_formulas and isinstance(self.population, Counts)

    @property
    def graph(self) -> DiseaseGraph:
        """The first group's disease graph, for the states and transitions that all groups share."""
        return self.own_graphs.distinct[0]

    @cached_property
    def graphs(self) -> GroupGraphs:
        """Each group's graph, with deaths from other causes and the states that vaccines add."""
        return self._completed(self.own_graphs)

    def graphs_of(
        self, disease: DiseaseKeys, parameters: ParameterValues | None = None
    ) -> GroupGraphs:
        """Return each group's graph for a disease, and perhaps parameters, with other numbers."""
        return self._completed(self._graphs_with(disease, parameters or self.parameters))

    def _completed(self, graphs: GroupGraphs) -> GroupGraphs:
        if deaths := [one.deaths for one in self.population.turnover]:
            graphs = graphs.changed(deaths, lambda graph, rate: replace(graph, mortality=rate))
        for state, each in self.protections.items():
            graphs = graphs.changed(each, partial(_with_protection, state))
        return graphs

    @cached_property
    def protections(self) -> dict[str, list[Protection]]:
        """Each group's protection in each state that vaccination adds."""
        found: dict[str, list[Protection]] = {}
        names = item_names(self.interventions) if self.states[len(self.graph.states) :] else []
        for name, one in zip(names, self.interventions, strict=False):
            if (vaccine := one.vaccinate) is None or vaccine.state in self.graph.states:
                continue
            with within(f"interventions.{name}.vaccinate"):
                each = vaccine.protections(self.naming)
                if found.setdefault(vaccine.state, each) != each:
                    raise InputError(
                        f"an earlier vaccine leads to {vaccine.state} too, but differs in how it "
                        "leaks or wanes. Give both the same keys, or this one another `to`"
                    )
        return found

    def placements(self, cases: Cases, key: str) -> list[Placement]:
        whole = self.method != "ode"
        people, pools = pools_apart(cases, self.graph)
        placed = place(people, key, self.graph, self.population, whole)
        if not pools:
            return placed
        assert isinstance(self.population, Counts)
        values = {name: self.naming.spread(x, "") for name, x in (self.parameters or {}).items()}
        values[LIVING] = [float(size) for size in self.population.group_sizes]
        return placed + place_pools(pools, key, self.population, values, whole)

    @property
    def run_count(self) -> int:
        """The number of runs, which is 1 for the ODE."""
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
        """The disease's states, then any that vaccination adds."""
        protected = [one.vaccinate.state for one in self.interventions if one.vaccinate]
        return list(dict.fromkeys([*self.graph.states, *protected]))

    @property
    def flows(self) -> list[str]:
        flows = ["infections", "imports", *self.graph.flows]
        flows += self.vital_flows
        if any(one.vaccinate for one in self.interventions):
            # A released scenario may have used the second name itself.
            flows += ["doses", *{UNUSED} - {*flows, *self.states}]
            if self.output.doses_to_immune or self.initial_states - self.graph.infected:
                flows += {TO_IMMUNE} - {*flows, *self.states}
        if isinstance(self.population, Town):
            flows += [flow for flow in self.service_flows if flow not in flows]
            places = self.population.level_names if self.output.infections_by_level else ()
            flows += [f"infections_{name}" for name in places]
        return flows

    @property
    def initial_states(self) -> set[str]:
        """The states of people that `[initial]` names."""
        each = (
            value if isinstance(value, dict) else [name] for name, value in self.initial.items()
        )
        return {state for states in each for state in states} - {*self.graph.pools}

    @property
    def vital_flows(self) -> tuple[str, ...]:
        """The flows of births and deaths. A rate of 0 keeps them, so a sweep's columns match."""
        rates = (getattr(self.population, f"{one}_per_1000", None) for one in ("births", "deaths"))
        return FLOWS if any(rate is not None for rate in rates) else ()

    @property
    def service_flows(self) -> list[str]:
        """The flows that testing and tracing add."""
        each = (part for one in self.interventions for part in (one.test, one.trace) if part)
        added = {flow for part in each for flow in part.flows}
        return [flow for flow in services.FLOWS if flow in added]

    @property
    def measures(self) -> list[str]:
        return self.states + self.flows
