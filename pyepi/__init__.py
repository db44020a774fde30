"""pyepi: from a case file to a tested policy.

The names in `__all__` are the public interface. They load on first use, which keeps
`pyepi --help` quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from pyepi._engine import VERSION as _VERSION
from pyepi.core import forking as _forking  # noqa: F401  (it must see every fork)
from pyepi.core.displayed import Displayed
from pyepi.core.errors import InputError as InputError

if TYPE_CHECKING:
    from pyepi.cases.data import CaseData as CaseData
    from pyepi.cases.data import open_cases as open_cases
    from pyepi.cases.data import read_cases as read_cases
    from pyepi.experiments.comparison import compare as compare
    from pyepi.experiments.sensitivity import sensitivity as sensitivity
    from pyepi.experiments.sweeps import find_crossing as find_crossing
    from pyepi.experiments.sweeps import sweep as sweep
    from pyepi.fitting.alignment import align as align
    from pyepi.fitting.finished_fit import Fit as Fit
    from pyepi.fitting.folder import load_fit as load_fit
    from pyepi.fitting.lockdown import fit_lockdown as fit_lockdown
    from pyepi.jobs.backtest import backtest as backtest
    from pyepi.jobs.fit import fit as fit
    from pyepi.jobs.likelihood import log_likelihood as log_likelihood
    from pyepi.jobs.outlook import outlook as outlook
    from pyepi.jobs.outlook_result import Outlook as Outlook
    from pyepi.jobs.pictures import plot as plot
    from pyepi.jobs.what_if import WhatIf as WhatIf
    from pyepi.jobs.what_if import what_if as what_if
    from pyepi.projections.forecasts import forecast as forecast
    from pyepi.results.batch import run as run
    from pyepi.results.result import Result as Result
    from pyepi.results.stored import load as load
    from pyepi.scenario.loading import load_scenario as load_scenario
    from pyepi.scenario.scenario import Scenario as Scenario
    from pyepi.scenario.writing import model as model
    from pyepi.simulation.indicators import describe_town as describe_town
    from pyepi.simulation.indicators import equations as equations
    from pyepi.simulation.indicators import growth_rate as growth_rate
    from pyepi.simulation.indicators import r0 as r0
    from pyepi.simulation.live import LiveRun as LiveRun
    from pyepi.surveillance.rt.cori import estimate_rt as estimate_rt
    from pyepi.surveillance.symptoms import symptom_yield as symptom_yield

_HOMES = {
    "CaseData": "cases.data",
    "Fit": "fitting.finished_fit",
    "LiveRun": "simulation.live",
    "Outlook": "jobs.outlook_result",
    "Result": "results.result",
    "Scenario": "scenario.scenario",
    "WhatIf": "jobs.what_if",
    "align": "fitting.alignment",
    "backtest": "jobs.backtest",
    "compare": "experiments.comparison",
    "describe_town": "simulation.indicators",
    "equations": "simulation.indicators",
    "estimate_rt": "surveillance.rt.cori",
    "find_crossing": "experiments.sweeps",
    "fit": "jobs.fit",
    "fit_lockdown": "fitting.lockdown",
    "forecast": "projections.forecasts",
    "growth_rate": "simulation.indicators",
    "load": "results.stored",
    "load_fit": "fitting.folder",
    "load_scenario": "scenario.loading",
    "log_likelihood": "jobs.likelihood",
    "open_cases": "cases.data",
    "model": "scenario.writing",
    "outlook": "jobs.outlook",
    "plot": "jobs.pictures",
    "r0": "simulation.indicators",
    "read_cases": "cases.data",
    "run": "results.batch",
    "sensitivity": "experiments.sensitivity",
    "sweep": "experiments.sweeps",
    "symptom_yield": "surveillance.symptoms",
    "what_if": "jobs.what_if",
}

__version__ = _VERSION
__all__ = sorted(["InputError", "__version__", *_HOMES])


Displayed.to_html = lambda thing: import_module("pyepi.jobs.notebooks").html_of(thing)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'pyepi' has no attribute {name!r}")
    return getattr(import_module(f"pyepi.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
