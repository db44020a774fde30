"""From a case file to a tested policy in the terminal UI. The cases are made up."""

import datetime
import gc
import re
import shutil
import weakref
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import pyepi
from pyepi.cases.options import ReadOptions
from pyepi.tui.cases.fit_screen import FitScreen
from pyepi.tui.cases.outlook_screen import OutlookScreen
from pyepi.tui.cases.reading import ReadingMenu
from pyepi.tui.keys import bindings_of
from pyepi.tui.picker import Picker
from pyepi.tui.sweep_screen import SweepScreen
from pyepi.tui.widgets.browser import Browser
from pyepi.tui.widgets.dialogs import Prompt
from pyepi.tui.widgets.form import Form
from pyepi.tui.widgets.menu import Menu
from tests.helpers import ROOT, fault_file
from tests.piloting import using

COVID = {"disease": "covid"}
DAYS = np.arange(70)
DATES = [datetime.date(2021, 3, 7) + datetime.timedelta(int(day)) for day in DAYS]
GROWTH = {"[b]North": 0.03, "South Side": -0.03}


def counts(growth, seed=1):
    return np.random.default_rng(seed).poisson(150 * np.exp(growth * (DAYS - 35)))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    each = [
        pl.DataFrame({"date": DATES, "region": name, "cases": counts(growth)})
        for name, growth in GROWTH.items()
    ]
    pl.concat(each).write_csv("regions.csv")
    pl.DataFrame({"date": DATES, "cases": counts(0.02)}).write_csv("cases.csv")


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    folder = tmp_path_factory.mktemp("made") / "town"
    cases = pl.DataFrame({"date": DATES, "cases": counts(0.02)})
    pyepi.fit("outbreak", cases, drift="population.r0", factor=3, out=folder)
    return folder


async def test_a_case_file_opens_on_its_outlook_which_is_saved_and_replayed(cli):
    found = pyepi.outlook("cases.csv", disease="covid")
    async with using("cases.csv", outlook=COVID) as user:
        await user.rests(OutlookScreen)
        await user.sees("R was {:.2f} ({:.2f} to {:.2f})".format(*found.latest.row(0)[1:4]))
        assert "Cases are growing" in user.text and "counts from cases" in user.text
        await user.press("plus")
        await user.rests(OutlookScreen)
        await user.press("s", "enter")
        await user.sees("Saved cases-outlook")
        await user.press("escape")
        (words,) = await user.commands()
    assert cli(*words).code == 0
    for name in ("forecast.csv", "report.html"):
        assert Path("cases-outlook", name).exists()
    assert (
        Path("outlook/forecast.csv").read_text() == Path("cases-outlook/forecast.csv").read_text()
    )
    assert pl.read_csv("outlook/forecast.csv")["horizon"].n_unique() == 5


@pytest.mark.parametrize("name", ["seasons.csv", "cases.csv"])
async def test_a_small_screen_explains_a_forecast_that_goes_against_the_trend(name):
    weeks = np.arange(6 * 52)
    # Each year ends in a dip, and so does the file.
    means = 1000 * 0.8 ** np.maximum(0, weeks % 52 - 47)
    dates = [DATES[0] + datetime.timedelta(7 * int(week - len(weeks))) for week in weeks]
    cases = np.random.default_rng(1).poisson(means)
    pl.DataFrame({"date": dates, "cases": cases}).write_csv("seasons.csv")
    async with using(name, outlook={"delay": 0}) as user:
        await user.rests(OutlookScreen)
        await user.sees(" expected.")
        turns = name == "seasons.csv"
        assert ("Cases are falling" if turns else "Cases are growing") in user.text
        assert ("a turn, going by past epidemics; it may not come." in user.text) == turns


async def test_the_disease_and_the_delay_can_be_given_on_the_screen():
    async with using("cases.csv") as user:
        await user.sees("R needs the disease: press d.")
        await user.press("d", *"flu", "enter", "t", "2", "enter")
        screen = await user.rests(OutlookScreen)
        assert screen.found.table.equals(pyepi.outlook("cases.csv", disease="flu", delay=2).table)


