"""Scenarios whose right verdict is known, and the flawed devices that they are run against."""

import shlex
import sys
from pathlib import Path

FOLDER = Path(__file__).resolve().parent


def bms(flaws="none", *harm):
    """The flags that put the four-cell BMS under test, on simulated time."""
    command = [sys.executable, "-I", "-S", FOLDER / "four_cell_bms.py", flaws, *harm]
    return ["--ecu", "exec:" + shlex.join(map(str, command))]
