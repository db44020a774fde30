"""Summaries of an outlook's estimates, in figures and in plain sentences."""

import datetime
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyepi.core.options import Option
from pyepi.core.text import counted, in_words, readable
from pyepi.forecasting.hub import LEVELS
from pyepi.forecasting.paths import Range
from pyepi.forecasting.statistical.estimates import BAND, Estimates
from pyepi.surveillance.outbreak_end import USUAL_K, Ending, ending_of
from pyepi.surveillance.rt.renewal import FEWEST_CASES, Reproduction

# An estimate older than this, before the last date that is built on, is no longer "now".
_DAYS_FRESH = 7
# A trend of so many days before the file's last date, or the as-of date, is told with its date.
_DAYS_OLD = 14
_FEW = 20
# The chances at which an outbreak is called over.
_ENDS = ((0.99, "over"), (0.9, "probably over"))
# Without a serial interval, so many days without a case are worth a headline.
_QUIET_DAYS = 21
_TRENDS = (
    (0.9, "growing"),
    (0.7, "probably growing"),
    (0.3, "not clearly growing or falling"),
    (0.1, "probably falling"),
    (0.0, "falling"),
)


class Week(NamedTuple):
    end: datetime.date
    cases: Range
    counted: float


class Findings(NamedTuple):
    """The headline figures of one group."""

    name: str
    # What is counted: "cases", "deaths" or the like.
    noun: str
    # The day that R and the chance are of. All three are None without an estimate.
    date: datetime.date | None
    r: Range | None
    chance_growing: float | None
    completeness: str
    r_sentence: str
    # What the last 7 days are expected to come to, without any backlog.
    last_week: float
    weeks: list[Week]
    # Why R cannot be trusted to tell the trend, in which case no chance is given.
    warning: str = ""
    # Why a plain R or a plain forecast has taken the place of the model's.
    fallbacks: tuple[str, ...] = ()
    # Whether the trend is of a date well before the file's last, or the as-of date.
    is_old: bool = False
    is_stock: bool = False
    ending: Ending | None = None
    offspring_k: float = USUAL_K

    @property
    def trend(self) -> str:
        chance = self.chance_growing
        return "" if chance is None else next(words for least, words in _TRENDS if chance >= least)

    @property
    def headline(self) -> str:
        if self.over:
            return f"The outbreak is {self.over}"
        if self.ending and self.ending.days_since >= _QUIET_DAYS:
            return f"There have been no {self.noun} for {self.ending.days_since} days"
        if not self.trend:
            return "The trend cannot be told"
        if self.is_old and self.date:
            return f"{self.noun.capitalize()} were {self.trend} up to {in_words(self.date)}"
        return f"{self.noun.capitalize()} are {self.trend}"

    @property
    def over(self) -> str:
        chance = (self.ending and self.ending.chance_over) or 0
        return next((words for least, words in _ENDS if chance >= least), "")

    @property
    def chance_over_text(self) -> str:
        chance = self.ending and self.ending.chance_over
        return "" if chance is None else percent(chance)

    @property
    def ending_sentence(self) -> str:
        if (end := self.ending) is None:
            return ""
        so_far = f"{readable(end.cases)} {self.noun} so far, the last on {in_words(end.last_case)}"
        since = f", {counted(end.days_since, 'day')} before the end of the counts"
        so_far += since * (end.days_since > 0) + "."
        if end.chance_over is None:
            needs = "a serial interval" if self.noun == "cases" else "counts of cases"
            return f"{so_far} The chance that no more will come needs {needs}."
        return (
            f"{so_far} The chance that no more will come is {self.chance_over_text}, if none is "
            f"missed or imported (dispersion k = {self.offspring_k:g})."
        )

    @property
    def ending_in_brief(self) -> str:
        if not (self.ending and self.chance_over_text):
            return ""
        days = counted(self.ending.days_since, "day")
        return f"{days} since the last case. The chance of no more is {self.chance_over_text}."

    @property
    def r_text(self) -> str:
        return "" if self.r is None else "{1:.2f} ({0:.2f} to {2:.2f})".format(*self.r)

    @property
    def chance_text(self) -> str:
        return "" if self.chance_growing is None else percent(self.chance_growing)

    @property
    def turn(self) -> str:
        """A phrase for a forecast that is plain or against the trend, lest it look a mistake."""
        if doubts := dict.fromkeys(filter(None, [self.warning, *self.fallbacks])):
            return " ".join(f"{doubt}." for doubt in doubts)
        if self.over and self.weeks and self.weeks[0].cases.upper > 0:
            return f"The bands allow for {self.noun} that are missed or imported."
        if self.chance_growing is None or len(self.weeks) < 2 or self.last_week < _FEW:
            return ""
        medians = [self.last_week, *(week.cases.median for week in self.weeks)]
        if (self.chance_growing >= 0.7 and medians[-1] < 0.9 * max(medians)) or (
            self.chance_growing < 0.3 and medians[-1] > 1.1 * min(medians)
        ):
            return "The forecast leans towards a turn, going by past epidemics; it may not come."
        return ""

    @property
    def dated_as(self) -> str:
        """The words before the date of a week's forecast."""
        return "level on" if self.is_stock else "week to"

    def lines(self, totals: Sequence[str] = ()) -> list[str]:
        """Return the answer in sentences. `totals` are those about the weeks as a whole."""
        trend = f"{self.headline}."
        if self.chance_growing is not None:
            verb = "were" if self.is_old else "are"
            trend += f" The chance that they {verb} growing is {self.chance_text}."
        weeks = [
            f"  {self.dated_as} {in_words(week.end)}: {week.cases}"
            + f", with {readable(week.counted)} counted so far" * (week.counted > 0)
            for week in self.weeks
        ]
        ahead = ["Forecast, with 95% bands:", *weeks] if weeks else ["There is no forecast."]
        now = [self.completeness, self.r_sentence, trend, self.ending_sentence]
        return list(filter(None, [*now, *ahead, *totals, self.turn]))


