"""A fit's projections under several policies, and their summaries in words."""

import datetime
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from pyepi.cases.series import days_after
from pyepi.core.options import Option
from pyepi.core.text import in_words, readable, rounded
from pyepi.experiments.outcome_measures import first_date_ahead
from pyepi.fitting.finished_fit import noun_of
from pyepi.fitting.spec.observation_model import FACTOR
from pyepi.forecasting.paths import Range
from pyepi.forecasting.quantiles import LOWER, MEDIAN, UPPER
from pyepi.projections.forecasts import Weeks, beyond_the_outlook
from pyepi.projections.projection import Projection
from pyepi.results.statistics import TOTAL
from pyepi.scenario.interventions.vaccination import TO_IMMUNE, UNUSED
from pyepi.scenario.scenario import Scenario
from pyepi.simulation.diagnostics import doses_to_immune_in_words

AS_IT_IS = "no new policy"
# How the measures of the fit's own series begin, and how that of a state's highest week ends.
REPORTED, AT_THE_PEAK = "reported ", " at the peak"

# These are not things that a policy averts.
_NO_HARM = ("restricted_days", "doses", UNUSED, TO_IMMUNE, "detected", "outbreak")
_HARMS = ("admissions", "deaths")
_WORDS = {"infected": "infections", "peak": "cases on the worst day"}
# A band says little once its top is this many times its median. A few cases vary so by chance.
_TOO_WIDE, _FEW = 20, 10
# A peak is far above the file's highest week at this factor: with a past season in it, or without.
_FAR_ABOVE_A_SEASON, _FAR_ABOVE = 2, 3
# The runs have lost the outlook if their reports differ from it by this factor.
_LOST = 1.3
_WEEKS_BEFORE_SEASONS_MATTER, _MOST_SEASONS = 4, 3


class Outcome(NamedTuple):
    """One measure under one policy."""

    scenario: str
    measure: str
    without: Range
    with_it: Range
    averted: Range


