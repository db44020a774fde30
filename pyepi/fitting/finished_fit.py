"""A finished fit."""

import datetime
import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import polars as pl

from pyepi.cases.metadata import Topic
from pyepi.cases.reader import Reading
from pyepi.core.displayed import Displayed
from pyepi.core.errors import InputError, listing, require_choice
from pyepi.core.notes import warn
from pyepi.core.text import counted
from pyepi.fitting.fitted_past import RT, FittedPast, counts_table
from pyepi.fitting.methods.chains import Mixing
from pyepi.fitting.methods.estimate import ABC, KALMAN, PARTICLE, Estimate
from pyepi.fitting.methods.least_squares import SQUARES
from pyepi.fitting.methods.log_likelihood import LogLikelihood
from pyepi.fitting.methods.particles import LEAPS
from pyepi.fitting.outlooks import Counted, outlook_of
from pyepi.fitting.policies import Policy, with_policy
from pyepi.fitting.posterior import FitDraws, LastDays
from pyepi.fitting.profiles import Profile, profile_of
from pyepi.fitting.replay import fitted_scenario
from pyepi.fitting.spec.observation_model import CUMULATIVE, NEW, START
from pyepi.fitting.spec.problem import Problem
from pyepi.forecasting.weekly import WeeklyOutlook
from pyepi.scenario.fitted import ALONG_THE_OUTLOOK, OVER_DRAWS
from pyepi.scenario.scenario import Scenario
from pyepi.simulation.workers import Progress, Scheduler, open_workers

MOST_WEEKS = 104
USUAL_RUNS = 400
FUTURES = OUTLOOK, MODEL = "outlook", "model"
_USUAL_WEEKS, _WEEKS_AFTER_A_POLICY = 12, 4


def require_weeks(weeks: int) -> None:
    if not 1 <= weeks <= MOST_WEEKS:
        raise InputError(f"must be from 1 to {MOST_WEEKS}, not {weeks}", "weeks")


