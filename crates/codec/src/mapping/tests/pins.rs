use signals::Quantity as Q;

use super::*;

const BUS: &str = r#"1 Request: 3
    Mode : 0|4@1+ (1,0) [0|0] ""
    Count : 4|4@1+ (1,0) [0|0] ""
    Volts : 8|8@1+ (0.1,0) [0|0] "V"
    Sum : 16|8@1+ (1,0) [0|0] ""
    2 Status: 1
    State : 0|8@1+ (1,0) [0|0] ""
    VAL_ 1 Mode 0 "Park" 2 "Drive";"#;
const MAPPING: &str = "send = [
      { quantity = 'pack.voltage_v', signal = 'Volts' },
      { quantity = 'module.temperature_c', signal = 'pin.ntc{n}', first = 0 },
      { quantity = 'pack.key_on', signal = 'pin.key', on = 0 },
      { constant = 12, signal = 'pin.supply' },
    ]
    receive = [
      { quantity = 'module.bleed', signal = 'pin.bleed{n}' },
      { quantity = 'pack.soc', signal = 'pin.gauge', scale = 5 },
    ]
    [[message]]
    name = 'Request'
    counter.signal = 'Count'
    checksum = { signal = 'Sum', kind = 'sum' }";

fn levels(encoder: &Encoder, table: &signals::Table) -> String {
    let levels = encoder.pins(table).map(|(name, level)| format!("{name}={level}"));
    levels.collect::<Vec<_>>().join(" ")
}

#[test]
fn pins_carry_readings_flags_and_constants() {
    let binding = bind(BUS, MAPPING, 2);
    let mut table = binding.table(0.0);
    table[Q::TemperatureReading].copy_from_slice(&[21.5, NAN]);
    table.set(Q::KeyReading, true);
    assert_eq!(levels(&binding.encoder(), &table), "ntc0=21.5 key=0 supply=12");
}

#[test]
fn a_received_pin_starts_off_and_holds_its_level() {
    let binding = bind(BUS, MAPPING, 2);
    let (decoder, mut table) = (binding.decoder(), binding.table(0.0));
    for (name, level) in [("bleed2", 3.3), ("gauge", 4.0), ("other", 1.0)] {
        decoder.receive_pin(name, level, 0.0, &mut table);
    }
    table.refresh(1e6);
    assert_eq!((&table[Q::BleedCommand], table[Q::PackSocEstimate][0]), (&[0.0, 1.0][..], 0.8));
}

#[test]
fn a_forced_signal_goes_out_under_a_right_counter_and_checksum() {
    let binding = bind(BUS, MAPPING, 2);
    let (mut encoder, mut table, mut frames) = (binding.encoder(), binding.table(0.0), Vec::new());
    table.set(Q::PackVoltageReading, 7.0);
    let forcings = [
        ("Mode", Constant::Name("Drive".into())),
        ("Volts", Constant::Number(1.6)),
        ("pin.supply", Constant::Number(9.0)),
    ];
    encoder.force(&forcings.map(|(name, value)| binding.forcing(name, &value).unwrap()));
    encoder.send(0, &table, &mut frames);
    assert_eq!(levels(&encoder, &table), "supply=9");
    encoder.force([]);
    encoder.send(100, &table, &mut frames);
    assert_eq!(show(&frames), "1#021012 1#104656");
}

#[test]
fn what_cannot_be_forced_is_refused_with_the_remedy() {
    let binding = bind(BUS, MAPPING, 2);
    for (name, value, reason) in [
        ("State", 1.0, "does not send `Status`; if it should"),
        ("Count", 1.0, "is its message's counter"),
        ("Mode", 16.0, "16 does not fit `Mode`"),
        ("pin.gauge", 1.0, "does not drive `pin.gauge`"),
    ] {
        let why = binding.forcing(name, &Constant::Number(value)).unwrap_err();
        assert!(why.contains(reason), "{why}");
    }
}

#[test]
fn pins_that_cannot_serve_are_refused_with_the_reason() {
    for (from, to, reason) in [
        ("'pin.bleed{n}'", "'pin.bleed'", "names 1 pins for the 2 values"),
        ("'pin.bleed{n}'", "['pin.bleed', 'State']", "mixes pins and signals"),
        ("pin.gauge", "pin.key", "`pin.key` is also in use as send[2]"),
        ("pin.gauge", "pin.fuel gauge", "is no pin's name"),
        ("scale = 5", "unit = '%'", "does not apply to a pin"),
        ("on = 0", "on = 'Low'", "no table of values"),
    ] {
        let found = try_bind(BUS, &MAPPING.replace(from, to), 2).map(drop).unwrap_err();
        assert!(found[0].message.contains(reason), "{found:?}");
    }
}
