"""Weeks, months and versions. All the data here are made up."""

import datetime
from pathlib import Path

import polars as pl
import pytest

import pyepi
from pyepi.views.charts.cases import cases_chart
from tests.helpers import ROOT

MADE_UP = ROOT / "examples" / "made-up-cases.csv"


def read(columns, **options):
    size = len(next(iter(columns.values())))
    table = pl.DataFrame({"cases": [7, 2, 9, 4, 8, 1][:size]} | columns)
    return pyepi.read_cases(table, **options)


def dates(columns, **options):
    return [str(date) for date in read(columns, **options)["date"]]


@pytest.mark.parametrize(
    ("name", "spelling", "last_day"),
    [
        ("x", "2020-W{:02}", "2020-03-15"),
        ("x", "2020W{}", "2020-03-15"),
        ("x", "W{} 2020", "2020-03-15"),
        ("x", "Week {}, 2020", "2020-03-15"),
        ("x", "KW {}/2020", "2020-03-15"),
        ("semaine", "2020-S{}", "2020-03-15"),
        ("x", "SE {}/2020", "2020-03-14"),
        ("mmwr_week", "2020-{}", "2020-03-14"),
        ("epiweek", "2020{}.0", "2020-03-14"),
        ("date", "2020年第{}週", "2020-03-15"),
    ],
)
def test_weeks_are_read_in_their_usual_spellings(name, spelling, last_day):
    assert dates({name: [spelling.format(week) for week in (11, 12, 13)]})[0] == last_day


@pytest.mark.parametrize(
    ("weeks", "calendar", "last_days"),
    [
        ([(2014, 52), (2014, 53), (2015, 1)], "MMWR", ["2014-12-27", "2015-01-03", "2015-01-10"]),
        ([(2015, 52), (2015, 53), (2016, 1)], "ISO", ["2015-12-27", "2016-01-03", "2016-01-10"]),
        ([(2014, 51), (2014, 52), (2015, 1)], "ISO", ["2014-12-21", "2014-12-28", "2015-01-04"]),
    ],
)
def test_week_53_or_the_lack_of_it_tells_the_calendar(cli, tmp_path, weeks, calendar, last_days):
    rows = "".join(f"{y},{w},{n}\n" for (y, w), n in zip(weeks, (5, 9, 2), strict=True))
    (tmp_path / "a.csv").write_text(f"Jahr,week,cases\n{rows}")
    done = cli("cases", "a.csv", "--format", "csv")
    assert [str(date) for date in done.table["date"]] == last_days
    assert f"Assumed {calendar} weeks" in done.err


def test_a_calendar_that_lacks_a_files_week_53_is_refused():
    with pytest.raises(pyepi.InputError, match=r"week 53 of 2014.*calendar='mmwr'"):
        read({"week": ["2014-W52", "2014-W53"]}, calendar="iso")


def test_numbers_that_may_be_weeks_or_months_get_a_question():
    cells = {"period": ["2020-01", "2020-02", "2020-03"]}
    with pytest.raises(pyepi.InputError, match="calendar='months'"):
        read(cells)
    assert dates(cells, calendar="months")[-1] == "2020-03-01"
    assert dates(cells, calendar="iso")[-1] == "2020-01-19"


@pytest.mark.parametrize(
    "columns",
    [
        {"x": ["2019M12", "2020M01", "2020M02"]},
        {"x": ["2019-12", "2020-01", "2020-02"]},
        {"mês": ["dez/19", "jan/20", "fev/20"]},
        {"date": ["2019-12-31", "2020-01-31", "2020-02-29"]},
        {"date": ["2019-12-15", "2020-01-15", "2020-02-15"]},
        {"año": [2019, 2020, 2020], "mes": ["diciembre", "enero", "febrero"]},
    ],
)
def test_months_are_dated_by_their_first_days(columns):
    assert dates(columns) == ["2019-12-01", "2020-01-01", "2020-02-01"]


def test_a_heat_map_shows_each_month_over_its_own_days():
    table = pl.DataFrame({"month": ["2021-01", "2021-02"]} | {f"T{n}x": [9, 4] for n in range(8)})
    chart = cases_chart(pyepi.read_cases(table, by="group"), "")
    assert chart.values[0].tolist() == [9] * 31 + [4] * 28


def test_days_without_a_year_are_not_taken_for_months():
    with pytest.raises(pyepi.InputError, match="lack the year"):
        read({"date": ["Mar-19", "Mar-20", "Mar-21", "Mar-22"]})


def test_a_date_may_be_in_three_columns_or_a_year_have_a_column_for_each_month():
    assert dates({"year": [2020] * 2, "month": [2, 3], "day": [29, 1]})[-1] == "2020-03-01"
    table = pl.DataFrame({"Year": [2020], "Jan": [4], "Feb": [9], "Mar": [2], "Total": [15]})
    assert pyepi.read_cases(table)["cases"].to_list() == [4, 9, 2]


@pytest.mark.parametrize(
    "command",
    [
        "cases a.csv --weekly",
        "cases a.csv --smooth 3",
        "rt a.csv --si-mean 5 --si-sd 2",
        "align outbreak --cases a.csv --runs 2",
        "batch outbreak --cases a.csv",
        "contacts gba-2020 --cases a.csv",
    ],
)
def test_commands_that_cannot_use_months_say_so(cli, tmp_path, command):
    rows = (f"2020-{m:02}-01,{age},{9 + m % 3}\n" for m in range(1, 9) for age in (5, 20, 40, 70))
    (tmp_path / "a.csv").write_text("date,age,cases\n" + "".join(rows))
    cli(*command.split()).assert_refused("monthly")


