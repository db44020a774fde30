"""Pictures of what follows a fit's data, with and without policies."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from pyepi.core.arrays import Floats
from pyepi.core.text import capitalised, readable
from pyepi.fitting.spec.observations import Observations
from pyepi.forecasting.hub import LEVELS
from pyepi.projections.futures import AS_IT_IS, Futures
from pyepi.views.charts.cases import MOST_BANDS, one_or_panels
from pyepi.views.charts.fits import about_fit, series_label
from pyepi.views.charts.policies import dated_spans
from pyepi.views.spec import GREY, Axis, Band, Bars, Chart, Panels, Picture, Series, Span

_WEEKS_SHOWN = 16
_FAN = [LEVELS.index(level) for level in (0.025, 0.25, 0.5, 0.75, 0.975)]
_MOST_OUTCOMES = 4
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
    """Chart the futures of one group, by its position among those with reports, or of all."""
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
            bands = [Band(days, lowish, highish, "50%", dense=True), Band(days, low, high, "95%")]
        elif len(fans) <= MOST_BANDS or name == AS_IT_IS:
            edges, level = ((lowish, highish), "50%") if is_wide else ((low, high), "95%")
            bands.append(Band(days, *edges, level * (name == AS_IT_IS), colour))
        lines.append(Series(days, median, "median" if alone else short_name(name, futures), colour))
    points = Series(before, counted, "reported", 1 if alone else GREY, "points")
    label = series_label(weeks.fit, weeks.series).removeprefix("new ").removeprefix("cumulative ")
    label = label if data.is_state else f"reported {label} a week"
    return Chart(title, label, [*bands, *lines, points], _axis(futures), ceiling=ceiling)


def _undated(name: str) -> str:
    return re.sub(r" (from|until) \d{4}-.*", "", name)


def short_name(name: str, futures: Futures) -> str:
    """Return a policy's name without a cut's dates, unless they alone tell it from another."""
    alike = [other for other in futures.scenarios if _undated(other) == _undated(name)]
    return name if len(alike) > 1 else _undated(name)


def _axis(futures: Futures) -> Axis:
    weeks, spans = futures.weeks, []
    problem, fitted = weeks.fit.problem, weeks.fit.scenario
    assert fitted.start is not None
    shift, last = (fitted.start - weeks.first_end).days, problem.last_date
    for colour, (name, scenario) in enumerate(futures.scenarios.items()):
        own = dated_spans(scenario, skipping=len(fitted.interventions))
        for begin, end, part, _ in own:
            label = _undated(name) + f": {part}" * (len(own) > 1)
            spans.append(Span(begin + shift, end + shift, label, colour))
    # Beside policies' own spans, it is needed only where counts were left out.
    is_marked = len(futures.scenarios) == 1 or problem.today > last
    marks = [(float((last - weeks.first_end).days), "forecast from here")] * is_marked
    return Axis(start=weeks.first_end, marks=marks, spans=spans)


def futures_picture(futures: Futures) -> Picture:
    fit = futures.weeks.fit
    groups = np.unique(fit.problem.observed[futures.weeks.series].groups)
    if len(groups) == 1:
        charts = [futures_chart(futures)]
    else:
        names = [fit.problem.group_names[group] for group in groups]
        charts = [futures_chart(futures, number, name) for number, name in enumerate(names[:12])]
    policies = len(futures.scenarios) - 1
    what = ("as forecast", "with and without the policy", "under each policy")[min(2, policies)]
    return about_fit(one_or_panels(f"{charts[0].y_label}, {what}", charts), fit)


def averted_bars(futures: Futures, table: pl.DataFrame) -> list[Bars]:
    bars = []
    colours = {name: colour for colour, name in enumerate(futures.scenarios)}
    for rows in futures.averted(table).partition_by("measure")[:_MOST_OUTCOMES]:
        names, ranges = rows["scenario"].to_list(), rows.select("lower", "upper").rows()
        title = f"{rows['measure'][0]} averted, of {readable(rows['without'][0])}"
        bars.append(
            Bars(
                capitalised(title),
                "",
                [short_name(name, futures) for name in names],
                rows["averted"].to_list(),
                ranges,
                [f"95%: {readable(low)} to {readable(high)}" for low, high in ranges],
                [colours[name] for name in names],
                can_be_negative=True,
                most=max(rows["without"][0], *rows["upper"]) or None,
            )
        )
    return bars


def averted_panels(futures: Futures, table: pl.DataFrame) -> Picture:
    panels = Panels(f"averted {futures.period}, as medians", list(averted_bars(futures, table)))
    return about_fit(replace(panels, notes=tuple(futures.caveats())), futures.weeks.fit)


def averted_picture(futures: Futures, table: pl.DataFrame) -> Picture:
    """Chart the futures, above what each policy averts."""
    curves, bars = futures_picture(futures), averted_bars(futures, table)
    if not (isinstance(curves, Chart) and bars):
        return curves
    return Panels(
        curves.title,
        [replace(curves, title="", subtitle="", notes=(), warnings=()), *bars],
        has_lead=True,
        subtitle=curves.subtitle,
        notes=(f"Medians, counted {futures.period}.", *futures.caveats(), *curves.notes),
        warnings=curves.warnings,
    )
