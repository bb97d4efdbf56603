use signals::{Quantity, Table};

use super::*;

const FLAG: Quantity = Quantity::CloseContactor;
const BUS: &str = r#"1 State: 2
    Main : 0|8@1+ (1,0) [0|0] ""
    Sub : 8|8@1+ (1,0) [0|0] ""
    2 Shunt: 1
    Amps : 0|8@1- (1,0) [0|0] "A"
    3 Slow: 1
    Fault : 0|1@1+ (1,0) [0|0] ""
    BA_ "GenMsgCycleTime" BO_ 3 1000;
    VAL_ 1 Main 0 "Standby" 1 "Open" 2 "Normal";
    VAL_ 1 Sub 0 "Entry" 1 "A" 2 "B";"#;
const HEAD: &str = "send = [{ quantity = 'pack.current_a', signal = 'Amps' }]
    [[receive]]
    quantity = 'pack.close_contactor'\n";
const CLOSE: &str = "close = { signal = 'State.Sub', equals = ['A', 'B'], after_s = 0.125 }\n";
/// At 4 A or more, or without a current, it waits for a fuse.
const OPEN: &str = "open = [
    { signal = 'Main', equals = 'Open', and = { signal = 'Amps', above = -4, below = 4 }, after_s = 0.5 },
    { signal = 'Main', equals = 'Open', after_s = 3.5 },
]";

struct Bench(Decoder, Table);

impl Bench {
    fn new(rules: &str) -> Self {
        let binding = bind(BUS, &format!("{HEAD}{rules}"), 1);
        assert!(binding.maps(FLAG));
        Self(binding.decoder(), binding.table(0.0))
    }

    /// Closed since 0.125 s.
    fn closed() -> Self {
        let mut bench = Self::new(&format!("{CLOSE}{OPEN}"));
        assert_eq!(bench.hear(0.0, "1#0201").at(0.25), Some(true));
        bench
    }

    fn hear(&mut self, time_s: f64, shown: &str) -> &mut Self {
        self.0.observe(&shown.split(' ').map(frame).collect::<Vec<_>>(), time_s);
        self
    }

    fn at(&mut self, now_s: f64) -> Option<bool> {
        self.0.settle(now_s, &mut self.1);
        self.1.refresh(now_s);
        self.1.flag(FLAG)
    }

    /// The time of the first change, while these frames repeat from `from_s` on.
    fn change_s(&mut self, from_s: f64, shown: &str) -> Option<f64> {
        let before = self.1.flag(FLAG);
        let mut times = (0..60).map(|tick| from_s + f64::from(tick) * TICK_S);
        times.find(|&now_s| self.hear(now_s, shown).at(now_s) != before)?;
        Some(self.1.arrivals_s(FLAG)[0])
    }
}

#[test]
fn a_state_that_lasts_one_frame_closes_it_at_that_frames_time_plus_the_delay() {
    let mut bench = Bench::new(&format!("{CLOSE}{OPEN}"));
    assert_eq!(bench.at(0.0), None);
    assert_eq!(bench.hear(0.031_25, "1#0000 1#0002 1#0000").at(0.1), Some(false));
    assert_eq!(bench.change_s(0.1, "1#0000"), Some(0.156_25));
    assert_eq!(bench.change_s(0.3, "1#0000"), None);
}

#[test]
fn it_waits_for_the_fuse_under_a_high_current_or_without_one() {
    assert_eq!(Bench::closed().change_s(0.25, "2#03 1#0100"), Some(0.75));
    assert_eq!(Bench::closed().change_s(0.25, "2#04 1#0100"), Some(3.75));
    assert_eq!(Bench::closed().hear(0.25, "2#00").change_s(1.0, "1#0100"), Some(4.5));
}

