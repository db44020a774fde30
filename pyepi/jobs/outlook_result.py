"""A finished outlook, and the ways to show it in a terminal."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from pyepi.cases.metadata import Topic
from pyepi.core.arrays import Floats
from pyepi.core.displayed import Displayed
from pyepi.core.errors import require_choice
from pyepi.core.notes import Note
from pyepi.core.text import counted, readable
from pyepi.forecasting.paths import Range
from pyepi.forecasting.statistical.estimates import Estimates
from pyepi.forecasting.statistical.summary import Findings, findings_of, percent
from pyepi.forecasting.statistical.whole_horizon import cut_in_words, sentences_of

if TYPE_CHECKING:
    from pyepi.views.spec import Picture


@dataclass(frozen=True, repr=False)
class Outlook(Displayed):
    """The nowcast, R(t) and forecast of some cases. Printing it gives the answer in a few lines."""

    # `date, [group], measure, lower, median, upper`, with 95% bands.
    table: pl.DataFrame
    # In the Hubverse format.
    forecasts: pl.DataFrame
    # A row for each group: `[group], date, rt, lower, upper, chance_growing`.
    latest: pl.DataFrame
    # The rest is for pyepi's own views.
    all_notes: list[Note]
    topic: Topic
    # The groups' sum, where they have one that means anything.
    overall: Estimates
    summaries: list[Findings]
    by_group: Estimates
    # In each group, if they were given.
    people: Floats | None
    places_by: str | None
    from_running_totals: bool
    # What people call each group, which the tables may have by a code.
    place_names: dict[str, str]
    # What was asked of the paths.
    with_peak: bool
    level: float | None

    @property
    def warnings(self) -> list[str]:
        return [note.text for note in self.all_notes if note.is_warning]

    @property
    def endings(self) -> pl.DataFrame:
        """`[group], cases, last_case, days_since, chance_over`, for each outbreak that is small."""
        rows = [(one.name, *one.ending) for one in self.summaries if one.ending]
        schema = {
            "group": pl.String,
            "cases": pl.Float64,
            "last_case": pl.Date,
            "days_since": pl.Int64,
            "chance_over": pl.Float64,
        }
        table = pl.DataFrame(rows, schema, orient="row")
        return table if self.by_group.counts.has_groups else table.drop("group")

    @property
    def paths(self) -> pl.DataFrame:
        """`date, [group], path, value`: equally likely futures of all the groups together."""
        each = self.by_group
        group, path, week = np.indices(each.paths.shape).reshape(3, -1)
        columns = {
            "date": pl.Series(each.week_ends).gather(week),
            "group": pl.Series(each.counts.names).gather(group),
            "path": path,
            "value": each.paths.ravel(),
        }
        table = pl.DataFrame(columns).drop_nans("value")
        return table if each.counts.has_groups else table.drop("group")

    def _one(self, group: str | None) -> tuple[Estimates, int]:
        return (
            (self.overall, 0)
            if group is None
            else (self.by_group, self.by_group.counts.names.index(group))
        )

    def totals_of(self, group: str | None) -> list[str]:
        """Return the sentences on one group's weeks as a whole, or on those of all together."""
        estimates, row = self._one(group)
        found = self.overall_summary if group is None else self.summaries[row]
        return sentences_of(estimates, row, found, self.with_peak, self.level)

    def cut_of(self, group: str | None) -> list[str]:
        """Return the sentences on what the cut would avert, if there is one."""
        return cut_in_words(*self._one(group), self.topic.noun)

    @property
    def overall_summary(self) -> Findings:
        return findings_of(self.overall, self.topic.noun)[0]

    def __repr__(self) -> str:
        counts, parts = self.overall.counts, [counted(len(self.warnings), "warning")]
        if len(counts.names) == 1:
            one = self.overall_summary
            parts[:0] = filter(None, [one.over or one.trend, f"R {one.r_text}" if one.r else ""])
        parts[:0] = [counted(len(self.summaries), "group")] * (len(self.summaries) > 1)
        return f"<Outlook on {counts.date(counts.length - 1)}: {', '.join(parts)}>"

    def __str__(self) -> str:
        if len(self.overall.counts.names) > 1:
            return "\n".join(
                " ".join([f"{self.place_names[one.name]}: {one.headline}.", *self.cut_of(one.name)])
                for one in self.summaries
            )
        together = [f"All {len(self.summaries):,} groups together"] * (len(self.summaries) > 1)
        lines = self.overall_summary.lines(self.totals_of(None))
        if (cut := self.overall.cut) is not None:
            lines += ["", *self.cut_of(None), f"Assumed: {cut.assumption}"]
        return "\n".join([*together, *lines])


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
    """Return the chart of one group, or else of all."""
    from pyepi.views.charts.forecasts import outlook_picture

    if group is None:
        count = len(found.summaries)
        place = ", ".join(filter(None, [found.topic.place, f"all {count:,} groups" * (count > 1)]))
        return outlook_picture(found.overall, found.topic._replace(place=place), view)
    require_choice("group", group, names := found.by_group.counts.names)
    return outlook_picture(
        found.by_group,
        found.topic._replace(place=found.place_names.get(group, group)),
        view,
        names.index(group),
    )


def groups_in_brief(found: Outlook) -> pl.DataFrame | None:
    """Return a short table of the groups for people to read, if there are several."""
    if len(groups := found.summaries) < 2:
        return None
    columns: dict[str, list[str | None]] = {
        "group": [found.place_names[one.name] for one in groups],
        "R": [one.r_text or None for one in groups],
        "growing": [one.chance_text or None for one in groups],
        "over": [one.chance_over_text or None for one in groups],
    }
    ends = found.overall.week_ends
    for at in dict.fromkeys([0, len(ends) - 1]):
        cells = [str(one.weeks[at].cases) if one.weeks else None for one in groups]
        columns[f"{groups[0].dated_as} {ends[at].day} {ends[at]:%b}"] = cells
    asked = found.table.filter(pl.col("measure").is_in(["averted", "peak", "chance_above"]))
    for (measure,), rows in asked.group_by("measure", maintain_order=True):
        texts = {
            group: percent(median) if lower is None else str(Range(lower, median, upper))
            for _, group, _, lower, median, upper in rows.rows()
        }
        name = f"over {readable(found.level)}" if measure == "chance_above" else str(measure)
        columns[name] = [texts.get(one.name) for one in groups]
    return pl.DataFrame({name: cells for name, cells in columns.items() if any(cells)})
