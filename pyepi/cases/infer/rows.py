"""Finding what tells the rows of one date apart, and whether they may be added up."""

import numpy as np
import polars as pl

from pyepi.cases.infer import names
from pyepi.cases.infer.calendars import date_on
from pyepi.cases.infer.counts import is_row_id
from pyepi.cases.layout import HEADER, Timing
from pyepi.cases.options import ReadOptions
from pyepi.cases.records import Records
from pyepi.cases.select.selection import Selection
from pyepi.core.arrays import carried_back, carried_forward
from pyepi.core.errors import NeedsOption, listing
from pyepi.core.notes import inform, warn
from pyepi.core.options import Option
from pyepi.core.words import has_word
from pyepi.tables.coded import Coded
from pyepi.tables.table import Table

_ROWS_JUDGED = 100_000
_LONGEST_LABEL = 200
_RULES = {"last": "the last row counts", "first": "the first row counts", "sum": "summed"}


def find_labels(table: Table, timing: Timing, counts: list[int]) -> list[int]:
    """Return the columns that may mark series: not other quantities, notes or row numbers."""
    free = [
        column
        for column, name in enumerate(table.names)
        if column not in (*timing.columns, *counts)
        and not names.is_row_number(table, column)
        and not has_word(name, "labels.note")
        and not _is_prose(table.examples(column))
    ]
    if timing.across:
        named = [c for c in free if table.kinds[c] == "text" or names.is_label(table.names[c])]
        return named or [c for c in range(len(table.names)) if c not in (*timing.columns, *counts)]
    free = [column for column in free if not _is_measure(table, column)]
    doubtful = [
        c for c in free if table.kinds[c] == "number" or has_word(table.names[c], "labels.id")
    ]
    if not doubtful:
        return free
    times = [f"c{column}" for column in timing.columns]
    sample = table.frame.select(*times, *(f"c{c}" for c in doubtful)).head(_ROWS_JUDGED).collect()
    rows_a_date = sample.height / sample.n_unique(times)

    def marks_series(column: int) -> bool:
        if is_row_id(table, column, sample):
            return False
        recurs = 3 * sample[f"c{column}"].n_unique() <= 2 * rows_a_date + 3
        return recurs or table.kinds[column] != "number" or names.is_label(table.names[column])

    return [column for column in free if column not in doubtful or marks_series(column)]


def _is_prose(cells: list[str]) -> bool:
    """Whether a column holds long texts. A few may be footnotes under a column of names."""
    return 2 * sum(len(cell) > _LONGEST_LABEL for cell in cells) > len(cells)


def _is_measure(table: Table, column: int) -> bool:
    name = table.names[column]
    counted = names.quantity_of(name) is not None or names.is_plain_count(name)
    return counted and table.kinds[column] in ("number", None) and not names.is_label(name)


def fill_dates_down(records: Records) -> None:
    """Fill in blank dates, as spreadsheets often give one once for the block of rows below it."""
    blank, when = records.when.is_empty(), records.when
    if len(records.layout.counts) != 1 or blank[0] or 3 * blank.sum() < len(blank):
        return
    if np.bincount(when.codes[~blank]).max() > 1 or np.isnan(records.counts[blank]).all():
        return
    source = np.maximum.accumulate(np.where(blank, 0, np.arange(len(blank))))
    filled = Coded(when.codes[source], when.cells)
    if len(set(zip(filled.codes, records.series, strict=True))) == len(blank):
        warn(f"{blank.sum():,} rows with no date were given that of the row above")
        records.set_dates(records.day_of, filled)


