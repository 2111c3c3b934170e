//! The closure problem's keys.

use super::extra_flows::{self, ExtraFlow};
use super::flow::{self, Truncation};
use super::formula::{self, Resolution};
use super::function::Field;
use super::optimizer::{ConstraintConfig, EDDY, Level, OptimizerConfig, ZONAL};
use super::reader::{Reader, Sign};
use super::score::{self, Correction, ScoreConfig};
use super::terms::{self, Terms};
use crate::Adjoint;
use crate::closure::functional::{Functional, Integral};
use crate::closure::measure::Measure;
use crate::closure::model::ClosureModel;
use crate::closure::physics::{Filter, Physics, Shape};
use crate::closure::random_forcing::Ring;
use crate::closure::system::System;
use crate::closure::terms::term::Setting;
use crate::engine::Engine;
use crate::error::refuse;
use crate::io::field::{FieldSource, Purpose};
use crate::numeric::brief;
use crate::optimize::Enforcement;
use crate::spectral::Spectrum;
use crate::{Error, Result, limits};

const OBJECTIVES: [(&str, Functional); 4] = [
    ("palinstrophy", Functional::History(Integral::Palinstrophy)),
    ("enstrophy", Functional::History(Integral::Enstrophy)),
    ("spectrum", Functional::Spectrum),
    ("vorticity", Functional::Vorticity(1)),
];
/// Each with whether it is of q, and not of ω.
const QUANTITIES: [(&str, (Integral, bool)); 4] = [
    ("enstrophy", (Integral::Enstrophy, false)),
    ("palinstrophy", (Integral::Palinstrophy, false)),
    ("energy", (Integral::Energy, false)),
    ("potential_enstrophy", (Integral::Enstrophy, true)),
];
const SHAPES: [(&str, Shape); 3] =
    [("sharp", Shape::Sharp), ("gaussian", Shape::Gaussian), ("box", Shape::Box)];

/// Where a DNS starts.
#[derive(Clone, Debug)]
pub enum Start {
    Seed(u64),
    /// As [`Reader::state`] gives them.
    Fields(Vec<Field>),
    /// One DNS for each window, from these snapshots.
    Snapshots(FieldSource),
}

/// The keys of `[dns]`. Lengths of time are counted in LES steps throughout.
#[derive(Clone, Debug)]
pub struct DnsConfig {
    pub grid: usize,
    pub truncation: Truncation,
    pub stride: usize,
    pub start: Start,
    /// The rms of a seeded field.
    pub amplitude: f64,
    pub spin_up: usize,
    /// The independent flows that share the windows.
    pub realisations: usize,
    /// Whether it runs in f32, whatever the precision of the job.
    pub is_single: bool,
}

#[derive(Clone, Debug)]
pub enum TargetConfig {
    Dns(DnsConfig),
    /// The user's own time series. `interval` is for files that hold no times.
    Series {
        source: FieldSource,
        interval: Option<f64>,
    },
}

#[derive(Clone, Copy, Debug)]
pub struct Windows {
    /// Training, validation and test.
    pub counts: [usize; 3],
    pub gap: usize,
    /// What two training windows that follow each other share. With it, there is no gap.
    pub overlap: usize,
    /// The run that follows the last window.
    pub free_run: usize,
}

#[derive(Clone, Copy, Debug)]
pub struct Simulate {
    pub steps: usize,
    pub snapshots: usize,
    pub with_dns: bool,
    pub with_subgrid: bool,
}

#[derive(Clone, Debug)]
pub struct ClosureConfig {
    pub physics: Physics,
    pub forcing: Field,
    pub random_forcing: Option<Ring>,
    pub topography: Option<Field>,
    pub grid: usize,
    pub truncation: Truncation,
    pub filter: Filter,
    pub dt: f64,
    /// In one window.
    pub steps: usize,
    pub target: TargetConfig,
    pub windows: Windows,
    pub simulate: Simulate,
    pub terms: Terms,
    pub score: Option<ScoreConfig>,
    pub correction: Correction,
    pub extra_flows: Vec<ExtraFlow>,
    /// Why no optimiser could work on it. Jobs that only solve forward need not care.
    pub untrainable: Option<Error>,
    /// The objective, then the constrained quantities.
    pub functionals: Vec<Measure>,
}

