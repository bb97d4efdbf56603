//! A measured log in the plant's place.
//!
//! Each row is one tick, however long after the last it comes. The log is the truth, so
//! `[sensors]` and sensor faults act on top of whatever noise it was measured with.

use std::ops::Range;
use std::sync::Arc;

use config::Invalid;
use config::number::fraction;
use lab::fit::OpenLoop;
use lab::import::Log;
use plant::Parameter;
use serde::Deserialize;
use signals::Quantity;

use super::context::Context;
use crate::snapshot::milliseconds;

/// Taken for a log that says nothing of its temperature.
const ROOM_C: f64 = 25.0;

/// A scenario's `[replay]`.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct ReplaySpec {
    log: String,
    temperature_c: Option<f64>,
    /// At the first row that is replayed.
    #[serde(default, deserialize_with = "fraction")]
    reference_soc: Option<f64>,
    from_s: Option<f64>,
    from_step: Option<u32>,
    until_s: Option<f64>,
    hold: Option<bool>,
    #[serde(default)]
    import: lab::import::Options,
}

/// What is unknown is NaN.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Row {
    pub time_s: f64,
    pub elapsed_ms: u64,
    key_on: bool,
    current_a: f64,
    voltage_v: f64,
    temperature_c: f64,
    soc: f64,
    energy_wh: f64,
    model_v: f64,
    model_c: f64,
}

#[derive(Clone, Debug)]
pub(crate) struct Replay {
    /// Two at the least, each in a millisecond of its own.
    rows: Arc<[Row]>,
    /// A device with its own sense of time expects frames at this period, and gets the latest row again.
    hold_ms: Option<u64>,
}

impl ReplaySpec {
    pub fn build(&self, context: &Context<'_>, tick_ms: u64) -> Result<Replay, config::Error> {
        let Context { document, cell, .. } = *context;
        let locate = |invalid: Invalid| document.locate(invalid.within("replay"));
        let folder = document.source_of("replay.log").and_then(config::Source::folder);
        let path = folder.map_or_else(|| self.log.clone().into(), |folder| folder.join(&self.log));
        crate::inputs::note(&path);
        let log = lab::import::read(&path, &self.import)
            .map_err(|error| locate(Invalid::new("log", error.to_string())))?;
        log.decisions.iter().for_each(|decision| tracing::info!("{}: {decision}", self.log));
        log.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));

        let window = self.window(&log).map_err(locate)?;
        let middle_v = log.voltage_v[window.start.midpoint(window.end)];
        if !(0.4 * cell.voltage_min_v..1.3 * cell.voltage_max_v).contains(&middle_v) {
            let why = format!(
                "has {middle_v:.2} V, but the cell works from {} to {} V; for a log of several \
                 cells in series, set pack.series",
                cell.voltage_min_v, cell.voltage_max_v
            );
            return Err(locate(Invalid::new("log", why)));
        }
        let soc = self.reference(&log, window.start, cell.capacity_ah);
        let mut replayed = soc.iter().flat_map(|soc| &soc[window.clone()]);
        match replayed.find(|soc| !(-0.2..=1.2).contains(*soc)) {
            Some(soc) if self.reference_soc.is_some() => {
                let why = format!(
                    "from there the log's charge takes the SoC past {soc:.2}; give the SoC of the \
                     first replayed row, and a cell of the log's capacity"
                );
                return Err(locate(Invalid::new("reference_soc", why)));
            }
            Some(_) => tracing::warn!(
                "the reference SoC runs far past empty or full, so the checks may wrong the ECU; \
                 check the cell's capacity"
            ),
            None => {}
        }
        let temperatures_c = self.temperatures_c(&log, cell).map_err(locate)?;
        // The models start with the log, so that a window finds them in step with the cell.
        let mut model = OpenLoop::new(cell);
        let modelled = soc.as_ref().filter(|_| self.temperature_c.is_none());
        let modelled_c =
            modelled.and_then(|soc| lab::fit::modelled_temperatures_c(cell, &log, soc));

        let (mut rows, mut energy_wh) = (Vec::<Row>::with_capacity(window.len()), 0.0);
        for (index, &temperature_c) in temperatures_c.iter().enumerate().take(window.end) {
            let (time_s, current_a, voltage_v) =
                (log.time_s[index], log.current_a[index], log.voltage_v[index]);
            let before = index.saturating_sub(1);
            let soc = soc.as_ref().map(|soc| soc[index]);
            let dt_s = time_s - log.time_s[before];
            let model_v = soc.map(|soc| model.step(dt_s, current_a, soc, temperature_c));
            if index < window.start {
                continue;
            }
            if index > window.start {
                energy_wh += voltage_v * (log.charge_ah[index] - log.charge_ah[before]);
            }
            let row = Row {
                time_s,
                elapsed_ms: milliseconds(time_s - log.time_s[window.start]),
                key_on: true,
                current_a,
                voltage_v,
                temperature_c,
                soc: soc.unwrap_or(f64::NAN),
                energy_wh,
                model_v: model_v.unwrap_or(f64::NAN),
                model_c: modelled_c.as_ref().map_or(f64::NAN, |all| all[index]),
            };
            append(&mut rows, row, log.gaps.binary_search(&index).is_ok());
        }
        if rows.len() < 2 {
            return Err(locate(Invalid::new("log", "lasts less than a millisecond")));
        }
        let holds = self.hold.unwrap_or(!context.ecu.protocol.follows_ticks());
        let hold_ms = holds.then_some(tick_ms);
        Ok(Replay { rows: rows.into(), hold_ms })
    }

    fn window(&self, log: &Log) -> Result<Range<usize>, Invalid> {
        let times_s = &log.time_s;
        let mut start = times_s.partition_point(|&time_s| Some(time_s) < self.from_s);
        if let Some(wanted) = self.from_step {
            let refuse = |why: String| Invalid::new("from_step", why);
            let steps = log.step.as_ref().ok_or_else(|| refuse("the log has no steps".into()))?;
            start += (steps[start..].iter().position(|&step| step == wanted))
                .ok_or_else(|| refuse(format!("the log does not come to a step {wanted}")))?;
        }
        let end = times_s.partition_point(|&time_s| self.until_s.is_none_or(|end| time_s <= end));
        if end < start + 2 {
            let key = if end < times_s.len() { "until_s" } else { "from_s" };
            let why = format!(
                "leaves fewer than two rows; the log's own time runs from {:.1} to {:.1} s",
                times_s[0],
                times_s[times_s.len() - 1]
            );
            return Err(Invalid::new(key, why));
        }
        Ok(start..end)
    }

    /// The true SoC at each row, by the cycler's count of charge.
    fn reference(&self, log: &Log, start: usize, capacity_ah: f64) -> Option<Vec<f64>> {
        let Some(start_soc) = self.reference_soc else {
            return lab::fit::reference_soc(log, capacity_ah);
        };
        let soc = |charge_ah| start_soc - (charge_ah - log.charge_ah[start]) / capacity_ah;
        Some(log.charge_ah.iter().map(soc).collect())
    }

    fn temperatures_c(&self, log: &Log, cell: &plant::Cell) -> Result<Vec<f64>, Invalid> {
        let measured = log.temperature_c.as_ref().or(log.ambient_c.as_ref());
        let constant_c = match (self.temperature_c, measured) {
            (Some(given_c), _) if (-100.0..=150.0).contains(&given_c) => given_c,
            (Some(given_c), _) => {
                let why = format!("{given_c} is no temperature of a cell in degrees Celsius");
                return Err(Invalid::new("temperature_c", why));
            }
            (None, Some(measured)) => return Ok(measured.clone()),
            (None, None) => {
                if matches!(&cell.r0_ohm, Parameter::Table(table) if table.temperature_c.len() > 1)
                {
                    tracing::warn!(
                        "{} has no temperature, so {ROOM_C} °C is assumed; give --temperature-c",
                        self.log
                    );
                }
                ROOM_C
            }
        };
        Ok(vec![constant_c; log.time_s.len()])
    }
}

