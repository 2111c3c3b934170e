//! Runs a routine's steps on one strip's modes.

use super::code::{Code, Region, SymbolTable};
use super::plan::{Plan, Strip};
use super::routine::{Action, Addend, ModeStep, Source, Table};
use crate::closure::slots::Slot;
use crate::spectral::complex::Complex;
use crate::spectral::lanes::Lanes;

/// What a member's passes read, besides its state.
#[derive(Clone, Copy)]
pub struct Inputs<'a, V> {
    pub code: &'a Code<V>,
    pub multipliers: &'a [SymbolTable<V>],
    /// For each adjoint, or for none, the value of each uniform node.
    pub uniforms: &'a [Vec<f64>],
    /// This stage's weight in the derivatives.
    pub quadrature: f64,
}

/// What one adjoint's steps, or the shared ones, work on.
pub struct Columns<'a, V: Lanes> {
    pub plan: &'a Plan<V>,
    pub strip: &'a Strip<V>,
    pub inputs: Inputs<'a, V>,
    pub adjoint: usize,
    /// Each layer by layer, and from the lowest k_y to the highest.
    pub state: &'a [Complex<V>],
    pub cotangent: &'a [Complex<V>],
    pub lines: &'a mut [Complex<V>],
    pub sums: &'a mut [f64],
    /// For each derivative that is a kernel's.
    pub correlations: &'a mut [Vec<V>],
}

/// The modes of a strip: k_y is at `up + k_y`, and −k_y at `down − k_y`.
#[derive(Clone, Copy)]
struct Modes<V> {
    up: *mut Complex<V>,
    down: *mut Complex<V>,
}

/// An addend, ready for the loop. Multiplying by i reads the parts the other way round, and changes a sign.
#[derive(Clone, Copy)]
struct Stream<V> {
    /// Where the result's real part and its imaginary part come from, upwards and then downwards.
    parts: [*const V; 4],
    factors: [V; 4],
    table: *const V,
}

