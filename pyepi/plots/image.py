"""Pictures as PNG, SVG or PDF files, drawn with matplotlib."""

import io
import math
import textwrap
import warnings
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from pyepi.errors import InputError
from pyepi.files import PathLike, replacing
from pyepi.plots.shapes import (
    GREY,
    Axis,
    Band,
    Bars,
    Chart,
    Circles,
    HeatMap,
    Panels,
    Picture,
    Series,
)
from pyepi.text import printable, readable

FORMATS = ("png", "svg", "pdf")

# Okabe and Ito's colours, which people with colour blindness can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#7f7f00")
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "oos^vD"
_STYLE: Any = {
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "font.size": 9.5,
    "legend.fontsize": 8.5,
    "legend.framealpha": 0.7,
    "legend.edgecolor": "none",
}


def image_format(path: PathLike) -> str:
    suffix = Path(path).suffix.lstrip(".").lower()
    if suffix not in FORMATS:
        raise InputError("a chart's file must end in .png, .svg or .pdf", source=str(path))
    return suffix


def save(picture: Picture, path: PathLike) -> None:
    image = to_bytes(picture, image_format(path))
    with replacing(Path(path).expanduser()) as file:
        file.write(image)


def to_bytes(
    picture: Picture, kind: str, dpi: int = 130, size: tuple[float, float] | None = None
) -> bytes:
    pictures = picture.pictures if isinstance(picture, Panels) else [picture]
    across = len(pictures) if len(pictures) <= 3 else 2 if len(pictures) == 4 else 3
    if isinstance(picture, Panels) and picture.is_stacked:
        across, size = 1, size or (9.0, 2.6 * len(pictures) + 0.4)
    down = math.ceil(len(pictures) / across)
    size = size or (
        (9.0, 5.2) if len(pictures) == 1 else (max(10.0, 4.2 * across), 3.5 * down + 0.4)
    )
    notes = [
        line
        for one in getattr(picture, "warnings", ())
        for line in textwrap.wrap(f"Warning: {printable(one)}.", int(14 * size[0]))
    ]
    size, buffer = (size[0], size[1] + 0.16 * len(notes)), io.BytesIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=size, layout="constrained")
        if isinstance(picture, Panels):
            figure.suptitle(printable(picture.title), fontweight="bold")
        if notes:
            figure.supxlabel("\n".join(notes), x=0.01, ha="left", fontsize=8.5, color="#a03000")
        for number, one in enumerate(pictures, 1):
            axes = figure.add_subplot(down, across, number)
            # Not matplotlib's own wrapping, which reads dollar signs as mathematics.
            axes.set_title(textwrap.fill(printable(one.title), int(10.5 * size[0] / across)))
            if isinstance(one, Chart):
                _chart(axes, one)
            elif isinstance(one, HeatMap):
                _heat_map(axes, one)
            elif isinstance(one, Circles):
                _circles(axes, one)
            else:
                _bars(axes, one)
        figure.savefig(buffer, format=kind, dpi=dpi)
    return buffer.getvalue()


def _colour(index: int) -> str:
    return "#808080" if index == GREY else _COLOURS[index % len(_COLOURS)]


def _origin(axis: Axis) -> float:
    return float(dates.date2num(axis.start)) if axis.start else 0.0  # type: ignore[no-untyped-call]


def _x_axis(axes: Axes, axis: Axis, limits: tuple[float, float]) -> None:
    origin = _origin(axis)
    axes.set_xlim(origin + limits[0], origin + limits[1])
    if axis.start:
        axes.xaxis_date()
        formatter = dates.ConciseDateFormatter(axes.xaxis.get_major_locator())  # type: ignore[no-untyped-call]
        formatter.offset_formats[2] = "%b %Y"
        axes.xaxis.set_major_formatter(formatter)
    else:
        axes.set_xlabel(printable(axis.label))
    for position, name in axis.marks:
        axes.axvline(origin + position, color=_colour(GREY), linestyle=":", linewidth=1)
        axes.annotate(
            printable(name),
            (origin + position, 0.99),
            xycoords=("data", "axes fraction"),
            xytext=(3, 0),
            textcoords="offset points",
            rotation=90,
            va="top",
            fontsize=8,
            color="#505050",
        )


def _chart(axes: Axes, chart: Chart) -> None:
    origin = _origin(chart.axis)
    drawn = [(_layer(axes, layer, origin), printable(layer.label)) for layer in chart.layers]
    if chart.rule is not None:
        axes.axhline(chart.rule, color="black", linewidth=0.7)
    if chart.log:
        axes.set_yscale("log")
    axes.set_ylim(*chart.y_limits())
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")
    axes.yaxis.set_minor_formatter("")
    axes.set_ylabel(printable(chart.y_label))
    axes.grid(axis="y", alpha=0.25)
    _x_axis(axes, chart.axis, chart.x_limits())
    if labelled := [entry for entry in drawn if entry[1]]:
        axes.legend(*zip(*labelled, strict=True))


