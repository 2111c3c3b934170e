//! Two-dimensional fields from the files that people hold. The format is told from the contents.

mod axes;
mod container;
mod hdf5;
mod in_memory;
mod netcdf;
mod periodic;

use std::io::Read;
use std::path::{Path, PathBuf};

use ndarray::{Array2, Axis, Ix2};

use self::axes::Roles;
use self::container::{Attempt, Container, Entry};
use super::input::{self, unreadable};
use crate::error::refuse;
use crate::{Error, Monitor, Result, limits};

/// Where fields are to be found.
#[derive(Clone, Debug)]
pub struct FieldSource {
    pub files: Vec<PathBuf>,
    pub variable: Option<String>,
    /// The order of the array's indices, such as "xy" or "tyx".
    pub axes: Option<String>,
    /// Which of several snapshots; negative counts from the end.
    pub index: Option<i64>,
    /// The side of the box that they should cover.
    pub length: f64,
}

/// The snapshots in one file.
pub struct Snapshots {
    path: PathBuf,
    container: Box<dyn Container>,
    entry: Entry,
    roles: Roles,
    length: f64,
}

/// Runs another crate's reader, which may panic on a damaged file.
fn guarded<T>(path: &Path, read: impl FnOnce() -> Attempt<T>) -> Result<T> {
    let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(read));
    outcome.map_err(|_| unreadable(path, "it is damaged"))?.map_err(|error| unreadable(path, error))
}

fn open_container(path: &Path) -> Result<Box<dyn Container>> {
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
        [0x93, b'N', b'U', b'M', ..] => in_memory::npy,
        [b'P', b'K', ..] => in_memory::npz,
        [b'M', b'A', b'T', b'L', ..] => in_memory::mat,
        _ => refuse!(
            "{} is not .npy, .npz, MAT (v5 or v7.3), NetCDF or HDF5; save the field in one of these",
            path.display()
        ),
    };
    let file = input::open(path, limits::ARRAY_BYTES)?;
    guarded(path, || read_whole(file))
}

fn choose(entries: &[Entry], variable: Option<&str>) -> Result<Entry> {
    let fields: Vec<&Entry> = entries
        .iter()
        .filter(|entry| entry.shape.iter().filter(|&&length| length > 1).count() >= 2)
        .collect();
    let wanted = variable.unwrap_or_default().trim_start_matches('/');
    let rules: [&dyn Fn(&str) -> bool; 3] = [
        &|name| variable.is_none() || name == wanted || name.is_empty(),
        &|name| name.rsplit('/').next() == Some(wanted),
        &|name| {
            name.eq_ignore_ascii_case(wanted)
                || name.rsplit('/').next().is_some_and(|last| last.eq_ignore_ascii_case(wanted))
        },
    ];
    let found = rules
        .iter()
        .map(|rule| fields.iter().filter(|entry| rule(&entry.name)).collect::<Vec<_>>())
        .find(|found| !found.is_empty());
    let list = |entries: &[&Entry]| {
        entries
            .iter()
            .map(|entry| format!("`{}` {:?}", entry.name, entry.shape))
            .collect::<Vec<_>>()
            .join(", ")
    };
    match found.as_deref() {
        Some([entry]) => Ok((**entry).clone()),
        _ if fields.is_empty() => refuse!(
            "it holds no real array of two or more dimensions; save the vorticity on its grid (found: {})",
            list(&entries.iter().collect::<Vec<_>>())
        ),
        Some(_) => refuse!("it holds several fields; set `variable` to one of {}", list(&fields)),
        None => refuse!("it holds no field `{wanted}`; set `variable` to one of {}", list(&fields)),
    }
}

impl Snapshots {
    pub fn open(path: &Path, source: &FieldSource) -> Result<Self> {
        let container = open_container(path)?;
        let in_file = |error: Error| error.about(path.display());
        let entry = choose(&guarded(path, || Ok(container.entries()))?, source.variable.as_deref())
            .map_err(in_file)?;
        let roles = Roles::of(&entry, source.axes.as_deref()).map_err(in_file)?;
        if [roles.x, roles.y].iter().any(|&axis| !(2..=limits::LARGEST_GRID + 1).contains(&entry.shape[axis]))
            || entry.shape.contains(&0)
        {
            refuse!(
                "{}: the array is {:?}, but a field has 2 to {} points each way; check `axes`",
                path.display(),
                entry.shape,
                limits::LARGEST_GRID
            );
        }
        Ok(Self { path: path.into(), container, entry, roles, length: source.length })
    }

    pub fn count(&self) -> usize {
        self.roles.time.map_or(1, |axis| self.entry.shape[axis])
    }

    /// The time of each snapshot, if the file says.
    pub fn times(&self) -> Option<Vec<f64>> {
        match self.roles.time {
            Some(axis) => self.coordinate(axis),
            None => self.container.time(&self.entry).map(|time| vec![time]),
        }
    }

    fn coordinate(&self, axis: usize) -> Option<Vec<f64>> {
        self.container.coordinate(&self.entry, axis).filter(|values| values.len() == self.entry.shape[axis])
    }

    /// Snapshot `index`, as `[y, x]` on a periodic grid.
    pub fn field(&self, index: usize, monitor: &dyn Monitor) -> Result<Array2<f64>> {
        let Roles { x, y, time } = self.roles;
        let index_along =
            |axis: usize| (axis != x && axis != y).then_some(if Some(axis) == time { index } else { 0 });
        let indices: Vec<Option<usize>> = (0..self.entry.shape.len()).map(index_along).collect();
        let stored = guarded(&self.path, || {
            let mut array = self.container.read(&self.entry, &indices)?;
            (0..indices.len())
                .rev()
                .filter(|&axis| indices[axis].is_some())
                .for_each(|axis| array.index_axis_inplace(Axis(axis), 0));
            Ok(array.into_dimensionality::<Ix2>()?)
        })?;
        let field = if x < y { stored.reversed_axes() } else { stored };
        let name = self.path.display().to_string();
        periodic::prepare(field, [y, x].map(|axis| self.coordinate(axis)), self.length, &name, monitor)
            .map_err(|error| error.about(&name))
    }
}

impl FieldSource {
    /// The one field that `index` selects: by default the last.
    pub fn read(&self, monitor: &dyn Monitor) -> Result<Array2<f64>> {
        let [path] = self.files.as_slice() else {
            refuse!("{} files match, and one field is needed; name one file", self.files.len())
        };
        let snapshots = Snapshots::open(path, self)?;
        let (count, index) = (snapshots.count() as i64, self.index.unwrap_or(-1));
        if !(-count..count).contains(&index) {
            refuse!("{} holds {count} snapshots; set `index` between 0 and {}", path.display(), count - 1);
        }
        if count > 1 && self.index.is_none() {
            monitor.note(&format!(
                "{} holds {count} snapshots; taking the last (`index` chooses another)",
                path.display()
            ));
        }
        snapshots.field(index.rem_euclid(count) as usize, monitor)
    }
}
