//! HDF5, and with it NetCDF-4, MAT v7.3 and JLD2.

mod elements;
mod links;
mod mending;
mod virtual_layout;

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use hdf5_reader::group::Group;
use hdf5_reader::{Dataset, Datatype};
use ndarray::ArrayD;

use self::mending::Mended;
use self::virtual_layout::Mapping;
use crate::io::field::variable::{Attempt, Attribute, Attributes, Contents, Numbers, Part, Reader, Variable};

/// Virtual datasets may name each other in a circle.
const DEEPEST_SOURCE: usize = 4;
/// The sources that stay open, out of the thousand files that a process may usually have.
const OPEN_SOURCES: usize = 200;

enum Source {
    Stored(Box<Dataset>),
    Virtual(Vec<Mapping>, Vec<usize>),
    Unusable,
}

struct Hdf5 {
    path: PathBuf,
    sources: Vec<Source>,
    /// MATLAB stores its arrays with the indices reversed; we present them as MATLAB does.
    is_matlab: bool,
    depth: usize,
    open: RefCell<HashMap<PathBuf, Rc<Contents>>>,
}

#[derive(Default)]
struct Found {
    datasets: Vec<(String, Attempt<Dataset>)>,
    groups: HashMap<String, Attributes>,
    /// Groups may link back to their ancestors.
    ancestors: HashSet<u64>,
}

fn attributes(list: Vec<hdf5_reader::Attribute>) -> Attributes {
    let entry = |attribute: hdf5_reader::Attribute| {
        let numbers =
            elements::decode(&attribute.raw_data, &attribute.datatype, Part::Real).map(Attribute::Numbers);
        let value = numbers.or_else(|| attribute.read_strings().ok().map(Attribute::Texts))?;
        Some((attribute.name, value))
    };
    Attributes(list.into_iter().filter_map(entry).collect())
}

impl Found {
    fn visit(&mut self, group: &Group, prefix: String) -> Attempt<()> {
        // The first two hold the insides of MATLAB's cells and objects, and the last Julia's types.
        let is_internal = ["#refs#/", "#subsystem#/", "_types/"].contains(&prefix.as_str());
        if is_internal || prefix.matches('/').count() > 16 || !self.ancestors.insert(group.address()) {
            return Ok(());
        }
        let (groups, datasets) = links::members(group)?;
        self.datasets
            .extend(datasets.into_iter().map(|(name, dataset)| (format!("{prefix}{name}"), dataset)));
        for child in groups {
            let name = format!("{prefix}{}", child.name());
            if let Err(fault) = self.visit(&child, format!("{name}/")) {
                self.datasets.push((name, Err(fault)));
            }
        }
        self.ancestors.remove(&group.address());
        self.groups.insert(prefix, attributes(group.attributes().unwrap_or_default()));
        Ok(())
    }
}

/// The address of the first dimension scale that is attached to each axis.
fn scale_addresses(dataset: &Dataset, offset_size: u8) -> Vec<Option<u64>> {
    let Ok(list) = dataset.attribute("DIMENSION_LIST") else { return Vec::new() };
    let address = |reference: &[u8]| {
        let bytes = dataset.resolve_vlen_reference_bytes(reference, offset_size.into()).ok()?;
        hdf5_reader::reference::resolve_object_reference(&bytes, offset_size).ok()
    };
    match list.datatype {
        Datatype::VarLen { .. } => {
            list.raw_data.chunks_exact(dataset.vlen_reference_size()).map(address).collect()
        }
        _ => Vec::new(),
    }
}

fn describe(
    name: &str,
    dataset: &Dataset,
    file: &Mended,
    names: &HashMap<u64, &str>,
    root: &Attributes,
) -> Variable {
    let attributes = attributes(dataset.attributes());
    let numbers = elements::numbers(dataset.dtype());
    let fault = match numbers {
        _ if attributes.text("NAME").starts_with("this is a netcdf dimension") => {
            Some("it is only a dimension")
        }
        _ if attributes.text("MATLAB_class") == "char" => Some("it is text"),
        None if matches!(dataset.dtype(), Datatype::Reference { .. }) => {
            Some("it is a list of references, such as a cell")
        }
        None => Some("its type is not a number"),
        Some(_) => None,
    };
    let addresses = scale_addresses(dataset, file.file.superblock().offset_size);
    let scales: Vec<Option<String>> =
        addresses.iter().map(|address| Some(names.get(&(*address)?)?.to_string())).collect();
    // Dedalus labels each dataset's dimensions, NetCDF names their scales, and FluidSim the file's axes.
    let dimension = |axis: usize| {
        let label = attributes.texts("DIMENSION_LABELS").get(axis).filter(|label| !label.is_empty());
        let shared = root.texts("axes").get(axis).filter(|_| root.texts("axes").len() == dataset.ndim());
        let own =
            (attributes.text("CLASS") == "dimension_scale" && dataset.ndim() == 1).then(|| name.to_string());
        label.or(scales.get(axis).and_then(Option::as_ref)).or(shared).cloned().or(own).unwrap_or_default()
    };
    let fill = dataset
        .fill_value()
        .and_then(|fill| elements::decode(fill.value.as_ref()?, dataset.dtype(), Part::Real)?.pop());
    Variable {
        name: name.into(),
        shape: file
            .shapes
            .get(&dataset.address())
            .map_or(dataset.shape(), Vec::as_slice)
            .iter()
            .map(|&length| length as usize)
            .collect(),
        dimensions: (0..dataset.ndim()).map(dimension).collect(),
        numbers: numbers.unwrap_or_default(),
        // NetCDF's own marks for small integers are values too.
        fill: fill.filter(|_| numbers == Some(Numbers::Real)),
        chunk: dataset.chunks().into_iter().flatten().map(|length| length as usize).collect(),
        is_nested: false,
        fault: fault.map(String::from),
        scales,
        attributes,
    }
}

