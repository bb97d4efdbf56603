//! The values of every quantity at one instant.

use std::ops::{Index, IndexMut, Range};

use crate::catalogue::Quantity;
use crate::declaration::{Extent, Source};
use crate::layout::{end_of, plotted};

/// [`Table::get`] gives one value if it is valid. Indexing gives a quantity's whole row, for code
/// that works on all modules at once, with NaN for each value that is not valid.
#[derive(Clone, Debug)]
pub struct Table {
    modules: usize,
    values: Vec<f64>,
    /// For the device's rows, which come first: what it said last, when, and how long that holds.
    latest: Vec<f64>,
    arrivals_s: Vec<f64>,
    lives_s: Vec<f64>,
    /// Those of them that a mapping fills, and a time before which none can go stale.
    expected: Vec<Expected>,
    fresh_until_s: f64,
    plotted: Range<usize>,
}

#[derive(Clone, Debug)]
struct Expected {
    row: Range<usize>,
    min_life_s: f64,
    fresh_until_s: f64,
}

impl Table {
    /// With no valid value yet.
    pub fn new(modules: usize) -> Self {
        let reported = end_of(Source::Device, modules);
        Self {
            modules,
            values: vec![f64::NAN; end_of(Source::Sensor, modules)],
            latest: vec![f64::NAN; reported],
            arrivals_s: vec![f64::NEG_INFINITY; reported],
            lives_s: vec![0.0; reported],
            expected: Vec::new(),

            fresh_until_s: f64::NEG_INFINITY,
            plotted: plotted(modules),
        }
    }

    #[inline]
    pub fn modules(&self) -> usize {
        self.modules
    }

    /// `None` if the value is unknown, not available or stale. Modules count from 0.
    #[inline]
    pub fn get(&self, quantity: Quantity, module: usize) -> Option<f64> {
        self[quantity].get(module).copied().filter(|value| !value.is_nan())
    }

    /// A flag of the pack, if it is valid.
    #[inline]
    pub fn flag(&self, quantity: Quantity) -> Option<bool> {
        self.get(quantity, 0).map(|value| value != 0.0)
    }

    /// Sets a quantity of the pack.
    #[inline]
    pub fn set(&mut self, quantity: Quantity, value: impl Into<f64>) {
        self[quantity][0] = value.into();
    }

    /// A row to read, and another to write.
    ///
    /// # Panics
    /// If they are the same.
    #[inline]
    pub fn pair(&mut self, from: Quantity, to: Quantity) -> (&[f64], &mut [f64]) {
        let rows = [from.row(self.modules), to.row(self.modules)];
        let [from, to] = self.values.get_disjoint_mut(rows).expect("two quantities have two rows");
        (from, to)
    }

    /// Every row, each at its [`Quantity::row`].
    #[inline]
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// The stretch of [`Self::values`] that a report may plot.
    #[inline]
    pub fn plotted(&self) -> Range<usize> {
        self.plotted.clone()
    }

    /// Where a value stands among [`Self::values`].
    #[inline]
    pub fn position(&self, quantity: Quantity, module: usize) -> usize {
        quantity.row(self.modules).start + module
    }

    /// Says that the device reports this value, and that each report holds for `life_s`.
    pub fn expect(&mut self, quantity: Quantity, module: usize, life_s: f64) {
        let row = quantity.row(self.modules);
        self.lives_s[row.start + module] = life_s;
        self.fresh_until_s = f64::NEG_INFINITY;
        if quantity.declaration().extent == Extent::Links {
            // Nothing flows from the last module to a next one.
            (self.latest[row.end - 1], self.lives_s[row.end - 1]) = (0.0, f64::INFINITY);
            self.values[row.end - 1] = 0.0;
        }
        let known = self.expected.extract_if(.., |known| known.row == row).next();
        let min_life_s = known.map_or(life_s, |known| known.min_life_s.min(life_s));
        self.expected.push(Expected { row, min_life_s, fresh_until_s: f64::NEG_INFINITY });
    }

    /// Notes what the device said, at about the time of the last [`Self::refresh`] or later: NaN if
    /// it has no value.
    #[inline]
    pub fn report(&mut self, position: usize, value: f64, time_s: f64) {
        self.report_all([(position, value)], time_s);
    }

    /// As [`Self::report`], for several positions and their values.
    #[inline(always)]
    pub fn report_all(&mut self, reports: impl IntoIterator<Item = (usize, f64)>, time_s: f64) {
        let latest = &mut self.latest[..];
        let (values, arrivals_s) =
            (&mut self.values[..latest.len()], &mut self.arrivals_s[..latest.len()]);
        for (position, value) in reports {
            (latest[position], values[position], arrivals_s[position]) = (value, value, time_s);
        }
    }

    /// Drops all that the device has said, as if it never had.
    pub fn forget_reports(&mut self) {
        let reports = self.latest.iter_mut().zip(&mut self.values).zip(&mut self.arrivals_s);
        for ((latest, value), arrival_s) in reports.filter(|(_, arrival_s)| arrival_s.is_finite()) {
            (*latest, *value, *arrival_s) = (f64::NAN, f64::NAN, f64::NEG_INFINITY);
        }
    }

