"""Backlogs and corrections stay out of the trend, and an answer is held against the counts."""

import datetime
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import pyepi
from pyepi.forecasting.statistical.guard import guarded
from pyepi.surveillance.rt.guard import checked
from tests.epidemics import R0
from tests.helpers import assert_share, fault_file, real_file
from tests.messy_reports import judged, messy
from tests.outbreaks import INTERVAL, last_r, rows_of, series, weekly
from tests.reporting.answers import day, holds_r, medians, noisy, outlook_of, warns

FLAT = noisy([200] * 84)


def flat_but(date, change):
    return series(FLAT + change * (np.arange(len(FLAT)) == date))


def test_a_backlog_is_named_and_kept_out_of_the_trend_but_not_the_totals():
    found = outlook_of("backlog", disease="covid")
    assert warns(found, "backlog", "2024-04-24") and holds_r(found, 1)
    assert medians(found)[0] == pytest.approx(1400, rel=0.1)
    total = pyepi.read_cases(fault_file("backlog.csv"))["cases"].sum()
    assert rows_of(found, "nowcast")["median"].sum() == total


@pytest.mark.parametrize("change", [2000, -1500])
@pytest.mark.parametrize("date", [70, 79, 82, 83])
def test_a_wrong_count_costs_no_good_day(date, change):
    found = pyepi.outlook(flat_but(date, change), cumulative=False, **INTERVAL)
    assert warns(found, "kept out of the trend", str(day(date))) and holds_r(found, 1)
    assert medians(found)[0] == pytest.approx(1400, rel=0.1)
    used, others = found.by_group.nowcast.used[0], np.arange(84) != date
    assert used[others].tolist() == FLAT[others].tolist()


def test_a_backlog_can_be_taken_as_real():
    found = pyepi.outlook(flat_but(79, 2000), backlogs="keep")
    assert not warns(found, "backlog") and medians(found)[0] > 2000


@pytest.mark.parametrize("factor", [2, 5])
def test_a_surge_that_goes_on_is_followed_within_a_week(factor):
    found = pyepi.outlook(series(noisy([200] * 77 + [200 * factor] * 7)), **INTERVAL)
    assert not warns(found, "backlog") and medians(found)[0] > 0.9 * 1400 * factor


def test_a_fit_is_not_bent_by_a_backlog(caplog):
    country = pyepi.load_scenario("covid", {"population.size": 50_000_000})
    fitted = pyepi.fit(country, flat_but(81, 3000), drift=R0)
    assert any("backlog" in one and str(day(81)) in one for one in caplog.messages)
    assert last_r(fitted.paths)[1] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("name", "most"), [("dump", 1), ("dump2", 700)])
def test_a_dump_and_then_zeros_is_no_explosion(name, most):
    assert max(medians(outlook_of(name, disease="covid", population=50_000))) <= most


@pytest.mark.parametrize(
    ("state", "last"),
    [("Missouri", "2021-05-08"), ("Florida", "2021-06-19"), ("California", "2021-07-10")],
)
def test_a_backtest_scores_what_a_user_was_shown(state, last):
    path, where = real_file("surveillance/nyt_states.csv"), {"state": state}
    shown = medians(pyepi.outlook(path, where=where, last=last))
    test = pyepi.backtest(cases=path, where=where, first=last, last=last)
    assert medians(test) == shown and test.scores.height == 4
    assert 0.5 < shown[0] / test.scores["observed"][0] < 2


def test_messy_reports_score_nearly_as_well_as_clean_ones():
    """With two reports a week or more. Rarer ones miss, as `make bench ONLY=reporting` shows."""
    epidemics = [messy(seed) for seed in range(72) if seed % 6 < 3]
    scores, holds = zip(
        *(judged(one, one.published, **one.options) for one in epidemics), strict=True
    )
    over = np.array(scores) - 1.2 * np.array([judged(one, one.clean)[0] for one in epidemics])
    assert over.mean() < 2 * over.std(ddof=1) / np.sqrt(len(over))
    assert_share([any(one) for one in holds], 0.95)


def test_r_holds_on_every_schedule_and_flaw():
    holds = [
        any(judged(one, one.published, **one.options)[1]) for one in map(messy, range(72, 180))
    ]
    assert np.mean(holds) > 0.9 - 2 * np.sqrt(0.9 * 0.1 / len(holds))


