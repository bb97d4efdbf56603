"""1,000 short runs of ordinary use: no fault is raised, and balancing keeps the cells in their limits.

CELLRIG_SEED=N draws other runs.
"""

import csv
import json
import os
import random

import cell_file
import numpy as np
import pytest
from conftest import ROOT

SEED = int(os.environ.get("CELLRIG_SEED", "1"))
# Each use is drawn this often for each kind of balancing. The runs of a draw differ in their
# noise, and in each module's SoC, capacity and resistance.
DRAWS, RUNS = 10, 10
CELLS = {path.stem: cell_file.read(path) for path in sorted(ROOT.glob("hil-config/cells/*.toml"))}
R0_SCALE = {"min": 0.9, "max": 1.15}
# The most that braking gives back in a cycle's first 300 s, over the reference pack's 148 Ah.
BRAKING_C_RATE = {"wltc-3b": 0.28, "udds": 0.41, "hwfet": 0.49, "us06": 0.81, "nedc": 0.16}
# A charger answers a tick late, so what it holds is this much too high at times, for one cell.
CHARGER_RIPPLE_V = 0.003


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value)


class Draw:
    """A pack with its sensors. Each use returns the fullest module's SoC and the phases."""

    def __init__(self, rng):
        self.rng = rng
        self.cell_name = rng.choice(list(CELLS))
        self.cell = CELLS[self.cell_name]
        self.series, self.parallel = rng.choice([(1, 1), (1, 4), (6, 74)])
        self.capacity_ah = self.cell["capacity_ah"] * self.parallel
        self.ambient_c = rng.choice([0, 45, rng.uniform(0, 45), rng.uniform(0, 45)])

    def fullest(self, charge_c_rate):
        """The highest SoC at which this current alone leaves every module within its limit."""
        soc = np.linspace(0.3, 1, 141)
        ocv_v, r0_ohm, *pairs_ohm = (
            cell_file.value(parameter, soc, self.ambient_c, -1)
            for parameter in [self.cell["ocv_v"], self.cell["r0_ohm"]]
            + [pair["r_ohm"] for pair in self.cell["rc"]]
        )
        # In one stop, the pairs come less than half way to their final voltage.
        r_ohm = R0_SCALE["max"] * r0_ohm + 0.5 * sum(pairs_ohm)
        voltage_v = ocv_v + r_ohm * charge_c_rate * self.cell["capacity_ah"]
        return float(soc[voltage_v < self.cell["voltage_max_v"] - 0.005].max())

    def drive(self, time_s):
        """A phase, and the highest SoC from which it may begin."""
        cycle, share = self.rng.choice(list(BRAKING_C_RATE)), self.rng.uniform(0.5, 1)
        phase = {"load": "drive", "cycle": cycle, "nominal_voltage_v": 355.2}
        phase |= {"scale": share * self.capacity_ah / 148, "until": {"time_s": time_s}}
        return phase, self.fullest(share * BRAKING_C_RATE[cycle])

    def charge(self, time_s):
        c_rate = self.rng.choice([0.2, 0.5, 1, 2])
        return {"load": "cc-cv", "c_rate": c_rate, "until": {"time_s": time_s}}

    def driving(self):
        phase, fullest = self.drive(240)
        return self.rng.uniform(0.45, fullest), [phase]

    def regeneration(self):
        phase, fullest = self.drive(240)
        return fullest, [rest(self.rng.choice([1, 40])), phase]

    def charging(self):
        soc = self.rng.uniform(0.8, 0.97)
        return soc, [rest(self.rng.choice([1, 40])), self.charge(400), rest(20)]

    def resting(self):
        return self.rng.choice([self.fullest(0), self.rng.uniform(0.2, 0.95)]), [rest(120)]

    def key_cycles(self):
        (phase, fullest), off = self.drive(80), {"load": "key-cycle"}
        soc = self.rng.uniform(0.45, fullest)
        return soc, [phase, off, phase, off, rest(2), self.charge(60), off, rest(30)]

    def sensors(self):
        quiet = {
            "voltage": {"noise_v": 0.001 * self.series},
            "current": {"relative_noise": 0.002, "noise_a": 0.002 * self.capacity_ah},
            "temperature": {"noise_k": 0.1},
        }
        offset_a = 0.005 * self.capacity_ah
        coarse = {
            "voltage": {"resolution_v": 0.005 * self.series, "noise_v": 0.0005 * self.series},
            "current": {"offset_a": {"min": -offset_a, "max": offset_a}},
            "temperature": {"resolution_k": 1},
        }
        noisy = {"voltage": {"relative_noise": 0.01}, "current": {"relative_noise": 0.01}}
        return self.rng.choice([{}, quiet, coarse, noisy])

    def equalizers(self):
        limit_a = self.rng.choice([0.05, 0.25, 1, 2]) * self.capacity_ah
        return {"equalizer": {"limit_a": limit_a, "efficiency": self.rng.choice([1, 0.9])}}

    def resistors(self):
        c_rate = self.rng.choice([0.02, 0.05, 0.2])
        return {"bleed_ohm": 3.7 * self.series / (c_rate * self.capacity_ah)}

    def scenario(self, use, balancing):
        soc, phases = use(self)
        modules, spread = self.rng.choice([2, 3, 4, 6]), self.rng.uniform(0.04, 0.12)
        socs = [soc, soc - spread] + [soc - self.rng.uniform(0, spread) for _ in range(modules - 2)]
        self.rng.shuffle(socs)
        pack = {"cell": self.cell_name, "modules": modules, "initial_soc": socs}
        pack |= {"series": self.series, "parallel": self.parallel, "ambient_c": self.ambient_c}
        pack |= {"r0_scale": R0_SCALE, "capacity_scale": {"min": 0.95, "max": 1}}
        ecu = {}
        if self.cell_name == "inr18650-20r-breglio-plant":
            ecu = self.rng.choice([{}, {"calibration": "paper"}, {"calibration": "fitted"}])
        charges = any(phase["load"] == "cc-cv" for phase in phases)
        highest_v = self.series * (self.cell["voltage_max_v"] + charges * CHARGER_RIPPLE_V)
        lowest_v = self.series * self.cell["voltage_min_v"]
        checks = [
            {"name": "no-fault", "always": {"signal": "PackStatus.Fault", "equals": "None"}},
            {"name": "highest", "never": {"signal": "plant.voltage_v", "above": highest_v}},
            {"name": "lowest", "never": {"signal": "plant.voltage_v", "below": lowest_v}},
            {"name": "spread", "quantity": "soc-spread", "metric": "final", "limit": 0.2},
        ]
        scenario = {"format": 1, "pack": pack | balancing(self), "sensors": self.sensors()}
        return scenario | {"ecu": ecu, "phase": phases, "check": checks}


