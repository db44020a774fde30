"""`pyepi tui`."""

import os
import sys
from enum import StrEnum
from typing import Annotated, Any

import typer

from pyepi.cli import inputs
from pyepi.cli.case_flags import CaseFlags, LaterFiles, with_later
from pyepi.cli.forecast_flags import (
    DelayDays,
    Hemisphere,
    Imported,
    IntervalFlags,
    OffspringK,
    People,
    delay_of,
)
from pyepi.cli.options import Ascii, CasesFile, CasesPopulation, argument, flag
from pyepi.core.errors import InputError


class Theme(StrEnum):
    dark = "dark"
    light = "light"


def tui(
    scenario: Annotated[
        str | None,
        argument(
            "[FILE]",
            "A case file, a scenario, or the folder of a fit or of results.",
            inputs.ANYTHING,
        ),
    ] = None,
    later: LaterFiles = None,
    *,
    interval: IntervalFlags,
    population: People = None,
    factor: Annotated[
        float | None, flag("--factor", "K", "For a fit: true cases for each one reported.")
    ] = None,
    horizon: Annotated[int | None, flag("--horizon", "WEEKS", "Weeks ahead. Default: 4.")] = None,
    delay: DelayDays = None,
    imported: Imported = None,
    offspring_k: OffspringK = None,
    hemisphere: Hemisphere = None,
    cases: CasesFile = None,
    cases_population: CasesPopulation = None,
    ascii_only: Ascii = False,
    theme: Annotated[
        Theme | None, flag("--theme", "NAME", "dark or light. Default: as the terminal says.")
    ] = None,
    reading: CaseFlags,
) -> None:
    """Go from a case file to a tested policy, or watch a scenario run, in the terminal."""
    is_dumb = os.environ.get("TERM", "").lower() in ("dumb", "unknown")
    if is_dumb or not (sys.stdin.isatty() and sys.stdout.isatty()):
        is_table = (
            scenario and not scenario.endswith(".toml") and "." in scenario.rpartition("/")[2]
        )
        advice = (
            f"with a cursor, and TERM is {os.environ['TERM']}"
            if is_dumb
            else "(over SSH, use ssh -t)"
        )
        raise InputError(
            f"pyepi tui needs a terminal {advice}. Without one, use: "
            f"pyepi {'outlook' if is_table else 'batch'} {scenario or 'gba-2'}"
        )
    if factor is not None and not 0 < factor < float("inf"):
        raise InputError(f"must be above 0, not {factor:g}", "--factor")
    from pyepi.cases.clean.transforms import check_population
    from pyepi.jobs.outlook import OutlookRequest
    from pyepi.tui.app import PyepiApp
    from pyepi.tui.tasks import wind_up

    # A wrong flag is best mended where it was typed.
    check_population(cases_population)
    given: dict[str, Any] = interval.options() | {"population": population, "imported": imported}
    given |= {} if offspring_k is None else {"offspring_k": offspring_k}
    outlook = OutlookRequest(
        horizon=4 if horizon is None else horizon,
        delay=delay_of(delay),
        hemisphere=hemisphere,
        **given,
    )
    outlook.checked_weights()
    ascii_only = ascii_only or not sys.stdout.encoding.lower().startswith("utf")
    app = PyepiApp(
        scenario,
        cases,
        cases_population,
        ascii_only,
        with_later(reading, later),
        outlook,
        factor,
        theme,
    )
    app.run()
    wind_up(app.return_code or 0)
    raise typer.Exit(app.return_code or 0)
