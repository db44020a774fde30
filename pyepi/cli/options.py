"""Arguments and flags that mean the same in every command."""

import functools
import inspect
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, is_dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, get_args

import typer

from pyepi.cli import console, inputs
from pyepi.cli.console import Format
from pyepi.core.errors import InputError
from pyepi.core.files import image_format

if TYPE_CHECKING:
    import polars as pl

    from pyepi.results.result import Result
    from pyepi.scenario.scenario import Scenario
    from pyepi.simulation.workers import Compute
    from pyepi.views.spec import Picture

# For a command that needs an ensemble, when neither the file nor a flag says how many.
USUAL_RUNS = 100


def _reading(reads: inputs.Input | None) -> dict[str, Any]:
    return {"callback": reads.check, "autocompletion": reads.complete} if reads else {}


def flag(
    name: str,
    metavar: str | None,
    text: str,
    panel: str | None = None,
    reads: inputs.Input | None = None,
    choices: Sequence[str] = (),
) -> Any:
    """Declare a flag. `choices` are only for a shell's completion."""
    options: dict[str, Any] = _reading(reads) | (
        {"autocompletion": lambda: list(choices)} if choices else {}
    )
    options |= {"metavar": metavar, "help": text, "rich_help_panel": panel}
    return typer.Option(*name.split(), show_default=False, **options)


def argument(metavar: str, text: str, reads: inputs.Input | None = None) -> Any:
    return typer.Argument(metavar=metavar, help=text, show_default=False, **_reading(reads))


ScenarioName = Annotated[
    str, argument("SCENARIO", "A scenario file, or a built-in name.", inputs.SCENARIO)
]
ScenarioOrPolicy = Annotated[
    str | None,
    argument(
        "SCENARIO", "A scenario file or a built-in name; with --fit, a policy.", inputs.EITHER
    ),
]
ResultSource = Annotated[
    str, argument("SCENARIO|DIR", "A scenario to run, or a results folder.", inputs.SCENARIO)
]
Assignments = Annotated[
    list[str] | None, flag("--set", "PATH=VALUE", "Change any value. Repeatable.")
]
Threads = Annotated[int | None, flag("--threads", "T", "Threads to use. Default: all cores.")]
Overwrite = Annotated[bool, flag("--overwrite", None, "Replace what is already in the folder.")]
Verbose = Annotated[bool, flag("--verbose", None, "Print every note on the cases.")]
Resume = Annotated[bool, flag("--resume", None, "Carry on with the work in the folder.")]
TableFormat = Annotated[Format, flag("--format", "FORM", "table (default), csv or json.")]
Ascii = Annotated[bool, flag("--ascii", None, "Draw without Braille or block characters.")]
PlotFile = Annotated[Path | None, flag("--plot", "FILE", "Save the chart: .png, .svg or .pdf.")]
Title = Annotated[str | None, flag("--title", "TEXT", "Your own title for the chart.")]
CasesFile = Annotated[
    Path | None, flag("--cases", "FILE", "Reported cases to lay over the runs.", reads=inputs.FILE)
]
RequiredCases = Annotated[Path, flag("--cases", "FILE", "Reported cases.", reads=inputs.FILE)]
CasesPopulation = Annotated[
    float | None, flag("--cases-population", "N", "The people among whom they were reported.")
]


@dataclass
class ComputeFlags:
    """Flags that say where work is done."""

    threads: Threads = None
    scheduler: Annotated[
        str | None, flag("--scheduler", "ADDRESS", "Use the Dask cluster that is there.")
    ] = None

    @contextmanager
    def showing(self, what: str) -> "Iterator[Compute]":
        """Yield where to work, with the progress of `what` shown meanwhile."""
        from pyepi.simulation.workers import Compute

        with console.progress(what) as progress:
            yield Compute(self.threads, self.scheduler, progress)


