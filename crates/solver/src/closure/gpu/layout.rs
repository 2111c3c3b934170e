//! The sizes of the GPU's buffers and dispatches, and the constants that the shaders are given.

use bytemuck::{Pod, Zeroable};
use serde_json::{Value, json};

use super::tiling::Tiling;
use crate::closure::scheme::{STAGES, adjoint_stages, stages};
use crate::closure::stepper::{Capacity, Footprint};
use crate::closure::system::System;
use crate::closure::table::CELLS;
use crate::gpu::{Device, Shader, Work};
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
    /// One more than the place of this step's target on its page, or 0 for none, and the windows there.
    reference,
    windows,
    /// Never set; fft/line.wgsl says why.
    zero
}

pub struct Layout {
    pub system: System,
    pub capacity: Capacity,
    /// `None` for vkfft.
    pub tiling: Option<Tiling>,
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
    /// Workgroups that share one state's modes.
    pub mode_groups: usize,
    pub steps_per_call: usize,
}

impl Layout {
    pub fn new(device: &Device, fft: Fft, system: &System, capacity: Capacity) -> Result<Self> {
        let (grid, modes) = (system.grid, Spectrum::length(system.cutoff));
        let tiling = (fft == Fft::Wgsl).then(|| Tiling::new(device, system, capacity)).transpose()?;
        let (points, field) = match &tiling {
            Some(tiling) => {
                let lines = tiling.adjoint_rows.as_ref().map_or(1, |plan| plan.lines);
                (grid.next_multiple_of(lines) * grid, 2 * tiling.padded_rows * tiling.padded_columns)
            }
            // Planes are bound at offsets, which must be multiples of 256 bytes.
            None => (grid * grid, (2 * grid * grid).next_multiple_of(64)),
        };
        // Milliseconds on hardware, far from a desktop's watchdog, and under a second in software.
        let work = if device.is_software { 1 << 21 } else { 1 << 25 } / (1 + capacity.adjoints).max(4);
        let within_references = device.longest_buffer() / (2 * modes * capacity.members);
        Ok(Self {
            system: system.clone(),
            capacity,
            tiling,
            fields: system.model.fields().count(),
            fluxes: system.model.fluxes().count(),
            modes,
            points,
            field,
            observers: modes.div_ceil(8 * THREADS).min(256),
            scatterers: points.div_ceil(16 * THREADS).min(512),
            mode_groups: modes
                .div_ceil(THREADS)
                .min(device.limits.max_compute_workgroups_per_dimension as usize),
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

    /// The place of a mode in a state.
    pub fn index(&self, wavenumber: Wavenumber) -> usize {
        let cutoff = self.system.cutoff;
        wavenumber.x as usize * (2 * cutoff + 1) + (wavenumber.y + cutoff as i64) as usize
    }

    /// From a spectrum's order of modes to the device's.
    pub fn by_column(&self, values: impl Iterator<Item = f64>) -> Vec<f64> {
        let (values, cutoff): (Vec<f64>, usize) = (values.collect(), self.system.cutoff);
        wavenumbers(cutoff).map(|wavenumber| values[Spectrum::index(cutoff, wavenumber)]).collect()
    }

    /// The kernel that observes, then for adjoints the one that adds their sources and each flux's scatter.
    pub fn pointwise_shaders(&self) -> Vec<Shader> {
        let (adjoints, modes, points) = (self.capacity.adjoints, self.modes, self.points);
        let shader = |name: &str, groups: [usize; 2], [reals, operations]: [usize; 2]| Shader {
            name: format!("closure/{name}.wgsl"),
            variables: self.variables(),
            groups: [groups[0], groups[1], 1],
            work: Some(Work {
                reals: (groups[1] * reals) as f64,
                operations: (groups[1] * operations) as f64,
            }),
        };
        let mut shaders = vec![shader("observe", [self.observers, 1], [5 * modes, 20 * modes])];
        if adjoints > 0 {
            shaders.push(shader("sources", [self.mode_groups, adjoints], [7 * modes, 12 * modes]));
            for (slot, term) in self.system.model.fluxes().enumerate() {
                let is_tabulated = term.flux().is_some_and(|flux| flux.is_tabulated);
                let work = if is_tabulated { [3 * points, 40 * points] } else { [points; 2] };
                let mut scatter = shader("scatter", [self.scatterers, adjoints], work);
                (scatter.variables["slot"], scatter.variables["label"]) =
                    (json!(slot), json!(term.names().name));
                shaders.push(scatter);
            }
        }
        shaders
    }

    pub fn injection(&self) -> Option<Shader> {
        (self.capacity.is_driven && self.capacity.adjoints > 0).then(|| Shader {
            name: "closure/inject.wgsl".into(),
            variables: self.variables(),
            groups: [self.mode_groups, 1, 1],
            work: None,
        })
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
            "is_driven": self.capacity.is_driven,
            "cells": CELLS,
            "stages": stages(system.dt),
            "adjoint_stages": adjoint_stages(system.dt, self.capacity.adjoint),
            "discrete": self.capacity.adjoint == Adjoint::Discrete,
            "adjoints": self.capacity.adjoints,
            "fields": self.fields,
            "points": self.points,
            "field": self.field / 2,
            "mode_groups": self.mode_groups,
            "observers": self.observers,
            "scatterers": self.scatterers,
        })
    }
}

/// The modes of a state on the device, in order.
pub fn wavenumbers(cutoff: usize) -> impl Iterator<Item = Wavenumber> {
    let reach = cutoff as i64;
    (0..=reach).flat_map(move |x| (-reach..=reach).map(move |y| Wavenumber { x, y }))
}

/// A state as the device holds it.
pub fn reals(spectrum: &Spectrum) -> Vec<f64> {
    bytemuck::cast_vec(spectrum.columns().map(|mode| [mode.re, mode.im]).collect::<Vec<[f64; 2]>>())
}

pub fn footprint(device: &Device, fft: Fft, system: &System, adjoints: usize) -> Result<Footprint> {
    let layout = Layout::new(device, fft, system, Capacity { members: 1, adjoints, ..Capacity::default() })?;
    let state = 2 * layout.modes;
    let (fields, largest_field) = match layout.tiling {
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
