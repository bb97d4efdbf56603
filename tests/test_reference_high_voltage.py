"""The reference ECU precharges a DC link, and reports limits that are safe and not timid."""

import tomllib

import numpy as np
import pytest
from conftest import ROOT, checks

CELL = tomllib.loads((ROOT / "hil-config/cells/panasonic-18650pf.toml").read_text())


def run(cellrig, scenario, *assignments, code=0):
    sets = [word for assignment in assignments for word in ("--set", assignment)]
    return cellrig.result("run", scenario, *sets, code=code)


def columns(path, *names):
    """As `rows`, but fast enough for every tick of hours. It leaves out the first instant."""
    with path.open() as file:
        header = file.readline().strip().split(",")
        table = np.loadtxt(file, delimiter=",", skiprows=1, usecols=[*map(header.index, names)])
    return dict(zip(names, table.T, strict=True))


def look_up(table, soc, temperature_c):
    """A parameter of the cell file, which holds beyond the ends of its axes."""
    temperatures = table["temperature_c"]
    lines = np.reshape(table["values"], (len(temperatures), -1))
    weights = [np.interp(temperature_c, temperatures, unit) for unit in np.eye(len(temperatures))]
    return sum(
        weight * np.interp(soc, table.get("soc", [0]), line)
        for weight, line in zip(weights, lines, strict=True)
    )


def relax(pair, voltage_v, current_a, soc, temperature_c, dt_s):
    final_v = look_up(pair["r_ohm"], soc, temperature_c) * current_a
    decay = np.exp(-dt_s / look_up(pair["tau_s"], soc, temperature_c))
    return final_v + (voltage_v - final_v) * decay


def pair_voltages(trace):
    """Of each RC pair at each row, from the true currents."""
    for pair in CELL["rc"]:
        state = trace["soc"], trace["temperature_c"]
        gains = relax(pair, 0, trace["current_a"], *state, 0.1).tolist()
        decays = relax(pair, 1, 0, *state, 0.1).tolist()
        voltages = [0.0]
        for gain, decay in zip(gains[1:], decays[1:], strict=True):
            voltages.append(voltages[-1] * decay + gain)
        yield np.array(voltages)


def true_limit_a(soc, temperature_c, pairs_v, sign):
    """The most that the cell carries for 10 s within its voltages, by bisection. It warms meanwhile."""
    low, high = np.zeros_like(soc), np.full_like(soc, 64.0)
    thermal, dt_s = CELL["thermal"], 0.5
    for _ in range(12):
        size_a = (low + high) / 2
        current_a, holds = sign * size_a, True
        now_soc, now_c, now_v = soc, temperature_c, pairs_v
        for _ in range(20):
            now_soc = now_soc - current_a * dt_s / 3600 / CELL["capacity_ah"]
            now_v = [
                relax(pair, voltage_v, current_a, now_soc, now_c, dt_s)
                for pair, voltage_v in zip(CELL["rc"], now_v, strict=True)
            ]
            drop_v = look_up(CELL["r0_ohm"], now_soc, now_c) * current_a + sum(now_v)
            voltage_v = look_up(CELL["ocv_v"], now_soc, now_c) - drop_v
            holds &= voltage_v >= 2.5 if sign > 0 else voltage_v <= 4.2
            # Without cooling, which can only make the cell seem stronger.
            now_c = now_c + drop_v * current_a * dt_s / thermal["heat_capacity_j_per_k"]
        low, high = np.where(holds, size_a, low), np.where(holds, high, size_a)
    return high


@pytest.mark.parametrize("ambient_c", [0, 25])
def test_the_limits_are_safe_and_near_what_the_cell_can_give(cellrig, ambient_c):
    one_cell = ("pack.modules=1", "phase[0].nominal_voltage_v=3.6", "phase[0].scale=0.00125")
    run(cellrig, "power-limits", *one_cell, f"pack.ambient_c={ambient_c}", "trace.period_s=0.1")
    trace = columns(cellrig.folder / "out/trace.csv", "soc", "current_a", "temperature_c")
    pack = columns(cellrig.folder / "out/pack.csv", "discharge_limit_a", "charge_limit_a")
    pairs_v, empty = list(pair_voltages(trace)), trace["soc"].argmin()
    assert trace["soc"][empty] <= 0.05
    for name, sign, picked in [
        ("discharge_limit_a", 1, slice(10, empty, 50)),
        ("charge_limit_a", -1, slice(empty, None, 50)),
    ]:
        is_limited = sign * trace["current_a"][1:] > pack[name][:-1] - 0.001
        assert is_limited[picked.start : picked.stop].sum() > 100
        state = trace["soc"][picked], trace["temperature_c"][picked]
        true_a = true_limit_a(*state, [it[picked] for it in pairs_v], sign)
        shares = pack[name][picked] / true_a
        assert 0.8 <= np.median(shares) <= 1.02
        assert np.median(pack[name][picked]) >= 0.8 * np.median(true_a)


