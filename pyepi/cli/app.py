"""The list of commands, and the examples at the end of each one's help."""

from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from pyepi import __version__
from pyepi.cli.options import with_flag_groups

# Tests run them, in this order.
EXAMPLES = {
    "outlook": ["cases.csv --disease covid --out outlook", "cases.csv --disease covid --cut 30%"],
    "rt": ["cases.csv --si-mean 5.2 --si-sd 2.9"],
    "cases": ["cases.csv --weekly --format csv"],
    "symptoms": ["criteria.csv"],
    "tui": ["cases.csv --disease covid", "gba-2"],
    "batch": ["gba-2 --runs 20 --out results"],
    "scenarios": ["covid > mine.toml"],
    "plot": ["results --view states --states I --plot ill.png"],
    "fit": [
        "covid --cases cases.csv --population 200000 --factor 3 --drift population.r0 --out fit"
    ],
    "profile": ["fit 'daily drift of population.r0'"],
    "forecast": ["fit --cut 30% --horizon 8 --plot cut.png"],
    "backtest": ["--cases cases.csv --horizon 2"],
    "align": ["results --cases cases.csv --cases-population 200000"],
    "compare": ["slum-ideal-low slum-ideal-high", "--fit fit --cut 20% --cut 40%"],
    "sweep": ["outbreak --vary population.r0=1:3 --measure peak"],
    "contacts": ["gba-2020 --structure CM2 --biology gf0 --matrices"],
    "vaccinate": ["gba-2020 --doses 0.2 --disease covid --minimise deaths"],
    "districts": ["communes --runs 10 --plot map.png"],
    "mobility": ["records.csv --districts districts.csv --out mobility"],
    "reproduce": ["ages --out papers"],
}


def epilog(command: str) -> str:
    lines = [f"`pyepi {command} {rest}`" for rest in EXAMPLES[command]]
    return "\n\n".join([f"**Example{'s' * (len(lines) > 1)}**", *lines])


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


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"pyepi {__version__}")
        raise typer.Exit


def pyepi(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """From a case file to a tested policy. Start with `pyepi tui FILE --disease covid`."""


# By the panel of the help, each command with the module that has it.
_PANELS = {
    "From cases alone": {
        "outlook": "outlook",
        "rt": "outlook",
        "cases": "cases",
        "symptoms": "cases",
    },
    "Simulate": {
        "tui": "tui",
        "batch": "simulate",
        "scenarios": "simulate",
        "plot": "simulate",
        "reproduce": "reproduce",
    },
    "Policies": {"compare": "experiments", "sweep": "experiments"},
    "Fit and forecast": {
        "fit": "fit",
        "profile": "fit",
        "forecast": "forecast",
        "backtest": "backtest",
        "align": "cases",
    },
    "Ages and districts": {
        "contacts": "ages",
        "vaccinate": "ages",
        "districts": "districts",
        "mobility": "districts",
    },
}


def make_app(first_word: str = "") -> typer.Typer:
    """Build the app. If the first word names a command it has only that, as Typer is slow."""
    app = typer.Typer(
        cls=_Group,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(pyepi)
    commands = [(name, home, panel) for panel in _PANELS for name, home in _PANELS[panel].items()]
    for name, home, panel in [one for one in commands if one[0] == first_word] or commands:
        command = getattr(import_module(f"pyepi.cli.commands.{home}"), name)
        add = app.command(cls=_Command, rich_help_panel=panel, epilog=epilog(name))
        add(with_flag_groups(command))
    return app
