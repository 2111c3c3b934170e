//! The sensors' data, their noise, and their weights in J.

use crate::config::heat::SensorConfig;
use crate::heat::functional::Target;
use crate::heat::noise::{Discrepancy, estimate, surviving_variance};
use crate::numeric::spread;
use crate::{Monitor, Result};

/// No sensor is weighted as if it were more exact than this share of its range.
const FINEST_NOISE: f64 = 1e-4;

/// The noise of one sensor.
#[derive(Clone, Copy)]
pub struct Noise {
    pub deviation: f64,
    pub is_estimated: bool,
    /// Its variance at the time steps, and the number of independent values there.
    variance: f64,
    samples: usize,
}

/// The noise that is given or, in a table, estimated. `None` if there is none, or it is not known.
pub fn noise(sensor: &SensorConfig, times: &[f64], monitor: &dyn Monitor) -> Result<Option<Noise>> {
    let curve = sensor.temperature.as_ref().map(|profile| profile.curve(monitor)).transpose()?.flatten();
    let Some(curve) = curve else {
        let given = |deviation: f64| Noise {
            deviation,
            is_estimated: false,
            variance: deviation.powi(2),
            samples: times.len(),
        };
        return Ok(sensor.noise.filter(|&deviation| deviation > 0.0).map(given));
    };
    let [first, end] =
        [times[0], times[times.len() - 1]].map(|limit| curve.abscissae.partition_point(|&time| time < limit));
    let used = first..(end + 1).min(curve.values.len());
    let deviation =
        sensor.noise.or_else(|| estimate(&curve.abscissae[used.clone()], &curve.values[used.clone()]));
    if deviation.is_none() {
        monitor.note(&format!(
            "no noise could be told from the data of the sensor at {}, so they are fitted as exact; if they are not, set its `noise`",
            sensor.position
        ));
    }
    Ok(deviation.filter(|&deviation| deviation > 0.0).map(|deviation| Noise {
        deviation,
        is_estimated: sensor.noise.is_none(),
        variance: deviation.powi(2) * surviving_variance(&curve.abscissae, times),
        samples: used.len().clamp(1, times.len()),
    }))
}

/// Each sensor's data, weighted by (σ_least / σ)² so that J keeps the units of one sensor's misfit.
/// A sensor whose noise is unknown counts as the best.
pub fn weighted(data: Vec<Vec<f64>>, noises: &[Option<Noise>]) -> Vec<Target> {
    let deviation = |(values, noise): (&Vec<f64>, &Option<Noise>)| {
        noise.map(|noise| {
            noise.deviation.max(if noise.is_estimated { FINEST_NOISE * spread(values) } else { 0.0 })
        })
    };
    let deviations: Vec<Option<f64>> = data.iter().zip(noises).map(deviation).collect();
    let least = deviations.iter().flatten().copied().fold(f64::INFINITY, f64::min);
    let target = |(values, deviation): (Vec<f64>, Option<f64>)| Target {
        values,
        weight: deviation.map_or(1.0, |deviation| (least / deviation).powi(2)),
    };
    data.into_iter().zip(deviations).map(target).collect()
}

/// The noise leaves J = Σ w ½ T σ².
pub fn discrepancy(targets: &[Target], noises: &[Option<Noise>], duration: f64) -> Option<Discrepancy> {
    let noisy = || targets.iter().zip(noises).filter_map(|(target, noise)| Some((target.weight, (*noise)?)));
    noisy().next().map(|_| Discrepancy {
        objective: noisy().map(|(weight, noise)| 0.5 * duration * weight * noise.variance).sum(),
        samples: noisy().map(|(_, noise)| noise.samples).sum(),
    })
}
