//! The keys by which a scenario names other files, so that it can be written to another folder.

use std::fs;
use std::path::{Component, Path, PathBuf};

use config::Document;
use toml::{Table, Value};

use crate::library::{self, Found, Kind};

type Reference = (&'static str, &'static [Kind]);

const OF_SCENARIO: [Reference; 6] = [
    ("pack.cell", &[Kind::Cell]),
    ("ecu.mapping", &[Kind::Mapping]),
    ("ecu.dbc", &[Kind::Dbc]),
    ("ecu.calibration", &[Kind::Calibration, Kind::Cell]),
    ("ecu.cell", &[Kind::Cell]),
    ("ecu.tuning.charge_curve.model", &[Kind::AgeingModel]),
];
const OF_PHASE: [Reference; 3] =
    [("cycle", &[Kind::Cycle]), ("file", &[Kind::Cycle]), ("vehicle", &[Kind::Vehicle])];

/// The scenario, with an absolute path for each file that is not shipped.
pub(super) fn anchored(document: &Document) -> Result<Table, config::Error> {
    let (mut table, mut outcome) = (document.table().clone(), Ok(()));
    visit(&mut table, |key, kinds, reference| {
        match library::follow(kinds, document, key, reference) {
            Ok(Found::Path(path)) => *reference = absolute(&path).display().to_string(),
            Ok(Found::Shipped(_)) => {}
            Err(error) => outcome = Err(error),
        }
    });
    outcome.map(|()| table)
}

/// Makes the paths of an anchored scenario relative to `folder`, so that a project can be moved
/// as a whole. A file that shares only the root with `folder` is no part of that project.
pub(super) fn relate(scenario: &mut Table, folder: &Path) {
    visit(scenario, |_, _, reference| {
        let file = Path::new(reference);
        let shared = file.components().zip(folder.components()).take_while(|(a, b)| a == b);
        let shared: PathBuf = shared.map(|(part, _)| part).collect();
        if let (Some(_), Ok(down)) = (shared.file_name(), file.strip_prefix(&shared)) {
            let up = folder.components().skip(shared.components().count());
            let mut path: PathBuf = up.map(|_| Component::ParentDir).collect();
            // A bare name would be taken for a shipped file's.
            if path.as_os_str().is_empty() && down.extension().is_none() {
                path.push(Component::CurDir);
            }
            *reference = path.join(down).display().to_string();
        }
    });
}

/// A file beside the saved scenario that takes the place of a shipped one, and differs from it.
pub(super) fn usurper(saved: &Document) -> Option<PathBuf> {
    let mut found = None;
    visit(&mut saved.table().clone(), |key, kinds, reference| {
        let mut shipped = kinds.iter().flat_map(|kind| kind.shipped());
        if let Some(shipped) = shipped.find(|file| file.name() == reference)
            && let Ok(Found::Path(path)) = library::follow(kinds, saved, key, reference)
            && fs::read(&path).is_ok_and(|bytes| bytes != shipped.bytes())
        {
            found = Some(path);
        }
    });
    found
}

/// With its folder's links resolved, so that `..` means what it seems to.
pub(super) fn absolute(file: &Path) -> PathBuf {
    let file = Path::new(".").join(file);
    let folder = file.parent().and_then(|folder| fs::canonicalize(folder).ok());
    folder.zip(file.file_name()).map_or_else(|| file.clone(), |(folder, name)| folder.join(name))
}

fn visit(scenario: &mut Table, mut visitor: impl FnMut(&str, &[Kind], &mut String)) {
    let mut visit_in = |table: &mut Table, prefix: &str, references: &[Reference]| {
        for (key, kinds) in references {
            let mut steps = key.split('.');
            let first = steps.next().and_then(|step| table.get_mut(step));
            let values = match steps.fold(first, |at, step| at?.get_mut(step)) {
                Some(Value::Array(list)) => list.iter_mut().collect(),
                other => Vec::from_iter(other),
            };
            for value in values {
                if let Value::String(reference) = value {
                    visitor(&format!("{prefix}{key}"), kinds, reference);
                }
            }
        }
    };
    visit_in(scenario, "", &OF_SCENARIO);
    let phases = scenario.get_mut("phase").and_then(Value::as_array_mut).into_iter().flatten();
    for (index, phase) in phases.filter_map(Value::as_table_mut).enumerate() {
        visit_in(phase, &format!("phase[{index}]."), &OF_PHASE);
    }
}
