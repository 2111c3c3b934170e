//! Brings an infeasible start onto the manifold.

use super::enforcement::approach;
use super::problem::{Derivative, Derivatives};
use super::retraction::Origin;
use super::session::{Point, Session};
use super::tangent::Tangent;
use crate::Result;
use crate::numeric::{displaced, largest_magnitude};

/// Times that the normals are renewed.
const ROUNDS: usize = 50;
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
    let tangent = Tangent::new(session.problem, derivatives, session.settings.equalities(), Vec::new());
    session.project_with(point.control.len(), |problem, derivative| tangent.gradient(problem, derivative));
    approach(
        session,
        &Origin { control: &point.control, values: &point.values, derivatives, tangent: &tangent },
    )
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
