//! What a name on the command line stands for: one scenario, or a suite of them with sweeps.

use std::collections::BTreeMap;

use config::{Document, Invalid};
use serde::Deserialize;
use toml::{Table, Value};

use crate::library::{self, Found, Kind};
use crate::scenario::Scenario;
use crate::scenario::inherit::{self, is_spread};

const DEEPEST: usize = 8;
const MOST_JOBS: usize = 10_000;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Suite {
    #[serde(default, rename = "description")]
    _description: String,
    #[serde(default)]
    scenarios: Vec<String>,
    #[serde(default)]
    run: Vec<Entry>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    scenario: String,
    name: Option<String>,
    #[serde(default)]
    set: Table,
    #[serde(default)]
    sweep: Table,
}

/// A scenario with its inheritance resolved, not yet validated.
#[derive(Clone, Debug)]
pub struct Job {
    /// Tells it from the other jobs of its suite.
    pub name: String,
    /// The scenario's name or path, and the `KEY=VALUE` overrides, that repeat it.
    pub reference: String,
    pub overrides: Vec<String>,
    /// The keys whose values stand in its name.
    swept: Vec<String>,
    document: Document,
}

impl Job {
    /// For a scenario that was made in memory, or read by other means.
    pub fn new(document: Document, name: &str, reference: &str) -> Result<Self, config::Error> {
        let document = inherit::resolve(document)?;
        let name = document.table().get("name").and_then(Value::as_str).unwrap_or(name).to_owned();
        let reference = reference.to_owned();
        Ok(Self { name, reference, overrides: Vec::new(), swept: Vec::new(), document })
    }

    /// Applies `KEY=VALUE`.
    pub fn set(&mut self, assignment: &str) -> Result<(), config::Error> {
        let key = assignment.split('=').next().unwrap_or_default().trim();
        let covers = |swept: &&String| format!("{swept}.").starts_with(&format!("{key}."));
        if let Some(swept) = self.swept.iter().find(covers) {
            let why = format!("the suite sweeps `{swept}`; change the sweep, or run one scenario");
            return Err(config::Error::new(assignment, why));
        }
        self.overrides.push(assignment.to_owned());
        self.document.set(assignment)
    }

    /// The words of the `cellrig run` that repeats it.
    pub fn command(&self) -> Vec<String> {
        let flags =
            self.overrides.iter().flat_map(|assignment| match assignment.strip_prefix("seed=") {
                Some(seed) => ["--seed", seed],
                None => ["--set", assignment],
            });
        ["cellrig", "run", &self.reference].into_iter().chain(flags).map(str::to_owned).collect()
    }

    pub fn scenario(&self) -> Result<Scenario, config::Error> {
        let mut scenario = Scenario::new(self.document.clone(), &self.name)?;
        if !self.overrides.iter().any(|assignment| assignment.starts_with("name=")) {
            scenario.name.clone_from(&self.name);
        }
        Ok(scenario)
    }

    fn adopt(
        &mut self,
        suite: &Document,
        at: &str,
        key: &str,
        value: &Value,
    ) -> Result<(), config::Error> {
        self.overrides.push(format!("{key}={value}"));
        self.document.assign_from(key, value.clone(), suite, at)
    }
}

/// The jobs of a scenario or a suite, by name or path, and whether it is a suite.
pub fn jobs(reference: &str) -> Result<(Vec<Job>, bool), config::Error> {
    let found = library::find(&[Kind::Scenario, Kind::Suite], reference)?;
    let document = found.document()?;
    let is_suite = is_suite(&document);
    Ok((expand(&found, document, 0)?, is_suite))
}

/// Words as a line to paste into a shell.
pub fn command_line(words: &[String]) -> String {
    let is_plain = |word: &str| {
        !word.is_empty()
            && word.chars().all(|c| c.is_ascii_alphanumeric() || "-_./:=@,+".contains(c))
    };
    let quote = |word: &String| {
        shlex::try_quote(word)
            .ok()
            .filter(|_| !is_plain(word))
            .map_or_else(|| word.clone(), Into::into)
    };
    words.iter().map(quote).collect::<Vec<_>>().join(" ")
}

fn is_suite(document: &Document) -> bool {
    ["scenarios", "run"].iter().any(|key| document.table().contains_key(*key))
}

fn expand(found: &Found, document: Document, depth: usize) -> Result<Vec<Job>, config::Error> {
    if !is_suite(&document) {
        let reference = if let Found::Path(_) = found { found.name() } else { found.stem() };
        return Ok(vec![Job::new(document, &found.stem(), &reference)?]);
    }
    let refuse = |key: &str, why: &str| document.locate(Invalid::new(key, why));
    let suite: Suite = document.read()?;
    let listed = |key: &str, reference: &str| {
        if depth == DEEPEST {
            return Err(refuse(key, "the suites list each other in a circle"));
        }
        let found = library::follow(&[Kind::Scenario, Kind::Suite], &document, key, reference)?;
        expand(&found, found.document()?, depth + 1)
    };
    let too_many = |key: &str| refuse(key, &format!("makes more than {MOST_JOBS} runs"));
    let mut all = Vec::new();
    for (index, reference) in suite.scenarios.iter().enumerate() {
        all.extend(listed(&format!("scenarios[{index}]"), reference)?);
        if all.len() > MOST_JOBS {
            return Err(too_many("scenarios"));
        }
    }
    for (index, entry) in suite.run.iter().enumerate() {
        let at = format!("run[{index}]");
        let mut jobs = listed(&format!("{at}.scenario"), &entry.scenario)?;
        let several = jobs.len() > 1;
        for job in &mut jobs {
            job.name = match &entry.name {
                Some(name) if several => format!("{name}-{}", job.name),
                name => name.as_ref().unwrap_or(&job.name).clone(),
            };
            leaves(&entry.set, is_spread).iter().try_for_each(|(key, value)| {
                job.adopt(&document, &format!("{at}.set.{key}"), key, value)
            })?;
        }
        for (key, values) in leaves(&entry.sweep, |_| false) {
            let at = format!("{at}.sweep.{key}");
            let values = values.as_array().filter(|values| !values.is_empty());
            let values = values.ok_or_else(|| refuse(&at, "write the list of values to try"))?;
            if all.len() + jobs.len() * values.len() > MOST_JOBS {
                return Err(too_many(&at));
            }
            let variant = |(job, value): (&Job, &Value)| {
                let label = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
                let mut job = Job { name: format!("{}@{key}={label}", job.name), ..job.clone() };
                job.swept.push(key.clone());
                job.adopt(&document, &at, &key, value).map(|()| job)
            };
            jobs = jobs
                .iter()
                .flat_map(|job| values.iter().map(move |value| (job, value)))
                .map(variant)
                .collect::<Result<_, _>>()?;
        }
        all.extend(jobs);
    }
    if all.is_empty() { Err(refuse("", "the suite lists no scenario")) } else { Ok(all) }
}

/// The dotted keys of a table, whether they were written in quotes or not.
fn leaves(table: &Table, is_value: fn(&Table) -> bool) -> BTreeMap<String, &Value> {
    let mut found = BTreeMap::new();
    for (name, value) in table {
        match value {
            Value::Table(inner) if !name.contains('.') && !is_value(inner) => found.extend(
                leaves(inner, is_value)
                    .into_iter()
                    .map(|(key, value)| (format!("{name}.{key}"), value)),
            ),
            _ => found.extend([(name.clone(), value)]),
        }
    }
    found
}
