//! Runs a round's instructions on one run of vectors.

use tangentflow_formula::{Binary, Id, Unary};

use super::elementary::tanh;
use super::instructions::{Instruction, Operation, Place, RUN};
use super::lookup::{self, Cubics};
use super::network::{Perceptron, Units};
use crate::spectral::lanes::{Lanes, Real};

/// What one adjoint's instructions, or the shared ones, read and add to.
pub struct Machine<'a, V: Lanes> {
    pub zero: V,
    /// The start of each [`Place::area`].
    pub areas: [*mut V; 3],
    /// Even, and at most [`RUN`].
    pub length: usize,
    /// The value of each uniform node.
    pub uniforms: &'a [f64],
    pub tables: &'a [Cubics<V::Real>],
    /// One where a lane is a row of the grid and zero where it is padding, for the even and the odd vectors.
    pub masks: &'a [V; 2],
    /// This stage's weight in the derivatives.
    pub quadrature: f64,
    pub sums: &'a mut [V],
    /// For each derivative, what it has gathered on the grid.
    pub gathered: &'a mut [Vec<f64>],
    pub networks: &'a [Perceptron<V::Real>],
    pub units: &'a mut Units<V>,
    pub cubics: &'a mut [[V; 4]; RUN],
}

impl<V: Lanes> Machine<'_, V> {
    /// # Safety
    ///
    /// Each place of the `instructions` must lead to `length` vectors that nothing else is using.
    #[inline(always)]
    pub unsafe fn run(&mut self, instructions: &[Instruction]) {
        for instruction in instructions {
            unsafe { self.execute(instruction) };
        }
    }

    #[inline(always)]
    fn at(&self, place: Place) -> *mut V {
        self.areas[place.area].wrapping_add(place.offset)
    }

    #[inline(always)]
    unsafe fn execute(&mut self, instruction: &Instruction) {
        let Instruction { operation, operands, results } = instruction;
        let length = self.length;
        // SAFETY: as for `run`. A result may share its place with an operand, so neither is a slice.
        unsafe {
            match *operation {
                Operation::Sum { constant, products, ref coefficients } => {
                    let constant = constant.map_or(self.zero, |id| self.zero.constant(self.uniforms[id]));
                    macro_rules! shapes {
                        ($(($products:literal, $singles:literal)),*) => {
                            match (products, coefficients.len() - products) {
                                $(($products, $singles) => self.sum::<$products, $singles>(constant, coefficients, instruction),)*
                                _ => unreachable!("longer sums are split"),
                            }
                        };
                    }
                    shapes!(
                        (0, 0),
                        (0, 1),
                        (0, 2),
                        (1, 0),
                        (1, 1),
                        (1, 2),
                        (2, 0),
                        (2, 1),
                        (2, 2),
                        (3, 0),
                        (3, 1),
                        (3, 2)
                    );
                }
                Operation::Vector { rotations, ref coefficients } => {
                    match (rotations, coefficients.len() > 4 * rotations) {
                        (0, _) => self.vector::<0, true>(coefficients, instruction),
                        (1, false) => self.vector::<1, false>(coefficients, instruction),
                        (1, true) => self.vector::<1, true>(coefficients, instruction),
                        (_, false) => self.vector::<2, false>(coefficients, instruction),
                        (_, true) => self.vector::<2, true>(coefficients, instruction),
                    }
                }
                Operation::Unary(function) => self.unary(function, self.at(operands[0]), self.at(results[0])),
                Operation::Binary(function) => {
                    let (a, b, result) = (self.at(operands[0]), self.at(operands[1]), self.at(results[0]));
                    for index in 0..length {
                        let (a, b) = (a.add(index).read(), b.add(index).read());
                        result.add(index).write(match function {
                            Binary::Min => a.min(b),
                            Binary::Max => a.max(b),
                            _ => lane_by_lane(a, &|lane, a| function.apply(a, b.lane(lane))),
                        });
                    }
                }
                Operation::LookUp(lookup) => {
                    let run = |place: Place| std::slice::from_raw_parts_mut(self.at(place), length);
                    let (arguments, cells, fractions, values) =
                        (run(operands[0]), run(results[0]), run(results[1]), run(results[2]));
                    let (roots, derivatives) =
                        (run(results[3]), (results.len() > 4).then(|| (run(results[4]), run(results[5]))));
                    lookup::locate(lookup, arguments, cells, fractions);
                    lookup::fetch(&self.tables[lookup.curve], cells, self.cubics, arguments, roots);
                    match derivatives {
                        Some((slopes, reciprocals)) => lookup::differentiate(
                            lookup,
                            self.cubics,
                            [arguments, fractions, roots],
                            [values, slopes, reciprocals],
                        ),
                        _ => lookup::evaluate(self.cubics, fractions, values),
                    }
                }
                Operation::Scatter(derivative) => {
                    let run = |index: usize| std::slice::from_raw_parts(self.at(operands[index]), length);
                    let (cells, fractions, weights) =
                        (run(0), run(1), (run(2), (operands.len() > 3).then(|| run(3))));
                    let factors = self.quadratures();
                    if let Ok(moments) = self.gathered[derivative].as_chunks_mut().0.try_into() {
                        lookup::scatter(cells, fractions, weights, factors, self.cubics, moments);
                    }
                }
                Operation::Network(index) => self.network(&self.networks[index], operands, results),
                Operation::Pullback(index, derivative) => {
                    self.pullback(&self.networks[index], derivative, instruction)
                }
                Operation::Total(sum, coefficient) => {
                    let (operand, other) =
                        (self.at(operands[0]), operands.get(1).map(|&place| self.at(place)));
                    let mut totals = [self.zero; 2];
                    for index in (0..length).step_by(2) {
                        for (half, total) in totals.iter_mut().enumerate() {
                            let term = operand.add(index + half).read();
                            *total = *total
                                + if let Some(other) = other {
                                    term * other.add(index + half).read()
                                } else {
                                    term
                                };
                        }
                    }
                    let total = totals[0].mul_add(self.masks[0], totals[1] * self.masks[1]);
                    self.sums[sum] =
                        total.mul_add(total.constant(self.uniforms[coefficient]), self.sums[sum]);
                }
            }
        }
    }

    /// The weights of the even and the odd vectors in a derivative.
    #[inline(always)]
    fn quadratures(&self) -> [V; 2] {
        let quadrature = self.zero.constant(self.quadrature);
        [self.masks[0] * quadrature, self.masks[1] * quadrature]
    }

    /// The operands are copied first, since a result may share its place with one.
    #[inline(always)]
    unsafe fn network(&mut self, network: &Perceptron<V::Real>, inputs: &[Place], results: &[Place]) {
        let first_output = network.layers[network.layers.len() - 1].first_output();
        // SAFETY: as for `run`.
        unsafe {
            for (unit, &place) in inputs.iter().enumerate() {
                self.at(place).copy_to(self.units.values[unit].as_mut_ptr(), self.length);
            }
            network.forward(self.zero, self.units, self.length);
            for (unit, &place) in results.iter().enumerate() {
                self.at(place).copy_from(self.units.values[first_output + unit].as_ptr(), self.length);
            }
        }
    }

    #[inline(always)]
    unsafe fn pullback(
        &mut self,
        network: &Perceptron<V::Real>,
        derivative: Option<usize>,
        Instruction { operands, results, .. }: &Instruction,
    ) {
        let last = network.layers[network.layers.len() - 1];
        let (inputs, cotangents) = operands.split_at(network.layers[0].inputs);
        // SAFETY: as for `run`.
        unsafe {
            self.network(network, inputs, &[]);
            for output in 0..last.outputs {
                let unit = last.first_output() + output;
                match cotangents.get(output) {
                    Some(&place) => self.at(place).copy_to(self.units.slopes[unit].as_mut_ptr(), self.length),
                    None => self.units.slopes[unit].fill(self.zero),
                }
            }
            network.backward(self.zero, self.units, self.length);
            for (unit, &place) in results.iter().enumerate() {
                self.at(place).copy_from(self.units.slopes[unit].as_ptr(), self.length);
            }
        }
        if let Some(derivative) = derivative {
            network.gather(self.units, self.length, self.quadratures(), &mut self.gathered[derivative]);
        }
    }

    #[inline(always)]
    unsafe fn sum<const PRODUCTS: usize, const SINGLES: usize>(
        &self,
        constant: V,
        coefficients: &[Id],
        instruction: &Instruction,
    ) {
        let (coefficients, operands) =
            (&coefficients[..PRODUCTS + SINGLES], &instruction.operands[..2 * PRODUCTS + SINGLES]);
        let result = self.at(instruction.results[0]);
        let mut products = [(self.zero, result, result); PRODUCTS];
        let mut singles = [(self.zero, result); SINGLES];
        for (term, product) in products.iter_mut().enumerate() {
            let coefficient = self.zero.constant(self.uniforms[coefficients[term]]);
            *product = (coefficient, self.at(operands[2 * term]), self.at(operands[2 * term + 1]));
        }
        for (term, single) in singles.iter_mut().enumerate() {
            *single = (
                self.zero.constant(self.uniforms[coefficients[PRODUCTS + term]]),
                self.at(operands[2 * PRODUCTS + term]),
            );
        }
        for pair in 0..self.length / 2 {
            for index in [2 * pair, 2 * pair + 1] {
                let mut sum = constant;
                // SAFETY: as for `run`.
                unsafe {
                    for (coefficient, operand) in singles {
                        sum = operand.add(index).read().mul_add(coefficient, sum);
                    }
                    for (coefficient, a, b) in products {
                        sum = (a.add(index).read() * coefficient).mul_add(b.add(index).read(), sum);
                    }
                    result.add(index).write(sum);
                }
            }
        }
    }

    #[inline(always)]
    unsafe fn vector<const ROTATIONS: usize, const IS_SCALED: bool>(
        &self,
        coefficients: &[Option<Id>],
        instruction: &Instruction,
    ) {
        let extra = usize::from(IS_SCALED);
        let (coefficients, operands) =
            (&coefficients[..4 * ROTATIONS + 2 * extra], &instruction.operands[..4 * ROTATIONS + 3 * extra]);
        let (first, second) = (self.at(instruction.results[0]), self.at(instruction.results[1]));
        let (mut factors, mut starts) = ([self.zero; 10], [first; 11]);
        for index in 0..4 * ROTATIONS + 2 * extra {
            factors[index] = self.zero.constant(coefficients[index].map_or(0.0, |id| self.uniforms[id]));
        }
        for index in 0..4 * ROTATIONS + 3 * extra {
            starts[index] = self.at(operands[index]);
        }
        for index in 0..self.length {
            let mut sums = [self.zero; 2];
            // SAFETY: as for `run`.
            unsafe {
                for start in (0..ROTATIONS).map(|rotation| 4 * rotation) {
                    let (a, b) = (starts[start].add(index).read(), starts[start + 1].add(index).read());
                    let (x, y) = (starts[start + 2].add(index).read(), starts[start + 3].add(index).read());
                    sums[0] = (a * factors[start]).mul_add(x, (b * factors[start + 1]).mul_add(y, sums[0]));
                    sums[1] =
                        (a * factors[start + 2]).mul_add(y, (b * factors[start + 3]).mul_add(x, sums[1]));
                }
                if IS_SCALED {
                    let (start, a) = (4 * ROTATIONS, starts[4 * ROTATIONS].add(index).read());
                    sums[0] = (a * factors[start]).mul_add(starts[start + 1].add(index).read(), sums[0]);
                    sums[1] = (a * factors[start + 1]).mul_add(starts[start + 2].add(index).read(), sums[1]);
                }
                first.add(index).write(sums[0]);
                second.add(index).write(sums[1]);
            }
        }
    }

    #[inline(always)]
    unsafe fn unary(&self, function: Unary, operand: *const V, result: *mut V) {
        let (one, infinity) = (self.zero.constant(1.0), self.zero.constant(f64::INFINITY));
        macro_rules! map {
            (|$x:ident| $value:expr) => {
                for index in 0..self.length {
                    // SAFETY: as for `run`.
                    let $x = unsafe { operand.add(index).read() };
                    let value = $value;
                    unsafe { result.add(index).write(value) };
                }
            };
        }
        match function {
            Unary::Sqrt => map!(|x| x.sqrt()),
            Unary::Tanh => map!(|x| tanh(x)),
            Unary::Abs => map!(|x| x.abs()),
            Unary::Floor => map!(|x| x.floor()),
            Unary::Sign => map!(|x| one.where_within(x, infinity) - one.where_within(-x, infinity)),
            Unary::Step => map!(|x| one - one.where_within(-x, infinity)),
            Unary::Reciprocal => map!(|x| one / x),
            Unary::ReciprocalOrZero => map!(|x| lookup::reciprocal_or_zero(x)),
            _ => map!(|x| lane_by_lane(x, &|_, x| function.apply(x))),
        }
    }
}

/// For the functions that have no SIMD form.
#[inline(never)]
fn lane_by_lane<V: Lanes>(mut vector: V, function: &dyn Fn(usize, f64) -> f64) -> V {
    for (lane, entry) in V::reals_mut(std::slice::from_mut(&mut vector)).iter_mut().enumerate() {
        *entry = Real::of(function(lane, entry.wide()));
    }
    vector
}
