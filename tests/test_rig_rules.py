"""What a weld, a cycle, a bus and a pack can and cannot do."""

import json
import re

import pytest
from conftest import checks
from verdicts import FOLDER, bms

PACK = """format = 1
[pack]
cell = "inr18650-20r-breglio-plant"
modules = 8
initial_soc = 0.6
[sensors]
voltage.noise_v = 0.001
"""
DISCHARGE = """[[phase]]
load = "current"
current_a = 1
until.time_s = 10
"""
PARKED = """[[phase]]
name = "parked"
load = "key-cycle"
until.time_s = 10
"""


def write(cellrig, *parts):
    (cellrig.folder / "s.toml").write_text("".join(parts))


def check(name, *keys):
    return "\n".join(["[[check]]", f'name = "{name}"', *keys, ""])


def weld(at_s):
    return f'[[fault]]\nkind = "welded-contactor"\nat_s = {at_s}\n'


def contactor(name, phase, closed):
    condition = f'always = {{ signal = "plant.contactor_closed", equals = {closed} }}'
    return check(name, f'phases = ["{phase}"]', "from_s = 2", condition)


def test_a_weld_does_not_close_an_open_contactor_but_holds_it_once_closed(cellrig):
    phases = [DISCHARGE, PARKED, DISCHARGE, PARKED.replace("parked", "again")]
    wanted = [contactor("open", "parked", "false"), contactor("held", "again", "true")]
    write(cellrig, PACK, *phases, weld(at_s=15), *wanted)
    assert set(checks(cellrig.result("run", "s.toml"))) == {"open/parked", "held/again"}


def test_a_message_check_measures_the_cycles_of_a_paged_message(cellrig):
    # ModuleHealth takes a frame for each of the eight modules, and a second for all.
    write(
        cellrig,
        PACK,
        DISCHARGE,
        check("period", 'message = "ModuleHealth"', "tolerance_s = 0.11"),
        check("gap", 'message = "ModuleHealth"', "timeout_s = 0.5"),
    )
    found = checks(cellrig.result("run", "s.toml", code=1))
    assert (found["period"]["verdict"], found["gap"]["verdict"]) == ("pass", "fail")
    assert found["gap"]["measured"] == pytest.approx(1, abs=0.11)


def four_cells(cellrig, dbc=lambda text: text):
    """Copies the four-cell BMS's files, with changes."""
    (cellrig.folder / "bus.dbc").write_text(dbc((FOLDER / "bus.dbc").read_text()))
    (cellrig.folder / "mapping.toml").write_text((FOLDER / "mapping.toml").read_text())
    return (FOLDER / "no-checks.toml").read_text()


def test_a_message_check_measures_the_cycles_of_a_multiplexed_message(cellrig):
    # The alive counter serves as a multiplexor: a frame comes every 0.1 s, and a page every 1.5 s.
    pages = "".join(f' SG_ Page{n} m{n} : 0|16@1+ (1,0) [0|0] "" Vehicle\n' for n in range(15))

    def multiplexed(text):
        text = re.sub(r" SG_ MinCell.*\n SG_ Alive", pages + " SG_ Page M", text)
        return re.sub(r"VAL_ 513.*", "", text)

    write(
        cellrig,
        four_cells(cellrig, multiplexed),
        check("period", 'message = "Extremes"', "period_s = 1.5", "tolerance_s = 0.01"),
        check("gap", 'message = "Extremes"', "timeout_s = 1"),
    )
    found = checks(cellrig.result("run", "s.toml", *bms(), code=1))
    assert (found["period"]["verdict"], found["gap"]["verdict"]) == ("pass", "fail")
    assert found["gap"]["measured"] == pytest.approx(1.5)


def test_a_real_time_run_on_an_overloaded_bus_is_refused(cellrig):
    write(cellrig, PACK, DISCHARGE, check("soc", 'quantity = "soc"', "limit = 0.5"))
    flags = ["--set", "pack.modules=96", "--set", "tick_s=0.02", "--set", "duration_s=3"]
    said = cellrig("run", "s.toml", *flags, "--realtime", "--out", "out", code=2).stderr
    assert float(re.search(r"([\d.]+) %", said)[1]) > 100 and "bit_rate" in said
    assert not (cellrig.folder / "out").exists()
    # On simulated time no wire has to carry it.
    (warning,) = cellrig.result("run", "s.toml", *flags)["warnings"]
    assert "more than a bus carries" in warning


@pytest.mark.parametrize(
    "harm, field, count, words",
    [
        ("wrong-checksum", "checksum", 5, "wrong checksum"),
        # The counter then jumps ahead, which costs one more frame.
        ("repeated", "counter", 6, "wrong counter"),
        ("cut-short", "length", 5, "short|length"),
    ],
)
def test_refused_frames_reach_the_terminal_and_the_result(cellrig, harm, field, count, words):
    device = bms("none", harm, "Extremes", 3, 3.5)
    said = cellrig("run", FOLDER / "soc.toml", *device, "--out", "out").stdout
    assert re.search(f"refused frames of Extremes: {count} .*({words})", said), said
    refused = json.loads((cellrig.folder / "out/result.json").read_text())["bus"]["refused"]
    assert refused == [
        {"message": "Extremes", "checksum": 0, "counter": 0, "length": 0, field: count}
    ]


@pytest.mark.parametrize("fade, code", [(0, 0), (0.1, 1)])
def test_the_usable_life_can_be_checked(cellrig, fade, code):
    # In 10 s the ECU cannot learn of a fade, and 10 % is half of a life that ends at 80 %.
    life = check("life", 'quantity = "soh-usable-life"', "limit = 0.05")
    write(cellrig, PACK, DISCHARGE, f"set.capacity_fade = {fade}\n", life)
    found = checks(cellrig.result("run", "s.toml", code=code))
    assert found["life"]["measured"] == pytest.approx(fade / 0.2, abs=0.02)


def test_the_reference_ecu_refuses_108_modules_and_says_why(cellrig):
    write(cellrig, PACK, DISCHARGE)
    said = cellrig("run", "s.toml", "--set", "pack.modules=108", code=2).stderr
    assert "96" in said and re.search("reference (ECU|protocol)", said), said


def test_another_device_takes_512_modules_and_none_takes_513(cellrig):
    scenario = four_cells(cellrig)
    mapping = cellrig.folder / "mapping.toml"
    mapping.write_text(mapping.read_text().replace('{n}"', '{n}"\nmodules = [1, 2, 3, 4]'))
    write(cellrig, scenario, check("soc", 'quantity = "pack-soc"', "limit = 0.01"))
    assert cellrig.result("run", "s.toml", *bms(), "--set", "pack.modules=512")["modules"] == 512
    said = cellrig("run", "s.toml", *bms(), "--set", "pack.modules=513", code=2).stderr
    assert "pack.modules" in said and "512" in said
    write(cellrig, PACK, DISCHARGE)
    assert "pack.modules" in cellrig("run", "s.toml", "--set", "pack.modules=513", code=2).stderr
