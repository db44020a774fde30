"""Likelihoods and posteriors against outside references, and the ranks of a known truth."""

import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import count
from multiprocessing import get_context

import numpy as np
from scipy import stats

import pyepi
from benchmarks.forecasts import between
from benchmarks.timing import Finding, at_most, quieten
from pyepi.fitting.methods.estimate import Setting
from pyepi.fitting.methods.particles import LEAPS, ParticleFilter
from pyepi.fitting.spec.observation_model import Terms
from pyepi.jobs.likelihood import filter_of
from tests import measles, tiny_sir

OUTBREAKS = 200
FREE = {tiny_sir.RATE: (0.2, 5), "factor": (1, 60)}
# R at the start: the 95% interval and the median.
POSTERIORS = {
    "two values": (FREE, {}, [1.16, 1.24, 1.31]),
    "three values": (FREE | {"initial.R": (0, 37_000)}, {}, [1.16, 1.23, 1.31]),
    "two values, by exact particles": (FREE, {"exact": True}, [1.16, 1.24, 1.31]),
}


def likelihoods() -> Iterator[Finding]:
    for name, values, factor, expected in (
        ("in daily steps", measles.CHAIN, measles.CHAIN_FACTOR, -104.36),
        ("exact", {}, measles.EXACT_FACTOR, -105.15),
    ):
        model, options = (
            pyepi.load_scenario("consett", values),
            {"factor": factor, "dispersion": 10},
        )
        found = pyepi.log_likelihood(model, measles.consett_cases(), particles=100_000, **options)
        work = f"Consett's log-likelihood, {name}, off {expected} by"
        yield between(work, abs(found.value - expected), 0, 0.15, str(found))
    for particles in (2_000, 50_000):
        found = pyepi.log_likelihood(measles.london(), measles.london_cases(), particles=particles)
        errors = abs(found.value + 3804.9) / np.hypot(found.standard_error, 0.16)
        work = f"London's, from {particles:,} particles, in standard errors off -3804.9"
        yield between(work, errors, 0, 3, str(found))


def short_steps(disease: str) -> Finding:
    """On fourteen weeks of a made-up outbreak, of which half is reported."""
    values = {"population.size": 3000, "population.r0": 1.6, "initial": {"E": 4}}
    model = pyepi.load_scenario(disease, values).with_method("exact", start=tiny_sir.START)
    runs = (pyepi.run(model.with_values({"days": 98}), 1, seed).daily["onsets"] for seed in count())
    weekly = next(one for one in runs if one.sum() > 150).to_numpy()[1:].reshape(-1, 7).sum(axis=1)
    cases = tiny_sir.table(np.random.default_rng(1).binomial(weekly, 0.5), 7)
    exact, point = filter_of(model, cases, Terms(factor=2), {}, {})
    leaping = ParticleFilter(exact.problem, Setting(True, False, LEAPS))
    own, other = (one.log_likelihood(point, 30_000)[0] for one in (leaping, exact))
    work = f"{disease}: the log-likelihood in short steps, off the exact one by"
    return between(work, abs(own - other), 0, 0.5, f"{own:.2f} against {other:.2f}")


def posteriors() -> Iterator[Finding]:
    model = pyepi.load_scenario("consett", {"initial.R": measles.CHAIN["initial.R"]})
    for name, (free, options, expected) in POSTERIORS.items():
        began = time.perf_counter()
        fitted = pyepi.fit(
            model, measles.consett_cases(), free, dispersion=10, threads=2, **options
        )
        seconds = time.perf_counter() - began
        found = fitted.paths.filter(measure="rt").select("lower", "median", "upper").row(0)
        detail = "R {1:.3f} ({0:.3f} to {2:.3f})".format(*found)
        worst = np.abs(np.subtract(found, expected)).max()
        yield between(f"Consett's posterior with {name}, off in R by", worst, 0, 0.04, detail)
        yield at_most(
            "Its time, over a minute", seconds / 60, None if options else 1, f"{seconds:.0f} s"
        )


def ranks() -> Iterator[Finding]:
    with ProcessPoolExecutor(mp_context=get_context("spawn"), initializer=quieten) as pool:
        found = pool.map(partial(tiny_sir.ranks, threads=1), range(1000, 1000 + OUTBREAKS))
        shares, held = map(np.array, zip(*found, strict=True))
    for name, own, holds in zip(tiny_sir.PRIORS, shares.T, held.T, strict=True):
        tenths = np.histogram(own, 10, (0, 1))[0]
        chance = stats.chisquare(tenths).pvalue
        yield between(f"Ranks of the true {name}: p of uniformity", chance, 0.01, 1, f"{tenths}")
        yield between("Its 95% intervals held", holds.mean(), 0.92, 0.98)


def measure() -> Iterator[Finding]:
    yield from ranks()
    yield from map(short_steps, ("covid", "flu", "measles", "mpox", "ebola"))
    if not measles.CONSETT.exists():
        print(f"Consett and London: not measured, as {measles.FOLDER} is missing (set PYEPI_DATA)")
        return
    yield from likelihoods()
    yield from posteriors()
