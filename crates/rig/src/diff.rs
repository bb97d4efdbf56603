//! What changed from one result to another: of two runs, two suites or two campaigns.

use std::collections::BTreeMap;
use std::path::Path;
use std::str::FromStr;

use serde::Deserialize;

use crate::result::{EcuFigures, Unit, Verdict};

/// How far a measured value may move unremarked, as a share of its check's limit.
const USUAL_TOLERANCE: f64 = 0.05;

/// `SHARE` for every check, or `CHECK=SHARE` for one.
#[derive(Clone, Debug)]
pub struct Tolerance {
    check: Option<String>,
    share: f64,
}

impl FromStr for Tolerance {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (check, share) = text.rsplit_once('=').map_or((None, text), |(a, b)| (Some(a), b));
        let number = |text: &str| text.trim().parse().ok().filter(|x| (0.0..1e6).contains(x));
        let share = match share.strip_suffix('%') {
            Some(percent) => number(percent).map(|percent: f64| percent / 100.0),
            // A 5 that was meant as 5 % would let anything pass.
            None => number(share).filter(|share| *share <= 1.0),
        };
        let share = share.ok_or("write a share of the check's limit, such as 5% or 0.05")?;
        Ok(Self { check: check.map(str::to_owned), share })
    }
}

impl Tolerance {
    /// `soc` also covers `soc/trip-1`.
    fn names(&self, check: &str) -> bool {
        let rest = self.check.as_deref().and_then(|name| check.strip_prefix(name));
        rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    }
}

/// What the result.json of a run and of a campaign have in common.
#[derive(Deserialize)]
struct Stored {
    scenario: String,
    seed: u64,
    verdict: Verdict,
    error: Option<String>,
    runs: Option<usize>,
    simulated_s: Option<f64>,
    checks: Vec<Check>,
    #[serde(default)]
    ecu: EcuFigures,
}

/// A check as one result has it. In a campaign, `measured` is the worst run's.
#[derive(Clone, Debug, Deserialize)]
#[non_exhaustive]
pub struct Check {
    pub name: String,
    pub verdict: Verdict,
    pub measured: Option<f64>,
    pub limit: f64,
    pub unit: Unit,
    /// How many runs of a campaign failed it.
    #[serde(default)]
    failed: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trend {
    Same,
    Better,
    Worse,
}

/// One check in both results. It is in at least one.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Change {
    pub name: String,
    pub before: Option<Check>,
    pub after: Option<Check>,
    pub trend: Trend,
    /// What the two values do not show. May be empty.
    pub remark: String,
}

/// One scenario in both results.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Comparison {
    pub scenario: String,
    /// What else differs between the two.
    pub notes: Vec<String>,
    pub changes: Vec<Change>,
}

/// Compares two results, each a result.json or the folder of a run, a suite or a campaign.
pub fn diff(
    before: &Path,
    after: &Path,
    tolerances: &[Tolerance],
) -> Result<Vec<Comparison>, config::Error> {
    let (old, new) = (read(before)?, read(after)?);
    let refuse = |why: &str| {
        Err(config::Error::new(format!("{} and {}", before.display(), after.display()), why))
    };
    let is_campaign =
        |results: &BTreeMap<_, Stored>| results.values().any(|one| one.runs.is_some());
    if is_campaign(&old) != is_campaign(&new) {
        return refuse("one is a campaign and the other is not; compare two of a kind");
    }
    if old.contains_key("") != new.contains_key("") {
        return refuse(
            "one is a suite and the other is not; name a scenario's folder in the suite",
        );
    }
    let added = new.keys().filter(|name| !old.contains_key(*name));
    let comparisons: Vec<_> = (old.keys().chain(added))
        .map(|name| compare(name, old.get(name), new.get(name), tolerances))
        .collect();
    let changes = || comparisons.iter().flat_map(|comparison| &comparison.changes);
    if !changes().any(|change| change.before.is_some() && change.after.is_some()) {
        return refuse("have no check in common");
    }
    for tolerance in tolerances {
        if let Some(name) = &tolerance.check
            && !changes().any(|change| tolerance.names(&change.name))
        {
            let hint = config::suggestion(name, changes().map(|change| change.name.as_str()));
            let why = format!("there is no check `{name}`; {hint}");
            return Err(config::Error::new("--tolerance", why));
        }
    }
    Ok(comparisons)
}

/// The results of a suite by their folders' names, or else a single one without a name.
fn read(path: &Path) -> Result<BTreeMap<String, Stored>, config::Error> {
    let own = if path.is_dir() { path.join("result.json") } else { path.to_owned() };
    let files = if path.is_dir() && !own.exists() {
        crate::output::results_in(path)?
    } else {
        vec![(String::new(), own)]
    };
    let unfinished = |folder: &Path| {
        let why = "holds no result.json; a run that was killed, or never began, leaves none";
        config::Error::new(folder.display().to_string(), why)
    };
    if files.is_empty() {
        return Err(unfinished(path));
    }
    let complete = |(name, file): (String, std::path::PathBuf)| {
        if !name.is_empty() && !file.exists() {
            return Err(unfinished(&path.join(name)));
        }
        match crate::stored::read(&file)? {
            Stored { verdict: Verdict::Error, error, .. } => Err(config::Error::new(
                file.display().to_string(),
                format!(
                    "is incomplete, so it says nothing of the ECU: {}",
                    error.unwrap_or_default()
                ),
            )),
            stored => Ok((name, stored)),
        }
    };
    files.into_iter().map(complete).collect()
}

