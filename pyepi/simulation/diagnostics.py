"""Warnings and notes about a scenario, to read before trusting its runs."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from pyepi.core.errors import listing
from pyepi.core.formulas import calls_in, names_in
from pyepi.core.text import counted, rounded
from pyepi.core.words import has_word
from pyepi.scenario.diseases.named import averaging_remark
from pyepi.scenario.formulas import OVER_GROUPS
from pyepi.scenario.interventions.intervention import Intervention
from pyepi.scenario.interventions.vaccination import TO_IMMUNE, UNUSED
from pyepi.scenario.paths import split
from pyepi.scenario.policies import assumed_strengths
from pyepi.scenario.populations.town.keys import Town
from pyepi.scenario.populations.turnover import grow_older
from pyepi.scenario.scenario import Scenario
from pyepi.scenario.timeline.parameters import CONTACT_RATE
from pyepi.simulation.model import CompiledModel

_MOST_REMARKS = 20
_R0_TOLERANCE = 0.02
_LINKS = ("contacts", "commuters", "links", "gravity")


def r0_as_run(compiled: CompiledModel) -> float | None:
    """Return the chain binomial's R0, if it is far from the one asked for."""
    graphs, step = compiled.scenario.graphs, compiled.chain_step()
    if not step or compiled.network or not 0 < compiled.unit_r0() < math.inf:
        return None
    as_run = graphs._replace(distinct=[graph.in_steps_of(step) for graph in graphs.distinct])
    ratio = compiled.spreading.r0(as_run) / compiled.unit_r0()
    return compiled.r0() * ratio if abs(ratio - 1) > _R0_TOLERANCE and compiled.r0() else None


def _on_ages(scenario: Scenario) -> Iterator[str]:
    groups = scenario.population.naming
    if remark := averaging_remark(scenario.disease, scenario.graphs):
        yield remark
    is_renewed = any(one.births or one.deaths for one in scenario.population.turnover)
    if is_renewed and groups.are_ages and not grow_older(groups):
        yield (
            "the groups are not all named as ages, such as 0-14 or 60+, so no one grows older, "
            "and each group's newborn join that group"
        )


def _on_formulas(compiled: CompiledModel, is_filtered: bool) -> Iterator[str]:
    """Keys that a model with formulas takes in a way that may surprise, or does not use."""
    scenario, reactions = compiled.scenario, compiled.scenario.graph.reactions
    population, by_contact = scenario.population, scenario.disease.infects_by_contact
    leaving = (one for one in reactions if one.source == scenario.graph.susceptible and one.target)
    if not (by_contact or any(one.infects for one in reactions)):
        if any({*names_in(one.rate)} & {*scenario.graph.states} - {one.source} for one in leaving):
            yield "no transition has infects = true, so no infections are counted, and R0 is 0"
    elif not by_contact and (factor := compiled.parameters[CONTACT_RATE]) != 1:
        key = "contact_rate" if getattr(population, "r0", None) is None else "r0"
        if scenario.draws is None and not scenario.replayed_paths:
            yield f"population.{key} is given, so every formula that infects is × {factor:.4g}"
    has_links = any(getattr(population, key, None) for key in _LINKS) and len(scenario.naming) > 1
    if has_links and not by_contact and not any(calls_in(r.rate, OVER_GROUPS) for r in reactions):
        yield "no formula uses met() or total(), so the groups do not infect each other"
    noises = [scenario.graph.contact_noise, *(one.noise for one in reactions)]
    if scenario.method == "ode" and any(noises) and scenario.draws is None and not is_filtered:
        yield "the ode method leaves out the noise on rates, which exact and binomial have"
    used = scenario.names_in_formulas
    for one in scenario.interventions:
        for head, name, *_ in (
            split(p) for p in one.paths if compiled.timeline.parameters.is_named(p)
        ):
            if name not in used:
                yield f"an intervention changes {head}.{name}, which no rate's formula uses"
    fastest = max(scenario.graph.leaving_rates().values())
    if (step := compiled.chain_step()) and fastest * step / 2 > _R0_TOLERANCE:
        yield (
            f"with step = {scenario.step:g} every stage lasts about half a step too long, so these "
            "runs spread further than R0 says. Remove step to run the disease as given"
        )


def _on_places(town: Town) -> Iterator[str]:
    residents = town.residents
    if not any(place.is_household for place in town.places) and np.diff(residents.firsts).max() > 1:
        yield "no place is named 'household', so those who live together meet no more than others"
    for place in town.places:
        if residents.rule_of(place) == "district" and not has_word(place.name, "towns.everyone"):
            lacks = "no size, and no column in the table" if town.table else "no size"
            yield (
                f"the place {place.name!r} has {lacks}, so everyone meets everyone there. If that "
                "is meant, call it 'community'"
            )


