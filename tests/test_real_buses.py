"""What real buses ask of a mapping: several DBCs, checksums, J1939, coils by state, and gaps."""

import itertools
import json
import os
import select
import shlex
import sys
import threading

import can
import cantools
import pytest
from conftest import ROOT, checks, rows
from slcan_bus import Adapter

SCENARIO = """
format = 1
tick_s = {tick_s}
pack = {{ cell = "inr18650-20r-breglio-control", modules = {modules}, initial_soc = 0.5 }}
ecu.mapping = "mapping.toml"
phase = [{{ load = "current", current_a = {current_a}, until.time_s = {time_s} }}]
"""
SOC_CHECK = 'check = [{ name = "soc", quantity = "pack-soc", limit = 0.01 }]'
SOC = 'receive = [{ quantity = "pack.soc", signal = "Soc" }]\n'
BMS_DBC = """
BO_ 1 Status: 1 Bms
 SG_ Soc : 0|8@1+ (1,0) [0|100] "%" Rig
BA_DEF_DEF_ "GenMsgCycleTime" 100;
"""
SENSOR_DBC = """
BO_ 960 Cab500: 8 Sensor
 SG_ Current : 7|32@0+ (1,0) [0|0] "mA" Bms
BO_ 2 Cells: 3 Sensor
 SG_ Index : 0|8@1+ (1,0) [0|0] "" Bms
 SG_ Volts : 8|16@1+ (1,0) [0|0] "mV" Bms
BA_DEF_DEF_ "GenMsgCycleTime" 100;
"""
BOTH = 'dbc = ["bms.dbc", "sensor.dbc"]\n'
HALF_FULL = [[0, ["001#32"]]]


@pytest.fixture
def write(tmp_path):
    """Writes a mapping and its scenario, beside bms.dbc and sensor.dbc."""
    (tmp_path / "bms.dbc").write_text(BMS_DBC)
    (tmp_path / "sensor.dbc").write_text(SENSOR_DBC)

    def write(mapping, more=SOC_CHECK, **keys):
        keys = {"tick_s": 0.1, "modules": 4, "current_a": 0, "time_s": 3} | keys
        (tmp_path / "mapping.toml").write_text(f"format = 1\n{mapping}")
        (tmp_path / "scenario.toml").write_text(SCENARIO.format(**keys) + more)

    return write


def run(cellrig, script, *flags, code=0):
    """Runs the scenario on a scripted device, with the bus logged to run.log."""
    (cellrig.folder / "script.json").write_text(json.dumps(script))
    device = shlex.join([sys.executable, str(ROOT / "tests/scripted_device.py"), "script.json"])
    flags = ["--ecu", f"exec:{device}", "--log", "run.log", *flags]
    return cellrig.result("run", "scenario.toml", *flags, code=code)


def logged(cellrig):
    with can.LogReader(cellrig.folder / "run.log") as reader:
        return list(reader)


def test_a_run_and_decode_take_several_dbcs_and_a_cab500_rests_at_its_zero(cellrig, write):
    current = 'send = [{ quantity = "pack.current_a", signal = "Current", offset = 0x80000000 }]'
    write(BOTH + SOC + current)
    run(cellrig, HALF_FULL)
    done = cellrig("decode", "run.log", "--dbc", "bms.dbc", "--dbc", "sensor.dbc", "--json")
    found = {json.dumps(json.loads(line)["signals"]) for line in done.stdout.splitlines()}
    assert found == {'{"Soc": 50}', '{"Current": 2147483648}'}


def test_a_scenario_can_replace_the_dbcs_and_no_output_replaces_one(cellrig, write):
    write('dbc = "absent.dbc"\n' + SOC)
    both = ["--set", 'ecu.dbc=["sensor.dbc", "bms.dbc"]']
    run(cellrig, HALF_FULL, *both)
    done = cellrig("run", "scenario.toml", *both, "--ecu=exec:true", "--log=bms.dbc", code=2)
    assert (cellrig.folder / "bms.dbc").read_text() == BMS_DBC, done.stderr


@pytest.mark.parametrize(
    ("second", "reason"),
    [('"absent.dbc"', "there is no file"), ('"bms.dbc"', "twice"), ("1", "expected a string")],
)
def test_a_bad_list_of_dbcs_is_refused_with_its_line(cellrig, write, second, reason):
    write(f'dbc = ["bms.dbc", {second}]\n' + SOC)
    errors = cellrig("check", "mapping.toml", code=2).stderr
    assert "mapping.toml:2" in errors and reason in errors


