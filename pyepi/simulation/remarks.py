"""What a user should know of a scenario before trusting its runs."""

import math

from pyepi.simulation.plan import Plan

_MOST_REMARKS = 20
_R0_TOLERANCE = 0.02


def r0_as_run(plan: Plan) -> float | None:
    """The chain binomial's R0, if it is far from the one asked for."""
    graph, step = plan.scenario.graph, plan.chain_step()
    if not step or not 0 < graph.infectivity < math.inf:
        return None
    ratio = graph.in_steps_of(step).infectivity / graph.infectivity
    return plan.r0() * ratio if abs(ratio - 1) > _R0_TOLERANCE and plan.r0() else None


def remarks(plan: Plan) -> list[str]:
    scenario, found = plan.scenario, plan.timeline.remarks()
    if len(found) > _MOST_REMARKS:
        found[_MOST_REMARKS:] = [f"and {len(found) - _MOST_REMARKS:,} more such remarks"]
    if true_r0 := r0_as_run(plan):
        found.append(
            f"with step = {scenario.step:g} every stage lasts too long, so these runs have an R0 "
            f"of {true_r0:.4g}, not {plan.r0():.4g}. Remove step to run the disease as given"
        )
    return [": ".join(filter(None, [scenario.source, remark])) for remark in found]
