//! Writes that leave either the old file or the new one, whenever the process dies.

use std::io::{BufWriter, ErrorKind, Write};
use std::path::Path;

use crate::{Error, Result};

/// What unfinished files are called.
const PARTIAL_PREFIX: &str = ".partial-";
const RANDOM_LETTERS: usize = 6;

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
        let mut writer = BufWriter::new(partial.as_file_mut());
        fill(&mut writer)?;
        writer.into_inner().map_err(|error| error.into_error())?.sync_all()?;
        partial.persist(path).map(drop).map_err(|error| error.error)
    };
    attempt().map_err(|error| unwritable(path, &error))
}

/// Removes what a killed process left half written in `folder`.
pub fn remove_unfinished(folder: &Path) -> Result<()> {
    let is_random =
        |rest: &str| rest.len() == RANDOM_LETTERS && rest.bytes().all(|byte| byte.is_ascii_alphanumeric());
    std::fs::read_dir(folder)
        .into_iter()
        .flatten()
        .flatten()
        .filter(|entry| {
            entry.file_name().to_string_lossy().strip_prefix(PARTIAL_PREFIX).is_some_and(is_random)
        })
        .try_for_each(|entry| {
            std::fs::remove_file(entry.path()).map_err(|error| unwritable(&entry.path(), &error))
        })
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
