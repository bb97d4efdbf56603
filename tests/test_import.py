"""`cellrig import` against the files' own rows, and against files as people save them."""

import csv
import datetime
import io
import math
import re

import numpy as np
import openpyxl
import pytest


def imported(cellrig, path, *flags):
    """The written columns by name, and all that was printed."""
    done = cellrig("import", path, "--out", "out.csv", *flags)
    with open(cellrig.folder / "out.csv") as file:
        names = file.readline().strip().split(",")
        values = np.loadtxt(file, delimiter=",")
    assert names[:3] == ["time_s", "current_a", "voltage_v"]
    return dict(zip(names, values.T, strict=True)), done.stdout + done.stderr


def refusal(cellrig, path, *flags):
    done = cellrig("import", path, "--out", "refused.csv", *flags, code=2)
    assert not (cellrig.folder / "refused.csv").exists()
    return done.stderr


# Measured files. Positive current charges in all of them.

ARBIN = ("Test_Time(s)", "Current(A)", "Voltage(V)", None)
PANASONIC = ("Time (s)", "Current (A)", "Voltage (V)", "Cell temperature (degC)")
PROFILES = ["dst-50-0c", "dst-50-25c", "dst-80-0c", "dst-80-25c", "dst-80-45c"]
PROFILES += ["fuds-80-0c", "fuds-80-25c", "fuds-80-45c"]
CHAMBERS = ["25c", "10c", "0c", "minus10c"]
# The headings of time, current, voltage and temperature; of the last only the start.
MEASURED = {
    **{f"inr18650-20r/{name}.csv": ARBIN for name in PROFILES},
    **{f"panasonic-18650pf/{t}-{c}.csv": PANASONIC for t in ("hppc", "us06") for c in CHAMBERS},
    **{f"panasonic-18650pf/cycle1-{c}.csv": (*PANASONIC[:3], "Temperature (C)") for c in CHAMBERS},
    **{f"cs2-ageing/CS2_{number}_curves.csv": ARBIN for number in (35, 36, 37)},
    "inr18650-20r/dst-80-25c.xls": ARBIN,
    "inr18650-20r/low-current-ocv-25c.xlsx": ("Duration (sec)", "mA", "mV", None),
    "panasonic-18650pf/c20-25c.csv": PANASONIC,
    "cycler-exports/arbin.csv": ("Test Time (s)", "Current (A)", "Voltage (V)", "Aux_Temp"),
    "cycler-exports/basytec.txt": ("~Time[s]", "I[A]", "U[V]", "T1["),
    "cycler-exports/biologic-btlab.txt": ("time/s", "I/mA", "Ecell/V", "Temperature/"),
    "cycler-exports/biologic-eclab.mpt": ("time/s", "<I>/mA", "Ewe/V", None),
    "cycler-exports/maccor.010": ("Test (Sec)", "Amps", "Volts", None),
    "cycler-exports/neware-flat.csv": ("Cumulative Time", "Current(A)", "Voltage(V)", None),
    "cycler-exports/neware-nested.csv": ("Total Time", "Current(A)", "Voltage(V)", "T1("),
}
IMPEDANCE = "cycler-exports/digatron-impedance.csv"


def number(cell):
    if not isinstance(cell, str):
        return cell
    total = 0.0
    for field in cell.replace(",", ".").split(":"):
        total = 60 * total + float(field)
    return total


def own_rows(path, headings):
    """The numbers under `headings`, read without cellrig."""
    if path.suffix in (".xls", ".xlsx"):
        book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True)
        rows = book.worksheets[-1].iter_rows(values_only=True)
    else:
        lines = path.read_text(encoding="latin-1").splitlines()
        rows = csv.reader(lines, delimiter="," if path.suffix == ".csv" else "\t")
    header = next(row for row in rows if headings[0] in row and headings[1] in row)
    columns = [next(n for n, name in enumerate(header) if name.startswith(h)) for h in headings]
    records = (row for row in rows if header[0] or not (row[0] or row[1]))
    return np.array([[number(row[column]) for column in columns] for row in records], dtype=float)


def test_the_list_has_every_measured_file(data):
    folders = {name.split("/")[0] for name in MEASURED}
    found = {f"{folder}/{path.name}" for folder in folders for path in (data / folder).iterdir()}
    assert found >= {*MEASURED, IMPEDANCE}
    assert not {name for name in found - set(MEASURED) if name != IMPEDANCE}


