use super::*;

fn first(binding: &Binding, input: Input, values: &[f64]) -> String {
    show(&frames(binding, input, values, 1)[0])
}

fn each_tick(binding: &Binding, input: Input, values: &[f64], ticks: u64) -> Vec<String> {
    frames(binding, input, values, ticks).iter().map(|frames| show(frames)).collect()
}

/// The two bytes that one signal with this definition gives for a value.
fn one(definition: &str, input: Input, keys: &str, value: f64) -> String {
    let quantity = Quantity::from(input).name();
    let mapping = format!("[[send]]\nquantity = '{quantity}'\nsignal = 'S'\n{keys}");
    first(&bind(&format!("1 M: 2\nS : {definition}"), &mapping, 1), input, &[value]).split_off(2)
}

const GROUPED: &str = r#"1 Cells: 4
    Group M : 0|4@1+ (1,0) [0|0] ""
    V0 m0 : 8|8@1+ (0.1,0) [0|0] "V"
    V1 m0 : 16|8@1+ (0.1,0) [0|0] "V"
    V2 m1 : 8|8@1+ (0.1,0) [0|0] "V"
    V3 m1 : 16|8@1+ (0.1,0) [0|0] "V"
    V4 m2 : 8|8@1+ (0.1,0) [0|0] "V"
    Ok0 m0 : 24|1@1+ (1,0) [0|0] ""
    Ok1 m0 : 25|1@1+ (1,0) [0|0] ""
    Ok2 m1 : 24|1@1+ (1,0) [0|0] ""
    Ok3 m1 : 25|1@1+ (1,0) [0|0] ""
    Ok4 m2 : 24|1@1+ (1,0) [0|0] ""
    Error : 31|1@1+ (1,0) [0|0] ""
    Count : 4|4@1+ (1,0) [0|0] """#;
const VOLTAGES: &str = "[[send]]\nquantity = 'module.voltage_v'\nsignal = 'V{n}'\n";

#[test]
fn byte_order_factor_and_offset_come_from_the_dbc() {
    assert_eq!(one(r#"0|16@1+ (0.001,0) [0|0] "V""#, Input::Voltage, "", 3.7004), "740E");
    assert_eq!(one(r#"7|16@0+ (0.001,0) [0|0] "V""#, Input::Voltage, "", 3.7006), "0E75");
    assert_eq!(one(r#"3|12@0+ (0.5,-40) [0|0] "°C""#, Input::Temperature, "", 100.0), "0118");
    assert_eq!(one(r#"0|16@1+ (-0.1,5) [0|0] "V""#, Input::Voltage, "", 3.0), "1400");
}

#[test]
fn units_come_from_the_dbc_unless_the_mapping_names_one() {
    let plain = |unit| format!("7|16@0+ (1,0) [0|0] \"{unit}\"");
    assert_eq!(one(&plain("mV"), Input::Voltage, "", 4.096), "1000");
    assert_eq!(one(&plain("V"), Input::Voltage, "unit = 'mV'", 4.096), "1000");
    assert_eq!(one(&plain("K"), Input::Temperature, "", -17.15), "0100");
    assert_eq!(one(&plain("[deg F]"), Input::Temperature, "", 100.0), "00D4");
    assert_eq!(one(&plain("mV"), Input::Voltage, "scale = 0.5", 8.192), "1000");
}

#[test]
fn a_discharge_is_negative_where_charging_is_positive() {
    let current = r#"7|16@0- (0.1,0) [0|0] "A""#;
    assert_eq!(one(current, Input::PackCurrent, "", 12.3), "007B");
    assert_eq!(one(current, Input::PackCurrent, "positive = 'charge'", 12.3), "FF85");
}

#[test]
fn a_flag_takes_the_values_that_stand_for_on_and_off() {
    let key = "0|8@1+ (1,0) [0|0] \"\"\nVAL_ 1 S 3 \"Run\" 7 \"Lock\";";
    let both = |keys| [1.0, 0.0].map(|value| one(key, Input::KeyOn, keys, value));
    assert_eq!(both(""), ["0100", "0000"]);
    assert_eq!(both("on = 0"), ["0000", "0100"]);
    assert_eq!(both("on = 'Run'\noff = 'Lock'"), ["0300", "0700"]);
}

#[test]
fn a_value_out_of_range_is_held_at_the_limit_and_counted() {
    let binding = bind("1 M: 1\nV0 : 0|8@1+ (0.1,0) [1|5] \"V\"", VOLTAGES, 1);
    let (mut encoder, mut stimulus, mut frames) = (binding.encoder(), binding.stimulus(), vec![]);
    for (tick, voltage_v) in (0..).zip([5.04, 5.06, 26.0, -1e300, f64::INFINITY]) {
        stimulus[Input::Voltage][0] = voltage_v;
        encoder.encode(tick * 100, &stimulus, &mut frames);
    }
    assert_eq!((show(&frames).as_str(), encoder.saturated()), ("1#32 1#32 1#32 1#0A 1#32", 4));
}

#[test]
fn only_a_missing_reading_is_sent_as_not_available() {
    let named = "0|8@1+ (1,0) [0|0] \"V\"\nVAL_ 1 S 255 \"SNA\";";
    assert_eq!(one(named, Input::Voltage, "", NAN), "FF00");
    assert_eq!(one(named, Input::Voltage, "", 300.0), "FE00");
    assert_eq!(one(named, Input::Voltage, "not_available = []", 300.0), "FF00");
    assert_eq!(one(named, Input::Voltage, "not_available = []", NAN), "0000");
    assert_eq!(one(named, Input::Voltage, "not_available = 16", NAN), "1000");
    assert_eq!(one(named, Input::Voltage, "not_available = 16", 16.2), "1100");
    assert_eq!(one(named, Input::Voltage, "not_available = 16", 15.8), "0F00");
}

#[test]
fn floats_and_extended_identifiers_go_in_an_fd_frame_of_a_lawful_length() {
    let lines = r#"2147483904 Wide: 14
        V0 : 0|32@1- (1,0) [0|0] "V"
        V1 : 47|64@0- (1,0) [0|0] "V"
        SIG_VALTYPE_ 2147483904 V0 : 1;
        SIG_VALTYPE_ 2147483904 V1 : 2;"#;
    let binding = bind(lines, VOLTAGES, 2);
    let sent = &frames(&binding, Input::Voltage, &[1.5, -2.0], 1)[0];
    assert_eq!(show(sent), "100#0000C03F00C000000000000000000000");
    assert!(binding.is_fd() && sent[0].is_fd() && embedded_can::Frame::is_extended(&sent[0]));
}

#[test]
fn a_short_message_is_fd_if_the_mapping_says_so() {
    let is_fd = |keys| bind(GROUPED, &format!("{VOLTAGES}{keys}"), 1).is_fd();
    assert!(!is_fd("") && is_fd("[[message]]\nname = 'Cells'\nfd = true"));
}

#[test]
fn a_pattern_runs_over_messages_in_the_order_of_its_numbers() {
    let lines = r#"1 Board10: 1
        V1 : 0|8@1+ (1,0) [0|0] "V"
        2 Board9: 2
        V2 : 0|8@1+ (1,0) [0|0] "V"
        V1 : 8|8@1+ (1,0) [0|0] "V"
        3 Board11: 1
        V1 : 0|8@1+ (1,0) [0|0] "V""#;
    let binding = bind(lines, &VOLTAGES.replace("V{n}", "Board{n}.V{n}"), 3);
    assert_eq!(first(&binding, Input::Voltage, &[1.0, 2.0, 3.0]), "1#03 2#0201");
}

#[test]
fn first_and_modules_choose_which_signal_serves_which_module() {
    let sent = |keys| {
        first(&bind(GROUPED, &format!("{VOLTAGES}{keys}"), 3), Input::Voltage, &[0.1, 0.2, 0.3])
    };
    assert_eq!(sent(""), "1#00010200 1#01030000");
    assert_eq!(sent("first = 2"), "1#01010200 1#02030000");
    assert_eq!(sent("modules = [3, 1]"), "1#00030100");
}

#[test]
fn validity_flags_are_off_for_missing_readings_and_spare_signals() {
    let sent = |valid| {
        let binding = bind(GROUPED, &format!("{VOLTAGES}valid = {valid}"), 3);
        first(&binding, Input::Voltage, &[NAN, 0.2, 0.3])
    };
    assert_eq!(sent("{ signal = 'Ok{n}' }"), "1#00000202 1#01030001");
    assert_eq!(sent("{ signal = 'Error', on = 0 }"), "1#00000280 1#01030000");
}

#[test]
fn cascaded_multiplexors_are_set_to_reach_each_signal() {
    let lines = r#"1 Tree: 3
        Root M : 0|8@1+ (1,0) [0|0] ""
        Branch m5M : 8|8@1+ (1,0) [0|0] ""
        V0 m2 : 16|8@1+ (1,0) [0|0] "V"
        V1 m7 : 16|8@1+ (1,0) [0|0] "V"
        SG_MUL_VAL_ 1 Branch Root 5-5;
        SG_MUL_VAL_ 1 V0 Branch 2-4;
        SG_MUL_VAL_ 1 V1 Branch 7-7;"#;
    assert_eq!(first(&bind(lines, VOLTAGES, 2), Input::Voltage, &[8.0, 9.0]), "1#050208 1#050709");
}

#[test]
fn an_index_counts_modules_or_pages() {
    let lines = r#"1 Cells: 3
        At : 0|8@1+ (1,0) [0|0] ""
        V1 : 8|8@1+ (1,0) [0|0] "V"
        V2 : 16|8@1+ (1,0) [0|0] "V""#;
    let sent = |keys| {
        let index = format!("[[message]]\nname = 'Cells'\nindex = {{ signal = 'At', {keys} }}");
        first(&bind(lines, &format!("{VOLTAGES}{index}"), 3), Input::Voltage, &[7.0, 8.0, 9.0])
    };
    assert_eq!(sent("first = 1"), "1#010708 1#030900");
    assert_eq!(sent("first = 0, counts = 'pages'"), "1#000708 1#010900");
}

#[test]
fn other_signals_take_constants_or_their_start_values() {
    let lines = r#"1 Request: 4
        Limit : 0|8@1+ (0.5,0) [0|0] "A"
        Mode : 8|8@1+ (1,0) [0|0] ""
        Version : 16|8@1+ (1,0) [0|0] ""
        2 Heartbeat: 1
        VAL_ 1 Mode 2 "Drive";
        BA_ "GenSigStartValue" SG_ 1 Version 9;"#;
    let mapping =
        "send = [{ constant = 8, signal = 'Limit' }, { constant = 'Drive', signal = 'Mode' }]
        message = [{ name = 'Heartbeat', send = true }]";
    assert_eq!(first(&bind(lines, mapping, 1), Input::Voltage, &[0.0]), "1#10020900 2#00");
}

#[test]
fn a_slow_message_starts_whole_and_then_spreads_its_pages() {
    let mapping = format!("{VOLTAGES}[[message]]\nname = 'Cells'\nperiod_s = 0.4");
    let (a, b) = ("1#00000000", "1#01000000");
    let ticks = each_tick(&bind(GROUPED, &mapping, 4), Input::Voltage, &[0.0; 4], 7);
    assert_eq!(ticks, [&format!("{a} {b}"), "", a, "", b, "", a]);
}

#[test]
fn a_period_between_two_ticks_is_kept_on_average() {
    let mapping = format!("{VOLTAGES}[[message]]\nname = 'Cells'\nperiod_s = 0.25");
    let ticks = frames(&bind(GROUPED, &mapping, 1), Input::Voltage, &[0.0], 100);
    assert_eq!(ticks.concat().len(), 40);
}

#[test]
fn a_counter_steps_with_each_frame_or_each_cycle_and_wraps() {
    let counts = |keys| {
        let counter =
            format!("message = [{{ name = '*', counter = {{ signal = 'Count', {keys} }} }}]");
        let binding = bind(GROUPED, &format!("{counter}\n{VOLTAGES}"), 4);
        let sent = frames(&binding, Input::Voltage, &[0.0; 4], 3).concat();
        sent.iter().map(|frame| frame.data()[0] >> 4).collect::<Vec<_>>()
    };
    assert_eq!(counts("max = 3"), [0, 1, 2, 3, 0, 1]);
    assert_eq!(counts("per = 'page'"), [0, 0, 1, 1, 2, 2]);
}

/// The frame's data is "2345678" and the checksum.
fn checksum(keys: &str, layout: &str) -> u8 {
    let lines = format!(
        "1 M: 8\nSum : {layout} (1,0) [0|0] \"\"\nLow : 0|32@1+ (1,0) [0|0] \"\"
        High : 32|24@1+ (1,0) [0|0] \"\""
    );
    let mapping = format!(
        "send = [{{ constant = 0x35343332, signal = 'Low' }}, {{ constant = 0x383736, signal = 'High' }}]
        message = [{{ name = 'M', checksum = {{ signal = 'Sum', {keys} }} }}]"
    );
    frames(&bind(&lines, &mapping, 1), Input::Voltage, &[0.0], 1)[0][0].data()[7]
}

#[test]
fn checksums_give_their_published_check_values_for_123456789() {
    let kinds = [
        ("sum", 0xDD),
        ("xor", 0x31),
        ("crc8-sae-j1850", 0x4B),
        ("crc8-sae-j1850-zero", 0x37),
        ("crc8-autosar", 0xDF),
    ];
    for (kind, check) in kinds {
        let keys = format!("kind = '{kind}', prefix = [0x31], suffix = [0x39]");
        assert_eq!([checksum(&keys, "56|8@1+"), checksum(&keys, "63|8@0+")], [check; 2], "{kind}");
    }
}

#[test]
fn a_checksum_covers_the_listed_bytes_and_is_cut_to_its_signal() {
    assert_eq!(checksum("kind = 'sum', bytes = [0, 2]", "56|8@1+"), 0x32 + 0x34);
    assert_eq!(checksum("kind = 'xor', bytes = [0, 2]", "60|4@1+"), 0x60);
}

#[test]
fn a_frozen_counter_keeps_a_good_checksum() {
    let lines = "1 M: 2\nCount : 0|8@1+ (1,0) [0|0] \"\"\nSum : 8|8@1+ (1,0) [0|0] \"\"";
    let mapping = "[[message]]\nname = 'M'\nsend = true\ncounter.signal = 'Count'
        checksum = { signal = 'Sum', kind = 'sum', prefix = [0x10] }";
    let binding = bind(lines, mapping, 1);
    let mut sent = frames(&binding, Input::Voltage, &[0.0], 4).concat();
    let mut freezer = binding.freezer("M").unwrap();
    sent[1..3].iter_mut().for_each(|frame| freezer.apply(frame));
    assert_eq!(show(&sent), "1#0010 1#0111 1#0111 1#0313");
}
