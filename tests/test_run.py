"""`cellrig run`, `list` and `init`: the paper's scenarios, the output files, and repeatability."""

import json
import os
import signal
import subprocess
import time
import xml.etree.ElementTree as ET

import pytest
from conftest import checks, rows

SEEDS = range(1, 11)


@pytest.mark.parametrize("seed", SEEDS)
def test_healthy_pack_meets_the_bands(cellrig, seed):
    result = cellrig.result("run", "healthy-pack", "--seed", seed)
    assert (result["verdict"], result["seed"], result["simulated_s"]) == ("pass", seed, 18000)
    bands = {
        "soc-worst": 0.02,
        "soc-rmse": 0.01,
        "r0-worst": 0.13,
        "capacity-worst": 0.03,
        "soc-spread": 0.03,
        "equalizer-limit": 148,
    }
    for name, limit in bands.items():
        assert 0 < checks(result)[name]["measured"] <= checks(result)[name]["limit"] == limit


@pytest.mark.parametrize("seed", SEEDS[:3])
def test_ageing_pack_meets_the_bands_in_each_trip(cellrig, seed):
    found = checks(cellrig.result("run", "ageing-pack", "--seed", seed))
    for name, limit in {"soc-rmse": 0.0152, "r0-rmse": 0.0006, "capacity-final": 0.0263}.items():
        for trip in range(1, 6):
            assert 0 < found[f"{name}/trip-{trip}"]["measured"] <= limit


def test_coulomb_counting_fails_and_says_where(cellrig):
    done = cellrig("run", "healthy-pack", "--set", "ecu.estimator=coulomb", "--out", "o", code=1)
    worst = checks(json.loads((cellrig.folder / "o/result.json").read_text()))["soc-worst"]
    assert worst["verdict"] == "fail" and worst["measured"] > 0.049
    assert f"module {worst['module']} at {worst['time_s']:g} s" in done.stdout
    assert "the limit is 2 points" in done.stdout
    junit = ET.parse(cellrig.folder / "o/junit.xml")
    assert worst["message"] == junit.find(".//testcase[@name='soc-worst']/failure").get("message")


def test_a_run_without_balancing_fails(cellrig):
    result = cellrig.result("run", "healthy-pack", "--set", "ecu.balancing=false", code=1)
    assert checks(result)["soc-spread"]["measured"] == pytest.approx(0.1)


def test_a_check_whose_window_never_opens_fails(cellrig):
    result = cellrig.result("run", "healthy-pack", "--set", "duration_s=60", code=1)
    spread = checks(result)["soc-spread"]
    assert (spread["verdict"], spread["measured"]) == ("fail", None)


def test_the_same_seed_gives_the_same_bytes(cellrig):
    def files(seed, out):
        cellrig("run", "smoke", "--seed", seed, "--out", out, "--log", f"{out}.log")
        names = [f"{out}/trace.csv", f"{out}/pack.csv"]
        frames = [line.split()[2] for line in (cellrig.folder / f"{out}.log").open()]
        return [(cellrig.folder / name).read_bytes() for name in names] + [frames]

    first = files(7, "a")
    assert first == files(7, "b")
    assert first[0] != files(8, "c")[0]


def test_the_trace_gives_the_figures_of_the_checks(cellrig):
    cut = ["--set", "duration_s=400", "--set", "trace.period_s=0.1"]
    found = checks(cellrig.result("run", "healthy-pack", *cut, code=1))
    trace = rows(cellrig.folder / "out/trace.csv")
    assert len(trace) == 16 * 4001
    error = abs(trace["soc_est"] - trace["soc"])
    assert error[trace["time_s"] >= 10].max() == pytest.approx(found["soc-worst"]["measured"], 1e-5)
    rmse = ((error.reshape(-1, 16) ** 2).mean(axis=0) ** 0.5).max()
    assert rmse == pytest.approx(found["soc-rmse"]["measured"], 1e-5)
    r0_error = abs(trace["r0_est_ohm"] / trace["r0_ohm"] - 1)[trace["time_s"] >= 300]
    assert r0_error.max() == pytest.approx(found["r0-worst"]["measured"], 1e-4)


def test_the_trace_is_thinned_to_about_2000_instants(cellrig):
    cellrig("run", "smoke", "--set", "duration_s=1800", "--out", "out")
    pack = rows(cellrig.folder / "out/pack.csv")
    assert 1900 <= len(pack) <= 2100 and pack["time_s"][-1] == 1800
    assert len(rows(cellrig.folder / "out/trace.csv")) == 16 * len(pack)


@pytest.mark.parametrize(("modules", "most"), [(16, 0.12), (96, 0.5)])
def test_the_bus_load_stays_within_its_budget(cellrig, modules, most):
    result = cellrig.result("run", "smoke", "--set", f"pack.modules={modules}", "--log", "bus.log")
    # A classic frame of 8 bytes takes at most 135 bit times, stuffing and spacing included.
    frames = sum(" 1F1#" not in line for line in (cellrig.folder / "bus.log").open())
    load = frames * 135 / 500_000 / 30.1
    assert load == pytest.approx(result["bus"]["load"], rel=0.01)
    assert load < most


