//! The keys of a closure's terms: `[closure]`, and `[control]` for the eddy viscosity.

use super::closure_file::{ClosureFile, StoredTerm};
use super::function::{Definition, Profile};
use super::reader::{Reader, Sign};
use crate::closure::physics::Filter;
use crate::closure::terms::Kind;
use crate::closure::terms::term::Options;
use crate::{Result, limits};

pub const FILE_KEY: &str = "closure.file";

/// Where a term starts.
#[derive(Clone, Debug)]
pub enum Initial {
    /// At its own guess: for the eddy viscosity, Leith's closure.
    Usual,
    Given(Profile),
    Stored(StoredTerm),
}

#[derive(Clone, Debug)]
pub struct TermConfig {
    pub kind: Kind,
    pub options: Options,
    pub initial: Initial,
    /// Its part of the κ-test's direction.
    pub direction: Option<Profile>,
}

#[derive(Clone, Debug)]
pub struct Terms {
    pub list: Vec<TermConfig>,
    /// These also serve Leith's closure, as a baseline.
    pub s_max: Option<f64>,
    pub nu0: f64,
    pub sobolev: [f64; 2],
}

/// The keys of `[check]` that terms add.
pub fn check_keys() -> Vec<&'static str> {
    Kind::learnable().filter(|&kind| kind != Kind::EddyViscosity).map(|kind| kind.names().name).collect()
}

pub fn read(reader: &mut Reader, length: f64, filter: Filter) -> Result<Terms> {
    reader.allow("control", &["initial", "points", "s_max", "nu0", "sobolev", "min", "max"])?;
    reader.allow("closure", &[&["terms", "file"], &check_keys()[..]].concat())?;
    let file = reader.optional(FILE_KEY, |reader, _| stored(reader, length, filter))?;
    if let Some(file) = &file {
        reader.document.insert("closure.terms", file.terms.keys().cloned().collect::<Vec<String>>());
        Kind::learnable().for_each(|kind| reader.document.remove(&format!("{}.initial", section(kind))));
    }
    let kinds = kinds(reader)?;
    let mut list = kinds.iter().map(|&kind| term(reader, kind)).collect::<Result<Vec<_>>>()?;
    if file.is_none() {
        refuse_idle_keys(reader, &kinds)?;
    }
    for term in &mut list {
        let Some(stored) = file.as_ref().and_then(|file| file.terms.get(term.kind.names().name)) else {
            continue;
        };
        let is_bounded = term.options.bounds != [None; 2];
        term.options = Options {
            points: Some(stored.points.len()),
            bounds: if is_bounded { term.options.bounds } else { [stored.min, stored.max] },
        };
        term.initial = Initial::Stored(stored.clone());
        for name in ["s_max", "nu0"].into_iter().filter(|_| term.kind == Kind::EddyViscosity) {
            let value = stored.constants.get(name).ok_or_else(|| {
                reader.error(FILE_KEY, format!("the eddy viscosity lacks `{name}`; mend the file"))
            })?;
            reader.document.insert(&format!("control.{name}"), *value);
        }
    }
    Ok(Terms {
        list,
        s_max: reader.optional("control.s_max", |reader, key| reader.number(key, Sign::Positive))?,
        nu0: reader.default("control.nu0", 0.01).number("control.nu0", Sign::NotNegative)?,
        sobolev: reader
            .default("control.sobolev", vec![0.1, 0.1])
            .numbers("control.sobolev", Sign::NotNegative)?,
    })
}

/// A closure stands for the scales that one filter removes from one box.
fn stored(reader: &mut Reader, length: f64, filter: Filter) -> Result<ClosureFile> {
    let paths = reader.paths(FILE_KEY)?;
    reader.require(paths.len() == 1, FILE_KEY, "several files match; name one")?;
    let file =
        ClosureFile::read(&paths[0]).map_err(|error| error.about(reader.document.describe(FILE_KEY)))?;
    let is_close = |a: f64, b: f64| (a / b - 1.0).abs() < 1e-9;
    for (key, is_same, value) in [
        ("les.cutoff", file.filter.cutoff == filter.cutoff, file.filter.cutoff.to_string()),
        ("flow.length", is_close(file.length, length), file.length.to_string()),
        ("les.filter", file.filter.shape == filter.shape, format!("{:?}", file.filter.shape).to_lowercase()),
        ("les.filter_width", is_close(file.filter.width, filter.width), file.filter.width.to_string()),
    ] {
        let complaint = format!(
            "the closure in {} was learned with {value}; use that, or learn another",
            paths[0].display()
        );
        reader.require(is_same, key, complaint)?;
    }
    Ok(file)
}

