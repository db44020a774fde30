"""Reading a daily series of reported cases."""

import io
from pathlib import Path

import polars as pl

from pyepi.errors import InputError
from pyepi.files import PathLike, read_text


def read_cases(path: PathLike) -> pl.DataFrame:
    """The columns `date` and `cases` of a CSV file."""
    try:
        table = pl.read_csv(io.StringIO(read_text(Path(path))), infer_schema=False)
        return table.select(pl.col("date").str.to_date(), pl.col("cases").cast(pl.Float64))
    except pl.exceptions.PolarsError:
        raise InputError("needs the columns date and cases", source=str(path)) from None