const OVERLAP_KEY: &str = "windows.overlap";
const SUBGRID_KEY: &str = "simulate.subgrid_forcing";
const GRIDS: std::ops::RangeInclusive<usize> = limits::SMALLEST_GRID..=limits::LARGEST_GRID;

pub fn read(reader: &mut Reader) -> Result<(ClosureConfig, OptimizerConfig)> {
    let sections = [
        "format",
        "problem",
        "flow",
        "dns",
        "les",
        "target",
        "windows",
        "control",
        "closure",
        "score",
        "correction",
        "objective",
        "constraint",
        "optimizer",
        "check",
        "simulate",
        extra_flows::KEY,
    ];
    reader.allow("", &sections)?;
    reader.allow("flow", &flow::KEYS)?;
    reader.allow(
        "dns",
        &[
            "grid",
            "dt",
            "initial",
            "seed",
            "amplitude",
            "spin_up",
            "realisations",
            "precision",
            "modes",
            "sponge",
        ],
    )?;
    reader.allow("les", &["grid", "dt", "cutoff", "filter", "filter_width", "modes", "sponge"])?;
    reader.allow("target", &["snapshots", "interval"])?;
    reader
        .allow("windows", &["training", "validation", "test", "gap", "overlap", "free_run", "snapshots"])?;
    reader.allow("objective", &["quantity", "every"])?;
    reader.allow("check", &[&["direction", "tolerance", "parameters"], &terms::check_keys()[..]].concat())?;
    reader.allow("simulate", &["duration", "snapshots", "dns", "subgrid_forcing"])?;

    let (grid, cutoff) =
        (reader.count("les.grid", GRIDS)?, reader.count("les.cutoff", 1..=limits::LARGEST_GRID)?);
    let physics = flow::physics(reader)?;
    let truncation = flow::truncation(reader, "les", grid, Some(cutoff))?;
    let duration = reader.number("flow.duration", Sign::Positive)?;
    let steps = reader.multiple(duration, "flow.duration", "les.dt", limits::STEPS)?;
    let dt = reader.number("les.dt", Sign::Positive)?;
    let width = reader.optional("les.filter_width", |reader, key| reader.number(key, Sign::Positive))?;
    let shape = reader.default("les.filter", "sharp").choice("les.filter", &SHAPES)?;
    let filter = Filter { shape, cutoff, width: width.unwrap_or(physics.length / cutoff as f64) };
    let resolution = Resolution { length: physics.length, grid, modes: truncation.modes, filter };
    let mut config = ClosureConfig {
        physics,
        forcing: reader.default("flow.forcing", "0").forcing("flow.forcing")?,
        random_forcing: None,
        topography: reader.optional("flow.topography", |reader, key| reader.field(key, Purpose::Forcing))?,
        grid,
        filter,
        dt,
        steps,
        target: target(reader, cutoff, dt)?,
        truncation,
        windows: windows(reader, steps, dt)?,
        simulate: Simulate {
            steps: if reader.has("simulate.duration") {
                steps_in(reader, "simulate.duration", dt)?.max(1)
            } else {
                steps
            },
            snapshots: reader
                .default("simulate.snapshots", 10)
                .count("simulate.snapshots", 1..=limits::STEPS)?,
            with_dns: reader.default("simulate.dns", true).flag("simulate.dns")?,
            with_subgrid: reader.optional(SUBGRID_KEY, |reader, key| reader.flag(key))?.unwrap_or(false),
        },
        terms: terms::read(reader, resolution)?,
        score: reader.optional("score", |reader, _| score::read(reader, resolution, dt, duration))?,
        correction: reader
            .optional("correction", |reader, _| score::correction(reader, dt, duration))?
            .unwrap_or_default(),
        extra_flows: Vec::new(),
        untrainable: None,
        functionals: Vec::new(),
    };
    let resolved = if let TargetConfig::Dns(dns) = &config.target {
        dns.truncation.modes
    } else {
        limits::LARGEST_GRID / 3
    };
    config.random_forcing =
        reader.optional("flow.random_forcing", |reader, key| flow::random_forcing(reader, key, resolved))?;
    let functional = objective(reader, &config)?;
    let first = if matches!(functional, Functional::Vorticity(_)) { physics.potential_view(0) } else { 0 };
    config.functionals.push(Measure { functional, first, last: first + physics.layers() - 1, without: None });
    let (optimizer, constrained) =
        reader.optimizer(&QUANTITIES, Some(cutoff), Some(config.windows.counts[0]), 20)?;
    for (index, (integral, is_potential)) in constrained.into_iter().enumerate() {
        let layer = optimizer.constraints[index].layer.map_or(0, |layer| layer - 1);
        let view = if is_potential { physics.potential_view(layer) } else { layer };
        let functional = on_band(Functional::Mean(integral), &optimizer.constraints[..=index])?;
        let (part, zonal) = (optimizer.constraints[index].part, physics.zonal_view(view));
        let view = if part == Some(ZONAL) { zonal } else { view };
        config.functionals.push(Measure {
            functional,
            first: view,
            last: view,
            without: (part == Some(EDDY)).then_some(zonal),
        });
        config.physics.has_zonal_views |= part.is_some();
    }
    require_support(reader, &config, &optimizer)?;
    require_whole_pieces(reader, &config)?;
    compile_formulas(reader, &config)?;
    if config.random_forcing.is_some()
        && matches!(config.target, TargetConfig::Series { .. })
        && config.compared_every().is_some()
    {
        reader.warnings.push("your series felt other random numbers than flow.random_forcing draws, so no closure can match its fields; set objective.quantity = \"spectrum\"".into());
    }
    config.untrainable = require_trainable(reader, &config, &optimizer).err();
    config.extra_flows = extra_flows::read(reader, &config, &optimizer)?;
    Ok((config, optimizer))
}

