"""Immunity as shares of people, and the doses that go to the immune."""

import logging

import pytest

import pyepi
from tests.epidemics import R0
from tests.helpers import ages, hierarchy, mixed, place, scenario, town
from tests.outbreaks import series

SIZE = 10_000
POPULATIONS = {
    "mixed": mixed(SIZE, 0),
    "hierarchy": hierarchy((4, 0), (SIZE // 4, 0)),
    "town": town(SIZE, place("community", 0)),
}


def first_row(model):
    return pyepi.run(model, 1).daily.filter(day=0)


@pytest.mark.parametrize("kind", POPULATIONS)
def test_a_share_is_of_everyone(kind):
    model = scenario(population=POPULATIONS[kind], initial={"R": "85%", "I": 5})
    assert first_row(model).select("S", "R").row(0) == (1495, 8500)
    assert 'R = "85%"' in model.to_toml()
    assert first_row(model.with_values({"initial.R": "12,5 %"}))["R"].item() == 1250


def test_a_groups_share_takes_the_place_of_everyones():
    initial = {"R": "90%", "0-17": {"R": "40%"}, "18+": {"I": 3}}
    model = scenario(
        population=ages({"0-4": 1000, "5-17": 2000, "18+": 7000}, r0=1), initial=initial
    )
    assert first_row(model)["R"].to_list() == [400, 800, 6300]
    assert first_row(model.with_method("ode"))["R"].to_list() == pytest.approx([400, 800, 6300])


def test_a_town_takes_shares_by_age():
    values = {"population.size": SIZE, "days": 1, "initial": {"60+": {"R": "50%"}}}
    row = first_row(pyepi.load_scenario("gba-town", values | {"output.ages": [0, 60]}))
    assert row["R"][0] == 0 and abs(row["R"][1] - row["S"][1]) <= 1


@pytest.mark.parametrize(
    ("initial", "phrase"),
    [
        ({"R": "101%"}, "from 0% to 100%"),
        ({"R": "many%"}, "from 0% to 100%"),
        ({"S": "15%"}, "leave the susceptible out"),
        ({"R": "100%", "I": 1}, "but only 10,000"),
        ({"0-4": {"R": "5%"}}, "has none"),
    ],
)
def test_a_share_that_cannot_be_is_refused(initial, phrase):
    with pytest.raises(pyepi.InputError, match=phrase):
        scenario(population=POPULATIONS["mixed"], initial=initial)


@pytest.mark.parametrize("kind", POPULATIONS)
@pytest.mark.parametrize("effectiveness", [1, 0.6])
def test_a_campaign_counts_its_doses_to_the_immune_and_can_avoid_them(kind, effectiveness, caplog):
    caplog.set_level(logging.INFO, "pyepi")
    doses = {"doses_per_day": 50, "effectiveness": effectiveness}
    for aim, share in (({}, 0.85), ({"from": ["S"]}, 0)):
        campaign = {"day": 0, "until": 20, "vaccinate": doses | aim}
        model = scenario(
            population=POPULATIONS[kind], initial={"R": "85%"}, interventions=[campaign], days=30
        )
        run = pyepi.run(model, 1).runs.row(0, named=True)
        # The count is the one expected on each day, so it strays far less than the doses do.
        error = (1000 * share * (1 - share)) ** 0.5
        assert run["doses"] == 1000 and run["doses_to_immune"] == pytest.approx(
            1000 * share, abs=error
        )
    assert sum("already immune" in one for one in caplog.messages) == 1


def test_a_fit_takes_immunity_and_never_assumes_none_in_silence(cli):
    series([8, 9, 12, 15, 14, 20, 26, 25, 31], 7).write_csv("cases.csv")
    flags = ["fit", "measles", "--cases", "cases.csv", "--population", 50_000, "--drift", R0]
    assert "no one is immune to measles" in cli(*flags).err
    assert "no one is immune" not in cli(*flags, "--immune", "0%").err
    assert "no one is immune" not in cli(*flags, "--immune", "85%", "--out", "fit").err
    assert first_row(pyepi.load_fit("fit").future(None, 1))["R"].item() == pytest.approx(
        42_500, abs=20
    )
    found = pyepi.what_if("fit", [{"vaccinate": {"coverage": 0.1}}], 2, values={"runs": 20})
    assert "Of 5,000 doses, 4,300 go to people who are already immune" in str(found)
    cli(*flags, "--immune", "0.85").assert_refused("--immune", "with the sign")
    assert "no one is immune to RSV" in cli("batch", "rsv").err


def test_a_fit_takes_immunity_by_age_beside_a_free_start():
    population = ages({"0-4": 10_000, "5-17": 20_000, "18+": 70_000}, r0=3)
    model = scenario(method="ode", population=population, initial={"I": 10})
    cases = series([round(10 * 1.02**day) for day in range(30)])
    fitted = pyepi.fit(model, cases, {"initial.I": (1, 500)}, immune="0-4=10%,60%")
    assert first_row(fitted.scenario)["R"].to_list() == pytest.approx([1000, 12_000, 42_000])
