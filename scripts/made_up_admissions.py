"""Writes `examples/made-up-admissions.csv`, two winters by week, and its regions' own file."""

import datetime
from pathlib import Path

import numpy as np

FIRST_SATURDAY, WEEKS = datetime.date(2023, 10, 7), 66
# Name, people, and the weeks by which its winters come late.
REGIONS = [
    ("North", 2_400_000, -3),
    ("East", 900_000, 0),
    ("South", 5_100_000, 3),
    ("West", 1_300_000, 1),
    ("Lakes", 600_000, -1),
    ("Islands", 150_000, 5),
]
PEAK_WEEKS, WIDTH, PEAK_PER_100K, FLOOR, SHAPE = (14, 67), 4.5, 11, 0.4, 60

random, rows = np.random.default_rng(1), []
for name, people, late in REGIONS:
    waves = sum(np.exp(-(((np.arange(WEEKS) - top - late) / WIDTH) ** 2) / 2) for top in PEAK_WEEKS)
    means = people / 1e5 * (FLOOR + PEAK_PER_100K * waves)
    counts = random.negative_binomial(SHAPE, SHAPE / (SHAPE + means))
    rows += [
        f"{FIRST_SATURDAY + datetime.timedelta(7 * w)},{name},{n}" for w, n in enumerate(counts)
    ]

codes = [f"{code:02},{name},{people}" for code, (name, people, _) in enumerate(REGIONS, 1)]
for file, lines in {
    "made-up-admissions.csv": ["week_ending,region,admissions", *sorted(rows)],
    "made-up-regions.csv": ["location,name,population", *codes],
}.items():
    path = Path(__file__).parent.parent / "examples" / file
    path.write_text("\n".join([*lines, ""]), encoding="utf-8")
