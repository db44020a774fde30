"""How often fits' intervals hold the truth, how closely they follow the City, and their time."""

import itertools
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

import pyepi
from benchmarks.forecasts import DATA, after_first_waves, between, command
from benchmarks.timing import Finding, at_most, quieten, race
from tests.epidemics import R0, SHAPES, STEADY_R0, changing_fit, steady_fit, weeks_off
from tests.outbreaks import last_r

CITY = DATA / "cases/caba_daily_covidstats_to_2021-03.csv"
_CITY_CASES = [CITY.resolve(), "--count", "casos_fis", "--from", "2020-04-01"]
CITY_FIT = ["fit", "covid", "--set", "population.size=3075646", "--cases", *_CITY_CASES]
CITY_FIT += ["--drift", R0, "--factor", 4, "--format", "csv"]
_RUNS = range(1000, 1200)


def measure() -> Iterator[Finding]:
    with ProcessPoolExecutor(mp_context=get_context("spawn"), initializer=quieten) as pool:
        yield from steady_contacts(pool)
        yield from changing_contacts(pool)
    yield from first_waves()
    if not CITY.exists():
        print(f"The City: not measured, as {DATA} is missing (set PYEPI_DATA)")
        return
    yield from city()
    yield from time_taken()


def steady_contacts(pool: ProcessPoolExecutor) -> Iterator[Finding]:
    for size, factor in itertools.product((5_000, 200_000), (1, 3)):
        found = pool.map(steady_fit, itertools.repeat(size), _RUNS, itertools.repeat(factor))
        best, lower, upper, died_out = np.array(list(found)).T
        where = f"{size:,} people, {'all cases' if factor == 1 else 'a third'} reported"
        held = np.mean((lower <= STEADY_R0) & (upper >= STEADY_R0))
        yield between(f"R0 within its interval, {where}", held, 0.88, 1, f"of {len(best)} runs")
        width, scatter = np.mean(upper - lower), 3.92 * best.std(ddof=1)
        detail = f"{width:.3f} against {scatter:.3f}; the mean estimate is {best.mean():.3f}"
        if died_out.any():
            ratio = np.mean((upper - lower)[died_out == 0]) / 3.92 / best[died_out == 0].std(ddof=1)
            detail += f". Without the {died_out.sum():.0f} that died out, the ratio is {ratio:.2f}"
        yield between("Its width over the scatter's", width / scatter, 1 / 1.5, 1.5, detail)


def changing_contacts(pool: ProcessPoolExecutor) -> Iterator[Finding]:
    shapes = np.resize(SHAPES, 150)
    found = np.array(list(pool.map(changing_fit, _RUNS, shapes)))
    works = ("A changing R0 within its band", "What a cut averts within its interval")
    for work, held in zip(works, found.T, strict=True):
        detail = ", ".join(f"{shape} {held[shapes == shape].mean():.0%}" for shape in SHAPES)
        yield between(work, held.mean(), 0.88, 1, detail)


def first_waves() -> Iterator[Finding]:
    country = pyepi.load_scenario("covid", {"population.size": 50_000_000})
    yield from after_first_waves(
        "A fit's", lambda cases: last_r(pyepi.fit(country, cases, drift=R0).paths)
    )


def weeks_followed(curve: pl.DataFrame, over: float) -> tuple[float, str]:
    errors = weeks_off(curve, over)
    return (errors <= 0.15).mean(), f"of {len(errors)}; the worst is {errors.max():.1%} off"


def city() -> Iterator[Finding]:
    town = pyepi.load_scenario("covid", {"population.size": 3_075_646})
    given = {"factor": 4, "reading": {"count": "casos_fis", "first": "2020-04-01"}}
    deaths = {"deaths": "fallecidos"}
    for name, options in {
        "cases": {"drift": R0},
        "cases and deaths": {"drift": R0, "series": deaths},
        "the same, with a drifting factor": {"drift": [R0, "factor"], "series": deaths},
    }.items():
        fitted = pyepi.fit(town, CITY, **given, **options)
        curve = fitted.curve.filter(series="cases") if "series" in options else fitted.curve
        share, detail = weeks_followed(curve, 500)
        if "series" in options:
            own, more = weeks_followed(fitted.curve.filter(series="deaths"), 100)
            detail += f". Weeks of over 100 deaths: {own:.0%} {more}"
        yield between(f"The City's weeks within 15%, {name}", share, 0.9, 1, detail)
        march = fitted.paths.filter(pl.col("date") >= pl.date(2021, 3, 1), measure="rt")
        held = ((march["lower"] < 1) & (march["upper"] > 1)).mean()
        detail = "{0}: {3:.2f} ({2:.2f} to {4:.2f})".format(*march.row(-1))
        yield between("Days of March 2021 whose R may be 1", held, 1, 1, detail)


def time_taken() -> Iterator[Finding]:
    with TemporaryDirectory() as folder:
        cases, alone, drawn = race(
            lambda: command("cases", *_CITY_CASES, "--format", "csv"),
            lambda: command(*CITY_FIT),
            lambda: command(*CITY_FIT, "--out", folder, "--overwrite"),
            rounds=11,
        )
    for work, seconds, limit in (("without charts", alone, 3), ("with its folder", drawn, None)):
        detail = f"{seconds:.2f} s, against {cases:.2f} s for `pyepi cases`"
        yield at_most(f"The City's fit, {work}", seconds / cases, limit, detail)
