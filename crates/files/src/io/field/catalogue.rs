//! Every snapshot in a list of files, in order of time. One file is open at a time.

use std::path::PathBuf;

use ndarray::Array2;

use super::snapshots::Snapshots;
use super::source::{FieldSource, Purpose};
use super::times::{Moment, order_by_name};
use crate::error::refuse;
use crate::numeric::brief;
use crate::{Monitor, Result, Silent};

#[derive(Clone, Copy)]
struct Entry {
    file: usize,
    index: usize,
    time: Option<Moment>,
}

pub struct Catalogue<'a> {
    source: &'a FieldSource,
    files: Vec<PathBuf>,
    entries: Vec<Entry>,
    open: Option<(usize, Snapshots<'a>)>,
}

impl<'a> Catalogue<'a> {
    /// From the snapshot that `index` names. Says what it found.
    pub fn open(source: &'a FieldSource, monitor: &dyn Monitor) -> Result<Self> {
        let mut catalogue = Self { source, files: source.files.clone(), entries: Vec::new(), open: None };
        let (named, mut description) = (order_by_name(&mut catalogue.files), String::new());
        let needs_times = source.purpose == Purpose::Series { has_interval: false };
        for file in 0..catalogue.files.len() {
            let snapshots = catalogue.snapshots(file)?;
            let (count, times) = (
                snapshots.count(),
                snapshots.times().or_else(|error| if needs_times { Err(error) } else { Ok(None) })?,
            );
            if file == 0 {
                description = snapshots.description();
            }
            let time = |index: usize| {
                times
                    .as_ref()
                    .map(|times| times[index])
                    .or(named.as_ref().filter(|_| count == 1).map(|named| named[file]))
            };
            catalogue.entries.extend((0..count).map(|index| Entry {
                file,
                index,
                time: time(index).filter(|time| time.elapsed().is_finite()),
            }));
        }
        if let Some(first) = catalogue.moments().map(|moments| moments[0]) {
            let key = |entry: &Entry| entry.time.map_or(0.0, |time| time.since(first));
            catalogue.entries.sort_by(|a, b| key(a).total_cmp(&key(b)));
        }
        let (count, first) = (catalogue.count() as i64, source.index.unwrap_or(0));
        catalogue.entries.drain(..(if first < 0 { count + first } else { first }).clamp(0, count) as usize);
        catalogue.drop_repeats(monitor)?;
        let others = match catalogue.files.len() {
            1 => String::new(),
            count => format!(" and {} more files", count - 1),
        };
        let span = match catalogue.moments().as_deref() {
            Some(&[first, .., last]) => format!(
                "from t = {} to {}",
                brief(first.elapsed()),
                brief(first.elapsed() + last.since(first))
            ),
            _ => "without times".into(),
        };
        monitor.note(&format!(
            "read {}{others}: {description}, {} snapshots {span}",
            catalogue.files[0].display(),
            catalogue.count()
        ));
        Ok(catalogue)
    }

    fn snapshots(&mut self, file: usize) -> Result<&mut Snapshots<'a>> {
        let open = match self.open.take().filter(|(open, _)| *open == file) {
            Some(open) => open,
            None => (file, Snapshots::open(&self.files[file], self.source)?),
        };
        Ok(&mut self.open.insert(open).1)
    }

    fn moments(&self) -> Option<Vec<Moment>> {
        self.entries.iter().map(|entry| entry.time).collect()
    }

    /// A restart often writes its first snapshot again.
    fn drop_repeats(&mut self, monitor: &dyn Monitor) -> Result<()> {
        let Some(moments) = self.moments().filter(|moments| moments.len() > 1) else { return Ok(()) };
        let usual = moments[moments.len() - 1].since(moments[0]) / moments.len() as f64;
        let mut kept = vec![self.entries[0]];
        for number in 1..moments.len() {
            let is_repeat = moments[number].since(moments[number - 1]) < 1e-4 * usual && {
                let (earlier, own) =
                    (self.fields(number - 1, &Silent)?.remove(0), self.fields(number, &Silent)?.remove(0));
                let largest = own.fold(0.0, |largest, value| value.abs().max(largest));
                earlier.dim() == own.dim()
                    && earlier.iter().zip(&own).all(|(a, b)| (a - b).abs() <= 1e-6 * largest)
            };
            kept.extend((!is_repeat).then_some(self.entries[number]));
        }
        if kept.len() < self.count() {
            monitor.note(&format!(
                "{} snapshots repeat the one before, in time and in values; dropping them",
                self.count() - kept.len()
            ));
        }
        self.entries = kept;
        Ok(())
    }

    pub fn count(&self) -> usize {
        self.entries.len()
    }

    /// One for each layer.
    pub fn fields(&mut self, number: usize, monitor: &dyn Monitor) -> Result<Vec<Array2<f64>>> {
        let Entry { file, index, .. } = self.entries[number];
        self.snapshots(file)?.fields(index, monitor)
    }

    /// Where the user finds this snapshot.
    pub fn describe(&self, number: usize) -> String {
        let Entry { file, index, time } = self.entries[number];
        let time = time.map(|time| format!(" (t = {})", brief(time.elapsed()))).unwrap_or_default();
        format!("snapshot {index}{time} of {}", self.files[file].display())
    }

    /// From the first snapshot. `interval` overrides the files' own.
    pub fn times(&self, interval: Option<f64>) -> Result<Vec<f64>> {
        if let Some(interval) = interval {
            return Ok((0..self.count()).map(|index| index as f64 * interval).collect());
        }
        let Some(moments) = self.moments() else {
            refuse!(
                "the files do not give the snapshots' times; set target.interval to the time between them"
            );
        };
        let times: Vec<f64> = moments.iter().map(|time| time.since(moments[0])).collect();
        if let Some(number) = (1..times.len()).find(|&number| times[number] <= times[number - 1]) {
            refuse!(
                "two different snapshots have the same time, {}; remove one, or set target.interval",
                moments[number].elapsed()
            );
        }
        Ok(times)
    }
}

/// The layers of the one snapshot that `index` selects: by default the last.
pub fn read(source: &FieldSource, monitor: &dyn Monitor) -> Result<Vec<Array2<f64>>> {
    let [path] = source.files.as_slice() else {
        refuse!("{} files match, and one field is needed; name one file", source.files.len())
    };
    let mut snapshots = Snapshots::open(path, source)?;
    let (count, index) = (snapshots.count() as i64, source.index.unwrap_or(-1));
    if !(-count..count).contains(&index) {
        refuse!("{} holds {count} snapshots; set `index` between 0 and {}", path.display(), count - 1);
    }
    let number = index.rem_euclid(count) as usize;
    let which = match source.index {
        _ if count == 1 => String::new(),
        Some(_) => format!(", index {number} of {count} snapshots"),
        None => format!(", taking the last of {count} snapshots (`index` chooses another)"),
    };
    let time =
        snapshots.times().ok().flatten().map(|times| format!(", at t = {}", brief(times[number].elapsed())));
    monitor.note(&format!(
        "read {}: {}{which}{}",
        path.display(),
        snapshots.description(),
        time.unwrap_or_default()
    ));
    snapshots.fields(number, monitor)
}
