//! Checksums of a job's input files. Large ones are read again only if their sizes or dates change.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

use super::{store, unreadable};
use crate::limits::size_text;
use crate::monitor::stop_if_asked;
use crate::{Monitor, Result};

/// Fewer bytes than this take no time to read.
const LARGE: u64 = 64 << 20;

/// By the fingerprint of the files' names, sizes and dates.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Checksums(BTreeMap<String, String>);

type Stamp = (String, u64, Option<SystemTime>);

/// Whether an entry of a folder is more than what a file manager leaves behind.
fn is_data(name: &OsStr) -> bool {
    let name = name.to_string_lossy().to_lowercase();
    !name.starts_with("._")
        && ![".ds_store", ".directory", ".ipynb_checkpoints", "thumbs.db", "desktop.ini"]
            .contains(&name.as_str())
}

fn add_stamps(path: &Path, stamps: &mut Vec<Stamp>) -> std::io::Result<()> {
    if path.is_dir() {
        return std::fs::read_dir(path)?
            .filter(|entry| entry.as_ref().map_or(true, |entry| is_data(&entry.file_name())))
            .try_for_each(|entry| add_stamps(&entry?.path(), stamps));
    }
    let metadata = path.metadata()?;
    let modified = metadata.modified().ok().filter(|&time| time >= SystemTime::UNIX_EPOCH);
    stamps.push((path.to_string_lossy().into_owned(), metadata.len(), modified));
    Ok(())
}

impl Checksums {
    /// As runs of earlier releases have it, with whatever a file manager left in a folder.
    pub fn with_everything(paths: &[PathBuf]) -> Result<String> {
        store::fingerprint(
            &paths.iter().map(|path| store::file_fingerprint(path)).collect::<Result<Vec<String>>>()?,
        )
    }

    /// One checksum for the contents of all the `paths`, which `key` names.
    pub fn of(&mut self, key: &str, paths: &[PathBuf], monitor: &dyn Monitor) -> Result<String> {
        let mut stamps = Vec::new();
        for path in paths {
            add_stamps(path, &mut stamps).map_err(|error| unreadable(path, error))?;
        }
        stamps.sort();
        let bytes: u64 = stamps.iter().map(|stamp| stamp.1).sum();
        let stamp = store::fingerprint(&stamps)?;
        if let Some(known) = self.0.get(&stamp) {
            return Ok(known.clone());
        }
        if bytes >= LARGE {
            monitor.note(&format!(
                "{key}: taking the checksum of {}, by which --resume knows the data",
                size_text(bytes)
            ));
        }
        let read = |path: &PathBuf| {
            stop_if_asked(monitor).and_then(|()| store::fingerprint_of_entries(path, is_data))
        };
        let checksum = store::fingerprint(&paths.iter().map(read).collect::<Result<Vec<String>>>()?)?;
        if bytes >= LARGE {
            self.0.insert(stamp, checksum.clone());
        }
        Ok(checksum)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

    use super::*;

    struct Notes(AtomicUsize);

    impl Monitor for Notes {
        fn note(&self, _: &str) {
            self.0.fetch_add(1, Relaxed);
        }
    }

    #[test]
    fn a_large_file_is_announced_and_read_once_until_it_changes() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let (mut checksums, notes) = (Checksums::default(), Notes(AtomicUsize::new(0)));
        let mut checksum = || checksums.of("key", &[file.path().into()], &notes).unwrap();
        file.as_file().set_len(LARGE).unwrap();
        let first = checksum();
        assert!(checksum() == first && notes.0.load(Relaxed) == 1);
        file.as_file().set_len(LARGE + 1).unwrap();
        assert!(checksum() != first && notes.0.load(Relaxed) == 2);
    }
}
