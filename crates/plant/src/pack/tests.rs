use config::Source;

use super::*;

/// OCV of 3 V plus the SoC, and an RC pair of 20 s.
const CELL: &str = "format = 1
capacity_ah = 2
voltage_min_v = 3
voltage_max_v = 4.2
ocv_v = { polynomial = [3, 1] }
r0_ohm = 0.05
entropic_v_per_k = -0.0002
rc = [{ r_ohm = 0.02, c_f = 1000 }]
thermal = { heat_capacity_j_per_k = 40, cooling_w_per_k = 0 }";

fn pack(design: PackDesign) -> Pack {
    let cell = Cell::parse(&Source::shipped("cell", CELL)).unwrap();
    Pack::new(&PackDesign { initial_soc: 0.8.into(), ..design }, &cell, 0).unwrap()
}

fn run(pack: &mut Pack, seconds: usize, demand: impl Fn(&Pack) -> f64) {
    (0..seconds * 10).for_each(|_| pack.step(0.1, demand(pack)));
}

fn first(pack: &Pack, truth: Truth) -> f64 {
    pack.each(truth).next().unwrap()
}

#[track_caller]
fn assert_near(found: f64, expected: f64, within: f64) {
    assert!((found - expected).abs() <= within, "{found} is not {expected}");
}

#[test]
fn a_scaled_module_answers_a_step_as_its_cells_do() {
    let mut pack = pack(PackDesign { series: 6, parallel: 74, ..PackDesign::default() });
    run(&mut pack, 36, |_| 148.0);
    let cell_v = 3.79 - 2.0 * 0.05 - 2.0 * 0.02 * (1.0 - (-1.8f64).exp());
    assert_near(first(&pack, Truth::Soc), 0.79, 1e-12);
    assert_near(pack.voltage_v(), 6.0 * cell_v, 1e-10);
}

#[test]
fn heat_is_the_losses_and_the_entropic_part() {
    let mut pack = pack(PackDesign { series: 2, parallel: 3, ..PackDesign::default() });
    run(&mut pack, 20, |_| 6.0);
    let losses_j = 4.0 * (0.05 * 20.0 + 0.02 * 20.0 * (-1f64).exp());
    let entropic_j = 2.0 * 298.25 * 0.0002 * 20.0;
    assert_near(first(&pack, Truth::Temperature), 25.0 + (losses_j + entropic_j) / 40.0, 1e-4);
}

#[test]
fn equalizers_obey_their_limit_and_lose_their_share() {
    let equalizer = Some(Equalizer { limit_a: 1.0, efficiency: 0.9 });
    let mut pack = pack(PackDesign { modules: 3, equalizer, ..PackDesign::default() });
    pack.command_equalizers([5.0, -0.5]);
    pack.step(0.1, 0.0);
    for (found, expected) in pack.each(Truth::Equalizer).zip([1.0, -1.35, 0.5]) {
        assert_near(found, expected, 1e-12);
    }
}

#[test]
fn a_bleed_resistor_draws_by_ohms_law() {
    let mut pack = pack(PackDesign { modules: 2, bleed_ohm: Some(38.0), ..PackDesign::default() });
    pack.command_bleeding([false, true]);
    pack.step(0.1, 0.0);
    assert_eq!(first(&pack, Truth::Equalizer), 0.0);
    assert_near(pack.each(Truth::Equalizer).sum(), 0.1, 1e-12);
}

#[test]
fn power_and_voltage_demands_are_met() {
    let mut pack = pack(PackDesign { modules: 2, ..PackDesign::default() });
    run(&mut pack, 30, |pack| pack.current_for_power(20.0));
    assert_near(pack.voltage_v() * pack.current_a(), 20.0, 0.002);
    run(&mut pack, 60, |pack| pack.current_for_voltage(3.9));
    assert_near(first(&pack, Truth::Voltage), 3.9, 1e-4);
}

#[test]
fn an_open_contactor_stops_the_current_unless_it_is_welded() {
    let mut pack = pack(PackDesign::default());
    pack.command_contactor(false);
    pack.step(0.1, 2.0);
    assert_eq!(pack.current_a(), 0.0);
    pack.inflict(0, Defect::WeldedContactor);
    // A weld holds only contacts that have touched.
    for (close, current_a) in [(false, 0.0), (true, 2.0), (false, 2.0)] {
        pack.command_contactor(close);
        pack.step(0.1, 2.0);
        assert_eq!(pack.current_a(), current_a);
    }
}

#[test]
fn a_hard_short_drains_unseen_and_stays_stable() {
    let mut pack = pack(PackDesign::default());
    pack.inflict(0, Defect::Leak { resistance_ohm: 0.01 });
    run(&mut pack, 1, |_| 0.0);
    assert_eq!(first(&pack, Truth::Current), 0.0);
    assert_near(first(&pack, Truth::Voltage), 3.8 * 0.01 / 0.061, 0.01);
    assert_near(first(&pack, Truth::Soc), 0.8 - 62.8 / 7200.0, 1e-4);
}

#[test]
fn a_cell_file_survives_being_written() {
    let cell = Cell::parse(&Source::shipped("cell", CELL)).unwrap();
    assert_eq!(Cell::parse(&Source::shipped("again", cell.to_toml().unwrap())).unwrap(), cell);
}

#[test]
fn a_module_does_not_depend_on_its_place_in_the_pack() {
    let scales = vec![1.0, 0.5, 2.0, 1.0, 0.7, 2.0];
    let design = |scales: &[f64]| PackDesign {
        modules: scales.len(),
        capacity_scale: PerModule::Each(scales.to_vec()),
        r0_scale: PerModule::Each(scales.to_vec()),
        ..PackDesign::default()
    };
    let mut whole = pack(design(&scales));
    // This takes the smallest module past empty.
    run(&mut whole, 400, |_| 8.0);
    for (module, scale) in scales.into_iter().enumerate() {
        let mut alone = pack(design(&[scale]));
        run(&mut alone, 400, |_| 8.0);
        for truth in [Truth::Soc, Truth::Voltage, Truth::Temperature] {
            let mut copied = [0.0; 6];
            whole.copy(truth, &mut copied);
            assert_eq!(copied[module], first(&alone, truth));
        }
    }
}
