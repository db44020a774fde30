"""`pyepi fit` and `pyepi profile`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pyepi.cli import console, inputs
from pyepi.cli.case_flags import CaseFlags
from pyepi.cli.fit_flags import FIT, FitFlags, PlacePeople, series_of
from pyepi.cli.forecast_flags import DelayDays, Hemisphere, delay_of
from pyepi.cli.options import (
    ComputeFlags,
    Display,
    Overrides,
    Overwrite,
    RequiredCases,
    Resume,
    ScenarioName,
    Verbose,
    argument,
    flag,
)
from pyepi.core.errors import InputError
from pyepi.core.files import Destination

if TYPE_CHECKING:
    from pyepi.jobs.fit import FitRequest


def fit(
    scenario: ScenarioName,
    *,
    file: RequiredCases,
    out: Annotated[Path | None, flag("--out", "DIR", "Keep the fit, to forecast from.")] = None,
    overwrite: Overwrite = False,
    resume: Resume = False,
    verbose: Verbose = False,
    compute: ComputeFlags,
    display: Display,
    delay: DelayDays = None,
    hemisphere: Hemisphere = None,
    people: PlacePeople = None,
    flags: FitFlags,
    series: Annotated[
        list[str] | None,
        flag(
            "--series",
            "NAME=COL",
            "Another to fit, such as deaths=COL. Then ,factor=K ,lag=DAYS ,file=F ,date=COL …",
            FIT,
        ),
    ] = None,
    lockdown: Annotated[
        str | None,
        flag("--lockdown", "DATE", "In place of --free: the contact rate before and after.", FIT),
    ] = None,
    overrides: Overrides,
    reading: CaseFlags,
) -> None:
    """Fit a scenario to reported cases. Start with `--drift population.r0`."""
    from pyepi.fitting.finished_fit import method_in_words
    from pyepi.jobs.fit import FitRequest
    from pyepi.views.charts.fits import fit_picture

    options: dict[str, Any] = flags.options(overrides, people) | {
        "series": series_of(series or []),
        "delay": delay_of(delay),
        "hemisphere": hemisphere,
    }
    request = FitRequest(overrides.load(scenario), file, reading=reading, **options)
    if lockdown is not None:
        if flags != FitFlags(population=flags.population, factor=flags.factor) or series or delay:
            raise InputError(
                "--lockdown is a fixed procedure: it takes only --factor and the population"
            )
        _fit_lockdown(request, file, lockdown, Destination(out, overwrite), display)
        return
    with console.without_details(verbose), compute.showing("Fit") as where:
        found = request.run(where, Destination(out, overwrite, resume))
    console.show_table(found.estimates, display.form)
    for line in method_in_words(found):
        console.say(line, display.form)
    if date := found.start_date():
        console.say(f"start is in days after {found.problem.origin}: day 0 is {date}", display.form)
    if out is not None:
        console.note(f"Fit written to {out}; next: pyepi forecast {out} --cut 30%")
    if display.form != console.Format.table and display.plot is None:
        return
    picture = fit_picture(found)
    display.picture(
        picture,
        1 + 12 * min(len(getattr(picture, "pictures", "..")), 5) if found.problem.drifts else 22,
    )


def profile(
    folder: Annotated[
        Path, argument("DIR", "The folder that `pyepi fit --out` wrote.", inputs.FOLDER)
    ],
    parameter: Annotated[str, argument("NAME", "One of the values that were fitted.")],
    *,
    values: Annotated[
        list[float] | None,
        flag("--at", "VALUE", "One to try; repeat it. Default: 13 around its interval."),
    ] = None,
    compute: ComputeFlags,
    display: Display,
) -> None:
    """Profile a fit's likelihood along one parameter, for its confidence interval."""
    import polars as pl

    from pyepi.fitting.folder import load_fit
    from pyepi.views.charts.fits import profile_picture

    fitted = load_fit(folder)
    with compute.showing("Profile") as where:
        found = fitted.profile(parameter, values or None, **vars(where))
    table = found.table
    if display.form == console.Format.table:
        # Only differences between these matter, so the usual three figures would not do.
        logs = pl.col("log_likelihood", "standard_error")
        table = table.with_columns(logs.map_elements("{:.2f}".format, pl.String))
    console.show_table(table, display.form, has_figures_in_words=True)
    display.picture(profile_picture(found))
    console.say(str(found), display.form)


def _fit_lockdown(
    request: "FitRequest", file: Path, date: str, destination: Destination, display: Display
) -> None:
    from pyepi.cases.data import files_of, read_cases
    from pyepi.core.csv_files import to_csv
    from pyepi.core.files import require_free, write_files
    from pyepi.fitting.lockdown import fit_lockdown
    from pyepi.views.charts.fits import lockdown_picture
    from pyepi.views.image.render import to_bytes

    paths = destination.paths(["scenario.toml", "estimates.csv", "rates.csv", "fit.png"])
    scenario, people = request.loaded(), request.people or request.population
    require_free(paths, destination.overwrite, files_of(file, request.reading, scenario.files))
    cases = read_cases(file, **request.reading.given())
    found = fit_lockdown(scenario, cases, date, population=people, factor=request.factor)
    console.show_table(found.estimates, display.form)
    if paths:
        tables = to_csv(found.estimates), to_csv(found.rates)
        contents: list[str | bytes] = [
            found.scenario.to_toml(),
            *tables,
            to_bytes(lockdown_picture(found), "png"),
        ]
        write_files(dict(zip(paths, contents, strict=True)))
    display.picture(lockdown_picture(found))
