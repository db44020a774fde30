"""A town against Covasim; what testing and tracing cost; and a whole metropolis."""

import os
import signal
import subprocess
import sys
import time
import tomllib
from collections.abc import Iterator
from statistics import fmean
from typing import Any

import pyepi
from benchmarks.forecasts import DATA
from benchmarks.timing import Finding, at_least, at_most, in_fresh_process, race

SURVEY = DATA / "population/gba_households_2024.csv"
PEOPLE, METROPOLIS, DAYS, FIRST_CASES = 300_000, 11_400_000, 300, 100
# The rates make an epidemic like Covasim's own: about 80% infected, and a peak in the tenth week.
TOWN = """
format = 1

[disease]
states = ["S", "E", "P", "I", "H", "R"]
infectiousness = { P = 1, I = 1 }
infection = { from = "S", to = "E" }
shapes = { E = 4, I = 4 }
dispersion = 0.45
transitions = [
  { from = "E", to = "P", mean_days = 3 },
  { from = "P", to = "I", mean_days = 2, count = "onsets" },
  { from = "I", to = "R", mean_days = 5 },
  { from = "I", to = "H", share = { "0-39" = 0.01, "40-59" = 0.05, "60+" = 0.15 } },
  { from = "H", to = "R", mean_days = 10 },
]

[population]
kind = "town"

[[population.places]]
name = "household"
contact_rate = 0.3
when_isolated = 0.5

[[population.places]]
name = "school"
who = "student"
size = 30
age_span = 1
contact_rate = 0.15

[[population.places]]
name = "work"
who = "worker"
size_shares = { "1" = 0.24, "2-5" = 0.26, "6-25" = 0.15, "26-100" = 0.12, "101-1000" = 0.23 }
contact_rate = 0.12

[[population.places]]
name = "community"
contact_rate = 0.1
"""
TESTS = {"on": "onsets", "chance": 0.6, "delay": 2}
TRACING = {"chance": {"household": 0.9, "school": 0.5, "work": 0.5}, "delay": 1}
SERVICES = {
    "500 tests and 200 cases a day": {
        "test": TESTS | {"per_day": 500},
        "trace": TRACING | {"cases_per_day": 200},
    },
    "with no limits": {"test": TESTS, "trace": TRACING},
}
# It waits for a line every 15 days, and that time is not counted.
COVASIM = """
import time, covasim
def run(people, days, takes_turns):
    began = time.perf_counter()
    def give_way(sim):
        nonlocal began
        if takes_turns and sim.t % 15 == 0:
            paused = time.perf_counter()
            print("turn", flush=True)
            input()
            began += time.perf_counter() - paused
    keys = dict(pop_size=people, n_days=days, pop_infected={first}, use_waning={wanes})
    sim = covasim.Sim(pop_type="hybrid", rand_seed=1, verbose=0, stopping_func=give_way, **keys)
    daily = sim.run().results["new_infections"].values
    return time.perf_counter() - began, daily.sum(), daily.argmax()
run(2000, 30, False)  # Numba compiles on first use
print(*run({people}, {days}, True))
"""


def town(people: int = PEOPLE, services: Any = None, **keys: float) -> dict[str, Any]:
    table = tomllib.loads(TOWN) | {"days": DAYS, "initial": {"I": FIRST_CASES}}
    table["population"] |= {"size": people, "households": {"file": str(SURVEY.resolve())}} | keys
    return table | {"interventions": [{"day": 30} | services] if services else []}


def run(table: dict[str, Any], runs: int = 1) -> Any:
    """From reading the survey to the daily table."""
    return pyepi.run(pyepi.Scenario.from_table(table), runs, threads=1).daily


def epidemic(infections: float, peak_day: float) -> str:
    return f"{infections:,.0f} infections, peaking on day {peak_day:.0f}"


