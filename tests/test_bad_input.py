"""Bad input is refused before the run starts, with its place and a way to mend it."""

import pytest

GOOD = """format = 1
[pack]
cell = "inr18650-20r-breglio-plant"
modules = 2
initial_soc = 0.8
[[phase]]
load = "rest"
until.time_s = 20
[[check]]
name = "soc"
quantity = "soc"
limit = 0.02
"""
FAULT = '[[fault]]\nkind = "offset"\nsensor = "voltage"\nvalue = 1\n'


def changed(old, new):
    assert old in GOOD
    return GOOD.replace(old, new)


def refusal(cellrig, *args):
    done = cellrig("run", *args, "--out", "out", code=2)
    assert done.stdout == "" and not (cellrig.folder / "out").exists()
    return done.stderr


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (changed("modules", "modlues"), ["s.toml:4", "modlues", "`modules`"]),
        (changed("modules = 2", 'modules = "two"'), ["s.toml:4", "pack.modules", "whole number"]),
        (changed("modules = 2", "modules = 97"), ["s.toml:4", "pack.modules", "96"]),
        (changed("0.8", "nan"), ["s.toml:5", "pack.initial_soc", "finite"]),
        (changed("0.8", "85"), ["s.toml:5", "pack.initial_soc", "0.85"]),
        (changed("0.8", "0,8"), ["s.toml:5"]),
        (changed("0.8", "[0.8, 0.7, 0.6]"), ["s.toml:5", "3 numbers for 2 modules"]),
        (changed("-plant", "-plnat"), ["s.toml:3", "pack.cell", "inr18650-20r-breglio-plant"]),
        (changed("inr18650-20r-breglio-plant", "gone.toml"), ["s.toml:3", "no file gone.toml"]),
        (changed('"rest"', '"rset"'), ["s.toml:7", "`rest`"]),
        (changed("until.time_s = 20", ""), ["s.toml:6", "never ends"]),
        (changed("= 20", "= -20"), ["s.toml:8", "time_s"]),
        (changed("= 20", "= 1e12"), ["s.toml", "limit"]),
        (changed("0.02", "2"), ["s.toml:12", "limit", "0.02"]),
        (changed("format = 1", ""), ["s.toml", "format = 1"]),
        (changed("format = 1", "format = 2"), ["s.toml:1", "newer"]),
        (GOOD + "modules = [3]", ["s.toml:13", "no module 3"]),
        (GOOD + 'after = "ofset-1"\n' + FAULT, ["s.toml:13", "`offset-1`"]),
        (GOOD + FAULT + "factor = 2", ["s.toml:17", "factor", "does not apply"]),
        (GOOD + FAULT + 'when = { signal = "PackStatus.Falt", equals = 1 }', ["PackStatus.Fault"]),
        (GOOD + '[ecu]\nestimator = "efk"', ["s.toml:14", "`ekf`"]),
        (GOOD + "[ecu.tuning]\nbalancer.band_soc = -1", ["s.toml:14", "band_soc"]),
        ('format = 1\nextends = "s.toml"', ["s.toml:2", "circle"]),
        ("", ["s.toml", "format = 1"]),
    ],
)
def test_a_bad_scenario_is_refused_with_its_place(cellrig, text, words):
    (cellrig.folder / "s.toml").write_text(text)
    message = refusal(cellrig, "s.toml")
    assert all(word in message for word in words), message


def test_the_scenario_that_those_start_from_is_good(cellrig):
    (cellrig.folder / "s.toml").write_text(GOOD)
    assert cellrig.result("run", "s.toml")["verdict"] == "pass"


def test_a_negative_capacity_is_blamed_on_the_cell_file(cellrig):
    cellrig("init", ".")
    cell = cellrig.folder / "cells/inr18650-20r-breglio-plant.toml"
    cell.write_text(cell.read_text().replace("capacity_ah = 2.0", "capacity_ah = -2.0"))
    message = refusal(cellrig, "scenarios/healthy-pack.toml")
    assert "breglio-plant.toml:4" in message and "capacity_ah" in message


@pytest.mark.parametrize("text", ["", "time_s,current_a\n", "time_s,current_a\n0,1\n"])
def test_an_empty_profile_is_refused(cellrig, text):
    (cellrig.folder / "load.csv").write_text(text)
    (cellrig.folder / "s.toml").write_text(changed('"rest"', '"profile"\nfile = "load.csv"'))
    message = refusal(cellrig, "s.toml")
    assert "s.toml:8" in message and "load.csv" in message


@pytest.mark.parametrize(
    ("args", "words"),
    [
        (["helthy-pack"], ["`healthy-pack`"]),
        (["gone.toml"], ["no file gone.toml"]),
        (["smoke", "--set", "pack.module=3"], ["--set pack.module=3", "`modules`"]),
        (["smoke", "--set", "ecu.initial_soc=85"], ["ecu.initial_soc", "0.85"]),
        (["smoke", "--set", "duration_s"], ["KEY=VALUE"]),
        (["smoke", "--ecu", "can0"], ["socketcan:"]),
        (["smoke", "healthy-pak"], ["`healthy-pack`"]),
    ],
)
def test_a_bad_command_line_is_refused(cellrig, args, words):
    message = refusal(cellrig, *args)
    assert all(word in message for word in words), message


