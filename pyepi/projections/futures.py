"""A fit's projections under several policies, and their summaries in words."""

import datetime
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import polars as pl

from pyepi.cases.series import days_after
from pyepi.core.options import Option
from pyepi.core.text import in_words, readable
from pyepi.fitting.spec.observation_model import FACTOR
from pyepi.projections.forecasts import Weeks
from pyepi.projections.projection import Projection
from pyepi.results.statistics import TOTAL
from pyepi.scenario.scenario import Scenario

AS_IT_IS = "no new policy"

# These are not things that a policy averts.
_NO_HARM = ("restricted_days", "doses", "unused_doses", "detected", "outbreak")
_HARMS = ("admissions", "deaths")
_WORDS = {"infected": "infections", "peak": "cases on the worst day"}
# A band says little once its top is this many times its median. A few cases vary so by chance.
_TOO_WIDE, _FEW = 20, 10


@dataclass(frozen=True)
class Futures:
    weeks: Weeks
    # Each by its name, and first the one without a policy.
    scenarios: dict[str, Scenario]
    projections: dict[str, Projection]
    # From when the outcomes are counted, if not from the end of the data.
    since: Any = None

    @property
    def period(self) -> str:
        base = self.scenarios[AS_IT_IS]
        assert base.start is not None
        first = self.since or days_after(self.weeks.fit.problem.last_date, 1)
        return (
            f"from {'day ' * str(first).isdecimal()}{first} to {days_after(base.start, base.days)}"
        )

    def dates(self, name: str) -> list[tuple[datetime.date, str]]:
        """Return when a policy's dated parts start and end."""
        scenario = self.scenarios[name]
        found: dict[tuple[datetime.date, str], None] = {}
        assert scenario.start is not None
        for one in scenario.interventions[len(self.weeks.fit.scenario.interventions) :]:
            for day, word in zip(one.window(scenario.start), ("starts", "ends"), strict=True):
                if day < math.inf and one.when is None:
                    found[days_after(scenario.start, math.floor(day)), word] = None
        return list(found)

    def averted(self, table: pl.DataFrame) -> pl.DataFrame:
        """Return median harms averted: `scenario, measure, without, averted, lower, upper`."""
        names, is_usual = pl.col("measure"), table["measure"].str.starts_with("reported ").any()
        # The worst day is often one before the policy.
        rows = table.filter(~names.is_in([*_NO_HARM, *["peak"] * is_usual]))
        names = names.replace(_WORDS)
        if "group" in table.columns:
            names += (" in " + pl.col("group")).replace(f" in {TOTAL}", "")
        return (
            rows.with_columns(names)
            .select(
                "scenario",
                "measure",
                without=pl.col("median").first().over("measure"),
                averted=-pl.col("difference_median"),
                lower=-pl.col("difference_upper"),
                upper=-pl.col("difference_lower"),
            )
            .drop_nulls("averted")
        )

    def sentences(self, table: pl.DataFrame) -> Iterator[str]:
        if table.is_empty():
            return
        for (name,), rows in self.averted(table).group_by("scenario", maintain_order=True):
            yield f"What {name} averts {self.period}, as medians with 95% intervals:"
            for _, measure, without, averted, lower, upper in rows.rows():
                share = f", or {averted / without:z.0%} of {readable(without)}" if without else ""
                span = f"{readable(lower)} to {readable(upper)}"
                yield f"  {readable(averted)} {measure} ({span}){share}"
        yield from self.caveats()

    def outlook(self) -> str:
        """Describe the last week's reports without a policy, in a sentence."""
        median, low, high = map(readable, self.projections[AS_IT_IS].band[-1])
        week = in_words(self.weeks.last_end)
        return f"Forecast for the week to {week}: {median} (95% band: {low} to {high})."

    def caveats(self) -> Iterator[str]:
        """Yield what the outcomes rest on, for whoever sees them without the fit."""
        problem = self.weeks.fit.problem
        median, _, high = self.projections[AS_IT_IS].band[-1]
        if high > _TOO_WIDE * max(median, _FEW) and any(d.is_of_contacts for d in problem.drifts):
            yield (
                "The upper ends say little this far ahead: contacts go on wandering as they did "
                "in the data, and no one reacts to a rise. A shorter "
                f"{Option('weeks', own_flag='--horizon')} narrows them."
            )
        if problem.today > problem.last_date:
            yield (
                f"The counts after {problem.last_date} looked incomplete and were left out, so "
                f"the futures begin there, and not on {problem.today}."
            )
        terms = problem.terms
        if terms.drift and terms.factor == 1 and FACTOR not in (*problem.names, *terms.drift):
            yield f"Assumed: every case is reported, as the {Option('factor')} is 1."
        fitted = {one.observe for one in problem.series}
        if unfitted := [f for f in _HARMS if f in problem.scenario.flows and f not in fitted]:
            yield (
                f"No {' or '.join(unfitted)} were fitted. They follow from the scenario's "
                "severity and the factor, and may be several times off; `pyepi fit --series` "
                "checks them."
            )
        if (scale := problem.scale(self.scenarios[AS_IT_IS])) != 1:
            yield (
                "Reported counts are of the real people. The rest are of the model's, who each "
                f"stand for {readable(scale)}."
            )