impl DnsConfig {
    /// What it runs on, in a job on this `engine`.
    pub fn engine(&self, engine: &Engine) -> Engine {
        if self.is_single { engine.in_single_precision() } else { engine.clone() }
    }
}

impl ClosureConfig {
    /// What the terms are told, given the flow's rms `vorticity`.
    pub fn setting(&self, s_max: f64, vorticity: f64) -> Setting {
        // A closure may undo only the damping that every flow has.
        let weaker = |weakest: Physics, own: &Physics| Physics {
            viscosity: weakest.viscosity.min(own.viscosity),
            drag: weakest.drag.min(own.drag),
            hyperviscosity: if weakest.hyperviscosity == own.hyperviscosity {
                own.hyperviscosity
            } else {
                (0.0, 1)
            },
            ..weakest
        };
        Setting {
            physics: self.extra_flows.iter().map(|flow| &flow.config.physics).fold(self.physics, weaker),
            filter: self.filter,
            grid: self.grid,
            modes: self.truncation.modes,
            vorticity,
            is_decaying: self.flows().all(Self::is_unforced),
            nu0: self.terms.nu0,
            s_max,
            sobolev: self
                .terms
                .sobolev
                .map(|length| if self.terms.is_sobolev_in_s { length / s_max } else { length }),
        }
    }

    /// For a solve. To be trained, it needs the strengths of its parameters.
    pub fn model(&self, setting: &Setting) -> ClosureModel {
        self.terms.model(setting, &[])
    }

    pub fn resolution(&self) -> Resolution {
        Resolution {
            length: self.physics.length,
            grid: self.grid,
            modes: self.truncation.modes,
            filter: self.filter,
        }
    }

    pub fn is_unforced(&self) -> bool {
        self.forcing.is_uniform() && self.random_forcing.is_none() && self.physics.mean_flow == [0.0; 2]
    }

    /// Its own flow, and then the extra ones.
    pub fn flows(&self) -> impl Iterator<Item = &Self> {
        std::iter::once(self).chain(self.extra_flows.iter().map(|flow| &flow.config))
    }

    /// What the LES holds of a `state`.
    pub fn filtered(&self, state: &Spectrum) -> Spectrum {
        self.filter.apply(state, self.truncation.modes, self.physics.length)
    }

    /// The LES before any of its fields is sampled, which is enough to compile it and to tell its size.
    pub fn bare_les(&self, model: ClosureModel) -> System {
        System {
            model,
            topography: self.topography.as_ref().map(|_| Spectrum::zero(1, 0)),
            sponge: self.truncation.sponge.clone(),
            observed: Filter::sharp(self.filter.cutoff),
            ..System::new(self.grid, self.truncation.modes, self.dt, self.physics)
        }
    }

