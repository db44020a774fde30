"""The exact engines against rebop, in whole runs through each one's Python interface."""

from collections.abc import Callable, Iterator

import rebop

import pyepi
from benchmarks.timing import Finding, at_least, at_most, race

SEEIIR = pyepi.Scenario.from_table(
    {
        "format": 1,
        "days": 300,
        "disease": {"preset": "seeiir"},
        "population": {"kind": "mixed", "size": 75_000, "contact_rate": 1.75 / 7},
        "initial": {"I1": 150},
    }
)


def in_rebop(scenario: pyepi.Scenario, runs: int, sparse: bool) -> Callable[[], float]:
    """A well-mixed scenario as mass-action reactions. Calling it gives the mean final size."""
    graph, population = scenario.graph, scenario.population
    system, size = rebop.Gillespie(), population.size
    for step in graph.steps:
        if step.rate:
            system.add_reaction(step.rate, [step.source], [step.target])
    for state, weight in graph.infectiousness.items():
        for entered, chance in graph.entry_from(state).items():
            if rate := population.contact_rate * weight * chance / (size - 1):
                system.add_reaction(rate, ["S", state], [entered, state])
    for entered, chance in graph.entry.items():
        if population.external_rate:
            system.add_reaction(population.external_rate * chance / size, ["S"], [entered])
    start = {"S": size - sum(scenario.initial.values()), **scenario.initial}

    def run() -> float:
        days = scenario.days
        tables = [system.run(start, days, days, rng=seed, sparse=sparse) for seed in range(runs)]
        return size - sum(int(table["S"].values[-1]) for table in tables) / runs

    return run


def against_rebop(ours: pyepi.Scenario, theirs: pyepi.Scenario, runs: int) -> tuple[float, str]:
    """Our time over that of rebop's faster setting."""
    rivals = [in_rebop(theirs, runs, sparse) for sparse in (True, False)]
    own, *others = race(lambda: pyepi.run(ours, runs, threads=1).daily, *rivals, rounds=11)
    result = pyepi.run(ours, runs)
    detail = (
        f"{own / runs * 1e3:.2f} against {min(others) / runs * 1e3:.2f} ms a run; "
        f"{own / result.manifest['events'] * 1e9:.0f} ns an event; infected "
        f"{result.runs['infected'].mean():,.0f} against {rivals[0]():,.0f}"
    )
    return own / min(others), detail


def measure() -> Iterator[Finding]:
    ratio, detail = against_rebop(pyepi.load_scenario("gba-2"), SEEIIR, runs=20)
    yield at_most("gba-2, time over rebop's well-mixed SEEIIR", ratio, 0.6, detail)
    slum = pyepi.load_scenario("slum-ideal-low")
    ratio, detail = against_rebop(slum, slum, runs=slum.runs)
    yield at_least("slum-ideal-low, speed over rebop's", 1 / ratio, 30, detail)
    ratio, detail = against_rebop(SEEIIR, SEEIIR, runs=20)
    yield at_least("Well-mixed SEEIIR, speed over rebop's", 1 / ratio, 1.5, detail)
