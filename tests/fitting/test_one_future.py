"""What-ifs whose future with no new policy is the outlook's. The cases are made up."""

import datetime
import pickle
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import pyepi
from pyepi.core.text import rounded
from pyepi.views.charts.what_ifs import futures_chart
from tests import epidemics
from tests.epidemics import R0, town
from tests.helpers import ROOT, districts, scenario
from tests.outbreaks import FIRST, rows_of, series, weekly

FILE = ROOT / "examples/made-up-cases.csv"
COVID = pyepi.load_scenario("covid")
BAND = (0.025, 0.5, 0.975)
BASE = "no new policy"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("fit")
    pyepi.fit(COVID, FILE, drift=R0, factor=3, out=path)
    return path


@pytest.fixture(scope="module")
def fit(folder):
    return pyepi.load_fit(folder)


def winters(years, weeks_more, last=1):
    weeks = np.arange(52 * years + weeks_more)
    heights = np.where(weeks > 52 * years - 20, last, 1)
    means = 8 + 500 * heights * np.exp(-((((weeks - 4 + 26) % 52 - 26) / 5) ** 2))
    return weekly(np.random.default_rng(0).poisson(means))


def assert_runs_follow(fitted, outlook, column, per_report=1.0):
    """The runs' own weeks, and not the reports that are the outlook's by construction."""
    daily = pyepi.run(fitted.future(None, 5)).daily.group_by("run", "date").agg(pl.sum(column))
    for end, *band in (
        rows_of(outlook, "forecast").select("date", "lower", "median", "upper").rows()
    ):
        days = 1 if column == "H" else 7
        week = daily.filter(pl.col("date").is_between(end - datetime.timedelta(days - 1), end))
        totals = week.group_by("run").agg(pl.sum(column))[column] / per_report
        assert np.quantile(totals, BAND) == pytest.approx(band, rel=0.1)


def test_no_new_policy_is_the_outlook_in_every_command(cli, folder):
    outlook = pyepi.outlook(FILE, horizon=12).forecasts["value"]
    assert (
        cli("forecast", folder, "--horizon", 12, "--format", "csv").table["value"].equals(outlook)
    )
    assert pyepi.forecast(folder, 12)["value"].equals(outlook)
    assert (
        cli(
            "compare",
            "--fit",
            folder,
            "--cut",
            "30%",
            "--runs",
            40,
            "--horizon",
            12,
            "--out",
            "out",
        ).code
        == 0
    )
    saved = pl.read_csv("out/forecast.csv").filter(scenario=BASE)["value"]
    assert saved[: len(outlook)].equals(outlook)
    own = cli("forecast", folder, "--future", "model", "--format", "csv").table["value"]
    assert own.equals(pyepi.forecast(folder, future="model")["value"]) and own[-1] > outlook[91]


def test_the_runs_themselves_follow_the_outlook(fit):
    assert_runs_follow(fit, pyepi.outlook(FILE), "onsets", 3)


def test_so_do_those_of_a_fit_with_no_drift_whose_scenario_sets_its_contacts():
    model = town(10**8, start=FIRST, interventions=[{"day": 5, "set": {R0: 1.5}}])
    cases = series((3000 * 1.02 ** np.arange(70)).round())
    fitted = pyepi.fit(model, cases, {"initial.I": (1, 10**6)})
    assert_runs_follow(fitted, pyepi.outlook(cases), "onsets")


def test_beds_follow_the_outlook_of_their_weekly_levels(cli):
    weekly([900, 1000, 1300, 1400, 1900, 2100, 2900, 3300, 4000]).rename({"cases": "n"}).write_csv(
        "beds.csv"
    )
    model = pyepi.load_scenario("flu", {"population.size": 10**9})
    fitted, outlook = (
        pyepi.fit(model, "beds.csv", drift=R0, observe="H"),
        pyepi.outlook("beds.csv", stock=True),
    )
    assert pyepi.forecast(fitted)["value"].equals(outlook.forecasts["value"])
    assert_runs_follow(fitted, outlook, "H")
    assert "beds in use at the peak" in str(pyepi.what_if(fitted, "30%", 4, values={"runs": 40}))


def test_each_district_has_its_own_outlook():
    model = scenario(
        start=FIRST,
        method="ode",
        disease={"preset": "seir"},
        population=districts(2, 10**6, r0=1.4),
    )
    names = model.population.names
    rising = (50 * 1.02 ** np.arange(70)).round()
    cases = series({names[1]: 3 * rising, names[0]: rising})
    found = pyepi.forecast(pyepi.fit(model, cases, drift=R0)).sort("location", maintain_order=True)
    wanted = pyepi.outlook(cases).forecasts.sort("location", maintain_order=True)
    assert found["value"].equals(wanted["value"])


