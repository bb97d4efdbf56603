"""`--ecu exec:COMMAND`: a device as a process on simulated time."""

import contextlib
import json
import os
import resource
import signal
import subprocess
import time
from pathlib import Path

import pytest
from conftest import BINARY, checks, rows
from exec_device import MAPPING, SCENARIO, link, python_device, write_scenario
from test_monitor import monitor  # noqa: F401

REFERENCE = link(BINARY, "ecu", "--link", "stdio")
# The child would outlive its parent, and holds the device's pipes.
WITH_CHILD = """
child = subprocess.Popen(["sleep", "600"])
open("pids.tmp", "w").write(f"{os.getpid()} {child.pid}")
os.rename("pids.tmp", "pids")
"""
NOTES_START = """open("starts", "a").write(f"{os.getpid()}\\n")"""


@pytest.fixture(autouse=True)
def folder(tmp_path):
    write_scenario(tmp_path)
    return tmp_path


def failure(cellrig, device, *args, **options):
    """Why the device has failed, which the terminal and result.json must both say."""
    shown = cellrig("run", "small.toml", device, "--out", "out", *args, code=1, **options).stdout
    result = json.loads((cellrig.folder / "out/result.json").read_text())
    answers = checks(result)["ecu-answers"]
    assert result["verdict"] == answers["verdict"] == "fail" and answers["message"] in shown
    return answers["message"]


def logged(path):
    """Each frame of a candump log, with its time in microseconds since the first."""
    lines = [line.split() for line in path.read_text().splitlines()]
    times_us = [int(line[0].strip("()").replace(".", "")) for line in lines]
    return [(t - times_us[0], line[2]) for t, line in zip(times_us, lines, strict=True)]