    pub fn bare_dns(&self, DnsConfig { grid, stride, truncation, .. }: &DnsConfig) -> System {
        System {
            grid: *grid,
            cutoff: truncation.modes,
            sponge: truncation.sponge.clone(),
            dt: self.dt / *stride as f64,
            is_dns: true,
            observed: self.filter,
            stride: *stride,
            ..self.bare_les(ClosureModel::default())
        }
    }

    /// The same flow with another closure.
    pub fn with_terms(&self, terms: &Terms) -> Self {
        Self { terms: terms.clone(), score: None, ..self.clone() }
    }

    /// A model of the right size, for use before the flow is known.
    pub fn provisional_model(&self) -> ClosureModel {
        self.model(&self.setting(self.terms.s_max.unwrap_or(1.0), 1.0))
    }

    /// The steps between the target's fields that the objective compares, if it does.
    pub fn compared_every(&self) -> Option<usize> {
        if let Functional::Vorticity(every) = self.functionals[0].functional { Some(every) } else { None }
    }
}

fn objective(reader: &mut Reader, config: &ClosureConfig) -> Result<Functional> {
    const KEY: &str = "objective.every";
    let objective =
        reader.default("objective.quantity", "palinstrophy").choice("objective.quantity", &OBJECTIVES)?;
    if !reader.has(KEY) {
        return Ok(objective);
    }
    reader.require(
        objective == Functional::Vorticity(1),
        KEY,
        "only the \"vorticity\" objective compares fields; choose it, or remove this key",
    )?;
    let every = reader.multiple(reader.number(KEY, Sign::Positive)?, KEY, "les.dt", limits::STEPS)?;
    reader.require(
        config.steps.is_multiple_of(every),
        KEY,
        "must go into flow.duration a whole number of times; change either",
    )?;
    Ok(Functional::Vorticity(every))
}

/// The `functional` of the last of the `constraints`, on its band if it has one.
fn on_band(functional: Functional, constraints: &[ConstraintConfig]) -> Result<Functional> {
    let (Some((own, earlier)), Functional::Mean(integral)) = (constraints.split_last(), functional) else {
        return Ok(functional);
    };
    let Some(band) = own.band else { return Ok(functional) };
    if integral == Integral::Palinstrophy {
        refuse!(
            "{}: only the energy and the enstrophy have bands; choose one of them, or remove the band",
            own.key
        );
    }
    let overlaps = |other: &&ConstraintConfig| {
        let is_range = other.band == own.band
            && other.relation != own.relation
            && ![other.relation, own.relation].contains(&"equals");
        (other.quantity, other.layer, other.part) == (own.quantity, own.layer, own.part)
            && !is_range
            && other.band.is_some_and(|other| other[0] <= band[1] && band[0] <= other[1])
    };
    match earlier.iter().find(overlaps) {
        Some(other) => refuse!(
            "{}: the {} overlaps the {} of {}; give each shell to one band",
            own.key,
            own.label(),
            other.label(),
            other.key
        ),
        None => Ok(Functional::Band(integral, band)),
    }
}

/// Some mistakes and limits only show when a formula is compiled, and that must not wait for the DNS.
fn compile_formulas(reader: &mut Reader, config: &ClosureConfig) -> Result<()> {
    let baselines =
        config.score.iter().flat_map(|score| &score.given).map(|given| (given.key.as_str(), &given.terms));
    let own_key = if reader.has(formula::KEY) { formula::KEY } else { terms::FILE_KEY };
    for (key, terms) in
        baselines.chain([(own_key, &config.terms)]).filter(|(_, terms)| terms.written.is_some())
    {
        config
            .bare_les(config.with_terms(terms).provisional_model())
            .program()
            .map_err(|error| reader.error(key, error))?;
    }
    let has_stored = reader.has(terms::FILE_KEY)
        || config.score.iter().flat_map(|score| &score.given).any(|given| given.name == "run");
    if reader.has(terms::TRANSFER_KEY) && !has_stored {
        reader
            .warnings
            .push(format!("{} has no effect, since no closure is read from a file", terms::TRANSFER_KEY));
    }
    Ok(())
}

