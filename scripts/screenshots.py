"""Make the pictures in docs/images from the real app."""

import asyncio
import contextlib
import html
import math
import re
import tempfile
from pathlib import Path

from pyepi.tui.app import PyepiApp
from pyepi.tui.canvas import Canvas

IMAGES = Path(__file__).resolve().parent.parent / "docs" / "images"
SHOTS = {
    "run": ("gba-2-reopen-25", (124, 30), []),
    "study": ("gba-2020", (84, 20), ["s", "b", "r"]),
}


CELL = 12.2
SPAN = re.compile(r'<text (class="[^"]*") x="([\d.]+)" (y="[\d.]+") textLength[^>]*>([^<]*)</text>')


def on_grid(span: re.Match[str]) -> str:
    """Each word and symbol at its own cell, since viewers differ in their fonts' widths."""
    style, left, line, text = span.groups()
    return "".join(
        f'<text {style} x="{float(left) + CELL * word.start():.1f}" {line}>'
        f"{html.escape(word[0])}</text>"
        for word in re.finditer(r"[!-~]+|─+|\S", html.unescape(text))
    )


async def settle(app: PyepiApp) -> None:
    calm = 0
    while calm < 15:
        await asyncio.sleep(0.1)
        busy = len(app.workers) or any(canvas.busy for canvas in app.screen.query(Canvas))
        calm = 0 if busy else calm + 1


async def shoot(name: str, scenario: str, size: tuple[int, int], keys: list[str]) -> None:
    app = PyepiApp(scenario)
    app.workspace.pace = math.inf
    async with app.run_test(size=size) as pilot:
        await settle(app)
        await pilot.press(*keys)
        await settle(app)
        picture = app.export_screenshot(title=f"pyepi tui {scenario}")
    # Without web fonts, so that it needs no network.
    picture = re.sub(r"@font-face \{.*?\}", "", picture, flags=re.DOTALL)
    picture = picture.replace(
        "Fira Code, monospace", "DejaVu Sans Mono, Menlo, Consolas, monospace"
    )
    (IMAGES / f"{name}.svg").write_text(SPAN.sub(on_grid, picture), encoding="utf-8")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as empty, contextlib.chdir(empty):
        for name, shot in SHOTS.items():
            asyncio.run(shoot(name, *shot))
