"""A plain look at the last weeks' counts, to check an estimate of R against."""

import numpy as np

from pyepi.arrays import Floats

WEEKS = 3
# Each week must differ from the one before by this share, and this many deviations of chance.
_CHANGE, _DEVIATIONS = 0.1, 4.0


def steady_way(weeks: Floats) -> int:
    """1 if each of the last two weekly totals is clearly up, -1 if clearly down, and else 0."""
    if len(weeks) < WEEKS or not (weeks[-WEEKS:] > 0).all():
        return 0
    before, after = weeks[-WEEKS:-1], weeks[1 - WEEKS :]
    least = np.maximum(_CHANGE * before, _DEVIATIONS * np.sqrt(before + after))
    return int((after - before > least).all()) - int((before - after > least).all())


def against_the_counts(way: int) -> str:
    moved, side = ("risen", "below") if way > 0 else ("fallen", "above")
    return (
        f"The counts have {moved} for two weeks running, yet R is put {side} 1: its estimate may "
        "lag behind a sharp turn"
    )
