"""Sampling a posterior by the likelihood of either filter, from proposals that adapt.

No proposal depends on another, so a whole round is worked out at once, on any number of cores.
After each round the proposal is fitted anew to all the points so far, by their importance weights.

The Kalman filter's draws are resampled by those weights. With particles, chains accept or reject
the proposals. That is particle MCMC, as in Silva, Giordani, Kohn and Pitt (2009): the estimate of
the likelihood is unbiased, so the chains keep to the true posterior.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyepi.core.arrays import Floats
from pyepi.fitting.methods.chains import Mixing, mixing_by_weights, mixing_of
from pyepi.fitting.methods.proposals import Proposal, effective_size
from pyepi.fitting.methods.target import Evaluations, Target
from pyepi.fitting.spec.observations import Indices

CHAINS = 4
# A fit has converged with so many effective draws of every value, and no higher R-hat.
FEWEST_EFFECTIVE, HIGHEST_R_HAT = 100, 1.05
_USUAL_ROUND, _SMALLEST_ROUND, _ROUND_FOR_A_VALUE = 128, 40, 10
# Of the log-likelihood. Around 1, the chains cost least for each effective draw.
_HIGHEST_VARIANCE, _HIGHEST_ONCE_WARM = 1.0, 1.6
_MOST_FRUITLESS_ROUNDS, _FEWEST_STEPS, _RESAMPLED = 4, 32, 20_000


@dataclass
class _Round:
    proposal: Proposal
    particles: int
    scores: Floats
    log_likelihoods: Floats
    variances: Floats
    seeds: list[int]


class Sample(NamedTuple):
    """Some points, as normal scores, with what was found at each."""

    scores: Floats
    log_likelihoods: Floats
    seeds: list[int]


class Sampler:
    def __init__(
        self, target: Target, proposal: Proposal, evaluations: Evaluations, particles: range
    ) -> None:
        """`particles` are from the fewest to the most. For the Kalman filter, that is from 0."""
        self.target, self.proposal, self._evaluations = target, proposal, evaluations
        self.particles, self._allowed = particles.start, particles
        self._random = np.random.default_rng([target.filter.problem.scenario.seed, 5])
        self._rounds: list[_Round] = []
        # For each round since the warm-up, the chains' points by (chain, step).
        self._steps: list[Indices] = []
        self._states: Indices | None = None
        # The points that are not too noisy, and the logs of their importance weights.
        self._weighed = np.zeros(0, np.int64), np.zeros(0)
        # The log of the mean likelihood over the prior.
        self.log_evidence = -np.inf

    @property
    def is_warm(self) -> bool:
        return self._states is not None

    @property
    def tried(self) -> Sample:
        rounds = self._rounds
        return Sample(
            np.vstack([one.scores for one in rounds]),
            np.concatenate([one.log_likelihoods for one in rounds]),
            [seed for one in rounds for seed in one.seeds],
        )

    @property
    def _chains(self) -> Indices:
        """The positions among those `tried`, by (chain, step). The first quarter is left out."""
        kept = self._steps[len(self._steps) // 4 :]
        return np.hstack([np.zeros((CHAINS, 0), np.int64), *kept])

    def mixing(self) -> list[Mixing]:
        """Return that of each value, or nothing if it is too early to tell."""
        if not self._rounds:
            return []
        scores, (positions, logs) = self.tried.scores.T, self._weighed
        if not self.particles and self.log_evidence > -np.inf and len(logs) >= _FEWEST_STEPS:
            weights = np.exp(logs - logs.max())
            return [mixing_by_weights(own[positions], weights, CHAINS) for own in scores]
        chains = self._chains
        return [mixing_of(own[chains]) for own in scores if chains.size >= _FEWEST_STEPS]

    def draws(self) -> Indices:
        """Return positions among those `tried`, each as often as the posterior has it."""
        if self.particles:
            return self._chains.ravel()
        positions, logs = self._weighed
        ends, shares = (
            np.exp(logs - logs.max()).cumsum(),
            (np.arange(_RESAMPLED) + 0.5) / _RESAMPLED,
        )
        chosen: Indices = positions[np.searchsorted(ends, shares * ends[-1])]
        return chosen

    def is_fruitless(self) -> bool:
        """Whether it has tried long enough to say that nothing explains the counts."""
        return len(self._rounds) >= _MOST_FRUITLESS_ROUNDS and self.log_evidence == -np.inf

    def go_on(self, wanted: float = 0) -> None:
        """Sample until the chains have so many effective draws, or with 0 until they can start."""
        evaluations, size = self._evaluations, len(self.target.places)
        while not self.is_fruitless() and (evaluations.is_in_budget or not self._rounds):
            mixing = self.mixing()
            steps = self._chains.size if self.particles else len(self._weighed[0])
            lacking = 4 * max(wanted, _USUAL_ROUND)
            if mixing:
                found = min(min(one.bulk_ess, 2 * one.tail_ess) for one in mixing)
                if (
                    self.is_warm
                    and found >= wanted
                    and max(one.r_hat for one in mixing) <= HIGHEST_R_HAT
                ):
                    return
                lacking = steps * min(max(wanted / max(found, 1) - 1, 0.1), 10)
            if self.is_warm and not wanted:
                return
            evaluations.expected = evaluations.count + lacking
            # An effective size is a noisy figure, so half of what it lacks is tried first.
            count = min(max(lacking / 2, _SMALLEST_ROUND), max(steps / 2, _USUAL_ROUND))
            count = max(count, _ROUND_FOR_A_VALUE * size)
            self._take_round(CHAINS * round(count / CHAINS))

    def _take_round(self, count: int) -> None:
        scores, filter = self.proposal.draw(count, self._random), self.target.filter
        found = self._evaluations.of(filter, self.target.points(scores), self.particles, True)
        latest = _Round(self.proposal, self.particles, scores[: len(found[0])], *found)
        self._rounds.append(latest)
        self._take_steps(latest)
        positions, logs = self._weighed = self._importance()
        if not np.isfinite(logs).any():
            self.particles = min(2 * self.particles, self._allowed.stop)
            self.proposal = self.proposal.with_some(Proposal.prior(scores.shape[1]), 0.5)
            return
        self.log_evidence = float(np.logaddexp.reduce(logs))
        weights, is_whole = _tempered(logs, 4 * scores.shape[1] + 12)
        earlier = self.proposal.main_covariance
        self.proposal = Proposal.fitted(self.tried.scores[positions], weights, earlier)
        self._tune_particles(latest, weights[-len(latest.scores) :])
        if self.particles != latest.particles:
            self._states, self._steps = None, []
        elif is_whole and not self.is_warm:
            self._start_chains(latest, positions, weights)

    def _importance(self) -> tuple[Indices, Floats]:
        sizes = [len(one.scores) for one in self._rounds]
        is_kept = [2 * one.particles >= self.particles for one in self._rounds]
        positions, tried = np.flatnonzero(np.repeat(is_kept, sizes)), self.tried
        scores = tried.scores[positions]
        densities = (
            np.log(len(one.scores)) + one.proposal.log_density(scores)
            for one, kept in zip(self._rounds, is_kept, strict=True)
            if kept
        )
        proposed = np.logaddexp.reduce(list(densities), axis=0)
        return positions, tried.log_likelihoods[positions] + _log_prior(scores) - proposed

    def _tune_particles(self, latest: _Round, weights: Floats) -> None:
        if not (self.particles and weights.any()):
            return
        # The luckiest estimates have the most weight, and also look the noisiest.
        variance = np.quantile(
            latest.variances, 0.5, weights=np.sqrt(weights), method="inverted_cdf"
        )
        if variance > (_HIGHEST_ONCE_WARM if self.is_warm else _HIGHEST_VARIANCE):
            self.particles = min(2 * self.particles, self._allowed.stop)
        elif variance < _HIGHEST_VARIANCE / 4 and not self.is_warm:
            self.particles = max(self.particles // 2, self._allowed.start)

    def _start_chains(self, latest: _Round, positions: Indices, weights: Floats) -> None:
        """They start from draws by weight. A round that was already good is not wasted."""
        self._states = self._random.choice(positions, CHAINS, p=weights / weights.sum())
        if effective_size(weights[-len(latest.scores) :]) > len(latest.scores) / 4:
            self._take_steps(latest)

    def _take_steps(self, latest: _Round) -> None:
        if not self.particles or self._states is None:
            return
        tried, count = self.tried, len(latest.scores) // CHAINS
        proposed = len(tried.scores) - 1 - np.arange(CHAINS * count).reshape(count, CHAINS)
        logs = tried.log_likelihoods + _log_prior(tried.scores)
        logs -= latest.proposal.log_density(tried.scores)
        needed = np.log(self._random.random(proposed.shape))
        steps = np.empty_like(proposed)
        for step, own, bar in zip(steps, proposed, needed, strict=True):
            self._states = step[:] = np.where(
                logs[own] - logs[self._states] > bar, own, self._states
            )
        self._steps.append(steps.T)


def _log_prior(scores: Floats) -> Floats:
    logs: Floats = -(np.square(scores) + np.log(2 * np.pi)).sum(axis=1) / 2
    return logs


def _tempered(logs: Floats, fewest: float) -> tuple[Floats, bool]:
    """Return weights, flattened until so many are effective, and whether they needed none of it."""
    is_possible = np.isfinite(logs)
    below = np.where(is_possible, logs - logs.max(), 0)
    for power in 0.7 ** np.arange(80):
        if effective_size(weights := is_possible * np.exp(power * below)) >= fewest:
            break
    return weights, bool(power == 1)
