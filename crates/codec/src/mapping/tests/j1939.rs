use super::*;

/// 18FF10FE from any address, 18FF11F4, and 1806E5F4 for the charger, which sends 18FF50E5.
const BUS: &str = r#"2566852862 Pack: 8
    Soc : 0|8@1+ (1,0) [0|0] "%"
    Sum : 60|4@1+ (1,0) [0|0] ""
    2566853108 Cells: 8
    2550588916 Request: 8
    BO_ 2566869221 Charger: 8 Obc
    BA_ "ProtocolType" "J1939";"#;
const SOC: &str = "receive = [{ quantity = 'pack.soc', signal = 'Soc' }]\n";

/// The identifier under which the rig takes a frame.
fn taken_as(binding: &Binding, id: u32) -> u32 {
    let mut frames = [frame(&format!("{id:08X}#0000000000000000"))];
    binding.decoder().identify(&mut frames);
    frames[0].raw_id()
}

#[test]
fn a_frame_is_its_groups_message_unless_the_dbc_gives_it_to_another_node() {
    let binding = bind(BUS, SOC, 1);
    let cases = [
        (0x0CFF10F3, 0x18FF10FE),
        (0x0CFF10F4, 0x18FF10FE),
        (0x18FF10E5, 0x18FF10E5),
        (0x19FF10F4, 0x19FF10F4),
        (0x0CFF11F4, 0x18FF11F4),
        (0x18FF11F3, 0x18FF11F3),
        (0x0C06E5F4, 0x1806E5F4),
        (0x1806FFF4, 0x1806E5F4),
        (0x1806E6F4, 0x1806E6F4),
    ];
    for (id, expected) in cases {
        assert_eq!(taken_as(&binding, id), expected, "{id:08X}");
    }
}

#[test]
fn an_address_in_the_mapping_or_of_the_node_shuts_the_others_out() {
    let by_mapping =
        bind(BUS, &format!("{SOC}message = [{{ name = 'Pack', source_address = 0xF3 }}]"), 1);
    assert_eq!(
        [0x0CFF10F3, 0x0CFF10F4].map(|id| taken_as(&by_mapping, id)),
        [0x18FF10F3, 0x0CFF10F4]
    );
    let by_node = bind(&format!("{BUS}\nBA_ \"NmStationAddress\" BU_ Node 244;"), SOC, 1);
    assert_eq!([0x0CFF10F3, 0x0CFF10F4].map(|id| taken_as(&by_node, id)), [0x0CFF10F3, 0x18FF10FE]);
}

#[test]
fn extended_identifiers_are_exact_unless_the_dbc_or_the_mapping_says_j1939() {
    let plain = format!("{BUS}\nBA_DEF_DEF_ \"VFrameFormat\" \"ExtendedCAN\";");
    assert_eq!(taken_as(&bind(&plain, SOC, 1), 0x0CFF10FE), 0x0CFF10FE);
    let mapping = format!("{SOC}message = [{{ name = 'Pack', source_address = 0xFE }}]");
    assert_eq!(taken_as(&bind(&plain, &mapping, 1), 0x0CFF1001), 0x18FF10FE);
}

#[test]
fn the_rig_sends_from_and_to_the_mappings_addresses() {
    let mapping = "message = [{ name = 'Request', send = true, source_address = 0x27, destination_address = 3 }]";
    assert_eq!(
        frames(&bind(BUS, mapping, 1), Input::Voltage, &[0.0], 1)[0][0].raw_id(),
        0x18060327
    );
}

#[test]
fn a_checksum_is_judged_by_the_identifier_that_was_on_the_bus() {
    let mapping = format!(
        "{SOC}message = [{{ name = 'Pack', checksum = {{ signal = 'Sum', kind = 'j1939-xbr' }} }}]"
    );
    let binding = bind(BUS, &mapping, 1);
    let (mut decoder, mut table) = (binding.decoder(), binding.table(0.0));
    let is_taken = |sum: &u8| {
        let mut frames = [frame(&format!("0CFF1001#32000000000000{sum:X}0"))];
        decoder.identify(&mut frames);
        decoder.receive(&frames[0], 0.0, &mut table).is_ok()
    };
    // 0x0C + 0xFF + 0x10 + 0x01 + 0x32 = 0x14E, and 0x14 + 0x14E = 0x162.
    assert_eq!((0..16).filter(is_taken).collect::<Vec<_>>(), [2]);
}

#[test]
fn a_log_is_decoded_by_the_message_of_the_same_source_or_else_by_any_of_the_group() {
    let dbc = parsed(&dbc(&format!("{BUS}\n2566853107 OtherCells: 8")));
    let name = |shown| dbc.message(frame(shown).id()).map(|message| message.name.as_str());
    let names = ["0CFF11F4#", "0CFF11F3#", "18060102#", "18FF12F4#"].map(name);
    assert_eq!(names, [Some("Cells"), Some("OtherCells"), Some("Request"), None]);
}

#[test]
fn an_address_that_cannot_be_is_refused() {
    let cases = [
        ("name = 'Pack', source_address = 0xFF", "write 0xFE for any node"),
        ("name = 'Pack', destination_address = 1", "is a broadcast (PDU2)"),
        ("name = 'Short', source_address = 1", "has no 29-bit identifier"),
    ];
    for (keys, reason) in cases {
        let found =
            objections(&format!("{BUS}\n1 Short: 1"), &format!("{SOC}message = [{{ {keys} }}]"), 1);
        assert!(found.contains(reason), "{found}");
    }
}
