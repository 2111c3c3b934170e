//! The GPU stepper. Fields stay on the device; only samples and derivative tables come back.

mod fused;
mod layout;
mod passes;
#[cfg(feature = "vkfft")]
mod planes;

use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex64;

use self::layout::{Layout, Step, THREADS};
use self::passes::Passes;
use super::functional::{Observations, Sample};
use super::scheme::STAGES;
use super::stepper::{Capacity, Member, Stepper, source_at, spectral_weight};
use super::system::System;
use super::table::{CELLS, COEFFICIENTS};
use super::terms::term::Sensitivity;
use crate::gpu::{Bindings, Device, Kernel, Readbacks, Shader, Shelf};
use crate::numeric::add_scaled;
use crate::spectral::{Shells, Spectrum};
use crate::{Fft, Result};

pub use layout::footprint;

struct GpuStepper {
    device: Arc<Device>,
    layout: Layout,
    buffers: Bindings,
    tape: Shelf,
    checkpoints: Shelf,
    passes: Box<dyn Passes>,
    observe: Kernel,
    /// The sources' kernel, and each flux's scatter.
    adjoint: Option<(Kernel, Vec<Kernel>)>,
    readbacks: Readbacks,
    members: usize,
}

pub fn open(device: &Arc<Device>, fft: Fft, system: &System, capacity: Capacity) -> Result<Box<dyn Stepper>> {
    let layout = Layout::new(device, fft, system, capacity)?;
    let (members, tracks, state) = (capacity.members, capacity.members * capacity.adjoints, 2 * layout.modes);
    let tape =
        Shelf::new(device, "tape", capacity.schedule.tape_steps, STAGES * members * state, members * state)?;
    let mut buffers = Bindings::default();
    buffers.insert("tape", &tape.pages);
    buffers.upload(
        device,
        "forcing",
        &reals(&system.forcing.filtered(system.cutoff)).collect::<Vec<f64>>(),
    )?;
    buffers.upload(device, "observed", &system.observed_shares().collect::<Vec<f64>>())?;
    let (fluxes, has_damping) = (layout.fluxes, system.model.has_damping());
    match has_damping {
        true => buffers.allocate(device, "decay", members * layout.modes),
        false => buffers.upload(device, "decay", &system.decay(&[]).collect::<Vec<f64>>()),
    }?;
    for (name, reals) in [
        ("tables", members * fluxes * 4 * (CELLS + 1)),
        ("damping_sums", usize::from(has_damping) * tracks * layout.modes),
        ("state", members * state),
        ("carry", members * state),
        ("power", members * layout.modes),
        ("partials", layout.steps_per_call * members * layout.observers * 4),
        ("references", usize::from(capacity.has_references) * layout.steps_per_call * members * state),
        ("adjoint", tracks * state),
        ("adjoint_carry", tracks * state),
        ("sources", layout.steps_per_call * tracks * 5),
        ("spectral_weights", tracks * layout.modes),
        ("positions", tracks.min(members) * fluxes * layout.points),
        ("terms", tracks * fluxes * layout.points),
        ("sums", tracks * fluxes * layout.scatterers * (CELLS + 4)),
    ] {
        buffers.allocate(device, name, reals)?;
    }
    let passes: Box<dyn Passes> = match &layout.line_plan {
        Some(plan) => Box::new(fused::Fused::new(device, &layout, plan, buffers.clone())?),
        #[cfg(feature = "vkfft")]
        None => Box::new(planes::Planes::new(device, &layout, buffers.clone())?),
        #[cfg(not(feature = "vkfft"))]
        None => crate::error::refuse!("this build has no vkfft; install with `--features vkfft`"),
    };
    let variables = layout.variables();
    let kernel = |name: &str| Kernel::new(device, Shader { name, variables: &variables }, &buffers);
    let scatter = |slot: usize| {
        let mut variables = variables.clone();
        variables["slot"] = slot.into();
        Kernel::new(device, Shader { name: "closure/scatter.wgsl", variables: &variables }, &buffers)
    };
    Ok(Box::new(GpuStepper {
        observe: kernel("closure/observe.wgsl")?,
        adjoint: if tracks > 0 {
            Some((kernel("closure/sources.wgsl")?, (0..fluxes).map(scatter).collect::<Result<_>>()?))
        } else {
            None
        },
        checkpoints: Shelf::new(device, "checkpoints", capacity.schedule.checkpoints, members * state, 0)?,
        device: device.clone(),
        readbacks: Readbacks::default(),
        members: 0,
        layout,
        buffers,
        tape,
        passes,
    }))
}

