"""Made-up files that were once misread or refused, with their right values."""

import datetime
import json

import polars as pl
import pytest

import pyepi
from tests.helpers import fault_file, real_file


@pytest.mark.parametrize(
    ("name", "options", "dates", "total"),
    [
        ("weekly_beside_daily.csv", {"where": {"country": "Northland"}}, 30, 13_821),
        ("unknown_age_in_total.csv", {}, 12, 1385),
        ("same_id_twice.csv", {}, 70, 903),
        ("same_id_twice.csv", {"duplicates": "sum"}, 70, 1023),
        ("renamed_places.csv", {}, 84, 17_806),
        ("suppressed_code.csv", {}, 26, 2712),
        ("code-na.csv", {"where": {"country": "NA"}}, 20, 318),
        ("week_ranges.csv", {"date": "period"}, 6, 146),
        ("footnotes_hide_groups.csv", {}, 30, 2106),
        ("level-5.csv.bz2", {}, 20, 308),
    ],
)
def test_the_total_is_right(name, options, dates, total):
    cases = pyepi.read_cases(fault_file(name), **options)
    assert (len(cases), cases["cases"].sum()) == (dates, total)


def test_weeks_without_a_year_take_a_first_date():
    cases = pyepi.read_cases(fault_file("weeks_without_year.csv"), first_date="2023-01-01")
    assert cases["cases"].to_list() == [4, 7, 6, 11, 12, 10]
    assert cases["date"][0] == datetime.date(2023, 1, 7)


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        (["suppressed_code.csv"], "missing count, in 25 cells"),
        (["same_id_twice.csv"], "120 rows only repeat others"),
        (["coded_ages.csv", "--ages", "0,15,60", "--age", "age_code", "--one-per-row"], "'2010'"),
    ],
)
def test_what_was_done_is_said(cli, arguments, phrase):
    assert phrase in cli("cases", fault_file(arguments[0]), *arguments[1:]).err


@pytest.mark.parametrize("command", [["cases"], ["outlook"], ["rt", "--disease", "covid"]])
def test_onset_and_report_dates_have_one_reading(cli, command):
    done = cli(command[0], fault_file("twodates.csv"), *command[1:])
    assert done.code == 0 and "dates from 'onset_date'" in done.err


def test_a_serial_intervals_day_0_moves_to_day_1(cli):
    done = cli("rt", fault_file("backlog.csv"), "--si", fault_file("si_day_zero.csv"))
    assert done.code == 0 and "moved to day 1" in done.err


def test_a_hubs_target_picks_its_rows():
    path, target = fault_file("two-targets.csv"), "wk inc covid hosp"
    found = pyepi.outlook(path, target=target, location="US")
    wanted = pl.read_csv(path).filter(target=target)["observation"]
    assert found.table.filter(measure="nowcast")["median"].to_list() == wanted.to_list()


def test_a_round_of_the_european_hub():
    folder, asked = real_file("hubs/respicast"), {"target": "ILI incidence", "location": "AT"}
    rows = pyepi.outlook(fault_file("sundays.csv"), reference_date="2025-12-31", **asked).forecasts
    weeks = pl.read_csv(folder / "forecasting_weeks.csv", try_parse_dates=True)
    assert rows.join(weeks, ["origin_date", "horizon", "target_end_date"], how="anti").is_empty()
    assert rows["horizon"].unique().to_list() == [1, 2, 3, 4]
    task = json.loads((folder / "tasks.json").read_text())["rounds"][0]["model_tasks"][0]
    assert set(rows.columns) == {*task["task_ids"], "output_type", "output_type_id", "value"}
    levels = task["output_type"]["quantile"]["output_type_id"]["required"]
    assert rows["output_type_id"].unique().sort().to_list() == levels
