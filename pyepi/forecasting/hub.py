"""The quantile format of the forecast hubs (Hubverse), and their codes for places."""

import datetime
from calendar import SUNDAY
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from pyepi.cases.series import days_after
from pyepi.cases.spacing import DAY
from pyepi.core.arrays import Floats
from pyepi.core.errors import InputError, listing
from pyepi.core.files import PathLike
from pyepi.core.notes import warn
from pyepi.core.options import Option, Placeholder
from pyepi.core.words import has_word, words_of
from pyepi.tables.cells import key_of
from pyepi.tables.table import Table, open_table

LEVELS = (0.01, 0.025, *(step / 20 for step in range(1, 20)), 0.975, 0.99)
# The European hub's weeks end on Sunday, and a round is named for the Wednesday after its first.
_EUROPEAN_DAYS_LATER = 3
# The location of a series that has no groups, unless one is given.
EVERYWHERE = "all"
USUAL_TARGET, USUAL_TARGET_OF_A_STOCK = "wk inc case", "wk prev case"
# A table with a column of codes and any of names, as a hub's locations.csv; or codes by name.
Locations = PathLike | Mapping[str, str]


def is_european_round(reference: datetime.date, week_end: datetime.date) -> bool:
    return week_end.weekday() == SUNDAY and (reference - week_end).days % 7 == _EUROPEAN_DAYS_LATER


def first_target(
    reference: datetime.date, week_end: datetime.date, most_weeks: int
) -> datetime.date:
    """Return the end of the first week to forecast, where `week_end` is that of the data's last."""
    if is_european_round(reference, week_end):
        reference = days_after(reference, -_EUROPEAN_DAYS_LATER)
    if late := (reference - week_end).days % 7:
        raise InputError(
            f"{Option('reference_date')} must end a week, as {week_end:%A}s do, and {reference} "
            f"is a {reference:%A}. Did you mean {days_after(reference, 7 - late)}?"
            + " A round of the European hub is a Wednesday"
            * (week_end.weekday() == SUNDAY)
        )
    if reference < week_end:
        raise InputError(
            f"{Option('reference_date', reference)} is past, as the cases reach {week_end} or "
            f"beyond. To forecast as on an earlier day, read them with {Option('as_of')}"
        )
    if reference > days_after(week_end, 7 * most_weeks):
        raise InputError(
            f"the cases end with the week to {week_end}, over {most_weeks} weeks before {reference}"
        )
    return max(reference, days_after(week_end, 7))


def hub_table(
    reference: datetime.date,
    first_end: datetime.date,
    target: str,
    locations: Sequence[str],
    quantiles: Floats,
    levels: Sequence[float] = LEVELS,
) -> pl.DataFrame:
    """Build a hub table from quantiles by (location, week, level), from the week of `first_end`."""
    place, week, level = np.indices(quantiles.shape).reshape(3, -1)
    # The European hub has its own name for the round, and calls the week before it horizon 1.
    is_european = is_european_round(reference, first_end)
    return pl.DataFrame(
        {
            "origin_date" if is_european else "reference_date": reference,
            "target": target,
            "horizon": (first_end - reference).days // 7 + week + 2 * is_european,
            "target_end_date": np.datetime64(first_end) + 7 * week * DAY,
            "location": pl.Series(locations, dtype=pl.String).gather(place),
            "output_type": "quantile",
            "output_type_id": np.array(levels)[level],
            "value": quantiles.ravel(),
        }
    ).drop_nans("value")


def relabelled(table: pl.DataFrame, target: str | None, codes: dict[str, str]) -> pl.DataFrame:
    """Return forecasts or their scores under a hub's own names."""
    table = table.with_columns(pl.col("location").replace(codes))
    if target is not None and "target" in table.columns:
        return table.with_columns(target=pl.lit(target))
    return table


def _codes(names: Sequence[str], locations: Locations | None) -> list[str]:
    """A place that is not listed keeps its name."""
    if locations is None:
        return list(names)
    keys = [key_of(name) for name in names]
    if isinstance(locations, Mapping):
        known = {key_of(name): code for name, code in locations.items()}
    else:
        known = _read(locations, set(keys))
    found = [_code(key, known) for key in keys]
    strays = [name for name, code in zip(names, found, strict=True) if code is None]
    if len(strays) == len(names):
        raise InputError(f"{Option('locations')} has a code for none of these: {listing(names)}")
    if strays:
        warn(
            f"These have no code in {Option('locations')}, and keep their names: {listing(strays)}"
        )
    codes = [code or name for name, code in zip(names, found, strict=True)]
    if shared := [name for name, code in zip(names, codes, strict=True) if codes.count(code) > 1]:
        raise InputError(
            f"{Option('locations')} gives some places the same code: {listing(shared)}"
        )
    return codes


def _code(key: str, known: dict[str, str]) -> str | None:
    """A spreadsheet may have taken the leading zeros off."""
    same = (code for name, code in known.items() if name.lstrip("0") == key.lstrip("0"))
    return known.get(key) or next(same, None)


def _column_of_codes(table: Table) -> int:
    coded = [n for n, name in enumerate(table.names) if has_word(name, "labels.hub_code")]
    if (code := next(iter(coded), table.find("location"))) is None:
        raise InputError(
            f"needs a column of codes called location or code; it has {listing(table.names)}"
        )
    return code


def _read(path: PathLike, keys: set[str]) -> dict[str, str]:
    with open_table(path) as table:
        code, columns = _column_of_codes(table), range(len(table.names))
        texts = table.texts(*columns)
    pairs = [
        {key_of(name): own for name, own in zip(column, texts[code], strict=True) if name and own}
        for column in texts
    ]
    return max(pairs, key=lambda known: sum(_code(key, known) is not None for key in keys))


def codes_by_name(
    names: Sequence[str], location: str, locations: Locations | None
) -> dict[str, str]:
    """Return a hub's code for each group. `location` is that of a series without groups."""
    if list(names) == [EVERYWHERE]:
        if locations is not None:
            raise InputError(
                f"{Option('locations')} needs groups ({Option('by')}); for one series, give "
                f"{Option('location', Placeholder('CODE'))}"
            )
        return {EVERYWHERE: location}
    if location != EVERYWHERE and len(names) == 1:
        return {names[0]: location}
    if location != EVERYWHERE:
        warn(
            f"{Option('location')} is for one series, and is not used; groups take "
            f"{Option('locations', Placeholder('FILE'))}"
        )
    return dict(zip(names, _codes(names, locations), strict=True))


class Places(NamedTuple):
    """What a hub's table of locations says of some codes, where it has such columns."""

    names: dict[str, str]
    people: Floats | None


def places_in(locations: Locations | None, codes: Sequence[str]) -> Places:
    # A pipe cannot be read twice.
    if not isinstance(locations, str | Path) or not Path(locations).expanduser().is_file():
        return Places({}, None)
    with open_table(locations) as table:
        code = _column_of_codes(table)

        def by_code(column: int | None) -> dict[str, str]:
            rows = () if column is None else zip(*table.texts(code, column), strict=True)
            return {own: cell for own, cell in rows if cell and own in codes}

        named = (n for n, name in enumerate(table.names) if "name" in words_of(name))
        names, sizes = by_code(next(named, None)), by_code(table.find("population"))
        people = table.numbers(pl.Series(sizes.values(), dtype=pl.String), counts=True).to_numpy()
    order = [list(sizes).index(one) for one in codes if one in sizes]
    return Places(names, people[order] if len(order) == len(codes) else None)
