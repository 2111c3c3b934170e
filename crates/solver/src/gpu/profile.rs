//! The timestamps of a job's dispatches, and the kernels' times that follow from them.

use serde::Serialize;
use wgpu::{ComputePassTimestampWrites, QuerySet};

use super::shaders::Work;
use crate::Precision;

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

pub struct Profile {
    pub queries: QuerySet,
    pub used: usize,
    kernels: Vec<Timed>,
}

impl Profile {
    pub fn new(device: &wgpu::Device) -> Self {
        let descriptor =
            wgpu::QuerySetDescriptor { label: None, ty: wgpu::QueryType::Timestamp, count: 2 * TIMED as u32 };
        Self { queries: device.create_query_set(&descriptor), used: 0, kernels: Vec::new() }
    }

    /// Counts a dispatch, and returns its timestamps if it is to be timed.
    pub fn count(&mut self, name: &str, work: Option<Work>) -> Option<ComputePassTimestampWrites<'_>> {
        let index = self.kernels.iter().position(|kernel| kernel.name == name).unwrap_or_else(|| {
            self.kernels.push(Timed { name: name.into(), dispatches: 0, samples: Vec::new() });
            self.kernels.len() - 1
        });
        let (kernel, first) = (&mut self.kernels[index], self.used);
        kernel.dispatches += 1;
        if kernel.samples.len() == SAMPLES || first == 2 * TIMED {
            return None;
        }
        kernel.samples.push((first, work));
        self.used += 2;
        Some(ComputePassTimestampWrites {
            query_set: &self.queries,
            beginning_of_pass_write_index: Some(first as u32),
            end_of_pass_write_index: Some(first as u32 + 1),
        })
    }

    /// Each of the `ticks` lasts `period` nanoseconds.
    pub fn times(self, ticks: &[u64], period: f64, precision: Precision) -> Vec<KernelTime> {
        let summary = |Timed { name, dispatches, mut samples }: Timed| {
            let elapsed = |first: usize| ticks[first + 1].saturating_sub(ticks[first]).max(1);
            samples.sort_by_key(|&(first, _)| elapsed(first));
            let &(first, work) = samples.get(samples.len() / 2)?;
            let nanoseconds = elapsed(first) as f64 * period;
            Some(KernelTime {
                name,
                dispatches,
                seconds: 1e-9 * nanoseconds,
                gigabytes_per_second: work.map(|work| work.reals * precision.bytes() as f64 / nanoseconds),
                gigaflops: work.map(|work| work.operations / nanoseconds),
            })
        };
        self.kernels.into_iter().filter_map(summary).collect()
    }
}
