"""Beds in use and active cases are levels, and are never added up over days."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

import pyepi
from tests.helpers import fault_file
from tests.outbreaks import series
from tests.reporting.answers import medians, noisy, outlook_of, warns

LEVELS = series((500 + 10 * np.sin(np.arange(98))).round())


def test_beds_in_use_are_forecast_and_labelled_as_a_level(cli):
    found = outlook_of("occupancy", disease="covid")
    assert medians(found)[0] == pytest.approx(500, rel=0.05)
    assert "rt" not in found.table["measure"] and found.latest["rt"][0] is None
    said = cli("outlook", fault_file("occupancy.csv"), "--out", "out").out
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "level on 13 Apr" in said
    assert all("Beds in use" in text and "a week" not in text for text in (said, page))


@pytest.mark.parametrize(
    ("name", "stock", "median"),
    [
        ("active_cases", None, 500),
        ("icu_patients", None, 500),
        ("camas_ocupadas", None, 500),
        ("cases", True, 500),
        ("active_cases", False, 3500),
        ("new_active_cases", None, 3500),
        ("hospital_admissions", None, 3500),
    ],
)
def test_a_name_suggests_a_stock_and_the_option_settles_it(name, stock, median):
    found = pyepi.outlook(LEVELS.rename({"cases": name}), count=name, stock=stock)
    assert medians(found)[1] == pytest.approx(median, rel=0.05)


def test_a_stock_with_no_weekend_reports_is_not_shared_out():
    weekdays = LEVELS.filter(pl.col("date").dt.weekday() < 6)
    assert medians(pyepi.outlook(weekdays, stock=True))[1] == pytest.approx(500, rel=0.05)


def test_a_backtest_scores_a_stock_against_its_level():
    scores = pyepi.backtest(cases=fault_file("occupancy.csv")).scores
    assert scores["observed"].max() < 700 and scores["wis"].mean() < 50


def test_a_stock_is_not_taken_for_new_cases(cli):
    path = fault_file("occupancy.csv")
    cli("rt", path, "--disease", "covid").assert_refused("--not-stock")
    cli("fit", "covid", "--cases", path, "--drift", "population.r0").assert_refused("--observe")


@pytest.mark.parametrize("name", ["total_positive", "hospitalized"])
def test_a_smooth_series_with_a_doubtful_name_gets_a_warning(name):
    new = noisy(100 + 80 * np.sin(np.arange(112) / 12))
    for values, is_level in ((np.convolve(new, np.ones(14), "valid"), True), (new, False)):
        found = pyepi.outlook(series(values).rename({"cases": name}), count=name)
        assert warns(found, "If they are levels") == is_level
