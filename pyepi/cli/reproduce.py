"""`pyepi reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

from pyepi.cli import console
from pyepi.cli.console import Format
from pyepi.cli.options import Overwrite, TableFormat, argument, flag
from pyepi.errors import InputError, quietly, require_choice


def reproduce(
    paper: Annotated[
        str | None, argument("[PAPER]", "hierarchy, detection, ages or districts. Default: all.")
    ] = None,
    *,
    out: Annotated[Path, flag("--out", "DIR", "Where report.html goes.")],
    data: Annotated[
        Path | None, flag("--data", "DIR", "Real data, for the claims that need it.")
    ] = None,
    overwrite: Overwrite = False,
    form: TableFormat = Format.table,
) -> None:
    """Recompute the papers' tables and figures, and check each claim. Exits 1 on a disagreement."""
    import polars as pl

    from pyepi.files import make_folder, require_free, write_text
    from pyepi.reproduce import PAPERS
    from pyepi.reproduce.claims import DISAGREES
    from pyepi.reproduce.report import tally, to_html

    require_choice("paper", paper or "ages", PAPERS)
    if data is not None and not data.is_dir():
        raise InputError("there is no such folder", source=str(data))
    require_free([out / "report.html"], overwrite)
    make_folder(out)
    names, found = [paper] if paper else list(PAPERS), {}
    with console.progress("Papers") as progress, quietly():
        for done, name in enumerate(names):
            progress(done, len(names))
            found[name] = list(PAPERS[name].items(data))
    write_text(out / "report.html", to_html(found))
    rows = [
        {"paper": name, "item": item.name} | claim._asdict()
        for name, items in found.items()
        for item in items
        for claim in item.claims
    ]
    table = pl.DataFrame(rows)
    if form == Format.table:
        table = table.group_by("paper", "item", "verdict", maintain_order=True).len("claims")
    console.show_table(table, form)
    console.note(f"Report written to {out / 'report.html'}")
    if form == Format.table:
        console.say("\n" + "; ".join(f"{word}: {count}" for word, count in tally(found).items()))
    if tally(found)[DISAGREES]:
        raise typer.Exit(1)
