use config::Source;
use embedded_can::{ExtendedId, StandardId};
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{Config, RngSeed};

use super::*;

/// The same cases in every run.
pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(6), failure_persistence: None, ..Config::default() }
}

/// The text with a few stretches cut out, or replaced by what parsers stumble over.
pub fn mangled(text: &'static str) -> impl Strategy<Value = String> {
    let snags = [
        "",
        "\"",
        "\\",
        "\n",
        ";",
        " ",
        "#",
        "(",
        ")",
        "[",
        "-",
        ".",
        ",",
        "*",
        "{n}",
        "0",
        "1",
        "64",
        "é",
        "€",
        "M",
        "m1",
        "NaN",
        "inf",
        "1e308",
        "4294967295",
        "18446744073709551615",
    ];
    let edit = (any::<Index>(), 0..4usize, prop::sample::select(snags.to_vec()));
    prop::collection::vec(edit, 1..5).prop_map(move |edits| {
        let mut chars: Vec<char> = text.chars().collect();
        for (at, cut, snag) in edits {
            let at = at.index(chars.len());
            chars.splice(at..chars.len().min(at + cut), snag.chars());
        }
        chars.into_iter().collect()
    })
}

pub fn parsed(text: &str) -> Dbc {
    Dbc::parse(&Source::shipped("test.dbc", text)).unwrap()
}

fn describe(dbc: &Dbc, id: u16, data: &[u8]) -> String {
    dbc.describe(&Frame::new(StandardId::new(id).unwrap(), data).unwrap())
}

fn warnings(dbc: &Dbc) -> Vec<String> {
    dbc.warnings().iter().map(Error::to_string).collect()
}

const SAMPLE: &str = r#"VERSION ""
NS_ :
    CM_
    VAL_
    BA_DEF_DEF_
    EV_DATA_
    SIG_VALTYPE_
    SIGTYPE_VALTYPE_
BS_:
BU_: Bms
BO_ 1 Pack: 8 Bms
 SG_ Current : 7|16@0- (0.1,0) [-100|100] "A" Rig,
   Logger
 SG_ State : 16|2@1+ (1,0) [0|0] "" Rig
 SG_ Power : 32|32@1- (1,0) [0|0] "kW" Rig
BO_ 2 Tree: 3 Bms
 SG_ Root M : 0|8@1+ (1,0) [0|0] "" Rig
 SG_ Branch m1M : 8|8@1+ (1,0) [0|0] "" Rig
 SG_ Twig m0 : 8|8@1+ (1,-40) [0|0] "" Rig
 SG_ Leaf m2 : 16|8@1+ (1,0) [0|0] "" Rig
BO_ 3 Wide: 64 Bms
 SG_ Serial : 444|64@1+ (1,0) [0|0] "" Rig
CM_ SG_ 1 State "On two
lines; with a \"quote\"";
BA_DEF_ BO_ "VFrameFormat" ENUM "StandardCAN","StandardCAN_FD";
BA_DEF_DEF_ "GenMsgCycleTime" 50;
BA_ "GenMsgCycleTime" BO_ 1 10;
BA_ "VFrameFormat" BO_ 2 1;
BA_ "GenSigStartValue" SG_ 1 State 2;
VAL_ 1 State 0 "Off"
  1 "On" ;
SIG_VALTYPE_ 1 Power : 1;
SG_MUL_VAL_ 2 Leaf Branch 2-4, 9-9;
"#;

#[test]
fn reads_byte_orders_signs_floats_and_value_names() {
    let dbc = parsed(SAMPLE);
    assert_eq!(warnings(&dbc), [""; 0]);
    let frame = [0xFF, 0x85, 1, 0, 0, 0, 0xC0, 0x3F];
    assert_eq!(describe(&dbc, 1, &frame), "Pack  Current = -12.3 A, State = On, Power = 1.5 kW");
    assert_eq!(describe(&dbc, 1, &frame[..2]), "Pack  Current = -12.3 A (only 2 of 8 bytes)");
    assert_eq!(describe(&dbc, 3, &[0xFF; 64]), format!("Wide  Serial = {}", u64::MAX));
    assert_eq!(describe(&dbc, 9, &[0xAB, 1]), "? AB 01");
}

#[test]
fn follows_a_cascade_of_multiplexors() {
    let dbc = parsed(SAMPLE);
    assert_eq!(describe(&dbc, 2, &[0, 3, 7]), "Tree  Root = 0, Twig = -37");
    assert_eq!(describe(&dbc, 2, &[1, 9, 7]), "Tree  Root = 1, Branch = 9, Leaf = 7");
    assert_eq!(describe(&dbc, 2, &[1, 5, 7]), "Tree  Root = 1, Branch = 5");
}

#[test]
fn attributes_give_cycle_times_and_frame_formats() {
    let dbc = parsed(SAMPLE);
    let found: Vec<_> =
        dbc.messages().iter().map(|message| (message.period_s, message.fd)).collect();
    assert_eq!(found, [(Some(0.01), false), (Some(0.05), true), (Some(0.05), true)]);
}

