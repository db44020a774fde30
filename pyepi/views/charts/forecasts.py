"""Charts of outlooks, of forecasts in the hubs' format, and of backtests."""

from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np
import polars as pl

from pyepi.cases.infer.calendars import day_of
from pyepi.cases.metadata import Topic
from pyepi.cases.series import days_after
from pyepi.core.arrays import Floats, up_to_the_last
from pyepi.core.errors import InputError, require_choice
from pyepi.core.text import in_words
from pyepi.forecasting.backtest import Backtest
from pyepi.forecasting.statistical.estimates import Estimates
from pyepi.forecasting.statistical.summary import Findings
from pyepi.views.charts.cases import days_on, numbers, one_or_panels
from pyepi.views.spec import GREY, Axis, Band, Bars, Chart, Picture, Series, Span

VIEWS = ("outlook", "forecast", "rt", "nowcast")
_MOST_GROUPS, _HEADROOM = 6, 2.5
WEEKS_SHOWN, _DAYS_SHOWN = 16, 56
_FAN = (0.025, 0.25, 0.5, 0.75, 0.975)
_MOST_PLACES = 12


class WeeklyCourse(NamedTuple):
    # The weeks' last days, counted from the end of the first one that is forecast.
    days: Floats
    # By group and week. NaN for a week that lacks a day.
    counted: Floats
    # The same without backlogs and corrections, for the weeks that have any.
    regular: Floats
    # By group, week and level: from the last week that is certain, and NaN before it.
    fan: Floats


