//! A real field, held as its modes with 0 < |k| ≤ cutoff.

use std::f64::consts::PI;

use ndarray::Array2;
use num_complex::Complex64;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug)]
pub struct Wavenumber {
    pub x: i64,
    pub y: i64,
}

/// w = Σ ŵ_k e^{ik·x}. Only k_x ≥ 0 is stored, at `[k_y + cutoff, k_x]`, since ŵ_{−k} is the
/// conjugate of ŵ_k. The corners outside the circle hold zeros.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Spectrum {
    modes: Array2<Complex64>,
}

/// The energy and the enstrophy in each shell.
pub type Shells = [Vec<f64>; 2];

impl Wavenumber {
    pub fn squared(self) -> f64 {
        (self.x * self.x + self.y * self.y) as f64
    }

    /// The shell n, which holds n − ½ ≤ |k| < n + ½.
    pub fn shell(self) -> usize {
        self.squared().sqrt().round() as usize
    }

    /// ½∫w² = Σ weight·|ŵ|² over the stored modes.
    pub fn parseval_weight(self) -> f64 {
        2.0 * PI * PI * self.multiplicity()
    }

    /// The modes that a stored one stands for.
    pub fn multiplicity(self) -> f64 {
        if self.x == 0 { 1.0 } else { 2.0 }
    }

    pub fn is_kept(self, cutoff: usize) -> bool {
        self.squared() > 0.0 && self.squared() <= (cutoff * cutoff) as f64
    }
}

/// The shells 0 to `cutoff`.
pub fn shell_count(cutoff: usize) -> usize {
    cutoff + 1
}

impl Spectrum {
    /// The number of stored entries.
    pub fn length(cutoff: usize) -> usize {
        (2 * cutoff + 1) * (cutoff + 1)
    }

    /// The wavenumber of each stored entry, in order.
    pub fn wavenumbers(cutoff: usize) -> impl Iterator<Item = Wavenumber> {
        let reach = cutoff as i64;
        (-reach..=reach).flat_map(move |y| (0..=reach).map(move |x| Wavenumber { x, y }))
    }

    pub fn from_fn(cutoff: usize, mut mode: impl FnMut(Wavenumber) -> Complex64) -> Self {
        let entry = |(row, column): (usize, usize)| {
            let wavenumber = Wavenumber { x: column as i64, y: row as i64 - cutoff as i64 };
            if wavenumber.is_kept(cutoff) { mode(wavenumber) } else { Complex64::ZERO }
        };
        Self { modes: Array2::from_shape_fn((2 * cutoff + 1, cutoff + 1), entry) }
    }

    pub fn cutoff(&self) -> usize {
        self.modes.ncols() - 1
    }

    /// The mode at a wavenumber with k_x ≥ 0, which is zero beyond the cutoff.
    pub fn at(&self, wavenumber: Wavenumber) -> Complex64 {
        let index = ((wavenumber.y + self.cutoff() as i64) as usize, wavenumber.x as usize);
        self.modes.get(index).copied().unwrap_or(Complex64::ZERO)
    }

    /// The mode at any wavenumber.
    pub fn anywhere(&self, Wavenumber { x, y }: Wavenumber) -> Complex64 {
        if x < 0 { self.at(Wavenumber { x: -x, y: -y }).conj() } else { self.at(Wavenumber { x, y }) }
    }

    /// Every stored entry, corners included.
    pub fn entries(&self) -> impl Iterator<Item = Complex64> {
        self.modes.iter().copied()
    }

    /// The same, column by column.
    pub fn columns(&self) -> impl Iterator<Item = Complex64> {
        self.modes.t().into_iter().copied()
    }

    /// The kept modes.
    pub fn modes(&self) -> impl Iterator<Item = (Wavenumber, Complex64)> {
        let cutoff = self.cutoff();
        Self::wavenumbers(cutoff)
            .zip(self.entries())
            .filter(move |(wavenumber, _)| wavenumber.is_kept(cutoff))
    }

    /// The sharp filter G, or padding with zeros.
    pub fn filtered(&self, cutoff: usize) -> Self {
        Self::from_fn(cutoff, |wavenumber| self.at(wavenumber))
    }

    pub fn multiplied(&self, multiplier: impl Fn(Wavenumber) -> Complex64) -> Self {
        Self::from_fn(self.cutoff(), |wavenumber| multiplier(wavenumber) * self.at(wavenumber))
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

    pub fn shells(&self) -> Shells {
        Self::shells_of(self.cutoff(), self.entries().map(|mode| mode.norm_sqr()))
    }

    /// The same, from |ŵ|² for each stored entry.
    pub fn shells_of(cutoff: usize, power: impl Iterator<Item = f64>) -> Shells {
        let mut shells = [0; 2].map(|_| vec![0.0; shell_count(cutoff)]);
        for (k, power) in Self::wavenumbers(cutoff).zip(power).filter(|(k, _)| k.is_kept(cutoff)) {
            shells[0][k.shell()] += k.parseval_weight() * power / k.squared();
            shells[1][k.shell()] += k.parseval_weight() * power;
        }
        shells
    }

    /// The place of a mode with k_x ≥ 0 among the stored entries.
    pub fn index(cutoff: usize, wavenumber: Wavenumber) -> usize {
        (wavenumber.y + cutoff as i64) as usize * (cutoff + 1) + wavenumber.x as usize
    }

    /// The entries with this k_y from `first_x` on, of which there are none beyond the cutoff.
    pub fn row(&self, y: i64, first_x: usize) -> &[Complex64] {
        let row = usize::try_from(y + self.cutoff() as i64).ok().filter(|&row| row < self.modes.nrows());
        row.and_then(|row| self.modes.row(row).to_slice()?.get(first_x..)).unwrap_or_default()
    }
}
