import io
from typing import NamedTuple

import polars as pl
import pytest
from hypothesis import HealthCheck, settings

from pyepi.cli import main

settings.register_profile(
    "pyepi",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("pyepi")


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def table(self):
        assert self.code == 0, self.err
        return pl.read_csv(io.StringIO(self.out), try_parse_dates=True, infer_schema_length=None)

    def assert_refused(self, *phrases):
        assert self.code == 2, self
        assert all(phrase in self.err for phrase in phrases), self.err


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Runs the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "100")

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return Outcome(stopped.value.code or 0, *capfd.readouterr())

    return run
