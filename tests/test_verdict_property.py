"""A run that passes does not pass once the device's frames stay away within a check's window.

Each scenario is drawn from its seed, so a failure names the files that repeat it.
"""

import json
import random
from dataclasses import dataclass

import pytest
from conftest import checks
from verdicts import FOLDER, bms
from verdicts.four_cell_bms import HARMS

SCENARIOS = 60
MIN_PASSING = 50
STARTUP_S = 2
STALE_CYCLES = 3
# A current that only one phase has, so that a `when` can find its beginning.
MARK_A = 2.5


@dataclass(frozen=True)
class Device:
    """What can be checked of a device. Each entry ends with the message that it needs, if any."""

    base: dict
    ticks_s: list
    periods_s: dict
    quantities: list
    conditions: list
    # Carries the contactor command, and this signal of the pack's SoC.
    status: str
    soc: tuple


def above(signal, value):
    return {"signal": signal, "above": value}


def equals(signal, value):
    return {"signal": signal, "equals": value}


REFERENCE = Device(
    base={
        "pack": {"cell": "inr18650-20r-breglio-plant", "modules": 4, "initial_soc": 0.7},
        "sensors": {"voltage": {"noise_v": 0.001}},
    },
    ticks_s=[0.05, 0.1, 0.1, 0.2, 0.5],
    periods_s={
        "PackStatus": 0.1,
        "ModuleSoc": 0.1,
        "PackEnergy": 0.2,
        "ModuleHealth": 1,
        "ModuleSoh": 1,
    },
    quantities=[
        ("soc", 0.1, "ModuleSoc"),
        ("pack-soc", 0.1, "PackStatus"),
        ("r0", 0.1, "ModuleHealth"),
        ("capacity", 0.5, "ModuleHealth"),
        ("soh-capacity", 0.3, "ModuleSoh"),
    ],
    conditions=[
        (equals("PackStatus.Fault", "None"), "PackStatus"),
        (above("ModuleSoc.SocA", 0.3), "ModuleSoc"),
        (above("ModuleHealth.Capacity", 1), "ModuleHealth"),
        (above("PackEnergy.Remaining", 0.01), "PackEnergy"),
        (above("ecu.soc", 0.3), "ModuleSoc"),
        (above("ecu.soh_capacity", 0.5), "ModuleSoh"),
        (above("plant.voltage_v", 3), None),
    ],
    status="PackStatus",
    soc=("PackStatus.Soc", 1),
)
FOUR_CELL = Device(
    base={"extends": str(FOLDER / "no-checks.toml")},
    ticks_s=[0.02, 0.05, 0.1, 0.1, 0.25, 0.5],
    periods_s={"Status": 0.1, "Extremes": 0.1},
    quantities=[("pack-soc", 0.05, "Status")],
    conditions=[
        (equals("Status.State", "Closed"), "Status"),
        (above("Status.Soc", 30), "Status"),
        (above("Extremes.MinCell", 3), "Extremes"),
        (above("ecu.pack_soc", 0.3), "Status"),
        (equals("plant.contactor_closed", True), "Status"),
        (above("plant.voltage_v", 3), None),
    ],
    status="Status",
    soc=("Status.Soc", 100),
)


def toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {toml(it)}" for key, it in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value)


def opposite(condition):
    (test,) = set(condition) - {"signal"}
    other = {"above": "below", "equals": "not_equals"}[test]
    return {"signal": condition["signal"], other: condition[test]}


