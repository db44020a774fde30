"""Policies on top of a fit, and a bad fit's warnings. The cases are simulated."""

import datetime
import html
import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import pyepi
from pyepi.views.charts.what_ifs import futures_chart, futures_picture
from pyepi.views.spec import Series
from tests import epidemics
from tests.epidemics import R0, town
from tests.helpers import ROOT, districts, hierarchy, scenario

END = datetime.date(2021, 5, 22)
HALF = (
    f'[[interventions]]\nname = "half"\ndate = 2021-05-24\nuntil = 2021-06-14\nscale."{R0}" = 0.5'
)
CUT = "50%:2021-05-24:2021-06-14"


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    pyepi.fit(town(), epidemics.changing(1, "wave").cases, drift=R0, factor=3, out=folder)
    return folder


@pytest.fixture
def half(cli):
    Path("half.toml").write_text(HALF)
    return "half.toml"


def test_draws_are_paired_so_a_policy_that_does_nothing_averts_nothing(fit):
    rows = pyepi.what_if(fit, "0%", 4).table.filter(scenario="0% cut")
    assert (rows["upper"] > rows["lower"]).sum() >= 3
    assert not rows.select("^difference.*$").to_numpy().any()


def test_outcomes_are_the_paired_runs_own_from_the_end_of_the_data(fit):
    fitted = pyepi.load_fit(fit)
    plain, cut = (pyepi.run(fitted.future(policy, 4)).daily for policy in (None, CUT))
    before = pl.col("date") <= datetime.date(2021, 5, 24)
    assert plain.filter(before).equals(cut.filter(before))
    plain, cut = (
        daily.filter(pl.col("date") > END)
        .group_by("run")
        .agg(pl.sum("infections"))
        .sort("run")[:, 1]
        for daily in (plain, cut)
    )
    row = pyepi.what_if(fitted, CUT, 4, measures=["infected"]).table.row(-1, named=True)
    assert (row["mean"], row["difference_median"]) == (cut.mean(), (cut - plain).median())
    assert (cut - plain).is_between(row["difference_lower"], row["difference_upper"]).mean() == (
        pytest.approx(0.95, abs=0.01)
    )


def test_a_flag_a_file_and_a_copy_of_the_scenario_give_the_same_policy(cli, fit, half):
    Path("copy.toml").write_text((fit / "scenario.toml").read_text() + "\n" + HALF)
    asked = ["--measure", "peak I", "--runs", 40, "--format", "csv"]
    table = cli("compare", "--fit", fit, half, "copy.toml", "--cut", CUT, *asked).table
    assert table["scenario"][:3].to_list() == ["no new policy", "half", "copy"]
    assert table[1:].drop("scenario").n_unique() == 1 and table["difference"][1] < 0


def test_an_intervention_without_a_date_starts_as_a_cut_does(fit):
    undated = [{"scale": {"population.contact_rate": 0.5}}]
    table = pyepi.what_if(fit, {"list": undated, "cut": "50%"}, 2, values={"runs": 8}).table
    assert table.filter(scenario="list")[:, 1:].equals(table.filter(scenario="cut")[:, 1:])


def test_the_weeks_before_a_policy_are_forecast_alike(fit):
    table = pyepi.what_if(fit, "50%:2021-06-05", 4).forecasts
    plain, cut = (part["value"] for part in table.partition_by("scenario"))
    assert plain[:46].equals(cut[:46]) and (cut[-23:] < plain[-23:]).all()


def test_the_chart_joins_both_futures_to_the_data_and_marks_the_policy(fit):
    chart = futures_chart(pyepi.what_if(fit, {"half": CUT}, 6).futures)
    lines = {one.label: one for one in chart.layers if isinstance(one, Series)}
    last = pyepi.load_fit(fit).counts["cases"][-7:].sum()
    assert lines["reported"].y[-1] == lines["half"].y[0] == lines["no new policy"].y[0] == last
    ((begin, end, name, _),) = chart.axis.spans
    dates = [chart.axis.name_of(day) for day in (begin, end)]
    assert (name, dates) == ("half", ["24 May 2021", "14 Jun 2021"])