#[test]
fn a_flawed_file_loads_with_a_warning_for_each_flaw() {
    let dbc = parsed(
        r#"BO_ 1 Old: 1 X
BO_ 1 New: 2 X
 SG_ Fine : 0|8@1+ (1,0) [0|0] "" X
 SG_ Over : 4|8@1+ (1,0) [0|0] "" X
 SG_ Long : 12|8@1+ (1,0) [0|0] "" X
 SG_ Comma : 0|8@1+ (0,5,0) [0|0] "" X
BO_ 1075054137 Unflagged: 0 X
BO_ 3221225472 VECTOR__INDEPENDENT_SIG_MSG: 0 Vector__XXX
 SG_ Orphan : 0|8@1+ (1,0) [0|0] "" X
"#,
    );
    let expected = [
        "test.dbc:2: `New` has the identifier of `Old`; the later one is used",
        "test.dbc:4: `New.Over` overlaps `Fine`",
        "test.dbc:5: `New.Long` needs 3 bytes, but its message has 2",
        "test.dbc:6: `SG_` is skipped: found `,` in place of `)`",
        "test.dbc:7: `Unflagged`: 0x40140639 is not bit 31 and 29 bits, and is taken as the extended identifier 0x140639",
    ];
    assert_eq!(warnings(&dbc), expected);
    assert_eq!(describe(&dbc, 1, &[0x21, 0x03]), "New  Fine = 33, Over = 50");
    assert_eq!(dbc.message(ExtendedId::new(0x140639).unwrap().into()).unwrap().name, "Unflagged");
    assert_eq!(dbc.messages().len(), 3);
}

#[test]
fn a_name_that_one_frame_has_twice_belongs_to_one_signal() {
    let signal = |layout| format!(" SG_ Blank : {layout} (1,0) [0|0] \"\" X\n");
    let dbc =
        parsed(&format!("BO_ 1 A: 3 X\n{}", ["7|8@0+", "8|8@1+", "16|8@1+"].map(signal).concat()));
    let owners: Vec<_> = dbc.messages()[0].signals.iter().map(|signal| signal.owns_name).collect();
    assert_eq!(owners, [false, true, false]);
    assert_eq!(warnings(&dbc)[0], "test.dbc:3: `A` has another signal named `Blank`");
}

#[test]
fn a_careless_comment_does_not_swallow_what_follows() {
    let comments =
        [r#""a 5" disk";"#, r#""C:\";"#, r#""no end"#, r#""no semicolon""#, r#""a; b" ;"#];
    for comment in comments {
        let dbc =
            parsed(&format!("CM_ {comment}\nBO_ 1 A: 1 X\n SG_ B : 0|8@1+ (1,0) [0|0] \"V\" X\n"));
        assert_eq!(describe(&dbc, 1, &[5]), "A  B = 5 V", "{comment}");
    }
}

#[test]
fn a_statement_quoted_in_a_comment_stays_text() {
    let dbc = parsed(&format!("{SAMPLE}CM_ BO_ 1 \"It was:\nBO_ 1 Old: 8 Bms\nonce\";\n"));
    assert_eq!(warnings(&dbc), [""; 0]);
    assert!(describe(&dbc, 1, &[0; 8]).starts_with("Pack  Current = 0 A"));
}

#[test]
fn multiplexors_in_a_circle_do_not_hang() {
    let dbc = parsed(&format!("{SAMPLE}SG_MUL_VAL_ 2 Root Branch 0-9;"));
    assert!(warnings(&dbc).iter().any(|warning| warning.contains("form a circle")));
    assert_eq!(describe(&dbc, 2, &[0, 3, 7]), "Tree  Root = 0, Twig = -37");
}

#[test]
fn a_signal_without_a_unit_does_not_take_in_every_line_after_it() {
    let dbc = parsed(&format!("BO_ 1 A: 1 X\n SG_ B : 0|8@1+ (1,0)\n{}", "junk\n".repeat(200_000)));
    assert!(warnings(&dbc)[1].contains("`junk` is skipped"));
}

#[test]
fn other_files_and_huge_ones_are_refused() {
    let refusal = |text: String| Dbc::parse(&Source::shipped("x", text)).unwrap_err().message;
    assert!(refusal(String::new()).starts_with("is not a DBC"));
    assert!(refusal("(1.0) can0 123#AA\n".to_owned()).starts_with("is not a DBC"));
    assert!(refusal(" ".repeat(MAX_BYTES + 1)).starts_with("is larger than 32 MiB"));
}

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn a_mangled_file_keeps_the_message_after_it(
        text in mangled(SAMPLE), data in prop::collection::vec(any::<u8>(), 0..=64),
    ) {
        let dbc = parsed(&format!("{text};\nBO_ 99 Last: 1 X\n SG_ S : 0|8@1+ (1,0) [0|0] \"\" X\n"));
        prop_assert_eq!(describe(&dbc, 99, &[7]), "Last  S = 7");
        for message in dbc.messages() {
            prop_assert!(!dbc.describe(&Frame::new(message.id, &data).unwrap()).contains('\n'));
        }
    }

    #[test]
    fn random_text_is_no_dbc(text in "[^_VF]*") {
        prop_assert!(Dbc::parse(&Source::shipped("x", text)).is_err());
    }
}
