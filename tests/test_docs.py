"""The commands and programs in the manual run as written."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pyepi
from tests.helpers import ROOT

PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md"), ROOT / "examples" / "README.md"]


def blocks(page, language):
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def shell(script, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    options = {"cwd": folder, "env": os.environ | {"PATH": path}, "stdin": subprocess.DEVNULL}
    done = subprocess.run(["bash", "-ec", script], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_the_readme_runs(folder):
    setting_up, using = blocks("README.md", "sh")
    run, test = (line.partition("#")[0].strip() for line in setting_up.splitlines())
    # The second is what runs these tests, and the first has then nothing left to install.
    assert test == "make test"
    assert "Daily onsets" in shell(f"{run} --assume-old=.venv/.installed", ROOT)
    assert "outbreak" in shell(using.replace("source .venv/bin/activate", ""), folder)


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


def test_the_reference_examples_are_scenarios(folder):
    whole, _, trigger, local = blocks("docs/scenarios.md", "toml")
    towns = whole.replace('"mixed"', '"districts"\nnames = ["a"]').replace(
        "size = 50000", "sizes = [50000]"
    )
    for text in (
        *blocks("docs/diseases.md", "toml"),
        *blocks("docs/vaccination.md", "toml"),
        *blocks("docs/towns.md", "toml"),
        whole.replace("seir", "sejihr") + trigger,
        towns + local,
    ):
        (folder / "s.toml").write_text(text)
        assert pyepi.run("s.toml").runs["infected"][0] > 10


def test_the_second_variant_makes_a_second_wave_by_escaping_immunity(folder):
    (folder / "s.toml").write_text(blocks("docs/diseases.md", "toml")[1])
    first, mild = (pyepi.run("s.toml").curves(f)[0] for f in ("first_strain", "second_strain_mild"))
    assert first.argmax() < 150 < mild.argmax() and mild.sum() > 30_000
    barred = pyepi.load_scenario("s.toml", {"disease.variants.second.susceptibility.R1": 0})
    assert pyepi.run(barred).runs["second_strain"][0] < 30


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_every_public_name_loads_and_is_in_the_manual():
    from pyepi import ages, districts

    manual = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    for module in (pyepi, ages, districts):
        for name in module.__all__:
            assert isinstance(getattr(module, name), type | str) or name in manual, name
