//! A routine with its tables, for one kind of vector.

use tangentflow_formula::Schedule;

use super::routine::{Routine, ScaledSymbol};
use crate::spectral::Wavenumber;
use crate::spectral::lanes::Lanes;

/// The modes within a reach, in strips of one vector's worth of adjacent k_x.
pub struct Region {
    pub reach: usize,
    /// The largest |k_x| and |k_y|.
    pub extent: usize,
    /// The largest |k_y| in each strip.
    pub heights: Vec<usize>,
    /// The strip that holds only the mode (reach, 0), which is the same in every row. It needs no transform
    /// along y, and has one entry for each block of rows, with lanes across the rows.
    pub uniform_strip: Option<usize>,
}

/// For each strip, a symbol at k_y ≥ 0.
pub type SymbolTable<V> = Vec<Vec<V>>;

pub struct Code<V> {
    pub routine: Routine,
    pub regions: Vec<Region>,
    pub symbols: Vec<SymbolTable<V>>,
}

impl Region {
    pub fn new(reach: usize, grid: usize, lanes: usize) -> Self {
        let extent = reach.min((grid - 1) / 2);
        let height = |first: usize| (reach * reach - first * first).isqrt().min(extent);
        let heights: Vec<usize> = (0..=extent).step_by(lanes).map(height).collect();
        let uniform_strip =
            heights.iter().position(|&height| height == 0).filter(|_| grid.is_multiple_of(2 * lanes));
        Self { reach, extent, heights, uniform_strip }
    }

    /// The vectors of one strip's k_y ≥ 0, for all the strips.
    pub fn vectors(&self) -> usize {
        self.heights.iter().map(|height| height + 1).sum()
    }

    pub fn contains(&self, mode: Wavenumber) -> bool {
        mode.x as usize <= self.extent && mode.squared() <= self.reach.pow(2) as f64
    }

    /// A `symbol` on this region's strips, and zero in their lanes beyond it.
    pub fn table<V: Lanes>(&self, zero: V, symbol: impl Fn(Wavenumber) -> f64) -> SymbolTable<V> {
        let vector = |strip: usize, y: usize| {
            zero.with_lanes(|lane| {
                let mode = Wavenumber { x: (strip * V::COUNT + lane) as i64, y: y as i64 };
                if self.contains(mode) { symbol(mode) } else { 0.0 }
            })
        };
        self.heights
            .iter()
            .enumerate()
            .map(|(strip, &height)| (0..=height).map(|y| vector(strip, y)).collect())
            .collect()
    }
}

impl<V: Lanes> Code<V> {
    pub fn new(zero: V, schedule: &Schedule, grid: usize, cutoff: usize) -> Self {
        let routine = Routine::new(schedule, grid, cutoff);
        let regions: Vec<Region> =
            routine.reaches.iter().map(|&reach| Region::new(reach, grid, V::COUNT)).collect();
        let table = |scaled: &ScaledSymbol| {
            regions[scaled.region].table(zero, |mode| scaled.factor * scaled.symbol.at(mode))
        };
        Self { symbols: routine.symbols.iter().map(table).collect(), regions, routine }
    }
}
