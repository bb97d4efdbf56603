"""The DC link against its analytic results, and a load that obeys, with a scripted device on pins."""

import math
import sys

import numpy as np
import pytest
from conftest import checks, rows
from exec_device import link

CELL = """format = 1
name = "flat"
capacity_ah = 1000
voltage_min_v = 3
voltage_max_v = 4.2
r0_ohm = 0.01
rc = [{ r_ohm = 1e-9, tau_s = 1 }]
ocv_v = { soc = [0, 1], values = [3.9999, 4.0001] }
"""
SOURCE_V, PACK_OHM, FARAD, PRECHARGE_OHM = 400, 1, 0.002, 49

COILS = "".join(
    f'[[receive]]\nquantity = "pack.close_{name}"\nsignal = "pin.{name}"\n'
    f'[[send]]\nquantity = "pack.{name}_closed"\nsignal = "pin.{name}_closed"\n'
    for name in ("minus", "precharge", "plus")
)
LINK = f"dc_link = {{ capacitance_f = {FARAD}, precharge_ohm = {PRECHARGE_OHM} }}"
REST = 'phase = [{ load = "rest", until.time_s = 4 }]'
START = [(0, "minus", 1), (0, "precharge", 1), (1.5, "plus", 1), (1.8, "precharge", 0)]

# It drives each pin of SCRIPT at its time, and notes what it is told.
DEVICE = """import sys
script = {script}
for line in sys.stdin:
    print(line, end="", file=sys.stderr)
    if line.startswith("run "):
        while script and script[0][0] * 1e6 <= int(line.split()[1]):
            time_s, pin, level = script.pop(0)
            print(f"pin {{pin}} {{level}} @{{round(time_s * 1e6)}}")
        print("done", flush=True)
"""


def receives(**pins):
    return "".join(
        f'[[receive]]\nquantity = "pack.{quantity}"\nsignal = "pin.{pin}"\n'
        for quantity, pin in pins.items()
    )


def prepare(cellrig, script, keys, mapping):
    (cellrig.folder / "cell.toml").write_text(CELL)
    (cellrig.folder / "mapping.toml").write_text("format = 1\n" + mapping)
    (cellrig.folder / "device.py").write_text(DEVICE.format(script=sorted(script)))
    head = [
        "format = 1",
        'pack = { cell = "cell.toml", series = 100, initial_soc = 0.5 }',
        'ecu.mapping = "mapping.toml"',
        "trace.period_s = 0.001",
    ]
    (cellrig.folder / "s.toml").write_text("\n".join([*head, *keys]))
    return "run", "s.toml", link(sys.executable, "-I", "-S", "device.py")


def run(cellrig, script, *keys, mapping=COILS, code=0):
    result = cellrig.result(*prepare(cellrig, script, keys, mapping), code=code)
    return result, rows(cellrig.folder / "out/pack.csv")


def at(pack, time_s):
    return pack[np.argmin(abs(pack["time_s"] - time_s))]


@pytest.mark.parametrize("tick_s", [0.001, 0.01, 0.1, 0.25])
def test_precharge_and_inrush_are_exact_at_any_tick(cellrig, tick_s):
    # Each closes 0.3 s after its command, in the middle of a tick, and plus too early.
    script = [(0.0004, "minus", 1), (0.0004, "precharge", 1), (0.2504, "plus", 1)]
    slow = LINK.replace(" }", ", close_s = 0.3 }")
    _, pack = run(cellrig, script, f"tick_s = {tick_s}", slow, REST)
    tau_s = (PACK_OHM + PRECHARGE_OHM) * FARAD
    rising = pack[(pack["time_s"] > 0.3004) & (pack["time_s"] < 0.5504)]
    analytic_v = SOURCE_V * -np.expm1(-(rising["time_s"] - 0.3004) / tau_s)
    assert rising["dc_link_voltage_v"] == pytest.approx(analytic_v, abs=1e-3)
    assert rising["inrush_a"].max() == pytest.approx(SOURCE_V / (PACK_OHM + PRECHARGE_OHM))
    left_v = SOURCE_V * math.exp(-0.25 / tau_s)
    assert pack["inrush_a"].max() == pytest.approx(left_v / PACK_OHM, rel=1e-4)
    assert pack["current_a"].sum() * tick_s == pytest.approx(FARAD * SOURCE_V, rel=1e-3)