@pytest.mark.parametrize("name", MEASURED)
def test_a_measured_log_imports_row_for_row(cellrig, data, name):
    headings = [heading for heading in MEASURED[name] if heading]
    rows = own_rows(data / name, headings)
    rows = rows[np.diff(rows[:, 0], prepend=-1) != 0]
    log, printed = imported(cellrig, data / name)

    milli = [1e-3 if re.search("m[AV]$", heading) else 1 for heading in headings]
    np.testing.assert_allclose(log["current_a"], -rows[:, 1] * milli[1], rtol=1e-12)
    np.testing.assert_allclose(log["voltage_v"], rows[:, 2] * milli[2], rtol=1e-12)
    assert ("temperature_c" in log) == (len(headings) == 4)
    if len(headings) == 4:
        np.testing.assert_array_equal(log["temperature_c"], rows[:, 3])
    # The CS2 files restart their clock between some cycles.
    forward = np.diff(rows[:, 0]) > 0
    assert forward.all() or name.startswith("cs2")
    assert log["time_s"][0] == rows[0, 0]
    assert (np.diff(log["time_s"]) > 0).all()
    steps = np.diff(log["time_s"])[forward]
    np.testing.assert_allclose(steps, np.diff(rows[:, 0])[forward], atol=2e-6, rtol=0)
    assert "sign: positive charges in the file" in printed
    assert "warning" not in printed


def test_an_impedance_sweep_is_refused_as_such(cellrig, data):
    assert "impedance sweep" in refusal(cellrig, data / IMPEDANCE)


@pytest.mark.parametrize("chamber", ["25c", "minus10c"])
def test_the_counter_bridges_the_discharges_that_hppc_logs_omit(cellrig, data, chamber):
    path = data / f"panasonic-18650pf/hppc-{chamber}.csv"
    rows = own_rows(path, ["Time (s)", "Current (A)", "Charge (Ah)"])
    rows = rows[np.diff(rows[:, 0], prepend=-1) != 0]
    log, _ = imported(cellrig, path)
    np.testing.assert_allclose(log["charge_ah"], rows[0, 2] - rows[:, 2], atol=1e-9)
    assert np.trapezoid(log["current_a"], log["time_s"]) / 3600 < 0.7 * log["charge_ah"][-1]


@pytest.mark.parametrize("name", ["cs2-ageing/CS2_35_curves.csv", "panasonic-18650pf/hppc-0c.csv"])
def test_its_own_output_reads_back_the_same(cellrig, data, name):
    cellrig("import", data / name, "--out", "first.csv")
    cellrig("import", "first.csv", "--out", "second.csv")
    first, second = (
        np.loadtxt(cellrig.folder / f"{n}.csv", delimiter=",", skiprows=1)
        for n in ("first", "second")
    )
    np.testing.assert_allclose(second, first, atol=1e-9, rtol=0)


def test_neware_layers_give_each_record_its_cycle(cellrig, data):
    path = data / "cycler-exports/neware-nested.csv"
    cycles = [
        int(line.split(",")[0]) for line in path.read_text().splitlines() if line[0].isdigit()
    ]
    log, _ = imported(cellrig, path)
    assert list(dict.fromkeys(log["cycle"])) == cycles


# A made-up test: rest, discharge, rest, charge. Positive current discharges.

CURRENT = np.repeat([0.0, 1.5, 0.0, -0.75], 30)
TIME = 20.0 * np.arange(1, 121)
CHARGE = np.cumsum(CURRENT) * 20 / 3600
VOLTAGE = np.round(3.9 - 0.8 * CHARGE - 0.05 * CURRENT, 4)
STEP = np.repeat([1, 2, 3, 4], 30)
STEP_TIME = TIME - 600 * (STEP - 1)
STEP_AH = abs(CURRENT) * STEP_TIME / 3600
START = datetime.datetime(2024, 2, 1, 23, 40)
DATES = [START + datetime.timedelta(seconds=time) for time in TIME]


def table(columns, delimiter=","):
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def clock(seconds):
    return f"{int(seconds // 3600)}:{int(seconds // 60 % 60):02}:{seconds % 60:06.3f}"


def dates(form):
    return [date.strftime(form) for date in DATES]


def named(*names):
    return [names[step - 1] for step in STEP]


def edited(line, text):
    lines = CLEAN.splitlines(keepends=True)
    lines[line - 1] = text
    return "".join(lines)


