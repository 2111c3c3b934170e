//! Intervals for the statistics of correlated samples, by a bootstrap over blocks.

use std::ops::Range;

use crate::numeric::{displaced, dot};

const REPLICATES: usize = 400;
/// A block spans this many correlation times, so that it is nearly independent of its neighbours.
const BLOCK_LENGTH: f64 = 5.0;
const BLOCK_COUNTS: [usize; 2] = [4, 64];

/// The sum of the autocorrelations at all lags, positive and negative: the number of samples that
/// are worth one independent one. It is cut off where a pair of lags turns negative (Geyer, 1992).
pub fn correlation_time(series: &[f64]) -> f64 {
    let correlation = autocorrelation(series);
    let pairs = (0..series.len() / 4).map(|pair| correlation(2 * pair) + correlation(2 * pair + 1));
    (2.0 * pairs.take_while(|&pair| pair > 0.0).sum::<f64>() - 1.0).max(1.0)
}

/// As a function of the lag. It is NaN for a constant series.
pub fn autocorrelation(series: &[f64]) -> impl Fn(usize) -> f64 + use<> {
    let mean = series.iter().sum::<f64>() / series.len() as f64;
    let centred: Vec<f64> = series.iter().map(|value| value - mean).collect();
    let variance = dot(&centred, &centred);
    move |lag| dot(&centred, centred.get(lag..).unwrap_or_default()) / variance
}

/// Cuts `count` samples into blocks.
pub fn blocks(count: usize, correlation_time: f64) -> Vec<Range<usize>> {
    let blocks = ((count as f64 / (BLOCK_LENGTH * correlation_time)) as usize)
        .clamp(BLOCK_COUNTS[0], BLOCK_COUNTS[1])
        .min(count);
    (0..blocks).map(|block| block * count / blocks..(block + 1) * count / blocks).collect()
}

/// The fewest samples for which the blocks are long enough.
pub fn fewest_samples(correlation_time: f64) -> f64 {
    BLOCK_COUNTS[0] as f64 * BLOCK_LENGTH * correlation_time
}

/// The 95 % interval of the mean of a `series`, from the scatter of the means of its `blocks`.
pub fn mean_interval(series: &[f64], blocks: &[Range<usize>]) -> [f64; 2] {
    let mean_of = |values: &[f64]| values.iter().sum::<f64>() / values.len() as f64;
    let mean = mean_of(series);
    let scatter =
        crate::numeric::root_mean_square(blocks.iter().map(|block| mean_of(&series[block.clone()]) - mean));
    let half = NORMAL * widening(blocks.len()) * scatter / (blocks.len() as f64).sqrt();
    [mean - half, mean + half]
}

type Norm<'a> = &'a dyn Fn(&[f64]) -> f64;

/// A statistic is a function of some sets of samples, through a weight for each sample.
pub struct Statistic<'a> {
    /// Each set's blocks.
    pub sets: Vec<Vec<Range<usize>>>,
    pub vector: &'a dyn Fn(&[Vec<f64>]) -> Vec<f64>,
    /// For a distance, the norm of that vector. Otherwise the vector has one entry.
    pub norm: Option<Norm<'a>>,
}

impl Statistic<'_> {
    fn weights(&self, mut random: Option<&mut fastrand::Rng>) -> Vec<Vec<f64>> {
        let weights = |blocks: &Vec<Range<usize>>| {
            let mut weights = vec![0.0; blocks.last().map_or(0, |last| last.end)];
            for index in 0..blocks.len() {
                let drawn =
                    random.as_mut().map_or(index, |random| random.u32(..blocks.len() as u32) as usize);
                weights[blocks[drawn].clone()].iter_mut().for_each(|weight| *weight += 1.0);
            }
            let total: f64 = weights.iter().sum();
            weights.into_iter().map(|weight| weight / total).collect()
        };
        self.sets.iter().map(weights).collect()
    }

    fn score(&self, vector: &[f64]) -> f64 {
        self.norm.map_or(vector[0], |norm| norm(vector))
    }

    pub fn value(&self) -> f64 {
        self.score(&(self.vector)(&self.weights(None)))
    }

    /// The 95 % interval, for a statistic that is never negative.
    ///
    /// Noise can only lengthen a distance. So the bias that the bootstrap finds is taken off, and the
    /// interval reaches zero if noise alone could have made the distance.
    pub fn interval(&self) -> [f64; 2] {
        let (vector, mut random) = ((self.vector)(&self.weights(None)), fastrand::Rng::with_seed(1));
        let replicate = |_| {
            let drawn = (self.vector)(&self.weights(Some(&mut random)));
            (self.score(&drawn), self.score(&displaced(&drawn, -1.0, &vector)))
        };
        let (scores, mut noises): (Vec<f64>, Vec<f64>) = (0..REPLICATES).map(replicate).unzip();
        let (value, mean) = (self.score(&vector), scores.iter().sum::<f64>() / REPLICATES as f64);
        let deviation = crate::numeric::root_mean_square(scores.iter().map(|score| score - mean));
        let widening = widening(self.sets.iter().map(Vec::len).min().unwrap_or(0));
        let (centre, half) = (2.0 * value - mean, NORMAL * widening * deviation);
        noises.sort_by(f64::total_cmp);
        let is_noise = self.norm.is_some() && value <= widening * noises[REPLICATES * 95 / 100];
        [if is_noise { 0.0 } else { (centre - half).min(value).max(0.0) }, (centre + half).max(value)]
    }
}

/// 95 % of a normal distribution lies within this many deviations.
const NORMAL: f64 = 1.96;

/// Student's t over its limit, times √(n / (n − 1)), by which a bootstrap of n blocks falls short.
fn widening(blocks: usize) -> f64 {
    let freedom = blocks.max(2) as f64 - 1.0;
    (1.0 + 1.21 / freedom + 1.44 / freedom.powi(2) + 1.3 / freedom.powi(3)) * (1.0 + 1.0 / freedom).sqrt()
}