def omits_zeros(records: Records) -> bool:
    """Whether a row is there only if it has a case, as in a line list that has been counted."""
    counts = records.counts[:: 1 + len(records.counts) // _ROWS_JUDGED]
    if not records.labels or 10 * np.count_nonzero(counts == 0) > np.count_nonzero(counts == 1):
        return False
    about = [k for k, c in records.labels.items() if _says_who(records, k) and c.present()[1:]]
    if len(records.counts) == len(records.days):
        about = [label for label in about if records.table.kinds[label] == "text"]
    numbers = records.numbered_by(labels_of_series(records, about if about[1:] else []))
    values = records.some_series(numbers)
    known = ~np.isnan(values)
    if not numbers.any() or not known.any() or np.nansum(values % 1):
        return False
    before, after = carried_forward(values), carried_back(values)
    holes = ~known & ~np.isnan(before)
    skipped = np.count_nonzero(holes & ~np.isnan(after)) / known.sum()
    finely_cut = len(about) > 1 or any(names.is_about_people(records.name(k)) for k in about)
    absent = holes.sum()
    if np.median(values[known]) <= 20 and len(steps := np.diff(records.days[: values.shape[1]])):
        # Where counts are small, whole dates may lack a case too.
        absent += (~np.isnan(before[:, :-1]) * (steps // steps.min() - 1)).sum()
    if absent >= known.sum() or skipped >= (0.1 if finely_cut else 0.5):
        return True
    # A group that had a case or two yesterday may well have none today. One that had fifty may not.
    usual, high = np.quantile(before[holes] if holes.any() else values[known], [0.5, 0.9])
    few = usual <= 3 and high <= 10 and np.nanmin(np.abs(values)) <= 1
    return bool(few and (finely_cut or skipped >= 0.05))


def labels_of_series(records: Records, fixed: list[int]) -> list[int]:
    """The labels that tell rows of one date apart, and those that describe each series.

    One that only changes over time, such as a level of alert, would break a series in pieces.
    """
    sizes = {label: len(column.present()) for label, column in records.labels.items()}
    free = [label for label in sizes if label not in fixed and sizes[label] > 1]
    kept, cells, series = list(sizes), 0, records.series_count
    for label in sorted(free, key=lambda label: (_says_who(records, label), -sizes[label])):
        rest = [other for other in kept if other != label]
        numbers = records.numbered_by(rest)
        fewer = int(numbers.max()) + 1
        if fewer < series:
            if 2 * fewer * len(records.days) <= len(records.counts):
                continue
            cells = cells or records.distinct_cells()
            lost = cells - records.distinct_cells(numbers)
            shatters = series > 3 * fewer and 5 * lost < cells and not _says_who(records, label)
            if (lost and not shatters) or (fewer == 1 and _are_places_in_turn(records, label)):
                continue
            cells -= lost
        kept, series = rest, fewer
    return [k for k in sizes if k in kept or records.numbered_by([*kept, k]).max() + 1 == series]


def _are_places_in_turn(records: Records, label: int) -> bool:
    """Places that never report on the same day are several all the same. A renamed one is not."""
    places = records.labels[label].codes[records.series][np.argsort(records.day, kind="stable")]
    in_turn = np.count_nonzero(np.diff(places)) >= len(np.unique(places))
    return bool(in_turn) and has_word(records.name(label), "labels.place")


def _says_who(records: Records, label: int) -> bool:
    keys = ("labels.place", "labels.age", "labels.person")
    return label == HEADER or has_word(records.name(label), *keys)


def require_one_quantity(records: Records, selection: Selection, options: ReadOptions) -> None:
    """Refuse to add up unlike things: cases and deaths, two diseases, or two places' rates."""
    counted = [records.table.names[column] for column in records.layout.counts]
    groups = records.numbered_by(selection.grouping)
    for label, column in records.labels.items():
        summed = records.numbered_by([*selection.grouping, label]).max() > groups.max()
        if label == HEADER or not summed or selection.names_values_of(label):
            continue
        name, cells = records.name(label), column.names()
        if len(cells) > 1 and _are_unlike(name, cells, names.is_plain_cases(counted[0])):
            if names.are_two_breakdowns(cells):
                name, cells = _coarsest(records, label)
            likeliest = min(cells, key=lambda cell: not names.is_plain_cases(cell))
            options.ask(
                f"has unlike quantities in {name!r}: {listing(cells, 40)}. Choose one, as with "
                f"{only_rows(name, likeliest)}; several are added up",
                *(only_rows(name, cell) for cell in [likeliest, *cells]),
            )
    is_rate = (
        len(counted) == 1 and names.quantity_of(counted[0]) == "rates" and options.policy.are_counts
    )
    if is_rate and records.series_count > groups.max() + 1 and options.totals != "none":
        label = max(records.labels, key=lambda label: len(records.labels[label].present()))
        name, example = records.name(label), records.labels[label].names()[0]
        options.ask(
            f"has a rate in {counted[0]!r} for each {name!r}, and rates do not add up. Keep one, "
            f"as with {only_rows(name, example)}, or give {Option('by', name)}",
            Option("by", name),
            *(only_rows(name, cell) for cell in records.labels[label].names()),
        )


def _coarsest(records: Records, label: int) -> tuple[str, list[str]]:
    """The name and values of the label that sorts this one's values into the fewest kinds."""
    size = records.numbered_by([label]).max()
    rivals = [
        (records.name(other), column.names())
        for other, column in records.labels.items()
        if records.numbered_by([label, other]).max() == size and column.names()[1:]
    ]
    return min(rivals, key=lambda rival: len(rival[1]))


def _are_unlike(name: str, cells: list[str], counts_are_cases: bool) -> bool:
    if has_word(name, "labels.indicator") and not has_word(name, "labels.id", "labels.place"):
        return True
    if any(has_word(cell, "rows.revisions") for cell in cells) and len(cells) < 5:
        return True
    if names.are_two_breakdowns(cells) or names.are_different_diseases(cells):
        return True
    if names.is_about_people(name) or has_word(name, "labels.place"):
        return False
    kinds = [(names.quantity_of(cell), names.says_running(cell)) for cell in cells]
    known = [kind for kind in kinds if kind != (None, False)]
    # Cases by their outcome, or by where they were found, are parts of one count.
    if counts_are_cases and not any(kind == names.CASES or running for kind, running in known):
        return False
    plain = len(cells) <= 12 and any(
        names.is_all_known(cell) and kind in known for cell, kind in zip(cells, kinds, strict=True)
    )
    # Two bounds, or two kinds of bed, are no more parts of one count than cases and deaths are.
    differ = len(set(kinds)) > 1 or (
        kinds[0][0] != names.CASES and all(map(names.is_all_known, cells))
    )
    return differ and (plain or (len(set(known)) > 1 and 2 * len(known) >= len(cells)))


def only_rows(name: str, cell: str) -> Option:
    """Return the option that keeps the rows with that cell in that column."""
    return Option("where", f"{name}={cell}")


def column_that_parts_repeats(records: Records, with_quantities: bool) -> int | None:
    """Return any other column that differs between rows with the same date and labels."""
    table, layout = records.table, records.layout
    used = [c for c in (*layout.timing.columns, *records.labels, layout.version) if c is not None]
    keys = [f"c{column}" for column in dict.fromkeys(used) if column != HEADER]
    others = [
        column
        for column in range(len(table.names))
        if column not in (*used, *layout.counts)
        and not names.is_row_number(table, column)
        and (with_quantities or not _is_measure(table, column))
    ]
    if not others or not keys:
        return None
    others.sort(key=lambda column: not has_word(table.names[column], "labels.id"))
    sizes = (
        pl.struct(*keys, *more).hash().n_unique() for more in [[], *([f"c{c}"] for c in others)]
    )
    plain, *finer = (
        table.frame.select(s.alias(str(n)) for n, s in enumerate(sizes)).collect().row(0)
    )
    return next((column for column, size in zip(others, finer, strict=True) if size > plain), None)


def settle_repeats(records: Records, options: ReadOptions, is_list: bool) -> bool:
    """Drop duplicates. Repeats that stay are added up; True if they show the rows to be a list."""
    if records.distinct_cells() == len(records.counts):
        return False
    rows = np.flatnonzero(~np.isnan(records.counts))
    cells = records.cells()[rows]
    _, firsts, owner, sizes = np.unique(
        cells, return_index=True, return_inverse=True, return_counts=True
    )
    repeated = rows[sizes[owner] > 1]
    if not len(repeated):
        return False
    dates = listing(map(date_on, records.days[np.unique(records.day[repeated])]), most=3)
    are_many = len(repeated) > max(4, len(rows) / 2)
    rule = options.duplicates
    if rule is None and not options.cumulative:
        column = column_that_parts_repeats(records, with_quantities=is_list)
        name = "" if column is None else records.name(column)
        people = are_many and np.isin(records.counts[rows], (0, 1)).all() and bool(records.labels)
        if people or (name and (is_list or has_word(name, "labels.id"))):
            inform(f"Rows of one date are added up{f', as {name!r} tells them apart' * bool(name)}")
            return are_many
        if (name or is_list) and not options.policy.is_literal:
            only = f", which differ in {name!r} ({Option('by', name)})" if name else ""
            raise NeedsOption(
                f"some dates have several rows ({dates}){only}. Give "
                f"{Option('duplicates', 'sum')} if they are more cases, or "
                f"{Option('duplicates', 'last')} or first if one replaces the others",
                "duplicates",
                *Option.each("by", filter(None, [name])),
            )
    if rule is None and are_many:
        raise NeedsOption(
            f"most dates have several rows ({dates}). Say what tells them apart with "
            f"{Option('by')} or {Option('where')}, or how to merge them with "
            f"{Option('duplicates', 'sum')}, last or first",
            "by",
            "where",
            "duplicates",
        )
    rule = rule or "last"
    warn(f"Duplicated dates ({dates}): {_RULES[rule]}; {Option('duplicates')} changes that")
    if rule != "sum":
        lasts = len(rows) - 1 - np.unique(cells[::-1], return_index=True)[1]
        kept = np.isnan(records.counts)
        kept[rows[lasts if rule == "last" else firsts]] = True
        records.keep(kept, "duplicated date", asked=False)
    return False
