"""pyepi: from a case file to a tested policy.

The names in `__all__` are the public interface. They load on first use, which keeps
`pyepi --help` quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from pyepi._engine import VERSION as __version__
from pyepi.errors import InputError

if TYPE_CHECKING:
    from pyepi.cases.reader import read_cases
    from pyepi.cases.rt import estimate_rt
    from pyepi.cases.symptoms import symptom_yield
    from pyepi.fitting.alignment import align
    from pyepi.plots.views import plot
    from pyepi.scenario.loading import load_scenario
    from pyepi.scenario.schema import Scenario
    from pyepi.simulation.ensemble import run
    from pyepi.simulation.live import LiveRun
    from pyepi.simulation.result import Result
    from pyepi.simulation.store import load

_HOMES = {
    "LiveRun": "simulation.live",
    "Result": "simulation.result",
    "Scenario": "scenario.schema",
    "align": "fitting.alignment",
    "estimate_rt": "cases.rt",
    "load": "simulation.store",
    "load_scenario": "scenario.loading",
    "plot": "plots.views",
    "read_cases": "cases.reader",
    "run": "simulation.ensemble",
    "symptom_yield": "cases.symptoms",
}

__all__ = [
    "InputError",
    "LiveRun",
    "Result",
    "Scenario",
    "__version__",
    "align",
    "estimate_rt",
    "load",
    "load_scenario",
    "plot",
    "read_cases",
    "run",
    "symptom_yield",
]


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'pyepi' has no attribute {name!r}")
    return getattr(import_module(f"pyepi.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