def neware_layers():
    text = "Cycle ID,Cap_Chg(mAh),Cap_DChg(mAh)\n,Step ID,Step Name,Time(h:min:s.ms)\n"
    text += ",,Record ID,Time(h:min:s.ms),Voltage(mV),Current(mA),Capacity(mAh)\n1,125,250\n"
    for row, name in enumerate(named("Rest", "CC_DChg", "Rest", "CC_Chg")):
        if row % 30 == 0:
            text += f",{STEP[row]},{name},0:10:00.000\n"
        cells = (
            row + 1,
            clock(STEP_TIME[row]),
            VOLTAGE[row] * 1e3,
            -CURRENT[row] * 1e3,
            STEP_AH[row] * 1e3,
        )
        text += ",," + ",".join(map(str, cells)) + "\n"
    return text


VALUES = {"Current (A)": -CURRENT, "Voltage (V)": VOLTAGE}
CLEAN = table({"Time (s)": TIME, **VALUES})
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
GERMAN = table({"Zeit [s]": TIME, "Strom [A]": -CURRENT, "Spannung [V]": VOLTAGE}, ";")
SAME = {
    "own": table({"time_s": TIME, "current_a": CURRENT, "voltage_v": VOLTAGE}),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "cp1252": table({"t/s": TIME, "I/µA": -CURRENT * 1e6, "U/V": VOLTAGE}).encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "decimal commas": GERMAN.replace(".", ","),
    "quoted commas": re.sub(r"([^;\n]+)", r'"\1"', GERMAN).replace(".", ",").replace(";", ","),
    "thousands": table({"t (s)": [f"{t:,}" for t in TIME], **VALUES}, "\t"),
    "titles": 'Time, current and voltage of a 5" pouch\nCurrent:,1.5\n,,\n' + CLEAN,
    "empty rows": CLEAN.replace("0\n", "0\n\n,,\n"),
    "units row": "Time,Current,Voltage\n[s],[A],[V]\n" + "".join(ROWS),
    "blanks": table({"Time (s)": TIME, **VALUES}, "   "),
    "h:mm:ss": table({"Time": map(clock, TIME), **VALUES}),
    "repeated stamps": HEADER + "".join(2 * row for row in ROWS),
    "repeated headings": HEADER + "".join(ROWS[:50]) + HEADER + "".join(ROWS[50:]),
    "newest first": HEADER + "".join(reversed(ROWS)),
    "footer": CLEAN + "Mean,0.19,3.7\n",
    "index column": table({"": range(120), "Time (s)": TIME, **VALUES}),
    "dates": table({"Date Time": dates("%d.%m.%Y %H:%M:%S"), **VALUES}),
    "date and time": table({"Date": dates("%Y-%m-%d"), "Time": dates("%I:%M:%S %p"), **VALUES}),
    "midnight": table({"Time": dates("%H:%M:%S"), **VALUES}),
    "set points": table(
        {"Time (s)": TIME, "Set current (A)": TIME, "Max voltage (V)": TIME, **VALUES}
    ),
    "arbin without units": table(
        {
            "Test_Time": TIME,
            "DateTime": 1.7e9 + TIME,
            "Step_Time": STEP_TIME,
            "Current": -CURRENT,
            "Voltage": VOLTAGE,
        }
    ),
    "maccor without sign": "Today's Date\t02/02/2024\n"
    + table(
        {
            "Step": STEP,
            "TestTime": [f"  0d 0{clock(time)}" for time in TIME],
            "StepTime": [f"  0d 0{clock(time)}" for time in STEP_TIME],
            "mAmp-hr": STEP_AH * 1e3,
            "mAmps": abs(CURRENT) * 1e3,
            "Volts": VOLTAGE,
            "State": named(*"RDRC"),
        },
        "\t",
    ),
    "maccor in minutes": table(
        {
            "Cycle C": STEP * 0,
            "TestTime": TIME / 60,
            "Current [A]": abs(CURRENT),
            "Voltage [V]": VOLTAGE,
            "MD": named(*"RDRC"),
            "DPT Time": dates("%d-%b-%y %I:%M:%S %p"),
        }
    ),
    "neware layers with step times": neware_layers(),
    "neware with relative time": table(
        {
            "Status": named("Rest", "CC_DChg", "Rest", "CCCV_Chg"),
            "Step": STEP,
            "Cur(mA)": -CURRENT * 1e3,
            "Voltage(V)": VOLTAGE,
            "Relative Time(h:min:s.ms)": map(clock, STEP_TIME),
            "Absolute Time": dates("%Y-%m-%d %H:%M:%S"),
        }
    ),
    "biologic with dates": table(
        {"time/s": dates("%m/%d/%Y %H:%M:%S.000"), "Ecell/V": VOLTAGE, "I/mA": -CURRENT * 1e3}, "\t"
    ),
    "biologic without current": table(
        {"time/s": TIME, "control/V/mA": TIME, "Ewe/V": VOLTAGE, "(Q-Qo)/mA.h": -CHARGE * 1e3}, "\t"
    ),
    "basytec in hours": "~Resultfile from Basytec Battery Test System\n~\n"
    + table(
        {
            "~Time[h]": TIME / 3600,
            "DateTime": dates("%d.%m.%Y %H:%M:%S"),
            "t-Step[h]": STEP_TIME / 3600,
            "U[V]": VOLTAGE,
            "I[A]": -CURRENT,
        },
        " ",
    ),
}


