//! The iteration, and the state that it carries from one step to the next.

use serde::{Deserialize, Serialize};

use super::direction::{InverseHessian, Memory};
use super::enforcement::enforce;
use super::line_search::{in_both_senses, search, wide_scan};
use super::linearisation::lagrangian_derivative;
use super::quasi_newton;
use super::restoration::restore;
use super::retraction::Origin;
use super::session::{Point, Session, Solves};
use super::survey::survey;
use super::tangent::Tangent;
use super::{Bounding, Derivatives, Enforcement, LineSearch, Method, Problem, Settings, Values};
use crate::Result;
use crate::numeric::{displaced, dot, largest_magnitude, scaled};

/// Why the iteration ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum StopReason {
    /// The projected gradient fell to [`Settings::gradient_tolerance`], or the gain in J to
    /// [`Settings::tolerance`].
    Converged,
    /// [`Settings::max_iterations`] were made.
    MaxIterations,
    /// No admissible step lowers J: a local minimum, to the accuracy of the solver.
    NoDescent,
    /// The constraints could not be met. The state holds the nearest point reached.
    Unreachable,
    /// The misfit has fallen to the noise in the data. Only `study::run` stops for this.
    Discrepancy,
    /// J on the validation windows has stopped falling. Only `study::run` stops for this.
    ValidationStalled,
}

impl StopReason {
    /// The reason in words.
    pub fn text(self) -> &'static str {
        match self {
            Self::Converged => "converged",
            Self::MaxIterations => "reached optimizer.max_iterations",
            Self::NoDescent => "no step lowers J further",
            Self::Discrepancy => "the misfit fell to the noise (the discrepancy principle)",
            Self::ValidationStalled => "J on the validation windows has stopped falling",
            Self::Unreachable => "the constraints cannot be met",
        }
    }
}

/// The record of one iterate.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Iterate {
    /// The objective and the constrained quantities.
    pub values: Values,
    /// The largest [violation](super::Constraint::violation).
    pub violation: f64,
    /// The step τ that led here, which a wide search may take backwards. Zero for the initial guess
    /// and for its return to the manifold.
    pub step: f64,
    /// The norm of the projected gradient.
    pub gradient_norm: f64,
    /// The μ in ∇J + Σ μᵢ ∇cᵢ = 0. Raising a level by δ lowers the optimal J by μδ.
    pub multipliers: Vec<f64>,
    /// The solves made up to here.
    pub solves: Solves,
}

/// The optimiser's whole state. A serialised copy continues exactly as the original would.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct State {
    control: Vec<f64>,
    derivatives: Derivatives,
    history: Vec<Iterate>,
    memory: Memory,
    solves: Solves,
    dead_end: Option<StopReason>,
}

/// Iterates from `initial` until a [`StopReason`] applies. `observe` sees every iterate.
pub fn minimize(
    problem: &mut dyn Problem,
    settings: &Settings,
    initial: Vec<f64>,
    mut observe: impl FnMut(&State) -> Result<()>,
) -> Result<State> {
    let mut state = State::start(problem, settings, initial)?;
    observe(&state)?;
    while state.stop_reason(settings).is_none() {
        if state.step(problem, settings)? {
            observe(&state)?;
        }
    }
    Ok(state)
}

impl State {
    /// The state at the initial guess, moved within its bounds.
    pub fn start(problem: &mut dyn Problem, settings: &Settings, initial: Vec<f64>) -> Result<Self> {
        settings.require_consistent(initial.len())?;
        let mut session = Session::new(problem, settings, Solves::default());
        let point = session.first_point(settings.clipped(initial))?;
        let derivatives = session.differentiate(&point.control)?;
        let scaled = settings.with_scales(&point.control, &derivatives);
        session.settings = &scaled;
        let history = vec![describe(&session, &point, &derivatives, 0.0).0];
        Ok(Self {
            control: point.control,
            derivatives,
            history,
            memory: Memory::default(),
            solves: session.solves,
            dead_end: None,
        })
    }

    /// Makes one iteration, and returns whether it found a new iterate. After an error the state
    /// is as it was.
    pub fn step(&mut self, problem: &mut dyn Problem, settings: &Settings) -> Result<bool> {
        let settings = &*settings.with_scales(&self.control, &self.derivatives);
        let mut session = Session::new(problem, settings, self.solves);
        let iterations = self.iterations();
        if settings.enforcement == Enforcement::Project || session.is_feasible(&self.latest().values) {
            self.descend(&mut session)?;
        } else {
            self.restore(&mut session, self.current())?;
        }
        self.solves = session.solves;
        Ok(self.iterations() > iterations)
    }

