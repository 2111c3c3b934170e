//! The flow that closures are scored against, which training never saw.

use super::plan::Stretch;
use super::{dns, series};
use crate::Result;
use crate::closure::climate::{Sample, Sampler};
use crate::config::closure::{ClosureConfig, TargetConfig};
use crate::config::score::ScoreConfig;
use crate::engine::Engine;
use crate::error::refuse;
use crate::spectral::Spectrum;
use crate::study::context::Context;

/// The most samples of one climate, whatever its length.
const SAMPLES: usize = 4096;
/// About the fields in one forecast, and the most in any other stretch.
const FORECAST_FIELDS: usize = 24;
const STRETCH_FIELDS: usize = 128;
/// By default a forecast lasts this long over the rms vorticity.
const LEAD: f64 = 24.0;

pub struct Reference {
    pub sampler: Sampler,
    /// The LES steps between two samples, and between two fields of a forecast.
    pub interval: usize,
    pub forecast_interval: usize,
    pub samples: Vec<Sample>,
    /// Each from its initial state on.
    pub forecasts: Vec<Vec<Spectrum>>,
}

impl Reference {
    /// `after` is the time at which the last window ends.
    pub fn build(
        config: &ClosureConfig,
        score: &ScoreConfig,
        vorticity: f64,
        after: f64,
        engine: &Engine,
        context: &Context,
    ) -> Result<Self> {
        let rest = match &config.target {
            TargetConfig::Series { source, interval } => {
                Some(series::Rest::open(config, source, *interval, after)?)
            }
            TargetConfig::Dns(_) => None,
        };
        let lead = score.lead.unwrap_or((LEAD / (vorticity * config.dt)).ceil() as usize);
        let forecast_interval =
            (lead / FORECAST_FIELDS).max(1).next_multiple_of(rest.as_ref().map_or(1, |rest| rest.spacing));
        let interval = score.reference.max(score.steps).div_ceil(SAMPLES).next_multiple_of(forecast_interval);
        // In samples. Each segment opens with a forecast.
        let (total, forecast) = (score.reference.div_ceil(interval), lead.div_ceil(interval));
        let segments = score.forecasts.min(total / forecast);
        if segments < 4 {
            let shortest = (4 * forecast * interval) as f64 * config.dt;
            refuse!(
                "score.reference must hold at least four forecasts; raise it to {shortest:.4e}, or lower score.lead"
            );
        }
        let mut stretches = Vec::new();
        for segment in 0..segments {
            stretches.push((
                true,
                Stretch { steps: forecast * interval, snapshots: forecast * interval / forecast_interval },
            ));
            let remainder = (segment + 1) * total / segments - segment * total / segments - forecast;
            let parts = crate::checkpoint::blocks(0..remainder, STRETCH_FIELDS);
            stretches.extend(
                parts.map(|part| (false, Stretch { steps: part.len() * interval, snapshots: part.len() })),
            );
        }
        let fields = lead.div_ceil(forecast_interval) + 1;
        let bytes = (segments * fields + STRETCH_FIELDS) * 16 * Spectrum::length(config.filter.cutoff);
        engine.require_memory(bytes as u64, 0, "lower score.forecasts")?;

        let sampler = Sampler { split: score.split, grid: config.grid, vorticity };
        let mut reference =
            Self { sampler, interval, forecast_interval, samples: Vec::new(), forecasts: Vec::new() };
        let (kinds, stretches): (Vec<bool>, Vec<Stretch>) = stretches.into_iter().unzip();
        let mut kinds = kinds.into_iter();
        let mut receive = |mut states: Vec<Spectrum>| {
            let is_forecast = kinds.next() == Some(true);
            let stride = if is_forecast { interval / forecast_interval } else { 1 };
            reference
                .samples
                .extend(states.iter().step_by(stride).skip(1).map(|state| sampler.sample(state)));
            states.truncate(fields);
            reference.forecasts.extend(is_forecast.then_some(states));
            Ok(())
        };
        if let Some(rest) = rest {
            rest.follow(config, &stretches, context.monitor, &mut receive)?;
        } else if let TargetConfig::Dns(keys) = &config.target {
            dns::follow(config, keys, score.seed, &stretches, engine, context, &mut receive)?;
        }
        Ok(reference)
    }
}
