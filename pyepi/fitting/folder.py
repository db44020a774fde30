"""The folder that a fit is kept in, and resumed from."""

import io
import json
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from pyepi import _engine
from pyepi.cases.metadata import Topic
from pyepi.core.arrays import Floats
from pyepi.core.csv_files import to_csv
from pyepi.core.errors import InputError
from pyepi.core.files import (
    Destination,
    PathLike,
    locked,
    make_folder,
    read_text,
    require_free,
    write_files,
)
from pyepi.core.forking import require_threads
from pyepi.core.notes import Note, quietly
from pyepi.core.options import Option
from pyepi.core.stored import intact, require_format
from pyepi.fitting.finished_fit import USUAL_RUNS, Fit
from pyepi.fitting.methods.abc import Generation, Sampling
from pyepi.fitting.methods.estimate import Assessment, Estimate, Setting
from pyepi.fitting.posterior import LastDays
from pyepi.fitting.spec.observation_model import Terms
from pyepi.fitting.spec.problem import Problem
from pyepi.forecasting.weekly import WeeklyOutlook
from pyepi.scenario.fitted import as_comments
from pyepi.scenario.migration import has_other_runs, saved_scenario
from pyepi.scenario.reports import POISSON
from pyepi.scenario.scenario import Scenario

FIT_FORMAT = 3
RECORD, SCENARIO, WARNINGS = "fit.json", "scenario.toml", "warnings.txt"
# The key under which the format keeps an estimate's nuisance parameters.
_NUISANCE = "hidden"
_TABLES = ("estimates", "draws", "curve", "paths", "diagnostics")
_CHARTS = ("fit.png", "draws.png")
# Each draw's last days. A long fit keeps them, so that a what-if need not smooth it all again.
_LAST_DAYS, _DAYS_OF_A_LONG_FIT = "last-days.npz", 200
# The particles' trajectories, which what-ifs go on from.
_TRAJECTORIES = "trajectories.npz"
_RESULTS = (
    SCENARIO,
    WARNINGS,
    _LAST_DAYS,
    _TRAJECTORIES,
    *(f"{name}.csv" for name in _TABLES),
    *_CHARTS,
)
_UNREPEATABLE = (
    "The runs that this fit kept cannot be repeated, as an error in the exact method has been "
    "mended since. Its estimates stand, but its futures no longer go on from its data: fit again"
)
_TYPES = {"date": pl.Date, "span": pl.Int64} | dict.fromkeys(
    ["series", "group", "measure"], pl.String
)


class FitFolder:
    def __init__(
        self,
        problem: Problem,
        method: str,
        setting: int | str,
        destination: Destination,
        inference: str | None = None,
    ) -> None:
        """`inference` is the one that was asked for, if any."""
        self._destination, self._path = destination, destination.folder
        self.sampling = Sampling()
        # As `Evaluations` keeps them.
        self.likelihoods: list[list[float]] = []
        self._question = {
            "pyepi_version": _engine.VERSION,
            "scenario": problem.scenario.to_toml(),
            "method": method,
            "cases": problem.cases.write_csv(),
            "reports": [table.write_csv() for table in problem.reports],
            "terms": json.loads(json.dumps(asdict(problem.terms))),
            "particles_or_likelihood": setting,
            "inference": inference,
        }

    @contextmanager
    def opened(self, inputs: Collection[PathLike | None] = ()) -> Iterator[None]:
        """Lock the folder, and take up any fit to be resumed. No input may be in its way."""
        if self._path is None:
            yield
            return
        make_folder(self._path)
        with locked(self._path):
            resume = self._destination.resume and (self._path / RECORD).exists()
            paths = (self._path / name for name in (RECORD, *_RESULTS))
            require_free(paths, self._destination.overwrite or resume, inputs)
            if resume:
                self._take_up(self._path)
            yield

    def _take_up(self, folder: Path) -> None:
        record = _read_record(folder)
        with intact(folder / RECORD):
            for key, value in self._question.items():
                if record.get(key) != value:
                    what = key.replace("_", " ")
                    raise InputError(
                        f"cannot be resumed: the fit there differs in its {what}",
                        source=str(folder),
                    )
            self.sampling = Sampling([Generation(**one) for one in record["generations"]])
            self.likelihoods = record["likelihoods"]

    def save(self, finished: Fit | None = None, charts: Sequence[bytes] = ()) -> None:
        """Write a finished fit with its two charts, or else its work so far."""
        if self._path is None:
            return
        record = {"format": FIT_FORMAT, **self._question, **asdict(self.sampling), "estimate": None}
        record["likelihoods"] = self.likelihoods
        # What an earlier fit left must not pass for this one's answer.
        files: dict[str, str | bytes | None] = dict.fromkeys(_RESULTS)
        if finished is not None:
            notes = [(one.text, one.is_warning) for one in finished.estimate.notes]
            # A later version's filter may differ a little, and must not change what was found.
            estimate = vars(finished.estimate) | {"notes": notes}
            if kept := estimate.pop("trajectories"):
                np.savez_compressed(file := io.BytesIO(), *kept)
                files[_TRAJECTORIES] = file.getvalue()
            estimate[_NUISANCE] = estimate.pop("nuisance")
            record["estimate"], record["fitted"] = estimate, finished.scenario.to_toml()
            record["topic"] = finished.topic._asdict()
            record["outlook"] = finished.outlook and finished.outlook.to_record()
            files[_LAST_DAYS] = _last_days_of(finished)
            record |= {name: getattr(finished, name).write_csv() for name in ("curve", "paths")}
            files[SCENARIO] = as_comments(finished.warnings) + record["fitted"]
            files[WARNINGS] = "".join(f"{one}\n" for one in finished.warnings)
            files |= {f"{name}.csv": to_csv(getattr(finished, name)) for name in _TABLES}
            files |= zip(_CHARTS, charts, strict=True)
        files[RECORD] = json.dumps(record, default=np.ndarray.tolist)
        write_files({self._path / name: content for name, content in files.items()})