def _on_services(town: Town, interventions: Sequence[Intervention]) -> Iterator[str]:
    """The two defaults that make testing and tracing look better than they are."""
    confines = any(one.test or one.trace for one in interventions)
    traces_all = any(
        one.trace and not isinstance(one.trace.chance, dict) and one.trace.chance > 0
        for one in interventions
    )
    for place in (place for place in town.places if place.contact_rate):
        if place.is_household:
            if confines and not place.when_isolated:
                yield (
                    "isolation and quarantine stop all infection at home too, as if people moved "
                    f"out. If they stay, give the place {place.name!r} a when_isolated, up to 1"
                )
        elif traces_all and not place.size_bands and place.name not in town.residents.roster.groups:
            yield (
                f"trace.chance is one number, so strangers met in {place.name!r} are traced as "
                "well as housemates are. Give it by place; those left out are not traced"
            )


def on_rescaling(first: CompiledModel, second: CompiledModel) -> Iterator[str]:
    """Warn where two compared scenarios scale their contact rates differently to reach an R0."""
    r0s = {getattr(compiled.scenario.population, "r0", None) for compiled in (first, second)}
    differ = first.parameters[CONTACT_RATE] != second.parameters[CONTACT_RATE]
    if first.blueprint and second.blueprint and differ and len(r0s) == 1 and None not in r0s:
        yield (
            "population.r0 is given, so each of these towns has all its places' rates scaled to "
            "that same R0, which offsets what differs between them. To try a policy, such as "
            "fewer contacts at school, make it an intervention"
        )


def on_unused_doses(scenario: Scenario, tables: Sequence[pl.DataFrame], runs: int) -> Iterator[str]:
    """Warn of doses that went unused, from tables with the flows of so many runs."""
    if UNUSED not in tables[0].columns or UNUSED in scenario.graph.flows:
        return
    unused, given = (
        sum(float(table[name].sum()) for table in tables) / runs for name in (UNUSED, "doses")
    )
    if unused > 0.5:
        vaccines = [one.vaccinate for one in scenario.interventions if one.vaccinate]
        hint = ". To dose people again, as in a new year, give a campaign `again = true`"
        could_repeat = sum(not one.has_rounds and not one.sources for one in vaccines) > 1
        remark = (
            f"{counted(round(unused), 'dose')} went unused, against {given:,.0f} given"
            f"{' (means over runs)' * (runs > 1)}, as no one who could take them was left"
        )
        yield ": ".join(filter(None, [scenario.source, remark + hint * could_repeat]))


def on_doses_to_immune(tables: Sequence[pl.DataFrame], runs: int) -> Iterator[str]:
    """Tell how many doses went to the immune, from tables with the flows of so many runs."""
    if TO_IMMUNE in tables[0].columns:
        to_immune, given = (
            sum(float(table[name].sum()) for table in tables) / runs
            for name in (TO_IMMUNE, "doses")
        )
        if to_immune > 0.5:
            yield doses_to_immune_in_words(to_immune, given)


def doses_to_immune_in_words(to_immune: float, given: float) -> str:
    return (
        f"Of {rounded(given)} doses, {rounded(to_immune)} go to people who are already immune or "
        'infected. A campaign with from = ["S"] aims at the unprotected'
    )


def scenario_warnings(compiled: CompiledModel, is_filtered: bool = False) -> list[str]:
    """Return what may surprise in a scenario that is run, or that the Kalman filter fits."""
    scenario, found = compiled.scenario, compiled.timeline.remarks()
    if len(found) > _MOST_REMARKS:
        found[_MOST_REMARKS:] = [f"and {len(found) - _MOST_REMARKS:,} more such remarks"]
    if true_r0 := r0_as_run(compiled):
        found.append(
            f"with step = {scenario.step:g} every stage lasts too long, so these runs have an R0 "
            f"of {true_r0:.4g}, not {compiled.r0():.4g}. Remove step to run the disease as given"
        )
    found += _on_ages(scenario)
    found += _on_formulas(compiled, is_filtered) if compiled.network else ()
    if isinstance(town := scenario.population, Town):
        found += [*_on_places(town), *_on_services(town, scenario.interventions)]
    found = [": ".join(filter(None, [scenario.source, remark])) for remark in found]
    return found + (
        scenario.draws.remarks_on(scenario) if scenario.draws else assumed_strengths(scenario)
    )


def constant_covariates(scenario: Scenario) -> list[str]:
    """Return a warning if a covariate is still a stand-in of one value, as a built-in's is."""
    each = (scenario.covariates or {}).items()
    names = [name for name, one in each if isinstance(one.values, list) and len(one.values) == 1]
    return [
        f"Assumed: {listing(names)} never change{'s' * (len(names) == 1)}. Give each of these "
        "covariates its `file`"
    ] * bool(names)
