//! Manners on a bus that others use too.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use embedded_can::Id;

use super::{Error, Link, LinkErrors, Options};
use crate::Frame;

/// Keeps silent if told to, and drops echoes. An identifier has one sender, so a frame that
/// arrives with one of ours comes from an adapter or a gateway that echoes, or from a twin.
pub struct Shared {
    link: Box<dyn Link>,
    listen_only: bool,
    own: HashSet<Id>,
    warned: bool,
}

impl Shared {
    pub fn new(link: Box<dyn Link>, options: &Options) -> Self {
        Self { link, listen_only: options.listen_only, own: HashSet::new(), warned: false }
    }
}

impl Link for Shared {
    fn errors(&self) -> LinkErrors {
        self.link.errors()
    }

    fn send(&mut self, frames: &[Frame]) -> Result<(), Error> {
        if self.listen_only {
            return Ok(());
        }
        self.own.extend(frames.iter().map(Frame::id));
        self.link.send(frames)
    }

    fn receive(&mut self, frames: &mut Vec<Frame>, timeout: Duration) -> Result<(), Error> {
        let (start, before) = (Instant::now(), frames.len());
        let mut left = timeout;
        loop {
            self.link.receive(frames, left)?;
            let echoes = frames.extract_if(before.., |frame| self.own.contains(&frame.id()));
            if let Some(echo) = echoes.last().filter(|_| !self.warned) {
                self.warned = true;
                tracing::warn!(
                    "ignoring frames that arrive with our own identifier {:#X}: the bus echoes, \
                     or another node uses it too",
                    echo.raw_id()
                );
            }
            if frames.len() > before {
                return Ok(());
            }
            left = timeout.saturating_sub(start.elapsed());
            if left.is_zero() {
                return Ok(());
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use embedded_can::StandardId;

    use super::*;

    /// A bus that hands back whatever is on it.
    struct Mirror(Vec<Frame>);

    impl Link for Mirror {
        fn send(&mut self, frames: &[Frame]) -> Result<(), Error> {
            self.0.extend(frames);
            Ok(())
        }

        fn receive(&mut self, frames: &mut Vec<Frame>, _: Duration) -> Result<(), Error> {
            frames.append(&mut self.0);
            Ok(())
        }
    }

    fn frame(id: u16) -> Frame {
        Frame::new(StandardId::new(id).unwrap(), &[1]).unwrap()
    }

    #[test]
    fn echoes_are_dropped_and_other_frames_kept() {
        let mut link = Shared::new(Box::new(Mirror(vec![frame(0x200)])), &Options::default());
        link.send(&[frame(0x100), frame(0x101)]).unwrap();
        let mut frames = vec![frame(0x100)];
        link.receive(&mut frames, Duration::ZERO).unwrap();
        assert_eq!(frames, [frame(0x100), frame(0x200)]);
    }

    #[test]
    fn a_listener_sends_nothing() {
        let options = Options { listen_only: true, ..Options::default() };
        let mut link = Shared::new(Box::new(Mirror(Vec::new())), &options);
        link.send(&[frame(0x100)]).unwrap();
        let mut on_the_bus = Vec::new();
        link.link.receive(&mut on_the_bus, Duration::ZERO).unwrap();
        assert_eq!(on_the_bus, []);
    }
}
