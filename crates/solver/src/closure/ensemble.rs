//! Long runs of many members side by side, of which nothing is kept but what a visitor gathers.

use std::ops::ControlFlow;

use super::forcing::Clock;
use super::long_run::{Closure, LongRun, drive};
use super::solver::Solver;
use super::sweep::Stretch;
use crate::Result;
use crate::spectral::Spectrum;

pub struct Run<'a, Gathered> {
    pub closure: &'a Closure,
    pub state: Spectrum,
    pub clock: Clock,
    pub gathered: Gathered,
    pub has_blown_up: bool,
}

impl<'a, Gathered> Run<'a, Gathered> {
    pub fn new(closure: &'a Closure, state: &Spectrum, clock: Clock, gathered: Gathered) -> Self {
        Self { closure, state: state.clone(), clock, gathered, has_blown_up: false }
    }
}

/// Advances the runs by `visits` times `interval` steps. `visit` sees each run that has not blown up
/// after each interval, with the number of intervals so far.
pub fn advance<Gathered: Send + Sync>(
    solver: &mut Solver,
    runs: &mut [Run<Gathered>],
    interval: usize,
    visits: usize,
    visit: impl Fn(&mut Gathered, usize, &Spectrum) + Sync,
) -> Result<()> {
    let mut visited: Vec<_> =
        runs.iter_mut().map(|run| Visited { run, steps: 0, interval, visits, visit: &visit }).collect();
    drive(solver, &mut visited, Default::default(), |_| Ok(ControlFlow::Continue(())))
}

struct Visited<'a, 'b, Gathered> {
    run: &'a mut Run<'b, Gathered>,
    steps: usize,
    interval: usize,
    visits: usize,
    visit: &'a (dyn Fn(&mut Gathered, usize, &Spectrum) + Sync),
}

impl<Gathered: Send + Sync> LongRun for Visited<'_, '_, Gathered> {
    type Findings = ();

    fn closure(&self) -> &Closure {
        self.run.closure
    }

    fn state(&self) -> &Spectrum {
        &self.run.state
    }

    fn clock(&self) -> Clock {
        self.run.clock
    }

    fn steps(&self) -> usize {
        self.steps
    }

    fn next_stop(&self) -> Option<usize> {
        let is_going = !self.run.has_blown_up && self.steps < self.interval * self.visits;
        is_going.then(|| (self.steps + 1).next_multiple_of(self.interval))
    }

    fn examine(&self) {}

    fn extend(&mut self, steps: usize, stretch: Stretch, (): ()) {
        let Some((state, _)) = stretch.end.filter(|_| !stretch.has_blown_up) else {
            self.run.has_blown_up = true;
            return;
        };
        (self.run.state, self.steps) = (state, self.steps + steps);
        if self.steps.is_multiple_of(self.interval) {
            (self.visit)(&mut self.run.gathered, self.steps / self.interval, &self.run.state);
        }
    }
}