def contactor_times(result):
    return [event["time_s"] for event in result["events"] if event["kind"] == "contactor"]


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def is_running(pid):
    with contextlib.suppress(FileNotFoundError, ProcessLookupError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    return False


def starts(folder):
    return (folder / "starts").read_text().split()


def test_each_step_brings_frames_then_pins_then_run(cellrig, folder):
    device = python_device(folder, heard="say(line.strip())", step="say(line.strip())")
    cellrig.result("run", "small.toml", device)
    lines = (folder / "out/ecu.log").read_text().splitlines()
    steps = [lines[first : first + 7] for first in range(0, len(lines), 7)]
    assert [step[6] for step in steps] == [f"run {100_000 * n}" for n in range(1, 12)]
    for step, current, shunt in [(steps[0], "0000", "0"), (steps[8], "6400", "-0.25")]:
        assert set(step[:3]) == {f"100#{current}", "18FF50E5#11AA", f"102##0{'00' * 10}22CC"}
        assert step[3:6] == [f"pin shunt {shunt}", "pin ntc0 20.5", "pin ntc1 30"]


def test_the_devices_frames_are_logged_at_their_stamps(cellrig, folder):
    fd = "5A" * 64
    step = f"""if now == 300_000:
    print("1ABCDEF0#01.02 @250001\\n\\n7ff# @200000\\r\\n321##1{fd} @299999\\n322#ab")"""
    cellrig.result("run", "small.toml", python_device(folder, step), "--log", "run.log")
    ours = ("1ABCDEF0#", "7FF#", "321#", "322#")
    assert [entry for entry in logged(folder / "run.log") if entry[1].startswith(ours)] == [
        (200_000, "7FF#"),
        (250_001, "1ABCDEF0#0102"),
        (299_999, f"321##0{fd}"),
        (300_000, "322#AB"),
    ]


def test_a_pin_moves_the_contactor_at_the_end_of_its_step(cellrig, folder):
    device = python_device(folder, """if now <= 200_000: print("pin coil 0")""")
    assert contactor_times(cellrig.result("run", "small.toml", device)) == [0.3]


@pytest.mark.parametrize(("level", "code"), [(2.4, 0), (2.6, 1)])
def test_a_condition_sees_a_pin_that_is_not_mapped(cellrig, folder, level, code):
    check = 'check=[{name="lamp", from_s=0.2, always={signal="pin.lamp", below=2.5}}]'
    device = python_device(folder, f"print('pin lamp', {level} if now == 700_000 else 0)")
    result = cellrig.result("run", "small.toml", device, "--set", check, code=code)
    assert checks(result)["lamp"]["measured"] == code


def test_never_sees_a_pulse_within_a_step(cellrig, folder):
    check = 'check=[{name="pulse", from_s=0.2, never={signal="pin.squib", equals=1}}]'
    step = """if now == 700_000: print("pin squib 1 @620000")\nprint("pin squib 0")"""
    result = cellrig.result(
        "run", "small.toml", python_device(folder, step), "--set", check, code=1
    )
    assert checks(result)["pulse"]["measured"] == 1


def test_a_mapping_of_pins_alone_needs_no_dbc(cellrig, folder):
    (folder / "mapping.toml").write_text("""format = 1
        send = [{ quantity = "module.voltage_v", signal = "pin.cell{n}" }]
        receive = [
          { quantity = "pack.soc", signal = "pin.gauge", scale = 10 },
          { quantity = "pack.close_contactor", signal = "pin.coil" },
        ]""")
    result = cellrig.result("run", "small.toml", python_device(folder, "print('pin gauge 5.05')"))
    assert checks(result)["soc"]["measured"] == pytest.approx(0.005, abs=1e-4)


@pytest.mark.parametrize(
    ("crash", "status"),
    [("os.kill(os.getpid(), signal.SIGSEGV)", "SIGSEGV"), ("sys.exit(7)", "exit status: 7")]
    + [("sys.exit(0)", "exit status: 0")],
)
def test_a_crash_fails_with_its_status_and_last_words(cellrig, folder, crash, status):
    step = f"say('step', now)\nif now == 1_000_000: {crash}"
    message = failure(cellrig, python_device(folder, step))
    assert status in message and message.endswith("step 900000 | step 1000000")
    assert "step 100000 " not in message
    assert (folder / "out/ecu.log").read_text().startswith("step 100000\n")


def test_a_crash_is_seen_although_a_child_holds_the_pipes(cellrig, folder):
    assert "exit status: 7" in failure(cellrig, python_device(folder, "os._exit(7)", WITH_CHILD))


@pytest.mark.parametrize("step", ["time.sleep(600)", "print('done'); continue"])
def test_a_device_that_hangs_or_forgets_to_flush_fails(cellrig, folder, step):
    message = failure(cellrig, python_device(folder, step), "--wait", "0.3")
    assert "did not say `done`" in message and "flush" in message and "--wait" in message


def test_a_bad_status_at_power_off_is_a_warning(cellrig, folder):
    done = cellrig("run", "small.toml", python_device(folder, end="sys.exit(9)"))
    assert "exit status: 9" in done.stderr


@pytest.mark.parametrize(
    ("command", "code", "remedy"),
    [
        ("./missing", 3, "build it first"),
        ("./small.toml", 3, "chmod +x"),
        ("small.toml", 3, "exec:./small.toml"),
        ("", 2, "name the command"),
        ("'open", 2, "quote"),
    ],
)
def test_a_command_that_cannot_start_is_not_the_devices_failure(cellrig, command, code, remedy):
    done = cellrig("run", "small.toml", f"--ecu=exec:{command}", code=code)
    assert remedy in done.stdout + done.stderr


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("BMS v1.2 booting", "standard error"),
        ("800#00", "up to 7FF"),
        ("120#3", "two hexadecimal digits"),
        ("120##0112233445566778899", "12, 16, 20"),
        ("pin coil nan", "pin NAME NUMBER"),
        ("run 5", "`done`"),
        ("120#32 @0.25", "whole microseconds"),
        ("120#32 @199999", "from @200000 to @300000"),
        ("pin coil 1 @300001", "from @200000 to @300000"),
    ],
)
def test_a_bad_line_is_shown_with_what_was_expected(cellrig, folder, line, expected):
    message = failure(cellrig, python_device(folder, f"if now == 300_000: print({line!r})"))
    assert f"`{line}`" in message and expected in message


def test_binary_output_leaves_the_reports_readable(cellrig, folder):
    step = r"os.write(2, b'\xff\x1b[2J\0\n'); os.write(1, b'\xfe\x1b[2J\0\n')"
    message = failure(cellrig, python_device(folder, step))
    assert "[2J" in message and "\x1b" not in message and "\0" not in message


def limit_memory():
    resource.setrlimit(resource.RLIMIT_AS, (512 << 20, 512 << 20))


@pytest.mark.parametrize(
    ("command", "why"),
    [
        (["yes", "120#32"], "lines in one step"),
        (["yes", ""], "lines in one step"),
        (["sh", "-c", "i=0; while echo pin p$i 1; do i=$((i + 1)); done"], "lines in one step"),
        (["cat", "/dev/zero"], "a line without end"),
        (["yes", "done"], "`done` more often"),
    ],
)
def test_endless_output_is_stopped_in_bounded_memory(cellrig, command, why):
    assert why in failure(cellrig, link(*command), preexec_fn=limit_memory)


