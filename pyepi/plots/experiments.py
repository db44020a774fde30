"""Pictures of comparisons and sweeps."""

from collections.abc import Mapping

import polars as pl

from pyepi.errors import require_choice
from pyepi.plots.cases import numbers
from pyepi.plots.shapes import Axis, Band, Bars, Chart, HeatMap, Panels, Picture, Series
from pyepi.results.statistics import TOTAL
from pyepi.text import readable

LABELS = {
    "infected": "people infected",
    "infections": "infections",
    "detected": "cases detected",
    "peak": "cases on the worst day",
    "outbreak": "chance of an outbreak",
    "restricted_days": "days under restriction",
}


def comparison_bars(table: pl.DataFrame, labels: Mapping[str, str] = LABELS) -> Panels:
    keys = ["measure", *{"group"} & set(table.columns)]
    bars = [
        Bars(
            "",
            ", ".join([labels.get(measure, measure), *(g for g in group if g != TOTAL)]),
            part["scenario"].to_list(),
            part["mean"].to_list(),
            part.select("lower", "upper").rows(),
        )
        for (measure, *group), part in _charted(table).group_by(keys, maintain_order=True)
    ]
    has_intervals = table["lower"].is_not_null().any()
    title = "Means over runs, with 95% confidence intervals" if has_intervals else "One run of each"
    return Panels(title, list(bars))


def _charted(table: pl.DataFrame) -> pl.DataFrame:
    """With a row for every group, the totals alone."""
    has_totals = "group" in table.columns and TOTAL in table["group"]
    return table.filter(group=TOTAL) if has_totals else table


def _short(paths: str) -> str:
    return ", ".join(
        path.removeprefix("population.").removeprefix("disease.") for path in paths.split(",")
    )


def _names(column: pl.Series) -> list[str]:
    return [readable(value) if isinstance(value, float) else str(value) for value in column]


def sweep_picture(
    table: pl.DataFrame,
    measure: str,
    title: str,
    level: float | None = None,
    labels: Mapping[str, str] = LABELS,
    band: str = "95% confidence",
) -> Picture:
    """A curve for one path, a heat map for a grid of two, and otherwise points against each."""
    require_choice("measure", measure, table["measure"].unique(maintain_order=True))
    rows, label = table.filter(measure=measure), labels.get(measure, measure)
    if "group" in rows.columns:
        group = rows["group"][0]
        rows, label = (
            rows.filter(group=group).drop("group"),
            label + f", {group}" * (group != TOTAL),
        )
    paths = [rows.to_series(i) for i in range(rows.columns.index("measure"))]
    if len(paths) == 1 and paths[0].dtype.is_numeric():
        order = paths[0].arg_sort()
        x, mean, lower, upper = (numbers(c.gather(order)) for c in (paths[0], *rows[:, -3:]))
        layers: list[Band | Series] = [Series(x, mean, label)]
        if rows["lower"].is_not_null().any():
            layers = [Band(x, lower, upper, band), Series(x, mean, "mean")]
        return Chart(title, label, layers, Axis(_short(paths[0].name)), rule=level)
    levels = [path.unique(maintain_order=True) for path in paths]
    if len(paths) == 2 and len(levels[0]) * len(levels[1]) == rows.height:
        values = numbers(rows["mean"]).reshape(len(levels[0]), -1)
        across, down = _short(paths[1].name), _short(paths[0].name)
        return HeatMap(
            title, label, values, _names(levels[0]), _names(levels[1]), Axis(across), down
        )
    pictures: list[Chart | Bars] = []
    for path in paths:
        if path.dtype.is_numeric():
            order = path.arg_sort()
            points = Series(numbers(path[order]), numbers(rows["mean"][order]), style="points")
            pictures.append(Chart("", label, [points], Axis(_short(path.name)), rule=level))
        else:
            means = rows.group_by(path.alias("value"), maintain_order=True).agg(
                pl.col("mean").mean()
            )
            pictures.append(
                Bars(_short(path.name), label, _names(means["value"]), means["mean"].to_list())
            )
    return Panels(title, list(pictures))
