"""Times that may be given as a day of the run or as a date."""

import datetime
from typing import Annotated, Any

from pydantic import BeforeValidator

from pyepi.errors import InputError
from pyepi.scenario.section import Date, Number, as_date


def _as_day_or_date(value: Any) -> Any:
    is_date = isinstance(value, datetime.date) or (isinstance(value, str) and "-" in value[1:])
    return as_date(value) if is_date else value


Moment = Annotated[Number | Date, BeforeValidator(_as_day_or_date)]


def day_of(moment: float | datetime.date, start: datetime.date | None, key: str) -> float:
    if not isinstance(moment, datetime.date):
        return float(moment)
    if start is None:
        raise InputError("a date needs the scenario's `start`, the date of day 0", key)
    return float((moment - start).days)
