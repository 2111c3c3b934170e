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
    launches: Vec<Vec<Launch<usize>>>,
    kernels: Vec<Kernel>,
    /// The first row of each band.
    bands: Vec<u32>,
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
        let mut drafts = Vec::new();
        let all: Vec<_> =
            (0..layout.routines.len()).map(|direction| layout.launches(device, direction)).collect();
        let mut number = |draft| {
            drafts.push(draft);
            drafts.len() - 1
        };
        let launches = all
            .iter()
            .map(|launches| launches.iter().map(|launch| launch.map(&mut number)).collect())
            .collect();
        let mut kernels = Vec::new();
        for (shader, plan) in drafts {
            plan.map_or(Ok(()), |plan| buffers.upload(device, "roots", &plan.roots()))?;
            kernels.push(Kernel::new(device, shader, &buffers)?);
        }
        Ok(Self {
            launches,
            kernels,
            bands: (0..layout.system.grid as u32).step_by(layout.band).collect(),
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

    fn run(&self, pass: &mut Pass, page: usize, step: Step, launches: &[Launch<usize>]) {
        let members = step.members as usize;
        for launch in launches {
            match launch {
                Launch::Kernel(kernel) => self.kernels[*kernel].dispatch(pass, page, &step, members),
                Launch::Bands(launches) => self
                    .bands
                    .iter()
                    .for_each(|&first_row| self.run(pass, page, Step { first_row, ..step }, launches)),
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
