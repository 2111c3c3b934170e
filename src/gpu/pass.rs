//! A run of dispatches, each of which the device can time.

use serde::Serialize;
use wgpu::{BufferUsages, CommandEncoder, ComputePass, Features, QuerySet};

use super::device::lock;
use super::{Device, Work};
use crate::Result;

/// The most dispatches that are timed: of one kernel, and in all.
const SAMPLES: usize = 64;
const TIMED: usize = 2048;

/// One kernel's share of a job, by the device's own clock.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct KernelTime {
    /// The kernel.
    pub name: String,
    /// How often it ran.
    pub dispatches: usize,
    /// The median time of a dispatch.
    pub seconds: f64,
    /// The bytes that it must read and write, in 10⁹ a second.
    pub gigabytes_per_second: Option<f64>,
    /// Its floating-point operations, with 5 n log₂ n for a transform, in 10⁹ a second.
    pub gigaflops: Option<f64>,
}

struct Timed {
    name: String,
    dispatches: usize,
    /// The first of each dispatch's two timestamps, and its work.
    samples: Vec<(usize, Option<Work>)>,
}

pub(super) struct Profile {
    queries: QuerySet,
    used: usize,
    kernels: Vec<Timed>,
}

pub struct Pass<'a> {
    device: &'a Device,
    encoder: &'a mut CommandEncoder,
    open: Option<ComputePass<'static>>,
}

impl Profile {
    /// Counts a dispatch, and returns its first timestamp if it is to be timed.
    fn count(&mut self, name: &str, work: Option<Work>) -> Option<u32> {
        let index = self.kernels.iter().position(|kernel| kernel.name == name).unwrap_or_else(|| {
            self.kernels.push(Timed { name: name.into(), dispatches: 0, samples: Vec::new() });
            self.kernels.len() - 1
        });
        let kernel = &mut self.kernels[index];
        kernel.dispatches += 1;
        (kernel.samples.len() < SAMPLES && self.used < 2 * TIMED).then(|| {
            kernel.samples.push((self.used, work));
            self.used += 2;
            self.used as u32 - 2
        })
    }
}

impl Pass<'_> {
    /// The compute pass for the next dispatch. Not every device can take a timestamp within a
    /// pass, so under a profile each dispatch has its own.
    pub(super) fn for_dispatch(&mut self, name: &str, work: Option<Work>) -> &mut ComputePass<'static> {
        let mut profile = lock(&self.device.profile);
        self.open.take_if(|_| profile.is_some());
        self.open.get_or_insert_with(|| {
            let timestamp_writes = profile.as_mut().and_then(|profile| {
                profile.count(name, work).map(|first| wgpu::ComputePassTimestampWrites {
                    query_set: &profile.queries,
                    beginning_of_pass_write_index: Some(first),
                    end_of_pass_write_index: Some(first + 1),
                })
            });
            self.encoder
                .begin_compute_pass(&wgpu::ComputePassDescriptor { label: None, timestamp_writes })
                .forget_lifetime()
        })
    }
}

impl Device {
    pub fn pass<'a>(&'a self, encoder: &'a mut CommandEncoder) -> Pass<'a> {
        Pass { device: self, encoder, open: None }
    }

    /// The times of the kernels that `job` runs. There are none if the device has no timestamps.
    pub fn profile(&self, job: impl FnOnce() -> Result<()>) -> Result<Vec<KernelTime>> {
        *lock(&self.profile) = self.handle.features().contains(Features::TIMESTAMP_QUERY).then(|| {
            let descriptor = wgpu::QuerySetDescriptor {
                label: None,
                ty: wgpu::QueryType::Timestamp,
                count: 2 * TIMED as u32,
            };
            Profile { queries: self.handle.create_query_set(&descriptor), used: 0, kernels: Vec::new() }
        });
        let (outcome, profile) = (job(), lock(&self.profile).take());
        outcome?;
        let Some(Profile { queries, used: used @ 1.., kernels }) = profile else { return Ok(Vec::new()) };
        let resolved = self.allocate(
            "timestamps",
            8 * used as u64,
            BufferUsages::QUERY_RESOLVE | BufferUsages::COPY_SRC,
        )?;
        self.submit(|encoder| encoder.resolve_query_set(&queries, 0..used as u32, &resolved, 0))?;
        let ticks: Vec<u64> = self
            .read_bytes(&resolved)?
            .as_chunks()
            .0
            .iter()
            .map(|&bytes| u64::from_ne_bytes(bytes))
            .collect();
        let summary = |Timed { name, dispatches, mut samples }: Timed| {
            let elapsed = |first: usize| ticks[first + 1].saturating_sub(ticks[first]).max(1);
            samples.sort_by_key(|&(first, _)| elapsed(first));
            let &(first, work) = samples.get(samples.len() / 2)?;
            let nanoseconds = elapsed(first) as f64 * f64::from(self.queue.get_timestamp_period());
            Some(KernelTime {
                name,
                dispatches,
                seconds: 1e-9 * nanoseconds,
                gigabytes_per_second: work
                    .map(|work| work.reals * self.precision.bytes() as f64 / nanoseconds),
                gigaflops: work.map(|work| work.operations / nanoseconds),
            })
        };
        Ok(kernels.into_iter().filter_map(summary).collect())
    }
}
