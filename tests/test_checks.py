"""What each kind of check and fault measures, on runs whose answer is known by hand."""

import json
import xml.etree.ElementTree as ET

import pytest
from conftest import checks, rows

# The ECU counts charge from 0.82 while the truth is 0.80 and 0.81. In `load` its current sensor
# reads 10 % too much, so after 360 s at 1 C both errors have fallen by 0.01.
BASE = """format = 1
[pack]
cell = "inr18650-20r-breglio-plant"
modules = 2
initial_soc = [0.80, 0.81]
[sensors]
current.gain = 1.1
[ecu]
estimator = "coulomb"
initial_soc = 0.82
[[phase]]
name = "rest"
load = "rest"
until.time_s = 40
[[phase]]
name = "load"
load = "current"
c_rate = 1
until.time_s = 360
"""


def judge(cellrig, check, more="", code=None):
    (cellrig.folder / "s.toml").write_text(f'{BASE}{more}\n[[check]]\nname = "c"\n{check}')
    return checks(cellrig.result("run", "s.toml", code=code))


@pytest.mark.parametrize(
    ("check", "measured"),
    [
        ("", 0.02),
        ("modules = [2]", 0.01),
        ("from_s = 220", 0.015),
        ('metric = "final"', 0.01),
        ('metric = "final"\nuntil_s = 220', 0.015),
        ('metric = "final"\nrelative = true', 0.01 / 0.7),
        ('metric = "rmse"\nfrom_s = 40\nmodules = [2]', 0.01 / 3**0.5),
        ('when = { signal = "plant.soc", below = 0.75 }', 0.015),
        ('while = { signal = "plant.pack_soc", below = 0.755 }', 0.015),
    ],
)
def test_a_measure_has_its_analytic_value(cellrig, check, measured):
    found = judge(cellrig, f'quantity = "soc"\nlimit = 0.5\n{check}', code=0)["c"]
    assert found["measured"] == pytest.approx(measured, abs=5e-5)


def test_a_settling_time_is_when_the_error_enters_its_band_for_good(cellrig):
    check = 'quantity = "soc"\nmetric = "settling"\nlimit = 300\nband = '
    assert judge(cellrig, check + "0.015", code=0)["c"]["measured"] == pytest.approx(220, abs=1.5)
    assert "still not within" in judge(cellrig, check + "0.005", code=1)["c"]["message"]


def test_each_phase_is_judged_apart(cellrig):
    found = judge(cellrig, 'quantity = "soc"\nmetric = "final"\neach_phase = true\nlimit = 0.015')
    assert (found["c/rest"]["verdict"], found["c/load"]["verdict"]) == ("fail", "pass")


def test_always_and_never_count_the_ticks_that_break_them(cellrig):
    condition = '{ signal = "PackMeasurement.Current", above = 1 }'
    assert judge(cellrig, f"never = {condition}", code=1)["c"]["measured"] == 3600
    assert judge(cellrig, f"always = {condition}", code=1)["c"]["measured"] == 401


def test_an_event_that_had_already_happened_is_no_pass(cellrig):
    check = (
        'from_s = 9\nwithin_s = 1\nexpect = { signal = "plant.contactor_closed", equals = true }'
    )
    assert "already" in judge(cellrig, check, code=1)["c"]["message"]


def test_a_timeout_measures_the_longest_gap(cellrig):
    fault = '[[fault]]\nkind = "silence"\nmessages = ["PackStatus"]\nat_s = 50\nduration_s = 2'
    found = judge(cellrig, 'message = "PackStatus"\ntimeout_s = 1', fault, code=1)["c"]
    assert found["measured"] == pytest.approx(2.1)


def test_a_fault_begins_on_its_condition_and_lasts_its_time(cellrig):
    fault = """[[fault]]
        kind = "offset"
        sensor = "temperature"
        modules = [2]
        value = 10
        when = { signal = "plant.soc", below = 0.7501 }
        duration_s = 30
    """
    check = 'never = { signal = "ModuleTemperature.TemperatureB", above = 34 }'
    found = judge(cellrig, check, fault, code=1)["c"]
    assert found["first_violation_s"] == pytest.approx(219.7, abs=0.3)
    assert found["measured"] == 300


def test_a_fault_that_never_begins_fails_the_run(cellrig):
    fault = '[[fault]]\nkind = "reset"\nat_s = 1000'
    found = judge(cellrig, 'quantity = "soc"\nlimit = 0.5', fault, code=1)
    assert "never began" in found["faults-begin"]["message"]


def test_a_leak_drains_its_module_unseen(cellrig):
    fault = '[[fault]]\nkind = "leak"\nmodules = [1]\nresistance_ohm = 40\nduration_s = 36'
    judge(cellrig, 'quantity = "soc"\nlimit = 0.5', fault, code=0)
    trace = rows(cellrig.folder / "out/trace.csv")
    leaky = trace[(trace["module"] == 1) & (trace["time_s"] <= 40)]
    assert not leaky["current_a"].any()
    assert 0.8 - leaky["soc"][-1] == pytest.approx(leaky["voltage_v"][9] / 40 / 200, rel=0.01)


def test_a_requirement_reaches_the_reports(cellrig):
    found = judge(cellrig, 'quantity = "soc"\nlimit = 0.5\nrequirement = "SYS-<7>"', code=0)
    assert found["c"]["requirement"] == "SYS-<7>"
    junit = ET.parse(cellrig.folder / "out/junit.xml")
    assert junit.find(".//testcase//property[@name='requirement']").get("value") == "SYS-<7>"


def test_a_scenario_replaces_drops_and_adds_to_the_one_it_extends(cellrig):
    (cellrig.folder / "s.toml").write_text("""format = 1
        extends = "smoke"
        drop = ["check.no-fault"]
        pack.initial_soc = { from = 0.8, to = 0.9 }
        check = [
          { name = "soc-worst", quantity = "soc", limit = 0.2 },
          { name = "spread", quantity = "soc-spread", limit = 0.2 },
        ]
    """)
    found = checks(cellrig.result("run", "s.toml"))
    assert list(found) == ["soc-worst", "equalizer-limit", "equalizer-direction", "spread"]
    assert (found["soc-worst"]["limit"], found["spread"]["measured"]) == (0.2, pytest.approx(0.1))


def test_the_reference_ecu_answers_every_fault(cellrig):
    cellrig("run", "faults", "--out", "out")
    found = {
        path.parent.name: checks(json.loads(path.read_text()))
        for path in cellrig.folder.glob("out/*/result.json")
    }
    for name in [
        "over-voltage",
        "under-voltage",
        "over-current",
        "over-temperature",
        "bus-silence",
    ]:
        assert 0 < found[name]["opens-contactor"]["measured"] <= 1
    assert found["frame-loss"]["soc-worst"]["measured"] <= 0.02
    assert found["frame-loss"]["soc-rmse"]["measured"] <= 0.01
