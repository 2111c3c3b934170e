//! What the flows of a batch share: the layout of the modes, the FFT, and each thread's scratch.

use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::closure::scheme::{AdjointStage, STAGES, Stage, adjoint_stages, stages};
use crate::closure::stepper::Capacity;
use crate::closure::system::System;
use crate::closure::table::CELLS;
use crate::closure::terms::points::{Fields, Lookup, PIECE, Sums};
use crate::spectral::complex::Complex;
use crate::spectral::lanes::Lanes;
use crate::spectral::line_fft::LineFft;
use crate::spectral::{Spectrum, Wavenumber};

/// The most groups of rows that work side by side. Each has its own derivative table.
const BANDS: usize = 64;
/// Many adjoints get fewer, so that their tables stay in the cache.
const FEWEST_BANDS: usize = 8;
/// Below this a pass is too short to share between many threads, and below half of it between any.
const SMALLEST_SHARED_GRID: usize = 128;
const FEW_THREADS: usize = 4;

/// One vector's worth of adjacent k_x, with every k_y from −reach to reach.
pub struct Strip<V> {
    pub first: usize,
    pub reach: usize,
    /// Whether the strip holds only the mode (k_c, 0), which is the same in every row. It then needs
    /// no transform along y, and has one entry for each block of rows, with lanes across the rows.
    pub is_uniform: bool,
    pub kx: V,
    /// Empty when nothing in the strip is forced.
    pub forcing: Vec<Complex<V>>,
    /// The rate of decay without a closure.
    pub decay: Vec<V>,
    /// The share of |ŵ|² that is observed. Empty when it is zero throughout.
    pub observed: Vec<V>,
}

/// One vector of modes, with the symbols that the kernels multiply it by.
pub struct Mode<V> {
    /// Its place in a column before the transform.
    pub row: usize,
    pub kx: V,
    pub ky: V,
    pub squared: V,
    /// 1/k², and zero for the modes that G removes.
    pub inverse_squared: V,
}

/// Work space for one piece.
pub struct PieceScratch<V> {
    pub lookup: Lookup<V>,
    pub sums: Vec<Sums<V>>,
}

pub struct Scratch<V> {
    pub lines: Vec<Complex<V>>,
    pub piece: PieceScratch<V>,
}

pub struct Plan<V: Lanes> {
    pub system: System,
    pub fields: Fields,
    /// The terms that have a flux.
    pub fluxes: usize,
    pub has_damping: bool,
    beta: f64,
    pub capacity: Capacity,
    pub zero: V,
    pub fft: LineFft<V>,
    pub strips: Vec<Strip<V>>,
    pub stages: [Stage; STAGES],
    pub adjoint_stages: [AdjointStage; STAGES],
    /// Lines in each strip, and the distance between them.
    pub lines: usize,
    pub column_stride: usize,
    pub row_blocks: usize,
    pub bands: usize,
    /// Entries of a line in one call of the products.
    pub product_length: usize,
    scratch: Vec<Mutex<Scratch<V>>>,
}

fn bands<V: Lanes>(grid: usize, adjoints: usize) -> usize {
    let most = if adjoints <= 3 { BANDS } else { FEWEST_BANDS.max(grid / 32).min(BANDS) };
    match grid {
        SMALLEST_SHARED_GRID.. => grid.div_ceil(2 * V::COUNT).min(most),
        _ => 1 + usize::from(2 * grid >= SMALLEST_SHARED_GRID),
    }
}

/// Whether the `threads` should share each pass, beyond taking a member each.
pub fn is_shared(grid: usize, members: usize, threads: usize) -> bool {
    match grid {
        SMALLEST_SHARED_GRID.. => !members.is_multiple_of(threads),
        _ => 2 * grid >= SMALLEST_SHARED_GRID && (2 * members..=FEW_THREADS).contains(&threads),
    }
}

fn reaches<V: Lanes>(cutoff: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..=cutoff).step_by(V::COUNT).map(move |first| (first, (cutoff * cutoff - first * first).isqrt()))
}

