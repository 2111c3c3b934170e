//! An output folder: who may write to it, and what becomes of what is already there.

use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};

use crate::Result;
use crate::error::refuse;
use crate::io::atomic::{PARTIAL_PREFIX, unwritable};
use crate::report::{DATA_FILE, Sheet};

pub const SETUP_FILE: &str = "setup.state";
pub const PROGRESS_FILE: &str = "optimizer.state";
/// Everything that a job writes besides its figures, in the order in which it is cleared.
const FILES: [&str; 11] = [
    PROGRESS_FILE,
    "summary.json",
    "check.json",
    "history.csv",
    "control.csv",
    "series.csv",
    "fields.nc",
    "report.html",
    DATA_FILE,
    "config.toml",
    SETUP_FILE,
];

/// What to do with a folder that already holds results.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum IfExists {
    /// Stop with an error.
    #[default]
    Refuse,
    /// Continue the run that is there. An empty folder starts a new one.
    Resume,
    /// Replace the results, once the new job has got under way.
    Overwrite,
}

pub struct Directory {
    pub path: PathBuf,
    /// Released by the system however the process ends.
    _lock: File,
}

pub fn name_of(folder: &Path) -> String {
    let absolute = folder.canonicalize().unwrap_or_else(|_| folder.into());
    absolute.file_name().unwrap_or(absolute.as_os_str()).to_string_lossy().into_owned()
}

pub fn holds_results(folder: &Path) -> bool {
    [SETUP_FILE, DATA_FILE, "summary.json"].iter().any(|name| folder.join(name).exists())
}

impl Directory {
    pub fn claim(path: &Path, if_exists: IfExists) -> Result<Self> {
        let is_resumable = path.join(SETUP_FILE).exists();
        match (FILES.iter().find(|name| path.join(name).exists()), if_exists) {
            _ if path.is_file() => refuse!("--out {} is a file; name a folder", path.display()),
            (Some(_), IfExists::Refuse) if is_resumable => {
                refuse!(
                    "{} already holds a run; continue it with --resume, replace it with --overwrite, or choose another --out",
                    path.display()
                )
            }
            (Some(name), IfExists::Refuse | IfExists::Resume) if !is_resumable => {
                refuse!(
                    "{} already holds {name} but no run to resume; replace it with --overwrite, or choose another --out",
                    path.display()
                )
            }
            _ => {}
        }
        let lock = std::fs::create_dir_all(path)
            .and_then(|()| File::create(path.join(".lock")))
            .map_err(|error| unwritable(path, &error))?;
        // Some cluster file systems have no locks, which must not stop a run.
        if matches!(lock.try_lock(), Err(TryLockError::WouldBlock)) {
            refuse!(
                "another tangentflow is writing to {}; wait for it, or choose another --out",
                path.display()
            );
        }
        let entries =
            [path, &path.join("figures")].map(std::fs::read_dir).into_iter().flatten().flatten().flatten();
        for entry in entries.filter(|entry| entry.file_name().to_string_lossy().starts_with(PARTIAL_PREFIX)) {
            std::fs::remove_file(entry.path()).map_err(|error| unwritable(&entry.path(), &error))?;
        }
        Ok(Self { path: path.into(), _lock: lock })
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.path.join(name)
    }

    /// Removes an earlier job's results, and nothing else.
    pub fn clear(&self) -> Result<()> {
        let figures = Sheet::load(&self.path).map(|sheet| sheet.figures).unwrap_or_default();
        let pictures = figures
            .iter()
            .flat_map(|figure| ["svg", "png"].map(|kind| format!("figures/{}.{kind}", figure.name)));
        let present =
            pictures.chain(FILES.map(String::from)).map(|name| self.file(&name)).filter(|path| path.exists());
        present
            .into_iter()
            .try_for_each(|path| std::fs::remove_file(&path).map_err(|error| unwritable(&path, &error)))
    }
}
