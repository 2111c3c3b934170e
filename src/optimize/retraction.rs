//! Returns trial points to the constraint manifold, by forward solves only.

use nalgebra::DMatrix;

use super::broyden::BroydenSearch;
use super::root::RootSearch;
use super::session::{Point, Session};
use super::tangent::Tangent;
use super::{Derivatives, Enforcement, Values};
use crate::Result;
use crate::numeric::{add_scaled, largest_magnitude, scaled};

/// Solves that a retraction may take for each constraint that it holds. A trial that needs more
/// is better shortened; an infeasible start has no such way out.
const TRIAL_BUDGET: usize = 14;
const RESTORATION_BUDGET: usize = 40;
/// How far a retraction may move, as a multiple of the size of the trial control.
const REACH: f64 = 4.0;
/// Within this violation, the objective on the manifold can be foreseen.
const NEAR: f64 = 3e-3;
/// The paper's limit on how much one unretracted step may change a constraint.
const PROJECTION_DRIFT: f64 = 1e-3;

/// The point from which trial steps are taken.
pub struct Origin<'a> {
    pub values: &'a Values,
    pub derivatives: &'a Derivatives,
    pub tangent: &'a Tangent,
}

/// The admissible point that belongs to each trial control, where there is one. A trial whose
/// objective will clearly exceed `to_beat` is returned as soon as that is known, short of the manifold.
pub fn enforce(
    session: &mut Session,
    origin: &Origin,
    controls: Vec<Vec<f64>>,
    to_beat: f64,
) -> Result<Vec<Option<Point>>> {
    let mut points = approach(session, origin, controls, Some(to_beat))?;
    let settings = session.settings;
    let is_admissible = |point: &Point| match settings.enforcement {
        Enforcement::Project => settings.constraints.iter().enumerate().all(|(index, constraint)| {
            let [before, after] =
                [origin.values, &point.values].map(|values| constraint.violation(values.constraints[index]));
            after <= before + PROJECTION_DRIFT
        }),
        _ => {
            session.is_feasible(&point.values)
                || (point.values.objective > to_beat && settings.violation(&point.values.constraints) < NEAR)
        }
    };
    for point in &mut points {
        point.take_if(|point| !is_admissible(point));
    }
    Ok(points)
}

/// For each control, the point nearest to the manifold that the enforcement reaches.
pub fn approach(
    session: &mut Session,
    origin: &Origin,
    controls: Vec<Vec<f64>>,
    to_beat: Option<f64>,
) -> Result<Vec<Option<Point>>> {
    let controls = controls.into_iter().map(|control| session.settings.clipped(control)).collect();
    let points = session.try_controls(controls)?;
    match session.settings.enforcement {
        Enforcement::Project => Ok(points),
        Enforcement::Rescale { degree } => rescale(session, degree, points),
        Enforcement::Retract => retract(session, origin, points, to_beat),
    }
}

/// R(φ) = (c₀ / c(φ))^(1/p) φ
fn rescale(session: &mut Session, degree: f64, mut points: Vec<Option<Point>>) -> Result<Vec<Option<Point>>> {
    let level = session.settings.constraints[0].level();
    let rescaled = |(index, point): (usize, &Option<Point>)| {
        let point = point.as_ref()?;
        let factor = (level / point.values.constraints[0]).powf(1.0 / degree);
        factor.is_finite().then(|| (index, session.settings.clipped(scaled(factor, &point.control))))
    };
    let (indices, controls): (Vec<usize>, Vec<Vec<f64>>) =
        points.iter().enumerate().filter_map(rescaled).unzip();
    for (index, point) in indices.into_iter().zip(session.try_controls(controls)?) {
        points[index] = point;
    }
    Ok(points)
}

/// Solves c(φ + Σ βᵢ Nᵢ) = c₀ for every point, in lockstep so that the solves form batches.
fn retract(
    session: &mut Session,
    origin: &Origin,
    points: Vec<Option<Point>>,
    to_beat: Option<f64>,
) -> Result<Vec<Option<Point>>> {
    let start = |point: Point| Retraction::new(session, origin, origin.tangent.active.clone(), point);
    let mut retractions: Vec<Option<Retraction>> = points.into_iter().map(|point| point.map(start)).collect();
    let budget = if to_beat.is_some() { TRIAL_BUDGET } else { RESTORATION_BUDGET };
    for _ in 0..budget * session.settings.constraints.len() {
        let (pending, controls): (Vec<&mut Retraction>, Vec<Vec<f64>>) = retractions
            .iter_mut()
            .flatten()
            .filter(|retraction| !to_beat.is_some_and(|to_beat| retraction.is_beaten(session, to_beat)))
            .filter_map(|retraction| retraction.propose(session, origin).map(|control| (retraction, control)))
            .unzip();
        if pending.is_empty() {
            break;
        }
        for (retraction, point) in pending.into_iter().zip(session.try_controls(controls)?) {
            retraction.record(session, point);
        }
    }
    Ok(retractions.into_iter().map(|retraction| Some(retraction?.nearest)).collect())
}

