//! The keys of `[score]` and `[correction]`. Lengths of time are counted in LES steps.

use super::baselines::{self, GivenBaseline};
use super::formula::Resolution;
use super::reader::{Reader, Sign};
use crate::{Result, limits};

/// The shares of the cutoff at which the low band ends, and the windows in a free run, by default.
const SPLIT: f64 = 0.72;
const WINDOWS: f64 = 200.0;
/// The fewest steps that give any statistics.
const SHORTEST: usize = 64;

#[derive(Clone, Debug)]
pub struct ScoreConfig {
    /// Of all the members together.
    pub steps: usize,
    pub members: usize,
    pub reference: usize,
    /// For a reference that is a realisation of its own.
    pub seed: Option<u64>,
    pub split: usize,
    pub forecasts: usize,
    /// The length of a forecast. Without it, that follows the flow's vorticity.
    pub lead: Option<usize>,
    /// The classical baselines, by name, and those that the user gives.
    pub baselines: Vec<&'static str>,
    pub given: Vec<GivenBaseline>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Correction {
    pub rounds: usize,
    /// Of each round's free run, over all its members.
    pub steps: usize,
}

fn steps(reader: &Reader, key: &str, dt: f64, fewest: usize) -> Result<usize> {
    let (steps, most) = ((reader.number(key, Sign::Positive)? / dt).round(), 10 * limits::STEPS);
    let complaint = format!("this is {steps} LES steps; make it between {fewest} and {most}");
    reader.require((fewest as f64..=most as f64).contains(&steps), key, complaint).map(|()| steps as usize)
}

/// `window` is the length of a training window.
pub fn read(reader: &mut Reader, resolution: Resolution, dt: f64, window: f64) -> Result<ScoreConfig> {
    let cutoff = resolution.filter.cutoff;
    reader.allow(
        "score",
        &["duration", "members", "reference", "seed", "split", "forecasts", "lead", "baselines"],
    )?;
    reader.require(cutoff > 1, "score", "two bands need at least two shells; raise les.cutoff")?;
    let own = steps(reader.default("score.duration", WINDOWS * window), "score.duration", dt, SHORTEST)?;
    let (baselines, given) = baselines::read(reader, resolution)?;
    let split = ((SPLIT * cutoff as f64).round() as i64).clamp(1, cutoff as i64 - 1);
    let duration = reader.number("score.duration", Sign::Positive)?;
    Ok(ScoreConfig {
        steps: own,
        members: reader.default("score.members", 4).count("score.members", 1..=SHORTEST)?,
        reference: steps(reader.default("score.reference", 2.0 * duration), "score.reference", dt, SHORTEST)?,
        seed: reader
            .optional("score.seed", |reader, key| reader.integer(key, 0..=i64::MAX))?
            .map(|seed| seed as u64),
        split: reader.default("score.split", split).count("score.split", 1..=cutoff - 1)?,
        forecasts: reader.default("score.forecasts", 32).count("score.forecasts", 4..=limits::WINDOWS)?,
        lead: reader.optional("score.lead", |reader, key| steps(reader, key, dt, 2))?,
        baselines,
        given,
    })
}

pub fn correction(reader: &mut Reader, dt: f64, window: f64) -> Result<Correction> {
    reader.allow("correction", &["rounds", "duration"])?;
    Ok(Correction {
        rounds: reader.default("correction.rounds", 2).count("correction.rounds", 0..=100)?,
        steps: steps(
            reader.default("correction.duration", 5.0 * WINDOWS * window),
            "correction.duration",
            dt,
            SHORTEST,
        )?,
    })
}
