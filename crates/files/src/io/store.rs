//! Our own binary files: a header line with the format's version, the data, and their SHA-256.
//!
//! The data are MessagePack with named fields, so a stored type can gain a field that has a
//! `#[serde(default)]`. Version 1 held postcard data, which have no names.

use std::ffi::OsStr;
use std::io::{BufRead, BufReader, BufWriter, Read, Seek, Write};
use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;
use sha2::{Digest, Sha256};

use super::{atomic, unreadable};
use crate::{Error, Result};

const HEADER: &str = "tangentflow store ";
const FORMAT: u32 = 2;
const CHECKSUM_BYTES: usize = 32;

/// Passes bytes on, and hashes them.
struct Hashing<Sink>(Sink, Sha256);

impl<Sink: Write> Write for Hashing<Sink> {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.1.update(bytes);
        self.0.write_all(bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        self.0.flush()
    }
}

fn checksum(mut source: impl Read) -> std::io::Result<[u8; CHECKSUM_BYTES]> {
    let mut hashing = Hashing(std::io::sink(), Sha256::new());
    std::io::copy(&mut source, &mut hashing).map(|_| hashing.1.finalize().into())
}

/// Streams, since a target can fill most of the memory.
pub fn save(path: &Path, value: &impl Serialize) -> Result<()> {
    atomic::write_with(path, |writer| {
        writeln!(writer, "{HEADER}{FORMAT}")?;
        let mut payload = BufWriter::with_capacity(1 << 16, Hashing(writer, Sha256::new()));
        rmp_serde::encode::write_named(&mut payload, value).map_err(|error| match error {
            rmp_serde::encode::Error::InvalidValueWrite(failure) => failure.into(),
            other => std::io::Error::other(other),
        })?;
        let Hashing(writer, hash) = payload.into_inner().map_err(|error| error.into_error())?;
        writer.write_all(&hash.finalize())
    })
}

/// The version in a file's header line, if it is one of ours.
fn read_header(reader: &mut impl BufRead) -> Option<u32> {
    let mut line = String::new();
    reader.take(40).read_line(&mut line).ok()?;
    line.strip_prefix(HEADER)?.trim_end().parse().ok()
}

pub fn version(path: &Path) -> Option<u32> {
    read_header(&mut BufReader::new(std::fs::File::open(path).ok()?))
}

/// `None` if there is no such file. `First` is the layout that `T` had in version 1; its fields
/// are carried over by name.
pub fn load<T: DeserializeOwned, First: DeserializeOwned + Serialize>(path: &Path) -> Result<Option<T>> {
    if !path.exists() {
        return Ok(None);
    }
    let mut reader = BufReader::with_capacity(1 << 16, super::open(path, u64::MAX)?);
    let value = match read_header(&mut reader) {
        Some(1) => read_first::<First>(reader).and_then(|first| {
            let named = rmp_serde::to_vec_named(&first).ok()?;
            drop(first);
            rmp_serde::from_slice(&named).ok()
        }),
        Some(FORMAT) => read_named(reader),
        Some(newer) if newer > FORMAT => {
            return Err(Error::Input(format!("{} was written by a newer tangentflow", path.display())));
        }
        _ => None,
    };
    value.map(Some).ok_or_else(|| Error::Input(format!("{} is corrupt", path.display())))
}

/// In version 1 the checksum came before the data.
fn read_first<T: DeserializeOwned>(mut reader: impl Read) -> Option<T> {
    let mut bytes = Vec::new();
    reader.read_to_end(&mut bytes).ok()?;
    let (stored, payload) = bytes.split_at_checked(CHECKSUM_BYTES)?;
    (checksum(payload).ok()? == stored).then(|| postcard::from_bytes(payload).ok())?
}

/// The checksum is tested first, so that a damaged length allocates nothing.
fn read_named<T: DeserializeOwned>(mut reader: BufReader<std::fs::File>) -> Option<T> {
    let (start, size) = (reader.stream_position().ok()?, reader.get_ref().metadata().ok()?.len());
    let found = checksum(reader.by_ref().take(size.checked_sub(start + CHECKSUM_BYTES as u64)?)).ok()?;
    let mut stored = [0; CHECKSUM_BYTES];
    reader.read_exact(&mut stored).and_then(|()| reader.seek(std::io::SeekFrom::Start(start))).ok()?;
    (found == stored).then(|| rmp_serde::from_read(reader).ok())?
}

fn hexadecimal(digest: &[u8]) -> String {
    digest[..16].iter().map(|byte| format!("{byte:02x}")).collect()
}

/// A name for `value` that changes whenever it does.
pub fn fingerprint(value: &impl Serialize) -> Result<String> {
    postcard::to_stdvec(value)
        .map(|bytes| hexadecimal(&Sha256::digest(bytes)))
        .map_err(|error| Error::Failed(format!("cannot encode the state: {error}")))
}

/// Of a file, or of the files in a folder, such as a Zarr store.
pub fn file_fingerprint(path: &Path) -> Result<String> {
    fingerprint_of_entries(path, |_| true)
}

/// The same, but in a folder only of the entries whose name `counts`.
pub fn fingerprint_of_entries(path: &Path, counts: fn(&OsStr) -> bool) -> Result<String> {
    if path.is_dir() {
        let entries = std::fs::read_dir(path).and_then(Iterator::collect::<std::io::Result<Vec<_>>>);
        let mut names: Vec<_> =
            entries.map_err(|error| unreadable(path, error))?.iter().map(|entry| entry.file_name()).collect();
        names.retain(|name| counts(name));
        names.sort();
        let member = |name: &std::ffi::OsString| {
            Ok((name.to_string_lossy().into_owned(), fingerprint_of_entries(&path.join(name), counts)?))
        };
        return fingerprint(&names.iter().map(member).collect::<Result<Vec<(String, String)>>>()?);
    }
    let reader = BufReader::with_capacity(1 << 20, super::open(path, u64::MAX)?);
    checksum(reader).map(|digest| hexadecimal(&digest)).map_err(|error| unreadable(path, error))
}

#[cfg(test)]
mod tests {
    use serde::Deserialize;

    use super::*;

    #[derive(Serialize, Deserialize)]
    struct Before {
        kept: Vec<f64>,
    }

    #[derive(Debug, PartialEq, Deserialize)]
    struct After {
        #[serde(default)]
        added: u32,
        kept: Vec<f64>,
    }

    #[test]
    fn a_stored_type_can_grow_from_either_version() {
        let (folder, before) = (tempfile::tempdir().unwrap(), Before { kept: vec![0.1, f64::INFINITY] });
        let [first, second] = ["first", "second"].map(|name| folder.path().join(name));
        let payload = postcard::to_stdvec(&before).unwrap();
        std::fs::write(&first, [b"tangentflow store 1\n", &Sha256::digest(&payload)[..], &payload].concat())
            .unwrap();
        save(&second, &before).unwrap();
        for path in [first, second] {
            assert_eq!(load::<After, Before>(&path), Ok(Some(After { added: 0, kept: before.kept.clone() })));
            let bytes = std::fs::read(&path).unwrap();
            std::fs::write(&path, &bytes[..bytes.len() - 1]).unwrap();
            assert!(load::<After, Before>(&path).unwrap_err().to_string().contains("corrupt"));
        }
    }
}
