"""Starting and ending quickly, by means that suit only a process that is the command's own."""

import atexit
import gc
import os
import sys
import threading
from types import ModuleType

_SECONDS_OF_LOADING = 2


def hasten() -> None:
    # Loading makes no garbage, yet the collector would spend a fifth of a short command on it.
    gc.disable()
    resuming = threading.Timer(_SECONDS_OF_LOADING, gc.enable)
    resuming.daemon = True
    resuming.start()
    # Nor is there any use in a last search for it.
    atexit.register(gc.freeze)
    # pydantic would search every installed package for plugins.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")
    # plotext loads its own manual and tests. If it moves those modules, this only does nothing.
    for name, content in (("plotext._doc.doc", "docs"), ("plotext._tests.run", "test")):
        vars(empty := ModuleType(name))[content] = None
        sys.modules.setdefault(name, empty)


def load_plotext() -> None:
    """Without Pillow, which it loads if it can, only to show photographs."""
    if "PIL" not in sys.modules:
        sys.modules["PIL"] = None  # type: ignore[assignment]
        try:
            import plotext  # noqa: F401
        finally:
            del sys.modules["PIL"]
