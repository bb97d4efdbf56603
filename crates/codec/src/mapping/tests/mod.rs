//! The frames here are worked out from the DBC text beside them.

// The old names are views of the table, so these tests cover both.
#![allow(deprecated)]

mod checksums;
mod findings;
mod gaps;
mod j1939;
mod latches;
mod offsets;
mod pins;
mod properties;
mod receiving;
mod sending;
mod several_files;

use config::{Document, Invalid, Source};
use embedded_can::{ExtendedId, Id, StandardId};

use super::*;
use crate::Frame;
use crate::dbc::tests::parsed;

const TICK_S: f64 = 0.1;
const NAN: f64 = f64::NAN;

/// A DBC from lines such as `1 Cells: 8` and `Volts : 0|16@1+ (1,0) [0|0] "mV"`. Other statements
/// stay as they are, and every message is due at every tick.
fn dbc(lines: &str) -> String {
    let statement = |line: &str| match line.trim() {
        line if line.starts_with(char::is_numeric) => format!("BO_ {line} Node\n"),
        line if line.ends_with('"') => format!(" SG_ {line} Node\n"),
        line => format!("{line}\n"),
    };
    lines.lines().map(statement).collect::<String>() + "BA_DEF_DEF_ \"GenMsgCycleTime\" 100;\n"
}

fn read(mapping: &str) -> Result<Mapping, config::Error> {
    let text = format!("format = 1\ndbc = 'test'\n{mapping}");
    Document::parse(&Source::shipped("test.toml", text))?.read()
}

fn try_bind(lines: &str, mapping: &str, modules: usize) -> Result<Binding, Vec<Invalid>> {
    read(mapping).unwrap().bind(&parsed(&dbc(lines)), modules, TICK_S)
}

fn bind(lines: &str, mapping: &str, modules: usize) -> Binding {
    try_bind(lines, mapping, modules).unwrap()
}

fn frames(binding: &Binding, input: Input, values: &[f64], ticks: u64) -> Vec<Vec<Frame>> {
    let (mut encoder, mut stimulus) = (binding.encoder(), binding.stimulus());
    stimulus[input].copy_from_slice(values);
    let tick = |tick| {
        let mut frames = Vec::new();
        encoder.encode(tick * 100, &stimulus, &mut frames);
        frames
    };
    (0..ticks).map(tick).collect()
}

/// Frames as `1#AABB 2#CC`.
fn show(frames: &[Frame]) -> String {
    let one = |frame: &Frame| {
        let data: String = frame.data().iter().map(|byte| format!("{byte:02X}")).collect();
        format!("{:X}#{data}", frame.raw_id())
    };
    frames.iter().map(one).collect::<Vec<_>>().join(" ")
}

/// From `1#AABB`, with a decimal identifier, or from `18FF50E5#AABB`.
fn frame(shown: &str) -> Frame {
    let (id, data) = shown.split_once('#').unwrap();
    let byte = |at| u8::from_str_radix(&data[at..at + 2], 16).unwrap();
    let data: Vec<_> = (0..data.len()).step_by(2).map(byte).collect();
    let id: Id = match id.len() {
        8 => ExtendedId::new(u32::from_str_radix(id, 16).unwrap()).unwrap().into(),
        _ => StandardId::new(id.parse().unwrap()).unwrap().into(),
    };
    Frame::new(id, &data).unwrap()
}

/// All that is wrong with a mapping, whether it is found in reading or in binding.
fn objections(lines: &str, mapping: &str, modules: usize) -> String {
    match read(mapping).map(|it| it.bind(&parsed(&dbc(lines)), modules, TICK_S)) {
        Err(error) => error.to_string(),
        Ok(bound) => bound.map(drop).unwrap_err().iter().map(|it| format!("{it}\n")).collect(),
    }
}
