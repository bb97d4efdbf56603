use signals::Quantity;

use super::*;

/// A LEM CAB500's current, in two units, each with its offset.
const SCALINGS: [(&str, &str); 2] =
    [("(1,0) [0|0] \"mA\"", "0x80000000"), ("(0.001,0) [0|0] \"A\"", "2147483.648")];

#[test]
fn a_current_is_sent_around_its_offset() {
    for (scaling, offset) in SCALINGS {
        let mapping = format!(
            "send = [{{ quantity = 'pack.current_a', signal = 'I', offset = {offset}, positive = 'charge' }}]"
        );
        let binding = bind(&format!("1 Cab: 4\nI : 7|32@0+ {scaling}"), &mapping, 1);
        let sent = |amps| show(&frames(&binding, Input::PackCurrent, &[amps], 1)[0]);
        assert_eq!([0.0, 0.001, -500.0].map(sent), ["1#80000000", "1#7FFFFFFF", "1#8007A120"]);
    }
}

#[test]
fn a_received_current_loses_no_digit_to_its_offset() {
    for (scaling, offset) in SCALINGS {
        let mapping = format!(
            "receive = [{{ quantity = 'module.equalizer_a', signal = 'I', offset = {offset} }}]"
        );
        let binding = bind(&format!("1 Cab: 4\nI : 7|32@0+ {scaling}"), &mapping, 2);
        let (mut decoder, mut table) = (binding.decoder(), binding.table(0.0));
        let read = |shown| {
            decoder.receive(&frame(shown), 0.0, &mut table).unwrap();
            table[Quantity::EqualizerCommand][0]
        };
        assert_eq!(["1#80000000", "1#7FFFFFFF", "1#8007A120"].map(read), [0.0, -0.001, 500.0]);
    }
}

#[test]
fn a_pin_takes_an_offset_and_a_flag_does_not() {
    let mapping =
        "send = [{ quantity = 'pack.current_a', signal = 'pin.hall', scale = 0.01, offset = 2.5 }]";
    let binding = bind("1 Unused: 1", mapping, 1);
    let mut table = binding.table(0.0);
    table.set(Quantity::PackCurrentReading, 100.0);
    assert_eq!(binding.encoder().pins(&table).map(|pin| pin.1).collect::<Vec<_>>(), [3.5]);
    let flag = "send = [{ quantity = 'pack.key_on', signal = 'pin.key', offset = 1 }]";
    assert!(
        objections("1 Unused: 1", flag, 1)
            .contains("offset: applies only to a quantity with a unit")
    );
}
