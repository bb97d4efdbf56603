"""cellrig monitor, through a real pseudo-terminal."""

import csv
import os
import re
import select
import shutil
import signal
import subprocess
import time
import tomllib
import tty
from pathlib import Path

import can
import pytest
from conftest import BINARY, ROOT, cannot_run
from slcan_bus import Bus
from terminal import DOWN, END, HOME, RIGHT, UP, Terminal

TICK_ID = "1FF"

# Repeats, draws at random, has faults that wait, and checks for each phase.
INTRICATE = """format = 1
extends = "healthy-pack"
drop = ["check"]
repeat = 5
pack.modules = 4

[[phase]]
name = "drive"
load = "drive"
cycle = "us06"
nominal_voltage_v = 355.2
until = { time_s = 2 }

[[phase]]
load = "current"
c_rate = 0.2
until = { time_s = 1 }
set.r0_growth = { min = 0.0, max = 0.2 }

[[fault]]
kind = "silence"
at_s = 5000

[[fault]]
kind = "drop"
share = 0.05
at_s = 1

[[check]]
name = "soc"
quantity = "soc"
each_phase = true
limit = 0.2

[[check]]
name = "late"
after = "silence-1"
expect = { signal = "plant.contactor_closed", equals = false }
within_s = 2
"""


class Monitor(Terminal):
    def time_s(self):
        return float(self.see(r"\A.* ([\d.]+) s +$")[1])

    def reaches(self, time_s):
        self.until(lambda: self.time_s() >= time_s - 1e-6, f"{time_s} s")

    def step(self, ticks, keys=""):
        """Types the keys while paused, and then steps."""
        end_s = self.time_s() + ticks / 10
        self.type(keys + "." * ticks)
        self.reaches(end_s)

    def pause(self):
        self.type(" ")
        self.see("PAUSED")

    def save(self, name):
        self.type(f"w{name}\r")
        self.see(r"^saved .*checks: \d+")

    def quit(self):
        self.type("q")
        assert self.exit_code() == 0, self.text


@pytest.fixture
def monitor(tmp_path):
    started = []

    def start(*args, ready="q quit", folder=tmp_path, **options):
        started.append(Monitor([BINARY, "monitor", *args], folder, **options))
        if ready:
            started[-1].see(ready)
        return started[-1]

    yield start
    for terminal in started:
        terminal.close()


@pytest.fixture
def spawn(tmp_path):
    started = []

    def start(*args):
        started.append(subprocess.Popen([BINARY, *args], cwd=tmp_path, stdout=subprocess.DEVNULL))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


@pytest.fixture
def bus():
    bus = Bus()
    yield bus
    bus.unplug()


def repeat(cellrig, scenario, session_log="session.log"):
    """Runs a saved scenario, which must pass and give every frame of the session at its time."""
    result = cellrig.result("run", scenario, "--log", "run.log")
    session, run = ((cellrig.folder / log).read_text() for log in (session_log, "run.log"))
    assert session.count(f" {TICK_ID}#") > result["simulated_s"] * 10
    assert session.splitlines() == run.splitlines()
    return result


def names(entries):
    return [entry["name"] for entry in entries]


def test_a_signal_that_is_set_by_hand_is_saved_with_the_session(cellrig, monitor):
    screen = monitor("--log", "session.log")
    screen.type("vPackStatus.Fault = 1\r")
    screen.see("does not send")
    screen.type("\x1b")
    screen.see(r"Contactor closed")
    for degrees in (40, 90):
        screen.type(f"vModuleTemperature.TemperatureA = {degrees}\r")
    screen.see(r"ECU fault OverTemperature")
    screen.pause()
    screen.save("hot")
    screen.quit()
    assert "ecu-reports-fault" in names(repeat(cellrig, "hot.toml")["checks"])
    assert 'signal = "ModuleTemperature.TemperatureA"' in (cellrig.folder / "hot.toml").read_text()


