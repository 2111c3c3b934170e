//! The pointwise products on the grid.
//!
//! Since −u·∇w = ∂x(ψ w_y) − ∂y(ψ w_x), advection and the eddy viscosity share one flux,
//! F = (ν w_x + ψ w_y, ν w_y − ψ w_x), and a stage needs five real transforms instead of seven.

use super::plan::adjoint_outputs;
use super::rows::Piece;
use crate::closure::system::{Ansatz, Model, System, filter_width};
use crate::closure::table::CELLS;
use crate::spectral::lanes::{Lanes, Real};

pub type Cubics<T> = [[T; 4]; CELLS + 1];

/// Work space for one piece. Table lookups are scalar, so they get loops of their own.
pub struct PieceScratch<V> {
    /// The cell of each point, biased so that its bits are the index.
    cells: Vec<V>,
    /// The position within the cell, and √s.
    fractions: Vec<V>,
    roots: Vec<V>,
    /// Four numbers for each point, point after point.
    quadruples: Vec<[V; 4]>,
    /// ν and 2ν′(s).
    viscosities: Vec<[V; 2]>,
    /// Each adjoint's C, until the state's fields are no longer needed.
    crosses: Vec<Vec<V>>,
}

impl<V: Lanes> PieceScratch<V> {
    pub fn new(zero: V, length: usize, adjoints: usize) -> Self {
        Self {
            cells: vec![zero; length],
            fractions: vec![zero; length],
            roots: vec![zero; length],
            quadruples: vec![[zero; 4]; length],
            viscosities: vec![[zero; 2]; length],
            crosses: vec![vec![zero; length]; adjoints],
        }
    }

    /// Finds each point's cell, and fetches its cubic into `quadruples`.
    #[inline(always)]
    fn look_up(&mut self, ansatz: &Ansatz, table: &Cubics<V::Real>, wx: &[V], wy: &[V]) {
        let zero = wx[0];
        let (density, last) = (zero.constant(CELLS as f64 / ansatz.s_max), zero.constant(CELLS as f64));
        let outputs = self.cells.iter_mut().zip(&mut self.fractions).zip(&mut self.roots);
        for (((cell, fraction), root), (&wx, &wy)) in outputs.zip(wx.iter().zip(wy)) {
            let s = wx.mul_add(wx, wy.mul_add(wy, zero.constant(V::Real::TINY)));
            let position = (s * density).min(last);
            (*cell, *fraction, *root) = (
                position.floor() + zero.constant(V::Real::INDEX_BIAS),
                position - position.floor(),
                s.sqrt(),
            );
        }
        let cubics = V::reals_mut(self.quadruples.as_flattened_mut()).as_chunks_mut::<4>().0;
        for (cubics, cells) in
            cubics.chunks_exact_mut(V::COUNT).zip(V::reals(&self.cells).chunks_exact(V::COUNT))
        {
            for lane in 0..V::COUNT {
                cubics[lane] = table[cells[lane].bits() & CELLS];
            }
        }
    }

