use super::*;

const STATUS: &str = r#"1 Status: 8
    Soc : 0|8@1+ (0.5,0) [0|100] "%"
    Bleed : 8|8@1+ (1,0) [0|0] ""
    State : 16|4@1+ (1,0) [0|0] ""
    Trusted : 20|1@1+ (1,0) [0|0] ""
    Transfer : 24|16@1- (1,0) [0|0] "mA"
    Count : 48|2@1+ (1,0) [0|0] ""
    Sum : 56|8@1+ (1,0) [0|0] ""
    2 Cells: 3
    Group M : 7|8@0+ (1,0) [0|0] ""
    R1 m0 : 15|16@0+ (0.1,0) [0|0] "mOhm"
    R2 m1 : 15|16@0+ (0.1,0) [0|0] "mOhm"
    3 Row: 3
    At : 0|8@1+ (1,0) [0|0] ""
    Capacity : 8|8@1+ (100,0) [0|0] "mAh"
    Count : 16|8@1+ (1,0) [0|0] ""
    4 Energy: 4
    Left : 0|32@1- (1,0) [0|0] "kWh"
    SIG_VALTYPE_ 4 Left : 1;
    VAL_ 1 Soc 255 "Not available";
    VAL_ 1 State 0 "Open" 2 "Drive" 3 "Charge";"#;
const ROWS: &str = "[[message]]\nname = 'Row'\nindex = { signal = 'At', first = 1 }\n";

fn receiving(output: Output, keys: &str) -> Binding {
    let quantity = Quantity::from(output).name();
    bind(STATUS, &format!("[[receive]]\nquantity = '{quantity}'\n{keys}"), 2)
}

/// The response to the frames, and which of them were taken.
fn hear(binding: &Binding, shown: &str) -> (Response, Vec<bool>) {
    let (mut decoder, mut response) = (binding.decoder(), binding.response());
    // One a tick, and `-` for a frame that is lost.
    let sent = shown.split(' ').enumerate().filter(|(_, one)| *one != "-");
    let taken = sent
        .map(|(tick, one)| decoder.decode(&frame(one), tick as f64 * TICK_S, &mut response))
        .collect();
    (response, taken)
}

fn values(output: Output, keys: &str, shown: &str) -> String {
    let (response, _) = hear(&receiving(output, keys), shown);
    response[output].iter().map(|value| format!("{value:.4}")).collect::<Vec<_>>().join(" ")
}

#[test]
fn values_arrive_in_the_rigs_units() {
    assert_eq!(values(Output::PackSoc, "signal = 'Soc'", "1#9700000000000000"), "0.7550");
    assert_eq!(values(Output::RemainingEnergy, "signal = 'Left'", "4#0000C03F"), "1500.0000");
    let transfer = |keys| values(Output::Equalizer, keys, "1#00000018FC000000");
    assert_eq!(transfer("signal = 'Transfer'"), "-1.0000");
    assert_eq!(transfer("signal = 'Transfer'\nscale = -1"), "1.0000");
}

#[test]
fn a_value_beyond_the_declared_range_is_none_unless_the_mapping_reserves_no_value() {
    let soc = |keys| values(Output::PackSoc, keys, "1#F000000000000000");
    assert_eq!(
        [soc("signal = 'Soc'"), soc("signal = 'Soc'\nnot_available = []")],
        ["NaN", "1.2000"]
    );
}

#[test]
fn a_value_that_is_not_available_invalid_or_infinite_is_nan() {
    let soc = |keys, shown| values(Output::PackSoc, &format!("signal = 'Soc'\n{keys}"), shown);
    assert_eq!(soc("", "1#6400000000000000 1#FF00000000000000"), "NaN");
    assert_eq!(soc("not_available = [1, 100]", "1#6400000000000000"), "NaN");
    assert_eq!(soc("valid.signal = 'Trusted'", "1#6400000000000000"), "NaN");
    assert_eq!(soc("valid.signal = 'Trusted'", "1#6400100000000000"), "0.5000");
    assert_eq!(values(Output::RemainingEnergy, "signal = 'Left'", "4#0000807F"), "NaN");
}

#[test]
fn flags_come_from_bits_or_from_states() {
    let bleed = |shown| values(Output::Bleed, "signal = 'Bleed'\nbits = true", shown);
    assert_eq!(bleed("1#00FE000000000000"), "0.0000 1.0000");
    let closes = |keys, state| {
        let keys = format!("signal = 'State'\n{keys}");
        values(Output::CloseContactor, &keys, &format!("1#00000{state}0000000000")) == "1.0000"
    };
    assert_eq!([0, 1, 2, 3].map(|state| closes("", state)), [false, true, true, true]);
    let named = [0, 1, 2, 3].map(|state| closes("on = ['Drive', 'Charge']", state));
    assert_eq!(named, [false, false, true, true]);
}

