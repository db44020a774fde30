"""Finding the best values by the Kalman filter, which predicts each count from those before it.

The values are fitted to its means, with its variances held as weights; then the sizes of the noise
and of the drifts are fitted by likelihood; and so on by turns. The values thus owe nothing to how
well the noise is modelled, and counts with no noise give them back exactly.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from pyepi.core.arrays import Floats
from pyepi.core.errors import InputError
from pyepi.core.notes import inform
from pyepi.core.priors import Free
from pyepi.fitting.methods import diagnostics
from pyepi.fitting.methods.estimate import Setting
from pyepi.fitting.methods.kalman import Filter, Predictions, people_in
from pyepi.fitting.methods.optimising import DRAWS, Search, descents, starting_points
from pyepi.fitting.methods.target import Target
from pyepi.fitting.spec.observation_model import FACTOR, LAG
from pyepi.fitting.spec.problem import Problem
from pyepi.scenario.paths import split
from pyepi.scenario.reports import POISSON
from pyepi.simulation.workers import Progress, Workers

_FIRST_OVERDISPERSION, _OVERDISPERSIONS, _USUAL_OVERDISPERSION = 0.3, (1e-3, 5.0), 0.5
# A drift's daily step: the median of its lognormal prior, the deviation of that, and its bounds.
_USUAL_STEP, _PRIOR_SD_OF_A_STEP, _STEPS = 0.03, 0.8, (1e-3, 0.3)
# The deviations of the logs of the first level, and of a drifting parameter and factor at first.
_PRIOR_SD_OF_THE_LEVEL, _PRIOR_SD_OF_A_START, _PRIOR_SD_OF_A_FACTOR = 1.5, 1.0, 3.0
# A gain in log likelihood that is too small for another turn.
_MOST_TURNS, _SMALL_GAIN = 6, 0.5
_HOPELESS, _NO_LAG = 1e12, 0.01
_PREDICTIONS_KEPT = 32


class _Found(NamedTuple):
    point: Floats
    cost: float


class Solved(NamedTuple):
    fitter: "Fitter"
    point: Floats
    # What its start gains, in log likelihood, against another that the particles also try.
    head_start: float = 0.0


class Fitter:
    def __init__(self, problem: Problem, setting: Setting) -> None:
        self.problem, self.filter = problem, Filter(problem, setting)
        self._recent: dict[bytes, Predictions] = {}
        self.centre = np.ones(self.filter.size)
        self.centre[: len(problem.free)] = problem.middle
        nuisance, places = map(self.filter.nuisance, (self.centre, np.arange(self.filter.size)))
        are_learnt = np.array([law.learns_overdispersion for law in problem.laws])
        nuisance.overdispersions[:] = _FIRST_OVERDISPERSION * are_learnt
        nuisance.steps[:] = _USUAL_STEP
        self._overdispersions = places.overdispersions[are_learnt].astype(int)
        self._noise = np.append(self._overdispersions, places.steps).astype(int)

        self.filled = starting_cases(problem) if setting.is_under_way else []
        free = {n: one for n, one in enumerate(problem.free) if n not in self.filled}
        self.named = list(free)
        if setting.is_under_way:
            free[int(places.level[0])] = Free.around("first level", 1.0, _PRIOR_SD_OF_THE_LEVEL)
        for place, drift in zip(places.starts.astype(int), problem.drifts, strict=True):
            if drift.path not in problem.names:
                prior_sd = _PRIOR_SD_OF_A_START if drift.series is None else _PRIOR_SD_OF_A_FACTOR
                free[place] = Free.around(f"first {drift.path}", 1.0, prior_sd)
        self.moving, self._free = np.array(list(free), int), list(free.values())
        self._whole = [n < len(problem.free) and problem.whole[n] for n in free]

    def _predict(self, point: Floats) -> Predictions:
        """Return huge predictions where the filter fails, so that the optimiser moves away."""
        # Each optimiser begins where the last one ended.
        if known := self._recent.get(point.tobytes()):
            return known
        try:
            found = self.filter.predict(point)
        except InputError:
            hopeless = 0 * self.problem.counts + _HOPELESS
            return Predictions(hopeless, 2 * hopeless, -hopeless)
        if len(self._recent) >= _PREDICTIONS_KEPT:
            self._recent.clear()
        return self._recent.setdefault(point.tobytes(), found)

    def _with(self, point: Floats, moving: Floats) -> Floats:
        point = point.copy()
        point[self.moving] = moving
        return point

    def _means(self, point: Floats, moving: Floats) -> Floats:
        return self._predict(self._with(point, moving))[0]

    def search(self, point: Floats) -> Search:
        return Search(self._free, self._whole, partial(self._means, point), tolerance=1e-5)

    def _rounded(self, point: Floats) -> Floats:
        return self._with(point, self.search(point).rounded(point[self.moving]))

    def cost(self, point: Floats) -> float:
        """Return the negative log posterior, up to a constant."""
        fit = self._predict(self._rounded(point)).log_chances
        overdispersions, steps = point[self._overdispersions], self.filter.nuisance(point).steps
        scores = np.append(
            self.search(point).prior_scores(point[self.moving]),
            np.log(steps / _USUAL_STEP) / _PRIOR_SD_OF_A_STEP,
        )
        # This keeps a few counts from being taken for Poisson ones by luck.
        some_overdispersion = np.log(overdispersions) - overdispersions / _USUAL_OVERDISPERSION
        return float(scores @ scores / 2 - fit.sum() - some_overdispersion.sum())

    def _misfits(self, point: Floats) -> "partial[Floats]":
        size = _size(*self._predict(self._rounded(point))[:2])
        return partial(_deviances, self.problem.counts, size)

    def descend(self, point: Floats) -> _Found:
        end = self.search(point).descend(self._misfits(point), point[self.moving])
        point = self._with(point, end.values)
        return _Found(point, self.cost(point))

    def _with_noise(self, point: Floats, logs: Floats) -> Floats:
        point = point.copy()
        point[self._noise] = np.exp(logs)
        return point

    def _renoised(self, point: Floats) -> Floats:
        if not len(self._noise):
            return point
        steps = len(self._noise) - len(self._overdispersions)
        bounds = np.log([_OVERDISPERSIONS] * len(self._overdispersions) + [_STEPS] * steps)
        # Scaled so that the first step, which follows the slope, is of a sensible size.
        scale = len(self.problem.counts)
        options: Any = {"eps": 1e-3, "gtol": 0.2 / scale, "ftol": 0, "maxiter": 30, "maxls": 6}

        def cost(logs: Floats) -> float:
            return self.cost(self._with_noise(point, logs)) / scale

        found = optimize.minimize(
            cost,
            np.log(point[self._noise]),
            method="L-BFGS-B",
            bounds=bounds.tolist(),
            options=options,
        )
        return self._with_noise(point, found.x)

    def first_points(self, starts: int) -> Floats:
        problem, centre = self.problem, self._with_factors_guessed()
        asked = [n for n in self.named if n < len(problem.terms.free)]
        if asked:
            points = starting_points(
                [problem.free[n] for n in asked], starts, problem.scenario.seed
            )
            each = np.tile(centre, (len(points), 1))
            each[:, asked] = points
            return each
        each = np.tile(centre, (4, 1))
        of_parameters = [drift.parameter is not None for drift in problem.drifts]
        for point, factor in zip(each, (1, 0.6, 0.35, 1.6), strict=True):
            self.filter.nuisance(point).starts[of_parameters] = factor
        return each

    def _with_factors_guessed(self) -> Floats:
        """From what the first series alone leads one to expect of the others."""
        problem, centre, deaf = self.problem, self.centre.copy(), self.centre.copy()
        self.filter.nuisance(deaf).overdispersions[1:] = 1e3
        means = problem.by_series(self.filter.predict(deaf)[0])
        for one, mean, data in zip(problem.series, means, problem.observed, strict=True):
            if one.factor is None and one.key(FACTOR) not in problem.terms.free:
                index = problem.names.index(one.key(FACTOR))
                free, ratio = problem.free[index], mean.sum() / data.values.sum()
                centre[index] = np.clip(ratio, 2 * free.low, free.high / 2)
        return centre

    def solve(self, starts: int, workers: Workers, progress: Progress | None) -> _Found:
        points = self.first_points(starts)
        starts = starts if self.problem.terms.free else 1
        ends = descents(points, starts, self.cost, self.descend, workers, progress)
        found = min(ends, key=lambda end: end.cost)
        for _ in range(_MOST_TURNS):
            point = self._renoised(found.point)
            before, found = self.cost(point), self.descend(point)
            if abs(before - found.cost) < _SMALL_GAIN:
                break
        point = found.point
        best = self.search(point).settled(self._misfits(point), point[self.moving])
        point = self._with(point, best)
        for index, free in enumerate(self.problem.free):
            # The optimiser only nears a bound.
            if free.name.endswith(LAG) and free.low == 0 and point[index] < _NO_LAG:
                point[index] = 0
        return found._replace(point=point)

    def target(self, filter: Filter, point: Floats) -> Target:
        """Return all that the fit finds, with the priors that `cost` has."""
        problem = self.problem
        noises = [
            Free.exponential(
                f"overdispersion of {one.name}", _USUAL_OVERDISPERSION, *_OVERDISPERSIONS
            )
            for one, law in zip(problem.series, problem.laws, strict=True)
            if law.learns_overdispersion
        ]
        for path in problem.terms.drift:
            prior = Free.around(f"daily drift of {path}", _USUAL_STEP, _PRIOR_SD_OF_A_STEP)
            noises.append(replace(prior, low=_STEPS[0], high=_STEPS[1]))
        return Target(
            filter, point, [*self.moving.tolist(), *self._noise.tolist()], self._free + noises
        )

    def covariance(self, point: Floats) -> Floats:
        """Return Wald's, of the values that move the means."""
        if not len(self.moving):
            return np.zeros((0, 0))
        slopes, known = self.search(point).slopes(point[self.moving])
        information = slopes.T @ (slopes / self._predict(point).variances[:, None]) + known
        return np.asarray(np.linalg.inv(information), float)

    def rough_draws(self, point: Floats) -> Floats:
        """Return draws from a normal approximation around the best point, to start sampling."""
        seed, draws = self.problem.scenario.seed, np.tile(point, (DRAWS, 1))
        if len(self.moving):
            unrounded = replace(self.search(point), whole=[False] * len(self.moving))
            # A whole value may be sure to within far less than its step.
            covariance = self.covariance(point) + np.diag(np.array(self._whole) / 12)
            spread = unrounded.spread(
                point[self.moving], covariance, len(self.problem.counts), seed
            )
            draws[:, self.moving] = spread.draws
        random, width, cost = np.random.default_rng([seed, 1]), 0.2, self.cost(point)
        for place in self._noise:
            nudge = np.exp(width * np.eye(len(point))[place])
            bend = self.cost(point * nudge) + self.cost(point / nudge) - 2 * cost
            error = min(_PRIOR_SD_OF_A_STEP, width / np.sqrt(max(bend, 1e-9)))
            draws[:, place] = point[place] * np.exp(error * random.normal(size=DRAWS))
        return draws

    def warnings_on_predictions(self, point: Floats) -> list[str]:
        problem, (mean, variance, _) = self.problem, self.filter.predict(point)
        errors = (problem.counts - mean) / np.sqrt(variance)
        is_poisson = problem.laws[0].likelihood == POISSON
        return list(diagnostics.warnings_on_errors(problem, errors, is_poisson))

    def fill_in(self, points: Floats, lower: Floats, upper: Floats) -> None:
        """Put in the starting cases that the first counts imply. The first point is the best."""
        if not self.filled:
            return
        unique, places = np.unique(points, axis=0, return_inverse=True)
        points[:, self.filled] = filled = np.array([self._filled(one) for one in unique])[places]
        lower[self.filled], upper[self.filled] = np.quantile(filled[1:], [0.025, 0.975], axis=0)
        for one, value in zip((self.problem.free[n] for n in self.filled), filled[0], strict=True):
            if not one.low <= value <= one.high:
                inform(f"The first counts put {one.name} outside the range that was given")

    def _filled(self, point: Floats) -> list[float]:
        """What the start comes to, for the starting cases that the user freed."""
        problem, alone = self.problem, Filter(self.problem, Setting(False, True))
        compiled = problem.updated(self.filter.values(point)).compiled
        people = people_in(compiled, alone.trajectories(point, days=alone.first_day).cells[0, -1])
        found = []
        for _, *group, state in (split(problem.names[n]) for n in self.filled):
            own = problem.scenario.population.naming.members(group[0], "") if group else slice(None)
            found.append(float(people[state][own].sum()))
        return found


def _size(mean: Floats, variance: Floats) -> Floats:
    """Of the negative binomial with these moments."""
    size: Floats = (mean**2 / np.maximum(variance - mean, 1e-300)).clip(1e-4, 1e7)
    return size


def _deviances(seen: Floats, size: Floats, mean: Floats) -> Floats:
    excess = (seen + size) * np.log1p((seen - mean) / (mean + size))
    deviance = 2 * (special.xlogy(seen, seen / mean) - excess)
    signed: Floats = np.sign(mean - seen) * np.sqrt(np.maximum(deviance, 0))
    return signed


def starting_cases(problem: Problem) -> list[int]:
    """Return the positions of the free values that are infected people on day 0."""
    infected = problem.scenario.graph.infected
    paths = (split(name) for name in problem.names)
    return [n for n, path in enumerate(paths) if path[0] == "initial" and path[-1] in infected]