/// In a fixed order, so that the order in which they are listed changes no bit.
fn kinds(reader: &mut Reader) -> Result<Vec<Kind>> {
    const KEY: &str = "closure.terms";
    let options: Vec<(&str, Kind)> = Kind::learnable().map(|kind| (kind.names().name, kind)).collect();
    if let Some(word) = reader.document.get(KEY).filter(|value| !value.is_array()).cloned() {
        reader.document.insert(KEY, vec![word]);
    }
    let count = reader.default(KEY, vec![Kind::EddyViscosity.names().name]).length(KEY);
    let named = (0..count)
        .map(|index| reader.choice(&format!("{KEY}.{index}"), &options))
        .collect::<Result<Vec<Kind>>>()?;
    let kinds: Vec<Kind> = Kind::learnable().filter(|kind| named.contains(kind)).collect();
    let names: Vec<&str> = options.iter().map(|(name, _)| *name).collect();
    reader.require(
        count > 0 && kinds.len() == count,
        KEY,
        format!("list one or more of {}, each once", names.join(", ")),
    )?;
    Ok(kinds)
}

fn section(kind: Kind) -> String {
    if kind == Kind::EddyViscosity { "control".into() } else { format!("closure.{}", kind.names().name) }
}

fn direction_key(kind: Kind) -> String {
    format!("check.{}", if kind == Kind::EddyViscosity { "direction" } else { kind.names().name })
}

fn term(reader: &mut Reader, kind: Kind) -> Result<TermConfig> {
    let (section, variable) = (section(kind), kind.names().variable);
    let [initial_key, points_key] = ["initial", "points"].map(|name| format!("{section}.{name}"));
    let usual = if kind == Kind::EddyViscosity {
        reader.default(&points_key, 128);
        "leith"
    } else {
        reader
            .allow(&section, &["initial", "min", "max", "points"][..3 + usize::from(variable.is_some())])?;
        "auto"
    };
    let function = |reader: &mut Reader, key: &str| match variable {
        Some(variable) => reader.profile(key, variable),
        None => reader.number(key, Sign::Any).and_then(|_| reader.profile(key, "x")),
    };
    let initial = match reader.default(&initial_key, usual).is_word(&initial_key, usual) {
        true => Initial::Usual,
        false => Initial::Given(function(reader, &initial_key)?),
    };
    if let Initial::Given(Profile { definition: Definition::File(source), .. }) = &initial {
        let is_whole =
            source.file.is_dir() || source.file.extension().is_some_and(|extension| extension == "json");
        reader.require(
            !is_whole,
            &initial_key,
            format!("expected a table; to start from a whole closure, set {FILE_KEY} to its closure.json"),
        )?;
    }
    let points = reader.optional(&points_key, |reader, key| reader.count(key, 2..=limits::CONTROL_POINTS))?;
    Ok(TermConfig {
        kind,
        options: Options { points, bounds: reader.bounds(&section)? },
        initial,
        direction: reader.optional(&direction_key(kind), function)?,
    })
}

/// Keys for a term that is not there would be ignored in silence.
fn refuse_idle_keys(reader: &Reader, kinds: &[Kind]) -> Result<()> {
    for kind in Kind::learnable().filter(|kind| !kinds.contains(kind)) {
        let keys = ["initial", "points", "min", "max"].map(|name| format!("{}.{name}", section(kind)));
        let is_idle =
            |key: &&String| reader.has(key) && !reader.is_word(key, "leith") && !reader.is_word(key, "auto");
        if let Some(key) = keys.iter().chain([&direction_key(kind)]).find(is_idle) {
            return Err(reader.error(
                key,
                format!(
                    "this is for the term \"{}\"; add it to closure.terms, or remove the key",
                    kind.names().name
                ),
            ));
        }
    }
    Ok(())
}
