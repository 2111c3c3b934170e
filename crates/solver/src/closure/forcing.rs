//! Forcing that changes with time. The host finds it for each stage, so both backends feel the same.

use crate::spectral::Spectrum;

/// Where a member is in its flow's history.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Clock {
    /// The time at which its run began.
    pub start: f64,
    /// The solver's steps from then to the member's initial state. They are counted, so that a run gives the same bits
    /// however it is cut into legs.
    pub elapsed: usize,
}

pub trait Unsteady: Send + Sync {
    /// In the top layer, and with no more modes than the solver has.
    fn at(&self, time: f64) -> Spectrum;

    /// All that it depends on, for the cache.
    fn identity(&self) -> String;
}

impl Clock {
    pub fn at(start: f64) -> Self {
        Self { start, elapsed: 0 }
    }
}
