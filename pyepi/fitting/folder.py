"""The folder that a fit is kept in, and resumed from."""

import io
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from pyepi import _engine
from pyepi.csv_files import to_csv
from pyepi.errors import InputError, quietly
from pyepi.files import PathLike, locked, make_folder, read_text, require_free, write_text
from pyepi.fitting.finished_fit import Fit
from pyepi.fitting.methods.abc import Generation, Sampling
from pyepi.fitting.methods.estimate import Estimate
from pyepi.fitting.question.problem import Problem, Terms
from pyepi.forking import require_threads
from pyepi.results.folder import intact, require_format
from pyepi.scenario.documents import Document
from pyepi.scenario.migration import as_run_by
from pyepi.scenario.scenario import Scenario

FIT_FORMAT = 1
RECORD, ESTIMATES, DRAWS, SCENARIO = "fit.json", "estimates.csv", "draws.csv", "scenario.toml"


class FitFolder:
    def __init__(
        self, problem: Problem, method: str, setting: int | str, path: PathLike | None
    ) -> None:
        self._path = None if path is None else Path(path).expanduser()
        self.sampling = Sampling()
        self._question = {
            "pyepi_version": _engine.VERSION,
            "scenario": problem.scenario.to_toml(),
            "method": method,
            "cases": problem.cases.write_csv(),
            "terms": asdict(problem.terms),
            "particles_or_likelihood": setting,
        }

    @contextmanager
    def opened(self, overwrite: bool, resume: bool) -> Iterator[None]:
        if self._path is None:
            if resume:
                raise InputError("--resume needs --out")
            yield
            return
        make_folder(self._path)
        with locked(self._path):
            if resume and (self._path / RECORD).exists():
                self._take_up(self._path)
            else:
                require_free(
                    [self._path / name for name in (RECORD, SCENARIO, ESTIMATES, DRAWS)], overwrite
                )
            yield

    def _take_up(self, folder: Path) -> None:
        record = _read_record(folder)
        with intact(folder / RECORD):
            for key, value in self._question.items():
                if record[key] != value:
                    what = key.replace("_", " ")
                    raise InputError(
                        f"cannot be resumed: the fit there differs in its {what}",
                        source=str(folder),
                    )
            self.sampling = Sampling([Generation(**one) for one in record["generations"]])

    def save(self, finished: Fit | None = None) -> None:
        if self._path is None:
            return
        record = {"format": FIT_FORMAT, **self._question, **asdict(self.sampling), "estimate": None}
        if finished is None:
            # What an earlier fit left must not pass for this one's answer.
            for name in (SCENARIO, ESTIMATES, DRAWS):
                (self._path / name).unlink(missing_ok=True)
        else:
            record["estimate"] = asdict(finished.estimate)
            write_text(self._path / SCENARIO, finished.scenario.to_toml())
            write_text(self._path / ESTIMATES, to_csv(finished.estimates))
            write_text(self._path / DRAWS, to_csv(finished.draws))
        write_text(self._path / RECORD, json.dumps(record, default=np.ndarray.tolist))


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
                "holds a fit that was cut short; finish it with --resume", source=str(folder)
            )
        scenario = Scenario.from_table(
            Document(str(folder), folder, record["scenario"]).table(), str(folder)
        )
        scenario = as_run_by(record["pyepi_version"], scenario)
        types = {"date": pl.Date, "group": pl.String, "cases": pl.Float64}
        cases = pl.read_csv(io.StringIO(record["cases"]), infer_schema=False)
        cases = cases.select(
            c.str.to_date() if c.name == "date" else c.cast(types[c.name])
            for c in cases
            if c.name in types
        )
        arrays: dict[str, Any] = {
            key: np.array(record["estimate"][key]) for key in ("best", "lower", "upper", "draws")
        }
        estimate = replace(Estimate(**record["estimate"]), **arrays)
        with quietly():
            problem = Problem(scenario, cases, Terms(**record["terms"]))
        return Fit(problem, estimate, record["method"])
