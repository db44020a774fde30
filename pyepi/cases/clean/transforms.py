"""Optional transforms of a series: weekly totals, smoothing, and rates per 100,000."""

import math

import polars as pl

from pyepi.cases.options import ReadOptions
from pyepi.cases.spacing import Step
from pyepi.core.arrays import centred_mean
from pyepi.core.errors import InputError, NeedsOption, listing
from pyepi.core.files import PathLike
from pyepi.core.notes import warn
from pyepi.core.options import Option
from pyepi.tables.cells import key_of, looks_like_number, read_numbers
from pyepi.tables.table import open_table

PER = 100_000


def finish(cases: pl.DataFrame, step: Step, is_stock: bool, options: ReadOptions) -> pl.DataFrame:
    """Apply the transforms asked for. `cases` has every group on every date, in order of date."""
    keys = ["group"] if "group" in cases.columns else []
    is_weekly = step == "week" and not options.spreads_weeks
    if step == "month" and (options.smooth or options.weekly):
        flag = Option("smooth").name if options.smooth else Option("weekly").name
        raise InputError(f"the counts are monthly, and {flag} cannot use months")
    if options.smooth and is_weekly:
        raise InputError(f"{Option('smooth')} needs daily counts; add {Option('weeks', 'ending')}")
    if options.smooth:
        by_group = cases["cases"].to_numpy().reshape(cases["date"].n_unique(), -1).T
        smooth = centred_mean(by_group, options.smooth).T.ravel()
        cases = cases.with_columns(cases=pl.Series(smooth, nan_to_null=True))
    if options.weekly and not is_weekly and is_stock:
        # A week's level is that of its last day.
        cases = cases.filter(pl.col("date") == week_ending(pl.col("date")))
    elif options.weekly and not is_weekly:
        cases = _epidemiological_weeks(cases, keys)
    if ((cases["cases"] % 1 == 0) & (cases["cases"].abs() < 2**53)).all():
        cases = cases.cast({"cases": pl.Int64})
    return cases if options.population is None else with_rates(cases, options.population)


def with_rates(cases: pl.DataFrame, population: float | PathLike) -> pl.DataFrame:
    people = _population(cases, population)
    return cases.with_columns(per_100000=pl.col("cases") * float(PER) / people)


def week_ending(date: pl.Expr) -> pl.Expr:
    """Return the Saturday that ends a date's epidemiological week."""
    return date + pl.duration(days=(6 - date.dt.weekday().cast(pl.Int64)) % 7)


def _epidemiological_weeks(cases: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    count = pl.col("cases")
    weeks = cases.group_by(week_ending(pl.col("date")), *keys, maintain_order=True).agg(
        # Sevenths of a week's count do not quite add up to it.
        count.sum().round(6),
        days=count.count(),
    )
    if not (partial := weeks.filter(pl.col("days") < 7)).is_empty():
        warn(
            f"The weeks ending {listing(partial['date'].unique().sort(), most=3)} lack some days "
            f"and are left missing, with the {partial['cases'].sum():,.0f} cases in them"
        )
    return weeks.select("date", *keys, pl.when(pl.col("days") == 7).then(count))


def check_population(population: float | None) -> None:
    if population is not None and not 0 < population < math.inf:
        raise InputError(f"the population of the cases must be above zero, not {population:g}")


def parse_population(text: str) -> float:
    """Read a number of people as it was typed, with any separators."""
    people = read_numbers([text], None, "," if "." in text else ".", counts=False)[text]
    if not isinstance(people, float):
        raise InputError(f"the population must be a number, not {text!r}")
    check_population(people)
    return people


def _population(cases: pl.DataFrame, given: float | PathLike) -> pl.Expr:
    if isinstance(given, str) and looks_like_number(given):
        given = parse_population(given)
    if isinstance(given, int | float):
        check_population(given)
        if "group" in cases.columns:
            warn("Each group's rate is per 100,000 of the whole population given")
        return pl.lit(float(given))
    if "group" not in cases.columns:
        raise NeedsOption(
            f"a file of populations needs groups ({Option('by')}); otherwise give a number", "by"
        )
    groups = cases["group"].unique(maintain_order=True).to_list()
    with open_table(given) as table:
        size = table.named("populations", None, {"population", "poblacion", "pop", "size"})
        columns = table.texts(*range(len(table.names)))
        sizes = table.all_numbers(columns.pop(size), counts=True)
        keyed = [[key_of(cell) for cell in column] for column in columns]
        names = max(keyed, key=lambda keys: len({*keys} & {*map(key_of, groups)}), default=[])
    totals = pl.DataFrame({"key": names, "size": sizes[: len(names)]}).group_by("key").sum()
    known = {key: people for key, people in totals.iter_rows() if people > 0}
    if unmatched := [group for group in groups if key_of(group) not in known]:
        warn(f"{given} has no population for: {listing(unmatched)}")
    people = {group: known.get(key_of(group)) for group in groups}
    return pl.col("group").replace_strict(people, return_dtype=pl.Float64)
