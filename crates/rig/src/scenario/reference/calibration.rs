//! Turns a calibration file, a cell and a scenario's `[ecu]` into the numbers that the ECU is sent.

use bms::calibration::{KEYS, Kind as Holds};
use bms::{Calibration, Estimator, Key};
use bus::session::Setting;
use config::{Document, Invalid};
use plant::{Cell, Contactor, DcLink, DcLinkDesign, PackDesign, Parameter, Point, RcPair, Table};
use toml::Value;

use super::expected::Expected;
use super::spec::CalibrationSpec;
use crate::library::{self, Kind};

/// The ECU's model is simpler than the plant's may be.
const MOST_RC_PAIRS: usize = 2;

/// The values of a key, and how to say where they were written.
struct Entry {
    key: Key,
    values: Vec<f64>,
    blame: Box<dyn Fn(String) -> config::Error>,
}

/// Later sources override earlier ones: the pack, the cell file, the calibration file, the scenario.
#[derive(Default)]
struct Draft {
    entries: Vec<Entry>,
}

pub(super) fn compose(
    written: &CalibrationSpec,
    scenario: &Document,
    pack: &PackDesign,
    expected: Option<Expected>,
) -> Result<Vec<Setting>, config::Error> {
    let follow = |kinds, document, key, reference| {
        library::follow(kinds, document, key, reference)?.document()
    };
    let named = written.calibration.as_ref();
    let file = named
        .map(|name| follow(&[Kind::Calibration, Kind::Cell], scenario, "ecu.calibration", name))
        .transpose()?;
    // A cell file serves as a calibration with the default tuning.
    let (own_cell, file) = match file {
        Some(file) if file.table().contains_key("ocv_v") => (Some(file), None),
        file => (None, file),
    };
    let cell_in_file = file.as_ref().and_then(|file| Some((file, file.table().get("cell")?)));
    let cell = match (&written.cell, own_cell, cell_in_file) {
        (Some(name), ..) => follow(&[Kind::Cell], scenario, "ecu.cell", name)?,
        (None, Some(cell), _) => cell,
        (None, None, Some((file, Value::String(name)))) => {
            follow(&[Kind::Cell], file, "cell", name)?
        }
        (None, None, Some((file, _))) => {
            return Err(file
                .locate(Invalid::new("cell", "write a shipped cell's name or a path, in quotes")));
        }
        (None, None, None) => follow(&[Kind::Cell], scenario, "pack.cell", &pack.cell)?,
    };

    let mut draft = Draft::default();
    draft.put(Key::Modules, vec![pack.modules as f64], scenario, "pack.modules");
    draft.put(Key::CellSeries, vec![pack.series.into()], scenario, "pack.series");
    draft.put_cell(&cell, pack)?;
    if let Some(link) = &written.link {
        draft.put_link(link, scenario)?;
    }
    if written.reports_limits {
        draft.put(Key::LimitsEnabled, vec![1.0], scenario, "ecu.limits");
    }
    if let Some(file) = &file {
        let mut tuning = file.table().clone();
        tuning.retain(|name, _| !["format", "description", "source", "cell"].contains(&name));
        draft.put_table(&tuning, file, "", "")?;
    }
    if let Some(Expected { c_rates, step_s }) = expected {
        draft.put(Key::EnergyLoadCRate, c_rates, scenario, "ecu.expected_load");
        draft.put(Key::EnergyLoadStepS, vec![step_s], scenario, "ecu.expected_load");
    }
    draft.put_table(&written.tuning, scenario, "ecu.tuning", "")?;
    if let Some(name) = &written.estimator {
        draft.put_value("estimator", &name.as_str().into(), scenario, "ecu.estimator")?;
    }
    if let Some(value) = &written.initial_soc {
        draft.put_value("initial_soc", value, scenario, "ecu.initial_soc")?;
    }
    let can_balance = pack.equalizer.is_some() || pack.bleed_ohm.is_some();
    if let Some(on) = if can_balance { written.balancing } else { Some(false) } {
        draft.put_value("balancer.enabled", &on.into(), scenario, "ecu.balancing")?;
    }
    if can_balance {
        draft.put_equalizer_limit(pack, scenario);
    }
    let mut settings = draft.finish(file.as_ref().unwrap_or(scenario))?;
    // Firmware without a feature would reject its tuning.
    for (prefix, is_used) in
        [("link.", written.link.is_some()), ("limits.", written.reports_limits)]
    {
        settings.retain(|setting| is_used || !setting.key.starts_with(prefix));
    }
    Ok(settings)
}

