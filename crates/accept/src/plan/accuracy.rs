//! What the BMS reports, against the truth, through a discharge and a charge.

use plant::Truth;
use serde_json::json;
use signals::Quantity;

use super::test::{Gauge, Obstacle, Test, declared, need};
use crate::declaration::{Amperes, Measurement};
use crate::setup::Setup;
use crate::trial::Trial;

/// Each load lasts this much longer than a report may take.
const LOAD_S: f64 = 3.0;
const MAX_LATENCY_S: f64 = 60.0;
/// From the first module to the last, so that a report of the wrong one shows.
const SOC_SPREAD: f64 = 0.1;
const TEMPERATURE_SPREAD_K: f64 = 8.0;
const DEFAULT_SWING: f64 = 0.1;
/// What must be left in the emptiest module.
const MIN_SOC: f64 = 0.1;

/// To discharge and to charge: 1 C, or half the declared limit if that is less.
fn currents_a(setup: &Setup) -> [f64; 2] {
    let one_c = setup.idle.pack().cell().capacity_ah;
    let below = |limit: &Option<Amperes>| {
        limit.as_ref().map_or(one_c / 2.0, |it| one_c.min(it.limit().value / 2.0))
    };
    [below(&setup.declared.discharge_current), -below(&setup.declared.charge_current)]
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

pub(super) fn measurements(setup: &Setup) -> Result<Vec<Test>, config::Error> {
    let all = &setup.declared.measurement;
    if all.is_empty() {
        let why = Obstacle::Unsupported("the file has no [[measurement]]".to_owned());
        return Ok(vec![Test::new("accuracy", "It reports what it measures", || Err(why))?]);
    }
    let test = |(index, it): (usize, &Measurement)| {
        let (key, latency_s) = (format!("measurement[{index}]"), it.latency_s.unwrap_or(0.0));
        let refuse = |own: &str, why: String| Err(setup.refuse(&format!("{key}.{own}"), why));
        if all[..index].iter().any(|other| other.name == it.name) {
            return refuse("name", format!("another measurement is named `{}`", it.name));
        } else if !it.against.starts_with("plant.") {
            return refuse("against", "name a truth, such as plant.pack_current_a".to_owned());
        } else if latency_s > MAX_LATENCY_S {
            return refuse("latency_s", format!("write it in seconds, up to {MAX_LATENCY_S}"));
        }
        setup.validate_entry(&key, "check", json!(it), "")?;
        Test::new(format!("accuracy-{}", it.name), format!("It reports {}", it.against), || {
            let mut trial = Trial::started(setup);
            let soc = mean(&setup.at_rest(Truth::Soc)).clamp(SOC_SPREAD, 1.0 - SOC_SPREAD);
            let ambient_c = mean(&setup.at_rest(Truth::Temperature));
            let around =
                |mid: f64, by: f64| json!({ "from": mid - by / 2.0, "to": mid + by / 2.0 });
            trial.set_pack("initial_soc", around(soc, SOC_SPREAD));
            trial.set_pack("ambient_c", around(ambient_c, TEMPERATURE_SPREAD_K));
            let (time_s, [discharge_a, charge_a]) = (LOAD_S + latency_s, currents_a(setup));
            trial.rest("settle", latency_s);
            let mut keys = json!(it);
            keys["from_s"] = json!(trial.now_ms() as f64 / 1000.0);
            trial.load("discharge", time_s, discharge_a);
            trial.load("charge", time_s, charge_a);
            trial.rest("rest", time_s);
            trial.check("error", "its report was not that accurate", keys);
            Ok((trial, vec![Gauge::check("error", "error")]))
        })
    };
    all.iter().enumerate().map(test).collect()
}

pub(super) fn soc(setup: &Setup) -> Result<Vec<Test>, config::Error> {
    let test = Test::new("soc", "Its SoC follows a discharge and a charge", || {
        let soc = declared(setup.declared.soc.as_ref(), "soc")?;
        let swing = soc.swing.unwrap_or(DEFAULT_SWING.max(3.0 * soc.limit));
        let lowest = setup.at_rest(Truth::Soc).into_iter().fold(1.0, f64::min);
        if swing <= 2.0 * soc.limit {
            let why = "a SoC that stands still could pass; make it more than twice the limit";
            return Err(setup.refuse("soc.swing", why).into());
        } else if lowest - swing < MIN_SOC - 1e-9 {
            let why = format!(
                "a discharge by {swing:.3} would leave less than {MIN_SOC}; raise pack.initial_soc, or lower the swing"
            );
            return Err(setup.refuse("soc.swing", why).into());
        }
        let of_modules = setup.maps(Quantity::SocEstimate);
        let of_pack = setup.maps(Quantity::PackSocEstimate);
        need(of_modules || of_pack, "the mapping receives neither pack.soc nor module.soc")?;
        let (mut trial, [discharge_a, charge_a]) = (Trial::started(setup), currents_a(setup));
        let from_s = trial.now_ms() as f64 / 1000.0;
        let swing_as = swing * setup.idle.pack().cell().capacity_ah * 3600.0;
        trial.load("discharge", swing_as / discharge_a, discharge_a);
        trial.load("charge", swing_as / 2.0 / -charge_a, charge_a);
        let mut gauges = Vec::new();
        for (is_mapped, name, figure) in
            [(of_pack, "pack-soc", "pack"), (of_modules, "soc", "modules")]
        {
            if is_mapped {
                let keys = json!({ "quantity": name, "from_s": from_s, "limit": soc.limit });
                trial.check(name, "its SoC was not that accurate", keys);
                gauges.push(Gauge::check(name, figure));
            }
        }
        Ok((trial, gauges))
    })?;
    Ok(vec![test])
}
