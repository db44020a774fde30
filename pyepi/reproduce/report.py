"""One HTML file with every claim and chart in it."""

import base64
from collections import Counter
from html import escape

from pyepi import __version__
from pyepi.plots.image import to_bytes
from pyepi.reproduce import PAPERS
from pyepi.reproduce.claims import AGREES, DISAGREES, Claim, Item

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 64em; margin: 2em auto; padding: 0 1em; }
h2 { margin-top: 2.5em; border-bottom: 2px solid #0072b2; }
table { border-collapse: collapse; width: 100%; margin: 0.5em 0; }
th, td { text-align: left; padding: 0.3em 0.6em; border-bottom: 1px solid #ddd; }
img { max-width: 100%; }
.good { color: #006b4f; } .bad { color: #b00020; font-weight: bold; } .open { color: #666; }
"""


def tally(found: dict[str, list[Item]]) -> Counter[str]:
    return Counter(c.verdict for items in found.values() for item in items for c in item.claims)


def _row(claim: Claim) -> str:
    cells = "".join(f"<td>{escape(text)}</td>" for text in claim[:-1])
    look = {AGREES: "good", DISAGREES: "bad"}.get(claim.verdict, "open")
    return f'<tr>{cells}<td class="{look}">{escape(claim.verdict)}</td></tr>'


def _section(item: Item) -> str:
    head = "".join(f"<th>{name.capitalize()}</th>" for name in Claim._fields)
    parts = [
        f"<h3>{escape(item.name)}</h3>",
        f"<table><tr>{head}</tr>",
        *map(_row, item.claims),
        "</table>",
    ]
    if item.note:
        parts.append(f"<p>{escape(item.note)}</p>")
    if item.picture is not None:
        image = base64.b64encode(to_bytes(item.picture, "png", dpi=100)).decode()
        parts.append(
            f'<img alt="{escape(item.picture.title)}" src="data:image/png;base64,{image}">'
        )
    return "\n".join(parts)


def to_html(found: dict[str, list[Item]]) -> str:
    counts = "; ".join(f"{verdict}: {count}" for verdict, count in tally(found).items())
    parts = [
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">',
        f"<title>Four papers, recomputed</title><style>{_STYLE}</style>",
        f"<h1>Four papers, recomputed by pyepi {__version__}</h1><p>{escape(counts)}.</p>",
    ]
    for name, items in found.items():
        parts += [
            f"<h2>{name.capitalize()}</h2><p>{escape(PAPERS[name].citation)}</p>",
            *map(_section, items),
        ]
    return "\n".join([*parts, "</html>\n"])
