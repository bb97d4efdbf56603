//! The shipped configuration, and how a name or a path in a file finds another file.

use std::fs;
use std::path::{Path, PathBuf};

use config::{Document, Invalid, Source};
use include_dir::{Dir, File, include_dir};

static CONFIG: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/../../hil-config");
static DBC: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/../../dbc");

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    Scenario,
    Suite,
    Cell,
    Calibration,
    AgeingModel,
    Vehicle,
    Cycle,
    Mapping,
    Dbc,
    Acceptance,
}

impl Kind {
    pub const ALL: &[Self] = &[
        Self::Scenario,
        Self::Suite,
        Self::Cell,
        Self::Calibration,
        Self::AgeingModel,
        Self::Vehicle,
        Self::Cycle,
        Self::Mapping,
        Self::Dbc,
        Self::Acceptance,
    ];

    pub fn folder(self) -> &'static str {
        match self {
            Self::Scenario => "scenarios",
            Self::Suite => "suites",
            Self::Cell => "cells",
            Self::Calibration => "calibrations",
            Self::AgeingModel => "ageing",
            Self::Vehicle => "vehicles",
            Self::Cycle => "cycles",
            Self::Mapping => "mappings",
            Self::Dbc => "dbc",
            Self::Acceptance => "acceptance",
        }
    }

    fn extension(self) -> &'static str {
        match self {
            Self::Cycle => "csv",
            Self::Dbc => "dbc",
            _ => "toml",
        }
    }

    /// The files of this kind that are built into the program.
    pub fn shipped(self) -> Vec<Shipped> {
        let root = if self == Self::Dbc { Some(&DBC) } else { CONFIG.get_dir(self.folder()) };
        let folders = root.into_iter().flat_map(|root| std::iter::once(root).chain(root.dirs()));
        folders.flat_map(Dir::files).map(|file| Shipped { kind: self, file }).collect()
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Shipped {
    kind: Kind,
    file: &'static File<'static>,
}

impl Shipped {
    pub fn name(self) -> &'static str {
        self.file.path().file_stem().and_then(|stem| stem.to_str()).unwrap_or_default()
    }

    /// Where `cellrig init` puts it.
    pub fn path(self) -> PathBuf {
        Path::new(if self.kind == Kind::Dbc { self.kind.folder() } else { "" })
            .join(self.file.path())
    }

    pub fn bytes(self) -> &'static [u8] {
        self.file.contents()
    }

    /// One line on what it is.
    pub fn description(self) -> String {
        let text = String::from_utf8_lossy(self.bytes());
        let table: toml::Table = text.parse().unwrap_or_default();
        let written = ["description", "name"].into_iter().find_map(|key| table.get(key)?.as_str());
        let comment = || text.strip_prefix("# ")?.split(':').next();
        written.or_else(comment).unwrap_or_default().to_owned()
    }
}

/// A file that a name or a path led to.
#[derive(Clone, Debug)]
pub enum Found {
    Shipped(Shipped),
    Path(PathBuf),
}

impl Found {
    fn input(path: PathBuf) -> Self {
        crate::inputs::note(&path);
        Self::Path(path)
    }

    pub fn name(&self) -> String {
        match self {
            Self::Shipped(shipped) => format!("{} (shipped)", shipped.path().display()),
            Self::Path(path) => path.display().to_string(),
        }
    }

    /// The file's name without its folder and extension.
    pub fn stem(&self) -> String {
        match self {
            Self::Shipped(shipped) => shipped.name().to_owned(),
            Self::Path(path) => path.file_stem().unwrap_or_default().to_string_lossy().into_owned(),
        }
    }

    pub fn source(&self) -> Result<Source, config::Error> {
        match self {
            Self::Shipped(shipped) => {
                Ok(Source::shipped(self.name(), config::text::decode(shipped.bytes())))
            }
            Self::Path(path) => Source::read(path),
        }
    }

    pub fn document(&self) -> Result<Document, config::Error> {
        Document::parse(&self.source()?)
    }
}

/// Finds what the command line names: a file if there is one, and else a shipped file of one of `kinds`.
pub fn find(kinds: &[Kind], reference: &str) -> Result<Found, config::Error> {
    if Path::new(reference).is_file() {
        return Ok(Found::input(reference.into()));
    }
    let found =
        search(kinds, reference, None, None).map_err(|why| config::Error::new(reference, why))?;
    if let Found::Shipped(shipped) = &found
        && fs::read(shipped.path()).is_ok_and(|bytes| bytes != shipped.bytes())
    {
        tracing::warn!(
            "`{reference}` is the shipped file; to use your copy, name it as {}",
            shipped.path().display()
        );
    }
    Ok(found)
}

/// Finds what `key` of `document` names. A path is relative to the file in which the key stands.
/// A bare name is looked for in the folders that `cellrig init` makes, and then among the shipped files.
pub fn follow(
    kinds: &[Kind],
    document: &Document,
    key: &str,
    reference: &str,
) -> Result<Found, config::Error> {
    let written_in = document.source_of(key);
    // A shipped file that a user's file extends keeps to shipped files.
    let home = written_in.unwrap_or(document.source());
    search(kinds, reference, written_in.and_then(Source::folder), home.path.as_deref())
        .map_err(|why| document.locate(Invalid::new(key, why)))
}

fn search(
    kinds: &[Kind],
    reference: &str,
    base: Option<&Path>,
    home: Option<&Path>,
) -> Result<Found, String> {
    let shipped: Vec<Shipped> = kinds.iter().flat_map(|kind| kind.shipped()).collect();
    let names = || shipped.iter().map(|file| file.name());
    let path = base.unwrap_or(Path::new("")).join(reference.replace('\\', "/"));
    if reference.contains(['/', '\\', '.']) {
        let hint = path.file_stem().and_then(|stem| names().find(|name| stem == *name));
        let hint =
            hint.map(|name| format!("; the shipped file is named `{name}`")).unwrap_or_default();
        return match path.exists() {
            true if path.is_dir() => Err(format!("{} is a folder, not a file", path.display())),
            true => Ok(Found::input(path)),
            false => Err(format!("there is no file {}{hint}", path.display())),
        };
    }
    let own = home.and_then(|home| kinds.iter().find_map(|&kind| beside(kind, reference, home)));
    own.map(Found::input)
        .or_else(|| {
            shipped.iter().copied().find(|file| file.name() == reference).map(Found::Shipped)
        })
        .ok_or_else(|| {
            format!(
                "no such file, and none of the shipped {} is named `{reference}`; {}",
                kinds[0].folder(),
                config::suggestion(reference, names())
            )
        })
}

/// `NAME` in its kind's folder, if `home` lies in a tree laid out like the shipped one.
fn beside(kind: Kind, name: &str, home: &Path) -> Option<PathBuf> {
    let home = fs::canonicalize(home).ok()?;
    let is_kind = |folder: &&Path| Kind::ALL.iter().any(|kind| folder.ends_with(kind.folder()));
    let folder = home.ancestors().skip(1).take(2).find(is_kind)?.with_file_name(kind.folder());
    let mut folders: Vec<PathBuf> =
        fs::read_dir(&folder).ok()?.flatten().map(|entry| entry.path()).collect();
    folders.sort();
    let file = format!("{name}.{}", kind.extension());
    std::iter::once(folder)
        .chain(folders)
        .map(|folder| folder.join(&file))
        .find(|path| path.is_file() && *path != home)
}
