//! What a phase asks of the pack.

use config::{Document, Invalid};
use lab::import::Kind as Column;
use plant::{Pack, Profile, Vehicle};

use crate::library::{self, Found, Kind};

#[derive(Clone, Copy, Debug)]
pub(crate) enum Demand {
    Current,
    Power,
}

#[derive(Clone, Debug)]
pub(crate) enum Load {
    Constant(Demand, f64),
    /// With a vehicle the profile is its speed. The demand is `scale` times the value or the power.
    Profile {
        profile: Profile,
        vehicle: Option<Vehicle>,
        demand: Demand,
        scale: f64,
    },
    /// Constant current until the highest module has the voltage, which is then held.
    Charge {
        current_a: f64,
        voltage_v: f64,
    },
    KeyOff,
}

/// How a phase turns a file into a load.
pub(super) struct ProfileSpec<'a> {
    pub vehicle: Option<&'a str>,
    pub scale: Option<f64>,
    pub nominal_voltage_v: Option<f64>,
    pub interpolate: bool,
    pub import: &'a lab::import::Options,
}

impl Load {
    /// Reads the profile that `phase.key` names.
    pub(super) fn from_file(
        spec: &ProfileSpec,
        document: &Document,
        phase: &str,
        key: &str,
        reference: &str,
    ) -> Result<Self, config::Error> {
        let locate = |key: &str, why: String| document.locate(Invalid::new(key, why).within(phase));
        let found =
            library::follow(&[Kind::Cycle], document, &format!("{phase}.{key}"), reference)?;
        let bytes = match &found {
            Found::Shipped(shipped) => shipped.bytes().to_vec(),
            Found::Path(path) => config::read_bytes(path)?,
        };
        let table = lab::import::profile(&found.name(), &bytes, spec.import)
            .map_err(|error| locate(key, error.to_string()))?;
        table.decisions.iter().for_each(|decision| tracing::info!("{}: {decision}", found.name()));
        table.warnings.iter().for_each(|warning| tracing::warn!("{}: {warning}", found.name()));

        let vehicle = match (table.kind, spec.vehicle) {
            (Column::Speed, name) => {
                let found = library::follow(
                    &[Kind::Vehicle],
                    document,
                    &format!("{phase}.vehicle"),
                    name.unwrap_or("mid-size"),
                )?;
                Some(Vehicle::parse(&found.source()?)?)
            }
            (_, Some(_)) => {
                return Err(locate(
                    "vehicle",
                    format!("needs a speed, and {} has none", found.name()),
                ));
            }
            (_, None) => None,
        };
        let scale = spec.scale.unwrap_or(1.0);
        let (demand, scale) = match (table.kind, spec.nominal_voltage_v) {
            (Column::Current, Some(_)) => {
                return Err(locate(
                    "nominal_voltage_v",
                    format!("{} is a current already", found.name()),
                ));
            }
            (Column::Current, None) => (Demand::Current, scale),
            (_, Some(voltage_v)) => (Demand::Current, scale / voltage_v),
            (_, None) => (Demand::Power, scale),
        };
        let profile =
            Profile::new(&table.time_s, &table.values, spec.interpolate || vehicle.is_some());
        let profile = profile.ok_or_else(|| {
            locate(key, format!("{} needs rows at two different times", found.name()))
        })?;
        Ok(Self::Profile { profile, vehicle, demand, scale })
    }

    /// The sign of its current, or 0 for none. `None` if that varies.
    pub fn direction(&self) -> Option<f64> {
        match self {
            Self::Constant(_, value) if *value != 0.0 => Some(value.signum()),
            Self::Constant(..) | Self::KeyOff => Some(0.0),
            Self::Charge { .. } => Some(-1.0),
            Self::Profile { .. } => None,
        }
    }

    /// The current for the tick that begins `from_s` into the phase.
    #[inline]
    pub fn current_a(&mut self, from_s: f64, dt_s: f64, pack: &Pack) -> f64 {
        let (demand, value) = match self {
            Self::Constant(demand, value) => (*demand, *value),
            Self::Profile { profile, vehicle: None, demand, scale } => {
                (*demand, *scale * profile.mean(from_s, from_s + dt_s))
            }
            Self::Profile { profile, vehicle: Some(vehicle), demand, scale } => {
                // Drive cycles have a point each second, so a longer tick is averaged in parts.
                let parts = dt_s.ceil();
                let power_w = |part: u32| {
                    let (speed, acceleration) =
                        profile.at(from_s + dt_s * (f64::from(part) + 0.5) / parts);
                    vehicle.power_w(speed, acceleration)
                };
                (*demand, *scale * (0..parts as u32).map(power_w).sum::<f64>() / parts)
            }
            Self::Charge { current_a, voltage_v } => {
                return pack.current_for_voltage(*voltage_v).clamp(-*current_a, 0.0);
            }
            Self::KeyOff => return 0.0,
        };
        match demand {
            Demand::Current => value,
            Demand::Power => pack.current_for_power(value),
        }
    }
}