def _last_days_of(finished: Fit) -> bytes | None:
    draws = finished.posterior
    if draws.is_abc or finished.estimate.trajectories or draws.last_days_from < _DAYS_OF_A_LONG_FIT:
        return None
    np.savez(file := io.BytesIO(), *zip(*map(draws.last_days, range(USUAL_RUNS)), strict=True))
    return file.getvalue()


def _arrays(path: Path) -> list[Floats]:
    with intact(path), np.load(path) as saved:
        return list(saved.values())


def _read_record(folder: Path) -> dict[str, Any]:
    require_threads()
    if not (folder / RECORD).is_file():
        raise InputError(f"is not the folder of a fit: it has no {RECORD}", source=str(folder))
    with intact(folder / RECORD):
        record: dict[str, Any] = json.loads(read_text(folder / RECORD))
        require_format(record, FIT_FORMAT, folder)
    return record


def load_fit(folder: PathLike) -> Fit:
    """Open the folder that a fit wrote."""
    folder = Path(folder).expanduser()
    record = _read_record(folder)
    with intact(folder / RECORD):
        if record["estimate"] is None:
            raise InputError(
                f"holds a fit that was cut short; finish it with {Option('resume', True)}",
                source=str(folder),
            )
        scenario = _scenario(record, "scenario", folder)
        reports = [_table(text) for text in record.get("reports", ())]
        # Before format 3, only this said that the reports were Poisson.
        is_poisson = record.get("particles_or_likelihood") == POISSON
        terms = Terms(**{"likelihood": POISSON if is_poisson else None} | record["terms"])
        with quietly():
            problem = Problem(scenario, _table(record["cases"]), terms, reports)
        topic = Topic(**record.get("topic", {}))
        outlook = record.get("outlook") and WeeklyOutlook.from_record(record["outlook"])
        estimate, path = _estimate(record["estimate"]), folder / _LAST_DAYS
        last_days = LastDays(*_arrays(path)) if path.is_file() else None
        if estimate.setting and estimate.setting.method:
            estimate = replace(estimate, trajectories=_arrays(folder / _TRAJECTORIES))
        if estimate.runs and has_other_runs(record["pyepi_version"], scenario):
            estimate.warnings.append(_UNREPEATABLE)
        fitted = Fit(problem, estimate, record["method"], None, topic, outlook, last_days)
        if "fitted" in record:
            vars(fitted).update({name: _table(record[name]) for name in ("curve", "paths")})
            vars(fitted)["scenario"] = _scenario(record, "fitted", folder)
        return fitted


def _scenario(record: dict[str, Any], key: str, folder: Path) -> Scenario:
    scenario = saved_scenario(record[key], record["pyepi_version"], str(folder))
    return scenario.made_from(folder / name for name in (RECORD, *_RESULTS))


def _table(text: str) -> pl.DataFrame:
    columns = pl.read_csv(io.StringIO(text), infer_schema=False)
    return columns.select(
        c.str.to_date()
        if c.name == "date"
        else c.cast(_TYPES.get(c.name, pl.Float64), strict=False)
        for c in columns
    )


def _estimate(record: dict[str, Any]) -> Estimate:
    saved = {"nuisance" if key == _NUISANCE else key: value for key, value in record.items()}
    arrays = ("best", "lower", "upper", "draws", "nuisance")
    typed: dict[str, Any] = {
        key: np.array(saved[key], float) for key in arrays if saved.get(key) is not None
    }
    typed["setting"] = saved.get("setting") and Setting(*saved["setting"])
    typed["assessment"] = saved.get("assessment") and Assessment(*saved["assessment"])
    typed["notes"] = [Note(*note) for note in saved.get("notes", ())]
    return Estimate(**saved | typed)