def test_a_cut_averts_the_same_with_a_fit_and_without(fit):
    without = rows_of(pyepi.outlook(FILE, disease="covid", cut="30%"), "averted").row(0)[-3:]
    (averted,) = (
        one.averted for one in pyepi.what_if(fit, "30%", 4).futures.outcomes("30% cut")[:1]
    )
    assert averted == pytest.approx(without, rel=0.1)


def test_chart_table_and_sentence_come_from_the_same_draws(fit):
    found = pyepi.what_if(fit, "30%", 4)
    base, cut = (one.paths[0] for one in found.futures.projections.values())
    row = found.table.filter(measure="reported cases", scenario="30% cut").row(0, named=True)
    assert row["difference_median"] == pytest.approx(np.median((cut - base).sum(axis=1)))
    assert rounded(-row["difference_median"]) + " reported cases" in str(found)
    line = futures_chart(found.futures).layers[-1]
    assert line.y[-4:].tolist() == np.quantile(cut, 0.5, axis=0, method="inverted_cdf").tolist()
    assert pyepi.forecast(fit, what_if="30%")["value"].equals(found.forecasts["value"][92:])


def test_a_trigger_fires_in_the_draws_whose_path_reaches_it(fit):
    lockdown = [{"when": {"measure": "onsets", "above": 2500}, "scale": {R0: 0.3}}]
    future = fit.future(lockdown, 5)
    fired = pyepi.run(future).runs["restricted_days"].to_numpy() > 0
    highest = pyepi.outlook(FILE).paths.group_by("path").agg(pl.max("value")).sort("path")["value"]
    daily = highest.to_numpy() * 3 / 7
    assert fired[daily > 3000].all() and not fired[daily < 1800].any() and 0.1 < fired.mean() < 0.9


def test_a_sweep_and_a_comparison_agree(cli, folder):
    vary = "interventions.cut.scale.population.contact_rate=0.7"
    for future in ("outlook", "model"):
        flags = ["--fit", folder, "--cut", "30%", "--days", 230, "--runs", 30, "--future", future]
        flags += ["--measure", "deaths", "--format", "csv"]
        swept, compared = cli("sweep", *flags, "--vary", vary).table, cli("compare", *flags).table
        assert swept["mean"].item() == compared["mean"][1]


def test_the_screen_has_totals_with_no_policy_and_no_names_of_quantiles(cli, folder):
    shown = cli("forecast", folder).out
    assert "q025" not in shown and "COVID" in shown
    assert all(f" {what} (" in shown for what in ("reported cases", "infections", "deaths"))


def test_beyond_the_outlook_the_model_takes_over_smoothly_as_a_scenario(fit):
    found = pyepi.what_if(fit, [], 18)
    assert found.futures.by_week()["is a"].to_list() == ["forecast"] * 12 + ["scenario"] * 6
    assert "after 18 Dec 2021 are a scenario" in str(found)
    steps = np.abs(np.diff(np.log(found.futures.projections[BASE].paths[0] + 10)))
    assert np.median(steps[:, 11]) < np.median(steps[:, 10])
    assert "scenario" not in str(pyepi.what_if(fit, [], 12, values={"runs": 20})).split("\n")[0]


@pytest.mark.parametrize("period", ["fit_from", "reading"])
def test_a_baseline_is_set_beside_earlier_seasons_and_warned_of_if_far_above(period):
    model, start = town(10**8), FIRST + datetime.timedelta(7 * 140)
    asked = {period: start if period == "fit_from" else {"first": start}}
    for last in (0.5, 6):
        cases = winters(3, 2, last).rename({"cases": "count"})
        found = pyepi.what_if(
            pyepi.fit(model, cases, drift=R0, **asked), [], 8, values={"runs": 20}
        )
        assert "Earlier seasons peaked at" in str(found)
        assert sum(one.label == "earlier years" for one in futures_chart(found.futures).layers) == 1
    same = pyepi.outlook(cases, horizon=8, **asked.get("reading", {}))
    assert found.forecasts["value"].equals(same.forecasts["value"])


def test_a_baseline_far_above_the_file_is_the_first_line():
    fitted = pyepi.fit(town(10**8), series((5 * 1.08 ** np.arange(56)).round()), drift=R0)
    found = pyepi.what_if(fitted, "30%", 8, future="model", values={"runs": 40})
    assert str(found).startswith("Warning: With no new policy") and "far above" in found.warnings[0]


def test_a_model_that_cannot_follow_the_outlook_says_so():
    fitted = pyepi.fit(town(24_000), series([300] * 70), drift=R0)
    assert "cannot follow the outlook" in str(pyepi.what_if(fitted, [], 8, values={"runs": 40}))


def test_the_scenarios_own_later_change_is_warned_of():
    model = town(start=FIRST, interventions=[{"name": "reopening", "day": 80, "scale": {R0: 2}}])
    fitted = pyepi.fit(model, series([100] * 70), drift=R0)
    for future, is_said in (("outlook", True), ("model", False)):
        found = pyepi.what_if(fitted, [], 4, future=future, values={"runs": 20})
        assert any("reopening" in one for one in found.warnings) == is_said


