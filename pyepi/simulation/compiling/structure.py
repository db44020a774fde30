"""What stays the same throughout a run, as `rust/src/model/mod.rs` takes it."""

import json
from typing import Any

from pyepi.scenario.populations.counts import Mixed
from pyepi.scenario.populations.hierarchy import Hierarchy
from pyepi.scenario.scenario import Scenario
from pyepi.simulation.compiling.layout import Layout


def structure_json(scenario: Scenario, layout: Layout, infected: list[str]) -> str:
    """The members of a JSON object, without its braces."""
    graph, index = scenario.graph, layout.index
    structure = {
        "days": scenario.days,
        "disease": {
            "states": len(layout.states),
            "own_states": len(graph.states),
            "susceptible": index(graph.susceptible),
            "infected": [index(state) for state in infected],
            "transitions": [
                {"from": index(step.source), "to": index(step.target), "flow": index(step.flow)}
                for step in graph.steps
            ],
        },
        "population": _population(scenario, layout),
        "columns": {
            "width": len(layout.columns),
            "first_flow": len(layout.stocks),
            **{name: index(name) for name in ("inactive", "infections", "imports", "doses")},
        },
    }
    return json.dumps(structure)[1:-1]


def _population(scenario: Scenario, layout: Layout) -> dict[str, Any]:
    population, output = scenario.population, scenario.output
    if not isinstance(population, Hierarchy):
        method: object = "trapezoid" if scenario.method == "binomial" else scenario.method
        counts = {
            "method": {"binomial": scenario.steps_a_day} if scenario.is_chain_binomial else method,
            "sizes": population.group_sizes,
            "excludes_self": isinstance(population, Mixed) and method != "ode",
        }
        return {"counts": counts}
    names = population.level_names
    levels = [
        {"size": lv.size or lv.size_weights, "flow": layout.index(f"infections_{lv.name}")}
        for lv in population.levels
    ]
    hierarchy = {
        "levels": levels,
        "active_fraction": population.active_fraction,
        "report_level": names.index(output.by or names[-1]),
        "line_list": output.line_list,
    }
    return {"hierarchy": hierarchy}
