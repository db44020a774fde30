"""Drawing a chart of lines and bands with plotext."""

import threading
from dataclasses import dataclass
from typing import Any

import numpy as np
import plotext
from rich.text import Text

from pyepi.arrays import Floats
from pyepi.plots.glyphs import Glyphs, colour_code, symbol
from pyepi.plots.shapes import GREY, Band, Chart, Series
from pyepi.plots.ticks import axis_ticks, log_ticks, round_ticks
from pyepi.text import printable

# plotext has one figure for the whole process.
_FIGURE_LOCK = threading.Lock()
_COLUMNS_BETWEEN_SYMBOLS = 9


def draw_chart(chart: Chart, width: int, height: int, glyphs: Glyphs) -> Text:
    with _FIGURE_LOCK:
        plotext.terminal.limit(False, False)
        figure = plotext.figure
        figure.clear()
        figure.theme("colorless")
        figure.plot_size(width, height)
        canvas = _Canvas(figure, chart, max(1, width - 6), glyphs)
        for layer in chart.layers:
            canvas.add(layer)
        canvas.add_axes(height)
        text = Text.from_ansi(figure.build().string().rstrip("\n"), no_wrap=True)
    # plotext paints a white background behind its rules, whatever the theme.
    for index, span in enumerate(text.spans):
        colour = getattr(span.style, "color", None)
        text.spans[index] = span._replace(style=colour.name if colour else "")
    return text


def legend(chart: Chart, glyphs: Glyphs) -> list[Text]:
    entries = []
    for layer in chart.layers:
        if layer.label:
            key = (_key(layer, glyphs), f"color({colour_code(layer.colour)})")
            entries.append(Text.assemble(key, " ", printable(layer.label)))
    return entries[::-1] if any(isinstance(layer, Band) for layer in chart.layers) else entries


def _key(layer: Band | Series, glyphs: Glyphs) -> str:
    if isinstance(layer, Series) and layer.style == "line":
        return glyphs.line_key + (symbol(layer.colour) or glyphs.line_key) + glyphs.line_key
    return _character(layer, glyphs) * 2


def _character(layer: Band | Series, glyphs: Glyphs) -> str:
    if isinstance(layer, Band):
        return glyphs.shades[3 if layer.dense else 2]
    return {
        "line": glyphs.line,
        "faint": glyphs.faint,
        "points": symbol(layer.colour) or "o",
        "bars": glyphs.shades[3 if layer.colour else 5],
    }[layer.style]