def covasim(wanes: bool, *rivals: dict[str, Any]) -> tuple[float, str, list[float]]:
    """Its seconds and epidemic; and the mean seconds of each rival, run in its pauses.

    The machine's speed changes from one minute to the next, and this way both meet the same.
    """
    program = COVASIM.format(people=PEOPLE, days=DAYS, first=FIRST_CASES, wanes=wanes)
    env = os.environ | dict.fromkeys(("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"), "1")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    turns = []
    with subprocess.Popen([sys.executable, "-c", program], env=env, **pipes) as process:
        for line in process.stdout:
            if line == "turn\n":
                turns.append(race(*(lambda one=one: run(one) for one in rivals), rounds=1))
                print(file=process.stdin, flush=True)
    seconds, *figures = map(float, line.split())
    return seconds, epidemic(*figures), [fmean(each) for each in zip(*turns, strict=True)]


def against_covasim() -> Iterator[Finding]:
    infections = run(town())["infections"]
    ours = epidemic(infections.sum(), infections.arg_max())
    with_r0 = town(r0=pyepi.r0(pyepi.Scenario.from_table(town())))
    slow, theirs, (fast, by_r0) = covasim(True, town(), with_r0)
    detail = f"{fast:.3f} s for {ours}; {slow:.1f} s for {theirs}"
    yield at_least("A town, speed over Covasim's", slow / fast, 150, detail)
    yield at_least("The same, scaled to an r0", slow / by_r0, None, f"{by_r0:.3f} s")
    slow, theirs, (fast,) = covasim(False, town())
    detail = f"{fast:.3f} s; {slow:.1f} s for {theirs}"
    yield at_least("A town, speed over Covasim's without waning", slow / fast, None, detail)


def nanoseconds_an_infection(*work: tuple[dict[str, Any], int], rounds: int) -> list[float]:
    times = race(*(lambda one=one: run(*one) for one in work), rounds=rounds)
    return [s * 1e9 / run(*one)["infections"].sum() for s, one in zip(times, work, strict=True)]


def cost_of_services() -> Iterator[Finding]:
    # Over 20 runs, as set-up is the same and would count against the one with fewer infections.
    work = [(town(services=services), 20) for services in (None, *SERVICES.values())]
    plain, *served = nanoseconds_an_infection(*work, rounds=5)
    for name, cost in zip(SERVICES, served, strict=True):
        detail = f"{cost:.0f} against {plain:.0f} ns"
        yield at_most(f"Tracing, {name}: time of an infection over none", cost / plain, 1.5, detail)


def seconds_to_stop(code: str, after: float) -> float:
    """From Ctrl-C to the end of the process."""
    program = f"import pyepi; pyepi.run; print(flush=True)\nwhile True: {code}"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    # A shell has its background jobs ignore the signal, and they pass that on.
    program = f"import signal; signal.signal(2, signal.default_int_handler); {program}"
    with subprocess.Popen([sys.executable, "-c", program], **pipes) as process:
        process.stdout.readline()
        time.sleep(after)
        began = time.perf_counter()
        process.send_signal(signal.SIGINT)
    return time.perf_counter() - began


def metropolis() -> Iterator[Finding]:
    small, large = nanoseconds_an_infection((town(), 20), (town(METROPOLIS), 1), rounds=3)
    detail = f"{large:.0f} against {small:.0f} ns"
    yield at_most("11.4 million, time of an infection over 300,000's", large / small, 3, detail)
    for name, services in (("", None), (" with tracing", SERVICES["with no limits"])):
        table = town(METROPOLIS, services)
        code = f"pyepi.run(pyepi.Scenario.from_table({table!r}), 1, threads=1).daily"
        seconds, memory = in_fresh_process(code)
        detail = f"{memory:.0f} MB, in {seconds:.1f} s"
        yield at_most(f"11.4 million{name}, memory over 600 MB", memory / 600, 1, detail)
    waits = [seconds_to_stop(code, seconds * share) for share in (0.02, 0.05, 0.1, 0.3, 0.6, 0.9)]
    finding = at_most("The same, to stop on Ctrl-C", max(waits), 1, "the longest of six moments")
    yield finding._replace(unit=" s")


def measure() -> Iterator[Finding]:
    if not SURVEY.exists():
        print(f"Towns: not measured, as {SURVEY} is missing (set PYEPI_DATA)")
        return
    yield from against_covasim()
    yield from cost_of_services()
    yield from metropolis()