def saved(cellrig, content):
    path = cellrig.folder / "log.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path.name


def assert_is_the_test(log):
    np.testing.assert_allclose(log["time_s"] - log["time_s"][0], TIME - TIME[0], atol=1e-6)
    np.testing.assert_allclose(log["current_a"], CURRENT, atol=1e-9)
    np.testing.assert_allclose(log["voltage_v"], VOLTAGE, atol=1e-9)


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_log(cellrig, form):
    assert_is_the_test(imported(cellrig, saved(cellrig, SAME[form]))[0])


RESTARTED = table({"Time (s)": np.where(TIME > 1000, TIME - 1000, TIME), **VALUES})
# A file, what its refusal says, and the flags that settle it.
AMBIGUOUS = {
    "two currents": (
        table(
            {"Time (s)": TIME, "Current 1 (A)": TIME, "Current 2 (A)": -CURRENT, "U (V)": VOLTAGE}
        ),
        "could each be the current",
        ["--column", "current=Current 2"],
    ),
    "unknown heading": (
        CLEAN.replace("Voltage (V)", "Sense"),
        "no column of voltage",
        ["--column", "voltage=Sense"],
    ),
    "no headings": (
        "".join(ROWS),
        "no headings",
        [
            "--header-line",
            "0",
            "--column",
            "time=1",
            "--column",
            "current=2",
            "--column",
            "voltage=3",
        ],
    ),
    "bare milliamperes": (
        table({"Time (s)": TIME, "Current": -CURRENT * 1e3, "Voltage (V)": VOLTAGE}),
        "could be A or mA",
        ["--unit", "current=mA"],
    ),
    "bare millivolts": (
        table({"Time (s)": TIME, "Current (A)": -CURRENT, "Volts": VOLTAGE * 1e3}),
        "too much for volts",
        ["--unit", "voltage=mV"],
    ),
    "bare hours": (table({"Time": TIME / 3600, **VALUES}), "has no unit", ["--unit", "time=h"]),
    "bare minutes and a counter": (
        table({"Time": TIME / 60, **VALUES, "Charge (Ah)": CHARGE}),
        "60.0000 times",
        ["--unit", "time=min"],
    ),
    "unknown unit": (
        CLEAN.replace("(A)", "(A/kg)"),
        '"A/kg" is not a known unit',
        ["--unit", "current=A"],
    ),
    "two fields": (
        table({"Time": [f"{t // 60:.0f}:{t % 60:02.0f}" for t in TIME], **VALUES}),
        "minutes and seconds",
        ["--unit", "time=mm:ss"],
    ),
    "no sign": (
        table({"Time (s)": TIME, "I (A)": abs(CURRENT), "U (V)": VOLTAGE, "Dir": named(*"RDRC")}),
        "never negative",
        ["--column", "state=Dir"],
    ),
    "restart": (RESTARTED, "log.txt:52: time runs backwards", ["--backward-time", "join"]),
    "shuffled": (
        HEADER + "".join(ROWS[60:] + ROWS[:60]),
        "log.txt:62: time runs backwards",
        ["--backward-time", "sort"],
    ),
    "remark": (edited(9, "door,opened,here\n" + ROWS[7]), 'log.txt:9: "door"', ["--skip-bad-rows"]),
    "extra cell": (edited(9, "150,0,3,9\n" + ROWS[7]), "log.txt:9: ", ["--skip-bad-rows"]),
}


