"""What a cut in contacts averts, by the renewal equation. The cases are made up."""

import datetime

import numpy as np
import polars as pl
import pytest

import pyepi
from pyepi.forecasting.cuts import Cut, Renewal
from pyepi.forecasting.hub import LEVELS
from pyepi.forecasting.weekly import WeeklyOutlook
from pyepi.surveillance.infection_delays import BUILT_IN, delay_to, delays_in
from pyepi.surveillance.rt.serial_interval import discretise
from tests.helpers import ROOT
from tests.outbreaks import FIRST, rows_of, weekly

FILE = ROOT / "examples/made-up-cases.csv"
DAYS, WEEKS = 139, 8
END = FIRST + datetime.timedelta(DAYS)


@pytest.mark.parametrize("disease", BUILT_IN)
def test_the_built_in_delays_are_those_of_the_diseases_states(disease):
    delays = delays_in(pyepi.load_scenario(disease).graph)
    assert {noun: tuple(round(x, 1) for x in one) for noun, one in delays.items()} == BUILT_IN[
        disease
    ]


def test_the_delay_to_onset_is_the_latent_period():
    graph = pyepi.load_scenario("outbreak", {"disease.latent_days": 6}).graph
    assert delays_in(graph)["cases"] == pytest.approx((6, 6), rel=1e-3)


@pytest.mark.parametrize(
    ("disease", "noun", "column", "percent", "start", "lasts"),
    [
        ("covid", "cases", "onsets", 30, 0, None),
        ("covid", "cases", "onsets", 100, 3, 10),
        ("covid", "cases", "onsets", 30, -20, 14),
        ("covid", "deaths", "deaths", 50, 0, None),
        ("covid", "beds in use", "H", 30, 0, None),
        ("measles", "cases", "onsets", 60, 0, None),
        ("flu", "admissions", "admissions", -5, 0, None),
    ],
)
def test_on_the_true_path_it_averts_what_the_model_does(
    disease, noun, column, percent, start, lasts
):
    """The population is so large that the susceptible do not run short."""
    values = {"population.size": 2 * 10**10, "population.r0": 1.15, "initial.I": 1}
    model = pyepi.load_scenario(disease, values | {"start": FIRST, "days": DAYS + 7 * 16})
    first = END + datetime.timedelta(start)
    cut = Cut(percent, first, lasts and first + datetime.timedelta(lasts))
    policy = {"date": first, "scale": {"population.r0": 1 - percent / 100}}
    policy |= {"until": cut.until} if lasts else {}

    def by_week(interventions):
        daily = pyepi.run(model.with_values({"interventions": interventions})).daily[column]
        weeks = daily.to_numpy()[7:].reshape(-1, 7)
        return weeks[:, -1] if column == "H" else weeks.sum(axis=1)

    plain, under_cut, past = by_week([]), by_week([policy]), DAYS // 7
    sure = WeeklyOutlook(
        END + datetime.timedelta(7),
        plain[None, :past],
        plain[None, past:, None].repeat(len(LEVELS), axis=2),
        np.zeros(1),
        np.arange(1.0, 17),
        np.ones(1),
        column == "H",
        False,
    )
    weights = discretise(*model.graph.generation_time())
    renewal = Renewal(cut, END, weights, delay_to(noun, disease, weights))
    without, with_cut = renewal.applied(sure, WEEKS, np.zeros(1))
    averted = (plain - under_cut)[: past + WEEKS].sum()
    assert (without - with_cut)[0, 0].sum() == pytest.approx(averted, rel=0.03)


def test_the_table_gets_the_weeks_under_the_cut_and_what_it_averts(cli):
    flags = ["outlook", FILE, "--disease", "covid", "--format", "csv"]
    plain, table = cli(*flags).table, cli(*flags, "--cut", "30%").table
    assert table.head(len(plain)).equals(plain)
    forecast, policy, averted = (table.filter(measure=m) for m in ("forecast", "policy", "averted"))
    assert policy["date"].equals(forecast["date"]) and len(averted) == 1
    assert ((policy["median"] / forecast["median"]).diff().drop_nulls() < 0).all()
    assert 0 < averted["lower"].item() < averted["upper"].item() < forecast["upper"].sum()


@pytest.mark.parametrize("cut", ["0%", "50%:2022-01-01"])
def test_no_cut_in_these_weeks_averts_nothing(cut):
    found = pyepi.outlook(FILE, disease="covid", cut=cut)
    assert rows_of(found, "averted").row(0)[-3:] == (0, 0, 0)
    assert rows_of(found, "policy")[:, -3:].equals(rows_of(found, "forecast")[:, -3:])
    assert any("little time" in one for one in found.warnings) == (cut != "0%")


def test_an_earlier_start_averts_more_and_a_lag_or_imports_less():
    def averted(cases=FILE, **more):
        found = pyepi.outlook(cases, disease="covid", **{"cut": "30%"} | more)
        assert any("in the past" in one for one in found.warnings) == ("cut" in more)
        return rows_of(found, "averted")["median"].item()

    assert averted(cut="30%:2021-09-01") > averted() > averted(lag=5)
    cases = weekly([100] * 12).with_columns(abroad=90)
    assert averted(cases, imported="abroad") < averted(cases) / 5


def test_a_week_under_way_keeps_what_it_has_counted():
    cases = pyepi.read_cases(FILE).filter(pl.col("date") <= datetime.date(2021, 9, 9))
    found = pyepi.outlook(cases, disease="flu", cut="100%", delay=0)
    assert rows_of(found, "policy")["lower"][0] >= cases["cases"][-5:].sum()


def test_the_screen_and_the_report_tell_of_the_cut_in_each_place(cli, tmp_path):
    weekly({"a": [50, 60, 80, 90, 130], "b": [9, 7, 8, 9, 6], "gone": [5] + [None] * 4}).write_csv(
        "c.csv"
    )
    done = cli(
        "outlook", "c.csv", "--by", "group", "--disease", "flu", "--cut", "20%", "--out", "o"
    )
    assert done.code == 0 and "averted" in done.out
    page = (tmp_path / "o/report.html").read_text()
    assert "Averted" in page and "otherwise behave the same" in page


@pytest.mark.parametrize(
    ("more", "phrase"),
    [
        (["--cut", "30%"], "needs a serial interval"),
        (["--cut", "0.3", "--disease", "flu"], "such as 30%"),
        (["--cut", "130%", "--disease", "flu"], "over 100%"),
        (["--cut", "30%:2020-01-01", "--disease", "flu"], "2021-03-01 at the earliest"),
        (["--cut", "30%::2021-09-01", "--disease", "flu"], "not after its start"),
        (["--cut", "30%", "--disease", "flu", "--lag", "-1"], "from 0 to 100"),
        (["--above", "nan"], "--above"),
    ],
)
def test_a_cut_that_makes_no_sense_is_refused(cli, more, phrase):
    cli("outlook", FILE, *more).assert_refused(phrase)
