//! What came before the table of signals and [`Bench`], as forwards to those.

#![allow(deprecated)]

use std::ops::{Index, IndexMut, Range};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use bus::link::{self, Address, Link};
use bus::log::Writer;
use bus::mapping::{Output, Response, Stimulus, Watch};
use signals::Quantity;

use crate::bench::{Bench, Target};
use crate::campaign::{Campaign, Plan};
use crate::run::Run;
use crate::scenario::Scenario;
use crate::snapshot::Snapshot;
use crate::steer::Steered;

macro_rules! series {
    ($($variant:ident)*) => {
        /// A quantity with a value for each module or, from `PackCurrent` on, one for the pack.
        #[deprecated(note = "use signals::Quantity")]
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Series {
            $($variant,)*
        }

        impl Series {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];
        }

        impl From<Series> for Quantity {
            fn from(series: Series) -> Self {
                match series {
                    $(Series::$variant => Self::$variant,)*
                }
            }
        }
    };
}

series! {
    Current Voltage Soc R0 R0New Capacity Equalizer Temperature SocEstimate R0Estimate
    CapacityEstimate SohCapacityEstimate SohResistanceEstimate SohChargeCurveEstimate
    VoltagePredicted EqualizerCommand PackCurrent PackVoltage PackSoc SocSpread EnergyDelivered
    ContactorClosed KeyOn PackSocEstimate RemainingEnergyEstimate ModelVoltage ModelTemperature
}

impl Series {
    /// How a condition names it.
    pub fn name(self) -> &'static str {
        Quantity::from(self).name()
    }

    pub fn is_per_module(self) -> bool {
        Quantity::from(self).is_per_module()
    }

    /// Its place among [`Snapshot::values`].
    pub fn channels(self, modules: usize) -> Range<usize> {
        Quantity::from(self).row(modules)
    }
}

impl Snapshot {
    #[deprecated(note = "use Snapshot::signals")]
    pub fn pack(&self, series: Series) -> f64 {
        self[series][0]
    }
}

impl Index<Series> for Snapshot {
    type Output = [f64];

    fn index(&self, series: Series) -> &[f64] {
        &self.table[series.into()]
    }
}

impl IndexMut<Series> for Snapshot {
    fn index_mut(&mut self, series: Series) -> &mut [f64] {
        &mut self.table[series.into()]
    }
}

/// A [`Bench`] whose target is a link.
#[deprecated(note = "use Bench")]
#[derive(Clone, Debug)]
pub struct Options {
    pub address: Address,
    pub realtime: bool,
    pub wait: Duration,
    pub folder: Option<PathBuf>,
    pub log: Option<PathBuf>,
    pub command: String,
    pub interrupt: Arc<AtomicBool>,
}

impl Default for Options {
    fn default() -> Self {
        let Bench { realtime, wait, folder, log, command, interrupt, .. } = Bench::default();
        Self { address: Address::default(), realtime, wait, folder, log, command, interrupt }
    }
}

impl From<Options> for Bench {
    fn from(options: Options) -> Self {
        let Options { address, realtime, wait, folder, log, command, interrupt } = options;
        let target = Target::Link(address);
        Self { target, realtime, wait, folder, log, command, interrupt, ..Self::default() }
    }
}

impl Options {
    pub fn suit(&self, scenario: &Scenario) -> Result<(), config::Error> {
        Bench::from(self.clone()).validate(scenario)
    }

    pub fn create_log(&self) -> Result<Option<Writer>, config::Error> {
        Bench::from(self.clone()).create_log()
    }
}

impl Run {
    #[deprecated(note = "use Run::launch")]
    pub fn start(scenario: Scenario, options: Options) -> Result<Self, config::Error> {
        Self::launch(scenario, options.into())
    }

    #[deprecated(note = "use Run::launch_on")]
    pub fn start_on(
        scenario: Scenario,
        options: Options,
        open: impl FnOnce(&Address, &link::Options) -> Result<Box<dyn Link>, link::Error>,
    ) -> Result<Self, config::Error> {
        Self::launch_on(scenario, options.into(), open)
    }
}

impl Steered {
    #[deprecated(note = "use Steered::launch")]
    pub fn start_on(
        scenario: Scenario,
        options: Options,
        open: impl FnOnce(&Address, &link::Options) -> Result<Box<dyn Link>, link::Error>,
    ) -> Result<Self, config::Error> {
        Self::launch_on(scenario, options.into(), open)
    }

    #[deprecated(note = "use Snapshot::signals")]
    pub fn stimulus(&self) -> &Stimulus {
        &self.views().0
    }

    #[deprecated(note = "use Snapshot::signals")]
    pub fn response(&self) -> &Response {
        &self.views().1
    }

    fn views(&self) -> &(Stimulus, Response) {
        self.views.get_or_init(|| {
            let (table, errors) = (self.snapshot().signals(), self.run.harness.decoder.errors());
            let mut response = Response::from(table.clone());
            (response.checksum_errors, response.length_errors) = (errors.checksum, errors.length);
            response.counter_errors = errors.counter + errors.jumps;
            (table.clone().into(), response)
        })
    }
}

impl Campaign {
    #[deprecated(note = "use Campaign::open_on")]
    pub fn open(
        plan: Plan,
        options: Options,
        path: &Path,
        fresh: bool,
    ) -> Result<Self, config::Error> {
        Self::open_on(plan, options.into(), path, fresh)
    }
}

impl Scenario {
    #[deprecated(note = "use Scenario::has_measured")]
    pub fn replays(&self, series: Series) -> bool {
        self.has_measured(series.into())
    }

    #[deprecated(note = "use Binding::signal_of")]
    pub fn signal_of(&self, output: Output) -> Option<(String, Watch)> {
        self.binding().signal_of(output.into())
    }
}
