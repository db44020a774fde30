import logging
import sys
from importlib import import_module

SUITES = ("exact", "binomial", "compiling", "cases", "forecasts", "scale", "abc", "earlier")

# Every run at step = 1 would warn of its R0.
logging.getLogger("pyepi").setLevel(logging.ERROR)

for suite in sys.argv[1:] or SUITES:
    for finding in import_module(f"benchmarks.{suite}").measure():
        verdict = "met" if finding.met else "MISSED"
        print(f"{finding.work}: {finding.ratio:.2f}× (target {finding.target}, {verdict})")
        print(f"    {finding.detail}", flush=True)
