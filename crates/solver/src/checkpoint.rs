//! The schedule that reverses a time loop within a memory budget.
//!
//! The steps are cut into segments. A segment is reversed from a tape of all its states. When one
//! tape of the whole loop does not fit, the segments are revisited from checkpoints in the
//! binomial order, which recomputes the fewest (Griewank 1992).

use std::ops::Range;

use crate::Result;
use crate::error::refuse;
use crate::limits::size_text;

/// Which adjoint a backward sweep solves.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Adjoint {
    /// The transpose of the time stepping: exact for the scheme.
    #[default]
    Discrete,
    /// The adjoint PDE, discretised afterwards, as in the paper.
    Continuous,
}

/// The two parts of a schedule. The values are known after the first, and the second can follow
/// at any later time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pass {
    Forward,
    Backward,
}

/// One instruction to a stepper.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    /// Step forward. `first` marks the first visit, when the functionals are observed. With
    /// `record`, step n goes on the tape at `n % tape_steps`.
    Advance {
        steps: Range<usize>,
        first: bool,
        record: bool,
    },
    Save(usize),
    Restore(usize),
    /// Sweep the adjoints back over the steps that are on the tape.
    Reverse(Range<usize>),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Schedule {
    pub steps: usize,
    pub tape_steps: usize,
    pub checkpoints: usize,
}

impl Schedule {
    /// The cheapest schedule within a budget of `bytes`.
    pub fn fitting(
        steps: usize,
        states_per_step: usize,
        bytes: u64,
        state_bytes: u64,
        longest_tape: usize,
    ) -> Result<Self> {
        match Self::within(steps, states_per_step, (bytes / state_bytes) as usize, longest_tape) {
            Some(schedule) => Ok(schedule),
            None => refuse!(
                "the adjoint must store at least {} and --memory allows {}; raise --memory",
                size_text((states_per_step as u64 + 2) * state_bytes),
                size_text(bytes)
            ),
        }
    }

    /// The cheapest schedule that stores at most `states`, with a tape of at most `longest_tape`
    /// steps. A tape of n steps holds `states_per_step · n + 1` states.
    fn within(steps: usize, states_per_step: usize, states: usize, longest_tape: usize) -> Option<Self> {
        if steps <= longest_tape && steps * states_per_step < states {
            return Some(Self { steps, tape_steps: steps, checkpoints: 0 });
        }
        let lengths = std::iter::successors(Some(1_usize), |length| Some(length * 2));
        let candidates: Vec<Self> = lengths
            .take_while(|&length| length < steps && length <= longest_tape)
            .filter_map(|tape_steps| {
                let spare = states.checked_sub(tape_steps * states_per_step + 1)?;
                let checkpoints = spare.min(steps.div_ceil(tape_steps) - 1);
                (checkpoints > 0).then_some(Self { steps, tape_steps, checkpoints })
            })
            .collect();
        candidates.into_iter().rev().min_by_key(Self::recomputed_steps)
    }

    pub fn stored_states(&self, states_per_step: usize) -> usize {
        self.tape_steps * states_per_step + 1 + self.checkpoints
    }

    /// Steps taken without recording: t·n − C(c + t, c + 1) segments, for n segments,
    /// c checkpoints and t repetitions.
    pub fn recomputed_steps(&self) -> usize {
        let segments = self.steps.div_ceil(self.tape_steps);
        if segments == 1 {
            return 0;
        }
        let repetitions = repetitions(segments, self.checkpoints);
        (repetitions * segments - reach(self.checkpoints + 1, repetitions - 1)) * self.tape_steps
    }

    /// Calls `perform` with each action of a `pass` in turn. No action spans more than `block` steps.
    pub fn run(&self, pass: Pass, block: usize, mut perform: impl FnMut(Action) -> Result<()>) -> Result<()> {
        let mut current = Pass::Forward;
        let mut perform = |action: Action| {
            if matches!(action, Action::Reverse(_)) {
                current = Pass::Backward;
            }
            if current == pass { perform(action) } else { Ok(()) }
        };
        let span = |from: usize, to: usize| from * self.tape_steps..(to * self.tape_steps).min(self.steps);
        let segments = self.steps.div_ceil(self.tape_steps);
        let mut saved: Vec<usize> = Vec::new();
        if segments > 1 {
            saved.push(0);
            perform(Action::Save(0))?;
        }
        for end in (1..=segments).rev() {
            let first = end == segments;
            let mut position = saved.last().copied().unwrap_or(0);
            if !first {
                perform(Action::Restore(saved.len() - 1))?;
            }
            while position + 1 < end {
                let next = position + stride(end - position, self.checkpoints + 1 - saved.len());
                for steps in blocks(span(position, next), block) {
                    perform(Action::Advance { steps, first, record: false })?;
                }
                position = next;
                if position + 1 < end {
                    perform(Action::Save(saved.len()))?;
                    saved.push(position);
                }
            }
            for steps in blocks(span(position, end), block) {
                perform(Action::Advance { steps, first, record: true })?;
            }
            if pass == Pass::Forward {
                break;
            }
            for steps in blocks(span(position, end), block).rev() {
                perform(Action::Reverse(steps))?;
            }
            if saved.last() == Some(&position) {
                saved.pop();
            }
        }
        Ok(())
    }
}

