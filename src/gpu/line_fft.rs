//! Plans shaders/fft/line.wgsl: an FFT whose lines live in the registers of one workgroup.

use serde::Serialize;

use super::Device;
use crate::Result;
use crate::error::refuse;
use crate::limits::size_text;
use crate::spectral::{powers, unit_root};

#[derive(Clone, Copy, Debug, Serialize)]
struct Pass {
    radix: usize,
    /// The length of the transforms that the earlier passes have finished.
    span: usize,
}

#[derive(Clone, Debug, Serialize)]
pub struct LinePlan {
    pub length: usize,
    /// Points in each thread. Every radix divides it.
    pub points: usize,
    /// Lines in each workgroup. Adjacent threads take adjacent lines, which coalesces their access.
    pub lines: usize,
    /// Whether real and imaginary parts are exchanged in turn, in half the workgroup memory.
    split: bool,
    passes: Vec<Pass>,
}

impl LinePlan {
    pub fn new(device: &Device, length: usize) -> Result<Self> {
        let (twos, threes) = powers(length);
        let most_threads = device
            .limits
            .max_compute_invocations_per_workgroup
            .min(device.limits.max_compute_workgroup_size_x) as usize;
        let mut points = match (twos, threes) {
            (_, 0) => 8,
            (0, _) => 9,
            (1, _) => 6,
            _ => 12,
        };
        while length / points > most_threads && length.is_multiple_of(2 * points) {
            points *= 2;
        }
        let (threads, memory) =
            (length / points, u64::from(device.limits.max_compute_workgroup_storage_size));
        if device.bytes(length) > memory || threads > most_threads {
            refuse!(
                "a row of {length} points needs {} of workgroup memory and {threads} threads, and {} has {} and {most_threads}; use --precision f32, --fft vkfft or --backend cpu",
                size_text(device.bytes(length)),
                device.name,
                size_text(memory)
            );
        }
        // Four lines make 64-byte accesses in f64. Short lines need more to fill a subgroup.
        let wanted = (32 / threads).next_power_of_two().max(4);
        let fits = |&lines: &usize| {
            lines * threads <= most_threads.min(256) && device.bytes(2 * lines * length) <= memory
        };
        let lines = std::iter::successors(Some(wanted), |lines| Some(lines / 2))
            .take_while(|&lines| lines > 1)
            .find(fits)
            .unwrap_or(1);

        Ok(Self {
            length,
            points,
            lines,
            split: device.bytes(2 * length) > memory,
            passes: passes(length, points),
        })
    }

    /// For a kernel with registers to spare: 16 points in each thread, which saves a long line one
    /// exchange. Short lines keep their threads, without which they could not fill a GPU.
    pub fn widened(&self) -> Self {
        let points = if self.length >= 1024 && self.points == 8 { 16 } else { self.points };
        Self { points, passes: passes(self.length, points), ..self.clone() }
    }

    /// e^{2πi·j/length}, computed here because shaders have no f64 sine.
    pub fn roots(&self) -> Vec<f64> {
        (0..self.length).flat_map(|index| unit_root(index, self.length)).collect()
    }
}

fn passes(length: usize, points: usize) -> Vec<Pass> {
    let (mut passes, mut span) = (Vec::new(), 1);
    while span < length {
        let rest = length / span;
        let is_usable = |&radix: &usize| points.is_multiple_of(radix) && rest.is_multiple_of(radix);
        let radix = [16, 8, 4, 3].into_iter().find(is_usable).unwrap_or(2);
        passes.push(Pass { radix, span });
        span *= radix;
    }
    passes
}
