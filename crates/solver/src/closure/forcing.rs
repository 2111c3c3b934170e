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
    /// Which of the histories of a random forcing it feels.
    pub realisation: u64,
}

pub trait Unsteady: Send + Sync {
    /// In the top layer, and with no more modes than the solver has.
    fn at(&self, time: f64, realisation: u64) -> Spectrum;

    /// All that it depends on, for the cache.
    fn identity(&self) -> String;
}

impl Clock {
    pub fn at(start: f64, realisation: u64) -> Self {
        Self { start, elapsed: 0, realisation }
    }

    /// For this `member` of a free run, whose random forcing no DNS has felt.
    pub fn set_free(self, member: usize) -> Self {
        Self { realisation: u64::MAX - member as u64, ..self }
    }
}
