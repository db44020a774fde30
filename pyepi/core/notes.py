"""Notes and warnings for the user. Each is a value, and also goes to the logger "pyepi"."""

import datetime
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from enum import Enum

LOGGER = logging.getLogger("pyepi")


class NoteKind(Enum):
    """What a note is about, where a view treats such notes apart from the rest."""

    OTHER = "anything else"
    LAYOUT = "which columns of a case file were read"
    DETAIL = "what is unlikely to change the answer, and is printed only on request"
    FIT = "a fit's own warning, said again by what goes on from that fit"


@dataclass(frozen=True)
class Note:
    """Something that pyepi assumed or left out, or that casts doubt on an answer."""

    text: str
    is_warning: bool = False
    kind: NoteKind = NoteKind.OTHER
    # The last date of the cases that it is about, if it is about some dates only.
    until: datetime.date | None = None
    # A few words that can stand for it in the line that says how a file was read.
    gist: str = ""


_collections: ContextVar[tuple[list[Note], ...]] = ContextVar("collections", default=())
_is_quiet = ContextVar("is_quiet", default=False)
_is_logged = ContextVar("is_logged", default=True)


def report(note: Note) -> None:
    """Add a note to every open collection, and log it, with itself as the record's `note`."""
    if not _is_quiet.get():
        for notes in _collections.get():
            notes.append(note)
        if _is_logged.get():
            level = logging.WARNING if note.is_warning else logging.INFO
            LOGGER.log(level, note.text, extra={"note": note})


def inform(text: str, *, gist: str = "") -> None:
    report(Note(text, gist=gist))


def warn(text: str, *, until: datetime.date | None = None, gist: str = "") -> None:
    report(Note(text, is_warning=True, until=until, gist=gist))


@contextmanager
def quietly() -> Iterator[None]:
    """Drop this thread's notes, where the same work is repeated and would say them many times."""
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)


@contextmanager
def collected_notes() -> Iterator[list[Note]]:
    """Gather this thread's notes in a list, whatever the logger's level."""
    notes: list[Note] = []
    token = _collections.set((*_collections.get(), notes))
    try:
        yield notes
    finally:
        _collections.reset(token)


@dataclass
class Relevance:
    """The first date that bears on an answer. Warnings about earlier ones are details."""

    since: datetime.date = datetime.date.min


@contextmanager
def in_brief() -> Iterator[Relevance]:
    """Hold back this thread's notes, and then report them for someone who wants an answer.

    How the file was read becomes one line. Warnings that could change the answer stay warnings,
    and all the rest become details.
    """
    notes, relevance = list[Note](), Relevance()
    collecting, logged = _collections.set((notes,)), _is_logged.set(False)
    try:
        yield relevance
    finally:
        _collections.reset(collecting)
        _is_logged.reset(logged)
        notes = list(dict.fromkeys(notes))
        if layouts := [note.text for note in notes if note.kind is NoteKind.LAYOUT]:
            gists = dict.fromkeys(note.gist for note in notes if note.gist)
            report(Note("; ".join([*layouts, *gists]), kind=NoteKind.LAYOUT))
        for note in (note for note in notes if note.kind is not NoteKind.LAYOUT):
            is_recent = note.until is None or note.until >= relevance.since
            matters = note.is_warning and is_recent and not note.gist
            report(note if matters else replace(note, is_warning=False, kind=NoteKind.DETAIL))