def test_the_ivts_own_dbc_goes_beside_foxbmss_which_has_its_identifiers(cellrig, write, data):
    dbcs = [str(data / "dbc/real" / name) for name in ("foxbms.dbc", "isabellenhuette_IVT-S.dbc")]
    write(f"""dbc = {json.dumps(dbcs)}
        send = [{{ quantity = "pack.current_a", signal = "IVT_Msg_Result_I.IVT_Result_I" }}]
        message = [{{ name = "IVT_Msg_Result_I", period_s = 0.1 }}]""")
    done = cellrig("check", "mapping.toml")
    assert "IVT_Msg_Result_I" in done.stdout and "has the identifier of `CS_Isa" in done.stderr


@pytest.mark.parametrize("identifier", [0x1DB, 0x1DC, 0x55B, 0x1ED])
def test_the_rig_gives_real_leaf_frames_their_own_crc(cellrig, write, data, identifier):
    with (data / "can-logs/leaf_62kWh_battery_only.candump.txt").open() as lines:
        real = [f.data for f in cantools.logreader.Parser(lines) if f.frame_id == identifier]
    assert len(real) > 40
    # Each distinct frame is a message, whose data is the start value of its signal.
    real, dbc = sorted(set(real)), ""
    for number, frame in enumerate(real):
        bits = 8 * len(frame) - 8
        dbc += f"""BO_ {16 + number} Leaf{number}: {len(frame)} Rig
 SG_ Data : 0|{bits}@1+ (1,0) [0|0] "" Bms
 SG_ Crc : {bits}|8@1+ (1,0) [0|0] "" Bms
BA_ "GenSigStartValue" SG_ {16 + number} Data {int.from_bytes(frame[:-1], "little")};
"""
    (cellrig.folder / "sensor.dbc").write_text(dbc)
    write(f"""{BOTH}{SOC}[[message]]
        name = "Leaf*"
        send = true
        period_s = 10
        checksum = {{ signal = "Crc", kind = "crc8", polynomial = 0x85, start = 0, xor = 0 }}""")
    run(cellrig, HALF_FULL)
    assert [frame.data for frame in logged(cellrig) if frame.arbitration_id >= 16] == real


J1939_DBC = """
BO_ {key} Status: 1 Bms
 SG_ Soc : 0|8@1+ (1,0) [0|100] "%" Rig
BA_DEF_ BO_ "VFrameFormat" ENUM "StandardCAN","ExtendedCAN","reserved","J1939PG";
BA_DEF_DEF_ "VFrameFormat" "J1939PG";
BA_DEF_DEF_ "GenMsgCycleTime" 100;
"""
J1939_CHECKS = """check = [
    { name = "soc", quantity = "pack-soc", limit = 0.01 },
    { name = "signal", always = { signal = "Status.Soc", equals = 50 } },
    { name = "alive", message = "Status", timeout_s = 0.5 },
]"""


@pytest.mark.parametrize(
    ("source", "address", "frames", "code"),
    [
        (0xFE, None, ["0CFF10F3#32"], 0),
        (0xF4, None, ["0CFF10F4#32", "18FF10F3#10"], 0),
        (0xF4, 0xF3, ["0CFF10F3#32", "18FF10F4#10"], 0),
        (0xF4, None, ["18FF10F3#32"], 1),
        (0xFE, 0xF4, ["18FF10F3#32"], 1),
    ],
)
def test_a_j1939_group_counts_only_from_the_device(cellrig, write, source, address, frames, code):
    addressed = f'message = [{{ name = "*", source_address = {address} }}]' if address else ""
    write('dbc = "bms.dbc"\n' + SOC + addressed, J1939_CHECKS)
    (cellrig.folder / "bms.dbc").write_text(J1939_DBC.format(key=0x98FF1000 + source))
    result = run(cellrig, [[0, frames]], code=code)
    assert ("did not answer" in json.dumps(result)) == bool(code)
    assert frames[0] in (cellrig.folder / "run.log").read_text()


def test_a_dropped_j1939_message_is_dropped_under_any_priority(cellrig, write):
    fault = '\nfault = [{ kind = "drop", messages = ["Status"], at_s = 2.2, duration_s = 0.7 }]'
    write('dbc = "bms.dbc"\n' + SOC, J1939_CHECKS + fault)
    (cellrig.folder / "bms.dbc").write_text(J1939_DBC.format(key=0x98FF10FE))
    assert checks(run(cellrig, [[0, ["0CFF10F3#32"]]], code=1))["alive"]["verdict"] == "fail"


