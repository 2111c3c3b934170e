//! HDF5, with the conventions of Dedalus, FluidSim and MAT v7.3, read one snapshot at a time.

use std::path::Path;

use hdf5_reader::group::Group;
use hdf5_reader::{Dataset, Datatype, Hdf5File, SliceInfo, SliceInfoElem};
use ndarray::ArrayD;

use super::container::{Attempt, Container, Entry, ranges};
use super::netcdf::{self, folder_of};

/// Groups may link back to their ancestors.
const DEEPEST_GROUP: usize = 8;

struct Hdf5 {
    file: Hdf5File,
    /// MATLAB stores its arrays with the indices reversed; we present them as MATLAB does.
    is_matlab: bool,
}

/// NetCDF-4 is HDF5 whose datasets have dimension scales. Its own reader resolves their names.
pub fn open(path: &Path, is_matlab: bool) -> Attempt<Box<dyn Container>> {
    let container = Hdf5 { file: Hdf5File::open(path)?, is_matlab };
    let datasets = datasets(&container.file.root_group()?, "", 0);
    let any_has = |attribute: &str| datasets.iter().any(|(_, dataset)| dataset.attribute(attribute).is_ok());
    let as_netcdf = (any_has("DIMENSION_LIST") && !any_has("DIMENSION_LABELS"))
        .then(|| netcdf::open(path).ok())
        .flatten();
    Ok(as_netcdf.unwrap_or_else(|| Box::new(container)))
}

fn datasets(group: &Group, prefix: &str, depth: usize) -> Vec<(String, Dataset)> {
    let (groups, own) = group.members().unwrap_or_default();
    let path = |name: &str| format!("{prefix}{}", name.rsplit('/').next().unwrap_or(name));
    let below = groups
        .iter()
        .filter(|_| depth < DEEPEST_GROUP)
        .flat_map(|child| datasets(child, &(path(child.name()) + "/"), depth + 1));
    own.into_iter().map(|dataset| (path(dataset.name()), dataset)).chain(below).collect()
}

fn read_reals(dataset: &Dataset, selection: &SliceInfo) -> Attempt<ArrayD<f64>> {
    Ok(match dataset.dtype() {
        Datatype::FloatingPoint { size: 4, .. } => dataset.read_slice::<f32>(selection)?.mapv(f64::from),
        _ => dataset.read_slice::<f64>(selection)?,
    })
}

impl Hdf5 {
    fn vector(&self, path: &str) -> Option<Vec<f64>> {
        let dataset = self
            .file
            .dataset(path)
            .ok()
            .filter(|dataset| dataset.shape().iter().filter(|&&length| length > 1).count() <= 1)?;
        Some(read_reals(&dataset, &SliceInfo::all(dataset.ndim())).ok()?.into_iter().collect())
    }
}

impl Container for Hdf5 {
    fn entries(&self) -> Vec<Entry> {
        let Ok(root) = self.file.root_group() else { return Vec::new() };
        let entry = |(name, dataset): (String, Dataset)| {
            let mut shape: Vec<usize> = dataset.shape().iter().map(|&length| length as usize).collect();
            if self.is_matlab {
                shape.reverse();
            }
            // Dedalus labels each dataset's dimensions; FluidSim names them once for the file.
            let labels = dataset.attribute("DIMENSION_LABELS").or_else(|_| root.attribute("axes")).ok();
            Entry {
                name,
                shape,
                dimensions: labels.and_then(|labels| labels.read_strings().ok()).unwrap_or_default(),
            }
        };
        datasets(&root, "", 0)
            .into_iter()
            .filter(|(_, dataset)| matches!(dataset.dtype(), Datatype::FloatingPoint { .. }))
            .map(entry)
            .collect()
    }

    fn read(&self, entry: &Entry, indices: &[Option<usize>]) -> Attempt<ArrayD<f64>> {
        let mut selections: Vec<SliceInfoElem> =
            ranges(entry, indices).map(|(start, end)| SliceInfoElem::Slice { start, end, step: 1 }).collect();
        if self.is_matlab {
            selections.reverse();
        }
        let dataset = self.file.dataset(&entry.name)?;
        let mut array = read_reals(&dataset, &SliceInfo { selections })?;
        if let Ok(fill) = dataset.attribute("_FillValue").and_then(|fill| fill.read_as_f64()) {
            array.mapv_inplace(|value| if value == fill { f64::NAN } else { value });
        }
        Ok(if self.is_matlab { array.reversed_axes() } else { array })
    }

    fn coordinate(&self, entry: &Entry, axis: usize) -> Option<Vec<f64>> {
        let name = entry.dimensions.get(axis).map(String::as_str);
        // Without names, the only axis whose length the other axes do not share may be time.
        let may_be_time = entry.shape.len() > 2
            && entry.shape.iter().filter(|&&length| length == entry.shape[axis]).count() == 1;
        let names = match name {
            Some("t") => vec!["scales/sim_time", "t", "time"],
            Some(name) => vec![name],
            None if may_be_time => vec!["scales/sim_time", "t", "time"],
            None => Vec::new(),
        };
        names.into_iter().find_map(|name| {
            [folder_of(entry), ""].iter().find_map(|folder| self.vector(&format!("{folder}{name}")))
        })
    }

    fn time(&self, entry: &Entry) -> Option<f64> {
        self.file.group(folder_of(entry)).ok()?.attribute("time").ok()?.read_as_f64().ok()
    }
}
