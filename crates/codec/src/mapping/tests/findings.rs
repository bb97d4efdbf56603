use super::*;

const BUS: &str = r#"1 Cells: 8
    Cell1 : 0|8@1+ (0.02,0) [0|0] "V"
    Cell2 : 8|8@1+ (0.02,0) [0|0] "V"
    Gap1 : 16|4@1+ (1,0) [0|0] "V"
    Gap3 : 20|4@1+ (1,0) [0|0] "V"
    Across : 4|8@1+ (1,0) [0|0] "V"
    Overrun : 60|8@1+ (1,0) [0|0] "V"
    Mode : 24|1@1+ (1,0) [0|0] ""
    2 Status: 3
    Level : 0|8@1+ (0.5,0) [0|0] ""
    Mode : 8|4@1+ (1,0) [0|0] ""
    Alive : 12|4@1+ (1,0) [0|0] ""
    Amps : 16|8@1+ (1,0) [0|0] "A"
    3 Event: 1
    Button : 0|1@1+ (1,0) [0|0] ""
    BA_ "GenMsgCycleTime" BO_ 3 0;"#;
const CELLS: &str = "send = [{ quantity = 'module.voltage_v', signal = 'Cell{n}' }]\n";

fn words(findings: &[Invalid]) -> String {
    let line = |finding: &Invalid| format!("{}: {}", finding.key, finding.message);
    findings.iter().map(line).collect::<Vec<_>>().join("\n")
}

#[track_caller]
fn assert_refused(mapping: &str, reason: &str) {
    let found = words(&try_bind(BUS, mapping, 2).map(drop).unwrap_err());
    assert!(found.contains(reason), "{mapping}\n{found}");
}

#[test]
fn signals_that_cannot_serve_are_refused_with_the_reason() {
    let cases = [
        (
            "'Cel{n}'",
            "send[0].signal: test.dbc has no signal `Cel{n}`; did you mean `Cells.Cell{n}`?",
        ),
        ("'Cels.Cell1'", "has no message `Cels`; did you mean `Cells`?"),
        ("'Cell1'", "has room for 1 of the 2 values"),
        ("'Gap{n}'", "skips from `Cells.Gap1` to `Cells.Gap3`"),
        ("'Mode'", "fits both `Cells.Mode` and `Status.Mode`"),
        ("['Cell1', 'Across']", "`Cells.Across` overlaps `Cell1`"),
        ("['Cell1', 'Cell1']", "`Cells.Cell1` is also in use"),
        ("['Cell1', 'Overrun']", "needs 9 bytes, but its message has 8"),
        ("['Cell1', 'Amps']", "`Amps` is in `A`, which is no unit of module.voltage_v"),
        ("'Cell{n}', unit = 'mA'", "send[0].unit: `mA` is no unit of module.voltage_v"),
        ("'Cell{n}', modules = [3]", "there is no module 3"),
        ("'Cell{n}', positive = 'charge'", "send[0].positive: applies only to a measured current"),
        ("'Cell{n}', scale = 0", "must not be 0"),
        ("'Cell{n}', not_available = 256", "256 does not fit the 8 bits"),
        ("'Cell{n}', valid.signal = 'Button'", "is not in the same frame"),
    ];
    for (signal, reason) in cases {
        assert_refused(&CELLS.replace("'Cell{n}'", signal), reason);
    }
}

#[test]
fn messages_that_cannot_be_framed_so_are_refused_with_the_reason() {
    let cases = [
        ("period_s = 0.05", "is due every 0.05 s, but the rig ticks every 0.1 s"),
        ("counter.signal = 'Cell1'", "is also in use as the counter"),
        ("counter = { signal = 'Gap1', max = 16 }", "max must be from 1 to 15"),
        ("checksum = { signal = 'Gap1', kind = 'crc8-autosar' }", "needs a signal of 8 bits"),
        ("checksum = { signal = 'Gap1', kind = 'sum', bytes = [8] }", "there is no byte 8"),
        ("index = { signal = 'Mode', first = 2 }", "need the index 2, but `Cells.Mode` ends at 1"),
    ];
    for (keys, reason) in cases {
        assert_refused(&format!("{CELLS}[[message]]\nname = 'Cells'\n{keys}"), reason);
    }
}

#[test]
fn entries_that_make_no_sense_are_refused_with_the_reason() {
    let fault = "{ quantity = 'pack.fault', signal = 'Cells.Mode' }";
    assert_refused("", "maps nothing");
    assert_refused("send = [{ constant = 1, signal = 'Button' }]", "has no cycle time");
    assert_refused("send = [{ constant = 6, signal = 'Cell1' }]", "which holds 0 to 5.1");
    assert_refused("receive = [{ quantity = 'pack.soc', signal = 'Level' }]", "may be in percent");
    assert_refused(&format!("{CELLS}receive = [{fault}]"), "is sent by the rig");
    assert_refused(&format!("receive = [{fault}, {fault}]"), "already comes from receive[0]");
}

#[test]
fn every_unknown_signal_is_listed() {
    let mapping = "send = [{ quantity = 'module.voltage_v', signal = ['Cel1', 'Cel2'] }]
        receive = [{ quantity = 'pack.soc', signal = 'level' }]";
    for nearest in ["`Cells.Cell1`?", "`Cells.Cell2`?", "`Status.Level`?"] {
        assert_refused(mapping, nearest);
    }
}

#[test]
fn doubtful_mappings_bind_with_a_warning() {
    let mapping = "send = [
            { quantity = 'pack.voltage_v', signal = 'Level' },
            { quantity = 'pack.current_a', signal = 'Amps' },
        ]
        message = [{ name = 'Status', period_s = 0.25 }]";
    let found = words(bind(BUS, mapping, 2).warnings());
    for doubt in ["holds only 0 to 255", "taken to be in V", "will jitter", "will never change"] {
        assert!(found.contains(doubt), "{found}");
    }
    assert_eq!(bind(BUS, CELLS, 2).warnings(), []);
}

#[test]
fn a_range_that_its_signal_cannot_hold_is_named_once() {
    let misfits = |most| words(&bind(BUS, CELLS, 2).misfits(&[(Input::Voltage.into(), 3.0, most)]));
    assert_eq!(misfits(5.1), "");
    let reason = "module.voltage_v may run from 3 to 5.2, but `Cells.Cell1` holds only 0 to 5.1";
    assert_eq!(misfits(5.2), format!("send[0].signal: {reason}"));
}

#[test]
fn the_bus_load_counts_135_bits_for_a_frame_of_eight_bytes() {
    let binding = bind(BUS, &format!("bit_rate = 125000\n{CELLS}"), 2);
    assert!((binding.bus_load() - 135.0 * 10.0 / 125_000.0).abs() < 1e-12);
}
