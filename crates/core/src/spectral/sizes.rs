//! The lengths that our transforms cover, and their roots of unity.

/// Whether our own transforms cover `grid`: it must be 2^a·3^b.
pub fn is_supported(grid: usize) -> bool {
    let (twos, threes) = powers(grid);
    (1 << twos) * 3_usize.pow(threes) == grid
}

/// The supported sizes just below and just above an unsupported `grid`.
pub fn nearest_supported(grid: usize) -> [usize; 2] {
    [(1..grid).rev().find(|&size| is_supported(size)), (grid..2 * grid).find(|&size| is_supported(size))]
        .map(|size| size.unwrap_or(grid))
}

/// How often 2 and 3 divide `size`.
pub fn powers(size: usize) -> (u32, u32) {
    let threes = (1..).take_while(|&power| size.is_multiple_of(3_usize.pow(power))).count();
    (size.trailing_zeros(), threes as u32)
}

/// e^{2πi·index/length}
pub fn unit_root(index: usize, length: usize) -> [f64; 2] {
    let (sine, cosine) = (std::f64::consts::TAU * index as f64 / length as f64).sin_cos();
    [cosine, sine]
}