@dataclass(frozen=True, repr=False)
class Fit(Displayed):
    """A finished fit. `method` is the scenario's own, which the fit may not have used."""

    problem: Problem
    estimate: Estimate
    method: str
    _threads: int | None = None
    topic: Topic = field(default_factory=Topic)
    # Of the cases as they were read, with their report dates and any that were not fitted.
    _outlook: WeeklyOutlook | None = None
    _last_days: LastDays | None = None

    def __repr__(self) -> str:
        problem = self.problem
        what = listing([*problem.names, *(f"{path} drifting" for path in problem.terms.drift)], 3)
        period = f"{problem.cases['date'].sort()[0]} to {problem.last_date}"
        return f"<Fit of {what} to counts of {period}: {counted(len(self.warnings), 'warning')}>"

    @cached_property
    def scenario(self) -> Scenario:
        """The scenario with the best values, and any drift as a series that it follows."""
        return fitted_scenario(self.problem, self.estimate).with_method(self.method)

    @cached_property
    def posterior(self) -> FitDraws:
        return FitDraws(self.problem, self.estimate, self.scenario, saved=self._last_days)

    @cached_property
    def outlook(self) -> WeeklyOutlook | None:
        """For pyepi's own use. A fit that an earlier release saved has only its cases to go by."""
        reading = Reading(self.problem.cases, self.problem.terms.running_totals)
        return self._outlook or outlook_of(self.problem, Counted(reading))

    @cached_property
    def past(self) -> FittedPast:
        return FittedPast(self.posterior, self._threads)

    @property
    def estimates(self) -> pl.DataFrame:
        """`parameter, estimate, lower, upper`, with 95% intervals. `start` is in days after the
        scenario's own. A drifting fit adds each drift's daily step and last value, and R's."""
        found, problem = self.estimate, self.problem
        rows = list(zip(problem.names, found.best, found.lower, found.upper, strict=True))
        if found.nuisance is not None and (count := len(problem.terms.drift)):
            for path, steps in zip(problem.terms.drift, found.nuisance[:, -count:].T, strict=True):
                lower, upper = np.quantile(steps[1:], [0.025, 0.975])
                rows.append((f"daily drift of {path}", steps[0], lower, upper))
            last = self.paths.group_by("measure", maintain_order=True).last()
            for measure, date, lower, median, upper in last.rows():
                rows.append(
                    (f"{'R' if measure == RT else measure} on {date}", median, lower, upper)
                )
        schema = {"parameter": pl.String} | dict.fromkeys(
            ["estimate", "lower", "upper"], pl.Float64
        )
        return pl.DataFrame(rows, schema, orient="row")

    @property
    def draws(self) -> pl.DataFrame:
        """Equally likely values, with a column for each parameter."""
        found, paths = self.estimate, self.problem.terms.drift
        columns = dict(zip(self.problem.names, found.draws.T, strict=True))
        if found.nuisance is not None and paths:
            steps = found.nuisance[1:, -len(paths) :].T
            columns |= {f"daily drift of {p}": own for p, own in zip(paths, steps, strict=True)}
        return pl.DataFrame(columns)

    @property
    def warnings(self) -> list[str]:
        return self.estimate.warnings

    @property
    def inference(self) -> str:
        """How it was fitted: "kalman", "particle", "abc" or "least-squares"."""
        found = self.estimate
        if found.setting is None:
            return ABC if found.runs else SQUARES
        return PARTICLE if found.setting.method else KALMAN

    @property
    def log_likelihood(self) -> LogLikelihood | None:
        """The highest that the fit found, with its `value` and `standard_error`. ABC and least
        squares have none, nor has a fit that an earlier release saved."""
        found = self.estimate.assessment
        if found is None or found.log_likelihood is None:
            return None
        return LogLikelihood(found.log_likelihood, found.standard_error)

    @property
    def aic(self) -> float | None:
        """Akaike's criterion. Of two fits to the same counts, the lower is the better."""
        found = self.estimate.assessment
        if found is None or found.log_likelihood is None:
            return None
        return 2 * (found.values - found.log_likelihood)

    @property
    def diagnostics(self) -> pl.DataFrame:
        """`parameter, bulk_ess, tail_ess, r_hat`: the effective sample sizes and R-hat of all that
        was sampled, with what the fit learns unasked."""
        mixing = self.estimate.assessment.mixing if self.estimate.assessment else {}
        rows = [[name, *one, None, None][:4] for name, one in mixing.items()]
        schema = {"parameter": pl.String} | dict.fromkeys(Mixing._fields, pl.Float64)
        return pl.DataFrame(rows, schema, orient="row")

    def profile(
        self,
        name: str,
        values: Sequence[float] | None = None,
        *,
        threads: int | None = None,
        scheduler: Scheduler = None,
        progress: Progress | None = None,
    ) -> Profile:
        """Find the highest log-likelihood at each of some `values` of one parameter, over all the
        others. By default they span more than its interval."""
        with open_workers(threads, scheduler) as workers:
            return profile_of(self.problem, self.estimate, name, values, workers, progress)

    @cached_property
    def curve(self) -> pl.DataFrame:
        """`date, [series], [group], observed, fitted, lower, upper`: the data, and the mean reports
        that the fit expects, with the range of 95% of its draws."""
        return self.past.curve()

    @cached_property
    def paths(self) -> pl.DataFrame:
        """`date, measure, lower, median, upper`, with 95% bands: each value that drifts, by its
        path, and "rt", the model's R(t)."""
        return self.past.paths()

    @property
    def counts(self) -> pl.DataFrame:
        """`date, [series], [group], cases`: the data that were fitted."""
        return counts_table(self.problem)

    def start_date(self) -> datetime.date | None:
        """The fitted date of day 0, if that was free."""
        return self.scenario.start if START in self.problem.names else None

    def future(
        self, policy: Policy | None = None, weeks: int | None = None, future: str = OUTLOOK
    ) -> Scenario:
        """A scenario whose runs are this fit's draws, for `run`, `compare` and `sweep`.

        `policy` is a file or a list of dated interventions, or a cut in contacts such as "30%" or
        "30%:2021-03-20:2021-05-01". The runs go on for `weeks` after the data: by default 12, or
        until 4 after the policy's last date. Each follows one of the outlook's paths, unless
        `future` is "model".
        """
        require_choice("future", future, FUTURES)
        if weeks is not None:
            require_weeks(weeks)
        draws = self.posterior
        if future == OUTLOOK and self.outlook is not None:
            draws = draws.along(self.outlook)
        elif future == OUTLOOK:
            warn("These counts are too few or too old for an outlook, so the future is the model's")
        # A series that the policy follows need not reach the end of the fitted scenario.
        scenario = self.scenario.with_values({"days": draws.last_day + 7 * (weeks or 1)})
        scenario = with_policy(scenario, policy, draws.today)
        added = scenario.interventions[len(self.scenario.interventions) :]
        days = [day for one in added for day in one.window(scenario.start) if day < math.inf]
        needed = math.ceil((max(days, default=0) - draws.last_day) / 7) + _WEEKS_AFTER_A_POLICY
        weeks = weeks or min(max(_USUAL_WEEKS, needed), MOST_WEEKS)
        # In the scenario, so that work on one fit cannot be resumed with another.
        mark = hashlib.sha256(self.estimate.draws.tobytes() + self.problem.counts.tobytes())
        values = {
            "days": draws.last_day + 7 * weeks,
            "runs": len(self.estimate.draws) if draws.is_abc else USUAL_RUNS,
            "output.doses_to_immune": True,
            "description": f"{OVER_DRAWS} {mark.hexdigest()[:12]}"
            + ALONG_THE_OUTLOOK * bool(draws.outlook)
            + ". By itself, this file has only the likeliest past, and none of the fit's "
            "uncertainty.",
        }
        if draws.is_abc:
            scenario = scenario.with_method(self.problem.scenario.method, **values)
        else:
            scenario = scenario.with_method("binomial", step=None, **values)
        draws.require_same_past(scenario)
        return scenario.with_draws(draws)


def noun_of(fit: Fit, series: int) -> str:
    """Return what one of a fit's series counts, in words."""
    one = fit.problem.series[series]
    if one.observe == fit.scenario.graph.ward:
        return "beds in use"
    if fit.problem.observed[series].is_state:
        return f"people in {one.observe}"
    return (
        one.name if series else fit.topic.noun if one.observe in (NEW, CUMULATIVE) else one.observe
    )


def method_in_words(fit: Fit) -> list[str]:
    """Say how a fit was made, how well it mixed, and its log-likelihood."""
    found, setting = fit.estimate.assessment, fit.estimate.setting
    if found is None:
        return []
    how = "ABC" if setting is None else "the Kalman filter"
    if setting is not None and setting.method is not None:
        moves = {LEAPS: "short binomial steps", "exact": "exact runs"}.get(setting.method)
        how = f"{found.particles:,} particles, in {moves or 'the steps of the scenario'}"
    verdict = "It has converged" if found.has_converged else "It has not converged"
    lines = [f"Fitted by {how}. {verdict}: {found.mixing_in_words}."]
    if fit.aic is not None:
        sizes = f"{counted(found.values, 'value')} fitted to {len(fit.problem.counts):,} counts"
        lines.append(f"Log-likelihood {fit.log_likelihood}, and AIC {fit.aic:.1f}, for {sizes}.")
    return lines
