import statistics
import time
from collections.abc import Callable
from typing import NamedTuple

ROUNDS = 7


class Finding(NamedTuple):
    work: str
    ratio: float
    target: str
    met: bool
    detail: str


def at_most(work: str, ratio: float, limit: float, detail: str) -> Finding:
    return Finding(work, ratio, f"≤ {limit:g}", ratio <= limit, detail)


def at_least(work: str, ratio: float, limit: float, detail: str) -> Finding:
    return Finding(work, ratio, f"≥ {limit:g}", ratio >= limit, detail)


def race(*contenders: Callable[[], object], rounds: int = ROUNDS) -> list[float]:
    """The median seconds of each, after a warm-up. They take turns, so drift hits all alike."""
    times: list[list[float]] = [[] for _ in contenders]
    for _ in range(rounds + 1):
        for contender, seconds in zip(contenders, times, strict=True):
            began = time.perf_counter()
            contender()
            seconds.append(time.perf_counter() - began)
    return [statistics.median(seconds[1:]) for seconds in times]
