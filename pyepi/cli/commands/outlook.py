"""`pyepi outlook` and `rt`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pyepi.cli import console
from pyepi.cli.case_flags import CaseFile, CaseFlags, LaterFiles, with_later
from pyepi.cli.console import Format
from pyepi.cli.forecast_flags import (
    DelayDays,
    Hemisphere,
    HubFlags,
    Imported,
    IntervalFlags,
    OffspringK,
    People,
    ReferenceDate,
    Tasks,
    Weeks,
    delay_of,
)
from pyepi.cli.options import Display, Overwrite, Verbose, flag
from pyepi.core.files import Destination

if TYPE_CHECKING:
    import polars as pl


def outlook(
    file: CaseFile,
    later: LaterFiles = None,
    *,
    interval: IntervalFlags,
    horizon: Weeks = 4,
    cut: Annotated[
        str | None, flag("--cut", "N%[:FROM[:UNTIL]]", "What a cut in contacts would avert.")
    ] = None,
    lag: Annotated[
        float, flag("--lag", "DAYS", "For a cut: mean days from onset to the date of a count.")
    ] = 0.0,
    peak: Annotated[bool, flag("--peak", None, "Add the peak and the total to the table.")] = False,
    above: Annotated[
        float | None, flag("--above", "N", "The chance that a week passes this level.")
    ] = None,
    hemisphere: Hemisphere = None,
    delay: DelayDays = None,
    imported: Imported = None,
    offspring_k: OffspringK = None,
    population: People = None,
    out: Annotated[
        Path | None, flag("--out", "DIR", "Write report.html, outlook.csv and forecast.csv.")
    ] = None,
    overwrite: Overwrite = False,
    verbose: Verbose = False,
    display: Display,
    reference_date: ReferenceDate = None,
    hub: HubFlags,
    tasks: Tasks = None,
    reading: CaseFlags,
) -> None:
    """Tell from a case file what is happening now, and forecast the next weeks."""
    from pyepi.jobs.outlook import FILES, OutlookRequest
    from pyepi.jobs.outlook_result import groups_in_brief, picture_of

    given: dict[str, Any] = (
        interval.options() | vars(hub) | {"population": population, "imported": imported}
    )
    given |= {} if offspring_k is None else {"offspring_k": offspring_k}
    request = OutlookRequest(
        file,
        with_later(reading, later),
        horizon=horizon,
        delay=delay_of(delay),
        hemisphere=hemisphere,
        cut=cut,
        lag=lag,
        peak=peak,
        above=above,
        tasks=tasks,
        reference_date=reference_date,
        **given,
    )
    with console.without_details(verbose):
        found = request.run(Destination(out, overwrite))
    if display.form != Format.table:
        console.show_table(found.table, display.form)
    elif (groups := groups_in_brief(found)) is not None:
        console.show_table(groups, display.form)
    display.picture(picture_of(found), height=20)
    console.say(str(found), display.form)
    if out is not None:
        console.note(f"Written to {out}: {', '.join(FILES)}")


def rt(
    file: CaseFile,
    later: LaterFiles = None,
    *,
    interval: IntervalFlags,
    imported: Imported = None,
    window: Annotated[int, flag("--window", "DAYS", "Days in a window. Default: 7.")] = 7,
    min_cases: Annotated[
        float, flag("--min-cases", "N", "Fewest cases for an estimate. Default: 12.")
    ] = 12,
    level: Annotated[float, flag("--level", "P", "Of the credible band. Default: 0.95.")] = 0.95,
    display: Display,
    reading: CaseFlags,
) -> None:
    """Estimate R(t), the growth rate and the doubling time from cases, by Cori's method."""
    from pyepi.cases.metadata import topic_of
    from pyepi.surveillance.rt.cori import estimate_rt
    from pyepi.views.charts.cases import about, period_of, rt_chart

    options = interval.options() | with_later(reading, later).given()
    table = estimate_rt(
        file, imported=imported, window=window, min_cases=min_cases, level=level, **options
    )
    if empty := table["mean"].null_count():
        console.note(f"{empty:,} windows have a missing day or too few cases, and no estimate")
    console.show_table(table, display.form)
    display.picture(about(rt_chart(table, level), topic_of(str(file), reading), period_of(table)))
    console.say(_latest(table, level), display.form)


def _latest(estimates: "pl.DataFrame", level: float) -> str:
    from pyepi.views.charts.cases import by_group

    lines = []
    for name, rows in by_group(estimates).items():
        which = f" for {name}" * bool(name)
        if (made := rows.drop_nulls("mean")).is_empty():
            lines.append(f"No window has an estimate{which}")
            continue
        last = made.row(-1, named=True)
        later = "; the later windows have none" * (last["date"] < rows["date"][-1])
        lines.append(
            f"Latest R{which}: {last['mean']:.2f} ({level:.0%} credible: {last['lower']:.2f} to "
            f"{last['upper']:.2f}), in the window to {last['date']}{later}"
        )
    return "\n".join(lines)
