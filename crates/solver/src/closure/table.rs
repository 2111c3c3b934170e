//! φ as the kernels read it: a cubic B-spline on equal cells of [0, 1].

/// One less than a power of two, so that masking an index keeps it inside the table.
pub const CELLS: usize = 1023;
/// Cell j is shaped by coefficients j to j + 3. Coefficient j belongs to σ = (j − 1)/CELLS.
pub const COEFFICIENTS: usize = CELLS + 3;

/// Six times the coefficient of tᵖ (row) in each of the four B-splines (column) on a cell.
const BASIS: [[f64; 4]; 4] =
    [[1.0, 4.0, 1.0, 0.0], [-3.0, 0.0, 3.0, 0.0], [3.0, -6.0, 3.0, 0.0], [-1.0, 3.0, -3.0, 1.0]];

/// The cubic on each cell, in powers of the position t within it. One more cell holds the
/// constant φ(1), which serves every s beyond s_max.
#[derive(Clone, Debug, PartialEq)]
pub struct Table(pub Vec<[f64; 4]>);

impl Table {
    pub fn constant(phi: f64) -> Self {
        Self(vec![[phi, 0.0, 0.0, 0.0]; CELLS + 1])
    }

    pub fn of_spline(coefficients: &[f64]) -> Self {
        // Differences from the cell's own coefficient keep a constant exactly constant.
        let cubic = |local: &[f64]| {
            let mut cubic = BASIS.map(|row| {
                row.iter().zip(local).map(|(weight, value)| weight * (value - local[1])).sum::<f64>() / 6.0
            });
            cubic[0] += local[1];
            cubic
        };
        let mut cells: Vec<[f64; 4]> = coefficients.windows(4).map(cubic).collect();
        cells.push([cubic(&coefficients[CELLS..])[0], 0.0, 0.0, 0.0]);
        Self(cells)
    }

    /// φ(min(σ, 1))
    pub fn at(&self, sigma: f64) -> f64 {
        let position = sigma.clamp(0.0, 1.0) * CELLS as f64;
        self.0[position as usize]
            .iter()
            .rev()
            .fold(0.0, |sum, coefficient| sum * position.fract() + coefficient)
    }
}

/// The transpose of `Table::of_spline`: from Σ weight·tᵖ on each cell to the spline's coefficients.
pub fn spline_derivative(moments: &[[f64; 4]]) -> Vec<f64> {
    let mut derivative = vec![0.0; COEFFICIENTS];
    for (cell, moments) in moments.iter().enumerate() {
        for (leg, entry) in derivative[cell..].iter_mut().take(4).enumerate() {
            *entry += (0..4).map(|power| BASIS[power][leg] * moments[power]).sum::<f64>() / 6.0;
        }
    }
    derivative
}
