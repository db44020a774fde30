"""The outlook's forecasts, tables and hub files."""

import datetime
import json

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyepi
from pyepi.forecasting.hub import LEVELS
from tests.helpers import assert_share, fault_file, real_file
from tests.outbreaks import FIRST, INTERVAL, outbreak, rows_of, series, versions, weekly


def medians(cases, **options):
    return rows_of(pyepi.outlook(cases, **options), "forecast")["median"].to_numpy()


def test_one_command_gives_a_chart_plain_lines_and_three_files(cli, tmp_path):
    outbreak(3).reports.write_csv("cases.csv")
    done = cli("outlook", "cases.csv", "--disease", "covid", "--out", "out", "--plot", "chart.png")
    for phrase in ("cases a week", "By past delays", "R was", "chance that they are growing"):
        assert phrase in done.out
    assert done.out.count("  week to ") == 4 and (tmp_path / "chart.png").exists()
    printed = cli("outlook", "cases.csv", "--disease", "covid", "--format", "csv")
    assert printed.out == (tmp_path / "out/outlook.csv").read_text()
    assert printed.table.columns == ["date", "measure", "lower", "median", "upper"]
    assert printed.table["measure"].unique(maintain_order=True).to_list() == [
        "nowcast",
        "rt",
        "forecast",
    ]
    assert printed.table.equals(pyepi.outlook("cases.csv", disease="covid").table)
    cli("outlook", "cases.csv", "--out", "out").assert_refused("--overwrite")


def test_a_table_from_read_cases_keeps_its_files_report_dates(tmp_path):
    outbreak(3).reports.write_csv(path := tmp_path / "cases.csv")
    cases = pyepi.read_cases(path)
    assert pyepi.outlook(cases).table.equals(pyepi.outlook(path).table)
    # Once either has changed, the table stands for itself.
    outbreak(4).reports.write_csv(path)
    assert pyepi.outlook(cases).table.equals(pyepi.outlook(cases.clone()).table)


def test_a_forecast_is_never_below_what_is_counted():
    forecasts = pyepi.outlook(fault_file("midweek_surge.csv")).forecasts.filter(horizon=0)
    assert forecasts["target_end_date"][0] == datetime.date(2020, 6, 27)
    # One day is left, and the last six had about 180 cases each.
    assert forecasts["value"].min() > 1086 and forecasts["value"][11] == pytest.approx(1270, abs=40)


def test_mondays_count_is_shared_with_the_weekend_that_it_holds():
    week = rows_of(pyepi.outlook(fault_file("no_weekend_rows.csv")), "forecast").row(0, named=True)
    assert week["lower"] < 9246 < week["upper"] and week["median"] == pytest.approx(9246, rel=0.05)


@pytest.mark.parametrize(
    ("week", "total"),
    [
        ([None, 100, 100, 100, 100, 100, None], 500),
        ([0, 300, 100, 100, 100, 100, 0], 700),
        ([0, 0, 0, 700, 0, 0, 0], 700),
    ],
)
@pytest.mark.parametrize("more", [2, 4, 7])
def test_weeks_come_to_what_the_file_will_count(week, total, more):
    assert medians(series(week * 9 + week[:more]))[:2] == pytest.approx([total] * 2, rel=0.06)


def test_five_weeks_of_one_series_give_a_sound_forecast():
    rising, level, falling = (
        medians(weekly((400 * by ** np.arange(-4.0, 1)).round())) for by in (1.4, 1, 0.7)
    )
    assert 450 < rising[0] < 400 * 1.4 and rising[1] > rising[0] and rising[3] < 400 * 1.4**4
    assert level == pytest.approx([400] * 4, rel=0.08)
    assert 400 * 0.7 * 0.95 < falling[0] < 350 and 0 < falling[3] < falling[0]


def test_bands_on_five_weeks_hold_an_epidemic_whose_growth_wanders():
    random, held = np.random.default_rng(0), []
    for number in range(120):
        growth = random.normal(0, 0.15) + np.cumsum(random.normal(0, 0.06, 9))
        counts = random.poisson(300 * np.exp(growth.cumsum()))
        week = rows_of(pyepi.outlook(weekly(counts[:5])), "forecast").row(number % 4, named=True)
        held.append(week["lower"] <= counts[5 + number % 4] <= week["upper"])
    assert_share(held, 0.95)


def test_earlier_years_tell_of_a_season_before_it_starts():
    weeks = np.arange(4 * 52 + 27)
    counts = (100 + 900 * np.exp(-(((weeks[:, None] % 52.18 - 32) / 3) ** 2)).sum(axis=1)).round()
    assert medians(weekly(counts))[3] > 2 * medians(weekly(counts[-20:]))[3]


