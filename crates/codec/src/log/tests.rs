use embedded_can::{ExtendedId, Id, StandardId};
use proptest::prelude::*;

use super::*;
use crate::Frame;
use crate::dbc::FD_LENGTHS;
use crate::dbc::tests::{mangled, seeded};

/// Each entry in a few words, or the error that ended the log.
fn read(log: impl AsRef<[u8]>) -> Vec<String> {
    let short = |entry| match entry {
        Ok(Entry::Data(Record { time_s, channel, frame })) => {
            let extended = if matches!(frame.id(), Id::Extended(_)) { "x" } else { "" };
            let fd = if frame.is_fd() { " fd" } else { "" };
            let time = time_s.map_or("-".to_owned(), |time_s| time_s.to_string());
            format!("{time} {channel} {:X}{extended}{fd} {:02X?}", frame.raw_id(), frame.data())
        }
        Ok(Entry::Unreadable(error)) => format!("skipped {}", error.place),
        Ok(other) => format!("{other:?}"),
        Err(error) => format!("refused {error}"),
    };
    match Reader::new("log", log.as_ref()) {
        Ok(reader) => reader.map(short).collect(),
        Err(error) => vec![short(Err(error))],
    }
}

const LOG_FORM: &str = "(1.5) can0 123#AABB\n(2.0) can1 00000123#11.22 T\n(2.5) can0 123##1AABB R\n\
    (3.0) can0 123#R2\n(3.5) can0 20000004#0004000000000000\n(4.0) can0 7FF#\n\
    (4.5) can0 123#0102030405060708_F\n";

const SCREEN_FORM: &str = "  can0  123   [2]  AA BB\n (001.250000)  can0  TX B -  1F334455  [02]  AA BB\n\
    (1970-01-02 00:00:01.500000)  can0  123   [2]  41 20   'A '\n  can0  123   [2]  remote request\n\
    can0  20000004   [8]  00 04 00 00 00 00 00 00   ERRORFRAME\n\tcontroller-problem{rx-error-warning}\n\
    \x1b[31mcan0\x1b[0m  123   [1]  10100101\n";

const ASC: &str = "date Mit Mär 3 10:00:00.000 2021\nbase dec  timestamps relative\nno internal events logged\n\
    Begin Triggerblock\n 0.100000 Start of measurement\n 0.200000 1  291x  Rx   d 2 170 187\n\
    0.100000 1  291  TxRq d 1 1\n 0,100000 2  ACC  Tx   d 1 7  Length = 0 BitCount = 0 ID = 100\n\
    0.5 CANFD 1 Rx 256 Name 1 0 2  2 1 2 0 0 3000 0\n 0.5 CANFD 1 Rx 256 0 0 1  1 9 0 0 0 0\n\
    0.5 1 ErrorFrame\n 0.5 1 100 Rx r\nEnd TriggerBlock\n";

#[test]
fn reads_every_kind_of_line_in_candumps_log_form() {
    let expected = [
        "1.5 can0 123 [AA, BB]",
        "2 can1 123x [11, 22]",
        "2.5 can0 123 fd [AA, BB]",
        "RemoteFrame",
        "ErrorFrame",
        "4 can0 7FF []",
        "4.5 can0 123 [01, 02, 03, 04, 05, 06, 07, 08]",
    ];
    assert_eq!(read(LOG_FORM), expected);
}

#[test]
fn reads_the_screen_form_with_any_of_candumps_options() {
    let expected = [
        "- can0 123 [AA, BB]",
        "1.25 can0 1F334455x fd [AA, BB]",
        "86401.5 can0 123 [41, 20]",
        "RemoteFrame",
        "ErrorFrame",
        "- can0 123 [A5]",
    ];
    assert_eq!(read(SCREEN_FORM), expected);
}

