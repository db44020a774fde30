"""Small outbreaks, and the chance that one is over."""

import datetime

import numpy as np
import polars as pl
import pytest

import pyepi
from pyepi.surveillance.outbreak_end import chance_of_no_more
from pyepi.surveillance.rt.serial_interval import discretise
from tests.epidemics import chances_of_an_end
from tests.outbreaks import series
from tests.reporting.answers import day, medians, outlook_of

ONSETS = pl.DataFrame({"onset_date": [day(n) for n in (0, 9, 11, 12, 20, 22, 23, 23, 31, 35)]})


def test_an_outbreak_that_is_over_is_called_over():
    found = outlook_of("outbreak_over", as_of="2024-04-28", disease="covid")
    assert found.endings.row(0) == (586, datetime.date(2024, 2, 19), 69, pytest.approx(1))
    assert "The outbreak is over." in str(found) and "growing" not in str(found)
    assert medians(found) == [0] * 4


def test_the_chance_rises_with_the_days_since_the_last_case():
    rows = [pyepi.outlook(ONSETS, disease="measles", as_of=day(n)).endings for n in (36, 46, 70)]
    endings = pl.concat(rows)
    assert endings["days_since"].to_list() == [1, 11, 35] and (endings["cases"] == 10).all()
    soon, later, late = endings["chance_over"]
    assert soon < 0.5 < later < 0.9 and late > 0.99


def test_superspreading_makes_an_end_likelier():
    usual, clustered = (
        pyepi.outlook(ONSETS, disease="measles", as_of=day(40), offspring_k=k).endings[0, -1]
        for k in (1.5, 0.1)
    )
    assert usual < clustered


def test_cases_that_may_not_be_in_yet_make_an_end_less_likely():
    cases, weights = np.array([1.0, 0, 0, 0, 2] + [0] * 12), discretise(5, 3)
    prompt, late = (
        chance_of_no_more(cases, shares, weights, 1)
        for shares in (np.ones(17), np.linspace(1, 0.1, 17))
    )
    assert late < prompt - 0.1


def test_without_a_serial_interval_there_are_the_facts_and_no_chance():
    found = pyepi.outlook(ONSETS, as_of=day(70))
    assert found.endings.row(0) == (10, day(35), 35, None)
    assert "There have been no cases for 35 days" in str(found)


def test_only_the_small_groups_have_an_ending():
    cases = series({"town": [100] * 70, "village": [1, 0, 2, 1] + [0] * 66})
    endings = pyepi.outlook(cases, disease="covid").endings
    assert endings["group", "cases", "days_since"].rows() == [("village", 4, 66)]


def test_a_large_series_that_ends_before_as_of_is_not_taken_for_over():
    found = pyepi.outlook(series([100] * 70), disease="covid", as_of=day(110))
    assert found.endings.is_empty() and any("41 days before" in one for one in found.warnings)


@pytest.mark.parametrize("disease", ["covid", "measles"])
def test_the_chance_is_what_happens_in_exact_runs(disease):
    days = pl.concat(
        chances_of_an_end(disease, r0, 250, seed).with_columns(seed=seed)
        for seed, r0 in enumerate((0.7, 1.0, 1.5))
    )
    for _, part in days.group_by((pl.col("chance") * 5).floor().clip(0, 4)):
        # The days of one run are not independent, so the error is that of a ratio of runs' sums.
        runs = part.group_by("seed", "run").agg(miss=(pl.col("is_over") - pl.col("chance")).sum())
        miss, error = runs["miss"].sum(), np.sqrt((runs["miss"] ** 2).sum())
        assert abs(miss) < 0.05 * part.height + 2 * error


def test_reports_that_dwindle_for_weeks_are_no_growth():
    found = outlook_of("outbreak_over", disease="covid")
    assert "The last 7 days look incomplete" in str(found) and "not clearly growing" in str(found)


def test_the_zeros_after_weekly_reports_stop_are_all_counts():
    counts = np.zeros(126)
    counts[6:84:7] = [30, 42, 35, 28, 30, 21, 14, 9, 7, 3, 2, 1]
    found = pyepi.outlook(series(counts), disease="covid")
    assert np.isfinite(found.by_group.nowcast.used).all() and not found.warnings


def test_a_total_that_is_published_twice_a_week_and_stands_still_is_an_end():
    days = [n for n in range(140) if n % 7 in (2, 5)]
    new = np.round(60 * 0.8 ** np.arange(len(days)))
    cases = pl.DataFrame({"date": map(day, days), "total_cases": new.cumsum()})
    found = pyepi.outlook(cases, cumulative=True, disease="covid")
    assert "The outbreak is over" in str(found) and medians(found) == [0] * 4


def test_a_lull_in_deaths_is_not_called_the_end_of_an_outbreak():
    deaths = series([1, 0, 2, 1] + [0] * 66).rename({"cases": "deaths"})
    found = pyepi.outlook(deaths, count="deaths", disease="covid")
    assert found.endings.row(0) == (4, day(3), 66, None)
    assert "no deaths for 66 days" in str(found) and "outbreak is" not in str(found)