/// Refuses keys that contradict each other.
fn require_support(reader: &Reader, config: &ClosureConfig, optimizer: &OptimizerConfig) -> Result<()> {
    if let Some(ScoreConfig { seed: Some(seed), members, .. }) = config.score {
        // In a decaying flow, each member takes a seed.
        let scored = if config.is_unforced() { members as u64 } else { 1 };
        let TargetConfig::Dns(DnsConfig { start, spin_up, realisations, .. }) = &config.target else {
            return Err(reader.error(
                "score.seed",
                "the reference is the rest of your series, not a DNS; remove this key",
            ));
        };
        reader.require(
            !matches!(start, Start::Seed(own) if seed < *own + *realisations as u64 && *own < seed + scored),
            "score.seed",
            "this would repeat the flow that training saw; choose another than dns.seed, and than the seeds after it that dns.realisations takes",
        )?;
        reader.require(
            *spin_up > 0,
            "score.seed",
            "a random field needs time to develop; set dns.spin_up, or remove this key",
        )?;
    }
    reader.require(
        config.simulate.with_dns || !config.simulate.with_subgrid,
        SUBGRID_KEY,
        "this comes from the DNS; remove simulate.dns = false, or this key",
    )?;
    let windows: usize = config.windows.counts.iter().sum();
    reader.require(
        !matches!(&config.target, TargetConfig::Dns(dns) if dns.realisations > windows),
        "dns.realisations",
        format!("each needs a window, and there are {windows}; lower it, or raise windows.training"),
    )?;
    reader.require(
        config.correction.rounds == 0
            || (optimizer.enforcement == Enforcement::Retract && optimizer.constraints.iter().any(ConstraintConfig::follows_target)),
        "correction",
        "this moves the levels of retracted constraints with equals = \"target\"; add one, or remove the section",
    )?;
    Ok(())
}

/// Windows that overlap are put together from pieces, each as long as the time from one start to the next.
fn require_whole_pieces(reader: &Reader, config: &ClosureConfig) -> Result<()> {
    let Windows { gap, overlap, .. } = config.windows;
    if overlap == 0 {
        return Ok(());
    }
    reader.require(gap == 0, OVERLAP_KEY, "windows.gap keeps the windows apart; keep one of the two")?;
    reader.require(
        !reader.has("windows.snapshots"),
        OVERLAP_KEY,
        "each window starts from its own snapshot; remove this key",
    )?;
    let (piece, every) = (config.steps.saturating_sub(overlap), config.compared_every().unwrap_or(1));
    reader.require(
        config.steps.is_multiple_of(piece) && piece.is_multiple_of(every),
        OVERLAP_KEY,
        format!(
            "the time from one start to the next must go into flow.duration a whole number of times, and be a multiple of objective.every; {} would do",
            brief((config.steps - every) as f64 * config.dt)
        ),
    )
}

/// Refuses what the closure's terms cannot be trained for.
fn require_trainable(reader: &Reader, config: &ClosureConfig, optimizer: &OptimizerConfig) -> Result<()> {
    let complaint =
        "it has nothing to learn; give it a parameter that is not fixed, or use `simulate` or `score`";
    reader.require(!config.provisional_model().parts().is_empty(), formula::KEY, complaint)?;
    let is_papers = config.terms.is_eddy_viscosity_alone() && config.compared_every().unwrap_or(1) == 1;
    reader.require(
        is_papers || optimizer.adjoint == Adjoint::Discrete,
        "optimizer.adjoint",
        "the continuous adjoint covers the eddy viscosity alone, compared at every step; use \"discrete\"",
    )?;
    reader.require(
        optimizer.adjoint == Adjoint::Discrete || config.truncation.sponge.is_none(),
        "optimizer.adjoint",
        "the continuous adjoint has no sponge; use \"discrete\"",
    )?;
    let is_rescaled =
        matches!(optimizer.enforcement, Enforcement::Rescale { .. }) && !optimizer.constraints.is_empty();
    reader.require(!is_rescaled, "optimizer.enforcement", "\"rescale\" needs a constraint that is homogeneous in the control, and the LES is nonlinear in φ; use \"retract\" or \"project\"")?;
    if let Some(constraint) = optimizer.constraints.iter().find(|constraint| matches!(constraint.level, Level::Number(level) if level <= 0.0 && constraint.relation != "at_least")) {
        refuse!("{}: the {} is always positive; give a positive level", constraint.key, constraint.quantity);
    }
    let equalities =
        optimizer.constraints.iter().filter(|constraint| constraint.relation == "equals").count();
    let freedom: usize = config.provisional_model().parts().iter().map(|part| part.term.freedom()).sum();
    reader.require(
        equalities <= freedom,
        "constraint",
        format!("there are {equalities} equalities, and the closure has the freedom to meet only {freedom}; use fewer, give a term more points, or add a term"),
    )
}

