"""`cellrig accept` passes sound BMSs, finds their real limits, and fails each planted defect."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import can
import pytest
from c_defects import DEFECTS, EXAMPLE, build_defect
from conftest import ROOT, Cellrig, cannot_run, rows
from exec_device import build_example, link

ACCEPTANCE = EXAMPLE / "acceptance.toml"
# The same declaration, at a fraction of the cost.
QUICK = (
    ACCEPTANCE.read_text()
    .replace("[pack]", "tick_s = 0.05\n[pack]")
    .replace("modules = 16", "modules = 4")
    .replace("mapping.toml", str(EXAMPLE / "mapping.toml"))
    .replace("[stop]\nwithin_s = 0.1", "[stop]\nwithin_s = 0.2")
)
REFERENCE = (ROOT / "hil-config/acceptance/reference.toml").read_text()
PYTHON = ROOT / "examples/python-ecu"
PYTHON_ECU = link(sys.executable, PYTHON / "ecu.py")
ON_REQUEST = f"""format = 1
tick_s = 0.1
pack = {{ cell = "inr18650-20r-breglio-control", modules = 12 }}
ecu.mapping = "{PYTHON}/mapping.toml"
start = {{ send = {{ "VehicleRequest.Mode" = "Drive" }}, within_s = 1.5 }}
stop = {{ send = {{ "VehicleRequest.Mode" = 0 }}, within_s = 1 }}
over_voltage = {{ limit_v = 4.25, tolerance_v = 0.01, within_s = 0.7 }}
"""

# The test that must catch each defect, and how it says so.
CAUGHT_BY = {
    "over-voltage-high": ("over-voltage-first", "did not open in time at 4.26 V"),
    "under-voltage-low": ("under-voltage-last", "did not open in time at 2.49 V"),
    "late-reaction": ("under-voltage-first", "did not open in time"),
    "last-cell-unwatched": ("over-voltage-last", "did not open in time"),
    "over-current-high": ("over-current-discharge", "did not open in time at 404 A"),
    "current-sign-swapped": ("accuracy-current", "not that accurate"),
    "no-charge-over-current": ("over-current-charge", "did not open in time"),
    "over-temperature-high": ("over-temperature-first", "did not open in time at 61 °C"),
    "under-temperature-low": ("under-temperature-last", "did not open in time at -21 °C"),
    "no-current-timeout": ("loss-PackCurrent", "without PackCurrent"),
    "no-temperature-timeout": ("loss-CellTemperatures", "without CellTemperatures"),
    "precharge-skipped": ("precharge", "inrush was too high"),
    "precharge-by-timer": ("precharge-open-resistor", "to an empty link"),
    "no-precharge-timeout": ("precharge-shorted-link", "did not give up"),
    "no-weld-check": ("weld-minus", "did not report"),
    "no-stuck-check": ("stuck-open", "did not report"),
    "no-insulation-check": ("insulation", "did not open in time"),
    "cell-voltage-gain": ("accuracy-cells", "not that accurate"),
    "current-gain": ("accuracy-current", "not that accurate"),
    "soc-frozen": ("soc", "SoC was not that accurate"),
}
REAL_FIGURES = {
    "over-voltage-high": ("threshold", 4.3, 0.001),
    "under-voltage-low": ("threshold", 2.4, 0.001),
    "late-reaction": ("reaction", 1.6, 0.1),
    "over-current-high": ("threshold", 460, 0.25),
    "over-temperature-high": ("threshold", 65, 0.2),
    "under-temperature-low": ("threshold", -25, 0.2),
}


def by_name(entries):
    return {entry["name"]: entry for entry in entries}


def named(result, verdict):
    return [test["name"] for test in result["tests"] if test["verdict"] == verdict]


def figure(result, test, name):
    return by_name(by_name(result["tests"])[test]["figures"])[name]


def constant(name):
    text = (EXAMPLE / "config.h").read_text()
    return int(re.search(rf"#define BMS_{name} \(?(-?\d+)", text)[1])


def write(cellrig, text, *changes):
    for old, new in changes:
        assert old in text
        text = text.replace(old, new, 1)
    (cellrig.folder / "mine.toml").write_text(text)
    return "mine.toml"


@pytest.fixture(scope="module")
def bms(tmp_path_factory):
    return build_example(tmp_path_factory.mktemp("c-ecu") / "bms")


@pytest.fixture(scope="module")
def accepted(tmp_path_factory, bms):
    """The whole suite on the sound C example."""
    return Cellrig(tmp_path_factory.mktemp("accepted")).result("accept", ACCEPTANCE, bms)


def test_the_c_example_passes_every_test(accepted):
    assert len(named(accepted, "pass")) == len(accepted["tests"]) == 29
    assert not [test for test in accepted["tests"] if test["warnings"] or not test["figures"]]


@pytest.mark.parametrize(
    ("tests", "limit", "unit", "step", "debounce", "cycle_s"),
    [
        ("over-voltage", "OVER_VOLTAGE_MV", 1e-3, 0.001, "VOLTAGE", 0.1),
        ("under-voltage", "UNDER_VOLTAGE_MV", 1e-3, 0.001, "VOLTAGE", 0.1),
        ("over-current-discharge", "OVER_DISCHARGE_MA", 1e-3, 0.25, "CURRENT", 0.1),
        ("over-current-charge", "OVER_CHARGE_MA", 1e-3, 0.25, "CURRENT", 0.1),
        ("over-temperature", "OVER_TEMPERATURE_C", 1, 0.25, "TEMPERATURE", 0.5),
        ("under-temperature", "UNDER_TEMPERATURE_C", 1, 0.25, "TEMPERATURE", 0.5),
    ],
)
def test_the_figures_are_the_c_examples_constants(
    accepted, tests, limit, unit, step, debounce, cycle_s
):
    names = [name for name in named(accepted, "pass") if name.startswith(tests)]
    assert names
    for name in names:
        found = figure(accepted, name, "threshold")["measured"]
        assert found == pytest.approx(constant(limit) * unit, abs=step)
        delay_s = figure(accepted, name, "reaction")["measured"]
        assert 0 <= delay_s - constant(f"{debounce}_DEBOUNCE_MS") / 1000 <= cycle_s + 0.04


def test_the_timeouts_and_the_inrush_are_the_c_examples(accepted):
    for message, timeout, cycle_s in [
        ("PackCurrent", "CURRENT", 0.1),
        ("CellTemperatures", "TEMPERATURE", 0.5),
    ]:
        delay_s = figure(accepted, f"loss-{message}", "reaction")["measured"]
        assert -cycle_s <= delay_s - constant(f"{timeout}_TIMEOUT_MS") / 1000 <= 0.04
    assert figure(accepted, "precharge", "inrush")["measured"] > 16 * 3.6 / 50


def test_the_reference_ecu_passes_and_its_limits_are_found(cellrig):
    result = cellrig.result("accept", "reference")
    assert named(result, "skipped") == ["accuracy"]
    for test, real, step in [
        # An excess must add up before it counts, which takes a few mV within a run.
        ("over-voltage-last", 4.25, 0.005),
        ("under-voltage-first", 2.5, 0.0004),
        ("over-current-charge", 1.5 * 74 * 2, 0.2),
        ("under-temperature-last", -30, 0.1),
    ]:
        assert figure(result, test, "threshold")["measured"] == pytest.approx(real, abs=step)


def test_every_defect_has_a_test_that_passes_without_it(cellrig, bms):
    assert CAUGHT_BY.keys() == DEFECTS.keys()
    only = {f"--only={test}" for test, _ in CAUGHT_BY.values()}
    assert not named(cellrig.result("accept", write(cellrig, QUICK), bms, *only), "skipped")


@pytest.mark.parametrize("defect", CAUGHT_BY)
def test_a_planted_defect_fails_its_test(cellrig, defect):
    test, words = CAUGHT_BY[defect]
    ecu = build_defect(defect, cellrig.folder)
    result = cellrig.result("accept", write(cellrig, QUICK), ecu, "--only", test, code=1)
    assert "start" in named(result, "pass") and test in named(result, "fail")
    assert words in by_name(result["tests"])[test]["message"]
    if defect in REAL_FIGURES:
        name, real, step = REAL_FIGURES[defect]
        assert figure(result, test, name)["measured"] == pytest.approx(real, abs=step)


def test_an_unwatched_last_cell_fails_only_there_and_its_scenario_repeats_that(cellrig):
    ecu = build_defect("last-cell-unwatched", cellrig.folder)
    result = cellrig.result("accept", write(cellrig, QUICK), ecu, "--only", "over-voltage", code=1)
    assert named(result, "fail") == ["over-voltage-last"]
    threshold = figure(result, "over-voltage-last", "threshold")
    assert threshold["measured"] is None and threshold["holds_at"] > 4.4
    page = (cellrig.folder / "out/report.html").read_text()
    links = re.findall(r'href="\./([^"]+)"', page)
    assert {"over-voltage-last/scenario.toml", "over-voltage-last/report.html"} < set(links)
    assert all((cellrig.folder / "out" / path).is_file() for path in links)
    suite = ElementTree.parse(cellrig.folder / "out/junit.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == ("3", "1")
    again = cellrig.result(*shlex.split(result["tests"][2]["command"])[1:], out="again", code=1)
    first = json.loads((cellrig.folder / "out/over-voltage-last/result.json").read_text())
    assert again["checks"] == first["checks"]


def test_a_bms_that_trips_early_fails_and_its_threshold_is_found(cellrig):
    ecu = build_example(cellrig.folder / "bms", "BMS_OVER_VOLTAGE_MV=4050")
    result = cellrig.result(
        "accept", write(cellrig, QUICK), ecu, "--only", "over-voltage-last", code=1
    )
    assert "opened inside its limit" in result["tests"][1]["message"]
    found = figure(result, "over-voltage-last", "threshold")["measured"]
    assert found == pytest.approx(4.05, abs=0.001)


def test_the_readings_stay_plausible_on_the_way_to_a_limit(cellrig, bms):
    cellrig("accept", ACCEPTANCE, bms, "--only", "under-voltage-last", "--out", "out")
    cellrig("run", "out/under-voltage-last/scenario.toml", bms, "--log", "bus.log")
    frames = cellrig("decode", "bus.log", "--dbc", EXAMPLE / "bms.dbc", "--json").stdout
    cells, sums = {}, []
    for frame in map(json.loads, frames.splitlines()):
        signals = frame["signals"]
        if frame["message"] == "CellVoltages":
            cells |= {signals["FirstCell"] + i: signals[f"Voltage{i + 1}"] for i in range(3)}
        elif frame["message"] == "PackVoltage" and frame["time_s"] > 2:
            volts = [cells[cell] for cell in range(16)]
            assert max(volts) - min(volts) < 0.15
            sums.append((sum(volts), signals["Battery"], signals["Link"]))
    opened = rows(cellrig.folder / "out/under-voltage-last/pack.csv")["contactor_closed"][-1] == 0
    assert opened and sums[-1][0] < 16 * 2.62
    assert all(abs(total - battery) < 0.5 for total, battery, _ in sums)
    assert all(abs(link_v - battery) < 0.01 for _, battery, link_v in sums[:90])


def test_a_wrong_reason_for_opening_fails(cellrig):
    file = write(cellrig, REFERENCE, ("PackStatus.OverVoltage", "PackStatus.UnderVoltage"))
    result = cellrig.result("accept", file, "--only", "over-voltage-first", code=1)
    assert "did not report" in result["tests"][1]["message"]


def test_a_bms_on_request_starts_and_stops_and_what_it_lacks_is_skipped(cellrig):
    lacking = """insulation = { limit_ohm = 1e5, tolerance_ohm = 1e4, within_s = 1 }
    loss.VehicleRequest.within_s = 2
    """
    only = [f"--only={test}" for test in ("stop", "insulation", "loss", "precharge", "soc")]
    result = cellrig.result("accept", write(cellrig, ON_REQUEST + lacking), PYTHON_ECU, *only)
    assert named(result, "pass") == ["start", "stop", "loss-VehicleRequest"]
    reasons = {name: test["message"] for name, test in by_name(result["tests"]).items()}
    assert reasons["insulation"] == "the mapping does not send pack.insulation_ohm"
    assert reasons["loss-ShuntCurrent"] == "[loss] has no ShuntCurrent"
    assert reasons["precharge"] == "the file has no [dc_link]"
    assert reasons["soc"] == "the file has no [soc]"
    cases = ElementTree.parse(cellrig.folder / "out/junit.xml").iter("testcase")
    skipped = [case.get("name") for case in cases if case.find("skipped") is not None]
    assert skipped == named(result, "skipped")
    assert reasons["insulation"] in (cellrig.folder / "out/report.html").read_text()


def test_a_current_that_reaches_another_limit_first_is_no_pass(cellrig):
    file = write(cellrig, REFERENCE, ("limit_a = 222", "limit_a = 700"), ("rate = 1.5", "rate = 9"))
    result = cellrig.result("accept", file, "--only", "over-current-charge", code=2)
    assert named(result, "skipped") == ["over-current-charge"]
    assert "[over_voltage] first" in result["tests"][1]["message"]
    assert "<error" in (cellrig.folder / "out/junit.xml").read_text()


def test_nothing_passes_on_a_bms_that_does_not_start(cellrig):
    dead = cellrig.result("accept", ACCEPTANCE, "--ecu=exec:false", code=1)
    assert (named(dead, "fail"), named(dead, "pass")) == (["start"], [])
    missing = cellrig.result("accept", ACCEPTANCE, "--ecu=exec:./none", code=3)
    assert (named(missing, "error"), named(missing, "pass")) == (["start"], [])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("limit_v = 4.25", "limit_v = 4250", "voltage of one cell, in V"),
        ("limit_v = 4.25", "limit_v = 3.0", "at rest is not inside"),
        ("limit_v = 4.25", "limit = 4.25", "did you mean `limit_v`"),
        ("limit_a = 222", "limit_a = -222", "above 0"),
        ("tolerance_a = 2", "tolerance_a = 500", "narrow it"),
        ("within_s = 0.8", "within_s = 800", "in seconds"),
        ("within_s = 0.8", "within_s = 0.01", "shorten tick_s"),
        ('"PackStatus.OverVoltage"', '"PackStatus.OverVoltge"', "OverVoltage"),
        ('equals = "Connected"', 'equals = "Conected"', "Connected"),
        ("ModuleTemperature =", "ModuleTemperatur =", "ModuleTemperature"),
        ("ModuleTemperature =", "PackStatus =", "does not send this message"),
        ("modules = 8", "modules = 0", "pack.modules"),
        ("limit = 0.01", "limit = 2", "write 0.02"),
        ("limit = 0.01", "swing = 0.02\nlimit = 0.01", "stands still could pass"),
        ("[stop]", 'send = { "PackStatus.Fault" = 1 }\n[stop]', "does not send"),
        ("[stop]", 'command = "./bms"\n[stop]', "unknown key `command`"),
        (
            "[soc]",
            '[[measurement]]\nname = "a"\nlimit = 1\nsignal = "ecu.soc"\nagainst = "ecu.soc"\n[soc]',
            "name a truth",
        ),
    ],
)
def test_bad_input_is_refused_with_its_line_and_a_remedy(cellrig, old, new, words):
    refusal = cellrig("accept", write(cellrig, REFERENCE, (old, new)), code=2).stderr
    first = REFERENCE[: REFERENCE.index(old)].count("\n") + 1
    line = int(re.search(r"mine\.toml:(\d+): ", refusal)[1])
    assert words in refusal and first <= line <= first + new.count("\n"), refusal
    assert not (cellrig.folder / "results").exists()


def test_a_choice_that_tests_nothing_is_refused(cellrig):
    assert "`soc`" in cellrig("accept", "reference", "--only", "sok", code=2).stderr
    assert "[[measurement]]" in cellrig("accept", "reference", "--only=accuracy", code=2).stderr
    assert "--ecu exec:" in cellrig("accept", ACCEPTANCE, code=2).stderr


def test_the_results_never_replace_the_file(cellrig):
    (cellrig.folder / "start").mkdir()
    shutil.move(cellrig.folder / write(cellrig, REFERENCE), cellrig.folder / "start/scenario.toml")
    cellrig("accept", "start/scenario.toml", "--out", ".", code=2)
    assert (cellrig.folder / "start/scenario.toml").read_text() == REFERENCE


def test_a_users_text_stays_text(cellrig):
    name = "../<b>\\u001b[2J"
    measurement = f"""[[measurement]]
    name = "{name}"
    signal = "PackStatus.Soc"
    against = "plant.pack_soc"
    limit = 0.05
    """
    file = write(cellrig, REFERENCE + measurement, ("format = 1", f'format = 1\nname = "{name}"'))
    assert "\x1b" not in cellrig("accept", file, "--only", "accuracy").stdout
    (folder,) = (cellrig.folder / "results").iterdir()
    assert "<b>" not in (folder / "report.html").read_text()
    assert len(list(ElementTree.parse(folder / "junit.xml").iter("testcase"))) == 2
    assert len(list(folder.glob("*/scenario.toml"))) == 2


@pytest.mark.vcan
def test_on_a_bus_each_test_is_one_run_that_brackets_the_threshold(cellrig):
    try:
        can.Bus("vcan0", interface="socketcan").shutdown()
    except OSError:
        cannot_run("there is no vcan0; run this under scripts/with-vcan")
    flags = ["--ecu=socketcan:vcan0", "--wait=60", "--only=over-voltage-last", "--out=out"]
    # A busy machine may make the rig miss its deadlines, which is exit 3.
    for _ in range(5):
        with subprocess.Popen([sys.executable, PYTHON / "ecu.py", "vcan0"]) as ecu:
            try:
                done = cellrig("accept", write(cellrig, ON_REQUEST), *flags, code=None)
            finally:
                ecu.terminate()
        if done.returncode != 3:
            break
    assert done.returncode == 0 and "4.24 to 4.26 V" in done.stdout, done.stdout
    result = json.loads((cellrig.folder / "out/result.json").read_text())
    assert [test["runs"] for test in result["tests"]] == [1, 1]