/// The bytes of one stored state, and of everything else in a flow.
pub fn bytes<V: Lanes>(system: &System, adjoints: usize) -> (usize, usize) {
    let element = size_of::<Complex<V>>();
    let state = element * reaches::<V>(system.cutoff).map(|(_, reach)| 2 * reach + 1).sum::<usize>();
    let lines =
        element * reaches::<V>(system.cutoff).count() * system.model.fields().lines(adjoints) * system.grid;
    let moments = (1 + adjoints * bands::<V>(system.grid, adjoints))
        * system.model.fluxes().count()
        * size_of::<[[f64; 4]; CELLS + 1]>();
    (state, (1 + 3 * (1 + adjoints)) * state + lines + moments)
}

impl<V: Lanes> Mode<V> {
    /// The symbols that lead from ψ to the strain rate.
    #[inline(always)]
    pub fn stretching(&self) -> V {
        (self.kx + self.kx) * self.ky
    }

    #[inline(always)]
    pub fn shear(&self) -> V {
        self.kx.mul_sub(self.kx, self.ky * self.ky)
    }
}

impl<V: Lanes> Strip<V> {
    pub fn length(&self) -> usize {
        2 * self.reach + 1
    }

    #[inline(always)]
    pub fn wavenumber(&self, index: usize, lane: usize) -> Wavenumber {
        Wavenumber { x: (self.first + lane) as i64, y: index as i64 - self.reach as i64 }
    }

    #[inline(always)]
    pub fn modes_of(&self, spectrum: &Spectrum, index: usize) -> Complex<V> {
        let row = spectrum.row(self.wavenumber(index, 0).y, self.first);
        match row.get(..V::COUNT) {
            Some(whole) => Complex {
                re: self.kx.with_lanes(|lane| whole[lane].re),
                im: self.kx.with_lanes(|lane| whole[lane].im),
            },
            None => {
                let at = |lane: usize| row.get(lane).copied().unwrap_or_default();
                Complex {
                    re: self.kx.with_lanes(|lane| at(lane).re),
                    im: self.kx.with_lanes(|lane| at(lane).im),
                }
            }
        }
    }

    /// The strip's part of a `symbol` that has an entry for each stored mode.
    pub fn symbol(&self, cutoff: usize, symbol: &[f64]) -> impl Iterator<Item = V> {
        let entry = move |mode: Wavenumber| {
            if mode.is_kept(cutoff) { symbol[Spectrum::index(cutoff, mode)] } else { 0.0 }
        };
        (0..self.length()).map(move |index| self.kx.with_lanes(|lane| entry(self.wavenumber(index, lane))))
    }
}

impl<V: Lanes> Plan<V> {
    pub fn new(zero: V, system: &System, capacity: Capacity, threads: usize) -> Self {
        let (decay, observed): (Vec<f64>, Vec<f64>) = system.decay(&[]).zip(system.observed_shares()).unzip();
        let strip = |(first, reach): (usize, usize)| {
            let mut strip = Strip {
                first,
                reach,
                is_uniform: reach == 0 && system.grid.is_multiple_of(2 * V::COUNT),
                kx: zero.with_lanes(|lane| (first + lane) as f64),
                forcing: Vec::new(),
                decay: Vec::new(),
                observed: Vec::new(),
            };
            strip.decay = strip.symbol(system.cutoff, &decay).collect();
            if first <= system.observed.cutoff {
                strip.observed = strip.symbol(system.cutoff, &observed).collect();
            }
            if first <= system.forcing.cutoff() {
                let forcing = &system.forcing;
                strip.forcing = (0..strip.length()).map(|index| strip.modes_of(forcing, index)).collect();
            }
            strip
        };
        let (fft, lines) = (LineFft::new(zero, system.grid), system.model.fields().lines(capacity.adjoints));
        let product_length = (1..=PIECE / 2).rfind(|&length| fft.piece().is_multiple_of(length)).unwrap_or(1);
        let scratch = |_| {
            Mutex::new(Scratch {
                lines: vec![Complex::both(zero); lines * (system.grid + 1)],
                piece: PieceScratch {
                    lookup: Lookup::new(zero),
                    sums: vec![[[zero; PIECE]; 5]; capacity.adjoints.max(1)],
                },
            })
        };
        let row_blocks = system.grid.div_ceil(2 * V::COUNT);
        Self {
            system: system.clone(),
            fields: system.model.fields(),
            fluxes: system.model.fluxes().count(),
            has_damping: system.model.has_damping(),
            beta: system.scaled_beta(),
            capacity,
            zero,
            strips: reaches::<V>(system.cutoff).map(strip).collect(),
            stages: stages(system.dt),
            adjoint_stages: adjoint_stages(system.dt, capacity.adjoint),
            lines,
            // One more than a power of two keeps the lines out of each other's cache sets.
            column_stride: row_blocks * 2 * V::COUNT + 1,
            row_blocks,
            product_length,
            bands: bands::<V>(system.grid, capacity.adjoints),
            scratch: (0..threads).map(scratch).collect(),
            fft,
        }
    }

