//! Long runs of many members side by side, of which nothing is kept but what a visitor gathers.

use rayon::prelude::*;

use super::solver::{Member, Solver};
use super::trajectory::Closure;
use crate::Result;
use crate::spectral::Spectrum;

pub struct Run<'a, Gathered> {
    pub closure: &'a Closure,
    pub state: Spectrum,
    pub gathered: Gathered,
    pub has_blown_up: bool,
}

impl<'a, Gathered> Run<'a, Gathered> {
    pub fn new(closure: &'a Closure, state: &Spectrum, gathered: Gathered) -> Self {
        Self { closure, state: state.clone(), gathered, has_blown_up: false }
    }
}

/// Advances the runs by `visits` times `interval` steps. `visit` sees each run that has not blown up
/// after each interval, with the number of intervals so far. All the closures refresh equally often.
pub fn advance<Gathered: Send + Sync>(
    solver: &mut Solver,
    runs: &mut [Run<Gathered>],
    interval: usize,
    visits: usize,
    visit: impl Fn(&mut Gathered, usize, &Spectrum) + Sync,
) -> Result<()> {
    let (pool, mut coefficients, mut done) = (solver.engine.pool.clone(), Vec::new(), 0);
    let Some(every) = runs.first().map(|run| run.closure.every) else { return Ok(()) };
    while done < interval * visits && runs.iter().any(|run| !run.has_blown_up) {
        if done.is_multiple_of(every) {
            coefficients =
                pool.install(|| runs.par_iter().map(|run| (run.closure.coefficients)(&run.state)).collect());
        }
        let leg = (every - done % every).min(interval - done % interval);
        let alive = runs.iter().zip(&coefficients).filter(|(run, _)| !run.has_blown_up);
        let members: Vec<Member> = alive
            .map(|(run, coefficients)| Member {
                initial: &run.state,
                coefficients,
                reference: Default::default(),
            })
            .collect();
        let stretches = solver.advance(&members, leg, true)?;
        done += leg;
        for (run, stretch) in runs.iter_mut().filter(|run| !run.has_blown_up).zip(stretches) {
            match stretch.end.filter(|_| !stretch.has_blown_up) {
                Some((state, _)) => run.state = state,
                None => run.has_blown_up = true,
            }
        }
        if done.is_multiple_of(interval) {
            let alive = runs.par_iter_mut().filter(|run| !run.has_blown_up);
            pool.install(|| alive.for_each(|run| visit(&mut run.gathered, done / interval, &run.state)));
        }
    }
    Ok(())
}
