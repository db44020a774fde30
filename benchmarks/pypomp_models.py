"""Consett and London in pypomp, with its own fast samplers and on the same data as pyepi."""

import datetime
from collections.abc import Callable

import jax
import jax.numpy as jnp
import pandas as pd
import pypomp
from pypomp.models.measles import model_001

import pyepi
from tests import measles

_DISPERSION = 10.0


def _filter(model: pypomp.Pomp, particles: int) -> Callable[[], float]:
    keys = iter(jax.random.split(jax.random.key(1), 1000))

    def log_likelihood() -> float:
        model.pfilter(particles, key=next(keys))
        return float(model.results()["logLik"].iloc[0])

    return log_likelihood


def _first(theta_, key, covars, t0):
    return {"S": 38_000.0 - 1 - measles.CHAIN["initial.R"], "I": 1.0, "H": 0.0}


def _day(X_, theta_, key, covars, t, dt):
    keys, ill = jax.random.split(key), X_["I"]
    chance = -jnp.expm1(-theta_["contact_rate"] * ill / 38_000 * dt)
    infections = pypomp.random.fast_binomial(keys[0], X_["S"], chance)
    recoveries = pypomp.random.fast_binomial(keys[1], ill, 0 * ill - jnp.expm1(-dt / 3.5))
    return {
        "S": X_["S"] - infections,
        "I": ill + infections - recoveries,
        "H": X_["H"] + recoveries,
    }


def _log_chance(Y_, X_, theta_, covars, t):
    mean = jnp.maximum(X_["H"] / measles.CHAIN_FACTOR, 1e-30)
    count, total = Y_["cases"], _DISPERSION + mean
    ways = jax.lax.lgamma(count + _DISPERSION) - jax.lax.lgamma(count + 1.0)
    powers = _DISPERSION * jnp.log(_DISPERSION / total) + count * jnp.log(mean / total)
    return ways - jax.lax.lgamma(_DISPERSION) + powers


@pypomp.vectorized
def _day_of_all(X_, theta_, key, covars, t, dt):
    return _day(X_, theta_, key, covars, t, dt)


def consett(particles: int, is_vectorized: bool) -> Callable[[], float]:
    """A model is usually written for one particle, but may be for all at once, which is faster."""
    day = _day_of_all if is_vectorized else _day
    counts = measles.consett_cases()["cases"].to_numpy().astype(float)
    weeks = pd.DataFrame({"cases": counts}, index=[7.0 * (n + 1) for n in range(len(counts))])
    values = pypomp.PompParameters({"contact_rate": measles.CHAIN["population.contact_rate"]})
    parts = {"dmeas": _log_chance, "dt": 1.0, "accumvars": ["H"]}
    return _filter(
        pypomp.Pomp(weeks, values, ["S", "I", "H"], 0.0, _first, day, **parts), particles
    )


def london(particles: int) -> Callable[[], float]:
    cases, new_year = measles.london_cases(), datetime.date(1950, 1, 1)
    years = [1950 + (date - new_year).days / 365.25 for date in cases["date"]]
    weeks = pd.DataFrame({"cases": cases["cases"].to_numpy().astype(float)}, index=years)
    values = dict(pyepi.load_scenario("london").parameters)
    values["sigmaSE"] = values.pop("sigma_se")
    values |= {"S_0": 0.0297, "E_0": 5.17e-5, "I_0": 5.14e-5, "R_0": 0.97}
    model = pypomp.Pomp(
        weeks,
        pypomp.PompParameters(values),
        model_001.statenames,
        years[0] - 7 / 365.25,
        model_001.rinit,
        model_001.rproc,
        dmeas=model_001.dmeas,
        dt=1 / 365.25,
        accumvars=model_001.accumvars,
        covars=pd.read_csv(measles.FOLDER / "london_covariates.csv", index_col="time"),
    )
    return _filter(model, particles)
