"""A checked scenario: reading its values, changing them, and writing it out."""

import math
import re
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import tomli_w
from pydantic import PrivateAttr

from pyepi.core.displayed import Displayed
from pyepi.core.errors import InputError, blame, unknown
from pyepi.core.files import PathLike
from pyepi.core.text import counted
from pyepi.scenario.checking import check
from pyepi.scenario.fitted import Draws, is_replay
from pyepi.scenario.paths import get_value, split, with_value
from pyepi.scenario.placements import whole_cases
from pyepi.scenario.populations.town.keys import Town
from pyepi.scenario.schema import Schema
from pyepi.scenario.timeline.changes import changed
from pyepi.scenario.timeline.timeline import Timeline

# No intervention depends on these, so changing them need not check thousands again.
_BYSTANDERS = {"runs", "seed", "title"}


class Scenario(Displayed, Schema):
    """A checked scenario. It is immutable; `with_values` gives a changed copy."""

    _source: str = PrivateAttr("")
    _folder: Path = PrivateAttr(Path())
    _files: tuple[PathLike, ...] = PrivateAttr(())
    _draws: Draws | None = PrivateAttr(None)

    @classmethod
    def from_table(cls, table: Mapping[str, Any], source: str = "", folder: Path = Path()) -> Self:
        """Check a table with the keys of a scenario file. Errors name `source`."""
        files: list[Path] = []
        with blame(source):
            scenario = check(cls, dict(table), folder, files=files)
            scenario.timeline.check()
        scenario._source, scenario._folder, scenario._files = source, folder, (source, *files)
        return scenario

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self.entries() == other.entries()

    def __repr__(self) -> str:
        parts = [
            f"{self.population.people:,.0f} people ({self.population.kind})",
            counted(self.days, "day"),
            self.method,
            *[counted(len(self.interventions), "intervention")] * bool(self.interventions),
        ]
        return f"<Scenario {(self.title or self.source)[:60]!r}: {', '.join(parts)}>"

    __str__ = __repr__

    @property
    def source(self) -> str:
        """The file or built-in name that it came from."""
        return self._source

    @property
    def files(self) -> tuple[PathLike, ...]:
        """Whatever it was read from, which no output may replace."""
        return self._files

    def made_from(self, files: Iterable[PathLike]) -> Self:
        """Return a copy with these too among its `files`."""
        other = self.model_copy()
        other._files = tuple(dict.fromkeys((*self._files, *files)))
        return other

    def named(self, source: str) -> Self:
        """Return a copy that errors and tables know by another name."""
        other = self.model_copy()
        other._source = source
        return other

    @property
    def draws(self) -> Draws | None:
        """The fit's draws that its runs follow, if any. Changed copies keep them; files do not."""
        return self._draws

    @property
    def replayed_paths(self) -> list[str]:
        """The values that follow a fit's drift."""
        return [one.follow.path for one in self.interventions if is_replay(one) and one.follow]

    def with_draws(self, draws: Draws | None) -> Self:
        if draws is self._draws:
            return self
        other = self.model_copy()
        other._draws = draws
        return other

    @property
    def run_count(self) -> int:
        return super().run_count if self._draws is None else self.runs

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline(self)

    def get(self, path: str) -> Any:
        """Return the value at a dotted path."""
        with blame(self.source):
            return get_value(self, path)

    def values_on(self, day: float, paths: list[str]) -> dict[str, Any]:
        """Return the values at some paths, as dated interventions leave them on `day`."""
        layout, changes = self.timeline.parameters, self.timeline.changes(day)
        by_group = {path for path, x in (*changes.values, *changes.factors) if type(x) is list}

        def is_kept(path: str) -> bool:
            if layout.is_named(path):
                return path in paths and path not in by_group
            return path in paths or not layout.is_of_ages(path)

        model = changed(self, changes.only(is_kept))
        return {path: get_value(model, path) for path in paths}

    def with_values(self, values: Mapping[str, Any]) -> Self:
        """Return a copy with other values at some dotted paths. None removes a key."""
        if not values:
            return self
        table = self.entries()
        if "runs" not in self.model_fields_set:
            del table["runs"]
        with blame(self.source):
            for path, value in values.items():
                plain = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
                table = with_value(table, path, plain)
        if values.keys() <= _BYSTANDERS and None not in values.values():
            bare = self.from_table(table | {"interventions": []}, self.source, self._folder)
            return self.model_copy(update={key: getattr(bare, key) for key in values})
        other = self.from_table(table, self.source, self._folder)
        other.require_no_stray_parameters(self.parameters or {}, values)
        return other.made_from(self._files).with_draws(self._draws)

    def require_no_stray_parameters(self, earlier: Collection[str], paths: Iterable[str]) -> None:
        """Refuse paths that add a parameter which nothing uses, as a misspelling would."""
        texts = " ".join([*self.formulas.values(), str(self.initial), str(self.reports)])
        for path in paths:
            head, name = [*split(path), ""][:2]
            is_new = (
                head == "parameters" and name in (self.parameters or ()) and name not in earlier
            )
            if is_new and name not in re.findall(r"\w+", texts):
                raise InputError(unknown("parameter", name, earlier), path, self.source)

    def with_method(self, method: str, **more: Any) -> Self:
        """Return a copy for another method, adapting whatever that method does not allow."""
        if method == self.method:
            return self.with_values(more)
        if method == "ode":
            return self.with_values({"method": method, "discard_extinct_before": None} | more)
        imports = {
            f"interventions.{number}.{key}": whole_cases(cases)
            for number, one in enumerate(self.interventions)
            for key, cases in (("import", one.imports), ("reset", one.reset))
            if cases
        }
        return self.with_values(
            {"method": method, "initial": whole_cases(self.initial)} | imports | more
        )

    def takes_whole_numbers(self, path: str, low: float, high: float) -> bool:
        """Whether a path can only be a whole number. Refuses a range that it cannot take."""
        whole = False
        try:
            self.with_values({path: low + (high - low) / math.pi})
        except InputError as error:
            if "whole number" not in error.problem:
                raise
            whole = True
        for end in (low, high):
            self.with_values({path: round(end) if whole else end})
        return whole

    def reporting(self, groups: Collection[str]) -> Self:
        """Return a copy whose results are split by these groups, if it is a town."""
        town, known = self.population, self.reported_groups
        if not isinstance(town, Town) or all(known.find(name) is not None for name in groups):
            return self
        return self.with_values({"output": self.output.telling_apart(town, groups)})

    def with_usual_runs(self, runs: int) -> Self:
        """Return a copy with this many runs, unless it gives a number itself."""
        return self if "runs" in self.model_fields_set else self.with_values({"runs": runs})

    def to_toml(self) -> str:
        """Return the text of a scenario file that gives this scenario."""
        table = self.model_dump(by_alias=True, exclude_none=True, exclude_defaults=True)
        head = {"format": self.format, **table, "runs": self.runs, "seed": self.seed}
        return tomli_w.dumps(head)
