//! NetCDF out, in the 64-bit-offset classic format that every xarray engine and MATLAB read.

use std::path::Path;

use netcdf_writer::{NcAttrValue, NcFileBuilder, NcWriteOptions};

use super::atomic;
use crate::{Error, Result};

const FORMAT: i32 = 1;

struct Variable {
    name: String,
    description: String,
    dimensions: Vec<String>,
    values: Vec<f64>,
}

#[derive(Default)]
pub struct Dataset(Vec<Variable>);

impl Dataset {
    /// A dimension with its coordinate.
    pub fn coordinate(&mut self, name: &str, description: &str, values: impl IntoIterator<Item = f64>) {
        self.variable(name, description, &[name], values);
    }

    /// `values` run fastest along the last of the `dimensions`.
    pub fn variable(
        &mut self,
        name: &str,
        description: &str,
        dimensions: &[&str],
        values: impl IntoIterator<Item = f64>,
    ) {
        let dimensions = dimensions.iter().map(|&dimension| dimension.into()).collect();
        self.0.push(Variable {
            name: name.into(),
            description: description.into(),
            dimensions,
            values: values.into_iter().collect(),
        });
    }

    pub fn write(self, path: &Path) -> Result<()> {
        let encode = || {
            let mut builder = NcFileBuilder::new();
            builder.add_attribute(
                "source",
                NcAttrValue::Chars(concat!("tangentflow ", env!("CARGO_PKG_VERSION")).into()),
            )?;
            builder.add_attribute("format", NcAttrValue::Ints(vec![FORMAT]))?;
            let mut dimensions = std::collections::HashMap::new();
            for Variable { name, description, dimensions: names, values } in self.0 {
                if names == [name.as_str()] {
                    dimensions.insert(name.clone(), builder.add_dimension(&name, values.len() as u64)?);
                }
                let variable = builder.add_variable::<f64>(
                    name,
                    &names.iter().map(|name| dimensions[name]).collect::<Vec<_>>(),
                )?;
                builder.add_variable_attribute(variable, "long_name", NcAttrValue::Chars(description))?;
                builder.write_variable(variable, &values)?;
            }
            builder.to_vec(NcWriteOptions::offset64())
        };
        let (_, bytes) = encode().map_err(|error| {
            Error::Failed(format!("cannot encode {}: {error}; keep fewer snapshots", path.display()))
        })?;
        atomic::write(path, bytes)
    }
}
