//! Plans shaders/fft/line.wgsl: an FFT whose lines live in the registers of one workgroup.

use serde_json::{Value, json};

use super::Device;
use super::exchange::{Exchange, Padding};
use crate::Result;
use crate::error::refuse;
use crate::limits::size_text;
use crate::spectral::{powers, unit_root};

/// A workgroup with fewer threads leaves lanes of a subgroup idle.
const FEWEST_THREADS: usize = 32;
/// With more, a thread gets fewer registers.
const USUAL_THREADS: usize = 256;
/// More workgroup memory than this leaves room for a single workgroup on a compute unit.
const USUAL_MEMORY: usize = 40 << 10;

#[derive(Clone, Debug)]
pub struct LinePlan {
    pub length: usize,
    /// Points in each thread, before the first pass and after the last.
    pub points: usize,
    /// Lines in each workgroup. Adjacent threads take adjacent lines, which coalesces their access.
    pub lines: usize,
    radices: Vec<usize>,
    real_bytes: usize,
    /// The device's limits on a workgroup.
    memory: usize,
    most_threads: usize,
}

impl LinePlan {
    /// One line in each workgroup, and about `points` in each thread: a power of two.
    pub fn new(device: &Device, length: usize, points: usize) -> Result<Self> {
        let limits = &device.limits;
        let most_threads =
            limits.max_compute_invocations_per_workgroup.min(limits.max_compute_workgroup_size_x) as usize;
        let mut points = match powers(length) {
            (0, _) if points < 8 => 3,
            (0, _) => 9,
            (1, _) => 6,
            (twos, _) => points.min(1 << twos),
        };
        while let Some(factor) = [2, 3].into_iter().find(|factor| {
            length / points > most_threads && length.is_multiple_of(factor * points) && factor * points <= 32
        }) {
            points *= factor;
        }
        let (threads, memory) = (length / points, u64::from(limits.max_compute_workgroup_storage_size));
        if device.bytes(length) > memory || threads > most_threads {
            refuse!(
                "a row of {length} points needs {} of workgroup memory and {threads} threads, and {} has {} and {most_threads}; use --precision f32, --fft vkfft or --backend cpu",
                size_text(device.bytes(length)),
                device.name,
                size_text(memory)
            );
        }
        Ok(Self {
            length,
            points,
            lines: 1,
            radices: radices(length, points),
            real_bytes: device.precision.bytes(),
            memory: memory as usize,
            most_threads,
        })
    }

    /// Puts lines side by side: enough to fill a subgroup, and up to 64 bytes of them while that
    /// leaves `groups` workgroups for the `count` lines that there are.
    pub fn side_by_side(mut self, count: usize, groups: usize) -> Self {
        while self.can_double(USUAL_THREADS, 2)
            && (self.threads() < FEWEST_THREADS
                || (self.run_bytes() < 64 && count >= 2 * self.lines * groups))
        {
            self.lines *= 2;
        }
        self
    }

    /// Makes the lines fill `bytes` side by side if the device can, even in a large workgroup.
    pub fn at_least(mut self, bytes: usize) -> Self {
        while self.run_bytes() < bytes && self.can_double(2 * USUAL_THREADS, 1) {
            self.lines *= 2;
        }
        self
    }

    fn can_double(&self, threads: usize, parts: usize) -> bool {
        2 * self.threads() <= threads.min(self.most_threads)
            && 2 * self.lines * self.length * parts * self.real_bytes <= self.memory.min(USUAL_MEMORY)
    }

    fn run_bytes(&self) -> usize {
        2 * self.real_bytes * self.lines
    }

    pub fn lanes(&self) -> usize {
        self.length / self.points
    }

    pub fn threads(&self) -> usize {
        self.lanes() * self.lines
    }

    /// Each pass's radix, and the length of the transforms that the earlier passes have finished.
    fn passes(&self) -> impl Iterator<Item = (usize, usize)> {
        self.radices.iter().scan(1, |span, &radix| Some((radix, std::mem::replace(span, *span * radix))))
    }