def test_a_column_that_begins_its_weeks_is_dated_by_their_ends():
    mondays = ["2020-03-02", "2020-03-09", "2020-03-16"]
    assert dates({"week_start": mondays})[0] == "2020-03-08"
    assert dates({"week_start": mondays}, weeks="keep") == dates({"date": mondays}) == mondays
    sundays = ["2020-03-08", "2020-03-15", "2020-03-22"]
    assert dates({"week_start": mondays, "week_end": sundays}) == sundays


def test_a_date_too_many_in_a_weekly_series_gets_a_question():
    days = {"date": [f"2020-03-{day:02}" for day in (1, 8, 11, 15, 22, 29)]}
    with pytest.raises(pyepi.InputError, match="2020-03-11 is one date too many"):
        read(days)
    assert read(days, duplicates="sum")["cases"].to_list() == [7, 2, 13, 8, 1]


def versions(name="as_of", **by_version):
    rows = [
        (f"2020-03-{version[1:]}", f"2020-03-0{day}", count)
        for version, counts in by_version.items()
        for day, count in enumerate(counts, 1)
        if count is not None
    ]
    return pl.DataFrame(rows[::-1], schema=[name, "date", "cases"], orient="row")


def counts(table, **options):
    return pyepi.read_cases(table, **options)["cases"].to_list()


def test_a_file_of_versions_reads_as_its_latest_or_as_it_was_known():
    table = versions(v04=[9, 4], v06=[9, 6, 2], v09=[8, 7, 5, 1])
    assert counts(table) == [8, 7, 5, 1]
    assert counts(table, as_of="2020-03-08") == counts(table, as_of="2020-03-06") == [9, 6, 2]
    with pytest.raises(pyepi.InputError, match="its first is of 2020-03-04"):
        counts(table, as_of="2020-03-03")


def test_a_version_may_hold_only_what_changed_or_withdraw_a_count():
    assert counts(versions("issue", v05=[9, 4, 6, 2], v06=[None, None, None, 3, 1])) == [
        9,
        4,
        6,
        3,
        1,
    ]
    assert counts(versions(v07=[9, 4, 6, 2, 5, 1], v08=[9, 4, None, 2, 5, 1]))[2] is None


def test_report_dates_may_add_reports_or_give_the_count_so_far():
    added = versions("report_date", v04=[9, 4], v06=[1, 2, 6], v09=[0, 1, 3])
    assert (counts(added), counts(added, as_of="2020-03-04")) == ([10, 7, 9], [9, 4])
    so_far = versions("report_date", v04=[9, 4], v06=[10, 6, 6], v09=[10, 7, 9])
    with pytest.raises(pyepi.InputError, match="versions='report_date'"):
        counts(so_far)
    assert counts(so_far, versions="report_date") == [10, 7, 9]


def test_a_line_list_as_of_a_day_has_what_was_reported_by_then():
    onsets, reports = ([f"2020-03-0{day}" for day in days] for days in ("1124", "2635"))
    table = pl.DataFrame({"date": onsets, "notification date": reports})
    assert counts(table, as_of="2020-03-03") == [1, 1]
    renamed = table.rename({"notification date": "x"})
    assert counts(renamed, as_of="2020-03-03", report_date="x") == [1, 1]


def test_with_neither_as_of_drops_later_dates_and_says_so(caplog):
    table = pl.DataFrame({"date": [f"2020-03-0{day}" for day in (1, 2, 3)], "cases": [5, 9, 8]})
    assert counts(table, as_of=datetime.date(2020, 3, 2), cumulative=True) == [5, 4]
    assert "only drops the dates after 2020-03-02" in caplog.text


@pytest.mark.parametrize(
    "command",
    [
        "cases",
        "rt",
        "outlook",
        "align",
        "fit",
        "backtest",
        "batch",
        "plot",
        "tui",
        "contacts",
        "vaccinate",
    ],
)
def test_every_command_that_reads_cases_takes_the_readers_flags(cli, command):
    shown = cli(command, "--help").out
    assert all(flag in shown for flag in ("--as-of", "--calendar", "--totals", "--date "))


def test_batch_and_plot_read_an_awkward_file_with_flags(cli, tmp_path):
    cases = pyepi.read_cases(MADE_UP).select(when="date", x="cases", deaths=1)
    cases.write_csv(tmp_path / "a.csv")
    plain = cli("batch", "outbreak", "--runs", 2, "--out", "runs", "--cases", MADE_UP)
    aligned = next(line for line in plain.out.splitlines() if "factor" in line.lower())
    cli("plot", "runs", "--cases", "a.csv").assert_refused("--count")
    assert aligned in cli("plot", "runs", "--cases", "a.csv", "--count", "x").out
    assert aligned in cli("batch", "outbreak", "--runs", 2, "--cases", "a.csv", "--count", "x").out
    cli("batch", "outbreak", "--count", "x").assert_refused("need --cases")


def test_weeks_without_counts_are_not_one_case_each():
    with pytest.raises(pyepi.InputError, match="no column of counts"):
        pyepi.read_cases(pl.DataFrame({"year": ["2.02E+03"] * 2, "week": ["1.1E+01", "12.0"]}))


@pytest.mark.parametrize(("name", "warns"), [("week_ending", False), ("date", True)])
def test_weekly_dates_are_warned_of_unless_their_name_says_which_end_they_are(cli, name, warns):
    Path("weeks.csv").write_text(f"{name},cases\n2024-01-06,9\n2024-01-13,4\n2024-01-20,7\n")
    done = cli("cases", "weeks.csv", "--format", "csv")
    assert done.table["date"][0] == datetime.date(2024, 1, 6)
    assert "a week apart" in done.err and ("warning" in done.err) == warns
