//! The heat problem's keys.

use super::function::{Definition, Profile};
use super::optimizer::{Level, OptimizerConfig};
use super::reader::{Reader, Sign};
use crate::heat::functional::Functional;
use crate::{Result, limits};

const QUANTITIES: [(&str, Functional); 5] = [
    ("energy", Functional::MeanEnergy),
    ("mean_energy", Functional::MeanEnergy),
    ("mean_temperature", Functional::MeanTemperature),
    ("temperature", Functional::MeanTemperature),
    ("final_temperature", Functional::FinalTemperature),
];

#[derive(Clone, Debug)]
pub struct SensorConfig {
    pub position: f64,
    /// Without data, the true flux generates them.
    pub temperature: Option<Profile>,
    /// `None` for "auto".
    pub noise: Option<f64>,
}

impl SensorConfig {
    /// Whether its data come from a table.
    pub fn is_measured(&self) -> bool {
        matches!(self.temperature, Some(Profile { definition: Definition::File(_), .. }))
    }
}

#[derive(Clone, Debug)]
pub struct HeatConfig {
    pub domain: [f64; 2],
    pub duration: f64,
    pub intervals: usize,
    pub steps: usize,
    pub conductivity: f64,
    pub heat_capacity: f64,
    pub initial_temperature: Profile,
    /// The transfer coefficient and the ambient temperature, unless the far end is insulated.
    pub far_end: Option<(f64, Profile)>,
    /// The steps that are damped at the start, and after each jump of the ambient temperature.
    pub damped_steps: usize,
    pub sensors: Vec<SensorConfig>,
    pub true_flux: Option<Profile>,
    pub is_heat_flux: bool,
    pub initial_control: Profile,
    /// `control.min` and `control.max`.
    pub bounds: [Option<f64>; 2],
    pub check_direction: Option<Profile>,
    pub sobolev_length: f64,
    pub has_free_ends: bool,
    /// The objective, then the constrained quantities.
    pub functionals: Vec<Functional>,
}

pub fn read(reader: &mut Reader) -> Result<(HeatConfig, OptimizerConfig)> {
    reader
        .allow("", &["format", "problem", "rod", "target", "control", "constraint", "optimizer", "check"])?;
    reader.allow(
        "rod",
        &[
            "domain",
            "duration",
            "dx",
            "dt",
            "initial",
            "conductivity",
            "heat_capacity",
            "far_end",
            "damped_steps",
        ],
    )?;
    reader.allow("target", &["flux", "temperature", "position", "noise", "sensors"])?;
    reader.allow("control", &["quantity", "initial", "sobolev", "ends", "min", "max"])?;
    reader.allow("check", &["direction", "tolerance"])?;

    let domain: [f64; 2] = reader.default("rod.domain", vec![0.0, 1.0]).numbers("rod.domain", Sign::Any)?;
    reader.require(domain[1] > domain[0], "rod.domain", "expected [a, b] with a < b")?;
    let duration = reader.number("rod.duration", Sign::Positive)?;
    let intervals =
        reader.multiple(domain[1] - domain[0], "the rod's length", "rod.dx", limits::ROD_POINTS - 1)?;
    let steps = reader.multiple(duration, "rod.duration", "rod.dt", limits::STEPS)?;
    reader.require(intervals >= 2, "rod.dx", "the rod needs at least three points; lower it")?;
    reader.require(steps >= 2, "rod.dt", "there must be at least two steps; lower it")?;

    let mut config = HeatConfig {
        domain,
        duration,
        intervals,
        steps,
        damped_steps: reader.default("rod.damped_steps", 2).count("rod.damped_steps", 0..=100)?,
        sensors: sensors(reader, domain)?,
        conductivity: reader.default("rod.conductivity", 1.0).number("rod.conductivity", Sign::Positive)?,
        heat_capacity: reader
            .default("rod.heat_capacity", 1.0)
            .number("rod.heat_capacity", Sign::Positive)?,
        initial_temperature: reader.default("rod.initial", "0").profile("rod.initial", "x")?,
        far_end: far_end(reader)?,
        true_flux: reader.optional("target.flux", |reader, key| reader.profile(key, "t"))?,

        is_heat_flux: reader
            .default("control.quantity", "gradient")
            .choice("control.quantity", &[("gradient", false), ("heat_flux", true)])?,
        initial_control: reader.default("control.initial", "0").profile("control.initial", "t")?,
        bounds: reader.bounds("control")?,
        check_direction: reader.optional("check.direction", |reader, key| reader.profile(key, "t"))?,
        sobolev_length: reader
            .default("control.sobolev", vec![0.01 * duration])
            .numbers::<1>("control.sobolev", Sign::NotNegative)?[0],
        has_free_ends: reader
            .default("control.ends", "fixed")
            .choice("control.ends", &[("fixed", false), ("free", true)])?,
        functionals: vec![Functional::Misfit],
    };
    let (optimizer, constrained) = reader.optimizer(&QUANTITIES, None, None, 100)?;
    config.functionals.extend(constrained);
    if let Some(constraint) = optimizer
        .constraints
        .iter()
        .find(|constraint| constraint.level == Level::Target && config.true_flux.is_none())
    {
        crate::error::refuse!(
            "{}: a sensor's temperature does not give this quantity; use a number or \"initial\", or set target.flux",
            constraint.key
        );
    }
    Ok((config, optimizer))
}

