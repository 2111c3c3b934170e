//! A real field in one or more layers, held as its modes with 0 < |k| ≤ cutoff.

use std::f64::consts::PI;

use ndarray::{Array2, Axis};
use num_complex::Complex64;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug)]
pub struct Wavenumber {
    pub x: i64,
    pub y: i64,
}

/// w = Σ ŵ_k e^{ik·x}. Only k_x ≥ 0 is stored, at `[k_y + cutoff, k_x]`, since ŵ_{−k} is the
/// conjugate of ŵ_k. The corners outside the circle hold zeros. Any further layers follow in more rows.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Spectrum {
    modes: Array2<Complex64>,
}

/// The energy and the enstrophy in each shell.
pub type Shells = [Vec<f64>; 2];

impl Wavenumber {
    #[inline]
    pub fn squared(self) -> f64 {
        (self.x * self.x + self.y * self.y) as f64
    }

    /// The shell n, which holds n − ½ ≤ |k| < n + ½.
    #[inline]
    pub fn shell(self) -> usize {
        (self.squared().sqrt() + 0.5) as usize
    }

    /// ½∫w² = Σ weight·|ŵ|² over the stored modes.
    #[inline]
    pub fn parseval_weight(self) -> f64 {
        2.0 * PI * PI * self.multiplicity()
    }

    /// The modes that a stored one stands for.
    #[inline]
    pub fn multiplicity(self) -> f64 {
        if self.x == 0 { 1.0 } else { 2.0 }
    }

    #[inline]
    pub fn is_kept(self, cutoff: usize) -> bool {
        self.squared() > 0.0 && self.squared() <= (cutoff * cutoff) as f64
    }
}

/// The shells 0 to `cutoff`.
pub fn shell_count(cutoff: usize) -> usize {
    cutoff + 1
}

impl Spectrum {
    /// The number of stored entries in a layer.
    pub fn length(cutoff: usize) -> usize {
        (2 * cutoff + 1) * (cutoff + 1)
    }

    /// The wavenumber of each stored entry, in order.
    pub fn wavenumbers(cutoff: usize) -> impl Iterator<Item = Wavenumber> {
        let reach = cutoff as i64;
        (-reach..=reach).flat_map(move |y| (0..=reach).map(move |x| Wavenumber { x, y }))
    }

    /// Visits the kept modes in order, each with its place among a layer's entries.
    #[inline]
    fn visit_kept(cutoff: usize, mut visit: impl FnMut(usize, Wavenumber)) {
        let reach = cutoff as i64;
        for y in -reach..=reach {
            for x in i64::from(y == 0)..(reach * reach - y * y).isqrt() + 1 {
                visit(Self::index(cutoff, Wavenumber { x, y }), Wavenumber { x, y });
            }
        }
    }

    /// With one layer.
    pub fn from_fn(cutoff: usize, mut mode: impl FnMut(Wavenumber) -> Complex64) -> Self {
        Self::layered(1, cutoff, |_, wavenumber| mode(wavenumber))
    }

    pub fn layered(
        layers: usize,
        cutoff: usize,
        mut mode: impl FnMut(usize, Wavenumber) -> Complex64,
    ) -> Self {
        let mut entries = vec![Complex64::ZERO; layers * Self::length(cutoff)];
        for layer in 0..layers {
            Self::visit_kept(cutoff, |index, k| {
                entries[layer * Self::length(cutoff) + index] = mode(layer, k)
            });
        }
        let shape = (layers * (2 * cutoff + 1), cutoff + 1);
        Self { modes: Array2::from_shape_vec(shape, entries).expect("there is an entry for each place") }
    }

    pub fn zero(layers: usize, cutoff: usize) -> Self {
        Self::layered(layers, cutoff, |_, _| Complex64::ZERO)
    }

    /// From the top layer down, with the modes of the widest.
    pub fn stacked(layers: &[Self]) -> Self {
        Self::layered(layers.len(), layers.iter().map(Self::cutoff).max().unwrap_or(0), |layer, k| {
            layers[layer].at(k)
        })
    }

    pub fn layers(&self) -> usize {
        self.modes.nrows() / (2 * self.cutoff() + 1)
    }

    pub fn layer(&self, layer: usize) -> Self {
        Self::from_fn(self.cutoff(), |k| self.in_layer(layer, k))
    }

    /// self + factor · other, on its own modes.
    pub fn plus(&self, factor: f64, other: &Self) -> Self {
        Self::layered(self.layers(), self.cutoff(), |layer, k| {
            self.in_layer(layer, k) + factor * other.in_layer(layer, k)
        })
    }

    #[inline]
    pub fn cutoff(&self) -> usize {
        self.modes.ncols() - 1
    }