#[test]
fn reads_asc_in_decimal_with_relative_times_and_names() {
    let expected = [
        "0.3 1 123x [AA, BB]",
        "0.5 2 64 [07]",
        "1 1 100 fd [01, 02]",
        "1.5 1 100 [09]",
        "ErrorFrame",
        "RemoteFrame",
    ];
    assert_eq!(read(ASC), expected);
}

#[test]
fn line_ends_and_encodings_change_nothing() {
    let wide: Vec<u8> =
        format!("\u{feff}{ASC}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for form in [
        ASC.replace('\n', "\r\n").into(),
        ASC.replace('\n', "\r").into(),
        format!("\u{feff}{ASC}").into(),
        wide,
    ] {
        assert_eq!(read(form), read(ASC));
    }
}

#[test]
fn a_broken_line_is_named_and_costs_only_itself() {
    let log = "my notes\r\n(1.0) can0 123#AA\r\n(2.0) can0 123#AAB\r\ncan0 123 [3] AA BB\r\n(3.0) can0 123#BB";
    let expected =
        ["skipped log:1", "1 can0 123 [AA]", "skipped log:3", "skipped log:4", "3 can0 123 [BB]"];
    assert_eq!(read(log), expected);
}

#[test]
fn what_is_no_log_is_refused_with_the_reason() {
    let refusals: [(&[u8], &str); 4] = [
        (b"", "log: holds no CAN frames"),
        (b"time,id,data\n0.1,123,AA\n", "log:1: no CAN frame can be read"),
        (b"LOGG\x90\0\0\0", "log: is a Vector BLF log"),
        (&[b'x'; 70_000], "log:1: the line is longer than 64 KiB"),
    ];
    for (log, reason) in refusals {
        let entries = read(log);
        assert!(
            entries.len() == 1 && entries[0].starts_with(&format!("refused {reason}")),
            "{entries:?}"
        );
    }
}

fn any_frame() -> impl Strategy<Value = Frame> {
    let standard = (0..0x800u16).prop_map(|raw| Id::from(StandardId::new(raw).unwrap()));
    let extended = (0..1u32 << 29).prop_map(|raw| Id::from(ExtendedId::new(raw).unwrap()));
    let parts = (prop_oneof![standard, extended], 0..16usize, any::<bool>(), any::<[u8; 64]>());
    parts.prop_map(|(id, code, fd, data)| {
        let frame = Frame::new(id, &data[..FD_LENGTHS[code]]).unwrap();
        if fd { frame.into_fd() } else { frame }
    })
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn what_is_written_reads_back(frames in prop::collection::vec(any_frame(), 1..20), asc: bool) {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join(if asc { "run.ASC" } else { "run.log" });
        let timed: Vec<_> = (0..).map(|tick| Some(f64::from(tick) / 8.0)).zip(frames).collect();
        let mut writer = Writer::create(&path).unwrap();
        for (time_s, frame) in &timed {
            writer.write(time_s.unwrap(), Direction::Tx, frame).unwrap();
        }
        writer.finish().unwrap();
        let text = std::fs::read(&path).unwrap();
        prop_assert_eq!(text.starts_with(b"date "), asc);
        let data = |entry| match entry {
            Ok(Entry::Data(Record { time_s, frame, .. })) => (time_s, frame),
            other => panic!("{other:?}"),
        };
        prop_assert_eq!(Reader::new("log", &text[..]).unwrap().map(data).collect::<Vec<_>>(), timed);
    }
}

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn a_mangled_log_never_hides_the_frame_after_it(
        log in prop_oneof![mangled(LOG_FORM), mangled(SCREEN_FORM), mangled(ASC)],
    ) {
        let entries = read(format!("// notes\n{log}\n(9.0) can0 123#AA\n"));
        prop_assert_eq!(entries.last().unwrap(), "9 can0 123 [AA]");
    }

    #[test]
    fn random_bytes_end_in_entries_or_a_refusal(log: Vec<u8>) {
        prop_assert!((1..=log.len() + 1).contains(&read(&log).len()));
    }
}
