"""A run as it is saved: what it takes to repeat it, and the table that it had come to."""

import io
import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import polars as pl

from pyepi import _engine
from pyepi.core.errors import InputError
from pyepi.core.files import opened
from pyepi.core.stored import intact, require_format
from pyepi.scenario.fitted import ALONG_THE_OUTLOOK, Draws
from pyepi.scenario.migration import saved_scenario
from pyepi.scenario.scenario import Scenario
from pyepi.simulation.model import Reseeding

RUN_FORMAT = 1
_TYPE_NAMES: dict[object, str] = {
    pl.Int64: "integer",
    pl.Float64: "number",
    pl.Date: "date",
    pl.String: "text",
}


class RunHistory(NamedTuple):
    """With its scenario, this decides every event of a run up to `day`."""

    run: int
    # How many attempts were passed over, as `discard_extinct_before` asks.
    attempt: int
    day: int = 0
    reseedings: tuple[Reseeding, ...] = ()
    has_intervened: bool = False


@dataclass(frozen=True)
class Checkpoint:
    scenario: Scenario
    history: RunHistory
    table: pl.DataFrame
    version: str = _engine.VERSION

    def to_json(self) -> str:
        record = {
            "kind": "run",
            "format": RUN_FORMAT,
            "pyepi_version": self.version,
            "scenario": self.scenario.to_toml(),
            "is_of_a_fit": self.scenario.draws is not None,
            "history": self.history._asdict(),
            "table": self.table.write_csv(),
            "types": {name: _TYPE_NAMES[kind] for name, kind in self.table.schema.items()},
        }
        return json.dumps(record, indent=1) + "\n"

    @classmethod
    def read(cls, path: Path, draws: Callable[[str], Draws | None] | None) -> Self:
        """`draws` gives those of the run's fit, for the future "outlook" or "model"."""
        with opened(path) as file, intact(path):
            record = json.load(file)
            if not isinstance(record, dict) or record.get("kind") != "run":
                raise InputError("is not a run that `LiveRun.save` wrote", source=str(path))
            require_format(record, RUN_FORMAT, path)
            if record["is_of_a_fit"] != (draws is not None):
                problem = "is not the run of a fit" if draws else "needs its fit, as `fit`"
                raise InputError(problem, source=str(path))
            version, history = record["pyepi_version"], RunHistory(**record["history"])
            # The file itself is not named as the source, or the run could never be saved over it.
            scenario = saved_scenario(record["scenario"], version, f"the run in {path}")
            types: dict[str, Any] = {name: kind for kind, name in _TYPE_NAMES.items()}
            schema = {column: types[name] for column, name in record["types"].items()}
            future = "outlook" if ALONG_THE_OUTLOOK in scenario.description else "model"
            return cls(
                scenario.with_draws(draws(future) if draws else None),
                history._replace(reseedings=tuple(Reseeding(*one) for one in history.reseedings)),
                pl.read_csv(io.StringIO(record["table"]), schema=schema),
                version,
            )
