//! The columns of a scorecard: what each makes of a closure's runs, and which way is better.

use super::outcome::Outcome;
use crate::closure::climate::{Score, horizon};
use crate::closure::decay::Decay;
use crate::closure::jets;
use crate::closure::similarity::{OceanSample, Similarity};
use crate::study::closure::target::reference::Reference;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Column {
    /// In the fields of a forecast.
    Horizon,
    Climate(Score),
    Similarity(Similarity),
    ZonalShare,
    Decay(Decay),
}

/// What outcomes are held against.
#[derive(Clone, Copy)]
pub struct Yardstick<'a> {
    pub reference: &'a Reference,
    /// The samples of a run without a closure, which the similarities are relative to. Empty if there are none.
    pub unclosed: &'a [OceanSample],
    /// The reference's own, with its interval, on a β-plane.
    pub zonal_share: Option<(f64, [f64; 2])>,
}

impl Column {
    pub const ALL: [Self; 10] = [
        Self::Horizon,
        Self::Climate(Score::Distance),
        Self::Climate(Score::SpectrumError),
        Self::Climate(Score::Tails),
        Self::Similarity(Similarity::Distributional),
        Self::Similarity(Similarity::Spectral),
        Self::ZonalShare,
        Self::Decay(Decay::Energy),
        Self::Decay(Decay::Enstrophy),
        Self::Decay(Decay::Spectrum),
    ];

    /// Whether it changes so fast with a baseline's constant that the finest step of the search is worth taking.
    pub fn is_sharp(self) -> bool {
        matches!(self, Self::Climate(Score::Distance) | Self::Similarity(_) | Self::Decay(_))
    }
}

impl<'a> Yardstick<'a> {
    pub fn new(reference: &'a Reference) -> Self {
        let has_jets = reference.drift.is_none() && !reference.samples[0].zonal.is_empty();
        Self {
            reference,
            unclosed: &[],
            zonal_share: has_jets.then(|| jets::share(&reference.samples, &reference.samples)),
        }
    }

    /// `None` if the `outcome` has no such score.
    pub fn value(&self, column: Column, outcome: &Outcome) -> Option<f64> {
        Some(match column {
            Column::Horizon if outcome.correlations.is_empty() => return None,
            Column::Horizon => horizon(&outcome.correlations).0,
            Column::Climate(score) => score.value(outcome.climate.as_ref()?, &self.reference.samples),
            Column::Similarity(similarity) => similarity.value(self.ocean_sets(outcome)?),
            Column::ZonalShare => self.share(outcome)?.0,
            Column::Decay(_) if outcome.ensemble.is_empty() => return None,
            Column::Decay(decay) => decay.value(&outcome.ensemble, &self.reference.ensemble),
        })
    }

    /// The 95 % interval, for an `outcome` that has a value.
    pub fn interval(&self, column: Column, outcome: &Outcome) -> Option<[f64; 2]> {
        Some(match column {
            Column::Horizon => horizon(&outcome.correlations).1,
            Column::Climate(score) => score.interval(outcome.climate.as_ref()?, &self.reference.samples),
            Column::Similarity(similarity) => similarity.interval(self.ocean_sets(outcome)?),
            Column::ZonalShare => self.share(outcome)?.1,
            Column::Decay(decay) => decay.interval(&outcome.ensemble, &self.reference.ensemble),
        })
    }

    /// The less, the better.
    pub fn badness(&self, column: Column, value: f64) -> f64 {
        match column {
            Column::Horizon | Column::Similarity(_) => -value,
            Column::Climate(score) => score.badness(value),
            Column::ZonalShare => self.zonal_share.map_or(0.0, |(truth, _)| (value - truth).abs()),
            Column::Decay(_) => value,
        }
    }

    fn share(&self, outcome: &Outcome) -> Option<(f64, [f64; 2])> {
        self.zonal_share.and(outcome.climate.as_ref()).map(|own| jets::share(own, &self.reference.samples))
    }

    fn ocean_sets<'b>(&'b self, outcome: &'b Outcome) -> Option<[&'b [OceanSample]; 3]> {
        let sets = [&outcome.ocean[..], &self.reference.ocean.as_ref()?.1, self.unclosed];
        sets.iter().all(|samples| !samples.is_empty()).then_some(sets)
    }
}
