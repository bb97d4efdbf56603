//! Starting and stopping, the precharge, and what can go wrong with the contactors.

use serde_json::json;
use signals::Quantity;

use super::test::{Gauge, NO_CONTACTOR, Obstacle, Test, declared, need};
use crate::declaration::{Detection, Reaction};
use crate::setup::Setup;
use crate::trial::{CONNECTED, OPENS, Trial, is, observation_s};

const PRECHARGING: &str = "plant.precharge_closed";
const NO_DC_LINK: &str = "the file has no [dc_link]";
const NO_STOP: &str = "[stop] has no `send`, and the mapping does not send pack.key_on";

pub(super) fn start_and_stop(setup: &Setup) -> Result<Vec<Test>, config::Error> {
    let (start, stop) = (&setup.declared.start, setup.declared.stop.as_ref());
    setup.validate_send("start.send", start.send.as_ref())?;
    setup.validate_condition("start.ready", start.ready.as_ref())?;
    setup.validate_time("start.within_s", start.within_s)?;
    if start.after_s.is_some() && start.send.is_none() {
        return Err(setup.refuse("start.after_s", "needs `send`, the request that it delays"));
    }
    if let Some(stop) = stop {
        setup.validate_send("stop.send", stop.send.as_ref())?;
        setup.validate_time("stop.within_s", stop.within_s)?;
    }
    let starts = Test::new("start", "It connects the pack and is ready", || {
        let why = format!("{NO_CONTACTOR}, and [start] has no `ready`");
        need(setup.has_contactor() || start.ready.is_some(), why)?;
        let mut trial = Trial::started(setup);
        // One that cannot be stopped may be closed from the run before.
        if setup.has_contactor() && (setup.can_stop() || !setup.keeps_state) {
            let (expect, within_s) = (is(CONNECTED, true), start.within_s.0);
            let keys = json!({ "phases": ["start"], "expect": expect, "within_s": within_s });
            trial.check("connects", "it did not connect the pack as it was asked to", keys);
        }
        Ok((trial, vec![Gauge::check("connects", "time")]))
    })?;
    let stops = Test::new("stop", "It opens when it is told to", || {
        let within_s = declared(stop, "stop")?.within_s;
        need(setup.has_contactor(), NO_CONTACTOR)?;
        need(setup.can_stop(), NO_STOP)?;
        let (mut trial, weld) = (Trial::started(setup), setup.declared.weld.as_ref());
        let weld_s = weld.map_or(0.0, |weld| observation_s(weld.within_s));
        trial.stop("stop", observation_s(within_s).max(weld_s));
        let reaction = Reaction { within_s, reports: None, reports_within_s: None };
        trial.expect_opening("stop", "when told to stop", &reaction);
        if let Some(weld) = weld {
            weld.validate("weld", setup)?;
            let keys = json!({ "phases": ["stop"], "never": weld.reports });
            trial.check("no-weld", "it reported a weld where there is none", keys);
        }
        Ok((trial, vec![Gauge::check(OPENS, "reaction")]))
    })?;
    Ok(vec![starts, stops])
}

fn need_precharge(setup: &Setup) -> Result<(), Obstacle> {
    need(setup.declared.dc_link.is_some(), NO_DC_LINK)?;
    need(setup.has_contactor(), NO_CONTACTOR)?;
    need(setup.maps(Quantity::ClosePrecharge), "the mapping does not receive pack.close_precharge")
}

