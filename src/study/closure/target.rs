//! The target: which windows there are, and what is kept of each.

use serde::{Deserialize, Serialize};

use super::{dns, series};
use crate::Result;
use crate::closure::functional::Functional;
use crate::closure::problem::Window;
use crate::config::closure::{ClosureConfig, TargetConfig};
use crate::engine::Engine;
use crate::spectral::Spectrum;
use crate::study::Context;
use crate::study::case::Scope;

/// The most modes of an unfiltered field that are kept for its picture.
pub const PICTURED_CUTOFF: usize = 255;

/// What to cut from the target. Lengths are in LES steps.
pub struct Plan {
    /// For each window in order of time: 0 for training, 1 for validation, 2 for test.
    pub roles: Vec<usize>,
    pub steps: usize,
    pub gap: usize,
    pub free_run: usize,
    pub with_references: bool,
}

#[derive(Serialize, Deserialize)]
pub struct Target {
    /// Training, validation and test.
    pub windows: [Vec<Window>; 3],
    /// What follows the last window.
    pub free_run: Option<Window>,
    /// The first window's last state: unfiltered, and filtered.
    pub end: [Spectrum; 2],
}

/// Every kind of window is spread evenly over the whole DNS, with training at both ends. A closure
/// trained on one stretch would meet larger s on a later one than it had ever seen.
fn interleaved([training, validation, test]: [usize; 3]) -> Vec<usize> {
    let places = |role: usize, count: usize, offset: f64, intervals: usize| {
        (0..count).map(move |index| ((index as f64 + offset) / intervals as f64, role))
    };
    let mut all: Vec<(f64, usize)> = places(0, training, 0.0, training.max(2) - 1)
        .chain(places(1, validation, 0.25, validation))
        .chain(places(2, test, 0.75, test))
        .collect();
    all.sort_by(|a, b| a.0.total_cmp(&b.0));
    all.into_iter().map(|(_, role)| role).collect()
}

impl Plan {
    pub fn of_windows(config: &ClosureConfig, scope: Scope) -> Self {
        let mut plan = Self {
            roles: interleaved(config.windows.counts),
            gap: config.windows.gap,
            free_run: config.windows.free_run,
            ..Self::single(config, config.steps)
        };
        if scope == Scope::Training {
            plan.roles.truncate(plan.roles.iter().rposition(|&role| role == 0).map_or(0, |last| last + 1));
            plan.free_run = 0;
        }
        plan
    }

    pub fn single(config: &ClosureConfig, steps: usize) -> Self {
        Self {
            roles: vec![0],
            steps,
            gap: 0,
            free_run: 0,
            with_references: config.functionals.contains(&Functional::Vorticity),
        }
    }

    /// Without any spin-up.
    pub fn total_steps(&self) -> usize {
        self.roles.len() * (self.steps + self.gap) - self.gap + self.free_run
    }
}

impl Target {
    pub fn build(config: &ClosureConfig, plan: &Plan, engine: &Engine, context: &Context) -> Result<Self> {
        let (in_order, free_run, end) = match &config.target {
            TargetConfig::Dns { grid, stride, start, spin_up } => {
                dns::cut(config, plan, (*grid, *stride), start, *spin_up, engine, context)?
            }
            TargetConfig::Series { source, interval } => {
                series::cut(config, plan, source, *interval, engine, context.monitor)
                    .map_err(|error| error.about("target.snapshots"))?
            }
        };
        let mut windows: [Vec<Window>; 3] = Default::default();
        in_order.into_iter().zip(&plan.roles).for_each(|(window, &role)| windows[role].push(window));
        Ok(Self {
            windows,
            free_run,
            end: [end.filtered(end.cutoff().min(PICTURED_CUTOFF)), end.filtered(config.cutoff)],
        })
    }
}

/// The windows in order of time, the free run, and the unfiltered state at the end of the first window.
pub type Cut = (Vec<Window>, Option<Window>, Spectrum);

#[cfg(test)]
mod tests {
    #[test]
    fn held_out_windows_lie_between_training_windows() {
        assert_eq!(super::interleaved([5, 2, 2]), [0, 1, 0, 2, 0, 1, 0, 2, 0]);
        assert_eq!(super::interleaved([1, 1, 1]), [0, 1, 2]);
    }
}
