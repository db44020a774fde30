"""Writes `examples/made-up-cases.csv`: two waves, a weekly pattern and an incomplete tail.

A seed's runs differ between versions of pyepi, so this gives another file of the same kind, and
the manual's figures from it must then be renewed.
"""

import datetime
from pathlib import Path

import numpy as np

import pyepi

FIRST, DAYS = datetime.date(2021, 3, 1), 209
TITLE = "Made-up cases: a simulated epidemic in a town of 200000 with a third of cases reported"
# R0 on some days, with straight lines between: a lockdown, and a reopening.
R0 = {0: 1.9, 38: 1.9, 48: 0.75, 100: 0.75, 135: 1.65, DAYS: 1.65}
FROM_MONDAY = [1.25, 1.15, 1.1, 1.05, 1.0, 0.8, 0.65]
MEAN_DELAY = 2.0

r0 = np.interp(np.arange(DAYS), list(R0), list(R0.values()))
values = {
    "population.size": 200_000,
    "initial.I": 60,
    "days": DAYS,
    "interventions": [{"follow": {"path": "population.r0", "values": r0.tolist()}}],
}
town = pyepi.load_scenario("outbreak", values).with_method("exact")
onsets = pyepi.run(town, runs=1, seed=1).daily["onsets"].to_numpy()[1:]
share_in = 1 - (MEAN_DELAY / (1 + MEAN_DELAY)) ** np.arange(DAYS, 0, -1)
cases = np.random.default_rng(1).binomial(onsets, np.resize(FROM_MONDAY, DAYS) * share_in / 3)

rows = [f"{FIRST + datetime.timedelta(day):%d/%m/%Y};{n}" for day, n in enumerate(cases.tolist())]
rows.append(f"Total;{cases.sum()}")
path = Path(__file__).parent.parent / "examples" / "made-up-cases.csv"
path.write_text("\n".join([TITLE, "", "Date;New cases", *rows, ""]), encoding="utf-8")
