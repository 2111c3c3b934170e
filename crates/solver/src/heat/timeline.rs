//! The time stepping: Crank–Nicolson, damped where the data jump (Rannacher, 1984).
//!
//! ```text
//! u += (M + ½Δt K)⁻¹ g (−Δt K u + Δt b̄)
//! ```
//!
//! With g = 1 this is a Crank–Nicolson step, which barely damps the shortest waves, so a quenched
//! end would ring for the whole run. With g = ½ it is an implicit Euler step of ½Δt, with the same
//! matrix. A few steps are taken as two such halves, which keeps the second order.

use super::rod::Rod;
use crate::numeric::spread;

/// The ambient temperature jumps where one step changes it by this share of all the temperatures'
/// range, and by this many times as much as the steps nearby.
const JUMP_SHARE: f64 = 0.05;
const JUMP_CONTRAST: f64 = 4.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    Whole,
    FirstHalf,
    SecondHalf,
}

/// Numbers the substeps, which are what a stepper counts.
#[derive(Clone, Debug)]
pub struct Timeline {
    steps: usize,
    /// The steps that are halved, in order, each with the number of its first substep.
    damped: Vec<(usize, usize)>,
}

impl Part {
    /// g
    pub fn share(self) -> f64 {
        if self == Self::Whole { 1.0 } else { 0.5 }
    }

    /// The weights of the data before and after the step in g b̄.
    pub fn weights(self) -> [f64; 2] {
        match self {
            Self::Whole => [0.5, 0.5],
            Self::FirstHalf => [0.25, 0.25],
            Self::SecondHalf => [0.0, 0.5],
        }
    }

    pub fn ends_step(self) -> bool {
        self != Self::FirstHalf
    }
}

impl Timeline {
    /// Halves `count` steps at the start, and after each jump of the ambient temperature.
    pub fn new(rod: &Rod, count: usize) -> Self {
        let change = |step: usize| {
            rod.ambient.get(step..step.saturating_add(2)).map_or(0.0, |pair| (pair[1] - pair[0]).abs())
        };
        let least = JUMP_SHARE * spread(rod.initial.iter().chain(rod.ambient.iter()));
        let is_jump = |&step: &usize| {
            change(step) > least.max(JUMP_CONTRAST * change(step.wrapping_sub(2)).max(change(step + 2)))
        };
        let mut damped: Vec<(usize, usize)> = Vec::new();
        // The step that holds a jump is damped as well as those after it.
        let jumps = (0..rod.ambient.len()).filter(is_jump).map(|step| step..step + count + count.min(1));
        for step in std::iter::once(0..count).chain(jumps).flatten().filter(|&step| step < rod.steps) {
            if damped.last().is_none_or(|&(last, _)| step > last) {
                damped.push((step, step + damped.len()));
            }
        }
        Self { steps: rod.steps, damped }
    }

    pub fn substeps(&self) -> usize {
        self.steps + self.damped.len()
    }

    /// The substeps that lead to the start of `step`.
    pub fn substeps_before(&self, step: usize) -> usize {
        step + self.damped.partition_point(|&(damped, _)| damped < step)
    }

    /// The step that holds a substep, and which part of it that is.
    pub fn locate(&self, substep: usize) -> (usize, Part) {
        let begun = self.damped.partition_point(|&(_, first)| first <= substep);
        match self.damped[..begun].last() {
            Some(&(step, first)) if substep == first => (step, Part::FirstHalf),
            Some(&(step, first)) if substep == first + 1 => (step, Part::SecondHalf),
            _ => (substep - begun, Part::Whole),
        }
    }
}
