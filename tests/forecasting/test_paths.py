"""The outlook's whole paths, what follows from them, and the hubs' optional targets."""

import datetime
import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy import stats

import pyepi
from pyepi.forecasting.hub import LEVELS
from pyepi.forecasting.paths import PATHS, correlations
from tests.helpers import real_file
from tests.outbreaks import rows_of, weekly

RISING = [210, 260, 250, 380, 430, 610, 640, 900, 1010, 1500]
FALLING = [900, 1600, 2100, 1900, 1500, 950, 640, 370]
PLACES = {"north": RISING, "south": [2 * n + 40 * (n % 3) for n in RISING], "east": RISING[::-1]}


def paths_of(found):
    """By group, path and week."""
    return found.paths["value"].to_numpy().reshape(-1, PATHS, found.by_group.weeks)


def test_the_paths_have_the_forecasts_own_quantiles():
    found = pyepi.outlook(weekly(PLACES), horizon=6)
    quantiles = np.quantile(paths_of(found), LEVELS, axis=1).transpose(1, 2, 0)
    np.testing.assert_array_equal(quantiles.ravel(), found.forecasts["value"])


def test_weeks_correlate_as_errors_do_and_a_longer_horizon_keeps_the_first_ones():
    short, long = (paths_of(pyepi.outlook(weekly(RISING), horizon=n))[0] for n in (4, 12))
    np.testing.assert_array_equal(short, long[:, :4])
    found = np.corrcoef(stats.norm.ppf((stats.rankdata(short, axis=0) - 0.5) / PATHS).T)
    wanted = correlations(np.arange(1.0, 5))
    assert (np.abs(found - wanted) <= 4 * (1 - wanted**2) / (PATHS / 2) ** 0.5 + 1e-9).all()


def test_the_total_the_chance_of_a_level_and_the_peak_come_from_the_paths():
    found = pyepi.outlook(weekly(RISING), peak=True, above=3000)
    paths = paths_of(found)[0]
    total = np.quantile(paths.sum(axis=1), [0.025, 0.5, 0.975], method="inverted_cdf")
    assert rows_of(found, "total").row(0)[-3:] == tuple(total)
    assert total[2] < rows_of(found, "forecast")["upper"].sum()
    chance = (paths.max(axis=1) > 3000).mean()
    assert rows_of(found, "chance_above")["median"].item() == chance and f"{chance:.0%}" in str(
        found
    )
    assert rows_of(found, "peak")["median"].item() >= np.median(paths.max(axis=1)) > RISING[-1]
    assert set(pyepi.outlook(weekly(RISING)).table["measure"]) == {"nowcast", "forecast"}


def test_a_falling_wave_has_had_its_peak():
    found = pyepi.outlook(weekly(FALLING), peak=True)
    assert rows_of(found, "peak_horizon")["median"].item() == -1
    assert "no higher than now" in str(found) and "peak" not in str(pyepi.outlook(weekly(FALLING)))


def test_the_sum_of_places_is_that_of_their_paths():
    found = pyepi.outlook(weekly(PLACES))
    sums = paths_of(found).sum(axis=0)
    for week, shown in zip(sums.T, found.overall_summary.weeks, strict=True):
        # Each end is from another set of as many paths, half of them mirror images.
        for level, end in zip((0.025, 0.5, 0.975), shown.cases, strict=True):
            error = (2 * level * (1 - level) / (PATHS / 2)) ** 0.5
            assert (week <= end).mean() == pytest.approx(level, abs=4 * error)
    assert (
        found.overall_summary.weeks[-1].cases.upper < rows_of(found, "forecast")["upper"][-3:].sum()
    )


def test_a_screen_has_two_figures_and_names_for_codes(cli):
    weekly({"01": RISING, "02": PLACES["south"]}).write_csv("cases.csv")
    Path("places.csv").write_text("location,location_name\n01,Northfield\n02,Southfield\n")
    flags = ["cases.csv", "--by", "group", "--locations", "places.csv"]
    shown = cli("outlook", *flags).out
    median = cli("outlook", *flags, "--format", "csv").table.filter(measure="forecast")["median"][0]
    assert f"{float(f'{median:.2g}'):,.0f} (" in shown.split("Northfield")[1].split("\n")[0]