impl<V: Lanes> Columns<'_, V> {
    /// The start of a line.
    #[inline(always)]
    pub fn start_of(&self, slot: Slot) -> usize {
        self.inputs.code.routine.lines.place(slot, self.adjoint) * self.plan.column_stride
    }

    /// Pointers to modes of which those up to `height` exist.
    #[inline(always)]
    fn modes(&self, lines: *mut Complex<V>, source: Source, height: usize) -> Modes<V> {
        let centred = |modes: &[Complex<V>]| {
            assert!(2 * height < modes.len());
            let centre = modes.as_ptr().wrapping_add(modes.len() / 2).cast_mut();
            Modes { up: centre, down: centre }
        };
        match source {
            Source::State(layer) => centred(&self.state[self.strip.layer(layer)]),
            Source::Cotangent(layer) => centred(&self.cotangent[self.strip.layer(layer)]),
            Source::Topography => centred(&self.strip.topography),
            Source::Line(slot) => {
                let (start, grid) = (self.start_of(slot), self.plan.system.grid);
                assert!(start + grid < self.lines.len() && 2 * height < grid);
                Modes { up: lines.wrapping_add(start), down: lines.wrapping_add(start + grid) }
            }
        }
    }

    #[inline(never)]
    pub fn run(&mut self, steps: &[ModeStep]) {
        self.plan.zero.accelerated(
            #[inline(always)]
            || {
                for step in steps {
                    let region = &self.inputs.code.regions[step.region];
                    if let Some(&height) = region.heights.get(self.strip.number) {
                        self.act(&step.action, region, height);
                    }
                }
            },
        );
    }

    #[inline(always)]
    fn act(&mut self, action: &Action, region: &Region, height: usize) {
        let is_uniform = region.uniform_strip == Some(self.strip.number);
        match *action {
            Action::ToGrid(slot) => self.transform_to_grid(slot, height, is_uniform),
            Action::ToModes(slot) => self.transform_to_modes(slot, height, is_uniform),
            Action::Combine { result, adds, ref addends } => match (addends.len(), adds) {
                (0, _) => self.combine::<0, false>(result, addends, height),
                (1, false) => self.combine::<1, false>(result, addends, height),
                (1, true) => self.combine::<1, true>(result, addends, height),
                (2, false) => self.combine::<2, false>(result, addends, height),
                (2, true) => self.combine::<2, true>(result, addends, height),
                (_, false) => self.combine::<3, false>(result, addends, height),
                (_, true) => self.combine::<3, true>(result, addends, height),
            },
            Action::Inner([a, b], sum) => {
                let lines = self.lines.as_mut_ptr();
                let (a, b) = (self.modes(lines, a, height), self.modes(lines, b, height));
                let mut total = self.plan.zero;
                for y in 0..=height {
                    // SAFETY: `modes` has checked the height.
                    total = total + unsafe { correlation(a, b, y) };
                }
                self.sums[sum] = self.strip.total(total);
            }
            Action::Correlate([a, b], derivative) => {
                let lines = self.lines.as_mut_ptr();
                let (a, b) = (self.modes(lines, a, height), self.modes(lines, b, height));
                let weight = self.plan.zero.constant(self.inputs.quadrature);
                for (y, sum) in self.correlations[derivative][..=height].iter_mut().enumerate() {
                    // SAFETY: `modes` has checked the height.
                    *sum = unsafe { correlation(a, b, y) }.mul_add(weight, *sum);
                }
            }
        }
    }

    #[inline(always)]
    fn combine<const TERMS: usize, const ADDS: bool>(
        &mut self,
        result: Slot,
        addends: &[Addend],
        height: usize,
    ) {
        let (zero, lines) = (self.plan.zero, self.lines.as_mut_ptr());
        let mut streams =
            [Stream { parts: [std::ptr::null(); 4], factors: [zero; 4], table: std::ptr::null() }; TERMS];
        for (stream, addend) in streams.iter_mut().zip(addends) {
            let Modes { up, down } = self.modes(lines, addend.source, height);
            let (up, down, swap) = (
                up.cast::<V>().cast_const(),
                down.cast::<V>().cast_const(),
                usize::from(addend.is_imaginary),
            );
            let imaginary = zero.constant(self.inputs.uniforms[self.adjoint][addend.coefficient]);
            let real = if addend.is_imaginary { -imaginary } else { imaginary };
            let table = match addend.table {
                Table::Symbol(index) => &self.inputs.code.symbols[index],
                Table::Multiplier(index) => &self.inputs.multipliers[index],
            };
            *stream = Stream {
                parts: [
                    up.wrapping_add(swap),
                    up.wrapping_add(1 - swap),
                    down.wrapping_add(swap),
                    down.wrapping_add(1 - swap),
                ],
                factors: if addend.is_odd_in_y {
                    [real, imaginary, -real, -imaginary]
                } else {
                    [real, imaginary, real, imaginary]
                },
                table: table[self.strip.number][..=height].as_ptr(),
            };
        }
        let result = self.modes(lines, Source::Line(result), height);
        // SAFETY: `modes` has checked the height. The result may be a source, whose entry is read before it is written.
        unsafe {
            let mut sum = if ADDS { result.up.read() } else { Complex::both(zero) };
            for Stream { parts, factors, table } in streams {
                sum.re = (table.read() * factors[0]).mul_add(parts[0].read(), sum.re);
                sum.im = (table.read() * factors[1]).mul_add(parts[1].read(), sum.im);
            }
            result.up.write(sum);
            for y in 1..height + 1 {
                let (up, down) = (result.up.add(y), result.down.sub(y));
                let (mut above, mut below) =
                    if ADDS { (up.read(), down.read()) } else { (Complex::both(zero), Complex::both(zero)) };
                for Stream { parts, factors, table } in streams {
                    let symbol = table.add(y).read();
                    above.re = (symbol * factors[0]).mul_add(parts[0].add(2 * y).read(), above.re);
                    above.im = (symbol * factors[1]).mul_add(parts[1].add(2 * y).read(), above.im);
                    below.re = (symbol * factors[2]).mul_add(parts[2].sub(2 * y).read(), below.re);
                    below.im = (symbol * factors[3]).mul_add(parts[3].sub(2 * y).read(), below.im);
                }
                up.write(above);
                down.write(below);
            }
        }
    }

    #[inline(always)]
    fn transform_to_grid(&mut self, slot: Slot, height: usize, is_uniform: bool) {
        let (plan, start) = (self.plan, self.start_of(slot));
        let (column, padding) = self.lines[start..start + plan.column_stride].split_at_mut(plan.system.grid);
        if is_uniform {
            let value = Complex {
                re: plan.zero.constant(column[0].re.lane(0)),
                im: plan.zero.constant(column[0].im.lane(0)),
            };
            for block in column.chunks_exact_mut(2 * V::COUNT) {
                block[0] = value;
            }
        } else {
            plan.fft.inverse(column, height);
            // The rows that fill the last block repeat a real one, so that every function is as finite there.
            padding.fill(column[0]);
        }
    }

    #[inline(always)]
    fn transform_to_modes(&mut self, slot: Slot, height: usize, is_uniform: bool) {
        let (plan, start) = (self.plan, self.start_of(slot));
        let column = &mut self.lines[start..start + plan.system.grid];
        if is_uniform {
            let mut sum = Complex::both(plan.zero);
            for block in column.chunks_exact(2 * V::COUNT) {
                sum = sum + block[0];
            }
            column[0] =
                Complex { re: plan.zero.constant(sum.re.total()), im: plan.zero.constant(sum.im.total()) };
        } else {
            plan.fft.forward(column, height);
        }
    }
}

/// Re(a* b), summed over ±k_y.
#[inline(always)]
unsafe fn correlation<V: Lanes>(a: Modes<V>, b: Modes<V>, y: usize) -> V {
    unsafe {
        let above = a.up.add(y).read().dot(b.up.add(y).read());
        if y == 0 { above } else { above + a.down.sub(y).read().dot(b.down.sub(y).read()) }
    }
}
