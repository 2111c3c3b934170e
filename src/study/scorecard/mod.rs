//! A closure's scores beside those of the baselines.

mod ranking;
mod tables;

use serde::{Deserialize, Serialize};

use crate::time::Times;

/// The one baseline that does not run on the closure's grid.
pub const FINER: &str = "finer_hyperviscosity";

/// A score, with its 95 % interval.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Estimate {
    /// The score.
    pub value: f64,
    /// The interval's lower end.
    pub low: f64,
    /// Its upper end.
    pub high: f64,
    /// For a baseline, the constant that gave this score.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub constant: Option<f64>,
    /// The order of a hyperviscosity, or the share of the energy that backscatter returns.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub variant: Option<f64>,
}

/// Why a free run is not stable.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Failure {
    /// Its enstrophy passed twice the reference's largest.
    BlewUp,
    /// Its enstrophy ended below a tenth of the reference's least.
    DiedAway,
}

impl Failure {
    pub(super) fn text(self) -> &'static str {
        match self {
            Self::BlewUp => "blew up",
            Self::DiedAway => "died away",
        }
    }
}

/// One closure's scores. An unstable closure has only a horizon.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Scores {
    /// "learned", a name from `score.baselines`, or for a baseline of the user's own "formula" or "run".
    pub closure: &'static str,
    /// Its name for a reader. A closure that has not been trained is "initial".
    pub label: String,
    /// Its name in a sentence.
    #[serde(skip)]
    pub(crate) title: String,
    /// For "leith", whether any constant gave the mean enstrophy of the training windows.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub calibrated: Option<bool>,
    /// Whether every member ran to the end, and neither blew up nor died away.
    pub stable: bool,
    /// Which of those one did.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub failure: Option<Failure>,
    /// The time until the mean correlation with the reference falls to 0.9, and at most the `lead`.
    pub horizon: Estimate,
    /// The summed Kolmogorov–Smirnov statistics of the two bands' energy and enstrophy, from 0 to 4.
    pub distance: Option<Estimate>,
    /// The rms over the shells of the logarithm of the spectra's ratio.
    pub spectrum_error: Option<Estimate>,
    /// The probability of the reference's largest 1 % of |ω|, over 1 %.
    pub tails: Option<Estimate>,
    /// With two layers, the mean similarity of ten distributions: 1 is perfect, and 0 is no better than no closure.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub distributional_similarity: Option<Estimate>,
    /// Likewise, of eight spectra.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub spectral_similarity: Option<Estimate>,
    /// On a β-plane, the zonal mean's share of the top layer's energy.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub zonal_share: Option<Estimate>,
    /// There, the wavenumber across the box at which the zonal mean has the most energy.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub jets: Option<usize>,
    /// In a flow that drifts, the rms over the times of the logarithm of the ensemble's mean energy over the reference's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub energy_error: Option<Estimate>,
    /// Likewise for the enstrophy.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub enstrophy_error: Option<Estimate>,
    /// Likewise for the energy spectrum, over the shells too.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub matched_spectrum_error: Option<Estimate>,
    /// The wall time of one step of one flow.
    pub seconds_per_step: f64,
}

/// The scores of a stretch of the reference against the rest of it: what a perfect closure would get.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct NoiseFloor {
    /// That of the free run, or half the reference if that is shorter.
    pub duration: f64,
    /// The mean over several such stretches.
    pub distance: f64,
    /// Likewise.
    pub spectrum_error: f64,
    /// The typical factor, of at least 1, by which the tails differ.
    pub tails: f64,
    /// With two layers, that of one half of the reference to the other.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub distributional_similarity: Option<f64>,
    /// Likewise.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub spectral_similarity: Option<f64>,
}

/// The zonal-mean flow of the reference, on a β-plane.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Jets {
    /// Its share of the top layer's energy.
    pub zonal_share: Estimate,
    /// The wavenumber across the box at which it has the most energy, but for those of a steady forcing.
    pub count: usize,
    /// For how long the jets keep their places, and at most the reference's length. Zero if they are too weak to matter.
    pub correlation_time: f64,
}

