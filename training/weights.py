"""Making a file of weights, from fixed seeds."""

import datetime
from pathlib import Path

import numpy as np

from pyepi.core.notes import quietly
from training.descent import trained
from training.examples import examples_from, with_copies
from training.panels import real_panels, simulated_panels

_SEED = 0
_EPIDEMICS, _REAL_EXAMPLES, _SIMULATED_EXAMPLES = 1_250, 500_000, 240_000


def write_weights(path: Path, before: datetime.date) -> None:
    """Train on simulated epidemics, and on the corpus's weeks before a date."""
    simulating, drawing, descending = np.random.default_rng(_SEED).spawn(3)
    with quietly():
        panels = list(simulated_panels(_EPIDEMICS, simulating))
    simulated = examples_from(panels, _SIMULATED_EXAMPLES, simulating)
    real = examples_from(list(with_copies(real_panels(before), drawing)), _REAL_EXAMPLES, drawing)
    np.savez(path, **trained(real, simulated, descending))