/// One sensor is described in `[target]` itself, and several in `[[target.sensors]]`.
fn sensors(reader: &mut Reader, domain: [f64; 2]) -> Result<Vec<SensorConfig>> {
    const KEYS: [&str; 3] = ["position", "temperature", "noise"];
    let mut sections = reader.tables("target.sensors", limits::SENSORS)?;
    for section in &sections {
        reader.allow(section, &KEYS)?;
        reader.value(&format!("{section}.position"), "a place within rod.domain")?;
        for key in KEYS.map(|name| format!("target.{name}")) {
            reader.require(
                !reader.has(&key),
                &key,
                "with [[target.sensors]], give it for each sensor there",
            )?;
        }
    }
    if sections.is_empty() {
        sections.push("target".into());
    }
    let sensor = |section: &String| {
        let [position_key, temperature_key, noise_key] = KEYS.map(|name| format!("{section}.{name}"));
        let position = reader.default(&position_key, domain[1]).number(&position_key, Sign::Any)?;
        let is_inside = (domain[0]..=domain[1]).contains(&position);
        reader.require(is_inside, &position_key, format!("must lie within rod.domain = {domain:?}"))?;
        reader.require(
            reader.has("target.flux") || reader.has(&temperature_key),
            section,
            format!("set {temperature_key} to the data, or target.flux to the control that generates them"),
        )?;
        let is_automatic = reader.default(&noise_key, "auto").is_word(&noise_key, "auto");
        let noise = (!is_automatic).then(|| {
            reader.number(&noise_key, Sign::NotNegative).map_err(|_| {
                reader.mismatch(&noise_key, "a standard deviation, 0 for exact data, or \"auto\"")
            })
        });
        Ok(SensorConfig {
            position,
            noise: noise.transpose()?,
            temperature: reader.optional(&temperature_key, |reader, key| reader.profile(key, "t"))?,
        })
    };
    sections.iter().map(sensor).collect()
}

fn far_end(reader: &mut Reader) -> Result<Option<(f64, Profile)>> {
    if reader.default("rod.far_end", "insulated").is_word("rod.far_end", "insulated") {
        return Ok(None);
    }
    reader.allow("rod.far_end", &["transfer", "ambient"])?;
    Ok(Some((
        reader.number("rod.far_end.transfer", Sign::NotNegative)?,
        reader.profile("rod.far_end.ambient", "t")?,
    )))
}
