//! A closure's scores beside those of the baselines, as data and as tables.

use serde::{Deserialize, Serialize};

use crate::report::TextTable;
use crate::time::{Times, rounded};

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
    /// Its enstrophy ended below a tenth of the reference's least, or in a flow that drifts of its own first.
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
    /// The length of the reference.
    pub reference: f64,
    /// The number of forecasts.
    pub forecasts: usize,
    /// The length of each.
    pub lead: f64,
    /// The time over which the reference's slowest band is worth one independent sample.
    pub correlation_time: f64,
    /// The shortest run whose intervals can be trusted.
    pub shortest_duration: f64,
    /// The reference's mean energy and enstrophy per unit area: in the low band, and then in the high one.
    pub reference_means: [f64; 4],
    /// If the reference is not stationary, how it drifts. There are then no long-run scores.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub drift: Option<String>,
    /// What sampling alone contributes. Not a number (null in JSON) if the reference drifts.
    pub noise_floor: NoiseFloor,
    /// The learned closure first.
    pub closures: Vec<Scores>,
    /// The comparisons that the intervals leave open.
    pub undecided: Vec<Undecided>,
    #[serde(skip)]
    pub(crate) times: Times,
}

impl Estimate {
    fn text(&self, unit: f64) -> String {
        format!(
            "{} [{}, {}]",
            rounded(self.value / unit),
            rounded(self.low / unit),
            rounded(self.high / unit)
        )
    }

    /// The factor by which both runs must be longer for the gap to exceed the intervals; `None` if it does.
    fn shortfall(&self, other: &Self) -> Option<f64> {
        let (lower, higher) = if self.value <= other.value { (self, other) } else { (other, self) };
        let (gap, doubt) =
            (higher.value - lower.value, (lower.high - lower.value).hypot(higher.value - higher.low));
        (gap <= doubt).then(|| if gap > 0.0 { (doubt / gap).powi(2) } else { f64::INFINITY })
    }
}

fn cell(estimate: Option<Estimate>) -> String {
    estimate.map_or("–".into(), |estimate| estimate.text(1.0))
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

    fn similarities(&self) -> Option<TextTable> {
        let floor =
            [self.noise_floor.distributional_similarity?, self.noise_floor.spectral_similarity?].map(rounded);
        let row = |scores: &Scores| {
            let cells = [scores.distributional_similarity, scores.spectral_similarity].map(cell);
            [std::slice::from_ref(&scores.label), &cells[..]].concat()
        };
        let header = ["Closure", "Distributional", "Spectral"].map(String::from).to_vec();
        let floor = [&["noise floor".into()], &floor[..]].concat();
        Some(TextTable {
            heading:
                "Similarity to the unfiltered reference: 1 is perfect, and 0 is no better than no closure"
                    .into(),
            rows: std::iter::once(header).chain(self.closures.iter().map(row)).chain([floor]).collect(),
        })
    }

    pub(super) fn tables(&self) -> Vec<TextTable> {
        let row = |scores: &Scores| {
            vec![
                scores.label.clone()
                    + if scores.calibrated == Some(false) { " (not calibrated)" } else { "" },
                if scores.horizon.value >= self.lead {
                    format!("over {}", rounded(self.lead / self.times.unit()))
                } else {
                    scores.horizon.text(self.times.unit())
                },
                cell(scores.distance),
                cell(scores.spectrum_error),
                cell(scores.tails),
                scores.failure.map_or("yes".into(), |failure| format!("no: {}", failure.text())),
                rounded(1e3 * scores.seconds_per_step),
            ]
        };
        let NoiseFloor { distance, spectrum_error, tails, .. } = self.noise_floor;
        let header = [
            "Closure",
            &self.times.label("Horizon"),
            "Distance",
            "Spectrum error",
            "Tails",
            "Stable",
            "ms per step",
        ]
        .map(String::from);
        let floor = vec![
            "noise floor".into(),
            String::new(),
            rounded(distance),
            rounded(spectrum_error),
            format!("×/÷ {}", rounded(tails)),
        ];
        let heading = match self.drift {
            Some(_) => "Forecast horizons with 95 % intervals: the flow is not stationary, so it has no long-run scores".into(),
            None => format!(
                "Scores with 95 % intervals: a free run of {} against a reference of {}",
                self.times.text(self.duration),
                self.times.text(self.reference)
            ),
        };
        let scores = TextTable {
            heading,
            rows: std::iter::once(header.into())
                .chain(self.closures.iter().map(row))
                .chain(self.drift.is_none().then_some(floor))
                .collect(),
        };

        let open = |one: &Undecided| {
            let cure = match one.score {
                _ if one.needed.is_infinite() => "they are equal; for the horizon, raise score.lead".into(),
                "horizon" => format!("{} forecasts", rounded(one.needed)),
                _ => format!("a free run of {}", self.times.text(one.needed)),
            };
            vec![self.closures[one.row].label.clone(), one.score.replace('_', " "), cure]
        };
        let header = ["Baseline", "Score", "It would take about"].map(String::from);
        let rows = std::iter::once(header.into()).chain(self.undecided.iter().map(open)).collect();
        let undecided = TextTable {
            heading: format!("Too short to rank the {} closure against", self.closures[0].label),
            rows,
        };
        std::iter::once(scores)
            .chain(self.similarities())
            .chain((!self.undecided.is_empty()).then_some(undecided))
            .collect()
    }
}
