//! The first iteration of a run that trains on minibatches.

use super::history::History;
use super::prepare::Prepared;
use crate::numeric::{displaced, percent};
use crate::optimize::minibatch::{Adam, Schedule, Smoothing};
use crate::{Error, Monitor, Result};

/// The steps between two saves of the state.
const SAVE_EVERY: usize = 20;
/// The last steps saw few windows. If another blows up, the control goes these shares of the way back to the first.
const RETREATS: [f64; 7] = [0.0, 0.03, 0.06, 0.12, 0.25, 0.5, 1.0];

/// Takes the steps that are left, and then adds an iterate: their result, retracted on all the windows.
pub fn train(
    history: &mut History,
    prepared: &mut Prepared,
    schedule: &Schedule,
    monitor: &dyn Monitor,
    mut save: impl FnMut(&Prepared, &mut History) -> Result<()>,
) -> Result<()> {
    let mut adam = history
        .adam
        .clone()
        .unwrap_or_else(|| Adam::new(history.state.control().to_vec(), &history.state.latest().values));
    let mut smoothing = None;
    while adam.steps < schedule.steps {
        let problem = prepared.case.sampled().expect("only a closure's configuration has minibatches");
        let smoothing = smoothing.get_or_insert_with(|| Smoothing::of(problem, adam.control.len()));
        adam.step(problem, &prepared.settings, schedule, smoothing)?;
        let detail = format!("J/J₀ ≈ {:.3}, violation ≈ {:.1e}", adam.objective, adam.violation());
        monitor.progress("minibatch", adam.steps, schedule.steps, &detail);
        if adam.steps.is_multiple_of(SAVE_EVERY) || adam.steps == schedule.steps {
            history.adam = Some(adam.clone());
            save(prepared, history)?;
        }
    }
    let start = history.state.control().to_vec();
    let mut outcome = Ok(());
    for share in RETREATS {
        let control = displaced(&adam.control, share, &displaced(&start, -1.0, &adam.control));
        outcome = history.restore_after_minibatches(prepared, &control);
        if !matches!(outcome, Err(Error::Diverged(_))) {
            if share > 0.0 && outcome.is_ok() {
                let share = percent(share);
                monitor.warn(&format!(
                    "the trained closure blew up in one of the windows, so it was taken {share} of the way back to the first; it is barely stable, so lower les.dt or optimizer.rate"
                ));
            }
            break;
        }
    }
    outcome.map(|()| history.adam = None)
}