def test_a_title_has_the_name_beside_a_code_and_the_disease(cli):
    cases = weekly({"01": FALLING, "02": FALLING}).rename({"group": "location", "cases": "flu"})
    names = pl.col("location").replace({"01": "Northfield", "02": "Southfield"})
    cases.with_columns(location_name=names).write_csv("cases.csv")
    assert (
        "Southfield: cases a week, with a forecast (flu)"
        in cli("outlook", "cases.csv", "--where", "location=02").out
    )


def write_tasks(reference, weeks=4):
    """A made-up hub with FluSight's kinds of target, whose season began two weeks ago."""
    saturdays = [str(reference + datetime.timedelta(7 * week)) for week in range(-2, 20)]

    def task(target, outputs, by_week=True):
        ids = {"reference_date": [str(reference)], "target": [target], "location": ["01", "02"]}
        ids |= {"horizon": list(range(weeks)) if by_week else None}
        ids |= {"target_end_date": saturdays if by_week else None}
        return {"task_ids": {k: {"optional": v} for k, v in ids.items()}, "output_type": outputs}

    quantile = {"quantile": {"output_type_id": {"required": LEVELS}}}
    sample = {"sample": {"output_type_id_params": {"max_samples_per_task": 100}}}
    tasks = [
        task("wk inc flu hosp", quantile | sample),
        task("wk flu hosp rate change", {"pmf": {}}),
        task("peak inc flu hosp", quantile, False),
        task("peak week inc flu hosp", {"pmf": {"output_type_id": {"required": saturdays}}}, False),
    ]
    Path("tasks.json").write_text(json.dumps({"rounds": [{"model_tasks": tasks}]}))
    Path("places.csv").write_text("location,population\n02,1000000\n01,50000000\n")


def test_a_hubs_tasks_add_samples_trends_and_peaks(cli):
    cases = weekly({"01": RISING, "02": RISING})
    write_tasks(cases["date"].max() + datetime.timedelta(7))
    rows = pyepi.outlook(
        cases, target="wk inc flu hosp", tasks="tasks.json", locations="places.csv"
    ).forecasts
    samples = rows.filter(output_type="sample")
    assert samples.group_by("location", "output_type_id").len()["len"].to_list() == [4] * 200
    chances = (
        rows.filter(output_type="pmf")
        .group_by("target", "location", "horizon")
        .agg(pl.sum("value"))
    )
    assert chances["value"].to_list() == pytest.approx([1] * 10)
    # The same rise in counts is a large one only among few people. This is by the rules of 2023.
    large = rows.filter(output_type_id="large_increase", horizon=0)["value"]
    first = samples.filter(location="02", horizon=0)["value"]
    assert large[0] < 0.3 and large[1] == pytest.approx((first >= RISING[-1] + 20).mean(), abs=0.02)
    peaks = rows.filter(target="peak inc flu hosp")
    assert peaks["value"].min() >= RISING[-1] and peaks["horizon"].is_null().all()
    assert rows.filter(target="peak week inc flu hosp")["value"][0] < 0.001


@pytest.mark.parametrize(
    ("more", "phrase"),
    [
        ([], "no target 'wk inc case'"),
        (["--target", "wk inc flu hosp", "--horizon", 5], "no horizon 4"),
        (["--target", "wk inc flu hosp", "--tasks", "cases.csv"], "not a hub's tasks.json"),
    ],
)
def test_what_a_hub_would_not_take_is_refused(cli, more, phrase):
    (cases := weekly({"01": RISING, "02": RISING})).write_csv("cases.csv")
    write_tasks(cases["date"].max() + datetime.timedelta(7))
    cli("outlook", "cases.csv", "--by", "group", "--tasks", "tasks.json", *more).assert_refused(
        phrase
    )


@pytest.mark.parametrize(
    ("hub", "as_of", "kinds"), [("flu", "2025-01-08", 3), ("covid", "2025-12-10", 2)]
)
def test_the_real_hubs_rules_are_met(hub, as_of, kinds):
    folder = real_file(f"hubs/{hub}/tasks.json").parent
    rows = pyepi.outlook(
        folder / "versions.csv.gz",
        by="location",
        as_of=as_of,
        target=f"wk inc {hub} hosp",
        tasks=folder / "tasks.json",
        locations=folder / "locations.csv",
    ).forecasts
    assert rows["output_type"].n_unique() == kinds and rows["value"].is_finite().all()
    samples = rows.filter(output_type="sample")
    assert len(samples) == 52 * 4 * (100 if hub == "flu" else 200)
    assert (
        samples["output_type_id"].str.len_chars().max() <= 15 and (samples["value"] % 1 == 0).all()
    )
