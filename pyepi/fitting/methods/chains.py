"""Effective sample sizes and R-hat, as Vehtari and others define them (2021).

ArviZ has both, but takes longer to import than a usual fit takes to sample. The tests hold these
against its own.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from pyepi.core.arrays import Floats
from pyepi.fitting.methods.proposals import effective_size

_TAILS = 0.05, 0.95
# The R-hat of chains that have not moved. A fit's record cannot hold infinity.
_STUCK = 99.0


class Mixing(NamedTuple):
    """How well the chains have explored one value."""

    bulk_ess: float
    tail_ess: float
    r_hat: float


def mixing_of(chains: Floats) -> Mixing:
    """Take one value by (chain, draw)."""
    half = chains.shape[1] // 2
    split = np.vstack([chains[:, :half], chains[:, -half:]])
    bulk, folded = _normal_scores(split), _normal_scores(np.abs(split - np.median(split)))
    tails = [_ess((split <= level) * 1.0) for level in np.quantile(chains, _TAILS)]
    return Mixing(_ess(bulk), min(tails), max(_r_hat(bulk), _r_hat(folded)))


def mixing_by_weights(values: Floats, weights: Floats, parts: int) -> Mixing:
    """Take one value of independent points with importance weights, which are dealt into parts.

    An effective size is that at which plain draws would give a mean as precisely.
    """
    weights, order = weights / weights.sum(), np.argsort(values)
    shares = np.empty_like(weights)
    shares[order] = weights[order].cumsum() - weights[order] / 2
    scores, most = special.ndtri(shares.clip(1e-6, 1 - 1e-6)), effective_size(weights)

    def ess(of: Floats) -> float:
        squares = np.square(of - weights @ of)
        return float(weights @ squares / max(np.square(weights) @ squares, 1e-300))

    part = np.arange(len(values)) % parts
    totals = np.bincount(part, weights).clip(1e-300)
    means = np.bincount(part, weights * scores) / totals
    within = (np.bincount(part, weights * np.square(scores - means[part])) / totals).mean()
    r_hat = (
        np.sqrt(1 + means.var(ddof=1) / within - min(parts / most, 1)) if within > 1e-12 else _STUCK
    )
    # One heavy point at the middle would make its own mean look precise.
    tails = min(ess((shares <= level) * 1.0) for level in _TAILS)
    return Mixing(min(ess(scores), most), min(tails, most), float(r_hat))


def _normal_scores(draws: Floats) -> Floats:
    _, places, counts = np.unique(draws, return_inverse=True, return_counts=True)
    ranks = (counts.cumsum() - (counts - 1) / 2)[places]
    scores: Floats = special.ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))
    return scores


def _variances(chains: Floats) -> tuple[float, float]:
    """Return the variance within a chain, and that of them all."""
    within, length = float(chains.var(axis=1, ddof=1).mean()), chains.shape[1]
    return within, within * (length - 1) / length + float(chains.mean(axis=1).var(ddof=1))


def _r_hat(chains: Floats) -> float:
    within, whole = _variances(chains)
    return float(np.sqrt(whole / within)) if within > 1e-12 else _STUCK


def _ess(chains: Floats) -> float:
    """By Geyer's initial monotone sequence."""
    (within, whole), length = _variances(chains), chains.shape[1]
    if whole < 1e-12:
        return 1.0
    spectrum = np.abs(np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length)) ** 2
    covariances = np.fft.irfft(spectrum)[:, :length].mean(axis=0) / length
    correlations = np.append(1, 1 - (within - covariances[1:]) / whole)
    pairs = correlations[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.minimum.accumulate(pairs).clip(0).sum() - 1
    return float(chains.size / max(time, 1 / np.log10(chains.size)))
