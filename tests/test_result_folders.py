"""A run leaves alone what is not its own, and what it writes can be read."""

import json
import shlex
import subprocess
import sys
import time
from xml.etree import ElementTree

import pytest
from verdicts import FOLDER

SCENARIO = """format = 1
[pack]
cell = "inr18650-20r-breglio-plant"
modules = 2
initial_soc = 0.6
[[phase]]
load = "current"
current_a = 1
until.time_s = 5
[[check]]
name = "soc"
quantity = "soc"
limit = 0.5
"""
FAILING = ["--set", "check.soc.limit=1e-12"]
# Keeps the rig waiting for its first answer until the test lets it go.
HELD_BMS = f"""import os, runpy, time
open("started", "w").close()
while not os.path.exists("go"):
    time.sleep(0.01)
runpy.run_path({str(FOLDER / "four_cell_bms.py")!r}, run_name="__main__")
"""


@pytest.fixture(autouse=True)
def scenarios(cellrig):
    for name in "ab":
        (cellrig.folder / f"{name}.toml").write_text(SCENARIO)
    (cellrig.folder / "suite.toml").write_text('format = 1\nscenarios = ["a.toml", "b.toml"]\n')


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def put(folder, names):
    """Writes files of the user's, and returns them as `contents` would."""
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(f"my {name}\n")
    return {folder / name: (folder / name).read_bytes() for name in names}


@pytest.fixture
def failing_run(cellrig):
    """A run that is under way in out/a. Calling it lets it end, and gives its exit code."""
    (cellrig.folder / "held.py").write_text(HELD_BMS)
    device = "exec:" + shlex.join([sys.executable, "held.py", "frozen-soc"])
    command = [cellrig.binary, "run", FOLDER / "soc.toml", "--ecu", device, "--wait", "300"]
    with subprocess.Popen([*command, "--out", "out/a"], cwd=cellrig.folder) as run:

        def finish():
            (cellrig.folder / "go").touch()
            return run.wait(300)

        try:
            deadline = time.monotonic() + 300
            while not (cellrig.folder / "started").exists():
                assert run.poll() is None and time.monotonic() < deadline
                time.sleep(0.01)
            yield finish
        finally:
            finish()


@pytest.mark.parametrize(
    "second",
    [
        "run a.toml --out out/a",
        "run a.toml --out link",
        "run suite.toml --out out/a",
        "run suite.toml --out out",
        "campaign a.toml --runs 2 --out out/a",
    ],
)
def test_a_folder_in_use_is_refused_and_unharmed(cellrig, failing_run, second):
    folder = cellrig.folder / "out/a"
    (cellrig.folder / "link").symlink_to(folder)
    assert "another run" in cellrig(*second.split(), code=2).stderr
    assert not (folder / "result.json").exists()
    assert failing_run() == 1
    result = json.loads((folder / "result.json").read_text())
    assert (result["scenario"], result["verdict"]) == ("soc", "fail")

    device = "exec:" + shlex.join([sys.executable, "held.py", "frozen-soc"])
    cellrig("run", FOLDER / "soc.toml", "--ecu", device, "--out", "alone", code=1)
    alone = {path.name: data for path, data in contents(cellrig.folder / "alone").items()}
    assert {path.name for path in folder.iterdir()} == set(alone)
    assert (folder / "trace.csv").read_bytes() == alone["trace.csv"]
    # It is free again once the run is over.
    cellrig(*second.split())


@pytest.mark.parametrize("log", ["missing/bus.log", "a.toml/bus.log", "taken.log"])
def test_a_suite_with_a_bad_log_keeps_the_earlier_verdicts(cellrig, log):
    # Only the second scenario's log cannot be written.
    (cellrig.folder / "taken-b.log").mkdir()
    earlier_log = put(cellrig.folder, ["taken-a.log"])
    cellrig("run", "suite.toml", *FAILING, "--out", "out", code=1)
    before = contents(cellrig.folder / "out")
    assert "--log" in cellrig("run", "suite.toml", "--out", "out", "--log", log, code=2).stderr
    assert contents(cellrig.folder / "out") == before
    assert earlier_log.items() <= contents(cellrig.folder).items()


def campaign(cellrig, *flags, code):
    return cellrig("campaign", "a.toml", "--runs", 2, "--out", "out", *flags, code=code)


def test_a_campaign_keeps_files_that_only_share_its_folders(cellrig):
    out = cellrig.folder / "out"
    mine = put(out, ["notes.txt", "failures/notes.txt", "failures/old/trace.csv", "running/x.csv"])
    campaign(cellrig, *FAILING, code=1)
    kept = sorted(out.glob("failures/run-*/result.json"))
    assert len(kept) == 2 and mine.items() <= contents(out).items()

    mine |= put(kept[0].parent, ["analysis.txt", "plots/trace.csv"])
    campaign(cellrig, "--fresh", code=0)
    assert mine.items() <= contents(out).items()
    assert not any(path.exists() for path in kept)


@pytest.mark.parametrize("flags", [[], ["--fresh"]], ids=["plain", "fresh"])
@pytest.mark.parametrize("name", ["runs.csv", "runs.jsonl", "failures/run-1/trace.csv"])
def test_a_campaign_refuses_a_folder_where_it_would_replace_a_users_file(cellrig, name, flags):
    out = cellrig.folder / "out"
    put(out, [name])
    before = contents(out)
    assert "no campaign wrote" in campaign(cellrig, *flags, code=2).stderr
    assert contents(out) == before


@pytest.mark.parametrize("command", ["run a.toml", "run suite.toml", "campaign a.toml --runs 2"])
def test_junit_is_well_formed_whatever_a_check_is_called(cellrig, command):
    # TOML's escapes, of characters that XML 1.0 has no way to write, and then its markup.
    odd = r"\uFFFE\uFFFF\u0000\u0008\u000B\u001F <&\"']]>"
    scenario = SCENARIO.replace('name = "soc"', f'name = "ä{odd}z"\nrequirement = "R{odd}"')
    (cellrig.folder / "a.toml").write_text(scenario.replace("0.5", "1e-12"))
    cellrig(*command.split(), "--out", "out", code=1)
    for file in [cellrig.folder / "out/junit.xml", *cellrig.folder.glob("out/**/junit.xml")]:
        cases = ElementTree.parse(file).findall(".//testcase[failure]")
        if file.parent.name != "b":
            (name,) = (case.get("name") for case in cases)
            assert name.startswith("ä") and name.endswith("<&\"']]>z")
