"""Measles in Consett and in London, from the data that are handed out with the project."""

import datetime

import polars as pl

import pyepi
from tests.helpers import DATA, real_file

FOLDER = DATA / "models"
CONSETT = FOLDER / "consett_measles_1948.csv"
# The values of the two references, each with its factor.
CHAIN = {"method": "binomial", "step": 1, "population.contact_rate": 0.5184644, "initial.R": 14722}
CHAIN_FACTOR, EXACT_FACTOR = 17.9552, 16.6667


def require_data():
    real_file("models/consett_measles_1948.csv")


def consett_cases():
    return pl.read_csv(CONSETT, try_parse_dates=True).select("date", "cases").head(42)


def london_cases():
    cases = pl.read_csv(FOLDER / "london_measles_1950_1963.csv", try_parse_dates=True)
    # He, Ionides and King took this week's 0 for a mistake.
    is_mistake = pl.col("date") == datetime.date(1955, 8, 26)
    return cases.with_columns(cases=pl.when(is_mistake).then(76).otherwise("cases"))


def london():
    source = {"file": str(FOLDER / "london_covariates.csv"), "years": "time"}
    columns = {"pop": "pop", "births": "birthrate"}
    values = {f"covariates.{name}": source | {"column": one} for name, one in columns.items()}
    return pyepi.load_scenario("london", values)
