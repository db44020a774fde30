"""Large populations, more threads, and many runs."""

from collections.abc import Iterator
from tempfile import TemporaryDirectory

import pyepi
from benchmarks.timing import Finding, at_least, at_most, in_fresh_process, race, whole_command


def to_folder(name: str, runs: int) -> None:
    with TemporaryDirectory() as folder:
        pyepi.run(name, runs, out=folder)


def batch_memory(runs: int) -> float:
    return whole_command("batch", "slum-ideal-low", "--runs", runs, "--format", "csv")[1]


def measure() -> Iterator[Finding]:
    sizes = {"gba-2": 38, "gba-metro": 1}
    times = race(*(lambda n=n, r=r: pyepi.run(n, r, threads=1) for n, r in sizes.items()))
    small, large = (
        seconds / pyepi.run(name, runs).manifest["events"] * 1e9
        for seconds, (name, runs) in zip(times, sizes.items(), strict=True)
    )
    detail = f"{large:.0f} against {small:.0f} ns"
    yield at_most("gba-metro, time of an event over gba-2's", large / small, 2.5, detail)
    memory = in_fresh_process("pyepi.run('gba-metro', 1).daily")[1]
    yield at_most("gba-metro, memory over 500 MB", memory / 500, 1, f"{memory:.0f} MB")

    one, two = race(*(lambda t=t: pyepi.run("gba-2", 100, threads=t) for t in (1, 2)))
    yield at_least("Two threads, speed over one", one / two, 1.8, f"{two:.2f} against {one:.2f} s")

    for name, runs in (("gba-2", 100), ("slum-ideal-low", 3000)):
        disk, memory = race(
            lambda n=name, r=runs: to_folder(n, r), lambda n=name, r=runs: pyepi.run(n, r).daily
        )
        detail = f"{disk:.2f} against {memory:.2f} s"
        yield at_most(f"{name} to a folder, time over in memory", disk / memory, 1.25, detail)

    few, many = batch_memory(10_000), batch_memory(100_000)
    detail = f"{many:.0f} against {few:.0f} MB"
    yield at_most("100,000 slum runs, memory over 10,000", many / few, 1.5, detail)
