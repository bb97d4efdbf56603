//! Frames that a link has lost by itself, which are no device's fault.

use std::fmt;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LinkErrors {
    /// Frames that the adapter would not send.
    pub refused: u64,
    /// Lines from the adapter that could not be read, and the latest of them.
    pub unreadable: u64,
    pub sample: String,
}

impl LinkErrors {
    /// Those that have come on top of `earlier`.
    pub fn since(&self, earlier: &Self) -> Self {
        let (refused, unreadable) =
            (self.refused - earlier.refused, self.unreadable - earlier.unreadable);
        Self { refused, unreadable, sample: self.sample.clone() }
    }
}

impl fmt::Display for LinkErrors {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let refused = (self.refused > 0).then(|| format!("refused {} frames", self.refused));
        let unreadable = (self.unreadable > 0).then(|| {
            format!("sent {} lines that are not SLCAN, such as `{}`", self.unreadable, self.sample)
        });
        write!(
            f,
            "the adapter {}",
            Vec::from_iter(refused.into_iter().chain(unreadable)).join(" and ")
        )
    }
}
