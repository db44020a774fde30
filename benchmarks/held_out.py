"""Forecasting with weights that have not seen the dates that are scored."""

import datetime
import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

from pyepi.forecasting.pretrained import network
from pyepi.forecasting.statistical import average

ROOT = Path(__file__).parent.parent
# The corpus ends in July of this year, so the weights that ship serve from then on.
_LAST_YEAR = 2025


def weights_before(year: int) -> Path:
    """Return weights from the corpus before August of a year. They are kept for the next run."""
    if year >= _LAST_YEAR:
        return network.WEIGHTS
    # Retraining changes the weights that ship, and these must then follow.
    mark = hashlib.sha256(network.WEIGHTS.read_bytes()).hexdigest()[:12]
    path = ROOT / "target" / f"weights-before-{year}-{mark}.npz"
    if not path.exists():
        from training.weights import write_weights

        path.parent.mkdir(exist_ok=True)
        write_weights(path, datetime.date(year, 8, 1))
    return path


@contextmanager
def trained_before(year: int) -> Iterator[None]:
    with patch.object(network, "WEIGHTS", weights_before(year)):
        yield


@contextmanager
def without_networks() -> Iterator[None]:
    """Forecast from each file's own past alone."""
    with patch.object(average, "networks_weight", lambda _: 0.0):
        yield
