"""Writing a results folder a block at a time, so that an interruption loses no finished part."""

import io
import json
import shutil
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from types import TracebackType
from typing import Self

import polars as pl

from pyepi.csv_files import to_csv
from pyepi.errors import InputError
from pyepi.files import make_folder, replacing, write_text
from pyepi.simulation import store
from pyepi.simulation.block import Block
from pyepi.simulation.plan import Plan
from pyepi.simulation.result import manifest_of
from pyepi.simulation.statistics import Summariser, runs_table

_FILES = (store.MANIFEST, store.SCENARIO, store.RUNS, store.SUMMARY)
_PART_FOLDERS = (store.DAILY, store.LINE_LIST)


def holds_results(folder: Path) -> bool:
    return any((folder / name).exists() for name in (*_FILES, *_PART_FOLDERS))


class Writer:
    def __init__(self, plan: Plan, folder: Path, overwrite: bool = False) -> None:
        self._plan, self._folder, self._overwrite = plan, folder, overwrite
        self._summariser = Summariser(plan)
        self._resources = ExitStack()
        self._begun = False
        # False while a block is half counted, when the tables would be wrong.
        self._in_step = True
        self.runs = self._discarded = self._events = 0
        self._seconds = 0.0

    def __enter__(self) -> Self:
        if holds_results(self._folder) and not self._overwrite:
            raise InputError(
                "already holds results. Choose another folder, or use --overwrite to replace them",
                source=str(self._folder),
            )
        make_folder(self._folder)
        self._rows = self._resources.enter_context(tempfile.TemporaryFile(dir=self._folder))
        return self

    def _begin(self) -> None:
        """Put off until there is something to write, so that a failed start destroys nothing."""
        for name in _FILES:
            (self._folder / name).unlink(missing_ok=True)
        for name in _PART_FOLDERS:
            for part in (self._folder / name).glob("*part-*.parquet*"):
                part.unlink()
            with suppress(OSError):
                (self._folder / name).rmdir()
        write_text(self._folder / store.SCENARIO, self._plan.scenario.to_toml())
        self._write_manifest(complete=False)
        self._begun = True

    def add(self, block: Block) -> None:
        if not self._begun:
            self._begin()
        name = store.part_name(block.first)
        if block.line_list is not None:
            _write_part(self._folder / store.LINE_LIST / name, block.line_list, {})
        notes = {"discarded": block.discarded, "events": block.events, "seconds": block.seconds}
        self._in_step = False
        _write_part(
            self._folder / store.DAILY / name, block.daily, {store.BOOKKEEPING: json.dumps(notes)}
        )
        self._count(block)
        self._in_step = True
        self._write_manifest(complete=False)

    def _count(self, block: Block) -> None:
        self._summariser.add(block.daily)
        self._rows.write(to_csv(runs_table(self._plan, block), header=not self.runs).encode())
        self.runs += block.size
        self._discarded += sum(block.discarded)
        self._events += block.events
        self._seconds += block.seconds

    def _write_manifest(self, complete: bool) -> None:
        manifest = manifest_of(self._plan, self.runs, self._discarded, self._events, self._seconds)
        manifest["complete"] &= complete
        write_text(self._folder / store.MANIFEST, json.dumps(manifest, indent=2) + "\n")

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        with self._resources:
            if self.runs and self._in_step and not isinstance(error, OSError):
                self._rows.seek(0)
                with replacing(self._folder / store.RUNS) as file:
                    shutil.copyfileobj(self._rows, file)
                write_text(self._folder / store.SUMMARY, to_csv(self._summariser.table()))
                self._write_manifest(complete=True)


def _write_part(path: Path, table: pl.DataFrame, metadata: dict[str, str]) -> None:
    # Through memory, so that a full disk comes up as an OSError and not as one of polars' own.
    buffer = io.BytesIO()
    table.write_parquet(buffer, compression="zstd", compression_level=1, metadata=metadata)
    with replacing(path) as file:
        file.write(buffer.getbuffer())
