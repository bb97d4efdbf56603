"""include/cellrig.h, and the example BMSs on simulated time."""

import contextlib
import os
import subprocess
import sys
from itertools import groupby

import cantools
import pytest
from c_defects import DEFECTS, build_defect
from conftest import ROOT, checks, rows
from exec_device import build_example, link

EXAMPLE = ROOT / "examples/c-ecu"
TEN_SECONDS = f"""format = 1
extends = "{EXAMPLE}/scenario.toml"
drop = ["check.balanced", "check.no-fault", "check.stays-closed"]
phase = [
  {{ load = "rest", until.time_s = 2 }},
  {{ load = "current", current_a = 50, until.time_s = 8 }},
]
"""
NO_FAULT = 'check=[{name="no-fault", always={signal="BmsStatus.Fault", equals="None"}}]'

# Each sends back what it gets, and a pin every 40 ms.
ECHO_C = """#include "cellrig.h"
static void on_frame(cellrig *rig, const cellrig_frame *frame) { cellrig_send(rig, frame); }
static void on_time(cellrig *rig) { cellrig_set_pin(rig, "timer", 0.5); }
int main(void) {
    static cellrig rig;
    rig.on_frame = on_frame;
    rig.on_pin = cellrig_set_pin;
    rig.on_time = on_time;
    rig.period_us = 40000;
    return cellrig_serve(&rig);
}
"""
ECHO_PYTHON = """from stdio_bus import StdioBus
bus = StdioBus()
while True:
    while frame := bus.recv(0.04):
        bus.send(frame)
    for name in list(bus.pins):
        bus.set_pin(name, bus.pins.pop(name))
"""
FRAMES = ["7FF#", "123#11AA", "00000123#0102030405060708", f"1FFFFFFF##0{'C3' * 64}", "001##0FF"]


@pytest.fixture(scope="module")
def bms(tmp_path_factory):
    return build_example(tmp_path_factory.mktemp("c-ecu") / "bms")


@pytest.fixture(scope="module", params=["cc -std=c99 -x c", "c++ -std=c++11 -x c++"])
def echo(request, tmp_path_factory):
    program = tmp_path_factory.mktemp("echo") / "echo"
    flags = ["-Wall", "-Wextra", "-Werror", "-pedantic", "-fsanitize=address,undefined"]
    command = [*request.param.split(), *flags, f"-I{ROOT}/include", "-o", program, "-"]
    subprocess.run(command, input=ECHO_C, text=True, check=True)
    return program


def talk(command, lines, **options):
    text = "".join(f"{line}\n" for line in lines)
    return subprocess.run(
        command, input=text, capture_output=True, text=True, check=False, **options
    )


def test_the_header_carries_frames_pins_and_time(echo):
    done = talk([echo], ["run 100000", *FRAMES, "pin ntc1 -2.5e-1", "run 110000", "run 120000"])
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.splitlines() == [
        *["pin timer 0.5 @40000", "pin timer 0.5 @80000", "done"],
        *[f"{frame} @100000" for frame in FRAMES],
        *["pin ntc1 -0.25 @100000", "done", "pin timer 0.5 @120000", "done"],
    ]


def test_the_header_refuses_a_line_that_it_cannot_read(echo):
    too_long = [f"123#{'00' * 9}", f"123##0{'00' * 65}"]
    for line in ["", "12#00", "123#0", *too_long, "pin a", "pin a b", "run -1", "run 1x"]:
        done = talk([echo], [line])
        assert (done.returncode, done.stdout) == (1, "") and f"`{line}` is no frame" in done.stderr


def test_the_python_bus_carries_frames_pins_and_time():
    lines = ["run 100000", *FRAMES, "pin ntc1 -0.25", "run 200000"]
    done = talk([sys.executable, "-c", ECHO_PYTHON], lines, cwd=ROOT / "examples/python-ecu")
    assert "PowerOff" in done.stderr
    expected = ["done", *[f"{frame} @100000" for frame in FRAMES], "pin ntc1 -0.25 @140000", "done"]
    assert done.stdout.lower().splitlines() == [line.lower() for line in expected]


def test_the_python_example_passes_on_simulated_time(cellrig):
    example = ROOT / "examples/python-ecu"
    device = link(sys.executable, example / "ecu.py")
    assert checks(cellrig.result("run", example / "scenario.toml", device))["opens"]["measured"] > 0


