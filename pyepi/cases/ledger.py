"""An account of every row of a table, so that none is dropped silently."""

import logging
from collections import Counter

import polars as pl

from pyepi.errors import InputError, listing, log
from pyepi.tables.cells import distinct


class Ledger:
    """Its frames have a column `rows`: how many of the file's rows each stands for."""

    def __init__(self, frame: pl.DataFrame, unit: str) -> None:
        self.read, self._unit = int(frame["rows"].sum()), unit
        self.left_out: Counter[str] = Counter()
        self._any_unasked = False

    def keep(
        self, frame: pl.DataFrame, mask: pl.Series | pl.Expr, reason: str, asked: bool = False
    ) -> pl.DataFrame:
        kept = frame.filter(mask)
        if lost := int(frame["rows"].sum()) - int(kept["rows"].sum()):
            self.left_out[reason] += lost
            self._any_unasked |= not asked
        if kept.is_empty():
            raise InputError(f"no cases are left: {self}")
        return kept

    def keep_readable(
        self, frame: pl.DataFrame, cells: str, values: str, kind: str
    ) -> pl.DataFrame:
        frame = self.keep(frame, pl.col(cells).is_not_null(), f"no {kind}")
        examples = distinct(frame.filter(pl.col(values).is_null())[cells])
        reason = f"not a {kind} ({listing((repr(text[:40]) for text in examples), most=2)})"
        return self.keep(frame, pl.col(values).is_not_null(), reason)

    def __str__(self) -> str:
        kept = self.read - self.left_out.total()
        lines = [f"\n  {count:,} left out: {reason}" for reason, count in self.left_out.items()]
        return f"{self.read:,} {self._unit} read, {kept:,} kept" + "".join(lines)

    def report(self) -> None:
        log.log(logging.WARNING if self._any_unasked else logging.INFO, str(self))
