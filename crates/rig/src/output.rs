//! Readies a folder for results, so that nothing of an earlier run is taken for the next one's.

use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};
use std::{fs, io};

use serde::{Deserialize, Serialize};

use crate::inputs;

const LISTING: &str = "suite.json";
/// Of a campaign.
pub(crate) const DEFINITION: &str = "campaign.json";
pub(crate) const JOURNAL: &str = "runs.jsonl";
/// A process's standard error.
pub(crate) const DEVICE_LOG: &str = "ecu.log";

/// The files that hold a verdict. Traces are left until a run writes its own: a file of that name
/// may be a measurement.
pub const RESULT_FILES: [&str; 4] = ["result.json", "junit.xml", "report.html", LISTING];

/// suite.json.
#[derive(Deserialize, Serialize)]
struct Listing {
    format: i64,
    folders: Vec<String>,
}

/// A folder of results that no other process may write to while this lives.
#[derive(Debug)]
#[must_use]
pub struct FolderLock {
    _folder: Option<File>,
}

impl FolderLock {
    /// Makes the folder, and refuses one that is in use.
    pub fn acquire(folder: &Path) -> Result<Self, config::Error> {
        fs::create_dir_all(folder).map_err(|cause| unwritable(folder, cause, "--out"))?;
        // Some file systems have no locks, and on some a folder cannot be opened.
        let file = File::open(folder).ok();
        if let Some(Err(TryLockError::WouldBlock)) = file.as_ref().map(File::try_lock) {
            let why = "another run is writing its results here; let it finish, or give each run its own --out";
            return Err(config::Error::new(folder.display().to_string(), why));
        }
        Ok(Self { _folder: file })
    }
}

/// Refuses the folder of a campaign, whose other files would stay beside a verdict that is not theirs.
pub(crate) fn refuse_campaign(folder: &Path) -> Result<(), config::Error> {
    if [DEFINITION, JOURNAL].iter().all(|name| folder.join(name).exists()) {
        let why = "holds the results of a campaign; name another folder with --out";
        return Err(config::Error::new(folder.display().to_string(), why));
    }
    Ok(())
}

/// Makes the folder, and removes an earlier run's verdict.
pub fn clear(folder: &Path) -> Result<(), config::Error> {
    refuse_inputs(folder)?;
    let remove = |name| match fs::remove_file(folder.join(name)) {
        Err(cause) if cause.kind() != io::ErrorKind::NotFound => Err(cause),
        _ => Ok(()),
    };
    fs::create_dir_all(folder)
        .and_then(|()| RESULT_FILES.into_iter().try_for_each(remove))
        .map_err(|cause| unwritable(folder, cause, "--out"))
}

/// [`clear`] for several runs, and notes which folders of `root` are theirs.
pub fn clear_suite(root: &Path, folders: &[String]) -> Result<(), config::Error> {
    let all = || std::iter::once(root.to_owned()).chain(folders.iter().map(|name| root.join(name)));
    all().try_for_each(|folder| refuse_inputs(&folder).and(refuse_campaign(&folder)))?;
    all().skip(1).filter(|it| it.is_dir()).try_for_each(|it| FolderLock::acquire(&it).map(drop))?;
    all().try_for_each(|folder| clear(&folder))?;
    let listing = Listing { format: config::FORMAT, folders: folders.to_vec() };
    serde_json::to_string_pretty(&listing)
        .map_err(io::Error::from)
        .and_then(|text| config::write_atomically(root.join(LISTING), text + "\n"))
        .map_err(|cause| unwritable(root, cause, "--out"))
}

/// The result.json of each run in `root`, by its folder's name: those of the latest suite, whether
/// they were written or not, or else all that somebody has gathered there.
pub(crate) fn results_in(root: &Path) -> Result<Vec<(String, PathBuf)>, config::Error> {
    let with_file = |name: String| {
        let file = root.join(&name).join("result.json");
        (name, file)
    };
    let entries = fs::read_dir(root).into_iter().flatten().flatten();
    let all = entries.map(|entry| with_file(entry.file_name().display().to_string()));
    let found = all.filter(|(_, file)| file.is_file());
    if !root.join(LISTING).exists() {
        return Ok(found.collect());
    }
    let Listing { folders, .. } = crate::stored::read(&root.join(LISTING))?;
    for (_, file) in found.filter(|(name, _)| !folders.contains(name)) {
        tracing::warn!("{} is left out: it is not of the latest suite there", file.display());
    }
    Ok(folders.into_iter().map(with_file).collect())
}

fn refuse_inputs(folder: &Path) -> Result<(), config::Error> {
    RESULT_FILES
        .into_iter()
        .try_for_each(|name| inputs::refuse_overwrite(&folder.join(name), "--out"))
}

pub(crate) fn unwritable(path: &Path, cause: io::Error, flag: &str) -> config::Error {
    config::Error::new(
        path.display().to_string(),
        format!("cannot be written: {cause}; name another place with {flag}"),
    )
}
