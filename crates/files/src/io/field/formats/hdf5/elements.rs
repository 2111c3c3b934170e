//! HDF5's types as numbers.

use std::ops::Range;

use hdf5_reader::{ByteOrder, Dataset, Datatype, H5Type, SliceInfo, SliceInfoElem};
use ndarray::{ArrayD, IxDyn};

use crate::io::field::formats::dense::{Element, Kind};
use crate::io::field::variable::{Attempt, Numbers, Part};

/// One part of an element of any numeric type.
#[derive(Clone)]
struct Value<const IS_IMAGINARY: bool>(f64);

fn element(datatype: &Datatype) -> Option<Element> {
    let (kind, size, order) = match datatype {
        Datatype::FloatingPoint { size, byte_order } => (Kind::Float, size, byte_order),
        Datatype::FixedPoint { size, signed: true, byte_order } => (Kind::Signed, size, byte_order),
        Datatype::FixedPoint { size, byte_order, .. } => (Kind::Unsigned, size, byte_order),
        Datatype::Enum { base, .. } => return element(base),
        // h5py, MATLAB and Julia call the parts r and i, real and imag, and re and im.
        Datatype::Compound { size, fields } => {
            let [real, imaginary] = &fields[..] else { return None };
            let part = element(&real.datatype)
                .filter(|part| part.kind == Kind::Float && 2 * part.bytes == *size as usize)?;
            let is_complex = real.name.starts_with(['r', 'R'])
                && imaginary.name.starts_with(['i', 'I'])
                && real.byte_offset == 0
                && real.datatype == imaginary.datatype;
            return Element::new(Kind::Complex, 2 * part.bytes, part.is_big_endian).filter(|_| is_complex);
        }
        _ => return None,
    };
    Element::new(kind, (*size).into(), *order == ByteOrder::BigEndian)
}

pub fn numbers(datatype: &Datatype) -> Option<Numbers> {
    element(datatype).map(Element::numbers)
}

pub fn decode(bytes: &[u8], datatype: &Datatype, part: Part) -> Option<Vec<f64>> {
    element(datatype)
        .map(|element| bytes.chunks_exact(element.bytes).map(|bytes| element.decode(bytes, part)).collect())
}

impl<const IS_IMAGINARY: bool> Value<IS_IMAGINARY> {
    fn all(bytes: &[u8], datatype: &Datatype) -> Vec<Self> {
        let part = if IS_IMAGINARY { Part::Imaginary } else { Part::Real };
        decode(bytes, datatype, part).unwrap_or_default().into_iter().map(Self).collect()
    }
}

impl<const IS_IMAGINARY: bool> H5Type for Value<IS_IMAGINARY> {
    fn hdf5_type() -> Datatype {
        f64::hdf5_type()
    }

    fn from_bytes(bytes: &[u8], datatype: &Datatype) -> hdf5_reader::error::Result<Self> {
        Ok(Self::all(bytes, datatype).into_iter().next().unwrap_or(Self(f64::NAN)))
    }

    fn element_size(datatype: &Datatype) -> usize {
        element(datatype).map_or(1, |element| element.bytes)
    }

    fn decode_vec(
        bytes: &[u8],
        datatype: &Datatype,
        count: usize,
    ) -> Option<hdf5_reader::error::Result<Vec<Self>>> {
        Some(Self::all(bytes, datatype)).filter(|values| values.len() == count).map(Ok)
    }
}

pub fn read<'a>(
    dataset: &Dataset,
    ranges: impl Iterator<Item = &'a Range<usize>>,
    part: Part,
) -> Attempt<ArrayD<f64>> {
    let slice = |range: &Range<usize>| SliceInfoElem::Slice {
        start: range.start as u64,
        end: range.end as u64,
        step: 1,
    };
    let selection = SliceInfo { selections: ranges.map(slice).collect() };
    Ok(match part {
        _ if selection.selections.is_empty() => ArrayD::from_shape_vec(
            IxDyn(&[]),
            decode(&dataset.read_raw_bytes()?, dataset.dtype(), part).unwrap_or_default(),
        )?,
        Part::Real => dataset.read_slice::<Value<false>>(&selection)?.map(|value| value.0),
        Part::Imaginary => dataset.read_slice::<Value<true>>(&selection)?.map(|value| value.0),
    })
}
