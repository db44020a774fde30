"""A count covers a span of days, whatever the schedule."""

import datetime

import numpy as np
import polars as pl
import pytest

import pyepi
from pyepi.surveillance.rt.serial_interval import discretise
from tests.epidemics import R0
from tests.helpers import fault_file
from tests.messy_reports import SCHEDULES, report_days
from tests.outbreaks import INTERVAL, last_r, series
from tests.reporting.answers import day, holds_r, medians, noisy, outlook_of

DAYS, GROWTH = 182, 0.01
MEANS = 200 * np.exp(GROWTH * np.arange(DAYS + 35))
WEIGHTS = discretise(*INTERVAL.values())
TRUE_R = 1 / (WEIGHTS @ np.exp(-GROWTH * np.arange(len(WEIGHTS))))
COUNTRY = pyepi.load_scenario("covid", {"population.size": 50_000_000})


def published(reports, form="no rows"):
    totals = noisy(MEANS[:DAYS]).cumsum()[reports]
    values = np.full(DAYS, 0.0 if form == "zeros" else np.nan)
    values[reports] = totals if form == "running" else np.diff(totals, prepend=0)
    return series(values).drop_nulls().rename({"cases": "count"})


def on_schedule(schedule):
    return report_days(schedule, DAYS, np.random.default_rng(1))


def assert_second_week(forecasts):
    """The first week ahead may have begun. A fortnight of growth is 15%."""
    row = forecasts.filter(output_type_id=0.5).row(1, named=True)
    end = (row["target_end_date"] - day(0)).days
    assert row["value"] == pytest.approx(MEANS[end - 6 : end + 1].sum(), rel=0.15)


@pytest.mark.parametrize("form", ["no rows", "zeros", "running"])
@pytest.mark.parametrize("schedule", SCHEDULES)
def test_every_schedule_gives_r_and_a_forecast(schedule, form):
    cases = published(on_schedule(schedule), form)
    found = pyepi.outlook(cases, cumulative=form == "running", **INTERVAL)
    assert holds_r(found, TRUE_R) and found.latest["rt"][0] == pytest.approx(TRUE_R, abs=0.1)
    assert not found.by_group.nowcast.reporting.excess.any()
    assert_second_week(found.forecasts)


@pytest.mark.parametrize("schedule", SCHEDULES[1:])
def test_a_fit_takes_every_schedule(schedule):
    cases = published(on_schedule(schedule))
    fitted = pyepi.fit(COUNTRY, cases, drift=R0, reading={"cumulative": False})
    assert last_r(fitted.paths)[1] == pytest.approx(TRUE_R, abs=0.1)
    assert_second_week(pyepi.forecast(fitted))


@pytest.mark.parametrize(
    ("before", "after"),
    [("daily", "twice a week"), ("weekly", "daily"), ("weekdays", "fortnightly")],
)
def test_a_change_of_schedule_is_no_change_in_the_epidemic(before, after):
    reports = np.where(np.arange(DAYS) < DAYS - 42, on_schedule(before), on_schedule(after))
    found = pyepi.outlook(published(reports), cumulative=False, **INTERVAL)
    assert holds_r(found, TRUE_R)
    assert_second_week(found.forecasts)


def test_flat_counts_stay_flat_when_they_turn_weekly():
    found = outlook_of("toweekly", disease="covid")
    assert found.latest["rt"][0] == pytest.approx(1, abs=0.03) and not found.warnings


def test_fortnights_are_shared_between_their_weeks():
    assert medians(outlook_of("fortnights"))[0] == pytest.approx(350, rel=0.05)


def test_calendar_months_give_weekly_forecasts():
    firsts = pl.date_range(datetime.date(2022, 1, 1), datetime.date(2024, 1, 1), "1mo", eager=True)
    days = firsts.diff().dt.total_days()[1:]
    months = pl.DataFrame({"month": firsts[:-1].dt.strftime("%b %Y"), "cases": 100 * days})
    found = pyepi.outlook(months, **INTERVAL)
    assert found.forecasts["target_end_date"][0] == datetime.date(2024, 1, 6)
    assert medians(found)[0] == pytest.approx(700, rel=0.05) and holds_r(found, 1)


def test_each_rows_first_and_last_day_are_believed():
    # By its dates alone, the last count would hold ten days' cases and not four.
    spans = [(0, 6), (7, 9), (10, 20), (21, 24), (25, 34), (35, 41), (42, 51), (58, 61)]
    rows = [(day(first), day(last), 100 * (last - first + 1)) for first, last in spans]
    found = pyepi.outlook(pl.DataFrame(rows, ["from", "to", "cases"], orient="row"))
    assert medians(found)[1] == pytest.approx(700, rel=0.05)


def test_a_years_total_among_weeks_gets_a_question(cli):
    done = cli("cases", fault_file("years_among_weeks.csv"), "--date", "start_date")
    done.assert_refused("each row's first and last day", "366 days", "--where resolution=Week")


@pytest.mark.parametrize("last_day", [0, 3, 6])
def test_weeks_end_on_the_same_weekday_in_every_command(last_day):
    cases = series(noisy(MEANS[:140]).reshape(-1, 7).sum(axis=1), 7, day(last_day))
    tables = [
        pyepi.outlook(cases).forecasts,
        pyepi.backtest(cases=cases).forecasts,
        pyepi.forecast(pyepi.fit(COUNTRY, cases, drift=R0)),
        pyepi.backtest(COUNTRY, cases, first=cases["date"][-3], drift=R0).forecasts,
    ]
    weekdays = {date.weekday() for table in tables for date in table["target_end_date"]}
    assert weekdays == {day(last_day).weekday()}


def test_a_report_that_is_not_yet_due_is_not_called_late():
    found = pyepi.outlook(published(on_schedule("twice a week"), "zeros"), cumulative=False)
    assert "no sign of being incomplete" in str(found) and not found.warnings


def test_weekly_reports_that_turn_twice_weekly_stay_on_their_dates():
    days = np.array([*range(3, 120, 7), 124, 128, 131])
    cases = pl.DataFrame({"date": map(day, days), "count": 100 * np.diff(days, prepend=-4)})
    assert pyepi.read_cases(cases).drop_nulls()["date"].equals(cases["date"])
    assert medians(pyepi.outlook(cases))[1] == pytest.approx(700, rel=0.05)


def test_weeks_end_on_the_present_weekday_if_it_has_changed():
    days = np.array([*range(3, 120, 7), *range(124, 160, 7)])
    cases = pl.DataFrame({"date": map(day, days), "count": 700})
    assert pyepi.outlook(cases).forecasts["target_end_date"][0] == day(days[-1] + 7)
