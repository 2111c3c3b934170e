//! Configurations: TOML in, checked and complete settings out.

pub mod bands;
pub mod baselines;
pub mod closure;
mod closure_checks;
pub mod closure_file;
mod closure_keys;
mod document;
pub mod extra_flows;
pub mod flow;
pub mod formula;
pub mod function;
pub mod heat;
mod network;
pub mod optimizer;
mod reader;
pub mod sampling;
pub mod score;
pub mod shipped;
mod sources;
mod stored_parameter;
mod target;
pub mod terms;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use self::closure::ClosureConfig;
use self::closure_file::{CLOSURE_FILE, ClosureFile};
use self::document::Document;
use self::heat::HeatConfig;
use self::optimizer::OptimizerConfig;
use self::reader::Reader;
use crate::error::refuse;
use crate::io::checksums::Checksums;
use crate::io::text;
use crate::{Monitor, Result, limits};

const FORMAT: i64 = 1;

macro_rules! shipped {
    ($($name:literal),* $(,)?) => { &[$(($name, include_str!(concat!("../../configs/", $name, ".toml")))),*] };
}

#[derive(Clone, Debug)]
pub(crate) enum ProblemConfig {
    Heat(Box<HeatConfig>),
    Closure(Box<ClosureConfig>),
}

/// A checked configuration, with every default filled in.
#[derive(Clone, Debug)]
pub struct Config {
    pub(crate) problem: ProblemConfig,
    pub(crate) optimizer: OptimizerConfig,
    pub(crate) implied: Implied,
    /// What reading it found worth a word.
    pub(crate) warnings: Vec<String>,
    document: Document,
    defaults: Document,
    /// Each key that names files, and those files.
    files: Vec<(String, Vec<PathBuf>)>,
    /// The file that it was read from.
    source: Option<PathBuf>,
}

/// What a model's configuration left out, and has only as a stand-in.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Implied {
    pub target: bool,
    pub closure: bool,
}

/// What defines a problem, by key: not when to stop, and a file's contents, not its place.
pub(crate) type Identity = BTreeMap<String, String>;

/// The starts of the keys that a resumed run may change.
const INCIDENTAL: [&str; 10] = [
    "score.",
    "correction.",
    "format",
    "optimizer.gradient_tolerance",
    "optimizer.patience",
    "target.noise",
    "check.",
    "simulate.",
    "optimizer.max_iterations",
    "optimizer.tolerance",
];

impl Config {
    /// The configurations that come with tangentflow: each name, and its text.
    pub const SHIPPED: &[(&str, &str)] = shipped![
        "closure-first",
        "closure-quick",
        "closure-3a",
        "closure-3b",
        "closure-ensemble",
        "closure-re20000",
        "closure-jets",
        "closure-decaying",
        "benchmark-hoekstra",
        "benchmark-paper",
        "benchmark-re20000",
        "ocean-first",
        "benchmark-ocean-eddy",
        "benchmark-ocean-jet",
        "heat-2b",
        "paper-1a",
        "paper-1b",
        "paper-2a",
        "paper-2b",
        "paper-3a",
        "paper-3b",
    ];

    /// Reads a file. Each of the `overrides` is `section.key=VALUE`, as for `--set`.
    pub fn load(path: &Path, overrides: &[String]) -> Result<Self> {
        Self::load_with(Self::parse, path, overrides)
    }

    /// As [`Self::load`], for a [`Model`](crate::study::Model): see [`Self::parse_model`].
    pub fn load_model(path: &Path, overrides: &[String]) -> Result<Self> {
        Self::load_with(Self::parse_model, path, overrides)
    }

    fn load_with(
        parse: fn(&str, &Path, &[String]) -> Result<Self>,
        path: &Path,
        overrides: &[String],
    ) -> Result<Self> {
        let text = text::read(path, limits::CONFIGURATION_BYTES)?;
        parse(&text, path.parent().unwrap_or(Path::new("")), overrides)
            .map(|config| Self { source: Some(path.into()), ..config })
            .map_err(|error| error.about(path.display()))
    }

    /// Reads TOML text, whose paths are relative to `folder`.
    pub fn parse(text: &str, folder: &Path, overrides: &[String]) -> Result<Self> {
        Self::read(Document::parse(text)?.with_all(overrides)?, folder)
    }

