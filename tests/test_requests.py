"""Signals that a scenario sets, awaits and compares, read back with cantools."""

import shlex
import sys

import cantools
import pytest
from conftest import checks, rows
from exec_device import link
from verdicts import FOLDER
from verdicts.slcan_adapter import bms_behind_adapter

DBC = """VERSION ""
BU_: Bms Rig
BO_ 256 Request: 3 Rig
 SG_ Mode : 0|4@1+ (1,0) [0|15] "" Bms
 SG_ Alive : 8|4@1+ (1,0) [0|15] "" Bms
 SG_ Sum : 16|8@1+ (1,0) [0|255] "" Bms
BO_ 257 Cells: 4 Rig
 SG_ Cell1 : 0|16@1+ (1,0) [0|5000] "mV" Bms
 SG_ Cell2 : 16|16@1+ (1,0) [0|5000] "mV" Bms
BO_ 258 Shunt: 8 Rig
 SG_ Power : 0|16@1- (0.00001,0) [0|0] "kW" Bms
 SG_ Charge : 16|16@1- (0.01,0) [0|0] "As" Bms
 SG_ Energy : 32|16@1- (0.02,0) [0|0] "J" Bms
BO_ 259 Extremes: 6 Rig
 SG_ Lowest : 0|16@1+ (1,0) [0|5000] "mV" Bms
 SG_ Highest : 16|16@1+ (1,0) [0|5000] "mV" Bms
 SG_ Insulation : 32|16@1+ (0.01,0) [0|0] "MOhm" Bms
BO_ 288 Status: 1 Bms
 SG_ State : 0|4@1+ (1,0) [0|15] "" Rig
BO_ 289 Report: 4 Bms
 SG_ Cell1 : 0|16@1+ (1,0) [0|5000] "mV" Rig
 SG_ Cell2 : 16|16@1+ (1,0) [0|5000] "mV" Rig
BA_DEF_ BO_ "GenMsgCycleTime" INT 0 10000;
BA_DEF_DEF_ "GenMsgCycleTime" 100;
VAL_ 256 Mode 0 "Standby" 1 "Drive" 2 "Charge" ;
VAL_ 288 State 0 "Idle" 1 "Ready" 2 "Charging" ;
"""

MAPPING = """format = 1
dbc = "bus.dbc"
message = [{ name = "Request", counter.signal = "Alive", checksum = { signal = "Sum", kind = "sum" } }]
send = [
  { constant = "Standby", signal = "Request.Mode" },
  { quantity = "module.voltage_v", signal = "Cells.Cell{n}" },
  { quantity = "pack.power_w", signal = "Shunt.Power" },
  { quantity = "pack.charge_ah", signal = "Shunt.Charge" },
  { quantity = "pack.energy_wh", signal = "Shunt.Energy" },
  { quantity = "pack.voltage_min_v", signal = "Extremes.Lowest" },
  { quantity = "pack.voltage_max_v", signal = "Extremes.Highest" },
  { quantity = "pack.insulation_ohm", signal = "Extremes.Insulation" },
]
"""

# Its state follows the request half a second later, and it reports the cells that it is sent.
DEVICE = """import sys
modes = ["00"] * 4
for line in sys.stdin:
    if line.startswith("100#"):
        modes.append(line[4:6])
    elif line.startswith("101#"):
        cells = line[4:12]
    elif line.startswith("run "):
        cells = cells[4:] + cells[:4] if "swapped" in sys.argv else cells
        print(f"120#{modes.pop(0)}")
        if "mute" not in sys.argv or int(line[4:]) < 3e6:
            print(f"121#{cells}")
        print("done", flush=True)
"""

PULSE = """phase = [
  { load = "rest", until.time_s = 1 },
  { load = "current", current_a = 10, until.time_s = 4 },
]"""


def prepare(cellrig, *keys, flaw=""):
    head = [
        "format = 1",
        'pack = { cell = "inr18650-20r", modules = 2, initial_soc = [0.5, 0.8] }',
        'ecu.mapping = "mapping.toml"',
    ]
    texts = {"bus.dbc": DBC, "mapping.toml": MAPPING, "device.py": DEVICE}
    for name, text in (texts | {"s.toml": "\n".join([*head, *keys])}).items():
        (cellrig.folder / name).write_text(text)
    return "run", "s.toml", link(sys.executable, "-I", "-S", "device.py", flaw), "--log", "run.log"


