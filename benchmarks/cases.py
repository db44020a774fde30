"""Case files of 10 million rows, against scans written for those very files."""

import gzip
import os
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

from benchmarks.timing import Finding, at_most, in_fresh_process

ROWS = 10_000_000
SOURCE = (
    Path(os.environ.get("PYEPI_DATA", "../shared/data")) / "cases/Covid19Casos_2020-06-25.csv.gz"
)
SCAN_LINE_LIST = """
(pl.scan_csv({path!r}, infer_schema=False)
    .filter(pl.col("clasificacion_resumen") == "Confirmado")
    .group_by("fecha_inicio_sintomas").len().collect(engine="streaming"))
"""
SCAN_COUNTS = """
pl.scan_csv({path!r}).group_by("date").agg(pl.col("cases").sum()).collect(engine="streaming")
"""


def measure() -> Iterator[Finding]:
    with TemporaryDirectory() as folder:
        path = Path(folder) / "large.csv"
        if SOURCE.exists():
            _write_line_list(path)
            yield from _against_a_scan("Line list", path, SCAN_LINE_LIST)
        else:
            print(f"Line list: not measured, as {SOURCE} is missing (set PYEPI_DATA)")
        _write_counted_list(path)
        yield from _against_a_scan("Counted line list", path, SCAN_COUNTS)
        _write_counts(path)
        yield from _against_a_scan("Table of counts", path, SCAN_COUNTS)


def _write_line_list(path: Path) -> None:
    header, *rows = gzip.decompress(SOURCE.read_bytes()).splitlines(keepends=True)
    with path.open("wb") as file:
        file.write(header)
        for written in range(0, ROWS, len(rows)):
            file.writelines(rows[: ROWS - written])


def _write_counted_list(path: Path) -> None:
    """Made up: a row for some cases of one day, district, age, sex and report date."""
    random = np.random.default_rng(1)

    def drawn(values: int) -> pl.Expr:
        return pl.lit(pl.Series(random.integers(values, size=ROWS)))

    date, decade = pl.date(2020, 1, 1) + pl.duration(days=drawn(1_000).sort()), drawn(8) * 10
    pl.select(
        id=pl.int_range(ROWS),
        date=date,
        district=pl.format("District {}", drawn(400)),
        age=pl.format("{}-{}", decade, decade + 9),
        sex=pl.when(drawn(2) == 0).then(pl.lit("F")).otherwise(pl.lit("M")),
        report_date=date + pl.duration(days=drawn(9)),
        cases=pl.Series(random.geometric(0.5, ROWS)),
    ).write_csv(path)


def _write_counts(path: Path) -> None:
    """Made up: 1,000 days, 1,000 districts and 10 bands of age."""
    row = pl.int_range(ROWS)
    pl.select(
        date=pl.date(2020, 1, 1) + pl.duration(days=row // 10_000),
        district=pl.format("District {}", row % 10_000 // 10),
        age=pl.format("{}-{}", row % 10 * 10, row % 10 * 10 + 9),
        cases=pl.Series(np.random.default_rng(1).poisson(5, ROWS)),
    ).write_csv(path)


def _against_a_scan(name: str, path: Path, scan: str) -> Iterator[Finding]:
    programs = (f"pyepi.read_cases({str(path)!r})", scan.format(path=str(path)))
    ours, theirs = zip(*([in_fresh_process(p) for p in programs] for _ in range(3)), strict=True)
    own, other = (median(seconds for seconds, _ in side) for side in (ours, theirs))
    memory = max(megabytes for _, megabytes in ours)
    seconds = f"{own:.1f} against {other:.1f} s"
    yield at_most(f"{name}, time over a polars scan", own / other, 2, seconds)
    yield at_most(f"{name}, memory over 1.5 GB", memory / 1500, 1, f"{memory:.0f} MB")
