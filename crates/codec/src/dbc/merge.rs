//! Several DBC files as the description of one bus.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use config::Error;

use super::{Dbc, Message};

impl Dbc {
    /// One bus from several files. Vendors' files overlap, so a clash is a warning:
    ///
    /// - Of two messages with one name and one identifier, the later file's replaces the other.
    /// - Messages that share only their identifier both stay, as they do within a file.
    /// - Messages that share only their name are called `FILE:Name`, without the file's extension.
    pub fn merge(files: Vec<Self>) -> Self {
        let mut files = match <[Self; 1]>::try_from(files) {
            Ok([only]) => return only,
            Err(files) => files,
        };
        let mut warnings: Vec<_> = files.iter_mut().flat_map(|it| it.warnings.drain(..)).collect();
        drop_replaced(&mut files, &mut warnings);
        qualify_names(&mut files, &mut warnings);
        note_shared_ids(&files, &mut warnings);
        let bit_rate = bit_rate(&files, &mut warnings);
        let name = files.iter().map(Self::name).collect::<Vec<_>>().join(" + ");
        let messages = files.into_iter().flat_map(|file| file.messages).collect();
        Self::new(name, messages, bit_rate, warnings)
    }
}

fn warning(file: &str, message: &Message, text: String) -> Error {
    Error::new(format!("{file}:{}", message.line), text)
}

fn drop_replaced(files: &mut [Dbc], warnings: &mut Vec<Error>) {
    let mut later = HashMap::new();
    for Dbc { name, messages, .. } in files.iter_mut().rev() {
        messages.retain(|message| {
            let Some(other) = later.get(&(message.id, message.name.clone())) else { return true };
            let text = format!("`{}` is replaced by the one in {other}", message.name);
            warnings.push(warning(name, message, text));
            false
        });
        later.extend(messages.iter().map(|it| ((it.id, it.name.clone()), name.clone())));
    }
}

fn qualify_names(files: &mut [Dbc], warnings: &mut Vec<Error>) {
    let mut holders: HashMap<String, HashSet<usize>> = HashMap::new();
    for (position, file) in files.iter().enumerate() {
        for message in &file.messages {
            holders.entry(message.name.clone()).or_default().insert(position);
        }
    }
    // A dot would end the message's name in `Message.Signal`.
    let stem = |file: &Dbc| {
        Path::new(&file.name).file_stem().unwrap_or_default().to_string_lossy().replace('.', "_")
    };
    let stems: Vec<_> = files.iter().map(stem).collect();
    for (position, Dbc { name, messages, .. }) in files.iter_mut().enumerate() {
        let is_unique = stems.iter().filter(|stem| **stem == stems[position]).count() == 1;
        let label = if is_unique { stems[position].clone() } else { (position + 1).to_string() };
        for message in messages.iter_mut().filter(|message| holders[&message.name].len() > 1) {
            let own = format!("{label}:{}", message.name);
            let text = format!("another file has a `{}` too, so this one is `{own}`", message.name);
            warnings.push(warning(name, message, text));
            message.name = own;
        }
    }
}

fn note_shared_ids(files: &[Dbc], warnings: &mut Vec<Error>) {
    let mut earlier = HashMap::new();
    for file in files {
        for message in &file.messages {
            let Some((other, home)) = earlier.get(&message.id) else { continue };
            let text = format!(
                "`{}` has the identifier of `{other}` in {home}; the later one is used, unless the mapping names the other",
                message.name
            );
            warnings.push(warning(&file.name, message, text));
        }
        earlier.extend(file.messages.iter().map(|it| (it.id, (&it.name, &file.name))));
    }
}

fn bit_rate(files: &[Dbc], warnings: &mut Vec<Error>) -> Option<u32> {
    let mut stated = files.iter().filter_map(|file| Some((&file.name, file.bit_rate?)));
    let (last, rate) = stated.next_back()?;
    for (name, own) in stated.filter(|(_, own)| *own != rate) {
        warnings.push(Error::new(name, format!("its Baudrate {own} yields to {rate} in {last}")));
    }
    Some(rate)
}