def test_an_over_voltage_by_hand_becomes_a_regression_test(cellrig, monitor):
    screen = monitor("--log", "session.log")
    screen.type("l100\r")
    screen.see(r"Pack 100\.00 A")
    screen.type(DOWN + DOWN + "f")
    screen.see("> over-voltage")
    screen.type("\r")
    screen.see(r"Contactor OPEN +ECU fault OverVoltage on module 3")
    screen.see(r"^>! 3 2\d\.\d+ 30\.200 ")
    injected_s = float(screen.see(r"([\d.]+) s fault `over-voltage` begins")[1])
    opened_s = float(screen.see(r"([\d.]+) s the contactor opens")[1])
    screen.pause()
    screen.save("finding")
    screen.quit()
    assert b"cellrig run finding.toml" in screen.output

    result = repeat(cellrig, "finding.toml")
    events = {event["text"]: event["time_s"] for event in result["events"]}
    assert events["fault `over-voltage` begins"] == injected_s
    assert events["the contactor opens"] == opened_s
    assert "the ECU reports OverVoltage on module 3" in events
    opens = next(check for check in result["checks"] if check["name"] == "contactor-opens")
    assert opens["measured"] == pytest.approx(opened_s - injected_s)

    # An ECU that has become slower, or blind, fails it.
    for change in ["debounce_s=1.0", "over_voltage_v=6"]:
        worse = cellrig.result(
            "run", "finding.toml", "--set", f"ecu.tuning.protection.{change}", code=1
        )
        failed = names(check for check in worse["checks"] if check["verdict"] == "fail")
        assert {"contactor-opens", "ecu-reports-fault"} <= set(failed)
    # The scenario's own check, which the fault broke, is kept as a comment.
    assert '# name = "no-fault"' in (cellrig.folder / "finding.toml").read_text()


def test_an_intricate_session_repeats_frame_for_frame(cellrig, monitor):
    (cellrig.folder / "base.toml").write_text(INTRICATE)
    screen = monitor("base.toml", "--paused", "--seed", 7, "--log", "session.log")
    screen.step(73)
    screen.step(5, "l-40\rl55.5\r")
    screen.step(8, RIGHT + "s-3\r" + "fccc10\r")
    screen.see("Injected 2: drop-2, corrupt")
    screen.step(4, "c" + DOWN + "\r")
    screen.see("Injected corrupt")
    screen.step(10, "c\r" + "lw\r" + "fs\r")
    screen.step(10, "c\r")
    screen.see("OPEN +ECU fault Timeout")
    screen.step(20, "k\r")
    screen.see("closed +ECU fault none")
    screen.step(6, "fee\r")
    screen.step(9, "l" + END + 'load = "rest", set = { ambient_c = { mean = 30, sd = 2 } }\r')
    screen.step(9, "f" + END + 'kind = "delay", delay_s = 0.2, duration_s = 0.45\r')
    screen.type("fl\r")
    screen.save("all.toml")
    screen.quit()

    result = repeat(cellrig, "all.toml")
    saved = tomllib.loads((cellrig.folder / "all.toml").read_text())
    assert " ".join(names(saved["fault"])) == "drop-2 soc-shift corrupt silence ecu-reset delay"
    assert [phase["until"]["time_s"] for phase in saved["phase"][:6]] == [2, 1, 2, 1, 1.3, 1.7]
    assert {"soc/drive", "soc/phase-2", "ecu-clears-fault"} <= set(names(result["checks"]))


def test_every_load_and_fault_on_offer_works_and_repeats(cellrig, monitor):
    screen = monitor("--paused", "--set", "pack.modules=3", "--log", "session.log")
    counts = {}
    for key in "lf":
        screen.type(key)
        screen.see(r"any \[\[")
        counts[key] = re.findall(r"│ [> ] (\w+)", screen.text).index("any")
        screen.escape("any [[")
        for row in range(counts[key]):
            screen.step(3, key + DOWN * row + "\r")
    screen.save("all")
    screen.quit()
    repeat(cellrig, "all.toml")
    saved = tomllib.loads((cellrig.folder / "all.toml").read_text())
    # Behind the silence these two touch no frame, and a scenario that had them would be refused.
    assert not {"drop", "corrupt"} & set(names(saved["fault"]))
    assert len(saved["fault"]) + 2 == counts["f"] > 15
    assert len(saved["phase"]) == 1 + counts["l"] > 10


