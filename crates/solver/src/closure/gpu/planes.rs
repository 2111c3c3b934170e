//! The passes for vkfft: whole complex planes, with our kernels before and after each transform.

use serde_json::json;

use super::layout::{Layout, Step, THREADS};
use super::passes::Passes;
use crate::Result;
use crate::gpu::vkfft::PlaneFft;
use crate::gpu::{Bindings, Device, Kernel, Pass, Shader};

pub struct Planes {
    fft: PlaneFft,
    /// Spread, products and gather: forward, then backward if there are adjoints.
    kernels: Vec<Kernel>,
    forward_planes: usize,
    adjoints: usize,
}

/// The kernels in that order.
pub fn shaders(layout: &Layout) -> Vec<Shader> {
    let points = [layout.system.grid.div_ceil(THREADS), 1, layout.system.grid];
    let stage = |backward: bool| {
        [("spread", points), ("products", points), ("gather", [layout.mode_groups, 1, 1])].map(
            |(name, groups)| {
                let mut variables = layout.variables();
                (variables["backward"], variables["label"]) =
                    (json!(backward), json!(backward.then_some("adjoint")));
                Shader { name: format!("closure/planes/{name}.wgsl"), variables, groups, work: None }
            },
        )
    };
    [false, true]
        .into_iter()
        .filter(|&backward| !backward || layout.capacity.adjoints > 0)
        .flat_map(stage)
        .collect()
}

impl Planes {
    pub fn new(device: &Device, layout: &Layout, mut buffers: Bindings) -> Result<Self> {
        let (grid, adjoints, planes) =
            (layout.system.grid, layout.capacity.adjoints, layout.planes() * layout.capacity.members);
        buffers.allocate(device, "untransformed", planes * layout.field)?;
        buffers.allocate(device, "transformed", planes * layout.field)?;
        Ok(Self {
            fft: PlaneFft::new(
                device,
                grid,
                &buffers["untransformed"],
                &buffers["transformed"],
                planes,
                layout.field,
            )?,
            kernels: shaders(layout)
                .iter()
                .map(|shader| Kernel::new(device, shader, &buffers))
                .collect::<Result<_>>()?,
            forward_planes: layout.forward_planes(),
            adjoints,
        })
    }

    fn stage(
        &self,
        pass: &mut Pass,
        page: usize,
        step: Step,
        backward: bool,
        inputs: &[usize],
        outputs: &[usize],
    ) {
        let ([spread, products, gather], members) =
            (&self.kernels.as_chunks().0[usize::from(backward)], step.members as usize);
        let transform = |pass: &mut Pass, planes: &[usize]| {
            planes
                .iter()
                .flat_map(|plane| plane * members..(plane + 1) * members)
                .for_each(|index| self.fft.transform(pass, index));
        };
        spread.dispatch(pass, page, &step, members);
        transform(pass, inputs);
        products.dispatch(pass, page, &step, members);
        transform(pass, outputs);
        gather.dispatch(pass, page, &step, members);
    }
}

impl Passes for Planes {
    fn begin(&self, _: &mut Pass, _: Step) {}

    fn forward(&self, pass: &mut Pass, page: usize, step: Step) {
        self.stage(pass, page, step, false, &[0, 1, 2][..self.forward_planes], &[0]);
    }

    fn backward(&self, pass: &mut Pass, page: usize, step: Step) {
        let own = self.forward_planes;
        let outputs: Vec<usize> = (own..own * (1 + self.adjoints)).collect();
        let inputs: Vec<usize> = (0..own).chain(outputs.iter().copied().step_by(own)).collect();
        self.stage(pass, page, step, true, &inputs, &outputs);
    }
}