impl Draft {
    fn put(&mut self, key: Key, values: Vec<f64>, document: &Document, at: &str) {
        let place = document.locate(Invalid::new(at, ""));
        let blame = move |why| config::Error::new(&place.place, format!("{}{why}", place.message));
        self.entries.retain(|entry| entry.key != key);
        self.entries.push(Entry { key, values, blame: Box::new(blame) });
    }

    fn value(&self, key: Key) -> Option<f64> {
        let entry = self.entries.iter().find(|entry| entry.key == key);
        entry.and_then(|entry| entry.values.first().copied()).or(key.default_value().map(f64::from))
    }

    /// The link as it was designed, with its slowest contactor's operating time.
    fn put_link(&mut self, link: &DcLinkDesign, scenario: &Document) -> Result<(), config::Error> {
        link.validate().map_err(|invalid| scenario.locate(invalid.within("dc_link")))?;
        let parts = DcLink::new(link);
        let times_s = Contactor::ALL.map(|it| [true, false].map(|to| parts.operating_s(it, to)));
        for (key, value) in [
            (Key::LinkEnabled, 1.0),
            (Key::LinkPrechargeOhm, link.precharge_ohm),
            (Key::LinkCapacitanceF, link.capacitance_f),
            (Key::LinkOperatingS, times_s.into_iter().flatten().fold(0.0, f64::max)),
        ] {
            self.put(key, vec![value], scenario, "dc_link");
        }
        Ok(())
    }

    /// Holds `balancer.max_c_rate` to what the pack's equalizers carry. Its least value says that there are
    /// none, and the ECU then switches bleed resistors. Firmware that has no passive balancing takes that
    /// value too, where it would reject a key of its own.
    fn put_equalizer_limit(&mut self, pack: &PackDesign, scenario: &Document) {
        let key = Key::BalancerMaxCRate;
        let none = key.range().0;
        let Some(equalizer) = pack.equalizer else {
            return self.put(key, vec![none.into()], scenario, "pack.bleed_ohm");
        };
        let capacity_ah = self.value(Key::CellCapacityAh).unwrap_or(1.0);
        let carried = (equalizer.limit_a / capacity_ah).max(none.next_up().into());
        if self.value(key).is_some_and(|tuned| tuned > carried) {
            self.put(key, vec![carried], scenario, "pack.equalizer.limit_a");
        }
    }

    /// `table` stands at `at` in `document`, and its keys begin with `prefix`.
    fn put_table(
        &mut self,
        table: &toml::Table,
        document: &Document,
        at: &str,
        prefix: &str,
    ) -> Result<(), config::Error> {
        // A fitted ageing model brings keys of its own, which those beside it override.
        let mut table = table.clone();
        if prefix == "charge_curve"
            && let Some(model) = table.remove("model")
        {
            let model = model.as_str().unwrap_or_default();
            let model =
                library::follow(&[Kind::AgeingModel], document, &format!("{at}.model"), model)?
                    .document()?;
            let keys = model.table().get(prefix).and_then(Value::as_table);
            let keys = keys.ok_or_else(|| {
                model.locate(Invalid::new(
                    "",
                    "has no [charge_curve]; make the file with `cellrig ageing fit`",
                ))
            })?;
            if !keys.contains_key("model") {
                self.put_table(keys, &model, prefix, prefix)?;
            }
        }
        let join = |head: &str, name: &str| {
            if head.is_empty() { name.to_owned() } else { format!("{head}.{name}") }
        };
        table.iter().try_for_each(|(name, value)| match value {
            Value::Table(inner) => {
                self.put_table(inner, document, &join(at, name), &join(prefix, name))
            }
            _ => self.put_value(&join(prefix, name), value, document, &join(at, name)),
        })
    }

