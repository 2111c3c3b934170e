//! The seam between the GPU stepper and its two kinds of transform.

use super::layout::Step;
use crate::gpu::Pass;

/// The transforms and products of a stage. `page` is the page of the tape.
pub trait Passes: Send {
    /// Prepares the first stage of a call.
    fn begin(&self, pass: &mut Pass, step: Step);
    fn forward(&self, pass: &mut Pass, page: usize, step: Step);
    fn backward(&self, pass: &mut Pass, page: usize, step: Step);
}
