//! The passes for vkfft: whole complex planes, with our kernels before and after each transform.

use serde_json::json;
use wgpu::ComputePass;

use super::layout::{Layout, Step, THREADS};
use super::passes::Passes;
use crate::Result;
use crate::gpu::vkfft::PlaneFft;
use crate::gpu::{Bindings, Device, Kernel, Shader};

pub struct Planes {
    fft: PlaneFft,
    /// Spread, products and gather: forward, then backward if there are adjoints.
    kernels: Vec<[Kernel; 3]>,
    forward_planes: usize,
    adjoints: usize,
    point_groups: [usize; 2],
    mode_groups: usize,
}

impl Planes {
    pub fn new(device: &Device, layout: &Layout, mut buffers: Bindings) -> Result<Self> {
        let (grid, adjoints, planes) =
            (layout.system.grid, layout.capacity.adjoints, layout.planes() * layout.capacity.members);
        buffers.allocate(device, "untransformed", planes * layout.field)?;
        buffers.allocate(device, "transformed", planes * layout.field)?;
        let kernels = |backward: bool| {
            let mut variables = layout.variables();
            variables["backward"] = json!(backward);
            let kernel = |name: &str| {
                Kernel::new(
                    device,
                    Shader { name: &format!("closure/planes/{name}.wgsl"), variables: &variables },
                    &buffers,
                )
            };
            Ok([kernel("spread")?, kernel("products")?, kernel("gather")?])
        };
        Ok(Self {
            fft: PlaneFft::new(
                device,
                grid,
                &buffers["untransformed"],
                &buffers["transformed"],
                planes,
                layout.field,
            )?,
            kernels: [false, true]
                .into_iter()
                .filter(|&backward| !backward || adjoints > 0)
                .map(kernels)
                .collect::<Result<_>>()?,
            forward_planes: layout.forward_planes(),
            adjoints,
            point_groups: [grid.div_ceil(THREADS), grid],
            mode_groups: layout.modes.div_ceil(THREADS),
        })
    }

    fn stage(
        &self,
        pass: &mut ComputePass,
        page: usize,
        step: Step,
        backward: bool,
        inputs: &[usize],
        outputs: &[usize],
    ) {
        let ([spread, products, gather], members) =
            (&self.kernels[usize::from(backward)], step.members as usize);
        let transform = |pass: &mut ComputePass, planes: &[usize]| {
            planes
                .iter()
                .flat_map(|plane| plane * members..(plane + 1) * members)
                .for_each(|index| self.fft.transform(pass, index));
        };
        let points = [self.point_groups[0], self.point_groups[1], members];
        spread.dispatch(pass, page, &step, points);
        transform(pass, inputs);
        products.dispatch(pass, page, &step, points);
        transform(pass, outputs);
        gather.dispatch(pass, page, &step, [self.mode_groups, members, 1]);
    }
}

impl Passes for Planes {
    fn begin(&self, _: &mut ComputePass, _: Step) {}

    fn forward(&self, pass: &mut ComputePass, page: usize, step: Step) {
        self.stage(pass, page, step, false, &[0, 1, 2][..self.forward_planes], &[0]);
    }

    fn backward(&self, pass: &mut ComputePass, page: usize, step: Step) {
        let own = self.forward_planes;
        let outputs: Vec<usize> = (own..own * (1 + self.adjoints)).collect();
        let inputs: Vec<usize> = (0..own).chain(outputs.iter().copied().step_by(own)).collect();
        self.stage(pass, page, step, true, &inputs, &outputs);
    }
}
