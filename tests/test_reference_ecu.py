"""The reference ECU keeps its cells within their limits, and calls no sound pack faulty."""

import re

import pytest
from conftest import ROOT, checks, rows

CASES = ROOT / "tests/reference-ecu"
CELLS = ["inr18650-20r", "inr18650-20r-breglio-plant", "panasonic-18650pf"]


def sets(*assignments):
    return [word for assignment in assignments for word in ("--set", assignment)]


def run(cellrig, name, *assignments):
    """The result of a case, which must pass."""
    return cellrig.result("run", CASES / f"{name}.toml", *sets(*assignments))


@pytest.mark.parametrize(
    "name",
    [
        "balancing-near-full",
        "bleed-only",
        "charge-with-open-wire",
        "healthy-cv-charge",
        "over-4v25",
        "small-equalizers",
        "trickle-charge",
    ],
)
def test_the_case_passes(cellrig, name):
    run(cellrig, name)


@pytest.mark.parametrize("calibration", ["paper", "fitted"])
def test_a_shipped_calibration_stops_an_over_charge(cellrig, calibration):
    run(cellrig, "trickle-charge", f"ecu.calibration={calibration}")
    assert rows(cellrig.folder / "out/trace.csv")["voltage_v"].max() < 4.255


def test_noise_delays_the_over_voltage_trip_only_a_little(cellrig):
    run(cellrig, "trickle-charge", "sensors.voltage.relative_noise=0.01")
    assert 4.21 < rows(cellrig.folder / "out/trace.csv")["voltage_v"].max() < 4.26


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize("sensor", ["noise_v=0", "resolution_v=0.005", "relative_noise=0.01"])
def test_a_whole_fast_charge_raises_no_fault(cellrig, cell, sensor):
    pack = (f"pack.cell={cell}", "pack.initial_soc=[0.5, 0.3, 0.48, 0.5]", "pack.ambient_c=5")
    run(cellrig, "healthy-cv-charge", *pack, "phase[0].c_rate=2", f"sensors.voltage.{sensor}")


def test_a_reading_that_sticks_under_a_constant_voltage_is_found(cellrig):
    run(cellrig, "stuck-in-cv-charge")


@pytest.mark.parametrize("modules", [4, 48])
@pytest.mark.parametrize(
    "fault",
    [
        'kind="open-wire", at_s=0',
        'kind="open-wire", at_s=10',
        'kind="stuck", at_s=10',
        'kind="stuck", at_s=10, value=3.7',
        'kind="offset", at_s=10, value=-0.5',
    ],
)
def test_a_module_whose_voltage_is_lost_is_not_charged_on(cellrig, modules, fault):
    socs = [0.5, 0.85] + [0.5] * (modules - 2)
    pack = (f"pack.modules={modules}", f"pack.initial_soc={socs}", "phase[0].until.time_s=900")
    lost = f'fault=[{{sensor="voltage", modules=[2], {fault}}}]'
    run(cellrig, "charge-with-open-wire", *pack, lost)
    assert rows(cellrig.folder / "out/trace.csv")["voltage_v"].max() < 4.21


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize("limit_a", [0.5, 6])
def test_equalizers_level_a_nearly_full_pack_within_its_limit(cellrig, cell, limit_a):
    pack = (f"pack.cell={cell}", f"pack.equalizer.limit_a={limit_a}", "pack.ambient_c=0")
    run(cellrig, "balancing-near-full", *pack, "pack.initial_soc=[0.98, 0.88, 0.98, 0.88]")
    assert rows(cellrig.folder / "out/trace.csv")["voltage_v"].max() <= 4.2


def test_the_commands_keep_to_the_equalizers_limit_whatever_the_calibration_says(cellrig):
    measure = 'check=[{name="command", quantity="equalizer-current", limit=0.5}]'
    result = run(cellrig, "small-equalizers", "ecu.calibration=paper", measure)
    assert checks(result)["command"]["measured"] == pytest.approx(0.5)


def test_resistors_bleed_only_the_fuller_modules_of_a_long_string(cellrig):
    pack = ("pack.modules=70", "pack.initial_soc={repeat=[0.70, 0.74, 0.70]}")
    run(cellrig, "bleed-only", *pack, "phase[0].until.time_s=1800")
    socs = rows(cellrig.folder / "out/trace.csv")["soc"].reshape(-1, 70)
    fuller = socs[0] > 0.72
    assert socs[-1][~fuller] == pytest.approx(0.70, abs=1e-6)
    assert socs[-1][fuller] == pytest.approx(0.715, abs=0.005)


def test_no_resistor_is_switched_on_when_balancing_is_off(cellrig):
    off = sets("ecu.balancing=false", "phase[0].until.time_s=300")
    result = cellrig.result("run", CASES / "bleed-only.toml", *off, code=1)
    assert checks(result)["levelled"]["measured"] == pytest.approx(0.06)


@pytest.mark.parametrize("duration_s", [20, 30])
def test_smoke_passes_whatever_the_seed(cellrig, duration_s):
    cellrig("campaign", "smoke", "--runs", 50, "--seed", 5051, *sets(f"duration_s={duration_s}"))


def first_dbc(cellrig):
    """The DBC without the messages that only some scenarios use, as an assignment."""
    text = (ROOT / "dbc/cellrig.dbc").read_text()
    later = "(259|520|521|522)"
    text = re.sub(rf"BO_ {later} \w+:.*\n( SG_.*\n)+", "", text)
    text = re.sub(rf"(?m)^(CM_ BO_|CM_ SG_|VAL_|BA_ \S+ BO_) {later} .*\n", "", text)
    (cellrig.folder / "first.dbc").write_text(text)
    return f"ecu.dbc={cellrig.folder / 'first.dbc'}"


def test_a_dbc_needs_only_the_messages_that_the_scenario_uses(cellrig):
    dbc = first_dbc(cellrig)
    cellrig("run", "smoke", "--set", dbc)
    refusal = cellrig("run", CASES / "bleed-only.toml", "--set", dbc, code=2).stderr
    assert "pack.bleed_ohm" in refusal and "BleedCommand" in refusal
    assert "[dc_link]" in cellrig("run", "precharge", "--set", dbc, code=2).stderr
    assert "`obey`" in cellrig("run", "power-limits", "--set", dbc, code=2).stderr
