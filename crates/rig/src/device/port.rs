//! The way that frames take to a device, as a link that records them.

use std::time::Duration;

use bus::Frame;
use bus::link::{self, Address, Link, LinkErrors};
use bus::log::Direction;
use bus::process::{self, Command, Output, Process};
use bus::tap::Recorder;

use super::spawner;
use crate::stop::Stop;

/// While a process has nothing to say, its clock goes on in steps of this.
const POLL_US: u64 = 1000;

enum Way {
    Link(Box<dyn Link>, Address),
    /// `None` once its power is off.
    Process(Option<Box<Process>>, Command),
}

pub(super) struct Port {
    way: Way,
    pub recorder: Recorder,
    /// While it is `Some`, it gets a copy of each frame that is received.
    pub heard: Option<Vec<Frame>>,
    /// How a process failed. A link's error has no way to say that it was the device's doing.
    failure: Option<Stop>,
}

impl Port {
    pub fn on_link(link: Box<dyn Link>, address: &Address, recorder: Recorder) -> Self {
        Self { way: Way::Link(link, address.clone()), recorder, heard: None, failure: None }
    }

    pub fn on_process(process: Process, command: &Command, recorder: Recorder) -> Self {
        let way = Way::Process(Some(Box::new(process)), command.clone());
        Self { way, recorder, heard: None, failure: None }
    }

    pub fn can_lose_frames(&self) -> bool {
        matches!(&self.way, Way::Link(_, address) if address.is_bus())
    }

    /// What an error of this link means for the run.
    pub fn stop(&mut self, error: link::Error) -> Stop {
        self.failure.take().unwrap_or_else(|| error.into())
    }

    pub fn errors(&self) -> LinkErrors {
        match &self.way {
            Way::Link(link, _) => link.errors(),
            Way::Process(..) => LinkErrors::default(),
        }
    }

    /// No device has shown itself within `wait`, and only this was `heard`.
    pub fn unanswered(&self, wait: Duration, heard: Option<String>) -> Stop {
        match &self.way {
            Way::Link(link, address) => address.unanswered_amid(wait, heard, &link.errors()).into(),
            Way::Process(..) => Stop::unanswered(
                "the device does not answer the reference protocol; if it has a DBC of its own, name its mapping as `ecu.mapping`",
            ),
        }
    }

    pub fn close(&mut self) -> Result<(), Stop> {
        match &mut self.way {
            Way::Link(..) => Ok(()),
            Way::Process(process, _) => process.take().map_or(Ok(()), |it| spawner::power_off(*it)),
        }
    }
}

/// Runs the process up to `now_s`, and then for up to `timeout` more until it sends a frame.
fn await_frames(
    process: &mut Process,
    frames: &mut Vec<Frame>,
    now_s: f64,
    timeout: Duration,
) -> Result<(), process::Error> {
    let (before, mut outputs) = (frames.len(), Vec::new());
    let start_us = process.clock_us().max((now_s * 1e6).round() as u64);
    for waited_us in (0..=timeout.as_micros() as u64).step_by(POLL_US as usize) {
        process.run(start_us + waited_us)?;
        process.collect(&mut outputs)?;
        frames.extend(outputs.iter().filter_map(|(_, output)| match output {
            Output::Frame(frame) => Some(*frame),
            _ => None,
        }));
        if frames.len() > before {
            return Ok(());
        }
    }
    // The caller counts its patience on the wall clock.
    std::thread::sleep(timeout);
    Ok(())
}

impl Link for Port {
    #[inline]
    fn send(&mut self, frames: &[Frame]) -> Result<(), link::Error> {
        self.recorder.record(Direction::Tx, frames);
        match &mut self.way {
            Way::Link(link, _) => return link.send(frames),
            Way::Process(process, _) => process.iter_mut().for_each(|process| process.send(frames)),
        }
        Ok(())
    }

    #[inline]
    fn receive(&mut self, frames: &mut Vec<Frame>, timeout: Duration) -> Result<(), link::Error> {
        let before = frames.len();
        match &mut self.way {
            Way::Link(link, _) => link.receive(frames, timeout)?,
            Way::Process(None, _) => {}
            Way::Process(Some(process), command) => {
                if let Err(error) = await_frames(process, frames, self.recorder.time_s(), timeout) {
                    let (link, cause) = (command.to_string(), error.to_string());
                    self.failure = Some(error.into());
                    return Err(link::Error { link, cause, remedy: "see ecu.log".to_owned() });
                }
            }
        }
        self.recorder.record(Direction::Rx, &frames[before..]);
        if let Some(heard) = &mut self.heard {
            heard.extend_from_slice(&frames[before..]);
        }
        Ok(())
    }
}
