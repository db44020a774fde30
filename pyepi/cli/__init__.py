"""The `pyepi` command. Each command imports the library only when it runs, to start quickly."""

import os
import sys

from pyepi.cli.app import app
from pyepi.cli.console import complain, show_notes
from pyepi.errors import InputError

BAD_INPUT, FAILED, INTERRUPTED = 2, 1, 130


def main(arguments: list[str] | None = None) -> None:
    try:
        with show_notes():
            app(arguments, prog_name="pyepi")
    except InputError as error:
        complain(str(error))
        sys.exit(BAD_INPUT)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except BrokenPipeError:
        # Python flushes standard output once more as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(FAILED)
    except OSError as error:
        complain(": ".join(str(part) for part in (error.filename, error.strerror or error) if part))
        sys.exit(FAILED)
    except MemoryError:
        complain("out of memory")
        sys.exit(FAILED)