def sent(cellrig, name):
    """Each frame of a message, by its time."""
    message = cantools.database.load_string(DBC).get_message_by_name(name)
    lines = (line.split() for line in (cellrig.folder / "run.log").read_text().splitlines())
    frames = ((float(words[0].strip("()")), *words[2].split("#")) for words in lines)
    return {
        round(time_s, 3): message.decode(bytes.fromhex(data))
        for time_s, ident, data in frames
        if int(ident, 16) == message.frame_id
    }


def test_a_request_holds_until_it_is_changed_and_a_fault_goes_before_it(cellrig):
    ready = '{ signal = "Status.State", equals = ["Charging", "Ready"] }'
    phases = f"""phase = [
      {{ load = "rest", until.time_s = 1 }},
      {{ load = "rest", send = {{ "Request.Mode" = "Drive" }}, until.when = {ready} }},
      {{ load = "rest", until.time_s = 2, name = "ready" }},
      {{ load = "rest", send.Request.Mode = 0, until.time_s = 1 }},
    ]"""
    keys = 'kind = "signal", signal = "Mode", value = "Charge", at_s = 2, duration_s = 0.5'
    check = f'check = [{{ name = "c", phases = ["ready"], always = {ready} }}]'
    result = cellrig.result(*prepare(cellrig, phases, f"fault = [{{ {keys} }}]", check))
    assert result["simulated_s"] == 4.6
    frames = sent(cellrig, "Request")
    modes = [frames[time_s]["Mode"] for time_s in (1, 1.1, 1.9, 2, 2.4, 2.5, 3.6, 3.7)]
    assert modes == ["Standby", "Drive", "Drive", "Charge", "Charge", "Drive", "Drive", "Standby"]
    for count, frame in enumerate(frames.values()):
        assert (frame["Alive"], frame["Sum"]) == (count % 16, frame["Mode"].value + count % 16)


def test_a_forced_value_that_was_there_anyway_tests_nothing(cellrig):
    fault = 'fault = [{ kind = "signal", signal = "Request.Mode", value = "Standby", at_s = 1 }]'
    assert "touched no frame" in cellrig.result(*prepare(cellrig, PULSE, fault), code=2)["error"]


def test_meters_follow_the_readings_and_their_faults(cellrig):
    faults = """fault = [
      { kind = "gain", sensor = "pack-current", factor = 2, at_s = 3.1 },
      { kind = "stuck", sensor = "voltage", modules = [1], value = 4.5, at_s = 4 },
      { kind = "low-insulation", resistance_ohm = 50000, at_s = 4 },
    ]"""
    cellrig.result(*prepare(cellrig, PULSE, faults))
    shunt, extremes, cells = (sent(cellrig, name) for name in ("Shunt", "Extremes", "Cells"))
    pack = rows(cellrig.folder / "out/pack.csv")
    power_w = pack["voltage_v"] * pack["current_a"] * (1 + (pack["time_s"] > 3.05))
    assert [1000 * frame["Power"] for frame in shunt.values()] == pytest.approx(power_w, abs=0.01)
    assert shunt[5]["Charge"] == pytest.approx(2 * 10 + 2 * 20)
    assert shunt[5]["Energy"] == pytest.approx(power_w.sum() * 0.1, abs=0.02)
    for time_s, frame in extremes.items():
        assert [frame["Lowest"], frame["Highest"]] == sorted(cells[time_s].values())
    assert [extremes[time_s]["Insulation"] for time_s in (3.9, 4)] == pytest.approx([5, 0.05])
    assert extremes[4]["Highest"] == 4500


REPORT = 'signal = "Report.Cell{n}", against = "plant.voltage_v", limit = 0.002'


@pytest.mark.parametrize(
    "keys, flaw, words",
    [
        (f"{REPORT}, latency_s = 0.1", "", None),
        (f"{REPORT}, from_s = 4, metric = 'rmse'", "", None),
        (REPORT, "", "at 1.1 s"),
        (f"{REPORT}, latency_s = 0.1", "swapped", "against"),
        (f"{REPORT}, latency_s = 0.1", "mute", "Report.Cell1 is stale"),
        (f"{REPORT}, latency_s = 0.1, scale = 1.01", "", "against"),
        (f"{REPORT}, latency_s = 0.1, unit = 'V'", "", "against"),
        (f"{REPORT.replace('{n}', '2')}, latency_s = 0.1, modules = [2]", "", None),
        (f"{REPORT.replace('{n}', '2')}, latency_s = 0.1, modules = [1]", "", "module 1"),
        ("signal = 'Report.Cell2', against = 'Highest', limit = 0, latency_s = 0.1", "", None),
    ],
)
def test_a_check_compares_any_two_signals(cellrig, keys, flaw, words):
    check = f'check = [{{ name = "c", {keys} }}]'
    result = cellrig.result(*prepare(cellrig, PULSE, check, flaw=flaw), code=int(bool(words)))
    found = checks(result)["c"]
    assert found["unit"] == "v" and (words or "") in (found["message"] or "")