class Trial:
    """A scenario with one check, and a stretch of its window in which the device must be heard."""

    def __init__(self, device, seed):
        self.device, self.random = device, random.Random(seed)
        self.tick_s = self.random.choice(device.ticks_s)
        self.stale_after_s = self.random.choice([None, None, 1.5])
        self.faults, self.check, self.needs = [], {"name": "it"}, []
        self.timeout_s = 0
        self.draw_phases()
        self.draw_window()
        self.kind = self.random.choice(["error", "error", "always", "never", "expect", "message"])
        getattr(self, f"draw_{self.kind}")()
        if self.kind != "message" and self.random.random() < 0.3:
            self.check["while"], message = self.random.choice(device.conditions)
            # Whether a truth holds can be told without the device.
            self.needs.append(
                None if self.check["while"]["signal"].startswith("plant.") else message
            )

    def draw_phases(self):
        """The window lies in the phase `main`."""
        loads = [
            {"load": "rest"},
            {"load": "current", "current_a": round(self.random.uniform(-1, 2), 2)},
            {"load": "power", "power_w": self.random.randint(2, 25)},
            {"load": "cc-cv", "current_a": 0.5},
            {"load": "drive", "cycle": "udds", "scale": 0.001},
        ]

        def some(count):
            until = {"time_s": self.random.randint(1, 3)}
            return [self.random.choice(loads) | {"until": until} for _ in range(count)]

        before = some(self.random.randint(0, 2))
        if self.device is REFERENCE and self.random.random() < 0.3:
            before.append({"load": "key-cycle", "until": {"time_s": 2}})
        self.begins_s = sum(phase["until"]["time_s"] for phase in before)
        self.ends_s = self.begins_s + self.random.randint(13, 16)
        main = {"name": "main", "load": "current", "current_a": MARK_A}
        main["until"] = {"time_s": self.ends_s - self.begins_s}
        self.phases = [*before, main, *some(self.random.randint(0, 1))]

    def draw_window(self):
        origin = self.random.choice(["start", "phases", "after", "after_end_of", "when"])
        origin_s = 0 if origin == "start" else self.begins_s
        if origin == "phases":
            self.check["phases"] = ["main"]
        elif origin == "when":
            self.check["when"] = above("plant.pack_current_a", MARK_A - 0.1)
        elif origin != "start":
            harmless = {"name": "small", "kind": "offset", "sensor": "voltage", "value": 0.002}
            self.faults.append(harmless | {"at_s": origin_s, "duration_s": 1})
            self.check[origin] = "small"
            origin_s += origin == "after_end_of"
        self.opens_s = self.begins_s + STARTUP_S + self.random.choice([0, 0.5, 1])
        self.check["from_s"] = self.opens_s - origin_s
        if self.random.random() < 0.5:
            self.ends_s -= 1
            self.check["until_s"] = self.ends_s - origin_s
        # `when` fires once the contactor has closed and the current has been seen.
        self.opens_s += 3 * self.tick_s if origin == "when" else 0

    def draw_error(self):
        quantity, limit, message = self.random.choice(self.device.quantities)
        metric = self.random.choice(["worst", "rmse", "final", "settling"])
        limits = {"band": limit, "limit": 8} if metric == "settling" else {"limit": limit}
        self.check |= {"quantity": quantity, "metric": metric, **limits}
        self.needs.append(message)

    def draw_always(self):
        self.check["always"], message = self.random.choice(self.device.conditions)
        self.needs.append(message)

    def draw_never(self):
        self.draw_always()
        self.check["never"] = opposite(self.check.pop("always"))

    def draw_expect(self):
        """The limit is set by `aim`, from what the device says."""
        signal, self.soc_scale = self.random.choice([self.device.soc, ("ecu.pack_soc", 1)])
        self.check |= {"expect": {"signal": signal}, "within_s": 9.5}
        self.needs.append(self.device.status)

    def draw_message(self):
        message = self.random.choice(list(self.device.periods_s))
        self.timeout_s = STALE_CYCLES * self.period_s(message)
        self.check |= {"message": message, "timeout_s": self.timeout_s}
        self.needs.append(message)

    def period_s(self, message):
        return max(self.device.periods_s[message], self.tick_s)

    def draw_gap(self):
        """Some messages, and a time in which the check cannot do without them."""
        needed = self.random.choice(self.needs)
        period_s = self.period_s(needed or self.device.status)
        stale_s = max(STALE_CYCLES * period_s, self.stale_after_s or 0, self.timeout_s)
        length_s = stale_s + period_s + 2 * self.tick_s
        spare_s = self.ends_s - self.opens_s - length_s
        if spare_s < 0:
            return None
        # At either edge of the window, across its opening, or anywhere within it.
        from_s = self.opens_s + self.random.choice([0, 0, spare_s, spare_s * self.random.random()])
        until_s = from_s + length_s
        if from_s == self.opens_s and self.random.random() < 0.5:
            from_s -= 1
        messages = [needed] if needed and self.random.random() < 0.7 else None
        return messages, round(from_s, 3), round(until_s, 3)

    def text(self, *faults):
        ecu = {"stale_after_s": self.stale_after_s} if self.stale_after_s else {}
        if self.device is FOUR_CELL and self.tick_s > 0.1:
            ecu["mapping"] = str(FOLDER / "mapping-slow.toml")
        tables = {"ecu": ecu, "phase": self.phases, "fault": [*self.faults, *faults]}
        keys = {"format": 1, "tick_s": self.tick_s, **self.device.base, "check": [self.check]}
        return "".join(f"{key} = {toml(it)}\n" for key, it in (keys | tables).items() if it)


