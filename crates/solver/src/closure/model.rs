//! A closure: a sum of terms, whose values make up one flat control.

use std::ops::Range;
use std::sync::Arc;

use super::terms::AnyTerm;
use super::terms::eddy_viscosity::EddyViscosity;
use super::terms::points::Fields;
use super::terms::term::{Coefficients, Sensitivity};
use crate::numeric::scaled;

/// One term's slice of the control.
pub struct Part {
    pub term: AnyTerm,
    pub range: Range<usize>,
    /// The term's value for a unit entry. It makes every term's entries typically as large as the
    /// first one's, and is a power of two, so that values and bounds convert exactly.
    unit: f64,
    has_flux: bool,
}

/// Cheap to clone. The default has no terms.
#[derive(Clone, Default)]
pub struct ClosureModel(Arc<[Part]>);

impl Part {
    pub fn values(&self, control: &[f64]) -> Vec<f64> {
        scaled(self.unit, &control[self.range.clone()])
    }
}

impl ClosureModel {
    pub fn new(terms: impl IntoIterator<Item = AnyTerm>) -> Self {
        let mut parts: Vec<Part> = Vec::new();
        for term in terms {
            let start = parts.last().map_or(0, |last| last.range.end);
            let ratio = parts
                .first()
                .map(|first| term.typical() / first.term.typical())
                .filter(|ratio| ratio.is_normal());
            let unit = ratio.map_or(1.0, |ratio| ratio.log2().round().exp2());
            parts.push(Part {
                range: start..start + term.points().len(),
                unit,
                has_flux: term.flux().is_some(),
                term,
            });
        }
        Self(parts.into())
    }

    pub fn parts(&self) -> &[Part] {
        &self.0
    }

    pub fn fluxes(&self) -> impl Iterator<Item = &AnyTerm> {
        self.0.iter().filter(|part| part.has_flux).map(|part| &part.term)
    }

    pub fn has_damping(&self) -> bool {
        self.0.iter().any(|part| !part.has_flux)
    }

    pub fn fields(&self) -> Fields {
        self.fluxes().filter_map(|term| term.flux()).map(|flux| flux.fields).max().unwrap_or(Fields::Velocity)
    }

    pub fn eddy_viscosity(&self) -> Option<(&Part, &EddyViscosity)> {
        self.0.iter().find_map(|part| match &part.term {
            AnyTerm::EddyViscosity(term) => Some((part, term.as_ref())),
            _ => None,
        })
    }

    /// The control that holds each term's `values`.
    pub fn control(&self, values: &[Vec<f64>]) -> Vec<f64> {
        self.0.iter().zip(values).flat_map(|(part, values)| scaled(1.0 / part.unit, values)).collect()
    }

    /// The size of a typical entry of the control.
    pub fn typical(&self) -> f64 {
        self.0.first().map_or(0.0, |first| first.term.typical())
    }

    /// The least and the greatest value of each entry.
    pub fn bounds(&self) -> Vec<[f64; 2]> {
        self.0
            .iter()
            .flat_map(|part| {
                (0..part.range.len()).map(|point| part.term.bounds(point).map(|bound| bound / part.unit))
            })
            .collect()
    }

    pub fn clipped(&self, control: &[f64]) -> Vec<f64> {
        control.iter().zip(self.bounds()).map(|(entry, [low, high])| entry.clamp(low, high)).collect()
    }

    pub fn coefficients(&self, control: &[f64]) -> Coefficients {
        let mut coefficients = Coefficients::default();
        self.0.iter().for_each(|part| part.term.load(&part.values(control), &mut coefficients));
        coefficients
    }

    /// The transpose of [`Self::coefficients`].
    pub fn pull_back(&self, control: &[f64], sensitivity: &Sensitivity) -> Vec<f64> {
        let mut splines = sensitivity.splines.iter();
        let own = |part: &Part| {
            let kernel = part.has_flux.then(|| splines.next()).flatten().unwrap_or(&sensitivity.damping);
            scaled(part.unit, &part.term.pull_back(&part.values(control), kernel))
        };
        self.0.iter().flat_map(own).collect()
    }

    pub fn riesz(&self, derivative: &[f64]) -> Vec<f64> {
        self.0.iter().flat_map(|part| part.term.riesz(&derivative[part.range.clone()])).collect()
    }
}