def test_the_pack_rests_when_the_scenario_is_over(cellrig, monitor):
    screen = monitor("smoke", "--set", "duration_s=1", "--paused", "--log", "session.log")
    screen.step(15)
    screen.see("Load rest")
    screen.save("longer")
    screen.quit()
    assert repeat(cellrig, "longer.toml")["simulated_s"] == 1.5


def test_keeps_a_phase_that_the_ecu_was_told_of_and_that_never_came(cellrig, monitor):
    (cellrig.folder / "base.toml").write_text(INTRICATE)
    told = ["--set", "ecu.expected_load=phase-2"]
    screen = monitor("base.toml", *told, "--paused", "--log", "session.log")
    screen.step(3)
    screen.step(3, "l9\r")
    screen.save("told")
    screen.quit()
    repeat(cellrig, "told.toml")


def test_the_table_shows_what_the_trace_holds(cellrig, monitor):
    screen = monitor("--paused")
    screen.step(150, "l80\r")
    shown = [float(word) for word in screen.see(r"^ +2 (.*)")[1].split()]
    assert shown.pop(1) == pytest.approx(shown[0], rel=0.05), "the noisy sensor"
    screen.save("same")
    cellrig("run", "same.toml", "--out", "out")
    with open(cellrig.folder / "out/trace.csv") as file:
        row = [row for row in csv.DictReader(file) if row["module"] == "2"][-1]
    columns = {"voltage_v": 1, "current_a": 1, "temperature_c": 1, "soc": 100, "soc_est": 100}
    columns |= {"r0_ohm": 1000, "r0_est_ohm": 1000, "capacity_ah": 1, "capacity_est_ah": 1}
    traced = [float(row[name]) * factor for name, factor in (columns | {"equalizer_a": 1}).items()]
    assert row["time_s"] == "15" and shown == pytest.approx(traced, rel=1e-4, abs=0.006)
    # 16 modules: 16 voltages and a third of 4 temperature frames a tick, at least.
    assert float(screen.see(r"bus ([\d.]+) %")[1]) > 17 * 10 * 135 / 500_000 * 100
    screen.type("3" + RIGHT * 6)
    screen.see(r"tx 101 160\.0/s +ModuleMeasurement .* Module = 7,")
    screen.see(r"rx 200 +10\.0/s +PackStatus")


def test_checks_wait_pass_and_fail_as_the_run_goes(monitor):
    screen = monitor("--paused")
    screen.type("2")
    screen.step(5)
    screen.see("wait soc ")
    screen.see("pass no-fault")
    screen.step(110, "s-20\r")
    screen.see(r"FAIL soc +[\d.]+ points +limit 2 points")
    screen.see("module 1 at 10")


def test_pause_step_and_speed(monitor):
    screen = monitor()
    screen.see("lockstep ×1 ")
    screen.pause()
    paused_s = screen.time_s()
    screen.step(3, "?x")
    assert screen.time_s() == pytest.approx(paused_s + 0.3)
    began = time.monotonic()
    screen.type(" ")
    screen.reaches(paused_s + 1.4)
    assert time.monotonic() - began > 0.95
    screen.type("+" * 20)
    screen.see("×1000 ")
    # Ten times what could pass at normal speed before the test gives up.
    screen.reaches(600)
    screen.type("-" * 20)
    screen.see(r"×0\.1 ")


def test_real_time_cannot_be_paused(cellrig, monitor):
    slow = ["--realtime", "--set", "tick_s=1"]
    screen = monitor(*slow)
    screen.type(" ")
    screen.see("pause, step and speed need lockstep")
    screen.reaches(screen.time_s() + 1)
    screen.see("real time")
    assert "needs lockstep" in cellrig("monitor", *slow, "--paused", code=2).stderr


