//! Finds messages and signals by name. In a pattern `*` stands for anything and `{n}` for a number.

use crate::dbc::{Dbc, Message, Signal};

const NUMBER: &str = "{n}";

/// A signal, by its positions in the DBC.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Place {
    pub message: usize,
    pub signal: usize,
}

impl Place {
    pub fn signal(self, dbc: &Dbc) -> &Signal {
        &dbc.messages()[self.message].signals[self.signal]
    }

    pub fn name(self, dbc: &Dbc) -> String {
        format!("{}.{}", dbc.messages()[self.message].name, self.signal(dbc).name)
    }
}

pub fn is_pattern(name: &str) -> bool {
    name.contains('*') || name.contains(NUMBER)
}

pub fn messages(dbc: &Dbc, pattern: &str) -> Result<Vec<usize>, String> {
    let all = dbc.messages();
    let found: Vec<_> =
        (0..all.len()).filter(|&i| numbers(pattern, &all[i].name).is_some()).collect();
    if found.is_empty() {
        let is_namesake = |name: &&str| name.rsplit_once(':').is_some_and(|(_, it)| it == pattern);
        let namesakes: Vec<_> = all.iter().map(|it| it.name.as_str()).filter(is_namesake).collect();
        if !namesakes.is_empty() {
            let choices = namesakes.join("` or `");
            return Err(format!("several files have a message `{pattern}`; write `{choices}`"));
        }
        let hint = config::suggestion(pattern, all.iter().map(|message| message.name.as_str()));
        return Err(format!("{} has no message `{pattern}`; {hint}", dbc.name()));
    }
    Ok(found)
}

/// The one signal of this message that fits.
pub fn signal_in(message: &Message, pattern: &str) -> Result<Option<usize>, String> {
    let fits = |&i: &usize| numbers(pattern, &message.signals[i].name).is_some();
    match (0..message.signals.len()).filter(fits).collect::<Vec<_>>()[..] {
        [] => Ok(None),
        [only] => Ok(Some(only)),
        [a, b, ..] => {
            let (a, b) = (&message.signals[a].name, &message.signals[b].name);
            Err(format!("`{pattern}` fits both `{a}` and `{b}` in `{}`", message.name))
        }
    }
}

/// Every signal that `Message.Signal` or `Signal` fits, with the numbers that `{n}` took.
pub fn matches(dbc: &Dbc, pattern: &str) -> Result<Vec<(Vec<u64>, Place)>, String> {
    let (of_message, of_signal) = pattern.split_once('.').unwrap_or(("*", pattern));
    let within = messages(dbc, of_message)?;
    let mut found = Vec::new();
    for &message in &within {
        let Message { name, signals, .. } = &dbc.messages()[message];
        let outer = numbers(of_message, name).unwrap_or_default();
        found.extend(signals.iter().enumerate().filter_map(|(signal, Signal { name, .. })| {
            Some(([&outer[..], &numbers(of_signal, name)?].concat(), Place { message, signal }))
        }));
    }
    if found.is_empty() {
        return Err(format!(
            "{} has no signal `{pattern}`; {}",
            dbc.name(),
            hint(dbc, &within, of_signal)
        ));
    }
    found.sort();
    Ok(found)
}

/// One signal, or for a pattern with `{n}` those from the number `first` on, in order.
pub fn series(dbc: &Dbc, pattern: &str, first: Option<u64>) -> Result<Vec<Place>, String> {
    let mut found = matches(dbc, pattern)?;
    if let Some(first) = first {
        found.retain(|(numbers, _)| numbers.last().is_none_or(|&last| last >= first));
    }
    for pair in found.windows(2) {
        let (a, b) = (pair[0].1.name(dbc), pair[1].1.name(dbc));
        match (&pair[0].0[..], &pair[1].0[..]) {
            (x, y) if x == y => {
                return Err(format!(
                    "`{pattern}` fits both `{a}` and `{b}`; write which, as Message.Signal"
                ));
            }
            ([x], [y]) if y - x > 1 => {
                return Err(format!(
                    "`{pattern}` skips from `{a}` to `{b}`; list the signals, or give `first`"
                ));
            }
            _ => {}
        }
    }
    Ok(found.into_iter().map(|(_, place)| place).collect())
}