#[test]
fn a_multiplexor_or_an_index_picks_the_module() {
    assert_eq!(values(Output::R0, "signal = 'R{n}'", "2#010100 2#07FFFF"), "NaN 0.0256");
    let keys = format!("signal = 'Capacity'\n{ROWS}");
    assert_eq!(values(Output::Capacity, &keys, "3#021400 3#00FF00 3#03FF00"), "NaN 2.0000");
}

#[test]
fn a_value_is_stale_after_three_periods() {
    let (response, _) = hear(&receiving(Output::PackSoc, "signal = 'Soc'"), "1#6400000000000000");
    assert_eq!(response.fresh(Output::PackSoc, 0, 0.3), 0.5);
    assert!(response.fresh(Output::PackSoc, 0, 0.31).is_nan());
}

#[test]
fn a_bad_checksum_a_repeated_counter_and_a_short_frame_are_refused() {
    let keys = "signal = 'Soc'\n[[message]]\nname = 'Status'\ncounter.signal = 'Count'
        checksum = { signal = 'Sum', kind = 'xor' }";
    let [good, wrapped, jumped] =
        ["1#1000000000000313", "1#2000000000000020", "1#6400000000000266"];
    let [repeated, corrupt, short] = ["1#3000000000000232", "1#4000000000000342", "1#50"];
    let shown = [good, wrapped, "-", jumped, repeated, corrupt, short, "9#00"].join(" ");
    let (response, taken) = hear(&receiving(Output::PackSoc, keys), &shown);
    assert_eq!(taken, [true, true, true, false, false, false, true]);
    assert_eq!(response[Output::PackSoc], [0.5]);
    let Response { counter_errors, checksum_errors, length_errors, .. } = response;
    assert_eq!([counter_errors, checksum_errors, length_errors], [2, 1, 1]);
}

#[test]
fn a_counter_per_page_is_followed_for_each_page() {
    let keys = format!("signal = 'Capacity'\n{ROWS}counter = {{ signal = 'Count', per = 'page' }}");
    let shown = "3#010005 3#020005 3#010006 3#020005";
    assert_eq!(hear(&receiving(Output::Capacity, &keys), shown).1, [true, true, true, false]);
}

#[test]
fn a_watch_reads_any_signal_in_the_dbcs_unit() {
    let binding = receiving(Output::Capacity, &format!("signal = 'Capacity'\n{ROWS}"));
    let read = |name, shown| binding.watch(name).unwrap().read(&frame(shown));
    assert_eq!(read("Row.Capacity", "3#021400"), Some((Some(1), 2000.0)));
    assert_eq!(read("R2", "2#01000A"), Some((None, 1.0)));
    assert_eq!([read("R2", "2#00000A"), read("R2", "2#01"), read("R2", "3#01000A")], [None; 3]);
    assert_eq!(binding.watch("State").unwrap().value_of("Charge"), Ok(3.0));
}

#[test]
fn a_written_value_equals_the_step_that_it_stands_for() {
    let lines = r#"1 M: 8
        Tenths : 0|16@1+ (0.1,-3276.7) [0|0] ""
        Down : 16|8@1- (-0.1,0) [0|0] ""
        Float : 32|32@1- (1,0) [0|0] ""
        SIG_VALTYPE_ 1 Float : 1;"#;
    let mapping = "[[receive]]\nquantity = 'pack.soc'\nsignal = 'Float'\nunit = '%'";
    let binding = bind(lines, mapping, 1);
    let watch = |name| binding.watch(name).unwrap();
    for (name, written) in [("Tenths", 0.0), ("Down", 0.3), ("Float", 0.1)] {
        let read = watch(name).read(&frame("1#FF7FFD00CDCCCC3D"));
        assert_eq!(read, Some((None, watch(name).exact(written))), "{name}");
    }
    let above = |bound| watch("Down").reaches(watch("Down").exact(bound), f64::INFINITY);
    assert!(above(12.7).is_ok() && above(12.75).is_ok() && above(12.8).is_err());
}

