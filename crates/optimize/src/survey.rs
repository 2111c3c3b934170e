//! The wide search under retraction.
//!
//! In a rough landscape a retraction takes ten solves or more, and most trials lose. So every trial
//! first gets a few solves, which bring it into the band where the constraints ripple about their
//! levels, and only the most promising points go on to the manifold. If none lowers J, a few short steps
//! are surveyed, and failing those the usual search takes over.

use super::enforcement::{Trial, retract};
use super::retraction::{EarlyExit, Origin, Retraction, advance, effort};
use super::session::{Point, Session};
use crate::Result;
use crate::numeric::displaced;

/// Solves along the normals that every trial gets, for each unit of `effort`.
const FIRST_SOLVES: usize = 2;
/// A trial with a smaller violation is in the band already.
const BAND: f64 = 1e-3;
/// A violation of 1 % counts as much against a point as this many per cent of the objective.
const PENALTY: f64 = 10.0;
const CANDIDATES: usize = 6;
/// Nothing is interpolated, so it is enough to know that a trial loses.
const FOR_RANKING: EarlyExit = EarlyExit { violation: 1e-2, uncertainty: 0.5, patience: 3 };

/// The best admissible point found from the `steps` along `direction`, with its step, if it beats
/// the origin.
pub fn survey(
    session: &mut Session,
    origin: &Origin,
    direction: &[f64],
    steps: &[f64],
) -> Result<Option<(f64, Point)>> {
    let settings = session.settings;
    let violation = |point: &Point| settings.violation(&point.values.constraints);
    let merit =
        |point: &Point| point.values.objective + PENALTY * point.values.objective.abs() * violation(point);

    let controls = steps.iter().map(|&step| displaced(origin.control, step, direction)).collect();
    let mut candidates: Vec<(f64, Point)> = steps
        .iter()
        .zip(session.try_controls(controls)?)
        .filter_map(|(&step, point)| Some((step, point?)))
        .collect();
    let mut retractions: Vec<Retraction> =
        candidates.iter().map(|(_, point)| Retraction::probing(session, origin, point.clone())).collect();
    for _ in 0..FIRST_SOLVES * effort(session) {
        advance(
            session,
            origin,
            retractions.iter_mut().filter(|retraction| violation(&retraction.latest) > BAND),
        )?;
        for ((_, candidate), retraction) in candidates.iter_mut().zip(&retractions) {
            if merit(&retraction.latest) < merit(candidate) {
                *candidate = retraction.latest.clone();
            }
        }
    }

    candidates.sort_by(|a, b| merit(&a.1).total_cmp(&merit(&b.1)));
    let (steps, points): (Vec<f64>, _) =
        candidates.into_iter().take(CANDIDATES).map(|(step, point)| (step, Some(point))).unzip();
    let trials = retract(session, origin, points, origin.values.objective, FOR_RANKING)?;
    let gains = steps.into_iter().zip(trials).filter_map(|(step, trial)| match trial {
        Trial::Admissible(point) if point.values.objective < origin.values.objective => Some((step, point)),
        _ => None,
    });
    Ok(gains.min_by(|a, b| a.1.values.objective.total_cmp(&b.1.values.objective)))
}
