"""`make bench`: speed and memory, as ratios measured in one run."""

import sys
from importlib import import_module

from benchmarks.timing import quieten

SUITES = (
    *("commands", "exact", "binomial", "formulas", "compiling", "cases", "scale", "town"),
    *("abc", "particles", "posteriors", "earlier"),
    *("forecasts", "short_series", "reporting", "fits", "fit_forecasts", "what_ifs"),
)

quieten()

for suite in sys.argv[1:] or SUITES:
    for finding in import_module(f"benchmarks.{suite}").measure():
        verdict = "met" if finding.met else "MISSED"
        figure = f"{finding.ratio:.2f}{finding.unit}"
        print(f"{finding.work}: {figure} (target {finding.target}, {verdict})", flush=True)
        if finding.detail:
            print(f"    {finding.detail}", flush=True)
