"""Small devices for `--ecu exec:`, and a scenario for them to run in."""

import shlex
import subprocess
import sys
import textwrap

from conftest import ROOT

DBC = """VERSION ""
BU_: Device Rig
BO_ 256 Standard: 2 Rig
 SG_ Current : 0|16@1- (0.01,0) [-300|300] "A" Device
BO_ 2566869221 Extended: 2 Rig
 SG_ Pattern : 0|16@1+ (1,0) [0|65535] "" Device
BO_ 258 Long: 12 Rig
 SG_ Pattern : 80|16@1+ (1,0) [0|65535] "" Device
BO_ 288 Status: 1 Device
 SG_ Soc : 0|8@1+ (1,0) [0|100] "%" Rig
BA_DEF_ BO_ "GenMsgCycleTime" INT 0 10000;
BA_DEF_DEF_ "GenMsgCycleTime" 100;
"""

MAPPING = """format = 1
dbc = "bus.dbc"
send = [
  { quantity = "pack.current_a", signal = "Standard.Current" },
  { constant = 0xAA11, signal = "Extended.Pattern" },
  { constant = 0xCC22, signal = "Long.Pattern" },
  { quantity = "pack.current_a", signal = "pin.shunt", scale = 0.25, positive = "charge" },
  { quantity = "module.temperature_c", signal = "pin.ntc{n}", first = 0 },
]
receive = [
  { quantity = "pack.soc", signal = "Status.Soc" },
  { quantity = "pack.close_contactor", signal = "pin.coil" },
]
"""

SCENARIO = """format = 1
ecu.mapping = "mapping.toml"
phase = [
  { load = "rest", until.time_s = 0.5 },
  { load = "current", current_a = 1, until.time_s = 0.5 },
]
check = [{ name = "soc", quantity = "pack-soc", limit = 0.01 }]

[pack]
cell = "inr18650-20r"
modules = 2
initial_soc = 0.5
ambient_c = [20.5, 30]
"""

# It passes SCENARIO, but for what `start`, `step` and `end` add.
PYTHON = """import os, signal, subprocess, sys, time
def say(*words): print(*words, file=sys.stderr, flush=True)
{start}
now = 0
for line in sys.stdin:
    if not line.startswith("run "):
        {heard}
        continue
    before, now = now, int(line.split()[1])
    print("120#32\\npin coil 1")
{step}
    print("done", flush=True)
{end}
"""


def write_scenario(folder):
    for name, text in [("bus.dbc", DBC), ("mapping.toml", MAPPING), ("small.toml", SCENARIO)]:
        (folder / name).write_text(text)


def link(*words):
    return f"--ecu=exec:{shlex.join(map(str, words))}"


def python_device(folder, step="", start="", heard="pass", end=""):
    """`step` runs before each `done`, with the step's times in `before` and `now`."""
    step = textwrap.indent(step, "    ")
    (folder / "device.py").write_text(PYTHON.format(start=start, heard=heard, step=step, end=end))
    # Isolated, so that no PYTHONUNBUFFERED flushes for it.
    return link(sys.executable, "-I", "-S", "device.py")


def build_example(program, *defines):
    options = [f"OUT={program}", f"CPPFLAGS={' '.join(f'-D{define}' for define in defines)}"]
    subprocess.run(["make", "--quiet", "-C", ROOT / "examples/c-ecu", *options], check=True)
    return link(program)
