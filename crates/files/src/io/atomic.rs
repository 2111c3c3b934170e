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

/// The pauses before a file that is held open is tried again. A virus scanner lets go within a second or so.
const PAUSES_IN_MILLISECONDS: [u64; 5] = [10, 40, 150, 400, 900];

/// Windows refuses to replace a file that another program has open, as access denied or as a sharing or lock violation.
pub fn is_held_open(error: &std::io::Error) -> bool {
    error.kind() == ErrorKind::ResourceBusy
        || (cfg!(windows) && matches!(error.raw_os_error(), Some(5 | 32 | 33)))
}

/// Repeats an `attempt` for a while, as long as its file is held open.
pub fn patiently<T>(mut attempt: impl FnMut() -> std::io::Result<T>) -> std::io::Result<T> {
    for pause in PAUSES_IN_MILLISECONDS {
        match attempt() {
            Err(error) if is_held_open(&error) => std::thread::sleep(Duration::from_millis(pause)),
            outcome => return outcome,
        }
    }
    attempt()
}

pub fn unwritable(path: &Path, error: &std::io::Error) -> Error {
    let cure = match error.kind() {
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge => {
            "earlier results are intact, so free some space and continue with --resume"
        }
        _ if is_held_open(error) => {
            "close the program that has it open, or choose a folder that you may write to"
        }
        _ => "choose a folder that you may write to",
    };
    Error::Failed(format!("cannot write {}: {error}; {cure}", path.display()))
}

pub fn write_with(path: &Path, fill: impl FnOnce(&mut dyn Write) -> std::io::Result<()>) -> Result<()> {
    replace(path, fill).map_err(|error| unwritable(path, &error))
}

/// The same, with the system's own error.
pub fn replace(path: &Path, fill: impl FnOnce(&mut dyn Write) -> std::io::Result<()>) -> std::io::Result<()> {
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
    patiently(|| std::fs::rename(partial.path(), path))?;
    partial.disable_cleanup(true);
    Ok(())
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
    fn a_file_that_is_held_for_a_moment_is_tried_again() {
        let mut outcomes =
            [Err(ErrorKind::ResourceBusy), Err(ErrorKind::ResourceBusy), Ok(7), Err(ErrorKind::NotFound)]
                .into_iter();
        let mut attempt = || patiently(|| Ok(outcomes.next().unwrap()?)).map_err(|error| error.kind());
        assert_eq!([attempt(), attempt()], [Ok(7), Err(ErrorKind::NotFound)]);
    }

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
