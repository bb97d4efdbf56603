//! The rig catches bad ECUs: each test spoils the reference ECU's answers in one way, and names the
//! check of a shipped scenario that must then fail.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use bus::link::{self, Link};
use rig::{Bench, CheckResult, Run, RunResult, Verdict};
use wire::{
    EqualizerCommand, Frame, Message, ModuleHealth, ModuleSoc, ModuleSoh, PackStatus,
    PackStatusFault, Tally, TickDone, TickDoneResult,
};

/// Gets each cyclic frame with the time in seconds, and gives what is sent in its place.
trait Defect: FnMut(f64, Frame) -> Option<Frame> + Send + 'static {}
impl<F: FnMut(f64, Frame) -> Option<Frame> + Send + 'static> Defect for F {}

struct Spoiled<D> {
    ecu: Box<dyn Link>,
    defect: D,
    ticks: u32,
}

impl<D: Defect> Link for Spoiled<D> {
    fn send(&mut self, frames: &[bus::Frame]) -> Result<(), link::Error> {
        self.ecu.send(frames)
    }

    fn receive(&mut self, out: &mut Vec<bus::Frame>, wait: Duration) -> Result<(), link::Error> {
        let mut frames = Vec::new();
        self.ecu.receive(&mut frames, wait)?;
        let mut frames: Vec<Frame> = frames.iter().filter_map(Frame::from_can).collect();
        let done = frames.last().and_then(Frame::decode::<TickDone>);
        if let Some(done) = done.filter(|done| done.result == TickDoneResult::Done) {
            let counter = frames.pop().unwrap().counter();
            let time_s = f64::from(self.ticks) / 10.0;
            self.ticks += 1;
            frames = frames.into_iter().filter_map(|frame| (self.defect)(time_s, frame)).collect();
            // A bad ECU still counts its own frames rightly.
            let mut tally = Tally::EMPTY;
            frames.iter().for_each(|frame| tally.add(frame));
            let done = TickDone { frames: tally.frames, digest: tally.digest, ..done };
            frames.push(done.encode(counter));
        }
        out.extend(frames.into_iter().map(bus::Frame::from));
        Ok(())
    }
}

fn run(scenario: &str, overrides: &[&str], defect: impl Defect) -> RunResult {
    let mut job = rig::jobs(scenario).unwrap().0.remove(0);
    overrides.iter().for_each(|assignment| job.set(assignment).unwrap());
    let open = |address: &link::Address, options: &link::Options| {
        let ecu = link::open(address, options)?;
        Ok(Box::new(Spoiled { ecu, defect, ticks: 0 }) as Box<dyn Link>)
    };
    let mut run = Run::launch_on(job.scenario().unwrap(), Bench::default(), open).unwrap();
    while run.tick() {}
    run.finish().result
}

/// Long enough for every check's window to open.
fn healthy_pack(defect: impl Defect) -> RunResult {
    run("healthy-pack", &["duration_s=1000"], defect)
}

#[track_caller]
fn failed(result: RunResult, name: &str) -> CheckResult {
    assert_eq!(result.verdict, Verdict::Fail, "{result:#?}");
    let check = result.checks.into_iter().find(|check| check.name == name).unwrap();
    assert_eq!(check.verdict, Verdict::Fail, "{check:#?}");
    check
}

fn changing<M: Message>(mut change: impl FnMut(f64, &mut M) + Send + 'static) -> impl Defect {
    move |time_s, frame: Frame| {
        let Some(mut message) = frame.decode::<M>() else { return Some(frame) };
        change(time_s, &mut message);
        Some(message.encode(frame.counter()))
    }
}

fn scaling_equalizers(factor: f32) -> impl Defect {
    changing(move |_, command: &mut EqualizerCommand| {
        command.current_a_a = command.current_a_a.map(|current_a| factor * current_a);
        command.current_b_a = command.current_b_a.map(|current_a| factor * current_a);
    })
}

#[test]
fn the_same_runs_pass_without_a_defect() {
    let result = healthy_pack(|_, frame| Some(frame));
    // Over so short a run, the RMSE is mostly that of the start.
    let mut judged = result.checks.iter().filter(|check| check.name != "soc-rmse");
    assert!(judged.all(|check| check.verdict == Verdict::Pass), "{result:#?}");
    for scenario in ["over-voltage", "bus-flood", "sensor-spike", "sensor-open-wire"] {
        assert_eq!(run(scenario, &[], |_, frame| Some(frame)).verdict, Verdict::Pass);
    }
}

#[test]
fn a_biased_soc_is_found_in_its_module() {
    let bias = changing(|_, socs: &mut ModuleSoc| {
        socs.soc_b = socs.soc_b.map(|soc| soc + if socs.module == 7 { 0.04 } else { 0.0 });
    });
    assert_eq!(failed(healthy_pack(bias), "soc-worst").module, Some(8));
}

#[test]
fn a_single_wrong_soc_is_found_at_its_time() {
    let glitch = changing(|time_s, socs: &mut ModuleSoc| {
        socs.soc_a = if time_s == 777.7 { Some(0.5) } else { socs.soc_a };
    });
    assert_eq!(failed(healthy_pack(glitch), "soc-worst").time_s, Some(777.7));
}

