"""R at a sharp turn: estimates follow it, or say that they may not. Counts are made up, unless
they come from `real_file`."""

import numpy as np
import polars as pl
import pytest

import pyepi
from pyepi.surveillance.rt.guard import hidden_turn_warning, steady_way
from tests.epidemics import R0, weeks_off
from tests.helpers import assert_share, real_file
from tests.outbreaks import INTERVAL, by_week, first_wave, last_r, series, weekly

# Stray cases, an explosion, and a lockdown.
TURNED = [0, 0, 0, 0, 1, 1, 0, 0, 120, 1300, 9000, 28000, 52000, 44000, 31000]
FALLING = [round(50_000 * 0.8**week) for week in range(12)]
# As if the last two weeks were not all in.
STEEP = [12, 40, 130, 400, 1300, 4000, 13000, 9000, 2500]
COUNTRY = pyepi.load_scenario("covid", {"population.size": 40_000_000})


def assert_found(ranges, truths):
    """The bands hold the truth, and the medians are not to one side of it."""
    lower, median, upper = np.array(ranges).T
    errors = np.log(median / truths)
    assert_share((lower < truths) & (truths < upper), 0.95)
    assert abs(errors.mean()) < 4 * errors.std(ddof=1) / np.sqrt(len(errors))


@pytest.mark.parametrize(
    ("weeks", "way"),
    [
        ([9, 1000, 800, 600], -1),
        ([1000, 1300, 1700], 1),
        ([1000, 800, 900], 0),
        ([1e6, 0.95e6, 0.9e6], 0),
        ([20, 14, 9], 0),
        ([1000, np.nan, 600], 0),
        ([1000, 600], 0),
    ],
)
def test_a_steady_way_takes_two_changes_beyond_chance(weeks, way):
    assert steady_way(np.array(weeks, dtype=float)) == way


def test_the_outlook_finds_r_after_a_first_wave():
    waves = [first_wave(seed) for seed in range(30)]
    found = [last_r(pyepi.outlook(by_week(one), **INTERVAL).table) for one in waves]
    assert_found(found, np.array([one["r"][-1] for one in waves]))


def test_a_fit_finds_r_after_a_first_wave():
    waves = [first_wave(seed) for seed in range(10)]
    found = [last_r(pyepi.fit(COUNTRY, by_week(one), drift=R0).paths) for one in waves]
    assert_found(found, np.array([one["r"][-1] for one in waves]))


def test_two_weeks_after_the_peak_cases_are_falling():
    found = pyepi.outlook(weekly(TURNED), disease="covid")
    assert "Cases are falling" in str(found) and not found.warnings
    fitted = pyepi.fit(COUNTRY, weekly(TURNED), drift=R0)
    assert last_r(fitted.paths)[1] < 1 and not fitted.warnings
    assert weeks_off(fitted.curve, 1000).max() < 0.15
    replayed = pyepi.run(fitted.scenario).daily.filter(pl.col("date") <= fitted.curve["date"][-1])
    assert replayed["onsets"][-7:].sum() == pytest.approx(fitted.curve["fitted"][-1], rel=0.05)
    assert pyepi.forecast(fitted, 4).filter(output_type_id=0.5)["value"].max() < TURNED[-1]


@pytest.mark.parametrize("country", ["Spain", "Italy", "Austria"])
def test_europes_first_wave_had_turned_by_mid_april(country):
    path = real_file("surveillance/ecdc_weekly.csv")
    reading = {"where": {"country": country, "indicator": "cases"}}
    assert pyepi.outlook(path, disease="covid", **reading).latest["rt"][0] < 1
    assert last_r(pyepi.fit(COUNTRY, path, reading=reading, drift=R0).paths)[1] < 1


@pytest.mark.parametrize(
    ("counts", "options", "first"),
    [
        (TURNED, {"drift": R0}, 8),
        # Four points are the fewest that can be fitted.
        (TURNED[:11], {"drift": R0}, 7),
        # It never took hold.
        ([0, 1, 0, 3, 8, 20, 45, 60, 40], {"drift": R0}, 1),
        # An earlier wave, however small, is a part of the whole.
        ([2, 9, 30, 50, 20, 4, 2, 30, 110, 200, 150], {"drift": R0}, 1),
        (TURNED[:11], {"free": {R0: (1, 9)}}, 1),
    ],
)
def test_a_drifting_fit_leaves_out_only_stray_cases(tmp_path, caplog, counts, options, first):
    caplog.set_level("INFO", "pyepi")
    fitted = pyepi.fit(COUNTRY, weekly(counts), out=tmp_path, **options)
    assert fitted.curve["observed"].to_list() == counts[first:]
    assert ("before the epidemic took hold" in caplog.text) == (first > 1)
    assert pyepi.load_fit(tmp_path).curve.equals(fitted.curve)


def test_a_plain_fall_is_called_one_with_no_such_warning():
    found = pyepi.outlook(weekly(FALLING), disease="covid")
    fitted = pyepi.fit(COUNTRY, weekly(FALLING), drift=R0)
    assert "Cases are falling" in str(found) and last_r(fitted.paths)[1] < 1
    assert "fallen for two weeks" not in " ".join([str(found), *found.warnings, *fitted.warnings])


def test_an_r_that_goes_against_the_counts_is_warned_of():
    # So noisy that two falls in a row pass for chance.
    counts = [round(100 * 1.5**week * (1.8 if week % 2 else 0.55)) for week in range(12)]
    counts += [13000, 11000]
    found = pyepi.outlook(weekly(counts), disease="covid")
    assert "The trend cannot be told" in str(found) and "fallen for two weeks" in str(found)
    assert any("fallen for two weeks" in one for one in found.warnings)
    assert found.latest["chance_growing"][0] is None and "chance that" not in str(found)
    fitted = pyepi.fit(COUNTRY, weekly(counts), drift=R0)
    assert any("fallen for two weeks" in one for one in fitted.warnings)


def test_days_that_were_left_out_after_a_fast_rise_are_not_called_growth():
    rise = (20 * 1.15 ** np.arange(42)).round()
    cases = series([*rise, *(rise[-1] * 0.55 ** np.arange(1, 9)).round()])
    found = pyepi.outlook(cases, disease="covid")
    assert hidden_turn_warning() in found.warnings and "The trend cannot be told" in str(found)
    assert hidden_turn_warning() in pyepi.fit(COUNTRY, cases, drift=R0).warnings
    final = pyepi.outlook(cases, disease="covid", delay=0)
    assert hidden_turn_warning() not in final.warnings and final.latest["rt"][0] < 1


def test_a_steep_fall_after_a_fast_rise_is_followed():
    assert "Cases are falling" in str(pyepi.outlook(weekly(STEEP), disease="covid"))


def test_okinawas_summer_peak_is_not_called_growth():
    path = real_file("surveillance/japan_mhlw.csv")
    found = pyepi.outlook(path, count="Okinawa", last="2020-08-12", disease="covid")
    assert "The trend cannot be told" in str(found) or "falling" in found.summaries[0].trend
