"""Finding and opening the user's files."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import polars as pl

from pyepi.ages.study import Study, catalogue, is_study, load_study
from pyepi.cases.finishing import parse_population
from pyepi.cases.reader import read_cases
from pyepi.errors import InputError
from pyepi.results.folder import MANIFEST
from pyepi.results.result import Result
from pyepi.results.stored import is_results_folder, load
from pyepi.scenario.loading import load_scenario, scenario_document
from pyepi.scenario.scenario import Scenario
from pyepi.tui.dialogs import Prompt
from pyepi.tui.messages import in_background
from pyepi.tui.workspace import Workspace

_FIRST_CHOICE = "gba-2"
_MOST_FILES = 200


class Choice(NamedTuple):
    name: str
    topic: str
    title: str
    description: str


def _describe(name: str, topic: str | None = None) -> Choice | None:
    try:
        table = (scenario_document(name) if topic else catalogue()[name]).table()
    except InputError as error:
        return Choice(name, topic or "", "(cannot be read)", error.problem)
    if not table.keys() & {"format", "disease", "population"}:
        return None
    texts = (str(table.get(key, "")) for key in ("title", "description"))
    return Choice(name, topic or table["topic"], *texts)


def choices() -> list[Choice]:
    """The files and results in the current folder, then the built-ins by topic."""
    names = sorted(path.name for path in Path().glob("*.toml"))[:_MOST_FILES]
    files = [_describe(name, "In this folder") for name in names]
    folders = sorted(path.parent.name for path in Path().glob(f"*/{MANIFEST}"))[:_MOST_FILES]
    results = [Choice(f"{name}/", "Saved results", "", "Open these results.") for name in folders]
    builtins = list(filter(None, map(_describe, catalogue())))
    first_topic = next(choice.topic for choice in builtins if choice.name == _FIRST_CHOICE)
    builtins.sort(key=lambda c: (c.topic != first_topic, c.topic, c.name != _FIRST_CHOICE))
    return [*filter(None, files), *results, *builtins]


def open_subject(name: str) -> Scenario | Result | Study:
    if is_results_folder(name):
        return load(name)
    document = catalogue().get(name) or scenario_document(name)
    return load_study(name) if is_study(document.table()) else load_scenario(name)


def cases_prompt(workspace: Workspace, take: Callable[[pl.DataFrame | None], object]) -> Prompt:
    def submit(prompt: Prompt) -> None:
        name, people = prompt.values
        same_file = Path(name) == workspace.cases_file

        def read() -> tuple[pl.DataFrame | None, float | None]:
            population = parse_population(people) if people else None
            if name == "-":
                raise InputError("The app reads its keys from standard input; name a file")
            reading = workspace.reading if same_file else {}
            return read_cases(name, **reading) if name else None, population

        def done(found: tuple[pl.DataFrame | None, float | None]) -> None:
            workspace.cases_file, workspace.cases_population = (
                Path(name) if name else None,
                found[1],
            )
            workspace.reading = workspace.reading if same_file else {}
            take(found[0])
            prompt.close()

        prompt.report("Reading…")
        in_background(prompt, read, done, prompt.fail)

    population = workspace.cases_population
    entries = {
        "File (empty for none)": str(workspace.cases_file or ""),
        "People among whom they were reported (empty: the scenario's)": f"{population:.0f}"
        if population
        else "",
    }
    return Prompt("Reported cases", entries, submit)
