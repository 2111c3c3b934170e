//! Reads the closure problem's keys.

use super::closure::{ClosureConfig, EXTRA_FLOW_KEY, SUBGRID_KEY, Simulate, TargetConfig};
use super::closure_checks::{compile_formulas, require_support, require_trainable};
use super::flow;
use super::formula::Resolution;
use super::optimizer::{ConstraintConfig, EDDY, OptimizerConfig, ZONAL};
use super::reader::{Reader, Sign};
use super::target::{GRIDS, require_whole_pieces, steps_in, target, windows};
use super::{score, terms};
use crate::closure::functional::{Functional, Integral};
use crate::closure::measure::Measure;
use crate::closure::physics::{Filter, Shape};
use crate::error::refuse;
use crate::io::field::Purpose;
use crate::{Result, limits};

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

/// Without its extra flows.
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
        EXTRA_FLOW_KEY,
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
    Ok((config, optimizer))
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
