//! A run of dispatches, each of which the device can time.

use wgpu::{BufferUsages, CommandEncoder, ComputePass, Features};

use super::device::lock;
use super::profile::{KernelTime, Profile};
use super::{Device, Work};
use crate::Result;

pub struct Pass<'a> {
    device: &'a Device,
    encoder: &'a mut CommandEncoder,
    open: Option<ComputePass<'static>>,
}

impl Pass<'_> {
    /// The compute pass for the next dispatch. Not every device can take a timestamp within a
    /// pass, so under a profile each dispatch has its own.
    pub(super) fn for_dispatch(&mut self, name: &str, work: Option<Work>) -> &mut ComputePass<'static> {
        let mut profile = lock(&self.device.profile);
        self.open.take_if(|_| profile.is_some());
        self.open.get_or_insert_with(|| {
            let timestamp_writes = profile.as_mut().and_then(|profile| profile.count(name, work));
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
        *lock(&self.profile) =
            self.handle.features().contains(Features::TIMESTAMP_QUERY).then(|| Profile::new(&self.handle));
        let (outcome, profile) = (job(), lock(&self.profile).take());
        outcome?;
        let Some(profile) = profile.filter(|profile| profile.used > 0) else { return Ok(Vec::new()) };
        let used = profile.used;
        let resolved = self.allocate(
            "timestamps",
            8 * used as u64,
            BufferUsages::QUERY_RESOLVE | BufferUsages::COPY_SRC,
        )?;
        self.submit(|encoder| encoder.resolve_query_set(&profile.queries, 0..used as u32, &resolved, 0))?;
        let ticks: Vec<u64> = self
            .read_bytes(&resolved)?
            .as_chunks()
            .0
            .iter()
            .map(|&bytes| u64::from_ne_bytes(bytes))
            .collect();
        Ok(profile.times(&ticks, self.queue.get_timestamp_period().into(), self.precision))
    }
}
