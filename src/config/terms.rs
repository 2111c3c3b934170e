//! The keys of a closure: `[closure]`, and `[control]` for the eddy viscosity.

use super::closure_file::{CLOSURE_FILE, ClosureFile, StoredTerm};
use super::formula::{self, Resolution};
use super::function::{Definition, Profile};
use super::reader::{Reader, Sign};
use crate::closure::model::{ClosureModel, WrittenClosure};
use crate::closure::terms::Kind;
use crate::closure::terms::term::{Options, Setting};
use crate::{Result, limits};

pub const FILE_KEY: &str = "closure.file";
pub const TRANSFER_KEY: &str = "closure.transfer";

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
    pub written: Option<WrittenClosure>,
    /// Each learned parameter's part of the κ-test's direction.
    pub directions: Option<Vec<Vec<f64>>>,
    /// These also serve Leith's closure, as a baseline.
    pub s_max: Option<f64>,
    pub nu0: f64,
    pub sobolev: [f64; 2],
    /// Whether those lengths are in units of s, and not of σ.
    pub is_sobolev_in_s: bool,
}

impl Terms {
    pub fn model(&self, setting: &Setting, strengths: &[Vec<f64>]) -> ClosureModel {
        let terms = self.list.iter().map(|term| term.kind.build(setting, term.options.clone()));
        ClosureModel::new(setting, terms, self.written.as_ref(), strengths)
    }

    /// Whether it is the paper's closure.
    pub fn is_eddy_viscosity_alone(&self) -> bool {
        self.written.is_none() && matches!(&self.list[..], [term] if term.kind == Kind::EddyViscosity)
    }
}

/// The keys of `[check]` that terms add.
pub fn check_keys() -> Vec<&'static str> {
    Kind::all().filter(|&kind| kind != Kind::EddyViscosity).map(|kind| kind.names().name).collect()
}

pub fn read(reader: &mut Reader, resolution: Resolution) -> Result<Terms> {
    reader
        .allow("control", &["initial", "points", "s_max", "nu0", "sobolev", "sobolev_unit", "min", "max"])?;
    reader.allow(
        "closure",
        &[&["terms", "formula", "parameters", "file", "transfer"], &check_keys()[..]].concat(),
    )?;
    let is_transferred = reader.optional(TRANSFER_KEY, |reader, key| reader.flag(key))?.unwrap_or(false);
    let file = reader.optional(FILE_KEY, |reader, _| stored(reader, resolution, is_transferred))?;
    let written = match file.as_ref().and_then(|file| file.written.clone()) {
        Some(written) => Some(formula::restricted(reader, written)?),
        None => reader.optional(formula::KEY, |reader, _| formula::read(reader, resolution))?,
    };
    let complaint = format!("these are for a formula; write {}, or remove them", formula::KEY);
    reader.require(
        written.is_some() || !reader.has(formula::PARAMETERS_KEY),
        formula::PARAMETERS_KEY,
        complaint,
    )?;
    if let Some(file) = &file {
        reader.default("closure.terms", file.terms.keys().cloned().collect::<Vec<String>>());
    }
    let kinds = kinds(reader, written.is_some())?;
    for name in written.iter().flat_map(|written| &written.parameters).map(|definition| &definition.name) {
        let is_free = kinds.iter().all(|kind| kind.names().name != name);
        reader.require(
            is_free,
            &format!("{}.{name}", formula::PARAMETERS_KEY),
            "a term in closure.terms has this name; choose another",
        )?;
    }
    for name in file.iter().flat_map(|file| file.terms.keys()) {
        reader.require(
            kinds.iter().any(|kind| kind.names().name == name),
            "closure.terms",
            format!("{FILE_KEY} also holds \"{name}\"; list it too, or remove this key"),
        )?;
    }
    refuse_idle_keys(reader, &kinds, file.is_some())?;
    let mut list = Vec::new();
    for &kind in &kinds {
        list.push(match file.as_ref().and_then(|file| file.terms.get(kind.names().name)) {
            Some(stored) => stored_term(reader, kind, stored, resolution)?,
            None => term(reader, kind)?,
        });
    }
    Ok(Terms {
        list,
        directions: formula::directions(reader, written.as_ref(), resolution)?,
        written,
        s_max: reader.optional("control.s_max", |reader, key| reader.number(key, Sign::Positive))?,
        nu0: reader.default("control.nu0", 0.01).number("control.nu0", Sign::NotNegative)?,
        sobolev: reader
            .default("control.sobolev", vec![0.1, 0.1])
            .numbers("control.sobolev", Sign::NotNegative)?,
        is_sobolev_in_s: reader
            .default("control.sobolev_unit", "sigma")
            .choice("control.sobolev_unit", &[("sigma", false), ("s", true)])?,
    })
}