fn reals(spectrum: &Spectrum) -> impl Iterator<Item = f64> {
    spectrum.entries().flat_map(|mode| [mode.re, mode.im])
}

impl GpuStepper {
    /// Uploads the target's states at the ends of `steps`. Returns each step's `Step::reference`.
    fn upload_references(&self, members: &[Member], steps: Range<usize>) -> Vec<u32> {
        let states = steps
            .clone()
            .flat_map(|step| members.iter().filter_map(move |member| member.reference.at(step + 1)));
        if self.layout.capacity.has_references {
            self.device.write(&self.buffers["references"], states.flat_map(reals));
        }
        let number = |count: &mut u32, step: usize| {
            let is_there = u32::from(members[0].reference.at(step + 1).is_some());
            *count += is_there;
            Some(is_there * *count)
        };
        steps.scan(0, number).collect()
    }

    /// The page of the tape that holds `step`, and the first of its entries there.
    fn taped(&self, step: usize) -> (usize, u32) {
        let (page, place) = self.tape.locate(step % self.layout.capacity.schedule.tape_steps.max(1));
        (page, (STAGES * place) as u32)
    }

    fn tracks(&self) -> usize {
        self.members * self.layout.capacity.adjoints
    }
}

impl Stepper for GpuStepper {
    fn steps_per_call(&self) -> usize {
        self.layout.steps_per_call
    }

    fn load(&mut self, members: &[Member]) -> Result<()> {
        (self.members, self.readbacks) = (members.len(), Readbacks::default());
        self.device.write(&self.buffers["state"], members.iter().flat_map(|member| reals(member.initial)));
        self.device.write(
            &self.buffers["tables"],
            members
                .iter()
                .flat_map(|member| &member.coefficients.tables)
                .flat_map(|table| table.0.as_flattened())
                .copied(),
        );
        let system = &self.layout.system;
        if system.model.has_damping() {
            self.device.write(
                &self.buffers["decay"],
                members.iter().flat_map(|member| system.decay(&member.coefficients.damping)),
            );
        }
        self.device.submit(|encoder| {
            for name in ["carry", "power", "adjoint", "adjoint_carry", "sums", "damping_sums"] {
                encoder.clear_buffer(&self.buffers[name], 0, None);
            }
        })
    }

    fn advance(
        &mut self,
        members: &[Member],
        steps: Range<usize>,
        observe: bool,
        record: bool,
    ) -> Result<()> {
        let shared = Step { record: record.into(), members: self.members as u32, ..Step::default() };
        let references =
            if observe { self.upload_references(members, steps.clone()) } else { vec![0; steps.len()] };
        let is_observed = |step: usize| observe && (step + 1).is_multiple_of(self.layout.system.stride);
        let reals = steps.clone().filter(|&step| is_observed(step)).count()
            * self.members
            * self.layout.observers
            * 4;
        let mut readbacks = std::mem::take(&mut self.readbacks);
        readbacks.submit(&self.device, &self.buffers["partials"], reals, |encoder| {
            let mut pass = encoder.begin_compute_pass(&Default::default());
            self.passes.begin(&mut pass, shared);
            let mut row = 0;
            for (step, reference) in steps.zip(references) {
                let (page, first_entry) = self.taped(step);
                for stage in 0..STAGES as u32 {
                    self.passes.forward(&mut pass, page, Step { stage, first_entry, finish: 1, ..shared });
                }
                if is_observed(step) {
                    self.observe.dispatch(
                        &mut pass,
                        page,
                        &Step { row, reference, ..shared },
                        [self.layout.observers, self.members, 1],
                    );
                    row += 1;
                }
            }
        })?;
        self.readbacks = readbacks;
        Ok(())
    }

    fn samples(&mut self, wait: bool) -> Result<Vec<Sample>> {
        let total = |partials: &[Sample]| {
            std::array::from_fn(|index| partials.iter().map(|partial| partial[index]).sum())
        };
        Ok(self
            .readbacks
            .take(&self.device, wait)?
            .as_chunks()
            .0
            .chunks(self.layout.observers)
            .map(total)
            .collect())
    }

