//! What the flows of a batch share: the layout of the modes, the code, the FFT, and each thread's scratch.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tangentflow_formula::{Derivative, Program, Target};

use super::code::{Code, Region};
use super::instructions::RUN;
use super::lookup::Cubics;
use super::network::Units;
use super::routine::Routine;
use crate::closure::network::Network;
use crate::closure::physics::View;
use crate::closure::scheme::{AdjointStage, STAGES, Stage, adjoint_stages, stages};
use crate::closure::stepper::Capacity;
use crate::closure::system::System;
use crate::closure::table::CELLS;
use crate::spectral::complex::Complex;
use crate::spectral::lanes::Lanes;
use crate::spectral::line_fft::LineFft;
use crate::spectral::{Spectrum, Wavenumber};

/// The most groups of rows that work side by side. Each has its own derivative table.
const BANDS: usize = 64;
/// Many adjoints or weights get fewer, so that their tables stay in the cache.
const FEWEST_BANDS: usize = 8;
/// Below this a pass is too short to share between many threads, and below half of it between any.
const SMALLEST_SHARED_GRID: usize = 128;
const FEW_THREADS: usize = 4;

/// One vector's worth of adjacent k_x. The state has every k_y from −height to height there.
pub struct Strip<V> {
    pub number: usize,
    pub height: usize,
    /// Zero beyond the cutoff, where only a formula's own values have modes.
    pub length: usize,
    /// That, times the layers.
    pub size: usize,
    pub kx: V,
    /// Empty when nothing in the strip is forced.
    pub forcing: Vec<Complex<V>>,
    /// These two are empty if the flow has none.
    pub topography: Vec<Complex<V>>,
    pub sponge: Vec<V>,
    /// The rate of decay without a closure.
    pub decay: Vec<V>,
    /// The share of |ŵ|² that is observed. Empty when it is zero throughout.
    pub observed: Vec<V>,
}

pub struct Scratch<V> {
    pub rows: Vec<Complex<V>>,
    pub temporaries: Vec<V>,
    /// By adjoint, then by sum.
    pub sums: Vec<V>,
    pub cubics: [[V; 4]; RUN],
    pub units: Units<V>,
}

pub struct Plan<V: Lanes> {
    pub system: System,
    pub program: Arc<Program>,
    pub forward: Code<V>,
    /// If there are adjoints.
    pub backward: Option<Code<V>>,
    /// The modes that any value has.
    pub widest: Region,
    pub has_damping: bool,
    pub views: Vec<View>,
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
    /// Entries of a row in one run of the instructions.
    pub run_length: usize,
    pub runs_per_piece: usize,
    /// The most sums of either routine.
    pub sums: usize,
    scratch: Vec<Mutex<Scratch<V>>>,
}

/// What a band gathers for a `derivative`.
pub fn gathered_length(system: &System, derivative: &Derivative) -> usize {
    match derivative.target {
        Target::Curve(_) => 4 * (CELLS + 1),
        Target::Network(index) => system.model.networks()[index].weights(),
        Target::Number(_) | Target::Kernel(_) => 0,
    }
}

