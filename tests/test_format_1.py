"""Files that users stored in format 1 still open whole. Never edit those in format-1/."""

import json

import pytest
from conftest import ROOT, checks, rows

KEPT = ROOT / "tests/format-1"


def test_a_scenario_with_its_cell_calibration_vehicle_and_ageing_model(cellrig):
    result = cellrig.result("run", KEPT / "scenario.toml")
    assert list(checks(result)) == ["soc/drive", "opens", "cool", "alive"]
    assert (result["simulated_s"], result["ecu"]["estimator"]) == (120, "spkf")
    assert checks(result)["opens"]["measured"] == pytest.approx(0.3)
    assert rows(cellrig.folder / "out/trace.csv")["soc"][:3].tolist() == [0.75, 0.8, 0.85]


def test_a_suite_and_a_scenario_that_extends_another(cellrig):
    assert "3 of 3 scenarios passed" in cellrig("run", KEPT / "suite.toml").stdout


def test_a_mapping(cellrig):
    listing = cellrig("check", KEPT / "mapping.toml", "--modules", 2).stdout
    carried = ["module.voltage_v", "pack.soc", "module.bleed", "pack.close_contactor", "checksum"]
    assert all(name in listing for name in carried)


def test_a_result(cellrig):
    cellrig("run", KEPT / "scenario.toml", "--set", "ecu.tuning.protection.debounce_s=0.8")
    assert "opens" in cellrig("diff", KEPT / "result.json", "results/kept", code=1).stdout
    cellrig("diff", KEPT / "result.json", KEPT / "result.json")


def test_the_results_of_a_suite(cellrig):
    assert "0 of 4 checks" in cellrig("diff", KEPT / "suite", KEPT / "suite").stdout


def test_a_campaign_and_its_shards(cellrig):
    merged = cellrig.result("merge", KEPT / "shard-1", KEPT / "shard-2")
    stored = json.loads((KEPT / "campaign-result.json").read_text())
    assert (merged["runs"], merged["passed"]) == (stored["runs"], stored["passed"]) == (4, 4)
    assert [c["measured"] for c in merged["checks"]] == [c["measured"] for c in stored["checks"]]
    cellrig("diff", KEPT / "campaign-result.json", "out")


def test_an_acceptance_file(cellrig):
    assert "PASS: 12 passed" in cellrig("accept", KEPT.parent / "stored/acceptance.toml").stdout
