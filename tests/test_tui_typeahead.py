"""A key does the same whether it comes before, during or after slow work. The cases are made up."""

import asyncio
import datetime
import threading
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import pyepi
from pyepi.tui.cases import fit_screen, outlook_screen
from pyepi.tui.cases.fit_screen import FitScreen
from pyepi.tui.cases.outlook_screen import OutlookScreen
from tests.helpers import mixed, scenario
from tests.piloting import using

DAYS = np.arange(70)
DATES = [datetime.date(2021, 3, 7) + datetime.timedelta(int(day)) for day in DAYS]
COUNTS = np.random.default_rng(1).poisson(75 * np.exp(0.02 * DAYS))
CASES = pl.DataFrame({"date": DATES, "cases": COUNTS})


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    CASES.write_csv("cases.csv")
    Path("small.toml").write_text(scenario(runs=12, population=mixed(2000, 0.5)).to_toml())


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    folder = tmp_path_factory.mktemp("made") / "town"
    pyepi.fit("outbreak", CASES, drift="population.r0", factor=3, out=folder)
    return str(folder)


@pytest.fixture
def type_during(monkeypatch):
    """Keeps a function from going on until some keys have been typed."""

    async def type_(user, module, name, starting, keys):
        work, reached, may_go_on = getattr(module, name), threading.Event(), threading.Event()

        def held(*arguments, **options):
            reached.set()
            may_go_on.wait()
            return work(*arguments, **options)

        monkeypatch.setattr(module, name, held)
        try:
            await user.pilot.press(*starting)
            await user.until(reached.is_set)
            await user.pilot.press(*keys)
            # Time for a key that does not wait to go astray.
            await asyncio.sleep(0.3)
        finally:
            may_go_on.set()
        await user.until(lambda: user.app.typeahead.is_idle)

    return type_


@pytest.mark.parametrize(
    ("keys", "view"), [(["2"], "rt"), (["4"], "averted"), (["right"], "averted")]
)
async def test_a_view_chosen_while_a_policy_is_worked_out_is_the_one_shown(
    fit, type_during, keys, view
):
    async with using(fit) as user:
        await user.rests(FitScreen)
        await type_during(user, fit_screen, "what_if", ["p", "enter"], keys)
        screen = await user.rests(FitScreen)
        assert len(screen.policies) == 1 and screen.view == view


async def test_a_view_chosen_while_a_file_is_read_is_numbered_as_it_will_be(type_during):
    async with using("cases.csv") as user:
        await user.rests(OutlookScreen)
        await type_during(user, outlook_screen, "outlook", ["d", *"flu", "enter"], ["2"])
        assert (await user.rests(OutlookScreen)).view == "rt"