@contextlib.contextmanager
def busy_cores():
    spin = ["sh", "-c", "while :; do :; done"]
    spinners = [subprocess.Popen(spin) for _ in range(min(len(os.sched_getaffinity(0)), 4))]
    try:
        yield
    finally:
        for spinner in spinners:
            spinner.kill()
            spinner.wait()


def test_the_c_example_passes_ten_wltc_cycles_and_repeats_one_on_busy_cores(cellrig, bms):
    run = ("run", EXAMPLE / "scenario.toml", bms, "--set=trace.period_s=10")
    assert cellrig.result(*run, "--log=quiet/run.log", out="quiet")["simulated_s"] > 18_000
    with busy_cores():
        # It ends before the check of the balance begins, and so cannot pass.
        busy = cellrig.result(
            *run, "--set=duration_s=1800", "--log=busy/run.log", out="busy", code=1
        )
    assert busy["simulated_s"] == 1800
    for name in ("trace.csv", "pack.csv", "run.log"):
        start = (cellrig.folder / "busy" / name).read_bytes()
        with open(cellrig.folder / "quiet" / name, "rb") as whole:
            is_same = whole.read(len(start)) == start
        assert start and is_same, name
    (cellrig.folder / "quiet/run.log").unlink()


def short_run(cellrig, bms, *keys, code=0):
    """Returns the result, and the values of each frame that the BMS has sent."""
    (cellrig.folder / "short.toml").write_text(TEN_SECONDS)
    options = [f"--set={key}" for key in keys]
    result = cellrig.result("run", "short.toml", bms, "--log", "run.log", *options, code=code)
    dbc = cantools.database.load_file(EXAMPLE / "bms.dbc")
    sent = {message.frame_id: message for message in dbc.messages if "Bms" in message.senders}
    reports = {message.name: [] for message in sent.values()}
    for line in (cellrig.folder / "run.log").read_text().splitlines():
        identifier, data = line.split()[2].split("#")
        if message := sent.get(int(identifier, 16)):
            reports[message.name].append(message.decode(bytes.fromhex(data)))
    return result, reports


@pytest.mark.parametrize("modules", [1, 108, 512])
def test_the_c_example_serves_a_pack_of_any_size(cellrig, bms, modules):
    keys = ["pack.initial_soc={from=0.5, to=0.9}", "pack.ambient_c={from=22, to=28}"]
    result, reports = short_run(cellrig, bms, f"pack.modules={modules}", *keys)
    status, pack, extremes = (reports[f"Bms{name}"][-1] for name in ("Status", "Pack", "Extremes"))
    assert (status["Cells"], status["State"]) == (modules, "Closed")
    assert result["bus"]["load"] < 0.7 and result["bus"]["refused_frames"] == 0
    assert pack["Current"] == pytest.approx(50, abs=0.6)

    lines = (cellrig.folder / "out/trace.csv").read_text().splitlines()
    last = [dict(zip(lines[0].split(","), x.split(","), strict=True)) for x in lines[-modules:]]
    voltages_v = [float(row["voltage_v"]) for row in last]
    temperatures_c = [float(row["temperature_c"]) for row in last]
    assert pack["Voltage"] == pytest.approx(sum(voltages_v), rel=0.001)
    for end, pick in [("Min", min), ("Max", max)]:
        assert extremes[f"Voltage{end}"] == pytest.approx(pick(voltages_v), abs=0.003)
        assert extremes[f"Temperature{end}"] == pytest.approx(pick(temperatures_c), abs=1)
    bled = {frame["FirstCell"]: frame["Resistors"] for frame in reports["BmsBleed"]}
    bits = sum(resistors << first for first, resistors in bled.items())
    assert bits & 1 == 0 and bits.bit_length() == (modules if modules > 1 else 0)


def test_the_c_example_reports_what_it_measures_and_limits_that_keep_its_cells_in_range(
    cellrig, bms
):
    cellrig.result("run", EXAMPLE / "limits.toml", bms)


def test_513_modules_are_refused(cellrig, bms):
    done = cellrig("run", EXAMPLE / "scenario.toml", bms, "--set", "pack.modules=513", code=2)
    assert "512" in done.stderr