/// `steps` in pieces of at most `block`.
pub fn blocks(steps: Range<usize>, block: usize) -> impl DoubleEndedIterator<Item = Range<usize>> {
    let end = steps.end;
    steps.step_by(block).map(move |start| start..(start + block).min(end))
}

/// C(c + t, c): how many segments c checkpoints reverse when none is repeated more than t times.
fn reach(checkpoints: usize, repetitions: usize) -> usize {
    let (few, many) = (checkpoints.min(repetitions), checkpoints.max(repetitions));
    (1..=few).fold(1, |count: usize, index| count.saturating_mul(many + index) / index)
}

fn repetitions(segments: usize, checkpoints: usize) -> usize {
    (1..segments).find(|&count| reach(checkpoints, count) >= segments).unwrap_or(1)
}

/// How far to advance before the next checkpoint. `checkpoints` counts the one just behind us.
fn stride(segments: usize, checkpoints: usize) -> usize {
    if checkpoints == 1 {
        return segments - 1;
    }
    let fewer = repetitions(segments, checkpoints) - 1;
    reach(checkpoints, fewer).min(segments - reach(checkpoints - 1, fewer))
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use tangentflow_testing::seeded;

    /// Plays a schedule on a stepper whose state is its step number; returns the untaped steps.
    fn play(schedule: Schedule, block: usize) -> usize {
        let (mut state, mut observed, mut adjoint, mut untaped) = (0, 0, schedule.steps, 0);
        let mut slots = vec![usize::MAX; schedule.checkpoints];
        let mut tape = vec![usize::MAX; schedule.tape_steps];
        let mut perform = |action| {
            match action {
                Action::Advance { steps, first, record } => {
                    assert_eq!(steps.start, state);
                    assert_eq!(first, steps.start == observed);
                    state = steps.end;
                    observed = observed.max(state);
                    if record {
                        steps.for_each(|step| tape[step % schedule.tape_steps] = step);
                    } else {
                        untaped += steps.len();
                    }
                }
                Action::Save(slot) => slots[slot] = state,
                Action::Restore(slot) => state = slots[slot],
                Action::Reverse(steps) => {
                    assert_eq!((steps.end, observed), (adjoint, schedule.steps));
                    adjoint = steps.start;
                    assert!(steps.into_iter().all(|step| tape[step % schedule.tape_steps] == step));
                }
            }
            Ok(())
        };
        for pass in [Pass::Forward, Pass::Backward] {
            schedule.run(pass, block, &mut perform).unwrap();
        }
        assert_eq!(adjoint, 0);
        untaped
    }

    proptest! {
        #![proptest_config(seeded(200))]
        #[test]
        fn every_step_is_reversed_within_the_budget(steps in 1..400_usize, states in 6..200_usize, block in 1..9_usize) {
            let schedule = Schedule::within(steps, 4, states, usize::MAX).unwrap();
            prop_assert!(schedule.stored_states(4) <= states);
            prop_assert_eq!(play(schedule, block), schedule.recomputed_steps());
        }
    }

    #[test]
    fn recomputation_matches_an_exhaustive_search() {
        let mut fewest = vec![vec![0; 41]; 6];
        for checkpoints in 1..6 {
            for steps in 2..41 {
                let split = |at: usize| at + fewest[checkpoints][at] + fewest[checkpoints - 1][steps - at];
                let best = if checkpoints == 1 {
                    steps * (steps - 1) / 2
                } else {
                    (1..steps).map(split).min().unwrap()
                };
                fewest[checkpoints][steps] = best;
                assert_eq!(play(Schedule { steps, tape_steps: 1, checkpoints }, 100), best);
            }
        }
    }

    #[test]
    fn everything_is_stored_when_it_fits() {
        assert_eq!(Schedule::within(100, 4, 401, usize::MAX).unwrap().recomputed_steps(), 0);
        assert_eq!(Schedule::within(100, 4, 5, usize::MAX), None);
    }
}
