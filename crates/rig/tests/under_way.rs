//! A run that is under way takes a new load, fault or signal.

use rig::{Bench, Run, Verdict};
use signals::Quantity;
use toml::toml;

fn launch() -> Run {
    let mut run =
        Run::launch(rig::jobs("fault-free").unwrap().0[0].scenario().unwrap(), Bench::default())
            .unwrap();
    advance(&mut run, 20);
    run
}

fn advance(run: &mut Run, ticks: usize) {
    assert!((0..ticks).all(|_| run.tick()));
}

#[test]
fn a_load_flows_from_the_next_tick_and_the_run_ends_with_it() {
    let mut run = launch();
    run.load(toml! { load = "current" current_a = 12.5 until = { time_s = 30 } }).unwrap();
    advance(&mut run, 1);
    assert_eq!(run.snapshot()[Quantity::PackCurrent], [12.5]);
    while run.tick() {}
    let result = run.finish().result;
    assert_eq!((result.verdict, result.simulated_s), (Verdict::Pass, 31.9));
}

#[test]
fn a_fault_spoils_the_reading_until_it_is_cleared() {
    let mut run = launch();
    let error_v = |run: &Run| {
        run.snapshot()[Quantity::VoltageReading][2] - run.snapshot()[Quantity::Voltage][2]
    };
    run.inject(toml! { name = "high" kind = "offset" sensor = "voltage" modules = [3] value = 9 })
        .unwrap();
    advance(&mut run, 1);
    assert!((error_v(&run) - 9.0).abs() < 1.0);
    run.clear("high");
    advance(&mut run, 1);
    assert!(error_v(&run).abs() < 1.0);
}

#[test]
fn a_signal_that_is_set_reaches_the_device_and_not_the_plant() {
    let mut run = launch();
    run.send("ModuleTemperature.*Temperature*", 90).unwrap();
    advance(&mut run, 30);
    assert_eq!(run.snapshot()[Quantity::ContactorClosed], [0.0]);
    assert!(run.snapshot()[Quantity::TemperatureMax][0] < 40.0);
}

#[test]
fn a_mistake_is_refused_and_the_run_goes_on() {
    let mut run = launch();
    assert!(run.load(toml! { load = "current" }).unwrap_err().message.contains("current_a"));
    assert!(
        run.inject(toml! { kind = "offset" value = 1 }).unwrap_err().message.contains("sensor")
    );
    assert!(run.send("PackStatus.Fault", 1).unwrap_err().message.contains("does not send"));
    advance(&mut run, 10);
}