def test_decode_finds_j1939_groups_as_cantools_does_under_a_mask(cellrig, data):
    dbc = data / "dbc/cantools/j1939.dbc"
    database = cantools.database.load_file(dbc)
    lines, expected = "", []
    for message in database.messages:
        lines += f"(0.0) can0 {message.frame_id & 0x03FFFF00 | 0x42:08X}#0102030405060708\n"
        expected.append((message.name, message.decode(bytes(range(1, 9)), False)))
    done = cellrig("decode", "-", "--dbc", dbc, "--json", input=lines)
    found = [(it["message"], it["signals"]) for it in map(json.loads, done.stdout.splitlines())]
    assert found == expected and found


def foxbms_coil(data):
    """The manual's rules for foxBMS's plus contactor, here for the pack's only one."""
    blocks = (ROOT / "docs/your-ecu.md").read_text().split("```toml\n")
    rules = next(block for block in blocks if "f_BmsState.BmsSubstate" in block).split("```")[0]
    return f"""dbc = '{data / "dbc/real/foxbms.dbc"}'
        send = [{{ quantity = "pack.current_a", signal = "IVT_Result_I" }}]
        message = [{{ name = "CS_*", period_s = 0.1 }}]
        {rules.replace("pack.close_plus", "pack.close_contactor")}"""


def foxbms_states(data, *states):
    message = cantools.database.load_file(data / "dbc/real/foxbms.dbc").get_message_by_frame_id(544)
    zeros = {signal.name: 0 for signal in message.signals}
    return [
        [time_s, ["220#" + message.encode(zeros | {"BmsState": main, "BmsSubstate": sub}).hex()]]
        for time_s, main, sub in states
    ]


@pytest.mark.parametrize(("current_a", "opens_s"), [(2, 5.53), (4, 8.53)])
def test_a_coil_follows_foxbmss_states_and_waits_for_the_fuse(
    cellrig, write, data, current_a, opens_s
):
    check = """[[check]]
        name = "opens"
        from_s = 5
        expect = { signal = "plant.contactor_closed", equals = false }
        within_s = 4"""
    write(foxbms_coil(data), check, tick_s=0.02, current_a=current_a, time_s=9)
    script = foxbms_states(
        data,
        (0, "IDLE", "ENTRY"),
        (0.68, "OPEN_CONTACTORS", "ENTRY"),
        (1.41, "STANDBY", "ENTRY"),
        (2.005, "PRECHARGE", "CHECK_CLOSE_SECOND_STRING_CONTACOTR_PRECHARGE_STATE"),
        (2.006, "NORMAL", "ENTRY"),
        (5.01, "OPEN_CONTACTORS", "ENTRY"),
    )
    result = run(cellrig, script, "--set", "trace.period_s=0.02")
    assert checks(result)["opens"]["measured"] == pytest.approx(opens_s - 5, abs=0.02)
    trace = rows(cellrig.folder / "out/trace.csv")
    flowing = trace["time_s"][trace["current_a"] > 1]
    assert [flowing.min(), flowing.max()] == pytest.approx([2.04, opens_s + 0.01])


def test_three_coils_follow_foxbmss_states_through_precharge_and_opening(cellrig, write, data):
    main, sub = 'signal = "f_BmsState.BmsState"', 'signal = "f_BmsState.BmsSubstate"'
    others = f"""
        [[receive]]
        quantity = "pack.close_minus"
        close = {{ {sub}, equals = "PRECHARGE_CLOSE_PRECHARGE" }}
        open = {{ {main}, equals = "OPEN_CONTACTORS", after_s = 0.62 }}
        [[receive]]
        quantity = "pack.close_precharge"
        close = {{ {sub}, equals = "PRECHARGE_CHECK_VOLTAGES" }}
        open = [{{ {sub}, equals = "PRECHARGE_CHECK_OPEN_PRECHARGE" }}, {{ {main}, equals = 4 }}]"""
    edges = [
        ("minus", True, 2.0),
        ("precharge", True, 2.2),
        ("plus", True, 2.8),
        ("precharge", False, 3.21),
        ("plus", False, 5.52),
        ("minus", False, 5.62),
    ]
    more = "dc_link = { capacitance_f = 0.002, precharge_ohm = 50 }"
    for name, closed, time_s in edges:
        more += f"""
            [[check]]
            name = "{name}-{closed}"
            from_s = {time_s - 0.1:.2f}
            expect = {{ signal = "ecu.close_{name}", equals = {int(closed)} }}
            within_s = 0.2"""
    mapping = foxbms_coil(data).replace("pack.close_contactor", "pack.close_plus") + others
    write(mapping, more, tick_s=0.01, time_s=6)
    script = foxbms_states(
        data,
        (0, "IDLE", "ENTRY"),
        (0.68, "OPEN_CONTACTORS", "ENTRY"),
        (1.41, "STANDBY", "ENTRY"),
        (2.0, "PRECHARGE", "PRECHARGE_CLOSE_PRECHARGE"),
        (2.2, "PRECHARGE", "PRECHARGE_CHECK_VOLTAGES"),
        (2.8, "PRECHARGE", "CHECK_CLOSE_SECOND_STRING_CONTACOTR_PRECHARGE_STATE"),
        (3.21, "PRECHARGE", "PRECHARGE_CHECK_OPEN_PRECHARGE"),
        (3.71, "NORMAL", "ENTRY"),
        (5.0, "OPEN_CONTACTORS", "ENTRY"),
    )
    found = checks(run(cellrig, script))
    delays_s = [found[f"{name}-{closed}"]["measured"] for name, closed, _ in edges]
    assert delays_s == pytest.approx([0.1] * 6, abs=1e-3)


