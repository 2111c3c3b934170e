//! Readings that lie far from their neighbours. A running median follows a true step, and does not follow these.

use crate::numeric::spread;

/// The neighbours on each side, and so the most glitches in a row that are seen.
const REACH: usize = 4;
/// A glitch is this many of the usual changes from the median, and at least this share of the signal's range.
const CHANGES: f64 = 15.0;
const RANGE: f64 = 0.02;

/// The value below which this `share` of them lie.
fn quantile(mut values: Vec<f64>, share: f64) -> f64 {
    let place = (share * (values.len() - 1) as f64) as usize;
    *values.select_nth_unstable_by(place, f64::total_cmp).1
}

/// So many of the `values` on each side of a `place`, shifted at the ends.
fn around(values: &[f64], place: usize, reach: usize) -> Vec<f64> {
    let length = values.len().min(2 * reach + 1);
    values[place.saturating_sub(reach).min(values.len() - length)..][..length].to_vec()
}

/// The place of each, with the median of its neighbours. At an end, nothing tells a glitch from a step, so those count
/// only `with_ends`.
pub fn glitches(values: &[f64], with_ends: bool) -> Vec<(usize, f64)> {
    if values.len() <= 4 * REACH {
        return Vec::new();
    }
    let changes =
        |values: &[f64]| -> Vec<f64> { values.windows(2).map(|pair| (pair[1] - pair[0]).abs()).collect() };
    let medians: Vec<f64> =
        (0..values.len()).map(|place| quantile(around(values, place, REACH), 0.5)).collect();
    let (own, range) = (changes(values), spread(&medians));
    // A coarse sensor flickers by one digit, however calm it is. A lone step is no digit.
    let digit = changes(&medians).into_iter().filter(|&change| change > 0.0).fold(range / CHANGES, f64::min);
    let usual = quantile(own.clone(), 0.75).max(digit);
    let is_glitch = |&(place, median): &(usize, f64)| {
        let (distance, is_inside) =
            ((values[place] - median).abs(), (REACH..values.len() - REACH).contains(&place));
        let is_between =
            |at: usize| values.get(at).is_some_and(|value| (value - median).abs() < 0.5 * distance);
        let returns = (1..=REACH).any(|by| is_between(place.wrapping_sub(by)))
            && (1..=REACH).any(|by| is_between(place + by));
        distance > (CHANGES * usual).max(RANGE * range)
            && (returns || (with_ends && !is_inside))
            && distance > CHANGES * quantile(around(&own, place, 2 * REACH), 0.5)
    };
    medians.into_iter().enumerate().filter(is_glitch).collect()
}