@dataclass
class _Canvas:
    figure: Any
    chart: Chart
    columns: int
    glyphs: Glyphs

    def __post_init__(self) -> None:
        self.left, self.right = self.chart.x_limits()
        self.bottom, self.top = self.chart.y_limits()

    def _height(self, y: Floats) -> Floats:
        y = np.clip(y, self.bottom, self.top)
        return np.log10(y) if self.chart.log else y

    def _signal(self, x: Floats, y: Floats, character: str, colour: int) -> Any:
        marker = plotext.marker(character, plotext.pixel(foreground=colour_code(colour)))
        return self.figure.signal(x.tolist(), self._height(y).tolist(), marker=marker)

    def _grid(self, x: Floats, per_column: float) -> Floats:
        """Evenly spaced positions within the span of `x`, ends included."""
        grid = np.linspace(self.left, self.right, int(self.columns * per_column) + 2)
        low, high = max(x[0], self.left), min(x[-1], self.right)
        return np.concatenate([[low], grid[(low < grid) & (grid < high)], [high]])

    def add(self, layer: Band | Series) -> None:
        if not len(layer.x) or layer.x[-1] < self.left or layer.x[0] > self.right:
            return
        character = _character(layer, self.glyphs)
        if isinstance(layer, Band):
            x = self._grid(layer.x, 1.2)
            low, high = (np.interp(x, layer.x, edge) for edge in (layer.low, layer.high))
            self._fill(x, low, high, character, layer.colour)
        elif layer.style == "bars":
            half = (layer.x[1] - layer.x[0]) / 2 if len(layer.x) > 1 else 0.5
            x = self._grid(np.array([layer.x[0] - half, layer.x[-1] + half]), 1.2)
            y = layer.y[np.abs(x[:, np.newaxis] - layer.x).argmin(axis=1)]
            self._fill(x[y > 0], 0 * y[y > 0], y[y > 0], character, layer.colour)
        elif layer.style == "line":
            self._line(layer)
        else:
            x, y, bins = layer.x, layer.y, self.columns // 2
            if layer.style == "faint":
                x, bins = self._grid(layer.x, 1), self.columns + 2
                y = np.interp(x, layer.x, layer.y)
            self._points(*self._thinned(x, y, bins), character, layer.colour)

    def _thinned(self, x: Floats, y: Floats, bins: int) -> tuple[Floats, Floats]:
        """At most one point a bin, the highest, since plotext's time goes by the point."""
        inside = (self.left <= x) & (x <= self.right)
        x, y = x[inside], y[inside]
        slots = np.floor((x - self.left) / (self.right - self.left) * bins)
        order = np.lexsort((np.nan_to_num(y, nan=-np.inf), slots))
        keep = order[np.flatnonzero(np.diff(slots[order], append=np.inf))]
        return x[keep], y[keep]

    def _visible(self, y: Floats) -> Any:
        return np.isfinite(y) & ((y > 0) | (not self.chart.log))

    def _points(self, x: Floats, y: Floats, character: str, colour: int) -> None:
        if (shown := self._visible(y) & (y <= self.top)).any():
            self.figure.draw(self._signal(x[shown], y[shown], character, colour))

    def _fill(self, x: Floats, low: Floats, high: Floats, character: str, colour: int) -> None:
        if (shown := self._visible(high) & np.isfinite(low) & (low <= self.top)).any():
            upper, lower = (
                self._signal(x[shown], y[shown], character, colour) for y in (high, low)
            )
            self.figure.draw(upper.fill(lower))

    def _line(self, series: Series) -> None:
        x, y = self._thinned(series.x, series.y, 2 * self.columns)
        mark = symbol(series.colour)
        # In plain ASCII the line itself is made of its symbol.
        character = self.glyphs.line if self.glyphs.line == "braille" else mark or self.glyphs.line
        edges = np.flatnonzero(np.diff(self._visible(y), prepend=False, append=False))
        for begin, end in edges.reshape(-1, 2):
            signal = self._signal(x[begin:end], y[begin:end], character, series.colour)
            self.figure.draw(signal.lines())
        if mark and len(x):
            step = (self.right - self.left) * _COLUMNS_BETWEEN_SYMBOLS / self.columns
            at = np.arange(x[0] + step * (series.colour * 0.38 % 1), x[-1], step)
            self._points(at, np.interp(at, x, y), mark, series.colour)

    def add_axes(self, height: int) -> None:
        chart, figure = self.chart, self.figure
        bottom, top = (float(y) for y in self._height(np.array([self.bottom, self.top])))
        y_ticks = (log_ticks if chart.log else round_ticks)(bottom, top, max(2, (height - 3) // 2))
        x_ticks = axis_ticks(chart.axis, self.left, self.right, self.columns)
        figure.ruler("x").lim(self.left, self.right).ticks(list(x_ticks), list(x_ticks.values()))
        labels = [label.rjust(4) for label in y_ticks.values()]
        figure.ruler("y").lim(bottom, top).ticks(list(y_ticks), labels)
        grey = plotext.pixel(foreground=colour_code(GREY))
        if chart.rule is not None:
            figure.line(float(self._height(np.array(chart.rule))), pixel=grey)
        for position, name in chart.axis.marks:
            if self.left <= position <= self.right:
                figure.line(position, orientation=1, pixel=grey, style="dotted")
                figure.draw(figure.text(position, top, str(chart.axis.mark_numbers()[name])))
