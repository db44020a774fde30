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
    # plotext typesets its own manual as it loads. If it moves that module, this only does nothing.
    manual = ModuleType("plotext._doc.doc")
    vars(manual)["docs"] = None
    sys.modules.setdefault(manual.__name__, manual)
