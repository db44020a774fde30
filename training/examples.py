"""Examples drawn from panels: a series as someone might have had it, and what came next."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from pyepi.core.arrays import Floats, moving_sum
from pyepi.forecasting.pretrained.inputs import (
    MEAN_OF_RATES,
    MOST_WEEKS,
    Others,
    Recent,
    inputs_of,
    roughness,
)
from pyepi.forecasting.pretrained.network import HORIZONS
from training.panels import Panel

_COPIES = 30


class Examples(NamedTuple):
    inputs: Floats
    # By example and horizon: the change in the log, or NaN if that week is not known.
    changes: Floats
    # Rough series have large errors whatever the forecast, and must not drown the rest.
    weights: Floats


def with_copies(panels: Iterable[Panel], random: np.random.Generator) -> Iterator[Panel]:
    """Give half of each panel's share to copies that have fewer places, and often fewer cases."""
    for panel in panels:
        yield panel._replace(share=panel.share / 2)
        for _ in range(_COPIES):
            counts = random.permutation(panel.counts)[: random.integers(3, 40)]
            if not panel.is_rate:
                whole = np.nan_to_num(counts).astype(int)
                counts = random.binomial(whole, random.choice([1, 0.3, 0.1])) + 0 * counts
            yield panel._replace(counts=counts, share=panel.share / 2 / _COPIES)


def examples_from(panels: list[Panel], count: int, random: np.random.Generator) -> Examples:
    total = sum(panel.share for panel in panels)
    each = (_drawn(panel, round(count * panel.share / total), random) for panel in panels)
    parts = zip(*filter(None, each), strict=True)
    return Examples(*(np.concatenate(part, dtype=np.float32) for part in parts))


def _drawn(panel: Panel, count: int, random: np.random.Generator) -> Examples | None:
    counts = panel.counts
    if panel.is_rate:
        counts = counts * MEAN_OF_RATES / np.nanmean(counts, axis=1, keepdims=True)
    logs, chances = np.log1p(counts), _chances(counts)
    if not (count and chances.any()):
        return None
    cells = random.choice(chances.size, count, p=chances.ravel() / chances.sum())
    rows, lasts = np.unravel_index(cells, chances.shape)
    # Most users have only the last weeks or months, of one place.
    kind = random.choice(3, count, p=[0.4, 0.15, 0.45])
    lengths = random.integers(np.array([2, 25, MOST_WEEKS])[kind], np.array([25, 110, 999])[kind])
    others = Others.of(logs, lasts, lengths)
    is_alone = random.random(count) < np.where(kind == 0, 0.75, 0.3)
    others = others._replace(places=np.where(is_alone, 1, others.places))

    own = Recent.of(logs, rows, lasts, lengths)
    # The error of a nowcast, and slips of reporting.
    own.logs[:, -1] += random.normal(0, 0.05, count) * random.integers(2, size=count)
    slips = random.uniform(0.7, 4, (count, 3)) * random.choice([-1, 1], (count, 3))
    own.logs[:, -3:] += slips * (random.random((count, 3)) < 0.01) * (own.weeks[:, None] > 3)
    own.logs.clip(0, out=own.logs)

    hemispheres = (random.random(count) < 0.6 * panel.is_of_winter).astype(int)
    inputs = inputs_of(own, others, panel.first_day + 7 * lasts, panel.is_rate, hemispheres)
    later = np.pad(logs, ((0, 0), (0, max(HORIZONS))), constant_values=np.nan)
    changes = later[rows[:, None], lasts[:, None] + HORIZONS] - own.logs[:, -1:]
    return Examples(inputs, changes, 1 / (0.25 + roughness(own, 8)))


def _chances(counts: Floats) -> Floats:
    """Favour the weeks that are high for their series, as those decide a score.

    This leans the networks towards an early peak. Going by a series' past alone would not, but it
    scored 3% worse on the hubs and 30% worse in the first weeks of outbreaks.
    """
    is_known = np.isfinite(counts)
    recent = moving_sum(counts, 2) / moving_sum(is_known, 2).clip(1) + 0.3
    high = np.nanquantile(counts, 0.95, axis=1, keepdims=True)
    has_begun = np.roll(np.nancumsum(counts, axis=1) > 0, 1, axis=1)
    is_usable = is_known & has_begun & np.roll(is_known, -1, axis=1)
    is_usable[:, [0, -1]] = False
    chances: Floats = np.sqrt((recent / (1 + high)).clip(0, 1)) * recent / (recent + 4.7)
    return chances * is_usable
