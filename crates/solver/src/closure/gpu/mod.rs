//! The GPU stepper. Fields stay on the device; only samples and derivative tables come back.

mod columns;
mod layout;
mod networks;
mod passes;
mod routine;
mod rows;
mod targets;
mod tiling;
mod weight_tiles;
mod wgsl;
mod workspace;

use std::ops::Range;
use std::sync::Arc;

use num_complex::Complex64;

use self::layout::{Layout, Step, wavenumbers};
use self::passes::Passes;
use self::workspace::reals;
use super::coefficients::Sensitivity;
use super::functional::{Observations, Sample, end_to_end};
use super::scheme::STAGES;
use super::stepper::{Capacity, Member, Stepper, source_at, spectral_weight};
use super::system::System;
use super::table::{CELLS, COEFFICIENTS};
use crate::gpu::{Bindings, Device, Kernel, PagedBuffer, Readbacks, Shader};
use crate::numeric::add_scaled;
use crate::spectral::{Shells, Spectrum};
use crate::{Fft, Result};

pub use layout::footprint;
pub use targets::Targets;

struct GpuStepper {
    device: Arc<Device>,
    layout: Layout,
    buffers: Bindings,
    tape: PagedBuffer,
    checkpoints: PagedBuffer,
    passes: Passes,
    /// For each page of the target's fields: the one that is uploaded for each call, then those that stay.
    comparing: Vec<Comparing>,
    scatters: Vec<Kernel>,
    injection: Option<Kernel>,
    mirror: Option<Kernel>,
    targets: Option<Arc<Targets>>,
    /// Whether the members' windows are among the `targets`.
    has_targets: bool,
    readbacks: Readbacks,
    members: usize,
}

/// The kernels that read the target.
struct Comparing {
    observe: Kernel,
    add_sources: Option<Kernel>,
}

/// The shaders of a stepper, without vkfft's own.
pub fn shaders(device: &Device, fft: Fft, system: &System, capacity: Capacity) -> Result<Vec<Shader>> {
    let layout = Layout::new(device, fft, system, capacity)?;
    let launches = (0..layout.routines.len()).flat_map(|direction| layout.launches(device, direction));
    let generated = launches.flat_map(|launch| {
        launch.kernels().into_iter().map(|(shader, _)| shader.clone()).collect::<Vec<Shader>>()
    });
    Ok(generated.chain(layout.pointwise_shaders()).chain(layout.injection()).chain(layout.mirror()).collect())
}

