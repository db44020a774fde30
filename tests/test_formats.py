"""Folders saved by each released format still open, whole. Their contents are simulated."""

import json

import numpy as np
import polars as pl
import pytest

import pyepi
from tests.helpers import ROOT

FORMATS = sorted((ROOT / "tests" / "formats").iterdir())


def holding(kind):
    """Each kind of folder has its own format number."""
    return [folder for folder in FORMATS if (folder / kind).exists()]


@pytest.mark.parametrize("folder", holding("results"), ids=lambda folder: folder.name)
def test_saved_results_open(folder):
    saved = folder / "results"
    result = pyepi.load(saved)
    assert result.manifest == json.loads((saved / "manifest.json").read_text())
    assert result.daily.equals(pl.read_parquet(saved / "daily"))
    assert result.line_list.equals(pl.read_parquet(saved / "line_list"))
    for name in ("runs", "summary", "triggers"):
        written = pl.read_csv(saved / f"{name}.csv", try_parse_dates=True)
        assert getattr(result, name).rows() == written.rows()
    assert pyepi.run(saved / "scenario.toml").daily.columns == result.daily.columns


@pytest.mark.parametrize("folder", holding("fit"), ids=lambda folder: folder.name)
def test_saved_fits_open_and_forecast(folder):
    fitted = pyepi.load_fit(folder / "fit")
    assert fitted.estimates.equals(pl.read_csv(folder / "fit" / "estimates.csv"))
    assert fitted.draws.equals(pl.read_csv(folder / "fit" / "draws.csv"))
    assert fitted.scenario == pyepi.load_scenario(folder / "fit" / "scenario.toml")
    assert pyepi.forecast(fitted, 1).height == 23


def test_binomial_results_saved_without_their_step_get_it_back():
    saved = FORMATS[0] / "binomial-results"
    result = pyepi.load(saved)
    assert result.daily.equals(pl.read_parquet(saved / "daily"))
    # With no step the runs grow otherwise, so only the chain is within four errors of them.
    for scenario, is_alike in ((result.scenario, True), (saved / "scenario.toml", False)):
        again = pyepi.run(scenario, 400).runs["infected"]
        error = again.std() * (1 / len(result.runs) + 1 / 400) ** 0.5
        assert (abs(result.runs["infected"].mean() - again.mean()) < 4 * error) == is_alike
    assert "step = 1" in result.scenario.to_toml()


def test_results_saved_before_unused_doses_were_counted_open(cli):
    saved = FORMATS[0] / "vaccine-results"
    result = pyepi.load(saved)
    assert result.daily.equals(pl.read_parquet(saved / "daily"))
    for name in ("runs", "summary"):
        assert getattr(result, name).rows() == pl.read_csv(saved / f"{name}.csv").rows()
    assert result.curves("doses").sum() == 160 and result.curves("rt")[:, 1:].min() > 0
    assert cli("plot", saved, "--view", "states").code == 0
    assert pyepi.run(result.scenario).runs["doses"].to_list() == [80, 80]


def test_a_saved_drifting_fit_keeps_its_paths_and_takes_a_policy():
    saved = FORMATS[1] / "fit"
    fitted = pyepi.load_fit(saved)
    for name in ("paths", "curve"):
        written = pl.read_csv(saved / f"{name}.csv", try_parse_dates=True)
        assert getattr(fitted, name).equals(written)
    table = pyepi.what_if(fitted, "50%", 4, values={"runs": 40}).table
    assert table.filter(measure="reported cases")["difference_upper"][1] < 0


def test_the_wrong_rt_that_the_first_release_saved_is_worked_out_again():
    result = pyepi.load(FORMATS[0] / "results")
    without_column = pyepi.load(FORMATS[0] / "results")
    without_column.plan.scenario = result.scenario.with_values({"output.rt": False})
    right = without_column.curves("rt", by_group=True)
    np.testing.assert_array_equal(result.curves("rt", by_group=True), right)
    assert not np.allclose(right.ravel(), result.daily["rt"].to_numpy(), equal_nan=True)