@pytest.mark.parametrize(
    ("weeks", "first", "is_borne"),
    [
        ([1000, 1000, 1000], 2000, True),
        ([1000, 1000, 1000], 9000, False),
        ([1000, 1000, 1000], 100, False),
        ([100, 500, 2500], 11_000, True),
        ([500, 500, 2500], 11_000, False),
        ([1000, 1000, 100], 1000, True),
        ([0, 1, 0], 9, True),
    ],
)
def test_a_forecast_must_be_borne_by_the_last_weeks(weeks, first, is_borne):
    weeks, ahead = np.array([weeks], float), np.full((1, 4), float(first))
    shown, (reason,) = guarded(weeks, ahead, np.array([np.inf]), False)
    assert (shown == ahead).all() == (not reason) == is_borne
    assert is_borne or 1 <= shown[0, 0] / weeks[0, -1] < 2.5


def test_a_forecast_must_be_borne_by_the_population():
    cases = series(noisy(5 * 1.12 ** np.arange(56)))
    assert sum(medians(pyepi.outlook(cases))) > 60_000
    found = pyepi.outlook(cases, population=60_000)
    assert warns(found, "among 60,000 people") and "plain one" in str(found)
    assert found.forecasts["value"].max() <= 60_000 and sum(medians(found)) <= 60_000


def test_an_r_that_the_counts_cannot_bear_gives_way_to_a_plain_one():
    each = pyepi.outlook(series(FLAT), **INTERVAL).by_group
    wild = each.reproduction._replace(mean=each.reproduction.mean + np.log(700))
    found = checked(wild, each.nowcast, each.weights)
    assert "does not fit counts" in found.replaced[0]
    assert np.exp(found.estimate.mean[0, -1]) == pytest.approx(1, abs=0.1)


def test_a_delay_that_the_counts_contradict_is_not_used():
    found = outlook_of("flat", disease="covid", delay=(14, 4))
    assert warns(found, "contradict") and holds_r(found, 1)


def test_a_turn_after_a_fast_rise_is_within_the_bands():
    rise = 20 * 1.15 ** np.arange(35)
    counts = np.append(rise, rise[-1] * 0.55 ** np.arange(1, 9)).round()
    found = pyepi.outlook(series(counts))
    assert warns(found, "halfway") and medians(found)[0] < 2 * rise[-7:].sum()
    band = rows_of(found, "forecast").row(0, named=True)
    assert band["lower"] < counts[-7:].sum() and band["upper"] > rise[-7:].sum()


def test_r_is_wide_where_cases_double_in_a_day():
    found = outlook_of("very_fast_growth", cumulative=False, si_mean=6.667, si_sd=6.667)
    assert holds_r(found, 6.33)


def test_a_mistyped_date_is_named(cli):
    cli("outlook", fault_file("typo.csv")).assert_refused("2022-05-30", "--to 2021-05-29")


def test_an_old_trend_is_dated():
    assert "Cases were growing up to 15 Jun 2024" in str(outlook_of("stale_tail"))


def test_the_total_counts_the_groups_that_still_report():
    assert "555 cases so far" in str(outlook_of("one_group_stops", by="location"))


def test_only_warnings_that_could_change_the_answer_are_printed(cli):
    counts = noisy([200] * 364) + 3000 * np.isin(np.arange(364), (30, 358))
    series(counts).filter(pl.col("date") != datetime.date(2021, 3, 3)).write_csv("cases.csv")
    read, warning, rest = cli("outlook", "cases.csv", "--out", "out").err.splitlines()[:3]
    assert read.startswith("Reading a series") and str(day(358)) in warning
    assert "more notes; --verbose" in rest
    whole = cli("outlook", "cases.csv", "--verbose").err
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert all(date in text for date in (str(day(30)), "2021-03-03") for text in (whole, page))


@pytest.mark.parametrize(
    ("last", "phrase"), [(1500, ""), (2800, "as real, but"), (7000, "Taken for")]
)
def test_a_last_week_that_may_be_a_backlog_gets_a_warning(last, phrase):
    found = pyepi.outlook(weekly([*np.random.default_rng(1).poisson(1400, 29), last]))
    assert warns(found, phrase) if phrase else not found.warnings


def test_a_spike_that_the_next_count_takes_back_is_no_rise_even_in_noisy_counts():
    counts = np.random.default_rng(0).negative_binomial(0.5, 0.5 / 10.5, 112).astype(float)
    slipped = counts + 120 * (np.arange(112) == 107) - 120 * (np.arange(112) == 108)
    clean, found = (
        pyepi.outlook(series(one.cumsum()), cumulative=True) for one in (counts, slipped)
    )
    assert medians(found)[0] == pytest.approx(medians(clean)[0], rel=0.25)
