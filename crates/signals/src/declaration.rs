//! What is said of a quantity when it is declared. `Q` is the type that names other quantities.

/// Who writes a quantity.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Source {
    /// An estimate or a command of the device under test.
    Device,
    /// The simulated truth, which the device never sees.
    Plant,
    /// A reading that the rig sends, with its noise and its faults.
    Sensor,
}

/// How many values a quantity has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Extent {
    Pack,
    Modules,
    /// One between each two neighbouring modules.
    Links,
}

/// The unit is SI, but for degrees Celsius, ampere-hours and watt-hours.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Dimension {
    Voltage,
    Current,
    Temperature,
    Resistance,
    Charge,
    Energy,
    Power,
    /// A resistance of megaohms, whose `M` must not be read as milli.
    Insulation,
    /// A SoC or a SoH, which stays near 0 to 1.
    Fraction,
    /// 0 or 1.
    Flag,
    /// A number without a unit, such as a fault code.
    Code,
}

/// What a check's `quantity` measures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Measure<Q> {
    /// The value less this truth.
    Error(Q),
    /// The value itself.
    Size,
    /// The value less the energy that the pack went on to deliver.
    EnergyLeft,
    /// The share of the balancing charge that moves a module away from the mean SoC.
    Direction,
}

/// How a `[[check]]` names and judges a quantity.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Check<Q> {
    pub name: &'static str,
    /// What is measured, for people.
    pub label: &'static str,
    pub measure: Measure<Q>,
}

/// A column of trace.csv or, for a quantity of the pack, of pack.csv.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Column {
    pub name: &'static str,
    pub decimals: u8,
    /// Only a run that has the quantity has the column.
    pub is_optional: bool,
}

#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Declaration<Q> {
    /// As a condition names it.
    pub name: &'static str,
    pub source: Source,
    pub extent: Extent,
    pub dimension: Dimension,
    /// As a mapping's `[[send]]` or `[[receive]]` names it.
    pub mapped_as: Option<&'static str>,
    /// The truth that a sensor reads.
    pub reads: Option<Q>,
    pub check: Option<Check<Q>>,
    pub column: Option<Column>,
    /// Whether a run keeps its course for the report.
    pub is_plotted: bool,
}

impl<Q: Copy> Declaration<Q> {
    pub(crate) const fn plant(name: &'static str, extent: Extent, dimension: Dimension) -> Self {
        let source = Source::Plant;
        Self {
            name,
            source,
            extent,
            dimension,
            mapped_as: None,
            reads: None,
            check: None,
            column: None,
            is_plotted: true,
        }
    }

    pub(crate) const fn device(name: &'static str, extent: Extent, dimension: Dimension) -> Self {
        Self { source: Source::Device, ..Self::plant(name, extent, dimension) }
    }

    pub(crate) const fn sensor(name: &'static str, extent: Extent, dimension: Dimension) -> Self {
        Self { source: Source::Sensor, ..Self::plant(name, extent, dimension) }
    }

    pub(crate) const fn mapped(self, name: &'static str) -> Self {
        Self { mapped_as: Some(name), ..self }
    }

    pub(crate) const fn unplotted(self) -> Self {
        Self { is_plotted: false, ..self }
    }

    pub(crate) const fn reading(self, truth: Q) -> Self {
        Self { reads: Some(truth), ..self }
    }

    pub(crate) const fn checked(
        self,
        name: &'static str,
        label: &'static str,
        measure: Measure<Q>,
    ) -> Self {
        Self { check: Some(Check { name, label, measure }), ..self }
    }

    pub(crate) const fn traced(self, name: &'static str, decimals: u8) -> Self {
        Self { column: Some(Column { name, decimals, is_optional: false }), ..self }
    }

    pub(crate) const fn traced_if_any(self, name: &'static str, decimals: u8) -> Self {
        Self { column: Some(Column { name, decimals, is_optional: true }), ..self }
    }
}

/// A plot of a run's report.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Chart<Q: 'static> {
    pub title: &'static str,
    pub y_label: &'static str,
    /// From the quantity's unit to that of the axis.
    pub factor: f64,
    /// Each line's legend and quantity, the truth first.
    pub lines: &'static [(&'static str, Q)],
    /// Left out for a single module, where it would say nothing new.
    pub of_several: bool,
}

impl<Q: Copy> Chart<Q> {
    pub(crate) const fn new(
        title: &'static str,
        y_label: &'static str,
        factor: f64,
        lines: &'static [(&'static str, Q)],
    ) -> Self {
        Self { title, y_label, factor, lines, of_several: false }
    }

    pub(crate) const fn of_several(self) -> Self {
        Self { of_several: true, ..self }
    }
}