    /// Why the iteration should end here, if it should.
    pub fn stop_reason(&self, settings: &Settings) -> Option<StopReason> {
        let is_small_gain = |pair: &[Iterate]| {
            let [before, after] = [0, 1].map(|index| pair[index].values.objective);
            pair[1].step != 0.0 && before - after < settings.tolerance * before.abs()
        };
        // Without a full line search, one short step says little.
        let in_a_row = 1 + usize::from(settings.is_quasi_newton());
        let converged =
            self.history.windows(2).rev().take(in_a_row).filter(|pair| is_small_gain(pair)).count()
                == in_a_row
                || self.is_stationary(settings);
        self.dead_end
            .or(converged.then_some(StopReason::Converged))
            .or((self.iterations() >= settings.max_iterations).then_some(StopReason::MaxIterations))
    }

    /// The projected gradient of an iterate over that of the first feasible one.
    #[doc(hidden)]
    pub fn relative_gradient(&self, settings: &Settings, iteration: usize) -> Option<f64> {
        let is_feasible = |iterate: &&Iterate| iterate.violation <= settings.constraint_tolerance;
        let (first, own) =
            (self.history.iter().find(is_feasible)?, self.history.get(iteration).filter(is_feasible)?);
        Some(if own.gradient_norm == 0.0 { 0.0 } else { own.gradient_norm / first.gradient_norm })
    }

    fn is_stationary(&self, settings: &Settings) -> bool {
        self.relative_gradient(settings, self.iterations())
            .is_some_and(|ratio| ratio <= settings.gradient_tolerance)
    }

    /// The current control.
    pub fn control(&self) -> &[f64] {
        &self.control
    }

    /// Every iterate so far, from the initial guess on.
    pub fn history(&self) -> &[Iterate] {
        &self.history
    }

    /// The current iterate.
    pub fn latest(&self) -> &Iterate {
        &self.history[self.iterations()]
    }

    /// The number of iterations made.
    pub fn iterations(&self) -> usize {
        self.history.len() - 1
    }

    /// The solves made, with those of a last search that found nothing.
    pub fn solves(&self) -> Solves {
        self.solves
    }

    /// Adds an iterate: an earlier `control`, brought onto the manifold of these `settings`.
    #[doc(hidden)]
    pub fn restore_from(
        &mut self,
        problem: &mut dyn Problem,
        settings: &Settings,
        control: &[f64],
    ) -> Result<()> {
        let settings = &*settings.with_scales(&self.control, &self.derivatives);
        let mut session = Session::new(problem, settings, self.solves);
        let start = if control == self.control {
            self.current()
        } else {
            // The curvature was gathered along a path that is now left.
            self.memory = Memory::default();
            (session.first_point(control.to_vec())?, session.differentiate(control)?)
        };
        self.restore(&mut session, start)?;
        self.solves = session.solves;
        Ok(())
    }

    /// Takes the derivatives at the current control again, in place of estimates.
    #[doc(hidden)]
    pub fn renew_derivatives(&mut self, problem: &mut dyn Problem, settings: &Settings) -> Result<()> {
        let mut session = Session::new(problem, settings, self.solves);
        self.derivatives = session.differentiate(&self.control)?;
        self.solves = session.solves;
        Ok(())
    }

    fn current(&self) -> (Point, Derivatives) {
        (
            Point { control: self.control.clone(), values: self.latest().values.clone() },
            self.derivatives.clone(),
        )
    }

    /// Brings an infeasible control onto the manifold, or as near as it gets.
    fn restore(&mut self, session: &mut Session, start: (Point, Derivatives)) -> Result<()> {
        session.stores = session.settings.is_quasi_newton();
        let (point, derivatives) =
            if session.is_feasible(&start.0.values) { start } else { restore(session, start)? };
        self.dead_end = (!session.is_feasible(&point.values)).then_some(StopReason::Unreachable);
        self.history.push(describe(session, &point, &derivatives, 0.0).0);
        (self.control, self.derivatives) = (point.control, derivatives);
        Ok(())
    }