def test_the_c_example_trips_on_over_voltage_unless_built_with_another_limit(cellrig, bms):
    cellrig.result("run", EXAMPLE / "over-voltage.toml", bms)
    lax = build_example(cellrig.folder / "lax", "BMS_OVER_VOLTAGE_MV=4350")
    result = cellrig.result("run", EXAMPLE / "over-voltage.toml", lax, code=1)
    assert checks(result)["opens"]["verdict"] == "fail"


def stuck(sensor, value):
    modules = "" if sensor.startswith("pack") else ", modules=[16]"
    return f'kind="stuck", sensor="{sensor}", value={value}{modules}'


def trip(cellrig, bms, fault, duration_s):
    """The BMS's last status, and when the plus contactor moved, for a fault that begins at 4 s."""
    keys = [f'fault=[{{name="f", at_s=4, duration_s={duration_s}, {fault}}}]']
    opens = 'name="opens", after="f", expect={signal="pin.plus", equals=0}, within_s=2'
    result, reports = short_run(cellrig, bms, *keys, f"check=[{{{opens}}}]", code=None)
    moves = (event for event in result["events"] if event["kind"] == "contactor")
    moves_s = [event["time_s"] for event in moves if "plus" in event["text"]]
    return reports["BmsStatus"][-1], moves_s


@pytest.mark.parametrize(
    ("fault", "code", "cells", "delay_s"),
    [
        (stuck("voltage", 4.251), "OverVoltage", [16], 0.3),
        (stuck("voltage", 2.499), "UnderVoltage", [16], 0.3),
        (stuck("pack-current", 400.1), "OverDischargeCurrent", [0], 0.3),
        (stuck("pack-current", -200.1), "OverChargeCurrent", [0], 0.3),
        (stuck("temperature", 60.25), "OverTemperature", [16], 1.3),
        (stuck("temperature", -20.25), "UnderTemperature", [16], 1.3),
        ('kind="drop", messages=["CellVoltages"]', "CellVoltageLost", [1], 0.4),
        ('kind="drop", messages=["CellTemperatures"]', "TemperatureLost", [1, 5, 9, 13], 1.3),
        ('kind="corrupt", messages=["PackCurrent"]', "CurrentLost", [0], 0.4),
        ('kind="frozen-counter", messages=["PackVoltage"]', "PackVoltageLost", [0], 0.5),
        ('kind="low-insulation", resistance_ohm=499e3', "LowInsulation", [0], 1.3),
        ('kind="drop", messages=["Insulation"]', "InsulationLost", [0], 1.3),
    ],
)
def test_the_c_example_latches_each_fault(cellrig, bms, fault, code, cells, delay_s):
    status, (_, opened_s) = trip(cellrig, bms, fault, duration_s=3)
    assert (status["State"], status["Fault"]) == ("Fault", code) and status["FaultCell"] in cells
    # A temperature or the insulation waits for its frame's turn.
    assert opened_s - 4 == pytest.approx(delay_s, abs=0.25 if delay_s > 1 else 0.11)


@pytest.mark.parametrize(
    ("fault", "duration_s"),
    [
        (stuck("voltage", 4.25), 3),
        (stuck("voltage", 5), 0.2),
        ('kind="low-insulation", resistance_ohm=500e3', 3),
        ('kind="drop", messages=["PackCurrent"]', 0.2),
    ],
)
def test_the_c_example_rides_through_a_glitch(cellrig, bms, fault, duration_s):
    status, moves_s = trip(cellrig, bms, fault, duration_s)
    assert (status["State"], len(moves_s)) == ("Closed", 1)


def test_the_c_example_forgets_its_fault_when_the_key_is_turned(cellrig, bms):
    rest = '{load="rest", until.time_s=3}'
    phases = f'phase=[{rest}, {{load="key-cycle", until.time_s=1}}, {rest}]'
    fault = f"fault=[{{at_s=1.8, duration_s=0.8, {stuck('voltage', 4.3)}}}]"
    _, reports = short_run(cellrig, bms, phases, fault)
    states = [str(status["State"]) for status in reports["BmsStatus"]]
    assert [states[i] for i in (17, 28, 39, 55)] == ["Closed", "Fault", "Fault", "Closed"]


