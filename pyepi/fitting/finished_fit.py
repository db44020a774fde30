"""A finished fit."""

import datetime
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from pyepi.cases.series import days_after
from pyepi.fitting.methods.estimate import Estimate
from pyepi.fitting.question.observations import TOTAL
from pyepi.fitting.question.problem import CUMULATIVE, START, Problem
from pyepi.scenario.scenario import Scenario


@dataclass(frozen=True)
class Fit:
    """A finished fit. `method` is the scenario's own, which the fit may not have used."""

    problem: Problem
    estimate: Estimate
    method: str

    @cached_property
    def scenario(self) -> Scenario:
        """The scenario with the best values."""
        problem, best = self.problem, self.estimate.best
        changes = problem.changes(best) | {
            "days": problem.scenario.days - min(0, problem.shift(best))
        }
        fitted = problem.scenario.with_values(changes)
        return fitted.with_method(self.method)

    @property
    def estimates(self) -> pl.DataFrame:
        """`parameter, estimate, lower, upper`, with 95% intervals. `start` is in days after the
        scenario's own."""
        found = self.estimate
        return pl.DataFrame(
            {
                "parameter": self.problem.names,
                "estimate": found.best,
                "lower": found.lower,
                "upper": found.upper,
            }
        )

    @property
    def draws(self) -> pl.DataFrame:
        """Equally likely values, with a column for each parameter."""
        return pl.DataFrame(self.estimate.draws, self.problem.names, orient="row")

    @property
    def warnings(self) -> list[str]:
        return self.estimate.warnings

    @cached_property
    def curve(self) -> pl.DataFrame:
        """`date, [group], observed, fitted, lower, upper`: the data, and the mean reports that the
        fit expects, with the range of 95% of its draws."""
        problem, found, data = self.problem, self.estimate, self.problem.data
        every = max(1, len(found.draws) // 100)
        runs = found.runs or [0] * len(found.draws)
        draws = np.array(
            [
                problem.expected(v, run)
                for v, run in zip(found.draws[::every], runs[::every], strict=True)
            ]
        )
        fitted = np.median(draws, axis=0) if found.runs else problem.expected(found.best)
        series = np.column_stack([data.values, fitted, draws.T])
        series = data.accumulate(series) if problem.terms.observe == CUMULATIVE else series
        lower, upper = np.quantile(series[:, 2:], [0.025, 0.975], axis=1)
        return self.counts.drop("cases").with_columns(
            observed=series[:, 0], fitted=series[:, 1], lower=lower, upper=upper
        )

    @property
    def counts(self) -> pl.DataFrame:
        """`date, [group], cases`: the data that were fitted."""
        data = self.problem.data
        columns: dict[str, Any] = {"date": [days_after(data.origin, d) for d in data.ends.tolist()]}
        if data.groups[0] != TOTAL:
            columns["group"] = np.array(self.problem.group_names)[data.groups]
        return pl.DataFrame(columns | {"cases": data.values})

    def start_date(self) -> datetime.date | None:
        """The fitted date of day 0, if that was free."""
        return self.scenario.start if START in self.problem.names else None