#[test]
fn frozen_outputs_leave_the_band() {
    let mut kept = HashMap::new();
    let freeze = changing(move |time_s, socs: &mut ModuleSoc| {
        if time_s > 100.0 {
            *socs = *kept.entry(socs.module).or_insert(*socs);
        }
    });
    assert!(failed(healthy_pack(freeze), "soc-worst").first_violation_s > Some(100.0));
}

#[test]
fn a_reversed_balancer_moves_charge_the_wrong_way() {
    let check = failed(healthy_pack(scaling_equalizers(-1.0)), "equalizer-direction");
    assert!(check.measured > Some(0.5));
}

#[test]
fn a_balancer_that_asks_too_much_breaks_the_limit() {
    let check = failed(healthy_pack(scaling_equalizers(2.0)), "equalizer-limit");
    assert!(check.measured > Some(148.0));
}

#[test]
fn an_idle_balancer_leaves_the_spread() {
    assert!(failed(healthy_pack(scaling_equalizers(0.0)), "soc-spread").measured > Some(0.09));
}

#[test]
fn a_resistance_in_the_wrong_scale_fails() {
    let per_cell = changing(|_, health: &mut ModuleHealth| {
        health.resistance_ohm = health.resistance_ohm.map(|ohm| ohm * 74.0 / 6.0);
    });
    assert!(failed(healthy_pack(per_cell), "r0-worst").measured > Some(10.0));
}

#[test]
fn a_capacity_that_is_never_available_is_no_pass() {
    let unknown = changing(|_, health: &mut ModuleHealth| health.capacity_ah = None);
    assert!(failed(healthy_pack(unknown), "capacity-worst").message.unwrap().contains("missing"));
}

#[test]
fn a_right_soc_with_a_wrong_crc_is_not_believed() {
    let wrong_crc = |time_s, mut frame: Frame| {
        frame.data[0] ^= u8::from(frame.id == ModuleSoc::ID && time_s > 500.0);
        Some(frame)
    };
    let check = failed(healthy_pack(wrong_crc), "soc-worst");
    assert!((500.0..501.0).contains(&check.first_violation_s.unwrap()));
}

#[test]
fn a_right_value_with_a_stuck_counter_goes_stale() {
    let stuck = |time_s, frame: Frame| match frame.decode::<ModuleHealth>() {
        Some(health) if time_s > 500.0 => Some(health.encode(0)),
        _ => Some(frame),
    };
    assert!(failed(healthy_pack(stuck), "r0-worst").message.unwrap().contains("stale"));
}

#[test]
fn protection_that_is_off_never_opens_the_contactor() {
    let off = changing(|_, status: &mut PackStatus| {
        (status.close_contactor, status.fault) = (true, PackStatusFault::None);
    });
    assert_eq!(failed(run("over-voltage", &[], off), "opens-contactor").measured, None);
}

#[test]
fn a_late_answer_opens_the_contactor_too_late() {
    let mut queue = VecDeque::from([true; 10]);
    let late = changing(move |_, status: &mut PackStatus| {
        queue.push_back(status.close_contactor);
        status.close_contactor = queue.pop_front().unwrap();
    });
    assert_eq!(failed(run("over-voltage", &[], late), "opens-contactor").measured, Some(1.6));
}

#[test]
fn a_fault_that_is_not_latched_closes_the_contactor_again() {
    let forgetful = changing(|time_s, status: &mut PackStatus| {
        status.close_contactor |= time_s > 70.0;
    });
    failed(run("over-voltage", &[], forgetful), "stays-open");
}

#[test]
fn a_false_alarm_is_found() {
    let nervous = changing(|time_s, status: &mut PackStatus| {
        status.fault = if time_s == 62.0 { PackStatusFault::OverVoltage } else { status.fault };
    });
    assert_eq!(failed(run("sensor-spike", &[], nervous), "no-false-alarm").measured, Some(1.0));
}

#[test]
fn blaming_the_wrong_module_fails() {
    let off_by_one = changing(|_, status: &mut PackStatus| {
        status.fault_module = status.fault_module.saturating_sub(1);
    });
    failed(run("sensor-open-wire", &[], off_by_one), "names-module");
}

#[test]
fn a_message_that_skips_a_cycle_is_off_its_period() {
    let skip =
        |time_s, frame: Frame| (frame.id != PackStatus::ID || time_s != 70.0).then_some(frame);
    assert_eq!(failed(run("bus-flood", &[], skip), "answers-on-time").measured, Some(0.1));
}

#[test]
fn the_two_kinds_of_health_are_not_taken_for_each_other() {
    let swap = changing(|_, soh: &mut ModuleSoh| soh.soh_capacity = soh.soh_resistance);
    let check = "check=[{name='soh', quantity='soh-capacity', metric='final', limit=0.03}]";
    assert_eq!(run("resistance-step", &[check], |_, frame| Some(frame)).verdict, Verdict::Pass);
    assert_eq!(failed(run("resistance-step", &[check], swap), "soh").module, Some(3));
}