@pytest.mark.parametrize("modules", [1, 16, 96])
def test_every_module_and_page_can_be_seen_at_80_by_24(monitor, modules):
    screen = monitor("--set", f"pack.modules={modules}", "--paused")
    screen.step(30, END)
    assert len(screen.see(rf"^> +{modules} (.*)")[1].split()) == 11
    for words in ["Contactor closed", "ECU fault none", "pass no-fault", "contactor closes"]:
        screen.see(words)
    screen.type("3")
    screen.see(rf"ModuleMeasurement .* Module = {modules},")
    screen.type(END)
    screen.see("rx 2F1 +0.0/s +Identity|rx 2F3 +0.0/s +Errors")
    screen.type("1" + HOME + UP + "?")
    screen.see("save the session as a scenario")
    screen.escape("save the session")
    screen.see(r"^> +1 ")


def test_follows_the_terminals_size(monitor):
    screen = monitor()
    screen.resize(45, 140)
    screen.see(r"SoH Q %(.|\n)*^ +16 (.|\n)*tx 100")
    screen.type("f")
    for rows, columns, shown in [(16, 60, "over-voltage"), (5, 30, "too small"), (1, 1, r"\AT")]:
        screen.resize(rows, columns)
        screen.see(shown)
    screen.resize(24, 80)
    screen.see("over-voltage")
    screen.escape("over-voltage")
    screen.quit()


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ("l1,5\r", "`1,5` is not a number"),
        ("l12r\r", "`12r` is not a number"),
        ("s500\r", "value: 5 is not between -1 and 1"),
        (END + "fe\r", "the last module has none"),
        ("f" + END + "kind = drop\r", "text in quotes"),
        ("f" + END + 'kind = "dorp"\r', "│ kind: .*`drop`"),
        ("l" + END + "\r", "needs the key `load`"),
        ("c", "no fault is at work"),
        ("wtoo-early\r", "nothing to save"),
        (".wno/such/folder\r", "cannot be written"),
    ],
)
def test_says_what_is_wrong_and_goes_on(monitor, tmp_path, keys, complaint):
    screen = monitor("--paused")
    screen.type(keys)
    screen.see(complaint)
    screen.type("\x03")
    assert screen.exit_code() == 130 and not list(tmp_path.iterdir())


def test_asks_before_it_replaces_a_file(monitor, tmp_path):
    mine = tmp_path / "bench-1.toml"
    mine.write_text("mine")
    screen = monitor("--paused")
    screen.type(".w\r")
    screen.see("saved bench-2.toml")
    screen.type("wbench-1\r")
    screen.see("bench-1.toml exists. Replace it")
    screen.type("\r")
    screen.see("File: bench-1_")
    assert mine.read_text() == "mine"
    screen.type("\ry")
    screen.see("saved bench-1.toml")
    assert mine.read_text() == (tmp_path / "bench-2.toml").read_text()


def test_a_saved_scenario_finds_the_users_files_from_any_folder(cellrig, monitor, tmp_path):
    project = tmp_path / "project"
    cellrig("init", project / "config")
    cell = project / "config/cells/inr18650-20r-breglio-plant.toml"
    cell.write_text(cell.read_text().replace("capacity_ah = 2.0", "capacity_ah = 1.9"))
    (project / "my load.csv").write_text("time_s,current_a\n0,10\n1,-30\n2,5\n")
    (project / "found").mkdir()
    log = ["--paused", "--log", tmp_path / "session.log"]
    screen = monitor("config/scenarios/smoke.toml", *log, folder=project)
    screen.step(5)
    screen.step(15, "l" + END + 'load = "profile", file = "my load.csv"\r')
    screen.save("found/it")
    screen.quit()
    shutil.move(project, tmp_path / "moved")
    repeat(cellrig, "moved/found/it.toml")

    # Here the edited cell would silently take the place of the shipped one that was used.
    screen = monitor("smoke", "--paused")
    screen.type(".wmoved/config/scenarios/other\r")
    screen.see("is saved,(.|\n)*in place of the shipped file")


