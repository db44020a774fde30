"""Steering a draw's contact rate: along one of the outlook's paths, or through its own past.

The engine finds the rate that gives some infections. Reports follow from those linearly, so a few
rounds of multiplying the infections by the reports wanted over the reports got are enough.
"""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pyepi.core.arrays import Floats
from pyepi.core.errors import InputError
from pyepi.fitting.draw_models import DrawModels, Steering
from pyepi.fitting.spec.observation_model import CUMULATIVE, NEW
from pyepi.forecasting.quantiles import MEDIAN
from pyepi.forecasting.weekly import daily_weights
from pyepi.scenario.fitted import BEST
from pyepi.simulation.model import CompiledRun
from pyepi.surveillance.infection_delays import InfectionDelay

if TYPE_CHECKING:
    from pyepi.fitting.posterior import FitDraws

_ROUNDS = 4
# The contact rate is kept from this share of the draw's own to so many times its highest.
_LEAST, _MOST = 0.02, 5.0
# Beyond the outlook's reach, the rate settles in so many days at its mean over as many before.
_DAYS_TO_SETTLE = 21
# By the reports in a week: the smoothing, in weeks, that keeps the rate from chasing their chance.
_SMOOTHING = (20, 200), (0.6, 0.35)
_LONGEST_DELAY = 35
# Reports a week, and infections a day, that stand for none.
_NO_REPORTS, _NO_INFECTIONS = 0.05, 1e-9


class Steerer:
    """It remembers each draw's steering, so that all policies share the work."""

    def __init__(self, draws: "FitDraws", until: int) -> None:
        """`until` is the last day on which the outlook is to be followed."""
        self._draws, self._until, problem = draws, until, draws.problem
        observe = problem.series[0].observe
        measure = "onsets" if observe in (NEW, CUMULATIVE) else observe
        delay = InfectionDelay.of(draws.fitted.graphs.distinct[-1], measure).mean
        self._delay = min(delay + problem.lag(draws.estimate.best), _LONGEST_DELAY)
        bare = draws.fitted.with_method("ode")
        # The last infections show in later reports, if the scenario's own series go on that long.
        try:
            self._scenario = bare.with_values({"days": until + round(self._delay) + 7})
        except InputError:
            self._scenario = bare.with_values({"days": until})
        self._models = DrawModels(draws, self._scenario)
        self._known = range(draws.first_day_needed(bare), draws.last_day + 1)
        self._followed: dict[int, tuple[Steering, Floats]] = {}
        self._replayed: dict[tuple[int, int], Steering] = {}

    def steering(self, run: int, known_until: int) -> Steering | None:
        """Return the steering of a run that leaves its draw's rows after the day `known_until`."""
        if known_until == self._draws.last_day:
            return self._along_the_outlook(run)[0] if self._draws.outlook else None
        if (run, known_until) not in self._replayed:
            self._replayed[run, known_until] = self._replay(run, known_until)
        return self._replayed[run, known_until]

    @cached_property
    def _weeks(self) -> tuple[Floats, Floats, Floats]:
        """The last days of the weeks to match; their counts by path, and then the median ones; and
        weights by (day of infection, week)."""
        draws, outlook = self._draws, self._draws.outlook
        assert outlook is not None
        first = draws.day_of(outlook.first_end)
        weeks = np.arange(-outlook.past.shape[1], (self._scenario.days - first) // 7 + 1)
        # A week that is nearly over is beyond steering.
        is_open = first + 7 * weeks > draws.last_day + (0 if outlook.is_stock else 3)
        weeks = weeks[is_open | (weeks == weeks[-1])]
        count = max(1, weeks[-1] + 1)
        medians = outlook.quantiles[:, np.newaxis, :count, MEDIAN]
        ahead = np.concatenate([outlook.paths(count), medians], axis=1).sum(axis=0)
        past = np.nan_to_num(outlook.past_in_all)[np.newaxis].repeat(len(ahead), axis=0)
        ends = first + 7 * weeks
        days = np.arange(draws.last_day, self._scenario.days + 1) + self._delay - ends[0]
        # The first row is for the cases that are under way, whose reports come sooner.
        days[0] -= self._delay / 2
        smoothing = float(np.interp(ahead[-1, 0], *_SMOOTHING))
        weights = daily_weights(days, len(ends), 1, outlook.is_stock, smoothing)
        return ends, np.hstack([past, ahead])[:, weeks + past.shape[1]], weights

    def _along_the_outlook(self, run: int) -> tuple[Steering, Floats]:
        """Return a run's steering, and the infections that it gives."""
        if run in self._followed:
            return self._followed[run]
        draws, (ends, paths, weights) = self._draws, self._weeks
        wanted = weights @ paths[-1 if run == BEST else run % (len(paths) - 1)] + _NO_REPORTS
        now = draws.infections(run, self._known.start)[-7:].mean()
        scale, infections = 1.0, np.full(len(weights) - 1, max(now, _NO_INFECTIONS))
        for rounds_left in reversed(range(_ROUNDS)):
            own = self._models.run_with_past(run, self._known, Steering(scale, np.ones(1)))
            factors, table = self._steer(run, own, infections)
            # Where the rate is at its bound, asking for more would do nothing.
            infections = table[own.compiled.layout.index("infections"), draws.last_day + 1 :].sum(1)
            if rounds_left:
                daily = draws.reports(own.compiled, table, run).sum(axis=1)
                got = (
                    daily[ends]
                    if draws.problem.data.is_state
                    else daily[ends[:, None] - np.arange(7)].sum(1)
                )
                ratios = wanted / (weights @ got + _NO_INFECTIONS)
                scale, infections = scale * ratios[0], infections * ratios[1:]
        days = self._until - draws.last_day
        self._followed[run] = Steering(scale, _settled(factors[:days])), infections[:days]
        return self._followed[run]

    def _replay(self, run: int, known_until: int) -> Steering:
        """Find the contact rate with which the run has its draw's infections, past and to come."""
        draws = self._draws
        infections = draws.infections(run, 0)[known_until + 1 :]
        if draws.outlook:
            (scale, _), ahead = self._along_the_outlook(run)
            # These are the cases that are under way at the end.
            days_before = np.arange(len(infections))[::-1]
            recent = np.exp(-((days_before / (1.5 * self._delay + 3)) ** 4))
            infections = np.append(infections * scale**recent, ahead)
        own = self._models.run_with_past(run, range(known_until + 1), Steering(1, np.ones(1)))
        factors = self._steer(run, own, infections)[0]
        return Steering(1, _settled(factors) if draws.outlook else np.append(factors, 1))

    def _steer(self, run: int, own: CompiledRun, infections: Floats) -> tuple[Floats, Floats]:
        bounds = _LEAST, _MOST * self._draws.fall_in_contacts(run)
        with own.compiled.explaining():
            factors, table = own.compiled.model.steer(infections.tolist(), bounds)
        return factors, own.in_scenario_days(table, [], self._scenario.days + 1)[0]


def _settled(factors: Floats) -> Floats:
    level = np.exp(np.log(factors[-_DAYS_TO_SETTLE:]).mean())
    return np.append(factors, np.geomspace(factors[-1], level, _DAYS_TO_SETTLE))