@dataclass(frozen=True)
class Futures:
    weeks: Weeks
    # Each by its name, and first the one without a policy.
    scenarios: dict[str, Scenario]
    projections: dict[str, Projection]
    # As `compare` gives it, even with no policy.
    table: pl.DataFrame
    # From when the outcomes are counted, if the user has said.
    since: Any = None

    @property
    def period(self) -> str:
        base = self.scenarios[AS_IT_IS]
        assert base.start is not None
        first = self.since or in_words(first_date_ahead(list(self.scenarios.values())))
        last = in_words(days_after(base.start, base.days))
        return f"from {'day ' * str(first).isdecimal()}{first} to {last}"

    @property
    def policies(self) -> list[str]:
        return list(self.scenarios)[1:]

    @property
    def reach(self) -> datetime.date | None:
        """The last date on which the futures follow the outlook, if they do."""
        draws = self.scenarios[AS_IT_IS].draws
        return draws.reach if draws else None

    @property
    def noun(self) -> str:
        return noun_of(self.weeks.fit, self.weeks.series)

    @property
    def is_state(self) -> bool:
        return self.weeks.fit.problem.observed[self.weeks.series].is_state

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

    def outcomes(self, name: str) -> list[Outcome]:
        """Return the harms under one policy, or under none, with what it averts of each."""
        table, names = self.table, pl.col("measure")
        is_usual = table["measure"].str.starts_with(REPORTED).any()
        # The worst day is often one before the policy.
        rows = table.filter(~names.is_in([*_NO_HARM, *["peak"] * is_usual]))
        names = names.replace(_WORDS).str.replace(f"^{REPORTED}(.*{AT_THE_PEAK})$", "$1")
        if "group" in table.columns:
            names += (" in " + pl.col("group")).replace(f" in {TOTAL}", "")
        rows, levels = rows.with_columns(names), ("lower", "median", "upper")
        changes = pl.col(f"difference_{level}" for level in levels).fill_null(0)
        without, own = (
            rows.filter(scenario=one).select("measure", *levels, changes).rows()
            for one in (AS_IT_IS, name)
        )
        return [
            Outcome(name, row[0], Range(*base[1:4]), Range(*row[1:4]), Range(*row[4:]).negated)
            for base, row in zip(without, own, strict=True)
        ]

    def on_policy(self, name: str) -> list[str]:
        """Return sentences on how often a policy's triggers fire, and whom its doses reach."""
        return list(filter(None, [self._on_triggers(name), self._on_doses(name)]))

    def _on_triggers(self, name: str) -> str | None:
        """A median over all futures says little of a policy that most of them never call for."""
        policy = self.scenarios[name].interventions[len(self.weeks.fit.scenario.interventions) :]
        base, own = (self.projections[one] for one in (AS_IT_IS, name))
        # A pair of runs is the same until a trigger fires.
        is_changed = (own.means != base.means).any(axis=(0, 2))
        if not all(one.when for one in policy) or is_changed.all():
            return None
        said = f"It is triggered in time to matter in {is_changed.mean():.0%} of the futures."
        if is_changed.any() and not self.is_state:
            averted = Range.of((base.totals - own.totals)[is_changed])
            said += f" In those, it averts {averted.of_what(REPORTED + self.noun)}."
        return said

    def _on_doses(self, name: str) -> str | None:
        rows = self.table.filter(scenario=name).unique("measure", keep="first")
        medians = dict(rows.select("measure", "median").rows())
        if not (medians.get(TO_IMMUNE) and "doses" in medians):
            return None
        return f"{doses_to_immune_in_words(medians[TO_IMMUNE], medians['doses'])}."

    def sentences(self) -> Iterator[str]:
        yield from (f"Warning: {warning}." for warning in self.warnings())
        if not self.policies:
            yield f"With {AS_IT_IS}, {self.period}, as medians with 95% intervals:"
            yield from (f"  {one.without.of_what(one.measure)}" for one in self.outcomes(AS_IT_IS))
        for name in self.policies:
            yield f"What {name} averts {self.period}, as medians with 95% intervals:"
            for _, measure, (_, without, _), with_it, averted in self.outcomes(name):
                share = (
                    f", or {averted.median / without:z.0%} of {rounded(without)}" if without else ""
                )
                yield f"  {averted.of_what(measure)}{share}; with it, {rounded(with_it.median)}"
            yield from self.on_policy(name)
        yield from self.caveats()

    def by_week(self) -> pl.DataFrame:
        """Return the weekly reports for people to read: medians, with their 95% intervals."""
        names, dates = self.weeks.group_names, self.weeks.dates
        columns = {"group": [name for name in names for _ in dates]} if len(names) > 1 else {}
        columns["on" if self.is_state else "week to"] = [in_words(one) for one in dates] * len(
            names
        )
        for name, one in self.projections.items():
            bands = one.quantiles[..., [LOWER, MEDIAN, UPPER]].reshape(-1, 3).tolist()
            columns[name] = [str(Range(*band)) for band in bands]
        if (reach := self.reach) is not None and dates[-1] > reach:
            columns["is a"] = ["scenario" if one > reach else "forecast" for one in dates] * len(
                names
            )
        return pl.DataFrame(columns)

    def warnings(self) -> Iterator[str]:
        """Yield what must be read before the answer."""
        outlook, base = self.weeks.fit.outlook, self.projections[AS_IT_IS]
        if outlook is None or self.weeks.series:
            return
        highest, peak = np.nanmax(outlook.past_in_all, initial=0), float(np.median(base.peaks))
        limit = _FAR_ABOVE_A_SEASON if outlook.earlier_seasons else _FAR_ABOVE
        if peak > limit * max(highest, _FEW):
            yield (
                f"With {AS_IT_IS}, {self.noun} reach about {rounded(peak)}"
                f"{' a week' * (not self.is_state)}, far above anything in the file, whose highest "
                f"is {rounded(highest)}. What a policy averts grows with that, so check it first"
            )
        if self.reach is not None and not self.weeks.fit.posterior.is_abc:
            within = np.array(self.weeks.dates) <= self.reach
            own, wanted = (
                np.median(one[..., within].sum(axis=(0, 2))) for one in (base.means, base.paths)
            )
            if max(own, wanted) > _LOST * min(own, wanted) + _FEW:
                yield (
                    f"The model cannot follow the outlook: it gives {own / max(wanted, 1):.0%} "
                    "of those reports, so its other outcomes are not to be trusted. Check the "
                    "population, the factor and who is immune"
                )

    def remarks(self) -> list[str]:
        """Return those warnings, and the ones that its runs gave, for a page or a saved chart."""
        each = (one.draws.remarks_on(one) for one in self.scenarios.values() if one.draws)
        return list(dict.fromkeys([*self.warnings(), *(remark for own in each for remark in own)]))

    def beside_earlier_seasons(self) -> str | None:
        outlook = self.weeks.fit.outlook
        if not outlook or self.weeks.series or self.weeks.count <= _WEEKS_BEFORE_SEASONS_MATTER:
            return None
        seasons = outlook.earlier_seasons[-_MOST_SEASONS:]
        peaks = ", ".join(f"{rounded(size)} ({date:%b %Y})" for date, size in seasons)
        ahead = Range.of(self.projections[AS_IT_IS].peaks)
        said = f"Earlier seasons peaked at {peaks}. With {AS_IT_IS}, the highest week ahead is"
        return f"{said} {ahead}." if seasons else None

    def caveats(self) -> Iterator[str]:
        """Yield what the outcomes rest on, for whoever sees them without the fit."""
        problem = self.weeks.fit.problem
        if any(
            abs(one.without.median - one.averted.median - one.with_it.median)
            > one.without.median / 20
            for name in self.policies
            for one in self.outcomes(name)[:1]
        ):
            yield "Each figure is a median of its own, so they need not add up."
        if beyond := beyond_the_outlook(self.scenarios[AS_IT_IS]):
            yield f"{beyond}."
        yield from filter(None, [self.beside_earlier_seasons()])
        _, median, high = self.projections[AS_IT_IS].bands[-1]
        wanders = any(d.is_of_contacts for d in problem.drifts) and self.reach is None
        if high > _TOO_WIDE * max(median, _FEW) and wanders:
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
