"""Fits to counts as they are reported: late, by weekday, by week, or of several kinds. Made up."""

import datetime
import logging

import numpy as np
import polars as pl
import pytest

import pyepi
from pyepi.views.charts.fits import data_charts
from tests.epidemics import R0, exact_run, reported, town
from tests.helpers import fault, fault_file
from tests.outbreaks import WEEKDAYS, series

TRUE_R0, FREE = 1.5, {R0: (0.5, 4)}
MODEL = town(2_000_000, **{"initial.I": 1000})
DAILY = exact_run(MODEL, 1, days=83)
CASES = reported(DAILY, 1)


def assert_finds(fitted, truth=TRUE_R0, name=R0, within=0.1):
    """Within four standard errors, which are themselves within a share of the truth."""
    _, best, lower, upper = fitted.estimates.filter(parameter=name).row(0)
    assert abs(best - truth) <= 4 * (upper - lower) / 3.92 <= within * truth


@pytest.mark.parametrize("free", [FREE, FREE | {"initial.I": (1, 20_000)}])
def test_flat_counts_from_mid_epidemic_give_an_r_of_one(free):
    flat = series(np.random.default_rng(1).poisson(400, 28).tolist())
    assert_finds(pyepi.fit(town(10**8), flat, free), 1, within=0.15)


@pytest.mark.parametrize("days", [83, 120])
def test_a_late_window_gives_the_r_of_its_time(days):
    """The fit counts as susceptible those who recovered before the window, so its R0 is lower."""
    daily = exact_run(MODEL, 1, days=days)
    susceptible, recovered = daily["S"][-28:].mean(), daily["R"][-29]
    fitted = pyepi.fit(MODEL, reported(daily, 1).tail(28), FREE)
    assert_finds(fitted, TRUE_R0 * susceptible / (susceptible + recovered))


@pytest.mark.parametrize(
    ("column", "factor", "warns"),
    [("deaths", 1, True), ("admissions", 1, True), ("deaths", 2, False), ("cases", 1, False)],
)
def test_deaths_that_are_fitted_as_cases_get_a_warning(tmp_path, column, factor, warns):
    CASES.rename({"cases": column}).write_csv(file := tmp_path / "counts.csv")
    fitted = pyepi.fit(MODEL, file, FREE, factor=factor, reading={"count": column})
    assert any(f"of {column}, but each is fitted as" in one for one in fitted.warnings) == warns


@pytest.mark.parametrize(
    ("values", "warns"),
    [
        ({}, True),
        ({"alignment.from": "2021-02-01"}, False),
        ({"interventions": [{"day": 10, "import": {"E": 25}}]}, False),
    ],
)
def test_a_fit_warns_of_a_jump_in_cases_that_its_model_cannot_explain(values, warns, caplog):
    counts = [1, 0, 0, 0, 0] * 4 + [25] + [2, 3, 1, 2] * 8
    cases = series(counts, first=datetime.date(2021, 1, 4))
    words = "Earlier cases cannot account for those of 1 date (2021-01-24)"
    pyepi.outlook(cases, disease="measles")
    assert words in caplog.text
    fitted = pyepi.fit(pyepi.load_scenario("measles", values), cases, FREE, inference="kalman")
    assert any(words in one for one in fitted.warnings) == warns


def thinned(shares):
    counts = np.random.default_rng(2).binomial(CASES["cases"], shares)
    return CASES.with_columns(cases=counts)


def held_until_monday():
    monday = pl.col("date").dt.add_business_days(0, roll="forward")
    return CASES.head(-1).group_by(monday).agg(pl.sum("cases")).sort("date")


SHARES_IN = 1 - 0.75 ** np.arange(83, 0, -1)


@pytest.mark.parametrize(
    ("cases", "options", "note"),
    [
        (thinned(np.resize(WEEKDAYS / 2, 83)), {"factor": 2}, "differ by weekday"),
        (held_until_monday(), {}, ""),
        (pyepi.read_cases(CASES, weekly=True).drop_nulls(), {}, ""),
        (thinned(SHARES_IN), {}, "look incomplete"),
        (thinned(SHARES_IN), {"delay": 3}, ""),
    ],
    ids=["weekdays", "no weekends", "weekly", "incomplete tail", "a delay"],
)
def test_the_way_of_reporting_changes_neither_r0_nor_the_forecast(cases, options, note, caplog):
    caplog.set_level(logging.INFO, "pyepi")
    assert_finds(pyepi.fit(MODEL, cases, FREE, **options))
    assert note in caplog.text
    table = pyepi.forecast(pyepi.fit(MODEL, cases, drift=R0, **options), 2, future="model")
    week = table.filter(target_end_date=datetime.date(2021, 4, 3))
    low, high = week["value"].gather([0, -1]) * options.get("factor", 1)
    truth = exact_run(MODEL, 1, days=90)["onsets"][-7:].sum()
    assert truth / 2 < low < truth < high < truth * 2


@pytest.mark.parametrize(
    ("days", "label"),
    [(1, "cases"), (3, "cases in 3 days"), (7, "cases a week"), (14, "cases in 14 days")],
)
def test_a_fits_chart_has_the_model_and_the_reports_on_one_scale(days, label):
    cases = CASES.with_columns(pl.col("cases").rolling_sum(days)).gather_every(days, days - 1)
    (chart,) = data_charts(pyepi.fit(MODEL, cases, FREE, delay=0))
    _, reports, model = chart.layers[:3]
    # The counts run to thousands, so chance moves their sum by about 1%.
    assert model.y.sum() == pytest.approx(reports.y.sum(), rel=0.05)
    assert chart.y_label.endswith(label)


