"""`pyepi fit` and `forecast`."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pyepi.cli import console
from pyepi.cli.case_flags import CaseFlags
from pyepi.cli.console import Format
from pyepi.cli.forecast_flags import HubFlags, ReferenceDate, Weeks
from pyepi.cli.options import (
    CasesPopulation,
    Compute,
    Display,
    Overrides,
    Overwrite,
    RequiredCases,
    Resume,
    ScenarioName,
    argument,
    flag,
    pairs,
)
from pyepi.errors import InputError

if TYPE_CHECKING:
    import polars as pl

    from pyepi.cases.reader import Reading
    from pyepi.scenario.scenario import Scenario

_FIT, _ABC = "Fit", "Stochastic fit (ABC)"

HubFile = Annotated[Path | None, flag("--out", "FILE", "Write the forecasts as Hubverse CSV.")]


@dataclass
class FitFlags:
    free: Annotated[
        list[str] | None,
        flag(
            "--free",
            "PATH=LOW:HIGH",
            "Or a prior: PATH=normal(2,0.5). Also `factor`, `start`.",
            _FIT,
        ),
    ] = None
    observe: Annotated[
        str, flag("--observe", "WHAT", "new (default), cumulative, or a state or flow.", _FIT)
    ] = "new"
    population: CasesPopulation = None
    factor: Annotated[float, flag("--factor", "K", "True cases for each one reported.", _FIT)] = 1.0
    likelihood: Annotated[
        str | None,
        flag("--likelihood", "NAME", "negative-binomial, poisson or least-squares.", _FIT),
    ] = None
    starts: Annotated[int, flag("--starts", "N", "Starting points. Default: 4.", _FIT)] = 4
    abc: Annotated[
        bool, flag("--abc", None, "Fit stochastic runs; a hierarchy always does.", _ABC)
    ] = False
    particles: Annotated[int, flag("--particles", "N", "Default: 200.", _ABC)] = 200
    budget_runs: Annotated[int | None, flag("--budget-runs", "N", "Default: 10,000.", _ABC)] = None
    budget_minutes: Annotated[
        float | None, flag("--budget-minutes", "M", "Time allowed.", _ABC)
    ] = None

    def options(self, reading: "Reading") -> dict[str, Any]:
        free = pairs(self.free or [], "--free", "PATH=LOW:HIGH")
        return vars(self) | {"free": free, "running_totals": reading.from_running_totals}

    def read(self, file: Path, reading: CaseFlags, scenario: "Scenario") -> "Reading":
        from pyepi.cases.options import CaseOptions
        from pyepi.cases.reader import read

        are_counts = self.observe not in scenario.states
        return read(file, CaseOptions.of(reading.options(), are_counts=are_counts))


def fit(
    scenario: ScenarioName,
    *,
    file: RequiredCases,
    out: Annotated[Path | None, flag("--out", "DIR", "Keep the fit, to forecast from.")] = None,
    overwrite: Overwrite = False,
    resume: Resume = False,
    compute: Compute,
    display: Display,
    flags: FitFlags,
    lockdown: Annotated[
        str | None,
        flag("--lockdown", "DATE", "In place of --free: the contact rate before and after.", _FIT),
    ] = None,
    overrides: Overrides,
    reading: CaseFlags,
) -> None:
    """Fit values of a scenario to reported cases."""
    from pyepi.fitting import fit_scenario
    from pyepi.plots import fits as pictures
    from pyepi.plots.image import save

    loaded = overrides.load(scenario)
    read = flags.read(file, reading, loaded)
    cases = read.cases
    if lockdown is not None:
        _fit_lockdown(loaded, cases, lockdown, flags, out, overwrite, display)
        return
    with console.progress("Fit") as progress:
        keeping: dict[str, Any] = {"out": out, "overwrite": overwrite, "resume": resume}
        found = fit_scenario.fit(
            loaded, cases, progress=progress, **flags.options(read) | keeping | vars(compute)
        )
    console.show_table(found.estimates, display.form)
    if date := found.start_date():
        console.say(f"start is in days after {found.problem.origin}: day 0 is {date}", display.form)
    picture = pictures.fit_picture(found)
    if out is not None:
        save(picture, out / "fit.png")
        save(pictures.draws_picture(found), out / "draws.png")
        console.note(f"Fit written to {out}; next: pyepi forecast {out}")
    display.picture(picture)


def _fit_lockdown(
    scenario: "Scenario",
    cases: "pl.DataFrame",
    date: str,
    flags: FitFlags,
    out: Path | None,
    overwrite: bool,
    display: Display,
) -> None:
    from pyepi.csv_files import to_csv
    from pyepi.files import require_free, write_text
    from pyepi.fitting.lockdown import fit_lockdown
    from pyepi.plots.fits import lockdown_picture
    from pyepi.plots.image import save

    if flags != FitFlags(population=flags.population, factor=flags.factor):
        raise InputError(
            "--lockdown is a fixed procedure: it takes only --factor and --cases-population"
        )
    paths = (
        [out / name for name in ("scenario.toml", "estimates.csv", "rates.csv", "fit.png")]
        if out
        else []
    )
    require_free(paths, overwrite)
    found = fit_lockdown(scenario, cases, date, population=flags.population, factor=flags.factor)
    console.show_table(found.estimates, display.form)
    texts = (found.scenario.to_toml(), to_csv(found.estimates), to_csv(found.rates))
    for path, text in zip(paths, texts, strict=False):
        write_text(path, text)
    if paths:
        save(lockdown_picture(found), paths[-1])
    display.picture(lockdown_picture(found))


def write_hub_file(path: Path | None, forecasts: "pl.DataFrame") -> None:
    from pyepi.csv_files import to_csv
    from pyepi.files import write_text

    if path is not None:
        write_text(path, to_csv(forecasts))
        console.note(f"Forecasts written to {path}")


def forecast(
    folder: Annotated[Path, argument("DIR", "The folder that `pyepi fit --out` wrote.")],
    *,
    horizon: Weeks = 4,
    what_if: Annotated[
        Path | None, flag("--what-if", "FILE", "A TOML file of dated interventions to add.")
    ] = None,
    out: HubFile = None,
    overwrite: Overwrite = False,
    compute: Compute,
    display: Display,
    reference_date: ReferenceDate = None,
    hub: HubFlags,
) -> None:
    """Forecast weekly reports from a fit. CSV and JSON are in the Hubverse quantile format."""
    from pyepi.files import require_free
    from pyepi.fitting.folder import load_fit
    from pyepi.fitting.futures import forecasts
    from pyepi.forecasting.hub import brief
    from pyepi.plots.fits import forecast_picture

    require_free([out] if out else [], overwrite)
    fitted = load_fit(folder)
    with console.progress("Draws") as progress:
        options = vars(compute) | vars(hub)
        table = forecasts.forecast(
            fitted,
            horizon,
            what_if=what_if,
            reference_date=reference_date,
            progress=progress,
            **options,
        )
    write_hub_file(out, table)
    console.show_table(brief(table) if display.form == Format.table else table, display.form)
    display.picture(forecast_picture(fitted, table))