async def test_places_are_stepped_through_and_one_is_fitted_with_its_own_people(cli):
    Path("people.csv").write_text("region,population\n[b]North,500000\nSouth Side,300000\n")
    async with using("regions.csv", outlook=COVID) as user:
        await user.rests(OutlookScreen)
        await user.press("down")
        await user.sees("[b]North: cases a week")
        await user.sees("Cases are growing")
        await user.press("down")
        await user.sees("Cases are falling")
        await user.press("4")
        await user.sees("R now in each place")
        assert user.text.index("[b]North") < user.text.index("South Side")
    options = {"outlook": COVID | {"population": "people.csv"}, "reading": ReadOptions(by="region")}
    async with using("regions.csv", factor=2, **options) as user:
        await user.rests(OutlookScreen)
        await user.press("g", *"south", "enter", "f")
        screen = await user.rests(FitScreen)
        await user.sees("South Side: reported cases and the fitted model")
        assert screen.fit.scenario.population.people == 300_000
        assert screen.fit.problem.cases["cases"].to_list() == counts(-0.03).tolist()
        made, *_ = await user.commands()
    assert cli(*made).code == 0
    assert pyepi.load_fit("fit").estimates.equals(screen.fit.estimates)


@pytest.mark.parametrize("shape", ["wide with a total", "line list"])
async def test_places_are_found_in_files_of_other_shapes(shape):
    table = pl.read_csv("regions.csv")
    if shape == "line list":
        table = table.select(pl.col("date", "region").repeat_by("cases").explode(), sex=pl.lit("F"))
    else:
        table = table.pivot("region", index="date").with_columns(Total=pl.sum_horizontal(*GROWTH))
    table.write_csv("shaped.csv")
    async with using("shaped.csv") as user:
        await user.rests(OutlookScreen)
        await user.press("down", *["enter"] * (shape == "line list"), "g", *"south", "enter")
        await user.sees("South Side: cases a week")
        await user.press("f", "enter")
        fitted = (await user.rests(FitScreen)).fit
        assert fitted.problem.cases["cases"].to_list() == counts(-0.03).tolist()


async def test_one_population_for_all_is_not_taken_for_each_place():
    options = {"outlook": {"population": "800000"}, "reading": ReadOptions(by="region")}
    async with using("regions.csv", **options) as user:
        await user.rests(OutlookScreen)
        for keys, people in ((["f"], "800000"), (["escape", "down", "f"], "")):
            await user.press(*keys)
            await user.reaches(Form)
            assert user.app.screen.rows[0].entry.value == people


async def test_a_fit_with_nothing_given_says_what_it_assumed_wherever_it_goes():
    async with using("cases.csv") as user:
        await user.rests(OutlookScreen)
        await user.press("f", "enter")
        screen = await user.rests(FitScreen)
        await user.sees("Assumed: 1,000,000 people")
        await user.press("s", "enter", "down", "enter", "down", *"fit.svg", "enter")
        await user.until(lambda: not user.app.workers)
        for name in ("cases-report.html", "fit.svg"):
            assert "Assumed: 1,000,000 people" in Path(name).read_text()
        assert "Assumed: every case is reported" in Path("cases-report.html").read_text()
        saved = pyepi.load_fit("cases-fit")
        assert saved.paths.equals(screen.fit.paths)
        for warnings in (saved.warnings, screen.fit.future("30%").draws.warnings):
            assert sum(one.startswith("Assumed: 1,000,000 people") for one in warnings) == 1
        await user.press("escape", "e", *"80,000", "down", "2", "enter")
        await user.rests(FitScreen)
        await user.sees("With 80,000 people and a factor of 2")
        assert "Assumed" not in user.text


