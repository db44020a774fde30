"""R0 of a count-level scenario, from its next-generation matrix.

That matrix is the product of a part for the disease and a part for the mixing, so its leading
eigenvalue is the product of theirs.
"""

import bisect
import math

import numpy as np

from pyepi.arrays import spectral_radius
from pyepi.errors import InputError
from pyepi.scenario.loading import ScenarioLike, load_scenario
from pyepi.scenario.populations.counts import Counts
from pyepi.scenario.scenario import Scenario

_MOST_FOR_DENSE = 400


def r0_at_unit_rate(scenario: Scenario) -> float:
    """With a contact rate of 1, and everything else as the file gives it."""
    population = scenario.population
    if not isinstance(population, Counts):
        raise InputError("a hierarchy has no next-generation matrix; see its R(t) instead")
    period = bisect.bisect_right(population.change_days(scenario.start), 0) - 1
    shifts, count = population.shifts(1.0, period), len(population.group_sizes)
    if count == 1:
        ((mixing, rates),) = shifts
        return (
            scenario.graph.infectivity
            * rates[0]
            * float(mixing.sheds[2].sum() * mixing.exposed[2].sum())
        )

    from scipy.sparse import csr_array
    from scipy.sparse.linalg import eigs

    force = csr_array((count, count), dtype=float)
    for mixing, rates in shifts:
        (source, place, shed), (met, target, exposure) = mixing.sheds, mixing.exposed
        sheds = csr_array((shed * np.array(rates)[place], (place, source)), (mixing.places, count))
        force = force + csr_array((exposure, (target, met)), (count, mixing.places)) @ sheds
    if count <= _MOST_FOR_DENSE or not force.nnz:
        radius = spectral_radius(force.toarray()) if force.nnz else 0.0
    else:
        radius = float(abs(eigs(force, k=1, v0=np.ones(count), return_eigenvectors=False)[0]))
    return scenario.graph.infectivity * radius / len(shifts)


def contact_rate_for(r0: float, unit_r0: float) -> float:
    if not 0 < unit_r0 < math.inf:
        reason = "never infect" if unit_r0 == 0 else "can stay infectious for ever"
        raise InputError(f"has no meaning, as cases {reason}; give contact_rate", "population.r0")
    return r0 / unit_r0


def r0(scenario: ScenarioLike) -> float:
    """The basic reproduction number of a count-level scenario, before any intervention."""
    scenario = load_scenario(scenario)
    if (given := getattr(scenario.population, "r0", None)) is not None:
        return float(given)
    unit = r0_at_unit_rate(scenario)
    rate: float = scenario.get("population.contact_rate")
    return rate * unit if rate else 0.0
