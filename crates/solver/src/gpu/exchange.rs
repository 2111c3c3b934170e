//! Lays out the exchange between two passes of an FFT so that it has no bank conflicts.

use serde::Serialize;

/// Workgroup memory serves this many bytes at once, if they lie in different banks.
const BANK_ROW: usize = 128;

/// Position p of a line is kept at p + (p / block) · padding.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Padding {
    pub block: usize,
    pub padding: usize,
}

/// The exchange after the pass that has this `radix` and `span`.
#[derive(Clone, Copy)]
pub struct Exchange {
    pub length: usize,
    pub lanes: usize,
    pub lines: usize,
    pub radix: usize,
    pub span: usize,
    pub next_radix: usize,
    pub element_bytes: usize,
}

impl Padding {
    pub fn place(self, position: usize) -> usize {
        position + position / self.block * self.padding
    }
}

impl Exchange {
    /// The turns that the writes and the reads take, over the fewest possible. Every leg of a
    /// butterfly has the same pattern, since a block holds whole butterflies.
    pub fn slowdown(&self, layout: Padding) -> f64 {
        let (banks, threads) = (BANK_ROW / self.element_bytes, self.lanes * self.lines);
        let (mut turns, mut fewest) = (0, 0);
        for is_write in [true, false] {
            for first in (0..threads).step_by(banks) {
                let mut uses = [0; BANK_ROW];
                for thread in first..threads.min(first + banks) {
                    let (lane, phase) = (thread / self.lines, thread / self.lines % self.span);
                    let position = if is_write { (lane - phase) * self.radix + phase } else { lane };
                    uses[(layout.place(position) * self.lines + thread % self.lines) % banks] += 1;
                }
                (turns, fewest) = (turns + uses.into_iter().max().unwrap_or(1), fewest + 1);
            }
        }
        f64::from(turns) / f64::from(fewest)
    }

    /// The smallest of the quickest layouts that take at most `room` positions for a line. Blocks
    /// divide the distance between the next pass's legs, so that legs keep constant offsets.
    pub fn best(&self, room: usize) -> Padding {
        let (shortest, longest) = (self.span * self.radix, self.length / self.next_radix);
        let blocks = (shortest..=longest).step_by(shortest).filter(|&block| longest.is_multiple_of(block));
        let paddings = BANK_ROW / self.element_bytes / self.lines;
        let layouts =
            blocks.take(4).flat_map(|block| (0..paddings).map(move |padding| Padding { block, padding }));
        layouts
            .map(|layout| (self.slowdown(layout), layout.place(self.length), layout))
            .filter(|&(_, size, _)| size <= room.min(self.length * 3 / 2))
            .min_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)))
            .map_or(Padding { block: shortest, padding: 0 }, |(_, _, layout)| layout)
    }
}