def test_a_load_waits_for_both_main_contactors_and_is_no_inrush(cellrig):
    phases = """phase = [
      { load = "rest", until = { time_s = 9, when = { signal = "pin.precharge", equals = 0 } } },
      { load = "current", current_a = 50, until.time_s = 1 },
      { load = "rest", until.time_s = 1 },
    ]"""
    result, pack = run(cellrig, START, LINK, phases)
    assert result["simulated_s"] == pytest.approx(3.8)
    assert at(pack, 2.5)["current_a"] == pytest.approx(50, abs=1e-3)
    assert at(pack, 2.5)["dc_link_voltage_v"] == pytest.approx(SOURCE_V - 50 * PACK_OHM, abs=1e-3)
    assert pack["inrush_a"][pack["time_s"] > 1.85].max() < 1e-3
    texts = [event["text"] for event in result["events"] if event["kind"] == "contactor"]
    assert texts[-2:] == ["the plus contactor closes", "the precharge contactor opens"]


def test_an_open_link_decays_through_its_discharge_resistor(cellrig):
    keys = LINK.replace(" }", ", discharge_ohm = 1000, plus.open_s = 0.15 }")
    _, pack = run(cellrig, [*START, (2, "plus", 0)], keys, REST)
    assert (at(pack, 2.1)["plus_closed"], at(pack, 2.2)["plus_closed"]) == (1, 0)
    settled_v = SOURCE_V * 1000 / (1000 + PACK_OHM)
    analytic_v = settled_v * math.exp(-1.85 / (1000 * FARAD))
    assert at(pack, 4)["dc_link_voltage_v"] == pytest.approx(analytic_v, rel=1e-4)


@pytest.mark.parametrize(
    "fault, time_s, expected",
    [
        ('kind = "open-precharge-resistor"', 1.4, {"dc_link_voltage_v": 0, "precharge_closed": 1}),
        (
            'kind = "shorted-dc-link", resistance_ohm = 50',
            1.4,
            {"dc_link_voltage_v": 200, "current_a": 4},
        ),
        ('kind = "stuck-open-contactor"', 2, {"plus_closed": 0, "minus_closed": 1}),
        ('kind = "stuck-open-contactor", contactor = "minus"', 2, {"dc_link_voltage_v": 0}),
        ('kind = "welded-contactor", contactor = "plus"', 1, {"plus_closed": 0}),
        (
            'kind = "welded-contactor", contactor = "plus"',
            4,
            {"plus_closed": 1, "minus_closed": 0, "contactor_closed": 0},
        ),
        ('kind = "welded-contactor", contactor = "precharge"', 4, {"precharge_closed": 1}),
        ('kind = "welded-contactor"', 4, {"contactor_closed": 1, "precharge_closed": 0}),
        ('kind = "power-cut", at_s = 2, duration_s = 1', 2, {"plus_closed": 0, "minus_closed": 0}),
        ('kind = "power-cut", at_s = 1, duration_s = 1', 3.6, {"plus_closed": 1}),
    ],
)
def test_a_fault_of_the_high_voltage_side(cellrig, fault, time_s, expected):
    script = [*START, (3, "plus", 0), (3, "minus", 0)]
    _, pack = run(cellrig, script, LINK, REST, f"fault = [{{ {fault} }}]")
    found = {column: at(pack, time_s)[column] for column in expected}
    assert found == pytest.approx(expected, abs=1e-2)


