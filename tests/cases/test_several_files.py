"""Several files are one series, and the later wins where they overlap."""

import polars as pl
import pytest

import pyepi
from tests.helpers import real_file
from tests.outbreaks import FIRST, series, weekly

WHOLE = weekly([100 + 10 * week + 40 * (week % 2) for week in range(30)])


@pytest.fixture
def seasons(tmp_path):
    """The first file's last weeks were not all in."""
    paths = [tmp_path / "season_1.csv", tmp_path / "season_2.csv"]
    early = pl.when(pl.int_range(pl.len()) < 18).then("cases").otherwise(pl.col("cases") - 20)
    WHOLE[:20].with_columns(cases=early).write_csv(paths[0])
    WHOLE[15:].select("cases", "date").write_csv(paths[1], separator=";")
    return paths


def test_the_later_file_wins(seasons):
    assert pyepi.read_cases(seasons)["cases"].to_list() == WHOLE["cases"].to_list()
    assert pyepi.read_cases(seasons[::-1])["cases"][19] == WHOLE["cases"][19] - 20


def test_every_command_reads_them_alike(cli, seasons):
    WHOLE.write_csv("whole.csv")
    for command in (["cases"], ["outlook"], ["rt", "--disease", "flu", "--weeks", "ending"]):
        split, whole = (cli(*command, *f, "--format", "csv") for f in (seasons, ["whole.csv"]))
        assert split.table.equals(whole.table)
    split = cli("backtest", "--cases", seasons[0], "--later-file", seasons[1], "--format", "csv")
    assert split.table.equals(cli("backtest", "--cases", "whole.csv", "--format", "csv").table)


def test_no_file_of_them_is_overwritten(cli, seasons):
    asked = ["--cases", seasons[0], "--later-file", seasons[1], "--out", seasons[1], "--overwrite"]
    cli("backtest", *asked).assert_refused("season_2.csv")


def test_a_case_in_two_line_lists_counts_once(tmp_path):
    rows = series([1] * 30).select(case_id=pl.int_range(30), onset_date="date")
    rows[:20].write_csv(first := tmp_path / "a.csv")
    rows[10:].write_csv(second := tmp_path / "b.csv")
    assert pyepi.read_cases([first, second])["cases"].to_list() == [1] * 30


def test_files_of_different_diseases_get_a_question(cli):
    for name in ("flu.csv", "rsv.csv"):
        WHOLE.write_csv(name)
    cli("outlook", "flu.csv", "rsv.csv").assert_refused("different diseases", "--duplicates sum")
    summed = cli("cases", "flu.csv", "rsv.csv", "--duplicates", "sum", "--format", "csv").table
    assert summed["cases"].sum() == 2 * WHOLE["cases"].sum()


def test_columns_of_different_diseases_get_a_question(cli):
    WHOLE.select("date", covid="cases", flu=pl.col("cases") // 3).write_csv("both.csv")
    cli("outlook", "both.csv").assert_refused("--count")


def test_a_file_without_the_columns_is_named(cli, seasons):
    pl.DataFrame({"date": [FIRST], "deaths": [1]}).write_csv("other.csv")
    cli("cases", *seasons, "other.csv").assert_refused("other.csv")


def test_a_list_holds_only_files():
    with pytest.raises(pyepi.InputError, match="files"):
        pyepi.read_cases([WHOLE, WHOLE])


def test_ontarios_seasons_join():
    folder = real_file("surveillance/ontario")
    paths = [*sorted(folder.glob("*season*")), *sorted(folder.glob("ontario_2025*"))]
    cases = pyepi.read_cases(paths, count="flu")
    assert (cases["date"].diff().dt.total_days()[1:] == 7).all() and len(cases) > 150
    latest = pyepi.read_cases(paths[-1], count="flu")
    assert cases.tail(len(latest)).equals(latest)
