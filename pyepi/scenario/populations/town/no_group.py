"""Which values in a column of schools or workplaces mean that someone has none."""

import re

import numpy as np

from pyepi.errors import log
from pyepi.scenario.populations.town.places import Mask
from pyepi.scenario.populations.town.roster import NONE, Column
from pyepi.tables.cells import key_of
from pyepi.words import is_in

# Codes that often stand for "none", but may be a group's.
_DOUBTFUL = re.compile(r"0|9{2,}")


def stand_for_none(column: Column, place: str) -> Mask:
    """Which of the labels of a place's groups, by how they look and how common they are."""
    labels = column.labels
    is_none = np.array([bool(re.fullmatch(r"-\d+", x)) or _is_no(x) for x in labels], dtype=bool)
    sizes = np.bincount(column.codes[column.codes != NONE], minlength=len(labels)) * ~is_none
    words = [code for code, x in enumerate(labels) if sizes[code] and not re.search(r"\d", x)]
    doubtful = {code for code, label in enumerate(labels) if _DOUBTFUL.fullmatch(label)}
    if 2 * len(words) < np.count_nonzero(sizes):
        doubtful.update(words)
    # From the largest down, as there may be several such codes.
    order = np.argsort(-sizes, kind="stable").tolist()
    usual = next((sizes[code] for code in order if code not in doubtful), 0)
    for code, next_largest in zip(order, [*sizes[order[1:]], 0], strict=False):
        is_none[code] |= code in doubtful and sizes[code] > 2 * usual
        stands_out = code == order[0] and sizes[code] > 10 * next_largest > 0
        is_flag = labels[code] == "0" and len(labels) == 2 and "1" in labels
        if sizes[code] and (is_none[code] or stands_out or is_flag):
            taken = f"no {place} at all" if is_none[code] else f"a {place} like any other"
            log.warning(
                f"The {sizes[code]:,} people with {labels[code]} for their {place} are taken to "
                f"be in {taken}. In population.people, `none` lists the values that stand for none"
            )
    return is_none


def _is_no(label: str) -> bool:
    return len(label) > 1 and not label.isdecimal() and is_in(key_of(label), "towns.no")
