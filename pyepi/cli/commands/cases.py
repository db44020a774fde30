"""`pyepi cases`, `align` and `symptoms`."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from pyepi.cli import console, headlines, inputs
from pyepi.cli.case_flags import CaseFile, CaseFlags, LaterFiles, with_later
from pyepi.cli.console import Format
from pyepi.cli.forecast_flags import People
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


def cases(
    file: CaseFile,
    later: LaterFiles = None,
    *,
    smooth: Annotated[int | None, flag("--smooth", "DAYS", "Take a centred mean.")] = None,
    weekly: Annotated[bool, flag("--weekly", None, "Sum to weeks ending on Saturday.")] = False,
    population: People = None,
    display: Display,
    reading: CaseFlags,
) -> None:
    """Turn a case file into new cases by date."""
    from pyepi.cases.data import read
    from pyepi.cases.metadata import topic_of
    from pyepi.views.charts.cases import about, cases_chart, period_of

    options = replace(
        with_later(reading, later), smooth=smooth, weekly=weekly, population=population
    )
    found = read(file, options)
    table = found.cases
    console.show_table(table, display.form)
    topic = topic_of(str(file), reading, is_stock=found.is_stock)
    chart = about(cases_chart(table, topic.noun, found.is_stock), topic, period_of(table))
    display.picture(chart, beside_long_table=True)
    if display.form == Format.table:
        # Beside a table that is piped on, it would be taken for a row.
        (console.say if sys.stdout.isatty() else console.note)(
            headlines.of_cases(table, topic.noun, (smooth or 1) > 1, found.is_stock)
        )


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
    from pyepi.cases.data import read_cases
    from pyepi.fitting import alignment
    from pyepi.views.charts.results import draw
    from pyepi.views.charts.subjects import Subject

    # Read whole, so that the smoothing and the chart have the days around the period.
    reported = read_cases(file, **reading.without("first", "last").given())
    result = overrides.results(source, threads)
    found = alignment.align(
        result, reported, cases_population, first=reading.first, last=reading.last, smooth=smooth
    )
    console.show_table(found.table, display.form)
    console.say(f"\n{found}\n{alignment.FACTOR_CAVEAT}", display.form)
    display.picture(draw("incidence", Subject(result, found.reported)))


def symptoms(
    file: Annotated[
        Path,
        argument("FILE", "Columns criterion, positive, negative; a row `all`.", reads=inputs.FILE),
    ],
    form: TableFormat = Format.table,
) -> None:
    """Show the share of cases that each symptom criterion for testing catches."""
    from pyepi.surveillance.symptoms import symptom_yield

    console.show_table(symptom_yield(file), form)
