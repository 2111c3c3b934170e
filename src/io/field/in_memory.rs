//! The formats that are read whole: .npy, .npz and MAT v5.

use std::fs::File;
use std::io::{BufReader, Read};

use matfile::NumericData;
use ndarray::{ArrayD, IxDyn, ShapeBuilder, Slice};
use ndarray_npy::ReadNpyExt;
use ndarray_npy::npy::header::Header;

use super::container::{Attempt, Container, Entry};
use crate::limits;

struct Arrays(Vec<(String, ArrayD<f64>)>);

impl Container for Arrays {
    fn entries(&self) -> Vec<Entry> {
        self.0
            .iter()
            .map(|(name, array)| Entry {
                name: name.clone(),
                shape: array.shape().to_vec(),
                dimensions: Vec::new(),
            })
            .collect()
    }

    fn read(&self, entry: &Entry, indices: &[Option<usize>]) -> Attempt<ArrayD<f64>> {
        let (_, array) = self.0.iter().find(|(name, _)| *name == entry.name).ok_or("the array is gone")?;
        Ok(array
            .slice_each_axis(|axis| {
                indices[axis.axis.index()].map_or(Slice::from(..), |index| Slice::from(index..=index))
            })
            .to_owned())
    }

    /// A vector called `t` or `time` is the only coordinate that these formats can be trusted with.
    fn coordinate(&self, entry: &Entry, axis: usize) -> Option<Vec<f64>> {
        let (_, times) =
            self.0.iter().find(|(name, _)| ["t", "time", "times"].contains(&name.to_lowercase().as_str()))?;
        let is_unique = entry.shape.iter().filter(|&&length| length == times.len()).count() == 1;
        (entry.shape.len() > 2 && is_unique && entry.shape[axis] == times.len())
            .then(|| times.iter().copied().collect())
    }
}

/// `None` for an array that is not of f32 or f64.
fn read_npy(reader: impl Read) -> Attempt<Option<ArrayD<f64>>> {
    let mut bytes = Vec::new();
    reader.take(limits::ARRAY_BYTES).read_to_end(&mut bytes)?;
    let header = Header::from_reader(&mut bytes.as_slice())?;
    let width = match header.type_descriptor.as_string().and_then(|name| name.get(1..)) {
        Some("f8") => 8,
        Some("f4") => 4,
        _ => return Ok(None),
    };
    // The header is not trusted with the size of an allocation.
    if header
        .shape
        .iter()
        .try_fold(width, |size: usize, &length| size.checked_mul(length))
        .is_none_or(|size| size > bytes.len())
    {
        return Err(format!("it is too short for its shape {:?}", header.shape).into());
    }
    Ok(Some(if width == 8 {
        ArrayD::read_npy(bytes.as_slice())?
    } else {
        ArrayD::<f32>::read_npy(bytes.as_slice())?.mapv(f64::from)
    }))
}

pub fn npy(file: File) -> Attempt<Box<dyn Container>> {
    let array = read_npy(file)?.ok_or("its type is not float32 or float64")?;
    Ok(Box::new(Arrays(vec![(String::new(), array)])))
}

pub fn npz(file: File) -> Attempt<Box<dyn Container>> {
    let (mut archive, mut arrays) = (zip::ZipArchive::new(BufReader::new(file))?, Vec::new());
    if archive.decompressed_size().is_some_and(|size| size > u128::from(limits::ARRAY_BYTES)) {
        return Err(format!(
            "it unpacks to more than {}, which only HDF5 and NetCDF may",
            crate::limits::size_text(limits::ARRAY_BYTES)
        )
        .into());
    }
    for index in 0..archive.len() {
        let member = archive.by_index(index)?;
        if let Some(name) =
            String::from_utf8_lossy(member.name_raw()).strip_suffix(".npy").map(str::to_string)
        {
            arrays.extend(read_npy(member)?.map(|array| (name, array)));
        }
    }
    Ok(Box::new(Arrays(arrays)))
}

pub fn mat(file: File) -> Attempt<Box<dyn Container>> {
    let mut arrays = Vec::new();
    for array in matfile::MatFile::parse(BufReader::new(file))
        .map_err(|_| "it is not a readable MAT v5 file of numeric arrays")?
        .arrays()
    {
        let values = match array.data() {
            NumericData::Double { real, imag: None } => real.clone(),
            NumericData::Single { real, imag: None } => real.iter().map(|&value| value.into()).collect(),
            _ => continue,
        };
        arrays.push((array.name().into(), ArrayD::from_shape_vec(IxDyn(array.size()).f(), values)?));
    }
    Ok(Box::new(Arrays(arrays)))
}