def test_names_in_files_cannot_steer_the_terminal(cellrig, monitor, tmp_path):
    name = r"a\u001b]0;title\u0007\u009b31m\u202e\nformat = 2"
    dbc = (ROOT / "dbc/cellrig.dbc").read_text().replace('"Close"', '"C\x1b]0;title\x07"')
    (tmp_path / "own.dbc").write_text(dbc)
    (tmp_path / "odd.toml").write_text(f"""format = 1
name = "{name}"
extends = "smoke"
ecu.dbc = "own.dbc"
phase = [{{ name = "{name}", load = "rest", until.time_s = 9 }}]
fault = [{{ name = "{name}", kind = "welded-contactor" }}]
check = [{{ name = "{name}", quantity = "soc", limit = 1e-9, each_phase = true }}]
""")
    screen = monitor("odd.toml", "--paused")
    screen.step(30)
    pages = {"2": "FAIL a]0;title", "3": "= C ?]0;title", "4": "fault `a]0", "c": "│   a]0;title"}
    for key, shown in pages.items():
        screen.type(key)
        screen.see(shown)
    screen.escape("Clear")
    screen.save("kept")
    screen.quit()
    assert not re.search("\x1b]|[\x07\x9b\u202e]", screen.output.decode())
    assert "\x1b" not in (tmp_path / "kept.toml").read_text()
    cellrig("run", "kept.toml")


@pytest.mark.parametrize(
    ("how", "code"),
    [("q", 0), ("\x03", 130), (signal.SIGINT, 130), (signal.SIGTERM, 130), (signal.SIGHUP, 130)],
)
def test_gives_the_terminal_back(cellrig, monitor, how, code):
    screen = monitor()
    screen.type("l20\r")
    screen.see("Load 20 A")
    assert not screen.has_its_modes() and os.tcgetpgrp(screen.master) == screen.process.pid
    if isinstance(how, str):
        screen.type(how)
    else:
        screen.process.send_signal(how)
        screen.process.send_signal(how)
    assert screen.exit_code() == code and screen.is_restored()
    # What the user did not choose to leave is kept.
    assert (cellrig.folder / "bench-1.toml").exists() != isinstance(how, str)


@pytest.mark.parametrize("controlling", [True, False])
def test_ends_when_the_terminal_closes(cellrig, monitor, controlling):
    screen = monitor("--log", "session.log", controlling=controlling)
    screen.type("l20\r")
    screen.see("Load 20 A")
    screen.hang_up()
    assert screen.process.wait(60) == 130
    assert "phase `20 A` begins" in str(cellrig.result("run", "bench-1.toml")["events"])


def test_ticks_go_on_while_the_terminal_blocks(monitor, tmp_path):
    screen = monitor("--log", "session.log", "--set", "pack.modules=96")

    def ticks():
        return (tmp_path / "session.log").read_text().count(f" {TICK_ID}#")

    screen.block()
    blocked_s, before = screen.time_s(), ticks()
    screen.until(lambda: ticks() > before + 30, "30 more ticks")
    assert screen.time_s() < blocked_s + 1
    screen.block(False)
    screen.reaches(blocked_s + 2)
    screen.block()
    before = ticks()
    screen.until(lambda: ticks() > before + 10, "10 more ticks")
    screen.process.terminate()
    assert screen.exit_code() == 130 and screen.has_its_modes()


