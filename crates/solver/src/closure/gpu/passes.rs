//! The compiled kernels of a stage, in either direction.

use super::layout::{Layout, Step};
use super::routine::Launch;
use crate::Result;
use crate::closure::slots::SlotCounts;
#[cfg(feature = "vkfft")]
use crate::gpu::vkfft::PlaneFft;
use crate::gpu::{Bindings, Device, Kernel, PagedBuffer, Pass};

pub struct Passes {
    /// Forward, and backward.
    launches: [Vec<Launch<Kernel>>; 2],
    /// The forward launch that a call starts with.
    beginning: usize,
    planes: SlotCounts,
    adjoints: usize,
    #[cfg(feature = "vkfft")]
    fft: Option<PlaneFft>,
}

impl Passes {
    pub fn new(device: &Device, layout: &Layout, mut buffers: Bindings) -> Result<Self> {
        let (members, adjoints) = (layout.capacity.members, layout.capacity.adjoints);
        if layout.tiling.is_none() && !cfg!(feature = "vkfft") {
            crate::error::refuse!("this build has no vkfft; install with `--features vkfft`");
        }
        let slots = PagedBuffer::new(device, "fields", layout.slots(), members * layout.field, 0)?;
        for (page, buffer) in slots.pages.iter().enumerate() {
            buffers.insert(&format!("fields_{page}"), std::slice::from_ref(buffer));
        }
        let planes = layout.planes.total(adjoints) * members;
        buffers.allocate(device, "untransformed", planes * layout.plane)?;
        buffers.allocate(device, "transformed", planes * layout.plane)?;
        let mut launches = [Vec::new(), Vec::new()];
        for (direction, compiled) in launches.iter_mut().enumerate().take(layout.routines.len()) {
            for launch in layout.launches(device, direction) {
                compiled.push(match launch {
                    Launch::Transforms(counts) => Launch::Transforms(counts),
                    Launch::Kernel((shader, plan)) => {
                        plan.map_or(Ok(()), |plan| buffers.upload(device, "roots", &plan.roots()))?;
                        Launch::Kernel(Kernel::new(device, &shader, &buffers)?)
                    }
                });
            }
        }
        Ok(Self {
            launches,
            beginning: layout.routines[0].beginning,
            planes: layout.planes,
            adjoints,
            #[cfg(feature = "vkfft")]
            fft: (layout.tiling.is_none())
                .then(|| {
                    PlaneFft::new(
                        device,
                        layout.system.grid,
                        &buffers["untransformed"],
                        &buffers["transformed"],
                        planes,
                        layout.plane,
                    )
                })
                .transpose()?,
        })
    }

    /// Prepares the first stage of a call.
    pub fn begin(&self, pass: &mut Pass, step: Step) {
        self.run(pass, 0, step, &self.launches[0][self.beginning..]);
    }

    /// `page` is the page of the tape.
    pub fn forward(&self, pass: &mut Pass, page: usize, step: Step) {
        self.run(pass, page, step, &self.launches[0]);
    }

    pub fn backward(&self, pass: &mut Pass, page: usize, step: Step) {
        self.run(pass, page, step, &self.launches[1]);
    }

    fn run(&self, pass: &mut Pass, page: usize, step: Step, launches: &[Launch<Kernel>]) {
        let members = step.members as usize;
        for launch in launches {
            match launch {
                Launch::Kernel(kernel) => kernel.dispatch(pass, page, &step, members),
                Launch::Transforms(counts) => {
                    let own = (0..self.adjoints)
                        .flat_map(|adjoint| (self.planes.total(adjoint)..).take(counts.own));
                    let planes = (0..counts.shared)
                        .chain(own)
                        .flat_map(|plane| plane * members..(plane + 1) * members);
                    #[cfg(feature = "vkfft")]
                    self.fft
                        .iter()
                        .flat_map(|fft| planes.clone().map(move |plane| (fft, plane)))
                        .for_each(|(fft, plane)| fft.transform(pass, plane));
                    #[cfg(not(feature = "vkfft"))]
                    drop(planes);
                }
            }
        }
    }
}
