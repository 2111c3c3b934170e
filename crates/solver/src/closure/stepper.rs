//! The seam between the backends and everything that is written once above them.

use std::f64::consts::PI;
use std::ops::Range;

use super::coefficients::{Coefficients, Sensitivity};
use super::forcing::Clock;
use super::functional::{Observations, Sample};
use crate::checkpoint::Schedule;
use crate::numeric::trapezoid_weight;
use crate::spectral::{Shells, Spectrum, Wavenumber};
use crate::{Adjoint, Result};

/// One trajectory of a batch.
#[derive(Clone, Copy)]
pub struct Member<'a> {
    pub initial: &'a Spectrum,
    pub coefficients: &'a Coefficients,
    pub reference: TargetFields<'a>,
    pub clock: Clock,
}

impl<'a> Member<'a> {
    /// At the time zero, and with no target.
    pub fn new(initial: &'a Spectrum, coefficients: &'a Coefficients) -> Self {
        Self { initial, coefficients, reference: TargetFields::default(), clock: Clock::default() }
    }
}

/// The target's states, from which the distance is observed. The default has none.
#[derive(Clone, Copy, Default)]
pub struct TargetFields<'a> {
    /// One for every so many steps.
    pub states: &'a [Spectrum],
    pub every: usize,
    /// The steps between the first of them and the member's start.
    pub elapsed: usize,
}

impl<'a> TargetFields<'a> {
    /// Which of the states belongs to a `step` of the member.
    pub fn index(&self, step: usize) -> Option<usize> {
        let step = self.elapsed + step;
        step.checked_div(self.every)
            .filter(|&index| index < self.states.len() && step.is_multiple_of(self.every))
    }

    pub fn at(&self, step: usize) -> Option<&'a Spectrum> {
        self.index(step).map(|index| &self.states[index])
    }
}

/// What a stepper allocates for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Capacity {
    pub members: usize,
    /// For each member.
    pub adjoints: usize,
    pub adjoint: Adjoint,
    pub schedule: Schedule,
    pub has_references: bool,
    /// Whether each member has an extra tendency, and its one discrete adjoint takes injections.
    pub is_driven: bool,
}

/// What a backend can hold, for a given number of adjoints.
#[derive(Clone, Copy, Debug)]
pub struct Footprint {
    /// One member's stored state.
    pub state_bytes: u64,
    /// Everything else that a member needs.
    pub working_bytes: u64,
    /// The batch beyond which there is no gain, or no room.
    pub members: usize,
}

/// Advances a batch of flows, and sweeps their adjoints back. Work may run asynchronously; only
/// the methods that return data wait for it. Adjoints are listed member by member.
/// Integrals and their sources are those of a box of side 2π.
pub trait Stepper: Send {
    /// How many steps one call should span, to stay responsive and within a GPU's watchdog.
    fn steps_per_call(&self) -> usize;
    /// Starts a batch at step 0, with zero adjoints and no observations.
    fn load(&mut self, members: &[Member]) -> Result<()>;
    fn advance(&mut self, members: &[Member], steps: Range<usize>, observe: bool, record: bool)
    -> Result<()>;
    /// Takes the samples that have arrived, or with `wait` all of them: by step, by member and then by view.
    fn samples(&mut self, wait: bool) -> Result<Vec<Sample>>;
    /// For each member, what is observed of each shell, summed over the observed steps.
    fn summed_spectra(&mut self) -> Result<Vec<Shells>>;
    fn states(&mut self) -> Result<Vec<Spectrum>>;
    fn save(&mut self, slot: usize) -> Result<()>;
    fn restore(&mut self, slot: usize) -> Result<()>;
    /// Sweeps back over taped `steps`. `sources` holds each functional's derivative with respect
    /// to the observations.
    fn reverse(&mut self, members: &[Member], steps: Range<usize>, sources: &[Observations]) -> Result<()>;
    /// Adds to each member's adjoint, if the stepper is driven.
    fn inject(&mut self, cotangents: &[&Spectrum]) -> Result<()>;
    /// For each adjoint, the derivative with respect to the coefficients.
    fn derivatives(&mut self) -> Result<Vec<Sensitivity>>;
}

/// The numbers a, b, c, d and e of the adjoint source at `step` for a `view` w, on the modes that are observed:
///
/// ```text
/// λ += (a/k² + b + c k² + e·spectral_weight(k)) ŵ + d (ŵ − ŵ_target)
/// ```
///
/// λ represents a derivative in the inner product that is the mean over the grid.
pub fn source_at(source: &Observations, step: usize, view: usize) -> [f64; 5] {
    let [a, b, c, d] = source.samples[step * source.views() + view];
    [a, b, c, d, trapezoid_weight(step, source.steps())].map(|coefficient| 4.0 * PI * PI * coefficient)
}

pub fn spectral_weight(source: &Observations, view: usize, wavenumber: Wavenumber) -> f64 {
    let [energy, enstrophy] = [&source.spectrum, &source.enstrophies]
        .map(|shells| source.shells_in(shells, view).get(wavenumber.shell()).unwrap_or(&0.0));
    energy / wavenumber.squared().max(1.0) + enstrophy
}
