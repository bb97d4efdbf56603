//! The one table of signals in which the plant, the mapping, the device and the checks meet.
//!
//! Each [`Quantity`] is declared once, in `catalogue.rs`. A [`Table`] holds the values of one
//! instant, each with its validity and, for what the device under test reports, its age.
//!
//! ```
//! use signals::{Quantity, Table};
//!
//! let soc = Quantity::named("ecu.pack_soc").unwrap();
//! let mut table = Table::new(4);
//! table.expect(soc, 0, 0.3);
//! table.report(table.position(soc, 0), 0.8, 1.0);
//! table.refresh(1.2);
//! assert_eq!(table.get(soc, 0), Some(0.8));
//! table.refresh(1.4);
//! assert_eq!(table.get(soc, 0), None);
//! ```

mod catalogue;
mod declaration;
mod layout;
mod table;

pub use catalogue::{CHARTS, Quantity};
pub use declaration::{Chart, Check, Column, Declaration, Dimension, Extent, Measure, Source};
pub use table::Table;
