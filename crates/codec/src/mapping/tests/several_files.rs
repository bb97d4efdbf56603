use super::*;
use crate::dbc::Dbc;

fn merged(files: &[(&str, &str)]) -> Dbc {
    let parse =
        |(name, lines): &(&str, &str)| Dbc::parse(&Source::shipped(*name, dbc(lines))).unwrap();
    Dbc::merge(files.iter().map(parse).collect())
}

fn names(dbc: &Dbc) -> Vec<&str> {
    dbc.messages().iter().map(|message| message.name.as_str()).collect()
}

#[test]
fn a_later_file_replaces_a_message_of_the_same_name_and_identifier() {
    let dbc = merged(&[("a.dbc", "1 Shunt: 2\n2 Cells: 8"), ("b.dbc", "1 Shunt: 6")]);
    assert_eq!((names(&dbc), dbc.messages()[1].len), (vec!["Cells", "Shunt"], 6));
    assert_eq!(dbc.warnings()[0].to_string(), "a.dbc:1: `Shunt` is replaced by the one in b.dbc");
}

#[test]
fn namesakes_are_told_apart_by_their_files() {
    let status = |id| format!("{id} Status: 1\nOn : 0|1@1+ (1,0) [0|0] \"\"");
    let (a, b) = (status(1), status(2));
    assert_eq!(names(&merged(&[("a/can.dbc", &a), ("b/can.dbc", &b)])), ["1:Status", "2:Status"]);
    let dbc = merged(&[("bms.v2.dbc", &a), ("io.dbc", &b)]);
    let bind = |signal| {
        let mapping = format!("send = [{{ constant = 1, signal = '{signal}' }}]");
        read(&mapping).unwrap().bind(&dbc, 1, TICK_S)
    };
    let refusal = bind("Status.On").unwrap_err()[0].to_string();
    assert!(refusal.ends_with("write `bms_v2:Status` or `io:Status`"), "{refusal}");
    assert_eq!(show(&frames(&bind("io:Status.On").unwrap(), Input::Voltage, &[0.0], 1)[0]), "2#01");
}

#[test]
fn of_two_messages_with_one_identifier_the_mapping_may_use_either_but_not_both() {
    let dbc = merged(&[("a.dbc", "1 Old: 1"), ("b.dbc", "1 New: 2")]);
    assert!(dbc.warnings()[0].to_string().contains("has the identifier of `Old` in a.dbc"));
    assert_eq!(dbc.describe(&frame("1#0000")), "New");
    let bind = |name| {
        read(&format!("message = [{{ name = '{name}', send = true }}]"))
            .unwrap()
            .bind(&dbc, 1, TICK_S)
    };
    assert_eq!(show(&frames(&bind("Old").unwrap(), Input::Voltage, &[0.0], 1)[0]), "1#00");
    assert!(bind("*").unwrap_err()[0].message.contains("which is in use too"));
}
