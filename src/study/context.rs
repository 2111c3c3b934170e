//! Where a job runs, and whom it talks to.

use std::path::PathBuf;

use crate::{Alone, Hardware, Monitor, Silent, Team};

/// Where a job runs, and whom it talks to. Start from the default and change what you need.
#[derive(Clone)]
#[non_exhaustive]
pub struct Context<'a> {
    /// The backend, the precision and the budgets.
    pub hardware: Hardware,
    /// Where DNS results are kept between jobs. The default is `$TANGENTFLOW_CACHE`, or else
    /// `tangentflow` in the user's cache folder.
    pub cache: PathBuf,
    /// Receives progress and warnings.
    pub monitor: &'a dyn Monitor,
    /// The processes that share the windows of a job.
    pub team: &'a dyn Team,
}

impl Default for Context<'_> {
    fn default() -> Self {
        let usual = || dirs::cache_dir().unwrap_or_else(std::env::temp_dir).join("tangentflow");
        let cache = std::env::var_os("TANGENTFLOW_CACHE")
            .filter(|path| !path.is_empty())
            .map_or_else(usual, PathBuf::from);
        Self { hardware: Hardware::default(), cache, monitor: &Silent, team: &Alone }
    }
}
