"""A paper's claims, and the verdict on each."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pyepi.arrays import Floats
from pyepi.errors import InputError
from pyepi.plots.shapes import Picture, Series
from pyepi.text import readable

AGREES, DISAGREES = "agrees", "DISAGREES"
NOT_RUN, PRIVATE = "not run: needs --data", "needs the authors' data"


class Claim(NamedTuple):
    claim: str
    published: str
    ours: str
    tolerance: str
    verdict: str


class Item(NamedTuple):
    """One figure or table."""

    name: str
    claims: list[Claim]
    picture: Picture | None = None
    note: str = ""


class Paper(NamedTuple):
    citation: str
    # Takes the folder of real data, if there is one.
    items: Callable[[Path | None], Iterator[Item]]


def near(claim: str, published: float, ours: float, tolerance: float) -> Claim:
    verdict = AGREES if abs(ours - published) <= tolerance else DISAGREES
    return Claim(claim, f"{published:g}", f"{ours:.5g}", f"± {tolerance:g}", verdict)


def holds(claim: str, published: str, true: object, *ours: float) -> Claim:
    """A claim in words, which the figures `ours` bear out or not."""
    return Claim(
        claim, published, ", ".join(map(readable, ours)), "none", AGREES if true else DISAGREES
    )


def not_run(claim: str, published: str) -> Claim:
    return Claim(claim, published, "", "", NOT_RUN)


def private(claim: str, published: str, ours: str = "") -> Claim:
    return Claim(claim, published, ours, "", PRIVATE)


def data_file(data: Path, name: str) -> Path:
    if not (data / name).is_file():
        raise InputError(f"has no {name}; docs/reproducing.md lists the files", source=str(data))
    return data / name


def curve(values: Floats, label: str = "", colour: int = 0) -> Series:
    return Series(np.arange(len(values), dtype=float), values, label, colour)


def faint(curves: Floats) -> list[Series]:
    return [Series(np.arange(len(one), dtype=float), one, style="faint") for one in curves]