pub fn open(path: &Path, is_matlab: bool) -> Attempt<Contents> {
    open_at(path, is_matlab, 0)
}

fn open_at(path: &Path, is_matlab: bool, depth: usize) -> Attempt<Contents> {
    let (file, mut found) = (Mended::open(path)?, Found::default());
    found.visit(&file.file.root_group()?, String::new())?;
    let names = found
        .datasets
        .iter()
        .rev()
        .filter_map(|(name, dataset)| Some((dataset.as_ref().ok()?.address(), name.as_str())))
        .collect();
    let entry = |(name, dataset): &(String, Attempt<Dataset>)| -> Attempt<(Variable, Source)> {
        let dataset = dataset.as_ref().map_err(ToString::to_string)?;
        let mut variable = describe(name, dataset, &file, &names, &found.groups[""]);
        if is_matlab {
            variable.shape.reverse();
            variable.chunk.reverse();
        }
        let source = match file.virtual_layouts.get(&dataset.address()) {
            Some(place) => {
                Source::Virtual(virtual_layout::mappings(&file.file, *place)?, variable.shape.clone())
            }
            None => Source::Stored(dataset.clone().into()),
        };
        Ok((variable, source))
    };
    let listed =
        |own| entry(own).unwrap_or_else(|fault| (Variable::unusable(own.0.clone(), fault), Source::Unusable));
    let (variables, sources) = found.datasets.iter().map(listed).unzip();
    Ok(Contents::new(
        variables,
        found.groups,
        Hdf5 { path: path.into(), sources, is_matlab, depth, open: RefCell::default() },
    ))
}

impl Hdf5 {
    /// A file that a virtual dataset names. The set may have been moved as a whole.
    fn source(&self, name: &str) -> Attempt<Rc<Contents>> {
        let (folder, named) = (self.path.parent().unwrap_or(Path::new("")), Path::new(name));
        let tails = (0..named.components().count())
            .map(|skipped| folder.join(named.components().skip(skipped).collect::<PathBuf>()));
        let path =
            (name == ".").then(|| self.path.clone()).into_iter().chain(tails).find(|path| path.is_file());
        let path = path
            .filter(|_| self.depth < DEEPEST_SOURCE)
            .ok_or_else(|| format!("its virtual dataset needs {name}, which is missing"))?;
        let mut open = self.open.borrow_mut();
        if let Some(contents) = open.get(&path) {
            return Ok(contents.clone());
        }
        let contents =
            Rc::new(open_at(&path, false, self.depth + 1).map_err(|error| format!("{name}: {error}"))?);
        if open.len() < OPEN_SOURCES {
            open.insert(path, contents.clone());
        }
        Ok(contents)
    }
}

/// The reader gives only the number of a filter that it lacks. The names are from the HDF Group's register.
fn with_filter_named(error: Box<dyn std::error::Error>) -> Box<dyn std::error::Error> {
    let Some(hdf5_reader::error::Error::UnsupportedFilter(filter)) = error.downcast_ref() else {
        return error;
    };
    let name = match filter.trim_start_matches("filter id ").to_lowercase().as_str() {
        "4" | "szip" => "SZIP",
        "305" => "LZO",
        "307" => "bzip2",
        "32003" => "Snappy",
        "32004" => "LZ4",
        "32008" => "Bitshuffle",
        "32013" => "ZFP",
        "32017" => "SZ",
        "32018" => "FCIDECOMP",
        "32024" => "SZ3",
        "32026" => "Blosc2",
        "32028" => "SPERR",
        _ => "an HDF5 plugin",
    };
    format!("it is compressed with {name} ({filter}), which is not supported; save it with gzip, zstd, LZF or Blosc, or convert it with `h5repack -f GZIP=1`").into()
}

impl Reader for Hdf5 {
    fn read(&self, number: usize, ranges: &[Range<usize>], part: Part) -> Attempt<ArrayD<f64>> {
        match &self.sources[number] {
            Source::Stored(dataset) if self.is_matlab => {
                Ok(elements::read(dataset, ranges.iter().rev(), part)
                    .map_err(with_filter_named)?
                    .reversed_axes())
            }
            Source::Stored(dataset) => {
                elements::read(dataset, ranges.iter(), part).map_err(with_filter_named)
            }
            Source::Virtual(mappings, shape) => {
                virtual_layout::read(mappings, shape, ranges, part, |name| self.source(name))
            }
            Source::Unusable => Err("it holds no numbers".into()),
        }
    }
}