def test_the_c_example_stays_open_if_its_cells_do_not_add_up_to_the_pack(cellrig, bms):
    result, reports = short_run(
        cellrig, bms, 'fault=[{kind="offset", sensor="pack-voltage", value=4}]', code=1
    )
    assert reports["BmsStatus"][-1]["Fault"] == "CellCount"
    assert not any(event["kind"] == "contactor" for event in result["events"])


def states_of(reports):
    return [state for state, _ in groupby(str(status["State"]) for status in reports["BmsStatus"])]


def test_the_c_example_precharges_before_it_closes_plus(cellrig, bms):
    _, reports = short_run(cellrig, bms, "trace.period_s=0.1")
    pack = rows(cellrig.folder / "out/pack.csv")
    contacts = zip(pack["minus_closed"], pack["precharge_closed"], pack["plus_closed"], strict=True)
    order = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (1, 1, 1), (1, 0, 1)]
    assert [closed for closed, _ in groupby(contacts)] == order
    assert states_of(reports)[-3:] == ["Precharging", "ClosingPlus", "Closed"]


@pytest.mark.parametrize(
    ("fault", "code"),
    [
        ('kind="open-precharge-resistor"', "PrechargeFailed"),
        ('kind="shorted-dc-link"', "PrechargeFailed"),
        ('kind="stuck-open-contactor", contactor="minus"', "ContactorStuckOpen"),
        ('kind="stuck-open-contactor", contactor="precharge"', "ContactorStuckOpen"),
        ('kind="stuck-open-contactor", contactor="plus"', "ContactorStuckOpen"),
        ('kind="low-insulation", resistance_ohm=1e5', "LowInsulation"),
    ],
)
def test_the_c_example_refuses_to_connect(cellrig, bms, fault, code):
    never = '{name="open", never={signal="plant.contactor_closed", equals=true}}'
    _, reports = short_run(cellrig, bms, f"fault=[{{{fault}}}]", f"check=[{never}]")
    pack = rows(cellrig.folder / "out/pack.csv")
    assert reports["BmsStatus"][-1]["Fault"] == code
    assert (pack["minus_closed"][-1], pack["precharge_closed"][-1]) == (0, 0)
    assert {limits["Discharge"] + limits["Charge"] for limits in reports["BmsLimits"]} == {0}


@pytest.mark.parametrize("contactor", ["minus", "precharge", "plus"])
def test_the_c_example_finds_a_weld_and_does_not_close_again(cellrig, bms, contactor):
    rest = '{load="rest", until.time_s=3}'
    phases = f'phase=[{rest}, {{load="key-cycle", until.time_s=1}}, {rest}]'
    fault = f'fault=[{{kind="welded-contactor", contactor="{contactor}"}}]'
    never = '{name="open", from_s=3.5, never={signal="pin.minus", equals=1}}'
    _, reports = short_run(cellrig, bms, phases, fault, f"check=[{never}]")
    assert {str(status["Fault"]) for status in reports["BmsStatus"][36:]} == {"ContactorWelded"}


@pytest.mark.parametrize(("ambient_c", "share"), [(25, 1), (55, 0.5), (-15, 0.5)])
def test_the_c_example_lowers_its_limits_near_a_temperature_limit(cellrig, bms, ambient_c, share):
    keys = [f"pack.ambient_c={ambient_c}", "pack.initial_soc=0.5", "sensors.temperature.noise_k=0"]
    _, reports = short_run(cellrig, bms, *keys, 'phase=[{load="rest", until.time_s=3}]', NO_FAULT)
    limits = reports["BmsLimits"][-1]
    assert (limits["Discharge"], limits["Charge"]) == pytest.approx((300 * share, 150 * share))


def test_each_defect_still_applies_to_the_c_example():
    for name, (file, old, _) in DEFECTS.items():
        assert (EXAMPLE / file).read_text().count(old) == 1, name


@pytest.mark.parametrize(
    ("defect", "check"),
    [("precharge-skipped", "inrush"), ("cell-voltage-gain", "cells"), ("current-gain", "current")],
)
def test_the_c_examples_checks_catch_a_defect(cellrig, defect, check):
    device = build_defect(defect, cellrig.folder)
    result = cellrig.result("run", EXAMPLE / "limits.toml", device, code=1)
    failed = [name for name, it in checks(result).items() if it["verdict"] == "fail"]
    assert failed == [check]
