"""Pictures of an outlook, each of one group's recent past and next weeks."""

from typing import NamedTuple

import numpy as np

from pyepi.arrays import Floats
from pyepi.cases.meaning.calendars import day_of
from pyepi.cases.series import days_after
from pyepi.plots.shapes import GREY, Axis, Band, Chart, Panels, Series
from pyepi.surveillance.situation import Situation

WEEKS_SHOWN, _DAYS_SHOWN = 16, 56
_FAN = (0.025, 0.25, 0.5, 0.75, 0.975)


class WeeklyCourse(NamedTuple):
    # The weeks' last days, counted from the end of the first one that is forecast.
    days: Floats
    # By group and week. NaN for a week that lacks a day.
    counted: Floats
    # By group, week and level: from the last week that is certain, and NaN before it.
    fan: Floats


def weekly_course(situation: Situation) -> WeeklyCourse:
    week, first = situation.counts.per_week, situation.position(situation.first_end)
    before = min(WEEKS_SHOWN, (first + 1) // week - 1)
    days = 7 * np.arange(-before, situation.weeks)
    fan = situation.week_totals([days_after(situation.first_end, d) for d in days.tolist()], _FAN)
    now, begin = situation.nowcast, first + 1 - week * (before + 1)

    def by_week(values: Floats) -> Floats:
        padded = np.full((len(values), len(days) * week), np.nan)
        padded[:, : values[:, begin:].shape[1]] = values[:, begin:]
        sums: Floats = padded.reshape(len(values), -1, week).sum(axis=2)
        return sums

    counted = by_week(now.mended.reported)
    is_open = ~(by_week(now.is_past_the_end + np.abs(1 - now.share) / week) < 0.02)
    shown = np.logical_or.accumulate(is_open, axis=1)
    joining = np.roll(shown, -1, axis=1) & ~shown
    fan = np.where(joining[..., np.newaxis], counted[..., np.newaxis], fan)
    return WeeklyCourse(
        days.astype(float), counted, np.where((shown | joining)[..., None], fan, np.nan)
    )


def forecast_chart(situation: Situation, row: int = 0, title: str = "") -> Chart:
    days, counted, fan = weekly_course(situation)
    shown = np.isfinite(fan[row, :, 0])
    low, lowish, median, highish, high = fan[row, shown].T
    layers: list[Band | Series] = [
        Band(days[shown], low, high, "95%"),
        Band(days[shown], lowish, highish, "50%", dense=True),
        Series(days[shown], median, "expected"),
        Series(days, counted[row], "counted", 1, "points"),
    ]
    axis = Axis(start=situation.first_end, limits=(days[0] - 3, days[-1] + 1))
    return Chart(title, "cases a week", layers, axis)


def _recent(situation: Situation, days: int) -> tuple[slice, Floats, Axis]:
    counts = situation.counts
    dates = slice(max(0, counts.length - days // counts.step), counts.length)
    first = counts.first_day - day_of(situation.first_end)
    x = first + counts.step * np.arange(counts.length, dtype=float)[dates]
    return dates, x, Axis(start=situation.first_end, limits=(x[0] - 1, x[-1] + 1))


def nowcast_chart(situation: Situation, row: int = 0) -> Chart:
    dates, x, axis = _recent(situation, _DAYS_SHOWN)
    low, median, high = situation.eventual[row, dates].T
    layers: list[Band | Series] = [
        Series(x, situation.counts.values[row, dates], "counted", GREY, "bars")
    ]
    if (unsure := np.flatnonzero(high > 1.02 * low)).size:
        last = slice(max(0, unsure[0] - 1), None)
        layers += [
            Band(x[last], low[last], high[last], "95%"),
            Series(x[last], median[last], "expected once all are in"),
        ]
    return Chart("", f"cases a {situation.counts.unit}", layers, axis)


def reproduction_chart(situation: Situation, row: int = 0, title: str = "") -> Chart | None:
    (dates, x, axis), found = _recent(situation, 7 * WEEKS_SHOWN), situation.reproduction
    if found is None or not np.isfinite(found.mean[row, dates]).any():
        return None
    low, median, high = (found.quantile(level)[row, dates] for level in (0.025, 0.5, 0.975))
    layers: list[Band | Series] = [Band(x, low, high, "95%"), Series(x, median, "R")]
    return Chart(title, "R", layers, axis, rule=1.0, from_zero=False)


def outlook_picture(situation: Situation, title: str) -> Chart | Panels:
    """Of one series, its forecast and R. Of several, the first ones' forecasts."""
    if len(names := situation.counts.names) > 1:
        rows = np.flatnonzero(situation.projection.is_made)[:6].tolist()
        return Panels(title, [forecast_chart(situation, row, names[row]) for row in rows])
    if (reproduction := reproduction_chart(situation)) is None:
        return forecast_chart(situation, title=title)
    return Panels(title, [forecast_chart(situation), reproduction])
