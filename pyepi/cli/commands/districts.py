"""`pyepi districts` and `mobility`."""

from pathlib import Path
from typing import Annotated

from pyepi.cli import console, headlines, inputs
from pyepi.cli.options import (
    Display,
    Overrides,
    Overwrite,
    ResultSource,
    Threads,
    argument,
    flag,
)
from pyepi.core.pairs import pairs


def districts(
    source: ResultSource,
    *,
    threshold: Annotated[
        float, flag("--threshold", "N", "Cases that count as an arrival. Default: 1.")
    ] = 1,
    day: Annotated[int | None, flag("--day", "D", "The last day that the map counts.")] = None,
    threads: Threads = None,
    display: Display,
    overrides: Overrides,
) -> None:
    """Show when the epidemic reaches each district, their communities, and a map."""
    from pyepi.districts import arrival_times, communities
    from pyepi.views.charts.results import VIEWS, draw
    from pyepi.views.charts.subjects import Subject

    result = overrides.results(source, threads)
    table = arrival_times(result, threshold)
    if result.scenario.population.kind == "districts":
        table = table.join(communities(result.scenario), on="group", maintain_order="left")
    console.say(f"Day by which each has had {threshold:g} or more cases\n", display.form)
    console.show_table(table, display.form)
    view = "map" if VIEWS["map"].applies(result) else "groups"
    display.picture(draw(view, Subject(result, day=day)))
    display.headline(headlines.of_arrivals(table))


def mobility(
    records: Annotated[
        Path,
        argument("FILE", "Rows of device, time, district, latitude, longitude.", reads=inputs.FILE),
    ],
    *,
    table: Annotated[
        Path, flag("--districts", "FILE", "Their names and populations.", reads=inputs.FILE)
    ],
    out: Annotated[Path, flag("--out", "DIR", "Where commuters.csv and local.csv go.")],
    columns: Annotated[
        list[str] | None, flag("--column", "ROLE=COL", "Such as device=imei. Repeatable.")
    ] = None,
    date_order: Annotated[str | None, flag("--date-order", "ORDER", "dmy, mdy or ymd.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Turn location records into daily commuter matrices and local mobility indices."""
    from pyepi.core.csv_files import to_csv
    from pyepi.core.files import require_free, write_files
    from pyepi.districts import mobility_from_records
    from pyepi.scenario.populations.district_files import DistrictSource

    paths = [out / "commuters.csv", out / "local.csv"]
    require_free(paths, overwrite, [records, table])
    known = DistrictSource(file=str(table)).read(table)
    tables = mobility_from_records(
        records,
        dict(zip(known["names"], known["sizes"], strict=True)),
        codes=known.get("codes"),
        columns=pairs(columns or [], "--column", "ROLE=COL"),
        date_order=date_order,
    )
    write_files(dict(zip(paths, map(to_csv, tables), strict=True)))
    for path, frame in zip(paths, tables, strict=True):
        console.note(f"Wrote {path}: {frame.height:,} rows")
