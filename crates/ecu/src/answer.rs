//! What the ECU says in each tick. Sending changes nothing, so an answer can be sent again.

use bms::protection::{Fault, Link, Protection, StateOfPower};
use bms::{Bms, MAX_MODULES};
use wire::{
    BleedCommand, EqualizerCommand, Frame, LinkStatus, LinkStatusCause, LinkStatusState, Message,
    ModuleChargeCurve, ModuleChargeCurveStatus, ModuleHealth, ModulePrediction, ModuleSoc,
    ModuleSoh, PackEnergy, PackLimits, PackStatus, PackStatusFault,
};

use crate::rota::Rota;

/// The switches on a page of `BleedCommand`.
const SWITCHES: usize = u32::BITS as usize;

pub(crate) struct Answer {
    ticks: u8,
    health: Rota,
    soh: Rota,
    charge_curves: Rota,
    equalizers: Rota,
    resistors: Rota,
    energy: Rota,
    /// The commands as last sent, to notice a change.
    commands_a: [f32; MAX_MODULES],
    switches: [u32; MAX_MODULES.div_ceil(SWITCHES)],
}

impl Answer {
    pub const fn new() -> Self {
        let rota = Rota::NEW;
        Self {
            ticks: 0,
            health: rota,
            soh: rota,
            charge_curves: rota,
            equalizers: rota,
            resistors: rota,
            energy: rota,
            commands_a: [0.0; MAX_MODULES],
            switches: [0; _],
        }
    }

    /// Decides what is due, after the BMS has stepped.
    pub fn advance(&mut self, dt_ms: u32, bms: &Bms) {
        let commands_a = bms.equalizers_a();
        self.ticks = self.ticks.wrapping_add(1);
        self.health.advance::<ModuleHealth>(dt_ms, bms.modules());
        self.soh.advance::<ModuleSoh>(dt_ms, bms.modules());
        let with_model = bms.charge_curve_status(0).map_or(0, |_| bms.modules());
        self.charge_curves.advance::<ModuleChargeCurve>(dt_ms, with_model);
        self.energy.advance::<PackEnergy>(dt_ms, 1);
        self.equalizers.advance::<EqualizerCommand>(dt_ms, commands_a.len().div_ceil(2));
        for (sent_a, &now_a) in self.commands_a.iter_mut().zip(commands_a) {
            if core::mem::replace(sent_a, now_a) != now_a {
                self.equalizers.all();
            }
        }
        if bms.bleeding(0).is_some() {
            self.advance_resistors(dt_ms, bms);
        }
    }

    fn advance_resistors(&mut self, dt_ms: u32, bms: &Bms) {
        let pages = bms.modules().div_ceil(SWITCHES);
        self.resistors.advance::<BleedCommand>(dt_ms, pages);
        for (page, sent) in self.switches.iter_mut().enumerate().take(pages) {
            let is_on = |bit: &usize| bms.bleeding(page * SWITCHES + bit) == Some(true);
            let now = (0..SWITCHES).filter(is_on).fold(0, |bits, bit| bits | 1 << bit);
            if core::mem::replace(sent, now) != now {
                self.resistors.all();
            }
        }
    }

    pub fn send(&self, bms: &Bms, protection: &Protection, send: &mut impl FnMut(Frame)) {
        let number = |module: usize| module as u32 + 1;
        send(status(bms, protection).encode(self.ticks));
        for m in (0..bms.modules()).step_by(3) {
            let socs = ModuleSoc {
                module: number(m),
                soc_a: bms.soc(m),
                soc_b: bms.soc(m + 1),
                soc_c: bms.soc(m + 2),
            };
            send(socs.encode(self.ticks));
        }
        let voltage_v = bms.voltage_predicted_v(0);
        send(ModulePrediction { module: number(0), voltage_v }.encode(self.ticks));
        self.health.send(send, |m| ModuleHealth {
            module: number(m),
            resistance_ohm: bms.r0_ohm(m),
            capacity_ah: bms.capacity_ah(m),
            degraded: bms.degraded(m),
        });
        self.soh.send(send, |m| ModuleSoh {
            module: number(m),
            soh_capacity: bms.soh_capacity(m),
            soh_resistance: bms.soh_resistance(m),
            soh_usable_life: bms.soh_usable_life(m),
        });
        self.charge_curves.send(send, |m| ModuleChargeCurve {
            module: number(m),
            soh: bms.soh_charge_curve(m),
            status: bms
                .charge_curve_status(m)
                .and_then(|status| ModuleChargeCurveStatus::from_raw(status as u32))
                .unwrap_or(ModuleChargeCurveStatus::NoCharge),
        });
        self.equalizers.send(send, |page| EqualizerCommand {
            module: number(2 * page),
            current_a_a: bms.equalizers_a().get(2 * page).copied(),
            current_b_a: bms.equalizers_a().get(2 * page + 1).copied(),
        });
        self.resistors.send(send, |page| BleedCommand {
            module: number(page * SWITCHES),
            switches: self.switches.get(page).copied().unwrap_or(0),
        });
        self.energy.send(send, |_| PackEnergy { remaining_wh: bms.remaining_energy_wh() });
    }

    pub fn link_status(&self, link: &Link) -> Frame {
        let [close_minus, close_precharge, close_plus] = link.coils();
        let state = LinkStatusState::from_raw(link.state() as u32).unwrap_or(LinkStatusState::Open);
        let cause = link.fault().and_then(|fault| LinkStatusCause::from_raw(fault as u32));
        let cause = cause.unwrap_or(LinkStatusCause::None);
        LinkStatus { close_minus, close_precharge, close_plus, state, cause }.encode(self.ticks)
    }

    pub fn limits(&self, power: &StateOfPower) -> Frame {
        PackLimits {
            discharge_a: Some(power.discharge_a()),
            charge_a: Some(power.charge_a()),
            charge_voltage_v: Some(power.charge_voltage_v()),
        }
        .encode(self.ticks)
    }
}

pub(crate) fn status(bms: &Bms, protection: &Protection) -> PackStatus {
    let (faults, modules) = (protection.faults(), 0..bms.modules());
    let first = faults.first();
    let socs: Option<f32> = modules.clone().map(|m| bms.soc(m)).sum();
    PackStatus {
        close_contactor: protection.close_contactor(),
        balancing: bms.balancing(),
        degraded: modules.clone().any(|m| bms.degraded(m)),
        fault: first
            .and_then(|(fault, _)| PackStatusFault::from_raw(fault as u32))
            .unwrap_or(PackStatusFault::None),
        fault_module: first.and_then(|(_, module)| module).map_or(0, |m| m as u32 + 1),
        soc: socs.map(|sum| sum / modules.len() as f32),
        over_voltage: faults.has(Fault::OverVoltage),
        under_voltage: faults.has(Fault::UnderVoltage),
        over_current: faults.has(Fault::OverCurrent),
        over_temperature: faults.has(Fault::OverTemperature),
        under_temperature: faults.has(Fault::UnderTemperature),
        timeout: faults.has(Fault::Timeout),
        bus_errors: faults.has(Fault::BusErrors),
        voltage_sensor: faults.has(Fault::VoltageSensor),
        current_sensor: faults.has(Fault::CurrentSensor),
        temperature_sensor: faults.has(Fault::TemperatureSensor),
        equalizer: faults.has(Fault::Equalizer),
        contactor_welded: faults.has(Fault::ContactorWelded),
        module_leak: faults.has(Fault::ModuleLeak),
    }
}
