"""`pyepi tui`."""

import sys
from typing import Annotated

import typer

from pyepi.cli.case_flags import CaseFlags
from pyepi.cli.options import Ascii, CasesFile, CasesPopulation, argument
from pyepi.errors import InputError


def tui(
    scenario: Annotated[
        str | None, argument("[SCENARIO]", "A scenario file, built-in name or results folder.")
    ] = None,
    *,
    cases: CasesFile = None,
    cases_population: CasesPopulation = None,
    ascii_only: Ascii = False,
    reading: CaseFlags,
) -> None:
    """Pick a scenario, watch it run, change it and compare, in the terminal."""
    if not (sys.stdin.isatty() and sys.stdout.isatty()):
        raise InputError(
            "pyepi tui needs a terminal (over SSH, use ssh -t). Without one, use: "
            f"pyepi batch {scenario or 'gba-2'}"
        )
    from pyepi.cases.finishing import check_population
    from pyepi.tui.app import PyepiApp

    check_population(cases_population)
    ascii_only = ascii_only or not sys.stdout.encoding.lower().startswith("utf")
    app = PyepiApp(scenario, cases, cases_population, ascii_only, reading.options())
    app.run()
    raise typer.Exit(app.return_code or 0)
