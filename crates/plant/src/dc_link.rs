//! The capacitor in front of the load, and the three contactors between it and the pack.

use config::Invalid;
use config::number::{non_negative, positive};
use serde::Deserialize;

use crate::contactor::{Contactor, OperatingTimes, Switch};
use crate::{Pack, Truth};

/// Of a healthy pack, to the chassis.
pub const HEALTHY_INSULATION_OHM: f64 = 5e6;
/// Keeps the inrush of an ideal cell finite.
const MIN_PATH_OHM: f64 = 1e-6;

/// A scenario's `[dc_link]`.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct DcLinkDesign {
    #[serde(deserialize_with = "positive")]
    pub capacitance_f: f64,
    #[serde(deserialize_with = "positive")]
    pub precharge_ohm: f64,
    #[serde(default, deserialize_with = "positive")]
    pub discharge_ohm: Option<f64>,
    #[serde(default, deserialize_with = "positive")]
    pub insulation_ohm: Option<f64>,
    #[serde(default, deserialize_with = "non_negative")]
    close_s: f64,
    #[serde(default, deserialize_with = "non_negative")]
    open_s: f64,
    #[serde(default)]
    minus: OperatingTimes,
    #[serde(default)]
    precharge: OperatingTimes,
    #[serde(default)]
    plus: OperatingTimes,
}

#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum LinkDefect {
    Welded(Contactor),
    StuckOpen(Contactor),
    OpenResistor,
    Short { resistance_ohm: f64 },
}

#[derive(Clone, Debug)]
pub struct DcLink {
    design: DcLinkDesign,
    switches: [Switch; 3],
    has_resistor: bool,
    short_siemens: f64,
    voltage_v: f64,
    /// While it is connected: how far it is from the pack's source voltage, but for the load. The
    /// circuit is linear, so the load's own drop can be left to the pack.
    gap_v: Option<f64>,
    inrush_a: f64,
}

/// What the capacitor sees while no contactor moves.
struct Circuit {
    source_v: f64,
    path_siemens: f64,
    leak_siemens: f64,
}

impl DcLinkDesign {
    pub fn validate(&self) -> Result<(), Invalid> {
        let sizes = [
            ("capacitance_f", Some(self.capacitance_f), 1e-9..=1e4),
            ("precharge_ohm", Some(self.precharge_ohm), 1e-3..=1e9),
            ("discharge_ohm", self.discharge_ohm, 1e-3..=1e12),
        ];
        for (key, size, allowed) in sizes {
            if let Some(size) = size.filter(|size| !allowed.contains(size)) {
                let (least, most) = allowed.into_inner();
                return Err(Invalid::new(
                    key,
                    format!("{size} is not between {least:e} and {most:e}"),
                ));
            }
        }
        Ok(())
    }
}

impl DcLink {
    /// Empty, and with every contactor open.
    pub fn new(design: &DcLinkDesign) -> Self {
        let switch = |own: OperatingTimes| {
            Switch::new(own.close_s.unwrap_or(design.close_s), own.open_s.unwrap_or(design.open_s))
        };
        Self {
            design: *design,
            switches: [design.minus, design.precharge, design.plus].map(switch),
            has_resistor: true,
            short_siemens: 0.0,
            voltage_v: 0.0,
            gap_v: None,
            inrush_a: 0.0,
        }
    }

    /// It has been closed since long before the run. If that connects the link, it is charged.
    pub fn close_beforehand(&mut self, contactor: Contactor) {
        self.command(contactor, true, f64::INFINITY);
        self.gap_v = self.is_connected().then_some(0.0);
    }

    /// The coil was switched `ago_s` before now.
    pub fn command(&mut self, contactor: Contactor, close: bool, ago_s: f64) {
        self.switches[contactor as usize].energise(close, ago_s);
    }

    pub fn operating_s(&self, contactor: Contactor, close: bool) -> f64 {
        self.switches[contactor as usize].operating_s(close)
    }

    pub fn is_closed(&self, contactor: Contactor) -> bool {
        self.switches[contactor as usize].is_closed
    }

