//! The folder in which jobs keep DNS results, baselines and timings for each other.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::context::Context;
use super::plain_text::write_facts;
use super::timing::duration_text;
use crate::io::{atomic, store};
use crate::limits::size_text;
use crate::{Error, Result};

const CAP_FILE: &str = "tangentflow-cap.json";

/// The kinds of file in the cache.
#[derive(Clone, Copy)]
pub enum Entry {
    Dns,
    Fields,
    Probe,
    Baseline,
}

/// What [`cache`] does.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum CacheAction {
    /// Nothing but list it.
    #[default]
    List,
    /// Keep it within this many bytes from now on, or lift that cap. The files that have gone
    /// unused for longest are removed first.
    Cap(Option<u64>),
    /// Remove every file that tangentflow keeps there.
    Clear,
}

/// One file of the cache.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct CacheFile {
    /// Its kind, and then its key.
    pub name: String,
    /// Its size.
    pub bytes: u64,
    /// The time since a job last read or wrote it.
    pub unused_seconds: f64,
}

/// The outcome of [`cache`].
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Cache {
    /// Where it is.
    pub folder: String,
    /// What it holds now, from the most recently used on.
    pub files: Vec<CacheFile>,
    /// Their total size.
    pub bytes: u64,
    /// The most that it may hold.
    pub cap: Option<u64>,
    /// The bytes that were freed.
    pub removed: u64,
}

#[derive(Serialize, Deserialize)]
struct Cap {
    format: u32,
    bytes: Option<u64>,
}

impl Entry {
    fn prefix(self) -> &'static str {
        ["dns-", "fields-", "probe-", "baseline-"][self as usize]
    }

    pub fn path(self, context: &Context, key: &str) -> PathBuf {
        context.cache.join(format!("{}{key}.state", self.prefix()))
    }
}

/// As [`store::load`], and notes the use.
pub fn load<T: DeserializeOwned, First: DeserializeOwned + Serialize>(path: &Path) -> Result<Option<T>> {
    // A cache that cannot be written is still read.
    File::options().append(true).open(path).and_then(|file| file.set_modified(SystemTime::now())).ok();
    store::load::<T, First>(path)
}

/// As [`store::save`], within the folder's cap.
pub fn save(path: &Path, value: &impl Serialize) -> Result<()> {
    store::save(path, value)?;
    let folder = path.parent().unwrap_or(Path::new(""));
    let cap = cap_of(folder);
    let bytes = path.metadata().map_or(0, |metadata| metadata.len());
    trim(folder, cap.unwrap_or(u64::MAX))?;
    match cap.filter(|&cap| bytes > cap) {
        Some(cap) => Err(Error::Failed(format!(
            "an entry of {} exceeds the cache's cap of {}; raise it with `tangentflow cache cap`",
            size_text(bytes),
            size_text(cap)
        ))),
        None => Ok(()),
    }
}

fn cap_of(folder: &Path) -> Option<u64> {
    serde_json::from_slice::<Cap>(&std::fs::read(folder.join(CAP_FILE)).ok()?).ok()?.bytes
}

/// Only what has one of our names and our header, since `--cache` may name any folder.
fn is_entry(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let key = [Entry::Dns, Entry::Fields, Entry::Probe, Entry::Baseline]
        .iter()
        .find_map(|kind| name.strip_prefix(kind.prefix())?.strip_suffix(".state"));
    let is_key =
        |key: &str| key.len() >= 32 && key.chars().all(|letter| letter.is_ascii_hexdigit() || letter == '-');
    key.is_some_and(is_key) && store::version(path).is_some()
}

fn entries(folder: &Path) -> impl Iterator<Item = PathBuf> {
    let paths = std::fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    paths.filter(|path| is_entry(path))
}

/// From the most recently used on.
fn described(paths: impl IntoIterator<Item = PathBuf>) -> Vec<CacheFile> {
    let describe = |path: PathBuf| {
        let metadata = path.metadata().ok()?;
        let unused_seconds = metadata.modified().ok()?.elapsed().unwrap_or_default().as_secs_f64();
        Some(CacheFile { name: path.file_name()?.to_str()?.into(), bytes: metadata.len(), unused_seconds })
    };
    let mut files: Vec<CacheFile> = paths.into_iter().filter_map(describe).collect();
    files.sort_by(|a, b| a.unused_seconds.total_cmp(&b.unused_seconds));
    files
}

/// Also removes what killed jobs left half written. Returns the bytes that it freed.
fn trim(folder: &Path, cap: u64) -> Result<u64> {
    let mut unwanted = described(atomic::abandoned(folder));
    let mut total = 0;
    for file in if cap < u64::MAX { described(entries(folder)) } else { Vec::new() } {
        // An entry that could never fit takes no other with it.
        total += if file.bytes > cap { 0 } else { file.bytes };
        if file.bytes > cap || total > cap {
            unwanted.push(file);
        }
    }
    for path in unwanted.iter().map(|file| folder.join(&file.name)) {
        match std::fs::remove_file(&path) {
            Err(error) if error.kind() != std::io::ErrorKind::NotFound => {
                return Err(atomic::unwritable(&path, &error));
            }
            _ => {}
        }
    }
    Ok(unwanted.iter().map(|file| file.bytes).sum())
}

/// Lists, caps or clears the context's cache. Runs do not need it: each keeps its own target.
pub fn cache(action: CacheAction, context: &Context) -> Result<Cache> {
    let folder = &context.cache;
    let removed = match action {
        CacheAction::List => 0,
        CacheAction::Clear => trim(folder, 0)?,
        CacheAction::Cap(bytes) => {
            atomic::write_json(&folder.join(CAP_FILE), &Cap { format: 1, bytes })?;
            trim(folder, bytes.unwrap_or(u64::MAX))?
        }
    };
    let files = described(entries(folder).chain(atomic::abandoned(folder)));
    let bytes = files.iter().map(|file| file.bytes).sum();
    Ok(Cache { folder: folder.display().to_string(), files, bytes, cap: cap_of(folder), removed })
}

impl std::fmt::Display for Cache {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let file = |file: &CacheFile| {
            (
                file.name.clone(),
                format!("{}, used {} ago", size_text(file.bytes), duration_text(file.unused_seconds)),
            )
        };
        let totals = [
            ("Folder", Some(self.folder.clone())),
            ("Size", Some(format!("{} in {} files", size_text(self.bytes), self.files.len()))),
            ("Cap", Some(self.cap.map_or("none".into(), size_text))),
            ("Removed", (self.removed > 0).then(|| size_text(self.removed))),
        ];
        write_facts(formatter, self.files.iter().map(file).collect())?;
        write_facts(
            formatter,
            totals.into_iter().filter_map(|(name, text)| Some((name.into(), text?))).collect(),
        )
    }
}
