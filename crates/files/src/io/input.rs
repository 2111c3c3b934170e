//! Opening the files that a job reads.

use std::fs::File;
use std::path::Path;

use crate::error::refuse;
use crate::limits::size_text;
use crate::{Error, Result};

pub fn unreadable(path: &Path, cause: impl std::fmt::Display) -> Error {
    Error::Input(format!("cannot read {}: {cause}; check the path and the file", path.display()))
}

/// Opens an input file of at most `limit` bytes.
pub fn open(path: &Path, limit: u64) -> Result<File> {
    let file = File::open(path).map_err(|error| unreadable(path, error))?;
    let metadata = file.metadata().map_err(|error| unreadable(path, error))?;
    if metadata.is_dir() {
        refuse!("{} is a folder; name a file", path.display());
    }
    if metadata.len() > limit {
        refuse!(
            "{} holds {}, and the limit for such a file is {}; keep only what is needed",
            path.display(),
            size_text(metadata.len()),
            size_text(limit)
        );
    }
    Ok(file)
}
