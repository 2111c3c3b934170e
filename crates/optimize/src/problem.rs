//! What the optimiser needs to know about a PDE.

use serde::{Deserialize, Serialize};

use crate::numeric::dot;
use crate::{Error, Result};

/// The objective and the constrained quantities at one control.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Values {
    /// J.
    pub objective: f64,
    /// Each constrained quantity itself, not its distance from its level.
    pub constraints: Vec<f64>,
}

/// The partial derivatives of a functional with respect to each entry of the control.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Derivative(pub Vec<f64>);

/// A change of the control: the representer of a [`Derivative`] in the problem's inner product.
#[derive(Clone, Debug, PartialEq)]
pub struct Gradient(pub Vec<f64>);

/// The derivatives of the objective and of every constrained quantity.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Derivatives {
    /// The derivative of J.
    pub objective: Derivative,
    /// In the order of [`Values::constraints`].
    pub constraints: Vec<Derivative>,
}

/// A reduced problem: functionals of the control alone, with the PDE solved inside.
///
/// A result must depend on the arguments only, never on earlier calls.
pub trait Problem {
    /// Solves forward. Report a blow-up as [`Error::Diverged`], or return non-finite values.
    fn evaluate(&mut self, control: &[f64]) -> Result<Values>;

    /// Solves forward, then sweeps one adjoint for the objective and one for each constraint.
    fn differentiate(&mut self, control: &[f64]) -> Result<Derivatives>;

    /// Solves ⟨gradient, v⟩ = derivative · v for every admissible v.
    ///
    /// This map defines the inner product. It must be linear, symmetric and positive
    /// semi-definite; the control never moves along its null space.
    fn riesz(&self, derivative: &Derivative) -> Gradient;

    /// Solves forward for several controls. Override this to run them side by side.
    ///
    /// An inner error concerns one control; the outer one ends the optimisation.
    fn evaluate_batch(&mut self, controls: &[Vec<f64>]) -> Result<Vec<Result<Values>>> {
        Ok(controls.iter().map(|control| self.evaluate(control)).collect())
    }

    /// Solves forward, and stores what the adjoints need. If the next call is `differentiate` with
    /// the same control, that can then leave out its forward solve.
    ///
    /// The default returns `None`, which says that the problem stores nothing.
    fn evaluate_and_store(&mut self, _control: &[f64]) -> Option<Result<Values>> {
        None
    }

    /// How many controls `evaluate_batch` solves in about the time of one, as on a GPU that one
    /// does not fill. A search then tries that many steps at once. Default: 1.
    fn free_batch(&self) -> usize {
        1
    }
}

impl Derivative {
    /// The directional derivative along a change of the control.
    pub fn along(&self, direction: &[f64]) -> f64 {
        dot(&self.0, direction)
    }
}

impl Values {
    /// From a list that starts with the objective.
    #[doc(hidden)]
    pub fn from_list(mut list: Vec<f64>) -> Self {
        Self { objective: list.remove(0), constraints: list }
    }

    #[doc(hidden)]
    pub fn iter(&self) -> impl Iterator<Item = f64> {
        std::iter::once(self.objective).chain(self.constraints.iter().copied())
    }

    /// The values of a trial control: `None` if it blew up.
    pub(crate) fn of_trial(outcome: Result<Self>) -> Result<Option<Self>> {
        match outcome {
            Ok(values) if values.iter().all(f64::is_finite) => Ok(Some(values)),
            Ok(_) | Err(Error::Diverged(_)) => Ok(None),
            Err(error) => Err(error),
        }
    }
}

impl Derivatives {
    /// From a list that starts with the objective's.
    #[doc(hidden)]
    pub fn from_list(list: impl IntoIterator<Item = Vec<f64>>) -> Self {
        let mut constraints: Vec<Derivative> = list.into_iter().map(Derivative).collect();
        Self { objective: constraints.remove(0), constraints }
    }

    #[doc(hidden)]
    pub fn iter(&self) -> impl Iterator<Item = &Derivative> {
        std::iter::once(&self.objective).chain(&self.constraints)
    }
}
