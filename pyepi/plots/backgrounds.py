"""Finding out the colour of the terminal's background, which quiet shades must be close to."""

import os
import re
import select
import sys
import time
from contextlib import suppress

Rgb = tuple[int, int, int]

# Dark terminals run from black to about this, and a shade must be lighter than theirs.
DARK: Rgb = (36, 36, 36)
LIGHT: Rgb = (255, 255, 255)
THEMES = {"dark": DARK, "light": LIGHT}

# Xterm's OSC 11, which most terminals answer.
QUESTION = "\x1b]11;?\x1b\\"
ANSWER = re.compile(r"\x1b\]11;(?:rgba?:(\w+)/(\w+)/(\w+))?[^\x07\x1b]*(?:\x07|\x1b\\)")
# All answer this one, so that there is no wait for those that ignore the first.
_LAST_QUESTION, _LAST_ANSWER = "\x1b[c", re.compile(r"\x1b\[\?[\d;]*c")
_SECONDS_OF_PATIENCE = 1.0


def colour_in(answer: re.Match[str]) -> Rgb | None:
    try:
        red, green, blue = (255 * int(one, 16) // (16 ** len(one) - 1) for one in answer.groups())
    except (TypeError, ValueError):
        return None
    return red, green, blue


def chosen_background() -> Rgb | None:
    """The user's own word, which no answer overrules."""
    return THEMES.get(os.environ.get("PYEPI_THEME", "").strip().lower())


def guessed_background() -> Rgb:
    """For a terminal that does not answer."""
    return LIGHT if os.environ.get("COLORFGBG", "").split(";")[-1] in ("7", "15") else DARK


def asked_background() -> Rgb | None:
    if sys.platform == "win32" or not (sys.stdin.isatty() and sys.stdout.isatty()):
        return None
    import termios
    import tty

    heard, terminal = "", sys.stdin.fileno()
    with suppress(OSError, termios.error):
        # A job in the background would be stopped for touching the terminal.
        if os.tcgetpgrp(terminal) != os.getpgrp():
            return None
        settings = termios.tcgetattr(terminal)
        try:
            tty.setcbreak(terminal, termios.TCSANOW)
            # What has been typed ahead is for the shell.
            if select.select([terminal], [], [], 0)[0]:
                return None
            sys.stdout.write(QUESTION + _LAST_QUESTION)
            sys.stdout.flush()
            deadline = time.monotonic() + _SECONDS_OF_PATIENCE
            while not _LAST_ANSWER.search(heard) and (left := deadline - time.monotonic()) > 0:
                if select.select([terminal], [], [], left)[0]:
                    heard += os.read(terminal, 1).decode("latin-1")
        finally:
            termios.tcsetattr(terminal, termios.TCSANOW, settings)
    return colour_in(answer) if (answer := ANSWER.search(heard)) else None
