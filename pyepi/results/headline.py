"""The few figures that sum an ensemble up."""

import datetime
from typing import NamedTuple

import polars as pl

from pyepi.cases.clean.transforms import PER
from pyepi.core.text import in_words, readable
from pyepi.results.result import Result
from pyepi.scenario.scenario import Scenario

_NAMES = {
    "peak_day": "peak on",
    "extinct_day": "over by",
    "first_trigger_day": "first trigger",
    "confined_days": "days confined",
}
_FEWEST_IN_AN_OUTBREAK, _FAR_SMALLER, _MOVES_THE_MEAN = 50, 0.05, 0.015


def infected_name(*scenarios: Scenario) -> str:
    """Return the label for `infected`, which counts someone each time they are infected."""
    return "infections" if any(one.graph.reinfects for one in scenarios) else "infected"


def named_for_reading(table: pl.DataFrame, *scenarios: Scenario) -> pl.DataFrame:
    return table.with_columns(pl.col("measure").replace("infected", infected_name(*scenarios)))


def headline(result: Result) -> pl.DataFrame:
    """Return `measure, mean, q025, median, q975` over runs, for the main columns of `runs`."""
    runs, flows = result.runs, result.compiled.layout.flows
    silent = {"run", "population", "onsets", "discarded"} | ({"detected"} - set(flows))
    rows = [
        (column.name, column.mean(), *(column.quantile(q, "linear") for q in (0.025, 0.5, 0.975)))
        for column in runs
        # The day of extinction has a distribution only if every run has one.
        if column.name not in silent and not column.has_nulls()
    ]
    schema = {"measure": pl.String, **dict.fromkeys(["mean", "q025", "median", "q975"], pl.Float64)}
    return pl.DataFrame(rows, schema=schema, orient="row")


class Figure(NamedTuple):
    """One row of `headline` in words, in the units and dates of the charts."""

    measure: str
    name: str
    # A mean, but for a day, which is a median.
    value: float
    text: str
    # Of 95% of the runs; empty if they are all alike.
    spread: str


def _day_in_words(day: float, start: datetime.date | None) -> str:
    if start is None:
        return f"day {round(day)}"
    return in_words(start + datetime.timedelta(round(day)))


def figures_of(result: Result, start: datetime.date | None = None) -> list[Figure]:
    """Put the headline figures in words. `start` is the date of day 0, if not the scenario's."""
    scenario, runs, figures = result.scenario, result.runs, []
    start, people = start or scenario.start, runs["population"].to_numpy().mean()
    # A run that died out had its peak in its first days.
    lasting = runs.filter(~died_out(result))["peak_day"]
    for measure, mean, low, median, high in headline(result).iter_rows():
        name = _NAMES.get(measure, measure.replace("_", " "))
        name = infected_name(scenario) if measure == "infected" else name
        if measure == "peak_day" and len(lasting):
            low, median, high = (lasting.quantile(q, "linear") for q in (0.025, 0.5, 0.975))
        if measure.endswith("_day"):
            value, texts = median, [_day_in_words(day, start) for day in (median, low, high)]
            texts[2] = texts[2].removeprefix("day ")
            if start and texts[1][-4:] == texts[2][-4:]:
                texts[1] = texts[1][:-5]
        else:
            scale = PER / people if measure == "peak" else 1
            value, texts = scale * mean, [readable(scale * one) for one in (mean, low, high)]
            texts[0] += " per 100,000" * (measure == "peak")
        spread = f"{texts[1]} to {texts[2]}" if low < high else ""
        figures.append(Figure(measure, name, value, texts[0], spread))
    return sorted(figures, key=lambda one: one.measure not in ("infected", "peak", "peak_day"))


def died_out(result: Result) -> pl.Series:
    """Return whether each run ended while still far smaller than the largest."""
    runs = result.runs
    largest = runs["infected"].to_numpy().max()
    has_outbreak = largest >= max(_FEWEST_IN_AN_OUTBREAK, 0.01 * result.scenario.population.people)
    is_small: pl.Series = runs["infected"] < _FAR_SMALLER * largest * has_outbreak
    return is_small & runs["extinct_day"].is_not_null()


def on_dying_out(result: Result) -> str:
    """Return a sentence on the runs that died out early, if they move the mean."""
    runs, early = result.runs, died_out(result)
    if not early.any() or early.all():
        return ""
    whole, rest = (part["infected"].to_numpy().mean() for part in (runs, runs.filter(~early)))
    if rest - whole < _MOVES_THE_MEAN * rest:
        return ""
    return (
        f"{early.sum():,} of {runs.height:,} runs died out early; the rest average "
        f"{readable(rest)} {infected_name(result.scenario)}."
    )


def in_a_sentence(result: Result) -> str:
    found = {one.measure: one for one in figures_of(result)}
    size, count = found["infected"], result.runs.height
    whole = f"On average over {count:,} runs, " if count > 1 else "In this run, "
    whole += f"{size.text} {size.name}" + f" (95% of runs: {size.spread})" * bool(size.spread)
    peak = (
        f"peak at {found['peak'].text}, {'around' if count > 1 else 'on'} {found['peak_day'].text}"
    )
    flow = result.compiled.layout.incidence
    return f"{whole}. Daily {flow} {peak}. {on_dying_out(result)}".strip()


def headline_in_words(result: Result) -> pl.DataFrame:
    """Return `headline` for a table beside a chart, with the peak as a rate and days as dates."""
    table, start = named_for_reading(headline(result), result.scenario), result.scenario.start
    people, rows = result.runs["population"].to_numpy().mean(), []
    for name, *values in table.iter_rows():
        if name.endswith("_day"):
            rows.append((name, *(_day_in_words(day, start).removeprefix("day ") for day in values)))
        else:
            rows.append((name, *map(readable, values)))
        if name == "peak":
            rows.append(("peak per 100,000", *(readable(PER * one / people) for one in values)))
    words = pl.DataFrame(rows, ["measure", "mean", "2.5%", "median", "97.5%"], orient="row")
    return words if result.runs.height > 1 else words.select("measure", value="mean")
