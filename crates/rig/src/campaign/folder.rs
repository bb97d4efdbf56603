//! A campaign's folder, which a kill at any instant leaves fit to resume.
//!
//! A run is done once its line in the journal is whole. Its traces are put in place before that.

use std::collections::BTreeMap;
use std::fs::{self, File, TryLockError};
use std::io::{self, BufRead, BufReader, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::definition::Definition;
use super::layout::{FAILURES, RUNNING, kept, scratch};
use super::summary::Record;
use crate::output::{DEFINITION, DEVICE_LOG, FolderLock, JOURNAL, RESULT_FILES};
use crate::result::Verdict;
use crate::scenario::trace;

/// The one report that a single run does not have.
const TABLE: &str = "runs.csv";

pub(super) struct Folder {
    path: PathBuf,
    journal: Mutex<Journal>,
    _lock: FolderLock,
}

struct Journal {
    /// Locked, so that no two processes share the folder.
    file: File,
    /// Of its whole lines.
    length: u64,
    /// The latest of each run.
    records: BTreeMap<u32, Record>,
}

/// The campaign that a folder holds.
pub(super) fn read(path: &Path) -> Result<(Definition, BTreeMap<u32, Record>), config::Error> {
    let definition = read_definition(path)?;
    let file = File::open(path.join(JOURNAL)).map_err(|cause| unusable(path, cause))?;
    let records = Journal::read(file, path, &definition)?.records;
    Ok((definition, records))
}

pub(super) fn holds_campaign(path: &Path) -> bool {
    path.join(DEFINITION).exists()
}

/// Not just a file of that name.
fn is_campaigns(path: &Path) -> bool {
    holds_campaign(path) && (path.join(JOURNAL).exists() || read_definition(path).is_ok())
}

fn read_definition(path: &Path) -> Result<Definition, config::Error> {
    crate::stored::read(&path.join(DEFINITION))
}

fn unusable(path: &Path, cause: io::Error) -> config::Error {
    config::Error::new(path.display().to_string(), format!("cannot be used: {cause}"))
}

impl Folder {
    /// Takes the folder for `definition`, and removes the verdict that it may hold.
    pub fn open(path: &Path, definition: &Definition, fresh: bool) -> Result<Self, config::Error> {
        let refuse = |why: String| config::Error::new(path.display().to_string(), why);
        let unusable = |cause| unusable(path, cause);
        let table = path.join(TABLE);
        crate::inputs::refuse_overwrite(&table, "--out")?;
        if let Some(file) = strangers(path).filter(|_| !is_campaigns(path)) {
            let why = format!(
                "has {}, which no campaign wrote and this one would replace; name another folder with --out",
                file.display()
            );
            return Err(refuse(why));
        }
        fs::create_dir_all(path).map_err(unusable)?;
        // Nothing is left in the folder of another kind of run that is under way.
        let lock = (!path.join(JOURNAL).exists()).then(|| FolderLock::acquire(path)).transpose()?;
        let mut options = File::options();
        let file = options.read(true).write(true).create(true).truncate(false);
        let file = file.open(path.join(JOURNAL)).map_err(unusable)?;
        // Some network file systems have no locks.
        if let Err(TryLockError::WouldBlock) = file.try_lock() {
            let why =
                "another campaign is running here; give each one, and each shard, its own --out";
            return Err(refuse(why.to_owned()));
        }
        let _lock = lock.map_or_else(|| FolderLock::acquire(path), Ok)?;
        let resumes = !fresh && file.metadata().map_err(unusable)?.len() > 0;
        let journal = if resumes {
            Journal::resume(file, path, definition).map_err(|error| {
                let advice = "name another folder with --out, or discard its runs with --fresh";
                config::Error::new(error.place, format!("{}; {advice}", error.message))
            })?
        } else {
            Journal { file, length: 0, records: BTreeMap::new() }
        };
        crate::output::clear(path)?;
        let prepare = || {
            journal.file.set_len(journal.length)?;
            let _ = fs::remove_file(&table);
            remove_runs(&path.join(RUNNING))?;
            if !resumes {
                remove_runs(&path.join(FAILURES))?;
            }
            let text = serde_json::to_string_pretty(definition)? + "\n";
            config::write_atomically(path.join(DEFINITION), text)
        };
        prepare().map_err(unusable)?;
        Ok(Self { path: path.to_owned(), journal: Mutex::new(journal), _lock })
    }

    fn journal(&self) -> MutexGuard<'_, Journal> {
        self.journal.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The runs without a verdict on the ECU.
    pub fn pending(&self, definition: &Definition) -> Vec<u32> {
        self.journal().pending(definition)
    }

    /// In the order of their numbers.
    pub fn records(&self) -> Vec<Record> {
        self.journal().records.values().cloned().collect()
    }

    fn scratch(&self, run: u32) -> PathBuf {
        self.path.join(scratch(run))
    }

    /// Makes a folder for the files of a run under way.
    pub fn begin(&self, run: u32) -> io::Result<PathBuf> {
        let scratch = self.scratch(run);
        fs::create_dir_all(&scratch).map(|()| scratch)
    }

    pub fn discard(&self, run: u32) -> io::Result<()> {
        remove(&self.scratch(run))
    }

    /// Keeps the run's files unless it passed, and then records it.
    pub fn commit(&self, record: &Record) -> io::Result<()> {
        let kept = self.path.join(kept(record.run));
        remove(&kept)?;
        if record.verdict == Verdict::Pass {
            self.discard(record.run)?;
        } else {
            fs::create_dir_all(&kept)?;
            let scratch = self.scratch(record.run);
            for file in fs::read_dir(&scratch)? {
                let name = file?.file_name();
                fs::rename(scratch.join(&name), kept.join(&name))?;
            }
            fs::remove_dir(scratch)?;
        }
        self.journal().append(record)
    }

    /// Once no run is under way. What cannot be removed now is removed by the next start.
    pub fn tidy(&self) {
        let _ = remove_runs(&self.path.join(RUNNING));
        let _ = fs::remove_dir(self.path.join(FAILURES));
    }
}

/// Why the runs of `old` cannot count for `new`. A campaign may grow.
fn obstacle(old: &Definition, new: &Definition) -> Option<&'static str> {
    old.difference(new)
        .or((old.shard != new.shard).then_some("another --shard"))
        .or((old.runs > new.runs).then_some("more runs"))
        .or((old.build != new.build).then_some("another build of cellrig"))
}

