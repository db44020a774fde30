import gc
import logging
import re
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

ROUNDS = 5
_WARM_UP = "pyepi.run, pyepi.read_cases"


class Finding(NamedTuple):
    work: str
    ratio: float
    target: str
    met: bool
    detail: str
    unit: str = "×"


def quieten() -> None:
    """Every run at step = 1 would warn of its R0, and many fits of something."""
    logging.getLogger("pyepi").setLevel(logging.ERROR)


def at_most(work: str, ratio: float, limit: float | None, detail: str) -> Finding:
    if limit is None:
        return Finding(work, ratio, "none", True, detail)
    return Finding(work, ratio, f"≤ {limit:g}", ratio <= limit, detail)


def at_least(work: str, ratio: float, limit: float | None, detail: str) -> Finding:
    if limit is None:
        return Finding(work, ratio, "none", True, detail)
    return Finding(work, ratio, f"≥ {limit:g}", ratio >= limit, detail)


def take_turns(*contenders: Callable[[], object], rounds: int = ROUNDS) -> list[list[float]]:
    """The seconds of each in each round, after a warm-up. Drift hits all alike."""
    times: list[list[float]] = [[] for _ in contenders]
    for _ in range(rounds + 1):
        for contender, seconds in zip(contenders, times, strict=True):
            # Or one contender would pay for sweeping up after another.
            gc.collect()
            began = time.perf_counter()
            contender()
            seconds.append(time.perf_counter() - began)
    return [seconds[1:] for seconds in times]


def race(*contenders: Callable[[], object], rounds: int = ROUNDS) -> list[float]:
    """The median seconds of each."""
    return [statistics.median(seconds) for seconds in take_turns(*contenders, rounds=rounds)]


def in_fresh_process(code: str) -> tuple[float, float]:
    """The seconds that `code` takes, imports aside, and the process's peak megabytes.

    The memory leaves out mapped files, which the system can drop at any time. Linux only.
    """
    program = f"import time, polars as pl, pyepi\n{_WARM_UP}\nbegan = time.perf_counter()\n{code}"
    program += "\nprint(time.perf_counter() - began)"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen([sys.executable, "-c", program], **pipes) as process:
        peak = 0
        while process.poll() is None:
            status = Path(f"/proc/{process.pid}/status").read_text()
            peak = max([peak, *map(int, re.findall(r"RssAnon:\s+(\d+)", status))])
            time.sleep(0.005)
        return float(process.stdout.read()), peak / 1000


def whole_command(*arguments: object) -> tuple[float, float]:
    """The seconds and peak megabytes of `pyepi …`, from the start of Python to its end."""
    code = f"""
import contextlib, io, pyepi.cli
with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO())):
    try:
        pyepi.cli.main({[str(argument) for argument in arguments]})
    except SystemExit as ending:
        assert not ending.code"""
    began = time.perf_counter()
    memory = in_fresh_process(code)[1]
    return time.perf_counter() - began, memory