    /// Drops the device's reports that are stale at `now_s`.
    #[inline]
    pub fn refresh(&mut self, now_s: f64) {
        if now_s > self.fresh_until_s {
            self.drop_stale(now_s);
        }
    }

    fn drop_stale(&mut self, now_s: f64) {
        // The margin is for rounding, and for a report that is stamped just before now.
        const MARGIN_S: f64 = 5e-7;
        self.fresh_until_s = f64::INFINITY;
        for Expected { row, min_life_s, fresh_until_s } in &mut self.expected {
            if now_s > *fresh_until_s {
                let mut left_s = *min_life_s;
                let times = self.arrivals_s[row.clone()].iter().zip(&self.lives_s[row.clone()]);
                for (value, (arrival_s, &life_s)) in self.values[row.clone()].iter_mut().zip(times)
                {
                    match life_s - (now_s - arrival_s) {
                        ..0.0 => *value = f64::NAN,
                        own_s if own_s < left_s => left_s = own_s,
                        _ => {}
                    }
                }
                *fresh_until_s = now_s + left_s - MARGIN_S;
            }
            self.fresh_until_s = self.fresh_until_s.min(*fresh_until_s);
        }
    }

    /// What the device said last of a quantity that it reports, however long ago.
    #[inline]
    pub fn latest(&self, quantity: Quantity) -> &[f64] {
        self.latest.get(quantity.row(self.modules)).unwrap_or_default()
    }

    /// When it said so; minus infinity if it never did.
    #[inline]
    pub fn arrivals_s(&self, quantity: Quantity) -> &[f64] {
        self.arrivals_s.get(quantity.row(self.modules)).unwrap_or_default()
    }

    /// How long each of those reports holds.
    #[inline]
    pub fn lives_s(&self, quantity: Quantity) -> &[f64] {
        self.lives_s.get(quantity.row(self.modules)).unwrap_or_default()
    }

    /// How old a value is: 0 for the plant's and the sensors', infinite if it never came.
    pub fn age_s(&self, quantity: Quantity, module: usize, now_s: f64) -> f64 {
        self.arrivals_s(quantity).get(module).map_or(0.0, |arrival_s| now_s - arrival_s)
    }

    /// Whether the device has not reported the value for longer than a report holds.
    pub fn is_stale(&self, quantity: Quantity, module: usize, now_s: f64) -> bool {
        let life_s = self.lives_s(quantity).get(module);
        life_s.is_some_and(|&life_s| self.age_s(quantity, module, now_s) > life_s)
    }
}

impl Index<Quantity> for Table {
    type Output = [f64];

    #[inline]
    fn index(&self, quantity: Quantity) -> &[f64] {
        &self.values[quantity.row(self.modules)]
    }
}

impl IndexMut<Quantity> for Table {
    #[inline]
    fn index_mut(&mut self, quantity: Quantity) -> &mut [f64] {
        &mut self.values[quantity.row(self.modules)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_module_goes_stale_by_its_own_age_and_keeps_its_last_report() {
        let (soc, mut table) = (Quantity::SocEstimate, Table::new(3));
        for module in 0..2 {
            table.expect(soc, module, 1.0);
            table.report(table.position(soc, module), 0.5, module as f64);
        }
        table.refresh(1.5);
        assert_eq!([0, 1, 2].map(|module| table.get(soc, module)), [None, Some(0.5), None]);
        assert_eq!([0, 1, 2].map(|module| table.is_stale(soc, module, 1.5)), [true, false, true]);
        assert_eq!((table.latest(soc)[0], table.age_s(soc, 0, 1.5)), (0.5, 1.5));
    }

    #[test]
    fn a_value_that_is_not_available_is_fresh_but_not_valid() {
        let (soc, mut table) = (Quantity::PackSocEstimate, Table::new(3));
        table.expect(soc, 0, 1.0);
        table.report(table.position(soc, 0), f64::NAN, 0.0);
        table.refresh(0.5);
        assert_eq!((table.get(soc, 0), table.is_stale(soc, 0, 0.5)), (None, false));
    }

    #[test]
    fn every_reported_quantity_is_refreshed_in_whatever_order_it_was_expected() {
        let mut table = Table::new(2);
        let of_device = |quantity: &&Quantity| quantity.declaration().source == Source::Device;
        let reported: Vec<_> = Quantity::ALL.iter().filter(of_device).collect();
        for &&quantity in reported.iter().step_by(2).chain(reported.iter().rev()) {
            table.expect(quantity, 0, 1.0);
            table.report(table.position(quantity, 0), 1.0, 0.0);
        }
        table.refresh(0.0);
        assert!(reported.iter().all(|&&quantity| table.get(quantity, 0) == Some(1.0)));
        table.refresh(1.5);
        assert!(reported.iter().all(|&&quantity| table.get(quantity, 0).is_none()));
    }
}
