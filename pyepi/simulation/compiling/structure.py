"""What stays the same throughout a run, as `rust/src/model/mod.rs` takes it."""

import json
from typing import Any

from pyepi.scenario.interventions.vaccination import UNUSED
from pyepi.scenario.populations.counts import Mixed
from pyepi.scenario.populations.hierarchy import Hierarchy
from pyepi.scenario.populations.town.keys import Town
from pyepi.scenario.populations.turnover import FLOWS
from pyepi.scenario.scenario import Scenario
from pyepi.simulation.compiling.compartments import Compartments
from pyepi.simulation.compiling.layout import Layout
from pyepi.simulation.compiling.town import cells_json


def structure_json(
    scenario: Scenario, layout: Layout, compartments: Compartments, infected: list[str]
) -> str:
    """The members of a JSON object, without its braces."""
    hidden = compartments.hidden
    column = layout.engine_columns(hidden)
    # The disease may use some of these names for columns of its own.
    own = {*scenario.states, *scenario.graph.flows}
    fixed = ("inactive", "infections", "imports", "doses", UNUSED, *FLOWS)
    structure = {
        "days": scenario.days,
        "disease": compartments.disease_json(infected, column),
        "doses": compartments.doses_json(),
        "population": _population(scenario, column),
        "columns": {
            "width": column[None],
            "first_flow": len(layout.stocks) + hidden,
            **{name: column.get(None if name in own else name, column[None]) for name in fixed},
        },
    }
    return json.dumps(structure)[1:-1]


def _population(scenario: Scenario, column: dict[str | None, int]) -> dict[str, Any]:
    population, output = scenario.population, scenario.output
    if isinstance(population, Town):
        return {"town": cells_json(scenario, population, column)}
    if not isinstance(population, Hierarchy):
        method: object = "trapezoid" if scenario.method == "binomial" else scenario.method
        counts = {
            "method": {"binomial": scenario.steps_a_day} if scenario.is_chain_binomial else method,
            "sizes": population.group_sizes,
            "excludes_self": isinstance(population, Mixed) and method != "ode",
            "turnover": [one._asdict() for one in population.turnover],
        }
        return {"counts": counts}
    names = population.level_names
    levels = [
        {
            "size": lv.size or lv.size_weights,
            "flow": column.get(f"infections_{lv.name}", column[None]),
        }
        for lv in population.levels
    ]
    hierarchy = {
        "levels": levels,
        "active_fraction": population.active_fraction,
        "report_level": names.index(output.by or names[-1]),
        "line_list": output.line_list,
    }
    return {"hierarchy": hierarchy}
