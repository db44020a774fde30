"""The Rust extension. `rust/src/model` documents what a model is made from."""

from collections.abc import Callable
from typing import Protocol, TypeVar, final

import numpy as np
from numpy.typing import NDArray

__all__ = [
    "VERSION",
    "BadRate",
    "Blueprint",
    "Mixing",
    "Model",
    "NextGeneration",
    "OutOfRange",
    "Rates",
    "Reports",
    "Run",
    "Summary",
    "evidence_for_shares",
    "explain_counts",
    "gamma_cdf",
    "gamma_quantiles",
    "instruction_sets",
]

VERSION: str

# Called about twenty times a second with the days finished. An exception stops the work.
_Progress = Callable[[int], object] | None

# (trigger, first day, day lifted)
_Spells = list[tuple[int, int, int | None]]
_LineList = dict[str, NDArray[np.generic]]

_Floats = NDArray[np.float64]
_Indices = NDArray[np.uint32]
_T = TypeVar("_T")

# (first parameter, parameters, times, a row for each time)
_StepFunction = tuple[int, int, _Floats, _Floats]
# (most, step functions of values, step functions of factors)
_Schedule = tuple[_Floats, list[_StepFunction], list[_StepFunction]]
# (times, the variant from each on, the triggers that change it, a maker for (piece, triggers))
_Variants = tuple[list[float], list[_T], list[int], Callable[[int, list[int]], _T]]
# (transitions, infectiousness, for each strain its routes: from, to, weight; a network's numbers)
_ClassRates = tuple[list[float], list[float], list[list[tuple[int, int, float]]], list[float]]
# (group, state, people)
_Initial = list[tuple[int, int, float]]

class OutOfRange(ValueError):
    """Its arguments are the time, and the triggers that held."""

class BadRate(ValueError):
    """Its arguments are the reaction's label, the time, the group, the rate, the flow, and the
    group's count in each state."""

@final
class NextGeneration:
    @property
    def slowest_rate(self) -> float: ...
    def after(self, infections: _Floats, growth: float) -> _Floats:
        """The infections that these lead to, both by (group, state) and flat."""

@final
class Rates:
    def __new__(
        cls,
        number: int,
        strain_of: list[int],
        class_of: list[int],
        classes: list[_ClassRates],
        dispersion: float | None,
    ) -> Rates: ...

@final
class Mixing:
    def __new__(
        cls,
        coupling: str,
        sizes: list[int],
        links: tuple[NDArray[np.uint32], NDArray[np.uint32], _Floats],
        most_travel: float,
    ) -> Mixing: ...
    def shifts(self, parameters: _Floats) -> int: ...
    def force(self, parameters: _Floats, prevalence: _Floats) -> _Floats:
        """The force of infection on each group, as a mean over the day."""

@final
class Blueprint:
    def __new__(
        cls,
        sample: tuple[NDArray[np.uint8], NDArray[np.uint16], _Indices, list[_Indices]],
        blocks: _Indices,
        commutes: _Indices,
        places_json: str,
        seed: int,
    ) -> Blueprint:
        """A town's people. The sample is their ages, places, households and given groups."""
    def sizes(self) -> list[tuple[int, int, float]]:
        """Of each place: its groups, its members, and the size of the average member's group."""

@final
class Reports:
    def __new__(cls, rows: _Floats) -> Reports:
        """(series, group or −1, last day, span, count, weight, variance), in order of day."""

class _FilterInput(Protocol):
    """As `rust/src/observation/input.rs` has it."""

    @property
    def reports(self) -> Reports: ...

class _ParticleOptions(Protocol):
    """As `rust/src/python/particles.rs` has them."""

    @property
    def particles(self) -> int: ...

def instruction_sets() -> list[str]:
    """Those that the particle filter can use on this processor, the widest first."""

