//! What `cellrig check` says of a mapping that binds: doubts, values that would not fit, bus load.

use std::fmt::Write;

use config::Invalid;
use signals::{Dimension, Quantity};

use super::binding::{Binding, Stream, Traffic};
use super::file::{Entry, Mapping};
use super::pins::Pin;
use super::slots::Carried;
use super::units;
use crate::dbc::Value;

/// Beyond this share of the bus, frames of low priority start to miss their periods.
const CROWDED: f64 = 0.7;
/// What any pack meets, whatever its scenario.
const EVERYDAY: [(Quantity, f64, f64); 5] = [
    (Quantity::CurrentReading, -1.0, 1.0),
    (Quantity::PackCurrentReading, -1.0, 1.0),
    (Quantity::TemperatureReading, 10.0, 40.0),
    (Quantity::SocEstimate, 0.1, 0.9),
    (Quantity::PackSocEstimate, 0.1, 0.9),
];

impl Binding {
    /// What is allowed but probably not meant, by the keys of the mapping file.
    pub fn warnings(&self) -> &[Invalid] {
        &self.warnings
    }

    /// The entries whose signals cannot carry a quantity's `(least, greatest)` value.
    pub fn check_ranges(&self, ranges: &[(Quantity, f64, f64)]) -> Vec<Invalid> {
        let mut found: Vec<Invalid> = Vec::new();
        for (slot, Carried { quantity, coding, .. }) in self.values() {
            let fits = |value: f64| coding.holds(coding.line.at(value));
            let misfit = ranges
                .iter()
                .find(|(of, least, most)| of == quantity && !(fits(*least) && fits(*most)));
            let Some((_, least, most)) = misfit else { continue };
            let key = format!("{}.signal", slot.key);
            if found.iter().all(|earlier| earlier.key != key) {
                let (from, to) = coding.reach();
                let [least, most, from, to] = [*least, *most, from, to].map(short);
                let (name, signal) = (quantity.mapping_name(), slot.place.name(&self.dbc));
                let why = format!(
                    "{name} may run from {least} to {most}, but `{signal}` holds only {from} to {to}"
                );
                found.push(Invalid::new(key, why));
            }
        }
        found
    }

    /// The share of the bus's time that cyclic frames take, with the most stuff bits possible.
    pub fn bus_load(&self) -> f64 {
        self.loads().map(|(_, _, load)| load).sum()
    }

    /// What each measured quantity can be on the bus, the cyclic messages, and the bus load.
    pub fn summary(&self) -> String {
        let name = |index: usize| self.dbc.messages()[index].name.as_str();
        let width = self.loads().map(|(index, ..)| name(index).chars().count()).fold(7, usize::max);
        let mut table = self.reaches();
        table += &format!(
            "{:width$}  {:>10}  from  period  frames     load  carries\n",
            "message", "id"
        );
        for (index, traffic, load) in self.loads() {
            let id = self.dbc.messages()[index].blank_frame().map_or(0, |frame| frame.raw_id());
            let mut carries: Vec<&str> = Vec::new();
            let values = self.stream_of(index).into_iter().flat_map(Stream::values);
            let parts = self.framings[index].signals.iter().map(|(part, _)| *part);
            for word in values.map(|(_, carried)| carried.quantity.mapping_name()).chain(parts) {
                carries.extend((!carries.contains(&word)).then_some(word));
            }
            let _ = writeln!(
                table,
                "{:width$}  {:>10}  {:4}  {:>6}  {:6}  {:5.2} %  {}",
                name(index),
                format!("{id:#05X}"),
                if traffic.from_rig { "rig" } else { "ECU" },
                format!("{} s", short(traffic.period_s.unwrap_or_default())),
                traffic.frames_per_cycle,
                100.0 * load,
                carries.join(", "),
            );
        }
        table += &self.pin_rows();
        for latch in &self.latches {
            let names: Vec<_> =
                self.sources_of(latch.quantity).into_iter().map(|it| it.0).collect();
            let _ =
                writeln!(table, "{} follows {}", latch.quantity.mapping_name(), names.join(", "));
        }
        let (load, kbit) = (100.0 * self.bus_load(), f64::from(self.bit_rate) / 1e3);
        let pack = if self.modules == 1 {
            "1 module".to_owned()
        } else {
            format!("{} modules", self.modules)
        };
        table + &format!("bus load: at most {load:.1} % of {kbit} kbit/s with {pack}")
    }

    /// A line for each entry that names pins.
    fn pin_rows(&self) -> String {
        let row = |pins: &[Pin]| {
            let (first, last) = (&pins[0], &pins[pins.len() - 1]);
            let to = if pins.len() > 1 { format!(" to pin.{}", last.name) } else { String::new() };
            let from = if first.from_rig { "rig" } else { "ECU" };
            let carries =
                first.carries.map_or("a constant", |(quantity, _)| quantity.mapping_name());
            format!("pin.{}{to}, from the {from}: {carries}\n", first.name)
        };
        self.pins.chunk_by(|a, b| a.key == b.key).map(row).collect()
    }

