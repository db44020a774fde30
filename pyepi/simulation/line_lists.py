"""The engine's lists of cases, as a table with names."""

from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pyepi.scenario.populations.hierarchy import Hierarchy
from pyepi.scenario.populations.town.keys import Town
from pyepi.simulation.plan import Plan


def _named(column: str, names: list[str]) -> pl.Expr:
    return pl.col(column).replace_strict(
        dict(enumerate(names)), default=None, return_dtype=pl.String
    )


def line_list_table(plan: Plan, first: int, cases: list[dict[str, NDArray[Any]]]) -> pl.DataFrame:
    population, layout, start = plan.scenario.population, plan.layout, plan.scenario.start
    assert isinstance(population, Hierarchy | Town)
    numbers = ("run", "person", "household", "group", "state", "infector", "level")
    frames = [pl.DataFrame(run).with_columns(run=first + i) for i, run in enumerate(cases)]
    schema = {"time": pl.Float64, **dict.fromkeys(numbers, pl.Int64)}
    raw = pl.concat([pl.DataFrame(schema=schema), *frames], how="diagonal_relaxed")
    day = pl.col("time").ceil().cast(pl.Int64)
    table = raw.select(
        "run",
        "time",
        day.alias("day"),
        *([(pl.lit(start) + pl.duration(days=day)).alias("date")] if start else []),
        "person",
        "household",
        *([_named("group", layout.groups)] if layout.groups else []),
        _named("state", layout.states),
        pl.col("infector").replace(-1, None),
        _named("level", population.level_names),
    )
    return _with_residents(table, population) if isinstance(population, Town) else table


def _with_residents(table: pl.DataFrame, town: Town) -> pl.DataFrame:
    """With ages and districts. Those of a table of people go by their rows and households in it."""
    residents = town.residents
    for role, prefix in (("person", ""), ("infector", "infector_")):
        people = table[role]
        # Travellers are numbered after the residents.
        is_resident = (people < town.people).fill_null(False)
        positions, districts = residents.find(np.where(is_resident, people.fill_null(0), 0))
        rows = residents.rows[positions]
        found: dict[str, NDArray[Any]] = {}
        if town.has_ages:
            found[f"{prefix}age"] = residents.ages[positions]
        if town.districts:
            found[f"{prefix}district"] = districts
        if town.table:
            found[role] = np.where(is_resident, rows, people.fill_null(0))
        if town.table and role == "person":
            found["household"] = residents.roster.households[rows]
        table = table.with_columns(
            pl.when(people.is_not_null() if name == role else is_resident)
            .then(pl.Series(values, dtype=pl.Int64))
            .alias(name)
            for name, values in found.items()
        )
    names = list(town.district_names.names)
    return table.with_columns(_named(c, names) for c in table.columns if c.endswith("district"))
