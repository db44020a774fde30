"""Proposals for the sampler: mixtures of Student's t, on a scale where the prior is normal."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from pyepi.core.arrays import Floats

_DEGREES = 12
# So that no part of the posterior is out of reach: the shares of the prior, and of a wide blur.
_OF_THE_PRIOR, _OF_THE_BLUR, _BLUR = 0.03, 0.07, 3.0
# A mixture gets a part for so many effective draws for each entry of a covariance.
_MOST_PARTS, _DRAWS_FOR_A_PART = 10, 3
_ROUNDS_OF_EM = 16


def effective_size(weights: Floats) -> float:
    return float(1 / np.square(weights / weights.sum()).sum()) if weights.any() else 0.0


@dataclass(frozen=True)
class Proposal:
    # By part.
    shares: Floats
    means: Floats
    scales: Floats

    @classmethod
    def prior(cls, size: int) -> "Proposal":
        return cls(np.ones(1), np.zeros((1, size)), np.eye(size)[np.newaxis])

    @classmethod
    def fitted(
        cls,
        points: Floats,
        weights: Floats,
        earlier: Floats | None = None,
        most_parts: int = _MOST_PARTS,
    ) -> "Proposal":
        """Fit weighted points by EM. With few of them, it keeps some of an `earlier` covariance."""
        size, effective = points.shape[1], effective_size(weights)
        points, weights = (one[weights > 1e-6 * weights.max()] for one in (points, weights))
        weights = weights * effective / weights.sum()
        mean, scatter = _moments(points, weights)
        kept = 0 if earlier is None else size * earlier
        whole = (scatter + kept) / (effective + size * (earlier is not None))
        whole += np.diag(1e-9 * whole.diagonal() + 1e-18)
        found = cls(np.ones(1), mean[np.newaxis], whole[np.newaxis])
        if (count := min(most_parts, int(effective / _DRAWS_FOR_A_PART / size**2))) > 1:
            mixed = _mixture(points, weights, whole, count)
            gain = weights @ (mixed.log_density(points) - found.log_density(points))
            # By Akaike's criterion, roughly.
            if gain > (count - 1) * (size + 1) * (size + 2) / 2:
                # A chain sticks where too little is proposed, which is in the tails.
                found = replace(mixed, shares=np.sqrt(mixed.shares) / np.sqrt(mixed.shares).sum())
        blur = cls(np.ones(1), mean[np.newaxis], _BLUR * whole[np.newaxis])
        return found.with_some(blur, _OF_THE_BLUR).with_some(cls.prior(size), _OF_THE_PRIOR)

    def with_some(self, other: "Proposal", share: float) -> "Proposal":
        return Proposal(
            np.append((1 - share) * self.shares, share * other.shares),
            np.concatenate([self.means, other.means]),
            np.concatenate([self.scales, other.scales]),
        )

    def without_blur(self) -> "Proposal":
        """Return the parts that were fitted."""
        return Proposal(self.shares[:-2], self.means[:-2], self.scales[:-2])

    @cached_property
    def _roots(self) -> Floats:
        return np.asarray(np.linalg.cholesky(self.scales), float)

    @property
    def main_covariance(self) -> Floats:
        """That of the largest part."""
        covariance: Floats = self.scales[self.shares.argmax()]
        return covariance

    def draw(self, count: int, random: np.random.Generator) -> Floats:
        """Draw a Latin hypercube, which makes weighted quantiles steadier."""
        strata = random.permuted(np.tile(np.arange(count), (self.means.shape[1] + 2, 1)), axis=1)
        first, second, *others = (strata + random.random(strata.shape).clip(1e-9)) / count
        parts = np.searchsorted(self.shares.cumsum()[:-1], first * self.shares.sum())
        spread = np.sqrt(_DEGREES / special.chdtri(_DEGREES, second))
        steps = (special.ndtri(np.array(others)) * spread).T
        points: Floats = self.means[parts] + np.einsum("nij,nj->ni", self._roots[parts], steps)
        return points

    def log_densities_by_part(self, points: Floats) -> Floats:
        size, whitening = points.shape[1], np.linalg.inv(self._roots)
        steps = (points - self.means[:, np.newaxis]) @ whitening.swapaxes(1, 2)
        scale = special.gammaln((_DEGREES + size) / 2) - special.gammaln(_DEGREES / 2)
        scale += np.log(self.shares) + np.log(whitening.diagonal(axis1=1, axis2=2)).sum(axis=1)
        falls = (_DEGREES + size) / 2 * np.log1p(np.square(steps).sum(axis=2) / _DEGREES)
        logs: Floats = scale[:, np.newaxis] - falls - size / 2 * np.log(_DEGREES * np.pi)
        return logs

    def log_density(self, points: Floats) -> Floats:
        logs: Floats = np.logaddexp.reduce(self.log_densities_by_part(points), axis=0)
        return logs


def _moments(points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the mean, and the weighted sum of squares about it."""
    mean = weights @ points / max(weights.sum(), 1e-300)
    return mean, (points - mean).T @ ((points - mean) * weights[:, np.newaxis])


def _mixture(points: Floats, weights: Floats, whole: Floats, count: int) -> Proposal:
    """The parts start as slices across the longest direction of the `whole` covariance."""
    order = np.argsort(points @ np.linalg.eigh(whole)[1][:, -1])
    slices = (weights[order].cumsum() - weights[order] / 2) * count / weights.sum()
    owned = np.eye(count)[slices.astype(int)][np.argsort(order)].T
    for _ in range(_ROUNDS_OF_EM):
        found = _of_parts(points, owned * weights, whole)
        owned = special.softmax(found.log_densities_by_part(points), axis=0)
    return found


def _of_parts(points: Floats, weights: Floats, whole: Floats) -> Proposal:
    """`weights` are by (part, point). Each part is drawn towards the mean covariance of all."""
    counts, extra = weights.sum(axis=1), points.shape[1]
    means, scatters = map(np.array, zip(*(_moments(points, own) for own in weights), strict=True))
    usual = (scatters.sum(axis=0) + whole / 2) / counts.sum()
    scales = (scatters + extra * usual) / (counts + extra)[:, np.newaxis, np.newaxis]
    return Proposal((counts + 1) / (counts + 1).sum(), means, scales)
