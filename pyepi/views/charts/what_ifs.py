"""Pictures of what follows a fit's data, with and without policies."""

import re
from dataclasses import replace

import numpy as np

from pyepi.core.arrays import Floats
from pyepi.core.text import capitalised, rounded
from pyepi.fitting.spec.observations import Observations
from pyepi.forecasting.hub import LEVELS
from pyepi.projections.futures import AS_IT_IS, Futures
from pyepi.views.charts.cases import MOST_BANDS, one_or_panels
from pyepi.views.charts.fits import about_fit
from pyepi.views.charts.policies import dated_spans
from pyepi.views.spec import (
    GREY,
    Axis,
    Band,
    Bars,
    Chart,
    Panels,
    Picture,
    Series,
    Span,
    with_warnings,
)

_WEEKS_SHOWN = 16
_FAN = [LEVELS.index(level) for level in (0.025, 0.25, 0.5, 0.75, 0.975)]
_MOST_OUTCOMES, _MOST_YEARS = 4, 3
_HEADROOM = 3


def _weekly(data: Observations, ends: Floats) -> Floats:
    """One group's counts in the weeks to these days, as they will be once all are in."""
    daily = np.full(int(max(ends.max(), data.ends.max())) + 1, np.nan)
    for end, span, value in zip(data.ends, data.spans, data.values / data.shares, strict=True):
        daily[max(0, end - span + 1) : max(0, end + 1)] = value / span
    weeks = (daily[max(0, end - 6) : end + 1] for end in ends.astype(int).clip(0))

    def total(week: Floats, end: int) -> float:
        """A few days that are missing are filled in, but not those that are still to come."""
        is_whole = np.isfinite(week).sum() > 3 and len(week) == 7 and end <= data.ends.max()
        return 7 * float(np.nanmean(week)) if is_whole else np.nan

    each = zip(weeks, ends.tolist(), strict=True)
    found = [week[-1] if data.is_state else total(week, end) for week, end in each]
    return np.where(ends >= 0, found, np.nan)


def futures_chart(futures: Futures, group: int | None = None, title: str = "") -> Chart:
    """Chart the futures of one group, by its position among those with reports, or of all."""
    weeks, problem = futures.weeks, futures.weeks.fit.problem
    data, first = problem.observed[weeks.series], (weeks.first_end - problem.origin).days
    groups = np.unique(data.groups)[slice(None) if group is None else [group]]
    back = futures.projections[AS_IT_IS].earlier.shape[2]
    before = 7.0 * np.arange(-max(_WEEKS_SHOWN, weeks.count, back + 4), 0)
    counted = np.sum(
        [_weekly(data.where(data.groups == g), first + before) for g in groups], axis=0
    )
    known = np.isfinite(counted)
    bars = Series(before, counted, "reported", GREY, "bars")

    fans, ahead = {}, 7.0 * np.arange(weeks.count)
    for name, projection in futures.projections.items():
        quantiles = (projection.together if group is None else projection.quantiles[group])[:, _FAN]
        start, days = counted[known][-1:, np.newaxis].repeat(len(_FAN), 1), before[known][-1:]
        if (
            back
            and weeks.fit.posterior.known_until(futures.scenarios[name])
            < weeks.fit.posterior.last_day
        ):
            replayed = projection.earlier[slice(None) if group is None else [group]].sum(axis=0)
            start, days = np.quantile(replayed, np.take(LEVELS, _FAN), axis=0).T, before[-back:]
        fans[name] = np.append(days, ahead), np.vstack([start, quantiles]).T
    earlier = _earlier_years(futures, group, np.append(before, ahead))
    tops = [*(fan[2].max() for _, fan in fans.values()), *(np.nanmax(one.y) / 2 for one in earlier)]
    ceiling, alone = _HEADROOM * max(counted[known].max(initial=1), *tops), len(fans) == 1
    # Bands that fill the chart would show nothing of the policies.
    is_wide = not alone and any(fan[-1].max() > ceiling for _, fan in fans.values())
    bands: list[Band | Series] = []
    lines: list[Band | Series] = []
    for colour, (name, (days, (low, lowish, median, highish, high))) in enumerate(fans.items()):
        if alone:
            bands = [Band(days, lowish, highish, "50%", dense=True), Band(days, low, high, "95%")]
        elif len(fans) <= MOST_BANDS or name == AS_IT_IS:
            edges, level = ((lowish, highish), "50%") if is_wide else ((low, high), "95%")
            bands.append(Band(days, *edges, level * (name == AS_IT_IS), colour))
        lines.append(Series(days, median, "median" if alone else short_name(name, futures), colour))
    label = futures.noun if data.is_state else f"reported {futures.noun} a week"
    first_shown = before[known][:1].sum()
    axis = replace(_axis(futures), limits=(first_shown - 4, ahead[-1] + 1))
    return Chart(title, label, [bars, *bands, *earlier, *lines], axis, ceiling=ceiling)


def _earlier_years(futures: Futures, group: int | None, days: Floats) -> list[Series]:
    """The same weeks of earlier years, where the answer is set beside their seasons."""
    outlook = futures.weeks.fit.outlook
    if outlook is None or not futures.beside_earlier_seasons():
        return []
    past, found = outlook.past_in_all if group is None else outlook.past[group], list[Series]()
    weeks = np.round((days + (futures.weeks.first_end - outlook.first_end).days) / 7) + len(past)
    for years in range(1, _MOST_YEARS + 1):
        counts = np.interp(weeks - 52 * years, np.arange(len(past)), past, np.nan, np.nan)
        if np.isfinite(counts[days >= 0]).any():
            found.append(Series(days, counts, "earlier years" * (not found), GREY, "faint"))
    return found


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
    if futures.reach is not None and futures.reach < weeks.last_end:
        marks.append((float((futures.reach - weeks.first_end).days), "scenario from here"))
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
    picture = one_or_panels(f"{charts[0].y_label}, {what}", charts)
    return about_fit(with_warnings(picture, futures.remarks()), fit)


def averted_bars(futures: Futures) -> list[Bars]:
    bars, names = [], [short_name(name, futures) for name in futures.policies]
    for outcomes in list(zip(*map(futures.outcomes, futures.policies), strict=True))[
        :_MOST_OUTCOMES
    ]:
        (_, measure, without, *_), averted = outcomes[0], [one.averted for one in outcomes]
        bars.append(
            Bars(
                capitalised(f"{measure} averted, of {rounded(without.median)}"),
                "",
                names,
                [float(f"{one.median:.2g}") for one in averted],
                [(one.lower, one.upper) for one in averted],
                [f"95%: {one.ends}" for one in averted],
                list(range(1, len(names) + 1)),
                can_be_negative=True,
                most=max(without.median, *(one.upper for one in averted)) or None,
            )
        )
    return bars


def averted_panels(futures: Futures) -> Picture:
    panels = Panels(f"averted {futures.period}, as medians", list(averted_bars(futures)))
    picture = with_warnings(replace(panels, notes=tuple(futures.caveats())), futures.remarks())
    return about_fit(picture, futures.weeks.fit)


def averted_picture(futures: Futures) -> Picture:
    """Chart the futures, above what each policy averts."""
    curves, bars = futures_picture(futures), averted_bars(futures)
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
