//! The sizes of the GPU's buffers and dispatches, and the constants that the shaders are given.

use std::collections::HashMap;
use std::sync::Arc;

use bytemuck::{Pod, Zeroable};
use serde_json::{Value, json};
use tangentflow_formula::{Id, Program};

use super::routine::{Compiler, Draft, Launch, Routine};
use super::tiling::Tiling;
use super::wgsl;
use super::workspace::Cells;
use crate::closure::network::WEIGHTS_PER_STAGE;
use crate::closure::scheme::{STAGES, adjoint_stages, stages};
use crate::closure::slots::SlotCounts;
use crate::closure::stepper::{Capacity, Footprint};
use crate::closure::system::System;
use crate::closure::table::CELLS;
use crate::gpu::{Device, LinePlan, PagedBuffer, Shader, Work};
use crate::spectral::{Spectrum, Wavenumber};
use crate::{Adjoint, Fft, Result};

/// The workgroup size of the kernels that hold no FFT.
pub const THREADS: usize = 256;
/// Grid points in a batch that fill any GPU.
const FULL_BATCH: usize = 1 << 22;

/// The reals in one member's planes, unless vkfft needs them whole. So many stay in a large cache.
const PLANES: usize = 1 << 22;

/// Likewise for the units of networks, which need many points to fill a card.
const UNITS: usize = 1 << 24;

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
    /// The first row of the band that the planes hold.
    first_row,
    /// The radius of the unsteady forcing in this call.
    reach,
    /// Never set; fft/line.wgsl says why.
    zero
}