fn compare(
    folder: &str,
    old: Option<&Stored>,
    new: Option<&Stored>,
    tolerances: &[Tolerance],
) -> Comparison {
    let [before, after] = [old, new].map(|one| one.map_or(&[][..], |one| &one.checks));
    let runs = [old, new].map(|one| one.and_then(|one| one.runs).unwrap_or(1));
    let find = |checks: &[Check], name: &str| checks.iter().find(|c| c.name == name).cloned();
    let added = after.iter().filter(|check| find(before, &check.name).is_none());
    let change = |Check { name, .. }: &Check| {
        let own = tolerances.iter().rfind(|tolerance| tolerance.names(name));
        let given = own.or(tolerances.iter().rfind(|tolerance| tolerance.check.is_none()));
        let (before, after) = (find(before, name), find(after, name));
        let share = given.map_or(USUAL_TOLERANCE, |tolerance| tolerance.share);
        let (trend, remark) = match (&before, &after) {
            (Some(before), Some(after)) => judge(before, after, runs, share),
            // Taking a check away must not be a way to keep passing.
            (Some(gone), None) if gone.verdict == Verdict::Pass => (Trend::Worse, "gone".into()),
            (_, Some(new)) if new.verdict != Verdict::Pass => {
                (Trend::Worse, "new, and fails".into())
            }
            (_, Some(_)) => (Trend::Same, "new".into()),
            (_, None) => (Trend::Same, "failed, and is gone".into()),
        };
        Change { name: name.clone(), before, after, trend, remark }
    };
    let name = new.filter(|_| folder.is_empty()).map_or(folder, |new| &new.scenario);
    Comparison {
        scenario: name.to_owned(),
        notes: old.zip(new).map(|(old, new)| notes(old, new)).unwrap_or_default(),
        changes: before.iter().chain(added).map(change).collect(),
    }
}

fn judge(before: &Check, after: &Check, runs: [usize; 2], share: f64) -> (Trend, String) {
    if before.unit != after.unit {
        return (Trend::Worse, "its unit changed, so the values cannot be compared".into());
    }
    let allowed = share * before.limit;
    let by_value = match (before.measured, after.measured) {
        (Some(old), Some(new)) if new - old > allowed => Trend::Worse,
        (Some(old), Some(new)) if old - new > allowed => Trend::Better,
        (Some(_), None) => Trend::Worse,
        (None, Some(_)) => Trend::Better,
        _ => Trend::Same,
    };
    let rate = |check: &Check, runs: usize| check.failed as f64 / runs as f64;
    let (trend, mut remarks) = match (before.verdict, after.verdict) {
        (Verdict::Pass, Verdict::Pass) => (by_value, Vec::new()),
        (Verdict::Pass, _) => (Trend::Worse, vec!["now fails".to_owned()]),
        (_, Verdict::Pass) if by_value == Trend::Worse => (by_value, vec!["now passes".to_owned()]),
        (_, Verdict::Pass) => (Trend::Better, vec!["now passes".to_owned()]),
        _ if rate(after, runs[1]) > rate(before, runs[0]) => {
            let (was, is) = (before.failed, after.failed);
            (
                Trend::Worse,
                vec![format!("failed {was} of {} runs, now {is} of {}", runs[0], runs[1])],
            )
        }
        _ => (by_value, vec!["still fails".to_owned()]),
    };
    if before.limit != after.limit {
        remarks.push(format!("the limit was {}", before.unit.show(before.limit)));
    }
    (trend, remarks.join("; "))
}

fn notes(old: &Stored, new: &Stored) -> Vec<String> {
    let facts = |one: &Stored| {
        let (ecu, number) = (&one.ecu, |count: Option<u32>| count.map(|count| count.to_string()));
        [
            ("scenario", Some(one.scenario.clone())),
            ("seed", Some(one.seed.to_string())),
            ("runs", one.runs.map(|runs| runs.to_string())),
            ("length", one.simulated_s.filter(|_| one.runs.is_none()).map(crate::seconds)),
            ("link", Some(ecu.link.clone())),
            ("estimator", ecu.estimator.clone()),
            ("ECU version", ecu.version.clone()),
            ("instructions in the worst tick", number(ecu.worst_tick_instructions)),
            ("cycles in the worst tick", number(ecu.worst_tick_cycles)),
            ("bytes of stack", number(ecu.stack_used_b)),
        ]
    };
    let differing = |((what, old), (_, new)): ((_, Option<String>), (_, Option<String>))| {
        old.zip(new)
            .filter(|(old, new)| old != new)
            .map(|(old, new)| format!("{what}: {old} -> {new}"))
    };
    facts(old).into_iter().zip(facts(new)).filter_map(differing).collect()
}