    /// Whether both main contactors are closed.
    pub fn is_connected(&self) -> bool {
        self.is_closed(Contactor::Minus) && self.is_closed(Contactor::Plus)
    }

    pub fn voltage_v(&self) -> f64 {
        self.voltage_v
    }

    /// The highest current into the link in the latest step, without the load's.
    pub fn inrush_a(&self) -> f64 {
        self.inrush_a
    }

    /// These take the place of all earlier ones.
    pub fn set_defects(&mut self, defects: impl IntoIterator<Item = LinkDefect>) {
        self.switches.iter_mut().for_each(|it| (it.is_welded, it.is_stuck_open) = (false, false));
        (self.has_resistor, self.short_siemens) = (true, 0.0);
        for defect in defects {
            match defect {
                LinkDefect::Welded(which) => self.switches[which as usize].is_welded = true,
                LinkDefect::StuckOpen(which) => self.switches[which as usize].is_stuck_open = true,
                LinkDefect::OpenResistor => self.has_resistor = false,
                LinkDefect::Short { resistance_ohm } => {
                    self.short_siemens += resistance_ohm.recip()
                }
            }
        }
        self.switches.iter_mut().for_each(|switch| switch.pass(0.0));
    }

    /// Steps the pack too, by the mean current of the link and of a load that draws `demand_a` while
    /// it is connected. Returns whether it was so throughout.
    pub fn step(&mut self, pack: &mut Pack, dt_s: f64, demand_a: f64) -> bool {
        let pack_ohm = pack.each(Truth::R0).sum::<f64>().max(MIN_PATH_OHM);
        let source_v = pack.voltage_v() + pack_ohm * pack.current_a();
        let (mut left_s, mut charge_as, mut throughout) = (dt_s, 0.0, self.is_connected());
        self.inrush_a = 0.0;
        while left_s > 0.0 {
            let span_s = self.switches.iter().map(Switch::moves_in_s).fold(left_s, f64::min);
            let is_connected = self.is_connected();
            if let Some(gap_v) = self.gap_v.filter(|_| is_connected) {
                self.voltage_v = source_v - gap_v;
            }
            charge_as += self.conduct(&self.circuit(source_v, pack_ohm), span_s);
            charge_as += if is_connected { demand_a * span_s } else { 0.0 };
            self.gap_v = is_connected.then_some(source_v - self.voltage_v);
            self.switches.iter_mut().for_each(|switch| switch.pass(span_s));
            (left_s, throughout) = (left_s - span_s, throughout && is_connected);
        }
        pack.step(dt_s, if dt_s > 0.0 { charge_as / dt_s } else { 0.0 });
        if throughout {
            self.voltage_v = pack.voltage_v();
        }
        throughout
    }

    fn circuit(&self, source_v: f64, pack_ohm: f64) -> Circuit {
        let precharges = self.is_closed(Contactor::Minus) && self.is_closed(Contactor::Precharge);
        let path_ohm = match () {
            () if self.is_connected() => pack_ohm,
            () if precharges && self.has_resistor => pack_ohm + self.design.precharge_ohm,
            () => f64::INFINITY,
        };
        let leak_siemens = self.design.discharge_ohm.map_or(0.0, f64::recip) + self.short_siemens;
        Circuit { source_v, path_siemens: path_ohm.recip(), leak_siemens }
    }

    /// Solves `C dV/dt = path (source - V) - leak V` exactly. Returns the charge that the pack gave.
    fn conduct(&mut self, circuit: &Circuit, span_s: f64) -> f64 {
        let &Circuit { source_v, path_siemens, leak_siemens } = circuit;
        let siemens = path_siemens + leak_siemens;
        if siemens == 0.0 {
            return 0.0;
        }
        let (settled_v, tau_s) =
            (source_v * path_siemens / siemens, self.design.capacitance_f / siemens);
        let before_v = self.voltage_v;
        let rise_v = (before_v - settled_v) * (-span_s / tau_s).exp_m1();
        self.voltage_v += rise_v;
        self.inrush_a = self.inrush_a.max(path_siemens * (source_v - before_v.min(self.voltage_v)));
        path_siemens * ((source_v - settled_v) * span_s + rise_v * tau_s)
    }
}
