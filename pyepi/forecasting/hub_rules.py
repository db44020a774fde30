"""A hub's `tasks.json`: checking forecasts against it, and the optional targets that it allows."""

import datetime
import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from pyepi.cases.options import iso_date
from pyepi.core.arrays import Floats
from pyepi.core.errors import InputError, listing
from pyepi.core.files import PathLike, read_text
from pyepi.core.notes import warn
from pyepi.core.options import Option
from pyepi.forecasting.hub import LEVELS
from pyepi.forecasting.paths import quantiles_of
from pyepi.forecasting.weekly import WeeklyOutlook

_TRENDS = ("large_decrease", "decrease", "stable", "increase", "large_increase")
# FluSight's changes per 100,000 that end "stable" and begin "large", for horizons 0 to 3, by the
# date from which they hold. A change of under so many admissions is always stable.
_THRESHOLDS = {
    datetime.date.min: ((1, 2), (1, 3), (2, 4), (2.5, 5)),
    datetime.date(2024, 8, 1): ((0.3, 1.7), (0.5, 3), (0.7, 4), (1, 5)),
}
_LEAST_CHANGE = 10
# The paths that each possible category is given beforehand, as a chance of 0 would be too sure.
_PRIOR_PATHS = 0.2


class Task:
    """The rules for one target."""

    def __init__(self, entry: dict[str, Any]) -> None:
        self.allowed = {name: _listed(ids) for name, ids in entry["task_ids"].items()}
        outputs = entry["output_type"]
        self.ids = {name: _listed(one.get("output_type_id") or {}) for name, one in outputs.items()}
        sample = outputs.get("sample")
        self.samples = int(sample["output_type_id_params"]["max_samples_per_task"]) if sample else 0

    def check(self, rows: pl.DataFrame) -> None:
        for name, allowed in self.allowed.items():
            if name not in rows.columns:
                raise InputError(f"the hub wants a column {name}, which these forecasts lack")
            given = rows[name].drop_nulls().unique(maintain_order=True).cast(pl.String)
            if strays := [one for one in given if one not in map(str, allowed)]:
                raise InputError(
                    f"the hub takes no {name} {listing(strays, 3)}. It takes {listing(allowed, 5)}"
                )
        if any(level not in LEVELS for level in self.ids.get("quantile", ())):
            raise InputError("the hub wants other quantiles than the usual 23")


def _listed(ids: dict[str, Any]) -> list[Any]:
    return [*(ids.get("required") or ()), *(ids.get("optional") or ())]


def read_tasks(path: PathLike) -> dict[str, Task]:
    """Return the rules of a hub's last round, by target."""
    text = read_text(Path(path).expanduser())
    try:
        tasks = map(Task, json.loads(text)["rounds"][-1]["model_tasks"])
        return {target: task for task in tasks for target in task.allowed["target"]}
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError("is not a hub's tasks.json", source=str(path)) from None


def submission(
    quantiles: pl.DataFrame,
    tasks: dict[str, Task],
    outlook: WeeklyOutlook,
    codes: Sequence[str],
    people: Floats | None,
) -> pl.DataFrame:
    """Check a hub table, and add each optional output that the hub has for its target.

    `outlook`, `codes` and `people` are of the groups that have a forecast.
    """
    if (target := quantiles["target"][0]) not in tasks:
        raise InputError(
            f"the hub has no target {target!r}. Give {Option('target')} as one of: "
            f"{listing(name for name, task in tasks.items() if 'quantile' in task.ids)}"
        )
    tasks[target].check(quantiles)
    subject, weeks = target.removeprefix("wk inc "), _Weeks(quantiles, outlook, codes)
    parts = [quantiles]
    if count := tasks[target].samples:
        parts.append(weeks.samples(count))
    if (name := f"wk {subject} rate change") in tasks:
        parts += weeks.trends(name, people)
    if (name := f"peak week inc {subject}") in tasks and tasks[name].ids.get("pmf"):
        season = sorted(map(iso_date, tasks[name].ids["pmf"]))
        parts += weeks.peaks(f"peak inc {subject}", name, season)
    parts = [part for part in parts if part["target"][0] in tasks]
    for part in parts[1:]:
        tasks[part["target"][0]].check(part)
    return pl.concat(part.cast({"output_type_id": pl.String}) for part in parts)


