//! The equations that a stepper solves, on [0, L)²:
//!
//! ```text
//! ∂q/∂t = R(q) + G f − (ν_N k² + ν_h k^2p + α + γ) q
//! ```
//!
//! R is the explicit rate of [`tangentflow_formula::Equation`], which includes the closure's formulas. The closure
//! also supplies γ. After each step, a sponge multiplies every mode by exp(−Δt × its rate).

use std::sync::Arc;

use tangentflow_formula::{Domain, Expression, Program};

use super::forcing::{Clock, Unsteady};
use super::functional::{Observations, Sample, end_to_end, sample_of, shells_on_box};
use super::model::ClosureModel;
use super::physics::{Filter, Physics};
use super::scheme::stage_time;
use crate::spectral::{Shells, Spectrum, Wavenumber};
use crate::{Error, Result};

/// The cost of one weight of a network at one point, in butterflies.
const WEIGHT_COST: f64 = 0.25;

#[derive(Clone)]
pub struct System {
    pub grid: usize,
    /// G keeps 0 < |m| ≤ cutoff.
    pub cutoff: usize,
    pub dt: f64,
    pub physics: Physics,
    /// These two are in the top layer.
    pub forcing: Spectrum,
    pub unsteady: Vec<Arc<dyn Unsteady>>,
    pub topography: Option<Spectrum>,
    pub sponge: Option<Sponge>,
    pub model: ClosureModel,
    pub is_dns: bool,
    /// Observations see the state through this filter, after every `stride` steps.
    pub observed: Filter,
    pub stride: usize,
    /// The radius of the states that are kept of a run, which is that of the LES's modes.
    pub kept: usize,
}

#[derive(Clone, Debug)]
pub struct Sponge {
    /// In [`Sponge::VARIABLES`].
    pub rate: Expression,
    /// The |m| at which q is 1.
    pub cutoff: usize,
}

impl Sponge {
    pub const VARIABLES: [&str; 3] = ["k", "q", "spacing"];

    /// At the magnitude |m|, on a `grid` in a box of this `length`.
    pub fn rate(&self, magnitude: f64, grid: usize, length: f64) -> f64 {
        let variables = [
            magnitude * std::f64::consts::TAU / length,
            magnitude / self.cutoff as f64,
            length / grid as f64,
        ];
        self.rate.evaluate(&variables, &mut Vec::new())
    }
}

impl System {
    /// An LES with no forcing and no closure.
    pub fn new(grid: usize, cutoff: usize, dt: f64, physics: Physics) -> Self {
        Self {
            grid,
            cutoff,
            dt,
            physics,
            forcing: Spectrum::zero(1, 0),
            unsteady: Vec::new(),
            topography: None,
            sponge: None,
            model: ClosureModel::default(),
            is_dns: false,
            observed: Filter::sharp(cutoff),
            stride: 1,
            kept: cutoff,
        }
    }

    /// The stored modes of a state, in all its layers.
    pub fn entries(&self) -> usize {
        self.physics.layers() * Spectrum::length(self.cutoff)
    }

    /// For each stored mode of a layer, what the sponge leaves of it after a step. Empty without one.
    pub fn sponge_factors(&self) -> Vec<f64> {
        let factor = |sponge: &Sponge, mode: Wavenumber| match mode.is_kept(self.cutoff) {
            true => (-self.dt * sponge.rate(mode.squared().sqrt(), self.grid, self.physics.length)).exp(),
            false => 0.0,
        };
        self.sponge
            .iter()
            .flat_map(|sponge| Spectrum::wavenumbers(self.cutoff).map(move |mode| factor(sponge, mode)))
            .collect()
    }

    /// The unsteady forcing in a `stage` of a member's `step`.
    pub fn forcing_at(&self, clock: Clock, step: usize, stage: usize) -> Option<Spectrum> {
        let time = clock.start + ((clock.elapsed + step) as f64 + stage_time(stage)) * self.dt;
        let parts = self.unsteady.iter().map(|forcing| forcing.at(time, clock.realisation));
        parts.reduce(|sum, part| sum.filtered(sum.cutoff().max(part.cutoff())).plus(1.0, &part))
    }