fn bands(system: &System, lanes: usize, adjoints: usize) -> usize {
    let grid = system.grid;
    let is_light = adjoints <= 3 && adjoints * system.model.weights() <= 4 * CELLS;
    let most = if is_light { BANDS } else { FEWEST_BANDS.max(grid / 32).min(BANDS) };
    match grid {
        SMALLEST_SHARED_GRID.. => grid.div_ceil(2 * lanes).min(most),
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

fn widest_region(system: &System, program: &Program, lanes: usize) -> Region {
    Region::new(
        program.forward.widest().max(program.backward.widest()).max(system.cutoff),
        system.grid,
        lanes,
    )
}

/// The bytes of one stored state, and of everything else in a flow, for `lanes` in a vector of so many `bytes`.
pub fn bytes(
    system: &System,
    program: &Program,
    adjoints: usize,
    [lanes, bytes]: [usize; 2],
) -> (usize, usize) {
    let (kept, widest) =
        (Region::new(system.cutoff, system.grid, lanes), widest_region(system, program, lanes));
    let state = system.physics.layers() * 2 * bytes * (2 * kept.vectors() - kept.heights.len());
    let schedule = if adjoints > 0 { &program.backward } else { &program.forward };
    let routine = Routine::new(schedule, system.grid, system.cutoff);
    let lines = 2 * bytes * widest.heights.len() * routine.lines.total(adjoints) * system.grid;
    let correlations =
        schedule.derivatives.iter().filter(|share| matches!(share.target, Target::Kernel(_))).count();
    let tables = routine.symbols.len() + schedule.multipliers.len() + adjoints * correlations;
    let gathered: usize =
        schedule.derivatives.iter().map(|derivative| gathered_length(system, derivative)).sum();
    let on_grid = system.model.curves() * size_of::<Cubics<f64>>()
        + size_of::<f64>() * (system.model.weights() + adjoints * gathered * bands(system, lanes, adjoints));
    (state, 4 * (1 + adjoints) * state + lines + tables * bytes * widest.vectors() + on_grid)
}

impl<V: Lanes> Strip<V> {
    #[inline(always)]
    pub fn wavenumber(&self, index: usize, lane: usize) -> Wavenumber {
        Wavenumber { x: (self.number * V::COUNT + lane) as i64, y: index as i64 - self.height as i64 }
    }

    /// Where a `layer` is in a state.
    #[inline(always)]
    pub fn layer(&self, layer: usize) -> std::ops::Range<usize> {
        layer * self.length..(layer + 1) * self.length
    }

    /// The strip's part of a `spectrum`, in so many `layers`.
    pub fn state_of(&self, spectrum: &Spectrum, layers: usize) -> impl Iterator<Item = Complex<V>> {
        (0..layers)
            .flat_map(move |layer| (0..self.length).map(move |index| self.modes_of(spectrum, layer, index)))
    }

    /// The place of a vector of the state in a column of so many points.
    #[inline(always)]
    pub fn row(&self, index: usize, grid: usize) -> usize {
        (if index < self.height { grid + index } else { index }) - self.height
    }

    /// k² and 1/k², where the mean counts as 1.
    #[inline(always)]
    pub fn squared(&self, index: usize) -> (V, V) {
        let (ky, one) = (self.kx.constant(self.wavenumber(index, 0).y as f64), self.kx.constant(1.0));
        let squared = self.kx.mul_add(self.kx, ky * ky).max(one);
        (squared, one / squared)
    }

    /// The sum over the lanes and their mirror images at −k_x.
    #[inline(always)]
    pub fn total(&self, sum: V) -> f64 {
        2.0 * sum.total() - if self.number == 0 { sum.lane(0) } else { 0.0 }
    }

    #[inline(always)]
    pub fn modes_of(&self, spectrum: &Spectrum, layer: usize, index: usize) -> Complex<V> {
        let row = spectrum.row(layer, self.wavenumber(index, 0).y, self.number * V::COUNT);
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
        (0..self.length).map(move |index| self.kx.with_lanes(|lane| entry(self.wavenumber(index, lane))))
    }
}

impl<V: Lanes> Plan<V> {
    pub fn new(zero: V, system: &System, program: Arc<Program>, capacity: Capacity, threads: usize) -> Self {
        let (grid, cutoff, adjoints) = (system.grid, system.cutoff, capacity.adjoints);
        let (decay, observed): (Vec<f64>, Vec<f64>) = system.decay(&[]).zip(system.observed_shares()).unzip();
        let (kept, sponge) = (Region::new(cutoff, grid, V::COUNT), system.sponge_factors());
        let strip = |number: usize| {
            let (first, height) = (number * V::COUNT, kept.heights.get(number));
            let length = height.map_or(0, |height| 2 * height + 1);
            let mut strip = Strip {
                number,
                height: height.map_or(0, |&height| height),
                length,
                size: length * system.physics.layers(),
                topography: Vec::new(),
                sponge: Vec::new(),
                kx: zero.with_lanes(|lane| (first + lane) as f64),
                forcing: Vec::new(),
                decay: Vec::new(),
                observed: Vec::new(),
            };
            strip.decay = strip.symbol(cutoff, &decay).collect();
            if first <= system.observed.cutoff {
                strip.observed = strip.symbol(cutoff, &observed).collect();
            }
            if first <= system.forcing.cutoff() {
                strip.forcing = strip.state_of(&system.forcing, 1).collect();
            }
            strip.topography =
                system.topography.iter().flat_map(|topography| strip.state_of(topography, 1)).collect();
            if !sponge.is_empty() {
                strip.sponge = strip.symbol(cutoff, &sponge).collect();
            }
            strip
        };
        let forward = Code::new(zero, &program.forward, grid, cutoff);
        let backward = (adjoints > 0).then(|| Code::new(zero, &program.backward, grid, cutoff));
        let routines = || std::iter::once(&forward).chain(&backward).map(|code| &code.routine);
        let rounds = || routines().flat_map(Routine::row_passes).map(|pass| &pass.instructions);
        let rows = rounds().map(|round| round.rows.total(adjoints)).max().unwrap_or(0);
        let temporaries = rounds().map(|round| round.temporaries).max().unwrap_or(0);
        let sums = routines().map(|routine| routine.sums.len()).max().unwrap_or(0);
        let units = system.model.networks().iter().map(Network::units).max().unwrap_or(0);
        let scratch = |_| {
            Mutex::new(Scratch {
                rows: vec![Complex::both(zero); rows * (grid + 1)],
                temporaries: vec![zero; temporaries * RUN],
                sums: vec![zero; sums * adjoints.max(1)],
                cubics: [[zero; 4]; RUN],
                units: Units { values: vec![[zero; RUN]; units], slopes: vec![[zero; RUN]; units] },
            })
        };
        let fft = LineFft::new(zero, grid);
        let run_length = (1..=RUN / 2).rfind(|&length| fft.piece().is_multiple_of(length)).unwrap_or(1);
        let row_blocks = grid.div_ceil(2 * V::COUNT);
        let widest = widest_region(system, &program, V::COUNT);
        Self {
            system: system.clone(),
            has_damping: system.model.has_damping(),
            views: (0..system.physics.views()).map(|view| system.physics.view(view)).collect(),
            capacity,
            zero,
            strips: (0..widest.heights.len()).map(strip).collect(),
            stages: stages(system.dt),
            adjoint_stages: adjoint_stages(system.dt, capacity.adjoint),
            lines: routines().map(|routine| routine.lines.total(adjoints)).max().unwrap_or(0),
            // One more than a power of two keeps the lines out of each other's cache sets.
            column_stride: row_blocks * 2 * V::COUNT + 1,
            row_blocks,
            run_length,
            runs_per_piece: fft.piece() / run_length,
            bands: bands(system, V::COUNT, adjoints),
            scratch: (0..threads).map(scratch).collect(),
            sums,
            widest,
            fft,
            forward,
            backward,
            program,
        }
    }

    /// The calling thread's scratch.
    pub fn scratch(&self) -> MutexGuard<'_, Scratch<V>> {
        self.scratch[rayon::current_thread_index().unwrap_or(0)]
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }

    /// The blocks of rows that a band works through.
    pub fn blocks_of(&self, band: usize) -> std::ops::Range<usize> {
        band * self.row_blocks / self.bands..(band + 1) * self.row_blocks / self.bands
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
}
