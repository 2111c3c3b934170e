//! The seam between the GPU stepper and its two kinds of transform.

use wgpu::ComputePass;

use super::layout::Step;

/// The transforms and products of a stage. `page` is the page of the tape.
pub trait Passes: Send {
    /// Prepares the first stage of a call.
    fn begin(&self, pass: &mut ComputePass, step: Step);
    fn forward(&self, pass: &mut ComputePass, page: usize, step: Step);
    fn backward(&self, pass: &mut ComputePass, page: usize, step: Step);
}
