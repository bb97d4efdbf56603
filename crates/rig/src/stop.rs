//! Why a run ends before its time.

use bus::{link, process};

#[derive(Clone, Debug)]
pub(crate) enum Stop {
    /// The device's doing: it fails a check of this name.
    Failed {
        check: &'static str,
        why: String,
    },
    RigFault(String),
    Interrupted,
}

impl Stop {
    /// The device does not answer as it must.
    pub fn unanswered(why: impl ToString) -> Self {
        Self::Failed { check: "ecu-answers", why: why.to_string() }
    }
}

impl From<link::Error> for Stop {
    fn from(error: link::Error) -> Self {
        Self::RigFault(error.to_string())
    }
}

impl From<process::Error> for Stop {
    fn from(error: process::Error) -> Self {
        match error {
            process::Error::Failed(why) => Self::unanswered(why),
            process::Error::Interrupted => Self::Interrupted,
            other => Self::RigFault(format!("the device has ended, but {other}")),
        }
    }
}
