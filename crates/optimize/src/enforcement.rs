//! From trial controls to admissible points, under each [`Enforcement`].

use super::Enforcement;
use super::retraction::{EarlyExit, Origin, Retraction, advance, effort, retract_one};
use super::session::{Point, Session};
use crate::Result;
use crate::numeric::scaled;

/// Solves that a retraction may take, for each unit of `effort`. A trial that needs
/// more is better shortened; an infeasible start has no such way out.
const TRIAL_BUDGET: usize = 14;
const RESTORATION_BUDGET: usize = 40;
/// Brent's parabolas need the values of losing trials too, to a few per cent.
const FOR_INTERPOLATION: EarlyExit = EarlyExit { violation: 3e-3, uncertainty: 0.05, patience: usize::MAX };
/// The paper's limit on how much one unretracted step may change a constraint.
const PROJECTION_DRIFT: f64 = 1e-3;
/// The violation at which a rescaling is as exact as round-off allows.
const RESCALED: f64 = 5e-14;

/// What became of a trial control.
pub enum Trial {
    Admissible(Point),
    /// Dropped on its way to the manifold, with an objective that another point beats.
    Beaten(f64),
    /// It blew up, or could not be made admissible.
    Failed,
}

impl Trial {
    pub fn objective(&self) -> f64 {
        match self {
            Self::Admissible(point) => point.values.objective,
            Self::Beaten(objective) => *objective,
            Self::Failed => f64::INFINITY,
        }
    }
}

/// What becomes of each control, given the objective `to_beat`.
pub fn enforce(
    session: &mut Session,
    origin: &Origin,
    controls: Vec<Vec<f64>>,
    to_beat: f64,
) -> Result<Vec<Trial>> {
    let (points, settings) = (session.try_controls(controls)?, session.settings);
    let admitted = |points: Vec<Option<Point>>, is_admissible: &dyn Fn(&Point) -> bool| {
        points
            .into_iter()
            .map(|point| point.filter(is_admissible).map_or(Trial::Failed, Trial::Admissible))
            .collect()
    };
    Ok(match settings.enforcement {
        Enforcement::Project => admitted(points, &|point| {
            (0..settings.constraints.len()).all(|index| {
                let [before, after] = [origin.values, &point.values]
                    .map(|values| settings.violation_of(index, values.constraints[index]));
                after <= before + PROJECTION_DRIFT
            })
        }),
        Enforcement::Rescale { degree } => {
            let points = rescale(session, degree, points)?;
            admitted(points, &|point| session.is_feasible(&point.values))
        }
        Enforcement::Retract => retract(session, origin, points, to_beat, FOR_INTERPOLATION)?,
    })
}

/// Retracts all the points side by side, and drops those that lose as soon as that is foreseen.
pub fn retract(
    session: &mut Session,
    origin: &Origin,
    points: Vec<Option<Point>>,
    mut to_beat: f64,
    early_exit: EarlyExit,
) -> Result<Vec<Trial>> {
    let mut retractions: Vec<Option<Retraction>> =
        points.into_iter().map(|point| Some(Retraction::new(session, origin, point?))).collect();
    for _ in 0..TRIAL_BUDGET * effort(session) {
        let reached = retractions.iter().flatten().map(|retraction| &retraction.nearest.values);
        to_beat = reached
            .filter(|values| session.is_feasible(values))
            .fold(to_beat, |least, values| least.min(values.objective));
        let hopeful: Vec<&mut Retraction> = retractions
            .iter_mut()
            .flatten()
            .filter(|retraction| !retraction.is_beaten(session, to_beat, early_exit))
            .collect();
        if !advance(session, origin, hopeful.into_iter())? {
            break;
        }
    }
    let outcome = |retraction: Retraction| {
        let values = &retraction.nearest.values;
        if session.is_feasible(values) {
            Trial::Admissible(retraction.nearest)
        } else if values.objective > to_beat
            && session.settings.violation(&values.constraints) < early_exit.violation
        {
            Trial::Beaten(values.objective)
        } else {
            Trial::Failed
        }
    };
    Ok(retractions.into_iter().map(|retraction| retraction.map_or(Trial::Failed, outcome)).collect())
}

/// The point nearest to the manifold that is reached from an infeasible origin.
pub fn approach(session: &mut Session, origin: &Origin) -> Result<Option<Point>> {
    let point = Point { control: origin.control.to_vec(), values: origin.values.clone() };
    if let Enforcement::Rescale { degree } = session.settings.enforcement {
        return Ok(rescale(session, degree, vec![Some(point)])?.remove(0));
    }
    retract_one(session, origin, point, RESTORATION_BUDGET * effort(session), usize::MAX).map(Some)
}

/// R(φ) = (c₀ / c(φ))^(1/p) φ. Entries that a bound holds back leave it slightly short, so it is
/// repeated until the level is met to round-off.
fn rescale(session: &mut Session, degree: f64, mut points: Vec<Option<Point>>) -> Result<Vec<Option<Point>>> {
    let level = session.settings.constraints[0].level();
    let mut pending: Vec<usize> = (0..points.len()).collect();
    for _ in 0..TRIAL_BUDGET {
        let rescaled = |&index: &usize| {
            let point = points[index].as_ref()?;
            let factor = (level / point.values.constraints[0]).powf(1.0 / degree);
            factor.is_finite().then(|| (index, scaled(factor, &point.control)))
        };
        let (indices, controls): (Vec<usize>, Vec<Vec<f64>>) = pending.iter().filter_map(rescaled).unzip();
        pending.clear();
        for ((index, wanted), point) in
            indices.into_iter().zip(controls.clone()).zip(session.try_controls(controls)?)
        {
            let is_short = |point: &Point| {
                point.control != wanted && session.settings.violation(&point.values.constraints) > RESCALED
            };
            pending.extend(point.as_ref().is_some_and(is_short).then_some(index));
            points[index] = point;
        }
    }
    Ok(points)
}
