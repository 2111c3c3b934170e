//! The closure problem's keys.

use super::function::{Field, Profile};
use super::optimizer::{Level, OptimizerConfig};
use super::reader::{Reader, Sign};
use crate::closure::functional::{Functional, Integral};
use crate::closure::system::dealiased_cutoff;
use crate::error::refuse;
use crate::io::field::FieldSource;
use crate::optimize::Enforcement;
use crate::{Result, limits};

const OBJECTIVES: [(&str, Functional); 4] = [
    ("palinstrophy", Functional::History(Integral::Palinstrophy)),
    ("enstrophy", Functional::History(Integral::Enstrophy)),
    ("spectrum", Functional::Spectrum),
    ("vorticity", Functional::Vorticity),
];
const QUANTITIES: [(&str, Functional); 3] = [
    ("enstrophy", Functional::Mean(Integral::Enstrophy)),
    ("palinstrophy", Functional::Mean(Integral::Palinstrophy)),
    ("energy", Functional::Mean(Integral::Energy)),
];

#[derive(Clone, Debug)]
pub struct Flow {
    pub viscosity: f64,
    pub drag: f64,
    pub beta: f64,
    pub forcing: Field,
}

/// Where a DNS starts.
#[derive(Clone, Debug)]
pub enum Start {
    Seed(u64),
    Field(Field),
    /// One DNS for each window, from these snapshots.
    Snapshots(FieldSource),
}

/// Lengths of time are counted in LES steps throughout.
#[derive(Clone, Debug)]
pub enum TargetConfig {
    Dns {
        grid: usize,
        stride: usize,
        start: Start,
        spin_up: usize,
    },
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
    /// The run that follows the last window.
    pub free_run: usize,
}

#[derive(Clone, Copy, Debug)]
pub struct Simulate {
    pub steps: usize,
    pub snapshots: usize,
    pub with_dns: bool,
}

#[derive(Clone, Debug)]
pub struct ClosureConfig {
    pub flow: Flow,
    pub grid: usize,
    pub cutoff: usize,
    pub dt: f64,
    /// In one window.
    pub steps: usize,
    pub target: TargetConfig,
    pub windows: Windows,
    pub simulate: Simulate,
    /// `None` for Leith's.
    pub initial_control: Option<Profile>,
    pub points: usize,
    pub s_max: Option<f64>,
    pub nu0: f64,
    pub sobolev: [f64; 2],
    /// The objective, then the constrained quantities.
    pub functionals: Vec<Functional>,
}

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
        "objective",
        "constraint",
        "optimizer",
        "check",
        "simulate",
    ];
    reader.allow("", &sections)?;
    reader.allow("flow", &["viscosity", "drag", "beta", "forcing", "duration"])?;
    reader.allow("dns", &["grid", "dt", "initial", "seed", "spin_up"])?;
    reader.allow("les", &["grid", "dt", "cutoff"])?;
    reader.allow("target", &["snapshots", "interval"])?;
    reader.allow("windows", &["training", "validation", "test", "gap", "free_run", "snapshots"])?;
    reader.allow("control", &["initial", "points", "s_max", "nu0", "sobolev", "min", "max"])?;
    reader.allow("objective", &["quantity"])?;
    reader.allow("simulate", &["duration", "snapshots", "dns"])?;

    let (grid, cutoff) =
        (reader.count("les.grid", GRIDS)?, reader.count("les.cutoff", 1..=limits::LARGEST_GRID)?);
    let complaint = format!(
        "aliasing is avoided only if les.grid > 3 × cutoff; lower it to {}, or raise les.grid above {}",
        dealiased_cutoff(grid),
        3 * cutoff
    );
    reader.require(cutoff <= dealiased_cutoff(grid), "les.cutoff", complaint)?;
    let duration = reader.number("flow.duration", Sign::Positive)?;
    let steps = reader.multiple(duration, "flow.duration", "les.dt", limits::STEPS)?;
    let dt = reader.number("les.dt", Sign::Positive)?;
    let is_leith = reader.default("control.initial", "leith").is_word("control.initial", "leith");
    let mut config = ClosureConfig {
        flow: Flow {
            viscosity: reader.number("flow.viscosity", Sign::NotNegative)?,
            drag: reader.default("flow.drag", 0.0).number("flow.drag", Sign::NotNegative)?,
            beta: reader.default("flow.beta", 0.0).number("flow.beta", Sign::Any)?,
            forcing: reader.default("flow.forcing", "0").field("flow.forcing")?,
        },
        grid,
        cutoff,
        dt,
        steps,
        target: target(reader, cutoff, dt)?,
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
        },
        initial_control: (!is_leith).then(|| reader.profile("control.initial", "sigma")).transpose()?,
        points: reader.default("control.points", 128).count("control.points", 2..=limits::CONTROL_POINTS)?,
        s_max: reader.optional("control.s_max", |reader, key| reader.number(key, Sign::Positive))?,
        nu0: reader.default("control.nu0", 0.01).number("control.nu0", Sign::NotNegative)?,
        sobolev: reader
            .default("control.sobolev", vec![0.1, 0.1])
            .numbers("control.sobolev", Sign::NotNegative)?,
        functionals: vec![
            reader.default("objective.quantity", "palinstrophy").choice("objective.quantity", &OBJECTIVES)?,
        ],
    };
    let (optimizer, constrained) = reader.optimizer(&QUANTITIES, "sigma", 20)?;
    config.functionals.extend(constrained);
    let is_rescaled =
        matches!(optimizer.enforcement, Enforcement::Rescale { .. }) && !optimizer.constraints.is_empty();
    reader.require(!is_rescaled, "optimizer.enforcement", "\"rescale\" needs a constraint that is homogeneous in the control, and the LES is nonlinear in φ; use \"retract\" or \"project\"")?;
    if let Some(constraint) = optimizer.constraints.iter().find(|constraint| matches!(constraint.level, Level::Number(level) if level <= 0.0 && constraint.relation != "at_least")) {
        refuse!("{}: the {} is always positive; give a positive level", constraint.key, constraint.quantity);
    }
    Ok((config, optimizer))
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
        return Ok(TargetConfig::Series { source: reader.field_source("target.snapshots")?, interval });
    }
    let grid = reader.count("dns.grid", GRIDS)?;
    reader.require(
        dealiased_cutoff(grid) >= cutoff,
        "dns.grid",
        format!("the DNS must resolve les.cutoff; raise it above {}", 3 * cutoff),
    )?;
    let stride = reader.multiple(dt, "les.dt", "dns.dt", limits::STEPS / 100)?;
    let start = if reader.has("windows.snapshots") {
        reader.require(
            !reader.has("dns.initial"),
            "dns.initial",
            "windows.snapshots gives the initial fields; keep one of the two",
        )?;
        Start::Snapshots(reader.field_source("windows.snapshots")?)
    } else if reader.has("dns.initial") {
        Start::Field(reader.field("dns.initial")?)
    } else {
        Start::Seed(reader.default("dns.seed", 1).integer("dns.seed", 0..=i64::MAX)? as u64)
    };
    Ok(TargetConfig::Dns {
        grid,
        stride,
        start,
        spin_up: steps_in(reader.default("dns.spin_up", 0.0), "dns.spin_up", dt)?,
    })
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
    Ok(Windows { counts, gap, free_run })
}
