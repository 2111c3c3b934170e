//! How long jobs tell their caller what they are doing, and learn that they should stop.

use crate::{Error, Result};

/// Receives progress and messages. Every method does nothing by default.
pub trait Monitor: Sync {
    /// A fact worth knowing.
    fn note(&self, _message: &str) {}
    /// Something that may make the results misleading.
    fn warn(&self, _message: &str) {}
    /// `done` of the `total` units of `task` are finished.
    fn progress(&self, _task: &str, _done: usize, _total: usize, _detail: &str) {}
    /// Whether the job should stop with [`Error::Interrupted`]. Asked several times a second.
    fn interrupted(&self) -> bool {
        false
    }
}

/// A [`Monitor`] that ignores everything.
#[derive(Clone, Copy, Debug, Default)]
pub struct Silent;

impl Monitor for Silent {}

pub fn stop_if_asked(monitor: &dyn Monitor) -> Result<()> {
    if monitor.interrupted() { Err(Error::Interrupted) } else { Ok(()) }
}
