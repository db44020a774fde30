"""One entry of a scenario's `interventions`."""

import datetime
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from pyepi.errors import InputError
from pyepi.scenario.section import Date, Name, Number, Rate, Section, Share, as_date, described


def _as_day_or_date(value: Any) -> Any:
    is_date = isinstance(value, datetime.date) or (isinstance(value, str) and "-" in value[1:])
    return as_date(value) if is_date else value


def _flatten(table: Any) -> Any:
    """TOML reads an unquoted dotted path as nested tables; both spellings mean the same."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, dict):
            flat |= {f"{key}.{rest}": leaf for rest, leaf in _flatten(value).items()}
        else:
            flat[key] = value
    return flat


Moment = Annotated[Number | Date, BeforeValidator(_as_day_or_date)]
# State → count, or group → state → count. The scenario checks it, as it knows the names.
Cases = dict[str, Any]

ACTIONS = ("set", "scale", "import", "activate")


class Intervention(Section):
    alternatives = (("day", "date"),)

    name: Name | None = None
    day: Number | None = described("When it starts", "day", default=None)
    date: Date | None = described("When it starts", "date", default=None)
    until: Moment | None = described("When it ends", "day or date", default=None)
    set: dict[str, Any] | None = described("The value while it holds", default=None)
    scale: dict[str, Rate] | None = described("The factor while it holds", "×", default=None)
    imports: Cases | None = described("Residents infected", "people", default=None, alias="import")
    activate: Annotated[Share, Field(gt=0)] | None = described(
        "Share of the whole population that starts to take part", "0 to 1", default=None
    )

    _flatten_paths = field_validator("set", "scale", mode="before")(_flatten)

    @model_validator(mode="after")
    def _check_parts(self) -> Self:
        self.require_one("day", "date")
        if not self.actions:
            raise InputError(f"does nothing; give one of: {', '.join(ACTIONS)}")
        if self.activate and self.until is not None:
            raise InputError("activation cannot be undone, so it has no end", "until")
        return self

    @property
    def actions(self) -> list[str]:
        entries = self.entries()
        return [action for action in ACTIONS if entries.get(action)]

    @property
    def label(self) -> str:
        """Its name, or else what it does in a few words."""
        changes = [(path, "=", value) for path, value in (self.set or {}).items()]
        changes += [(path, "×", factor) for path, factor in (self.scale or {}).items()]
        if self.name or len(changes) != 1 or not isinstance(changes[0][2], int | float):
            return self.name or " + ".join(self.actions)
        path, sign, value = changes[0]
        return f"{' '.join(path.split('.')[1:][-2:])} {sign} {value:g}"

    def window(self, start: datetime.date | None) -> tuple[float, float]:
        """The days [begin, end) over which it holds."""
        begin = _day_of(self.date, start, "date") if self.date else self.day or 0.0
        end = float("inf") if self.until is None else _day_of(self.until, start, "until")
        if end <= begin:
            raise InputError(f"must be after the start (day {begin:g}), not day {end:g}", "until")
        return begin, end


def _day_of(moment: float | datetime.date, start: datetime.date | None, key: str) -> float:
    if not isinstance(moment, datetime.date):
        return moment
    if start is None:
        raise InputError("a date needs the scenario's `start`, the date of day 0", key)
    return float((moment - start).days)