def rest(time_s):
    return {"load": "rest", "until": {"time_s": time_s}}


USES = [Draw.driving, Draw.regeneration, Draw.charging, Draw.resting, Draw.key_cycles]


@pytest.mark.parametrize("balancing", [Draw.equalizers, Draw.resistors], ids=lambda f: f.__name__)
@pytest.mark.parametrize("use", USES, ids=lambda f: f.__name__)
def test_no_fault_is_raised_and_no_cell_leaves_its_limits(cellrig, use, balancing):
    rng = random.Random(f"{SEED} {use.__name__} {balancing.__name__}")
    failures, levelled = [], 0
    for number in range(DRAWS):
        scenario, path = Draw(rng).scenario(use, balancing), cellrig.folder / f"{number}.toml"
        path.write_text("".join(f"{key} = {toml(value)}\n" for key, value in scenario.items()))
        flags = ("--runs", RUNS, "--seed", rng.randrange(10**6), "--jobs", 1, "--out", number)
        done = cellrig("campaign", path, *flags, code=None)
        if done.returncode != 0:
            failures.append(done.stdout + done.stderr)
            continue
        with open(cellrig.folder / f"{number}/runs.csv") as file:
            spreads = [float(run["spread"]) for run in csv.DictReader(file)]
        assert len(spreads) == RUNS
        levelled += np.median(spreads) < np.ptp(scenario["pack"]["initial_soc"]) - 0.0005
    assert not failures, "\n".join(failures)
    print(f"the spread fell in {levelled} of {DRAWS} draws")
    assert levelled >= DRAWS / 2, "the ECU hardly balanced, so the limits were not put to the test"
