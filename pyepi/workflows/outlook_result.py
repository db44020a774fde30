"""A finished outlook, and the ways to show it in a terminal."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import polars as pl

from pyepi.arrays import Floats
from pyepi.cases.topics import Topic
from pyepi.displayed import Displayed
from pyepi.errors import require_choice
from pyepi.surveillance.findings import Findings, findings_of
from pyepi.surveillance.situation import Situation
from pyepi.text import counted

if TYPE_CHECKING:
    from pyepi.plots.shapes import Picture


@dataclass(frozen=True, repr=False)
class Outlook(Displayed):
    """Printing it gives the answer in a few lines."""

    # `date, [group], measure, lower, median, upper`, with 95% bands.
    table: pl.DataFrame
    # In the Hubverse format.
    forecasts: pl.DataFrame
    # A row for each group: `[group], date, rt, lower, upper, chance_growing`.
    latest: pl.DataFrame
    warnings: list[str]
    _topic: Topic
    # The groups' sum, where they have one that means anything.
    _shown: Situation
    _groups: list[Findings]
    _each: Situation
    # In each group, if they were given.
    _people: Floats | None
    _places_by: str | None
    _from_running_totals: bool

    @property
    def _whole(self) -> Findings:
        return findings_of(self._shown, self._topic.noun)[0]

    def __repr__(self) -> str:
        counts, parts = self._shown.counts, [counted(len(self.warnings), "warning")]
        if len(counts.names) == 1:
            one = self._whole
            parts[:0] = filter(None, [one.trend, f"R {one.r_text}" if one.r else ""])
        parts[:0] = [counted(len(self._groups), "group")] * (len(self._groups) > 1)
        return f"<Outlook on {counts.date(counts.length - 1)}: {', '.join(parts)}>"

    def __str__(self) -> str:
        if len(self._shown.counts.names) > 1:
            return "\n".join(f"{one.name}: {one.headline}." for one in self._groups)
        together = [f"All {len(self._groups):,} groups together"] * (len(self._groups) > 1)
        return "\n".join([*together, *self._whole.lines()])


def latest_of(groups: list[Findings]) -> pl.DataFrame:
    rows = [
        (
            one.name,
            one.date,
            *((one.r.median, one.r.lower, one.r.upper) if one.r else [None] * 3),
            one.chance_growing,
        )
        for one in groups
    ]
    numbers = dict.fromkeys(["rt", "lower", "upper", "chance_growing"], pl.Float64)
    table = pl.DataFrame(rows, {"group": pl.String, "date": pl.Date} | numbers, orient="row")
    return table if groups[0].name or len(groups) > 1 else table.drop("group")


def picture_of(found: Outlook, view: str = "outlook", group: str | None = None) -> "Picture":
    """Of one group, or else of all."""
    from pyepi.plots.outlooks import outlook_picture

    if group is None:
        count = len(found._groups)
        place = ", ".join(filter(None, [found._topic.place, f"all {count:,} groups" * (count > 1)]))
        return outlook_picture(found._shown, found._topic._replace(place=place), view)
    require_choice("group", group, names := found._each.counts.names)
    return outlook_picture(
        found._each, found._topic._replace(place=group), view, names.index(group)
    )


def groups_in_brief(found: Outlook) -> pl.DataFrame | None:
    """For people to read, where there are several."""
    if len(groups := found._groups) < 2:
        return None
    columns: dict[str, list[str | None]] = {
        "group": [one.name for one in groups],
        "R": [one.r_text or None for one in groups],
        "growing": [one.chance_text or None for one in groups],
    }
    ends = found._shown.week_ends
    for at in dict.fromkeys([0, len(ends) - 1]):
        cells = [str(one.weeks[at].cases) if one.weeks else None for one in groups]
        columns[f"week to {ends[at].day} {ends[at]:%b}"] = cells
    return pl.DataFrame({name: cells for name, cells in columns.items() if any(cells)})
