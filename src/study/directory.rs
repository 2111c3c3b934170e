//! An output folder: who may write to it, and what becomes of what is already there.

use std::cell::RefCell;
use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};

use super::manifest::{Author, CONFIG_FILE, Manifest, PROGRESS_FILE, SETUP_FILE};
use crate::config::Config;
use crate::error::refuse;
use crate::io::atomic::{self, unwritable};
use crate::io::csv_out::Columns;
use crate::io::store;
use crate::report::{DATA_FILE, PAGE_FILE, Sheet};
use crate::{Monitor, Result};

/// Where the filled-in configuration goes when config.toml is the user's.
const SPARE_CONFIG_FILE: &str = "config.filled.toml";
/// Holds what would otherwise be lost. Nothing in it is ever deleted.
const KEPT_FOLDER: &str = "kept";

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

/// The files of a job.
#[derive(Default)]
pub struct Files<'a> {
    /// What it writes besides its report.
    pub outputs: &'a [&'a str],
    pub inputs: Vec<PathBuf>,
}

pub struct Directory<'a> {
    pub path: PathBuf,
    manifest: RefCell<Manifest>,
    inputs: Vec<PathBuf>,
    monitor: &'a dyn Monitor,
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

pub fn is_same_file(one: &Path, other: &Path) -> bool {
    one.canonicalize().is_ok_and(|one| other.canonicalize().is_ok_and(|other| one == other))
}

/// Where the version of the file `name` that has this `checksum` is kept.
pub fn kept_path(folder: &Path, name: &str, checksum: &str) -> PathBuf {
    folder.join(KEPT_FOLDER).join(format!(
        "{}-{}",
        &checksum[..checksum.len().min(12)],
        name.replace('/', "-")
    ))
}

/// A table that is open in a spreadsheet is not worth a run, since the state and closure.json hold the results too.
fn is_done(path: &Path, outcome: std::io::Result<()>, monitor: &dyn Monitor) -> Result<bool> {
    match outcome {
        Ok(()) => Ok(true),
        Err(error) if atomic::is_held_open(&error) && path.extension().is_some_and(|kind| kind == "csv") => {
            monitor.warn(&format!("{} is open in another program, so it is out of date; close it, and if the job has ended, repeat it with --resume", path.display()));
            Ok(false)
        }
        Err(error) => Err(unwritable(path, &error)),
    }
}

