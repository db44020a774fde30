"""The list of commands."""

from collections.abc import Callable
from typing import Annotated

import typer

from pyepi import __version__
from pyepi.cli import (
    ages,
    backtests,
    districts,
    experiments,
    fitting,
    futures,
    interactive,
    outlook,
    reported,
    reproduce,
    simulate,
)
from pyepi.cli.options import with_flag_groups

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"pyepi {__version__}")
        raise typer.Exit


@app.callback()
def pyepi(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """From a case file to a tested policy. Start with `pyepi outlook FILE` or `pyepi tui`."""


_COMMANDS: dict[str, list[Callable[..., None]]] = {
    "From cases alone": [outlook.outlook, outlook.rt, reported.cases, reported.symptoms],
    "Simulate": [
        interactive.tui,
        simulate.batch,
        simulate.scenarios,
        simulate.plot,
        reproduce.reproduce,
    ],
    "Policies": [experiments.compare, experiments.sweep],
    "Fit and forecast": [fitting.fit, futures.forecast, backtests.backtest, reported.align],
    "Ages and districts": [ages.contacts, ages.vaccinate, districts.districts, districts.mobility],
}
for _panel, _commands in _COMMANDS.items():
    for _command in _commands:
        app.command(rich_help_panel=_panel)(with_flag_groups(_command))
