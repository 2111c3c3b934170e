//! Measurements of time.

use std::time::{Duration, Instant};

use crate::closure::solver::{Member, Solver};
use crate::engine::Engine;
use crate::spectral::Spectrum;
use crate::team::from_leader;
use crate::{Result, Team};

/// A measurement is repeated for about this many seconds.
const PATIENCE: f64 = 2.0;
/// A probe takes about this long, if a few steps fit.
const PROBE: Duration = Duration::from_millis(20);
const PROBES: u32 = 8;

/// A quick measurement of one of a problem's solvers.
pub struct Probe<'a> {
    /// All that its time depends on, besides the hardware.
    pub shape: String,
    /// About how many steps a run takes.
    pub steps: usize,
    pub step_seconds: Box<Measure<'a>>,
}

type Measure<'a> = dyn Fn(&Engine) -> Result<f64> + 'a;

/// For each of several jobs, its shortest time and how much longer its first one took. The jobs
/// take turns, so that a busy machine slows all of them alike. Rank 0 says when to stop.
pub fn best_times<const JOBS: usize>(
    team: &dyn Team,
    mut work: impl FnMut(usize) -> Result<()>,
) -> Result<[(f64, f64); JOBS]> {
    let mut round = || {
        let mut seconds = [0.0; JOBS];
        for (job, seconds) in seconds.iter_mut().enumerate() {
            let started = Instant::now();
            *seconds = work(job).map(|()| started.elapsed().as_secs_f64())?;
        }
        Ok(seconds)
    };
    let (first, mut best, started) = (round()?, round()?, Instant::now());
    while from_leader(team, || Ok(started.elapsed().as_secs_f64() < PATIENCE))? {
        best.iter_mut().zip(round()?).for_each(|(best, seconds)| *best = best.min(seconds));
    }
    Ok(std::array::from_fn(|job| (best[job], (first[job] - best[job]).max(0.0))))
}

pub fn duration_text(seconds: f64) -> String {
    match seconds {
        ..1.0 => format!("{:.0} ms", (1e3 * seconds).max(1.0)),
        ..10.0 => format!("{seconds:.1} s"),
        ..120.0 => format!("{seconds:.0} s"),
        ..7200.0 => format!("{:.0} min", seconds / 60.0),
        _ => format!("{:.1} h", seconds / 3600.0),
    }
}

pub fn advance(solver: &mut Solver, state: &Spectrum, members: usize, steps: usize) -> Result<()> {
    let model = &solver.system.model;
    let coefficients = &model.coefficients(&model.nominal());
    solver.advance(&vec![Member::new(state, coefficients); members], steps, false).map(drop)
}

/// A quick measurement of one step of `members` flows.
pub fn step_seconds(solver: &mut Solver, state: &Spectrum, members: usize) -> Result<f64> {
    seconds_per_step(|steps| advance(solver, state, members, steps))
}

/// A quick measurement of one step of a solver that can `advance` by up to 128.
pub fn seconds_per_step(mut advance: impl FnMut(usize) -> Result<()>) -> Result<f64> {
    advance(1)?;
    let (begun, mut steps, mut best) = (Instant::now(), 2, f64::INFINITY);
    // The best of several, since one hiccup would spoil a probe this short.
    for _ in 0..PROBES {
        let started = Instant::now();
        advance(steps)?;
        best = best.min(started.elapsed().as_secs_f64() / steps as f64);
        if begun.elapsed() > PROBES * PROBE {
            break;
        }
        if started.elapsed() < PROBE / 2 {
            steps = (4 * steps).min(128);
        }
    }
    Ok(best)
}
