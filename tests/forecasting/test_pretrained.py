"""The pretrained networks, and their part in the outlook. The cases are made up."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pyepi
from pyepi.forecasting.pretrained import network
from pyepi.forecasting.pretrained.inputs import MOST_WEEKS, Others, Recent, inputs_of
from tests.helpers import ROOT
from tests.outbreaks import rows_of, weekly
from training.examples import examples_from
from training.panels import simulated_panels

COUNTS = st.lists(st.integers(0, 10**9) | st.integers(0, 9), min_size=2, max_size=200)


def seasons(years, weeks_more, peak_week):
    """Each year peaks in this week of the calendar."""
    weeks = np.arange(52 * years + weeks_more)
    apart = (weeks - peak_week + 26) % 52.18 - 26
    return np.random.default_rng(1).poisson(20 + 900 * np.exp(-((apart / 4) ** 2)))


def test_the_weights_are_under_a_megabyte():
    assert network.WEIGHTS.stat().st_size < 1_000_000


@given(COUNTS, st.booleans(), st.sampled_from([-1, 0, 1]))
def test_any_series_gets_finite_quantiles_in_order(counts, is_rate, hemisphere):
    logs = np.log1p(np.array([counts, counts[::-1]], float))
    found = network.pretrained_logs(logs, 19_000, is_rate, hemisphere, 26)
    assert np.isfinite(found).all() and (np.diff(found) >= 0).all()


def test_no_input_sees_a_later_week_or_one_before_the_cut():
    random = np.random.default_rng(0)
    logs = np.log1p(random.poisson(50, (1, 300)).astype(float))
    last, weeks = np.array([200]), np.array([60])

    def inputs(logs):
        own, others = Recent.of(logs, np.array([0]), last, weeks), Others.of(logs, last, weeks)
        return inputs_of(own, others, last, False, np.array([1]))

    changed = logs.copy()
    changed[:, :141], changed[:, 201:] = 9, 0
    np.testing.assert_array_equal(inputs(logs), inputs(changed))
    changed[:, 141] = 9
    assert not np.array_equal(inputs(logs), inputs(changed))


def test_the_common_course_sees_no_later_week():
    logs = np.log1p(np.random.default_rng(0).poisson(50, (5, 80)).astype(float))
    last, weeks = np.array([40]), np.array([MOST_WEEKS])
    whole, early = (Others.of(one, last, weeks) for one in (logs, logs[:, :41]))
    np.testing.assert_allclose(whole.course.logs, early.course.logs)


def test_training_makes_examples_that_the_shipped_weights_take_and_beat_no_change_on():
    random = np.random.default_rng(123)
    examples = examples_from(list(simulated_panels(80, random)), 8000, random)
    weights = network.load_weights(network.WEIGHTS)
    medians = network.predict(weights, examples.inputs).mean(axis=0)[:, 3, 11]
    gains = np.abs(examples.changes[:, 3]) - np.abs(examples.changes[:, 3] - medians)
    by_panel = np.nanmean(gains.reshape(-1, 100), axis=1)
    assert by_panel.mean() > 4 * by_panel.std(ddof=1) / len(by_panel) ** 0.5


def test_a_young_outbreak_is_not_carried_on_for_ever():
    found = pyepi.outlook(weekly([6, 17, 31, 88]), horizon=8)
    medians = rows_of(found, "forecast")["median"]
    assert medians[0] > 88 and medians.max() < 88 * 4
    assert any("rests on other epidemics" in note.text for note in found.all_notes)


def test_the_hemisphere_is_never_assumed():
    # The counts end in November.
    cases = weekly(seasons(0, 46, 52))
    unknown, north, south = (
        pyepi.outlook(cases, disease="flu", horizon=8, hemisphere=one)
        for one in (None, "north", "south")
    )
    assert [one.by_group.projection.hemisphere for one in (unknown, north, south)] == [0, 1, -1]
    later = [rows_of(one, "forecast")["median"][-1] for one in (north, south)]
    assert later[0] > later[1]


@pytest.mark.parametrize(
    ("years", "peak_week", "shown"), [(3, 50, 1), (3, 28, -1), (3, 15, 0), (1, 28, 0)]
)
def test_two_seasons_that_peak_in_one_winter_show_it(years, peak_week, shown):
    found = pyepi.outlook(weekly(seasons(years, 10, peak_week)))
    assert found.by_group.projection.hemisphere == shown
    assert any("winter" in note.text for note in found.all_notes) == bool(shown)


def test_a_hemisphere_is_for_diseases_of_winter(cli):
    file = ROOT / "examples/made-up-cases.csv"
    told, untold = (
        cli("outlook", file, "--disease", "measles", "--format", "csv", *more)
        for more in (["--hemisphere", "north"], [])
    )
    assert told.out == untold.out and "is not used" in told.err
    cli("outlook", file, "--hemisphere", "east").assert_refused("north", "south")


def test_a_backtest_takes_the_hemisphere_as_the_outlook_does():
    cases = weekly(seasons(0, 48, 52))
    date = cases["date"][-2]
    test = pyepi.backtest(cases=cases, first=date, last=date, hemisphere="south")
    then = pyepi.outlook(cases[:-1], hemisphere="south")
    assert test.forecasts["value"].equals(then.forecasts["value"])
