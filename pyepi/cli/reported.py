"""`pyepi cases`, `rt`, `align` and `symptoms`."""

from pathlib import Path
from typing import Annotated

from pyepi.cli import console
from pyepi.cli.case_flags import CaseFlags, number_list
from pyepi.cli.console import Format
from pyepi.cli.options import (
    CasesPopulation,
    Display,
    Overrides,
    RequiredCases,
    ResultSource,
    TableFormat,
    Threads,
    argument,
    flag,
)
from pyepi.errors import log

CaseFile = Annotated[Path, argument("FILE", "A line list or series; - for standard input.")]


def cases(
    file: CaseFile,
    *,
    smooth: Annotated[int | None, flag("--smooth", "DAYS", "Take a centred mean.")] = None,
    weekly: Annotated[bool, flag("--weekly", None, "Sum to weeks ending on Saturday.")] = False,
    population: Annotated[
        str | None, flag("--population", "N|FILE", "Add cases per 100,000 of these people.")
    ] = None,
    display: Display,
    reading: CaseFlags,
) -> None:
    """Turn a case file into new cases by date."""
    from pyepi.plots.cases import cases_chart

    table = reading.read(file, smooth=smooth, weekly=weekly, population=population)
    console.show_table(table, display.form)
    display.picture(cases_chart(table, file.name), beside_long_table=True)


def rt(
    file: CaseFile,
    *,
    disease: Annotated[
        str | None,
        flag(
            "--disease",
            "NAME",
            "Its serial interval: covid, flu, rsv, measles, mpox, ebola; a file.",
        ),
    ] = None,
    si_mean: Annotated[float | None, flag("--si-mean", "M", "Mean serial interval, days.")] = None,
    si_sd: Annotated[float | None, flag("--si-sd", "S", "Its standard deviation.")] = None,
    si: Annotated[
        str | None, flag("--si", "FILE|W1,W2", "Or its weights, for days 1, 2 and so on.")
    ] = None,
    window: Annotated[int, flag("--window", "DAYS", "Days in a window. Default: 7.")] = 7,
    min_cases: Annotated[
        float, flag("--min-cases", "N", "Fewest cases for an estimate. Default: 12.")
    ] = 12,
    level: Annotated[float, flag("--level", "P", "Of the credible band. Default: 0.95.")] = 0.95,
    display: Display,
    reading: CaseFlags,
) -> None:
    """Estimate R(t), the growth rate and the doubling time from cases."""
    from pyepi.plots.cases import rt_chart
    from pyepi.surveillance.interval_tables import read_serial_interval
    from pyepi.surveillance.rt import estimate_rt

    weights = None
    if si is not None:
        inline = "," in si and not Path(si[:200]).exists()
        weights = number_list(si, "--si") if inline else read_serial_interval(si)
        if inline and weights[0] == 0:
            log.warning("--si lists days 1, 2 and so on. If its first 0 is day 0, leave it out")
    table = estimate_rt(
        reading.read(file),
        si_mean,
        si_sd,
        si=weights,
        disease=disease,
        window=window,
        min_cases=min_cases,
        level=level,
    )
    if empty := table["mean"].null_count():
        console.note(f"{empty:,} windows have a missing day or too few cases, and no estimate")
    console.show_table(table, display.form)
    display.picture(rt_chart(table, file.name, level))


def align(
    source: ResultSource,
    *,
    file: RequiredCases,
    cases_population: CasesPopulation = None,
    smooth: Annotated[int, flag("--smooth", "DAYS", "Days in the mean. Default: 7.")] = 7,
    threads: Threads = None,
    display: Display,
    overrides: Overrides,
    reading: CaseFlags,
) -> None:
    """Find the under-reporting factor and time shift that match runs to reported cases."""
    from pyepi.cases.options import CaseOptions
    from pyepi.fitting import alignment
    from pyepi.plots.views import Subject, draw

    period = CaseOptions.of(reading.options())
    # Read whole, so that the smoothing and the chart have the days around the period.
    reported = reading.read(file, first=None, last=None)
    result = overrides.results(source, threads)
    found = alignment.align(
        result, reported, cases_population, first=period.first, last=period.last, smooth=smooth
    )
    console.show_table(found.table, display.form)
    console.say(f"\n{found}\n{alignment.FACTOR_CAVEAT}", display.form)
    display.picture(draw("incidence", Subject(result, found.reported)))


def symptoms(
    file: Annotated[Path, argument("FILE", "Columns criterion, positive, negative; a row `all`.")],
    form: TableFormat = Format.table,
) -> None:
    """Show the share of cases that each symptom criterion for testing catches."""
    from pyepi.cases.symptoms import symptom_yield

    console.show_table(symptom_yield(file), form)