def percent(chance: float) -> str:
    return "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"


def findings_of(estimates: Estimates, noun: str) -> list[Findings]:
    counts, at = estimates.counts, [LEVELS.index(level) for level in BAND.values()]
    bands, found = estimates.forecast[..., at], estimates.reproduction
    bounds = None if found is None else np.stack([found.quantile(q) for q in BAND.values()], axis=2)
    chances = estimates.growth.estimate.chance_above_one
    last_week = estimates.week_totals([counts.date(counts.length - 1)], list(BAND.values()))[:, 0]
    begun = estimates.position(estimates.first_end) + 1 - estimates.dates_in_a_total
    so_far = estimates.nowcast.floor[:, begun:].sum(axis=1)
    backlogs = estimates.nowcast.reporting.excess[:, -estimates.dates_in_a_total :].clip(0).sum(1)
    # Deaths or admissions can stop while the cases go on, so they cannot tell of an end.
    infecting = estimates.weights if noun == "cases" else None
    today, everyone = estimates.today or counts.date(counts.length - 1), []
    for row, name in enumerate(counts.names):
        now, r = _latest(estimates, estimates.growth.estimate, row), None
        if now is not None and bounds is not None and np.isfinite(bounds[row, now, 1]):
            r = Range(*bounds[row, now].tolist())
        weeks = [
            Week(end, Range(*band), float(so_far[row]) * (end == estimates.first_end))
            for end, band in zip(estimates.week_ends, bands[row].tolist(), strict=True)
            if not math.isnan(band[1])
        ]
        date, chance = (None, None) if now is None else (counts.date(now), float(chances[row, now]))
        complete = _completeness(estimates, row, Range(*last_week[row].tolist()), noun)
        warning = "" if now is None else estimates.growth.untold[row]
        plain_r = estimates.checked_r.replaced[row] if estimates.checked_r and r else ""
        one = Findings(
            name,
            noun,
            date,
            r,
            None if warning else chance,
            complete,
            "",
            float(last_week[row, 1] - backlogs[row]),
            weeks,
            warning,
            fallbacks=tuple(filter(None, [plain_r, estimates.projection.fallbacks[row]])),
            is_old=date is not None and (today - date).days >= _DAYS_OLD,
            is_stock=estimates.nowcast.is_stock,
            ending=ending_of(estimates.nowcast, row, infecting, estimates.offspring_k),
            offspring_k=estimates.offspring_k,
        )
        if one.ending and (one.over or one.ending.days_since >= _QUIET_DAYS):
            one = one._replace(chance_growing=None, warning="", fallbacks=())
        everyone.append(one._replace(r_sentence=_r_sentence(estimates, one, row)))
    return everyone


