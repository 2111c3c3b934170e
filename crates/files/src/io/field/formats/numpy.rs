//! .npy and .npz.

use std::io::Cursor;

use ndarray_npy::npy::header::{Header, Layout};

use super::compression::read_all;
use super::dense::{Dense, Element, InMemory};
use crate::io::field::variable::{Attempt, Attribute, Contents, Variable};
use crate::limits::{ARRAY_BYTES, size_text};

pub const PYTORCH: &str = "it is a pickle, as torch.save writes, and reading one could run its code; save the tensor with numpy.save(\"field.npy\", tensor.detach().cpu().numpy())";

fn array(name: &str, bytes: Vec<u8>) -> Attempt<(Variable, Vec<Dense>)> {
    let mut rest = bytes.as_slice();
    let header = Header::from_reader(&mut rest)?;
    let (element, units) = Element::of_numpy(header.type_descriptor.as_string().ok_or("it holds records")?)?;
    let start = bytes.len() - rest.len();
    let dense = Dense::new(bytes, start, &header.shape, element, matches!(header.layout, Layout::Fortran))?;
    let mut variable = dense.describe(name.into());
    variable.attributes.0.extend(units.map(|units| ("units".into(), Attribute::Texts(vec![units]))));
    Ok((variable, vec![dense]))
}

pub fn npy(bytes: Vec<u8>) -> Attempt<Contents> {
    let (variable, parts) = array("", bytes)?;
    Ok(Contents::new(vec![variable], Default::default(), InMemory(vec![parts])))
}

pub fn npz(bytes: Vec<u8>) -> Attempt<Contents> {
    let (mut archive, mut arrays) = (zip::ZipArchive::new(Cursor::new(bytes))?, Vec::new());
    if archive.decompressed_size().is_some_and(|size| size > u128::from(ARRAY_BYTES)) {
        return Err(format!(
            "it unpacks to more than {}, which only HDF5, NetCDF and Zarr may",
            size_text(ARRAY_BYTES)
        )
        .into());
    }
    for index in 0..archive.len() {
        let member = archive.by_index(index)?;
        let name = String::from_utf8_lossy(member.name_raw()).into_owned();
        if name.ends_with("data.pkl") {
            return Err(PYTORCH.into());
        }
        if name.ends_with("zarr.json") || name.ends_with(".zarray") {
            return Err("it is a zipped Zarr store, which must be unpacked".into());
        }
        if let Some(name) = name.strip_suffix(".npy") {
            let outcome = array(name, read_all(member)?);
            arrays.push(outcome.unwrap_or_else(|fault| (Variable::unusable(name.into(), fault), Vec::new())));
        }
    }
    let (variables, parts) = arrays.into_iter().unzip();
    Ok(Contents::new(variables, Default::default(), InMemory(parts)))
}
