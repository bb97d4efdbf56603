//! The command that starts a device.

use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

/// What follows `exec:`. It is split into words as a shell would, and run without one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Command {
    text: String,
    /// Never empty.
    words: Vec<String>,
}

impl Command {
    pub(super) fn program(&self) -> &str {
        &self.words[0]
    }

    pub(super) fn arguments(&self) -> &[String] {
        &self.words[1..]
    }

    /// The words that name files, such as the program or its script.
    pub fn files(&self) -> impl Iterator<Item = PathBuf> {
        self.words.iter().map(Path::new).filter(|path| path.is_file()).map(Path::to_owned)
    }
}

impl FromStr for Command {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match shlex::split(text) {
            None => Err(format!("`{text}` has a quote that is not closed, or ends in a backslash")),
            Some(words) if words.is_empty() => {
                Err("name the command after the colon, as in exec:./my-bms".to_owned())
            }
            Some(words) => Ok(Self { text: text.to_owned(), words }),
        }
    }
}

impl fmt::Display for Command {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "exec:{}", self.text)
    }
}
