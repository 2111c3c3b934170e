//! Takes runs side by side through many steps, in legs between which the host looks at them and renews their closures.

use std::ops::ControlFlow;
use std::sync::Arc;

use rayon::prelude::*;

use super::coefficients::Coefficients;
use super::forcing::Clock;
use super::solver::{Member, Solver, TargetFields};
use super::sweep::Stretch;
use crate::Result;
use crate::spectral::Spectrum;

/// The most observed steps in one leg.
const LONGEST_LEG: usize = 200;

/// The closure of a run: coefficients that are computed from the state after every so many steps.
#[derive(Clone)]
pub struct Closure {
    pub every: usize,
    pub coefficients: Arc<Refresh>,
}

type Refresh = dyn Fn(&Spectrum) -> Arc<Coefficients> + Send + Sync;

impl Closure {
    pub fn fixed(coefficients: Coefficients) -> Self {
        let shared = Arc::new(coefficients);
        Self { every: LONGEST_LEG, coefficients: Arc::new(move |_| shared.clone()) }
    }

    pub fn dynamic(
        every: usize,
        coefficients: impl Fn(&Spectrum) -> Coefficients + Send + Sync + 'static,
    ) -> Self {
        Self { every, coefficients: Arc::new(move |state| coefficients(state).into()) }
    }
}

/// What keeps track of one run. Steps are observed steps: those of the LES.
pub trait LongRun: Send + Sync {
    /// What it finds out about its state while the next leg is being solved.
    type Findings: Send;
    fn closure(&self) -> &Closure;
    fn state(&self) -> &Spectrum;
    /// That of its start.
    fn clock(&self) -> Clock;

    fn steps(&self) -> usize;
    /// The step at which it next wants its state, unless it has ended.
    fn next_stop(&self) -> Option<usize>;
    fn examine(&self) -> Self::Findings;
    fn extend(&mut self, steps: usize, stretch: Stretch, findings: Self::Findings);
}

/// Runs that are ahead wait for the others. The distance from any `reference` is observed.
pub fn drive<Run: LongRun>(
    solver: &mut Solver,
    runs: &mut [Run],
    reference: TargetFields,
    mut after_leg: impl FnMut(&[Run]) -> Result<ControlFlow<()>>,
) -> Result<()> {
    let (engine, stride) = (solver.engine.clone(), solver.system.stride);
    let renewed = |run: &Run| run.next_stop().map(|_| (run.closure().coefficients)(run.state()));
    let mut coefficients: Vec<Option<Arc<Coefficients>>> =
        engine.pool.install(|| runs.par_iter().map(renewed).collect());
    while let Some(done) = runs.iter().filter(|run| run.next_stop().is_some()).map(Run::steps).min() {
        let is_moving = |run: &Run| run.steps() == done && run.next_stop().is_some();
        let moving: Vec<_> =
            runs.iter_mut().zip(&mut coefficients).filter(|(run, _)| is_moving(run)).collect();
        let ends = moving.iter().flat_map(|(run, _)| {
            run.next_stop().into_iter().chain([(done + 1).next_multiple_of(run.closure().every)])
        });
        let leg = ends.min().unwrap_or(done) - done;
        let reference = TargetFields { elapsed: done, ..reference };
        let members: Vec<Member> = moving
            .iter()
            .map(|(run, coefficients)| Member {
                initial: run.state(),
                coefficients: coefficients.as_ref().expect("a run that has not ended has coefficients"),
                reference,
                clock: Clock { elapsed: done * stride, ..run.clock() },
            })
            .collect();
        let mut solve = || solver.advance(&members, leg * stride, true);
        // The host examines the states while a card works, and otherwise afterwards.
        let (stretches, findings): (_, Vec<_>) = if engine.is_hardware_gpu() {
            meanwhile(solve, || {
                engine.pool.install(|| moving.iter().map(|(run, _)| Some(run.examine())).collect())
            })
        } else {
            (solve(), moving.iter().map(|_| None).collect())
        };
        // Waking the pool costs about as much as a small step, so one visit does all that is left.
        let outcomes = moving.into_par_iter().zip(stretches?).zip(findings);
        engine.pool.install(|| {
            outcomes.for_each(|(((run, coefficients), stretch), findings)| {
                run.extend(leg, stretch, findings.unwrap_or_else(|| run.examine()));
                // A leg that ends only for a stop must not change the closure.
                if (done + leg).is_multiple_of(run.closure().every) {
                    *coefficients = renewed(run);
                }
            })
        });
        if after_leg(runs)?.is_break() {
            break;
        }
    }
    Ok(())
}

/// Does both jobs side by side.
fn meanwhile<A, B: Send>(first: impl FnOnce() -> A, second: impl FnOnce() -> B + Send) -> (A, B) {
    std::thread::scope(|scope| {
        let second = scope.spawn(second);
        (first(), second.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
    })
}
