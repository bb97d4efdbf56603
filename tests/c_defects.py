"""Defects to plant in a copy of examples/c-ecu, for tests that must catch them."""

import shutil
import subprocess

from conftest import ROOT
from exec_device import link

EXAMPLE = ROOT / "examples/c-ecu"


def constant(name, old, new):
    return ("config.h", f"#define BMS_{name} {old}\n", f"#define BMS_{name} {new}\n")


def code(old, new):
    return ("bms.c", old, new)


# Each is a file, a text that occurs once in it, and what replaces that.
DEFECTS = {
    "over-voltage-high": constant("OVER_VOLTAGE_MV", 4250, 4300),
    "under-voltage-low": constant("UNDER_VOLTAGE_MV", 2500, 2400),
    "late-reaction": constant("VOLTAGE_DEBOUNCE_MS", 300, 1500),
    "last-cell-unwatched": code(
        "if (one->value > all.max)", "if (cell < count && one->value > all.max)"
    ),
    "over-current-high": constant("OVER_DISCHARGE_MA", 400000, 460000),
    "current-sign-swapped": code(
        "(int32_t)(raw ^ 0x800000) - 0x800000", "0x800000 - (int32_t)(raw ^ 0x800000)"
    ),
    "no-charge-over-current": code("-current_ma > BMS_OVER_CHARGE_MA", "false"),
    "over-temperature-high": constant("OVER_TEMPERATURE_C", 60, 65),
    "under-temperature-low": constant("UNDER_TEMPERATURE_C", "(-20)", "(-25)"),
    "no-current-timeout": code("    age(&bms.current_ma);\n", ""),
    "no-temperature-timeout": constant("TEMPERATURE_TIMEOUT_MS", 1750, "INT32_MAX"),
    "precharge-skipped": code("(BMS_MINUS) ? PRECHARGING :", "(BMS_MINUS) ? CLOSING_PLUS :"),
    "precharge-by-timer": code(
        "gap_mv <= bms.battery_mv.value * BMS_PRECHARGE_GAP_PERMILLE / 1000", "true"
    ),
    "no-precharge-timeout": constant("PRECHARGE_TIMEOUT_MS", 1000, "INT32_MAX"),
    "no-weld-check": code("welded = !bms.coil[i] && is_closed", "welded = false"),
    "no-stuck-check": code("stuck = bms.coil[i] && !is_closed", "stuck = false"),
    "no-insulation-check": constant("MIN_INSULATION_KOHM", 500, 0),
    "cell-voltage-gain": code("voltage.value));", "voltage.value * 101 / 100));"),
    "current-gain": code("(uint32_t)current_ma)", "(uint32_t)(current_ma + current_ma / 20))"),
    "soc-frozen": code("if (is_first || is_due) bms.soc_bp", "if (is_first) bms.soc_bp"),
}


def build_defect(name, folder):
    """Builds the example with one defect in `folder`/`name`, and returns the `--ecu` option."""
    file, old, new = DEFECTS[name]
    copy = folder / name
    copy.mkdir(parents=True)
    for source in EXAMPLE.glob("*.[ch]"):
        shutil.copy(source, copy)
    text = (copy / file).read_text()
    assert text.count(old) == 1, f"{name}: `{old}` must occur once in {file}"
    (copy / file).write_text(text.replace(old, new))
    command = ["cc", "-std=c99", f"-I{ROOT}/include", "-o", "bms", "bms.c", "host.c"]
    subprocess.run(command, cwd=copy, check=True)
    return link(copy / "bms")
