//! The flow that closures are scored against, which training never saw.

use super::later_snapshots::LaterSnapshots;
use super::plan::{Received, Stretch};
use super::{Target, dns};
use crate::Result;
use crate::closure::climate::{ClimateSample, Sampler, trend};
use crate::closure::forcing::Clock;
use crate::closure::similarity::{OceanSample, OceanSampler};
use crate::config::closure::{ClosureConfig, DnsConfig, Start, TargetConfig};
use crate::config::score::ScoreConfig;
use crate::engine::Engine;
use crate::error::refuse;
use crate::numeric::{brief, significant};
use crate::spectral::Spectrum;
use crate::study::context::Context;
use crate::team::from_leader;

/// The most samples of one climate, whatever its length.
const SAMPLES: usize = 4096;
/// About the fields in one forecast, and the most in any other stretch.
const FORECAST_FIELDS: usize = 24;
const STRETCH_FIELDS: usize = 128;
/// About the most samples for the similarity scores.
pub const OCEAN_SAMPLES: usize = 400;
/// By default a forecast lasts this long over the rms vorticity.
const LEAD: f64 = 24.0;

/// A flow is not stationary if it changes steadily by this factor, or without forcing by that one.
const DRIFT: f64 = 2.0;
const DECAY: f64 = 1.01;

pub struct Reference {
    pub sampler: Sampler,
    /// The LES steps between two samples, and between two fields of a forecast.
    pub interval: usize,
    pub forecast_interval: usize,
    pub samples: Vec<ClimateSample>,
    /// Each from its initial state on.
    pub forecasts: Vec<Vec<Spectrum>>,
    /// That of each one's start.
    pub clocks: Vec<Clock>,
    /// With two layers, samples of the unfiltered flow.
    pub ocean: Option<(OceanSampler, Vec<OceanSample>)>,
    /// Why it has no climate, if it is not stationary.
    pub drift: Option<String>,
    /// In that case, the samples that a closure must follow in each realisation, and the forecast that each starts with.
    pub ensemble: Vec<Vec<ClimateSample>>,
    pub origins: Vec<usize>,
}

/// The seeds of the DNS runs that make up the reference. Without one, a run follows the last window.
fn seeds(config: &ClosureConfig, score: &ScoreConfig) -> Vec<Option<u64>> {
    let unused = match &config.target {
        TargetConfig::Dns(DnsConfig { start: Start::Seed(seed), realisations, .. }) => {
            Some(seed + *realisations as u64)
        }
        _ => None,
    };
    // A decaying flow has nothing more to show, so each member gets a new one.
    match score.seed.or(unused).filter(|_| config.is_unforced()) {
        Some(first) => (first..).take(score.members).map(Some).collect(),
        None => vec![score.seed],
    }
}

/// How each run of the reference is cut up. Lengths are in LES steps.
struct Layout {
    interval: usize,
    forecast_interval: usize,
    /// In one forecast.
    fields: usize,
    /// Each with whether it opens with a forecast.
    stretches: Vec<(bool, Stretch)>,
}

impl Layout {
    /// The fields of the flow can be had every `spacing` steps.
    fn new(
        config: &ClosureConfig,
        score: &ScoreConfig,
        lead: usize,
        spacing: usize,
        engine: &Engine,
    ) -> Result<Self> {
        let forecast_interval = (lead / FORECAST_FIELDS).max(1).next_multiple_of(spacing);
        let interval = score.reference.max(score.steps).div_ceil(SAMPLES).next_multiple_of(forecast_interval);
        // In samples. Each segment opens with a forecast.
        let (runs, forecast) = (seeds(config, score).len(), lead.div_ceil(interval));
        let total = score.reference.div_ceil(runs * interval).max(if runs > 1 {
            forecast * 4_usize.div_ceil(runs)
        } else {
            0
        });
        let segments = score.forecasts.div_ceil(runs).min(total / forecast);
        if runs * segments < 4 {
            refuse!(
                "score.reference must hold at least four forecasts of {}; raise it to {}, or lower score.lead",
                brief(lead as f64 * config.dt),
                brief((4 * forecast * interval) as f64 * config.dt)
            );
        }
        // The unfiltered flow is sampled at the end of each stretch.
        let longest =
            if config.physics.layers() > 1 { (runs * total).div_ceil(OCEAN_SAMPLES) } else { STRETCH_FIELDS };
        let mut stretches = Vec::new();
        for segment in 0..segments {
            stretches.push((
                true,
                Stretch { steps: forecast * interval, snapshots: forecast * interval / forecast_interval },
            ));
            let remainder = (segment + 1) * total / segments - segment * total / segments - forecast;
            let parts = crate::checkpoint::blocks(0..remainder, longest);
            stretches.extend(
                parts.map(|part| (false, Stretch { steps: part.len() * interval, snapshots: part.len() })),
            );
        }
        let fields = lead.div_ceil(forecast_interval) + 1;
        let bytes = (runs * segments * fields + STRETCH_FIELDS)
            * 16
            * config.physics.layers()
            * Spectrum::length(config.truncation.modes);
        engine.require_memory(bytes as u64, 0, "lower score.forecasts")?;
        Ok(Self { interval, forecast_interval, fields, stretches })
    }

