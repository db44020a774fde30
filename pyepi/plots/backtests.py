"""Pictures of forecasts in the hubs' format, and of backtests."""

import polars as pl

from pyepi.arrays import Floats
from pyepi.forecasting.backtests import Backtest
from pyepi.plots.cases import days_on, numbers, one_or_panels
from pyepi.plots.shapes import Axis, Band, Chart, Picture, Series

_MOST_PLACES = 12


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
    """Forecasts far enough apart not to overlap, against what then happened; the largest first."""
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
