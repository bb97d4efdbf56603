//! Where each quantity's row stands among a table's values: the device's rows, then the plant's,
//! then the sensors'. Those that a report plots stand together in the middle. All but the number of modules is worked out at compile time.

use std::ops::Range;

use crate::catalogue::Quantity;
use crate::declaration::{Extent, Source};

/// A number of rows: those with a value for each module, and those with one.
#[derive(Clone, Copy)]
struct Rows {
    wide: usize,
    narrow: usize,
}

/// Each source has two.
const fn group(quantity: Quantity) -> usize {
    let declaration = quantity.declaration();
    let is_second = matches!(declaration.source, Source::Device) == declaration.is_plotted;
    2 * declaration.source as usize + is_second as usize
}

impl Rows {
    /// Those of the groups before `until`, and its own among the first `count` quantities.
    const fn before(until: usize, count: usize) -> Self {
        let (mut rows, mut index) = (Self { wide: 0, narrow: 0 }, 0);
        while index < Quantity::ALL.len() {
            let quantity = Quantity::ALL[index];
            let own = group(quantity);
            if own < until || own == until && index < count {
                rows.wide += quantity.is_per_module() as usize;
                rows.narrow += !quantity.is_per_module() as usize;
            }
            index += 1;
        }
        rows
    }

    #[inline]
    const fn values(self, modules: usize) -> usize {
        self.wide * modules + self.narrow
    }
}

const STARTS: [Rows; Quantity::ALL.len()] = {
    let (mut starts, mut index) = ([Rows { wide: 0, narrow: 0 }; Quantity::ALL.len()], 0);
    while index < starts.len() {
        starts[index] = Rows::before(group(Quantity::ALL[index]), index);
        index += 1;
    }
    starts
};

/// How many values there are up to the end of a source's rows.
pub(crate) const fn end_of(source: Source, modules: usize) -> usize {
    Rows::before(2 * (source as usize + 1), 0).values(modules)
}

pub(crate) const fn plotted(modules: usize) -> Range<usize> {
    Rows::before(1, 0).values(modules)..Rows::before(3, 0).values(modules)
}

impl Quantity {
    /// Its place among a table's values. A row of links has a place for the last module too.
    #[inline]
    pub const fn row(self, modules: usize) -> Range<usize> {
        let start = STARTS[self as usize].values(modules);
        start..start + if self.is_per_module() { modules } else { 1 }
    }

    /// How many values it has in a pack of this size.
    #[inline]
    pub const fn count(self, modules: usize) -> usize {
        match self.declaration().extent {
            Extent::Pack => 1,
            Extent::Modules => modules,
            Extent::Links => modules.saturating_sub(1),
        }
    }
}

#[test]
fn the_rows_fill_the_table_without_overlapping() {
    for modules in [1, 2, 512] {
        let mut rows: Vec<_> = Quantity::ALL.iter().map(|quantity| quantity.row(modules)).collect();
        rows.sort_by_key(|row| row.start);
        assert!(rows.into_iter().flatten().eq(0..end_of(Source::Sensor, modules)));
    }
}

#[test]
fn every_line_of_a_chart_is_among_the_plotted_rows() {
    for (_, quantity) in crate::CHARTS.iter().flat_map(|chart| chart.lines) {
        assert!(plotted(4).contains(&quantity.row(4).start), "{quantity:?}");
    }
}