    fn descend(&mut self, session: &mut Session) -> Result<()> {
        let settings = session.settings;
        let values = &self.latest().values;
        let (tangent, _) = geometry(session, &self.control, values, &self.derivatives);
        let derivative = tangent.project_derivative(&self.derivatives.objective.0);
        let gradient = tangent.gradient(session.problem, &derivative);
        let origin =
            Origin { control: &self.control, values, derivatives: &self.derivatives, tangent: &tangent };

        session.stores = settings.is_quasi_newton();
        if settings.is_quasi_newton()
            && let Some((step, point, bending)) = quasi_newton::search(session, &origin, &self.memory)?
        {
            let derivatives = session.differentiate(&point.control)?;
            let iterate = describe(session, &point, &derivatives, step).0;
            let [before, after] = [&self.derivatives, &derivatives]
                .map(|derivatives| lagrangian_derivative(&iterate.multipliers, derivatives));
            let (moved, change) =
                (displaced(&point.control, -1.0, &self.control), displaced(&after, -1.0, &before));
            self.memory.remember(Method::Lbfgs, Vec::new(), 0.0, moved, change);
            self.memory.bending = bending;
            self.history.push(iterate);
            (self.control, self.derivatives) = (point.control, derivatives);
            return Ok(());
        }
        session.stores = false;

        // Steepest descent is the fallback when the method's own direction leads nowhere.
        let improved =
            self.memory.direction(settings.method, session.problem, &tangent, &derivative, &gradient);
        let directions =
            improved.map(|direction| (direction, true)).into_iter().chain([(scaled(-1.0, &gradient), false)]);
        for (attempt, (direction, uses_memory)) in directions.enumerate() {
            let model = (uses_memory
                && settings.method == Method::Lbfgs
                && settings.is_bounded_by(Bounding::Project))
            .then(|| self.memory.inverse_hessian(session.problem, &tangent));
            let metric = model.flatten().unwrap_or_else(|| InverseHessian::steepest(&tangent, 1.0));
            session.project_with(direction.len(), |problem, derivative| metric.apply(problem, derivative));
            let Some((step, point)) =
                self.search_along(session, &origin, &direction, uses_memory, attempt)?
            else {
                continue;
            };
            let derivatives = session.differentiate(&point.control)?;
            let (iterate, new_tangent) = describe(session, &point, &derivatives, step);
            if attempt > 0 || new_tangent.active != tangent.active {
                self.memory = Memory::default();
            }
            if new_tangent.active == tangent.active {
                let change =
                    displaced(&new_tangent.project_derivative(&derivatives.objective.0), -1.0, &derivative);
                let moved = displaced(&point.control, -1.0, &self.control);
                self.memory.remember(settings.method, direction, dot(&derivative, &gradient), moved, change);
            }
            self.history.push(iterate);
            (self.control, self.derivatives) = (point.control, derivatives);
            return Ok(());
        }
        self.dead_end = Some(StopReason::NoDescent);
        Ok(())
    }

    fn search_along(
        &self,
        session: &mut Session,
        origin: &Origin,
        direction: &[f64],
        uses_memory: bool,
        attempt: usize,
    ) -> Result<Option<(f64, Point)>> {
        let settings = session.settings;
        let unit = settings.size_of(&self.control) / largest_magnitude(direction);
        if !unit.is_finite() {
            return Ok(None);
        }
        let expected = match settings.method {
            Method::Lbfgs => uses_memory.then_some(1.0),
            _ => Some(self.latest().step).filter(|&step| step > 0.0),
        };
        let mut scan = wide_scan(unit, 2 * self.iterations() + attempt);
        let retracts = settings.enforcement == Enforcement::Retract && !settings.constraints.is_empty();
        let (steps, refinements) = match (settings.line_search, expected) {
            (LineSearch::Local, Some(step)) => (vec![step, 2.5 * step], 8),
            (LineSearch::Local, None) => (scan, 8),
            (LineSearch::Wide, _) if retracts => {
                scan[0] = expected.unwrap_or(scan[0]);
                let shortest = scan[0].min(scan[1]);
                let close_by = [4.0, 16.0, 64.0, 256.0].map(|divisor| shortest / divisor);
                for steps in [&in_both_senses(scan)[..], &close_by] {
                    if let Some(found) = survey(session, origin, direction, steps)? {
                        return Ok(Some(found));
                    }
                }
                (vec![close_by[3] / 4.0], 1)
            }
            (LineSearch::Wide, _) => (in_both_senses(scan), 3),
        };
        search(origin.values.objective, steps, refinements, |steps, to_beat| {
            let controls = steps.iter().map(|&step| displaced(&self.control, step, direction));
            enforce(session, origin, controls.collect(), to_beat)
        })
    }
}

/// The tangent space in which to descend, and the derivatives net of what the bound resists.
fn geometry(
    session: &Session,
    control: &[f64],
    values: &Values,
    derivatives: &Derivatives,
) -> (Tangent, Derivatives) {
    let (problem, settings, quantities) = (&*session.problem, session.settings, &values.constraints);
    let reduced = Tangent::less_contact_forces(problem, settings, control, quantities, derivatives);
    (Tangent::for_descent(problem, settings, control, quantities, &reduced), reduced)
}

/// The record of an iterate, and the tangent space there.
fn describe(session: &Session, point: &Point, derivatives: &Derivatives, step: f64) -> (Iterate, Tangent) {
    let (tangent, derivatives) = geometry(session, &point.control, &point.values, derivatives);
    let derivative = tangent.project_derivative(&derivatives.objective.0);
    let iterate = Iterate {
        values: point.values.clone(),
        violation: session.settings.violation(&point.values.constraints),
        step,
        gradient_norm: dot(&derivative, &tangent.gradient(session.problem, &derivative)).max(0.0).sqrt(),
        multipliers: tangent.multipliers(&derivatives),
        solves: session.solves,
    };
    (iterate, tangent)
}