@pytest.mark.parametrize("future", ["outlook", "model"])
def test_acting_earlier_replays_each_draws_transmission(fit, future):
    policies = {"nothing": "0%:2021-08-01", "early": "30%:2021-09-01", "now": "30%"}
    found = pyepi.what_if(fit, policies, 4, future=future, values={"runs": 100, "method": "ode"})
    nothing, early, now = (found.futures.outcomes(name)[0] for name in policies)
    assert np.abs(nothing.averted).max() < 0.1 * nothing.without.median
    assert abs(nothing.averted.median) < 0.01 * nothing.without.median
    assert early.averted.median > 1.5 * now.averted.median
    assert "from 2 Aug 2021" in str(found) and any("in the past" in one for one in found.warnings)


def test_acting_earlier_averts_what_it_would_have_in_truth():
    model, start = town(10**6, **{R0: 1.5, "initial.I": 2000}), FIRST + datetime.timedelta(30)
    policy = {"date": start, "scale": {R0: 0.7}}
    plain, early = (
        epidemics.exact_run(model, 1, days=76, interventions=one) for one in ([], [policy])
    )
    fitted = pyepi.fit(model, epidemics.reported(plain, 1).head(69), drift=R0)
    row = pyepi.what_if(fitted, [policy], 1).table.filter(measure="infected").row(1, named=True)
    truth = early["infections"].sum() - plain["infections"].sum()
    assert row["difference_lower"] < truth < row["difference_upper"] < 0.8 * truth


def test_a_sweep_of_the_start_counts_from_the_earliest(fit):
    future = fit.future("50%", 2).with_values({"runs": 20})
    dates = [datetime.date(2021, 9, day) for day in (1, 25)]
    table = pyepi.sweep(future, {"interventions.cut.date": dates}, measures=["infected"])
    alone = pyepi.compare(
        [fit.future(None, 2), future], runs=20, since="2021-09-02", measures=["infected"]
    )
    assert table["mean"][1] == alone["mean"][1]


def test_a_long_fit_starts_from_its_saved_state_and_gives_the_same(tmp_path, monkeypatch):
    counts = np.random.default_rng(0).poisson(100 * np.exp(np.sin(np.arange(300) / 30)))
    fitted = pyepi.fit(town(10**8), series(counts), drift=R0, lag=2, out=tmp_path / "fit")
    found = pyepi.what_if(fitted, "30%", 2, values={"runs": 40})
    wanted, whole = found.table, pyepi.run(found.futures.scenarios["30% cut"]).daily
    shutil.copytree(tmp_path / "fit", tmp_path / "damaged")
    loaded = pyepi.load_fit(tmp_path / "fit")
    monkeypatch.setattr(type(loaded.posterior), "trajectory", None)
    assert pyepi.what_if(loaded, "30%", 2, values={"runs": 40}).table.equals(wanted)
    ahead = whole.filter(pl.col("day") > 299)["infections"].sum() / 40
    assert wanted.filter(measure="infected")["mean"][1] == pytest.approx(ahead)
    Path(tmp_path / "damaged/last-days.npz").write_bytes(b"PK\x03\x04")
    with pytest.raises(pyepi.InputError, match="damaged"):
        pyepi.load_fit(tmp_path / "damaged")


@pytest.mark.parametrize("future", ["outlook", "model"])
def test_a_live_run_keeps_its_future_when_saved_or_sent(fit, future, tmp_path):
    live = pyepi.LiveRun(fit.future("30%", 3, future), run=7)
    live.advance(live.scenario.days - 7)
    live.save(tmp_path / "run.json")
    others = pyepi.LiveRun.load(tmp_path / "run.json", fit), pickle.loads(pickle.dumps(live))
    assert all(one.advance(7).equals(live.fork().advance(7)) for one in others)


def test_a_trigger_that_seldom_fires_says_how_often_and_what_it_then_averts(fit):
    lockdown = [{"when": {"measure": "onsets", "above": 2500}, "scale": {R0: 0.3}}]
    said = str(pyepi.what_if(fit, lockdown, 5, values={"runs": 100}))
    assert "  0 reported cases (" in said and "% of the futures. In those, it averts" in said


def test_the_totals_are_the_same_whichever_series_is_charted():
    saved = ROOT / "tests/formats/2/series-fit"
    tables = [
        pyepi.what_if(saved, "30%", 2, series=one, values={"runs": 20}).table
        for one in ("cases", "admissions")
    ]
    assert tables[0].equals(tables[1])


def test_a_fit_cannot_start_after_its_cases():
    with pytest.raises(pyepi.InputError, match="after the last of the cases"):
        pyepi.fit(COVID, FILE, drift=R0, fit_from="2022-01-01")
