//! The list of the files in an output folder that we wrote. No other file is ever replaced.

use std::collections::BTreeMap;
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::io::{atomic, store};
use crate::report::{self, DATA_FILE, PAGE_FILE, Sheet};

pub const SETUP_FILE: &str = "setup.state";
pub const PROGRESS_FILE: &str = "optimizer.state";
pub const CONFIG_FILE: &str = "config.toml";
const MANIFEST_FILE: &str = ".tangentflow.json";
const FORMAT: u32 = 1;

/// Whose a file is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Author {
    Nobody,
    Tangentflow,
    /// We wrote it, and it has been changed since.
    Both,
    User,
}

#[derive(Serialize, Deserialize)]
pub struct Manifest {
    format: u32,
    /// Each file's checksum, once the job that wrote it has ended.
    pub files: BTreeMap<String, Option<String>>,
}

impl Manifest {
    pub fn of(folder: &Path) -> Self {
        let bytes = std::fs::read(folder.join(MANIFEST_FILE)).unwrap_or_default();
        serde_json::from_slice(&bytes).unwrap_or_else(|_| Self::inferred(folder))
    }

    /// For a folder that has no manifest, from the files that say what they are.
    fn inferred(folder: &Path) -> Self {
        let (sheet, is_run) = (Sheet::load(folder).ok(), store::version(&folder.join(SETUP_FILE)).is_some());
        let text = |name: &str| std::fs::read_to_string(folder.join(name)).unwrap_or_default();
        let is_signed =
            |name: &str| text(name).contains("\"precision\"") && text(name).contains("\"backend\"");
        let mut names: Vec<String> = sheet.iter().flat_map(Sheet::files).collect();
        if is_run {
            names.extend([SETUP_FILE, PROGRESS_FILE, "history.csv"].map(String::from));
        }
        if is_run || (is_signed("summary.json") && text("summary.json").contains("\"duration\"")) {
            names.extend(["control.csv", "series.csv", "fields.nc"].map(String::from));
        }
        names.extend(
            ["summary.json", "check.json"].into_iter().filter(|name| is_signed(name)).map(String::from),
        );
        names.extend(sheet.is_some().then(|| DATA_FILE.into()));
        names.extend(report::files_of_page(&text(PAGE_FILE)));
        let mut files: BTreeMap<_, _> = names.into_iter().map(|name| (name, None)).collect();
        match sheet {
            Some(sheet) if sheet.configuration == text(CONFIG_FILE) => files.insert(CONFIG_FILE.into(), None),
            // It may have been edited, so it gets a checksum that it cannot match.
            _ if is_run => files.insert(CONFIG_FILE.into(), Some(String::new())),
            _ => None,
        };
        Self { format: FORMAT, files }
    }

    pub fn author(&self, folder: &Path, name: &str) -> Author {
        let path = folder.join(name);
        match self.files.get(name) {
            _ if path.symlink_metadata().is_err() => Author::Nobody,
            None => Author::User,
            Some(Some(checksum)) if store::file_fingerprint(&path).as_ref() != Ok(checksum) => Author::Both,
            Some(_) => Author::Tangentflow,
        }
    }

    /// The listed files that lie within the folder; a damaged list could name others.
    pub fn names(&self) -> Vec<String> {
        let is_inside = |name: &&String| {
            Path::new(name).components().all(|part| matches!(part, std::path::Component::Normal(_)))
        };
        self.files.keys().filter(is_inside).cloned().collect()
    }

    /// Notes what the files now hold. Nobody edits a state, and it has its own checksum.
    pub fn seal(&mut self, folder: &Path) -> Result<()> {
        self.files.retain(|name, _| folder.join(name).exists());
        for (name, checksum) in self.files.iter_mut().filter(|(name, _)| !name.ends_with(".state")) {
            *checksum = checksum.take().or_else(|| store::file_fingerprint(&folder.join(name)).ok());
        }
        self.save(folder)
    }

    pub fn save(&self, folder: &Path) -> Result<()> {
        atomic::write_json(&folder.join(MANIFEST_FILE), self)
    }
}
