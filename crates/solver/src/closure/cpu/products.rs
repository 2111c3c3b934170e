//! The pointwise products on the grid, composed from the model's terms.

use super::plan::{PieceScratch, Plan};
use crate::closure::terms::points::{Cubics, Fields, Piece, Points};
use crate::closure::terms::term::Pointwise;
use crate::spectral::lanes::Lanes;

/// Replaces the first two fields by the products that come back: the flux, or without one uv and v² − u².
#[inline(never)]
pub fn forward<V: Lanes>(
    plan: &Plan<V>,
    tables: &[Cubics<V::Real>],
    mut piece: Piece<V>,
    scratch: &mut PieceScratch<V>,
) {
    plan.zero.accelerated(
        #[inline(always)]
        || {
            if plan.fields == Fields::Velocity {
                let [u, v] = piece.fields([0, 1]);
                for (u, v) in u.iter_mut().zip(v) {
                    (*u, *v) = (*u * *v, v.mul_sub(*v, *u * *u));
                }
            }
            for (index, (term, table)) in plan.system.model.fluxes().zip(tables).enumerate() {
                let (is_first, is_last) = (index == 0, index + 1 == tables.len());
                let mut points = Points {
                    piece: &mut piece,
                    sums: &mut scratch.sums,
                    fields: plan.fields,
                    is_first,
                    is_last,
                };
                term.add_flux(table, &mut points, &mut scratch.lookup);
            }
        },
    );
}

/// Replaces each adjoint's two fields, which multiply the products, by the derivatives of that sum with
/// respect to the state's fields. `moments` are by term, then by adjoint.
#[inline(never)]
pub fn adjoint<V: Lanes>(
    plan: &Plan<V>,
    weight: V,
    tables: &[Cubics<V::Real>],
    moments: &mut [Cubics<f64>],
    mut piece: Piece<V>,
    scratch: &mut PieceScratch<V>,
) {
    let (fields, adjoints) = (plan.fields, plan.capacity.adjoints);
    weight.accelerated(
        #[inline(always)]
        || {
            if fields == Fields::Velocity {
                for number in 0..adjoints {
                    let [u, v, p, q] = piece.fields([
                        0,
                        1,
                        fields.line_of(number, 0, adjoints),
                        fields.line_of(number, 1, adjoints),
                    ]);
                    for (((&u, &v), p), q) in u.iter().zip(&*v).zip(p).zip(q) {
                        (*p, *q) = (v.mul_sub(*p, (u + u) * *q), u.mul_add(*p, (v + v) * *q));
                    }
                }
                return;
            }
            if fields == Fields::Strain {
                scratch.sums.iter_mut().for_each(|sums| sums[3..].as_flattened_mut().fill(plan.zero));
            }
            for (index, (term, moments)) in
                plan.system.model.fluxes().zip(moments.chunks_mut(adjoints)).enumerate()
            {
                let (is_first, is_last) = (index == 0, index + 1 == tables.len());
                let mut points =
                    Points { piece: &mut piece, sums: &mut scratch.sums, fields, is_first, is_last };
                term.add_transpose(&tables[index], &mut points, &mut scratch.lookup, weight, moments);
            }
            // Only now are the state's fields no longer needed.
            for (number, sums) in scratch.sums.iter().enumerate() {
                for (field, sum) in sums.iter().enumerate().take(fields.count()).skip(2) {
                    let [line] = piece.fields([fields.line_of(number, field, adjoints)]);
                    line.copy_from_slice(&sum[..line.len()]);
                }
            }
        },
    );
}
