"""Running the examples of the manual as a reader would."""

import os
import re
import subprocess
import sys
from pathlib import Path

from tests.helpers import ROOT


def blocks(page, language):
    return blocks_in((ROOT / page).read_text(encoding="utf-8"), language)


def blocks_in(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def shell(script, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    options = {"cwd": folder, "env": os.environ | {"PATH": path}, "stdin": subprocess.DEVNULL}
    done = subprocess.run(["bash", "-ec", script], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout
