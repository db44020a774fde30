"""R0 of a count-level scenario, from its next-generation matrix.

That matrix is the product of a part for the disease and a part for the mixing, so its leading
eigenvalue is the product of theirs.
"""

import math

import numpy as np

from pyepi import _engine
from pyepi.arrays import Floats, spectral_radius
from pyepi.errors import InputError
from pyepi.scenario.loading import ScenarioLike, load_scenario
from pyepi.scenario.populations.counts import Counts
from pyepi.scenario.timeline.dials import CONTACT_RATE, Dials
from pyepi.simulation.compiling.schedule import Alterations
from pyepi.simulation.compiling.variants import Mixings

_MOST_FOR_DENSE = 200


def mixing_radius(mixing: _engine.Mixing, dials: Floats, groups: int) -> float:
    """The mixing's part, at a contact rate of 1. The matrix is never formed for many groups."""
    dials = dials.copy()
    dials[CONTACT_RATE] = 1

    def force(prevalence: Floats) -> Floats:
        return mixing.force(dials, prevalence.ravel())

    # The eigenvalue lies between the least and the greatest sum of a row.
    sums = force(np.ones(groups))
    if np.ptp(sums) <= 1e-12 * sums.max():
        radius = float(sums.max())
    elif groups <= _MOST_FOR_DENSE:
        radius = spectral_radius(np.array([force(unit) for unit in np.eye(groups)]))
    else:
        from scipy.sparse.linalg import LinearOperator, eigs

        matrix = LinearOperator(shape=(groups, groups), matvec=force, dtype=float)
        radius = abs(eigs(matrix, k=1, v0=np.ones(groups), return_eigenvectors=False)[0])
    # The solver's last digits can vary from one call to the next, and a seed's runs must not.
    return float(f"{radius:.12g}")


def r0_in_a_contact(unit_r0: float) -> float:
    """Refuses an R0 at a contact rate of 1 that no other R0 can be reached from."""
    if not 0 < unit_r0 < math.inf:
        reason = "never infect" if unit_r0 == 0 else "can stay infectious for ever"
        raise InputError(f"has no meaning, as cases {reason}; give contact_rate", "population.r0")
    return unit_r0


def r0(scenario: ScenarioLike) -> float:
    """The basic reproduction number of a count-level scenario, before any intervention."""
    scenario = load_scenario(scenario)
    population = scenario.population
    if not isinstance(population, Counts):
        raise InputError("a hierarchy has no next-generation matrix; see its R(t) instead")
    dials = Dials(population).base
    if population.r0 is not None or not dials[CONTACT_RATE]:
        return float(dials[CONTACT_RATE])
    mixing = Mixings(scenario, Alterations([], {})).first
    radius = mixing_radius(mixing, dials, len(population.group_sizes))
    return float(dials[CONTACT_RATE] * (scenario.graph.infectivity * radius))