def test_outcomes_say_what_was_left_out_and_what_was_not_fitted(cli, fit):
    cases = ROOT / "examples" / "made-up-cases.csv"
    fitted = pyepi.fit("covid", cases, drift=R0, out="short")
    for command in (["forecast", "short"], ["compare", "--fit", "short", "--runs", 8]):
        said = " ".join(cli(*command, "--cut", "30%").out.split())
        assert "No admissions or deaths were fitted" in said and "forecast from here" in said
        assert f"counts after {fitted.counts['date'].max()} looked incomplete" in said
    assert not list(pyepi.what_if(fit, [], 1).futures.caveats())


def test_outcomes_say_when_the_drift_has_made_their_upper_ends_too_high_to_use(fit):
    said = []
    for weeks in (1, 20):
        found = pyepi.what_if(fit, "30%", weeks, future="model", values={"runs": 100})
        median, high = found.forecasts.filter(
            pl.col("output_type_id").cast(float).is_in([0.5, 0.975]),
            scenario="no new policy",
            horizon=weeks,
        )["value"]
        said.append("upper ends say little" in str(found))
        assert said[-1] == (high > 20 * median)
    assert said == [False, True]


def test_a_forecast_says_what_is_averted_and_writes_a_report(cli, fit):
    Path("<b>half.toml").write_text(HALF)
    done = cli("forecast", fit, "--what-if", "<b>half.toml", "--out", "hub.csv", "--plot", "f.png")
    figures = re.search(r"([\d,]+) infections \(([\d,]+) to ([\d,]+)\)", done.out).groups()
    averted, lower, upper = (int(one.replace(",", "")) for one in figures)
    assert 0 < lower < averted < upper
    page = Path("hub.html").read_text()
    assert figures[0] in page and "&lt;b&gt;half" in page and "<b>half" not in page
    assert pl.read_csv("hub.csv").height == 4 * 23
    cli("forecast", fit, "--cut", "9%", "--out", "hub.html").assert_refused("--overwrite")


@pytest.mark.parametrize("method", ["ode", "binomial", "exact"])
def test_a_batch_over_a_fit_has_its_past_in_every_run(cli, fit, method):
    flags = ["--runs", 40, "--horizon", 2, "--method", method, "--out", "runs"]
    assert cli("batch", "--fit", fit, *flags).code == 0
    daily, counts = pyepi.load("runs").daily, pyepi.load_fit(fit).counts["cases"]
    past = daily.filter(pl.col("date") <= END).group_by("run").agg(pl.sum("onsets"))["onsets"]
    assert (abs(past / 3 - counts.sum()) < 4 * np.sqrt(2 * counts.sum())).all()
    assert past.n_unique() > 30 and daily["date"].max() == END + datetime.timedelta(14)
    assert daily.select(pl.sum_horizontal(*"SEIR")).to_numpy() == pytest.approx(200_000)


def test_saved_runs_of_a_fit_keep_each_draws_own_r(fit, tmp_path):
    future = pyepi.load_fit(fit).future(weeks=4)
    pyepi.run(future, runs=8, out=tmp_path)
    kept = pyepi.load(tmp_path).curves("rt")
    np.testing.assert_allclose(kept, pyepi.run(future, runs=8).curves("rt"))


def test_saved_runs_of_a_fit_by_group_say_what_their_total_r_lacks(tmp_path, caplog):
    towns = {"population": districts(2, 50_000, r0=1.5), "initial": {"I": 200}}
    model = town().with_values(towns)
    daily = epidemics.exact_run(model, 1, days=40).select("date", "group", cases="onsets")
    pyepi.run(pyepi.fit(model, daily, drift=R0).future(weeks=1), runs=2, out=tmp_path)
    pyepi.load(tmp_path).curves("rt", by_group=True)
    assert "all groups together" not in caplog.text
    pyepi.load(tmp_path).curves("rt")
    assert "all groups together" in caplog.text


def test_a_sweep_over_a_fit_agrees_with_a_comparison(cli, fit, half):
    flags = ["--fit", fit, half, "--runs", 40, "--horizon", 4, "--measure", "infected"]
    vary = ["--vary", f"interventions.half.scale.{R0}=1,0.5"]
    swept = cli("sweep", *flags, *vary, "--format", "csv").table.filter(measure="infected")
    compared = cli("compare", *flags, "--format", "csv").table
    assert swept["mean", "lower", "upper"].equals(compared["mean", "lower", "upper"])


def test_a_comparison_resumes_only_with_the_same_fit(cli, fit):
    flags = ["--cut", "30%", "--runs", 20, "--out", "kept", "--format", "csv"]
    first = cli("compare", "--fit", fit, *flags).table
    assert cli("compare", "--fit", fit, *flags, "--resume").table.equals(first)
    pyepi.fit(town(), epidemics.changing(2, "wave").cases, drift=R0, factor=3, out="other")
    cli("compare", "--fit", "other", *flags, "--resume").assert_refused("resume")


