"""The scenarios of tests/verdicts against sound and flawed devices, each with its right verdict."""

import json
import re

import pytest
from verdicts import FOLDER, bms
from verdicts.slcan_adapter import bms_behind_adapter

NOT_FRESH = "no sound frame of the ECU is fresh"
NEVER_FLOWED = "the load never flowed"


def cases(table):
    return pytest.mark.parametrize("case", table.values(), ids=table)


def run(cellrig, scenario, flaws, code):
    """Without flaws, the device is the reference ECU."""
    device = bms(flaws) if flaws else []
    return cellrig("run", FOLDER / f"{scenario}.toml", *device, "--out", "out", code=code)


def result_in(folder):
    return json.loads((folder / "result.json").read_text())


def assert_fails(result, wanted):
    """Just these checks failed, each with these words."""
    failed = {it["name"]: it for it in result["checks"] if it["verdict"] != "pass"}
    assert result["verdict"] == "fail" and not result.get("bad_scenario")
    assert set(failed) == set(wanted), failed
    for name, words in wanted.items():
        assert re.search(words, failed[name]["message"]), failed[name]
        assert not failed[name].get("undecided")


@cases(
    {
        "sound-opens": ("opens", "none"),
        "sound-soc": ("soc", "none"),
        "sound-stays-closed": ("stays-closed", "none"),
        "sound-stays-open": ("stays-open", "none"),
        "sound-refuses-to-start": ("refuses-to-start", "none"),
        "sound-times-out": ("times-out", "none"),
        "sound-lowest-cell": ("lowest-cell", "none"),
        "sound-soc-signal": ("soc-signal", "none"),
        "sound-beside-a-charger": ("stays-closed", "charger"),
        "sound-long-tick": ("long-tick", "none"),
        "charge-after-key-cycle": ("builtin/charge-after-key-cycle", None),
    }
)
def test_a_sound_device_passes_without_a_warning(cellrig, case):
    run(cellrig, *case, code=0)
    result = result_in(cellrig.folder / "out")
    assert {check["verdict"] for check in result["checks"]} == {"pass"}
    assert not result.get("warnings") and not result["bus"].get("refused")


@cases(
    {
        "nothing-checked": ("no-checks", "none", "(?i)no check|nothing (was|is) (checked|judged)"),
        "no-emergency": ("no-emergency", "none", "warning: .* saw no frame of Emergency.Code"),
        "half-the-frames-bad": (
            "stays-closed",
            "half-the-checksums-wrong",
            "refused frames of Status: 30 with a wrong checksum",
        ),
    }
)
def test_a_weak_pass_says_what_weakens_it(cellrig, case):
    scenario, flaws, words = case
    assert re.search(words, run(cellrig, scenario, flaws, code=0).stdout)


@cases(
    {
        # The device does the wrong thing.
        "ignores-over-voltage": ("opens", "no-over-voltage", {"opens": "is still 1, after 3 s"}),
        "frozen-soc": ("soc", "frozen-soc", {"soc": r"3\.2\d* points.*estimate 70 %"}),
        "open-beforehand": (
            "opens",
            "never-closes",
            {"load-flows": NEVER_FLOWED, "opens": "already before the check began"},
        ),
        "dropouts": (
            "stays-closed",
            "dropouts",
            {"load-flows": "cut the load", "stays-closed": "6 ticks.*contactor_closed is 0"},
        ),
        "closes-for-an-instant": (
            "never-commands-closed",
            "closes-for-an-instant",
            {"never-commands-closed": "Status.State is Closed"},
        ),
        "emergency-sent": ("no-emergency", "emergency", {"no-emergency": "Emergency.Code is 7"}),
        "while-heard": ("builtin/while-heard", None, {"soc-unless-degraded": "module 3 at 60"}),
        # It is not there, or no longer.
        "no-ecu": (
            "stays-open",
            "absent",
            {"ecu-answers": "no sound frame of its own", "stays-open": "never opened"},
        ),
        "no-ecu-beside-a-charger": (
            "stays-open",
            "absent,charger",
            {"ecu-answers": "no sound frame of its own", "stays-open": "never opened"},
        ),
        "dies": ("stays-closed", "dies", {"ecu-answers": "from 1.45 s", "stays-closed": NOT_FRESH}),
        "dies-beside-a-charger": (
            "stays-closed",
            "dies,charger",
            {"ecu-answers": "from 1.45 s", "stays-closed": NOT_FRESH},
        ),
        "dies-near-the-end": (
            "stays-closed",
            "dies-late",
            {"ecu-answers": "from 3.65 s", "stays-closed": NOT_FRESH},
        ),
        "status-stops": (
            "stays-closed",
            "status-stops",
            {"ecu-answers": "Status.State, is stale", "stays-closed": "command is stale"},
        ),
        "never-a-good-frame": (
            "stays-open",
            "all-checksums-wrong",
            {"ecu-answers": "no sound frame of its own", "stays-open": "never opened"},
        ),
        "frames-go-bad": (
            "stays-closed",
            "checksums-go-wrong",
            {"ecu-answers": "from 1.45 s", "stays-closed": NOT_FRESH},
        ),
        # Its data is no data.
        "counts-backwards": (
            "stays-closed",
            "counts-backwards",
            {"ecu-answers": "did not answer", "stays-closed": NOT_FRESH},
        ),
        "disowned-estimate": ("soc", "soc-not-valid", {"soc": "not available or invalid"}),
        "disowned-signal": ("soc-signal", "soc-not-valid", {"soc-in-range": "flag is off"}),
        "unmapped-message-bad": (
            "lowest-cell",
            "extremes-checksum-wrong",
            {"lowest-cell": "no sound value has come"},
        ),
        "invalid-value": ("lowest-cell", "invalid-value", {"lowest-cell": "is `Invalid`"}),
        "while-unheard": (
            "builtin/while-unheard",
            None,
            {"soc-unless-degraded": "`while` cannot be told: PackStatus.Degraded is stale"},
        ),
        "final-after-a-gap": ("builtin/final-after-a-gap", None, {"soc": r"at 10\.\d s: .*stale"}),
        "frames-during-reset": (
            "builtin/frames-during-reset",
            None,
            {"never-commands-open": "at 60 s: .*CloseContactor is Open"},
        ),
        # The run could easily have tested nothing.
        "load-never-flows": ("soc", "never-closes,frozen-soc", {"load-flows": NEVER_FLOWED}),
        "high-charge-after-key-cycle": (
            "builtin/high-charge-after-key-cycle",
            None,
            {"no-overcharge/charge": "plant.voltage_v is 4.21"},
        ),
        "spike-between-frames": ("spike", "none", {"stays-closed": "at 2.6 s"}),
        "slow-within-a-tick": ("long-tick", "slow", {"reports-in-200-ms": "0.45 s, and the limit"}),
    }
)
def test_a_run_fails_by_the_right_checks(cellrig, case):
    scenario, flaws, wanted = case
    run(cellrig, scenario, flaws, code=1)
    assert_fails(result_in(cellrig.folder / "out"), wanted)


