//! Measures what a device can do at best, to set the kernels' rates beside.

use serde::Serialize;
use serde_json::json;

use super::{Bindings, Device, Kernel, Shader, Work};
use crate::Result;

const THREADS: usize = 256;
/// Multiply-adds in a row in each of a thread's eight chains, and how often that is done.
const REPEATS: usize = 16;
const ROUNDS: usize = 16;

/// A device's own limits, as measured by two kernels that do nothing else.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Peaks {
    /// Read and written by a copy, in 10⁹ bytes a second.
    pub gigabytes_per_second: f64,
    /// Of multiply-adds in the job's precision, in 10⁹ operations a second.
    pub gigaflops: f64,
}

/// A copy of this many `vectors`, and arithmetic in this many `threads`.
pub fn shaders(vectors: usize, threads: usize) -> [Shader; 2] {
    [("copy", vectors, 0), ("arithmetic", threads, 16 * REPEATS * ROUNDS)].map(
        |(name, threads, operations)| Shader {
            name: format!("peaks/{name}.wgsl"),
            variables: json!({ "threads": THREADS, "repeats": REPEATS }),
            groups: [threads / THREADS, 1, 1],
            work: Some(Work { reals: (8 * threads) as f64, operations: (threads * operations) as f64 }),
        },
    )
}

impl Device {
    /// `None` if the device has no timestamps.
    pub fn peaks(&self) -> Result<Option<Peaks>> {
        // Beyond any card's caches, and within every limit on a dispatch.
        let bytes = if self.is_software { 64 << 20 } else { 255 << 20 };
        let vectors = (bytes / self.precision.bytes()).min(self.longest_buffer()) / 4 / THREADS * THREADS;
        let mut buffers = Bindings::default();
        buffers.allocate(self, "source", 4 * vectors)?;
        buffers.allocate(self, "destination", 4 * vectors)?;
        let threads = vectors.min(if self.is_software { 1 << 15 } else { 1 << 21 });
        let [copy, arithmetic] = shaders(vectors, threads).map(|shader| Kernel::new(self, &shader, &buffers));
        let (copy, arithmetic) = (copy?, arithmetic?);
        let run = || {
            self.submit(|encoder| {
                let mut pass = self.pass(encoder);
                for _ in 0..5 {
                    copy.dispatch(&mut pass, 0, &(vectors as u32), 1);
                    arithmetic.dispatch(&mut pass, 0, &(ROUNDS as u32), 1);
                }
            })
        };
        Ok(match &self.profile(run)?[..] {
            [copy, arithmetic] => copy.gigabytes_per_second.zip(arithmetic.gigaflops),
            _ => None,
        }
        .map(|(gigabytes_per_second, gigaflops)| Peaks { gigabytes_per_second, gigaflops }))
    }
}