    /// A table that is followed by an empty line, or nothing.
    fn reaches(&self) -> String {
        let mut rows = Vec::new();
        for (_, Carried { quantity, coding, .. }) in self.values() {
            let (from, to) = coding.reach();
            let step = match quantity.declaration().dimension {
                Dimension::Flag | Dimension::Code => continue,
                _ if coding.encoding.is_float() => "float".to_owned(),
                _ => short(coding.line.gain.recip().abs()),
            };
            let row = reach_row([quantity.mapping_name(), &short(from), &short(to), &step]);
            rows.extend((!rows.contains(&row)).then_some(row));
        }
        if rows.is_empty() {
            return String::new();
        }
        reach_row(["quantity", "from", "to", "step"]) + &rows.concat() + "\n"
    }

    /// The messages in use, and the other cyclic ones of the nodes that send those.
    fn loads(&self) -> impl Iterator<Item = (usize, Traffic, f64)> {
        self.dbc.messages().iter().enumerate().filter_map(|(index, message)| {
            let same_node = |stream: &Stream| {
                (self.ticked || !stream.from_rig)
                    && self.message_of(stream).sender == message.sender
            };
            let frame = match self.stream_of(index) {
                Some(stream) => stream.blank,
                None if self.omitted.contains(&message.name) => return None,
                None if message.sender.is_some() && self.streams.iter().any(same_node) => {
                    message.blank_frame()?
                }
                None => return None,
            };
            let traffic = self.traffic(index);
            let bits = f64::from(frame.bit_times()) * traffic.frames_per_cycle as f64;
            Some((index, traffic, bits / traffic.period_s? / f64::from(self.bit_rate)))
        })
    }

    pub(super) fn review(&self, mapping: &Mapping) -> Vec<Invalid> {
        let mut warnings = self.check_ranges(&EVERYDAY);
        warnings.extend(self.guessed_units(&mapping.send, "send"));
        warnings.extend(self.guessed_units(&mapping.receive, "receive"));
        for stream in &self.streams {
            let name = &self.message_of(stream).name;
            let doubts = self.uneven_period(stream).into_iter().chain(self.unguarded(stream));
            warnings
                .extend(doubts.map(|doubt| Invalid::new(&stream.key, format!("`{name}` {doubt}"))));
        }
        let load = self.bus_load();
        if load > CROWDED {
            let why = format!(
                "the frames take up to {:.0} % of the bus; raise bit_rate or lengthen periods",
                100.0 * load
            );
            warnings.push(Invalid::new("", why));
        }
        warnings
    }

    fn guessed_units(&self, entries: &[Entry], table: &str) -> Vec<Invalid> {
        let guess = |(position, _)| {
            let key = format!("{table}[{position}]");
            let (slot, carried) = self.values().find(|(slot, _)| {
                slot.key == key && units::is_blank(&slot.place.signal(&self.dbc).unit)
            })?;
            let (name, dimension) =
                (slot.place.name(&self.dbc), carried.quantity.declaration().dimension);
            let why = format!(
                "`{name}` has no unit and is taken to be in {}; add `unit` to be sure",
                units::symbol(dimension)
            );
            let unitless =
                matches!(dimension, Dimension::Flag | Dimension::Code | Dimension::Fraction);
            (!unitless).then(|| Invalid::new(key.clone(), why))
        };
        entries
            .iter()
            .enumerate()
            .filter(|(_, entry)| entry.unit.is_none())
            .filter_map(guess)
            .collect()
    }

    fn uneven_period(&self, stream: &Stream) -> Option<String> {
        let (period_s, tick_s) = (stream.period_s, self.tick_s);
        let ticks = period_s / tick_s;
        (stream.from_rig && !self.ticked && (ticks - ticks.round()).abs() > 1e-3).then(|| {
            format!("is due every {period_s} s, which is no whole number of ticks of {tick_s} s, so it will jitter")
        })
    }

    /// Signals that look like a counter or a checksum, and that the mapping leaves alone.
    fn unguarded(&self, stream: &Stream) -> Vec<String> {
        let (message, framing) = (self.message_of(stream), &self.framings[stream.message]);
        let parts = [
            ("counter", framing.counter.is_some(), &["counter", "alive", "rolling"]),
            ("checksum", framing.checksum.is_some(), &["crc", "checksum", "chksum"]),
        ];
        let doubt = |(part, _, hints): (&str, bool, &[&str; 3])| {
            let (_, signal) = message.signals.iter().enumerate().find(|(position, signal)| {
                hints.iter().any(|hint| signal.name.to_lowercase().contains(hint))
                    && signal.field.bits() > 1
                    && stream.slots.iter().all(|slot| slot.place.signal != *position)
            })?;
            let fate = if stream.from_rig { "will never change" } else { "is not verified" };
            Some(format!(
                "has `{}`, which {fate}; give the message a [[message]] with a `{part}`",
                signal.name
            ))
        };
        parts.into_iter().filter(|(_, mapped, _)| !mapped).filter_map(doubt).collect()
    }
}

fn reach_row([quantity, from, to, step]: [&str; 4]) -> String {
    format!("{quantity:26} {from:>10} {to:>10} {step:>10}\n")
}

/// To six significant digits.
fn short(x: f64) -> String {
    Value::Real(format!("{x:.5e}").parse().unwrap_or(x) + 0.0).to_string()
}
