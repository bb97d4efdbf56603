//! The emulator's process, which never outlives this one.

use std::io;
use std::path::Path;
use std::process;
use std::time::Duration;

use tokio::io::AsyncReadExt;
use tokio::process::{ChildStderr, ChildStdin, ChildStdout};

use crate::child::Child;
use crate::link::waiter::Waiter;
use crate::link::{Address, Error};

const PROGRAM: &str = "qemu-system-arm";
/// An STM32F405. With `shift=0` an instruction takes one nanosecond, so timers count instructions.
const ARGUMENTS: &str = "-machine netduinoplus2 -nodefaults -display none \
    -icount shift=0,sleep=off -semihosting-config enable=on,target=native -kernel";

pub struct Emulator {
    errors: ChildStderr,
    qemu: Child,
}

impl Emulator {
    /// Must be called inside a runtime.
    pub fn spawn(image: &Path) -> io::Result<(Self, ChildStdout, ChildStdin)> {
        let mut command = process::Command::new(PROGRAM);
        command.args(ARGUMENTS.split_whitespace()).arg(image);
        let (qemu, input, output, errors) = Child::spawn(&mut command)?;
        Ok((Self { errors: ChildStderr::from_std(errors)?, qemu }, output, input))
    }

    /// How it ended, and the first thing it complained of.
    pub fn last_words(&mut self, waiter: &Waiter) -> String {
        let mut text = Vec::new();
        waiter.within(Duration::from_millis(500), self.errors.read_to_end(&mut text));
        // Its pipes close a moment before its status can be had.
        let status = self.qemu.kill().map_or_else(|e| e.to_string(), |status| status.to_string());
        match String::from_utf8_lossy(&text).lines().next() {
            Some(complaint) => format!("the emulator ended ({status}): {complaint}"),
            None => format!("the emulator ended ({status})"),
        }
    }
}

pub fn version() -> Option<String> {
    let output = process::Command::new(PROGRAM).arg("--version").output().ok()?;
    String::from_utf8_lossy(&output.stdout).lines().next().map(String::from)
}

pub fn cannot_start(address: &Address, error: &io::Error) -> Error {
    let cause = match error.kind() {
        io::ErrorKind::NotFound => format!("{PROGRAM} is not installed, or not on the PATH"),
        _ => format!("cannot start {PROGRAM}: {error}"),
    };
    let remedy = match std::env::consts::OS {
        "macos" => "brew install qemu",
        "windows" => "install QEMU, and add its folder to the PATH",
        _ => "sudo apt-get install qemu-system-arm",
    };
    Error::new(address, cause, remedy)
}
