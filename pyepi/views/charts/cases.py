"""Charts of reported cases and what is estimated from them."""

from dataclasses import replace

import numpy as np
import polars as pl

from pyepi.cases.metadata import Topic
from pyepi.cases.spacing import are_months
from pyepi.core.arrays import Floats
from pyepi.core.text import in_words
from pyepi.views.spec import Axis, Band, Chart, HeatMap, Panels, Picture, Series

MOST_CURVES = 6
# Any more would hide each other.
MOST_BANDS = 3
_MOST_PANELS = 12


def dated_axis(table: pl.DataFrame) -> Axis:
    return Axis(start=table["date"].sort()[0])


def days_on(axis: Axis, dates: pl.Series) -> Floats:
    return (dates - axis.start).dt.total_days().to_numpy().astype(float)


def numbers(column: pl.Series) -> Floats:
    return column.cast(pl.Float64).to_numpy()


def by_group(table: pl.DataFrame) -> dict[str, pl.DataFrame]:
    if "group" not in table.columns:
        return {"": table}
    return {str(name): part for (name,), part in table.group_by("group", maintain_order=True)}


def one_or_panels(title: str, charts: list[Chart]) -> Picture:
    if len(charts) == 1:
        return replace(charts[0], title=title)
    notes = (f"The first {_MOST_PANELS} of {len(charts):,}",) * (len(charts) > _MOST_PANELS)
    return Panels(title, list(charts[:_MOST_PANELS]), notes=notes)


def period_of(table: pl.DataFrame) -> str:
    dates = table["date"].sort()
    return f"{in_words(dates[0])} to {in_words(dates[-1])}"


def about(picture: Picture, topic: Topic, subtitle: str) -> Picture:
    notes = (*picture.notes, *topic.notes)
    return replace(picture, title=topic.titled(picture.title), subtitle=subtitle, notes=notes)


def cases_chart(
    cases: pl.DataFrame, noun: str = "cases", is_stock: bool = False
) -> Chart | HeatMap:
    column, gaps = cases.columns[-1], cases["date"].unique().sort().diff().dt.total_days()
    label = noun if column == "cases" else f"{noun} per 100,000"
    step = gaps.drop_nulls().to_numpy().min(initial=31) if len(gaps) > 1 else 1
    per = f" a {'day' if step < 7 else 'week' if step < 28 else 'month'}"
    title = f"reported {label}{per * (not is_stock)}"
    axis, groups = dated_axis(cases), by_group(cases)
    if len(groups) <= MOST_CURVES:
        lines = [
            Series(days_on(axis, part["date"]), numbers(part[column]), name, colour)
            for colour, (name, part) in enumerate(groups.items())
        ]
        return Chart(title, label, list(lines), axis)
    days = np.unique(days_on(axis, cases["date"]))
    values = np.nan_to_num([numbers(part[column]) for part in groups.values()])
    if are_months(cases["date"].to_physical().to_numpy()):
        # A month is dated by its first day, and a week by its last.
        each_day = np.searchsorted(days, np.arange(days[-1] + 28), "right") - 1
    else:
        each_day = np.searchsorted(days, np.arange(days[-1] + 1))
    return HeatMap(title, label, values[:, each_day], list(groups), axis=axis)


def rt_chart(estimates: pl.DataFrame, level: float) -> Picture:
    axis = dated_axis(estimates)

    def chart(name: str, part: pl.DataFrame) -> Chart:
        days, mean = days_on(axis, part["date"]), numbers(part["mean"])
        band = Band(days, numbers(part["lower"]), numbers(part["upper"]), f"{level:.0%} credible")
        # The first estimates are inflated by cases from before the series.
        ceiling = max(3.0, 2 * float(np.nanmedian(mean))) if np.isfinite(mean).any() else None
        return Chart(
            name, "R(t)", [band, Series(days, mean, "mean")], axis, rule=1.0, ceiling=ceiling
        )

    charts = [chart(name, part) for name, part in by_group(estimates).items()]
    return one_or_panels("the reproduction number, R(t)", charts)