    fn put_value(
        &mut self,
        name: &str,
        value: &Value,
        document: &Document,
        at: &str,
    ) -> Result<(), config::Error> {
        let refuse = |why: String| document.locate(Invalid::new(at, why));
        let tunable = || {
            KEYS.iter()
                .filter(|key| ![Key::LinkEnabled, Key::LimitsEnabled].contains(key))
                .map(|key| key.name())
                .filter(|name| *name != "modules" && !name.starts_with("cell."))
        };
        let key = Key::named(name).filter(|_| tunable().any(|known| known == name));
        let key = key.ok_or_else(|| {
            refuse(format!("unknown key `{name}`; {}", config::suggestion(name, tunable())))
        })?;
        let number =
            |value: &Value| value.as_float().or(value.as_integer().map(|whole| whole as f64));
        let values = match (key, key.kind(), value) {
            (Key::Estimator, _, _) => {
                let name = value.as_str().unwrap_or_default();
                let number = Estimator::NAMES.iter().position(|known| *known == name);
                Some(vec![number.ok_or_else(|| {
                    refuse(format!(
                        "unknown estimator {value}; {}",
                        config::suggestion(name, Estimator::NAMES.iter().copied())
                    ))
                })? as f64])
            }
            (Key::InitialSoc, _, Value::String(word)) if word == "voltage" => Some(Vec::new()),
            (_, Holds::Flag, _) => value.as_bool().map(|flag| vec![flag.into()]),
            (_, Holds::List(_), Value::Array(list)) => list.iter().map(number).collect(),
            _ => number(value).map(|number| vec![number]),
        };
        let expected = match (key, key.kind()) {
            (Key::InitialSoc, _) => "one fraction, or \"voltage\"",
            (_, Holds::Flag) => "true or false",
            (_, Holds::List(_)) => "a list of numbers",
            _ => "a number",
        };
        let values = values.ok_or_else(|| refuse(format!("found {value}, expected {expected}")))?;
        if let (Key::InitialSoc, &[soc]) = (key, &values[..]) {
            config::number::fraction::<_, f64>(Value::from(soc))
                .map_err(|error| refuse(error.message().to_owned()))?;
        }
        self.put(key, values, document, at);
        Ok(())
    }

    fn put_cell(&mut self, document: &Document, pack: &PackDesign) -> Result<(), config::Error> {
        let cell = Cell::from_document(document)?.scaled(pack.series, pack.parallel);
        if cell.rc.len() > MOST_RC_PAIRS {
            let why = format!(
                "has {} pairs, and the ECU runs 1 or 2; name a simpler cell as `ecu.cell`",
                cell.rc.len()
            );
            return Err(document.locate(Invalid::new("rc", why)));
        }
        self.put(Key::CellCapacityAh, vec![cell.capacity_ah], document, "capacity_ah");
        self.put(Key::CellVoltageMinV, vec![cell.voltage_min_v], document, "voltage_min_v");
        self.put(Key::CellVoltageMaxV, vec![cell.voltage_max_v], document, "voltage_max_v");
        self.put(Key::CellRcPairs, vec![cell.rc.len() as f64], document, "rc");
        self.put_parameter("ocv_v", cell.ocv_v, document, "ocv_v");
        self.put_parameter("r0_ohm", cell.r0_ohm, document, "r0_ohm");
        for (index, pair) in cell.rc.into_iter().enumerate() {
            let (number, at) = (index + 1, format!("rc[{index}]"));
            self.put_parameter(&format!("tau{number}_s"), time_constant(&pair), document, &at);
            self.put_parameter(&format!("r{number}_ohm"), pair.r_ohm, document, &at);
        }
        self.put_table(&cell.estimator, document, "estimator", "")
    }