/// Charge that passed in a gap of the log went unseen, as it does while a car's key is off.
fn append(rows: &mut Vec<Row>, row: Row, after_gap: bool) {
    match rows.last().copied() {
        Some(last) if last.elapsed_ms == row.elapsed_ms => return,
        Some(last) if after_gap && row.elapsed_ms > last.elapsed_ms + 1 => rows.push(Row {
            time_s: last.time_s + 0.001,
            elapsed_ms: last.elapsed_ms + 1,
            key_on: false,
            current_a: 0.0,
            ..last
        }),
        _ => {}
    }
    rows.push(row);
}

impl Replay {
    /// The truth at a tick, counted from 0. `None` after the last.
    pub fn row(&self, tick: u64) -> Option<Row> {
        (tick <= self.length().0).then(|| match self.hold_ms {
            None => self.rows[tick as usize],
            Some(hold_ms) => {
                let elapsed_ms = tick * hold_ms;
                let later = self.rows.partition_point(|row| row.elapsed_ms <= elapsed_ms);
                let time_s = self.rows[0].time_s + elapsed_ms as f64 / 1000.0;
                Row { time_s, elapsed_ms, ..self.rows[later - 1] }
            }
        })
    }

    pub fn has(&self, quantity: Quantity) -> bool {
        self.rows[0].truths().iter().any(|&(own, value)| own == quantity && !value.is_nan())
    }

    /// How many ticks follow the first, and when the last comes.
    pub fn length(&self) -> (u64, f64) {
        let last_ms = self.rows[self.rows.len() - 1].elapsed_ms;
        let ticks = self.hold_ms.map_or(self.rows.len() as u64 - 1, |hold_ms| last_ms / hold_ms);
        (ticks, last_ms as f64 / 1000.0)
    }
}

impl Row {
    pub fn truths(&self) -> [(Quantity, f64); 19] {
        [
            (Quantity::Current, self.current_a),
            (Quantity::Voltage, self.voltage_v),
            (Quantity::Temperature, self.temperature_c),
            (Quantity::Soc, self.soc),
            (Quantity::Equalizer, 0.0),
            (Quantity::PackCurrent, self.current_a),
            (Quantity::PackVoltage, self.voltage_v),
            (Quantity::VoltageMin, self.voltage_v),
            (Quantity::VoltageMax, self.voltage_v),
            (Quantity::TemperatureMin, self.temperature_c),
            (Quantity::TemperatureMax, self.temperature_c),
            (Quantity::PackPower, self.voltage_v * self.current_a),
            (Quantity::PackSoc, self.soc),
            (Quantity::SocSpread, 0.0),
            (Quantity::EnergyDelivered, self.energy_wh),
            (Quantity::ContactorClosed, self.key_on.into()),
            (Quantity::KeyOn, self.key_on.into()),
            (Quantity::ModelVoltage, self.model_v),
            (Quantity::ModelTemperature, self.model_c),
        ]
    }
}
