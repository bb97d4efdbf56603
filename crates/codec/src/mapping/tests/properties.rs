use proptest::prelude::*;

use super::*;
use crate::dbc::tests::{mangled, seeded};

const EXAMPLE_DBC: &str = include_str!("../../../../../examples/python-ecu/bms.dbc");
const EXAMPLE: &str = include_str!("../../../../../examples/python-ecu/mapping.toml");

/// Whatever binds must also run, and send frames of its DBC's messages.
fn exercise(dbc: &str, mapping: &str, value: f64, data: &[u8]) -> Result<(), TestCaseError> {
    let dbc = parsed(dbc);
    let document = Document::parse(&Source::shipped("test.toml", mapping));
    let Ok(mapping) = document.and_then(|document| document.read::<Mapping>()) else {
        return Ok(());
    };
    let binding = match mapping.bind(&dbc, 12, TICK_S) {
        Ok(binding) => binding,
        Err(findings) => {
            prop_assert!(!findings.is_empty());
            return Ok(());
        }
    };
    prop_assert!(binding.summary().contains("bus load"));
    for frame in frames(&binding, Input::Voltage, &[value; 12], 3).concat() {
        prop_assert!(dbc.message(frame.id()).is_some());
    }
    let (mut decoder, mut response) = (binding.decoder(), binding.response());
    for message in dbc.messages() {
        decoder.decode(&Frame::new(message.id, data).unwrap(), 0.0, &mut response);
    }
    prop_assert!(!response[Output::PackSoc][0].is_infinite());
    Ok(())
}

proptest! {
    #![proptest_config(seeded(1000))]

    #[test]
    fn a_mangled_mapping_or_dbc_is_refused_or_runs(
        dbc in mangled(EXAMPLE_DBC), mapping in mangled(EXAMPLE),
        value in prop::num::f64::ANY, data in prop::collection::vec(any::<u8>(), 0..=12),
    ) {
        exercise(&dbc, EXAMPLE, value, &data)?;
        exercise(EXAMPLE_DBC, &mapping, value, &data)?;
    }

    /// Eight bytes in Intel order take a path of their own, which nine do not.
    #[test]
    fn any_whole_signal_carries_the_nearest_value_that_it_has(
        start in 0..64u32, bits in 1..=64u32, signed: bool, len in 8..=9usize,
        factor in prop::sample::select(vec![1.0, 0.125, -4.0]), reach in -1.2..1.2f64,
    ) {
        let (bits, sign) = (bits.min(64 - start), if signed { '-' } else { '+' });
        let lines = format!("1 M: {len}\nS : {start}|{bits}@1{sign} ({factor},0) [0|0] \"A\"");
        let count = 2f64.powi(bits.cast_signed());
        let least = if signed { -count / 2.0 } else { 0.0 };
        let nearest = (reach * count).round_ties_even().clamp(least, least + count - 1.0) * factor;

        let sender = bind(&lines, "send = [{ quantity = 'pack.current_a', signal = 'S' }]", 2);
        let frame = frames(&sender, Input::PackCurrent, &[reach * count * factor], 1)[0][0];
        let receiver = bind(&lines, "receive = [{ quantity = 'module.equalizer_a', signal = 'S' }]", 2);
        let mut response = receiver.response();
        receiver.decoder().decode(&frame, 0.0, &mut response);
        let watched = sender.watch("S").unwrap().read(&frame).unwrap().1;
        prop_assert!((watched - nearest).abs() <= 1e-15 * count, "{watched} for {nearest}");
        prop_assert_eq!(response[Output::Equalizer][0], watched);
    }
}
