"""Panels of weekly counts to learn from: the real corpus, and epidemics that pyepi simulates."""

import datetime
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy.signal import lfilter

import pyepi
from pyepi.cases.series import CaseCounts
from pyepi.core.arrays import Floats

CORPUS = Path(os.environ.get("PYEPI_DATA", "../shared/data")) / "training/corpus.parquet"
# Each source's share of the real examples. `tycho` has none, as its origin is not certain, which
# leaves its six diseases to be scored on.
SHARES = {"nhsn": 16, "ilinet": 14.5, "ilinet-national": 1, "erviss": 13, "jhu": 10}
SHARES |= {"opendengue": 7.5, "opendengue-taiwan": 1, "influnet": 5.5, "influnet-national": 1}
SHARES |= {"rki": 6, "italy-dpc": 4, "owid": 1.5}
# All of the corpus's series of these are from the north.
_OF_WINTER = ("influenza", "rsv", "ili", "ari", "sari")
_PLACES = 6
_WEEKS_OF_WAVES, _WEEKS_OF_AN_OUTBREAK = 170, 60


class Panel(NamedTuple):
    # By place and week, with NaN for a week that is missing.
    counts: Floats
    # The end of the first week, from 1970.
    first_day: int
    # Of the examples that are drawn from panels of its kind.
    share: float = 1.0
    is_rate: bool = False
    is_of_winter: bool = False


def corpus_counts(rows: pl.DataFrame) -> CaseCounts:
    return CaseCounts.of(rows.select("date", group="location", cases="value"))


def real_panels(before: datetime.date) -> Iterator[Panel]:
    corpus = pl.read_parquet(CORPUS).filter(
        pl.col("date") < before, pl.col("source").is_in(list(SHARES))
    )
    for (source,), of_source in corpus.group_by("source", maintain_order=True):
        diseases = of_source.partition_by("disease")
        sizes = np.sqrt([len(rows) for rows in diseases])
        for rows, size in zip(diseases, sizes, strict=True):
            counts, words = corpus_counts(rows), rows["disease"][0].split()
            share = SHARES[source] * size / sizes.sum()
            yield Panel(
                counts.values, counts.first_day, share, words[-1] == "rate", words[0] in _OF_WINTER
            )


def simulated_panels(count: int, random: np.random.Generator) -> Iterator[Panel]:
    """Yield made-up epidemics: years of waves, outbreaks that meet a response, and steady ones."""
    for number in range(count):
        kind = (_waves, _outbreak, _waves, _outbreak, _steady)[number % 5]
        scenario = kind(random) | {"seed": number}
        daily = pyepi.run(pyepi.Scenario.from_table(scenario), threads=1).curves("onsets")
        weekly = daily[:, 1:].reshape(_PLACES, -1, 7).sum(axis=2)
        share = _log_uniform(random, 0.2 if kind is _outbreak else 0.01, 1)
        # From sloppy reports to nearly perfect ones.
        size = _log_uniform(random, 4, 4000)
        wandering = np.exp([_wander(random, weekly.shape[1], size**-0.4, 15) for _ in weekly])
        means = weekly * share * wandering * random.gamma(size, 1 / size, weekly.shape)
        yield Panel(random.poisson(means).astype(float), int(random.integers(365)))


def _log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _wander(random: np.random.Generator, steps: int, widest: float, memory: float) -> Floats:
    """Draw an autoregressive series, whose deviation is anything up to `widest`."""
    kept, deviation = np.exp(-1 / memory), _log_uniform(random, widest / 20, widest)
    shocks = random.normal(size=steps) * deviation * np.sqrt(1 - kept**2)
    series: Floats = lfilter([1], [1, -kept], shocks)
    return series


def _seirs(
    random: np.random.Generator, logs: Floats, population: dict[str, float], immune_days: float
) -> dict[str, Any]:
    """Return a scenario whose contact rate is multiplied by exp(`logs`), day by day."""
    generation = _log_uniform(random, 3, 20)
    logs = logs + _wander(random, len(logs), 0.3, random.uniform(20, 100))
    follow = {"path": "population.r0", "mode": "scale", "values": np.exp(logs).tolist()}
    return {
        "format": 1,
        "days": len(logs),
        "runs": _PLACES,
        "method": "binomial",
        "disease": {
            "states": ["S", "E", "I", "R"],
            "infectiousness": {"I": 1},
            "infection": {"from": "S", "to": "E"},
            "shapes": {"E": 2},
            "transitions": [
                {"from": "E", "to": "I", "mean_days": 0.55 * generation, "count": "onsets"},
                {"from": "I", "to": "R", "mean_days": 0.45 * generation},
                {"from": "R", "to": "S", "mean_days": immune_days},
            ],
        },
        "population": {"kind": "mixed", **population},
        "initial": {"E": int(random.integers(2, 20))},
        "interventions": [{"follow": follow | {"hold": True}}],
    }


def _waves(random: np.random.Generator) -> dict[str, Any]:
    days = np.arange(7 * _WEEKS_OF_WAVES)
    swing = random.uniform(0, 0.35) * (random.random() < 0.7)
    logs = swing * np.cos(2 * np.pi * (days / 365 + random.random()))
    for day in random.choice(days, random.poisson(2)):
        logs += random.normal(0, 0.3) * (days >= day) * np.exp(-np.abs(days - day) / 80)
    people = round(_log_uniform(random, 3e3, 3e7))
    population = {
        "size": people,
        "r0": random.uniform(1.2, 3.1),
        "external_rate": _log_uniform(random, 0.02, 2),
    }
    scenario = _seirs(random, logs, population, _log_uniform(random, 150, 1500))
    if random.random() < 0.5:
        # People take more care as more of them are ill.
        level = people * _log_uniform(random, 1e-4, 3e-3)
        scenario["interventions"] += [
            {
                "when": {"measure": "I", "above": level * n, "lift_below": level * n / 2},
                "scale": {"population.r0": 0.85},
            }
            for n in (1, 2, 4, 8)
        ]
    return scenario


def _outbreak(random: np.random.Generator) -> dict[str, Any]:
    days, r0 = np.arange(7 * _WEEKS_OF_AN_OUTBREAK), random.uniform(1.3, 4)
    middle, width = _log_uniform(random, 15, 150), _log_uniform(random, 3, 30)
    logs = np.log(random.uniform(0.5, 1.15) / r0) / (1 + np.exp((middle - days) / width))
    population = {
        "size": round(_log_uniform(random, 500, 1e8)),
        "r0": r0,
        "external_rate": _log_uniform(random, 0.005, 0.3),
    }
    return _seirs(random, logs, population, 1e4)


def _steady(random: np.random.Generator) -> dict[str, Any]:
    """Most cases come from outside, as with food poisoning, and seasons repeat closely."""
    days = np.arange(7 * _WEEKS_OF_WAVES)
    swing = random.uniform(0, 0.6) * (random.random() < 0.6)
    logs = swing * (np.cos(2 * np.pi * (days / 365 + random.random())) - 1)
    population = {
        "size": 10**8,
        "r0": random.uniform(0.1, 0.5 + swing / 1.5),
        "external_rate": _log_uniform(random, 1, 1000),
    }
    return _seirs(random, logs, population, 100)