def test_the_device_reads_the_contacts_and_the_insulation(cellrig):
    sends = '[[send]]\nquantity = "pack.insulation_ohm"\nsignal = "pin.iso"\n'
    faults = """fault = [
      { kind = "low-insulation", resistance_ohm = 20000, at_s = 2 },
      { kind = "stuck-open-contactor", contactor = "minus", at_s = 3 },
    ]"""
    run(cellrig, START, LINK, REST, faults, mapping=COILS + sends)
    steps = (cellrig.folder / "out/ecu.log").read_text().split("run ")
    assert "pin iso 5000000\n" in steps[19] and "pin iso 20000\n" in steps[20]
    assert "pin minus_closed 1\n" in steps[29] and "pin minus_closed 0\n" in steps[30]


@pytest.mark.parametrize("open_s, drops", [(0.01, True), (0.05, False)])
def test_a_coil_that_drops_between_two_ticks_opens_if_it_has_the_time(cellrig, open_s, drops):
    script = [*START, (2.01, "plus", 0), (2.04, "plus", 1)]
    _, pack = run(cellrig, script, LINK.replace(" }", f", open_s = {open_s} }}"), REST)
    assert [at(pack, time_s)["plus_closed"] for time_s in (2, 2.1, 2.3)] == [1, not drops, 1]


LIMITS = receives(
    discharge_limit_a="out_a",
    discharge_limit_w="out_w",
    charge_limit_a="in_a",
    charge_limit_w="in_w",
    charge_voltage_v="in_v",
)
WIDE = [(0, pin, 1e6) for pin in ("out_a", "out_w", "in_a", "in_w", "in_v")]


@pytest.mark.parametrize(
    "demand_a, pin, limit, expected_a",
    [
        (100, "out_a", 30, 30),
        (100, "out_w", 14400, 40),  # 40 A at 360 V
        (-100, "in_a", -25, -25),
        (-100, "in_w", 8400, -20),  # 20 A at 420 V
        (-100, "in_v", 410, -10),
        (100, "in_a", 1, 100),
    ],
)
def test_a_load_obeys_each_limit_after_its_response_time(cellrig, demand_a, pin, limit, expected_a):
    load = f'load = "current", current_a = {demand_a}, obey = true, response_s = 0.5'
    phases = f"phase = [{{ {load}, until.time_s = 5 }}]"
    fault = 'fault = [{ kind = "limits-ignored", at_s = 4 }]'
    _, pack = run(cellrig, [*WIDE, (2, pin, limit)], phases, fault, mapping=LIMITS)
    found = [at(pack, time_s)["current_a"] for time_s in (0.5, 2.5, 2.6, 4, 4.1)]
    assert found == pytest.approx([0, demand_a, expected_a, expected_a, demand_a], abs=0.01)


def test_a_limit_of_zero_is_no_way_to_pass(cellrig):
    phases = 'phase = [{ load = "current", current_a = 100, obey = true, until.time_s = 9 }]'
    check = 'check = [{ name = "v", never = { signal = "plant.voltage_v", below = 350 } }]'
    result, _ = run(cellrig, [*WIDE, (0.05, "out_a", 0)], phases, check, mapping=LIMITS, code=1)
    assert "never flowed" in checks(result)["load-flows"]["message"]


@pytest.mark.parametrize(
    "keys, mapping, line, words",
    [
        ([REST], COILS, 3, "add [dc_link]"),
        ([REST, LINK.replace("0.002", "-1")], COILS, 6, "capacitance_f"),
        ([REST.replace("load", "obey = true, load"), LINK], COILS, 5, "pack.charge_limit_a"),
        ([REST.replace("load", "response_s = 1, load")], LIMITS, 5, "obey = true"),
        ([REST, 'fault = [{ kind = "shorted-dc-link" }]'], LIMITS, 6, "add [dc_link]"),
        ([REST, 'fault = [{ kind = "low-insulation", resistance_ohm = 9 }]'], LIMITS, 6, "send"),
        (
            [REST, 'check = [{ name = "i", never = { signal = "plant.inrush_a", above = 1 } }]'],
            LIMITS,
            6,
            "add [dc_link]",
        ),
    ],
)
def test_bad_input_names_its_line_and_the_remedy(cellrig, keys, mapping, line, words):
    said = cellrig(*prepare(cellrig, [], keys, mapping), code=2).stderr
    assert f"s.toml:{line}" in said and words in said
