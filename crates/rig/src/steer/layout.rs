//! A scenario's entries, and their text as a person would lay it out.

use std::collections::HashSet;

use toml::{Table, Value};

/// These keys lead an entry, in this order.
const LEADING: [&str; 8] =
    ["name", "load", "kind", "at_s", "duration_s", "after", "after_end_of", "from_s"];

/// The names in one list of entries.
#[derive(Clone, Debug, Default)]
pub(super) struct Names(HashSet<String>);

impl Names {
    pub fn taken<'a>(names: impl IntoIterator<Item = &'a str>) -> Self {
        Self(names.into_iter().map(str::to_owned).collect())
    }

    /// `wanted`, or else the first of `wanted-2`, `wanted-3` and so on that is free.
    pub fn claim(&mut self, wanted: &str) -> String {
        let (mut name, mut count) = (wanted.to_owned(), 1);
        while !self.0.insert(name.clone()) {
            count += 1;
            name = format!("{wanted}-{count}");
        }
        name
    }
}

/// Each `[[list]]` of a scenario.
pub(super) fn entries(scenario: &Table, list: &str) -> Vec<Table> {
    let values = scenario.get(list).and_then(Value::as_array).into_iter().flatten();
    values.filter_map(Value::as_table).cloned().collect()
}

pub(super) fn seconds(time_ms: u64) -> Value {
    (time_ms as f64 / 1000.0).into()
}

/// The plain keys, and then a `[section]` for each table.
pub(super) fn sections(table: &Table) -> String {
    let plain = table.iter().filter(|(_, value)| !value.is_table());
    let sections = table.iter().filter_map(|(name, value)| {
        Some(format!("\n[{}]\n{}", key(name), lines(value.as_table()?.iter())))
    });
    lines(plain) + &sections.collect::<String>()
}

pub(super) fn entry(list: &str, table: &Table) -> String {
    let mut pairs: Vec<_> = table.iter().collect();
    pairs.sort_by_key(|(name, _)| LEADING.iter().position(|it| it == name).unwrap_or(usize::MAX));
    format!("[[{list}]]\n{}", lines(pairs.into_iter()))
}

/// No text can break out of the comment.
pub(super) fn comment(text: &str) -> String {
    text.lines().map(|line| format!("# {}\n", line.replace(char::is_control, " "))).collect()
}

fn lines<'a>(pairs: impl Iterator<Item = (&'a String, &'a Value)>) -> String {
    pairs.map(|(name, value)| format!("{} = {value}\n", key(name))).collect()
}

fn key(name: &str) -> String {
    let is_bare = |c: char| c.is_ascii_alphanumeric() || "-_".contains(c);
    if !name.is_empty() && name.chars().all(is_bare) {
        name.to_owned()
    } else {
        Value::from(name).to_string()
    }
}
