"""The shipped `foxbms-bench` mapping and scenario, on a stand-in for foxBMS 2."""

import sys

import pytest
from conftest import ROOT, checks, rows
from exec_device import link

BENCH = ROOT / "hil-config/scenarios/foxbms-bench.toml"
CONTACTORS = ["minus", "precharge", "plus"]

# Connected from 3 s, and faulty from 4 s.
ONE_FAULT = """format = 1
extends = "{bench}"
drop = ["check", "fault"]
fault = [{{ name = "f", at_s = 4, {fault} }}]

[[phase]]
load = "rest"
until.time_s = 1.5

[[phase]]
load = "rest"
send = {{ "f_BmsStateRequest.RequestBmsMode" = "Discharge" }}
until.time_s = 2

[[phase]]
load = "current"
current_a = 1
until.time_s = {load_s}

[[check]]
name = "opens"
after = "f"
expect = {{ signal = "plant.contactor_closed", equals = false }}
within_s = {within_s}
"""


@pytest.fixture
def run(cellrig, data):
    """Returns the result, and the stand-in's log as pairs of a time and what happened."""
    dbc = data / "dbc/real/foxbms.dbc"
    device = link(sys.executable, ROOT / "tests/foxbms_stand_in.py", dbc)

    def run(scenario, *keys, code=0):
        options = [f"--set={key}" for key in (f"ecu.dbc={dbc}", "trace.period_s=0.02", *keys)]
        result = cellrig.result("run", scenario, device, *options, code=code)
        lines = (cellrig.folder / "out/ecu.log").read_text().splitlines()
        return result, [(float(line.split()[0]), line.split(" ", 1)[1]) for line in lines]

    return run


def times_of(log, what):
    return [time_s for time_s, it in log if it == what]


def words_after(log, first):
    return [what.split()[1] for _, what in log if what.startswith(first)]


def assert_contactors_follow_coils(cellrig, log):
    pack = rows(cellrig.folder / "out/pack.csv")
    for name in CONTACTORS:
        closed = pack[f"{name}_closed"]
        moves_s = pack["time_s"][1:][closed[1:] != closed[:-1]].tolist()
        coil_s = [time_s for time_s, what in log if what.startswith(name)]
        assert moves_s == pytest.approx(coil_s, abs=0.05), name


def one_fault(cellrig, fault, within_s):
    text = ONE_FAULT.format(bench=BENCH, fault=fault, load_s=within_s + 1, within_s=within_s)
    (cellrig.folder / "fault.toml").write_text(text)
    return "fault.toml"


def test_the_bench_goes_from_power_on_to_over_current_and_measures_the_coils(cellrig, run):
    result, log = run(BENCH)
    connect = ["OPEN_CONTACTORS", "STANDBY", "PRECHARGE", "NORMAL"]
    trip = ["OPEN_CONTACTORS", "ERROR"]
    assert words_after(log, "state") == ["IDLE", *connect, *connect, *trip, *connect, *trip]
    assert words_after(log, "fatal") == ["over-voltage", "over-current"]
    assert not times_of(log, "frame lost")
    assert_contactors_follow_coils(cellrig, log)

    def start_s(kind, name):
        events = (event for event in result["events"] if event["kind"] == kind)
        return next(event["time_s"] for event in events if f"`{name}`" in event["text"])

    _, over_voltage_s, over_current_s = times_of(log, "plus opens")
    for check, coil_s, foxbms_s in [
        ("opens-on-over-voltage", over_voltage_s - start_s("fault", "high-cells"), 1.27),
        (
            "opens-on-over-current/over-current",
            over_current_s - start_s("phase", "over-current"),
            3.84,
        ),
    ]:
        assert checks(result)[check]["measured"] == pytest.approx(coil_s, abs=0.1)
        assert coil_s == pytest.approx(foxbms_s, abs=0.1)


@pytest.mark.parametrize(
    ("fault", "foxbms_s"),
    [
        ('kind = "stuck", sensor = "temperature", modules = [18], value = 60', 6.74),
        ('kind = "drop", messages = ["f_BmsStateRequest"]', 1.79),
        ('kind = "drop", messages = ["CS_IsabellenhuetteIvtString0Curr"]', 3.89),
        # Under 3.5 A there is no wait for the fuse.
        ('kind = "offset", sensor = "pack-current", value = 2', 0.84),
    ],
)
def test_the_bench_measures_the_coils_after_other_faults(cellrig, run, fault, foxbms_s):
    result, log = run(one_fault(cellrig, fault, within_s=round(foxbms_s + 1)))
    (opened_s,) = times_of(log, "plus opens")
    assert checks(result)["opens"]["measured"] == pytest.approx(opened_s - 4, abs=0.1)
    assert opened_s - 4 == pytest.approx(foxbms_s, abs=0.15)
    assert_contactors_follow_coils(cellrig, log)


def test_a_cell_far_from_the_mean_is_discarded_and_opens_nothing(cellrig, run):
    fault = 'kind = "offset", sensor = "voltage", modules = [3], value = 0.7'
    result, log = run(one_fault(cellrig, fault, within_s=2), code=1)
    assert checks(result)["opens"]["verdict"] == "fail"
    assert words_after(log, "state")[-1] == "NORMAL"


def test_the_contactors_follow_three_tries_at_an_open_precharge_resistor(cellrig, run):
    keys = [
        'fault=[{name="high-cells", kind="open-precharge-resistor"}]',
        "phase.precharge.until.time_s=14",
    ]
    result, log = run(BENCH, *keys, "duration_s=15", code=1)
    assert checks(result)["connects/precharge"]["verdict"] == "fail"
    assert (len(times_of(log, "precharge closes")), times_of(log, "plus closes")) == (3, [])
    (requested_s,), (failed_s,) = times_of(log, "state PRECHARGE"), times_of(log, "state ERROR")
    assert failed_s - requested_s == pytest.approx(13, abs=0.1)
    assert_contactors_follow_coils(cellrig, log)


def test_the_foxbms_mapping_alone_does_not_boot_it(cellrig, run):
    (cellrig.folder / "alone.toml").write_text("""format = 1
        tick_s = 0.02
        pack = { cell = "panasonic-18650pf", modules = 18, initial_soc = 0.9 }
        ecu.mapping = "foxbms"
        phase = [{ load = "rest", until.time_s = 6 }]
        [[check]]
        name = "stands-by"
        expect = { signal = "f_BmsState.BmsState", equals = "STANDBY" }
        within_s = 5""")
    result, log = run("alone.toml", code=1)
    assert checks(result)["stands-by"]["verdict"] == "fail"
    assert times_of(log, "fatal start-up") == [1.55]
    assert words_after(log, "state") == ["IDLE", "OPEN_CONTACTORS", "ERROR"]