impl<'a> Directory<'a> {
    pub fn claim(path: &Path, if_exists: IfExists, files: Files, monitor: &'a dyn Monitor) -> Result<Self> {
        if path.is_file() {
            refuse!("--out {} is a file; name a folder", path.display());
        }
        // Windows cannot lock a file that is open only for appending.
        let open_lock =
            || File::options().create(true).truncate(false).read(true).write(true).open(path.join(".lock"));
        let lock = std::fs::create_dir_all(path)
            .and_then(|()| open_lock())
            .map_err(|error| unwritable(path, &error))?;
        match lock.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => refuse!(
                "another tangentflow is writing to {}; wait for it, or choose another --out",
                path.display()
            ),
            // Some cluster file systems have no locks, which must not stop a run.
            Err(TryLockError::Error(error)) => monitor
                .note(&format!("{} cannot be locked ({error}), so start no other job in it", path.display())),
        }
        let manifest = RefCell::new(Manifest::of(path));
        let directory = Self { path: path.into(), manifest, inputs: files.inputs, monitor, _lock: lock };
        if !files.outputs.contains(&SETUP_FILE) {
            directory.protect_run(if_exists)?;
        }
        directory.require_consent(if_exists)?;
        files
            .outputs
            .iter()
            .chain(&[PAGE_FILE, DATA_FILE])
            .try_for_each(|name| directory.require_free(name))?;
        atomic::remove_unfinished(path)?;
        atomic::remove_unfinished(&path.join("figures")).map(|()| directory)
    }

    /// Any job but a run deletes the history and the state of a run that it replaces.
    fn protect_run(&self, if_exists: IfExists) -> Result<()> {
        if !self.path.join(SETUP_FILE).exists() {
            return Ok(());
        }
        let cure = format!("choose another --out, such as {}", self.path.join("later").display());
        let names = self.manifest.borrow().names();
        if let Some(name) = names.iter().find(|name| self.is_input(name)) {
            refuse!(
                "{} holds the run whose {name} this job reads, and would lose its history and state; {cure}",
                self.path.display()
            );
        }
        if if_exists != IfExists::Overwrite {
            refuse!(
                "{} holds a run, whose history and state --overwrite would delete; {cure}",
                self.path.display()
            );
        }
        Ok(())
    }

    fn require_consent(&self, if_exists: IfExists) -> Result<()> {
        let mut names = self.manifest.borrow().names();
        names.retain(|name| !name.contains('/') && self.path.join(name).exists() && !self.is_input(name));
        let is_resumable = names.iter().any(|name| name == SETUP_FILE);
        match (names.first(), if_exists) {
            (Some(_), IfExists::Refuse) if is_resumable => refuse!(
                "{} already holds a run; continue it with --resume, replace it with --overwrite, or choose another --out",
                self.path.display()
            ),
            (Some(name), IfExists::Refuse | IfExists::Resume) if !is_resumable => refuse!(
                "{} already holds {name} but no run to resume; replace it with --overwrite, or choose another --out",
                self.path.display()
            ),
            _ => Ok(()),
        }
    }

    fn author(&self, name: &str) -> Author {
        self.manifest.borrow().author(&self.path, name)
    }

    pub fn is_input(&self, name: &str) -> bool {
        self.inputs.iter().any(|input| is_same_file(input, &self.path.join(name)))
    }

    pub fn require_free(&self, name: &str) -> Result<()> {
        let reason = match self.author(name) {
            Author::Nobody => return Ok(()),
            _ if self.is_input(name) => "which it also reads",
            Author::User => "which tangentflow did not write",
            _ => return Ok(()),
        };
        refuse!(
            "this job would replace {}, {reason}; choose another --out, or move the file",
            self.path.join(name).display()
        )
    }

    /// Copies the file `name` to where it is kept for good.
    pub fn keep(&self, name: &str) -> Result<PathBuf> {
        let path = self.path.join(name);
        let kept = kept_path(&self.path, name, &store::file_fingerprint(&path)?);
        atomic::write_with(&kept, |writer| std::io::copy(&mut File::open(&path)?, writer).map(drop))?;
        Ok(kept)
    }

    /// Lets the job replace the file `name`, of which a copy has been kept.
    pub fn adopt(&self, name: &str) {
        self.manifest.borrow_mut().files.insert(name.into(), None);
    }

    fn keep_edits(&self, name: &str) -> Result<()> {
        if self.author(name) == Author::Both {
            let kept = self.keep(name)?;
            self.monitor.note(&format!(
                "{name} is not as tangentflow left it, so a copy is kept as {}",
                kept.display()
            ));
        }
        Ok(())
    }

    /// The path to which the file `name` may now be written.
    pub fn output(&self, name: &str) -> Result<PathBuf> {
        self.require_free(name)?;
        self.keep_edits(name)?;
        let mut manifest = self.manifest.borrow_mut();
        if manifest.files.insert(name.into(), None) != Some(None) {
            manifest.save(&self.path)?;
        }
        Ok(self.path.join(name))
    }

    /// Writes the table `name`, or with `appends` adds to it. False if another program holds it open.
    pub fn write_table(&self, name: &str, table: &Columns, appends: bool) -> Result<bool> {
        let path = self.output(name)?;
        is_done(&path, if appends { table.append(&path) } else { table.write(&path) }, self.monitor)
    }

    /// Writes the filled-in configuration, beside config.toml if that must stay.
    pub fn write_config(&self, config: &Config) -> Result<()> {
        let text = config.to_toml();
        if std::fs::read_to_string(self.path.join(CONFIG_FILE)).is_ok_and(|present| present == text) {
            return self.remove(|name| name == SPARE_CONFIG_FILE);
        }
        match [CONFIG_FILE, SPARE_CONFIG_FILE].into_iter().find(|name| self.require_free(name).is_ok()) {
            Some(name) => self
                .remove(|other| other == SPARE_CONFIG_FILE)
                .and_then(|()| atomic::write(&self.output(name)?, text)),
            // Both are the user's. The report holds the configuration too.
            None => Ok(()),
        }
    }

    /// Stores the sheet, and draws it.
    pub fn publish(&self, sheet: &Sheet) -> Result<()> {
        sheet.save(&self.output(DATA_FILE)?).and_then(|()| self.draw(sheet))
    }

    pub fn draw(&self, sheet: &Sheet) -> Result<()> {
        let names = sheet.files();
        for name in &names {
            self.require_free(name)?;
            self.keep_edits(name)?;
        }
        names.iter().for_each(|name| self.adopt(name));
        self.manifest.borrow().save(&self.path).and_then(|()| sheet.draw(&self.path))
    }

    /// Removes an earlier job's results, and nothing else.
    pub fn clear(&self) -> Result<()> {
        self.remove(|_| true)
    }

    /// Removes those of our files that are `chosen`, unless the job reads them.
    pub fn remove(&self, chosen: impl Fn(&str) -> bool) -> Result<()> {
        let mut names = self.manifest.borrow().names();
        names.retain(|name| chosen(name) && self.path.join(name).exists() && !self.is_input(name));
        // After a crash part of the way, what remains must not pass for a finished job.
        names.sort_by_key(|name| (name != PROGRESS_FILE, name != "summary.json", name == SETUP_FILE));
        for name in names {
            let path = self.path.join(&name);
            self.keep_edits(&name)?;
            if is_done(&path, atomic::patiently(|| std::fs::remove_file(&path)), self.monitor)? {
                self.manifest.borrow_mut().files.remove(&name);
            }
        }
        Ok(())
    }
}

impl Drop for Directory<'_> {
    fn drop(&mut self) {
        let manifest = self.manifest.get_mut();
        // Without checksums the files still count as ours, so a failure here loses nothing.
        if !manifest.files.is_empty() {
            manifest.seal(&self.path).ok();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::ErrorKind::{ResourceBusy, StorageFull};

    use super::*;

    #[test]
    fn only_a_table_that_is_held_open_is_forgiven() {
        let outcome =
            |name: &str, kind: std::io::ErrorKind| is_done(name.as_ref(), Err(kind.into()), &crate::Silent);
        assert_eq!(outcome("history.csv", ResourceBusy), Ok(false));
        assert!(outcome("history.csv", StorageFull).is_err());
        assert!(outcome("summary.json", ResourceBusy).unwrap_err().to_string().contains("close the program"));
    }
}
