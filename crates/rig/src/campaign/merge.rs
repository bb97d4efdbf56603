//! Joins the shards of a campaign.

use std::collections::BTreeMap;
use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use super::definition::{Definition, Shard};
use super::error::Error;
use super::folder::{self, Folder};
use super::layout;
use super::summary::{CampaignResult, Record};
use crate::result::Verdict;

struct Part {
    path: PathBuf,
    definition: Definition,
    records: BTreeMap<u32, Record>,
}

/// Makes `out` the folder that the whole campaign would have left, but for its reports.
///
/// `shards` are their folders, or a file in each. All must be there, once each, and finished.
pub fn merge(shards: &[PathBuf], out: &Path) -> Result<CampaignResult, Error> {
    let parts = shards.iter().map(|path| Part::read(path)).collect::<Result<Vec<_>, _>>()?;
    let whole = whole(&parts)?;
    let refuse = |why| Err(config::Error::new(out.display().to_string(), why).into());
    let place = out.canonicalize().ok();
    if parts.iter().any(|part| part.path.canonicalize().ok() == place) {
        return refuse("is one of the shards; name another folder with --out");
    }
    let is_remade = |(old, _): (Definition, _)| {
        old.shard.is_none() && old.runs <= whole.runs && old.difference(&whole).is_none()
    };
    if folder::holds_campaign(out) && !folder::read(out).is_ok_and(is_remade) {
        return refuse("holds a different campaign; remove it, or name another folder with --out");
    }
    let folder = Folder::open(out, &whole, true)?;
    let mut runs: Vec<_> = (parts.iter())
        .flat_map(|part| part.records.values().map(|record| (record, &part.path)))
        .collect();
    runs.sort_by_key(|(record, _)| record.run);
    for (record, from) in runs {
        if record.verdict != Verdict::Pass {
            copy(&from.join(layout::kept(record.run)), &folder.begin(record.run)?, |_| true)?;
        }
        folder.commit(record)?;
    }
    folder.tidy();
    // The reports of failed runs share their script.
    let is_script = |file: &Path| file.extension().is_some_and(|extension| extension == "js");
    parts.iter().try_for_each(|part| copy(&part.path, out, is_script))?;
    Ok(CampaignResult::new(&whole, folder.records(), false))
}

/// Copies the files of a folder, if it is there: a CI job may have passed on the journal alone.
fn copy(from: &Path, to: &Path, wanted: impl Fn(&Path) -> bool) -> io::Result<()> {
    for entry in fs::read_dir(from).into_iter().flatten() {
        let entry = entry?;
        if entry.path().is_file() && wanted(&entry.path()) {
            fs::copy(entry.path(), to.join(entry.file_name()))?;
        }
    }
    Ok(())
}

/// The campaign that the parts make, if they make one.
fn whole(parts: &[Part]) -> Result<Definition, config::Error> {
    let first = parts.first().ok_or_else(|| config::Error::new("merge", "needs a shard"))?;
    let (model, name) = (&first.definition, first.path.display());
    let mut seen = BTreeMap::new();
    for part in parts {
        let own = &part.definition;
        let difference = (model.difference(own))
            .or((model.runs != own.runs).then_some("another number of runs"))
            .or((first.shard().count != part.shard().count).then_some("another number of shards"));
        if let Some(what) = difference {
            return Err(
                part.refuse(format!("is not of the same campaign as {name}: it has {what}"))
            );
        }
        if let Some(other) = seen.insert(part.shard().index, &part.path) {
            return Err(part.refuse(format!(
                "is shard {}, as is {}",
                part.shard(),
                other.display()
            )));
        }
        let (done, planned) = (part.records.len(), own.numbers().count());
        if done < planned {
            let why =
                format!("has {done} of its {planned} runs; run its command again to finish it");
            return Err(part.refuse(why));
        }
        if own.build != model.build {
            tracing::warn!(
                "{} was run by another build of cellrig than {name}",
                part.path.display()
            );
        }
    }
    let count = first.shard().count;
    match (1..=count).find(|index| !seen.contains_key(index)) {
        Some(index) => Err(config::Error::new(
            format!("shard {index}/{count}"),
            format!("is missing; {} of the {count} shards were given", seen.len()),
        )),
        None => {
            let mut whole = model.clone();
            whole.shard = None;
            Ok(whole)
        }
    }
}

impl Part {
    fn read(path: &Path) -> Result<Self, config::Error> {
        let path = if path.is_file() { path.with_file_name(".") } else { path.to_owned() };
        if !folder::holds_campaign(&path) {
            let why = "holds no campaign; name the --out folder of each `cellrig campaign --shard`";
            return Err(config::Error::new(path.display().to_string(), why));
        }
        let (definition, records) = folder::read(&path)?;
        Ok(Self { path, definition, records })
    }

    fn shard(&self) -> Shard {
        self.definition.shard.unwrap_or(Shard::ALL)
    }

    fn refuse(&self, why: String) -> config::Error {
        config::Error::new(self.path.display().to_string(), why)
    }
}
