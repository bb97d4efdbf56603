"""The measurements of scripts/bench. docs/performance.md gives their method."""

import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import thevenin
from reference_cell import PARAMETERS

ROOT = Path(__file__).resolve().parent.parent
DATA = Path(os.environ.get("CELLRIG_DATA", ROOT.parent / "shared/data")).resolve()
REPEATS = 5

# healthy-pack with a recharge after it, so that it can be repeated.
TRIPS = """format = 1
extends = "healthy-pack"
drop = ["check.soc-worst", "check.soc-spread"]
check = [
  { name = "soc-worst", quantity = "soc", phases = ["trip"], from_s = 10, limit = 0.02 },
  { name = "soc-spread", quantity = "soc-spread", phases = ["trip"], from_s = 900, limit = 0.03 },
]
phase = [
  { name = "trip", load = "drive", cycle = "wltc-3b", cycles = 10, nominal_voltage_v = 355.2 },
  { load = "key-cycle", set.soc = { from = 0.8, to = 0.9 } },
]
"""


@dataclass
class Figure:
    what: str
    value: float
    least: float = -math.inf
    most: float = math.inf

    def is_met(self) -> bool:
        return self.least <= self.value <= self.most

    def __str__(self) -> str:
        def number(value: float) -> str:
            return f"{value:,.0f}" if value >= 1000 else f"{value:.3g}"

        bounds = [(">=", self.least), ("<=", self.most)]
        target = ", ".join(f"{sign} {number(x)}" for sign, x in bounds if math.isfinite(x))
        verdict = "" if not target else "met" if self.is_met() else "MISSED"
        return f"{self.what:<66} {number(self.value):>9}  {target:<18} {verdict}".rstrip()


@dataclass
class Cost:
    wall_s: float
    peak_mb: float


def cellrig(*args: str, one_core: bool = False, may_fail: bool = False) -> Cost:
    """Runs the binary, and measures the whole process."""
    pin = ["taskset", "-c", str(min(os.sched_getaffinity(0)))] if one_core else []
    command = [*pin, "/usr/bin/time", "-qf%M", "-ocost", os.environ["CELLRIG_BIN"], *args]
    start = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    wall_s = time.perf_counter() - start
    if done.returncode > may_fail:
        sys.exit(f"cellrig {' '.join(args)} failed:\n{done.stdout}{done.stderr}")
    return Cost(wall_s, int(Path("cost").read_text()) * 1024 / 1e6)


def typical(*args: str, one_core: bool = True, may_fail: bool = False) -> Cost:
    costs = [cellrig(*args, one_core=one_core, may_fail=may_fail) for _ in range(REPEATS)]
    return Cost(
        statistics.median(cost.wall_s for cost in costs), max(cost.peak_mb for cost in costs)
    )


def result(folder: str) -> Any:
    return json.loads(Path(folder, "result.json").read_text())


def thevenin_speed() -> float:
    """Times real time, for 16 cells of the paper's plant model at a tick of 0.1 s."""
    model = thevenin.Prediction(PARAMETERS)
    states = [thevenin.TransientState(0.85, 298.15, 0.0, [0.0, 0.0]) for _ in range(16)]
    ticks = 600
    start = time.perf_counter()
    for tick in range(ticks):
        states = [model.take_step(state, math.sin(tick / 50), 0.1) for state in states]
    return 0.1 * ticks / (time.perf_counter() - start)


def host() -> Iterator[Figure]:
    small = typical("run", "healthy-pack", "--out", "small")
    speed = result("small")["simulated_s"] / small.wall_s
    yield Figure("healthy-pack, whole process, one core: s", small.wall_s, most=0.72)
    yield Figure("  times real time", speed, least=25_000)
    theirs = thevenin_speed()
    yield Figure("thevenin, 16 cells, plant only: times real time", theirs)
    yield Figure("  cellrig is this many times faster", speed / theirs, least=700)
    large = typical("run", "healthy-pack", "--set", "pack.modules=96", "--out", "large")
    yield Figure("96 modules over 16: time", large.wall_s / small.wall_s, most=7)
    Path("trips.toml").write_text(TRIPS)
    once, tenfold = (
        typical("run", "trips.toml", "--set", f"repeat={count}", "--out", "trips", may_fail=True)
        for count in (1, 10)
    )
    if any(event["kind"] == "ecu" for event in result("trips")["events"]):
        sys.exit("the ECU raised a fault in the long run, which made it cheaper")
    yield Figure("a run ten times as long: time", tenfold.wall_s / once.wall_s, most=11)
    yield Figure("  peak memory", tenfold.peak_mb / once.peak_mb, least=0.9, most=1.1)
    yield Figure("  peak memory: MB", tenfold.peak_mb, most=100)
    cellrig("run", "ageing-pack", "--out", "ageing")
    size_mb = Path("ageing/report.html").stat().st_size / 1e6
    yield Figure("report.html of ageing-pack: MB", size_mb, most=8)


