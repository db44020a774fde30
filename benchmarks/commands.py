"""How soon a small command answers, over a Python that only imports numpy and polars."""

import os
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.timing import Finding, at_most, race

CASES = Path(__file__).parent.parent / "examples" / "made-up-cases.csv"
TARGETS = {
    "batch gba-2 --runs 1": 2,
    "cases FILE": 2,
    "rt FILE --disease covid": 2,
    "outlook FILE --disease covid": None,
}


def python(*arguments: object) -> None:
    # As after an install, which compiles every module once.
    env = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    subprocess.run([sys.executable, *map(str, arguments)], env=env, check=True, capture_output=True)


def measure() -> Iterator[Finding]:
    words = ([CASES if word == "FILE" else word for word in line.split()] for line in TARGETS)
    commands = [partial(python, "-m", "pyepi", *each) for each in words]
    bare, *times = race(partial(python, "-c", "import numpy, polars"), *commands, rounds=21)
    for (line, target), seconds in zip(TARGETS.items(), times, strict=True):
        detail = f"{seconds:.2f} against {bare:.2f} s"
        yield at_most(f"pyepi {line}, time over a bare Python's", seconds / bare, target, detail)