/// The nearest name, from the messages that were asked for if they have one.
fn hint(dbc: &Dbc, within: &[usize], wanted: &str) -> String {
    let numbered = wanted.contains(NUMBER);
    let names_in = |messages: &mut dyn Iterator<Item = &Message>| {
        let mut names = Vec::new();
        for message in messages {
            names.extend(message.signals.iter().map(|signal| {
                let name =
                    if numbered { with_placeholder(&signal.name) } else { signal.name.clone() };
                (name, message.name.clone())
            }));
        }
        names.dedup();
        names
    };
    let near = names_in(&mut within.iter().map(|&index| &dbc.messages()[index]));
    for names in [&near, &names_in(&mut dbc.messages().iter())] {
        let best = config::nearest(wanted, names.iter().map(|(name, _)| name.as_str()));
        let mut holders = names.iter().filter(|(name, _)| Some(name.as_str()) == best);
        match (holders.next(), holders.next()) {
            (Some((name, message)), None) => return format!("did you mean `{message}.{name}`?"),
            (Some((name, _)), Some(_)) => return format!("did you mean `{name}`?"),
            (None, _) => {}
        }
    }
    config::suggestion(wanted, near.iter().map(|(name, _)| name.as_str()))
}

/// `Cell{n}` for `Cell07`.
fn with_placeholder(name: &str) -> String {
    let digit = |c: char| c.is_ascii_digit();
    match name.rfind(digit) {
        Some(last) => {
            format!("{}{NUMBER}{}", name[..last].trim_end_matches(digit), &name[last + 1..])
        }
        None => name.to_owned(),
    }
}

/// What each `{n}` stands for, if the name fits. Only the last `*` is ever retried, which is
/// enough and keeps the work quadratic.
fn numbers(mut pattern: &str, mut name: &str) -> Option<Vec<u64>> {
    let (mut found, mut retry) = (Vec::new(), None);
    loop {
        if let Some(rest) = pattern.strip_prefix('*') {
            (pattern, retry) = (rest, Some((rest, name, found.len())));
            continue;
        }
        let step = match (pattern.strip_prefix(NUMBER), pattern.chars().next()) {
            (Some(rest), _) => {
                let after = name.trim_start_matches(|c: char| c.is_ascii_digit());
                let number = name[..name.len() - after.len()].parse().ok();
                found.extend(number);
                number.map(|_: u64| (rest, after))
            }
            (None, Some(c)) => pattern.strip_prefix(c).zip(name.strip_prefix(c)),
            (None, None) if name.is_empty() => return Some(found),
            (None, None) => None,
        };
        (pattern, name) = match step {
            Some(step) => step,
            None => {
                let (rest, from, count) = retry?;
                let shorter = from.strip_prefix(|_| true)?;
                found.truncate(count);
                retry = Some((rest, shorter, count));
                (rest, shorter)
            }
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pattern_takes_whole_numbers_and_nothing_else() {
        assert_eq!(numbers("Cell_{n}", "Cell_007"), Some(vec![7]));
        assert_eq!(numbers("Cell_{n}", "Cell_007_flag"), None);
        assert_eq!(numbers("Cell_{n}", "Cell_"), None);
        assert_eq!(numbers("*{n}", "M2Cell12"), Some(vec![12]));
        assert_eq!(numbers("M{n}*l{n}", "M2Cell12"), Some(vec![2, 12]));
        assert_eq!(numbers("*_Crc", "Bms_Crc_Crc"), Some(vec![]));
        assert_eq!(with_placeholder("M2_Cell07_V"), "M2_Cell{n}_V");
    }
}
