//! Makes the target, from our DNS or from the user's series.

mod consistency;
mod dns;
mod later_snapshots;
pub mod plan;
pub mod reference;
mod series;
mod stretches;

use serde::{Deserialize, Serialize};

pub use self::dns::realisations;
use self::plan::{PICTURED_CUTOFF, Plan, Role};
use crate::closure::calibration::mean_target;
use crate::closure::functional::Integral;
use crate::closure::problem::Window;
use crate::config::closure::{ClosureConfig, TargetConfig};
use crate::engine::Engine;
use crate::spectral::Spectrum;
use crate::study::context::Context;
use crate::team::from_owner;
use crate::{Result, Team};

#[derive(Serialize, Deserialize)]
pub struct Target {
    /// Training, validation and test.
    windows: [Vec<Window>; 3],
    /// What follows the last window.
    pub free_run: Option<Window>,
    /// The first window's last state: unfiltered, and filtered.
    pub end: [Spectrum; 2],
}

impl Target {
    pub fn build(config: &ClosureConfig, plan: &Plan, engine: &Engine, context: &Context) -> Result<Self> {
        let (in_order, free_run, end) = match &config.target {
            TargetConfig::Dns(keys) => dns::cut(config, plan, keys, engine, context)?,
            TargetConfig::Series { source, interval } => {
                let cut = || series::cut(config, plan, source, *interval, engine, context.monitor);
                let (windows, rest) = match (context.team.rank() == 0)
                    .then(cut)
                    .transpose()
                    .map_err(|error| error.about("target.snapshots"))?
                {
                    Some((windows, free_run, end)) => (windows, Some((free_run, end))),
                    None => (Vec::new(), None),
                };
                let windows = plan.hand_out((0..).zip(windows).collect(), context.team)?;
                from_owner(context.team, rest).map(|(free_run, end)| (windows, free_run, end))?
            }
        };
        let mut windows: [Vec<Window>; 3] = Default::default();
        in_order.into_iter().zip(&plan.roles).for_each(|(window, &role)| windows[role as usize].push(window));
        Ok(Self {
            windows,
            free_run,
            end: [end.filtered(end.cutoff().min(PICTURED_CUTOFF)), config.filtered(&end)],
        })
    }

    /// Drops the fields that this rank does not compare.
    pub fn keep_own_fields(&mut self, team: &dyn Team) {
        for (windows, role) in self.windows.iter_mut().zip([Role::Training, Role::Validation, Role::Test]) {
            let foreign =
                windows.iter_mut().enumerate().filter(|(place, _)| !role.needs_fields(*place, team));
            foreign.for_each(|(_, window)| window.reference = Vec::new());
        }
    }

    pub fn training(&self) -> &[Window] {
        &self.windows[Role::Training as usize]
    }

    pub fn validation(&self) -> &[Window] {
        &self.windows[Role::Validation as usize]
    }

    pub fn test(&self) -> &[Window] {
        &self.windows[Role::Test as usize]
    }

    /// The time at which the last window ends.
    pub fn end_time(&self, config: &ClosureConfig) -> f64 {
        self.windows.iter().flatten().map(|window| window.start_time).fold(0.0, f64::max)
            + config.steps as f64 * config.dt
    }

    /// The rms of the filtered vorticity in the top layer, on the training windows.
    pub fn vorticity(&self, config: &ClosureConfig) -> f64 {
        match self.training() {
            [lone] if lone.target.steps() == 0 => {
                config.physics.vorticity(&lone.initial, 0).variance().sqrt()
            }
            windows => (2.0 * mean_target(windows, Integral::Enstrophy)).sqrt() / config.physics.length,
        }
    }
}
