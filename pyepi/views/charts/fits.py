"""Pictures of fits. Each repeats the fit's warnings."""

import itertools
from dataclasses import replace

import numpy as np
import polars as pl

from pyepi.fitting.finished_fit import Fit, noun_of
from pyepi.fitting.fitted_past import RT
from pyepi.fitting.lockdown import LockdownFit
from pyepi.fitting.profiles import DROP, Profile
from pyepi.scenario.paths import in_short
from pyepi.views.charts.cases import about, dated_axis, days_on, numbers, one_or_panels
from pyepi.views.charts.subjects import setting_of
from pyepi.views.spec import GREY, Axis, Band, Chart, Panels, Picture, Series, with_warnings

_MOST_PATHS, _MOST_STACKED = 3, 5


def _against_data(curve: pl.DataFrame, title: str, label: str, band: str, axis: Axis) -> Chart:
    days = days_on(axis, curve["date"])
    observed, fitted, lower, upper = (
        numbers(curve[c]) for c in ("observed", "fitted", "lower", "upper")
    )
    layers: list[Band | Series] = [
        Band(days, lower, upper, band),
        Series(days, observed, "reported", 1, "points"),
        Series(days, fitted, "fitted"),
    ]
    return Chart(title, label, layers, axis, ceiling=3 * max(observed.max(), fitted.max(), 1))


def series_label(fit: Fit, series: int) -> str:
    one = fit.problem.series[series]
    is_cases = not series and one.observe in ("new", "cumulative")
    return f"{one.observe} " * is_cases + noun_of(fit, series)


def data_charts(fit: Fit) -> list[Chart]:
    """Chart each series and group. Counts are corrected for weekdays and for late reports."""
    curve, problem, charts, first = fit.curve, fit.problem, [], 0
    axis = dated_axis(curve)
    for series, data in enumerate(problem.observed):
        rows, first = curve.slice(first, len(data.values)), first + len(data.values)
        label, step = series_label(fit, series), max(1, int(np.median(data.spans)))
        sizes = data.weights * data.spans / step
        if problem.terms.observe != "cumulative" and (sizes != 1).any():
            # The reports keep their weekdays, which would hide the fit if it had them too.
            usual = pl.Series(np.where(sizes > 0.05, sizes, np.nan))
            rows = rows.with_columns(
                pl.col("fitted", "lower", "upper") / usual,
                pl.col("observed") / pl.Series(data.shares * data.spans / step).clip(0.05),
            ).drop_nans()
        if step > 1 and problem.terms.observe != "cumulative":
            label += " a week" if step == 7 else f" in {step} days"
        parts = rows.partition_by("group") if "group" in rows.columns else [rows]
        for part in parts:
            title = part["group"][0] if "group" in part.columns else ""
            charts.append(_against_data(part, title, label, "95%", axis))
    return [_with_left_out(charts[0], fit), *charts[1:]]


def _with_left_out(chart: Chart, fit: Fit) -> Chart:
    cases, data = fit.problem.cases, fit.problem.data
    late = cases.filter(pl.col("date") > fit.counts["date"][: len(data.ends)].max()).drop_nulls()
    if late.is_empty() or "group" in cases.columns:
        return chart
    points = Series(
        days_on(chart.axis, late["date"]), numbers(late["cases"]), "left out", GREY, "points"
    )
    return replace(chart, layers=[*chart.layers, points])


def path_charts(fit: Fit) -> dict[str, Chart]:
    """Chart R(t), and then each value that drifts, by name."""
    axis, charts = dated_axis(fit.curve), {}
    for (measure,), rows in fit.paths.group_by("measure", maintain_order=True):
        days = days_on(axis, rows["date"])
        lower, median, upper = (numbers(rows[name]) for name in ("lower", "median", "upper"))
        layers: list[Band | Series] = [
            Band(days, lower, upper, "95%"),
            Series(days, median, "median"),
        ]
        label = "R" if measure == RT else in_short(str(measure))
        rule = 1.0 if measure == RT else None
        charts[str(measure)] = Chart("", label, layers, axis, rule=rule, from_zero=False)
    return dict(sorted(charts.items(), key=lambda item: item[0] != RT))


def about_fit(picture: Picture, fit: Fit) -> Picture:
    setting = setting_of(fit.scenario, fit.problem.terms.population)
    return with_warnings(about(picture, fit.topic, setting), fit.warnings)


def paths_picture(fit: Fit) -> Picture:
    """Put R(t) and the drifts in one picture."""
    charts = list(path_charts(fit).values())[:_MOST_PATHS]
    picture = one_or_panels("the reproduction number, as fitted", charts)
    return about_fit(picture, fit)


def fit_picture(fit: Fit, with_paths: bool = True) -> Picture:
    charts = data_charts(fit)
    if fit.problem.drifts and with_paths:
        charts = [*charts[: 12 - _MOST_PATHS], *list(path_charts(fit).values())[:_MOST_PATHS]]
    picture = one_or_panels(f"reported {noun_of(fit, 0)} and the fitted model", charts)
    if isinstance(picture, Panels) and fit.problem.drifts and len(charts) <= _MOST_STACKED:
        limits = charts[0].x_limits()
        alike = [replace(chart, axis=replace(chart.axis, limits=limits)) for chart in charts]
        picture = Panels(picture.title, list(alike), is_stacked=True)
    return about_fit(picture, fit)


def draws_picture(fit: Fit) -> Picture:
    """Chart each pair of parameters against each other, or the distribution of a single one."""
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
    return about_fit(one_or_panels("values that fit equally well", charts), fit)


def profile_picture(profile: Profile) -> Chart:
    rows = profile.table.drop_nulls("log_likelihood")
    values, logs, errors = map(numbers, rows[:, :3])
    layers: list[Band | Series] = [
        *[Band(values, logs - 2 * errors, logs + 2 * errors, "± 2 standard errors")]
        * bool(errors.any()),
        Series(values, logs, "profile"),
    ]
    title = f"The likelihood's profile. Its 95% interval is above the line, {DROP} under the top"
    axis = Axis(profile.parameter, limits=(values[0], values[-1]))
    return Chart(title, "log-likelihood", layers, axis, rule=logs.max() - DROP, from_zero=False)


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
    totals = _against_data(fit.curve, "", "cumulative cases", "β ± 1.96 σ", dated_axis(fit.curve))
    title = "The contact rate around a lockdown, and the cases that it explains"
    return Panels(title, [rates, totals], subtitle=setting_of(fit.scenario))
