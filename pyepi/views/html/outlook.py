"""The outlook as a page for someone who has not seen the data."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyepi.core.notes import Note
from pyepi.core.text import capitalised
from pyepi.forecasting.backtest import Backtest
from pyepi.forecasting.statistical.estimates import Estimates
from pyepi.forecasting.statistical.summary import findings_of
from pyepi.forecasting.statistical.whole_horizon import cut_in_words, effect_of_cut
from pyepi.views.charts import forecasts
from pyepi.views.html.page import PageFigure, render

_CHARTED_GROUPS = 4
_SPARK_WIDTH, _SPARK_HEIGHT = 120, 32


class Spark(NamedTuple):
    """The points of a group's small chart, for SVG."""

    counted: str
    expected: str
    band: str


def outlook_page(
    title: str,
    noun: str,
    groups: Estimates,
    shown: Estimates,
    place_names: dict[str, str],
    totals: list[str],
    notes: list[Note],
    record: Backtest | str,
) -> str:
    """Render the page. `shown` is the groups' sum, or the groups. `totals` are sentences on its
    weeks as a whole, and `record` is the backtest."""
    counts, people = groups.counts, groups.people
    each = [one._replace(name=place_names.get(one.name, "")) for one in findings_of(groups, noun)]
    is_one = len(shown.counts.names) == 1
    sizes = [None] * len(each) if people is None else [p if p > 0 else None for p in people]
    return render(
        "outlook.html",
        title=title,
        noun=noun,
        first=counts.date(0),
        last=counts.date(counts.length - 1),
        unit=counts.unit,
        whole=findings_of(shown, noun)[0] if is_one else None,
        everyone=None if people is None or None in sizes else people.sum(),
        groups=list(zip(each, _sparks(groups), sizes, strict=True)) if len(each) > 1 else [],
        growing=sum((one.chance_growing or 0) >= 0.7 for one in each),
        falling=sum(one.chance_growing is not None and one.chance_growing < 0.3 for one in each),
        has_r=groups.weights is not None,
        is_stock=groups.nowcast.is_stock,
        has_people=people is not None,
        ends=groups.week_ends,
        totals=totals,
        cut=cut_in_words(shown, 0, noun) if is_one else [],
        with_cut=effect_of_cut(shown, 0).weeks if is_one and shown.cut else [],
        averted=[
            effect_of_cut(groups, row).averted if groups.cut and one.weeks else None
            for row, one in enumerate(each)
        ],
        figures=list(_figures(shown, noun)),
        assumptions=list(_assumptions(groups)),
        notes=list(dict.fromkeys(notes)),
        record=record,
        scores=[] if isinstance(record, str) else record.table.to_dicts(),
        tried=[] if isinstance(record, str) else record.scores["reference_date"].unique().sort(),
        is_real_time=groups.nowcast.method in ("reports", "versions"),
    )


def _figures(estimates: Estimates, noun: str) -> Iterator[PageFigure]:
    named = noun.capitalize()
    ahead = "The darker band should hold half of the outcomes, and the lighter one 19 in 20."
    if len(names := estimates.counts.names) > 1:
        for row in np.flatnonzero(estimates.projection.is_made)[:_CHARTED_GROUPS].tolist():
            yield PageFigure.of(forecasts.forecast_chart(estimates, noun, row), names[row], ahead)
        return
    yield PageFigure.of(forecasts.forecast_chart(estimates, noun), f"{named} by week", ahead)
    if chart := forecasts.reproduction_chart(estimates):
        meaning = "R is how many people each case infects. Above 1, an epidemic grows."
        yield PageFigure.of(chart, "The reproduction number", meaning)
    if estimates.counts.step == 1:
        late = f"{named} take time to be reported, so the last days usually rise afterwards."
        yield PageFigure.of(forecasts.nowcast_chart(estimates, noun), f"{named} by day", late)


def _sparks(estimates: Estimates) -> Iterator[Spark]:
    days, counted, _, fan = forecasts.weekly_course(estimates)
    x = (days - days[0]) / np.ptp(days) * _SPARK_WIDTH
    for seen, ahead in zip(counted, fan, strict=True):
        top = np.nanmax([1, *seen, *ahead[:, -1]])
        heights = 1 + (_SPARK_HEIGHT - 2) * (1 - np.vstack([seen, ahead.T]) / top)
        # A week that is still filling up would look like a fall.
        heights[0, 1:][np.isfinite(ahead[:-1, 0])] = np.nan
        seen_at, low, _, median, _, high = (
            [f"{a:.0f},{b:.1f}" for a, b in zip(x, row, strict=True) if np.isfinite(b)]
            for row in heights
        )
        yield Spark(" ".join(seen_at), " ".join(median), " ".join(high + low[::-1]))


def _assumptions(estimates: Estimates) -> Iterator[str]:
    yield (
        "The counts follow the epidemic. A change in testing or in what counts as a case looks "
        "like a change in spread."
    )
    if estimates.nowcast.reporting.excess.any():
        yield "A count far off the trend that does not go on is a backlog or a correction."
    yield {
        "reports": "Cases are reported as quickly as on the same weekdays of recent weeks.",
        "versions": "The last counts will be revised as recent ones were.",
        "given": "Cases are reported with the delay that was given.",
        "none": "The counts are complete, but for any at the end that are said to be left out.",
    }[estimates.nowcast.method]
    if (weights := estimates.weights) is not None:
        days = np.arange(len(weights))
        mean = days @ weights
        yield (
            f"One case follows from another after {mean:.1f} days on average, give or take "
            f"{np.sqrt((days - mean) ** 2 @ weights):.1f}. A longer interval would put R further "
            "from 1, on the same side."
        )
        yield "R is dated like the cases, so it tells of infections some days earlier."
        if estimates.imported_share is None:
            yield "Every case was infected locally. If many were imported, R is lower."
    weeks, places = estimates.projection.weeks_learnt_from, len(estimates.counts.names)
    yield (
        f"The next weeks will be like other epidemics, and like the {weeks} weeks in the file"
        + f", across its {places} groups" * (places > 1)
        + ", and partly like the same time of earlier years" * (weeks > 52)
        + ". The forecast knows nothing of new measures, vaccines or variants."
    )
    if estimates.cut is not None:
        yield capitalised(estimates.cut.assumption)