def test_a_run_fails_when_the_states_behind_a_coil_stop_and_other_frames_go_on(cellrig, write):
    state = 'BO_ 3 State: 1 Bms\n SG_ Main : 0|8@1+ (1,0) [0|0] "" Rig\n'
    write("""dbc = "bms.dbc"
        [[receive]]
        quantity = "pack.soc"
        signal = "Soc"
        [[receive]]
        quantity = "pack.close_contactor"
        close = { signal = "State.Main", equals = 1 }
        open = { signal = "State.Main", equals = 0 }""")
    (cellrig.folder / "bms.dbc").write_text(state + BMS_DBC)
    assert "pack.close_contactor follows State.Main" in cellrig("check", "mapping.toml").stdout
    result = run(cellrig, [[0, ["001#32", "003#01"]], [2.2, ["001#32"]]], code=1)
    assert "contactor command, State.Main, is stale" in json.dumps(result)


def cells(keys=""):
    return f"""{BOTH}{SOC}send = [{{ quantity = "module.voltage_v", signal = "Volts" }}]
        [[message]]
        name = "Cells"
        index = {{ signal = "Index", first = 0 }}
        {keys}"""


def heard_by_device(cellrig):
    """Its clock at each frame of Cells, and at the end of each step."""
    arrivals, steps = [], [0]
    for line in (cellrig.folder / "out/ecu.log").read_text().splitlines():
        if line.startswith("run "):
            steps.append(int(line.split()[1]))
        elif line.startswith("002#"):
            arrivals.append(steps[-1])
    return arrivals, steps


def test_a_process_gets_a_long_message_with_its_gap_and_else_one_run_a_tick(cellrig, write):
    write(cells("gap_s = 0.01"), modules=6)
    run(cellrig, HALF_FULL)
    expected = [100_000 * tick + 10_000 * page for tick in range(30) for page in range(6)]
    assert heard_by_device(cellrig)[0][:180] == expected
    times = [frame.timestamp for frame in logged(cellrig)]
    assert times == sorted(times)
    write(cells(), modules=6)
    run(cellrig, HALF_FULL)
    assert {b - a for a, b in itertools.pairwise(heard_by_device(cellrig)[1])} == {100_000}


def test_a_cycle_too_long_for_its_gap_is_refused_with_its_line(cellrig, write):
    write(cells("gap_s = 0.01"), modules=11)
    errors = cellrig("check", "scenario.toml", code=2).stderr
    assert "mapping.toml:8" in errors and "need 0.11 s" in errors


def test_on_the_wall_clock_the_frames_go_out_a_gap_apart(cellrig, write):
    write(cells("gap_s = 0.02\nperiod_s = 1"), tick_s=1, time_s=2)
    adapter, over, heard = Adapter(), threading.Event(), bytearray()

    def answer():
        while not over.is_set():
            if select.select([adapter.master], [], [], 0.1)[0]:
                heard.extend(os.read(adapter.master, 4096))
            adapter.write(b"\rt001132\r")

    device = threading.Thread(target=answer)
    device.start()
    try:
        cellrig("run", "scenario.toml", "--ecu", adapter.link, "--log", "run.log", code=None)
    finally:
        over.set()
        device.join()
        os.close(adapter.master)
        os.close(adapter.slave)
    sent = [frame for frame in logged(cellrig) if frame.arbitration_id == 2][-8:]
    assert [frame.data[0] for frame in sent] == [0, 1, 2, 3] * 2
    assert heard.count(b"t0023") >= 12
    # A busy machine lengthens most gaps, and shortens only the one after a late stamp.
    assert sorted(b.timestamp - a.timestamp for a, b in itertools.pairwise(sent))[3] > 0.019
