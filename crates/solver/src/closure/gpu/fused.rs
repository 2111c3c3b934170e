//! The fused WGSL passes: two dispatches for a forward stage, and three for a backward one.

use serde_json::json;

use super::layout::{Layout, Step};
use super::passes::Passes;
use super::tiling::Tiling;
use crate::Result;
use crate::gpu::{Bindings, Device, Kernel, LinePlan, PagedBuffer, Pass, Shader, Work};

/// Columns and rows, then for adjoints spread, rows and gather.
pub struct Fused(Vec<Kernel>);

/// The kernels in that order, each with its transform.
pub fn shaders<'a>(device: &Device, layout: &Layout, tiling: &'a Tiling) -> Vec<(Shader, &'a LinePlan)> {
    let (system, adjoints, fields) = (&layout.system, layout.capacity.adjoints, layout.fields);
    let per_page = PagedBuffer::per_page(device, layout.slots(), layout.capacity.members * layout.field, 0);
    let mut shared = layout.variables();
    shared["field_pages"] = json!(layout.slots().div_ceil(per_page));
    shared["slots_per_page"] = json!(per_page);
    (shared["tile"], shared["columns"]) = (json!(tiling.tile), json!(tiling.padded_columns));
    let (columns, state) = (system.cutoff + 1, 2 * layout.modes);
    // A kernel's lines and layers; the transforms of a line; the fields and the other reals that it moves.
    let shader = |name: &str,
                  plan: &'a LinePlan,
                  [lines, layers]: [usize; 2],
                  transforms: usize,
                  [moved, reals]: [usize; 2]| {
        let mut variables = shared.clone();
        (variables["fft"], variables["live"]) = (plan.variables(), json!(live_points(plan, system.cutoff)));
        let work = Work {
            reals: (moved * 2 * system.grid * columns + reals) as f64,
            operations: (lines * transforms) as f64 * plan.operations(),
        };
        (
            Shader {
                name: format!("closure/fused/{name}.wgsl"),
                variables,
                groups: [lines.div_ceil(plan.lines), 1, layers],
                work: Some(work),
            },
            plan,
        )
    };
    let (planes, inputs, outputs) = (layout.forward_planes(), fields + 2 * adjoints, fields * adjoints);
    let mut shaders = vec![
        shader("columns", &tiling.columns, [columns, 1], fields + 2, [fields + 2, 11 * state / 2]),
        shader("rows", &tiling.rows, [system.grid, 1], planes + 1, [fields + 2, 0]),
    ];
    if let Some(rows) = &tiling.adjoint_rows {
        let scattered = layout.fluxes * (1 + adjoints) * layout.points;
        shaders.extend([
            shader(
                "adjoint_spread",
                &tiling.columns,
                [columns, 1 + adjoints],
                inputs,
                [inputs, (2 + 5 * adjoints) * state / 2],
            ),
            shader(
                "adjoint_rows",
                rows,
                [system.grid, 1],
                planes + adjoints * (1 + planes),
                [inputs + outputs, scattered],
            ),
            shader(
                "adjoint_gather",
                &tiling.columns,
                [columns, adjoints],
                outputs,
                [outputs, 9 * adjoints * state / 2],
            ),
        ]);
    }
    shaders
}

impl Fused {
    pub fn new(device: &Device, layout: &Layout, tiling: &Tiling, mut buffers: Bindings) -> Result<Self> {
        let slots =
            PagedBuffer::new(device, "fields", layout.slots(), layout.capacity.members * layout.field, 0)?;
        for (page, buffer) in slots.pages.iter().enumerate() {
            buffers.insert(&format!("fields_{page}"), std::slice::from_ref(buffer));
        }
        let kernel = |(shader, plan): (Shader, &LinePlan)| {
            buffers.upload(device, "roots", &plan.roots())?;
            Kernel::new(device, &shader, &buffers)
        };
        shaders(device, layout, tiling).into_iter().map(kernel).collect::<Result<_>>().map(Self)
    }

    fn dispatch(&self, pass: &mut Pass, page: usize, step: Step, kernels: &[usize]) {
        kernels.iter().for_each(|&kernel| self.0[kernel].dispatch(pass, page, &step, step.members as usize));
    }
}

/// Which of a thread's points can hold a kept wavenumber. The shaders leave the others out.
fn live_points(plan: &LinePlan, cutoff: usize) -> Vec<usize> {
    (0..plan.points)
        .filter(|point| point * plan.lanes() <= cutoff || (point + 1) * plan.lanes() > plan.length - cutoff)
        .collect()
}

impl Passes for Fused {
    fn begin(&self, pass: &mut Pass, step: Step) {
        self.dispatch(pass, 0, step, &[0]);
    }

    fn forward(&self, pass: &mut Pass, page: usize, step: Step) {
        self.dispatch(pass, page, step, &[1, 0]);
    }

    fn backward(&self, pass: &mut Pass, page: usize, step: Step) {
        self.dispatch(pass, page, step, &[2, 3, 4]);
    }
}