    /// What the flow has beyond one layer under steady forcing, for the cache. `None` if there is nothing.
    pub fn extras(&self) -> Option<String> {
        let Physics { stratification, mean_flow, .. } = self.physics;
        let unsteady = self.unsteady.iter().map(|forcing| forcing.identity()).reduce(|all, one| all + &one);
        let topography = self.topography.as_ref().map(|field| field.entries().collect::<Vec<_>>());
        let has_any = self.physics.is_stratified()
            || mean_flow != [0.0; 2]
            || unsteady.is_some()
            || topography.is_some()
            || self.sponge.is_some()
            || self.kept != self.observed.cutoff
            || self.physics.has_zonal_views;
        let zonal = if self.physics.has_zonal_views { "zonal" } else { "" };
        has_any.then(|| {
            format!("{:?}{zonal}", (stratification, mean_flow, unsteady, topography, &self.sponge, self.kept))
        })
    }

    pub fn with_model(&self, model: ClosureModel) -> Self {
        Self { model, ..self.clone() }
    }

    /// For each stored mode, the rate at which it decays, with any `damping` of the model's.
    pub fn decay(&self, damping: &[f64]) -> impl Iterator<Item = f64> {
        let added = damping.iter().copied().chain(std::iter::repeat(0.0));
        Spectrum::wavenumbers(self.cutoff)
            .zip(added)
            .map(|(mode, added)| self.physics.decay(mode.squared()) + added)
    }

    /// For each stored mode, the share of its |ŵ|² that is observed.
    pub fn observed_shares(&self) -> impl Iterator<Item = f64> {
        Spectrum::wavenumbers(self.cutoff).map(|mode| match mode.is_kept(self.observed.cutoff) {
            true => self.observed.transfer(mode, self.physics.length).powi(2),
            false => 0.0,
        })
    }

    pub fn program(&self) -> Result<Arc<Program>> {
        let domain = Domain {
            grid: self.grid,
            cutoff: self.observed.cutoff,
            modes: self.cutoff,
            length: self.physics.length,
            filter_width: self.model.filter_width(),
        };
        self.model.program(domain, self.physics.background(self.topography.is_some()))
    }

    /// About the time of a step, in arbitrary units. It is counted, so that it is the same on every machine.
    pub fn cost(&self) -> Result<f64> {
        let transforms = self.program()?.forward.cost() * (self.grid as f64).log2();
        Ok(self.grid.pow(2) as f64 * (transforms + WEIGHT_COST * self.model.weights() as f64))
    }

    /// A stepper holds both halves of the column k_x = 0. Round-off sets them apart, and a closure that amplifies
    /// a mode would make that difference grow, since the advection never sees it. So once in each step, one half
    /// is set to the other's conjugate.
    pub fn needs_mirroring(&self) -> bool {
        self.model.written().is_some() || self.model.has_damping()
    }

    /// What is kept of a `state`.
    pub fn observe(&self, state: &Spectrum) -> Spectrum {
        self.observed.apply(state, self.kept, self.physics.length)
    }

    /// Each view of a state that has been `observed`, on the modes that are judged.
    pub fn views(&self, observed: &Spectrum) -> impl Iterator<Item = Spectrum> {
        let judged = observed.filtered(self.observed.cutoff);
        (0..self.physics.views()).map(move |view| self.physics.view(view).of(&judged))
    }

    /// The integrals of each.
    pub fn samples(&self, observed: &Spectrum) -> Vec<Sample> {
        self.views(observed).map(|view| sample_of(&view, self.physics.radius())).collect()
    }

    /// The shells of each in turn.
    pub fn shells(&self, observed: &Spectrum) -> Shells {
        shells_on_box(&end_to_end(self.views(observed).map(|view| view.shells())), self.physics.radius())
    }

    /// The observations of a flow that stays as it has been `observed`.
    pub fn steady(&self, observed: &Spectrum) -> Observations {
        Observations::new(self.samples(observed).repeat(2), self.shells(observed), self.physics.views())
    }

    /// The error for a solution that was no longer finite at `time`.
    pub fn blow_up<T>(&self, time: f64) -> Result<T> {
        let (name, cure) = match self.is_dns {
            true => ("DNS", "lower dns.dt"),
            false if self.model.written().is_some() => (
                "LES",
                "lower les.dt, or check that closure.formula stays finite, and that it damps the smallest scales",
            ),
            false => ("LES", "lower les.dt, or use a closure that is neither negative nor too large"),
        };
        Err(Error::Diverged(format!("the {name} blew up at t = {time:.4} with dt = {}; {cure}", self.dt)))
    }
}
