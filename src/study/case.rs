//! What the jobs need of a PDE, whichever it is.

use super::results::{Control, Results};
use crate::optimize::minibatch::Sampled;
use crate::optimize::{Iterate, Problem, Settings, StopReason, Values};
use crate::{Precision, Result};

/// How much of the target a job needs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scope {
    /// What J and the constraints are made of.
    Training,
    /// Also the windows that are held out, and the free run.
    Everything,
}

pub trait Case {
    fn problem(&mut self) -> &mut dyn Problem;
    /// The same problem, if it is a mean over windows.
    fn sampled(&mut self) -> Option<&mut dyn Sampled> {
        None
    }
    fn steps(&self) -> usize;
    /// The direction of the κ-test.
    fn check_direction(&self, settings: &Settings, initial: &[f64]) -> Result<Vec<f64>>;
    fn initial(&self) -> Vec<f64>;
    /// Each constrained quantity's value in the target.
    fn targets(&mut self) -> Result<Vec<f64>>;
    /// Fills in the settings that depend on the problem, or refuses those that do not apply.
    fn adapt(&self, settings: &mut Settings, precision: Precision) -> Result<()>;
    /// Says what is worth knowing before an optimisation, such as the time of an iteration.
    fn announce_run(&self, _settings: &Settings, _control: &[f64]) -> Result<()> {
        Ok(())
    }
    /// The control whose long run holds the constraints with the `calibrated` numbers at the target's values. `None` if the
    /// long run blew up.
    fn corrected(&mut self, _control: &[f64], _calibrated: &[usize]) -> Result<Option<Vec<f64>>> {
        Ok(None)
    }
    /// The values on the validation windows (not finite after a blow-up) and the targets there.
    fn validate(&mut self, _control: &[f64]) -> Result<Option<(Values, Vec<f64>)>> {
        Ok(None)
    }
    /// Whether the last of the `iterates` fits the data as closely as their noise warrants.
    fn is_within_noise(&self, _iterates: &[Iterate]) -> bool {
        false
    }
    /// The quantity that the paper constrains, over the level that it has there. A free run
    /// follows it, to show the drift that a constraint would prevent.
    fn usual_constraint(&mut self, control: &[f64]) -> Result<f64>;
    fn control(&self, control: &[f64]) -> Control;
    /// Describes the optimised `control` beside the `initial` one.
    fn results(&mut self, initial: &[f64], control: &[f64], stop_reason: StopReason) -> Result<Results>;
}

/// A smooth function of about this `size`, at `points` from 0 to `end`.
pub fn usual_direction(size: f64, points: &[f64], end: f64) -> Vec<f64> {
    points.iter().map(|point| size * (1.0 + 0.5 * (std::f64::consts::PI * point / end).cos())).collect()
}
