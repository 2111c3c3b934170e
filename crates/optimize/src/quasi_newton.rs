//! The search of a smooth landscape: the quasi-Newton step, judged off the manifold by the
//! Lagrangian. Only the trial that is accepted is retracted.

use super::direction::{InverseHessian, Memory};
use super::linearisation::{Linearisation, Proposal, lagrangian, lagrangian_derivative};
use super::retraction::{Origin, effort, retract_one};
use super::session::{Point, Session};
use super::tangent::Tangent;
use crate::Result;
use crate::numeric::{add_scaled, displaced, dot, largest_magnitude, scaled};

/// The share of the predicted decrease that a step must reach (Armijo's condition).
const SUFFICIENT: f64 = 1e-4;
/// Trials before a retraction, and retractions before the search gives up.
const TRIALS: usize = 8;
const ATTEMPTS: usize = 3;
/// Solves that a retraction may take, for each unit of `effort`.
const RETRACTION_BUDGET: usize = 7;
const PATIENCE: usize = 3;
/// The factors by which one trial may shorten or lengthen the step.
const CHANGE: [f64; 2] = [0.1, 10.0];
/// A step within these factors of the parabola's minimum is kept: when the next trial is nearly
/// free, and when it is not.
const CLOSE_ENOUGH: [f64; 2] = [1.1, 1.6];
/// A step is only lengthened while its sag retracts in a few solves. Beyond the largest, the
/// Lagrangian no longer says what J would be on the manifold.
const EASY_SAG: f64 = 0.1;
const LARGEST_SAG: f64 = 0.5;
/// Steps further apart than this factor have room for a trial between them. It is no ratio of the
/// other constants, since round-off would decide a tie.
const WIDE_GAP: f64 = 2.7;
/// The first step changes the control by at most this multiple of its size, and no step by more.
const FIRST_REACH: f64 = 0.5;
const REACH: f64 = 15.0;
/// The multiples of the step that are tried together, as far as a batch is free.
const LADDER: [f64; 4] = [1.0, 2.5, 0.4, 6.0];

/// A step along the direction, before or after its solve.
struct Trial {
    step: f64,
    proposal: Proposal,
    multipliers: Vec<f64>,
    /// The change of the Lagrangian, as the derivatives predict it and as it was found.
    predicted: f64,
    found: f64,
    /// The way along the normals over the length of the step. It grows in proportion to the step.
    sag: f64,
    point: Option<Point>,
}

struct Search<'a> {
    linearisation: Linearisation<'a>,
    direction: Vec<f64>,
    bending: Vec<f64>,
}

/// The accepted step, its point on the manifold, and how the constraints bent on the way. `None` if
/// the model has failed. The origin's tangent space says which entries are pinned.
pub fn search(
    session: &mut Session,
    origin: &Origin,
    memory: &Memory,
) -> Result<Option<(f64, Point, Vec<f64>)>> {
    let (problem, settings, derivative) =
        (&*session.problem, session.settings, &origin.derivatives.objective.0);
    let tangent =
        Tangent::new(problem, origin.derivatives, settings.equalities(), origin.tangent.pinned.clone());
    let size = settings.size_of(origin.control);
    let metric = memory.inverse_hessian(problem, &tangent).unwrap_or_else(|| {
        // A misfit cannot fall by more than itself.
        let gradient = tangent.gradient(problem, derivative);
        let to_zero =
            Some(origin.values.objective.abs() / dot(derivative, &gradient)).filter(|&step| step > 0.0);
        InverseHessian::steepest(
            &tangent,
            (FIRST_REACH * size / largest_magnitude(&gradient)).min(to_zero.unwrap_or(f64::MAX)),
        )
    });
    let direction = scaled(-1.0, &metric.apply(problem, derivative));
    let mut longest = REACH * size / largest_magnitude(&direction);
    if !longest.is_normal() || !direction.iter().all(|entry| entry.is_finite()) {
        return Ok(None);
    }
    let linearisation =
        Linearisation::new(problem, settings, Origin { tangent: &tangent, ..*origin }, &metric);
    let mut search = Search { linearisation, direction, bending: memory.bending.clone() };
    for _ in 0..ATTEMPTS {
        let Some(Trial { step, proposal, predicted, point: Some(point), .. }) =
            search.best_trial(session, longest)?
        else {
            break;
        };
        let point = retract_one(
            session,
            &search.linearisation.origin_of(&proposal),
            point,
            RETRACTION_BUDGET * effort(session),
            PATIENCE,
        )?;
        if session.is_feasible(&point.values)
            && point.values.objective - origin.values.objective < SUFFICIENT * predicted
        {
            return Ok(Some((step, point, search.bending)));
        }
        longest = step / 3.0;
    }
    Ok(None)
}

impl Trial {
    fn is_sufficient(&self) -> bool {
        self.found < SUFFICIENT * self.predicted
    }

