//! The contactors, and the DC link behind them if the pack has one.

use plant::{Contactor, DcLink, HEALTHY_INSULATION_OHM, LinkDefect, Pack};
use signals::{Quantity, Table};

use crate::scenario::switching::{LINK_TRUTHS, Switching};

/// No contactor follows a shorter pulse of its command, whatever its operating time.
const MIN_PULSE_S: f64 = 1e-3;

#[derive(Clone, Debug)]
struct Coil {
    contactor: Contactor,
    command: Quantity,
    /// A level that was over before the rig learnt of it, and that therefore holds for one step.
    pulse: Option<bool>,
}

#[derive(Clone, Debug)]
pub(crate) struct Switchgear {
    link: Option<Box<DcLink>>,
    coils: Vec<Coil>,
    healthy_ohm: f64,
    insulation_ohm: f64,
}

impl Switchgear {
    /// A contactor that the device commands starts open. A main one that it does not is closed.
    pub fn new(switching: &Switching, pack: &mut Pack) -> Self {
        let mut link = switching.link.as_ref().map(|design| Box::new(DcLink::new(design)));
        pack.command_contactor(link.is_some() || switching.coils.is_empty());
        for main in [Contactor::Minus, Contactor::Plus] {
            let fixed = link.as_mut().filter(|_| switching.command_of(main).is_none());
            fixed.into_iter().for_each(|link| link.close_beforehand(main));
        }
        let coil = |&(contactor, command)| Coil { contactor, command, pulse: None };
        let healthy_ohm = switching.link.and_then(|it| it.insulation_ohm);
        let healthy_ohm = healthy_ohm.unwrap_or(HEALTHY_INSULATION_OHM);
        let coils = switching.coils.iter().map(coil).collect();
        Self { link, coils, healthy_ohm, insulation_ohm: healthy_ohm }
    }

    /// For a trial of the plant without a device.
    pub fn connect_for_good(&mut self, pack: &mut Pack) {
        pack.command_contactor(true);
        if let Some(link) = &mut self.link {
            [Contactor::Minus, Contactor::Plus]
                .into_iter()
                .for_each(|it| link.close_beforehand(it));
        }
    }

    /// Steps the pack. Returns whether the load was connected throughout.
    #[inline]
    pub fn step(&mut self, pack: &mut Pack, dt_s: f64, demand_a: f64) -> bool {
        self.coils.iter_mut().for_each(|coil| coil.pulse = None);
        let Some(link) = &mut self.link else {
            pack.step(dt_s, demand_a);
            return pack.has_conducted();
        };
        link.step(pack, dt_s, demand_a)
    }

    /// A contactor keeps its last command however old, so that only the device can pass a check
    /// that it opens. Without power the device holds none.
    #[inline]
    pub fn obey(&mut self, pack: &mut Pack, table: &Table, now_s: f64, is_powered: bool) {
        for &Coil { contactor, command, pulse } in &self.coils {
            let level = table.latest(command)[0];
            if level.is_nan() && is_powered {
                continue;
            }
            let close = is_powered && pulse.unwrap_or(level != 0.0);
            match &mut self.link {
                None => pack.command_contactor(close),
                Some(link) => {
                    let ago_s = match () {
                        () if !is_powered => 0.0,
                        () if pulse.is_some() => f64::INFINITY,
                        () => (now_s - table.arrivals_s(command)[0]).max(0.0),
                    };
                    link.command(contactor, close, ago_s);
                }
            }
        }
    }

    /// A command was at this level for `lasted_s` between two ticks.
    pub fn pulse(&mut self, command: Quantity, close: bool, lasted_s: f64) {
        for coil in self.coils.iter_mut().filter(|coil| coil.command == command) {
            let needs_s =
                self.link.as_ref().map_or(0.0, |it| it.operating_s(coil.contactor, close));
            coil.pulse = coil.pulse.or((lasted_s >= needs_s.max(MIN_PULSE_S)).then_some(close));
        }
    }

    /// These take the place of all earlier ones. `leaks_ohm` are paths to the chassis.
    pub fn set_defects(&mut self, defects: Vec<LinkDefect>, leaks_ohm: &[f64]) {
        if let Some(link) = &mut self.link {
            link.set_defects(defects);
        }
        self.insulation_ohm =
            leaks_ohm.iter().copied().reduce(f64::min).unwrap_or(self.healthy_ohm);
    }

    #[inline]
    pub fn is_connected(&self, pack: &Pack) -> bool {
        self.link.as_ref().map_or(pack.contactor_closed(), |link| link.is_connected())
    }

    #[inline]
    pub fn publish(&self, pack: &Pack, table: &mut Table) {
        table.set(Quantity::ContactorClosed, self.is_connected(pack));
        table.set(Quantity::Insulation, self.insulation_ohm);
        if let Some(link) = &self.link {
            let contacts = Contactor::ALL.map(|it| f64::from(link.is_closed(it)));
            let values = [link.voltage_v(), link.inrush_a()].into_iter().chain(contacts);
            LINK_TRUTHS.into_iter().zip(values).for_each(|(truth, value)| table.set(truth, value));
        }
    }
}
