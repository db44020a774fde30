"""What a fit samples, and the likelihoods that it has worked out so far."""

import math
import time
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy import special

from pyepi.core.arrays import Floats
from pyepi.core.errors import InputError
from pyepi.core.priors import Free
from pyepi.fitting.methods.kalman import Filter
from pyepi.simulation.workers import Progress, Workers

SECONDS_BETWEEN_SAVES = 5
_POINTS_IN_A_PIECE = 8
_FURTHEST_SCORE = 7.0
# Stands for a likelihood of zero in a file, where infinity cannot go.
_NIL = -1e300


@dataclass(frozen=True)
class Target:
    """Some places of a filter's point. They are sampled as normal scores of their priors, on which
    scale the prior is a standard normal and there are no bounds."""

    filter: Filter
    # It has the values of the other places.
    centre: Floats
    places: list[int]
    priors: list[Free]

    @property
    def names(self) -> list[str]:
        return [one.name for one in self.priors]

    def points(self, scores: Floats) -> Floats:
        points = np.tile(self.centre, (len(scores), 1))
        for place, prior, own in zip(self.places, self.priors, scores.T, strict=True):
            points[:, place] = prior.at(special.ndtr(own))
        return self.filter.rounded(points)

    def scores(self, points: Floats) -> Floats:
        scores = np.empty((len(points), len(self.places)))
        for place, prior, own in zip(self.places, self.priors, scores.T, strict=True):
            own[:] = special.ndtri(prior.share_below(points[:, place]))
        return scores.clip(-_FURTHEST_SCORE, _FURTHEST_SCORE)

    def holding(self, index: int, value: float) -> "Target":
        """Return the target of the others, with one of its values fixed."""
        centre = self.centre.copy()
        centre[self.places[index]] = value
        places, priors = ([*one[:index], *one[index + 1 :]] for one in (self.places, self.priors))
        return replace(self, centre=centre, places=places, priors=priors)


def _log_likelihoods(filter: Filter, particles: int, piece: list[tuple[int, Floats]]) -> Floats:
    found = np.tile([-np.inf, 0.0], (len(piece), 1))
    for own, (seed, point) in zip(found, piece, strict=True):
        try:
            own[:] = filter.log_likelihood(point, particles, seed)
        except InputError:
            # The model cannot run at these values, so they cannot have given the counts.
            continue
    return np.where(np.isfinite(found), found, _NIL)


@dataclass
class Evaluations:
    """Likelihoods in the order in which they were asked for, each with a seed of its own.

    What is asked next depends only on the answers so far. So a fit is resumed by starting it again
    with these answers at hand, and is the same on any number of cores.
    """

    workers: Workers
    progress: Progress | None = None
    # A checksum of each question, the log-likelihood, and its variance.
    known: list[list[float]] = field(default_factory=list)
    save: Callable[[], object] = lambda: None
    most: float = math.inf
    deadline: float = math.inf
    count: int = 0
    # The count that the work is now expected to come to.
    expected: float = 0
    _saved: float = field(default_factory=time.monotonic)

    @property
    def is_in_budget(self) -> bool:
        is_in_time = self.count < len(self.known) or time.monotonic() < self.deadline
        return self.count < self.most and is_in_time

    def of(
        self, filter: Filter, points: Floats, particles: int, may_stop: bool = False
    ) -> tuple[Floats, Floats, list[int]]:
        """Return the points' log-likelihoods, variances and seeds. If it `may_stop`, and the budget
        ends, they are those of only the first points."""
        first = self.count
        if may_stop:
            points = points[: int(min(len(points), max(self.most - first, 1)))]
        numbers = range(first, first + len(points))
        seeds = [(filter.problem.scenario.seed * 2**24 + number) % 2**64 for number in numbers]
        asked = zlib.crc32(repr((filter.setting, particles)).encode())
        checks = [zlib.crc32(point.tobytes(), asked) for point in points]
        for check, earlier in zip(checks, self.known[first : numbers.stop], strict=False):
            if check != earlier[0]:
                break
            self.count += 1
        if self.count < numbers.stop:
            del self.known[self.count :]
        left = list(zip(seeds, points, strict=True))[self.count - first :]
        size = min(_POINTS_IN_A_PIECE, math.ceil(len(left) / self.workers.size()) or 1)
        pieces = (left[at : at + size] for at in range(0, len(left), size))
        for found in self.workers.map(partial(_log_likelihoods, filter, particles), pieces):
            rows = zip(checks[self.count - first :], found.tolist(), strict=False)
            self.known += [[check, *row] for check, row in rows]
            self.count = len(self.known)
            self._report()
            if may_stop and not self.is_in_budget:
                break
        _, logs, variances = np.array(self.known[first : self.count]).T
        return np.where(logs > _NIL, logs, -np.inf), variances, seeds[: len(logs)]

    def _report(self) -> None:
        if self.progress:
            self.progress(self.count, max(self.count, min(self.expected, self.most)))
        if time.monotonic() > self._saved + SECONDS_BETWEEN_SAVES:
            self.save()
            self._saved = time.monotonic()
