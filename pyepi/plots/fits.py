"""Pictures of fits and their forecasts."""

import itertools

import numpy as np
import polars as pl

from pyepi.cases.series import daily_series, days_after
from pyepi.fitting.finished_fit import Fit
from pyepi.fitting.lockdown import LockdownFit
from pyepi.forecasting.hub import last_saturday
from pyepi.plots.backtests import fan
from pyepi.plots.cases import by_group, dated_axis, days_on, numbers, one_or_panels
from pyepi.plots.shapes import Axis, Band, Chart, Panels, Picture, Series

_WEEKS_SHOWN = 16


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
    return one_or_panels(fit.scenario.title or "Fit", charts)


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
    return one_or_panels("Draws of the fit", charts)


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


def forecast_picture(fit: Fit, forecasts: pl.DataFrame) -> Picture:
    data = fit.problem.data
    reference, is_state = (
        last_saturday(days_after(data.origin, int(data.ends.max()))),
        data.is_state,
    )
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
        layers = [*fan(rows, axis), Series(days, counts, "reported", 1, "points")]
        label = fit.problem.terms.observe if is_state else "reports a week"
        charts.append(Chart(str(place), label, layers, axis))
    return one_or_panels(fit.scenario.title or "Forecast", charts)
