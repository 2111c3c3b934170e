//! Returns one point to the constraint manifold, by forward solves only: finds the β for which
//! c(φ + Σ βᵢ Nᵢ) = c₀. The caller drives many retractions in lockstep, so that solves form batches.

use nalgebra::DMatrix;

use super::broyden::BroydenSearch;
use super::root::RootSearch;
use super::session::{Point, Session};
use super::tangent::Tangent;
use super::{Derivatives, Values};
use crate::Result;
use crate::numeric::{add_scaled, displaced, largest_magnitude, scaled};

/// How far a retraction may move, as a multiple of the size of the trial control.
const REACH: f64 = 4.0;
/// After a long step, the first move along the normal is at least this fraction of the step.
const PROBE: f64 = 0.5;

/// The point from which trial steps are taken.
#[derive(Clone, Copy)]
pub struct Origin<'a> {
    pub control: &'a [f64],
    pub values: &'a Values,
    pub derivatives: &'a Derivatives,
    pub tangent: &'a Tangent,
}

/// When the objective on the manifold counts as known before the manifold is reached.
#[derive(Clone, Copy)]
pub struct EarlyExit {
    /// The largest violation.
    pub violation: f64,
    /// The largest uncertainty, as a fraction of the amount by which the trial loses.
    pub uncertainty: f64,
    /// After this many solves, a trial that is behind counts as beaten wherever it is.
    pub patience: usize,
}

/// What a budget of solves is multiplied by. Broyden's method starts from the true Jacobian, so its
/// needs soon stop growing with the number of constraints.
pub fn effort(session: &Session) -> usize {
    session.settings.constraints.len().min(3)
}

/// Retracts one point within a `budget` of solves, and returns the nearest that it got. Gives up
/// when `patience` solves in a row have not cut the violation to a quarter.
pub fn retract_one(
    session: &mut Session,
    origin: &Origin,
    point: Point,
    budget: usize,
    patience: usize,
) -> Result<Point> {
    let (mut retraction, mut distances) = (Retraction::new(session, origin, point), Vec::new());
    for _ in 0..budget {
        distances.push(session.settings.violation(&retraction.nearest.values.constraints));
        let has_stalled = distances
            .iter()
            .rev()
            .nth(patience)
            .is_some_and(|earlier| distances[distances.len() - 1] > 0.25 * earlier);
        if has_stalled || !advance(session, origin, std::iter::once(&mut retraction))? {
            break;
        }
    }
    Ok(retraction.nearest)
}

/// Makes one batch of solves for those `retractions` that go on, and returns whether any did.
pub fn advance<'a>(
    session: &mut Session,
    origin: &Origin,
    retractions: impl Iterator<Item = &'a mut Retraction>,
) -> Result<bool> {
    let (pending, controls): (Vec<&mut Retraction>, Vec<Vec<f64>>) = retractions
        .filter_map(|retraction| retraction.propose(session, origin).map(|control| (retraction, control)))
        .unzip();
    let is_any = !pending.is_empty();
    for (retraction, point) in pending.into_iter().zip(session.try_controls(controls)?) {
        retraction.record(session, point);
    }
    Ok(is_any)
}

enum Search {
    Single(RootSearch),
    Several(BroydenSearch),
    Finished,
}

pub struct Retraction {
    base: Vec<f64>,
    /// The constraints that are being brought to their levels.
    held: Vec<usize>,
    /// Scaled to a largest entry of one, so that β is in the units of the control.
    normals: Vec<Vec<f64>>,
    coefficients: Vec<f64>,
    search: Search,
    /// The point with the least violation so far, and the last one that did not blow up.
    pub nearest: Point,
    pub latest: Point,
    solves: usize,
    /// How much the objective may yet change on the way to the manifold.
    uncertainty: f64,
}

impl Retraction {
    /// Starts from `point` with Newton's step, for which it takes the slopes at the origin.
    pub fn new(session: &Session, origin: &Origin, point: Point) -> Self {
        Self::holding(session, origin, origin.tangent.active.clone(), point)
    }

