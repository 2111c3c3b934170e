//! The file formats. Each describes its variables; which format a file has is told from its contents.

mod compression;
mod dense;
mod hdf5;
mod matlab;
mod netcdf;
mod numpy;
mod zarr;

use std::io::Read;
use std::path::Path;

use super::variable::{Attempt, Contents};
use crate::error::refuse;
use crate::io::input::{self, unreadable};
use crate::{Result, limits};

/// Runs another crate's reader, which may panic on a damaged file.
pub fn guarded<T>(path: &Path, read: impl FnOnce() -> Attempt<T>) -> Result<T> {
    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(read));
    outcome.map_err(|_| unreadable(path, "it is damaged"))?.map_err(|error| unreadable(path, error))
}

pub fn open(path: &Path) -> Result<Contents> {
    if path.is_dir() {
        return guarded(path, || zarr::open(path));
    }
    let mut start = Vec::new();
    input::open(path, u64::MAX)?
        .take(2056)
        .read_to_end(&mut start)
        .map_err(|error| unreadable(path, error))?;
    let is_hdf5 = [0, 512, 1024, 2048]
        .iter()
        .any(|&offset| start.get(offset..).is_some_and(|rest| rest.starts_with(b"\x89HDF")));
    if is_hdf5 {
        return guarded(path, || hdf5::open(path, start.starts_with(b"MATLAB")));
    }
    let read_whole = match start.as_slice() {
        [b'C', b'D', b'F', ..] => return guarded(path, || netcdf::open(path)),
        [0x93, b'N', b'U', b'M', ..] => numpy::npy,
        [b'P', b'K', ..] => numpy::npz,
        [0x80, 2..=5, ..] => return Err(unreadable(path, numpy::PYTORCH)),
        [b'M', b'A', b'T', b'L', ..] => matlab::open,
        _ => refuse!(
            "{} is not .npy, .npz, MAT (v5 or v7.3), NetCDF, HDF5 or Zarr; save the field in one of these",
            path.display()
        ),
    };
    let mut bytes = Vec::new();
    input::open(path, limits::ARRAY_BYTES)?
        .read_to_end(&mut bytes)
        .map_err(|error| unreadable(path, error))?;
    guarded(path, || read_whole(bytes))
}