class _Weeks:
    def __init__(
        self, quantiles: pl.DataFrame, outlook: WeeklyOutlook, codes: Sequence[str]
    ) -> None:
        self._outlook, self._codes = outlook, codes
        self._reference: datetime.date = quantiles.row(0)[0]
        # A row for each place and week, to repeat for each id.
        self._tasks = quantiles.filter(output_type_id=0.5)
        self._count = self._tasks["horizon"].n_unique()

    def _rows(
        self, target: str, output: str, ids: Sequence[object], values: Floats
    ) -> pl.DataFrame:
        """`values` are by (place, week, id), or by (place, id) for a target of the whole season."""
        tasks = self._tasks.with_columns(target=pl.lit(target), output_type=pl.lit(output))
        if values.ndim == 2:
            tasks = tasks.gather_every(self._count).with_columns(
                pl.when(False).then(pl.col("horizon", "target_end_date")).name.keep()
            )
        return tasks[np.arange(len(tasks)).repeat(len(ids))].with_columns(
            output_type_id=pl.Series(list(ids) * len(tasks)), value=values.ravel()
        )

    def samples(self, count: int) -> pl.DataFrame:
        paths = self._outlook.paths(self._count, count + count % 2)[:, :count].swapaxes(1, 2)
        rows = self._rows(self._tasks["target"][0], "sample", range(1, count + 1), paths)
        return rows.with_columns(output_type_id=pl.format("{}-{}", "location", "output_type_id"))

    def trends(self, target: str, people: Floats | None) -> Iterator[pl.DataFrame]:
        if people is None or not np.isfinite(people).all():
            warn(f"No {target!r} is written, as it needs each place's {Option('population')}")
            return
        first = self._tasks["horizon"][0]
        before = self._outlook.past[:, -1 - first, np.newaxis, np.newaxis]
        changes = self._outlook.paths(self._count) - before
        since = max(date for date in _THRESHOLDS if date <= self._reference)
        stable, large = np.array(_THRESHOLDS[since])[first : first + self._count].T
        rates = np.abs(changes) * 1e5 / people[:, np.newaxis, np.newaxis]
        steps = (np.abs(changes) >= _LEAST_CHANGE) * (1 * (rates >= stable) + (rates >= large))
        is_in = (np.sign(changes) * steps)[..., np.newaxis] == np.arange(-2, 3)
        rows = self._rows(target, "pmf", _TRENDS, _chances(is_in.sum(axis=1) + _PRIOR_PATHS))
        # A place that lacks the week before has no trend.
        yield rows.filter(np.isfinite(before).repeat(self._count * len(_TRENDS)))

    def peaks(self, size: str, week: str, season: list[datetime.date]) -> Iterator[pl.DataFrame]:
        outlook, paths = self._outlook, self._outlook.paths()
        ahead = np.array([(end - outlook.first_end).days // 7 for end in season])
        if not 0 <= ahead[-1] <= paths.shape[2] + 4 or ahead[0] < -outlook.past.shape[1]:
            warn(f"No peak is written, as the hub's season is from {season[0]} to {season[-1]}")
            return
        past = np.nan_to_num(outlook.past).round()[:, np.newaxis].repeat(paths.shape[1], axis=1)
        weeks = np.dstack([past, paths])[..., ahead.clip(max=paths.shape[2] - 1) + past.shape[2]]
        yield self._rows(size, "quantile", LEVELS, quantiles_of(weeks.max(axis=2), 1).round())
        is_peak = weeks.argmax(axis=2)[..., np.newaxis] == np.arange(len(season))
        # The last counts may yet be revised.
        chances = _chances(is_peak.sum(axis=1) + _PRIOR_PATHS * (ahead >= -2))
        yield self._rows(week, "pmf", [str(end) for end in season], chances)


def _chances(weights: Floats) -> Floats:
    shares: Floats = weights / weights.sum(axis=-1, keepdims=True)
    return shares
