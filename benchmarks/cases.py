"""A line list of 10 million rows, against a scan written for that one file."""

import gzip
import os
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.timing import Finding, at_most, in_fresh_process

ROWS = 10_000_000
SOURCE = (
    Path(os.environ.get("PYEPI_DATA", "../shared/data")) / "cases/Covid19Casos_2020-06-25.csv.gz"
)
BY_HAND = """
(pl.scan_csv({path!r}, infer_schema=False)
    .filter(pl.col("clasificacion_resumen") == "Confirmado")
    .group_by("fecha_inicio_sintomas").len().collect(engine="streaming"))
"""


def measure() -> Iterator[Finding]:
    if not SOURCE.exists():
        print(f"Line list: not measured, as {SOURCE} is missing (set PYEPI_DATA)")
        return
    header, *rows = gzip.decompress(SOURCE.read_bytes()).splitlines(keepends=True)
    with TemporaryDirectory() as folder:
        path = Path(folder) / "large.csv"
        with path.open("wb") as file:
            file.write(header)
            for written in range(0, ROWS, len(rows)):
                file.writelines(rows[: ROWS - written])
        programs = (f"pyepi.read_cases({str(path)!r})", BY_HAND.format(path=str(path)))
        ours, theirs = zip(
            *([in_fresh_process(p) for p in programs] for _ in range(3)), strict=True
        )
    own, other = (median(seconds for seconds, _ in side) for side in (ours, theirs))
    memory = max(megabytes for _, megabytes in ours)
    yield at_most(
        "Line list, time over a polars scan", own / other, 2, f"{own:.1f} against {other:.1f} s"
    )
    yield at_most("Line list, memory over 1.5 GB", memory / 1500, 1, f"{memory:.0f} MB")