    /// As [`Self::parse`], for a [`Model`](crate::study::Model), which needs only `[flow]` and `[les]`, and
    /// no duration. It has no closure if there is nothing else, or if `closure.terms` is empty and it has no formula.
    pub fn parse_model(text: &str, folder: &Path, overrides: &[String]) -> Result<Self> {
        let mut document = Document::parse(text)?.with_all(overrides)?;
        if document.get("rod").is_some() {
            return Self::read(document, folder);
        }
        let lacks = |keys: [&str; 2]| keys.iter().all(|key| document.get(key).is_none());
        let has_no_terms =
            document.get("closure.terms").and_then(toml::Value::as_array).is_some_and(Vec::is_empty)
                && document.get(formula::KEY).is_none();
        let target = lacks(["dns", "target"]);
        let implied = Implied { target, closure: has_no_terms || (target && lacks(["closure", "control"])) };
        if has_no_terms {
            document.remove("closure.terms");
        }
        let like = |key: &str| document.get(key).cloned().unwrap_or(1.into());
        let stand_ins = [
            ("problem", "closure".into()),
            ("flow.duration", like("les.dt")),
            ("dns.grid", like("les.grid")),
            ("dns.dt", like("les.dt")),
        ];
        let alike = ["modes", "sponge"]
            .map(|name| (format!("dns.{name}"), document.get(&format!("les.{name}")).cloned()));
        let alike = alike.iter().filter_map(|(key, value)| Some((key.as_str(), value.clone()?)));
        for (key, value) in stand_ins.into_iter().chain(alike) {
            if document.get(key).is_none() && (target || !key.starts_with("dns")) {
                document.insert(key, value);
            }
        }
        Ok(Self { implied, ..Self::read(document, folder)? })
    }

    fn read(document: Document, folder: &Path) -> Result<Self> {
        let mut reader = Reader::new(document, folder.into());
        if reader.default("format", FORMAT).integer("format", 1..=i64::MAX)? > FORMAT {
            return Err(reader.error("format", "this file is for a newer tangentflow; upgrade"));
        }
        let (problem, optimizer) = if reader.choice("problem", &[("closure", false), ("heat", true)])? {
            heat::read(&mut reader).map(|(heat, optimizer)| (ProblemConfig::Heat(heat.into()), optimizer))?
        } else {
            let (mut closure, optimizer) = closure_keys::read(&mut reader)?;
            closure.extra_flows = extra_flows::read(&mut reader, &closure, &optimizer)?;
            (ProblemConfig::Closure(closure.into()), optimizer)
        };
        let Reader { document, defaults, files, warnings, .. } = reader;
        Ok(Self {
            problem,
            optimizer,
            implied: Implied::default(),
            warnings,
            document,
            defaults,
            files,
            source: None,
        })
    }

    /// The configuration as TOML, with its defaults filled in and its paths absolute.
    pub fn to_toml(&self) -> String {
        self.document.to_toml()
    }

    /// The same configuration with `key` set to `value`.
    pub(crate) fn with(&self, key: &str, value: impl Into<toml::Value>) -> Result<Self> {
        let mut document = self.document.clone();
        document.insert(key, value);
        let config = Self::read(document, Path::new(""))?;
        Ok(Self { source: self.source.clone(), warnings: self.warnings.clone(), ..config })
    }

    /// The same configuration with `key` set to `{ file = path }`.
    fn with_file(&self, key: &str, path: &Path) -> Result<Self> {
        self.with(key, toml::Table::from_iter([("file".into(), path.to_string_lossy().as_ref().into())]))
    }

    /// The same configuration, starting from a stored control: a control.csv, a closure's file, or
    /// the folder of the run that wrote either.
    pub(crate) fn with_control(&self, path: &Path) -> Result<Self> {
        let (table, closure) = match path.is_dir() {
            true => (path.join("control.csv"), Some(path.join(CLOSURE_FILE)).filter(|file| file.exists())),
            false => (
                path.into(),
                path.extension().is_some_and(|extension| extension == "json").then(|| path.into()),
            ),
        };
        crate::io::open(closure.as_ref().unwrap_or(&table), u64::MAX)?;
        let mut config = self.clone();
        config.document.remove(terms::FILE_KEY);
        match (&self.problem, closure) {
            (ProblemConfig::Closure(_), Some(file)) => config.with_stored_closure(&file),
            (ProblemConfig::Heat(_), Some(file)) => {
                refuse!("{} is a closure; give a heat run's control.csv", file.display())
            }
            (_, None) => config.with_file("control.initial", &table),
        }
    }

    /// The same configuration with the closure in `file`, whatever its own keys say of one.
    pub(crate) fn with_stored_closure(&self, file: &Path) -> Result<Self> {
        let mut config = self.clone();
        terms::defining_keys().iter().for_each(|key| config.document.remove(key));
        config.document.remove(formula::DIRECTIONS_KEY);
        let stored = ClosureFile::read(file).ok().and_then(|stored| stored.written);
        for definition in stored.iter().flat_map(|written| &written.parameters) {
            for key in
                ["min", "max"].map(|bound| format!("{}.{}.{bound}", formula::PARAMETERS_KEY, definition.name))
            {
                if let Some(bound) = self.document.get(&key) {
                    config.document.insert(&key, bound.clone());
                }
            }
        }
        config.document.forget_overrides();
        config.document.insert(terms::FILE_KEY, file.to_string_lossy().as_ref());
        let mut config = Self { source: self.source.clone(), ..Self::read(config.document, Path::new(""))? };
        // The keys of the terms that it replaces are no mistake.
        config.warnings.retain(|warning| warning.starts_with(terms::FILE_KEY));
        for key in terms::defining_keys().iter().filter(|key| self.document.is_overridden(key)) {
            let is_kept = self.keys_in(&[key]).values().eq(config.keys_in(&[key]).values());
            if !is_kept && self.document.get(key) != self.defaults.get(key) {
                config.warnings.push(format!("{key} gives way to the closure in {}", file.display()));
            }
        }
        Ok(config)
    }