@pytest.mark.parametrize("form", AMBIGUOUS)
def test_what_is_ambiguous_is_refused_with_the_flag_that_settles_it(cellrig, form):
    content, cause, flags = AMBIGUOUS[form]
    message = refusal(cellrig, saved(cellrig, content))
    assert cause in message
    assert flags[0] in message
    assert_is_the_test(imported(cellrig, "log.txt", *flags)[0])


def test_a_flat_voltage_leaves_the_sign_to_the_user(cellrig):
    path = saved(cellrig, "t (s),I (A),U (V)\n0,2,3.3\n1,2,3.3\n2,2,3.3\n")
    assert "--sign charge-positive|discharge-positive" in refusal(cellrig, path)
    assert list(imported(cellrig, path, "--sign", "charge-positive")[0]["current_a"]) == [-2] * 3


def test_a_sign_against_the_evidence_is_obeyed_with_a_warning(cellrig):
    log, printed = imported(cellrig, saved(cellrig, CLEAN), "--sign", "discharge-positive")
    np.testing.assert_array_equal(log["current_a"], -CURRENT)
    assert "the opposite seems true" in printed


@pytest.mark.parametrize("sign", [1, -1])
def test_the_sign_is_found_under_one_percent_of_noise(cellrig, sign):
    random = np.random.default_rng(1)
    time = np.arange(20_000) / 10
    current = 1 + 2 * np.sin(time / 7) * np.sin(time / 31)
    voltage = (4 - time / 10_000 - 0.05 * current) * random.normal(1, 0.01, time.size)
    measured = current * random.normal(1, 0.01, time.size)
    path = saved(cellrig, table({"t (s)": time, "I (A)": sign * measured, "U (V)": voltage}))
    np.testing.assert_array_equal(imported(cellrig, path)[0]["current_a"], measured)


def test_a_comma_before_three_digits_needs_the_decimal_mark(cellrig):
    path = saved(cellrig, "t (s)\tI (A)\tU (V)\n0\t0\t3,700\n1\t1\t3,650\n")
    assert "--decimal" in refusal(cellrig, path)
    assert list(imported(cellrig, path, "--decimal", "comma")[0]["voltage_v"]) == [3.7, 3.65]


def test_dates_that_read_both_ways_need_their_order(cellrig):
    path = saved(cellrig, "Date,I (A),U (V)\n01/02/2024 10:00,0,3.7\n03/02/2024 10:00,1,3.6\n")
    assert "--date-order" in refusal(cellrig, path)
    assert imported(cellrig, path, "--date-order", "month-first")[0]["time_s"][1] == 60 * 86400


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (HEADER, "no rows"),
        (HEADER + ROWS[0], "at least two rows"),
        (b"NEWARE\x00\x01\x02\x00\xff" * 9, "binary"),
        (b"PK\x03\x04" + bytes(60), "damaged workbook"),
        (edited(9, '160,0,"3.9\n'), "log.txt:9: a quotation mark"),
        (edited(9, "160,inf,3.9\n"), 'log.txt:9: "inf"'),
        (edited(9, "\n160,x,3.9\n").replace("\n", "\r\n"), 'log.txt:10: "x"'),
        (CLEAN.replace(".", ","), "decimal commas"),
    ],
    ids=lambda value: value if len(value) < 30 and isinstance(value, str) else "",
)
def test_a_broken_file_is_refused_with_the_cause(cellrig, content, cause):
    assert cause in refusal(cellrig, saved(cellrig, content))


@pytest.mark.parametrize(
    ("content", "line"),
    [(edited(9, "160,NaN,3.9\n"), 9), (CLEAN + "2420,-0.7", 122)],
    ids=["nan", "cut"],
)
def test_rows_that_are_left_out_are_reported(cellrig, content, line):
    log, printed = imported(cellrig, saved(cellrig, content))
    assert f"warning: log.txt:{line}: left out" in printed
    assert set(log["time_s"]) <= set(TIME) - {20 * (line - 1)}


