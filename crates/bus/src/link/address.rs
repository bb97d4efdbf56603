//! How users name a link.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use super::{CHECK_THE_BUS, Error, LinkErrors, qemu};

const FORMS: &str = "builtin, qemu, qemu:ELF, socketcan:IFACE or slcan:DEVICE[@BAUD]";

/// What USB adapters, which ignore it, and most serial ones are set to.
const DEFAULT_BAUD: u32 = 115_200;

/// Where the ECU is.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Address {
    /// The reference ECU inside this process.
    #[default]
    Builtin,
    /// The firmware in an emulator, from the given image or the one that comes with cellrig.
    Qemu(Option<PathBuf>),
    /// A network interface of Linux, by name.
    SocketCan(String),
    /// A serial adapter, and the speed of its serial line.
    Slcan { device: String, baud: u32 },
}

impl Address {
    /// Whether others can be on the link. If not, opening it starts an ECU of its own.
    pub fn is_bus(&self) -> bool {
        matches!(self, Self::SocketCan(_) | Self::Slcan { .. })
    }

    /// The error for a link that opened, but on which no ECU answered within `wait`.
    pub fn unanswered(&self, wait: Duration) -> Error {
        let remedy = match self {
            Self::Qemu(_) => qemu::USE_THE_QEMU_IMAGE.to_owned(),
            _ => format!(
                "start the ECU (`cellrig ecu --link LINK` is the reference one), or give it \
                 longer with --wait; on a real bus, {CHECK_THE_BUS}"
            ),
        };
        Error::new(self, format!("no ECU answered within {} s", wait.as_secs_f64()), remedy)
    }

    /// As [`Self::unanswered`], but whatever did arrive shows that the wiring is not the cause.
    /// `heard` says which frames came.
    pub fn unanswered_amid(
        &self,
        wait: Duration,
        heard: Option<String>,
        errors: &LinkErrors,
    ) -> Error {
        let silent = self.unanswered(wait);
        let (evidence, remedy) = match heard {
            _ if !self.is_bus() => return silent,
            _ if errors.unreadable > 0 => (
                errors.to_string(),
                "check the baud rate, as in slcan:DEVICE@115200, and that the adapter's firmware is SLCAN",
            ),
            Some(heard) => (
                format!("the bus carries {heard}"),
                "start the ECU, or give it longer with --wait; if those frames are its own, name its mapping, and compare the DBC, `node`, counters and checksums with its firmware",
            ),
            None => return silent,
        };
        Error::new(self, format!("{}, though {evidence}", silent.cause), remedy)
    }
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (kind, rest) = text.split_once(':').unwrap_or((text, ""));
        match (kind.to_ascii_lowercase().as_str(), rest) {
            ("builtin", "") => Ok(Self::Builtin),
            ("qemu", "") if !text.ends_with(':') => Ok(Self::Qemu(None)),
            ("qemu", "") => Err("name the image after the colon, or write just qemu".into()),
            ("qemu", image) => Ok(Self::Qemu(Some(image.into()))),
            ("socketcan", "") => Err("name the interface, as in socketcan:can0".into()),
            ("socketcan", name) => Ok(Self::SocketCan(name.into())),
            ("slcan", device) => slcan(device),
            (kind, _) if kind.starts_with("/dev/") || kind.starts_with("com") => {
                Err(format!("`{text}` looks like a serial device: write slcan:{text}"))
            }
            (kind, "") if kind.trim_end_matches(char::is_numeric).ends_with("can") => {
                Err(format!("`{text}` looks like an interface: write socketcan:{text}"))
            }
            _ => Err(format!("`{text}` is not a link: write {FORMS}")),
        }
    }
}

fn slcan(text: &str) -> Result<Address, String> {
    let (device, baud) = match text.rsplit_once('@') {
        None => (text, DEFAULT_BAUD),
        Some((device, baud)) => match baud.parse() {
            Ok(baud @ 1..) => (device, baud),
            _ => return Err(format!("`{baud}` is not a baud rate: write slcan:{device}@115200")),
        },
    };
    if device.is_empty() {
        return Err("name the serial device, as in slcan:/dev/ttyACM0 or slcan:COM3".into());
    }
    Ok(Address::Slcan { device: device.into(), baud })
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Builtin => write!(f, "builtin"),
            Self::Qemu(None) => write!(f, "qemu"),
            Self::Qemu(Some(image)) => write!(f, "qemu:{}", image.display()),
            Self::SocketCan(name) => write!(f, "socketcan:{name}"),
            Self::Slcan { device, baud: DEFAULT_BAUD } => write!(f, "slcan:{device}"),
            Self::Slcan { device, baud } => write!(f, "slcan:{device}@{baud}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_prints_as_it_was_written() {
        for text in [
            "builtin",
            "qemu",
            r"qemu:C:\images\ecu.elf",
            "socketcan:can0",
            "slcan:COM3",
            "slcan:/dev/serial/by-path/pci-0000:00:14.0@2000000",
        ] {
            assert_eq!(text.parse::<Address>().unwrap().to_string(), text);
        }
    }

    #[test]
    fn a_mistake_is_answered_with_the_right_form() {
        for (text, advice) in [
            ("vcan0", "socketcan:vcan0"),
            ("/dev/ttyACM0", "slcan:/dev/ttyACM0"),
            ("COM3", "slcan:COM3"),
            ("socketcan", "socketcan:can0"),
            ("slcan:@9600", "name the serial device"),
            ("slcan:COM3@fast", "slcan:COM3@115200"),
            ("slcan:COM3@0", "not a baud rate"),
            ("qemu:", "name the image"),
            ("builtin:x", FORMS),
            ("", FORMS),
        ] {
            let message = text.parse::<Address>().unwrap_err();
            assert!(message.contains(advice), "{text}: {message}");
        }
    }
}