def test_a_cut_on_a_hierarchy_spares_households():
    model = scenario(start="2020-03-01", days=60, population=hierarchy((4, 0.2), (1000, 0.2)))
    cases = pyepi.run(model, seed=9).daily.select("date", cases="infections").head(28)
    free = {"population.levels.l1.contact_rate": (0.05, 0.5)}
    fitted = pyepi.fit(model, cases, free, particles=40, budget_runs=300)
    assert list(fitted.future("100%").interventions[-1].scale) == list(free)
    plain, cut = pyepi.what_if(fitted, "100%", 4, measures=["infected"]).table["mean"]
    assert 0 < cut < plain / 2


def test_a_released_fit_takes_a_policy():
    found = pyepi.what_if(ROOT / "tests/formats/1/fit", "30%", 4, values={"runs": 40})
    assert found.table.filter(measure="infected")["difference_upper"][1] < 0


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        (["forecast", "FIT", "--cut", "0.3"], "such as 30%"),
        (["forecast", "FIT", "--cut", "130%"], "over 100%"),
        (["forecast", "FIT", "--cut", "30%:2020-05-01"], "before the fitted past"),
        (["forecast", "FIT", "--cut", "30%:2021-06-09:2021-06-01"], "not after its start"),
        (["forecast", "FIT", "--cut", "1%", "--cut", "2%"], "compare --fit"),
        (["compare", "--fit", "FIT"], "give a policy"),
        (["compare", "--fit", "FIT", "covid"], "rewrite the fitted past"),
        (["sweep", "--fit", "FIT", "--vary", f"{R0}=1,2"], "rewrite the fitted past"),
        (["batch", "outbreak", "--cut", "30%"], "need --fit"),
        (["batch"], "give a SCENARIO"),
    ],
)
def test_what_makes_no_sense_on_a_fit_is_refused(cli, fit, arguments, phrase):
    cli(*(fit if one == "FIT" else one for one in arguments)).assert_refused(phrase)


def test_a_policy_beyond_the_horizon_or_a_setting_without_effect_is_pointed_out(cli, fit):
    assert "too late to show" in cli("forecast", fit, "--cut", "30%:2021-08-01").err
    assert "changes nothing" in cli("batch", fit / "scenario.toml", "--set", f"{R0}=3").err


def test_a_bad_fit_says_so_everywhere(cli, half):
    cases = epidemics.changing(1, "wave").cases
    fitted = pyepi.fit(town(), cases, {R0: (1, 4)}, factor=3, out="bad")
    (warning,) = fitted.warnings
    assert "for weeks at a time" in warning and "drift='population.r0'" in warning
    assert Path("bad/warnings.txt").read_text() == warning + "\n"
    Path("copy.toml").write_text(Path("bad/scenario.toml").read_text() + "\n" + HALF)
    few = ["--runs", 4]
    for command in (
        ["forecast", "bad"],
        ["compare", "--fit", "bad", half, *few, "--out", "kept"],
        ["compare", "bad/scenario.toml", "copy.toml"],
        ["batch", "--fit", "bad", *few],
        ["batch", "copy.toml"],
        ["sweep", "--fit", "bad", half, *few, "--vary", f"interventions.half.scale.{R0}=0,1"],
    ):
        assert cli(*command, "--plot", "chart.svg").err.count(warning) == 1, command
        assert "Warning: The model runs above" in Path("chart.svg").read_text(), command
    assert warning in html.unescape(Path("kept/report.html").read_text())
    assert futures_picture(pyepi.what_if(fitted, [], 1).futures).warnings == (warning,)


def test_a_comparison_gives_each_caveat_once_and_its_chart_has_them_too(cli):
    epidemics.changing(1, "wave").cases.write_csv("cases.csv")
    flags = ["--cases", "cases.csv", "--population", "200,000", "--drift", R0, "--out", "fit"]
    assert cli("fit", "covid", *flags).code == 0
    done = cli("compare", "--fit", "fit", "--cut", "30%", "--runs", 20, "--plot", "cut.svg")
    for text in (done.out + done.err, Path("cut.svg").read_text()):
        assert text.count("No admissions or deaths were fitted") == 1
