//! A key of the scenario that takes another value in each run.

use std::fmt;
use std::str::FromStr;

use plant::PerModule;

use crate::scenario::Scenario;
use crate::suite::Job;

const FORMS: &str = "write KEY=MIN..MAX, KEY=MEAN~SD or KEY=A,B,C, such as pack.ambient_c=0..40";

#[derive(Clone, Debug)]
pub struct Spread {
    pub(super) key: String,
    /// As it was written.
    text: String,
    law: Law,
    /// The key takes whole numbers only.
    whole: bool,
}

#[derive(Clone, Debug, PartialEq)]
enum Law {
    Uniform {
        min: f64,
        max: f64,
    },
    /// Cut off at three standard deviations.
    Normal {
        mean: f64,
        sd: f64,
    },
    Choice(Vec<String>),
}

impl FromStr for Spread {
    type Err = &'static str;

    fn from_str(assignment: &str) -> Result<Self, Self::Err> {
        let (key, text) = assignment.split_once('=').ok_or(FORMS)?;
        let (key, text) = (key.trim().to_owned(), text.trim().to_owned());
        let number = |text: &str| text.trim().parse().ok().filter(|x: &f64| x.abs() < 1e30);
        let pair = |mark| text.split_once(mark).and_then(|(a, b)| number(a).zip(number(b)));
        let law = match (pair(".."), pair("~")) {
            _ if key == "seed" => {
                return Err("each run has the next seed; set the first with --seed");
            }
            (Some((min, max)), _) if min < max => Law::Uniform { min, max },
            (Some(_), _) => return Err("MIN must lie below MAX"),
            (_, Some((mean, sd))) if sd > 0.0 => Law::Normal { mean, sd },
            (_, Some(_)) => return Err("SD must be above 0"),
            _ => Law::Choice(choices(&text).ok_or(FORMS)?),
        };
        Ok(Self { key, text, law, whole: false })
    }
}

/// Values that hold commas themselves are written as a TOML list.
fn choices(text: &str) -> Option<Vec<String>> {
    let choices: Vec<_> = match text.parse() {
        Ok(toml::Value::Array(list)) => list.iter().map(toml::Value::to_string).collect(),
        _ => text.split(',').map(|choice| choice.trim().to_owned()).collect(),
    };
    (choices.len() > 1 && choices.iter().all(|choice| !choice.is_empty())).then_some(choices)
}

impl fmt::Display for Spread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}={}", self.key, self.text)
    }
}

impl Spread {
    /// Learns from `job` whether the key takes fractions, and gives its scenario at each extreme.
    pub(super) fn adapt_to(&mut self, job: &Job) -> Result<Vec<Scenario>, config::Error> {
        let flag = format!("--vary {self}");
        let with = |value: &str| {
            let mut job = job.clone();
            let scenario = job.set(&format!("{}={value}", self.key)).and_then(|()| job.scenario());
            scenario.map_err(|error| config::Error::new(&flag, error.message))
        };
        let (low, high) = match self.law {
            Law::Choice(ref choices) => return choices.iter().map(|choice| with(choice)).collect(),
            Law::Uniform { min, max } => (min, max),
            Law::Normal { mean, sd } => (mean - 3.0 * sd, mean + 3.0 * sd),
        };
        let takes = |value: f64| with(&value.to_string()).is_ok();
        self.whole = low.ceil() < high.floor() && takes(low.ceil()) && !takes(low.ceil() + 0.5);
        [low, high].iter().map(|&extreme| with(&self.written(extreme))).collect()
    }

    /// The value for the run with this seed, as `--set` takes it.
    pub(super) fn draw(&self, seed: u64) -> String {
        let draw = |law: PerModule| {
            let drawn = law.resolve(&format!("vary.{}", self.key), 1, f64::MIN..=f64::MAX, seed);
            drawn.map_or(f64::NAN, |drawn| drawn[0])
        };
        match self.law {
            // Rounding would give each end half of its share.
            Law::Uniform { min, max } if self.whole => {
                let (min, max) = (min.ceil(), max.floor() + 1.0);
                self.written(draw(PerModule::Uniform { min, max }).floor())
            }
            Law::Uniform { min, max } => self.written(draw(PerModule::Uniform { min, max })),
            Law::Normal { mean, sd } => self.written(draw(PerModule::Normal { mean, sd })),
            Law::Choice(ref choices) => {
                let index = draw(PerModule::Uniform { min: 0.0, max: choices.len() as f64 });
                choices[index as usize % choices.len()].clone()
            }
        }
    }

    /// To five digits of the spread's width, which keeps a run's command short.
    fn written(&self, value: f64) -> String {
        let width = match self.law {
            Law::Uniform { min, max } if !self.whole => max - min,
            Law::Normal { sd, .. } if !self.whole => sd,
            _ => return value.round().to_string(),
        };
        let decimals = (4.0 - width.log10().floor()).max(0.0) as usize;
        format!("{value:.decimals$}").parse().unwrap_or(value).to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn draws(assignment: &str, whole: bool) -> Vec<String> {
        let spread = Spread { whole, ..assignment.parse().unwrap() };
        (0..3000).map(|seed| spread.draw(seed)).collect()
    }

    #[test]
    fn numbers_have_the_moments_of_their_law() {
        for (assignment, mean, sd) in
            [("a=-10..20", 5.0, 75f64.sqrt()), ("a=1e-3~1e-4", 1e-3, 1e-4)]
        {
            let values: Vec<f64> =
                draws(assignment, false).iter().map(|text| text.parse().unwrap()).collect();
            let found = crate::campaign::statistics::Distribution::of(&values).unwrap();
            assert!((found.mean - mean).abs() < 0.06 * sd, "{found:?}");
            assert!((found.sd / sd - 1.0).abs() < 0.05, "{found:?}");
        }
    }

    #[test]
    fn whole_numbers_and_choices_come_equally_often() {
        for (assignment, values) in [
            ("a=2..4", ["2", "3", "4"]),
            ("a=../x.toml, y,z", ["../x.toml", "y", "z"]),
            ("a=[[1, 2], 3, 'x']", ["[1, 2]", "3", "\"x\""]),
        ] {
            let drawn = draws(assignment, true);
            for value in values {
                let count = drawn.iter().filter(|text| *text == value).count();
                assert!((900..1100).contains(&count), "{value}: {count}");
            }
        }
    }
}
