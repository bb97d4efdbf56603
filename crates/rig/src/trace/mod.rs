//! trace.csv, pack.csv and sensors.csv.

mod table;

use std::io;
use std::path::Path;

use signals::{Column, Quantity};

use crate::scenario::Scenario;
use crate::scenario::trace::FILES;
use crate::snapshot::{Snapshot, milliseconds};
use table::Table;

/// How many instants a trace has unless the scenario says otherwise.
const INSTANTS: u64 = 2000;
/// A run of unknown length halves its trace at this many.
const MAX_INSTANTS: usize = 2800;

/// The traced values of one instant: those of each module in turn, and then the pack's.
struct Instant {
    time_s: f64,
    values: Vec<f64>,
}

enum Thinning {
    /// By time, straight to the files.
    Period { period_ms: u64, due_ms: u64 },
    /// By ticks, kept back so that it can be thinned further.
    Stride { stride: u64, kept: Vec<Instant> },
}

/// A file, and the quantities of its columns.
struct Sheet {
    table: Table,
    columns: Vec<(Quantity, Column)>,
}

pub(crate) struct Trace {
    modules: Sheet,
    pack: Sheet,
    sensors: Option<Table>,
    thinning: Thinning,
    ticks: u64,
    latest_is_traced: bool,
}

impl Sheet {
    fn create(path: &Path, first: &str, per_module: bool, scenario: &Scenario) -> io::Result<Self> {
        let own = Quantity::ALL.iter().filter(|quantity| quantity.is_per_module() == per_module);
        let columns = own.filter_map(|&it| Some((it, it.declaration().column?)));
        let columns: Vec<_> =
            columns.filter(|&(it, column)| !column.is_optional || scenario.has(it)).collect();
        let names: Vec<_> = columns.iter().map(|(_, column)| column.name).collect();
        Ok(Self { table: Table::create(path, &format!("{first},{}", names.join(",")))?, columns })
    }

    fn values(&self, snapshot: &Snapshot, module: usize) -> impl Iterator<Item = f64> {
        self.columns.iter().map(move |&(quantity, _)| snapshot[quantity][module])
    }

    fn row(&mut self, time_s: f64, module: Option<usize>, values: &[f64]) -> io::Result<()> {
        let values = values.iter().zip(&self.columns).map(|(&value, it)| (value, it.1.decimals));
        self.table
            .row(time_s, module.map(|module| (module as f64 + 1.0, 0)).into_iter().chain(values))
    }
}

impl Trace {
    /// `ticks` is the run's length, if it is sure.
    pub fn create(folder: &Path, scenario: &Scenario, ticks: Option<u64>) -> io::Result<Self> {
        let spec = scenario.trace;
        let [modules, pack, sensors] = FILES.map(|name| folder.join(name));
        Ok(Self {
            modules: Sheet::create(&modules, "time_s,module", true, scenario)?,
            pack: Sheet::create(&pack, "time_s", false, scenario)?,
            sensors: spec
                .sensors
                .then(|| Table::create(&sensors, "time_s,current_a,voltage_v,temperature_c"))
                .transpose()?,
            thinning: match spec.period_s {
                Some(period_s) => {
                    Thinning::Period { period_ms: milliseconds(period_s).max(1), due_ms: 0 }
                }
                None => Thinning::Stride {
                    stride: ((ticks.unwrap_or(0) + INSTANTS / 2) / INSTANTS).max(1),
                    kept: Vec::new(),
                },
            },
            ticks: 0,
            latest_is_traced: true,
        })
    }

    #[inline]
    pub fn record(&mut self, snapshot: &Snapshot) -> io::Result<()> {
        if let Some(table) = &mut self.sensors {
            let readings =
                [Quantity::CurrentReading, Quantity::VoltageReading, Quantity::TemperatureReading];
            table.row(snapshot.time_s, readings.map(|reading| (snapshot[reading][0], 6)))?;
        }
        self.ticks += 1;
        self.latest_is_traced = match &self.thinning {
            Thinning::Period { due_ms, .. } => snapshot.elapsed_ms >= *due_ms,
            Thinning::Stride { stride, .. } => (self.ticks - 1).is_multiple_of(*stride),
        };
        if self.latest_is_traced { self.keep(snapshot) } else { Ok(()) }
    }

    fn keep(&mut self, snapshot: &Snapshot) -> io::Result<()> {
        let instant = self.instant(snapshot);
        match &mut self.thinning {
            Thinning::Period { period_ms, due_ms } => {
                *due_ms = (snapshot.elapsed_ms / *period_ms + 1).saturating_mul(*period_ms);
                return self.write(&instant);
            }
            Thinning::Stride { stride, kept } => {
                if kept.len() == MAX_INSTANTS {
                    *kept = std::mem::take(kept).into_iter().step_by(2).collect();
                    *stride *= 2;
                }
                kept.push(instant);
            }
        }
        Ok(())
    }

    /// `last` is the last instant that was recorded. It is always traced.
    pub fn finish(mut self, last: &Snapshot) -> io::Result<()> {
        if let Thinning::Stride { kept, .. } = &mut self.thinning {
            std::mem::take(kept).iter().try_for_each(|instant| self.write(instant))?;
        }
        if !self.latest_is_traced {
            self.write(&self.instant(last))?;
        }
        let mut tables = [self.modules.table, self.pack.table].into_iter().chain(self.sensors);
        tables.try_for_each(|mut table| table.flush())
    }

    fn instant(&self, snapshot: &Snapshot) -> Instant {
        let count = snapshot.modules() * self.modules.columns.len() + self.pack.columns.len();
        let mut values = Vec::with_capacity(count);
        (0..snapshot.modules())
            .for_each(|module| values.extend(self.modules.values(snapshot, module)));
        values.extend(self.pack.values(snapshot, 0));
        Instant { time_s: snapshot.time_s, values }
    }

    fn write(&mut self, Instant { time_s, values }: &Instant) -> io::Result<()> {
        let (modules, pack) = values.split_at(values.len() - self.pack.columns.len());
        for (module, values) in modules.chunks(self.modules.columns.len()).enumerate() {
            self.modules.row(*time_s, Some(module), values)?;
        }
        self.pack.row(*time_s, None, pack)
    }
}
