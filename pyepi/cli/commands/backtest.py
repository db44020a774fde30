"""`pyepi backtest`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from pyepi.cli import console, headlines, inputs
from pyepi.cli.case_flags import CaseFlags
from pyepi.cli.fit_flags import FitFlags, PlacePeople
from pyepi.cli.forecast_flags import DelayDays, Hemisphere, HubFlags, Weeks, delay_of
from pyepi.cli.options import (
    ComputeFlags,
    Display,
    Overrides,
    Overwrite,
    RequiredCases,
    Verbose,
    argument,
    flag,
)
from pyepi.core.errors import InputError
from pyepi.core.notes import inform


def backtest(
    scenario: Annotated[
        str | None,
        argument(
            "[SCENARIO]", "One to fit on each date. Without it, the outlook.", inputs.SCENARIO
        ),
    ] = None,
    *,
    file: RequiredCases,
    dates: Annotated[
        str | None,
        flag("--dates", "FIRST:LAST", "Forecast each week between. Default: the last 26."),
    ] = None,
    horizon: Weeks = 4,
    delay: DelayDays = None,
    hemisphere: Hemisphere = None,
    nowcasts: Annotated[
        bool, flag("--nowcasts", None, "Score each day's nowcasts of 7-day sums instead.")
    ] = False,
    # So that an outlook's own flags can be pasted in.
    idle: Annotated[
        list[str] | None,
        typer.Option(
            "--disease", "--si-mean", "--si-sd", "--si", "--imported", "--offspring-k", hidden=True
        ),
    ] = None,
    out: Annotated[
        Path | None, flag("--out", "FILE", "Write the forecasts as Hubverse CSV.")
    ] = None,
    overwrite: Overwrite = False,
    verbose: Verbose = False,
    compute: ComputeFlags,
    display: Display,
    hub: HubFlags,
    people: PlacePeople = None,
    flags: FitFlags,
    overrides: Overrides,
    reading: CaseFlags,
) -> None:
    """Score the forecasts that would have been made on past dates, beside the hubs' baseline."""
    from pyepi.cases.data import files_of
    from pyepi.cases.metadata import topic_of
    from pyepi.core.csv_files import to_csv
    from pyepi.core.files import require_free, write_file
    from pyepi.jobs import backtest as workflow
    from pyepi.views.charts.cases import about, period_of
    from pyepi.views.charts.forecasts import backtest_picture

    first, colon, last = (dates or ":").partition(":")
    if not colon:
        raise InputError("--dates takes FIRST:LAST, such as 2020-06-01:2020-11-30")
    options: dict[str, Any] = vars(compute) | vars(hub) | {"reading": reading.given()}
    if scenario is not None:
        if idle:
            raise InputError("a scenario has its own disease and imports")
        options |= flags.options(overrides, people) | {"scenario": overrides.load(scenario)}
    elif flags != FitFlags() or overrides.values():
        raise InputError(
            "the flags about a fit need a SCENARIO; without one, the outlook is scored"
        )
    elif idle:
        inform("The forecast does not depend on the serial interval or imports")
    if scenario is None and people:
        options["population"] = people
    read = files_of(file, reading, hub.locations, options["scenario"].files if scenario else ())
    require_free([out] if out else [], overwrite, read)
    with console.without_details(verbose), console.progress("Dates") as progress:
        options |= {"first": first or None, "last": last or None, "weeks": horizon}
        options["hemisphere"] = hemisphere
        test = workflow.backtest(
            cases=file, delay=delay_of(delay), nowcasts=nowcasts, progress=progress, **options
        )
    if out is not None:
        write_file(out, to_csv(test.forecasts))
        console.note(f"Forecasts written to {out}")
    by = "days back, beside the count as it stood" if nowcasts else "weeks ahead"
    console.say(f"Weighted interval score (lower is better) and coverage, by {by}\n", display.form)
    console.show_table(test.table, display.form)
    if not test.scores.is_empty():
        period = period_of(test.scores.select(date="target_end_date"))
        picture = about(backtest_picture(test), topic_of(str(file), reading), period)
        display.picture(picture, 22 if test.scores["location"].n_unique() < 3 else 40)
        display.headline(headlines.of_scores(test.table))
