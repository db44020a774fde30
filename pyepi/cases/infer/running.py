"""Deciding whether the counts are new cases, running totals or a stock such as beds in use."""

import numpy as np

from pyepi.cases.infer import names
from pyepi.cases.infer.statistics import Rises, follow_a_formula, scatter_like_new_cases
from pyepi.cases.options import ReadOptions
from pyepi.cases.records import Records
from pyepi.core.arrays import Floats, carried_forward
from pyepi.core.errors import NeedsOption, listing
from pyepi.core.notes import warn
from pyepi.core.options import Option
from pyepi.core.words import has_word

# Fewer rises in a row than this are common by chance.
_RISES_FOR_A_QUESTION = 4
_RISES_FOR_CERTAINTY, _DATES_FOR_CERTAINTY = 20, 28
_LONGEST_GROWTH = 100


def are_a_stock(records: Records, options: ReadOptions) -> bool:
    policy = options.policy
    if (
        options.stock is not None
        or options.cumulative
        or policy.is_literal
        or not policy.are_counts
    ):
        return bool(options.stock)
    counts = [records.table.names[column] for column in records.layout.counts]
    shared = [
        cells[0]
        for label, column in records.labels.items()
        if len(cells := column.names()) == 1 and has_word(records.name(label), "labels.indicator")
    ]
    said = [*filter(names.says_stock, shared), *counts * all(map(names.says_stock, counts))]
    if said:
        warn(
            f"By its name, {said[0]!r} is how many there are on each date (a stock), and not how "
            f"many are new; {Option('stock', False)} undoes that"
        )
    elif all(map(names.may_be_a_stock, counts)) and _move_like_a_stock(records):
        warn(
            "The counts change too smoothly from day to day for new ones. If they are levels, such "
            f"as beds in use, give {Option('stock', True)}, or they are added up over days"
        )
    return bool(said)


def _move_like_a_stock(records: Records) -> bool:
    """A stock's daily changes are themselves counts, so each is near the one before it."""
    days, values = records.days[~np.isnan(records.days)], records.some_series()
    if len(days) < _DATES_FOR_CERTAINTY or np.median(np.diff(days)) > 1:
        return False
    changes, bends = (np.nansum(np.abs(np.diff(values, order))) for order in (1, 2))
    return bool(bends < changes and not Rises.of(values).hardly_fall)


def are_running_totals(records: Records, options: ReadOptions) -> bool:
    if options.cumulative is not None or not options.policy.are_counts:
        return bool(options.cumulative)
    values = records.some_series()
    rises, said = Rises.of(values), _names_of_the_counts(records)
    called_running = any(map(names.says_running, said))
    if any(map(names.says_new, said)) and not called_running:
        return False
    called_total = any(has_word(name, "totals.subtotal") for name in said)
    mostly_rise = rises.falls <= max(1, rises.changes / 4)
    if not (rises.hardly_fall or (called_running and mostly_rise)):
        if called_running and not options.policy.is_literal:
            raise _question(values, "are named like running totals, but often fall")
        return False

    from_a_model = bool(np.nansum(values % 1)) or follow_a_formula(values)
    steady = rises.undone < 0.2 and not from_a_model
    slow = rises.slow_rises >= _RISES_FOR_CERTAINTY and values.shape[1] >= _DATES_FOR_CERTAINTY
    could_be_growth = values.shape[1] < _LONGEST_GROWTH and scatter_like_new_cases(values)
    evident = (
        called_running
        or (steady and called_total and rises.changes >= _RISES_FOR_CERTAINTY)
        or (steady and slow and not could_be_growth)
    )
    if evident and not options.policy.is_literal:
        reason = "they are named so" if called_running else "they hardly ever fall"
        warn(
            f"The counts are read as running totals, as {reason}; {Option('cumulative', False)} "
            "undoes that",
            gist="running totals" * called_running,
        )
        return True
    enough = rises.changes >= _RISES_FOR_A_QUESTION and values.shape[1] > 3
    if (called_total or (enough and not from_a_model)) and not options.policy.is_literal:
        raise _question(values, "hardly ever fall")
    if rises.changes > 2 or values.shape[1] > 2:
        warn(
            "The counts never fall, or hardly. If they are running totals, give "
            f"{Option('cumulative', True)}"
        )
    return False


def _names_of_the_counts(records: Records) -> list[str]:
    """The column's name, and any label that all the rows share, such as "Cumulative cases"."""
    counts = [records.table.names[column] for column in records.layout.counts]
    shared = [cells[0] for c in records.labels.values() if len(cells := c.names()) == 1]
    said = [cell for cell in shared if names.quantity_of(cell) or names.is_all_known(cell)]
    alike = len({(names.says_running(name), names.says_new(name)) for name in counts}) == 1
    return [*counts[: len(counts) == 1 or (alike and names.says_running(counts[0]))], *said]


def _question(values: Floats, sign: str) -> NeedsOption:
    largest = values[np.nan_to_num(carried_forward(values)).max(axis=1).argmax()]
    last = listing(f"{value:.0f}" for value in largest[~np.isnan(largest)][-5:])
    return NeedsOption(
        f"has counts that {sign} (… {last}). Give {Option('cumulative', True)} if they are "
        f"running totals, or {Option('cumulative', False)} if they are new cases",
        "cumulative",
    )
