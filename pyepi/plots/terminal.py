"""Pictures as Rich text. Titles and names are only ever text, never markup or escape codes."""

import math

import numpy as np
from rich.cells import cell_len, set_cell_size
from rich.text import Text

from pyepi.arrays import Floats
from pyepi.plots import glyphs as sets
from pyepi.plots.glyphs import Glyphs, colour_code
from pyepi.plots.shapes import Axis, Bars, Chart, Circles, HeatMap, Panels, Picture
from pyepi.plots.terminal_chart import draw_chart, legend
from pyepi.plots.ticks import axis_ticks, short
from pyepi.text import printable, readable

_INK = f"color({colour_code(0)})"
_SMALLEST = (24, 7)


def render(picture: Picture, width: int, height: int, ascii_only: bool = False) -> Text:
    """At most `height` lines of at most `width` cells."""
    warnings = getattr(picture, "warnings", ())[: max(0, height - _SMALLEST[1] - 1) // 4]
    notes = [Text(f"warning: {printable(one)}", style="yellow") for one in warnings]
    for note in notes:
        note.truncate(width, overflow="ellipsis")
    glyphs = sets.ASCII if ascii_only else sets.UNICODE
    lines = _lines(picture, width, height - len(notes), glyphs) + notes
    text = Text("\n", no_wrap=True).join(lines)
    if ascii_only:
        text.plain = sets.to_ascii(text.plain)
    return text


def _lines(picture: Picture, width: int, height: int, glyphs: Glyphs) -> list[Text]:
    if width < _SMALLEST[0] or height < _SMALLEST[1]:
        lines = [Text("Too small for a chart")]
    elif isinstance(picture, Chart):
        lines = _chart(picture, width, height, glyphs)
    elif isinstance(picture, HeatMap):
        lines = _heat_map(picture, width, height, glyphs)
    elif isinstance(picture, Bars):
        lines = _bars(picture, width, height, glyphs)
    elif isinstance(picture, Circles):
        lines = _circles(picture, width, height, glyphs)
    else:
        lines = _panels(picture, width, height, glyphs)
    for line in lines:
        line.truncate(width, overflow="ellipsis")
    return lines[:height]


def _heading(title: str, detail: str, width: int) -> Text:
    """The detail says what the numbers are, so the title is what gets cut."""
    heading = Text(printable(title), style="bold")
    if title and detail:
        heading.truncate(max(12, width - cell_len(detail) - 2), overflow="ellipsis")
    return Text(": ").join(filter(None, [heading, Text(printable(detail))]))


def flow(entries: list[Text], width: int) -> list[Text]:
    """Lines of as many whole entries as fit."""
    lines: list[Text] = []
    for entry in entries:
        if lines and lines[-1].cell_len + 2 + entry.cell_len <= width:
            lines[-1].append("  ").append(entry)
        else:
            lines.append(entry.copy())
    return lines


def _axis_notes(axis: Axis) -> list[Text]:
    marks = [Text(f"┊{n} {printable(name)}") for name, n in axis.mark_numbers().items()]
    return marks if axis.start else [*marks, Text(f"x: {printable(axis.label)}")]


def _chart(chart: Chart, width: int, height: int, glyphs: Glyphs) -> list[Text]:
    keys = flow(legend(chart, glyphs) + _axis_notes(chart.axis), width)[: max(1, height // 5)]
    detail = chart.y_label + (" (log)" if chart.log else "")
    body = draw_chart(chart, width, height - 1 - len(keys), glyphs)
    return [_heading(chart.title, detail, width), *body.split("\n"), *keys]


def _name_column(names: list[str], width: int) -> list[str]:
    names = [printable(name) for name in names]
    room = min(max(map(cell_len, names), default=0), width // 3)
    return [set_cell_size(name, room) + " " for name in names]


def _bars(bars: Bars, width: int, height: int, glyphs: Glyphs) -> list[Text]:
    names, figures = _name_column(bars.names, width), [readable(v) for v in bars.values]
    for number, (lower, upper) in enumerate(bars.ranges or ()):
        if lower is not None and width >= 60:
            figures[number] += f" ({readable(lower)} to {readable(upper)})"
    room = width - cell_len(names[0]) - max(map(len, figures)) - 1
    longest = max(bars.values) or 1
    lines = [_heading(bars.title, bars.value_label, width)]
    for name, value, figure in zip(names, bars.values, figures, strict=True):
        bar = glyphs.shades[-1] * round(room * value / longest)
        lines += [Text()] * (3 * len(names) < height - 3)
        lines.append(Text.assemble(name, (bar, _INK), " ", figure))
    return lines


def _circles(circles: Circles, width: int, height: int, glyphs: Glyphs) -> list[Text]:
    """Shaded cells stand for the circles, with names wherever there is room."""
    rows, top = height - 2, float(circles.values.max()) or 1.0
    x = (circles.longitudes - circles.longitudes.min()) * np.cos(
        np.radians(circles.latitudes.mean())
    )
    y = circles.latitudes.max() - circles.latitudes
    # A cell is about twice as tall as it is wide.
    scale = min((width - 14) / 2 / (x.max() or 1e-9), (rows - 1) / (y.max() or 1e-9))
    cells = {i: (round(y[i] * scale), round(2 * x[i] * scale)) for i in np.argsort(circles.values)}
    grid = [" " * width] * rows

    def write(row: int, column: int, text: str) -> None:
        grid[row] = grid[row][:column] + text + grid[row][column + len(text) :]

    for i, cell in cells.items():
        write(*cell, glyphs.shades[max(1, math.ceil(5 * circles.values[i] / top))] * 2)
    for i, (row, column) in reversed(cells.items()):
        name = printable(circles.names[i])[:12]
        if not grid[row][column + 2 : column + 3 + len(name)].strip():
            write(row, column + 2, name)
    lines = [Text(line) for line in grid]
    for line in lines:
        line.highlight_regex(f"([{glyphs.shades[1:]}])\\1", _INK)
    key = _scale(glyphs, top * np.arange(1, 6) / 5)
    return [_heading(circles.title, circles.value_label, width), *lines, *flow(key, width)]


def _scale(glyphs: Glyphs, bounds: Floats) -> list[Text]:
    return [
        Text.assemble((shade * 2, _INK), f" to {readable(bound)}")
        for shade, bound in zip(glyphs.shades[1:], bounds, strict=True)
    ]


def _pooled(values: Floats, count: int) -> Floats:
    """`count` rows, each the mean of those that it covers."""
    starts = np.arange(count) * len(values) // count
    ends = np.maximum(starts + 1, np.append(starts[1:], len(values)))
    return np.array(
        [values[start:end].mean(axis=0) for start, end in zip(starts, ends, strict=True)]
    )


def _heat_map(heat: HeatMap, width: int, height: int, glyphs: Glyphs) -> list[Text]:
    values, rows, room = heat.values, heat.rows, height - 3
    detail = heat.value_label
    if len(rows) > room:
        each = math.ceil(len(rows) / room)
        values = np.array([values[i : i + each].mean(axis=0) for i in range(0, len(rows), each)])
        rows, detail = rows[::each], f"{detail} ({each} to a row)"
    # A long name of the rows goes under the map, with that of the columns.
    fits = len(heat.row_label) <= 8
    names = _name_column([heat.row_label * fits, *rows], width)
    corner, names = names[0], names[1:]
    columns = width - cell_len(corner)
    cell = columns // values.shape[1]
    if heat.columns is None or not cell:
        values, cell = _pooled(values.T, columns).T, 1

    top = float(np.nanmax(values, initial=0)) or 1.0
    steps = len(glyphs.shades) - 1
    bounds = top * (np.logspace(-3, 0, steps) if heat.log else np.arange(1, steps + 1) / steps)
    shades = np.where(values > 0, np.searchsorted(bounds, values).clip(max=steps - 1) + 1, 0)
    lines = [_heading(heat.title, detail, width)]
    if heat.columns is not None:
        cell = min(cell, 12)
        heads = [set_cell_size(printable(name), cell - 1) + " " for name in heat.columns]
        lines.append(Text(corner + "".join(heads)))
    for name, row, numbers in zip(names, shades, values, strict=True):
        line = Text(name)
        for shade, number in zip(row, numbers, strict=True):
            digits = f"{number:.2f}" if abs(number) < 10 else short(float(f"{number:.3g}"))
            figure = f" {digits:<4} " if heat.columns and cell >= 8 else ""
            line.append(glyphs.shades[shade] * (cell - len(figure)), _INK).append(figure)
        lines.append(line)
        if heat.columns is None:
            filler = Text(" " * cell_len(name)) + line[len(name) :]
            lines += [filler.copy() for _ in range(min(3, room // len(names)) - 1)]
    scale = _scale(glyphs, bounds)
    if heat.columns is not None:
        axes = [
            Text(printable(f"rows: {heat.row_label}")),
            Text(printable(f"columns: {heat.axis.label}")),
        ]
        return lines + flow(scale * (cell < 8) + axes * (not fits), width)
    lines.append(Text(" " * cell_len(corner) + _time_axis(heat, columns)))
    return lines + flow(scale + _axis_notes(heat.axis), width)


def _time_axis(heat: HeatMap, columns: int) -> str:
    last = max(1, heat.values.shape[1] - 1)
    labels = {day: f"┊{heat.axis.mark_numbers()[name]}" for day, name in heat.axis.marks}
    for day, label in axis_ticks(heat.axis, 0, last, columns).items():
        labels.setdefault(day, f"└{label}")
    line = " " * columns
    for day, label in labels.items():
        at = round(day / last * (columns - 1))
        if line[at : at + len(label)] == " " * len(label):
            line = line[:at] + label + line[at + len(label) :]
    return line


def _panels(panels: Panels, width: int, height: int, glyphs: Glyphs) -> list[Text]:
    count = len(panels.pictures)
    # Bars need a line for their names and figures, so they stack.
    is_stacked = panels.is_stacked or isinstance(panels.pictures[0], Bars)
    columns = 1 if is_stacked else max(1, width // 38)
    across = min(count, columns, math.ceil(count / max(1, (height - 1) // 12)))
    down = min(math.ceil(count / across), max(1, (height - 1) // _SMALLEST[1]))
    hidden = f"the first {across * down} of {count}" if across * down < count else ""
    lines = [_heading(panels.title, hidden, width)]
    cell_width, cell_height = (width + 1) // across - 1, (height - 1) // down
    for row in range(down):
        pictures = panels.pictures[row * across : (row + 1) * across]
        cells = [_lines(picture, cell_width, cell_height, glyphs) for picture in pictures]
        for number in range(max(map(len, cells), default=0) + 1)[:cell_height]:
            parts = [cell[number] if number < len(cell) else Text() for cell in cells]
            for part in parts:
                part.truncate(cell_width, pad=True)
            lines.append(Text(" ").join(parts))
    return lines
