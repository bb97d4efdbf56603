//! The numbers on either side of the bus. NaN is "not available", and a flag is 0 or 1.

use std::ops::{Index, IndexMut, Range};

use super::{Input, Output, Quantity};

/// A value is stale once this many periods of its message have passed without it.
pub const STALE_PERIODS: f64 = 3.0;

/// What the sensors read. Indexing gives a value for each module, or one for the pack.
#[derive(Clone, Debug)]
pub struct Stimulus {
    modules: usize,
    pub(super) values: Vec<f64>,
}

/// What the ECU said last. Indexing gives a value for each module or equalizer, or one for the pack.
#[derive(Clone, Debug)]
pub struct Response {
    modules: usize,
    pub(super) values: Vec<f64>,
    pub(super) arrivals_s: Vec<f64>,
    /// How long each value stays fresh.
    lives_s: Vec<f64>,
    /// Frames refused for their checksum.
    pub checksum_errors: u64,
    /// Frames whose counter did not step by one. A repeat is refused; after a jump the frame counts.
    pub counter_errors: u64,
    /// Frames refused as too short for their signals.
    pub length_errors: u64,
}

#[inline]
fn row(quantity: impl Into<Quantity>, modules: usize) -> Range<usize> {
    let quantity = quantity.into();
    quantity.position(modules, 0)..quantity.position(modules, quantity.count(modules))
}

/// The margin keeps the rounding of sums of ticks from deciding.
fn life_s(period_s: f64) -> f64 {
    STALE_PERIODS * period_s + 1e-6
}

impl Stimulus {
    pub(super) fn new(modules: usize) -> Self {
        Self { modules, values: vec![f64::NAN; Input::ALL.len() * modules] }
    }
}

impl Response {
    pub(super) fn new(modules: usize) -> Self {
        let all = |value| vec![value; Output::ALL.len() * modules];
        Self {
            modules,
            values: all(f64::NAN),
            arrivals_s: all(f64::NEG_INFINITY),
            lives_s: all(life_s(0.0)),
            checksum_errors: 0,
            counter_errors: 0,
            length_errors: 0,
        }
    }

    pub(super) fn expect_every(&mut self, position: usize, period_s: f64) {
        self.lives_s[position] = life_s(period_s);
    }

    /// The value, or NaN if three periods of its message have passed since it came.
    #[inline]
    pub fn fresh(&self, output: Output, module: usize, now_s: f64) -> f64 {
        let at = Quantity::from(output).position(self.modules, module);
        if now_s - self.arrivals_s[at] <= self.lives_s[at] { self.values[at] } else { f64::NAN }
    }

    /// Each value, or NaN if it is older than `most_age_s` allows. That is given the age at which
    /// [`Self::fresh`] ends.
    #[inline]
    pub fn recent(
        &self,
        output: Output,
        now_s: f64,
        most_age_s: impl Fn(f64) -> f64,
    ) -> impl Iterator<Item = f64> {
        let row = row(output, self.modules);
        let times = self.arrivals_s[row.clone()].iter().zip(&self.lives_s[row.clone()]);
        self.values[row].iter().zip(times).map(move |(&value, (&arrival_s, &life_s))| {
            if now_s - arrival_s <= most_age_s(life_s) { value } else { f64::NAN }
        })
    }
}

impl Index<Input> for Stimulus {
    type Output = [f64];

    #[inline]
    fn index(&self, input: Input) -> &[f64] {
        &self.values[row(input, self.modules)]
    }
}

impl IndexMut<Input> for Stimulus {
    #[inline]
    fn index_mut(&mut self, input: Input) -> &mut [f64] {
        &mut self.values[row(input, self.modules)]
    }
}

impl Index<Output> for Response {
    type Output = [f64];

    #[inline]
    fn index(&self, output: Output) -> &[f64] {
        &self.values[row(output, self.modules)]
    }
}
