//! The values by which a sender says that it has no value.

use crate::dbc::Signal;

/// What a value table calls a value that the rig sends for a missing reading.
const NOT_AVAILABLE: [&str; 3] = ["notavailable", "signalnotavailable", "sna"];
/// Words that mark a measurement's value as none.
const RESERVED_WORDS: [&str; 16] = [
    "invalid",
    "error",
    "err",
    "fault",
    "failure",
    "init",
    "initialization",
    "initialisation",
    "unavailable",
    "unknown",
    "undefined",
    "reserved",
    "sna",
    "na",
    "ungültig",
    "fehler",
];
const RESERVED_PHRASES: [&str; 6] =
    ["notavail", "notvalid", "invalid", "nodata", "novalue", "nichtverf"];

fn letters(name: &str) -> String {
    name.replace(|c: char| !c.is_alphanumeric(), "").to_lowercase()
}

/// The raw values that the DBC calls "not available".
pub(super) fn not_available(signal: &Signal) -> Vec<u64> {
    let named =
        signal.names.iter().filter(|(_, name)| NOT_AVAILABLE.contains(&letters(name).as_str()));
    named.map(|(raw, _)| *raw).collect()
}

/// Those, and the others that a received signal's table marks as no value. In a table of states,
/// "Invalid" or "Error" is a state like any other.
pub(super) fn reserved(signal: &Signal) -> Vec<u64> {
    let is_reserved = |name: &str| {
        let (whole, lower) = (letters(name), name.to_lowercase());
        let mut words = lower.split(|c: char| !c.is_alphanumeric());
        let has_word =
            words.clone().chain([whole.as_str()]).any(|word| RESERVED_WORDS.contains(&word));
        has_word && !words.any(|word| ["no", "not"].contains(&word))
            || RESERVED_PHRASES.iter().any(|phrase| whole.contains(phrase))
    };
    let is_scaled =
        !super::units::is_blank(&signal.unit) || (signal.factor, signal.offset) != (1.0, 0.0);
    // A wide signal whose table names only its topmost values counts something.
    let at_the_top =
        |(raw, name): &(u64, String)| is_reserved(name) && signal.field.mask() - raw < 16;
    let is_count = signal.field.bits() >= 8 && signal.names.iter().all(at_the_top);
    if !(is_scaled && signal.field.bits() > 2 || is_count) {
        return not_available(signal);
    }
    signal.names.iter().filter(|(_, name)| is_reserved(name)).map(|(raw, _)| *raw).collect()
}

/// The least and the greatest number, before scaling, that the bits hold and the DBC allows.
pub(super) fn range(signal: &Signal) -> (f64, f64) {
    let (low, high) = signal.capacity();
    let Some(range) = &signal.range else { return (low, high) };
    let [a, b] = [*range.start(), *range.end()].map(|end| (end - signal.offset) / signal.factor);
    let (least, most) = match signal.encoding.is_float() {
        true => (a.min(b), a.max(b)),
        // A limit is often written with fewer digits than the factor has.
        false => ((a.min(b) - 0.01).ceil(), (a.max(b) + 0.01).floor()),
    };
    if least.max(low) < most.min(high) { (least.max(low), most.min(high)) } else { (low, high) }
}

/// Whether a number lies within `range`, give or take the rounding of a 32-bit float.
pub(super) fn is_within(number: f64, (low, high): (f64, f64), is_float: bool) -> bool {
    let slack = |end: f64| if is_float { f64::from(f32::EPSILON) * end.abs() } else { 0.0 };
    (low - slack(low)..=high + slack(high)).contains(&number)
}