    /// The top layer's mode at a wavenumber with k_x ≥ 0.
    #[inline]
    pub fn at(&self, wavenumber: Wavenumber) -> Complex64 {
        self.in_layer(0, wavenumber)
    }

    /// Zero beyond the cutoff, and below the last layer.
    #[inline]
    pub fn in_layer(&self, layer: usize, wavenumber: Wavenumber) -> Complex64 {
        self.row(layer, wavenumber.y, wavenumber.x as usize).first().copied().unwrap_or_default()
    }

    /// The mode at any wavenumber.
    pub fn anywhere(&self, Wavenumber { x, y }: Wavenumber) -> Complex64 {
        if x < 0 { self.at(Wavenumber { x: -x, y: -y }).conj() } else { self.at(Wavenumber { x, y }) }
    }

    /// Every stored entry, corners included.
    pub fn entries(&self) -> impl Iterator<Item = Complex64> {
        self.modes.iter().copied()
    }

    /// The same, layer by layer and column by column.
    pub fn columns(&self) -> impl Iterator<Item = Complex64> {
        self.modes
            .axis_chunks_iter(Axis(0), 2 * self.cutoff() + 1)
            .flat_map(|layer| layer.reversed_axes().into_iter().copied())
    }

    /// The kept modes of all the layers.
    pub fn modes(&self) -> impl Iterator<Item = (Wavenumber, Complex64)> {
        let cutoff = self.cutoff();
        (0..self.layers())
            .flat_map(move |_| Self::wavenumbers(cutoff))
            .zip(self.entries())
            .filter(move |(wavenumber, _)| wavenumber.is_kept(cutoff))
    }

    /// The sharp filter G, or padding with zeros.
    pub fn filtered(&self, cutoff: usize) -> Self {
        Self::layered(self.layers(), cutoff, |layer, k| self.in_layer(layer, k))
    }

    pub fn multiplied(&self, multiplier: impl Fn(Wavenumber) -> Complex64) -> Self {
        Self::layered(self.layers(), self.cutoff(), |layer, k| multiplier(k) * self.in_layer(layer, k))
    }

    /// ∂w/∂x and ∂w/∂y.
    pub fn gradient(&self) -> [Self; 2] {
        [
            self.multiplied(|k| Complex64::new(0.0, k.x as f64)),
            self.multiplied(|k| Complex64::new(0.0, k.y as f64)),
        ]
    }

    /// ψ, where Δψ = −w.
    pub fn streamfunction(&self) -> Self {
        self.multiplied(|k| k.squared().recip().into())
    }

    /// ½∫(A^½ w)², for the operator A whose symbol is `weight(k²)`.
    pub fn quadratic(&self, weight: impl Fn(f64) -> f64) -> f64 {
        self.modes().map(|(k, mode)| k.parseval_weight() * weight(k.squared()) * mode.norm_sqr()).sum()
    }

    /// ½∫w²
    pub fn enstrophy(&self) -> f64 {
        self.quadratic(|_| 1.0)
    }

    /// The mean of w² over the box.
    pub fn variance(&self) -> f64 {
        self.enstrophy() / (2.0 * PI * PI)
    }

    /// Of the top layer.
    pub fn shells(&self) -> Shells {
        Self::shells_of(self.cutoff(), |k| self.at(k).norm_sqr())
    }

    /// The same, from the |ŵ|² of each kept mode.
    pub fn shells_of(cutoff: usize, power: impl Fn(Wavenumber) -> f64) -> Shells {
        let mut shells = [0; 2].map(|_| vec![0.0; shell_count(cutoff)]);
        Self::visit_kept(cutoff, |_, k| {
            let (shell, enstrophy) = (k.shell(), k.parseval_weight() * power(k));
            shells[0][shell] += enstrophy / k.squared();
            shells[1][shell] += enstrophy;
        });
        shells
    }

    /// The place of a mode with k_x ≥ 0 among the stored entries.
    #[inline]
    pub fn index(cutoff: usize, wavenumber: Wavenumber) -> usize {
        (wavenumber.y + cutoff as i64) as usize * (cutoff + 1) + wavenumber.x as usize
    }

    /// The entries with this k_y from `first_x` on, of which there are none beyond the cutoff.
    #[inline]
    pub fn row(&self, layer: usize, y: i64, first_x: usize) -> &[Complex64] {
        let (cutoff, entries) = (self.cutoff(), self.modes.as_slice().unwrap_or_default());
        if y.unsigned_abs() as usize > cutoff {
            return &[];
        }
        let start = layer * Self::length(cutoff) + Self::index(cutoff, Wavenumber { x: 0, y });
        entries.get(start + first_x..start + cutoff + 1).unwrap_or_default()
    }
}