def test_endless_standard_error_fills_neither_memory_nor_disk(cellrig, folder):
    # More than the rig may hold, and then a hang would only add a wait.
    flood = "yes chatter | head -c 600000000 >&2; echo last words >&2; exit 5"
    message = failure(cellrig, link("sh", "-c", flood), "--wait", "300", preexec_fn=limit_memory)
    assert "exit status: 5" in message and message.endswith("chatter | last words")
    log = folder / "out/ecu.log"
    text = log.read_bytes()
    log.unlink()
    assert 64 << 20 < len(text) < 65 << 20 and text.endswith(b"chatter\nlast words\n")


def test_a_device_that_only_writes_standard_error_times_out(cellrig, folder):
    message = failure(cellrig, link("sh", "-c", "yes chatter >&2"), "--wait", "0.2")
    (folder / "out/ecu.log").unlink()
    assert "did not say `done`" in message


@pytest.mark.parametrize(
    ("step", "end", "stop", "code"),
    [
        ("", "", None, 0),
        ("", "time.sleep(600)", None, 0),
        ("print('nonsense')", "", None, 1),
        ("time.sleep(600)", "", signal.SIGINT, 130),
        ("time.sleep(600)", "", signal.SIGTERM, 130),
        ("time.sleep(600)", "", signal.SIGKILL, -signal.SIGKILL),
    ],
)
def test_no_process_is_left_behind(folder, step, end, stop, code):
    device = python_device(folder, step, WITH_CHILD, end=end)
    command = [BINARY, "run", "small.toml", device, "--wait", "300"]
    with subprocess.Popen(command, cwd=folder) as rig:
        try:
            eventually((folder / "pids").exists)
            pids = (folder / "pids").read_text().split()
            if stop:
                assert all(map(is_running, pids))
                rig.send_signal(stop)
            assert rig.wait(60) == code
        finally:
            rig.kill()
    assert len(pids) == 2
    eventually(lambda: not any(map(is_running, pids)))


def test_each_scenario_of_a_suite_has_a_fresh_process(cellrig, folder):
    suite = 'format = 1\nrun = [{ scenario = "small.toml", sweep.seed = [1, 2, 3] }]'
    (folder / "suite.toml").write_text(suite)
    device = python_device(folder, start=f"{NOTES_START}; say(os.getpid())")
    cellrig("run", "suite.toml", device, "--out", "out")
    logs = [log.read_text().strip() for log in folder.glob("out/*/ecu.log")]
    assert len(set(logs)) == 3 and sorted(logs) == sorted(starts(folder))


def test_each_run_of_a_campaign_has_a_fresh_process(cellrig, folder):
    device = python_device(folder, start=NOTES_START)
    result = cellrig.result("campaign", "small.toml", device, "--runs", "5", "--jobs", "2")
    assert result["passed"] == len(set(starts(folder))) == 5