def test_an_unwritable_output_is_refused_and_costs_no_earlier_results(cellrig):
    (cellrig.folder / "file").write_text("")
    assert "--out" in cellrig("run", "smoke", "--out", "file/out", code=2).stderr
    cellrig("run", "smoke", "--out", "out")
    assert "--log" in cellrig("run", "smoke", "--out", "out", "--log", "file/x", code=2).stderr
    assert (cellrig.folder / "out/result.json").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_a_scenario_reads_the_same_however_it_was_saved(cellrig, encoding, line_end):
    text = changed("[pack]", 'description = "25 °C"\n[pack]')
    (cellrig.folder / "a.toml").write_text(text)
    (cellrig.folder / "b.toml").write_bytes(text.replace("\n", line_end).encode(encoding))
    plain, saved = cellrig.result("run", "a.toml"), cellrig.result("run", "b.toml")
    assert (saved["description"], saved["checks"]) == ("25 °C", plain["checks"])


@pytest.mark.parametrize(
    ("flags", "victim"),
    [
        ("--out .", "pack.csv"),
        ("--log pack.csv", "pack.csv"),
        ("--log s.toml", "s.toml"),
        ("--log ./base.toml", "base.toml"),
        ("--ecu qemu:fw.elf --log fw.elf", "fw.elf"),
        ("--out out --log out/trace.csv", "trace.csv"),
    ],
)
def test_no_output_replaces_a_file_that_the_run_reads(cellrig, flags, victim):
    files = {
        "fw.elf": "an image",
        "pack.csv": "time_s,current_a\n0,1\n20,1\n",
        "base.toml": changed('"rest"', '"profile"\nfile = "pack.csv"'),
        "s.toml": 'format = 1\nextends = "base.toml"\n',
    }
    for name, text in files.items():
        (cellrig.folder / name).write_text(text)
    message = cellrig("run", "s.toml", *flags.split(), code=2).stderr
    assert "would replace" in message and victim in message
    assert [name for name in files if (cellrig.folder / name).read_text() != files[name]] == []


@pytest.mark.parametrize(
    ("condition", "cause"),
    [
        ('signal = "plant.soc", above = 80', "0.8 for 80 %"),
        ('signal = "ecu.soh_capacity", below = 80', "0.8 for 80 %"),
        ('signal = "PackStatus.Fault", equals = 99', "from 0 to 31"),
        ('signal = "PackStatus.Fault", below = 0', "from 0 to 31"),
        ('signal = "plant.contactor_closed", above = 1', "0 or 1"),
        ('signal = "plant.soc_spread", above = 2', "0.02 for 2 points"),
        ('signal = "PackStatus.Fault", equals = 1.5', "steps of 1"),
        ('signal = "ModuleMeasurement.Voltage", above = 4200', "never has such a value"),
    ],
)
def test_a_condition_that_cannot_tell_anything_is_refused(cellrig, condition, cause):
    check = f'[[check]]\nname = "c"\nnever = {{ {condition} }}\n'
    (cellrig.folder / "s.toml").write_text(GOOD + check)
    message = refusal(cellrig, "s.toml")
    assert "s.toml:15" in message and cause in message


def test_a_flag_cannot_belie_the_names_of_a_sweep(cellrig):
    suite = (
        'format = 1\n[[run]]\nscenario = "smoke"\nsweep = { seed = [1], ecu.estimator = ["ekf"] }\n'
    )
    (cellrig.folder / "s.toml").write_text(suite)
    assert "the suite sweeps `seed`" in refusal(cellrig, "s.toml", "--seed", 5)
    assert "sweeps `ecu.estimator`" in refusal(cellrig, "s.toml", "--set", "ecu={}")


def test_a_campaign_spares_the_files_in_its_folder(cellrig):
    for name in ("runs.csv", "pack.csv"):
        (cellrig.folder / name).write_text("time_s,current_a\n0,1\n20,1\n")
        (cellrig.folder / "s.toml").write_text(changed('"rest"', f'"profile"\nfile = "{name}"'))
        cellrig("campaign", "s.toml", "--runs", 1, "--out", ".", code=2 * (name == "runs.csv"))
        assert (cellrig.folder / name).read_text().endswith("20,1\n")
        (cellrig.folder / name).unlink()


def test_megawatts_are_not_taken_for_milliwatts(cellrig):
    (cellrig.folder / "p.csv").write_text("Time (s),Power (MW)\n0,0.1\n20,0.1\n")
    (cellrig.folder / "s.toml").write_text(changed('"rest"', '"profile"\nfile = "p.csv"'))
    assert "MW" in refusal(cellrig, "s.toml")
