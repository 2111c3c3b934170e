//! The GPU's heat stepper: the host side of shaders/heat/crank_nicolson.wgsl.

use std::ops::Range;
use std::sync::Arc;

use serde_json::json;

use super::rod::{FIRST_PROBE, Rod};
use super::stepper::{Capacity, Direction, FIRST_SOURCE, Stepper};
use crate::Result;
use crate::gpu::{Bindings, Device, Kernel, PagedBuffer, Readbacks, Shader};

/// Lavapipe silently ends an invocation's loops after 65,535 iterations in all.
const LOOP_BUDGET: usize = 50_000;

/// How a rod is dealt out: `chunk` adjacent points to each of `threads` threads.
#[derive(Clone, Copy)]
struct Partition {
    threads: usize,
    chunk: usize,
}

struct GpuStepper {
    device: Arc<Device>,
    partition: Partition,
    capacity: Capacity,
    points: usize,
    probes: usize,
    initial: Vec<f64>,
    buffers: Bindings,
    /// The temperatures and the adjoints, which the kernel takes as its two pages.
    banks: [wgpu::Buffer; 2],
    kernel: Kernel,
    checkpoints: PagedBuffer,
    readbacks: Readbacks,
    rods: usize,
}

impl Partition {
    fn new(rod: &Rod) -> Self {
        let threads = (rod.initial.len() / 8).next_power_of_two().clamp(16, 256);
        Self { threads, chunk: rod.initial.len().div_ceil(threads) }
    }

    fn stored(self) -> usize {
        self.threads * self.chunk
    }

    /// From the rod's order to the order of storage, padded with zeros.
    fn deal<T: Copy + Default>(self, values: &[T]) -> Vec<T> {
        (0..self.stored())
            .map(|index| {
                values
                    .get(index % self.threads * self.chunk + index / self.threads)
                    .copied()
                    .unwrap_or_default()
            })
            .collect()
    }

    fn steps_per_dispatch(self) -> usize {
        (LOOP_BUDGET / (3 * self.chunk + 8)).clamp(1, 1024)
    }

    /// The shader's `factors`, in the rod's order.
    fn factors(self, rod: &Rod) -> Vec<[f64; 4]> {
        let (inverse_pivots, coupling) = (rod.inverse_pivots(), 0.5 * rod.coupling());
        let factor = |point: usize| {
            [
                point.checked_sub(1).map_or(0.0, |left| coupling * inverse_pivots[left]),
                inverse_pivots[point],
                0.0,
                0.0,
            ]
        };
        let mut factors: Vec<[f64; 4]> = (0..inverse_pivots.len()).map(factor).collect();
        for chunk in factors.chunks_mut(self.chunk) {
            let (mut from_left, mut from_right) = (1.0, 1.0);
            for factor in chunk.iter_mut() {
                from_left *= factor[0];
                factor[2] = from_left;
            }
            for factor in chunk.iter_mut().rev() {
                from_right *= coupling * factor[1];
                factor[3] = from_right;
            }
        }
        factors
    }
}

pub fn stored_points(rod: &Rod) -> usize {
    Partition::new(rod).stored()
}

pub fn shader(rod: &Rod) -> Shader {
    let partition = Partition::new(rod);
    let variables = json!({
        "threads": partition.threads,
        "rounds": partition.threads.ilog2(),
        "chunk": partition.chunk,
        "last": rod.intervals(),
        "probes": rod.probes(),
        "dx": rod.dx(),
        "coupling": rod.coupling(),
        "loss": rod.dt * rod.transfer,
    });
    Shader { name: "heat/crank_nicolson.wgsl".into(), variables, groups: [1; 3], work: None }
}

pub fn open(device: &Arc<Device>, rod: &Rod, capacity: Capacity) -> Result<Box<dyn Stepper>> {
    let (partition, probes) = (Partition::new(rod), rod.probes());
    let (stored, tracks) = (partition.stored(), capacity.rods.max(capacity.adjoints));
    let banks = [
        device.buffer("rods", capacity.rods * stored)?,
        device.buffer("adjoints", capacity.adjoints * stored)?,
    ];
    let mut buffers = Bindings::default();
    buffers.insert("rods", &banks);
    buffers.upload(device, "factors", partition.deal(&partition.factors(rod)).as_flattened())?;
    buffers.allocate(
        device,
        "drives",
        partition.steps_per_dispatch() * tracks * (FIRST_SOURCE + probes.len()),
    )?;
    buffers.allocate(
        device,
        "readings",
        partition.steps_per_dispatch() * tracks * (FIRST_PROBE + probes.len()),
    )?;
    buffers.allocate(device, "work", tracks * stored)?;
    buffers.allocate(device, "tape", (capacity.schedule.tape_steps + 1) * stored)?;
    Ok(Box::new(GpuStepper {
        kernel: Kernel::new(device, &shader(rod), &buffers)?,
        checkpoints: PagedBuffer::new(device, "checkpoints", capacity.schedule.checkpoints, stored, 0)?,
        device: device.clone(),
        points: rod.initial.len(),
        probes: probes.len(),
        initial: partition.deal(&rod.initial),
        readbacks: Readbacks::default(),
        rods: 0,
        partition,
        capacity,
        buffers,
        banks,
    }))
}

impl Stepper for GpuStepper {
    fn steps_per_call(&self) -> usize {
        self.partition.steps_per_dispatch()
    }

    fn load(&mut self, rods: usize) -> Result<()> {
        (self.rods, self.readbacks) = (rods, Readbacks::default());
        self.device.write(&self.banks[0], self.initial.repeat(rods).into_iter());
        self.device.submit(|encoder| encoder.clear_buffer(&self.banks[1], 0, None))
    }

    fn sweep(&mut self, direction: Direction, steps: Range<usize>, read: bool, drives: &[f64]) -> Result<()> {
        let backward = direction == Direction::Backward;
        let tracks = if backward { self.capacity.adjoints } else { self.rods };
        self.device.write(&self.buffers["drives"], drives.iter().copied());
        let first_entry =
            if backward { steps.end - 1 } else { steps.start } % self.capacity.schedule.tape_steps.max(1);
        let sweep = [
            steps.len() as u32,
            first_entry as u32,
            backward.into(),
            (direction == Direction::Forward { record: true }).into(),
        ];
        self.readbacks.submit(
            &self.device,
            &self.buffers["readings"],
            usize::from(read) * steps.len() * tracks * (FIRST_PROBE + self.probes),
            |encoder| {
                self.kernel.dispatch(&mut self.device.pass(encoder), backward.into(), &sweep, tracks);
            },
        )
    }

    fn readings(&mut self, wait: bool) -> Result<Vec<f64>> {
        self.readbacks.take(&self.device, wait)
    }

    fn temperature(&mut self) -> Result<Vec<f64>> {
        let (Partition { threads, chunk }, stored) =
            (self.partition, self.device.read(&self.banks[0], self.partition.stored())?);
        Ok((0..self.points).map(|point| stored[point % chunk * threads + point / chunk]).collect())
    }

    fn save(&mut self, slot: usize) -> Result<()> {
        self.checkpoints.store(&self.device, slot, &self.banks[0])
    }

    fn restore(&mut self, slot: usize) -> Result<()> {
        self.checkpoints.fetch(&self.device, slot, &self.banks[0])
    }
}
