"""Pictures of fits, forecasts and backtests."""

import itertools
from dataclasses import replace

import numpy as np
import polars as pl

from pyepi.arrays import Floats
from pyepi.cases.series import daily_series, days_after
from pyepi.fitting.finished_fit import Fit
from pyepi.fitting.lockdown import LockdownFit
from pyepi.forecasting.backtests import Backtest
from pyepi.plots.cases import by_group, dated_axis, days_on, numbers
from pyepi.plots.shapes import Axis, Band, Chart, Panels, Picture, Series

_MOST_PANELS = 12
_WEEKS_SHOWN = 16


def _one_or_panels(title: str, charts: list[Chart]) -> Picture:
    return (
        replace(charts[0], title=title)
        if len(charts) == 1
        else Panels(title, list(charts[:_MOST_PANELS]))
    )


def _against_data(curve: pl.DataFrame, title: str, label: str, band: str) -> Chart:
    axis = dated_axis(curve)
    days = days_on(axis, curve["date"])
    observed, fitted, lower, upper = (
        numbers(curve[c]) for c in ("observed", "fitted", "lower", "upper")
    )
    layers: list[Band | Series] = [
        Band(days, lower, upper, band),
        Series(days, observed, "reported", 1, "points"),
        Series(days, fitted, "fitted"),
    ]
    return Chart(title, label, layers, axis, ceiling=3 * max(observed.max(), fitted.max()))


def fit_picture(fit: Fit) -> Picture:
    observe = fit.problem.terms.observe
    label = f"{observe} cases" if observe in ("new", "cumulative") else observe
    charts = [
        _against_data(part, name, label, "95% of draws")
        for name, part in by_group(fit.curve).items()
    ]
    return _one_or_panels(fit.scenario.title or "Fit", charts)


def draws_picture(fit: Fit) -> Picture:
    """Each pair of parameters against each other, or the distribution of a single one."""
    draws, charts = fit.draws, []
    for across, up in itertools.combinations(draws.columns, 2):
        rows = draws.sort(across)
        x, y = numbers(rows[across]), numbers(rows[up])
        margin = 0.05 * float(np.ptp(x))
        axis = Axis(across, limits=(x[0] - margin, x[-1] + margin))
        charts.append(Chart("", up, [Series(x, y, style="points")], axis, from_zero=False))
    if not charts:
        counts, edges = np.histogram(numbers(draws.to_series()), 20)
        bars = Series((edges[1:] + edges[:-1]) / 2, counts.astype(float), style="bars")
        charts.append(Chart("", "draws", [bars], Axis(draws.columns[0])))
    return _one_or_panels("Draws of the fit", charts)


def lockdown_picture(fit: LockdownFit) -> Panels:
    axis = dated_axis(fit.rates)
    days, (rate, lower, upper, window) = (
        days_on(axis, fit.rates["date"]),
        map(numbers, fit.rates[:, 1:]),
    )
    layers: list[Band | Series] = [
        Band(days, lower, upper, "± 1.96 σ"),
        Series(days, window, "10-day windows", 1, "points"),
        Series(days, rate, "smooth"),
    ]
    rates = Chart("", "contact rate", layers, axis, ceiling=2 * max(fit.before, upper[-1]))
    return Panels(
        fit.scenario.title, [rates, _against_data(fit.curve, "", "cumulative cases", "β ± 1.96 σ")]
    )


def _fan(rows: pl.DataFrame, axis: Axis, labelled: bool = True) -> list[Band | Series]:
    def at(level: float) -> Floats:
        return numbers(rows.filter(output_type_id=level)["value"])

    days = days_on(axis, rows.filter(output_type_id=0.5)["target_end_date"])
    return [
        Band(days, at(0.025), at(0.975), "95%" * labelled),
        Band(days, at(0.25), at(0.75), "50%" * labelled, dense=True),
        Series(days, at(0.5), "median" * labelled),
    ]


def forecast_picture(fit: Fit, forecasts: pl.DataFrame) -> Picture:
    reference, is_state = forecasts["reference_date"][0], fit.problem.data.is_state
    axis, charts = Axis(start=reference, marks=[(0, "forecast from here")]), []
    places = forecasts.group_by("location", maintain_order=True)
    for ((place,), rows), curve in zip(places, by_group(fit.counts).values(), strict=True):
        series = daily_series(curve)
        ends = np.arange((reference - series.first).days, 5, -7)[:_WEEKS_SHOWN][::-1]
        ends = ends[ends < len(series.values)]
        counts = np.array(
            [series.values[e] if is_state else series.values[e - 6 : e + 1].sum() for e in ends]
        )
        days = days_on(
            axis, pl.Series([days_after(series.first, e) for e in ends.tolist()], dtype=pl.Date)
        )
        layers = [*_fan(rows, axis), Series(days, counts, "reported", 1, "points")]
        label = fit.problem.terms.observe if is_state else "reports a week"
        charts.append(Chart(str(place), label, layers, axis))
    return _one_or_panels(fit.scenario.title or "Forecast", charts)


def backtest_picture(test: Backtest) -> Picture:
    """Forecasts far enough apart not to overlap, against what then happened."""
    forecasts, charts = test.forecasts, []
    axis = Axis(start=forecasts["reference_date"][0])
    dates = (
        forecasts["reference_date"].unique().sort().gather_every(forecasts["horizon"].n_unique())
    )
    for (place,), scores in test.scores.group_by("location", maintain_order=True):
        own, seen = (
            forecasts.filter(location=place),
            scores.unique("target_end_date").sort("target_end_date"),
        )
        layers = [
            layer
            for n, date in enumerate(dates)
            for layer in _fan(own.filter(reference_date=date), axis, not n)
        ]
        layers.append(
            Series(
                days_on(axis, seen["target_end_date"]),
                numbers(seen["observed"]),
                "reported",
                1,
                "points",
            )
        )
        charts.append(
            Chart(
                str(place),
                "reports a week",
                layers,
                axis,
                ceiling=3 * numbers(seen["observed"]).max(),
            )
        )
    return _one_or_panels("Past forecasts against what followed", charts)
