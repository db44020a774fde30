"""What worker threads tell the screens."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from textual.message import Message
from textual.widget import Widget

from pyepi.errors import InputError, out_of_memory

T = TypeVar("T")

# Faults that the user can mend, as opposed to faults of pyepi.
TROUBLES = (InputError, OSError, MemoryError)


@dataclass
class Noted(Message, bubble=False):
    text: str


def explain(trouble: BaseException) -> str:
    return out_of_memory(trouble) if isinstance(trouble, MemoryError) else str(trouble)


def in_background(
    widget: Widget,
    work: Callable[[], T],
    done: Callable[[T], object],
    failed: Callable[[str], object],
) -> None:
    """Do slow work on a thread, then call `done` or `failed` on the interface's own."""

    def run() -> None:
        try:
            value = work()
        except TROUBLES as trouble:
            widget.call_later(failed, explain(trouble))
        else:
            widget.call_later(done, value)

    widget.run_worker(run, thread=True)
