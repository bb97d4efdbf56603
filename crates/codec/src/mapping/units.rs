//! Units as DBC files spell them, and how they convert to the rig's.

use signals::Dimension;

/// `y = x * gain + bias`
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Line {
    pub gain: f64,
    pub bias: f64,
}

impl Line {
    pub const fn scale(gain: f64) -> Self {
        Self { gain, bias: 0.0 }
    }

    #[inline]
    pub fn at(self, x: f64) -> f64 {
        x * self.gain + self.bias
    }

    pub fn then(self, next: Self) -> Self {
        Self { gain: self.gain * next.gain, bias: next.at(self.bias) }
    }

    pub fn inverse(self) -> Self {
        Self { gain: 1.0 / self.gain, bias: -self.bias / self.gain }
    }
}

/// The usual spelling and the others, and the way to the rig's unit.
type Unit = (&'static [&'static str], Line);

const ONE: Line = Line::scale(1.0);
const KILO: Line = Line::scale(1e3);
const MILLI: Line = Line::scale(1e-3);
const MICRO: Line = Line::scale(1e-6);
const PERCENT: Line = Line::scale(1e-2);
const PER_HOUR: Line = Line::scale(1.0 / 3600.0);

/// The rig's own unit comes first.
fn units(dimension: Dimension) -> &'static [Unit] {
    match dimension {
        Dimension::Voltage => &[
            (&["V", "volt", "volts", "Vdc"], ONE),
            (&["mV", "millivolt", "millivolts"], MILLI),
            (&["uV"], MICRO),
            (&["kV"], KILO),
        ],
        Dimension::Current => &[
            (&["A", "amp", "amps", "ampere", "amperes", "Adc"], ONE),
            (&["mA", "milliamp", "milliamps"], MILLI),
            (&["uA"], MICRO),
            (&["kA"], KILO),
        ],
        Dimension::Temperature => &[
            (
                &["degC", "C", "℃", "celsius", "degreeC", "degreesC", "degCelsius", "gradC", "Cel"],
                ONE,
            ),
            (&["K", "kelvin", "degK"], Line { gain: 1.0, bias: -273.15 }),
            (&["degF", "F", "℉", "fahrenheit"], Line { gain: 5.0 / 9.0, bias: -160.0 / 9.0 }),
        ],
        Dimension::Resistance => &[
            (&["Ohm", "ohms", "Ω"], ONE),
            (&["mOhm", "mohms", "mΩ", "milliohm", "milliohms"], MILLI),
            (&["uOhm", "uohms", "uΩ"], MICRO),
        ],
        Dimension::Charge => {
            &[(&["Ah", "Ahr", "amphours"], ONE), (&["mAh"], MILLI), (&["As", "C"], PER_HOUR)]
        }
        Dimension::Energy => &[
            (&["Wh", "Whr"], ONE),
            (&["kWh", "kWhr"], KILO),
            (&["J", "Ws"], PER_HOUR),
            (&["kJ"], Line { gain: 1.0 / 3.6, bias: 0.0 }),
        ],
        Dimension::Power => {
            &[(&["W", "watt", "watts"], ONE), (&["kW", "kilowatt", "kilowatts"], KILO)]
        }
        Dimension::Insulation => &[
            (&["Ohm", "ohms", "Ω"], ONE),
            (&["kOhm", "kohms", "kΩ", "kiloohm"], KILO),
            (&["MOhm", "mohms", "MΩ", "megaohm", "megohm"], Line { gain: 1e6, bias: 0.0 }),
        ],
        Dimension::Fraction => &[
            (&["fraction", "1"], ONE),
            (&["%", "percent", "pct", "perc", "prozent", "%SoC", "%SoH"], PERCENT),
            (&["permille", "‰", "promille"], MILLI),
        ],
        _ => &[(&[""], ONE)],
    }
}

pub fn symbol(dimension: Dimension) -> &'static str {
    units(dimension)[0].0[0]
}

/// From `unit` to the rig's.
pub fn conversion(dimension: Dimension, unit: &str) -> Result<Line, String> {
    let unit = plain(unit);
    let spelled = |(spellings, _): &&Unit| spellings.iter().any(|known| plain(known) == unit);
    units(dimension).iter().find(spelled).map(|(_, line)| *line).ok_or_else(|| {
        let usual: Vec<_> = units(dimension).iter().map(|(spellings, _)| spellings[0]).collect();
        usual.join(", ")
    })
}

/// The gain and the bias from `unit` to the rig's; a blank one is the rig's. If it is no unit of this
/// dimension, those that are.
pub fn convert(dimension: Dimension, unit: &str) -> Result<(f64, f64), String> {
    let is_plain = is_blank(unit) || symbol(dimension).is_empty();
    let line = if is_plain { ONE } else { conversion(dimension, unit)? };
    Ok((line.gain, line.bias))
}

/// What a unit most likely measures.
pub fn dimension_of(unit: &str) -> Option<Dimension> {
    use Dimension::*;
    let all =
        [Voltage, Current, Temperature, Resistance, Insulation, Charge, Energy, Power, Fraction];
    all.into_iter().find(|&dimension| conversion(dimension, unit).is_ok())
}

/// Whether a DBC leaves the unit out.
pub fn is_blank(unit: &str) -> bool {
    matches!(plain(unit).as_str(), "" | "none" | "na")
}

/// Without case, brackets, spaces and the degree sign, in whatever encoding that came.
fn plain(unit: &str) -> String {
    let kept = unit.chars().filter(|&c| !"[]()_-./*· °ºÂ\u{fffd}".contains(c));
    kept.flat_map(char::to_lowercase).map(|c| if "µμ".contains(c) { 'u' } else { c }).collect()
}