    fn summed_spectra(&mut self) -> Result<Vec<Shells>> {
        let (observed, layout) = (self.layout.system.observed.cutoff, &self.layout);
        let spectrum = |power: &[f64]| {
            Spectrum::shells_of(observed, Spectrum::wavenumbers(observed).map(|k| power[layout.index(k)]))
        };
        Ok(self
            .device
            .read(&self.buffers["power"], self.members * layout.modes)?
            .chunks(layout.modes)
            .map(spectrum)
            .collect())
    }

    fn states(&mut self) -> Result<Vec<Spectrum>> {
        let layout = &self.layout;
        let state = |modes: &[[f64; 2]]| {
            Spectrum::from_fn(layout.system.cutoff, |k| {
                Complex64::new(modes[layout.index(k)][0], modes[layout.index(k)][1])
            })
        };
        Ok(self
            .device
            .read(&self.buffers["state"], self.members * 2 * layout.modes)?
            .as_chunks()
            .0
            .chunks(layout.modes)
            .map(state)
            .collect())
    }

    fn save(&mut self, slot: usize) -> Result<()> {
        self.checkpoints.store(&self.device, slot, &self.buffers["state"])
    }

    fn restore(&mut self, slot: usize) -> Result<()> {
        self.checkpoints.fetch(&self.device, slot, &self.buffers["state"])
    }

    fn reverse(&mut self, members: &[Member], steps: Range<usize>, sources: &[Observations]) -> Result<()> {
        let (Some((add_sources, scatters)), layout) = (&self.adjoint, &self.layout) else {
            unreachable!("the capacity has adjoints")
        };
        if steps.end == layout.capacity.schedule.steps {
            let weights = sources.iter().flat_map(|source| {
                Spectrum::wavenumbers(layout.system.cutoff).map(|k| spectral_weight(source, k))
            });
            self.device.write(&self.buffers["spectral_weights"], weights);
        }
        self.device.write(
            &self.buffers["sources"],
            steps.clone().flat_map(|step| sources.iter().flat_map(move |source| source_at(source, step + 1))),
        );
        let references = self.upload_references(members, steps.clone());
        self.device.submit(|encoder| {
            let mut pass = encoder.begin_compute_pass(&Default::default());
            for (row, step) in steps.enumerate().rev() {
                let (page, first_entry) = self.taped(step);
                let step = Step {
                    first_entry,
                    row: row as u32,
                    reference: references[row],
                    members: self.members as u32,
                    ..Step::default()
                };
                add_sources.dispatch(
                    &mut pass,
                    page,
                    &step,
                    [layout.modes.div_ceil(THREADS), self.tracks(), 1],
                );
                for stage in 0..STAGES as u32 {
                    self.passes.backward(&mut pass, page, Step { stage, ..step });
                    for scatter in scatters {
                        scatter.dispatch(
                            &mut pass,
                            page,
                            &Step { stage, ..step },
                            [layout.scatterers, self.tracks(), 1],
                        );
                    }
                }
            }
        })
    }

    fn derivatives(&mut self) -> Result<Vec<Sensitivity>> {
        let (layout, length) = (&self.layout, self.layout.scatterers * (CELLS + 4));
        let modes = usize::from(layout.system.model.has_damping()) * layout.modes;
        let sums = self.device.read(&self.buffers["sums"], self.tracks() * layout.fluxes * length)?;
        let damping = self.device.read(&self.buffers["damping_sums"], self.tracks() * modes)?;
        let total = |tables: &[f64]| {
            let mut total = vec![0.0; COEFFICIENTS];
            tables.chunks(CELLS + 4).for_each(|table| add_scaled(&mut total, 1.0, table));
            total
        };
        let sensitivity = |track: usize| {
            let rates = Spectrum::wavenumbers(layout.system.cutoff).zip(&damping[track * modes..][..modes]);
            Sensitivity {
                splines: sums
                    .chunks(length)
                    .skip(track * layout.fluxes)
                    .take(layout.fluxes)
                    .map(total)
                    .collect(),
                damping: rates.map(|(mode, sum)| mode.multiplicity() * sum).collect(),
            }
        };
        Ok((0..self.tracks()).map(sensitivity).collect())
    }
}
