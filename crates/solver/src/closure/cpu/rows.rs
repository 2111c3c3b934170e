//! The row pass: to the grid along x, the pointwise instructions, and back, for one block of rows at a time.
//!
//! Two real rows A and B share a complex transform as Z = A + iB, so a block is twice as many rows
//! as there are lanes.

use std::marker::PhantomData;

use super::code::Region;
use super::lookup::Cubics;
use super::modes::Inputs;
use super::network::Perceptron;
use super::plan::{Plan, Scratch};
use super::pointwise::Machine;
use super::routine::{RowPass, Transfer};
use crate::closure::slots::Slot;
use crate::spectral::complex::Complex;
use crate::spectral::lanes::{Lanes, WIDEST, prefetch, transpose};

/// Tiles are too far apart for the hardware to foresee, so they are fetched this many ahead.
const PREFETCH_DISTANCE: usize = 2;

/// What a group of blocks of rows gathers.
pub struct Band {
    /// Each block's share of the `Mean` nodes: by block, then by adjoint, then by sum.
    pub sums: Vec<f64>,
    /// For each adjoint and each derivative: for a curve Σ weight · tᵖ on each cell, and for a network a sum for each weight.
    pub gathered: Vec<Vec<Vec<f64>>>,
}

/// One round of one member.
#[derive(Clone, Copy)]
pub struct RowJob<'a, V: Lanes> {
    pub plan: &'a Plan<V>,
    pub pass: &'a RowPass,
    pub inputs: Inputs<'a, V>,
    pub tables: &'a [Cubics<V::Real>],
    pub networks: &'a [Perceptron<V::Real>],
    /// None in a forward stage.
    pub adjoints: usize,
}

impl<V: Lanes> RowJob<'_, V> {
    /// Visits each of the `transfers` with its line, the start of its row and its region, for every adjoint that has one.
    #[inline(always)]
    fn for_each(&self, transfers: &[Transfer], rows: &[Slot], mut visit: impl FnMut(usize, usize, &Region)) {
        let (code, stride) = (self.inputs.code, self.plan.system.grid + 1);
        for (transfer, &row) in transfers.iter().zip(rows) {
            for adjoint in 0..if row.is_adjoint { self.adjoints } else { 1 } {
                let start = self.pass.instructions.rows.place(row, adjoint) * stride;
                visit(
                    code.routine.lines.place(transfer.line, adjoint),
                    start,
                    &code.regions[transfer.region],
                );
            }
        }
    }

    /// Runs the instructions on one piece of each row, from `start` on.
    #[inline(never)]
    fn run(&self, scratch: &mut Scratch<V>, band: &mut Band, masks: &[V; 2], start: usize) {
        let (plan, instructions) = (self.plan, &self.pass.instructions);
        plan.zero.accelerated(
            #[inline(always)]
            || {
                let mut rows = scratch.rows.as_mut_ptr().wrapping_add(start);
                for _ in 0..plan.runs_per_piece {
                    // The shared instructions count as the first adjoint's.
                    for turn in 0..=self.adjoints {
                        let adjoint = turn.saturating_sub(1);
                        let own_rows =
                            rows.wrapping_add(instructions.rows.total(adjoint) * (plan.system.grid + 1));
                        let mut machine = Machine {
                            zero: plan.zero,
                            areas: [rows.cast(), own_rows.cast(), scratch.temporaries.as_mut_ptr()],
                            length: 2 * plan.run_length,
                            uniforms: &self.inputs.uniforms[adjoint],
                            tables: self.tables,
                            masks,
                            quadrature: self.inputs.quadrature,
                            sums: &mut scratch.sums[adjoint * plan.sums..],
                            gathered: band.gathered.get_mut(adjoint).map_or(&mut [], |gathered| gathered),
                            networks: self.networks,
                            units: &mut scratch.units,
                            cubics: &mut scratch.cubics,
                        };
                        // SAFETY: the plan gave the scratch room for every round's rows and temporaries.
                        unsafe { machine.run(&instructions.lists[turn.min(1)]) };
                    }
                    rows = rows.wrapping_add(plan.run_length);
                }
            },
        );
    }
}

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

    /// Works through the blocks of the band with this `number`.
    ///
    /// # Safety
    ///
    /// No other thread may be working on the same band.
    pub unsafe fn transform_band(&self, job: RowJob<V>, number: usize, band: &mut Band) {
        let (plan, scratch) = (job.plan, &mut *job.plan.scratch());
        for (index, block) in plan.blocks_of(number).enumerate() {
            scratch.sums.fill(plan.zero);
            // SAFETY: the bands partition the blocks.
            unsafe { self.transform_block(job, block, scratch, band) };
            for adjoint in 0..job.adjoints.max(1) {
                for place in job.pass.instructions.sums.iter().map(|sum| adjoint * plan.sums + sum) {
                    band.sums[index * scratch.sums.len() + place] = scratch.sums[place].total();
                }
            }
        }
    }

    /// Takes the inputs of one block of rows to the grid, runs the instructions piece by piece while they are in
    /// the cache, and brings the outputs back.
    unsafe fn transform_block(
        &self,
        job: RowJob<V>,
        block: usize,
        scratch: &mut Scratch<V>,
        band: &mut Band,
    ) {
        let RowJob { plan, pass, .. } = job;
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
        let masks = [0, 1]
            .map(|half| plan.zero.with_lanes(|lane| f64::from((2 * block + half) * V::COUNT + lane < grid)));
        let (input_rows, output_rows) = (&pass.instructions.inputs, &pass.instructions.outputs);
        job.for_each(&pass.inputs, input_rows, |line, row, region| {
            let row = &mut scratch.rows[row..][..stride];
            pack(plan, region, row, tiles(line));
            plan.fft.inverse_outer(&mut row[..grid], region.extent);
        });
        for start in (0..grid).step_by(length) {
            job.for_each(&pass.inputs, input_rows, |_, row, _| {
                plan.fft.inverse_piece(&mut scratch.rows[row + start..][..length])
            });
            job.run(scratch, band, &masks, start);
            job.for_each(&pass.outputs, output_rows, |_, row, _| {
                plan.fft.forward_piece(&mut scratch.rows[row + start..][..length])
            });
        }
        job.for_each(&pass.outputs, output_rows, |line, row, region| {
            let row = &mut scratch.rows[row..][..stride];
            plan.fft.forward_outer(&mut row[..grid], region.extent);
            unpack(plan, region, row, tiles(line));
        });
    }
}