    /// The file that `key` names, if it names just one.
    pub(crate) fn file(&self, key: &str) -> Option<&Path> {
        self.files.iter().find(|(known, paths)| known == key && paths.len() == 1).map(|(_, paths)| &*paths[0])
    }

    /// Every file that a job on this configuration reads.
    pub(crate) fn inputs(&self) -> Vec<PathBuf> {
        self.source.iter().chain(self.files.iter().flat_map(|(_, paths)| paths)).cloned().collect()
    }

    /// Fills in a default that only the computation could find.
    pub(crate) fn with_default(&self, key: &str, value: f64) -> Self {
        let mut config = self.clone();
        if config.document.get(key).is_none() {
            config.document.insert(key, value);
        }
        config
    }

    /// The same configuration, with the default scores if it asks for none.
    pub(crate) fn with_scores(&self) -> Result<Self> {
        if self.document.get("score").is_some() {
            Ok(self.clone())
        } else {
            self.with("score", toml::Table::new())
        }
    }

    /// How often the levels are corrected for a long-run bias.
    pub(crate) fn correction_rounds(&self) -> usize {
        match &self.problem {
            ProblemConfig::Heat(_) => 0,
            ProblemConfig::Closure(closure) => closure.correction.rounds,
        }
    }

    /// The keys that have one of these `starts`, with their values.
    pub(crate) fn keys_in(&self, starts: &[&str]) -> Identity {
        let is_wanted = |(key, _): &(String, String)| starts.iter().any(|start| key.starts_with(start));
        self.document.leaves().into_iter().filter(is_wanted).collect()
    }

    /// The text of the closure's formula, if it has one.
    pub(crate) fn formula(&self) -> Option<&str> {
        let ProblemConfig::Closure(closure) = &self.problem else { return None };
        closure.terms.written.as_ref().map(|written| written.formula.text())
    }

    pub(crate) fn problem_name(&self) -> &'static str {
        match self.problem {
            ProblemConfig::Heat(_) => "heat",
            ProblemConfig::Closure(_) => "closure",
        }
    }

    /// The quantity that the paper constrains.
    pub(crate) fn usual_constraint(&self) -> &'static str {
        match self.problem {
            ProblemConfig::Heat(_) => "energy",
            ProblemConfig::Closure(_) => "enstrophy",
        }
    }

    pub(crate) fn identity(&self, checksums: &mut Checksums, monitor: &dyn Monitor) -> Result<Identity> {
        let mut identity: Identity = self.document.leaves().into_iter().collect();
        for (key, paths) in &self.files {
            identity.insert(
                key.clone(),
                format!("a file with the checksum {}", checksums.of(key, paths, monitor)?),
            );
        }
        identity.retain(|key, _| !INCIDENTAL.iter().any(|start| key.starts_with(start)));
        Ok(identity)
    }

    /// Takes from its `own` identity the checksums of folders that the `stored` one has in an earlier form.
    pub(crate) fn update_checksums(&self, own: &Identity, stored: &mut Identity) -> Result<()> {
        for (key, paths) in self.files.iter().filter(|(_, paths)| paths.iter().any(|path| path.is_dir())) {
            if let Some((then, now)) = stored.get_mut(key).zip(own.get(key))
                && then != now
                && then.ends_with(&Checksums::with_everything(paths)?)
            {
                then.clone_from(now);
            }
        }
        Ok(())
    }

    /// The first key in which its `own` identity is not the `stored` one, with its value then and now. A key
    /// that either of them lacks counts as its default.
    pub(crate) fn difference_from(&self, own: &Identity, stored: &Identity) -> Option<[String; 3]> {
        let defaults = Identity::from_iter(self.defaults.leaves());
        let value = |identity: &Identity, key: &str| {
            identity.get(key).or(defaults.get(key)).map_or("not set".into(), String::clone)
        };
        let keys = ["problem"].into_iter().chain(stored.keys().chain(own.keys()).map(String::as_str));
        keys.map(|key| [key.into(), value(stored, key), value(own, key)]).find(|[_, then, now]| then != now)
    }
}