def next_week(file, **options):
    free = {R0: (1, 4), "initial.I": (1, 2000)}
    fitted = pyepi.fit(fault("city"), fault_file(file), free, **options)
    assert_finds(fitted, 1.8)
    return pyepi.forecast(fitted, 1, future="model")["value"].gather([1, 11, 21])


@pytest.mark.parametrize("delay", [None, 4])
def test_late_reports_do_not_bend_a_forecast_down(delay):
    lower, _, upper = next_week("late_reports.csv", delay=delay)
    assert 10_000 < lower < 14_806 < upper


def test_mondays_that_hold_the_weekend_do_not_raise_a_forecast():
    # Most of that week is counted. 9,246 is the mean of the Poisson counts that it was made with.
    assert abs(next_week("no_weekend_rows.csv")[1] - 9_246) < 4 * np.sqrt(9_246)


COVID = pyepi.load_scenario("covid", {R0: 1.4, "initial.I": 200})
WAVE = exact_run(COVID, 1, days=160)


def test_each_series_has_its_own_factor_and_lag(cli):
    died = exact_run(COVID, 1, days=174)["deaths"]
    late = np.random.default_rng(1).negative_binomial(3, 3 / (3 + 6), died.sum())
    deaths = np.bincount(np.repeat(np.arange(174), died) + late)
    beds = reported(WAVE, 2, 2, "admissions")["cases"]
    reported(WAVE, 1, 5).with_columns(beds=beds).write_csv("cases.csv")
    WAVE.select("date", deaths=deaths[:160]).write_csv("deaths.csv")
    flags = ["--cases", "cases.csv", "--count", "cases", "--drift", R0, "--factor", 5]
    flags += ["--population", 10**6, "--series", "admissions=beds,lag=0"]
    flags += ["--series", "deaths=deaths,file=deaths.csv,factor=1"]
    assert cli("fit", "covid", *flags, "--out", "fit").code == 0
    fitted = pyepi.load_fit("fit")
    assert_finds(fitted, 2, "admissions.factor", 0.2)
    assert_finds(fitted, 6, "deaths.lag", 1)
    assert set(fitted.curve["series"]) == {"cases", "admissions", "deaths"}
    assert not fitted.warnings
    table = cli("forecast", "fit", "--series", "deaths", "--format", "csv").table
    assert table["target"][0] == "wk inc deaths"
    last = (table["target_end_date"][0] - WAVE["date"][0]).days
    assert table["value"][0] < deaths[last - 6 : last + 1].sum() < table["value"][22]


def test_a_series_takes_its_own_flags_of_the_reader(cli):
    table = reported(WAVE, 1, 5).with_columns(new=WAVE["deaths"], sum=WAVE["deaths"].cum_sum())
    table.write_csv("c.csv")
    flags = ["--cases", "c.csv", "--count", "cases", "--drift", R0, "--format", "csv", "--series"]
    new, summed = (
        cli("fit", "covid", *flags, f"deaths={own},lag=0").table["estimate"]
        for own in ("new", "sum,cumulative=true")
    )
    assert summed.to_list() == pytest.approx(new.to_list(), rel=1e-3)


def test_a_drifting_factor_needs_no_first_guess():
    model = COVID.with_values({"population.size": 10**7, "initial.I": 20_000})
    daily = exact_run(model, 1, days=60)
    options = {"series": {"admissions": {"cases": reported(daily, 2, 1, "admissions"), "lag": 0}}}
    fitted = pyepi.fit(model, reported(daily, 1, 200), drift=[R0, "factor"], **options)
    assert_finds(fitted, 200, f"factor on {daily['date'][-1]}", 0.5)


def test_a_second_series_tells_more_testing_from_more_spread():
    factor = np.geomspace(10, 2, 160)
    cases, beds = reported(WAVE, 1, factor), reported(WAVE, 2, 1, "admissions")
    options = {"series": {"admissions": beds}, "factor": 5, "population": 1e6}
    assert "drift='factor'" in pyepi.fit(COVID, cases, drift=R0, **options).warnings[0]
    fitted = pyepi.fit(COVID, cases, drift=[R0, "factor"], **options)
    assert not fitted.warnings
    for measure, truth in ((R0, 1.4), ("factor", factor[1:])):
        lower, median, upper = fitted.paths.filter(measure=measure)[:, 2:].to_numpy().T
        assert (np.abs(np.log(median / truth)) < np.log(upper / lower) * 4 / 3.92).all()
        assert np.median(upper / lower) < 1.5


@pytest.mark.parametrize(
    ("given", "phrase"),
    [
        ("deaths", "NAME=COLUMN"),
        ("deths=cases", "Did you mean 'deaths'"),
        ("deaths=dead", "dead"),
        ("deaths=cases,facter=2", "Did you mean 'factor'"),
        ("deaths=cases,lag=-1", "deaths.lag"),
        ("deaths=none", "all zero"),
        ("deaths=,file=c.csv", "name of its column"),
        ("deaths=cases,file=c.csv,weeks=end", "Did you mean 'ending'"),
        ("deaths=cases,file=two.csv", "its own entry of --series"),
    ],
)
def test_a_bad_series_is_refused(cli, given, phrase):
    CASES.with_columns(none=0).write_csv("c.csv")
    CASES.select("cases", a="date", b=pl.col("date") + pl.duration(days=1)).write_csv("two.csv")
    flags = ["--cases", "c.csv", "--count", "cases", "--drift", R0, "--series", given]
    cli("fit", "covid", *flags).assert_refused(phrase)