async def test_a_constant_model_is_fitted_by_particles_and_profiled_as_the_commands_do(cli):
    reported = np.random.default_rng(1).poisson(np.exp(0.03 * DAYS))
    pl.DataFrame({"date": DATES, "cases": reported}).write_csv("few.csv")
    async with using("few.csv") as user:
        await user.rests(OutlookScreen)
        await user.press("f")
        await user.fills("factor", "5")
        await user.fills("drift", "")
        row = await user.fills("free", "population.r0")
        assert "PATH=LOW:HIGH" in str(row.problem.content)
        await user.types("population.r0 = normal(1.5, 0.5)")
        await user.fills("inference", "particle")
        await user.fills("likelihood", "poisson")
        await user.press("enter")
        screen = await user.rests(FitScreen)
        assert screen.fit.inference == "particle" and not screen.fit.problem.drifts
        await user.press("f", "enter")
        await user.rests(FitScreen)
        await user.sees(str(screen.profile))
        made, *_, profiled, _ = await user.commands()
    assert cli(*made).code == 0
    assert pyepi.load_fit("fit").estimates.equals(screen.fit.estimates)
    assert cli(*profiled, "--format", "csv").table.equals(screen.profile.table)


@pytest.mark.parametrize(("settings", "is_made_up"), [({}, True), (COVID, False)])
async def test_a_fit_with_no_disease_says_so_in_the_app_the_command_and_python(
    cli, settings, is_made_up
):
    async with using("cases.csv", outlook=settings) as user:
        await user.rests(OutlookScreen)
        await user.press("f", "enter")
        screen = await user.rests(FitScreen)
        await user.sees("of the susceptible are left")
        assert ("for a made-up disease" in user.text) == is_made_up
        assert any("disease is made up" in one for one in screen.fit.warnings) == is_made_up
        made, *_ = await user.commands()
    assert cli(*made).code == 0
    assert pyepi.load_fit("fit").warnings == screen.fit.warnings
    same = pyepi.fit(settings.get("disease", "outbreak"), "cases.csv", drift="population.r0")
    assert [
        one.replace("`population`", "--population") for one in same.warnings
    ] == screen.fit.warnings


@pytest.mark.parametrize("size", [(80, 24), (160, 48)])
async def test_policies_on_a_saved_fit_are_compared_dropped_and_swept(cli, fit, size):
    shutil.copytree(fit, "town")
    Path("half.toml").write_text('[[interventions]]\nscale."population.r0" = 0.5\n')
    async with using(size=size) as user:
        await user.sees("Saved fits")
        await user.press(*"town/", "enter", "p")
        row = await user.fills("from", "2020-04-01")
        assert "before the fitted past" in str(row.problem.content)
        await user.types("2021-05-20")
        await user.press("enter", "o", *"ha", "tab", "enter", "4")
        screen = await user.rests(FitScreen)
        cut = "30%:2021-05-20:2021-06-27"
        expected = pyepi.what_if("town", ["half.toml", cut])
        assert screen.found.table.equals(expected.table)
        figures = re.findall(r"  ([-\d,]+) [a-z ]+ \((.*)\), or", str(expected))
        assert len(figures) == 4
        for averted, interval in figures:
            await user.sees(f"{averted}  95%: {interval}")
        *_, compared = await user.commands()

        await user.press("d", "enter", "v", "enter", *"0.5,1", "enter")
        swept = await user.rests(SweepScreen)
        assert screen.policies == [cut]
        (words,) = await user.commands()
    assert cli(*compared, "--format", "csv").table.equals(expected.table)
    table = cli(*words, "--format", "csv").table
    assert table.equals(swept.table) and table.filter(measure="infected")["mean"].is_sorted()


def sheets():
    import xlsxwriter

    with xlsxwriter.Workbook("asks.xlsx") as book:
        for name, growth in (("first wave", 0.02), ("second wave", 0)):
            table = pl.DataFrame({"date": DATES, "cases": counts(growth)})
            table.write_excel(book, name)
    return "asks.xlsx"


def written(**columns):
    pl.DataFrame(columns).write_csv("asks.csv")
    return "asks.csv"


