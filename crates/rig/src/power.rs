//! The user's own commands that switch the power of a device on a bus.

use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use crate::stop::Stop;

const TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PowerSupply {
    on: PowerCommand,
    off: PowerCommand,
}

/// It is split into words as a shell would, and runs without one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PowerCommand {
    text: String,
    /// Never empty.
    words: Vec<String>,
}

impl std::str::FromStr for PowerCommand {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let words = shlex::split(text).filter(|words| !words.is_empty());
        Ok(Self {
            words: words.ok_or("it is empty, or has a quote that is not closed")?,
            text: text.to_owned(),
        })
    }
}

/// One of the commands, at work.
pub(crate) struct Switching {
    child: Child,
    flag: &'static str,
    began: Instant,
}

impl PowerSupply {
    pub fn new(on: PowerCommand, off: PowerCommand) -> Self {
        Self { on, off }
    }

    /// The flags that give it.
    pub fn flags(&self) -> [String; 4] {
        ["--power-off", &self.off.text, "--power-on", &self.on.text].map(str::to_owned)
    }

    pub(crate) fn switch(&self, on: bool) -> Result<Switching, Stop> {
        let (flag, words) =
            if on { ("--power-on", &self.on.words) } else { ("--power-off", &self.off.words) };
        let mut command = Command::new(&words[0]);
        let child = command.args(&words[1..]).stdin(Stdio::null()).stdout(Stdio::null()).spawn();
        let refuse =
            |cause| Stop::RigFault(format!("{flag}: `{}` cannot start: {cause}", words[0]));
        Ok(Switching { child: child.map_err(refuse)?, flag, began: Instant::now() })
    }
}

impl Switching {
    /// Does not wait.
    pub fn is_done(&mut self) -> Result<bool, Stop> {
        let why = match self.child.try_wait() {
            Ok(Some(status)) if status.success() => return Ok(true),
            Ok(None) if self.began.elapsed() < TIMEOUT => return Ok(false),
            Ok(Some(status)) => format!("ended with {status}"),
            Ok(None) => format!("has not ended after {} s", TIMEOUT.as_secs()),
            Err(cause) => format!("cannot be followed: {cause}"),
        };
        Err(Stop::RigFault(format!("the command of {} {why}", self.flag)))
    }

    pub fn finish(mut self) -> Result<(), Stop> {
        while !self.is_done()? {
            std::thread::sleep(Duration::from_millis(2));
        }
        Ok(())
    }
}

impl Drop for Switching {
    fn drop(&mut self) {
        // Both fail only for a child that is gone already.
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}
