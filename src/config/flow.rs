//! The keys of the equations, and of the modes that a solver evolves.

use std::f64::consts::TAU;

use tangentflow_formula::{Expression, Stratification};
use toml::Value;

use super::reader::{Reader, Sign};
use crate::Result;
use crate::closure::physics::{Physics, dealiased_cutoff};
use crate::closure::random_forcing::Ring;
use crate::closure::system::Sponge;
use crate::spectral::Spectrum;

pub const KEYS: [&str; 12] = [
    "viscosity",
    "drag",
    "beta",
    "forcing",
    "duration",
    "length",
    "hyperviscosity",
    "deformation_radius",
    "depths",
    "mean_flow",
    "topography",
    "random_forcing",
];

/// How a solver ends its spectrum.
#[derive(Clone, Debug)]
pub struct Truncation {
    /// The radius of the modes that it evolves.
    pub modes: usize,
    pub sponge: Option<Sponge>,
}

pub fn physics(reader: &mut Reader) -> Result<Physics> {
    reader.box_length = reader.default("flow.length", TAU).number("flow.length", Sign::Positive)?;
    let hyperviscosity = reader.optional("flow.hyperviscosity", |reader, key| {
        reader.allow(key, &["coefficient", "order"])?;
        let order =
            reader.default("flow.hyperviscosity.order", 2).count("flow.hyperviscosity.order", 1..=16)?;
        Ok((
            reader.number_within("flow.hyperviscosity.coefficient", Sign::NotNegative, f64::MAX)?,
            order as i32,
        ))
    })?;
    let stratification = Stratification {
        deformation_radius: reader
            .optional("flow.deformation_radius", |reader, key| reader.number(key, Sign::Positive))?,
        depths: reader.optional("flow.depths", |reader, key| reader.numbers(key, Sign::Positive))?,
    };
    reader.require(
        stratification.depths.is_none() || stratification.deformation_radius.is_some(),
        "flow.depths",
        "two layers are coupled by flow.deformation_radius; set that too",
    )?;
    reader.stratification = stratification;
    let mut mean_flow = [0.0; 2];
    if reader.has("flow.mean_flow") {
        for (speed, key) in mean_flow.iter_mut().zip(reader.layer_keys("flow.mean_flow")?) {
            *speed = reader.number(&key, Sign::Any)?;
        }
    }
    reader.mean_flow = mean_flow[0];
    Ok(Physics {
        length: reader.box_length,
        viscosity: reader.number("flow.viscosity", Sign::NotNegative)?,
        drag: reader.default("flow.drag", 0.0).number("flow.drag", Sign::NotNegative)?,
        beta: reader.default("flow.beta", 0.0).number("flow.beta", Sign::Any)?,
        hyperviscosity: hyperviscosity.unwrap_or((0.0, 1)),
        stratification,
        mean_flow,
        has_zonal_views: false,
    })
}

/// The forcing at a `key`, for a DNS with so many `modes`.
pub fn random_forcing(reader: &mut Reader, key: &str, modes: usize) -> Result<Ring> {
    const NAMES: [&str; 5] = ["rate", "shell", "width", "correlation_time", "seed"];
    reader.allow(key, &NAMES)?;
    let [rate, shell, width, correlation_time, seed] = NAMES.map(|name| format!("{key}.{name}"));
    let ring = Ring {
        rate: reader.number(&rate, Sign::Positive)?,
        shell: reader.number(&shell, Sign::Positive)?,
        width: reader.default(&width, 1.0).number(&width, Sign::NotNegative)?,
        correlation_time: reader
            .default(&correlation_time, 0.0)
            .number(&correlation_time, Sign::NotNegative)?
            .abs(),
        seed: reader.default(&seed, 1).integer(&seed, 0..=i64::MAX)? as u64,
    };
    let complaint =
        format!("with its width it reaches beyond the {modes} modes of the DNS; lower it, or refine the DNS");
    reader.require(ring.reach() <= modes, &shell, complaint)?;
    let is_filled = Spectrum::wavenumbers(ring.reach()).any(|mode| ring.holds(mode));
    reader.require(is_filled, &width, "no mode lies so near that shell; raise it").map(|()| ring)
}

/// `modes` and `sponge` in a `section`. The LES has a `cutoff` of its own, which is also its usual `modes`.
pub fn truncation(
    reader: &mut Reader,
    section: &str,
    grid: usize,
    cutoff: Option<usize>,
) -> Result<Truncation> {
    let [modes_key, sponge_key] = ["modes", "sponge"].map(|name| format!("{section}.{name}"));
    let (dealiased, most) = (dealiased_cutoff(grid), (grid / 2).saturating_sub(1));
    let given = reader.optional(&modes_key, |reader, key| reader.count(key, 1..=most))?;
    let modes = given.or(cutoff).unwrap_or(dealiased);
    reader.require(
        cutoff.is_none_or(|cutoff| cutoff <= modes),
        &modes_key,
        "the modes that are judged must be evolved; raise this, or lower les.cutoff",
    )?;
    let (key, cure) = match given {
        Some(_) => (modes_key, format!("set {sponge_key}")),
        None => ("les.cutoff".into(), format!("raise les.grid above {}", 3 * modes)),
    };
    let complaint = format!(
        "aliasing is avoided only if {section}.grid > 3 × {}; lower it to {dealiased}, or {cure}",
        &key[section.len() + 1..]
    );
    reader.require(modes <= dealiased || (reader.has(&sponge_key) && modes <= most), &key, complaint)?;
    let sponge = reader.optional(&sponge_key, |reader, key| {
        let rate = match reader.value(key, "")? {
            Value::String(text) => {
                Expression::parse(text, &Sponge::VARIABLES).map_err(|error| reader.error(key, error))?
            }
            _ => Expression::constant(reader.number(key, Sign::NotNegative)?),
        };
        let sponge = Sponge { rate, cutoff: cutoff.unwrap_or(modes) };
        for magnitude in (4..=4 * modes).map(|quarters| quarters as f64 / 4.0) {
            let rate = sponge.rate(magnitude, grid, reader.box_length);
            let complaint =
                format!("the rate at |m| = {magnitude} is {rate:e}; give one that is zero or positive");
            reader.require(rate >= 0.0, key, complaint)?;
        }
        Ok(sponge)
    })?;
    Ok(Truncation { modes, sponge })
}