    /// Starts from a `point` far off in a rough landscape. The slope at the origin is then mostly that
    /// of a ripple, and Newton's step would stay within one. Lengths are weighted by how much each
    /// entry of the control matters to the constraint.
    pub fn probing(session: &Session, origin: &Origin, point: Point) -> Self {
        let mut retraction = Self::new(session, origin, point);
        if let Search::Single(search) = &mut retraction.search {
            let weights = &origin.derivatives.constraints[retraction.held[0]].0;
            let length = |vector: &[f64]| -> f64 {
                weights.iter().zip(vector).map(|(weight, entry)| (weight * entry).abs()).sum()
            };
            let step = displaced(&retraction.base, -1.0, origin.control);
            search.begin_with_at_least(PROBE * length(&step) / length(&retraction.normals[0]));
        }
        retraction
    }

    /// Inequalities that `point` violates join those already `held`.
    fn holding(session: &Session, origin: &Origin, mut held: Vec<usize>, point: Point) -> Self {
        held.extend(newly_violated(session, &held, &point.values));
        let tangent = Tangent::touching(
            session.problem,
            origin.derivatives,
            held.clone(),
            origin.tangent.pinned.clone(),
            origin.tangent.contacts.clone(),
        );
        let normals: Vec<Vec<f64>> =
            tangent.normals().map(|normal| scaled(1.0 / largest_magnitude(&normal), &normal)).collect();
        let jacobian = DMatrix::from_fn(held.len(), normals.len(), |row, column| {
            origin.derivatives.constraints[held[row]].along(&normals[column])
                / session.settings.scale(held[row])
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
            latest: point.clone(),
            uncertainty: f64::INFINITY,
            solves: 0,
        };
        retraction.record(session, Some(point));
        retraction
    }

    fn residuals(&self, session: &Session, values: &Values) -> Vec<f64> {
        self.held.iter().map(|&index| session.settings.residual(index, values.constraints[index])).collect()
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
        let Some(point) = point else { return };
        let gain = self.distance(session, &point) / self.distance(session, &self.nearest);
        if gain < 1.0 {
            let change = (point.values.objective - self.nearest.values.objective).abs();
            self.uncertainty = if gain < 0.3 { gain * change } else { f64::INFINITY };
            self.nearest = point.clone();
        }
        self.latest = point;
    }

    /// Whether the objective on the manifold is expected to exceed `to_beat`.
    pub fn is_beaten(&self, session: &Session, to_beat: f64, early_exit: EarlyExit) -> bool {
        let values = &self.nearest.values;
        let is_foreseen = session.settings.violation(&values.constraints) < early_exit.violation
            && self.uncertainty < early_exit.uncertainty * (values.objective - to_beat);
        is_foreseen || (values.objective > to_beat && self.solves >= early_exit.patience)
    }

    /// The next control to solve for, or `None` when the search has succeeded or failed.
    fn propose(&mut self, session: &Session, origin: &Origin) -> Option<Vec<f64>> {
        if self.distance(session, &self.nearest) <= session.settings.constraint_tolerance {
            if newly_violated(session, &self.held, &self.nearest.values).is_empty() {
                return None;
            }
            *self = Self::holding(session, origin, self.held.clone(), self.nearest.clone());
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
        (self.coefficients, self.solves) = (next, self.solves + 1);
        let mut control = self.base.clone();
        for (normal, &coefficient) in self.normals.iter().zip(&self.coefficients) {
            add_scaled(&mut control, coefficient, normal);
        }
        Some(control)
    }
}

fn newly_violated(session: &Session, held: &[usize], values: &Values) -> Vec<usize> {
    let settings = session.settings;
    let is_violated = |&index: &usize| {
        settings.violation_of(index, values.constraints[index]) > settings.constraint_tolerance
    };
    (0..settings.constraints.len()).filter(|index| !held.contains(index)).filter(is_violated).collect()
}