def _latest(estimates: Estimates, found: Reproduction, row: int) -> int | None:
    last = int(np.flatnonzero(np.isfinite(found.mean[row])).max(initial=-1))
    used = int((~estimates.nowcast.is_past_the_end[row]).sum()) - 1
    is_fresh = (used - last) * estimates.counts.step <= _DAYS_FRESH
    return last if last >= 0 and is_fresh and estimates.projection.is_made[row] else None


def _r_sentence(estimates: Estimates, found: Findings, row: int) -> str:
    if found.is_stock:
        return "These are levels and not new cases, so they have no R."
    if found.r is not None and found.date is not None:
        when = "on" if estimates.counts.step == 1 else "in the week to"
        local = " Imported cases are allowed for." * (estimates.imported_share is not None)
        return f"R was {found.r_text} {when} {in_words(found.date)}.{local}"
    if estimates.weights is None:
        return (
            f"R needs a serial interval: give {Option('disease')}, or {Option('si_mean')} and "
            f"{Option('si_sd')}."
        )
    now, recent = estimates.nowcast, 2 * estimates.counts.per_week
    if np.nansum(now.used[row, -recent:]) < FEWEST_CASES:
        few = f"under {FEWEST_CASES} {found.noun}"
        return f"There is no estimate of R: the last two weeks have {few}."
    return (
        "There is no estimate of R: too few of the cases that could have infected these are known."
    )


def _completeness(estimates: Estimates, row: int, expected: Range, noun: str) -> str:
    now, counts = estimates.nowcast, estimates.counts
    span = "last 7 days" if counts.step == 1 else "last week"
    seen = float(np.nansum(now.reporting.reported[row, -estimates.dates_in_a_total :]))
    about = ""
    if expected.median > 0:
        when = f"on the last {counts.unit}" if now.is_stock else f"so far in the {span}"
        about = (
            f"{readable(seen)} {noun} {when}, {seen / expected.median:.0%} of the "
            f"{expected} expected"
        )
    if len(out := np.flatnonzero(now.left_out[row])):
        dates = (
            f"{counts.unit} looks" if len(out) == 1 else f"{counted(len(out), counts.unit)} look"
        )
        verb = "is" if len(out) == 1 else "are"
        return f"The last {dates} incomplete, and {verb} left out{': ' * bool(about)}{about}."
    ended = int(np.flatnonzero(np.isfinite(now.reporting.reported[row])).max(initial=0))
    if (
        estimates.today
        and (estimates.today - counts.date(ended)).days >= _DAYS_OLD
        and not now.reporting.awaited[row, -1]
    ):
        last = in_words(counts.date(ended))
        return f"The last count is of {last}, and nothing is known of the time since."
    guessed = np.broadcast_to(now.guessed, now.used.shape)[row, -counts.per_week :]
    if now.method == "none" and guessed.any() and about:
        return f"Some groups are late with their last counts: there are {about}."
    if now.method == "none":
        return (
            f"The last {counts.unit}s show no sign of being incomplete, though without report "
            "dates a small shortfall would not show."
        )
    if now.share[row, -1] == 1 or not about:
        return f"The last {counts.unit}s are taken as complete."
    source = {"reports": "past delays", "versions": "past revisions", "given": "the given delay"}
    return f"By {source[now.method]}, there are {about}."