def _layer(axes: Axes, layer: Band | Series, origin: float) -> Any:
    x, colour = layer.x + origin, _colour(layer.colour)
    if isinstance(layer, Band):
        alpha = 0.3 if layer.dense else 0.15
        return axes.fill_between(x, layer.low, layer.high, color=colour, alpha=alpha, linewidth=0)
    if layer.style == "bars":
        width = x[1] - x[0] if len(x) > 1 else 1
        hatch = "//" if layer.colour > 0 else None
        return axes.bar(x, layer.y, 0.92 * width, color=colour, alpha=0.65, hatch=hatch)
    styles: dict[str, dict[str, Any]] = {
        "line": {"linewidth": 1.8, "linestyle": _DASHES[layer.colour % len(_DASHES)]},
        "faint": {"linewidth": 0.6, "alpha": 0.55},
        "points": {"linestyle": "", "marker": _MARKERS[layer.colour % len(_MARKERS)], "ms": 2.6},
    }
    return axes.plot(x, layer.y, color=colour, **styles[layer.style])[0]


def _heat_map(axes: Axes, heat: HeatMap) -> None:
    rows, columns = heat.values.shape
    top = float(np.nanmax(heat.values, initial=0)) or 1.0
    norm = LogNorm(top / 1000, top) if heat.log else matplotlib.colors.Normalize(0, top)
    left = (0 if heat.columns else _origin(heat.axis)) - 0.5
    extent = (left, left + columns, rows - 0.5, -0.5)
    image = axes.imshow(
        heat.values, cmap="Blues", norm=norm, aspect="auto", extent=extent, interpolation="nearest"
    )
    axes.figure.colorbar(image, ax=axes, label=printable(heat.value_label))
    every = math.ceil(rows / 30)
    axes.set_yticks(range(0, rows, every), [printable(name) for name in heat.rows[::every]])
    axes.set_ylabel(printable(heat.row_label))
    if heat.columns is None:
        _x_axis(axes, heat.axis, (0, max(1, columns - 1)))
        return
    every = math.ceil(columns / 10)
    axes.set_xticks(range(0, columns, every), [printable(name) for name in heat.columns[::every]])
    axes.set_xlabel(printable(heat.axis.label))
    if max(rows, columns) <= 10:
        for (row, column), value in np.ndenumerate(heat.values):
            ink = "white" if value > 0.55 * top else "black"
            axes.text(column, row, readable(value), ha="center", va="center", color=ink, size=8.5)


def _bars(axes: Axes, bars: Bars) -> None:
    errors = np.abs(np.array(bars.ranges or [(np.nan, np.nan)], dtype=float).T - bars.values)
    drawn = axes.barh(
        range(len(bars.names)), bars.values, xerr=np.nan_to_num(errors), color=_colour(0)
    )
    axes.bar_label(drawn, [readable(value) for value in bars.values], padding=3)
    axes.set_yticks(range(len(bars.names)), [printable(name) for name in bars.names])
    axes.invert_yaxis()
    axes.margins(x=0.2)
    axes.locator_params(axis="x", nbins=4)
    axes.set_xlabel(printable(bars.value_label))


def _circles(axes: Axes, circles: Circles) -> None:
    top = float(circles.values.max()) or 1.0
    largest = min(1200, 20_000 / len(circles.names))
    places = circles.longitudes, circles.latitudes
    axes.scatter(*places, s=3, color="black")
    style: dict[str, Any] = {"color": _colour(1), "alpha": 0.45, "linewidth": 0}
    axes.scatter(*places, s=largest * circles.values / top, **style)
    for i in np.argsort(-circles.values)[:15]:
        at = places[0][i], places[1][i]
        axes.annotate(printable(circles.names[i]), at, (3, 3), textcoords="offset points", size=7)
    shares = (1, 0.3, 0.05)
    keys = [axes.scatter([], [], s=largest * share, **style) for share in shares]
    labels = [readable(top * share) for share in shares]
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "borderpad": 1.5}
    axes.legend(keys, labels, title=circles.value_label, labelspacing=3, handletextpad=2, **place)
    axes.set(xlabel="longitude", ylabel="latitude")
    axes.set_aspect(1 / max(0.01, math.cos(math.radians(circles.latitudes.mean()))), "datalim")
    axes.margins(0.1)