def test_ctrl_c_keeps_the_partial_results(cellrig):
    endless = ["--set", "repeat=500", "--set", "trace.period_s=10"]
    command = [cellrig.binary, "run", "healthy-pack", *endless, "--out", "out"]
    process = subprocess.Popen(command, cwd=cellrig.folder, stdout=subprocess.DEVNULL)
    trace = cellrig.folder / "out/trace.csv"
    while process.poll() is None and not (trace.exists() and trace.stat().st_size):
        time.sleep(0.01)
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 130
    result = json.loads((cellrig.folder / "out/result.json").read_text())
    assert (result["verdict"], result["interrupted"]) == ("error", True)
    assert rows(trace)["time_s"][-1] == result["simulated_s"] > 0
    assert ET.parse(cellrig.folder / "out/junit.xml").find(".//error") is not None


def test_a_terminal_gets_a_progress_bar(cellrig):
    ours, theirs = os.openpty()
    command = [cellrig.binary, "run", "smoke", "--realtime", "--set", "duration_s=1"]
    environment = {**os.environ, "TERM": "xterm"}
    subprocess.run(
        command, cwd=cellrig.folder, stdout=theirs, stderr=theirs, env=environment, check=False
    )
    assert b"0/1 s" in os.read(ours, 1 << 16)
    assert cellrig("run", "smoke").stderr == ""


def test_several_scenarios_get_a_folder_each_and_one_junit(cellrig):
    (cellrig.folder / "suite.toml").write_text("""format = 1
        scenarios = ["smoke"]
        [[run]]
        scenario = "smoke"
        set.pack.modules = 4
        sweep.ecu.estimator = ["ekf", "coulomb"]
    """)
    cellrig("run", "suite.toml", "--out", "out", code=1)
    results = [json.loads(path.read_text()) for path in cellrig.folder.glob("out/*/result.json")]
    assert {(r["scenario"], r["modules"], r["verdict"]) for r in results} == {
        ("smoke", 16, "pass"),
        ("smoke@ecu.estimator=ekf", 4, "pass"),
        ("smoke@ecu.estimator=coulomb", 4, "fail"),
    }
    cases = ET.parse(cellrig.folder / "out/junit.xml").findall(".//testcase")
    assert len(cases) == sum(len(result["checks"]) for result in results)


def test_the_command_in_a_result_repeats_the_run(cellrig):
    first = cellrig.result(
        "run", "smoke", "--seed", 5, "--set", "pack.initial_soc={min=0.8, max=0.9}"
    )
    environment = {**os.environ, "PATH": f"{cellrig.binary.parent}:{os.environ['PATH']}"}
    subprocess.run(
        f"{first['command']} --out again",
        shell=True,
        cwd=cellrig.folder,
        env=environment,
        check=True,
    )
    again = json.loads((cellrig.folder / "again/result.json").read_text())
    assert again["checks"] == first["checks"]


def test_init_gives_copies_whose_edits_count_and_are_kept(cellrig):
    cellrig("init", "mine")
    cell = cellrig.folder / "mine/cells/inr18650-20r-breglio-plant.toml"
    cell.write_text(cell.read_text().replace("capacity_ah = 2.0", "capacity_ah = 2.5"))
    assert "kept" in cellrig("init", "mine").stdout
    cellrig("run", "mine/scenarios/smoke.toml", "--out", "out", code=None)
    assert set(rows(cellrig.folder / "out/trace.csv")["capacity_ah"]) == {185}


def test_every_listed_scenario_suite_and_cell_is_valid(cellrig):
    listed = {}
    for line in cellrig("list").stdout.splitlines():
        if line.startswith(" "):
            listed[next(reversed(listed))].append(line.split()[0])
        else:
            listed[line] = []
    assert "healthy-pack" in listed["scenarios"] and "faults" in listed["suites"]
    # Its DBC is not shipped, so test_foxbms.py has it.
    listed["scenarios"].remove("foxbms-bench")
    for name in listed["scenarios"] + listed["suites"] + listed["cells"]:
        assert "valid" in cellrig("check", name, "--set", "duration_s=60").stdout


def test_a_scenario_runs_with_one_module_and_with_a_balanced_pack(cellrig):
    assert "left out" in cellrig("run", "smoke", "--set", "pack.modules=1").stderr
    balanced = cellrig.result("run", "smoke", "--set", "pack.initial_soc=0.85")
    assert checks(balanced)["equalizer-direction"]["measured"] == 0


def test_a_suite_sets_a_spread_in_place_of_another_form(cellrig):
    entry = 'scenario = "smoke"\nset.pack.initial_soc = { from = 0.84, to = 0.85 }\n'
    (cellrig.folder / "s.toml").write_text(f"format = 1\n[[run]]\n{entry}")
    cellrig("run", "s.toml", "--out", "out")
    assert rows(cellrig.folder / "out/smoke/trace.csv")["soc"][[0, 15]].tolist() == [0.84, 0.85]


def test_a_fit_beside_a_run_leaves_its_report(cellrig):
    cellrig("run", "lab-dst", "--out", "out")
    report = (cellrig.folder / "out/report.html").read_bytes()
    cellrig("fit", "out/sensors.csv", "--capacity-ah", 2, "--out", "out/cell.toml")
    assert (cellrig.folder / "out/report.html").read_bytes() == report
    assert (cellrig.folder / "out/fit-report.html").exists()
