"""Made-up epidemics, and the same ones as an agency might publish them."""

import datetime
from typing import NamedTuple

import numpy as np
import polars as pl

import pyepi
from pyepi.forecasting.hub import LEVELS
from pyepi.forecasting.scores import weighted_interval_score
from tests.outbreaks import FIRST, INTERVAL, SHAPES, outbreak, series

SCHEDULES = ("daily", "weekdays", "twice a week", "weekly", "fortnightly", "monthly")
FLAWS = ("none", "old cases", "held back", "correction", "known delay", "unknown delay")
_WEEKS_AHEAD = 4


class Messy(NamedTuple):
    # `date, r, cases`, with four more weeks than the others.
    truth: pl.DataFrame
    clean: pl.DataFrame
    published: pl.DataFrame
    options: dict
    # The last schedule, and the flaw.
    schedule: str
    flaw: str


def report_days(schedule, days, random):
    """Day 0 is a Sunday. The last day is a Saturday, and a long span ends on it."""
    day = np.arange(days)
    back = days - 1 - day
    return {
        "daily": day >= 0,
        "weekdays": (day % 7 > 0) & (day % 7 < 6),
        "twice a week": np.isin(day % 7, (2, 5)),
        "weekly": day % 7 == random.integers(3, 7),
        "fortnightly": back % 14 == 0,
        "monthly": back % 30 == 0,
    }[schedule]


def messy(seed):
    """Every 36 seeds have each schedule with each flaw. A third change their schedule midway."""
    random = np.random.default_rng([seed, 31])
    schedule, flaw, days = SCHEDULES[seed % 6], FLAWS[seed // 6 % 6], 7 * random.integers(18, 24)
    start, size = ((150, 20), (2000, 100), (30, 10), (500, 10))[random.integers(4)]
    made = outbreak(seed, random.choice(SHAPES), days + 7 * _WEEKS_AHEAD, start, size)
    clean, today = made.truth.select("date", "cases").head(days), made.truth["date"][int(days) - 1]
    counts, options = clean["cases"].to_numpy().astype(float), {"cumulative": False}
    reports = report_days(schedule, days, random)
    if random.random() < 1 / 3:
        change = days - random.integers(7, 70)
        reports[:change] = report_days(random.choice(SCHEDULES[:4]), days, random)[:change]
    at = random.choice(np.flatnonzero(reports & (np.arange(days) >= days - 28)))
    week = counts[at - 6 : at + 1].sum()
    if flaw == "old cases":
        counts[at] += round(week * random.uniform(0.5, 4))
    elif flaw == "held back":
        since = at - random.integers(3, 15)
        kept = random.binomial(counts[since:at].astype(int), random.uniform(0, 0.6))
        counts[at] += (counts[since:at] - kept).sum()
        counts[since:at] = kept
    elif flaw == "correction":
        counts[at] -= round(week * random.uniform(0.5, 3))
    elif flaw == "known delay" and schedule == "daily":
        known = made.reports.filter(pl.col("report_date") <= today)
        return Messy(made.truth, clean, known, {}, schedule, flaw)
    elif flaw.endswith("delay"):
        # Geometric, with a mean of 3 days.
        counts = random.binomial(counts.astype(int), 1 - 0.75 ** np.arange(days, 0, -1)) * 1.0
        options |= {"delay": 3, "as_of": today} if flaw == "known delay" else {}
    totals, form = counts.cumsum()[reports], random.choice(["no rows", "zeros", "running"])
    values = np.full(days, 0.0 if form == "zeros" else np.nan)
    values[reports] = totals if form == "running" else np.diff(totals, prepend=0)
    options["cumulative"] = bool(form == "running")
    published = series(values).drop_nulls().rename({"cases": "count"})
    return Messy(made.truth, clean, published, options, schedule, flaw)


def judged(made, cases, **options):
    """The outlook's mean WIS on four weeks over their mean count; and whether R's band holds."""
    found = pyepi.outlook(cases, horizon=_WEEKS_AHEAD + 1, **INTERVAL, **options)
    scores, totals = [], []
    for week in range(1, _WEEKS_AHEAD + 1):
        target = made.clean["date"][-1] + datetime.timedelta(7 * week)
        ends = found.forecasts["target_end_date"]
        # Weekly counts keep their own weekday.
        end = ends.filter(ends <= target).max()
        day = (end - FIRST).days
        totals.append(made.truth["cases"][day - 6 : day + 1].sum())
        quantiles = found.forecasts.filter(target_end_date=end)["value"].to_numpy()
        scores.append(weighted_interval_score(totals[-1], LEVELS, quantiles))
    estimates = found.table.filter(measure="rt").join(made.truth, "date")
    holds = estimates.select(pl.col("r").is_between("lower", "upper"))["r"][-1:].to_list()
    return sum(scores) / (sum(totals) + 40), holds
