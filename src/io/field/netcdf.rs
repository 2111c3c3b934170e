//! NetCDF-3 and NetCDF-4, read one snapshot at a time.

use std::path::Path;

use ndarray::ArrayD;
use netcdf_reader::{NcFile, NcGroup, NcSliceInfo, NcSliceInfoElem};

use super::container::{Attempt, Container, Entry, ranges};

struct NetCdf(NcFile);

pub fn open(path: &Path) -> Attempt<Box<dyn Container>> {
    let file = NcFile::open(path)?;
    file.root_group()?;
    Ok(Box::new(NetCdf(file)))
}

fn list(group: &NcGroup, prefix: &str) -> Vec<Entry> {
    let own = group.variables.iter().filter(|variable| variable.dtype.is_primitive()).map(|variable| Entry {
        name: format!("{prefix}{}", variable.name),
        shape: variable.dimensions.iter().map(|dimension| dimension.size as usize).collect(),
        dimensions: variable.dimensions.iter().map(|dimension| dimension.name.clone()).collect(),
    });
    own.chain(group.groups.iter().flat_map(|child| list(child, &format!("{prefix}{}/", child.name))))
        .collect()
}

/// The path of the group that holds `entry`, with a final slash unless it is the root.
pub fn folder_of(entry: &Entry) -> &str {
    &entry.name[..entry.name.rfind('/').map_or(0, |slash| slash + 1)]
}

impl NetCdf {
    fn vector(&self, entry: &Entry, name: &str) -> Option<Vec<f64>> {
        let values = [folder_of(entry), ""]
            .iter()
            .find_map(|folder| self.0.read_variable_unpacked(&format!("{folder}{name}")).ok())?;
        (values.ndim() <= 1).then(|| values.into_iter().collect())
    }
}

impl Container for NetCdf {
    fn entries(&self) -> Vec<Entry> {
        self.0.root_group().map(|root| list(root, "")).unwrap_or_default()
    }

    fn read(&self, entry: &Entry, indices: &[Option<usize>]) -> Attempt<ArrayD<f64>> {
        let selections = ranges(entry, indices)
            .map(|(start, end)| NcSliceInfoElem::Slice { start, end, step: 1 })
            .collect();
        Ok(self.0.read_variable_slice_unpacked_masked(&entry.name, &NcSliceInfo { selections })?)
    }

    fn coordinate(&self, entry: &Entry, axis: usize) -> Option<Vec<f64>> {
        self.vector(entry, &entry.dimensions[axis])
    }

    /// FluidSim keeps it as an attribute of the group, and xarray as a scalar coordinate.
    fn time(&self, entry: &Entry) -> Option<f64> {
        let attribute =
            self.0.group(folder_of(entry)).ok().and_then(|group| group.attribute("time")?.value.as_f64());
        attribute.or_else(|| {
            ["time", "t"]
                .iter()
                .find_map(|name| self.vector(entry, name).filter(|values| values.len() == 1)?.pop())
        })
    }
}
