"""A flawed device finds no cover in a key cycle, a late window or a check that comes after it."""

import pytest
from verdicts import FOLDER, bms

KEY = '\n[[send]]\nquantity = "pack.key_on"\nsignal = "pin.key"\n'
SOC = 'quantity = "pack-soc", limit = 0.01'
CLOSED = 'always = { signal = "plant.contactor_closed", equals = true }'
OPEN = 'never = { signal = "plant.contactor_closed", equals = true }'
CELLS_SOUND = 'always = { signal = "plant.voltage_v", above = 3 }'


def load(time_s):
    return f'{{ load = "current", current_a = 2, until.time_s = {time_s} }}'


def key_off(time_s):
    return f'{{ load = "key-cycle", until.time_s = {time_s} }}'


def offset(volts, at_s, more=""):
    keys = f'name = "it", kind = "offset", sensor = "voltage", value = {volts}, at_s = {at_s}'
    return f"{{ {keys}{more} }}"


# The tables of a scenario, and the arguments of the device that must fail it.
CASES = {
    "dead-through-short-key-cycles": (
        {"phase": [load(1.5), *[key_off(1), load(1.9)] * 4], "check": [CELLS_SOUND]},
        ["dies"],
    ),
    "dead-with-the-contactor-closed-at-key-off": (
        {"phase": [load(1.5), key_off(30)], "check": [f"from_s = 1, {CLOSED}"]},
        ["dies"],
    ),
    "expect-on-a-signal-that-was-stale-as-it-began": (
        {
            "fault": [offset(-0.5, at_s=2)],
            "check": [
                'after = "it", expect = { signal = "Extremes.MinCell", below = 3.5 }, within_s = 4'
            ],
        },
        ["none", "lost", "Extremes", 1, 5],
    ),
    "expect-on-a-signal-that-lapses": (
        {"check": ['expect = { signal = "Status.Soc", below = 69 }, within_s = 5.5']},
        ["soc-lapses"],
    ),
    "when-on-a-signal-that-lapses": (
        {"check": [f'when = {{ signal = "Status.Soc", below = 69 }}, {CLOSED}']},
        ["soc-lapses"],
    ),
    "when-on-a-signal-that-comes-late": (
        {
            "check": [
                f'when = {{ signal = "Extremes.MinCell", below = 4.5 }}, from_s = 0.2, {CLOSED}'
            ]
        },
        ["none", "lost", "Extremes", 0, 5],
    ),
    "frozen-estimate-behind-a-harmless-fault": (
        {"fault": [offset(0.002, 0, ", duration_s = 0.2")], "check": [SOC]},
        ["gives-up,frozen-soc"],
    ),
    "open-long-before-the-fault": (
        {"fault": [offset(0.8, at_s=3)], "check": [f"from_s = 4, {OPEN}"]},
        ["gives-up,no-over-voltage"],
    ),
}


@pytest.mark.parametrize("tables, flawed", CASES.values(), ids=CASES)
def test_only_the_sound_device_passes(cellrig, tables, flawed):
    mapping = (FOLDER / "mapping.toml").read_text().replace("bus.dbc", str(FOLDER / "bus.dbc"))
    (cellrig.folder / "mapping.toml").write_text(mapping + KEY)
    tables = tables | {"check": [f'{{ name = "it", {keys} }}' for keys in tables["check"]]}
    lines = ["format = 1", f'extends = "{FOLDER}/no-checks.toml"', 'ecu.mapping = "mapping.toml"']
    lines += [f"{key} = [{', '.join(entries)}]" for key, entries in tables.items()]
    (cellrig.folder / "s.toml").write_text("\n".join(lines))
    cellrig("run", "s.toml", *bms(), "--out", "sound")
    cellrig("run", "s.toml", *bms(*flawed), "--out", "flawed", code=1)