@pytest.mark.parametrize(
    "assignments",
    [
        [],
        ["pack.ambient_c=40", "phase[0].scale=0.02"],
        ["pack.initial_soc=[1, 0.9, 0.95, 1]", "pack.equalizer.limit_a=1"],
    ],
)
def test_a_pack_that_obeys_raises_no_fault(cellrig, assignments):
    run(cellrig, "power-limits", *assignments)


def test_the_same_load_trips_a_pack_that_does_not_obey(cellrig):
    ignored = 'fault=[{kind="limits-ignored"}]'
    result = run(cellrig, "power-limits", ignored, "duration_s=700", code=1)
    assert checks(result)["no-fault"]["measured"] > 0


def test_new_frames_and_keys_are_sent_only_where_they_are_used(cellrig):
    def seen(*assignments):
        sets = [word for it in ("duration_s=3", *assignments) for word in ("--set", it)]
        cellrig("run", "smoke", *sets, "--log", "bus.log", code=None)
        lines = (cellrig.folder / "bus.log").read_text().splitlines()
        frames = [line.split()[2].split("#") for line in lines]
        values = [bytes.fromhex(data) for name, data in frames if name == "1F1"]
        keys = {int.from_bytes(data, "little") >> 12 & 255 for data in values}
        return {name for name, _ in frames} & {"103", "209", "20A"}, max(keys) >= 220

    tuned = ("ecu.tuning.limits.horizon_s=2", "ecu.tuning.link.precharge_gap=0.1")
    assert seen(*tuned) == (set(), False)
    assert "LinkStatus" not in cellrig("check", "smoke").stdout
    assert seen("ecu.limits=true") == ({"20A"}, True)
    assert seen("dc_link={capacitance_f=0.001, precharge_ohm=50}") == ({"103", "209"}, True)


@pytest.mark.parametrize(
    "assignments",
    [
        ["tick_s=0.01"],
        ["dc_link.capacitance_f=1e-6"],
        ["dc_link.close_s=0", "dc_link.open_s=0"],
        ["dc_link.open_s=0.4", "check.connects.within_s=2"],
        ['fault=[{kind="reset", at_s=10}]'],
    ],
)
def test_a_sound_link_is_precharged(cellrig, assignments):
    run(cellrig, "precharge", *assignments)


@pytest.mark.parametrize(
    ("fault", "signal", "code"),
    [
        *[
            (f'kind="stuck-open-contactor", contactor="{it}"', "Cause", f"{it.title()}StuckOpen")
            for it in ("minus", "plus")
        ],
        ('kind="shorted-dc-link"', "Fault", "OverCurrent"),
        ('kind="silence", messages=["LinkMeasurement"]', "Fault", "Timeout"),
    ],
)
def test_a_fault_while_driving_opens_every_contactor(cellrig, fault, signal, code):
    found = f'name="found", after="it", within_s=1, expect={{signal="{signal}", equals="{code}"}}'
    opens = 'name="opens", after="it", from_s=1, always={signal="State", equals="Open"}'
    faults = f'fault=[{{name="it", at_s=10, {fault}}}]'
    run(cellrig, "precharge", faults, f"check=[{{{found}}}, {{{opens}}}]", "duration_s=15")


def test_a_link_that_stays_too_low_is_not_connected(cellrig):
    found = 'name="found", within_s=2, expect={signal="Cause", equals="PrechargeTimeout"}'
    stays = 'name="stays-open", never={signal="plant.plus_closed", equals=true}'
    checked = f"check=[{{{found}}}, {{{stays}}}]"
    run(cellrig, "precharge", "dc_link.discharge_ohm=200", checked, "duration_s=3")