/// Which frames of the unmapped `Row` are taken, with these counts from 0 to `max`.
fn taken(max: u8, counts: &str) -> String {
    let keys = format!(
        "signal = 'Soc'\n[[message]]\nname = 'Row'\ncounter = {{ signal = 'Count', max = {max} }}"
    );
    let frame = |count| if count == '-' { "-".to_owned() } else { format!("3#00000{count}") };
    let shown: Vec<_> = counts.chars().map(frame).collect();
    let (_, taken) = hear(&receiving(Output::PackSoc, &keys), &shown.join(" "));
    taken.iter().map(|&taken| if taken { 'y' } else { 'n' }).collect()
}

#[test]
fn a_counter_may_skip_only_the_frames_that_there_was_time_to_send() {
    assert_eq!(taken(14, "CDE0--34"), "yyyyyy");
    assert_eq!(taken(14, "01324"), "yynyy");
    assert_eq!(taken(14, "3210EDCBA987"), "ynnnnnnnnnnn");
    assert_eq!(taken(14, "02468ACE135"), "ynnnnnnnnnn");
    assert_eq!(taken(3, "03210321"), "ynnnnnnn");
    assert_eq!(taken(14, "E-----F"), "yn");
}

#[test]
fn a_watch_holds_a_signal_to_its_flag_its_range_and_its_reserved_names() {
    let lines = r#"1 M: 8
        Soc : 0|8@1+ (1,0) [0|100] "%"
        Good : 8|1@1+ (1,0) [0|0] ""
        Volts : 16|8@1+ (0.1,0) [0|0] "V"
        State : 24|8@1+ (1,0) [0|1] ""
        VAL_ 1 Volts 254 "Signal error" 255 "Invalid";
        VAL_ 1 Good 0 "Invalid" 1 "Valid";
        VAL_ 1 State 0 "Init" 1 "Ready" 2 "Error";"#;
    let binding = bind(
        lines,
        "receive = [{ quantity = 'pack.soc', signal = 'Soc', valid.signal = 'Good' }]",
        1,
    );
    let read = |name, data| {
        let (watch, frame) = (binding.watch(name).unwrap(), frame(&format!("1#{data}00000000")));
        let value = watch.read(&frame).unwrap().1;
        if value.is_nan() { watch.why_invalid(&frame) } else { value.to_string() }
    };
    assert_eq!(read("Soc", "32010000"), "50");
    assert_eq!(read("Soc", "32000000"), "is not valid: its validity flag is off");
    assert_eq!(read("Soc", "65010000"), "is 101, outside its range in the DBC, 0 to 100");
    assert_eq!(read("Volts", "0000FE00"), "is `Signal error`, which is no value");
    assert_eq!(
        [read("Good", "00000000"), read("State", "00000000"), read("State", "00000002")],
        ["0", "0", "2"]
    );
    assert!(read("State", "00000003").contains("outside its range"));

    let mut asked = binding.watch("Volts").unwrap();
    assert_eq!(asked.admit_name("Invalid"), Ok(25.5));
    assert_eq!(asked.read(&frame("1#0000FF0000000000")), Some((None, 25.5)));
}

#[test]
fn the_devices_messages_are_those_of_the_node_that_the_mapping_hears_or_feeds() {
    let text = "BO_ 1 Cells: 1 Afe\n SG_ V : 0|8@1+ (1,0) [0|0] \"V\" Logger,Bms\n\
        BO_ 2 Status: 1 Bms\n SG_ Soc : 0|8@1+ (1,0) [0|0] \"%\" Car\nBO_ 3 Other: 1 Bms\n\
        BO_ 4 Coils: 1 Io\n SG_ Plus : 0|1@1+ (1,0) [0|0] \"\" Car\nBO_ 5 Plug: 1 Charger\n\
        BA_DEF_DEF_ \"GenMsgCycleTime\" 100;";
    let own = |mapping: &str| {
        let binding = read(mapping)
            .unwrap()
            .bind(&parsed(text), 1, TICK_S)
            .map_err(|it| it[0].to_string())?;
        let name = |traffic: Traffic| binding.dbc().message(traffic.id).unwrap().name.clone();
        Ok::<_, String>(binding.device_messages().map(name).collect::<Vec<_>>().join(" "))
    };
    let coils = "receive = [{ quantity = 'pack.close_contactor', signal = 'Plus' }]";
    assert_eq!(
        own("receive = [{ quantity = 'pack.soc', signal = 'Soc' }]").unwrap(),
        "Status Other"
    );
    assert_eq!(
        own("send = [{ quantity = 'pack.voltage_v', signal = 'V' }]").unwrap(),
        "Status Other"
    );
    assert_eq!(own(&format!("node = 'Bms'\n{coils}")).unwrap(), "Status Other");
    assert!(own(&format!("node = 'Bmss'\n{coils}")).unwrap_err().contains("did you mean `Bms`"));
}