    /// For the flow that follows this `target`, with its snapshots if it is the user's.
    fn after<'a>(
        config: &'a ClosureConfig,
        score: &ScoreConfig,
        target: &Target,
        engine: &Engine,
    ) -> Result<(Self, Option<LaterSnapshots<'a>>)> {
        let lead = score.lead.unwrap_or((LEAD / (target.vorticity(config) * config.dt)).ceil() as usize);
        let TargetConfig::Series { source, interval } = &config.target else {
            return Ok((Self::new(config, score, lead, 1, engine)?, None));
        };
        let snapshots = LaterSnapshots::open(config, source, *interval, target.end_time(config))?;
        let layout = Self::new(config, score, lead, snapshots.spacing, engine)?;
        let steps = layout.stretches.iter().map(|(_, stretch)| stretch.steps).sum();
        snapshots.require_length(steps, 4 * layout.stretches[0].1.steps)?;
        Ok((layout, Some(snapshots)))
    }
}

/// Refuses scores that cannot be had, as far as that is known without the `target`, or with it.
pub fn require_scorable(
    config: &ClosureConfig,
    target: Option<&Target>,
    engine: &Engine,
    context: &Context,
) -> Result<()> {
    let Some(score) = &config.score else { return Ok(()) };
    from_leader(context.team, || {
        let Some(target) = target else {
            return score.lead.map_or(Ok(()), |lead| Layout::new(config, score, lead, 1, engine).map(drop));
        };
        let (layout, Some(mut snapshots)) = Layout::after(config, score, target, engine)? else {
            return Ok(());
        };
        context.monitor.note("checking the snapshots that will be scored against");
        let stretches: Vec<Stretch> = layout.stretches.iter().map(|(_, stretch)| *stretch).collect();
        snapshots.follow(&stretches, context.monitor, &mut |_| Ok(()))
    })
}

impl Reference {
    pub fn build(
        config: &ClosureConfig,
        score: &ScoreConfig,
        target: &Target,
        engine: &Engine,
        context: &Context,
    ) -> Result<Self> {
        let (Layout { interval, forecast_interval, fields, stretches }, snapshots) =
            Layout::after(config, score, target, engine)?;
        let sampler = Sampler {
            split: score.split,
            grid: config.grid,
            physics: config.physics,
            cutoff: config.filter.cutoff,
            vorticity: target.vorticity(config),
        };
        let mut reference = Self {
            sampler,
            interval,
            forecast_interval,
            samples: Vec::new(),
            forecasts: Vec::new(),
            clocks: Vec::new(),
            ocean: None,
            drift: None,
            ensemble: Vec::new(),
            origins: Vec::new(),
        };
        let (kinds, stretches): (Vec<bool>, Vec<Stretch>) = stretches.into_iter().unzip();
        let (mut kinds, seeds) = (kinds.into_iter().cycle(), seeds(config, score));
        let mut receive = |Received { clock, mut states, unfiltered }| {
            if config.physics.layers() > 1 {
                let (sampler, samples) = reference.ocean.get_or_insert_with(|| {
                    (OceanSampler::new(config.physics, config.filter.cutoff, &unfiltered), Vec::new())
                });
                samples.push(sampler.sample(&unfiltered, None));
            }
            let is_forecast = kinds.next() == Some(true);
            let stride = if is_forecast { interval / forecast_interval } else { 1 };
            reference
                .samples
                .extend(states.iter().step_by(stride).skip(1).map(|state| sampler.sample(state)));
            states.truncate(fields);
            reference.forecasts.extend(is_forecast.then_some(states));
            reference.clocks.extend(is_forecast.then_some(clock));
            Ok(())
        };
        if let Some(mut snapshots) = snapshots {
            snapshots.follow(&stretches, context.monitor, &mut receive)?;
        } else if let TargetConfig::Dns(keys) = &config.target {
            for run in seeds.iter().copied().enumerate() {
                dns::follow(config, keys, run, &stretches, engine, context, &mut receive)?;
            }
        }
        let (runs, length) = (seeds.len(), reference.samples.len() / seeds.len());
        reference.drift = drift(config, &reference.samples[..length]);
        if reference.drift.is_some() {
            let followed = score.steps.div_ceil(runs * interval).min(length);
            reference.ensemble =
                reference.samples.chunks(length).map(|run| run[..followed].to_vec()).collect();
            reference.origins = (0..runs).map(|run| run * reference.forecasts.len() / runs).collect();
        }
        Ok(reference)
    }
}

/// A user's series may have been forced in a way that the configuration does not state.
pub fn is_meant_to_decay(config: &ClosureConfig) -> bool {
    matches!(config.target, TargetConfig::Dns(_)) && config.is_unforced()
}

fn drift(config: &ClosureConfig, samples: &[ClimateSample]) -> Option<String> {
    let (factor, cure) = match is_meant_to_decay(config) {
        true => (DECAY, ""),
        false => {
            (DRIFT, "; for the long-run scores, raise dns.spin_up, or check that the forcing sustains it")
        }
    };
    trend(samples, factor).map(|(quantity, ratio)| {
        format!(
            "the flow is not stationary: its {quantity} {} steadily to {} times its first value, so it has no climate and is scored at matched times{cure}",
            if ratio < 1.0 { "decays" } else { "grows" },
            significant(ratio, 2)
        )
    })
}
