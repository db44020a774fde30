"""This version against an earlier commit, on scenarios that both can run.

`AGAINST=COMMIT make bench ONLY=earlier` picks the commit. It is built once, under `target/`.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.fits import CITY, CITY_FIT
from benchmarks.timing import Finding, at_most, race, take_turns
from benchmarks.workloads import WORKLOADS

ROOT = Path(__file__).resolve().parent.parent
# The latest release.
USUAL_COMMIT = "04c996c"
# The same code against itself differs by a few per cent.
NOISE = 1.05
ROUNDS = 41


def _git(*arguments: str) -> bytes:
    return subprocess.run(["git", *arguments], cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout


def built(commit: str) -> Path:
    site = ROOT / "target" / "earlier" / _git("rev-parse", commit).decode().strip()
    if not (site / "pyepi").exists():
        with TemporaryDirectory() as source:
            subprocess.run(["tar", "-x", "-C", source], input=_git("archive", commit), check=True)
            install = ["-m", "pip", "install", "--quiet", "--no-deps", "--target", site, source]
            subprocess.run([sys.executable, *install], check=True)
    return site


@contextmanager
def worker(site: Path) -> Iterator[subprocess.Popen]:
    """A process with the pyepi that is there. It does each workload that it is told."""
    command = [sys.executable, ROOT / "benchmarks" / "workloads.py"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    # The safe path keeps this folder's `abc.py` and the like from hiding the library's modules.
    settings = {"PYTHONPATH": str(site), "PYTHONSAFEPATH": "1", "OPENBLAS_NUM_THREADS": "1"}
    with subprocess.Popen(command, env=os.environ | settings, **pipes) as process:
        # On one core for all, as a virtual machine's cores are not equally fast.
        os.sched_setaffinity(process.pid, {min(os.sched_getaffinity(0))})
        assert Path(process.stdout.readline().strip()).is_relative_to(site)
        yield process


def _ask(process: subprocess.Popen, name: str) -> None:
    print(name, file=process.stdin, flush=True)
    assert process.stdout.readline(), f"{name} failed"


def against(now: subprocess.Popen, then: subprocess.Popen, name: str) -> tuple[float, str]:
    """The machine drifts by more than the difference sought, so each round is its own ratio."""
    rounds = take_turns(partial(_ask, now, name), partial(_ask, then, name), rounds=ROUNDS)
    ratios = sorted(new / old for new, old in zip(*rounds, strict=True))
    new, old = (median(seconds) * 1e3 for seconds in rounds)
    # The order statistics that hold a median with a chance of 95%.
    outer = round(ROUNDS / 2 - ROUNDS**0.5)
    interval = f"{ratios[outer - 1]:.2f} to {ratios[-outer]:.2f}"
    return median(ratios), f"95% interval {interval}; {new:.0f} against {old:.0f} ms"


def fit_city(site: Path) -> None:
    command = [sys.executable, "-m", "pyepi", *map(str, CITY_FIT)]
    subprocess.run(command, cwd=site, check=True, capture_output=True)


def measure() -> Iterator[Finding]:
    commit = os.environ.get("AGAINST", USUAL_COMMIT)
    with worker(ROOT) as now, worker(built(commit)) as then:
        for name in WORKLOADS:
            ratio, detail = against(now, then, name)
            yield at_most(f"{name}, time over {commit}'s", ratio, NOISE, detail)
    if CITY.exists():
        new, old = race(partial(fit_city, ROOT), partial(fit_city, built(commit)), rounds=11)
        work = f"The City's drifting fit, as a whole command, time over {commit}'s"
        yield at_most(work, new / old, 1.5, f"{new:.2f} against {old:.2f} s")
