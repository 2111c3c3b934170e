//! A curve's table on a run of vectors, and the transpose of that. Reading a table is scalar work, so it has
//! loops of its own.

use tangentflow_formula::Lookup;

use crate::closure::table::CELLS;
use crate::spectral::lanes::{Lanes, Real};

pub type Cubics<T> = [[T; 4]; CELLS + 1];

/// In cells from the table's start.
#[inline(always)]
fn position<V: Lanes>(lookup: Lookup, argument: V) -> V {
    argument.mul_add(
        argument.constant(lookup.scale.0 * CELLS as f64),
        argument.constant(lookup.offset.0 * CELLS as f64),
    )
}

/// Finds each point's cell, biased so that its bits are the index, and its place in that cell.
#[inline(always)]
pub fn locate<V: Lanes>(lookup: Lookup, arguments: &[V], cells: &mut [V], fractions: &mut [V]) {
    for ((&argument, cell), fraction) in arguments.iter().zip(cells).zip(fractions) {
        let position =
            position(lookup, argument).max(argument.constant(0.0)).min(argument.constant(CELLS as f64));
        *cell = position.floor() + position.constant(V::Real::INDEX_BIAS);
        *fraction = position - position.floor();
    }
}

/// Copies each point's cubic, point after point, and meanwhile takes the roots of the `arguments`.
#[inline(always)]
pub fn fetch<V: Lanes>(
    table: &Cubics<V::Real>,
    cells: &[V],
    cubics: &mut [[V; 4]],
    arguments: &[V],
    roots: &mut [V],
) {
    let cubics = V::reals_mut(cubics.as_flattened_mut()).as_chunks_mut::<4>().0;
    let vectors = cubics.chunks_exact_mut(V::COUNT).zip(V::reals(cells).chunks_exact(V::COUNT));
    for ((cubics, cells), (argument, root)) in vectors.zip(arguments.iter().zip(roots)) {
        *root = argument.sqrt();
        for lane in 0..V::COUNT {
            cubics[lane] = table[cells[lane].bits() & CELLS];
        }
    }
}

#[inline(always)]
fn value<V: Lanes>([a, b, c, d]: [V; 4], t: V) -> V {
    d.mul_add(t, c).mul_add(t, b).mul_add(t, a)
}

#[inline(always)]
pub fn evaluate<V: Lanes>(cubics: &[[V; 4]], fractions: &[V], values: &mut [V]) {
    for ((&cubic, &t), result) in cubics.iter().zip(fractions).zip(values) {
        *result = value(by_number(cubic), t);
    }
}

/// The values, their slopes with respect to σ, which are zero beyond the table, and the roots' reciprocals.
#[inline(always)]
pub fn differentiate<V: Lanes>(
    lookup: Lookup,
    cubics: &[[V; 4]],
    [arguments, fractions, roots]: [&[V]; 3],
    [values, slopes, reciprocals]: [&mut [V]; 3],
) {
    let inputs = cubics.iter().zip(arguments).zip(fractions).zip(roots);
    for ((((&cubic, &argument), &t), &root), ((result, slope), reciprocal)) in
        inputs.zip(values.iter_mut().zip(slopes).zip(reciprocals))
    {
        let (cubic @ [_, b, c, d], cells) = (by_number(cubic), t.constant(CELLS as f64));
        let per_cell = (d * t.constant(3.0)).mul_add(t, c + c).mul_add(t, b);
        *result = value(cubic, t);
        *slope = (per_cell * cells).where_within(position(lookup, argument), cells);
        *reciprocal = reciprocal_or_zero(root);
    }
}

#[inline(always)]
pub fn reciprocal_or_zero<V: Lanes>(x: V) -> V {
    (x.constant(1.0) / x).where_within(x.abs(), x.constant(f64::INFINITY))
}

/// Adds weight · tᵖ to each point's cell, where a weight may be a product. The even and the odd vectors each have one of the `factors`.
#[inline(always)]
pub fn scatter<V: Lanes>(
    cells: &[V],
    fractions: &[V],
    (weights, others): (&[V], Option<&[V]>),
    factors: [V; 2],
    terms: &mut [[V; 4]],
    moments: &mut Cubics<f64>,
) {
    for (index, ((terms, &t), &weight)) in terms.iter_mut().zip(fractions).zip(weights).enumerate() {
        let weight = if let Some(others) = others { weight * others[index] } else { weight };
        let term = weight * factors[index % 2];
        *terms = by_point([term, term * t, term * t * t, term * t * t * t]);
    }
    let terms = V::reals(terms.as_flattened()).as_chunks::<4>().0;
    for (terms, cells) in terms.chunks_exact(V::COUNT).zip(V::reals(cells).chunks_exact(V::COUNT)) {
        for lane in 0..V::COUNT {
            let (sums, [a, b, c, d]) = (&mut moments[cells[lane].bits() & CELLS], terms[lane]);
            *sums = [sums[0] + a.wide(), sums[1] + b.wide(), sums[2] + c.wide(), sums[3] + d.wide()];
        }
    }
}

/// From four numbers for each point to one vector of each number.
#[inline(always)]
fn by_number<V: Lanes>([a, b, c, d]: [V; 4]) -> [V; 4] {
    let ((even_low, odd_low), (even_high, odd_high)) = (a.deinterleave(b), c.deinterleave(d));
    let ((first, third), (second, fourth)) =
        (even_low.deinterleave(even_high), odd_low.deinterleave(odd_high));
    [first, second, third, fourth]
}

/// The inverse of `by_number`.
#[inline(always)]
fn by_point<V: Lanes>([first, second, third, fourth]: [V; 4]) -> [V; 4] {
    // A square's transposition is its own inverse, and that one has the cheaper shuffles.
    if V::COUNT == 4 {
        return by_number([first, second, third, fourth]);
    }
    let ((even_low, even_high), (odd_low, odd_high)) = (first.interleave(third), second.interleave(fourth));
    let ((a, b), (c, d)) = (even_low.interleave(odd_low), even_high.interleave(odd_high));
    [a, b, c, d]
}
