"""Help, completion, early refusals and headlines."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pyepi
from pyepi.cases.choices import typed_options
from pyepi.cases.options import ReadOptions
from pyepi.cli.app import EXAMPLES
from pyepi.cli.commands.simulate import VIEWS
from pyepi.core.options import as_flags
from pyepi.views.charts import results
from tests import surface
from tests.helpers import ROOT

COMMANDS = [name for name in surface.commands() if name]
CASES = ROOT / "examples" / "made-up-cases.csv"


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help_has_an_example_and_no_names_of_types(cli, command):
    text = cli(*filter(None, [command]), "--help").out
    assert not any(kind in text for kind in ("<bool>", "<str>", "<path>", "<list"))
    assert not command or f"pyepi {command} {EXAMPLES[command][0]}" in text


def test_the_examples_run_and_long_tables_end_with_their_headline(cli):
    shutil.copy(CASES, "cases.csv")
    Path("criteria.csv").write_text("criterion,positive,negative\nfever,30,10\nall,50,50\n")
    Path("districts.csv").write_text("name,population\nPort,100\nHill,100\n")
    Path("records.csv").write_text(
        "device,time,district,latitude,longitude\n"
        + "".join(
            f"a,2020-03-0{day} {hour}:00,{place},-34.{hour},-58.4\n"
            for day in (2, 3)
            for hour, place in ((10, "Hill"), (14, "Hill"), (23, "Port"))
        )
    )
    endings = {
        "outlook": "The peak from here on",
        "rt": "Latest R",
        "batch": "Daily onsets peak at ",
        "forecast": "No admissions or deaths were fitted",
        "backtest": "times the baseline's",
        "compare": "slum-ideal-high: ",
        "sweep": "Cases on the worst day, by R0: from",
        "contacts": "5 of 5",
        "vaccinate": "best under the worst hypothesis",
        "districts": "15 of 15 are reached",
        "reproduce": "would be with --data",
    }
    for command, examples in EXAMPLES.items():
        for number, example in enumerate(examples):
            done = cli(command, *shlex.split(example.partition(" > ")[0]))
            assert done.code == 0 or (command == "tui" and "needs a terminal" in done.err), done
            assert number or endings.get(command, "") in done.out.strip().split("\n")[-1], done.out


def test_a_batchs_table_has_the_charts_units_and_dates(cli):
    text, runs = cli("batch", "gba-2", "--runs", 3).out, pyepi.run("gba-2", 3).runs
    assert re.search(rf"peak per 100,000 +{runs['peak'].mean() / 3:.0f} ", text)
    assert f"Daily onsets peak at {runs['peak'].mean() / 3:.0f} per 100,000" in text
    assert re.search(r"peak_day +\d+ (Aug|Sep) 2020", text)


def test_smoothed_cases_are_not_added_up_as_if_counted(cli):
    said = cli("cases", CASES, "--smooth", "7").err.strip().split("\n")[-1]
    highest = pyepi.read_cases(CASES, smooth=7)["cases"].max()
    assert said.startswith("Smoothed cases from 1 Mar")
    assert f"The highest mean was {highest:,.0f}, on " in said


def test_piped_cases_keep_their_headline_out_of_the_table(cli):
    done, cases = cli("cases", CASES), pyepi.read_cases(CASES)
    assert done.out.strip().split("\n")[-1].startswith("2021-09-25")
    assert (
        done.err.strip().split("\n")[-1].startswith(f"{cases['cases'].sum():,.0f} cases from 1 Mar")
    )


def imports_of(arguments, *needed, **variables):
    code = (
        "import sys, atexit\nfrom pyepi.cli import main\n"
        "heavy = {'numpy', 'polars', 'scipy', 'matplotlib', 'textual'}"
        f" - set({needed})\n"
        "atexit.register(lambda: print('imported', *heavy & set(sys.modules), file=sys.stderr))\n"
        "main(sys.argv[1:])"
    )
    command = [sys.executable, "-c", code, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | variables)
    assert done.stderr.endswith("imported\n"), done.stderr
    return done


@pytest.mark.parametrize(
    "arguments",
    [["batch", "gba-2", "--runs", 1], ["cases", CASES], ["rt", CASES, "--disease", "covid"]],
)
def test_the_quick_commands_load_no_large_library_but_numpy_and_polars(arguments):
    assert imports_of(arguments, "numpy", "polars").returncode == 0


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        (["outlook", "no.csv"], "no.csv: cannot be read: no such file"),
        (["tui", "data/no.csv"], "no.csv: cannot be read"),
        (["fit", "covid", "--cases", "no.csv"], "no.csv: cannot be read"),
        (["batch", "gba2"], "Did you mean 'gba-2'"),
        (["compare", "gba-2", "no.toml"], "no.toml: cannot be read"),
        (["forecast", "nowhere"], "nowhere: there is no such folder"),
        (["sweep", "--fit", "nowhere", "--vary", "a=1,2"], "no such folder"),
        (["vaccinate", "gba-2021"], "unknown study"),
        (["batch", "gba-2", "--plot", "chart.jpg"], "must end in .png"),
    ],
)
def test_a_wrong_path_fails_before_any_heavy_import(arguments, phrase, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = imports_of(arguments)
    assert done.returncode == 2 and phrase in done.stderr


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("out", ["outlook"]),
        ("batch gba-town-", ["gba-town-schools", "gba-town-tracing", "gba-town-mine.toml"]),
        ("outlook no.csv --dis", ["--disease"]),
        ("outlook no.csv --disease m", ["measles", "mpox"]),
        ("plot . --view d", ["detection", "districts", "draws"]),
    ],
)
def test_a_shell_is_offered_commands_flags_and_names(typed, offered, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("gba-town-mine.toml").touch()
    asked = {"COMP_WORDS": f"pyepi {typed}", "COMP_CWORD": str(len(typed.split()))}
    assert imports_of([], _PYEPI_COMPLETE="complete_bash", **asked).stdout.split() == offered


def test_the_views_and_the_readers_flags_are_those_of_the_commands():
    assert tuple(results.VIEWS) == VIEWS
    options = {"count": ["a b", "c"], "cumulative": False, "where": ["x=1"], "ages": [0, 60]}
    options |= {"first": "2021-01-01", "header_line": 0, "decimal": ","}
    typed = typed_options(as_flags(ReadOptions.of(options).each_given()))
    assert ReadOptions().with_choices(typed) == ReadOptions.of(options)
