"""What every report shares: templates that escape all text, and charts within the page."""

import base64
from dataclasses import replace
from typing import Any, NamedTuple

import jinja2

from pyepi._engine import VERSION
from pyepi.core.text import in_words, printable, readable, rounded
from pyepi.views.image.render import to_bytes
from pyepi.views.spec import Chart

# Small enough that its letters can be read on a phone.
_INCHES = (5.0, 3.2)
_WIDE_INCHES = (8.5, 4.2)

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("pyepi.views.html"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    finalize=lambda value: printable(value) if type(value) is str else value,
)
_TEMPLATES.globals["day"] = in_words
_TEMPLATES.filters["readable"] = readable
_TEMPLATES.filters["rounded"] = rounded
_TEMPLATES.filters["percent"] = "{:z.0%}".format


class PageFigure(NamedTuple):
    heading: str
    caption: str
    source: str

    @classmethod
    def of(cls, chart: Chart, heading: str, caption: str, is_wide: bool = False) -> "PageFigure":
        size = _WIDE_INCHES if is_wide else _INCHES
        # The page has the words.
        bare = replace(chart, title="", subtitle="")
        image = base64.b64encode(to_bytes(bare, "svg", size=size)).decode()
        return cls(heading, caption, f"data:image/svg+xml;base64,{image}")


def render(template: str, **values: Any) -> str:
    return _TEMPLATES.get_template(template).render(version=VERSION, **values)
