"""The particle filter's speed: against pypomp, against itself one draw at a time, and at scale."""

import os
from collections.abc import Callable, Iterator
from functools import partial
from statistics import fmean

import pyepi
from benchmarks.timing import Finding, at_least, at_most, in_fresh_process, race
from pyepi import _engine
from pyepi.fitting.methods.particles import ParticleOptions
from pyepi.fitting.spec.observation_model import Terms
from pyepi.jobs.likelihood import filter_of
from tests import measles

CONSETT = {"factor": measles.CHAIN_FACTOR, "dispersion": 10}
# The particles, and the days.
SIZES = {"Consett": (20_000, 294), "London": (2_048, 5_110)}


def problem(town: str) -> tuple:
    if town == "London":
        return measles.london(), measles.london_cases(), {}
    return pyepi.load_scenario("consett", measles.CHAIN), measles.consett_cases(), CONSETT


def whole_call(town: str, particles: int, threads: int = 1) -> Callable[[], float]:
    model, cases, options = problem(town)
    seeds = iter(range(1000))
    call = partial(pyepi.log_likelihood, model, cases, particles=particles, threads=threads)
    return lambda: call(seed=next(seeds), **options).value


def each(town: str, seconds: float) -> str:
    particles, days = SIZES[town]
    return f"{seconds / particles / days * 1e9:.0f} ns"


def against_pypomp() -> Iterator[Finding]:
    # JAX takes a thread for each core that it finds.
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    from benchmarks import pypomp_models as theirs

    for town, form, peer, target in (
        ("Consett", "", partial(theirs.consett, is_vectorized=False), 8),
        ("Consett", " vectorized", partial(theirs.consett, is_vectorized=True), 8),
        ("London", " vectorized", theirs.london, 4),
    ):
        calls, values = (whole_call(town, SIZES[town][0]), peer(SIZES[town][0])), ([], [])
        keeping = (partial(_keep, *pair) for pair in zip(calls, values, strict=True))
        own, other = race(*keeping, rounds=9)
        means = " against ".join(f"{fmean(one):.2f}" for one in values)
        detail = f"{each(town, own)} against {each(town, other)} a particle-day; on average {means}"
        yield at_least(f"{town}, speed over pypomp's{form} model", other / own, target, detail)
    os.sched_setaffinity(0, cores)


def _keep(call: Callable[[], float], values: list[float]) -> None:
    values.append(call())


def against_scalar(town: str) -> Finding:
    """The best scalar path has the same columns, and draws as a run does."""
    model, cases, options = problem(town)
    filter, point = filter_of(model, cases, Terms(observe="recoveries", **options), {}, {})
    widest = "avx2" if "avx2" in (sets := _engine.instruction_sets()) else sets[0]
    asked = (ParticleOptions(SIZES[town][0], 1, instructions=one) for one in (widest, "scalar"))
    own, other = race(*(partial(filter.go_through, point, one) for one in asked))
    detail = f"{each(town, own)} against {each(town, other)} a particle-day"
    return at_least(f"{town}, speed with {widest} over scalar draws", other / own, 2.5, detail)


def memory(weeks: int) -> float:
    code = f"""
from tests import measles
cases = measles.london_cases().head({weeks})
pyepi.log_likelihood(measles.london(), cases, particles=100_000)"""
    return in_fresh_process(code)[1]


def measure() -> Iterator[Finding]:
    if not measles.CONSETT.exists():
        print(f"Particles: not measured, as {measles.FOLDER} is missing (set PYEPI_DATA)")
        return
    yield from map(against_scalar, SIZES)
    for town, particles in (("Consett", 100_000), ("London", 10_000)):
        one, two = race(whole_call(town, particles), whole_call(town, particles, 2))
        yield at_least(
            f"{town}, two threads over one", one / two, 1.7, f"{two:.2f} against {one:.2f} s"
        )
    filter, point = filter_of(
        *problem("Consett")[:2], Terms(observe="recoveries", **CONSETT), {}, {}
    )
    many, few = race(
        *(partial(filter.go_through, point, ParticleOptions(n, 1)) for n in (10**6, 10**4))
    )
    detail = f"{many:.1f} s against {few * 1e3:.0f} ms"
    yield at_most("Time for each particle, at a million over 10,000", many / few / 100, 1.5, detail)
    long, short = memory(730), memory(73)
    detail = f"{long:.0f} against {short:.0f} MB, with 100,000 particles"
    yield at_most("London's memory, for ten times the days", long / short, 1.1, detail)
    yield from against_pypomp()
