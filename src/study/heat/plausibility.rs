//! What shows that a rod's data and its configuration disagree. Each check gives a warning, or nothing.

use super::sensors::Noise;
use crate::numeric::{brief, significant};

/// A first reading is off if it is this many deviations of its noise from the rod's, and this share of the data's range.
const DEVIATIONS: f64 = 6.0;
const SHARE: f64 = 0.1;
/// Noise below this share of the range is round-off or the solver's own error, and so is a misfit below the second.
const EXACT: [f64; 2] = [1e-4, 5e-4];
/// The share of the run next to an end, and the share of its size that the flux there may be from the end's fixed value.
const NEAR_END: f64 = 0.05;
const STRAIN: f64 = 0.4;

/// The range of all but the outermost `values`, so that no spike widens it.
fn usual_range(values: &[f64]) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted[sorted.len() - 1 - sorted.len() / 20] - sorted[sorted.len() / 20]
}

/// `initial` is the rod's temperature at the sensor.
pub fn start(position: f64, readings: &[f64], initial: f64, noise: Option<Noise>) -> Option<String> {
    let slack = (DEVIATIONS * noise.map_or(0.0, |noise| noise.deviation))
        .max(SHARE * usual_range(readings))
        .max(1e-6 * initial.abs());
    let first = readings[0];
    let scales = [
        (initial + 273.15, "the sensor seems to be in kelvin, and the rod in degrees Celsius"),
        (initial - 273.15, "the sensor seems to be in degrees Celsius, and the rod in kelvin"),
        (1.8 * initial + 32.0, "the sensor seems to be in degrees Fahrenheit, and the rod in Celsius"),
        ((initial - 32.0) / 1.8, "the sensor seems to be in degrees Celsius, and the rod in Fahrenheit"),
    ];
    let scale = scales.iter().find(|(converted, _)| initial != 0.0 && (converted - first).abs() < 3.0);
    let cure = scale.map_or(
        "the flux would have to make up for that; correct rod.initial, or the table's `start`".into(),
        |(_, cause)| format!("{cause}; use one unit for both"),
    );
    ((first - initial).abs() > slack || (scale.is_some() && (first - initial).abs() > 10.0)).then(|| {
        format!(
            "the sensor at {position} starts at {}, but rod.initial is {} there: {cure}",
            brief(first),
            brief(initial)
        )
    })
}

/// Whether a sensor's `misfit` could have fallen to its noise. That of exact data never can.
pub fn could_reach_noise(readings: &[f64], noise: Option<Noise>, misfit: f64) -> bool {
    let range = usual_range(readings);
    noise.is_some_and(|noise| noise.deviation > EXACT[0] * range || misfit > EXACT[1] * range)
}

/// For a `control` whose two ends were held.
pub fn fixed_ends(control: &[f64]) -> Option<String> {
    let near = ((NEAR_END * control.len() as f64) as usize).max(2);
    let strain = |(name, fixed, stretch): (&str, f64, &[f64])| {
        let mean = stretch.iter().sum::<f64>() / stretch.len() as f64;
        let reach = control.iter().map(|value| (value - fixed).abs().max(value.abs())).sum::<f64>()
            / control.len() as f64;
        ((mean - fixed).abs() > STRAIN * reach.max(usual_range(control))).then(|| {
            format!(
                "the control is held at {} at the {name}, but is about {} next to it, so it may ring; set control.ends = \"free\", or give control.initial the true value there",
                significant(fixed, 3),
                significant(mean, 3)
            )
        })
    };
    [
        ("start", control[0], &control[..near]),
        ("end", control[control.len() - 1], &control[control.len() - near..]),
    ]
    .into_iter()
    .find_map(strain)
}
