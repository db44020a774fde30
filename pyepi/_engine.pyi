"""The Rust extension. `rust/src/model.rs` documents the JSON that a model is made from."""

from collections.abc import Callable
from typing import final

import numpy as np
from numpy.typing import NDArray

__all__ = ["VERSION", "Model", "Run", "Summary"]

VERSION: str

# Called about twenty times a second with the days finished. An exception stops the work.
_Progress = Callable[[int], object] | None

# (trigger, first day, day lifted)
_Spells = list[tuple[int, int, int | None]]
_LineList = dict[str, NDArray[np.generic]]

@final
class Model:
    def __new__(cls, json: str) -> Model: ...
    def simulate(
        self, seed: int, first: int, stop: int, threads: int, on_progress: _Progress = None
    ) -> tuple[NDArray[np.float64], list[int], list[int], list[_Spells], list[_LineList]]:
        """Values by (run, column, day, group); each run's events, discards, spells and cases."""
    def start(self, seed: int, run: int, on_progress: _Progress = None) -> Run: ...

@final
class Run:
    def advance_to(self, day: int, on_progress: _Progress = None) -> NDArray[np.float64]:
        """Values by (column, day, group), from day 0 to `day`."""
    def spells(self) -> _Spells: ...
    def is_consistent(self) -> bool:
        """Whether the sums of the rate tree equal sums made from scratch."""

@final
class Summary:
    def __new__(cls) -> Summary: ...
    def add(self, runs: NDArray[np.float64]) -> None:
        """Add values by (run, cell). NaN is left out."""
    def statistics(self, levels: list[float]) -> NDArray[np.float64]:
        """For each cell: the mean, the standard deviation, then each quantile."""