QUESTIONS = {
    "count": (
        lambda: written(date=DATES, casos_dx=counts(0.02), casos_fis=counts(0)),
        ["down"],
        {"count": ["casos_fis"]},
    ),
    "date": (
        lambda: written(fecha_alta=DATES[::-1] * 3, fecha_muestra=DATES * 3),
        [*"muestra"],
        {"date": "fecha_muestra"},
    ),
    "where": (
        lambda: written(
            date=DATES * 2,
            indicator=["deaths"] * 70 + ["cases"] * 70,
            value=[*counts(0.02), *counts(0)],
        ),
        [*"=cases"],
        {"where": ["indicator=cases"]},
    ),
    "sheet": (sheets, ["down"], {"sheet": "second wave"}),
    "first date": (
        lambda: written(day=DAYS + 1, cases=counts(0)),
        ["enter", *"2021-03-07"],
        {"first_date": "2021-03-07"},
    ),
    "running totals": (
        lambda: str(fault_file("cumulative_one_dip.csv")),
        [],
        {"cumulative": True},
    ),
}


@pytest.mark.parametrize("question", QUESTIONS)
async def test_the_readers_question_is_answered_beside_a_preview(question):
    make, keys, options = QUESTIONS[question]
    async with using(file := make()) as user:
        await user.reaches(ReadingMenu)
        if file.endswith(".csv"):
            first_cell = Path(file).read_text().split("\n")[1].split(",")[0]
            await user.sees(f" {first_cell} ")
        await user.press(*keys, "enter")
        screen = await user.rests(OutlookScreen)
        assert screen.reading == ReadOptions.of(options)
        assert screen.found.table.equals(pyepi.outlook(file, **options).table)


async def test_a_wrong_option_can_be_undone_and_giving_up_goes_back():
    async with using("regions.csv") as user:
        screen = await user.rests(OutlookScreen)
        await user.press("o", *"--nonsense", "enter")
        await user.sees("unknown flag")
        await user.types("--where region=West")
        await user.press("enter")
        await user.sees("undo --where region=West")
        await user.press(*"undo", "enter", "o", *"--from 2021-04-01", "enter")
        await user.rests(OutlookScreen)
        assert screen.reading == ReadOptions(first="2021-04-01")
    async with using(QUESTIONS["count"][0]()) as user:
        await user.reaches(ReadingMenu)
        await user.press("escape")
        await user.reaches(Picker)


async def test_a_file_that_no_option_could_mend_gets_its_error_and_no_question():
    Path("empty.csv").touch()
    async with using("empty.csv") as user:
        await user.sees("empty.csv: is empty")
        assert isinstance(user.app.screen, OutlookScreen)
        await user.press("f", "s", "b", "escape")
        await user.reaches(Picker)


async def test_cases_laid_over_runs_get_the_same_question():
    file = QUESTIONS["count"][0]()
    async with using("outbreak") as user:
        await user.done()
        await user.press("c", *"as", "tab", "enter")
        await user.reaches(ReadingMenu)
        await user.press("down", "enter")
        await user.sees("oo reported")
        assert user.app.workspace.cases.equals(pyepi.read_cases(file, count="casos_fis"))
        assert not isinstance(user.app.screen, Prompt)


async def test_the_browser_walks_folders_and_completes_paths():
    Path("data/old").mkdir(parents=True)
    shutil.copy("cases.csv", "data/old/ward 7.csv")
    async with using() as user:
        await user.press("ctrl+o", "d", "tab", "enter")
        await user.reaches(Browser)
        await user.sees("› ward 7.csv")
        await user.press("down", "enter")
        assert user.app.screen.entry.value == "data/"
        await user.press("tab", "tab", "enter")
        assert (await user.rests(OutlookScreen)).file == Path("data/old/ward 7.csv")


async def test_the_pickers_filter_is_gone_after_escape_and_its_mark_is_plain_to_see():
    async with using() as user:
        await user.sees("› cases.csv")
        await user.press(*"region", "enter")
        await user.rests(OutlookScreen)
        await user.press("escape")
        await user.sees("› regions.csv")
        assert "gba-2" in user.text and user.text.count("›") == 1


