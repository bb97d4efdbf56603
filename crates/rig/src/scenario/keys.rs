//! Which keys an entry takes depends on its kind.

use config::Invalid;
use toml::Value;

/// Refuses a key that another kind of entry takes, since it would be ignored here.
pub(crate) fn only(
    table: Option<&Value>,
    shared: &[&str],
    own: &[&str],
    what: &str,
) -> Result<(), Invalid> {
    let mut keys = table.and_then(Value::as_table).into_iter().flat_map(|table| table.keys());
    match keys.find(|key| !shared.contains(&key.as_str()) && !own.contains(&key.as_str())) {
        Some(key) => Err(Invalid::new(
            key,
            format!("does not apply to {what}, which takes {}", [own, shared].concat().join(", ")),
        )),
        None => Ok(()),
    }
}

/// One `[[list]]` of a document, as it is written.
pub(crate) fn entry<'a>(
    document: &'a config::Document,
    list: &str,
    index: usize,
) -> Option<&'a Value> {
    document.table().get(list)?.get(index)
}