enum Search {
    Single(RootSearch),
    Several(BroydenSearch),
    Finished,
}

struct Retraction {
    base: Vec<f64>,
    /// The constraints that are being brought to their levels.
    held: Vec<usize>,
    /// Scaled to a largest entry of one, so that β is in the units of the control.
    normals: Vec<Vec<f64>>,
    coefficients: Vec<f64>,
    search: Search,
    nearest: Point,
    /// How much the objective may yet change on the way to the manifold.
    uncertainty: f64,
}

impl Retraction {
    /// Starts from `point`. Inequalities that it violates join those already `held`.
    fn new(session: &Session, origin: &Origin, mut held: Vec<usize>, point: Point) -> Self {
        held.extend(newly_violated(session, &held, &point.values));
        let tangent =
            Tangent::new(session.problem, origin.derivatives, held.clone(), origin.tangent.pinned.clone());
        let normals: Vec<Vec<f64>> =
            tangent.normals().map(|normal| scaled(1.0 / largest_magnitude(normal), normal)).collect();
        let jacobian = DMatrix::from_fn(held.len(), normals.len(), |row, column| {
            origin.derivatives.constraints[held[row]].along(&normals[column])
                / session.settings.constraints[held[row]].scale()
        });
        let reach = REACH * session.settings.size_of(&point.control);
        let search = match jacobian.shape() {
            (_, 0) => Search::Finished,
            (1, 1) => Search::Single(RootSearch::new([-reach, reach], jacobian[0])),
            _ => Search::Several(BroydenSearch::new(jacobian, 0.25 * reach)),
        };
        let coefficients = vec![0.0; normals.len()];
        let mut retraction = Self {
            base: point.control.clone(),
            held,
            normals,
            coefficients,
            search,
            nearest: point.clone(),
            uncertainty: f64::INFINITY,
        };
        retraction.record(session, Some(point));
        retraction
    }

    fn residuals(&self, session: &Session, values: &Values) -> Vec<f64> {
        self.held
            .iter()
            .map(|&index| session.settings.constraints[index].residual(values.constraints[index]))
            .collect()
    }

    fn distance(&self, session: &Session, point: &Point) -> f64 {
        largest_magnitude(&self.residuals(session, &point.values))
    }

    fn record(&mut self, session: &Session, point: Option<Point>) {
        let residuals = point.as_ref().map(|point| self.residuals(session, &point.values));
        match &mut self.search {
            Search::Single(search) => {
                search.record(self.coefficients[0], residuals.map(|residuals| residuals[0]))
            }
            Search::Several(search) => search.record(&self.coefficients, residuals),
            Search::Finished => {}
        }
        if let Some(point) =
            point.filter(|point| self.distance(session, point) < self.distance(session, &self.nearest))
        {
            let gain = self.distance(session, &point) / self.distance(session, &self.nearest);
            let change = (point.values.objective - self.nearest.values.objective).abs();
            self.uncertainty = if gain < 0.3 { gain * change } else { f64::INFINITY };
            self.nearest = point;
        }
    }

    /// Whether the objective exceeds `to_beat` by an amount that is known to a few per cent.
    fn is_beaten(&self, session: &Session, to_beat: f64) -> bool {
        let values = &self.nearest.values;
        session.settings.violation(&values.constraints) < NEAR
            && self.uncertainty < 0.05 * (values.objective - to_beat)
    }

    /// The next control to solve for, or `None` when the search has succeeded or failed.
    fn propose(&mut self, session: &Session, origin: &Origin) -> Option<Vec<f64>> {
        if self.distance(session, &self.nearest) <= session.settings.constraint_tolerance {
            if newly_violated(session, &self.held, &self.nearest.values).is_empty() {
                return None;
            }
            *self = Self::new(session, origin, self.held.clone(), self.nearest.clone());
        }
        let next = match &mut self.search {
            Search::Single(search) => search.propose().map(|coefficient| vec![coefficient]),
            Search::Several(search) => search.propose(),
            Search::Finished => None,
        };
        let Some(next) = next else {
            self.search = Search::Finished;
            return None;
        };
        self.coefficients = next;
        let mut control = self.base.clone();
        for (normal, &coefficient) in self.normals.iter().zip(&self.coefficients) {
            add_scaled(&mut control, coefficient, normal);
        }
        Some(session.settings.clipped(control))
    }
}

fn newly_violated(session: &Session, held: &[usize], values: &Values) -> Vec<usize> {
    let settings = session.settings;
    let is_violated = |&index: &usize| {
        settings.constraints[index].violation(values.constraints[index]) > settings.constraint_tolerance
    };
    (0..settings.constraints.len()).filter(|index| !held.contains(index)).filter(is_violated).collect()
}