@pytest.mark.parametrize("name", ["cases.csv", "outbreak", "gba-2020", None])
async def test_the_palette_has_every_action_and_the_footer_one_line(name):
    async with using(name) as user:
        await user.until(lambda: len(user.app.screen_stack) == 2 + bool(name))
        await user.sees("^p actions")
        assert user.app.screen.query_one("KeyBar").size.height == 1
        actions = {one.action for one in bindings_of(user.app.screen)}
        await user.press("ctrl+p")
        await user.reaches(Menu)
        left = actions - {choice.value for choice in user.app.screen.choices}
        moves = ("move(", "view(", "turn(-1", "place(-1", "mark(-1")
        assert {a for a in left if not a.startswith(moves)} <= {
            "app.palette",
            "app.quit",
            "app.interrupt",
        }
        await user.press(*"list the keys", "enter")
        await user.sees("─ Keys ─")


async def test_escape_stops_a_fit_and_nothing_outlives_its_screen():
    shutil.copy(ROOT / "examples" / "made-up-cases.csv", "long.csv")
    async with using("long.csv", cases_population=200_000, factor=3) as user:
        screen = await user.rests(OutlookScreen)
        gone = [weakref.ref(screen), weakref.ref(screen.found)]
        await user.press("f")
        await user.reaches(FitScreen)
        gone.append(weakref.ref(user.app.screen))
        await user.press("escape")
        await user.reaches(OutlookScreen)
        await user.press("escape", "down", "up")
        del screen

        def is_freed():
            gc.collect()
            return not any(one() for one in gone)

        await user.until(is_freed)


async def test_a_stock_and_an_ending_are_shown_as_such():
    async with using(str(fault_file("occupancy.csv"))) as user:
        await user.sees("Level on 13 Apr 2024")
    pl.DataFrame({"date": DATES, "cases": [2, 0, 1, 3] + [0] * 66}).write_csv("over.csv")
    async with using("over.csv", outlook=COVID) as user:
        await user.sees("The outbreak is over")
        assert "66 days since the last case. The chance of no more is over 99%." in user.text


async def test_a_cut_is_one_key_in_the_outlook_and_asks_for_the_disease_it_needs(cli):
    async with using("cases.csv") as user:
        await user.rests(OutlookScreen)
        await user.press("p", *"covid", "enter")
        await user.sees("Try a cut in contacts")
        await user.press("enter")
        await user.sees("A 30% cut in contacts from 15 May 2021 would avert")
        await user.press("a", *"4000", "enter")
        screen = await user.rests(OutlookScreen)
        (words,) = await user.commands()
    assert {"policy", "averted", "chance_above"} < set(screen.found.table["measure"])
    assert cli(*words, "--format", "csv").table["median"].equals(screen.found.table["median"])


async def test_a_fit_of_measles_asks_who_is_immune_and_either_future_can_be_shown(cli):
    options = {"outlook": {"disease": "measles", "population": 10**7}, "factor": 2}
    async with using("cases.csv", **options) as user:
        await user.rests(OutlookScreen)
        await user.press("f")
        await user.fills("immune", "85")
        await user.press("enter")
        screen = await user.rests(FitScreen)
        assert screen.found.forecasts["value"][:92].equals(
            pyepi.outlook("cases.csv").forecasts["value"]
        )
        await user.press("m")
        await user.sees("the future is now the model's")
        made, *_, ahead = await user.commands()
    assert "85%" in made and cli(*made).code == 0
    assert cli(*ahead, "--format", "csv").table["value"].equals(screen.found.forecasts["value"])


async def test_a_stock_is_fitted_as_the_beds_of_its_disease():
    pl.read_csv("cases.csv").rename({"cases": "in hospital"}).write_csv("beds.csv")
    options = {"outlook": COVID | {"population": 10**8}, "reading": ReadOptions(stock=True)}
    async with using("beds.csv", factor=1, **options) as user:
        outlook = await user.rests(OutlookScreen)
        await user.press("f")
        screen = await user.rests(FitScreen)
    assert screen.fit.problem.terms.observe == "H"
    assert screen.found.forecasts["value"][:92].equals(outlook.found.forecasts["value"])