/// The closure.json that `key` names, itself or by its run's folder.
pub fn closure_path(reader: &mut Reader, key: &str) -> Result<std::path::PathBuf> {
    let paths = reader.paths(key)?;
    reader.require(paths.len() == 1, key, "several files match; name one")?;
    if !paths[0].is_dir() {
        return Ok(paths[0].clone());
    }
    reader.files.pop();
    reader.document.insert(key, paths[0].join(CLOSURE_FILE).to_string_lossy().as_ref());
    reader.paths(key).map(|paths| paths[0].clone())
}

/// A closure stands for the scales that one filter removes from one box. One that `is_transferred` takes the
/// lengths of this flow's filter.
fn stored(
    reader: &mut Reader,
    Resolution { length, grid, modes, filter }: Resolution,
    is_transferred: bool,
) -> Result<ClosureFile> {
    let path = closure_path(reader, FILE_KEY)?;
    let mut file =
        ClosureFile::read(&path).map_err(|error| error.about(reader.document.describe(FILE_KEY)))?;
    if is_transferred {
        file.transfer(filter);
    }
    let (then, now) = (file.stratification, reader.stratification);
    reader.require(
        then.layers() <= now.layers(),
        FILE_KEY,
        "it was learned with two layers, and this flow has one; set flow.depths, or learn another",
    )?;
    if !is_transferred {
        if then != now {
            reader
                .warnings
                .push(format!("{FILE_KEY}: it was learned with other layers or another deformation radius"));
        }
        if let Some(own) = Some(file.modes.unwrap_or(file.filter.cutoff))
            .filter(|&own| own != modes && file.filter.cutoff == filter.cutoff)
        {
            reader
                .warnings
                .push(format!("{FILE_KEY}: it was learned with les.modes = {own}, and this LES has {modes}"));
        }
    }
    if let Some(own) = file.grid.filter(|&own| own != grid && !is_transferred) {
        reader.warnings.push(format!("{FILE_KEY}: its formula was learned on a grid of {own} points; on {grid}, `spacing` has another value and products alias otherwise"));
    }
    let is_close = |a: f64, b: f64| (a / b - 1.0).abs() < 1e-9;
    for (key, is_same, value) in [
        ("les.cutoff", file.filter.cutoff == filter.cutoff, file.filter.cutoff.to_string()),
        ("flow.length", is_close(file.length, length), file.length.to_string()),
        ("les.filter", file.filter.shape == filter.shape, format!("{:?}", file.filter.shape).to_lowercase()),
        ("les.filter_width", is_close(file.filter.width, filter.width), file.filter.width.to_string()),
    ] {
        let other = if ["les.cutoff", "les.filter_width"].contains(&key) {
            format!("set {TRANSFER_KEY} = true to try it here")
        } else {
            "learn another".into()
        };
        let complaint =
            format!("the closure in {} was learned with {value}; use that, or {other}", path.display());
        reader.require(is_same, key, complaint)?;
    }
    Ok(file)
}

/// In a fixed order, so that the order in which they are listed changes no bit.
fn kinds(reader: &mut Reader, has_formula: bool) -> Result<Vec<Kind>> {
    const KEY: &str = "closure.terms";
    let options: Vec<(&str, Kind)> = Kind::all().map(|kind| (kind.names().name, kind)).collect();
    if let Some(word) = reader.document.get(KEY).filter(|value| !value.is_array()).cloned() {
        reader.document.insert(KEY, vec![word]);
    }
    let count = reader
        .default(KEY, Vec::from_iter((!has_formula).then_some(Kind::EddyViscosity.names().name)))
        .length(KEY);
    let named = (0..count)
        .map(|index| reader.choice(&format!("{KEY}.{index}"), &options))
        .collect::<Result<Vec<Kind>>>()?;
    let kinds: Vec<Kind> = Kind::all().filter(|kind| named.contains(kind)).collect();
    let names: Vec<&str> = options.iter().map(|(name, _)| *name).collect();
    reader.require(
        (count > 0 || has_formula) && kinds.len() == count,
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
        options: Options { points, bounds: reader.bounds(&section)?, ..Options::default() },
        initial,
        direction: reader.optional(&direction_key(kind), function)?,
    })
}