class Runner:
    def __init__(self, cellrig, trial, name):
        self.cellrig, self.trial, self.name = cellrig, trial, name

    def __call__(self, variant, faults=(), harm=()):
        """The exit code, and the result of the scenario's check."""
        name = f"{self.name}-{variant}"
        (self.cellrig.folder / f"{name}.toml").write_text(self.trial.text(*faults))
        device = bms("none", *harm) if self.trial.device is FOUR_CELL else []
        done = self.cellrig("run", f"{name}.toml", *device, "--out", name, code=None)
        file = self.cellrig.folder / name / "result.json"
        assert file.exists(), done.stderr
        found = checks(json.loads(file.read_text()))
        return done.returncode, found.get("it") or found["it/main"]


def aim(trial, run):
    """Makes an `expect` wait for the SoC that the device reports 7 s into the window."""
    wanted = trial.check
    at_s = trial.opens_s + 7
    trial.check = {"name": "it", "from_s": at_s, "until_s": at_s + trial.tick_s}
    trial.check["never"] = above("ecu.pack_soc", 0.01)
    _, found = run("aim")
    soc = float(found["message"].split("ecu.pack_soc is ")[1].split(")")[0])
    wanted["expect"]["below"] = soc * trial.soc_scale
    trial.check = wanted


def harms(trial):
    """Ways to take the frames away, as the name and the arguments of a run."""
    for attempt in range(2):
        if not (gap := trial.draw_gap()):
            continue
        messages, from_s, until_s = gap
        if trial.device is FOUR_CELL and attempt:
            kind, names = trial.random.choice(HARMS), ",".join(messages or trial.device.periods_s)
            yield f"{kind}-{names}-{from_s}-{until_s}", {"harm": [kind, names, from_s, until_s]}
            continue
        kind = trial.random.choice(["drop", "silence", "corrupt", "frozen-counter"])
        fault = {"kind": kind, "at_s": from_s, "duration_s": round(until_s - from_s, 3)}
        if kind == "frozen-counter":
            # Every message of the device would have to be named to silence it so.
            fault |= {"messages": messages} if messages else {"kind": "drop"}
        if fault["kind"] != "frozen-counter":
            fault |= {"direction": "from-ecu"} | ({"messages": messages} if messages else {})
        yield f"{fault['kind']}-{attempt}", {"faults": [fault]}


@pytest.mark.parametrize("device", [REFERENCE, FOUR_CELL], ids=["reference", "four-cell"])
def test_no_run_passes_with_a_gap_in_a_checks_window(cellrig, device):
    passing, harmed, wrong = [], 0, []
    for seed in range(SCENARIOS):
        trial = Trial(device, seed)
        run = Runner(cellrig, trial, f"seed-{seed}")
        if trial.kind == "expect":
            aim(trial, run)
        code, found = run("sound")
        if code != 0:
            continue
        if trial.kind == "expect":
            # It needs the device only until the condition has come.
            trial.ends_s = found["time_s"] - trial.tick_s
        passing.append(trial.kind)
        for variant, arguments in harms(trial):
            harmed += 1
            code, found = run(variant, **arguments)
            if (code, found["verdict"]) != (1, "fail"):
                wrong.append(f"seed-{seed}-{variant}: exit {code}, {found['description']}")
    assert not wrong, "\n".join([f"in {cellrig.folder}:", *wrong])
    assert len(passing) >= MIN_PASSING and harmed >= 1.5 * MIN_PASSING
    assert set(passing) == {"error", "always", "never", "expect", "message"}
