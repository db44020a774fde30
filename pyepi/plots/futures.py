"""Pictures of what follows a fit's data, with and without policies."""

import re

import numpy as np

from pyepi.arrays import Floats
from pyepi.cases.series import days_after
from pyepi.fitting.futures.summary import AS_IT_IS, Futures
from pyepi.fitting.question.observations import Observations
from pyepi.forecasting.hub import LEVELS
from pyepi.plots.cases import one_or_panels
from pyepi.plots.fits import series_label
from pyepi.plots.shapes import GREY, Axis, Band, Chart, Picture, Series, with_warnings

_WEEKS_SHOWN = 16
_FAN = [LEVELS.index(level) for level in (0.025, 0.25, 0.5, 0.75, 0.975)]
# Any more bands would hide each other.
_MOST_BANDS = 3
_HEADROOM = 3


def _weekly(data: Observations, ends: Floats) -> Floats:
    """One group's counts in the weeks to these days, as they will be once all are in."""
    daily = np.full(int(max(ends.max(), data.ends.max())) + 1, np.nan)
    for end, span, value in zip(data.ends, data.spans, data.values / data.shares, strict=True):
        daily[max(0, end - span + 1) : max(0, end + 1)] = value / span
    weeks = (daily[max(0, end - 6) : end + 1] for end in ends.astype(int).clip(0))
    found = [
        week[-1] if data.is_state else week.sum() if len(week) == 7 else np.nan for week in weeks
    ]
    return np.where(ends >= 0, found, np.nan)


def futures_chart(futures: Futures, group: int | None = None, title: str = "") -> Chart:
    """Of one group, by its position among those with reports, or of all together."""
    weeks, problem = futures.weeks, futures.weeks.fit.problem
    data, first = problem.observed[weeks.series], (weeks.first_end - problem.origin).days
    groups = np.unique(data.groups)[slice(None) if group is None else [group]]
    before = 7.0 * np.arange(-max(_WEEKS_SHOWN, weeks.count), 0)
    counted = np.sum(
        [_weekly(data.where(data.groups == g), first + before) for g in groups], axis=0
    )
    known = np.isfinite(counted)
    before, counted = before[known], counted[known]

    days, alone = np.append(before[-1:], 7.0 * np.arange(weeks.count)), len(futures.scenarios) == 1
    fans = {}
    for name, projection in futures.projections.items():
        quantiles = projection.together if group is None else projection.quantiles[group]
        fans[name] = [np.append(counted[-1:], level) for level in quantiles.T[_FAN]]
    ceiling = _HEADROOM * max(counted.max(initial=1), *(fan[2].max() for fan in fans.values()))
    # Bands that fill the chart would show nothing of the policies.
    is_wide = not alone and any(fan[-1].max() > ceiling for fan in fans.values())
    bands: list[Band | Series] = []
    lines: list[Band | Series] = []
    for colour, (name, (low, lowish, median, highish, high)) in enumerate(fans.items()):
        if alone:
            bands = [Band(days, low, high, "95%"), Band(days, lowish, highish, "50%", dense=True)]
        elif len(fans) <= _MOST_BANDS or name == AS_IT_IS:
            edges, level = ((lowish, highish), "50%") if is_wide else ((low, high), "95%")
            bands.append(Band(days, *edges, level * (name == AS_IT_IS), colour))
        lines.append(Series(days, median, "median" if alone else _label(name, futures), colour))
    points = Series(before, counted, "reported", 1 if alone else GREY, "points")
    axis = Axis(start=weeks.first_end, marks=_marks(futures))
    label = series_label(weeks.fit, weeks.series).removeprefix("new ").removeprefix("cumulative ")
    label = label if data.is_state else f"reported {label} a week"
    return Chart(title, label, [*bands, *lines, points], axis, ceiling=ceiling)


def _undated(name: str) -> str:
    return re.sub(r" (from|until) \d{4}-.*", "", name)


def _label(name: str, futures: Futures) -> str:
    """Without a cut's dates, which are marked, unless they alone tell it from another."""
    alike = [other for other in futures.scenarios if _undated(other) == _undated(name)]
    return name if len(alike) > 1 else _undated(name)


def _marks(futures: Futures) -> list[tuple[float, str]]:
    weeks, by_date = futures.weeks, dict[tuple[int, str], list[str]]()
    problem = weeks.fit.problem
    start = [(float((problem.last_date - weeks.first_end).days), "forecast from here")]
    if len(futures.scenarios) == 1:
        return start
    for name in futures.scenarios:
        for date, word in futures.dates(name):
            by_date.setdefault(((date - weeks.first_end).days, word), []).append(_undated(name))
    # Beside policies' own marks, it is needed only where counts were left out.
    return start * (problem.today > problem.last_date) + [
        (
            day,
            f"{word} {days_after(weeks.first_end, day):%d %b}" + f": {', '.join(names)}" * is_some,
        )
        for (day, word), names in by_date.items()
        for is_some in [len(names) < len(futures.scenarios) - 1]
        if day <= 7 * (weeks.count - 1)
    ]


def futures_picture(futures: Futures) -> Picture:
    fit = futures.weeks.fit
    groups = np.unique(fit.problem.observed[futures.weeks.series].groups)
    if len(groups) == 1:
        charts = [futures_chart(futures)]
    else:
        names = [fit.problem.group_names[group] for group in groups]
        charts = [futures_chart(futures, number, name) for number, name in enumerate(names[:12])]
    return with_warnings(one_or_panels(fit.scenario.title or "Forecast", charts), fit.warnings)