@final
class Model:
    def __new__(
        cls,
        json: str,
        parameters: _Schedule,
        diseases: _Variants[Rates],
        mixings: _Variants[Mixing] | None,
        blueprint: Blueprint | None,
        base: list[float],
        initial: _Initial,
    ) -> Model: ...
    def with_values(self, base: list[float], initial: _Initial, disease: Rates | None) -> Model:
        """A copy with other base parameters and starting cases, and perhaps other rates."""
    def with_most_attempts(self, most: int) -> Model:
        """A copy that gives up on a run once so many attempts have been discarded."""
    def with_past(
        self,
        extent: tuple[int, int, int],
        cells: _Floats,
        drifts: list[tuple[int, int, list[float], bool]],
    ) -> Model:
        """With the first day to run, a fit's last day and its number of interventions; its rows by
        (day, group, column); and daily factors on parameters, before or after interventions."""
    def steer(
        self, infections: list[float], bounds: tuple[float, float]
    ) -> tuple[_Floats, _Floats]:
        """The last drift's factors that give these infections after the past, and the table."""
    def predict(self, input: _FilterInput, on_progress: _Progress) -> _Floats:
        """For each report, its mean, variance and log chance, given the earlier ones."""
    def filter_particles(
        self, input: _FilterInput, options: _ParticleOptions, on_progress: _Progress
    ) -> tuple[int, bool, _Floats, float, _Floats]:
        """The fields of `Filtered` in `rust/src/particles/mod.rs`."""
    def parameters_by_day(self, days: int, positions: list[int]) -> list[list[float]]:
        """Some parameters, as the dated interventions leave them."""
    def smooth(
        self, input: _FilterInput, draws: tuple[int, int, int], on_progress: _Progress
    ) -> _Floats:
        """By (trajectory, day, cell): the mean, then `draws`, given as (seed, stream, count)."""
    def retrace(self, input: _FilterInput, trajectory: _Floats, gains: list[float]) -> _Floats:
        """By (day, drift): the logs at which the ODE alone keeps to a trajectory. `gains` weigh
        each drift's corrections."""
    def early_spread(self, scale: float, cases: int) -> tuple[float, list[float], float]:
        """A town's R0, infections by place and household attack rate, with its rates scaled."""
    def next_generation(self, trace: float) -> NextGeneration:
        """Of a model with formulas, with this count in each infected state."""
    def transmission(
        self, people: _Floats, spells: list[_Spells]
    ) -> tuple[_Floats, _Floats, _Floats]:
        """From mean people by (run, day, group, state): the infections that they imply, by the
        state entered and flat; with formulas, those that they lead to; and rows of (run, day,
        variant of the disease, share of the day)."""
    def simulate(
        self, seed: int, first: int, stop: int, threads: int, on_progress: _Progress = None
    ) -> tuple[NDArray[np.float64], list[int], list[int], list[_Spells], list[_LineList]]:
        """Values by (run, column, day, group); each run's events, discards, spells and cases."""
    def surviving_attempt(self, seed: int, run: int, on_progress: _Progress) -> int:
        """The first attempt at a run that `discard_extinct_before` keeps."""
    def start(
        self, seed: int, run: int, attempt: int = 0, on_progress: _Progress = None
    ) -> Run: ...

@final
class Run:
    def advance_to(self, day: int, on_progress: _Progress = None) -> NDArray[np.float64]:
        """Values by (column, day, group), from day 0 to `day`."""
    def fork(self) -> Run:
        """A copy that goes on exactly as this run does."""
    def reseed(self, seed: int, attempt: int) -> None:
        """Keep the past, and draw the future from other random streams."""
    def surviving_attempt(self, seed: int, on_progress: _Progress) -> int:
        """The first attempt for `reseed` whose future `discard_extinct_before` keeps."""
    def spells(self) -> _Spells: ...
    def fast_path_share(self) -> float:
        """The share of events so far that an exact engine's fast path carried out."""
    def is_consistent(self) -> bool:
        """Whether the sums of the rate tree equal sums made from scratch."""

@final
class Summary:
    def __new__(cls) -> Summary: ...
    def add(self, runs: NDArray[np.float64]) -> None:
        """Add values by (run, cell). NaN is left out."""
    def statistics(self, levels: list[float]) -> NDArray[np.float64]:
        """For each cell: the mean, the standard deviation, then each quantile."""

def explain_counts(published: object) -> NDArray[np.float64]:
    """By (group, date): the kind of count, what was expected of it, and the weight of dissent."""

def evidence_for_shares(published: object, rivals: NDArray[np.float64]) -> NDArray[np.float64]:
    """For each group in turn, the log evidence for each row of `rivals` as its shares."""

def gamma_cdf(shape: float, x: NDArray[np.float64]) -> NDArray[np.float64]:
    """Of the gamma distribution with scale 1."""

def gamma_quantiles(shapes: NDArray[np.float64], level: float) -> NDArray[np.float64]: ...