impl Journal {
    fn resume(file: File, folder: &Path, new: &Definition) -> Result<Self, config::Error> {
        let refuse = |why: &str| Err(config::Error::new(folder.display().to_string(), why));
        let old = read_definition(folder)?;
        if let Some(what) = obstacle(&old, new) {
            return refuse(&format!("holds a different campaign, with {what}"));
        }
        let journal = Self::read(file, folder, &old)?;
        if new.is_opaque() && journal.pending(new).is_empty() {
            return refuse("holds this campaign, finished, and the ECU may have changed since");
        }
        Ok(journal)
    }

    fn pending(&self, definition: &Definition) -> Vec<u32> {
        let lacks =
            |run: &u32| self.records.get(run).is_none_or(|run| run.verdict == Verdict::Error);
        definition.numbers().filter(lacks).collect()
    }

    /// Leaves out a last line that a kill or a full disk cut short.
    fn read(file: File, folder: &Path, definition: &Definition) -> Result<Self, config::Error> {
        let (mut records, mut length, mut line) = (BTreeMap::new(), 0, Vec::new());
        let mut reader = BufReader::new(&file);
        let numbers: Vec<_> = definition.numbers().collect();
        for number in 1.. {
            line.clear();
            reader.read_until(b'\n', &mut line).map_err(|cause| unusable(folder, cause))?;
            if !line.ends_with(b"\n") {
                break;
            }
            let is_own = |record: &Record| {
                numbers.binary_search(&record.run).is_ok()
                    && definition.seed.checked_add(u64::from(record.run - 1)) == Some(record.seed)
            };
            let record = serde_json::from_slice(&line).ok().filter(is_own).ok_or_else(|| {
                let place = format!("{}:{number}", folder.join(JOURNAL).display());
                config::Error::new(place, "is not the record of a run of this campaign")
            })?;
            records.insert(record.run, record);
            length += line.len() as u64;
        }
        Ok(Self { file, length, records })
    }

    fn append(&mut self, record: &Record) -> io::Result<()> {
        let line = serde_json::to_string(record)? + "\n";
        // From the last whole line, in case another thread's write broke off.
        self.file.seek(SeekFrom::Start(self.length))?;
        self.file.write_all(line.as_bytes())?;
        self.length += line.len() as u64;
        self.records.insert(record.run, record.clone());
        Ok(())
    }
}

/// Removes the files that a run writes, and its folder unless the user has put more in it.
fn remove(folder: &Path) -> io::Result<()> {
    let is_own = |name: &str| {
        let mut own = RESULT_FILES.into_iter().chain(trace::FILES).chain([DEVICE_LOG]);
        // A kill may leave a file half written, under a longer name.
        own.any(|own| name == own || name.starts_with(own) && name.ends_with(".partial"))
    };
    for entry in fs::read_dir(folder).into_iter().flatten() {
        let entry = entry?;
        if entry.file_name().to_str().is_some_and(is_own) {
            fs::remove_file(entry.path())?;
        }
    }
    let _ = fs::remove_dir(folder);
    Ok(())
}

/// The folders in `parent` that are named as those of runs.
fn runs_in(parent: &Path) -> impl Iterator<Item = PathBuf> {
    let is_run = |entry: &fs::DirEntry| {
        let name = entry.file_name();
        name.to_str()
            .and_then(|name| name.strip_prefix("run-"))
            .is_some_and(|it| it.parse::<u32>().is_ok())
    };
    fs::read_dir(parent).into_iter().flatten().flatten().filter(is_run).map(|entry| entry.path())
}

fn remove_runs(parent: &Path) -> io::Result<()> {
    // A link leads to something of the user's.
    runs_in(parent)
        .filter(|run| !run.is_symlink() && !parent.is_symlink())
        .try_for_each(|run| remove(&run))?;
    let _ = fs::remove_dir(parent);
    Ok(())
}

/// Something that has the name of a file of a campaign's own.
fn strangers(path: &Path) -> Option<PathBuf> {
    let files = [DEFINITION, JOURNAL, TABLE].map(|name| path.join(name));
    let filled = files.into_iter().filter(|file| fs::metadata(file).is_ok_and(|it| it.len() > 0));
    let parents = [FAILURES, RUNNING].map(|name| path.join(name));
    filled.chain(parents.iter().flat_map(|parent| runs_in(parent))).next()
}