pub fn open(
    device: &Arc<Device>,
    fft: Fft,
    system: &System,
    capacity: Capacity,
    targets: Option<&Arc<Targets>>,
) -> Result<Box<dyn Stepper>> {
    let layout = Layout::new(device, fft, system, capacity)?;
    let (members, tracks, state) =
        (capacity.members, capacity.members * capacity.adjoints, 2 * layout.entries);
    let tape = PagedBuffer::new(
        device,
        "tape",
        capacity.schedule.tape_steps,
        STAGES * members * state,
        members * state,
    )?;
    let mut buffers = Bindings::default();
    buffers.insert("tape", &tape.pages);
    let (layers, views) = (system.physics.layers(), system.physics.views());
    let unsteady =
        usize::from(!system.unsteady.is_empty()) * layout.steps_per_call * STAGES * members * layout.modes;
    buffers.allocate(device, "forcing", 2 * (layout.steady_entries() + unsteady))?;
    device.write(
        &buffers["forcing"],
        reals(&Spectrum::zero(layers, system.cutoff).plus(1.0, &system.forcing)).into_iter(),
    );
    buffers.upload(device, "observed", &layout.by_column(system.observed_shares()))?;
    let (scatters, has_damping) = (layout.scatters().len(), system.model.has_damping());
    let sponge = system.sponge.iter().flat_map(|_| layout.by_column(system.sponge_factors().into_iter()));
    let rates: Vec<f64> = sponge.chain(layout.by_column(system.decay(&[]))).collect();
    buffers.allocate(
        device,
        "decay",
        rates.len() + usize::from(has_damping) * (members - 1) * layout.modes,
    )?;
    device.write(&buffers["decay"], rates.into_iter());
    for (name, reals) in [
        ("workspace", members * layout.member_cells()),
        ("tables", members * system.model.curves() * 4 * (CELLS + 1)),
        ("damping_sums", usize::from(has_damping) * tracks * layout.modes),
        ("injected", usize::from(capacity.is_driven) * tracks * state),
        ("state", members * state),
        ("carry", members * state),
        ("power", members * views * layout.modes),
        ("partials", layout.steps_per_call * members * views * layout.observers * 4),
        ("references", usize::from(capacity.has_references) * layout.steps_per_call * members * state),
        ("member_windows", members),
        ("units", members * layout.member_units()),
        ("adjoint", tracks * state),
        ("adjoint_carry", (1 + usize::from(capacity.is_driven)) * tracks * state),
        ("sources", layout.steps_per_call * tracks * views * 5),
        ("spectral_weights", tracks * views * layout.modes),
        ("positions", tracks.min(members) * scatters * layout.points),
        ("weights", tracks * scatters * layout.points),
        ("sums", tracks * scatters * layout.scatterers * (CELLS + 4)),
    ] {
        buffers.allocate(device, name, reals)?;
    }
    let passes = Passes::new(device, &layout, buffers.clone())?;
    let (shaders, targets) =
        (layout.pointwise_shaders(), targets.filter(|_| capacity.has_references).cloned());
    let comparing = |buffers: &Bindings| {
        let add_sources = shaders.get(1).map(|shader| Kernel::new(device, shader, buffers)).transpose()?;
        Ok(Comparing { observe: Kernel::new(device, &shaders[0], buffers)?, add_sources })
    };
    let mut pages = vec![buffers.clone()];
    pages[0].upload(
        device,
        "member_windows",
        &(0..members).map(|member| member as f64).collect::<Vec<f64>>(),
    )?;
    for page in targets.iter().flat_map(|targets| &targets.buffer.pages) {
        let mut bindings = buffers.clone();
        bindings.insert("references", std::slice::from_ref(page));
        pages.push(bindings);
    }
    let checkpoints =
        PagedBuffer::new(device, "checkpoints", capacity.schedule.checkpoints, members * state, 0)?;
    device.require_headroom(
        members * state * if capacity.has_references { layout.steps_per_call } else { 2 },
    )?;
    Ok(Box::new(GpuStepper {
        comparing: pages.iter().map(comparing).collect::<Result<_>>()?,
        scatters: shaders
            .iter()
            .skip(2)
            .map(|shader| Kernel::new(device, shader, &buffers))
            .collect::<Result<_>>()?,
        injection: layout.injection().map(|shader| Kernel::new(device, &shader, &buffers)).transpose()?,
        mirror: layout.mirror().map(|shader| Kernel::new(device, &shader, &buffers)).transpose()?,
        targets,
        has_targets: false,
        checkpoints,
        device: device.clone(),
        readbacks: Readbacks::default(),
        members: 0,
        layout,
        buffers,
        tape,
        passes,
    }))
}

impl GpuStepper {
    /// For each of the `steps`, the kernels that see the target at its end, and where they find it.
    /// Uploads the fields that are not on the device.
    fn find_references(&self, members: &[Member], steps: Range<usize>) -> Vec<(&Comparing, Step)> {
        let (shared, mut uploaded) = (Step { members: self.members as u32, ..Step::default() }, 0);
        let find = |step: usize| {
            let Some(field) =
                members[0].reference.index(step + 1).filter(|_| self.layout.capacity.has_references)
            else {
                return (&self.comparing[0], shared);
            };
            if let Some(targets) =
                self.targets.as_ref().filter(|targets| self.has_targets && field < targets.fields)
            {
                let (page, place) = targets.buffer.locate(field);
                return (
                    &self.comparing[1 + page],
                    Step { reference: place as u32 + 1, windows: targets.windows() as u32, ..shared },
                );
            }
            let fields = members.iter().flat_map(|member| reals(&member.reference.states[field]));
            self.device.write_at(
                &self.buffers["references"],
                uploaded * self.members * 2 * self.layout.entries,
                fields,
            );
            uploaded += 1;
            (&self.comparing[0], Step { reference: uploaded as u32, windows: shared.members, ..shared })
        };
        steps.map(find).collect()
    }

    /// Uploads any unsteady forcing for some `steps`, and returns its radius.
    fn upload_forcing(&self, members: &[Member], steps: Range<usize>) -> u32 {
        let system = &self.layout.system;
        let stages = steps.flat_map(|step| (0..STAGES).map(move |stage| (step, stage)));
        let fields: Vec<Spectrum> = stages
            .flat_map(|(step, stage)| {
                members.iter().filter_map(move |member| system.forcing_at(member.clock, step, stage))
            })
            .collect();
        let Some(reach) = fields.iter().map(Spectrum::cutoff).max() else { return 0 };
        let values = fields.iter().flat_map(|field| reals(&field.filtered(reach)));
        self.device.write_at(&self.buffers["forcing"], 2 * self.layout.steady_entries(), values);
        reach as u32
    }