def test_a_reset_starts_a_new_process_at_time_0(cellrig, folder):
    device = python_device(folder, "say(now)", NOTES_START)
    reset = 'fault=[{kind="reset", at_s=0.3}]'
    cellrig.result("run", "small.toml", device, "--set", reset)
    assert len(set(starts(folder))) == 2
    steps = [int(line) // 100_000 for line in (folder / "out/ecu.log").read_text().split()]
    assert steps == [1, 2, 3, 1, 2, 3, 4, 5, 6, 7, 8]


def test_a_reset_that_cuts_the_load_shows_as_an_open_contactor(cellrig, folder):
    reset = 'fault=[{kind="reset", at_s=0.7}]'
    result = cellrig.result("run", "small.toml", python_device(folder), "--set", reset, code=None)
    pack = rows(folder / "out/pack.csv")
    was_cut = (pack["current_a"][pack["time_s"] > 0.65] == 0).any()
    assert was_cut and len(contactor_times(result)) == 3


def test_a_pin_does_not_keep_its_level_through_a_reset(cellrig, folder):
    start = "if not os.path.exists('started'): open('started', 'w'); print('pin lamp 1')"
    reset = 'fault=[{kind="reset", at_s=0.3}]'
    check = 'check=[{name="lit", from_s=0.2, always={signal="pin.lamp", equals=1}}]'
    device = python_device(folder, start=start)
    cellrig.result("run", "small.toml", device, "--set", check)
    (folder / "started").unlink()
    cellrig.result("run", "small.toml", device, "--set", check, "--set", reset, code=1)


def test_realtime_paces_and_changes_no_result(cellrig, folder):
    device = python_device(folder, "if now == 300_000: time.sleep(0.4)")
    cellrig.result("run", "small.toml", device, "--log", "free.log", out="free")
    paced = cellrig.result("run", "small.toml", device, "--realtime", "--log", "paced.log")
    assert paced["wall_s"] >= paced["simulated_s"] and paced["timing"]
    assert (folder / "out/trace.csv").read_bytes() == (folder / "free/trace.csv").read_bytes()
    assert logged(folder / "paced.log") == logged(folder / "free.log")


def test_replay_feeds_a_process(cellrig, folder):
    samples = "".join(f"{t},{-0.1 * (t > 5)},{3.672 - 0.01 * (t > 5)}\n" for t in range(320))
    (folder / "cell.csv").write_text(f"Test_Time(s),Current(A),Voltage(V)\n{samples}")
    replay = ("replay", "cell.csv", "--cell", "inr18650-20r", "--sign", "charge-positive")
    replay += ("--reference-soc", "0.5", "--temperature-c", "25")
    cellrig.result(*replay, out="builtin")
    cellrig.result(*replay, REFERENCE, out="reference")
    traces = [(folder / out / "trace.csv").read_bytes() for out in ("builtin", "reference")]
    assert traces[0] == traces[1]

    device = python_device(folder, heard="say(line.strip())")
    (folder / "mapping.toml").write_text(MAPPING.replace('"pack.soc"', '"module.soc"'))
    cellrig.result(*replay, device, "--set", "ecu.mapping=mapping.toml")
    assert "pin shunt -0.025\n" in (folder / "out/ecu.log").read_text()
    assert rows(folder / "out/trace.csv")["soc_est"][-1] == 0.5


def test_the_monitor_pauses_steps_and_speeds_up_a_process(monitor, folder):  # noqa: F811
    step = "open('clock.tmp', 'w').write(str(now)); os.rename('clock.tmp', 'clock')"
    device = python_device(folder, f"if now < 2_000_000: {step}", WITH_CHILD)
    screen = monitor("small.toml", device, "--paused")
    screen.see("PAUSED")
    for ticks, time_s in [(3, 0.3), (4, 0.7)]:
        screen.step(ticks)
        assert screen.time_s() == time_s
        # The device is in the step that follows the instant on the screen.
        clock = str(round(1e6 * time_s) + 100_000)
        eventually(lambda clock=clock: (folder / "clock").read_text() == clock)
    screen.type("+" * 12 + " ")
    screen.see("×1000 ")
    # More than could pass at normal speed before the test gives up.
    screen.reaches(120)
    screen.quit()
    eventually(lambda: not any(map(is_running, (folder / "pids").read_text().split())))


@pytest.mark.parametrize(
    ("file", "text"),
    [
        ("small.toml", f'ecu.command = "touch ran"\n{SCENARIO}'),
        ("small.toml", f'ecu.link = "exec:touch ran"\n{SCENARIO}'),
        ("small.toml", SCENARIO.replace("mapping.toml", "exec:touch ran")),
        ("mapping.toml", f'command = "touch ran"\n{MAPPING}'),
        ("mapping.toml", f'protocol = "exec:touch ran"\n{MAPPING}'),
    ],
    ids=range(5),
)
def test_a_file_cannot_name_a_command(cellrig, folder, file, text):
    (folder / file).write_text(text)
    assert file in cellrig("run", "small.toml", python_device(folder), code=2).stderr
    assert not (folder / "ran").exists()


def test_pins_are_refused_on_a_bus(cellrig, folder):
    adapter, port = os.openpty()
    try:
        refusal = cellrig("run", "small.toml", f"--ecu=slcan:{os.ttyname(port)}", code=2).stderr
    finally:
        os.close(adapter)
        os.close(port)
    assert "pin" in refusal and "exec:" in refusal


@pytest.mark.parametrize("scenario", ["smoke", "ecu-reset"])
def test_the_reference_ecu_as_a_process_gives_the_built_in_trace_and_log(cellrig, folder, scenario):
    cellrig.result("run", scenario, "--log", "builtin.log", out="builtin")
    cellrig.result("run", scenario, REFERENCE, "--log", "process.log", out="process")
    for name in ("trace.csv", "pack.csv"):
        assert (folder / "process" / name).read_bytes() == (folder / "builtin" / name).read_bytes()
    assert logged(folder / "process.log") == logged(folder / "builtin.log")


@pytest.mark.parametrize("device", ["--ecu=builtin", REFERENCE], ids=["builtin", "process"])
def test_the_reference_ecu_says_that_it_serves_96_modules(cellrig, device):
    refusal = cellrig("run", "smoke", device, "--set", "pack.modules=97", code=2).stderr
    assert "reference ECU" in refusal and "96" in refusal