    /// The calling thread's scratch.
    pub fn scratch(&self) -> MutexGuard<'_, Scratch<V>> {
        self.scratch[rayon::current_thread_index().unwrap_or(0)]
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }

    #[inline(always)]
    pub fn mode(&self, strip: &Strip<V>, index: usize) -> Mode<V> {
        let ky = self.zero.constant(strip.wavenumber(index, 0).y as f64);
        let squared = strip.kx.mul_add(strip.kx, ky * ky);
        let row = if index < strip.reach { self.system.grid + index } else { index } - strip.reach;
        Mode {
            row,
            kx: strip.kx,
            ky,
            squared,
            inverse_squared: self.filter(self.zero.constant(1.0) / squared, squared),
        }
    }

    /// G
    #[inline(always)]
    pub fn filter(&self, value: V, squared: V) -> V {
        value.where_within(squared, self.zero.constant(self.system.cutoff.pow(2) as f64))
    }

    /// G, with the normalisation of the forward transforms and the ½ that unpacking rows leaves.
    #[inline(always)]
    pub fn normalisation(&self, mode: &Mode<V>) -> V {
        self.filter(self.zero.constant(0.5 / self.system.grid.pow(2) as f64), mode.squared)
    }

    /// Δt (αI + βI) L, and D = 1 / (1 − Δt αI L), for L = −`decay`.
    #[inline(always)]
    pub fn damping(&self, stage: &Stage, decay: V) -> (V, V) {
        let (zero, one) = (self.zero, self.zero.constant(1.0));
        (decay * zero.constant(-stage.linear), one / decay.mul_add(zero.constant(stage.implicit), one))
    }

    /// w += D [ Δt (αI + βI) L w + Δt αE R + Δt βE R₋₁ ]
    #[inline(always)]
    pub fn update(
        &self,
        stage: &Stage,
        decay: V,
        state: &mut Complex<V>,
        carry: &mut Complex<V>,
        rate: Complex<V>,
    ) {
        let (linear, implicit) = self.damping(stage, decay);
        let increment = state
            .times(linear)
            .plus(rate, self.zero.constant(stage.current))
            .plus(*carry, self.zero.constant(stage.carried));
        (*state, *carry) = (state.plus(increment, implicit), rate);
    }

    /// −βv has the symbol iβk_x/k²; this is that over i.
    #[inline(always)]
    pub fn rossby(&self, mode: &Mode<V>) -> V {
        mode.kx * mode.inverse_squared * self.zero.constant(self.beta)
    }

    /// Transforms a column of the strip's modes to the grid.
    #[inline(always)]
    pub fn column_to_grid(&self, strip: &Strip<V>, lines: &mut [Complex<V>], line: usize) {
        let (column, padding) =
            lines[line * self.column_stride..][..self.column_stride].split_at_mut(self.system.grid);
        if strip.is_uniform {
            let value = Complex {
                re: self.zero.constant(column[0].re.lane(0)),
                im: self.zero.constant(column[0].im.lane(0)),
            };
            for block in column.chunks_exact_mut(2 * V::COUNT) {
                block[0] = value;
            }
        } else {
            padding.fill(Complex::both(self.zero));
            self.fft.inverse(column, strip.reach);
        }
    }

    #[inline(always)]
    pub fn column_to_modes(&self, strip: &Strip<V>, lines: &mut [Complex<V>], line: usize) {
        let column = &mut lines[line * self.column_stride..][..self.system.grid];
        if strip.is_uniform {
            let mut sum = Complex::both(self.zero);
            for block in column.chunks_exact(2 * V::COUNT) {
                sum = sum + block[0];
            }
            column[0] =
                Complex { re: self.zero.constant(sum.re.total()), im: self.zero.constant(sum.im.total()) };
        } else {
            self.fft.forward(column, strip.reach);
        }
    }
}
