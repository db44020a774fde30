"""Reading a results folder.

The parts in `daily/` are the record. Each appears whole or not at all, and carries its own
bookkeeping, so every other file can be made again from them after any interruption.
"""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from pyepi.csv_files import unguard
from pyepi.errors import InputError, log
from pyepi.files import PathLike, read_text
from pyepi.results.result import RESULTS_FORMAT, Result, manifest_of
from pyepi.results.statistics import WHOLE_COLUMNS
from pyepi.scenario.loading import load_scenario, scenario_names
from pyepi.simulation.block import Block
from pyepi.simulation.plan import Plan

MANIFEST, SCENARIO, RUNS, SUMMARY = "manifest.json", "scenario.toml", "runs.csv", "summary.csv"
DAILY, LINE_LIST, TRIGGERS = "daily", "line_list", "triggers.csv"
BOOKKEEPING = "pyepi"


def part_name(first_run: int) -> str:
    return f"part-{first_run:08}.parquet"


@contextmanager
def intact(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (pl.exceptions.PolarsError, OSError, ValueError, KeyError, TypeError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"is damaged ({reason})", source=str(path)) from None


@dataclass(frozen=True)
class Part:
    path: Path
    first: int
    discarded: list[int]
    events: int
    seconds: float
    spells: list[list[int | None]]

    def read(self) -> Block:
        cases = self.path.parent.with_name(LINE_LIST) / self.path.name
        with intact(self.path):
            daily = pl.read_parquet(self.path, glob=False)
            line_list = pl.read_parquet(cases, glob=False) if cases.exists() else None
        return Block(
            self.first, daily, line_list, self.discarded, self.events, self.seconds, self.spells
        )


def finished_parts(folder: Path) -> list[Part]:
    """The parts that hold runs 0, 1, … without a gap."""
    parts, runs = [], 0
    while (path := folder / DAILY / part_name(runs)).is_file():
        with intact(path), path.open("rb") as file:
            parts.append(
                Part(path, runs, **json.loads(pl.read_parquet_metadata(file)[BOOKKEEPING]))
            )
        runs += max(1, len(parts[-1].discarded))
    return parts


def require_format(record: dict[str, Any], newest: int, folder: Path) -> None:
    if record["format"] > newest:
        raise InputError(
            f"has format {record['format']}, from pyepi {record.get('pyepi_version')}, which is "
            f"newer than this pyepi reads (format {newest}). Upgrade pyepi",
            source=str(folder),
        )


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    if not path.is_file():
        reason = f"it has no {MANIFEST}" if folder.is_dir() else "there is no such folder"
        raise InputError(f"is not a results folder: {reason}", source=str(folder))
    with intact(path):
        manifest: dict[str, Any] = json.loads(read_text(path))
        require_format(manifest, RESULTS_FORMAT, folder)
    return manifest


class StoredResult(Result):
    def __init__(self, folder: Path, plan: Plan | None = None) -> None:
        written = read_manifest(folder)
        super().__init__(plan or Plan(load_scenario(folder / SCENARIO)), [])
        self.folder: Path = folder
        self._parts = parts = finished_parts(folder)
        found = manifest_of(
            self.plan,
            sum(len(part.discarded) for part in parts),
            sum(sum(part.discarded) for part in parts),
            sum(part.events for part in parts),
            sum(part.seconds for part in parts),
        )
        if found["runs_finished"] < written.get("runs_finished", 0):
            missing = f"{DAILY}/{part_name(found['runs_finished'])}"
            raise InputError(f"is damaged: {missing} is missing", source=str(folder))
        if not parts:
            raise InputError("has no finished run yet", source=str(folder))
        self._tables_are_current = bool(written.get("complete") and found["complete"])
        self.manifest = written | found | {"pyepi_version": written.get("pyepi_version")}

    def blocks(self) -> Iterator[Block]:
        return (part.read() for part in self._parts)

    def spells(self) -> Iterator[Sequence[Any]]:
        return (spell for part in self._parts for spell in part.spells)

    def scan_daily(self) -> pl.LazyFrame:
        paths = [part.path for part in self._parts]
        return pl.scan_parquet(paths, glob=False, hive_partitioning=False)

    @cached_property
    def runs(self) -> pl.DataFrame:
        table = self._read_table(RUNS, dict.fromkeys(WHOLE_COLUMNS, pl.Int64()))
        return super().runs if table is None else table

    @cached_property
    def summary(self) -> pl.DataFrame:
        types = {"day": pl.Int64(), "date": pl.Date(), "group": pl.String(), "measure": pl.String()}
        table = self._read_table(SUMMARY, types, others=pl.Float64())
        return super().summary if table is None else table

    def _read_table(
        self, name: str, types: dict[str, pl.DataType], others: pl.DataType | None = None
    ) -> pl.DataFrame | None:
        """A saved table; None if it is stale, gone, or no longer as written, and must be remade."""
        if not self._tables_are_current:
            return None
        try:
            text = unguard(pl.read_csv(self.folder / name, infer_schema=False, glob=False))
            numbers = others or self.scan_daily().collect_schema()["infections"]
            return text.select(
                column.str.to_date("%Y-%m-%d")
                if column.name == "date"
                else column.cast(types.get(column.name, numbers))
                for column in text
            )
        except (pl.exceptions.PolarsError, OSError):
            return None


def is_results_folder(name: PathLike) -> bool:
    """Where a scenario or results may be given. A built-in's name wins over a folder's."""
    return os.path.isdir(Path(name).expanduser()) and str(name) not in scenario_names()  # noqa: PTH112


def load(folder: PathLike) -> Result:
    """Open a results folder, even one whose batch was cut short."""
    result = StoredResult(Path(folder).expanduser())
    if not result.manifest["complete"]:
        finished, wanted = result.manifest["runs_finished"], result.manifest["runs"]
        log.warning(f"{folder} is partial: {finished:,} of {wanted:,} runs finished")
    return result
