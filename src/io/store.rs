//! Our own binary files: a header line with the format's version, a SHA-256, and postcard data.

use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;
use sha2::{Digest, Sha256};

use super::{atomic, unreadable};
use crate::{Error, Result};

/// Postcard has no field names, so any change to a stored type needs a new version and a migration.
const HEADER: &str = "tangentflow store 1\n";
const CHECKSUM_BYTES: usize = 32;

fn encode(value: &impl Serialize) -> Result<Vec<u8>> {
    postcard::to_stdvec(value).map_err(|error| Error::Failed(format!("cannot encode the state: {error}")))
}

pub fn save(path: &Path, value: &impl Serialize) -> Result<()> {
    let payload = encode(value)?;
    atomic::write_with(path, |writer| {
        [HEADER.as_bytes(), &Sha256::digest(&payload), &payload]
            .iter()
            .try_for_each(|part| writer.write_all(part))
    })
}

/// `None` if there is no such file.
pub fn load<T: DeserializeOwned>(path: &Path) -> Result<Option<T>> {
    if !path.exists() {
        return Ok(None);
    }
    let bytes = std::fs::read(path).map_err(|error| unreadable(path, error))?;
    let body = bytes.strip_prefix(HEADER.as_bytes());
    if body.is_none() && bytes.starts_with(&HEADER.as_bytes()[..HEADER.len() - 2]) {
        return Err(Error::Input(format!("{} was written by a newer tangentflow", path.display())));
    }
    body.and_then(|body| body.split_at_checked(CHECKSUM_BYTES))
        .filter(|(checksum, payload)| Sha256::digest(payload)[..] == **checksum)
        .and_then(|(_, payload)| postcard::from_bytes(payload).ok())
        .map(Some)
        .ok_or_else(|| Error::Input(format!("{} is corrupt", path.display())))
}

fn hexadecimal(digest: &[u8]) -> String {
    digest[..16].iter().map(|byte| format!("{byte:02x}")).collect()
}

/// A name for `value` that changes whenever it does.
pub fn fingerprint(value: &impl Serialize) -> Result<String> {
    Ok(hexadecimal(&Sha256::digest(encode(value)?)))
}

pub fn file_fingerprint(path: &Path) -> Result<String> {
    use std::io::Read;
    let (mut file, mut hash, mut block) = (super::open(path, u64::MAX)?, Sha256::new(), vec![0; 1 << 20]);
    loop {
        match file.read(&mut block).map_err(|error| unreadable(path, error))? {
            0 => return Ok(hexadecimal(&hash.finalize())),
            length => hash.update(&block[..length]),
        }
    }
}