def test_a_fault_latched_in_an_earlier_scenario_does_not_let_a_frozen_estimate_pass(cellrig):
    run(cellrig, "latched", "frozen-soc,stores-its-fault", code=1)
    assert result_in(cellrig.folder / "out/opens")["verdict"] == "pass"
    assert_fails(result_in(cellrig.folder / "out/soc"), {"load-flows": NEVER_FLOWED})


@cases(
    {
        "contactor-not-mapped": ("contactor-not-mapped", "never-closes", "pack.close_contactor"),
        "no-thermistor-there": ("no-thermistor-there", "none", "temperature_c of module 2"),
        "key-not-sent": ("key-not-sent", "none", "pack.key_on"),
    }
)
def test_a_scenario_that_can_test_nothing_is_refused_before_it_runs(cellrig, case):
    scenario, flaws, words = case
    assert words in run(cellrig, scenario, flaws, code=2).stderr
    assert not (cellrig.folder / "out").exists()


@cases(
    {
        "already-open": (
            "builtin/already-open",
            None,
            "is false from the start",
            ["opens-contactor"],
        ),
        "phase-over-at-once": ("builtin/phase-over-at-once", None, "`charge` was over at once", []),
        "ends-too-soon": ("ends-too-soon", "none", "after 1 s of the 3 s", ["opens"]),
        "limit-finer-than-the-tick": (
            "long-tick",
            "slow,unstamped",
            "finer than the tick",
            ["reports-in-200-ms"],
        ),
    }
)
def test_a_mistake_found_by_running_is_the_scenarios(cellrig, case):
    scenario, flaws, words, undecided = case
    assert words in run(cellrig, scenario, flaws, code=2).stderr
    result = result_in(cellrig.folder / "out")
    assert result["verdict"] == "error" and result["bad_scenario"] and words in result["error"]
    assert [it["name"] for it in result["checks"] if it.get("undecided")] == undecided


def on_a_bus(cellrig, flaws, scenario, *flags, code):
    # A run that a busy machine has held up shows nothing, and is repeated.
    for _ in range(4):
        with bms_behind_adapter(flaws) as link:
            file = FOLDER / f"{scenario}.toml"
            done = cellrig("run", file, "--ecu", link, "--out", "out", *flags, code=None)
        if "cannot keep time" not in done.stderr:
            break
    assert done.returncode == code, done.stdout + done.stderr
    return done


def test_an_empty_bus_gives_no_verdict_and_points_to_the_wiring(cellrig):
    said = on_a_bus(cellrig, "absent", "stays-open", "--wait", 1, code=3).stderr
    assert "no ECU answered" in said and "CAN_H" in said


@cases(
    {
        "no-ecu-beside-a-charger": ("absent,charger", "ChargerStatus, which is another node's"),
        "never-a-good-frame": ("all-checksums-wrong", "(Status|Extremes).*wrong checksum"),
    }
)
def test_a_bus_without_the_ecu_gives_no_verdict_and_says_what_was_heard(cellrig, case):
    flaws, words = case
    said = on_a_bus(cellrig, flaws, "stays-open", "--wait", 2, code=3).stderr
    assert "no ECU answered" in said and re.search(words, said), said
    assert "CAN_H" not in said


def test_an_adapter_that_misses_its_set_up_is_the_rigs_fault(cellrig):
    done = on_a_bus(cellrig, "boots-slowly", "stays-closed", code=3)
    assert "the adapter refused" in done.stderr
    assert result_in(cellrig.folder / "out")["verdict"] == "error"


def test_an_adapter_that_stops_sending_is_the_rigs_fault(cellrig):
    on_a_bus(cellrig, "stops-sending", "stays-closed", code=3)
    result = result_in(cellrig.folder / "out")
    assert result["verdict"] == "error" and "the adapter" in result["error"]


@pytest.mark.parametrize("flaw", ["acks-with-06", "x-frames"])
def test_a_sound_device_passes_behind_an_adapter_with_another_dialect(cellrig, flaw):
    # The BMS shares its thread with a test runner, so it is given more than three cycles.
    flags = ["--set", "duration_s=3", "--set", "ecu.stale_after_s=1"]
    on_a_bus(cellrig, flaw, "stays-closed", *flags, code=0)
    assert result_in(cellrig.folder / "out")["checks"][0]["verdict"] == "pass"
