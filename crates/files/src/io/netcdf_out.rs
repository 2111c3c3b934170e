//! NetCDF out, in the 64-bit-offset classic format that every xarray engine and MATLAB read.

use std::fs::File;
use std::io::{Read, Seek, Write};
use std::path::{Path, PathBuf};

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

/// Fields that wait in a nameless file, in NetCDF's byte order, so that memory does not limit their number.
pub struct Spool {
    file: File,
    folder: PathBuf,
}

/// A variable's name, its description and its fields.
type Spooled = (&'static str, &'static str, Spool);

#[derive(Default)]
pub struct Dataset {
    variables: Vec<Variable>,
    times: Vec<f64>,
    spooled: Vec<Spooled>,
}

impl Spool {
    pub fn new(folder: &Path) -> Result<Self> {
        let file = tempfile::tempfile_in(folder).map_err(|error| atomic::unwritable(folder, &error))?;
        Ok(Self { file, folder: folder.into() })
    }

    pub fn push(&self, values: impl IntoIterator<Item = f64>) -> Result<()> {
        let bytes: Vec<u8> = values.into_iter().flat_map(f64::to_be_bytes).collect();
        (&self.file).write_all(&bytes).map_err(|error| atomic::unwritable(&self.folder, &error))
    }
}

impl Dataset {
    /// Variables over `time, y, x` and any `layer`, each with a field for each of the `times`.
    pub fn snapshots(&mut self, times: Vec<f64>, spooled: Vec<Spooled>) {
        if !times.is_empty() {
            (self.times, self.spooled) = (times, spooled);
        }
    }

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
        self.variables.push(Variable {
            name: name.into(),
            description: description.into(),
            dimensions,
            values: values.into_iter().collect(),
        });
    }

    pub fn write(self, path: &Path) -> Result<()> {
        let Self { variables, times, spooled } = self;
        let encode = || {
            let mut builder = NcFileBuilder::new();
            builder.add_attribute(
                "source",
                NcAttrValue::Chars(concat!("tangentflow ", env!("CARGO_PKG_VERSION")).into()),
            )?;
            builder.add_attribute("format", NcAttrValue::Ints(vec![FORMAT]))?;
            let mut dimensions = std::collections::HashMap::new();
            for Variable { name, description, dimensions: names, values } in variables {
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
            if !spooled.is_empty() {
                let mut axes = vec![builder.add_unlimited_dimension("time")?];
                axes.extend(["layer", "y", "x"].iter().filter_map(|&name| dimensions.get(name)));
                let fields = spooled.iter().map(|&(name, description, _)| (name, description, &axes[..]));
                for (name, description, axes) in
                    [("time", "time of the snapshots", &axes[..1])].into_iter().chain(fields)
                {
                    let variable = builder.add_variable::<f64>(name, axes)?;
                    builder.add_variable_attribute(
                        variable,
                        "long_name",
                        NcAttrValue::Chars(description.into()),
                    )?;
                }
            }
            builder.to_vec(NcWriteOptions::offset64())
        };
        let (_, mut bytes) =
            encode().map_err(|error| Error::Failed(format!("cannot encode {}: {error}", path.display())))?;
        if !spooled.is_empty() {
            // The format counts its records after the magic number, and holds them at the file's end.
            bytes[4..8].copy_from_slice(&(times.len() as u32).to_be_bytes());
        }
        atomic::write_with(path, |writer| {
            writer.write_all(&bytes)?;
            spooled.iter().try_for_each(|(.., spool)| (&spool.file).rewind())?;
            for time in &times {
                writer.write_all(&time.to_be_bytes())?;
                for (.., Spool { file, .. }) in &spooled {
                    std::io::copy(&mut file.take(file.metadata()?.len() / times.len() as u64), writer)?;
                }
            }
            Ok(())
        })
    }
}
