use std::time::Duration;

use super::*;

const BUS: &str = r#"1 Cells: 2
    Index : 0|8@1+ (1,0) [0|0] ""
    Volts : 8|8@1+ (0.02,0) [0|0] "V"
    2 Status: 1
    Soc : 0|8@1+ (1,0) [0|0] "%""#;

fn mapping(keys: &str) -> String {
    format!(
        "send = [{{ quantity = 'module.voltage_v', signal = 'Volts' }}]
        message = [{{ name = 'Cells', index = {{ signal = 'Index', first = 0 }}, {keys} }}]"
    )
}

/// When each frame goes out, and its index, if each comes so many times.
fn schedule(binding: &Binding, modules: usize, ticks: usize, copies: usize) -> Vec<(Duration, u8)> {
    let (mut spacer, mut sent) = (binding.spacer(), Vec::new());
    let tick = Duration::from_secs_f64(TICK_S);
    for (number, frames) in
        (0..).zip(frames(binding, Input::Voltage, &vec![4.0; modules], ticks as u64))
    {
        let mut frames = frames.repeat(copies);
        spacer.hold(&mut frames, tick * (number + 1));
        while let Some(due) = spacer.next_due() {
            let now = due.max(tick * number);
            assert!(now < tick * (number + 1));
            spacer.release(now, &mut frames);
            sent.extend(frames.drain(..).map(|frame| (now, frame.data()[0])));
        }
    }
    sent
}

#[test]
fn every_cycle_that_fits_keeps_its_gap_its_order_and_its_period_from_the_start() {
    for (modules, ticks) in (1..=24).flat_map(|modules| (1..=7).map(move |ticks| (modules, ticks)))
    {
        let gap_us = 100_000 * ticks / modules;
        let keys = format!("period_s = {}, gap_s = {}", ticks as f64 / 10.0, gap_us as f64 / 1e6);
        let sent = schedule(&bind(BUS, &mapping(&keys), modules), modules, 4 * ticks, 1);
        let indices = sent.iter().map(|(_, index)| usize::from(*index));
        assert!(indices.eq((0..4 * modules).map(|count| count % modules)), "{keys}: {sent:?}");
        let keeps_gap =
            |pair: &[(Duration, u8)]| (pair[1].0 - pair[0].0).as_micros() >= gap_us as u128;
        assert!(sent.windows(2).all(keeps_gap), "{keys}: {sent:?}");
    }
}

#[test]
fn duplicates_that_do_not_fit_still_go_out_within_their_tick() {
    assert_eq!(schedule(&bind(BUS, &mapping("gap_s = 0.025"), 4), 4, 10, 2).len(), 80);
}

#[test]
fn a_gap_that_cannot_be_kept_is_refused() {
    let received = "receive = [{ quantity = 'pack.soc', signal = 'Soc' }]\nmessage = [{ name = 'Status', gap_s = 0.01 }]";
    let cases = [
        (mapping("gap_s = 0.03"), "gap_s: the 4 frames of `Cells` need 0.12 s at this gap"),
        (mapping("gap_s = 0.01, period_s = 0.25"), "needs a period of whole ticks"),
        (mapping("gap_s = 1e-9"), "must be at least"),
        (mapping("gap_s = 1e30"), "shorten gap_s"),
        (mapping("gap_s = 0"), "write a number above 0"),
        (format!("protocol = 'cellrig'\n{}", mapping("gap_s = 0.01")), "the reference protocol"),
        (received.to_owned(), "applies only to a message that the rig sends"),
    ];
    for (mapping, reason) in cases {
        let found = objections(BUS, &mapping, 4);
        assert!(found.contains(reason), "{found}");
    }
}