@pytest.mark.parametrize(("lost", "code", "cause"), [("link", 3, "gone"), ("ecu", 1, "not answer")])
def test_a_lost_link_or_ecu_ends_it_and_keeps_the_work(
    cellrig, monitor, spawn, bus, lost, code, cause
):
    ecu = spawn("ecu", "--link", bus.ecu.link)
    screen = monitor("--ecu", bus.rig.link, "--wait", 60, "--set", "pack.modules=2")
    screen.type("f\r")
    screen.see("Contactor OPEN +ECU fault OverVoltage")
    bus.unplug() if lost == "link" else ecu.kill()
    assert screen.exit_code() == code and screen.is_restored()
    last_words = screen.output.decode().split("\x1b[?1049l")[-1]
    assert cause in last_words and "cellrig run bench-1.toml" in last_words
    assert "contactor-opens" in names(cellrig.result("run", "bench-1.toml")["checks"])


def test_refuses_what_it_cannot_do(cellrig, monitor):
    assert "needs a terminal" in cellrig("monitor", code=2, stdin=subprocess.DEVNULL).stderr
    assert "needs a bus" in cellrig("monitor", "--listen", code=2).stderr
    assert "is a suite" in cellrig("monitor", "faults", code=2).stderr
    for listen in [[], ["--listen"]]:
        screen = monitor("--ecu", "slcan:./no-adapter", *listen, ready=None)
        assert screen.exit_code() == 3 and "no-adapter" in screen.text
        assert b"\x1b[?1049h" not in screen.output and screen.has_its_modes()


def test_listens_to_an_adapter_and_sends_no_frame(cellrig, monitor):
    (cellrig.folder / "short.toml").write_text(
        'format = 1\nextends = "smoke"\nduration_s = 2\npack.modules = 2\n'
        'fault = [{ kind = "stuck", sensor = "voltage", value = 30, modules = [2], at_s = 1 }]'
    )
    cellrig("run", "short.toml", "--log", "run.log", code=1)
    adapter, port = os.openpty()
    tty.setraw(port)
    link = f"slcan:{os.ttyname(port)}"
    screen = monitor("short.toml", "--listen", "--ecu", link, "--log", "heard.log")
    screen.see("listening")
    frames = re.findall(r" (\w{3})#(\w+)", (cellrig.folder / "run.log").read_text())
    for name, data in [*frames, ("7AB", "0102030405060708")]:
        os.write(adapter, f"t{name}8{data}\r".encode())
    screen.see("told to OPEN +ECU fault OverVoltage on module 2")
    screen.see("the ECU tells the contactor to open")
    # The ECU has fallen silent since.
    screen.see(r"^ ! 2 +[\d.]+\?")
    screen.type("l")
    screen.see("only watches")
    screen.type("3" + END)
    screen.see(r"7AB .*\? 01 02 03")
    screen.quit()
    assert select.select([adapter], [], [], 0)[0]
    assert set(os.read(adapter, 4096).split()) == {b"C", b"S6", b"M1", b"O"}
    assert (cellrig.folder / "heard.log").read_text().count("#") == len(frames) + 1
    os.close(adapter)
    os.close(port)


@pytest.mark.vcan
def test_listens_on_socketcan_and_sends_nothing(monitor, spawn):
    if not Path("/sys/class/net/vcan0").exists():
        cannot_run("there is no vcan0; run it under scripts/with-vcan")
    link, pack = "socketcan:vcan0", ["--set", "pack.modules=2"]
    with can.Bus("vcan0", "socketcan") as witness:
        listener = monitor("--listen", "--ecu", link, *pack)
        listener.type("l100\rf\r.k\r")
        listener.reaches(1)
        assert witness.recv(0) is None

    ecu = spawn("ecu", "--link", link)
    rig = monitor("--ecu", link, "--wait", 60, *pack)
    listener.see("told to close +ECU fault none")
    rig.type(DOWN + "f\r")
    listener.see("told to OPEN +ECU fault OverVoltage on module 2")
    rig.quit()
    ecu.kill()
    ecu.wait()

    # Nor does it answer what it has heard.
    with can.Bus("vcan0", "socketcan") as witness:
        listener.see(r"OverVoltage on module 2 \(stale\)")
        listener.quit()
        assert witness.recv(0) is None
