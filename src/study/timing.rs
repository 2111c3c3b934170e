//! Careful measurements of time.

use std::time::Instant;

use crate::team::from_leader;
use crate::{Result, Team};

/// A measurement is repeated for about this many seconds.
const PATIENCE: f64 = 2.0;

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
