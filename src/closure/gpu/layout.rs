//! The sizes of the GPU's buffers and dispatches, and the constants that the shaders are given.

use bytemuck::{Pod, Zeroable};
use serde_json::{Value, json};

use crate::closure::scheme::{STAGES, adjoint_stages, stages};
use crate::closure::stepper::{Capacity, Footprint};
use crate::closure::system::System;
use crate::closure::table::CELLS;
use crate::gpu::{Device, LinePlan};
use crate::spectral::{Spectrum, Wavenumber};
use crate::{Adjoint, Fft, Result};

/// The workgroup size of the kernels that hold no FFT.
pub const THREADS: usize = 256;
/// Grid points in a batch that fill any GPU.
const FULL_BATCH: usize = 1 << 22;

/// Declares `Step` for Rust and lists its fields for WGSL, so that the two cannot differ.
macro_rules! step {
    ($($(#[$doc:meta])* $field:ident),*) => {
        /// What changes from one dispatch to the next.
        #[derive(Clone, Copy, Default, Pod, Zeroable)]
        #[repr(C)]
        pub struct Step {
            $($(#[$doc])* pub $field: u32),*
        }
        const STEP_FIELDS: &[&str] = &[$(stringify!($field)),*];
    };
}
step! {
    members,
    stage,
    /// Whether there is a stage to finish, and whether its result goes on the tape.
    finish,
    record,
    /// The entry of the tape's page at which this step starts.
    first_entry,
    /// This step's place among those of the call.
    row,
    /// One more than the place of this step's reference among those of the call; 0 for none.
    reference
}

pub struct Layout {
    pub system: System,
    pub capacity: Capacity,
    /// `None` for vkfft.
    pub line_plan: Option<LinePlan>,
    /// The real fields of the state or of an adjoint, and the terms that have a flux.
    pub fields: usize,
    pub fluxes: usize,
    /// Entries of a state, and grid points with any padding.
    pub modes: usize,
    pub points: usize,
    /// The reals in one transformed field: a slot of kept columns, or for vkfft a whole plane.
    pub field: usize,
    /// Workgroups that share one member's observation, and one adjoint's scatter.
    pub observers: usize,
    pub scatterers: usize,
    pub steps_per_call: usize,
}

impl Layout {
    pub fn new(device: &Device, fft: Fft, system: &System, capacity: Capacity) -> Result<Self> {
        let (grid, modes) = (system.grid, Spectrum::length(system.cutoff));
        let line_plan = (fft == Fft::Wgsl).then(|| LinePlan::new(device, grid)).transpose()?;
        let (points, field) = match &line_plan {
            Some(plan) => {
                let rows = grid.next_multiple_of(plan.lines);
                (rows * grid, 2 * rows * (system.cutoff + 1).next_multiple_of(plan.lines))
            }
            // Planes are bound at offsets, which must be multiples of 256 bytes.
            None => (grid * grid, (2 * grid * grid).next_multiple_of(64)),
        };
        // Milliseconds on hardware, far from a desktop's watchdog, and under a second in software.
        let work = if device.is_software { 1 << 19 } else { 1 << 23 };
        let within_references = device.longest_buffer() / (2 * modes * capacity.members);
        Ok(Self {
            system: system.clone(),
            capacity,
            line_plan,
            fields: system.model.fields().count(),
            fluxes: system.model.fluxes().count(),
            modes,
            points,
            field,
            observers: modes.div_ceil(8 * THREADS).min(256),
            scatterers: points.div_ceil(16 * THREADS).min(512),
            steps_per_call: (work / (points * capacity.members)).min(within_references).clamp(1, 128),
        })
    }

    /// A complex field fills two slots, for ±k_x.
    pub fn slots(&self) -> usize {
        self.fields * (1 + self.capacity.adjoints)
    }

    /// The same fields as whole planes.
    pub fn forward_planes(&self) -> usize {
        self.fields.div_ceil(2)
    }

    pub fn planes(&self) -> usize {
        self.forward_planes() * (1 + self.capacity.adjoints)
    }

    pub fn index(&self, wavenumber: Wavenumber) -> usize {
        Spectrum::index(self.system.cutoff, wavenumber)
    }

    pub fn variables(&self) -> Value {
        let system = &self.system;
        let terms: Vec<Value> = system
            .model
            .fluxes()
            .filter_map(|term| Some((term.names().name, term.flux()?)))
            .map(|(name, flux)| json!({ "name": name, "source": flux.shader, "constants": flux.constants, "is_tabulated": flux.is_tabulated }))
            .collect();
        json!({
            "step_fields": STEP_FIELDS,
            "threads": THREADS,
            "grid": system.grid,
            "cutoff": system.cutoff,
            "beta": system.scaled_beta(),
            "terms": terms,
            "has_damping": system.model.has_damping(),
            "cells": CELLS,
            "stages": stages(system.dt),
            "adjoint_stages": adjoint_stages(system.dt, self.capacity.adjoint),
            "discrete": self.capacity.adjoint == Adjoint::Discrete,
            "adjoints": self.capacity.adjoints,
            "fields": self.fields,
            "points": self.points,
            "field": self.field / 2,
            "observers": self.observers,
            "scatterers": self.scatterers,
        })
    }
}

pub fn footprint(device: &Device, fft: Fft, system: &System, adjoints: usize) -> Result<Footprint> {
    let layout = Layout::new(device, fft, system, Capacity { members: 1, adjoints, ..Capacity::default() })?;
    let state = 2 * layout.modes;
    let (fields, largest_field) = match layout.line_plan {
        Some(_) => (layout.slots() * layout.field, layout.field),
        None => (2 * layout.planes() * layout.field, layout.planes() * layout.field),
    };
    // These cannot be split: one step of the tape, the adjoints, and the scatter's input.
    let indivisible = [
        largest_field,
        state * if adjoints > 0 { adjoints.max(STAGES + 1) } else { 1 },
        adjoints * layout.fluxes * layout.points,
    ];
    let largest = indivisible.into_iter().max().unwrap_or(1);
    device.require_buffer(largest)?;
    let scatter = layout.fluxes
        * if adjoints > 0 {
            (1 + adjoints) * layout.points + adjoints * layout.scatterers * CELLS
        } else {
            0
        };
    let within_dispatch = device.limits.max_compute_workgroups_per_dimension as usize / adjoints.max(1);
    Ok(Footprint {
        state_bytes: device.bytes(state),
        working_bytes: device.bytes(fields + (5 + 3 * adjoints) * state + scatter),
        members: (FULL_BATCH / layout.points)
            .min(device.longest_buffer() / largest.max(fields))
            .min(within_dispatch)
            .clamp(1, 1024),
    })
}
