"""`pyepi compare` and `sweep`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from pyepi.cli import console
from pyepi.cli.options import (
    USUAL_RUNS,
    Compute,
    Display,
    Overrides,
    Overwrite,
    Resume,
    ScenarioName,
    argument,
    flag,
    pairs,
)
from pyepi.errors import InputError
from pyepi.text import readable

Outbreak = Annotated[
    float | None, flag("--outbreak", "N", "Infections that make one. Default: a tenth of people.")
]


@dataclass
class Keeping:
    """Flags that keep an experiment in a folder."""

    out: Annotated[
        Path | None,
        flag("--out", "DIR", "Keep each finished point, and the table, in this folder."),
    ] = None
    overwrite: Overwrite = False
    resume: Resume = False


def _explain(outbreak: float, name: str, display: Display) -> None:
    console.say(
        f"An outbreak is more than {outbreak:,.0f} {name}. Intervals are 95% confidence "
        "intervals of the mean.\n",
        display.form,
    )


def compare(
    scenarios: Annotated[list[str], argument("A B ...", "Scenario files or built-in names.")],
    *,
    outbreak: Outbreak = None,
    keeping: Keeping,
    compute: Compute,
    display: Display,
    overrides: Overrides,
) -> None:
    """Run scenarios on the same seeds, and show how each differs from the first."""
    from pyepi.experiments import comparison
    from pyepi.experiments.outcomes import usual_outbreak
    from pyepi.plots.experiments import comparison_bars
    from pyepi.results.headline import infected_name, named_for_reading

    loaded = [overrides.load(name, usual_runs=USUAL_RUNS) for name in scenarios]
    with console.progress("Runs") as progress:
        table = comparison.compare(
            loaded, outbreak=outbreak, progress=progress, **vars(compute), **vars(keeping)
        )
    if keeping.out is not None:
        console.note(f"Outcomes written to {keeping.out}")
    _explain(
        usual_outbreak(loaded[0]) if outbreak is None else outbreak, infected_name(*loaded), display
    )
    display.outcomes(table, *loaded)
    bars = comparison_bars(named_for_reading(table, *loaded))
    display.picture(bars, height=1 + max(7, len(loaded) + 2) * len(bars.pictures))


def sweep(
    scenario: ScenarioName,
    *,
    vary: Annotated[
        list[str],
        flag(
            "--vary",
            "PATH=VALUES",
            "LOW:HIGH, LOW:HIGH:POINTS or A,B,C. PATH,PATH moves two as one.",
        ),
    ],
    latin: Annotated[
        int | None, flag("--latin", "N", "Try N points of a Latin hypercube, not the whole grid.")
    ] = None,
    measure: Annotated[
        str,
        flag(
            "--measure", "NAME", "infected (default), detected, peak, outbreak or restricted_days."
        ),
    ] = "infected",
    crosses: Annotated[
        float | None,
        flag("--crosses", "LEVEL", "Find the value at which the measure crosses this."),
    ] = None,
    outbreak: Outbreak = None,
    keeping: Keeping,
    compute: Compute,
    display: Display,
    overrides: Overrides,
) -> None:
    """Run a scenario over many values, or find the one at which an outcome crosses a level."""
    import polars as pl

    from pyepi.errors import require_choice
    from pyepi.experiments import sweeps
    from pyepi.experiments.outcomes import MEASURES, usual_outbreak
    from pyepi.plots.experiments import sweep_picture
    from pyepi.results.headline import infected_name, named_for_reading

    measure = "infected" if measure == "infections" else measure
    require_choice("measure", measure, MEASURES)
    if crosses is not None and latin is not None:
        raise InputError("--crosses follows one range, so it takes no --latin")
    loaded, values = (
        overrides.load(scenario, usual_runs=USUAL_RUNS),
        pairs(vary, "--vary", "PATH=VALUES"),
    )
    with console.progress("Runs") as progress:
        shared = {"outbreak": outbreak, "progress": progress, **vars(compute), **vars(keeping)}
        if crosses is None:
            points = table = sweeps.sweep(loaded, values, latin=latin, **shared)
        else:
            found = sweeps.find_crossing(loaded, values, measure, crosses, **shared)
            figures = {"estimate": found.estimate, "lower": found.lower, "upper": found.upper}
            points, table = found.points, pl.DataFrame({"parameter": list(values)} | figures)
    if keeping.out is not None:
        console.note(f"Outcomes written to {keeping.out}")
    infected = infected_name(loaded)
    _explain(usual_outbreak(loaded) if outbreak is None else outbreak, infected, display)
    points = named_for_reading(points, loaded)
    shown = measure if measure in points["measure"] else infected
    if crosses is None:
        display.outcomes(table, loaded)
    else:
        console.show_table(table, display.form)
        side = "above" if found.falls else "below"
        console.say(
            f"\n{shown} is under {crosses:g} {side} {readable(found.estimate)}.", display.form
        )
    display.picture(sweep_picture(points, shown, loaded.title, crosses))