    /// The transpose of the lookup: adds `quadruples` to each point's cell.
    #[inline(always)]
    fn scatter(&self, moments: &mut Cubics<f64>) {
        let terms = V::reals(self.quadruples.as_flattened()).as_chunks::<4>().0;
        for (terms, cells) in terms.chunks_exact(V::COUNT).zip(V::reals(&self.cells).chunks_exact(V::COUNT)) {
            for lane in 0..V::COUNT {
                let (sums, [a, b, c, d]) = (&mut moments[cells[lane].bits() & CELLS], terms[lane]);
                *sums = [sums[0] + a.wide(), sums[1] + b.wide(), sums[2] + c.wide(), sums[3] + d.wide()];
            }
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
    let ((even_low, even_high), (odd_low, odd_high)) = (first.interleave(third), second.interleave(fourth));
    let ((a, b), (c, d)) = (even_low.interleave(odd_low), even_high.interleave(odd_high));
    [a, b, c, d]
}

/// η³ √s + ν₀
#[inline(always)]
fn scale<V: Lanes>(ansatz: &Ansatz, root: V) -> V {
    root.mul_add(root.constant(ansatz.width_cubed), root.constant(ansatz.nu0))
}

#[inline(always)]
fn cubic<V: Lanes>([a, b, c, d]: [V; 4], t: V) -> V {
    d.mul_add(t, c).mul_add(t, b).mul_add(t, a)
}

#[inline(always)]
fn flux<V: Lanes>(nu: V, psi: V, wx: V, wy: V) -> (V, V) {
    (nu.mul_add(wx, psi * wy), nu.mul_sub(wy, psi * wx))
}

/// Replaces the first two fields by the products that come back: F, or for the DNS uv and v² − u².
#[inline(never)]
pub fn forward<V: Lanes>(
    zero: V,
    system: &System,
    table: &Cubics<V::Real>,
    mut piece: Piece<V>,
    scratch: &mut PieceScratch<V>,
) {
    zero.accelerated(
        #[inline(always)]
        || match system.model {
            Model::Resolved => {
                let [u, v] = piece.fields([0, 1]);
                for (u, v) in u.iter_mut().zip(v) {
                    (*u, *v) = (*u * *v, v.mul_sub(*v, *u * *u));
                }
            }
            Model::Tabulated(ansatz) => {
                let [wx, wy, psi] = piece.fields([0, 1, 2]);
                scratch.look_up(&ansatz, table, wx, wy);
                let lookups = scratch.quadruples.iter().zip(&scratch.fractions).zip(&scratch.roots);
                for (((wx, wy), psi), ((&cubics, &t), &root)) in wx.iter_mut().zip(wy).zip(psi).zip(lookups) {
                    (*wx, *wy) = flux(scale(&ansatz, root) * cubic(by_number(cubics), t), *psi, *wx, *wy);
                }
            }
            Model::Smagorinsky => {
                let [wx, wy, psi, stretching, shear] = piece.fields([0, 1, 2, 3, 4]);
                let coefficient = zero.constant(table[0][0].wide() * filter_width(system.cutoff).powi(2));
                for point in 0..wx.len() {
                    let strain =
                        stretching[point].mul_add(stretching[point], shear[point] * shear[point]).sqrt();
                    (wx[point], wy[point]) = flux(coefficient * strain, psi[point], wx[point], wy[point]);
                }
            }
        },
    );
}

/// For each adjoint, with g = ∇ρ and q = g·∇w, replaces its fields by
///
/// ```text
/// A = 2ν′ q w_x + ν g_x − ψ g_y,   B = 2ν′ q w_y + ν g_y + ψ g_x,   C = g_x w_y − g_y w_x
/// ```
///
/// and adds `weight`·(η³√s + ν₀) q tᵖ to the `moments` of the point's cell.
#[inline(never)]
pub fn adjoint<V: Lanes>(
    weight: V,
    ansatz: &Ansatz,
    table: &Cubics<V::Real>,
    moments: &mut [Cubics<f64>],
    mut piece: Piece<V>,
    scratch: &mut PieceScratch<V>,
) {
    weight.accelerated(
        #[inline(always)]
        || {
            let [wx, wy] = piece.fields([0, 1]);
            scratch.look_up(ansatz, table, wx, wy);
            let lookups = scratch.quadruples.iter().zip(&scratch.fractions).zip(&scratch.roots);
            for (viscosity, ((&cubics, &t), &root)) in scratch.viscosities.iter_mut().zip(lookups) {
                let cubics = by_number(cubics);
                let (phi, scale) = (cubic(cubics, t), scale(ansatz, root));
                let slope =
                    (cubics[3] * t.constant(3.0)).mul_add(t, cubics[2] + cubics[2]).mul_add(t, cubics[1]);
                // 1/√s is huge at s = 0, but it only ever multiplies q∇w, which is of order s.
                let through_root = phi * t.constant(ansatz.width_cubed) / root;
                *viscosity = [
                    scale * phi,
                    (scale * slope).mul_add(t.constant(2.0 * CELLS as f64 / ansatz.s_max), through_root),
                ];
            }
            let adjoints = moments.len();
            for (number, moments) in moments.iter_mut().enumerate() {
                let [a, b, _] = adjoint_outputs(number, adjoints);
                let ([wx, wy, psi, a, b], c) = (piece.fields([0, 1, 2, a, b]), &mut scratch.crosses[number]);
                for point in 0..wx.len() {
                    let (wx, wy, gx, gy, [nu, slope]) =
                        (wx[point], wy[point], a[point], b[point], scratch.viscosities[point]);
                    let q = gx.mul_add(wx, gy * wy);
                    let (along_x, along_y) = flux(nu, -psi[point], gx, gy);
                    (a[point], b[point]) =
                        ((slope * q).mul_add(wx, along_x), (slope * q).mul_add(wy, along_y));
                    c[point] = gx.mul_sub(wy, gy * wx);
                    let (term, t) =
                        (weight * scale(ansatz, scratch.roots[point]) * q, scratch.fractions[point]);
                    scratch.quadruples[point] = by_point([term, term * t, term * t * t, term * t * t * t]);
                }
                scratch.scatter(moments);
            }
            for (number, cross) in scratch.crosses.iter().enumerate() {
                let [c] = piece.fields([adjoint_outputs(number, adjoints)[2]]);
                c.copy_from_slice(cross);
            }
        },
    );
}