pub(super) fn precharge(setup: &Setup) -> Result<Vec<Test>, config::Error> {
    let it = &setup.declared;
    let healthy = Test::new("precharge", "It charges the DC link before it connects", || {
        need_precharge(setup)?;
        let precharge = declared(it.precharge.as_ref(), "precharge")?;
        setup.validate_time("precharge.within_s", precharge.within_s)?;
        let (mut trial, declared_a) = (Trial::started(setup), precharge.inrush_a);
        let keys = json!({ "never": { "signal": "plant.inrush_a", "above": declared_a } });
        trial.check("inrush", "the inrush was too high", keys);
        let keys = json!({
            "when": is(PRECHARGING, true),
            "expect": is(CONNECTED, true),
            "within_s": precharge.within_s.0,
        });
        trial.check("order", "it did not precharge first and then connect in time", keys);
        let keys = json!({ "phases": ["ready"], "never": is(PRECHARGING, true) });
        trial.check("ends", "it left the precharge contactor closed", keys);
        Ok((trial, vec![Gauge::Inrush { declared_a }, Gauge::check("order", "time")]))
    })?;
    let failing = |key: &str, reaction: Option<&Reaction>, kind: &str, description: &str| {
        Test::new(format!("precharge-{}", key.replace('_', "-")), description, || {
            need_precharge(setup)?;
            let reaction = declared(reaction, key)?;
            reaction.validate(key, setup)?;
            let mut trial = Trial::new(setup);
            trial.fault(kind, json!({ "kind": kind }));
            trial.start(reaction.observation_s());
            let keys = json!({ "phases": ["start"], "never": is(CONNECTED, true) });
            trial.check("stays-open", "it connected the pack to an empty link", keys);
            let keys = json!({
                "when": is(PRECHARGING, true),
                "expect": is(PRECHARGING, false),
                "within_s": reaction.within_s.0,
            });
            trial.check(OPENS, "it did not give up the precharge in time", keys);
            trial.expect_report(json!({ "when": is(PRECHARGING, true) }), reaction);
            Ok((trial, vec![Gauge::check(OPENS, "reaction")]))
        })
    };
    let (open, short) = (it.open_resistor.as_ref(), it.shorted_link.as_ref());
    Ok(vec![
        healthy,
        failing(
            "open_resistor",
            open,
            "open-precharge-resistor",
            "The precharge resistor is open",
        )?,
        failing("shorted_link", short, "shorted-dc-link", "The DC link is shorted")?,
    ])
}

impl Detection {
    fn validate(&self, key: &str, setup: &Setup) -> Result<(), config::Error> {
        setup.validate_time(&format!("{key}.within_s"), self.within_s)?;
        setup.validate_condition(&format!("{key}.reports"), Some(&self.reports))
    }

    fn expect(&self, trial: &mut Trial<'_>, phase: &str) -> Vec<Gauge> {
        let keys =
            json!({ "phases": [phase], "expect": self.reports, "within_s": self.within_s.0 });
        trial.check("reports", "it did not report the fault in time", keys);
        vec![Gauge::check("reports", "report")]
    }
}

pub(super) fn failures(setup: &Setup) -> Result<Vec<Test>, config::Error> {
    let has_link = setup.declared.dc_link.is_some();
    let weld = |contactor: Option<&str>| {
        let name = contactor.map_or_else(|| "weld".to_owned(), |it| format!("weld-{it}"));
        let which = contactor.unwrap_or("main");
        Test::new(name, format!("The {which} contactor stays closed at a stop"), || {
            let weld = declared(setup.declared.weld.as_ref(), "weld")?;
            weld.validate("weld", setup)?;
            need(setup.has_contactor(), NO_CONTACTOR)?;
            need(setup.can_stop(), NO_STOP)?;
            let (mut trial, mut keys) =
                (Trial::started(setup), json!({ "kind": "welded-contactor" }));
            if let Some(contactor) = contactor {
                keys["contactor"] = json!(contactor);
            }
            trial.fault("weld", keys);
            trial.rest("welded", 0.0);
            trial.stop("stop", observation_s(weld.within_s));
            let gauges = weld.expect(&mut trial, "stop");
            Ok((trial, gauges))
        })
    };
    let contactors = if has_link { &[Some("plus"), Some("minus")][..] } else { &[None] };
    let stuck = Test::new("stuck-open", "The plus contactor drops out by itself", || {
        need(has_link, NO_DC_LINK)?;
        let stuck = declared(setup.declared.stuck_open.as_ref(), "stuck_open")?;
        stuck.validate("stuck_open", setup)?;
        need(setup.has_contactor(), NO_CONTACTOR)?;
        let mut trial = Trial::started(setup);
        // It opens at the very instant at which it begins, which must not be the last of `ready`.
        trial.rest("healthy", 0.0);
        trial.fault("stuck", json!({ "kind": "stuck-open-contactor" }));
        trial.rest("stuck", observation_s(stuck.within_s));
        let gauges = stuck.expect(&mut trial, "stuck");
        Ok((trial, gauges))
    });
    contactors.iter().copied().map(weld).chain([stuck]).collect()
}
