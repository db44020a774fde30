"""Saving what is on a run screen, and the command that makes it again."""

import shlex
from collections.abc import Callable
from pathlib import Path

from pyepi.errors import InputError
from pyepi.files import write_text
from pyepi.plots.shapes import Picture
from pyepi.results.result import Result
from pyepi.results.writer import holds_results
from pyepi.scenario.fields import differences, inline_toml
from pyepi.scenario.scenario import Scenario
from pyepi.tui.dialogs import Confirm, Prompt
from pyepi.tui.messages import in_background

_FLAGS = ("runs", "seed", "days", "method")


def batch_command(origin: Scenario, scenario: Scenario) -> str:
    """`origin` is the scenario as its file or built-in has it."""
    if not origin.source:
        return "pyepi batch my-scenario.toml  # once saved with the key s"
    words = ["pyepi", "batch", origin.source]
    for path, value in ({"runs": scenario.runs} | dict(differences(origin, scenario))).items():
        if path in _FLAGS:
            words += [f"--{path}", str(value)]
        else:
            words += ["--set", f"{path}={'' if value is None else inline_toml(value)}"]
    return shlex.join(words)


def save_prompt(
    scenario: Scenario, result: Result | None, picture: Callable[[], Picture]
) -> Prompt:
    def save_scenario(path: Path) -> None:
        write_text(path, scenario.to_toml())

    def save_results(path: Path) -> None:
        if result is None:
            raise InputError("No run has finished yet")
        result.save(path, overwrite=True)

    def save_chart(path: Path) -> None:
        from pyepi.plots.image import save

        save(picture(), path)

    def submit(prompt: Prompt) -> None:
        name = prompt.values[prompt.position]
        path = Path(name).expanduser()
        write = (save_scenario, save_results, save_chart)[prompt.position]

        def go_ahead(agreed: bool | None = True) -> None:
            if agreed:
                prompt.report("Saving…")
                done = f"Saved {name}"
                in_background(
                    prompt.app.screen_stack[0],
                    lambda: write(path),
                    lambda _: prompt.report(done),
                    prompt.fail,
                )

        try:
            taken = holds_results(path) if write is save_results else path.is_file()
        except OSError:
            taken = False
        if not name:
            prompt.fail("Type a name first")
        elif taken:
            prompt.app.push_screen(Confirm(name), go_ahead)
        else:
            go_ahead()

    stem = Path(scenario.source).stem or "scenario"
    entries = {
        "The scenario, as a file": f"my-{stem.removeprefix('my-')}.toml",
        "The results, as a folder": f"{stem}-results",
        "This chart, as .png, .svg or .pdf": f"{stem}.png",
    }
    return Prompt("Save the one that the cursor is on", entries, submit)