/// A baseline that the runs are too short to rank against the learned closure.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Undecided {
    /// The baseline.
    pub closure: &'static str,
    /// Its place among the scorecard's `closures`.
    pub row: usize,
    /// "distance", "spectrum_error" or "horizon".
    pub score: &'static str,
    /// The `score.duration`, with a reference longer in proportion, that would rank them if the gap stays
    /// as it is. For the horizon, the number of forecasts. Infinite (null in JSON) if there is no gap.
    pub needed: f64,
}

/// The learned closure and the baselines, on flow that training never saw.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Scorecard {
    /// The length of each closure's free run, over all its members.
    pub duration: f64,
    /// The members that share it.
    pub members: usize,
    /// The length of the reference.
    pub reference: f64,
    /// The number of forecasts.
    pub forecasts: usize,
    /// The length of each.
    pub lead: f64,
    /// The time over which the reference's slowest band, or its jets, are worth one independent sample.
    pub correlation_time: f64,
    /// The shortest run whose intervals can be trusted.
    pub shortest_duration: f64,
    /// The reference's mean energy and enstrophy per unit area: in the low band, and then in the high one.
    pub reference_means: [f64; 4],
    /// If the reference is not stationary, how it drifts. It is then scored at matched times, and has no long-run scores.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub drift: Option<String>,
    /// What sampling alone contributes. Not a number (null in JSON) if the reference drifts.
    pub noise_floor: NoiseFloor,
    /// On a β-plane.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub jets: Option<Jets>,
    /// The learned closure first.
    pub closures: Vec<Scores>,
    /// The comparisons that the intervals leave open.
    pub undecided: Vec<Undecided>,
    #[serde(skip)]
    pub(crate) times: Times,
}

impl Estimate {
    pub(crate) fn new((value, [low, high]): (f64, [f64; 2])) -> Self {
        Self { value, low, high, constant: None, variant: None }
    }

    /// The factor by which both runs must be longer for the gap to exceed the intervals; `None` if it does.
    fn shortfall(&self, other: &Self) -> Option<f64> {
        let (lower, higher) = if self.value <= other.value { (self, other) } else { (other, self) };
        let (gap, doubt) =
            (higher.value - lower.value, (lower.high - lower.value).hypot(higher.value - higher.low));
        (gap <= doubt).then(|| if gap > 0.0 { (doubt / gap).powi(2) } else { f64::INFINITY })
    }
}

impl Scorecard {
    pub(crate) fn find_undecided(&mut self) {
        let Some((own, baselines)) = self.closures.split_first() else { return };
        for (row, other) in (1..).zip(baselines) {
            for (score, pair, size) in [
                ("distance", own.distance.zip(other.distance), self.duration),
                ("spectrum_error", own.spectrum_error.zip(other.spectrum_error), self.duration),
                ("horizon", Some((own.horizon, other.horizon)), self.forecasts as f64),
            ] {
                let shortfall = pair.and_then(|(own, other)| own.shortfall(&other));
                self.undecided.extend(shortfall.map(|factor| Undecided {
                    closure: other.closure,
                    row,
                    score,
                    needed: (factor * size).ceil(),
                }));
            }
        }
    }

    /// Why the long-run scores' intervals cannot be trusted, if they cannot.
    pub(crate) fn shortness(&self) -> Option<String> {
        let shortest = self.duration.min(self.reference);
        let (time, cure) = (self.times.text(self.correlation_time), self.times.text(self.shortest_duration));
        let cause = match self.jets.filter(|jets| jets.correlation_time > 0.999 * self.correlation_time) {
            Some(_) => format!(
                "the jets keep their places for {time} or more, so these runs are too short to see them wander, and"
            ),
            None => format!("the flow's correlation time is {time}, so"),
        };
        (self.drift.is_none() && shortest < self.shortest_duration).then(|| {
        format!("{cause} the long-run scores' intervals are too narrow; raise score.duration and score.reference to {cure} or more")
    })
    }
}