@dataclass
class Overrides:
    """Flags that change a scenario."""

    runs: Annotated[int | None, flag("--runs", "N", "Runs to make.", "Scenario")] = None
    seed: Annotated[int | None, flag("--seed", "S", "Seed of the runs.", "Scenario")] = None
    days: Annotated[int | None, flag("--days", "D", "Length of a run.", "Scenario")] = None
    method: Annotated[
        str | None,
        flag(
            "--method",
            "M",
            "exact, binomial or ode.",
            "Scenario",
            choices=("exact", "binomial", "ode"),
        ),
    ] = None
    assignments: Assignments = None

    def values(self) -> dict[str, Any]:
        from pyepi.scenario.documents import parse_assignments

        named = {"runs": self.runs, "seed": self.seed, "days": self.days, "method": self.method}
        given = {path: value for path, value in named.items() if value is not None}
        return parse_assignments(self.assignments or []) | given

    def load(
        self, scenario: str, more: dict[str, Any] | None = None, usual_runs: int = 1
    ) -> "Scenario":
        from pyepi.scenario.loading import load_scenario

        values = self.values() | (more or {})
        try:
            return load_scenario(scenario, values).with_usual_runs(usual_runs)
        except InputError:
            if self.method is None:
                raise
        # The file may have what only its own method allows, such as a fraction of a case.
        del values["method"]
        return load_scenario(scenario, values).with_method(self.method).with_usual_runs(usual_runs)

    def load_all(self, names: list[str]) -> "list[Scenario]":
        """Load scenarios to compare. A policy among them is added to the first."""
        from pyepi.scenario.loading import policy_beside

        loaded = [self.load(name, usual_runs=USUAL_RUNS) for name in names[:1]]
        return loaded + [
            policy_beside(loaded[0], name) or self.load(name, usual_runs=USUAL_RUNS)
            for name in names[1:]
        ]

    def results(self, source: str, threads: int | None) -> "Result":
        """Return saved results, or else run the scenario."""
        from pyepi.results.batch import run
        from pyepi.results.stored import is_results_folder, load

        if not is_results_folder(source):
            with console.progress("Runs") as progress:
                return run(
                    self.load(source, usual_runs=USUAL_RUNS), threads=threads, progress=progress
                )
        if self.values():
            raise InputError("saved results cannot be changed; give a scenario to use those flags")
        return load(source)


@dataclass
class Display:
    """Flags that say how a table and its chart are shown."""

    form: TableFormat = Format.table
    plot: PlotFile = None
    ascii_only: Ascii = False
    title: Title = None

    def __post_init__(self) -> None:
        # Before any long work is done.
        if self.plot is not None:
            image_format(self.plot)

    def outcomes(self, table: "pl.DataFrame", *scenarios: "Scenario") -> None:
        """Show a table with a row for each measure. CSV has the same names for any disease."""
        from pyepi.results.headline import infected_name, named_for_reading

        if self.form == Format.table:
            table = named_for_reading(table, *scenarios)
        elif infected_name(*scenarios) != "infected":
            console.note(
                "The measure `infected` counts infections, as people can be infected again"
            )
        console.show_table(table, self.form)

    def headline(self, text: str) -> None:
        """Print the summary last, so that it stays on the screen after a long table."""
        if text and self.form == Format.table:
            console.say(f"\n{text}")

    def picture(
        self,
        picture: "Picture",
        height: int | None = 22,
        beside_long_table: bool = False,
        said_below: Sequence[str] = (),
    ) -> None:
        """Show and save a chart. Beside a long table, which may be piped on, only a terminal gets
        it.

        The notes that are `said_below` it are only on the saved chart.
        """
        picture = replace(picture, title=self.title or picture.title)
        # First, as a pipe such as `| head` may end the command once it prints.
        if self.plot is not None:
            from pyepi.views.image.render import save

            save(picture, self.plot)
            console.note(f"Chart written to {self.plot}")
        drawn = self.form == Format.table and (sys.stdout.isatty() or not beside_long_table)
        if drawn:
            notes = tuple(note for note in picture.notes if note not in said_below)
            console.show_picture(replace(picture, notes=notes), self.ascii_only, height)


class FlagGroup(NamedTuple):
    """Flags that reach a command as one value."""

    parameters: Callable[[], Iterable[inspect.Parameter]]
    build: Callable[..., object]

    @classmethod
    def of(cls, annotation: Any) -> "FlagGroup | None":
        """Return the group of a dataclass, or of a type that is annotated with one."""
        if isinstance(annotation, type) and is_dataclass(annotation):
            return cls(inspect.signature(annotation).parameters.values, annotation)
        return next((one for one in get_args(annotation) if isinstance(one, cls)), None)


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Spread each group among a command's parameters into flags, which Typer cannot do itself.

    Where a command has a flag of the same name, such as the `--by` of `batch`, it keeps its own.
    """
    parameters = inspect.signature(command).parameters.values()
    groups = {p.name: group for p in parameters if (group := FlagGroup.of(p.annotation))}
    own = {parameter.name for parameter in parameters} - set(groups)
    members = {
        name: [p for p in group.parameters() if p.name not in own] for name, group in groups.items()
    }
    flat = [
        member.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for parameter in parameters
        for member in members.get(parameter.name, [parameter])
    ]

    @functools.wraps(command)
    def call(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group.build(
                **{member.name: given.pop(member.name) for member in members[name]}
            )
        command(**given)

    call.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return call