def weekly_course(estimates: Estimates) -> WeeklyCourse:
    week, first = estimates.counts.per_week, estimates.position(estimates.first_end)
    before = min(WEEKS_SHOWN, (first + 1) // week - 1)
    days = 7 * np.arange(-before, estimates.weeks)
    fan = estimates.week_totals([days_after(estimates.first_end, d) for d in days.tolist()], _FAN)
    now, begin = estimates.nowcast, first + 1 - week * (before + 1)

    def by_week(values: Floats) -> Floats:
        padded = np.full((len(values), len(days) * week), np.nan)
        padded[:, : values[:, begin:].shape[1]] = values[:, begin:]
        weeks = padded.reshape(len(values), -1, week)
        sums: Floats = weeks[..., -estimates.dates_in_a_total :].sum(axis=2)
        return sums

    counted, regular = by_week(now.reporting.reported), by_week(now.used)
    # A correction lowers the weeks before it, too.
    is_flawed = up_to_the_last(by_week(now.reporting.excess != 0) > 0)
    regular = np.where(is_flawed & (np.abs(regular - counted) > 0.1 * regular), regular, np.nan)
    is_open = ~(by_week(now.is_past_the_end + np.abs(1 - now.share) / week) < 0.02)
    shown = np.logical_or.accumulate(is_open, axis=1)
    joining = np.roll(shown, -1, axis=1) & ~shown
    start = np.where(np.isnan(regular), counted, regular)
    fan = np.where(joining[..., np.newaxis], start[..., np.newaxis], fan)
    return WeeklyCourse(
        days.astype(float), counted, regular, np.where((shown | joining)[..., None], fan, np.nan)
    )


def forecast_chart(estimates: Estimates, noun: str, row: int = 0) -> Chart:
    days, counted, regular, fan = weekly_course(estimates)
    shown = np.isfinite(fan[row, :, 0])
    low, lowish, median, highish, high = fan[row, shown].T
    layers: list[Band | Series] = [
        Series(days, counted[row], "counted", GREY, "bars"),
        Band(days[shown], lowish, highish, "50%", dense=True),
        Band(days[shown], low, high, "95%"),
        Series(days[shown], median, "expected"),
    ]
    axis = Axis(start=estimates.first_end, limits=(days[0] - 4, days[-1] + 1))
    if (cut := estimates.cut) is not None and estimates.projection.is_made[row]:
        with_cut = np.quantile(estimates.paths_of_cut[1][row], _FAN[::2], axis=0)[:, -len(days) :]
        # It leaves the forecast, or the counts, in the week before.
        weeks = days[-with_cut.shape[1] - 1 :]
        before = np.where(shown, fan[row, :, 2], counted[row])[-len(weeks)]
        lower, middle, upper = np.insert(with_cut, 0, before, axis=1)[:, -len(weeks) :]
        layers[1:] = [
            Band(days[shown], low, high, "95%"),
            Band(weeks, lower, upper, "", 1),
            Series(days[shown], median, "no new policy"),
            Series(weeks, middle, f"{cut.cut.percent:g}% cut", 1),
        ]
        begin, end = (
            (d - estimates.first_end).days for d in (cut.first, cut.cut.until or date.max)
        )
        axis = replace(axis, spans=[Span(begin, end, "cut", 1)])
    if np.isfinite(regular[row]).any():
        layers.append(Series(days, regular[row], "without backlogs or corrections", 2, "points"))
    # The far end of the wide band would flatten all else.
    ceiling = _HEADROOM * float(np.nanmax([1, *counted[row], *median]))
    return Chart(
        "",
        _per(estimates, noun, "week"),
        layers,
        axis,
        ceiling=max(ceiling, highish.max(initial=0)),
    )


def _per(estimates: Estimates, noun: str, unit: str) -> str:
    return noun if estimates.nowcast.is_stock else f"{noun} a {unit}"


def _recent(estimates: Estimates, days: int) -> tuple[slice, Floats, Axis]:
    counts = estimates.counts
    dates = slice(max(0, counts.length - days // counts.step), counts.length)
    first = counts.first_day - day_of(estimates.first_end)
    x = first + counts.step * np.arange(counts.length, dtype=float)[dates]
    return dates, x, Axis(start=estimates.first_end, limits=(x[0] - 1, x[-1] + 1))


def nowcast_chart(estimates: Estimates, noun: str, row: int = 0) -> Chart:
    dates, x, axis = _recent(estimates, _DAYS_SHOWN)
    low, median, high = estimates.eventual[row, dates].T
    layers: list[Band | Series] = [
        Series(x, estimates.counts.values[row, dates], "counted", GREY, "bars")
    ]
    if (unsure := np.flatnonzero(high > 1.02 * low)).size:
        last = slice(max(0, unsure[0] - 1), None)
        layers += [
            Band(x[last], low[last], high[last], "95%"),
            Series(x[last], median[last], "expected once all are in"),
        ]
    return Chart("", _per(estimates, noun, estimates.counts.unit), layers, axis)


def reproduction_chart(estimates: Estimates, row: int = 0) -> Chart | None:
    (dates, x, axis), found = _recent(estimates, 7 * WEEKS_SHOWN), estimates.reproduction
    if found is None or not np.isfinite(found.mean[row, dates]).any():
        return None
    low, median, high = (found.quantile(level)[row, dates] for level in (0.025, 0.5, 0.975))
    layers: list[Band | Series] = [Band(x, low, high, "95%"), Series(x, median, "median")]
    return Chart("", "R", layers, axis, rule=1.0, from_zero=False)


def outlook_picture(
    estimates: Estimates, topic: Topic, view: str = "outlook", row: int | None = None
) -> Picture:
    """Chart one series' forecast and R, or one view alone. Of several, chart the first ones."""
    require_choice("view", view, VIEWS)
    counts, noun = estimates.counts, topic.noun
    titles = {
        "outlook": f"{_per(estimates, noun, 'week')}, a forecast and R",
        "forecast": f"{_per(estimates, noun, 'week')}, with a forecast",
        "rt": "the reproduction number, R",
        "nowcast": f"{_per(estimates, noun, counts.unit)}, as counted and once all are in",
    }

    def chart(view: str, row: int) -> Chart | None:
        if view == "rt":
            return reproduction_chart(estimates, row)
        return (nowcast_chart if view == "nowcast" else forecast_chart)(estimates, noun, row)

    notes = topic.notes
    if row is None and len(counts.names) > 1:
        view = view.replace("outlook", "forecast")
        rows = np.flatnonzero(estimates.projection.is_made)[:_MOST_GROUPS].tolist()
        charts = [replace(one, title=counts.names[r]) for r in rows if (one := chart(view, r))]
        notes += (f"{len(charts)} of {len(counts.names):,} groups",) * (
            len(charts) < len(counts.names)
        )
    else:
        parts = ("forecast", "rt") if view == "outlook" else (view,)
        charts = [one for part in parts if (one := chart(part, row or 0))]
        view = view.replace("outlook", "forecast") if len(charts) == 1 else view
    if not charts:
        raise InputError("there is no estimate of R: it needs a serial interval, and enough cases")
    picture = one_or_panels(topic.titled(titles[view]), charts)
    until = in_words(counts.date(counts.length - 1))
    return replace(picture, subtitle=f"counts to {until}", notes=notes)


def places_picture(groups: list[Findings], topic: Topic) -> Bars:
    """Chart the places with the highest R first or, without R, those most surely growing."""
    if with_r := [(one.name, one.r) for one in groups if one.r]:
        with_r.sort(key=lambda pair: -pair[1].median)
        names, ranges = [name for name, _ in with_r], [r for _, r in with_r]
        ends: list[tuple[float | None, ...]] = [(r.lower, r.upper) for r in ranges]
        title = topic.titled("R now in each place, with 95% intervals")
        return Bars(title, "R", names, [r.median for r in ranges], ends, notes=topic.notes)
    ranked = sorted(groups, key=lambda one: -(one.chance_growing or 0))
    chances = {one.name: 100 * (one.chance_growing or 0) for one in ranked if one.trend}
    if not chances:
        raise InputError("no place has enough cases to tell its trend")
    title = topic.titled(f"the chance that {topic.noun} are growing, %")
    return Bars(title, "%", list(chances), list(chances.values()), most=100, notes=topic.notes)


def fan(rows: pl.DataFrame, axis: Axis, labelled: bool = True) -> list[Band | Series]:
    def at(level: float) -> Floats:
        return numbers(rows.filter(output_type_id=level)["value"])

    days = days_on(axis, rows.filter(output_type_id=0.5)["target_end_date"])
    return [
        Band(days, at(0.25), at(0.75), "50%" * labelled, dense=True),
        Band(days, at(0.025), at(0.975), "95%" * labelled),
        Series(days, at(0.5), "median" * labelled),
    ]


def backtest_picture(test: Backtest) -> Picture:
    """Chart forecasts that do not overlap against what then happened, the largest places first."""
    forecasts, charts = test.forecasts, []
    axis = Axis(start=forecasts["reference_date"][0])
    dates = forecasts["reference_date"].unique().sort()
    dates = dates.gather_every(forecasts["horizon"].n_unique())
    places = test.scores.partition_by("location")
    for scores in sorted(places, key=lambda rows: -rows["observed"].sum())[:_MOST_PLACES]:
        place, seen = (
            scores["location"][0],
            scores.unique("target_end_date").sort("target_end_date"),
        )
        made = forecasts.filter(pl.col("reference_date").is_in(dates.implode()), location=place)
        layers = [
            layer
            for number, rows in enumerate(made.partition_by("reference_date"))
            for layer in fan(rows, axis, not number)
        ]
        observed = numbers(seen["observed"])
        layers.append(
            Series(days_on(axis, seen["target_end_date"]), observed, "reported", 1, "points")
        )
        charts.append(Chart(place, "reports a week", layers, axis, ceiling=3 * observed.max()))
    return one_or_panels("past forecasts against what followed", charts)