#[test]
fn a_later_closing_cancels_an_opening_that_would_come_after_it() {
    let mut bench = Bench::new(&format!("{CLOSE}{OPEN}"));
    assert_eq!(bench.hear(0.0, "1#0100").at(0.0), Some(false));
    assert_eq!(bench.change_s(1.0, "1#0201"), Some(1.125));
    assert_eq!(bench.change_s(1.25, "1#0200"), None);
}

#[test]
fn of_two_changes_at_one_time_the_opening_prevails() {
    let mut bench = Bench::new(
        "open = { signal = 'Main', not_equals = 2 }\nclose = { signal = 'Sub', equals = 1 }",
    );
    assert_eq!(bench.hear(0.0, "1#0001").at(0.0), Some(false));
}

#[test]
fn it_is_stale_as_soon_as_any_of_its_messages_is() {
    let rules = format!("{CLOSE}open = {{ signal = 'Fault', equals = true }}");
    let mut bench = Bench::new(&rules);
    assert_eq!(bench.hear(0.0, "1#0001").at(0.2), None);
    assert_eq!(bench.hear(0.2, "1#0001 3#00").at(0.2), Some(true));
    assert_eq!([bench.at(0.5), bench.at(0.51)], [Some(true), None]);
    assert_eq!(bench.hear(3.1, "1#0001").at(3.1), Some(true));
    assert_eq!(bench.hear(3.21, "1#0001").at(3.21), None);
}

#[test]
fn a_change_that_falls_due_in_silence_is_made_but_is_not_fresh() {
    let mut bench = Bench::closed();
    assert_eq!(bench.hear(0.25, "2#00 1#0100").at(0.6), None);
    assert_eq!((bench.at(0.8), bench.1.latest(FLAG)[0]), (None, 0.0));
}

#[test]
fn a_restart_opens_it() {
    let mut bench = Bench::closed();
    bench.0.restart();
    assert_eq!(bench.at(0.26), Some(false));
    assert_eq!(bench.change_s(0.5, "1#0201"), Some(0.625));
}

#[test]
fn rules_that_cannot_serve_are_refused_with_the_reason() {
    let cases = [
        ("", "needs a condition under `open` too"),
        ("open = []", "needs a condition under `open` too"),
        (
            "open = { signal = 'Mian', equals = 1 }",
            "receive[0].open.signal: test.dbc has no signal",
        ),
        (
            "open = [{ signal = 'Main', equals = 'Opne' }]",
            "open[0].equals: `Main` has no value named",
        ),
        (
            "open = { signal = 'Main', equals = 256 }",
            "is 256, but the signal never has such a value",
        ),
        ("open = { signal = 'Main', equals = [] }", "is an empty list"),
        ("open = { signal = 'Main' }", "needs one test"),
        ("open = { signal = 'Main', above = 3, below = 2 }", "must be less than `below`"),
        ("open = { signal = 'Main', equals = 1, after = 1 }", "did you mean `after_s`"),
        ("open = { signal = 'Main', equals = 1, after_s = -1 }", "write 0 or more"),
        ("open = { signal = 'Amps', above = 1 }", "tests only what the rig sends"),
        (
            "open = { signal = 'Main', equals = 1, and = { signal = 'Sub', equals = 1, after_s = 1 } }",
            "open.and: takes only",
        ),
        ("open = { signal = 'Main', equals = 1 }\nsignal = 'Main'", "signal: cannot go with"),
        (
            "open = { signal = 'Main', equals = 1 }\n[[receive]]\nquantity = 'pack.close_contactor'\nsignal = 'Fault'",
            "already comes from",
        ),
    ];
    for (keys, reason) in cases {
        let found = objections(BUS, &format!("{HEAD}{CLOSE}{keys}"), 1);
        assert!(found.contains(reason), "{keys}: {found}");
    }
    let of_a_number = format!("{HEAD}{CLOSE}{OPEN}").replace("close_contactor", "soc");
    assert!(objections(BUS, &of_a_number, 1).contains("must be a flag of the pack"));
    assert!(objections(BUS, HEAD, 1).contains("needs the key `signal`"));
}
