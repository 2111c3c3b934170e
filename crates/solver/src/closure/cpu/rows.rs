//! The row pass: to the grid along x, the products, and back, for one block of rows at a time.
//!
//! Two real rows A and B share a complex transform as Z = A + iB, so a block is twice as many rows
//! as there are lanes.

use std::marker::PhantomData;
use std::ops::Range;

use super::plan::{PieceScratch, Plan, Scratch};
use crate::closure::terms::points::Piece;
use crate::spectral::complex::Complex;
use crate::spectral::lanes::{Lanes, WIDEST, prefetch, transpose};

/// Tiles are too far apart for the hardware to foresee, so they are fetched this many ahead.
const PREFETCH_DISTANCE: usize = 2;

/// Every strip's lines, lent to several threads that each work on their own rows.
pub struct SharedLines<'a, V> {
    start: *mut Complex<V>,
    length: usize,
    borrow: PhantomData<&'a mut [Complex<V>]>,
}

// SAFETY: the only access is through `transform_block`, whose callers take different rows.
unsafe impl<V: Send> Sync for SharedLines<'_, V> {}

impl<'a, V: Lanes> SharedLines<'a, V> {
    pub fn new(lines: &'a mut [Complex<V>]) -> Self {
        Self { start: lines.as_mut_ptr(), length: lines.len(), borrow: PhantomData }
    }

    /// Takes the `inputs` of one block of rows to the grid, applies `products` piece by piece
    /// while they are in the cache, and brings the `outputs` back.
    ///
    /// # Safety
    ///
    /// No other thread may be working on the same `block`.
    pub unsafe fn transform_block(
        &self,
        plan: &Plan<V>,
        block: usize,
        inputs: Range<usize>,
        outputs: impl Iterator<Item = usize> + Clone,
        mut products: impl FnMut(Piece<V>, &mut PieceScratch<V>),
    ) {
        let Scratch { lines, piece } = &mut *plan.scratch();
        let (grid, stride, length) = (plan.system.grid, plan.system.grid + 1, plan.fft.piece());
        let (strips, pitch) = (plan.strips.len(), plan.lines * plan.column_stride);
        let tiles = |line: usize| {
            let (start, offset) = (self.start, line * plan.column_stride + block * 2 * V::COUNT);
            assert!(offset + (strips - 1) * pitch + 2 * V::COUNT <= self.length);
            move |strip: usize| {
                assert!(strip < strips);
                // SAFETY: the tile is in bounds and holds only this block's rows. Each is dropped
                // before the next is taken.
                unsafe { std::slice::from_raw_parts_mut(start.add(offset + strip * pitch), 2 * V::COUNT) }
            }
        };
        for line in inputs.clone() {
            let row = &mut lines[line * stride..][..stride];
            pack(plan, row, tiles(line));
            plan.fft.inverse_outer(&mut row[..grid], plan.system.cutoff);
        }
        for start in (0..grid).step_by(length) {
            for line in inputs.clone() {
                plan.fft.inverse_piece(&mut lines[line * stride + start..][..length]);
            }
            for start in (start..start + length).step_by(plan.product_length) {
                products(Piece { lines, stride, range: start..start + plan.product_length }, piece);
            }
            for line in outputs.clone() {
                plan.fft.forward_piece(&mut lines[line * stride + start..][..length]);
            }
        }
        for line in outputs {
            let row = &mut lines[line * stride..][..stride];
            plan.fft.forward_outer(&mut row[..grid], plan.system.cutoff);
            unpack(plan, row, tiles(line));
        }
    }
}

/// Z_k = A_k + iB_k and Z_{−k} = A*_k + iB*_k. The row has a spare last entry for k = −0.
#[inline(never)]
fn pack<'t, V: Lanes>(plan: &Plan<V>, row: &mut [Complex<V>], tile: impl Fn(usize) -> &'t mut [Complex<V>]) {
    let (grid, cutoff) = (plan.system.grid, plan.system.cutoff);
    plan.zero.accelerated(
        #[inline(always)]
        move || {
            for (number, strip) in plan.strips.iter().enumerate() {
                if number + PREFETCH_DISTANCE < plan.strips.len() {
                    prefetch(tile(number + PREFETCH_DISTANCE));
                }
                if strip.is_uniform {
                    let Complex { re, im } = tile(number)[0];
                    (row[cutoff], row[grid - cutoff]) =
                        (Complex { re: re - im, im: re + im }, Complex { re: re + im, im: re - im });
                    continue;
                }
                let (a, b) = tile(number).split_at(V::COUNT);
                let kept = (cutoff + 1 - strip.first).min(V::COUNT);
                let (mut re, mut im) = ([plan.zero; WIDEST], [plan.zero; WIDEST]);
                for negative in [false, true] {
                    let sign = plan.zero.constant(if negative { -1.0 } else { 1.0 });
                    for lane in 0..V::COUNT {
                        (re[lane], im[lane]) =
                            (b[lane].im.mul_add(-sign, a[lane].re), a[lane].im.mul_add(sign, b[lane].re));
                    }
                    transpose(&mut re);
                    transpose(&mut im);
                    for lane in 0..V::COUNT {
                        if lane < kept {
                            let k = strip.first + lane;
                            row[if negative { grid - k } else { k }] = Complex { re: re[lane], im: im[lane] };
                        }
                    }
                }
            }
        },
    );
}

/// 2A_k = Z_k + Z*_{−k} for the first `half` of a block, and 2B_k = (Z_k − Z*_{−k}) / i for the second.
#[inline(always)]
fn separated<V: Lanes>(plus: Complex<V>, minus: Complex<V>, half: usize) -> Complex<V> {
    if half == 0 {
        Complex { re: plus.re + minus.re, im: plus.im - minus.im }
    } else {
        Complex { re: plus.im + minus.im, im: minus.re - plus.re }
    }
}

/// The reverse of `pack`, but for a factor of two.
#[inline(never)]
fn unpack<'t, V: Lanes>(
    plan: &Plan<V>,
    row: &mut [Complex<V>],
    tile: impl Fn(usize) -> &'t mut [Complex<V>],
) {
    let (grid, cutoff) = (plan.system.grid, plan.system.cutoff);
    plan.zero.accelerated(
        #[inline(always)]
        move || {
            row[grid] = row[0];
            for (number, strip) in plan.strips.iter().enumerate() {
                if number + PREFETCH_DISTANCE < plan.strips.len() {
                    prefetch(tile(number + PREFETCH_DISTANCE));
                }
                let tile = tile(number);
                if strip.is_uniform {
                    let (a, b) = (
                        separated(row[cutoff], row[grid - cutoff], 0),
                        separated(row[cutoff], row[grid - cutoff], 1),
                    );
                    tile[0] = a + b;
                    continue;
                }
                let (mut re, mut im) = ([plan.zero; WIDEST], [plan.zero; WIDEST]);
                for half in 0..2 {
                    for lane in 0..V::COUNT {
                        // Lanes beyond the cutoff get a finite value, which G then removes.
                        let k = (strip.first + lane).min(cutoff);
                        Complex { re: re[lane], im: im[lane] } = separated(row[k], row[grid - k], half);
                    }
                    transpose(&mut re);
                    transpose(&mut im);
                    for lane in 0..V::COUNT {
                        tile[half * V::COUNT + lane] = Complex { re: re[lane], im: im[lane] };
                    }
                }
            }
        },
    );
}
