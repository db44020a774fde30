"""Scenarios that earlier versions saved beside their runs."""

from pathlib import Path

from pyepi.scenario.documents import Document
from pyepi.scenario.interventions.vaccination import TO_IMMUNE, UNUSED
from pyepi.scenario.populations.counts import Counts
from pyepi.scenario.scenario import Scenario


def as_run_by(version: object, scenario: Scenario) -> Scenario:
    """Spell out what the version that saved a scenario took for granted."""
    # It always ran the chain binomial, and saved its step only if that was not 1.
    if version == "0.1.0" and scenario.method == "binomial" and scenario.given_step is None:
        return scenario.with_values({"step": 1})
    # A rate of 0 for births or deaths took the dead out of N.
    has_zero_rates = scenario.vital_flows and not scenario.population.turnover
    if version in ("0.2.0", "0.3.0", "0.4.0") and has_zero_rates:
        return scenario.with_values({"population.contacts_among": "living"})
    return scenario


def has_other_runs(version: object, scenario: Scenario) -> bool:
    """Whether that version's seeds gave other runs. In one group, its exact clock ran fast."""
    is_old = version in ("0.4.0", "0.5.0", "0.6.0")
    is_one_group = isinstance(scenario.population, Counts) and len(scenario.naming) == 1
    return is_old and is_one_group and scenario.method == "exact" and not scenario.is_network


def unreported_by(version: object, scenario: Scenario) -> tuple[str, ...]:
    """Return the flows that runs saved by that version have no column for."""
    lacking = [UNUSED] * (version in ("0.1.0", "0.2.0"))
    lacking += [TO_IMMUNE] * (version in ("0.1.0", "0.2.0", "0.3.0", "0.4.0", "0.5.0"))
    return tuple(flow for flow in lacking if flow not in scenario.graph.flows)


def saved_scenario(text: str, version: object, source: str) -> Scenario:
    """Read a scenario that some version saved inside another file. Errors name `source`."""
    return as_run_by(version, Scenario.from_table(Document(source, Path(), text).table(), source))
