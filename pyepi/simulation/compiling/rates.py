"""A disease's numbers on the engine's compartments, as `rust/src/model/disease.rs` has them."""

from pyepi import _engine
from pyepi.scenario.diseases.graph import DiseaseGraph, Exposure
from pyepi.scenario.diseases.groups import GroupGraphs
from pyepi.simulation.compiling.compartments import Compartments


def numbers_of(
    graphs: GroupGraphs, compartments: Compartments
) -> tuple[list[int], list[int], "list[_engine._ClassRates]", float | None]:
    """Each compartment's strain, each group's class, each class's numbers, and the dispersion.

    A strain is the infectors whose infections go the same way. The first is that from outside.
    """
    first, strain_of = graphs.distinct[0], {}
    strains = [[graph.exposures(first.susceptible) for graph in graphs.distinct]]
    for infector in first.entry_by_infector:
        if (strain := [graph.exposures(infector) for graph in graphs.distinct]) not in strains:
            strains.append(strain)
        strain_of[infector] = strains.index(strain)
    classes = [
        _class_rates(graph, [strain[number] for strain in strains], compartments)
        for number, graph in enumerate(graphs.distinct)
    ]
    own_strains = [strain_of.get(state, 0) for state in compartments.shown_as]
    return own_strains, graphs.of_group, classes, graphs.dispersion


def _class_rates(
    graph: DiseaseGraph, strains: list[dict[str, Exposure]], compartments: Compartments
) -> "_engine._ClassRates":
    rates = [float(step.rate) for step in graph.steps]
    if graph.shapes:
        rates += graph.leaving_rates().values()
    return (
        [link.factor * rates[link.number] for link in compartments.links],
        [float(graph.infectiousness.get(state, 0)) for state in compartments.shown_as],
        [
            [
                (number, entries[entered], strain[state].susceptibility * chance)
                for number, state, entries in compartments.open
                for entered, chance in strain[state].entry.items()
            ]
            for strain in strains
        ],
    )
