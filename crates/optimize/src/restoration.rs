//! Brings an infeasible start onto the manifold.

use super::direction::InverseHessian;
use super::enforcement::approach;
use super::linearisation::Linearisation;
use super::problem::{Derivative, Derivatives};
use super::retraction::{Origin, effort, retract_one};
use super::session::{Point, Session};
use super::tangent::Tangent;
use crate::Result;
use crate::numeric::{displaced, largest_magnitude};

/// Times that the normals are renewed.
const ROUNDS: usize = 50;
/// Newton's step is at most this multiple of the control's size, and is halved at most so often.
const REACH: f64 = 4.0;
const HALVINGS: i32 = 8;
/// A step that leaves less than this share of the violation is followed up without new normals.
const CONVERGING: f64 = 0.25;
/// Where the normals lead nowhere, the control is moved downhill by these multiples of its size.
const NUDGES: [f64; 2] = [0.5, -0.5];

/// A feasible point with its derivatives, or else the nearest that was reached.
pub fn restore(session: &mut Session, start: (Point, Derivatives)) -> Result<(Point, Derivatives)> {
    let settings = session.settings;
    let violation = |point: &Point| settings.violation(&point.values.constraints);
    let (mut nearest, mut current, mut nudges) = (start.clone(), start, NUDGES.into_iter());
    for _ in 0..ROUNDS {
        // Far from a large level the relative violation barely moves, so any real gain counts.
        let required = (1.0 - 1e-6) * violation(&current.0);
        let mut next = follow_normals(session, &current)?.filter(|next| violation(next) < required);
        // A normal vanishes at any extremum of its quantity, such as the energy of a rod at rest.
        while next.is_none()
            && let Some(multiple) = nudges.next()
        {
            next = nudged(session, &nearest, multiple)?;
        }
        let Some(point) = next else { break };
        let derivatives = session.differentiate(&point.control)?;
        current = (point, derivatives);
        if violation(&current.0) < violation(&nearest.0) {
            nearest = current.clone();
        }
        if session.is_feasible(&nearest.0.values) {
            break;
        }
    }
    Ok(nearest)
}

fn follow_normals(
    session: &mut Session,
    (point, derivatives): &(Point, Derivatives),
) -> Result<Option<Point>> {
    let settings = session.settings;
    let tangent = Tangent::new(session.problem, derivatives, settings.equalities(), Vec::new());
    let origin = Origin { control: &point.control, values: &point.values, derivatives, tangent: &tangent };
    session.stop_projecting();
    // One constraint has a root search, which also crosses a rough function.
    if settings.constraints.len() > 1
        && let Some(nearer) = newton(session, origin)?
    {
        return Ok(Some(nearer));
    }
    session.project_with(point.control.len(), |problem, derivative| tangent.gradient(problem, derivative));
    approach(session, &origin)
}

/// The shortest step that meets the bounds and the linearised constraints, halved until it helps.
fn newton(session: &mut Session, origin: Origin) -> Result<Option<Point>> {
    let settings = session.settings;
    let linearisation =
        Linearisation::new(session.problem, settings, origin, &InverseHessian::steepest(origin.tangent, 1.0));
    let proposal = linearisation.nearest(session.problem, &vec![0.0; origin.control.len()]);
    let (change, before) =
        (displaced(&proposal.control, -1.0, origin.control), settings.violation(&origin.values.constraints));
    let longest = (REACH * settings.size_of(origin.control) / largest_magnitude(&change)).min(1.0);
    for fraction in (0..HALVINGS).map(|halvings| longest / 2_f64.powi(halvings)) {
        let Some(point) = session.try_controls(vec![displaced(origin.control, fraction, &change)])?.remove(0)
        else {
            continue;
        };
        let left = settings.violation(&point.values.constraints) / before;
        if left < CONVERGING {
            return retract_one(session, &linearisation.origin_of(&proposal), point, 10 * effort(session), 3)
                .map(Some);
        } else if left < 1.0 - 0.1 * fraction {
            return Ok(Some(point));
        }
    }
    Ok(None)
}

fn nudged(
    session: &mut Session,
    (point, derivatives): &(Point, Derivatives),
    multiple: f64,
) -> Result<Option<Point>> {
    let uniform = Derivative(vec![-1.0; point.control.len()]);
    let uphill = [&derivatives.objective, &uniform].map(|derivative| session.problem.riesz(derivative).0);
    let Some(uphill) = uphill.iter().find(|gradient| largest_magnitude(gradient) > 0.0) else {
        return Ok(None);
    };
    let step = -multiple * session.settings.size_of(&point.control) / largest_magnitude(uphill);
    let moved = session.try_controls(vec![displaced(&point.control, step, uphill)])?.remove(0);
    Ok(moved.filter(|moved| moved.control != point.control))
}
