//! The closure problem, as a configuration states it.

use super::flow::Truncation;
use super::formula::Resolution;
use super::function::Field;
use super::score::{Correction, ScoreConfig};
use super::terms::Terms;
use crate::Error;
use crate::closure::functional::Functional;
use crate::closure::measure::Measure;
use crate::closure::model::ClosureModel;
use crate::closure::physics::{Filter, Physics};
use crate::closure::random_forcing::Ring;
use crate::closure::system::System;
use crate::closure::terms::term::Setting;
use crate::engine::Engine;
use crate::io::field::FieldSource;
use crate::spectral::Spectrum;

pub const EXTRA_FLOW_KEY: &str = "extra_flow";
pub const SUBGRID_KEY: &str = "simulate.subgrid_forcing";

/// Where a DNS starts.
#[derive(Clone, Debug)]
pub enum Start {
    Seed(u64),
    /// One for each layer, or one that holds them all.
    Fields(Vec<Field>),
    /// One DNS for each window, from these snapshots.
    Snapshots(FieldSource),
}

/// The keys of `[dns]`. Lengths of time are counted in LES steps throughout.
#[derive(Clone, Debug)]
pub struct DnsConfig {
    pub grid: usize,
    pub truncation: Truncation,
    pub stride: usize,
    pub start: Start,
    /// The rms of a seeded field.
    pub amplitude: f64,
    pub spin_up: usize,
    /// The independent flows that share the windows.
    pub realisations: usize,
    /// Whether it runs in f32, whatever the precision of the job.
    pub is_single: bool,
}

#[derive(Clone, Debug)]
pub enum TargetConfig {
    Dns(DnsConfig),
    /// The user's own time series. `interval` is for files that hold no times.
    Series {
        source: FieldSource,
        interval: Option<f64>,
    },
}

#[derive(Clone, Copy, Debug)]
pub struct Windows {
    /// Training, validation and test.
    pub counts: [usize; 3],
    pub gap: usize,
    /// What two training windows that follow each other share. With it, there is no gap.
    pub overlap: usize,
    /// The run that follows the last window.
    pub free_run: usize,
}

#[derive(Clone, Copy, Debug)]
pub struct Simulate {
    pub steps: usize,
    pub snapshots: usize,
    pub with_dns: bool,
    pub with_subgrid: bool,
}

#[derive(Clone, Debug)]
pub struct ExtraFlow {
    pub name: String,
    pub config: ClosureConfig,
}

#[derive(Clone, Debug)]
pub struct ClosureConfig {
    pub physics: Physics,
    pub forcing: Field,
    pub random_forcing: Option<Ring>,
    pub topography: Option<Field>,
    pub grid: usize,
    pub truncation: Truncation,
    pub filter: Filter,
    pub dt: f64,
    /// In one window.
    pub steps: usize,
    pub target: TargetConfig,
    pub windows: Windows,
    pub simulate: Simulate,
    pub terms: Terms,
    pub score: Option<ScoreConfig>,
    pub correction: Correction,
    pub extra_flows: Vec<ExtraFlow>,
    /// Why no optimiser could work on it. Jobs that only solve forward need not care.
    pub untrainable: Option<Error>,
    /// The objective, then the constrained quantities.
    pub functionals: Vec<Measure>,
}

impl DnsConfig {
    /// What it runs on, in a job on this `engine`.
    pub fn engine(&self, engine: &Engine) -> Engine {
        if self.is_single { engine.in_single_precision() } else { engine.clone() }
    }
}

impl ClosureConfig {
    /// What the terms are told, given the flow's rms `vorticity`.
    pub fn setting(&self, s_max: f64, vorticity: f64) -> Setting {
        // A closure may undo only the damping that every flow has.
        let weaker = |weakest: Physics, own: &Physics| Physics {
            viscosity: weakest.viscosity.min(own.viscosity),
            drag: weakest.drag.min(own.drag),
            hyperviscosity: if weakest.hyperviscosity == own.hyperviscosity {
                own.hyperviscosity
            } else {
                (0.0, 1)
            },
            ..weakest
        };
        Setting {
            physics: self.extra_flows.iter().map(|flow| &flow.config.physics).fold(self.physics, weaker),
            filter: self.filter,
            grid: self.grid,
            modes: self.truncation.modes,
            vorticity,
            is_decaying: self.flows().all(Self::is_unforced),
            nu0: self.terms.nu0,
            s_max,
            sobolev: self
                .terms
                .sobolev
                .map(|length| if self.terms.is_sobolev_in_s { length / s_max } else { length }),
        }
    }

    /// For a solve. To be trained, it needs the strengths of its parameters.
    pub fn model(&self, setting: &Setting) -> ClosureModel {
        self.terms.model(setting, &[])
    }

    pub fn resolution(&self) -> Resolution {
        Resolution {
            length: self.physics.length,
            grid: self.grid,
            modes: self.truncation.modes,
            filter: self.filter,
        }
    }

    pub fn is_unforced(&self) -> bool {
        self.forcing.is_uniform() && self.random_forcing.is_none() && self.physics.mean_flow == [0.0; 2]
    }

    /// Its own flow, and then the extra ones.
    pub fn flows(&self) -> impl Iterator<Item = &Self> {
        std::iter::once(self).chain(self.extra_flows.iter().map(|flow| &flow.config))
    }

    /// What the LES holds of a `state`.
    pub fn filtered(&self, state: &Spectrum) -> Spectrum {
        self.filter.apply(state, self.truncation.modes, self.physics.length)
    }

    /// The LES before any of its fields is sampled, which is enough to compile it and to tell its size.
    pub fn bare_les(&self, model: ClosureModel) -> System {
        System {
            model,
            topography: self.topography.as_ref().map(|_| Spectrum::zero(1, 0)),
            sponge: self.truncation.sponge.clone(),
            observed: Filter::sharp(self.filter.cutoff),
            ..System::new(self.grid, self.truncation.modes, self.dt, self.physics)
        }
    }

    pub fn bare_dns(&self, DnsConfig { grid, stride, truncation, .. }: &DnsConfig) -> System {
        System {
            grid: *grid,
            cutoff: truncation.modes,
            sponge: truncation.sponge.clone(),
            dt: self.dt / *stride as f64,
            is_dns: true,
            observed: self.filter,
            stride: *stride,
            ..self.bare_les(ClosureModel::default())
        }
    }

    /// The same flow with another closure.
    pub fn with_terms(&self, terms: &Terms) -> Self {
        Self { terms: terms.clone(), score: None, ..self.clone() }
    }

    /// A model of the right size, for use before the flow is known.
    pub fn provisional_model(&self) -> ClosureModel {
        self.model(&self.setting(self.terms.s_max.unwrap_or(1.0), 1.0))
    }

    /// The steps between the target's fields that the objective compares, if it does.
    pub fn compared_every(&self) -> Option<usize> {
        if let Functional::Vorticity(every) = self.functionals[0].functional { Some(every) } else { None }
    }
}
