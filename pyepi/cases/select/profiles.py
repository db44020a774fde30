"""The sources and areas of `profiles.toml`: defaults for an agency's file, and named districts."""

import re
import tomllib
from dataclasses import replace
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

from pyepi.cases.options import ReadOptions
from pyepi.cases.select.conditions import Condition, conditions, is_any_of
from pyepi.core.notes import inform
from pyepi.tables.table import Table


class Profile(NamedTuple):
    """One source's file. `profiles.toml` explains the fields."""

    title: str
    columns: list[str]
    is_line_list: bool
    options: dict[str, Any]
    where: str
    status_columns: list[str]
    district: str
    province: str


class Area(NamedTuple):
    provinces: list[str]
    # Names by code.
    districts: dict[str, str]


@cache
def _entries() -> dict[str, Any]:
    return tomllib.loads(files("pyepi.cases.select").joinpath("profiles.toml").read_text("utf-8"))


def areas() -> dict[str, Area]:
    return {name: Area(**area) for name, area in _entries()["areas"].items()}


def profiles() -> list[Profile]:
    return [Profile(**source) for source in _entries()["sources"]]


def profile_of(table: Table) -> Profile | None:
    found = (one for one in profiles() if None not in map(table.find, one.columns))
    return next(found, None)


def with_defaults(table: Table, options: ReadOptions) -> ReadOptions:
    """Return the options, with a recognised source's own for any that the user has not given."""
    options = _for_target(table, options)
    if (profile := profile_of(table)) is None:
        return options
    inform(f"Recognised {profile.title}")
    where, statuses = conditions(options.where), set(map(table.find, profile.status_columns))
    has_status = any(table.find(condition.column) in statuses for condition in where)
    defaults = {name: getattr(options, name) or value for name, value in profile.options.items()}
    return replace(
        options,
        one_per_row=options.one_per_row or (profile.is_line_list and not options.count),
        where=[*map(str, where), *([] if has_status else [profile.where])],
        **defaults,
    )


def _for_target(table: Table, options: ReadOptions) -> ReadOptions:
    """Keep only the rows of the hub's target, if the file has it among others."""
    target, column = options.policy.target, table.find("target")
    if target is None or column is None or not is_any_of(table.texts(column)[0], [target]).any():
        return options
    if any(table.find(one.column) == column for one in conditions(options.where)):
        return options
    wanted = Condition(table.names[column], "=", target)
    return replace(options, where=list(map(str, [*conditions(options.where), wanted])))


def conditions_for(by: str, group: str) -> list[str]:
    """Return the conditions that keep one group's rows. A district's name has its province after
    it, in brackets, if another province has one of that name."""
    parts = re.fullmatch(r"(.+) \((.+)\)", group)
    for profile in profiles():
        if parts and by == profile.district:
            return [f"{by}={parts[1]}", f"{profile.province}={parts[2]}"]
    return [f"{by}={group}"]