    /// Whether real and imaginary parts are exchanged in turn, in half the workgroup memory, and
    /// the layout of each exchange.
    fn exchanges(&self) -> (bool, Vec<(Exchange, Padding)>) {
        let planned = |parts: usize, room: usize| -> Vec<(Exchange, Padding)> {
            let exchange = |((radix, span), &next_radix): ((usize, usize), &usize)| {
                let (length, lanes, lines) = (self.length, self.lanes(), self.lines);
                let exchange = Exchange {
                    length,
                    lanes,
                    lines,
                    radix,
                    span,
                    next_radix,
                    element_bytes: parts * self.real_bytes,
                };
                (exchange, exchange.best(room))
            };
            self.passes().zip(&self.radices[1..]).map(exchange).collect()
        };
        let whole = planned(2, usize::MAX);
        match self.positions(&whole) * self.run_bytes() <= self.memory.min(USUAL_MEMORY) {
            true => (false, whole),
            false => (true, planned(1, self.memory / (self.lines * self.real_bytes))),
        }
    }

    fn positions(&self, exchanges: &[(Exchange, Padding)]) -> usize {
        exchanges.iter().map(|(_, layout)| layout.place(self.length)).max().unwrap_or(1)
    }

    /// The template's `fft`.
    pub fn variables(&self) -> Value {
        let ((split, exchanges), mut first_root) = (self.exchanges(), 0);
        let pass = |(index, (radix, span)): (usize, (usize, usize))| {
            let own = first_root;
            first_root += span * loaded_legs(radix).count();
            json!({
                "radix": radix,
                "span": span,
                "butterflies": self.length / radix,
                "rounds": (self.length / radix).div_ceil(self.lanes()),
                "first_root": own,
                "loaded": loaded_legs(radix).collect::<Vec<usize>>(),
                "exchange": exchanges.get(index).map(|(_, layout)| layout),
            })
        };
        json!({
            "length": self.length,
            "points": self.points,
            "lines": self.lines,
            "split": split,
            "positions": self.positions(&exchanges),
            "passes": self.passes().enumerate().map(pass).collect::<Vec<Value>>(),
        })
    }

    /// e^{2πi·leg·phase/(span·radix)} by pass, leg and phase, since shaders have no f64 sine.
    pub fn roots(&self) -> Vec<f64> {
        let of_pass = |(radix, span): (usize, usize)| {
            loaded_legs(radix)
                .flat_map(move |leg| (0..span).flat_map(move |phase| unit_root(leg * phase, span * radix)))
        };
        self.passes().flat_map(of_pass).collect()
    }

    /// By the convention 5 n log₂ n.
    pub fn operations(&self) -> f64 {
        5.0 * self.length as f64 * (self.length as f64).log2()
    }
}

/// The legs whose twiddles are loaded. The others are products of two.
fn loaded_legs(radix: usize) -> impl Iterator<Item = usize> {
    (1..radix).filter(|leg| leg.is_power_of_two())
}

/// The first and the last radix divide `points`. The threes go between them, where a pass may
/// leave threads idle in its last round; that spares a thread from holding a multiple of three.
fn radices(length: usize, points: usize) -> Vec<usize> {
    let (twos, threes) = powers(length);
    let fewest = if threes > 0 && !points.is_multiple_of(3) { 2 } else { 0 };
    let count = twos.div_ceil(points.trailing_zeros().clamp(1, 4)).max(fewest);
    let mut radices: Vec<usize> = (0..count).map(|pass| 1 << ((twos + count - 1 - pass) / count)).collect();
    let middle = radices.len().saturating_sub(1);
    radices.splice(middle..middle, std::iter::repeat_n(3, threes as usize));
    radices
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exchanges_are_free_of_bank_conflicts() {
        for (length, points, real_bytes) in [96, 256, 384, 768, 1024, 1536, 2048]
            .into_iter()
            .flat_map(|length| [(length, 4, 8), (length, 8, 8), (length, 8, 4)])
        {
            let plan = LinePlan {
                length,
                points,
                lines: 1,
                radices: radices(length, points),
                real_bytes,
                memory: 48 << 10,
                most_threads: 1024,
            };
            assert_eq!(plan.radices.iter().product::<usize>(), length);
            for plan in [plan.clone(), plan.side_by_side(length, 1)] {
                for (exchange, layout) in plan.exchanges().1 {
                    // A span with a factor of three can straddle a row of banks now and then.
                    let allowed = if length.is_power_of_two() { 1.0 } else { 1.25 };
                    assert!(
                        exchange.slowdown(layout) <= allowed,
                        "{plan:?}, span {}: {}",
                        exchange.span,
                        exchange.slowdown(layout)
                    );
                }
            }
        }
    }
}