    /// The minimum of the parabola with the predicted slope and the value found, as a multiple of the step.
    fn improvement(&self) -> f64 {
        let curvature = self.found - self.predicted;
        let most = (EASY_SAG / self.sag).clamp(1.0, CHANGE[1]);
        match curvature {
            f64::INFINITY if self.sag > 0.0 => (EASY_SAG / self.sag).clamp(CHANGE[0], 0.5),
            f64::INFINITY => 0.25,
            _ if curvature <= 0.0 => most,
            _ => (-0.5 * self.predicted / curvature).clamp(CHANGE[0], most),
        }
    }
}

impl Search<'_> {
    /// Starts from a step of one, and follows parabolas while they promise much more.
    fn best_trial(&mut self, session: &mut Session, longest: f64) -> Result<Option<Trial>> {
        let rungs = LADDER.into_iter().take(session.problem.free_batch().max(1));
        let mut steps: Vec<f64> =
            rungs.map(|rung| rung * longest.min(1.0)).filter(|&step| step <= longest).collect();
        let mut best: Option<Trial> = None;
        for round in 0..TRIALS {
            let lowest = self
                .solve(session, &steps)?
                .into_iter()
                .min_by(|a, b| a.found.total_cmp(&b.found).then(a.step.total_cmp(&b.step)));
            let Some(trial) = lowest else { break };
            let next = (trial.step * trial.improvement()).min(longest);
            // Under constraints a second trial is nearly free, since it is also the first correction.
            let is_off = trial.point.as_ref().is_some_and(|point| !session.is_feasible(&point.values));
            let close_enough = if is_off && round == 0 { CLOSE_ENOUGH[0] } else { CLOSE_ENOUGH[1] };
            let is_settled =
                trial.is_sufficient() && (next / trial.step).max(trial.step / next) < close_enough;
            match &best {
                // Longer was worse. The minimum lies between, unless the steps are close.
                Some(known) if trial.found >= known.found => {
                    if trial.step < WIDE_GAP * known.step {
                        break;
                    }
                    steps = vec![(trial.step * known.step).sqrt()];
                    continue;
                }
                _ if trial.is_sufficient() => best = Some(trial),
                _ => {}
            }
            if is_settled {
                break;
            }
            steps = vec![next];
        }
        Ok(best)
    }

    /// The trials at those `steps` that promise a decrease.
    fn solve(&mut self, session: &mut Session, steps: &[f64]) -> Result<Vec<Trial>> {
        let mut trials: Vec<Trial> = steps.iter().map(|&step| self.propose(session, step)).collect();
        trials.retain(|trial| trial.predicted < 0.0);
        let (origin, settings) = (self.linearisation.origin, session.settings);
        let points =
            session.try_controls(trials.iter().map(|trial| trial.proposal.control.clone()).collect())?;
        let mut lowest = f64::INFINITY;
        for (trial, point) in trials.iter_mut().zip(points) {
            let Some(point) = point else { continue };
            let excess = |index: usize| point.values.constraints[index] - settings.constraints[index].level();
            let bent = |index: usize| excess(index) - self.linearisation.excess(index, &point.control);
            trial.sag = largest_magnitude(&trial.proposal.tangent.correction(point.control.len(), bent))
                / largest_magnitude(&displaced(&point.control, -1.0, origin.control));
            if trial.sag <= LARGEST_SAG {
                trial.found =
                    lagrangian(settings, &trial.multipliers, &point.values) - origin.values.objective;
            }
            if trial.found < lowest {
                let bend = |index: usize| bent(index) / (-trial.step * trial.predicted);
                (lowest, self.bending) = (trial.found, (0..settings.constraints.len()).map(bend).collect());
            }
            trial.point = Some(point);
        }
        Ok(trials)
    }

    /// A constraint leaves its tangent with the square of the step, so the trial leans against the
    /// bending that was last seen.
    fn propose(&self, session: &Session, step: f64) -> Trial {
        let origin = self.linearisation.origin;
        let mut proposal = self.linearisation.nearest(session.problem, &scaled(step, &self.direction));
        let multipliers = proposal.tangent.multipliers(origin.derivatives);
        let change = displaced(&proposal.control, -1.0, origin.control);
        let predicted = lagrangian(session.settings, &multipliers, origin.values) - origin.values.objective
            + dot(&lagrangian_derivative(&multipliers, origin.derivatives), &change);
        let lean = proposal
            .tangent
            .correction(change.len(), |index| step * predicted * self.bending.get(index).unwrap_or(&0.0));
        if largest_magnitude(&lean) <= largest_magnitude(&change) {
            add_scaled(&mut proposal.control, 1.0, &lean);
        }
        Trial { step, proposal, multipliers, predicted, found: f64::INFINITY, sag: 0.0, point: None }
    }
}
