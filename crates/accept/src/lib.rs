//! An acceptance suite for any BMS.
//!
//! A short file declares a BMS's limits and reaction times. Each test is an ordinary scenario that
//! is made from it, and has that scenario's verdict. Further runs find the real thresholds.
//!
//! ```no_run
//! use rig::Bench;
//!
//! let suite = accept::Suite::new("reference", &["over-voltage".to_owned()], Bench::default())?;
//! let result = suite.run("results".as_ref(), |_| Bench::default(), |_| {})?;
//! println!("{}", accept::terminal::verdict(&result));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod declaration;
mod figure;
mod output;
mod plan;
mod result;
mod runner;
mod search;
mod setup;
mod suite;
mod trial;

pub use figure::Figure;
pub use output::terminal;
pub use result::{Status, SuiteResult, TestResult};
pub use suite::{Error, Suite};
