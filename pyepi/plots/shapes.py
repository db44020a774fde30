"""What a picture shows, apart from how it is drawn."""

import datetime
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from pyepi.arrays import Floats

GREY = -1


@dataclass(frozen=True)
class Series:
    x: Floats
    y: Floats
    label: str = ""
    # A place in the palette. Each has its own symbol too, so that colour is never the only cue.
    colour: int = 0
    style: Literal["line", "faint", "points", "bars"] = "line"


@dataclass(frozen=True)
class Band:
    x: Floats
    low: Floats
    high: Floats
    label: str = ""
    colour: int = 0
    dense: bool = False


@dataclass(frozen=True)
class Axis:
    """A horizontal axis. With `start`, its numbers are days from that date."""

    label: str = "day"
    start: datetime.date | None = None
    limits: tuple[float, float] | None = None
    # Events to mark, as (position, name).
    marks: list[tuple[float, str]] = field(default_factory=list)

    def mark_numbers(self) -> dict[str, int]:
        """Marks of one name share a number."""
        return {name: n for n, name in enumerate(dict.fromkeys(m[1] for m in self.marks), 1)}


@dataclass(frozen=True)
class Chart:
    title: str
    y_label: str
    layers: list[Band | Series]
    axis: Axis = field(default_factory=Axis)
    log: bool = False
    # A level to draw a line at, and a height above which values are cut off.
    rule: float | None = None
    ceiling: float | None = None
    from_zero: bool = True
    warnings: tuple[str, ...] = ()

    def x_limits(self) -> tuple[float, float]:
        spans = [np.zeros(0)]
        for layer in self.layers:
            is_bars = isinstance(layer, Series) and layer.style == "bars" and len(layer.x) > 1
            half = (layer.x[1] - layer.x[0]) / 2 if is_bars else 0
            spans += [layer.x - half, layer.x + half]
        xs = np.concatenate(spans)
        low, high = self.axis.limits or ((xs.min(), xs.max()) if len(xs) else (0, 1))
        return float(low), float(high if high > low else low + 1)

    def y_limits(self) -> tuple[float, float]:
        left, right = self.x_limits()
        values = [np.array([] if self.rule is None else [self.rule])]
        for layer in self.layers:
            shown = (left <= layer.x) & (layer.x <= right)
            edges = [layer.low, layer.high] if isinstance(layer, Band) else [layer.y]
            values += [edge[shown] for edge in edges]
        ys = np.concatenate(values)
        ys = ys[np.isfinite(ys) & ((ys > 0) | (not self.log))]
        high = float(ys.max()) if len(ys) and ys.any() else 1.0
        high = min(high, self.ceiling or high)
        if self.log:
            low = float(ys.min()) if len(ys) else 0.1
            return max(min(low, high / 10), high / 1e6), high * 1.2
        if not self.from_zero and len(ys):
            margin = 0.05 * float(np.ptp(ys)) or 1.0
            return float(ys.min()) - margin, float(ys.max()) + margin
        low = float(ys.min(initial=0.0))
        return low * 1.05, max(high, 0.0) * 1.05


@dataclass(frozen=True)
class HeatMap:
    """Values by (row, column). The columns are named, or else they are days on `axis`."""

    title: str
    value_label: str
    values: Floats
    rows: list[str]
    columns: list[str] | None = None
    axis: Axis = field(default_factory=Axis)
    row_label: str = ""
    log: bool = False


@dataclass(frozen=True)
class Bars:
    title: str
    value_label: str
    names: list[str]
    values: list[float]
    # (lower, upper) for each bar, where it has an interval.
    ranges: list[tuple[float | None, ...]] | None = None


@dataclass(frozen=True)
class Circles:
    """A map: a circle at each place, with an area in proportion to its value."""

    title: str
    value_label: str
    names: list[str]
    longitudes: Floats
    latitudes: Floats
    values: Floats


@dataclass(frozen=True)
class Panels:
    title: str
    pictures: list[Chart | HeatMap | Bars | Circles]
    warnings: tuple[str, ...] = ()
    # One under another, as for charts of the same dates.
    is_stacked: bool = False


Picture = Chart | HeatMap | Bars | Circles | Panels


def with_warnings(picture: Picture, warnings: list[str]) -> Picture:
    """They are drawn under it, so that they go wherever it is sent."""
    if not warnings:
        return picture
    if not isinstance(picture, Chart | Panels):
        picture = Panels("", [picture])
    return replace(picture, warnings=tuple(warnings))