def test_the_error_of_a_pair_is_in_volts(cellrig):
    fault = 'fault = [{ kind = "offset", sensor = "voltage", modules = [2], value = 0.03 }]'
    check = f'check = [{{ name = "c", {REPORT}, until_s = 1 }}]'
    found = checks(cellrig.result(*prepare(cellrig, PULSE, fault, check), code=1))["c"]
    assert (found["module"], found["measured"]) == (2, pytest.approx(0.03, abs=6e-4))


def resting(keys):
    return f'phase = [{{ load = "rest", until.time_s = 1, {keys} }}]'


def checking(keys):
    return f'check = [{{ name = "c", {keys} }}]\n{PULSE}'


@pytest.mark.parametrize(
    "keys, words",
    [
        (resting('send = { "Status.State" = 1 }'), "does not send `Status`"),
        (resting('send = { "Request.Mode" = 16 }'), "16"),
        (resting('send = { "Request.Mode" = "Driv" }'), "Drive"),
        (resting('send = { "Request.Alive" = 1 }'), "counter"),
        (resting('send = { "Request.Mode" = [1] }'), "write a number"),
        (resting('until.when = { signal = "Status.Stat", equals = 1 }'), "State"),
        (resting('until.when = { signal = "Status.State", equals = [] }'), "at least one"),
        (resting('until.when = { signal = "Status.State", equal = 1 }'), "equals"),
        (checking(REPORT.replace("voltage_v", "current_a")), "is in `mV`"),
        (checking(REPORT.replace("{n}", "1")), "`modules`"),
        (checking(REPORT.replace("plant.voltage_v", "Report.Cell{n}")), "could not fail"),
        (checking('signal = "Report.Cell1", limit = 1'), "`against`"),
    ],
)
def test_bad_input_names_its_line_and_the_remedy(cellrig, keys, words):
    said = cellrig(*prepare(cellrig, keys), code=2).stderr
    assert "s.toml:4" in said and words in said


def test_the_reference_ecu_starts_afresh_after_a_power_cut(cellrig):
    fault = 'fault=[{ kind = "power-cut", at_s = 60, duration_s = 2 }]'
    check = 'check=[{ name = "soc", quantity = "soc", from_s = 90, limit = 0.03 }]'
    result = cellrig.result("run", "fault-free", "--set", fault, "--set", check)
    times = [event["time_s"] for event in result["events"] if event["kind"] == "contactor"]
    assert times == pytest.approx([0.1, 60, 62.1], abs=0.11)
    assert result["ecu"]["resets"] == 1


CUT = 'fault=[{ kind = "power-cut", at_s = 0.5, duration_s = 9 }]'
SHORT = ["run", FOLDER / "no-checks.toml", "--set", "duration_s=1", "--set", CUT]


def test_on_a_bus_the_users_commands_switch_the_power(cellrig):
    def noting(word):
        return shlex.join(["sh", "-c", f"echo {word} >> power.txt"])

    with bms_behind_adapter("none") as adapter:
        flags = ["--power-on", noting("on"), "--power-off", noting("off")]
        done = cellrig(*SHORT, "--ecu", adapter, *flags, code=None)
    # Lateness on a busy machine is a rig fault, and changes nothing of this.
    assert done.returncode == 0 or "cannot keep time" in done.stderr, done.stderr
    switched = (cellrig.folder / "power.txt").read_text().split()
    assert switched == ["off", "on", "off", "on"]


@pytest.mark.parametrize(
    "flags, code, words",
    [
        ([], 2, "give --power-off COMMAND and --power-on COMMAND"),
        (["--power-on", "true"], 2, "--power-off"),
        (["--power-on", "true", "--power-off", "false"], 3, "--power-off ended with"),
        (["--power-on", "true", "--power-off", "./none"], 3, "cannot start"),
    ],
)
def test_a_power_command_that_is_missing_or_fails_is_named(cellrig, flags, code, words):
    with bms_behind_adapter("none") as adapter:
        assert words in cellrig(*SHORT, "--ecu", adapter, *flags, code=code).stderr
