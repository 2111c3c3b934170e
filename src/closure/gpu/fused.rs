//! The fused WGSL passes: two dispatches for a forward stage, and three for a backward one.

use serde_json::json;
use wgpu::ComputePass;

use super::layout::{Layout, Step};
use super::passes::Passes;
use crate::Result;
use crate::gpu::{Bindings, Device, Kernel, LinePlan, Shader, Shelf};

pub struct Fused {
    columns: Kernel,
    rows: Kernel,
    /// Spread, rows and gather.
    adjoint: Option<[Kernel; 3]>,
    adjoints: usize,
    column_groups: usize,
    row_groups: usize,
}

impl Fused {
    pub fn new(device: &Device, layout: &Layout, plan: &LinePlan, mut buffers: Bindings) -> Result<Self> {
        let slots = Shelf::new(device, "fields", layout.slots(), layout.capacity.members * layout.field, 0)?;
        for (page, buffer) in slots.pages.iter().enumerate() {
            buffers.insert(&format!("fields_{page}"), std::slice::from_ref(buffer));
        }
        buffers.upload(device, "roots", &plan.roots())?;
        let mut variables = layout.variables();
        variables["field_pages"] = json!(slots.pages.len());
        variables["slots_per_page"] = json!(slots.per_page);
        let planned = |name: &str, plan: &LinePlan| {
            let mut variables = variables.clone();
            (variables["fft"], variables["live"]) =
                (json!(plan), json!(live_points(plan, layout.system.cutoff)));
            Kernel::new(
                device,
                Shader { name: &format!("closure/fused/{name}.wgsl"), variables: &variables },
                &buffers,
            )
        };
        let kernel = |name: &str| planned(name, plan);
        let adjoints = layout.capacity.adjoints;
        Ok(Self {
            columns: kernel("columns")?,
            rows: planned("rows", &plan.widened())?,
            adjoint: if adjoints > 0 {
                Some([kernel("adjoint_spread")?, kernel("adjoint_rows")?, kernel("adjoint_gather")?])
            } else {
                None
            },
            adjoints,
            column_groups: (layout.system.cutoff + 1).div_ceil(plan.lines),
            row_groups: plan.length.div_ceil(plan.lines),
        })
    }
}

/// Which of a thread's points can hold a kept wavenumber. The shaders leave the others out.
fn live_points(plan: &LinePlan, cutoff: usize) -> Vec<usize> {
    let threads = plan.length / plan.points;
    (0..plan.points)
        .filter(|point| point * threads <= cutoff || (point + 1) * threads > plan.length - cutoff)
        .collect()
}

impl Passes for Fused {
    fn begin(&self, pass: &mut ComputePass, step: Step) {
        self.columns.dispatch(pass, 0, &step, [self.column_groups, step.members as usize, 1]);
    }

    fn forward(&self, pass: &mut ComputePass, page: usize, step: Step) {
        self.rows.dispatch(pass, page, &step, [self.row_groups, step.members as usize, 1]);
        self.columns.dispatch(pass, page, &step, [self.column_groups, step.members as usize, 1]);
    }

    fn backward(&self, pass: &mut ComputePass, page: usize, step: Step) {
        let Some([spread, rows, gather]) = &self.adjoint else { return };
        let members = step.members as usize;
        spread.dispatch(pass, page, &step, [self.column_groups, members, 1 + self.adjoints]);
        rows.dispatch(pass, page, &step, [self.row_groups, members, 1]);
        gather.dispatch(pass, page, &step, [self.column_groups, members, self.adjoints]);
    }
}
