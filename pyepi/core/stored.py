"""Checks on whatever pyepi saved earlier and now reads back."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import polars as pl

from pyepi.core.errors import InputError


@contextmanager
def intact(path: Path) -> Iterator[None]:
    """Report any failure to read `path` as damage to it."""
    try:
        yield
    except InputError:
        raise
    except (
        pl.exceptions.PolarsError,
        OSError,
        ValueError,
        KeyError,
        TypeError,
        RecursionError,
        EOFError,
        BadZipFile,
    ) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"is damaged ({reason})", source=str(path)) from None


def require_format(record: dict[str, Any], newest: int, path: Path) -> None:
    if record["format"] > newest:
        raise InputError(
            f"has format {record['format']}, from pyepi {record.get('pyepi_version')}, which is "
            f"newer than this pyepi reads (format {newest}). Upgrade pyepi",
            source=str(path),
        )
