"""The exact engines' quick way through a plain disease, where it changes gear or gives up."""

import math

import pytest
from scipy import optimize

import pyepi
from pyepi.simulation.model import CompiledModel
from tests import tiny_sir
from tests.helpers import assert_mean, days, disease, hierarchy, mixed, scenario, well_mixed


def fast_path_share(model):
    run = CompiledModel(model).model.start(model.seed, 0)
    run.advance_to(model.days)
    return run.fast_path_share()


@pytest.mark.parametrize("population", [mixed(20_000, 0.5), hierarchy((20_000, 0.5))])
def test_a_plain_disease_takes_it_and_agrees_with_one_that_does_not(population):
    keys = {"days": 40, "population": population, "initial": {"I": 100}}
    plain = scenario(disease=disease("S I R", ("I", "R", days(4))), **keys)
    # A second state that can be infected rules the fast path out, though it never matters here.
    other = plain.with_values({"disease.susceptibility": {"R": 1e-12}})
    assert fast_path_share(plain) > 0.9 and fast_path_share(other) == 0
    fast, slow = (pyepi.run(one, runs=400).curves("I")[:, 15] for one in (plain, other))
    assert_mean(fast, slow.mean(), slow.var() / len(slow))


def test_a_hierarchy_large_enough_to_read_ahead_has_a_branching_process_s_size():
    town = hierarchy((1, 0.0), (2**24 + 1000, 0.5 / 4))
    model = scenario(days=200, population=town, initial={"I": 2000})
    assert fast_path_share(model) > 0.9
    assert_mean(pyepi.run(model, runs=12).runs["infected"], 2000 / (1 - 0.5))


def test_there_too_recording_more_changes_no_run():
    town = hierarchy((4, 0.3), (2**12, 0.2), (2**10 + 1, 0.1))
    model = scenario(days=15, population=town, initial={"I": 300})
    plain, listed = (pyepi.run(model.with_values({"output.line_list": on})) for on in (False, True))
    assert plain.daily.equals(listed.daily) and fast_path_share(listed.scenario) > 0.9
    assert listed.line_list["person"].n_unique() == plain.runs["infected"][0] > 3000


def test_billions_of_people_have_a_branching_process_s_size():
    model = scenario(days=200, population=mixed(2 * 10**10, 0.5 / 4), initial={"I": 2000})
    assert fast_path_share(model) > 0.9
    assert_mean(pyepi.run(model, runs=50).runs["infected"], 2000 / (1 - 0.5))


@pytest.mark.parametrize("population", [mixed(1000, 1e-12), hierarchy((1000, 1e-12))])
def test_a_rare_exit_keeps_its_share_beside_a_fast_one(population):
    graph = disease("S I R D", ("I", "R", {"rate": 1e5}), ("I", "D", {"rate": 10}))
    model = scenario(days=1, disease=graph, population=population, initial={"I": 1000})
    last = pyepi.run(model, runs=3000).daily.filter(day=1)
    assert_mean(last["D"], 1000 * 10 / (1e5 + 10))
    assert (last["R"] + last["D"] == 1000).all()


@pytest.mark.parametrize("population", [mixed(20_000, 0.5), hierarchy((20_000, 0.5))])
def test_more_stages_than_the_tables_hold_leave_the_final_size_as_it_is(population):
    graph = disease("S I R", ("I", "R", days(4)), shapes={"I": 150})
    model = scenario(days=120, disease=graph, population=population, initial={"I": 100})
    assert (fast_path_share(model) == 0) == (population["kind"] == "mixed")
    share = optimize.brentq(lambda z: 1 - z - 0.995 * math.exp(-2 * z), 0.1, 1)
    assert_mean(pyepi.run(model, runs=12).runs["infected"], share * 20_000)


@pytest.mark.parametrize("engine", ["exact", "hierarchy", "town"])
def test_the_clock_is_exact_where_bounds_are_renewed_after_a_days_last_event(engine):
    """Among twelve people, that is on most days. The master equation gives the means."""
    disease = {"preset": "sir", "infectious_days": 1 / tiny_sir.RECOVERY}
    model = well_mixed(engine, tiny_sir.PEOPLE, 0.7, days=6, disease=disease, initial={"I": 2})
    daily = pyepi.run(model, runs=20_000).daily
    for day in (1, 3, 6):
        assert_mean(daily.filter(day=day)["R"], tiny_sir.mean_recovered(0.7, day))