@pytest.mark.parametrize(
    "counters",
    [
        {"Charge (mAh)": 7 - CHARGE * 1e3},
        {"charge_ah": CHARGE},
        {"Step": STEP, "Capacity (Ah)": STEP_AH},
        {
            "Step": STEP,
            "Chg. Cap.(Ah)": STEP_AH * (STEP == 4),
            "DChg. Cap.(Ah)": STEP_AH * (STEP == 2),
        },
    ],
    ids=["net in", "net out", "magnitude", "pair"],
)
def test_each_kind_of_counter_bridges_a_gap(cellrig, counters):
    # The logger misses ten minutes, in which a further 0.1 Ah leaves the cell.
    later = TIME > 900
    missed = {"Charge (mAh)": -100 * later, "charge_ah": 0.1 * later}
    missed |= dict.fromkeys(["Capacity (Ah)", "DChg. Cap.(Ah)"], 0.1 * later * (STEP == 2))
    counters = {name: values + missed.get(name, 0) for name, values in counters.items()}
    log, printed = imported(
        cellrig, saved(cellrig, table({"t (s)": TIME + 600 * later, **VALUES, **counters}))
    )
    np.testing.assert_allclose(log["charge_ah"], CHARGE + 0.1 * later, atol=1e-9)
    assert "in 1 gap" in printed


def test_a_gap_under_load_without_a_counter_is_reported(cellrig):
    _, printed = imported(
        cellrig, saved(cellrig, table({"t (s)": TIME + 600 * (TIME > 900), **VALUES}))
    )
    assert "warning: log.txt:47: 1 gap under load" in printed


def test_temperatures_are_converted_and_drawn_across_holes(cellrig):
    fahrenheit = ["" if row % 7 == 3 else 77 + 0.18 * row for row in range(120)]
    columns = {"Time (s)": TIME, **VALUES, "Chamber (K)": TIME * 0 + 293.15, "T1 (°F)": fahrenheit}
    log, _ = imported(cellrig, saved(cellrig, table(columns)))
    np.testing.assert_allclose(log["temperature_c"], 25 + 0.1 * np.arange(120))
    assert math.isclose(log["ambient_c"][0], 20)


def workbook(cellrig, sheets):
    book = openpyxl.Workbook()
    book.active.append(["Test report"])
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(cellrig.folder / "log.dat")
    return "log.dat"


SHEET_HEADER = ["Total Time", "Current(A)", "Voltage(V)"]
SHEET = [
    [datetime.timedelta(seconds=t), -i, v] for t, i, v in zip(TIME, CURRENT, VOLTAGE, strict=True)
]


def test_a_log_carries_on_over_sheets_and_a_summary_is_passed_over(cellrig):
    summary = [["Cycle", *SHEET_HEADER], [1, *SHEET[59]], [2, *SHEET[119]]]
    sheets = {"Channel_1": [SHEET_HEADER, *SHEET[:80]], "Channel_1_2": [SHEET_HEADER, *SHEET[80:]]}
    assert_is_the_test(imported(cellrig, workbook(cellrig, {"Statistics": summary, **sheets}))[0])


def test_two_channels_in_a_workbook_need_a_choice(cellrig):
    sheets = {"Channel_1": [SHEET_HEADER, *SHEET[:80]], "Channel_2": [SHEET_HEADER, *SHEET]}
    assert "--sheet" in refusal(cellrig, workbook(cellrig, sheets))
    assert_is_the_test(imported(cellrig, "log.dat", "--sheet", "Channel_2")[0])


def test_the_input_is_never_overwritten(cellrig):
    path = saved(cellrig, CLEAN)
    assert "is an input" in cellrig("import", path, "--out", f"./{path}", code=2).stderr
    assert (cellrig.folder / path).read_text() == CLEAN


def test_points_that_mark_thousands_are_refused_with_the_flag_that_reads_them(cellrig):
    lines = [f"{t:,};{1000 * (t % 2):,};{3700 - 50 * (t % 2):,}" for t in range(980, 1020)]
    text = "\n".join(["Time (s);Current (mA);Voltage (mV)", *lines]).replace(",", ".")
    (cellrig.folder / "log.csv").write_text(text + "\n")
    assert "thousands with --decimal comma" in refusal(cellrig, "log.csv")
    log, _ = imported(cellrig, "log.csv", "--decimal", "comma")
    assert [column[-1] for column in log.values()] == [1019, 1, 3.65]


def test_a_column_for_each_direction_is_not_offered_as_a_choice(cellrig):
    headings = "Time (s),Charge Current (A),Discharge Current (A),Voltage (V)"
    (cellrig.folder / "log.csv").write_text(f"{headings}\n0,1,0,3.8\n1,0,1,3.7\n2,1,0,3.8\n")
    assert "add a column of their difference" in refusal(cellrig, "log.csv")