    fn put_parameter(&mut self, name: &str, parameter: Parameter, document: &Document, at: &str) {
        let lists = match parameter {
            Parameter::Constant(value) => vec![("polynomial", vec![value])],
            Parameter::Polynomial(terms) => vec![("polynomial", terms)],
            Parameter::Table(Table { soc, temperature_c, c_rate, values, charge_values }) => {
                vec![
                    ("soc", soc),
                    ("temperature_c", temperature_c),
                    ("c_rate", c_rate),
                    ("values", values),
                    ("charge_values", charge_values),
                ]
            }
        };
        for (list, values) in lists {
            Key::named(&format!("cell.{name}.{list}"))
                .into_iter()
                .for_each(|key| self.put(key, values.clone(), document, at));
        }
    }

    /// Tries the numbers on the ECU's own code, so that a bad one is found before the run.
    fn finish(self, otherwise: &Document) -> Result<Vec<Setting>, config::Error> {
        let mut calibration = Box::new(Calibration::new());
        let mut settings = Vec::new();
        for Entry { key, values, blame } in &self.entries {
            for (index, value) in values.iter().map(|&value| value as f32).enumerate() {
                calibration
                    .set(*key, index, value)
                    .map_err(|invalid| blame(format!("the ECU's {invalid}")))?;
                settings.push(Setting { key: key.name(), index: index as u32, value });
            }
        }
        calibration.validate().map_err(|invalid| {
            match self.entries.iter().find(|entry| entry.key == invalid.key) {
                Some(entry) => (entry.blame)(format!("the ECU's {invalid}")),
                None => otherwise.locate(Invalid::new("", format!("the ECU's {invalid}"))),
            }
        })?;
        Ok(settings)
    }
}

/// The ECU takes R and the time constant. Where R and C both vary, their product is tabulated.
fn time_constant(pair: &RcPair) -> Parameter {
    let capacitance = match (&pair.tau_s, &pair.c_f, &pair.r_ohm) {
        (Some(tau), ..) => return tau.clone(),
        (None, Some(Parameter::Constant(constant)), other)
        | (None, Some(other), Parameter::Constant(constant)) => return other.times(*constant),
        (None, capacitance, _) => capacitance.as_ref(),
    };
    let mut table = Table::default();
    let mut directions = 1;
    for parameter in capacitance.into_iter().chain([&pair.r_ohm]) {
        match parameter {
            Parameter::Table(own) => {
                table.soc.extend(&own.soc);
                table.temperature_c.extend(&own.temperature_c);
                table.c_rate.extend(&own.c_rate);
                directions = directions.max(1 + usize::from(!own.charge_values.is_empty()));
            }
            _ => table.soc.extend((0..=20).map(|step| f64::from(step) / 20.0)),
        }
    }
    let [socs, temperatures, rates] = [&mut table.soc, &mut table.temperature_c, &mut table.c_rate]
        .map(|axis| {
            axis.sort_by(f64::total_cmp);
            axis.dedup_by(|a, b| (*a - *b).abs() < 1e-5);
            if axis.is_empty() { vec![0.0] } else { axis.clone() }
        });
    for (sign, values) in
        [(1.0, &mut table.values), (-1.0, &mut table.charge_values)].into_iter().take(directions)
    {
        for c_rate in rates.iter().map(|rate| sign * rate.max(f64::MIN_POSITIVE)) {
            for &temperature_c in &temperatures {
                let points = socs.iter().map(|&soc| Point { soc, temperature_c, c_rate });
                values.extend(points.map(|point| pair.tau_at(point, pair.r_ohm.at(point))));
            }
        }
    }
    Parameter::Table(table)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_varying_resistance_and_capacitance_give_their_product() {
        let c_f = Table {
            temperature_c: vec![0.0, 40.0],
            values: vec![100.0, 300.0],
            charge_values: vec![10.0, 30.0],
            ..Table::default()
        };
        let pair = RcPair {
            r_ohm: Parameter::Polynomial(vec![0.1, 0.1]),
            tau_s: None,
            c_f: Some(Parameter::Table(c_f)),
        };
        let at = |c_rate| time_constant(&pair).at(Point { soc: 0.33, temperature_c: 20.0, c_rate });
        assert!((at(1.0) - 26.6).abs() < 1e-9 && (at(-1.0) - 2.66).abs() < 1e-9);
    }
}
