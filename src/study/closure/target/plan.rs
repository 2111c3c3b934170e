//! Which windows there are, and what is kept of each.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::closure::forcing::Clock;
use crate::closure::problem::Window;
use crate::closure::trajectory::SnapshotSink;
use crate::config::closure::ClosureConfig;
use crate::spectral::Spectrum;
use crate::study::case::Scope;
use crate::team::from_owner;
use crate::{Result, Team};

/// The most modes of an unfiltered field that are kept for its picture.
pub const PICTURED_CUTOFF: usize = 255;
const SUBGRID_SAMPLES: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Training,
    Validation,
    Test,
}

impl Role {
    /// Whether this rank compares the fields of the window at this `place` among its kind. Rank 0
    /// keeps all of them, for the results.
    pub fn needs_fields(self, place: usize, team: &dyn Team) -> bool {
        team.rank() == 0 || (self != Self::Test && place % team.size() == team.rank())
    }
}

/// What to cut from the target. Lengths are in LES steps.
pub struct Plan<'a> {
    /// For each window in order of time.
    pub roles: Vec<Role>,
    pub steps: usize,
    pub gap: usize,
    pub overlap: usize,
    pub free_run: usize,
    /// The steps between the fields that are kept of a window, if any are.
    pub compared_every: Option<usize>,
    /// The most windows whose subgrid forcing is found.
    pub subgrid_samples: usize,
    /// Whether the time that its DNS will take has been told already.
    pub is_announced: bool,
    /// Takes the fields of a lone window.
    pub sink: Option<SnapshotSink<'a>>,
}

/// Every kind of window is spread evenly over the whole DNS, with training at both ends. A closure
/// trained on one stretch would meet larger s on a later one than it had ever seen.
fn interleaved([training, validation, test]: [usize; 3]) -> Vec<Role> {
    let places = |role: Role, count: usize, offset: f64, intervals: usize| {
        (0..count).map(move |index| ((index as f64 + offset) / intervals as f64, role))
    };
    let mut all: Vec<(f64, Role)> = places(Role::Training, training, 0.0, training.max(2) - 1)
        .chain(places(Role::Validation, validation, 0.25, validation))
        .chain(places(Role::Test, test, 0.75, test))
        .collect();
    all.sort_by(|a, b| a.0.total_cmp(&b.0));
    all.into_iter().map(|(_, role)| role).collect()
}

impl Plan<'_> {
    pub fn of_windows(config: &ClosureConfig, scope: Scope) -> Self {
        let mut plan = Self {
            roles: interleaved(config.windows.counts),
            gap: config.windows.gap,
            overlap: config.windows.overlap,
            free_run: config.windows.free_run,
            ..Self::single(config, config.steps)
        };
        if scope == Scope::Training {
            plan.roles.truncate(
                plan.roles.iter().rposition(|&role| role == Role::Training).map_or(0, |last| last + 1),
            );
            (plan.free_run, plan.subgrid_samples) = (0, 0);
        }
        plan
    }

    pub fn single(config: &ClosureConfig, steps: usize) -> Self {
        Self {
            roles: vec![Role::Training],
            steps,
            gap: 0,
            overlap: 0,
            free_run: 0,
            compared_every: config.compared_every().map(|every| every.min(steps)).filter(|&every| every > 0),
            sink: None,
            is_announced: false,
            subgrid_samples: if steps > 0 { SUBGRID_SAMPLES } else { 0 },
        }
    }

    pub fn has_subgrid(&self, window: usize) -> bool {
        self.subgrid_samples > 0 && window.is_multiple_of(self.roles.len().div_ceil(self.subgrid_samples))
    }

    /// Gives every rank all the windows, from those that each holds by their number. They go one
    /// at a time, so that no rank ever has all the fields that it has no use for.
    pub fn hand_out(&self, mut held: BTreeMap<usize, Window>, team: &dyn Team) -> Result<Vec<Window>> {
        let mut places = [0; 3];
        let receive = |(index, &role): (usize, &Role)| {
            let window = from_owner(team, held.remove(&index))?;
            places[role as usize] += 1;
            Ok(if role.needs_fields(places[role as usize] - 1, team) {
                window
            } else {
                Window { reference: Vec::new(), ..window }
            })
        };
        self.roles.iter().enumerate().map(receive).collect()
    }

    /// The fields that are kept of a window after its first.
    pub fn references(&self) -> usize {
        self.compared_every.map_or(0, |every| self.steps / every)
    }

    /// Without any spin-up.
    pub fn total_steps(&self) -> usize {
        self.span(0..self.roles.len()) + self.free_run
    }

    /// From the start of the first of some consecutive `windows` to the end of the last.
    pub fn span(&self, windows: Range<usize>) -> usize {
        self.steps + windows.skip(1).map(|window| self.delay(window)).sum::<usize>()
    }

    /// From the start of the window before to that of this `window`. What is held out overlaps nothing.
    pub fn delay(&self, window: usize) -> usize {
        let may_overlap = self.roles[window - 1..=window] == [Role::Training; 2];
        self.steps + self.gap - if may_overlap { self.overlap } else { 0 }
    }
}

/// A stretch of the target beyond its windows, and the fields that are wanted after its first.
#[derive(Clone, Copy)]
pub struct Stretch {
    pub steps: usize,
    pub snapshots: usize,
}

/// What a stretch gave.
pub struct Received {
    pub clock: Clock,
    /// Filtered, from its first to its last.
    pub states: Vec<Spectrum>,
    /// The last, before it was filtered.
    pub unfiltered: Spectrum,
}

pub type Receiver<'a> = &'a mut dyn FnMut(Received) -> Result<()>;

/// The windows in order of time, the free run, and the unfiltered state at the end of the first window.
pub type Cut = (Vec<Window>, Option<Window>, Spectrum);

#[cfg(test)]
mod tests {
    #[test]
    fn held_out_windows_lie_between_training_windows() {
        use super::Role::{Test, Training, Validation};
        let period = [Training, Validation, Training, Test];
        assert_eq!(super::interleaved([5, 2, 2]), [&period[..], &period, &[Training]].concat());
        assert_eq!(super::interleaved([1, 1, 1]), [Training, Validation, Test]);
    }
}