def sil() -> Iterator[Figure]:
    example = ROOT / "examples/c-ecu"
    subprocess.run(["make", "--quiet", "-C", example, f"OUT={Path.cwd()}/bms"], check=True)
    run = ("run", str(example / "scenario.toml"), "--ecu", "exec:./bms", "--out", "sil")
    small = typical(*run)
    simulated_s = result("sil")["simulated_s"]
    what = "C example on exec:, rig and device on one core: times real time"
    yield Figure(what, simulated_s / small.wall_s, least=2000)
    unpinned = typical(*run, one_core=False)
    yield Figure("  on any core: times real time", simulated_s / unpinned.wall_s)
    large = typical(*run, "--set", "pack.modules=216")
    yield Figure("  216 modules over 16, one core: time", large.wall_s / small.wall_s, most=16)


def accept() -> Iterator[Figure]:
    example = ROOT / "examples/c-ecu"
    subprocess.run(["make", "--quiet", "-C", example, f"OUT={Path.cwd()}/bms"], check=True)
    suites = {
        "the reference ECU": ["reference"],
        "the C example": [str(example / "acceptance.toml"), "--ecu", "exec:./bms"],
    }
    for device, args in suites.items():
        cost = typical("accept", *args, "--out", "accept")
        yield Figure(f"Acceptance suite on {device}, one core: s", cost.wall_s, most=20)


def firmware() -> Iterator[Figure]:
    script = ROOT / "scripts/build-firmware"
    subprocess.run([script, "--with-qemu"], check=True, stderr=subprocess.DEVNULL)
    sizes = subprocess.check_output([script, "--size"], text=True, stderr=subprocess.DEVNULL)
    size_b = {name: int(size) for name, size in map(str.split, sizes.splitlines())}
    yield Figure("board image: KiB of flash", size_b["flash_b"] / 1024, most=256)
    yield Figure("  KiB of RAM, with its stack and 96 modules", size_b["ram_b"] / 1024, most=100)
    for modules, most in [(16, 50_000), (96, 400_000)]:
        size = f"pack.modules={modules}"
        cost = cellrig("run", "healthy-pack", "--ecu", "qemu", "--set", size, "--out", "qemu")
        worst = result("qemu")["ecu"]["worst_tick_instructions"]
        what = f"healthy-pack in QEMU, {modules} modules: instructions in the worst tick"
        yield Figure(what, worst, most=most)
        yield Figure("  the whole run: s", cost.wall_s, most=180 if modules == 16 else math.inf)


def estimators() -> Iterator[Figure]:
    def instructions(estimator: str) -> int:
        count = ["valgrind", "--tool=callgrind", "--toggle-collect=*Estimation*step*"]
        keys = ["pack.modules=96", "duration_s=60", f"ecu.estimator={estimator}"]
        run = [os.environ["CELLRIG_BIN"], "run", "healthy-pack", *(f"--set={key}" for key in keys)]
        done = subprocess.run(count + run, capture_output=True, text=True, check=False)
        return int(done.stderr.split("Collected :")[1].split()[0])

    bank = instructions("ekf")
    for name in ("specific-difference", "mean-difference"):
        what = f"{name} over the EKF bank, 96 modules: instructions"
        yield Figure(what, instructions(name) / bank, most=1 / 3)


def realtime() -> Iterator[Figure]:
    cellrig("run", "smoke", "--realtime", "--out", "realtime")
    lateness_ms = 1000 * result("realtime")["timing"]["lateness_p99_s"]
    yield Figure("tick lateness over 30 s, 99th percentile: ms", lateness_ms, most=5)


def campaign() -> Iterator[Figure]:
    one, two = (
        cellrig("campaign", "healthy-pack-fitted", "--runs", "100", "--jobs", jobs, "--out", jobs)
        for jobs in ("1", "2")
    )
    yield Figure("100 runs of healthy-pack-fitted: passed", result("2")["passed"], least=100)
    yield Figure("  on two cores: s", two.wall_s)
    yield Figure("  times the rate on one core", one.wall_s / two.wall_s, least=1.8)


def lab() -> Iterator[Figure]:
    with open("million.csv", "w") as log:
        log.write("Test_Time(s),Step_Index,Cycle_Index,Current(A),Voltage(V),Temperature(C)\n")
        for row in range(1_000_000):
            current_a = 2 * math.sin(row / 70)
            log.write(f"{row / 10},1,1,{current_a:.6f},{3.7 + 0.05 * current_a:.6f},25.01\n")
    cost = typical("import", "million.csv", "--out", "plain.csv")
    yield Figure("import of a million rows: s", cost.wall_s, most=3)
    logs = [f"{path}@{c}" for c in (0, 25, 45) for path in DATA.glob(f"**/dst-80-{c}c.*")]
    if len(logs) < 3:
        print(f"fit of three DST logs: not measured, for want of the data in {DATA}")
        return
    cost = cellrig("fit", *logs, "--capacity-ah", "2", "--out", "cell.toml")
    yield Figure("fit of three DST logs: s", cost.wall_s, most=20)


def main(names: list[str]) -> int:
    groups: dict[str, Callable[[], Iterator[Figure]]] = {
        group.__name__: group
        for group in (host, sil, accept, firmware, estimators, realtime, campaign, lab)
    }
    if unknown := set(names) - set(groups):
        print(f"no group {unknown.pop()}; there are {', '.join(groups)}", file=sys.stderr)
        return 2
    met = True
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name in names or groups:
            for figure in groups[name]():
                print(figure, flush=True)
                met &= figure.is_met()
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