def test_the_year_in_which_a_disease_was_new_is_no_season():
    counts = (4000 / (1 + 4000 * 0.5 ** np.arange(62))).round()
    assert medians(weekly(counts)) == pytest.approx([4000] * 4, rel=0.1)


def test_a_small_place_learns_the_trend_from_the_others():
    trend, flat = 1.3 ** np.arange(10), [6, 9, 5, 8, 7, 11, 6, 9, 8, 9]
    places = {f"p{n}": (size * trend).round() for n, size in enumerate((50, 80, 130, 20, 300))}
    together = rows_of(pyepi.outlook(weekly(places | {"small": flat})), "forecast")
    assert together.filter(group="small")["median"][1] > 1.2 * medians(weekly(flat))[1]


def test_an_outbreak_in_one_place_is_not_drawn_back_to_the_quiet_ones():
    places = {f"p{n}": [300 + 10 * n] * 14 for n in range(7)}
    places["outbreak"] = (3 * 1.9 ** (np.arange(14.0) - 5).clip(0)).round()
    rows = rows_of(pyepi.outlook(weekly(places)), "forecast")
    assert rows.filter(group="outbreak")["median"].min() > 1.3 * places["outbreak"][-1]
    assert rows.filter(group="p0")["median"][0] == pytest.approx(300, rel=0.05)


def test_one_wild_count_does_not_carry_a_place_away():
    places = {f"p{n}": [200 + 10 * n] * 12 for n in range(8)} | {"slip": [200] * 11 + [4000]}
    assert (
        rows_of(pyepi.outlook(weekly(places)), "forecast").filter(group="slip")["median"][0] < 300
    )


def test_a_place_that_has_stopped_reporting_has_no_forecast():
    found = pyepi.outlook(weekly({"a": [50] * 20, "b": [70] * 20, "gone": [30] * 12 + [None] * 8}))
    assert set(found.forecasts["location"]) == {"a", "b"}
    assert any("No forecast" in warning and "gone" in warning for warning in found.warnings)


def test_rates_are_forecast_like_the_counts_that_they_come_from():
    counts = (2000 * 1.1 ** np.arange(12)).round()
    assert medians(weekly(counts / 10_000)) == pytest.approx(
        medians(weekly(counts)) / 10_000, rel=0.03
    )


def test_weeks_that_end_on_sunday_keep_their_calendar():
    found = pyepi.outlook(series([100] * 12, 7, FIRST))
    assert set(found.forecasts["target_end_date"].dt.weekday()) == {7}


def test_weeks_dated_by_their_first_days(tmp_path):
    series([100, 140, 90, 220, 130, 210, 160], 7, FIRST).write_csv(path := tmp_path / "w.csv")
    found = pyepi.outlook(path, weeks="starting")
    assert found.table.equals(pyepi.outlook(weekly(pl.read_csv(path)["cases"])).table)


@pytest.mark.parametrize(
    ("flags", "phrase"),
    [
        (["--to", "2021-01-12"], "2 whole weeks"),
        (["--horizon", 0], "1 to 12 weeks"),
        (["--reference-date", "2021-03-17"], "Did you mean 2021-03-20?"),
        (["--reference-date", "2022-03-19"], "over 4 weeks before"),
        (["--reference-date", "2021-02-06", "--as-of", "2021-03-01"], "is past"),
        (["--si-mean", 5], "--si-mean with --si-sd"),
        (["--imported", "cases"], "needs --disease"),
        (["--locations", fault_file("noisy_flat.csv")], "needs groups"),
    ],
)
def test_what_cannot_be_done_is_refused(cli, flags, phrase):
    cli("outlook", fault_file("noisy_flat.csv"), *flags).assert_refused(phrase)


def test_a_past_round_is_forecast_from_what_was_known_before_it():
    cases = versions(weekly(np.arange(100, 400, 10) + np.resize([0, -25], 30)), [0.8])
    found = pyepi.outlook(cases, reference_date="2021-05-08")
    assert found.forecasts.equals(pyepi.outlook(cases, as_of="2021-05-05").forecasts)
    assert found.forecasts.row(0)[:4] == (
        datetime.date(2021, 5, 8),
        "wk inc case",
        0,
        datetime.date(2021, 5, 8),
    )


