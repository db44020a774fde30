"""The commands and programs in the manual run as written."""

import re
import shutil

import pytest
from scipy.signal import find_peaks

import pyepi
import pyepi.ages
import pyepi.districts
from tests import measles
from tests.helpers import ROOT, districts, hierarchy, scenario
from tests.manual import blocks, shell

PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md"), ROOT / "examples" / "README.md"]
NUMBER = re.compile(r"\d[\d,]*(?:\.\d+)?")


def numbers_in(line):
    return [float(number.replace(",", "")) for number in NUMBER.findall(line)]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_the_readme_runs_and_prints_what_it_shows(folder):
    setting_up, *using = blocks("README.md", "sh")
    run, test = (line.partition("#")[0].strip() for line in setting_up.splitlines())
    # The second is what runs these tests, and the first has then nothing left to install.
    assert test == "make test"
    assert "Daily onsets" in shell(f"{run} --assume-old=.venv/.installed", ROOT)
    script = "".join(using).replace("source .venv/bin/activate", "")
    said, shown = shell(script, folder), re.findall(r"^#> (.*)", script, re.MULTILINE)
    printed = [(NUMBER.sub("0", line), numbers_in(line)) for line in said.splitlines()]
    assert len(shown) > 4 and all(line in said for line in shown[:2])
    for line in shown:
        # A fit depends on the processor in its last digits, and so its runs may be other ones.
        assert (NUMBER.sub("0", line), pytest.approx(numbers_in(line), rel=0.1)) in printed, said


def test_the_comparisons_and_sweeps_run(folder):
    said = shell(blocks("docs/policies.md", "sh")[0].replace("--runs 1000", "--runs 100"), folder)
    assert "outbreak is under 0.05 above 0." in said and "peak H is under 1000 below 1." in said


def test_the_outlooks_example_runs(folder):
    assert "R was" in shell("".join(blocks("docs/outlook.md", "sh")), folder)


def test_the_towns_examples_run(folder):
    assert "confined" in shell("".join(blocks("docs/towns.md", "sh")), folder)


def test_the_tutorial_runs(folder):
    said = shell("exec 2>&1\n" + "".join(blocks("docs/tutorial.md", "sh")), folder)
    outlook, good, bad, *_ = said.split("Reading a series")[1:]
    assert "look incomplete" in outlook and "Cases are growing" in outlook
    assert "differ by weekday" in good and "for weeks at a time" not in good
    assert "for weeks at a time" in bad and "averts" in bad
    assert all((folder / page).exists() for page in ("cut.html", "policies/report.html"))


@pytest.mark.parametrize("page", ["docs/tutorial.md", "docs/python.md"])
def test_the_python_examples_run(page, folder, capsys):
    exec("".join(blocks(page, "python")), {})
    assert "shape:" in capsys.readouterr().out


def test_the_model_of_formulas_is_the_same_in_a_file_and_in_python(folder):
    (folder / "s.toml").write_text(blocks("docs/formulas.md", "toml")[0])
    exec("".join(blocks("docs/formulas.md", "python")), names := {})
    found, expected = (pyepi.run(one).curves("I") for one in (names["water"], "s.toml"))
    assert found == pytest.approx(expected) and found.max() > 200


def test_the_reference_examples_are_scenarios(folder):
    whole, *populations, _ = blocks("docs/scenarios.md", "toml")
    own = re.search(r"\[population\].*?\n\n", whole, re.DOTALL)[0]
    for text in (
        *blocks("docs/diseases.md", "toml"),
        *blocks("docs/vaccination.md", "toml"),
        *blocks("docs/towns.md", "toml"),
        whole,
        *(whole.partition("[[")[0].replace(own, other) for other in populations),
    ):
        (folder / "s.toml").write_text(text)
        assert pyepi.run("s.toml").runs["infected"][0] > 10


@pytest.mark.parametrize("text", blocks("docs/interventions.md", "toml"))
def test_each_intervention_of_the_manual_changes_a_run(folder, text):
    population = districts(2, 100_000, contact_rate=0.3)
    if "activate" in text:
        population = hierarchy((4, 0.3), (5000, 0.2), active_fraction=0.25)
    keys = {"disease": {"preset": "sejihr"}, "start": "2020-05-01", "days": 220}
    (folder / "mobility.csv").write_text("date,workplaces\n2020-05-01,0\n2020-05-02,-40\n")
    (folder / "s.toml").write_text(
        (plain := scenario(population=population, **keys)).to_toml() + text
    )
    assert pyepi.run("s.toml").curves("S").tolist() != pyepi.run(plain).curves("S").tolist()


def test_the_small_study_has_two_hypotheses_and_a_plan_for_each(folder):
    (folder / "study.toml").write_text(blocks("docs/ages.md", "toml")[0])
    plans = pyepi.ages.vaccination_plans(pyepi.ages.load_study("study.toml"))
    assert plans.filter(strategy="adults")["reporting"].to_list() == ["alike", "children-missed"]


def test_waning_immunity_brings_another_wave(folder):
    (folder / "s.toml").write_text(blocks("docs/diseases.md", "toml")[1])
    assert len(find_peaks(pyepi.run("s.toml").curves("I")[0], prominence=500)[0]) > 1


def test_the_second_variant_makes_a_second_wave_by_escaping_immunity(folder):
    (folder / "s.toml").write_text(blocks("docs/diseases.md", "toml")[2])
    first, mild = (pyepi.run("s.toml").curves(f)[0] for f in ("first_strain", "second_strain_mild"))
    assert first.argmax() < 150 < mild.argmax() and mild.sum() > 30_000
    barred = pyepi.load_scenario("s.toml", {"disease.variants.second.susceptibility.R1": 0})
    assert pyepi.run(barred).runs["second_strain"][0] < 30


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for file, heading in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / (file or page.name)
        assert target.exists(), file
        if heading:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_every_public_name_loads_and_has_a_row_in_the_manual():
    manual = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    rows = "\n".join(line for line in manual.splitlines() if line.startswith("| `"))
    named = set(re.findall(r"`(?:ages\.|districts\.)?(\w+)[`(]", rows))
    for module in (pyepi, pyepi.ages, pyepi.districts):
        assert all(getattr(module, name) for name in module.__all__)
        assert set(module.__all__) - named <= {"__version__"}


def test_the_files_that_the_architecture_names_exist():
    text = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    sources = (
        path for top in ("pyepi", "rust", "tests", "benchmarks") for path in (ROOT / top).rglob("*")
    )
    paths = [path.as_posix() for path in (*sources, *ROOT.iterdir())]
    named = re.findall(r"`([\w/]+(?:\.(?:py|pyi|rs|toml)|/))`", text)
    assert len(named) > 50
    assert not [one for one in named if not any(p.endswith(f"/{one.rstrip('/')}") for p in paths)]


def test_the_page_for_users_of_pomp_runs_and_finds_what_it_says(folder, capsys):
    measles.require_data()
    for path in measles.FOLDER.glob("*.csv"):
        (folder / path.name).symlink_to(path)
    exec("".join(blocks("docs/likelihood.md", "python")), {})
    found = re.findall(r"^(-\d+\.\d+) (?:± )?([\d.]+)", capsys.readouterr().out, re.MULTILINE)
    for (value, error), said in zip(found, (-105.15, -104.36, -3801), strict=True):
        assert float(value) == pytest.approx(said, abs=4 * float(error))
    said = shell("".join(blocks("docs/likelihood.md", "sh")), folder)
    assert "particles" in said and "confidence interval" in said and "averts" in said
