use super::*;

/// A message of eight bytes whose last is the checksum, or holds it beside the nibble `Other`.
fn lines(id: u32, sum: &str) -> String {
    let other = if sum.starts_with("56") { 60 } else { 56 };
    format!(
        "{id} M: 8\nSum : {sum}@1+ (1,0) [0|0] \"\"\nOther : {other}|4@1+ (1,0) [0|0] \"\"
        Low : 7|32@0+ (1,0) [0|0] \"\"\nHigh : 39|24@0+ (1,0) [0|0] \"\""
    )
}

/// The frame that the rig sends for this data, which is written as on the bus.
fn sealed(id: u32, sum: &str, keys: &str, data: u64) -> u64 {
    let mut constants = vec![("Low", data >> 32), ("High", data >> 8 & 0xFF_FFFF)];
    constants.extend(match sum {
        "56|4" => Some(("Other", data >> 4 & 0xF)),
        "60|4" => Some(("Other", data & 0xF)),
        _ => None,
    });
    let send = |(signal, value)| format!("[[send]]\nsignal = '{signal}'\nconstant = {value}\n");
    let mapping = constants.into_iter().map(send).collect::<String>()
        + &format!("[[message]]\nname = 'M'\nchecksum = {{ signal = 'Sum', {keys} }}");
    let sent = frames(&bind(&lines(id, sum), &mapping, 1), Input::Voltage, &[0.0], 1)[0][0];
    u64::from_be_bytes(sent.data().try_into().unwrap())
}

#[test]
fn every_crc8_of_the_catalogue_gives_its_check_value() {
    use crc::*;
    let catalogue = [
        CRC_8_AUTOSAR,
        CRC_8_BLUETOOTH,
        CRC_8_CDMA2000,
        CRC_8_DARC,
        CRC_8_DVB_S2,
        CRC_8_GSM_A,
        CRC_8_GSM_B,
        CRC_8_HITAG,
        CRC_8_I_432_1,
        CRC_8_I_CODE,
        CRC_8_LTE,
        CRC_8_MAXIM_DOW,
        CRC_8_MIFARE_MAD,
        CRC_8_NRSC_5,
        CRC_8_OPENSAFETY,
        CRC_8_ROHC,
        CRC_8_SAE_J1850,
        CRC_8_SMBUS,
        CRC_8_TECH_3250,
        CRC_8_WCDMA,
    ];
    // No reflected one in it has a start that reads differently backwards.
    const LOPSIDED: Algorithm<u8> = Algorithm { init: 0x12, xorout: 0x34, ..CRC_8_MAXIM_DOW };
    let check = Crc::<u8>::new(&LOPSIDED).checksum(b"123456789");
    for it in catalogue.into_iter().chain([Algorithm { check, ..LOPSIDED }]) {
        let keys = format!(
            "kind = 'crc8', polynomial = {}, start = {}, xor = {}, reflected = {}, prefix = [0x31], suffix = [0x39]",
            it.poly, it.init, it.xorout, it.refin
        );
        assert_eq!(
            sealed(1, "56|8", &keys, u64::from_be_bytes(*b"2345678\0")) as u8,
            it.check,
            "{keys}"
        );
    }
}

#[test]
fn a_sum_can_be_inverted_or_negated_and_can_cover_the_identifier_and_the_length() {
    let sum = |keys: &str| sealed(0x6B1, "56|8", keys, 0x0102_0304_0506_F000) as u8;
    // The bytes add up to 0x105.
    assert_eq!(sum("kind = 'sum', xor = 0xFF"), 0xFA);
    assert_eq!(sum("kind = 'sum', start = 0xFF, xor = 0xFF"), 0xFB);
    assert_eq!(sum("kind = 'sum', prefix = ['id0', 'length']"), 0x05 + 0xB1 + 8);
    assert_eq!(sum("kind = 'sum', suffix = ['id0', 'id1', 'length']"), 0x05 + 0xB1 + 6 + 8);
}

#[test]
fn a_nibble_sum_gives_the_frames_of_a_leafs_charger() {
    // 0x393, as recorded in the thread "LEAF CANbus decoding" of mynissanleaf.com.
    for last in [0x03, 0x14, 0x25, 0x36] {
        let data = 0x0020_0000_2000_0000 | last;
        assert_eq!(sealed(0x393, "56|4", "kind = 'nibble-sum', start = 15", data & !0xF), data);
    }
}

#[test]
fn a_nibble_xor_covers_the_nibble_beside_it() {
    assert_eq!(sealed(1, "60|4", "kind = 'nibble-xor'", 0x1200_0000_0000_4008) as u8, 0xF8);
}

#[test]
fn j1939s_checksums_fold_the_sum_of_data_counter_and_identifier() {
    let last = |kind| sealed(0x8C00_0011, "60|4", kind, 0xF1C0_2B09_FFFE_FF05) as u8;
    let sum = 0xF1 + 0xC0 + 0x2B + 0x09 + 0xFF + 0xFE + 0xFF + 5 + 0x0C + 0x11;
    assert_eq!(
        u32::from(last("kind = 'j1939-tsc1'")),
        ((sum / 64 % 4 + sum / 8 + sum) % 8) << 4 | 5
    );
    assert_eq!(u32::from(last("kind = 'j1939-xbr'")), ((sum / 16 + sum) % 16) << 4 | 5);
}

#[test]
fn keys_that_cannot_serve_are_refused_with_the_reason() {
    let cases = [
        ("56|8", "kind = 'crc8'", "needs a `polynomial`"),
        ("56|8", "kind = 'crc8', polynomial = 0x1021", "from 0x01 to 0xFF"),
        ("56|4", "kind = 'crc8', polynomial = 7", "needs a signal of 8 bits"),
        ("56|8", "kind = 'j1939-tsc1'", "needs a signal of 4 bits"),
        ("56|8", "kind = 'sum', polynomial = 7", "apply only to kind = \"crc8\""),
        ("56|8", "kind = 'crc8-autosar', xor = 0", "has its own `xor`"),
        ("56|4", "kind = 'nibble-sum', start = 16", "`start` must be at most 0xF"),
        ("56|8", "kind = 'sum', prefix = ['id']", "\"id0\" to \"id3\""),
    ];
    for (sum, keys, reason) in cases {
        let mapping = format!(
            "[[message]]\nname = 'M'\nsend = true\nchecksum = {{ signal = 'Sum', {keys} }}"
        );
        let found = objections(&lines(1, sum), &mapping, 1);
        assert!(found.contains(reason), "{keys}: {found}");
    }
}
