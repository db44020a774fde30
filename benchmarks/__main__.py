import logging
import sys
from importlib import import_module

SUITES = ("exact", "binomial", "compiling", "cases", "forecasts", "scale", "abc", "earlier")

# Every run at step = 1 would warn of its R0.
logging.getLogger("pyepi").setLevel(logging.ERROR)

for suite in sys.argv[1:] or SUITES:
    for finding in import_module(f"benchmarks.{suite}").measure():
        verdict = "met" if finding.met else "MISSED"
        figure = f"{finding.ratio:.2f}{finding.unit}"
        print(f"{finding.work}: {figure} (target {finding.target}, {verdict})", flush=True)
        if finding.detail:
            print(f"    {finding.detail}", flush=True)
