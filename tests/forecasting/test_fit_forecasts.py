"""Forecasts and backtests, on simulated cases."""

import datetime

import numpy as np
import polars as pl
import pytest

import pyepi
from pyepi.forecasting.scores import flat_line, weighted_interval_score
from tests.helpers import assert_share, districts, fault_file, hierarchy, mixed, scenario

RATE = "population.contact_rate"
MODEL = scenario(start="2020-03-01", days=120, population=mixed(200_000, 0.33), initial={"I": 100})
FREE = {RATE: (0.2, 0.6)}
LEVELS = ["0.01", "0.025", *(f"0.{n:02}".rstrip("0") for n in range(5, 100, 5)), "0.975", "0.99"]


def simulated(model=MODEL, seed=500):
    return pyepi.run(model, seed=seed).daily.select("date", cases="infections")


def test_the_score_has_the_reference_values():
    levels = [0.1, 0.25, 0.5, 0.75, 0.9]
    assert weighted_interval_score(1, levels, [-1, 0, 1, 2, 3]) == pytest.approx(0.36)
    assert weighted_interval_score(-15, levels, [-2, 1, 2, 2, 4]) == pytest.approx(15.34)


def test_the_baseline_is_last_week_give_or_take_the_past_changes():
    quantiles = flat_line(np.array([70.0, 80, np.nan, 90, 100]), 2, [0.1, 0.5, 0.9])
    assert quantiles.T.tolist() == [[90, 100, 110], [80, 100, 120]]


def test_two_commands_lead_from_a_case_file_to_a_hub_forecast(cli, tmp_path):
    simulated().head(45).write_csv("cases.csv")
    free = ["--free", "population.r0=1:3", "--free", "initial.I=1:1000"]
    assert cli("fit", "outbreak", "--cases", "cases.csv", *free, "--out", "fit").code == 0
    assert {"scenario.toml", "estimates.csv", "draws.csv", "fit.png"} <= {
        p.name for p in (tmp_path / "fit").iterdir()
    }
    assert cli("batch", "fit/scenario.toml").code == 0
    done = cli("forecast", "fit", "--location", "02", "--out", "hub.csv", "--plot", "fan.png")
    assert "forecast from here" in done.out
    hub = pl.read_csv("hub.csv", infer_schema=False)
    assert (
        ",".join(hub.columns)
        == "reference_date,target,horizon,target_end_date,location,output_type,output_type_id,value"
    )
    assert hub["output_type_id"].to_list() == LEVELS * 4
    assert hub.row(0)[:6] == ("2020-04-11", "wk inc case", "1", "2020-04-18", "02", "quantile")
    assert (np.diff(hub["value"].cast(float).to_numpy().reshape(4, 23)) >= 0).all()

    (tmp_path / "stop.toml").write_text(
        '[[interventions]]\ndate = 2020-04-19\nscale."population.r0" = 0'
    )
    stopped = cli("forecast", "fit", "--what-if", "stop.toml", "--format", "csv").table
    medians = [
        table.filter(pl.col("output_type_id").cast(float) == 0.5)["value"].cast(float)
        for table in (hub, stopped)
    ]
    assert medians[1][-1] < medians[0][-1] / 20
    (tmp_path / "stop.toml").write_text(
        '[[interventions]]\ndate = 2019-03-19\nscale."population.r0" = 0'
    )
    cli("forecast", "fit", "--what-if", "stop.toml").assert_refused("before the fitted past")


def test_a_fits_forecast_is_never_below_what_is_counted():
    free = {"population.r0": (1, 4), "initial.I": (1, 2000)}
    fitted = pyepi.fit("outbreak", fault_file("midweek_surge.csv"), free, starts=1)
    assert pyepi.forecast(fitted, 1)["value"].min() >= 1086


def test_a_fits_groups_take_a_hubs_codes():
    town = MODEL.with_values(
        {
            "population": districts(2, 100_000, contact_rate=0.33),
            "initial": {"I": 100},
        }
    )
    cases = pyepi.run(town, seed=1).daily.select("date", "group", cases="infections").head(80)
    table = pyepi.forecast(
        pyepi.fit(town, cases, FREE, starts=1), 1, locations={"D0": "01", "d1": "02"}
    )
    assert table["location"].unique(maintain_order=True).to_list() == ["01", "02"]


@pytest.mark.slow
def test_bands_hold_what_a_true_model_does_next():
    covered = []
    for seed in range(500, 525):
        cases = simulated(seed=seed)
        table = pyepi.forecast(
            pyepi.fit(MODEL, cases.head(42), FREE, starts=1, threads=1), 3, threads=1
        )
        low, high = (
            table.filter(horizon=3, output_type_id=q)["value"].item() for q in (0.025, 0.975)
        )
        covered.append(low <= cases["cases"][56:63].sum() <= high)
    assert_share(covered, 0.95)


def test_a_stochastic_fit_forecasts_a_state():
    town = scenario(start="2020-03-01", days=80, population=hierarchy((4, 0.2), (1000, 0.2)))
    cases = pyepi.run(town, seed=9).daily.select("date", cases="I")
    free = {"population.levels.l1.contact_rate": (0.05, 0.5)}
    table = pyepi.forecast(
        pyepi.fit(town, cases.head(35), free, observe="I", particles=40, budget_runs=500), 1
    )
    assert table["target"][0] == "wk prev I"
    assert table["value"][0] < cases["cases"][41] < table["value"][-1]


def test_changing_the_data_after_a_date_leaves_its_forecast_unchanged(cli, tmp_path):
    (tmp_path / "s.toml").write_text(MODEL.to_toml())
    totals = simulated().head(63).with_columns(pl.col("cases").cum_sum())
    # A later fall in the total would revise the earlier days, if they were allowed to see it.
    later = pl.col("date") > datetime.date(2020, 4, 11)
    changed = totals.with_columns(pl.when(later).then(pl.col("cases") // 3).otherwise("cases"))
    hubs = []
    for number, cases in enumerate((totals, changed)):
        cases.write_csv("cases.csv")
        flags = [
            "--cumulative",
            "--free",
            f"{RATE}=0.2:0.6",
            "--dates",
            "2020-04-10:2020-04-20",
            "--horizon",
            2,
        ]
        table = cli(
            "backtest",
            "s.toml",
            "--cases",
            "cases.csv",
            *flags,
            "--out",
            f"{number}.csv",
            "--format",
            "csv",
        ).table
        hubs.append(pl.read_csv(f"{number}.csv"))
    assert table["horizon"].to_list() == ["1", "2", "all"] and table["forecasts"].to_list() == [
        2,
        2,
        4,
    ]
    for date, same in (("2020-04-11", True), ("2020-04-18", False)):
        assert (
            hubs[0].filter(reference_date=date).equals(hubs[1].filter(reference_date=date)) == same
        )


def test_a_backtest_scores_each_week_against_what_followed():
    cases = simulated()
    test = pyepi.backtest(MODEL, cases, FREE, "2020-04-04", "2020-04-11", weeks=2, starts=1)
    first = test.scores.row(0, named=True)
    assert first["observed"] == cases["cases"][35:42].sum()
    quantiles = test.forecasts.head(23)
    assert first["wis"] == weighted_interval_score(
        first["observed"], quantiles["output_type_id"], quantiles["value"]
    )
    assert test.table["ratio"][-1] < 1
    with pytest.raises(pyepi.InputError, match="no Saturday"):
        pyepi.backtest(MODEL, cases, FREE, "2021-01-01", "2021-02-01")
