//! Scores for flows that have no climate: an ensemble of runs against the same flows in the reference, at matched times.

use super::climate::ClimateSample;
use crate::numeric::{add_scaled, root_mean_square};
use crate::uncertainty::{Statistic, blocks};

/// This share of the reference's total is added to each value, so that an empty shell has a logarithm.
const FLOOR: f64 = 1e-8;

/// Each member's samples, in order of time.
pub type Ensemble<'a> = &'a [Vec<ClimateSample>];

/// What is compared. Its score is the rms over the times, and over any shells, of the logarithm of the ensemble means' ratio.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Decay {
    Energy,
    Enstrophy,
    Spectrum,
}

impl Decay {
    pub const ALL: [Self; 3] = [Self::Energy, Self::Enstrophy, Self::Spectrum];

    /// At each time, the mean over the members with these `weights`.
    pub fn means(self, ensemble: Ensemble, weights: &[f64]) -> Vec<Vec<f64>> {
        let values = |sample: &ClimateSample| match self {
            Self::Energy => vec![sample.bands[0] + sample.bands[2]],
            Self::Enstrophy => vec![sample.enstrophy()],
            Self::Spectrum => sample.energies.clone(),
        };
        let at_time = |time: usize| {
            let mut mean = vec![0.0; values(&ensemble[0][time]).len()];
            ensemble
                .iter()
                .zip(weights)
                .for_each(|(member, &weight)| add_scaled(&mut mean, weight, &values(&member[time])));
            mean
        };
        (0..ensemble[0].len()).map(at_time).collect()
    }

    pub fn value(self, own: Ensemble, reference: Ensemble) -> f64 {
        self.with_statistic([own, reference], |statistic| statistic.value())
    }

    /// The 95 % interval, from drawing members again, each with its own reference.
    pub fn interval(self, own: Ensemble, reference: Ensemble) -> [f64; 2] {
        self.with_statistic([own, reference], |statistic| statistic.interval())
    }

    fn with_statistic<T>(self, ensembles: [Ensemble; 2], use_it: impl Fn(Statistic) -> T) -> T {
        let logarithms = |weights: &[Vec<f64>]| {
            let [own, reference] = ensembles.map(|ensemble| self.means(ensemble, &weights[0]));
            let at_time = |(own, reference): (Vec<f64>, Vec<f64>)| {
                let floor = FLOOR * reference.iter().sum::<f64>() + f64::MIN_POSITIVE;
                own.into_iter()
                    .zip(reference)
                    .map(move |(own, reference)| ((own + floor) / (reference + floor)).ln())
            };
            own.into_iter().zip(reference).flat_map(at_time).collect()
        };
        let norm = |logarithms: &[f64]| root_mean_square(logarithms.iter().copied());
        use_it(Statistic {
            sets: vec![blocks(ensembles[0].len(), 0.0)],
            vector: &logarithms,
            norm: Some(&norm),
        })
    }
}
