//! Writes that leave either the old file or the new one, whenever the process dies.

use std::io::{BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::{Error, Result};

/// What unfinished files are called.
const PARTIAL_PREFIX: &str = ".partial-";
const RANDOM_LETTERS: usize = 6;
/// Where there are no locks, an unfinished file that has not grown for this long has no writer.
const STALE: Duration = Duration::from_secs(3600);

pub fn unwritable(path: &Path, error: &std::io::Error) -> Error {
    let cure = match error.kind() {
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge => {
            "earlier results are intact, so free some space and continue with --resume"
        }
        _ => "choose a folder that you may write to",
    };
    Error::Failed(format!("cannot write {}: {error}; {cure}", path.display()))
}

pub fn write_with(path: &Path, fill: impl FnOnce(&mut dyn Write) -> std::io::Result<()>) -> Result<()> {
    let attempt = || {
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        std::fs::create_dir_all(folder)?;
        // `File::create_new` gives the permissions of an ordinary file, where tempfile's are private.
        let mut partial = tempfile::Builder::new()
            .prefix(PARTIAL_PREFIX)
            .rand_bytes(RANDOM_LETTERS)
            .make_in(folder, |path| std::fs::File::create_new(path))?;
        // The lock tells others that the file is still being written. Some file systems have none.
        partial.as_file().try_lock().ok();
        let mut writer = BufWriter::new(partial.as_file_mut());
        fill(&mut writer)?;
        writer.into_inner().map_err(|error| error.into_error())?.sync_all()?;
        partial.persist(path).map(drop).map_err(|error| error.error)
    };
    attempt().map_err(|error| unwritable(path, &error))
}

fn unfinished(folder: &Path) -> impl Iterator<Item = PathBuf> {
    let is_random =
        |rest: &str| rest.len() == RANDOM_LETTERS && rest.bytes().all(|byte| byte.is_ascii_alphanumeric());
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
    entries
        .filter(move |entry| {
            entry.file_name().to_string_lossy().strip_prefix(PARTIAL_PREFIX).is_some_and(is_random)
        })
        .map(|entry| entry.path())
}

/// What killed processes left half written in a `folder` to which others may be writing.
pub fn abandoned(folder: &Path) -> Vec<PathBuf> {
    let has_no_writer = |file: std::fs::File| match file.try_lock_shared() {
        Ok(()) => true,
        Err(std::fs::TryLockError::WouldBlock) => false,
        Err(_) => {
            let modified = file.metadata().and_then(|metadata| metadata.modified());
            modified.is_ok_and(|time| time.elapsed().is_ok_and(|age| age > STALE))
        }
    };
    unfinished(folder).filter(|path| std::fs::File::open(path).is_ok_and(has_no_writer)).collect()
}

/// Removes what a killed process left half written in a `folder` that is now ours alone.
pub fn remove_unfinished(folder: &Path) -> Result<()> {
    unfinished(folder)
        .try_for_each(|path| std::fs::remove_file(&path).map_err(|error| unwritable(&path, &error)))
}

pub fn write(path: &Path, contents: impl AsRef<[u8]>) -> Result<()> {
    write_with(path, |writer| writer.write_all(contents.as_ref()))
}

pub fn write_json(path: &Path, value: &impl serde::Serialize) -> Result<()> {
    write_with(path, |writer| {
        serde_json::to_writer_pretty(&mut *writer, value)?;
        writeln!(writer)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_disk_leaves_the_earlier_file_and_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("history.csv");
        write(&path, "earlier").unwrap();
        let failure = write_with(&path, |writer| {
            writer.write_all(&[0; 100_000]).and(Err(ErrorKind::StorageFull.into()))
        })
        .unwrap_err();
        assert!(failure.to_string().contains("free some space"));
        assert_eq!(std::fs::read_to_string(&path).unwrap(), "earlier");
        assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 1);
    }
}
