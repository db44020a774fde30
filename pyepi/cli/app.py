"""The list of commands."""

from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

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
from pyepi.cli.examples import epilog
from pyepi.cli.options import with_flag_groups


def _without_types(parameters: list[Any]) -> list[Any]:
    """Help would show <bool> and <str> beside what has no name for its value."""
    for one in parameters:
        if one.param_type_name == "argument" or one.metavar is None:
            one.display_type_rich = lambda ctx: None
    return parameters


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))


app = typer.Typer(
    cls=_Group,
    no_args_is_help=True,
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
    """From a case file to a tested policy. Start with `pyepi tui FILE --disease covid`."""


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
        _add = app.command(cls=_Command, rich_help_panel=_panel, epilog=epilog(_command.__name__))
        _add(with_flag_groups(_command))
