//! The noise in a sensor's data, and when a fit has reached it.

use crate::numeric::root_mean_square;

/// With fewer rows the noise cannot be told from the signal.
const FEWEST_ROWS: usize = 20;
/// Differences of two orders see the same noise if they agree this well.
const AGREEMENT: f64 = 1.2;
/// An iteration that lowers χ² by less than this is fitting the noise.
const INSIGNIFICANT: f64 = 8.0;

/// The standard deviation of white noise on a smooth signal, from divided differences scaled to unit
/// norm. Their order is raised until the signal no longer shows; `None` if it always does.
pub fn estimate(times: &[f64], values: &[f64]) -> Option<f64> {
    let level = |order: usize| {
        let difference = |(times, values): (&[f64], &[f64])| {
            let span = times[order] - times[0];
            let weight = |index: usize| {
                let others = (0..=order).filter(|&other| other != index);
                others.map(|other| span / (times[index] - times[other])).product::<f64>()
            };
            let (sum, norm) = (0..=order).fold((0.0, 0.0), |(sum, norm), index| {
                (sum + weight(index) * (values[index] - values[0]), norm + weight(index).powi(2))
            });
            sum.abs() / f64::sqrt(norm)
        };
        let mut sizes: Vec<f64> =
            times.windows(order + 1).zip(values.windows(order + 1)).map(difference).collect();
        // Kinks and spikes are left out. The ninth decile of Gaussian noise is 1.645 σ.
        sizes.sort_by(f64::total_cmp);
        let limit = 4.0 * sizes[sizes.len() * 9 / 10] / 1.645;
        root_mean_square(sizes[..sizes.partition_point(|&size| size <= limit)].iter().copied())
    };
    let levels: Vec<f64> = (times.len() >= FEWEST_ROWS).then(|| [2, 4, 6, 8].map(level))?.into();
    levels.windows(2).find(|pair| pair[0] <= AGREEMENT * pair[1]).map(|pair| pair[0].min(AGREEMENT * pair[1]))
}

/// The mean share of the noise's variance that survives linear interpolation from the data's `times`
/// to the `points`.
pub fn surviving_variance(times: &[f64], points: &[f64]) -> f64 {
    let share = |&point: &f64| -> f64 {
        crate::numeric::lagrange_weights(times, point, 2).iter().map(|(_, weight)| weight * weight).sum()
    };
    points.iter().map(share).sum::<f64>() / points.len() as f64
}

/// The discrepancy principle: fit the data no more closely than their noise.
#[derive(Clone, Copy, Debug)]
pub struct Discrepancy {
    /// The J that the noise alone is expected to leave.
    pub objective: f64,
    /// The independent data behind it.
    pub samples: usize,
}

impl Discrepancy {
    /// How far the J of this particular noise may lie from the expected one, as a fraction.
    fn uncertainty(self) -> f64 {
        (3.0 * (4.0 / self.samples as f64).sqrt()).min(0.5)
    }

    pub fn is_near(self, objective: f64) -> bool {
        objective <= (1.0 + self.uncertainty()) * self.objective
    }

    /// Whether to stop at the `objective` that followed the one `before`. A fixed threshold a little
    /// too low would never be reached, so near the noise it is the gain that decides.
    pub fn is_reached(self, before: Option<f64>, objective: f64) -> bool {
        let gain = |before: f64| self.samples as f64 * (before - objective) / self.objective;
        objective <= (1.0 - self.uncertainty()) * self.objective
            || (self.is_near(objective) && before.is_some_and(|before| gain(before) < INSIGNIFICANT))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use tangentflow_testing::seeded;

    proptest! {
        #![proptest_config(seeded(30))]
        #[test]
        fn noise_is_told_from_a_kinked_signal_at_uneven_times(seed in any::<u64>(), decade in -4..0) {
            let (mut random, noise) = (fastrand::Rng::with_seed(seed), 10_f64.powi(decade));
            let times: Vec<f64> = (0..1000).map(|index| (f64::from(index) + 0.5 * random.f64()) / 1000.0).collect();
            let signal = |t: f64| 300.0 + 20.0 * (30.0 * t).sin() + 50.0 * (t - 0.4).abs();
            let noisy: Vec<f64> = times.iter().map(|&t| signal(t) + noise * 12_f64.sqrt() * (random.f64() - 0.5)).collect();
            prop_assert!((estimate(&times, &noisy).unwrap() / noise - 1.0).abs() < 0.2);
            let clean: Vec<f64> = times.iter().map(|&t| signal(t)).collect();
            prop_assert!(estimate(&times, &clean).is_none_or(|found| found < 1e-9));
        }
    }
}
