"""The views of a result. To add one, write a function and list it in `VIEWS`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import polars as pl

from pyepi.arrays import Floats, centred_mean, divide, quantiles
from pyepi.cases.finishing import PER
from pyepi.errors import InputError, listing, require_choice
from pyepi.files import PathLike
from pyepi.fitting.alignment import Alignment, Reported, model_incidence
from pyepi.plots.cases import MOST_CURVES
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
from pyepi.results.headline import infected_name
from pyepi.results.result import SAMPLE_RUNS, Result
from pyepi.scenario.outputs import DISTRICT
from pyepi.scenario.populations.geography import Geography
from pyepi.scenario.populations.town.keys import Town
from pyepi.text import counted, readable

_SINGLE_RUNS = 4
_MOST_MARKS = 24


@dataclass(frozen=True)
class Subject:
    """What a view is drawn from."""

    result: Result
    reported: Reported | None = None
    pinned: Result | None = None
    # For the map: the last day to count.
    day: int | None = None

    @property
    def title(self) -> str:
        return self.result.scenario.title or self.result.scenario.source

    @property
    def axis(self) -> Axis:
        scenario = self.result.scenario
        marks: dict[float, list[str]] = {}
        for dated in self.result.scenario.timeline.dated:
            if dated.begin > 0 or not dated.curves:
                marks.setdefault(max(0, dated.begin), []).append(dated.intervention.label)
            if dated.end < scenario.days:
                marks.setdefault(dated.end, []).append(f"end of {dated.intervention.label}")
        # Each run has its own days, so those of the first are the ones marked.
        spells = self.result.triggers.filter(run=0)
        if "group" in spells.columns:
            # One that acts group by group would fill the chart with marks, so only its first shows.
            own = pl.col("group").is_not_null()
            spells = spells.filter(~own | pl.col("intervention").is_first_distinct()).with_columns(
                intervention=pl.concat_str(
                    "intervention", "group", separator=", first in ", ignore_nulls=True
                ),
                end_day=pl.when(~own).then("end_day"),
            )
        for name, *days in spells.select("intervention", "start_day", "end_day").iter_rows():
            for day, words in zip(days, ("{} (first run)", "lifted"), strict=True):
                if day is not None:
                    marks.setdefault(day, []).append(words.format(name))
        return Axis(
            start=self.reported.day_zero if self.reported else scenario.start,
            limits=(0, max(scenario.days, self.pinned.scenario.days if self.pinned else 0)),
            marks=[(day, listing(names, 4)) for day, names in sorted(marks.items())[:_MOST_MARKS]],
        )

    def with_pinned(self, curves: Callable[[Result], Floats]) -> list[Band | Series]:
        layers = spread(curves(self.result))
        if self.pinned is not None:
            layers.append(median_line(curves(self.pinned), "pinned", colour=2))
        return layers


def _days(curves: Floats) -> Floats:
    return np.arange(curves.shape[-1], dtype=float)


def median_line(curves: Floats, label: str, colour: int = 0) -> Series:
    return Series(_days(curves), quantiles(curves, [0.5])[0], label, colour)


def spread(curves: Floats, single_runs: int = _SINGLE_RUNS) -> list[Band | Series]:
    """Curves by (run, day) as bands and a median. Some stay visible: averages hide late waves."""
    days = _days(curves)
    if len(curves) == 1:
        return [Series(days, curves[0], "this run")]
    outer_low, low, median, high, outer_high = quantiles(curves, [0.025, 0.25, 0.5, 0.75, 0.975])
    runs = f"the first {SAMPLE_RUNS:,}" if len(curves) == SAMPLE_RUNS else f"{len(curves):,}"
    return [
        Band(days, outer_low, outer_high, "95%"),
        *(
            Series(days, curve, "" if number else "single runs", GREY, "faint")
            for number, curve in enumerate(curves[:single_runs])
        ),
        Band(days, low, high, "50%", dense=True),
        Series(days, median, f"median of {runs} runs"),
    ]


def _incidence(subject: Subject) -> Chart:
    layers = subject.with_pinned(model_incidence)
    if reported := subject.reported:
        series = reported.incidence
        days = _days(series.values) + (series.first - reported.day_zero).days
        label = "reported" + (f" × {readable(reported.factor)}" if reported.factor != 1 else "")
        layers.append(Series(days, series.values * reported.factor, label, 1, "points"))
    flow = subject.result.plan.layout.incidence
    return Chart(subject.title, f"daily {flow} per 100,000", layers, subject.axis)


def _states(subject: Subject) -> Chart:
    result = subject.result
    family_of = {s: name for name, states in result.scenario.graph.families.items() for s in states}
    totals: dict[str, Floats] = {}
    for state in result.plan.layout.states:
        name = family_of.get(state, state)
        totals[name] = totals.get(name, 0) + result.curves(state)
    lines = [median_line(curves, name, i) for i, (name, curves) in enumerate(totals.items())]
    label = "people in each state" + (" (median)" if len(result.populations()) > 1 else "")
    return Chart(subject.title, label, list(lines), subject.axis)


def _rt(subject: Subject) -> Chart:
    layers = subject.with_pinned(lambda result: result.curves("rt"))
    # With a handful of cases the daily ratio swings wildly, which must not set the scale.
    typical = np.concatenate([s.y for s in layers if isinstance(s, Series) and s.style == "line"])
    typical = typical[np.isfinite(typical)]
    ceiling = max(2.0, 1.5 * float(np.quantile(typical, 0.95))) if len(typical) else None
    return Chart(subject.title, "R(t)", layers, subject.axis, rule=1.0, ceiling=ceiling)


def _detection(subject: Subject) -> Panels:
    result = subject.result
    arrivals = result.curves("infections") + result.curves("imports")
    cases = result.plan.starting_cases + arrivals.cumsum(axis=1)
    detected = result.curves("detected").cumsum(axis=1)
    lines: list[Band | Series] = [median_line(cases, "all"), median_line(detected, "detected", 1)]
    ratio = spread(divide(cases, detected), single_runs=0)
    return Panels(
        subject.title,
        [
            Chart("", "cases so far", lines, subject.axis),
            Chart("", "cases for each one detected", ratio, subject.axis),
        ],
    )


def histogram(samples: dict[str, Floats], bins: int = 25) -> list[Band | Series]:
    """The per cent of each sample in each of the same bins. The samples are whole numbers."""
    values = np.concatenate(list(samples.values()))
    width = max(1.0, np.ceil((np.ptp(values) + 1) / bins))
    edges = values.min() - 0.5 + width * np.arange(bins + 1)
    layers: list[Band | Series] = []
    for number, (label, sample) in enumerate(samples.items()):
        shares = 100 * np.histogram(sample, edges)[0] / len(sample)
        centres = edges[:-1] + width / 2
        layers.append(Series(centres, shares, label, 2 * number, "line" if number else "bars"))
    return layers


def _sizes(subject: Subject) -> Chart:
    runs = subject.result.runs
    samples = {counted(runs.height, "run"): runs["infected"].to_numpy().astype(float)}
    if subject.pinned is not None:
        samples["pinned"] = subject.pinned.runs["infected"].to_numpy().astype(float)
    shown = [one.scenario for one in (subject.result, subject.pinned) if one is not None]
    sizes = "people ever infected" if infected_name(*shown) == "infected" else "infections"
    return Chart(subject.title, "% of runs by final size", histogram(samples), Axis(sizes))


def _groups(subject: Subject) -> Chart | HeatMap:
    result = subject.result
    layout, days = result.plan.layout, result.scenario.days + 1
    names = layout.groups or []
    # One run, since groups peak at different times in each and a mean would blur that.
    sizes = sum(result.curves(name, by_group=True, runs=1)[0, 0] for name in layout.stocks)
    cases = result.curves(layout.incidence, by_group=True, runs=1)[0].T
    incidence = divide(centred_mean(cases, 7) * PER, np.reshape(sizes, (-1, 1)))
    label = f"daily {layout.incidence} per 100,000, first run, 7-day mean"
    if len(names) <= MOST_CURVES:
        lines = [Series(_days(curve), curve, names[i], i) for i, curve in enumerate(incidence)]
        return Chart(subject.title, label, list(lines), subject.axis)
    padded = np.pad(incidence, [(0, 0), (0, days - incidence.shape[1])])
    return HeatMap(subject.title, label, padded, names, axis=subject.axis)


def _map(subject: Subject) -> Circles:
    result, districts = subject.result, _mapped(subject.result)
    assert districts and districts.latitudes and districts.longitudes
    arrivals = result.curves("infections", by_group=True) + result.curves("imports", by_group=True)
    last = arrivals.shape[1] - 1
    if not 0 <= (day := last if subject.day is None else subject.day) <= last:
        raise InputError(f"day {day} is outside the run (days 0 to {last})")
    town = result.scenario.population
    sizes = town.residents.pyramids.sum(axis=1) if isinstance(town, Town) else districts.sizes
    cases = arrivals[:, : day + 1].sum(axis=1).mean(axis=0).reshape(len(sizes), -1).sum(axis=1)
    rates = cases * PER / np.array(sizes)
    places = np.array(districts.longitudes), np.array(districts.latitudes)
    return Circles(
        subject.title, f"infections per 100,000 by day {day}", districts.names, *places, rates
    )


def _mapped(result: Result) -> Geography | None:
    """The districts that results are by, if their centres are known."""
    found: object = result.scenario.population
    if isinstance(found, Town) and DISTRICT in result.scenario.output.splits:
        found = found.districts
    return found if isinstance(found, Geography) and found.latitudes and found.longitudes else None


def _level_flows(result: Result) -> list[str]:
    return [flow for flow in result.plan.layout.flows if flow.startswith("infections_")]


def _levels(subject: Subject) -> Bars:
    flows = {flow.removeprefix("infections_"): flow for flow in _level_flows(subject.result)}
    totals = {name: subject.result.curves(flow).sum() for name, flow in flows.items()}
    if imported := subject.result.curves("imports").sum():
        totals["from outside"] = imported
    shares = [100 * float(total / (sum(totals.values()) or 1)) for total in totals.values()]
    runs = " (first run)" if len(subject.result.populations()) == 1 else ""
    return Bars(subject.title, f"% of infections by place{runs}", list(totals), shares)


class View(NamedTuple):
    label: str
    draw: Callable[[Subject], Picture]
    applies: Callable[[Result], bool] = lambda _: True
    needs: str = ""


VIEWS = {
    "incidence": View("Incidence", _incidence),
    "states": View("States", _states),
    "rt": View("R(t)", _rt),
    "detection": View(
        "Detected",
        _detection,
        lambda result: "detected" in result.plan.layout.flows,
        "a disease with detection, or testing",
    ),
    "sizes": View(
        "Sizes", _sizes, lambda result: result.scenario.run_count > 1, "more than one run"
    ),
    "groups": View(
        "Groups",
        _groups,
        lambda result: result.plan.layout.groups is not None,
        "ages, districts, or a hierarchy or a town run with --by LEVEL",
    ),
    "map": View(
        "Map",
        _map,
        lambda result: _mapped(result) is not None,
        "results by districts with latitudes and longitudes",
    ),
    "levels": View(
        "Where",
        _levels,
        lambda result: bool(_level_flows(result)),
        "a hierarchy or a town run with --infections-by-level",
    ),
}


def _with_log_scale(picture: Picture) -> Picture:
    if isinstance(picture, Panels):
        parts = [
            p if isinstance(p, Bars | Circles) else replace(p, log=True) for p in picture.pictures
        ]
        return replace(picture, pictures=parts)
    return picture if isinstance(picture, Bars | Circles) else replace(picture, log=True)


def draw(view: str, subject: Subject, log: bool = False) -> Picture:
    require_choice("view", view, VIEWS)
    if not VIEWS[view].applies(subject.result):
        raise InputError(f"the view {view!r} needs {VIEWS[view].needs}")
    picture = VIEWS[view].draw(subject)
    return _with_log_scale(picture) if log else picture


def plot(
    result: Result,
    path: PathLike,
    view: str = "incidence",
    *,
    alignment: Alignment | None = None,
    log: bool = False,
    day: int | None = None,
) -> None:
    """Save a view of a result as PNG, SVG or PDF, with any aligned cases laid over it."""
    from pyepi.plots.image import save

    save(draw(view, Subject(result, alignment.reported if alignment else None, day=day), log), path)
