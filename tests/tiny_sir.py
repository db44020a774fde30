"""Made-up SIR outbreaks: one so small that the forward algorithm gives its likelihood exactly, and
others for checking that the truth ranks evenly among a fit's draws. No pyepi is in the former."""

import datetime
import itertools

import numpy as np
import polars as pl
from scipy import linalg, stats

import pyepi
from pyepi.cases.reader import Reading

START, RATE = datetime.date(2020, 1, 4), "population.contact_rate"
PEOPLE, RECOVERY = 12, 0.3
_STATES = [(s, i) for s, i in itertools.product(range(PEOPLE + 1), repeat=2) if s + i <= PEOPLE]
_PLACES = {state: place for place, state in enumerate(_STATES)}
_RECOVERED = np.array([PEOPLE - s - i for s, i in _STATES])


def sir(contact_rate, size=PEOPLE, ill=2, **keys):
    transitions = [{"from": "I", "to": "R", "rate": RECOVERY, "count": "recoveries"}]
    disease = {"states": ["S", "I", "R"], "infectiousness": {"I": 1}, "transitions": transitions}
    return pyepi.Scenario.from_table(
        {
            "format": 1,
            "start": START,
            "days": 200,
            "disease": disease | {"infection": {"from": "S", "to": "I"}},
            "population": {"kind": "mixed", "size": size, "contact_rate": contact_rate},
            "initial": {"I": ill},
            "reports": {"cases": {"observe": "recoveries"}},
        }
        | keys
    )


def table(counts, days_apart=3):
    dates = [START + datetime.timedelta(days_apart * (n + 1)) for n in range(len(counts))]
    return pl.DataFrame({"date": dates, "cases": counts})


def _one_day(contact_rate, method):
    """The chance of going from each state to each other."""
    matrix = np.zeros((len(_STATES),) * 2)
    for row, (s, i) in zip(matrix, _STATES, strict=True):
        force = contact_rate * i / (PEOPLE - 1)
        if method == "exact":
            row[_PLACES.get((s - 1, i + 1), 0)] += force * s
            row[_PLACES.get((s, i - 1), 0)] += RECOVERY * i
            row[_PLACES[s, i]] -= force * s + RECOVERY * i
            continue
        infected = stats.binom.pmf(range(s + 1), s, -np.expm1(-force))
        recovered = stats.binom.pmf(range(i + 1), i, -np.expm1(-RECOVERY))
        for new, gone in itertools.product(range(s + 1), range(i + 1)):
            row[_PLACES[s - new, i + new - gone]] += infected[new] * recovered[gone]
    return linalg.expm(matrix) if method == "exact" else matrix


def mean_recovered(contact_rate, day):
    step = np.linalg.matrix_power(_one_day(contact_rate, "exact"), day)
    return step[_PLACES[PEOPLE - 2, 2]] @ _RECOVERED


def forward(contact_rate, method, counts, chance_of, days_apart=3):
    """The likelihood. `chance_of` takes a report and the recoveries since the one before it."""
    step = np.linalg.matrix_power(_one_day(contact_rate, method), days_apart)
    recoveries = (_RECOVERED - _RECOVERED[:, np.newaxis]).clip(0)
    chances = np.eye(len(_STATES))[_PLACES[PEOPLE - 2, 2]]
    for count in counts:
        chances = chances @ (step if count is None else step * chance_of(count, recoveries))
    return chances.sum()


PRIORS = {RATE: (0.3, 0.9), "factor": (1, 4)}


def ranks(seed, **options):
    """For each value: the truth's rank among the draws, as a share, and whether the interval holds
    it. The truth is from the prior, and its outbreak is an exact run among 300 people."""
    random = np.random.default_rng([seed, 1])
    rate, factor = truth = [random.uniform(*ends) for ends in PRIORS.values()]
    model = sir(rate, 300, 4, days=56, seed=seed)
    weekly = pyepi.run(model, threads=1).daily["recoveries"].to_numpy()[1:].reshape(-1, 7).sum(1)
    counts = random.poisson(weekly / factor * random.gamma(20, 1 / 20, len(weekly)))
    if not counts.any():
        # A fit refuses these. Leaving some data out by their values keeps the ranks even.
        return ranks(seed + 10**6, **options)
    cases = Reading(table(counts, 7), False)
    fitted = pyepi.fit(model.with_values({RATE: 0.5}), cases, PRIORS, dispersion=20, **options)
    lower, upper = (fitted.estimates[end].to_numpy() for end in ("lower", "upper"))
    return (fitted.draws.to_numpy() < truth).mean(axis=0), (lower <= truth) & (truth <= upper)