/// A length of time, to the nearest LES step.
fn steps_in(reader: &Reader, key: &str, dt: f64) -> Result<usize> {
    let steps = (reader.number(key, Sign::NotNegative)? / dt).round();
    reader.require(
        steps <= limits::STEPS as f64,
        key,
        format!("this is {steps:.3e} steps, and the limit is {}; shorten it, or raise les.dt", limits::STEPS),
    )?;
    Ok(steps as usize)
}

fn target(reader: &mut Reader, cutoff: usize, dt: f64) -> Result<TargetConfig> {
    if reader.has("target") {
        for key in ["dns", "windows.snapshots"] {
            reader.require(
                !reader.has(key),
                key,
                "[target] takes the place of a DNS; keep one of the two",
            )?;
        }
        let interval =
            reader.optional("target.interval", |reader, key| reader.number(key, Sign::Positive))?;
        return Ok(TargetConfig::Series {
            source: reader
                .field_source("target.snapshots", Purpose::Series { has_interval: interval.is_some() })?,
            interval,
        });
    }
    let grid = reader.count("dns.grid", GRIDS)?;
    let truncation = flow::truncation(reader, "dns", grid, None)?;
    let (key, least) =
        if reader.has("dns.modes") { ("dns.modes", cutoff - 1) } else { ("dns.grid", 3 * cutoff) };
    reader.require(
        truncation.modes >= cutoff,
        key,
        format!("the DNS must resolve les.cutoff; raise it above {least}"),
    )?;
    let stride = reader.multiple(dt, "les.dt", "dns.dt", limits::STEPS / 100)?;
    let start = if reader.has("windows.snapshots") {
        reader.require(
            !reader.has("dns.initial"),
            "dns.initial",
            "windows.snapshots gives the initial fields; keep one of the two",
        )?;
        Start::Snapshots(reader.field_source("windows.snapshots", Purpose::Samples)?)
    } else if reader.has("dns.initial") {
        Start::Fields(reader.state("dns.initial")?)
    } else {
        Start::Seed(reader.default("dns.seed", 1).integer("dns.seed", 0..=i64::MAX)? as u64)
    };
    const KEY: &str = "dns.realisations";
    let realisations = reader.default(KEY, 1).count(KEY, 1..=limits::WINDOWS)?;
    reader.require(
        realisations == 1 || matches!(start, Start::Seed(_)),
        KEY,
        "realisations differ by their seeds, and here the initial fields are given; remove this key, or use dns.seed",
    )?;
    Ok(TargetConfig::Dns(DnsConfig {
        is_single: reader
            .default("dns.precision", "same")
            .choice("dns.precision", &[("same", false), ("f32", true)])?,
        realisations,
        grid,
        truncation,
        stride,
        start,
        amplitude: reader.default("dns.amplitude", 1.0).number("dns.amplitude", Sign::Positive)?,
        spin_up: steps_in(reader.default("dns.spin_up", 0.0), "dns.spin_up", dt)?,
    }))
}

fn windows(reader: &mut Reader, steps: usize, dt: f64) -> Result<Windows> {
    let mut counts = [0; 3];
    for (count, (key, fewest)) in
        counts.iter_mut().zip([("windows.training", 1), ("windows.validation", 0), ("windows.test", 0)])
    {
        *count = reader.default(key, fewest as i64).count(key, fewest..=limits::WINDOWS)?;
    }
    let gap = steps_in(reader.default("windows.gap", 0.0), "windows.gap", dt)?;
    // Without the key its length follows the windows', so it is not written back.
    let usual = if counts[2] > 0 { 10 } else { usize::from(counts == [1, 0, 0]) };
    let free_run = steps
        * reader
            .optional("windows.free_run", |reader, key| reader.count(key, 0..=limits::WINDOWS))?
            .unwrap_or(usual);
    reader.require(
        free_run <= 10 * limits::STEPS,
        "windows.free_run",
        format!("the limit is {} steps; lower it", 10 * limits::STEPS),
    )?;
    let overlap = steps_in(reader.default(OVERLAP_KEY, 0.0), OVERLAP_KEY, dt)?;
    Ok(Windows { counts, gap, overlap, free_run })
}