def test_places_take_a_hubs_codes(cli, tmp_path):
    weekly({"Alabama": [50] * 8, "ALASKA": [20] * 8, "Atlantis": [9] * 8}).write_csv("cases.csv")
    (tmp_path / "codes.csv").write_text(
        "abbreviation,location,location_name\nAL,01,Alabama\nAK,02,Alaska\n"
    )
    done = cli("outlook", "cases.csv", "--by", "group", "--locations", "codes.csv", "--out", "o")
    assert "keep their names: Atlantis" in done.err
    assert set(pl.read_csv("o/forecast.csv", infer_schema=False)["location"]) == {
        "01",
        "02",
        "Atlantis",
    }


def assert_the_hub_takes(path, hub):
    table = pl.read_csv(path, infer_schema=False)
    (rules,) = json.loads(real_file(f"hubs/{hub}/tasks.json").read_text())["rounds"]
    (task,) = (
        one
        for one in rules["model_tasks"]
        if table["target"][0] in one["task_ids"]["target"]["optional"]
    )
    assert set(table.columns) == {*task["task_ids"], "output_type", "output_type_id", "value"}
    for name, allowed in task["task_ids"].items():
        assert set(table[name]) <= set(map(str, (allowed["required"] or []) + allowed["optional"]))
    (kind,) = set(table["output_type"])
    levels, limits = (
        task["output_type"][kind]["output_type_id"]["required"],
        task["output_type"][kind]["value"],
    )
    for (reference, horizon, end, _), rows in table.group_by(
        "reference_date", "horizon", "target_end_date", "location"
    ):
        assert np.datetime64(end) == np.datetime64(reference) + 7 * int(horizon)
        assert rows["output_type_id"].to_list() == list(map(str, levels))
        values = rows["value"].cast(pl.Float64)
        assert values.is_sorted() and values.min() >= limits["minimum"] and values.is_finite().all()
    return table


@pytest.mark.parametrize("hub", ["flu", "covid"])
def test_forecast_csv_meets_the_hubs_own_rules(cli, hub):
    cases, target = real_file(f"hubs/{hub}/versions.csv.gz"), f"wk inc {hub} hosp"
    flags = ["--by", "location", "--as-of", "2025-02-05", "--target", target, "--out", "out"]
    assert cli("outlook", cases, *flags).code == 0
    table = assert_the_hub_takes("out/forecast.csv", hub)
    assert set(table["reference_date"]) == {"2025-02-08"} and table.height == 52 * 4 * 23


def test_a_fits_forecast_can_meet_them_too(cli):
    flags = ["--where", "location=06", "--from", "2024-11-01", "--to", "2025-01-04"]
    free = [
        "--free",
        "population.r0=1:3",
        "--free",
        "initial.I=1:2000",
        "--set",
        "population.size=1e6",
    ]
    assert (
        cli(
            "fit",
            "outbreak",
            "--cases",
            real_file("hubs/flu/truth.csv"),
            *flags,
            *free,
            "--out",
            "fit",
        ).code
        == 0
    )
    hub = ["--target", "wk inc flu hosp", "--reference-date", "2025-01-11", "--location", "06"]
    assert cli("forecast", "fit", *hub, "--out", "hub.csv").code == 0
    table = assert_the_hub_takes("hub.csv", "flu")
    assert table["value"].cast(float).equals(pyepi.forecast("fit")["value"])


COUNT = st.sampled_from([0, 0, 1, 3, 12, 40, 500, 10**7, None])
RUNS = st.lists(st.tuples(COUNT, st.sampled_from([1, 1, 2, 6, 20])), min_size=1, max_size=14)


@settings(max_examples=250)
@given(st.lists(RUNS, min_size=1, max_size=3), st.sampled_from([1, 7]), st.sampled_from([None, 3]))
def test_any_counts_get_ordered_finite_bands_or_a_clear_refusal(groups, step, delay):
    values = [[count for count, times in runs for _ in range(times)] for runs in groups]
    cases = series({f"g{n}": own for n, own in enumerate(values)}, step)
    try:
        found = pyepi.outlook(cases, delay=delay, **INTERVAL)
    except pyepi.InputError as error:
        assert any(cause in str(error) for cause in ("whole weeks", "weeks before", "mistyped"))
        return
    bands = found.table.select("lower", "median", "upper").to_numpy()
    assert np.isfinite(bands).all() and (bands >= 0).all() and (np.diff(bands) >= 0).all()
    assert (np.diff(found.forecasts["value"].to_numpy().reshape(-1, len(LEVELS))) >= 0).all()
    # A count may be shared out over the dates before it, but none of it is lost.
    rows = rows_of(found, "nowcast").join(cases, ["date", "group"], "left")
    sums = rows.group_by("group").agg(pl.sum("upper", "cases"))
    assert (sums["upper"] >= sums["cases"] * (1 - 1e-9)).all() and str(found)