/// A term that `closure.file` holds. Its keys may change its points, its bounds and `s_max`.
fn stored_term(
    reader: &mut Reader,
    kind: Kind,
    stored: &StoredTerm,
    resolution: Resolution,
) -> Result<TermConfig> {
    let eta = resolution.length / resolution.filter.cutoff as f64;
    let key = |name: &str| format!("{}.{name}", section(kind));
    let has_own_points = reader.has(&key("points"));
    if kind == Kind::EddyViscosity {
        let nu0 = stored.constants["nu0"];
        let points = toml::Value::from(stored.points.len().max(2) as i64);
        for (name, value) in
            [("points", points), ("s_max", stored.constants["s_max"].into()), ("nu0", nu0.into())]
        {
            if !reader.has(&key(name)) {
                reader.document.insert(&key(name), value);
            }
        }
        reader.require(
            reader.number("control.nu0", Sign::NotNegative)? == nu0,
            "control.nu0",
            format!("the φ in {FILE_KEY} belongs to ν₀ = {nu0}; use that, or remove this key"),
        )?;
        if (stored.constants["eta"] / eta - 1.0).abs() > 1e-9 {
            reader.warnings.push(format!(
                "{FILE_KEY}: its eta = {} is used, though L/k_c is {eta}",
                stored.constants["eta"]
            ));
        }
    }
    let mut term = term(reader, kind)?;
    reader.require(
        matches!(term.initial, Initial::Usual),
        &key("initial"),
        format!("{FILE_KEY} gives this term's values too; keep one of the two"),
    )?;
    reader.document.remove(&key("initial"));
    let [min, max] = [term.options.bounds[0].or(stored.min), term.options.bounds[1].or(stored.max)];
    reader.require(
        min.zip(max).is_none_or(|(min, max)| min <= max),
        &key(if reader.has(&key("min")) { "min" } else { "max" }),
        format!("this contradicts the other bound, which {FILE_KEY} holds; give both"),
    )?;
    let keeps_points = !has_own_points || term.options.points == Some(stored.points.len());
    term.options = Options {
        places: keeps_points.then(|| stored.points.clone()),
        width: kind.names().constants.first().map(|name| stored.constants[*name]),
        bounds: [min, max],
        ..term.options
    };
    Ok(TermConfig { initial: Initial::Stored(stored.clone()), ..term })
}

/// The keys that describe the closure itself, apart from its bounds.
pub fn defining_keys() -> Vec<String> {
    let of_terms =
        Kind::all().flat_map(|kind| ["initial", "points"].map(|name| format!("{}.{name}", section(kind))));
    [FILE_KEY, formula::KEY, formula::PARAMETERS_KEY, "closure.terms", "control.s_max", "control.nu0"]
        .map(String::from)
        .into_iter()
        .chain(of_terms)
        .collect()
}

/// Keys for a term that is not there would be ignored in silence. Beside a stored closure, where the
/// configurations of earlier runs may hold them, they are left out with a warning.
fn refuse_idle_keys(reader: &mut Reader, kinds: &[Kind], has_file: bool) -> Result<()> {
    for kind in Kind::all().filter(|kind| !kinds.contains(kind)) {
        let keys = ["initial", "points", "min", "max"].map(|name| format!("{}.{name}", section(kind)));
        for key in keys.iter().chain([&direction_key(kind)]) {
            if !reader.has(key) || reader.is_word(key, "leith") || reader.is_word(key, "auto") {
                continue;
            }
            let complaint = format!(
                "this is for the term \"{}\"; add it to closure.terms, or remove the key",
                kind.names().name
            );
            reader.require(has_file && !reader.document.is_overridden(key), key, &complaint)?;
            reader.warnings.push(format!("{} is left out: {complaint}", reader.document.describe(key)));
            reader.document.remove(key);
        }
    }
    Ok(())
}