pub struct Layout {
    pub system: System,
    pub capacity: Capacity,
    /// `None` for vkfft.
    pub tiling: Option<Tiling>,
    pub program: Arc<Program>,
    /// Forward, and backward if there are adjoints.
    pub routines: Vec<Routine>,
    pub planes: SlotCounts,
    /// Entries of a layer and of a state, and grid points.
    pub modes: usize,
    pub entries: usize,
    pub points: usize,
    /// The columns of a slot, the reals in one, and the reals in a plane.
    columns: usize,
    pub field: usize,
    pub plane: usize,
    /// Of networks, at each point of a plane.
    units: usize,
    /// The rows in a plane.
    pub band: usize,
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
        let (program, points) = (system.program()?, grid * grid);
        let schedules =
            &[(&program.forward, 0), (&program.backward, capacity.adjoints)][..1 + capacity.adjoints.min(1)];
        let columns = 1 + schedules
            .iter()
            .map(|(schedule, _)| schedule.extent(schedule.widest()))
            .fold(system.cutoff, usize::max);
        let tiling =
            (fft == Fft::Wgsl).then(|| Tiling::new(device, grid, columns, capacity.members)).transpose()?;
        let (rows, columns) =
            tiling.as_ref().map_or((grid, columns), |tiling| (tiling.padded_rows, tiling.padded_columns));
        let mut routines: Vec<Routine> = Vec::new();
        for &(schedule, adjoints) in schedules {
            let cells = Cells::after(routines.last().map(|forward| forward.cells.counts).unwrap_or_default());
            routines.push(
                Compiler::new(schedule, tiling.as_ref(), system, device.precision, adjoints, cells).routine(),
            );
        }
        let planes =
            routines.iter().fold(SlotCounts::default(), |planes, routine| planes.most(routine.planes));
        let units = routines.iter().map(|routine| routine.units).max().unwrap_or(0);
        let room = PLANES.min(device.longest_buffer()) / (2 * planes.total(capacity.adjoints).max(1));
        let room = room.min(UNITS.min(device.longest_buffer()) / (units * capacity.adjoints.max(1)).max(1));
        let band = tiling.as_ref().map_or(grid, |tiling| tiling.band(room.min(rows * grid)));
        // Milliseconds on hardware, far from a desktop's watchdog, and under a second in software.
        let work = if device.is_software { 1 << 21 } else { 1 << 25 } / (1 + capacity.adjoints).max(4);
        // Each step of a call may need a field of the target, and of the forcing in each stage.
        let room = if !system.unsteady.is_empty() {
            PLANES.min(device.longest_buffer()) / (STAGES + 1)
        } else {
            device.longest_buffer()
        };
        let within_references = room / (2 * system.entries() * capacity.members);
        Ok(Self {
            system: system.clone(),
            capacity,
            tiling,
            planes,
            band,
            units,
            routines,
            program,
            modes,
            entries: system.entries(),
            points,
            columns,
            field: 2 * rows * columns,
            // Planes are bound at offsets, which must be multiples of 256 bytes.
            plane: (2 * band * grid).next_multiple_of(64),
            observers: modes.div_ceil(8 * THREADS).min(256),
            scatterers: points.div_ceil(16 * THREADS).min(512),
            mode_groups: modes
                .div_ceil(THREADS)
                .min(device.limits.max_compute_workgroups_per_dimension as usize),
            steps_per_call: (work
                / (points * capacity.members * (1 + system.model.weights() / WEIGHTS_PER_STAGE)))
                .min(within_references)
                .clamp(1, 128),
        })
    }

    /// The entries of the steady forcing, which any unsteady one follows.
    pub fn steady_entries(&self) -> usize {
        self.entries * if self.capacity.is_driven { self.capacity.members } else { 1 }
    }

    pub fn slots(&self) -> usize {
        self.routines.iter().map(|routine| routine.slots.total(self.capacity.adjoints)).fold(1, usize::max)
    }

    /// Where the items of the last direction are. Its counts include the forward ones.
    pub fn cells(&self) -> &Cells {
        &self.routines[self.routines.len() - 1].cells
    }

    /// The reals in a member's workspace.
    pub fn member_cells(&self) -> usize {
        self.cells().counts.total(self.capacity.adjoints).max(1)
    }

    /// The reals in the units of a member's networks.
    pub fn member_units(&self) -> usize {
        self.units * self.capacity.adjoints.max(1) * self.band * self.system.grid
    }

    pub fn scatters(&self) -> &[Id] {
        &self.routines[self.routines.len() - 1].scatters
    }

    /// A stage in one `direction`: 0 for forward. Each kernel comes with the plan of its transforms.
    pub fn launches(&self, device: &Device, direction: usize) -> Vec<Launch<(Shader, Option<&LinePlan>)>> {
        let per_page = PagedBuffer::per_page(device, self.slots(), self.capacity.members * self.field, 0);
        let sizes = json!({
            "backward": direction > 0,
            "field_pages": self.slots().div_ceil(per_page),
            "slots_per_page": per_page,
            "tile": self.tiling.as_ref().map_or(self.system.grid, |tiling| tiling.tile),
            "columns": self.columns,
            "field": self.field / 2,
            "plane": self.plane / 2,
            "slots": self.routines[direction].slots,
            "planes": self.planes,
            "band": self.band,
            "units": self.units,
            "workspace": self.cells().counts,
            "member_cells": self.member_cells(),
            "curves": self.system.model.curves(),
            "pairs": null,
        "is_transcendental": wgsl::is_transcendental(&[&self.program.forward, &self.program.backward][direction].graph),
        });
        let mut seen: HashMap<&str, usize> = HashMap::new();
        let mut shader = |draft: &Draft| {
            let count = *seen.entry(draft.label).and_modify(|count| *count += 1).or_insert(1);
            let own = json!({
                "label": numbered(&format!("{}{}", ["", "adjoint_"][direction], draft.label), count),
                "fft": draft.plan.as_ref().map(LinePlan::variables),
                "held": draft.plan.as_ref().map_or(1, |plan| plan.points),
            });
            let entries = [self.variables(), sizes.clone(), own, draft.variables.clone()];
            let [lines, layers] = draft.size;
            let bands =
                if draft.template.starts_with("planes") { self.system.grid.div_ceil(self.band) } else { 1 };
            let lines = if bands > 1 && draft.label != "weights" { self.band } else { lines };
            Shader {
                name: format!("closure/{}.wgsl", draft.template),
                variables: entries.iter().filter_map(Value::as_object).flat_map(Clone::clone).collect(),
                groups: [lines.div_ceil(draft.plan.as_ref().map_or(1, |plan| plan.lines)), 1, layers],
                work: draft.work.map(|Work { reals, operations }| Work {
                    reals: reals / bands as f64,
                    operations: operations / bands as f64,
                }),
            }
        };
        self.routines[direction]
            .launches
            .iter()
            .map(|launch| launch.map(&mut |draft| (shader(draft), draft.plan.as_ref())))
            .collect()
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

    /// The kernel that observes, then for adjoints the one that adds their sources and the curves' scatters.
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
        let views = self.system.physics.views();
        let observe = shader("observe", [self.observers, 1], [5 * views * modes, 20 * views * modes]);
        let mut shaders = vec![Shader { groups: [self.observers, 1, views], ..observe }];
        if adjoints > 0 {
            shaders.push(shader("sources", [self.mode_groups, adjoints], [7 * modes, 12 * modes]));
            let name =
                if self.system.model.written().is_some() { "scatter" } else { "scatter_eddy_viscosity" };
            for slot in 0..self.scatters().len() {
                let mut scatter = shader("scatter", [self.scatterers, adjoints], [3 * points, 40 * points]);
                (scatter.variables["slot"], scatter.variables["label"]) =
                    (json!(slot), json!(numbered(name, slot + 1)));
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

    pub fn mirror(&self) -> Option<Shader> {
        self.system.needs_mirroring().then(|| Shader {
            name: "closure/mirror.wgsl".into(),
            variables: self.variables(),
            groups: [1, 1, self.system.physics.layers()],
            work: None,
        })
    }

    fn variables(&self) -> Value {
        let system = &self.system;
        json!({
            "step_fields": STEP_FIELDS,
            "threads": THREADS,
            "grid": system.grid,
            "cutoff": system.cutoff,
            "layers": system.physics.layers(),
            "views": Vec::from_iter((0..system.physics.views()).map(|view| system.physics.view(view))),
            "has_sponge": system.sponge.is_some(),
            "unsteady_start": system.unsteady.first().map(|_| self.steady_entries()),
            "scatters": self.scatters().len(),
            "has_damping": system.model.has_damping(),
            "is_driven": self.capacity.is_driven,
            "cells": CELLS,
            "stages": stages(system.dt),
            "adjoint_stages": adjoint_stages(system.dt, self.capacity.adjoint),
            "discrete": self.capacity.adjoint == Adjoint::Discrete,
            "adjoints": self.capacity.adjoints,
            "mode_groups": self.mode_groups,
            "observers": self.observers,
            "scatterers": self.scatterers,
        })
    }
}

/// The name of the kernel with this `number` among those of its kind.
fn numbered(name: &str, number: usize) -> String {
    if number == 1 { name.into() } else { format!("{name}_{number}") }
}

/// The modes of a state on the device, in order.
pub fn wavenumbers(cutoff: usize) -> impl Iterator<Item = Wavenumber> {
    let reach = cutoff as i64;
    (0..=reach).flat_map(move |x| (-reach..=reach).map(move |y| Wavenumber { x, y }))
}

pub fn footprint(device: &Device, fft: Fft, system: &System, adjoints: usize) -> Result<Footprint> {
    let layout = Layout::new(device, fft, system, Capacity { members: 1, adjoints, ..Capacity::default() })?;
    let state = 2 * layout.entries;
    let (planes, scatters) = (layout.planes.total(adjoints) * layout.plane, layout.scatters().len());
    let fields = layout.slots() * layout.field;
    // These cannot be split: a slot, the planes, the units, the workspace, one step of the tape, the adjoints, and the scatters' input.
    let indivisible = [
        layout.field,
        planes,
        layout.member_units(),
        layout.member_cells(),
        state * if adjoints > 0 { adjoints.max(STAGES + 1) } else { 1 },
        adjoints * scatters * layout.points,
    ];
    let largest = indivisible.into_iter().max().unwrap_or(1);
    device.require_buffer(largest)?;
    let scatter = scatters * ((1 + adjoints) * layout.points + adjoints * layout.scatterers * CELLS);
    let within_dispatch = device.limits.max_compute_workgroups_per_dimension as usize / adjoints.max(1);
    Ok(Footprint {
        state_bytes: device.bytes(state),
        working_bytes: device.bytes(
            fields
                + 2 * planes
                + layout.member_units()
                + layout.member_cells()
                + (5 + 3 * adjoints) * state
                + scatter,
        ),
        members: (FULL_BATCH / layout.points)
            .min(device.longest_buffer() / largest.max(fields))
            .min(within_dispatch)
            .clamp(1, 1024),
    })
}
