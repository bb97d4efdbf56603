//! Checks that balancing takes charge from the fuller modules and gives it to the emptier ones.

use signals::Quantity;

use super::finding::{Finding, Spot};
use super::judge::{Judge, Now, plot};
use crate::envelope::Envelope;
use crate::result::{Plot, Unit};

#[derive(Clone, Debug)]
pub(super) struct Direction {
    /// A module this close to the mean SoC may pass charge either way: the ECU cannot know better.
    band: f64,
    modules: Vec<usize>,
    /// Sums of current since the window opened: all of it, and each module's that went the wrong way.
    moved_a: f64,
    /// Whether a module has been outside the band since then, and so in need of balancing.
    strayed: bool,
    wrong_a: Vec<f64>,
    first_wrong_s: Vec<Option<f64>>,
    outward_a: Vec<f64>,
    finding: Finding,
    envelope: Envelope,
}

impl Direction {
    pub fn new(band: f64, modules: Vec<usize>) -> Self {
        let count = modules.len();
        Self {
            band,
            modules,
            moved_a: 0.0,
            strayed: false,
            wrong_a: vec![0.0; count],
            first_wrong_s: vec![None; count],
            outward_a: vec![0.0; count],
            finding: Finding::default(),
            envelope: Envelope::new(count),
        }
    }
}

impl Judge for Direction {
    fn observe(&mut self, Now { snapshot, .. }: Now<'_>) {
        let (socs, currents_a, mean) = (
            &snapshot[Quantity::Soc],
            &snapshot[Quantity::Equalizer],
            snapshot[Quantity::PackSoc][0],
        );
        self.outward_a.fill(0.0);
        for (channel, &module) in self.modules.iter().enumerate() {
            let (excess, current_a) = (socs[module] - mean, currents_a[module]);
            if excess.abs() > self.band {
                self.strayed = true;
                self.outward_a[channel] = current_a * excess.signum();
                self.moved_a += current_a.abs();
                if current_a * excess < 0.0 {
                    self.wrong_a[channel] += current_a.abs();
                    self.first_wrong_s[channel].get_or_insert(snapshot.time_s);
                }
            }
        }
        self.envelope.push(snapshot.time_s, &self.outward_a);
    }

    fn close(&mut self, opened_s: f64) {
        if self.moved_a > 0.0 {
            let worst = (0..self.modules.len())
                .max_by(|&a, &b| self.wrong_a[a].total_cmp(&self.wrong_a[b]))
                .unwrap_or(0);
            let first_s = self.first_wrong_s[worst];
            let spot = Spot {
                time_s: first_s.unwrap_or(opened_s),
                module: first_s.map(|_| self.modules[worst]),
            };
            let detail = || "this module took the most of it, from this time on".to_owned();
            self.finding.record(self.wrong_a.iter().sum::<f64>() / self.moved_a, spot, detail);
        } else if !self.strayed && !self.envelope.spans_s().is_empty() {
            self.finding.record(0.0, Spot { time_s: opened_s, module: None }, String::new);
        }
        (self.moved_a, self.strayed) = (0.0, false);
        self.wrong_a.fill(0.0);
        self.first_wrong_s.fill(None);
    }

    fn finding(&self) -> &Finding {
        &self.finding
    }

    fn without_samples(&self) -> Option<String> {
        let band = Unit::Fraction.show(self.band);
        Some(format!("no balancing current reached a module more than {band} from the mean"))
    }

    fn plot(&self) -> Plot {
        let label = "balancing current towards the mean SoC";
        plot(
            label,
            Some(Unit::A),
            self.modules.iter().copied(),
            &self.envelope,
            (0.0, f64::INFINITY),
        )
    }
}
