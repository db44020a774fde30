"""The few figures that sum an ensemble up."""

import polars as pl

from pyepi.results.result import Result
from pyepi.scenario.scenario import Scenario


def infected_name(*scenarios: Scenario) -> str:
    """What to call `infected` for people to read. It counts someone each time they are infected."""
    return "infections" if any(one.graph.reinfects for one in scenarios) else "infected"


def named_for_reading(table: pl.DataFrame, *scenarios: Scenario) -> pl.DataFrame:
    return table.with_columns(pl.col("measure").replace("infected", infected_name(*scenarios)))


def headline(result: Result) -> pl.DataFrame:
    """`measure, mean, q025, median, q975` over runs, for each telling column of `runs`."""
    runs, flows = result.runs, result.plan.layout.flows
    silent = {"run", "population", "onsets", "discarded"} | ({"detected"} - set(flows))
    rows = [
        (column.name, column.mean(), *(column.quantile(q, "linear") for q in (0.025, 0.5, 0.975)))
        for column in runs
        # The day of extinction has a distribution only if every run has one.
        if column.name not in silent and not column.has_nulls()
    ]
    schema = {"measure": pl.String, **dict.fromkeys(["mean", "q025", "median", "q975"], pl.Float64)}
    return pl.DataFrame(rows, schema=schema, orient="row")
