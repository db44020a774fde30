"""The chain binomial against Epydemix, and against the number of links."""

from collections.abc import Iterator
from functools import partial
from unittest.mock import patch

import numpy as np
from epydemix import EpiModel
from epydemix.population import Population
from epydemix.utils import utils

import pyepi
from benchmarks.timing import Finding, at_least, at_most, race

GROUPS, SIZE, DAYS, RUNS = 16, 100_000, 300, 100
RATE, LATENT, INFECTIOUS = 0.22, 5.1, 14
NAMES = [f"g{number}" for number in range(GROUPS)]
CONTACTS = np.full((GROUPS, GROUPS), 0.5 / GROUPS) + 0.5 * np.eye(GROUPS)


def seir(population: dict) -> pyepi.Scenario:
    disease = {"preset": "seir", "latent_days": LATENT, "infectious_days": INFECTIOUS}
    table = {"format": 1, "days": DAYS, "method": "binomial", "step": 1, "disease": disease}
    initial = {"I": 10 * len(population["names"])}
    population |= {"contact_rate": RATE, "sizes": [SIZE] * len(population["names"])}
    return pyepi.Scenario.from_table(table | {"population": population, "initial": initial})


def in_epydemix(runs: int) -> float:
    population = Population()
    population.add_population([SIZE] * GROUPS, NAMES)
    population.add_contact_matrix(CONTACTS, "all")
    model = EpiModel(compartments=list("SEIR"))
    model.set_population(population)
    model.add_transition("S", "E", "mediated", (RATE, "I"))
    model.add_transition("E", "I", "spontaneous", 1 / LATENT)
    model.add_transition("I", "R", "spontaneous", 1 / INFECTIOUS)
    start = {s: np.full(GROUPS, n) for s, n in zip("SEIR", (SIZE - 10, 0, 10, 0), strict=True)}
    results = model.run_simulations("2020-01-01", "2020-10-26", start, Nsim=runs, rng=1)
    return GROUPS * SIZE - results.get_stacked_compartments()["S_total"][:, -1].mean()


def in_plain_epydemix(runs: int) -> float:
    """As it installs by itself. Covasim brings Numba, with which it compiles one function."""
    with patch.object(utils, "_multinomial_probs", utils._multinomial_probs.py_func):
        return in_epydemix(runs)


def ring(districts: int, neighbours: int) -> pyepi.Scenario:
    names = [f"d{number}" for number in range(districts)]
    pairs = [
        (i, (i + step) % districts) for i in range(districts) for step in range(1, neighbours + 1)
    ]
    home, away = ([names[i] for i in side] for side in zip(*pairs, strict=True))
    links = {"home": home, "away": away, "people": [SIZE / 4 / neighbours] * len(pairs)}
    return seir({"kind": "districts", "names": names, "links": [links]})


def measure() -> Iterator[Finding]:
    model = seir({"kind": "ages", "names": NAMES, "contacts": CONTACTS.tolist()})
    rivals = (partial(rival, RUNS) for rival in (in_plain_epydemix, in_epydemix))
    own, plain, compiled = race(lambda: pyepi.run(model, RUNS, threads=1).daily, *rivals)
    detail = (
        f"{own / RUNS * 1e3:.2f} against {plain / RUNS * 1e3:.0f} ms a run; infected "
        f"{pyepi.run(model, 10).runs['infected'].mean():,.0f} against {in_epydemix(10):,.0f}"
    )
    work = "Binomial SEIR of 16 groups at step = 1, speed over Epydemix's"
    yield at_least(work, plain / own, 110, detail)
    detail = f"{compiled / RUNS * 1e3:.0f} ms a run"
    yield at_least("The same, where Epydemix has Numba", compiled / own, None, detail)

    as_given = model.with_values({"step": None})
    chain, default = race(
        *(lambda m=m: pyepi.run(m, RUNS, threads=1).daily for m in (model, as_given))
    )
    detail = f"{default / RUNS * 1e3:.1f} against {chain / RUNS * 1e3:.1f} ms a run"
    yield Finding(
        "The same with no step, time over step = 1", default / chain, "none", True, detail
    )

    small, large = ring(100, 10), ring(1000, 10)
    few, many = race(
        *(lambda m=m: pyepi.run(m, 5, threads=1).daily for m in (small, large)), rounds=3
    )
    detail = f"{many / 5 * 1e3:.0f} ms a run with 10,000 links, {few / 5 * 1e3:.0f} ms with 1,000"
    yield at_most(
        "1,000 districts, time for each link over that of 100", many / few / 10, 1.5, detail
    )