/// Z_k = A_k + iB_k and Z_{−k} = A*_k + iB*_k. The row has a spare last entry for k = −0.
#[inline(never)]
fn pack<'t, V: Lanes>(
    plan: &Plan<V>,
    region: &Region,
    row: &mut [Complex<V>],
    tile: impl Fn(usize) -> &'t mut [Complex<V>],
) {
    let (grid, cutoff, strips) = (plan.system.grid, region.extent, region.heights.len());
    plan.zero.accelerated(
        #[inline(always)]
        move || {
            for number in 0..strips {
                if number + PREFETCH_DISTANCE < strips {
                    prefetch(tile(number + PREFETCH_DISTANCE));
                }
                if region.uniform_strip == Some(number) {
                    let Complex { re, im } = tile(number)[0];
                    (row[cutoff], row[grid - cutoff]) =
                        (Complex { re: re - im, im: re + im }, Complex { re: re + im, im: re - im });
                    continue;
                }
                let (a, b) = tile(number).split_at(V::COUNT);
                let kept = (cutoff + 1 - number * V::COUNT).min(V::COUNT);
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
                            let k = number * V::COUNT + lane;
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
    region: &Region,
    row: &mut [Complex<V>],
    tile: impl Fn(usize) -> &'t mut [Complex<V>],
) {
    let (grid, cutoff, strips) = (plan.system.grid, region.extent, region.heights.len());
    plan.zero.accelerated(
        #[inline(always)]
        move || {
            row[grid] = row[0];
            for number in 0..strips {
                if number + PREFETCH_DISTANCE < strips {
                    prefetch(tile(number + PREFETCH_DISTANCE));
                }
                let tile = tile(number);
                if region.uniform_strip == Some(number) {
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
                        // Lanes beyond the cutoff get a finite value, which every symbol then removes.
                        let k = (number * V::COUNT + lane).min(cutoff);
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
