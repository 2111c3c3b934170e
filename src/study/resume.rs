//! What a run stores, and how a stopped one is taken up again.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::closure::Setup;
use super::directory::{Directory, is_same_file, kept_path};
use super::format_1;
use super::history::History;
use super::manifest::{PROGRESS_FILE, SETUP_FILE};
use crate::config::closure_file::CLOSURE_FILE;
use crate::config::terms::FILE_KEY;
use crate::config::{Config, Identity, ProblemConfig};
use crate::error::refuse;
use crate::io::checksums::Checksums;
use crate::io::store;
use crate::{Error, Monitor, Precision, Result};

const INITIAL_FILE_KEY: &str = "control.initial.file";

/// What a run fixes before its first iteration. It is kept with the run, so that a resumed run has
/// the same target on any machine, whatever became of the cache.
#[derive(Serialize, Deserialize)]
pub struct RunSetup {
    pub identity: Identity,
    pub precision: Precision,
    pub setup: Option<Setup>,
    /// False for a run that was begun in version 1, whose solvers have been corrected since.
    #[serde(default)]
    pub is_native: bool,
    /// The checksum of the run's own control.csv or closure.json, if it started from that.
    #[serde(default)]
    pub warm_start: Option<String>,
    /// Whether it began on a hardware GPU, if that was noted.
    #[serde(default)]
    pub has_gpu: Option<bool>,
    #[serde(default)]
    pub checksums: Checksums,
    /// False for a run that took a stored closure as it was, whatever its other keys said.
    #[serde(default)]
    pub honours_closure_keys: bool,
}

/// A run as it was left.
#[derive(Default, Serialize, Deserialize)]
pub struct Stored {
    pub run_setup: Option<RunSetup>,
    pub history: Option<History>,
}

/// If the run starts from a file in `out` that it will also write, the key and the file's name.
pub fn warm_start(config: &Config, out: &Path) -> Option<(&'static str, &'static str)> {
    [(FILE_KEY, CLOSURE_FILE), (INITIAL_FILE_KEY, "control.csv")]
        .into_iter()
        .find(|(key, name)| config.file(key).is_some_and(|initial| is_same_file(initial, &out.join(name))))
}

/// The copy from which a warm start is read, and the checksum in its name.
pub fn keep_warm_start(
    directory: &Directory,
    name: &str,
    stored: &Stored,
) -> Result<Option<(PathBuf, String)>> {
    let checksum = match &stored.run_setup {
        Some(run_setup) => run_setup.warm_start.clone(),
        None => Some(directory.keep(name).and_then(|kept| store::file_fingerprint(&kept))?),
    };
    Ok(checksum.map(|checksum| (kept_path(&directory.path, name, &checksum), checksum)))
}

impl RunSetup {
    /// The configuration with what the run has fixed filled in.
    pub fn completed(&self, config: &Config) -> Result<Config> {
        match &config.problem {
            // A run ends with the scheme that it began with.
            ProblemConfig::Heat(_) if !self.is_native => config.with("rod.damped_steps", 0),
            ProblemConfig::Heat(_) => Ok(config.clone()),
            ProblemConfig::Closure(_) => {
                let config = match config.file(FILE_KEY).filter(|_| !self.honours_closure_keys) {
                    Some(file) => config.with_stored_closure(file)?,
                    None => config.clone(),
                };
                Ok(self
                    .setup
                    .iter()
                    .fold(config, |config, setup| config.with_default("control.s_max", setup.s_max)))
            }
        }
    }

    pub fn require_same_problem(&self, config: &Config, out: &Path, monitor: &dyn Monitor) -> Result<()> {
        let (config, mut stored) = (self.completed(config)?, self.identity.clone());
        let own = config.identity(&mut self.checksums.clone(), monitor)?;
        config.update_checksums(&own, &mut stored)?;
        if !self.is_native {
            let entry = |key: &str| own.get(key).map(|value| (key.to_string(), value.clone()));
            stored.extend(entry("rod.damped_steps"));
            // Version 1 wrote over a warm start, so there is nothing left to compare.
            if warm_start(&config, out).is_some() && stored.contains_key(INITIAL_FILE_KEY) {
                stored.extend(entry(INITIAL_FILE_KEY));
            }
        }
        if !self.honours_closure_keys && stored.contains_key(FILE_KEY) {
            // The file overruled these, or they belonged to no term.
            let is_overruled = |key: &String| {
                key.ends_with(".points")
                    || (!own.contains_key(key)
                        && ["control.", "closure."].iter().any(|start| key.starts_with(start)))
            };
            stored.retain(|key, _| key == FILE_KEY || !is_overruled(key));
            stored.extend(own.clone().into_iter().filter(|(key, _)| is_overruled(key)));
        }
        match config.difference_from(&own, &stored) {
            Some([key, before, now]) => refuse!(
                "{} holds another problem: {key} was {before} and is now {now}; resume with its config.toml, or choose another --out",
                out.display()
            ),
            None => Ok(()),
        }
    }
}

impl Stored {
    pub fn load(out: &Path) -> Result<Self> {
        let with_cure = |error: Error| {
            Error::Input(format!("{error}; its other files are intact, and --overwrite starts the run again"))
        };
        let run_setup = store::load::<_, format_1::RunSetup>(&out.join(SETUP_FILE)).map_err(with_cure)?;
        let history =
            run_setup.as_ref().map(|_| store::load::<_, format_1::History>(&out.join(PROGRESS_FILE)));
        Ok(Self { history: history.transpose().map_err(with_cure)?.flatten(), run_setup })
    }
}