    /// The page of the tape that holds `step`, and the first of its entries there.
    fn taped(&self, step: usize) -> (usize, u32) {
        let (page, place) = self.tape.locate(step % self.layout.capacity.schedule.tape_steps.max(1));
        (page, (STAGES * place) as u32)
    }

    /// Reads a state for each member from a buffer, which holds so many such lists `before` that one.
    fn spectra(&self, buffer: &str, before: usize) -> Result<Vec<Spectrum>> {
        let layout = &self.layout;
        let state = |modes: &[[f64; 2]]| {
            Spectrum::layered(layout.system.physics.layers(), layout.system.cutoff, |layer, k| {
                let [re, im] = modes[layer * layout.modes + layout.index(k)];
                Complex64::new(re, im)
            })
        };
        Ok(self
            .device
            .read(&self.buffers[buffer], (before + 1) * self.members * 2 * layout.entries)?
            .as_chunks()
            .0
            .chunks(layout.entries)
            .skip(before * self.members)
            .map(state)
            .collect())
    }

    /// As it is before a `member`'s first step.
    fn workspace(&self, member: &Member) -> Vec<f64> {
        let Layout { program, routines, system, .. } = &self.layout;
        let mut workspace = vec![0.0; self.layout.member_cells()];
        for (routine, schedule) in routines.iter().zip([&program.forward, &program.backward]) {
            routine.cells.fill(schedule, system, member.coefficients, &mut workspace);
        }
        workspace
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
        self.device
            .write(&self.buffers["workspace"], members.iter().flat_map(|member| self.workspace(member)));
        let windows = self.targets.as_ref().and_then(|targets| targets.windows_of(members));
        self.has_targets = windows.is_some();
        windows.inspect(|windows| {
            self.device.write(&self.buffers["member_windows"], windows.iter().map(|&window| window as f64))
        });
        let system = &self.layout.system;
        if self.layout.capacity.is_driven {
            let total = |extra: &Spectrum| reals(&extra.plus(1.0, &system.forcing));
            self.device.write(
                &self.buffers["forcing"],
                members.iter().flat_map(|member| &member.coefficients.tendency).flat_map(total),
            );
        }
        if system.model.has_damping() {
            self.device.write_at(
                &self.buffers["decay"],
                usize::from(system.sponge.is_some()) * self.layout.modes,
                members
                    .iter()
                    .flat_map(|member| self.layout.by_column(system.decay(&member.coefficients.damping))),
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
        let reach = self.upload_forcing(members, steps.clone());
        let shared = Step { reach, record: record.into(), members: self.members as u32, ..Step::default() };
        let is_observed = |step: usize| observe && (step + 1).is_multiple_of(self.layout.system.stride);
        let reals = steps.clone().filter(|&step| is_observed(step)).count()
            * self.members
            * self.layout.system.physics.views()
            * self.layout.observers
            * 4;
        let mut readbacks = std::mem::take(&mut self.readbacks);
        let references = self.find_references(members, if observe { steps.clone() } else { 0..0 });
        readbacks.submit(&self.device, &self.buffers["partials"], reals, |encoder| {
            let mut pass = self.device.pass(encoder);
            self.passes.begin(&mut pass, shared);
            let mut row = 0;
            for (index, step) in steps.enumerate() {
                let (page, first_entry) = self.taped(step);
                for stage in 0..STAGES as u32 {
                    if let (Some(mirror), 1) = (&self.mirror, stage) {
                        mirror.dispatch(&mut pass, 0, &shared, self.members);
                    }
                    self.passes.forward(
                        &mut pass,
                        page,
                        Step { stage, first_entry, finish: 1, row: index as u32, ..shared },
                    );
                }
                if is_observed(step) {
                    let (kernels, step) = references[index];
                    kernels.observe.dispatch(&mut pass, 0, &Step { row, ..step }, self.members);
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
        let spectrum = |power: &[f64]| Spectrum::shells_of(observed, |k| power[layout.index(k)]);
        let length = layout.system.physics.views() * layout.modes;
        let power = self.device.read(&self.buffers["power"], self.members * length)?;
        Ok(power.chunks(length).map(|views| end_to_end(views.chunks(layout.modes).map(spectrum))).collect())
    }

    fn states(&mut self) -> Result<Vec<Spectrum>> {
        self.spectra("state", 0)
    }

    fn save(&mut self, slot: usize) -> Result<()> {
        self.checkpoints.store(&self.device, slot, &self.buffers["state"])
    }

    fn restore(&mut self, slot: usize) -> Result<()> {
        self.checkpoints.fetch(&self.device, slot, &self.buffers["state"])
    }

    fn reverse(&mut self, members: &[Member], steps: Range<usize>, sources: &[Observations]) -> Result<()> {
        let layout = &self.layout;
        let views = || sources.iter().flat_map(|source| (0..source.views()).map(move |view| (source, view)));
        if steps.end == layout.capacity.schedule.steps {
            let weights = views().flat_map(|(source, view)| {
                wavenumbers(layout.system.cutoff).map(move |k| spectral_weight(source, view, k))
            });
            self.device.write(&self.buffers["spectral_weights"], weights);
        }
        self.device.write(
            &self.buffers["sources"],
            steps
                .clone()
                .flat_map(|step| views().flat_map(move |(source, view)| source_at(source, step + 1, view))),
        );
        let references = self.find_references(members, steps.clone());
        self.device.submit(|encoder| {
            let mut pass = self.device.pass(encoder);
            for (row, step) in steps.enumerate().rev() {
                let (page, first_entry) = self.taped(step);
                let (kernels, step) = references[row];
                let step = Step { first_entry, row: row as u32, ..step };
                kernels
                    .add_sources
                    .iter()
                    .for_each(|kernel| kernel.dispatch(&mut pass, page, &step, self.members));
                for stage in 0..STAGES as u32 {
                    self.passes.backward(&mut pass, page, Step { stage, ..step });
                    for scatter in &self.scatters {
                        scatter.dispatch(&mut pass, page, &Step { stage, ..step }, self.members);
                    }
                }
            }
        })
    }

    fn inject(&mut self, cotangents: &[&Spectrum]) -> Result<()> {
        self.device
            .write(&self.buffers["injected"], cotangents.iter().flat_map(|cotangent| reals(cotangent)));
        self.device.submit(|encoder| {
            let mut pass = self.device.pass(encoder);
            self.injection
                .iter()
                .for_each(|kernel| kernel.dispatch(&mut pass, 0, &Step::default(), self.members));
        })
    }

    fn derivatives(&mut self) -> Result<Vec<Sensitivity>> {
        let (layout, schedule) = (&self.layout, &self.layout.program.backward);
        let fields = |buffer: &str, before: usize| {
            if layout.capacity.is_driven { self.spectra(buffer, before) } else { Ok(Vec::new()) }
        };
        let (mut tendencies, mut initials) =
            (fields("adjoint_carry", 1)?.into_iter(), fields("adjoint", 0)?.into_iter());
        let (scatters, length) = (layout.scatters(), layout.scatterers * (CELLS + 4));
        let modes = usize::from(layout.system.model.has_damping()) * layout.modes;
        let sums = self.device.read(&self.buffers["sums"], self.tracks() * scatters.len() * length)?;
        let damping = self.device.read(&self.buffers["damping_sums"], self.tracks() * modes)?;
        let workspace = self.device.read(&self.buffers["workspace"], self.members * layout.member_cells())?;
        let gathered = |track: usize, node: usize| {
            let Some(scatter) = scatters.iter().position(|&scatter| scatter == node) else {
                let (member, adjoint) = (track / layout.capacity.adjoints, track % layout.capacity.adjoints);
                return layout.cells().gathered(
                    schedule,
                    &layout.system,
                    node,
                    adjoint,
                    &workspace[member * layout.member_cells()..],
                );
            };
            let mut total = vec![0.0; COEFFICIENTS];
            sums[(track * scatters.len() + scatter) * length..][..length]
                .chunks(CELLS + 4)
                .for_each(|table| add_scaled(&mut total, 1.0, table));
            total
        };
        let sensitivity = |track: usize| {
            let rates = Spectrum::wavenumbers(layout.system.cutoff).take(modes);
            let mut sensitivity = Sensitivity {
                tendency: tendencies.next(),
                initial: initials.next(),
                damping: rates
                    .map(|mode| mode.multiplicity() * damping[track * modes + layout.index(mode)])
                    .collect(),
                ..Sensitivity::default()
            };
            schedule
                .derivatives
                .iter()
                .for_each(|derivative| sensitivity.add(derivative, &gathered(track, derivative.node)));
            sensitivity
        };
        Ok((0..self.tracks()).map(sensitivity).collect())
    }
}
