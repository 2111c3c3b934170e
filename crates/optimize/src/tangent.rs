//! The tangent space of the active constraints, and the choice of which are active.
//!
//! Every inner product is a derivative paired with the Riesz representer of another, so the
//! projection uses exactly the inner product that the Riesz map inverts.

use super::obstacle::{Obstacle, Wall};
use super::problem::{Derivative, Derivatives, Problem};
use super::settings::{Bounding, Settings};
use crate::numeric::{add_scaled, displaced, dot, scaled};

/// A normal whose part outside the span of the others is below this fraction adds nothing.
const DEPENDENT: f64 = 1e-9;
const DEPENDENT_CONTACT: f64 = 1e-6;
/// Rounds spent pinning entries of the control that push against its bound.
const PINNING_ROUNDS: usize = 10;

/// One of the orthonormal normals.
struct Normal {
    /// `None` for a contact.
    constraint: Option<usize>,
    derivative: Vec<f64>,
    vector: Vec<f64>,
    /// The constraint's own derivative in terms of this normal and the earlier ones.
    expansion: Vec<f64>,
}

pub struct Tangent {
    pub active: Vec<usize>,
    /// Entries of the control that are held at a bound.
    pub pinned: Vec<usize>,
    /// Entries that touch a bound too, but are held by smooth changes of the others.
    pub contacts: Vec<usize>,
    normals: Vec<Normal>,
}

impl Tangent {
    pub fn new(
        problem: &dyn Problem,
        derivatives: &Derivatives,
        active: Vec<usize>,
        pinned: Vec<usize>,
    ) -> Self {
        Self::touching(problem, derivatives, active, pinned, Vec::new())
    }

    /// The contacts come first, so that every constraint's normal vanishes at them.
    pub fn touching(
        problem: &dyn Problem,
        derivatives: &Derivatives,
        active: Vec<usize>,
        pinned: Vec<usize>,
        contacts: Vec<usize>,
    ) -> Self {
        let mut tangent =
            Self { active: active.clone(), pinned, contacts: contacts.clone(), normals: Vec::new() };
        for entry in contacts {
            let mut unit = vec![0.0; derivatives.objective.0.len()];
            unit[entry] = 1.0;
            tangent.add_normal(problem, None, &unit);
        }
        active
            .into_iter()
            .for_each(|index| tangent.add_normal(problem, Some(index), &derivatives.constraints[index].0));
        tangent
    }

    /// Gram–Schmidt, done twice, in place of the Gram matrix: that would square the condition
    /// number of normals that are nearly dependent.
    fn add_normal(&mut self, problem: &dyn Problem, constraint: Option<usize>, derivative: &[f64]) {
        let (derivative, mut expansion) = self.split(derivative);
        let vector = self.riesz(problem, &derivative);
        let length = dot(&derivative, &vector).max(0.0).sqrt();
        expansion.push(length);
        // A Riesz map of low rank makes contacts dependent, and the root of its round-off hides that.
        if length
            > dot(&expansion, &expansion).sqrt()
                * if constraint.is_some() { DEPENDENT } else { DEPENDENT_CONTACT }
        {
            let (derivative, vector) = (scaled(1.0 / length, &derivative), scaled(1.0 / length, &vector));
            self.normals.push(Normal { constraint, derivative, vector, expansion });
        }
    }

    /// The tangent space in which to descend from `control`: the equalities, the inequalities that
    /// are tight and that the objective pushes against, and likewise the bound on the control.
    pub fn for_descent(
        problem: &dyn Problem,
        settings: &Settings,
        control: &[f64],
        quantities: &[f64],
        derivatives: &Derivatives,
    ) -> Self {
        let mut tangent = Self::with_pinned(problem, settings, quantities, derivatives, Vec::new());
        if !settings.is_bounded_by(Bounding::Clip) {
            return tangent;
        }
        for _ in 0..PINNING_ROUNDS {
            let gradient = tangent.gradient(problem, &derivatives.objective.0);
            let pushing = (0..control.len()).filter(|&entry| {
                let [low, high] = settings.range(entry);
                (control[entry] <= low && gradient[entry] > 0.0)
                    || (control[entry] >= high && gradient[entry] < 0.0)
            });
            let pinned: Vec<usize> = tangent.pinned.iter().copied().chain(pushing).collect();
            if pinned.len() == tangent.pinned.len() {
                break;
            }
            tangent = Self::with_pinned(problem, settings, quantities, derivatives, pinned);
        }
        tangent
    }

    /// Under [`Bounding::Project`], the `derivatives` less the force with which the bound resists
    /// steepest descent. They give the active set, the multipliers and the distance from an optimum.
    pub fn less_contact_forces(
        problem: &dyn Problem,
        settings: &Settings,
        control: &[f64],
        quantities: &[f64],
        derivatives: &Derivatives,
    ) -> Derivatives {
        let mut reduced = derivatives.clone();
        let mut contacts = Wall::bounds(settings, control.len());
        contacts.retain(|wall| wall.gap(control) <= 0.0);
        if settings.bounding != Bounding::Project || contacts.is_empty() {
            return reduced;
        }
        // The forces and the active inequalities depend on each other.
        for _ in 0..=(quantities.len() - settings.equalities().len()).min(3) {
            let tangent = Self::with_pinned(problem, settings, quantities, &reduced, Vec::new());
            let downhill = scaled(-1.0, &tangent.gradient(problem, &derivatives.objective.0));
            let obstacle = Obstacle::new(contacts.clone(), control.len(), |derivative| {
                tangent.gradient(problem, derivative)
            });
            reduced.objective.0 = displaced(&derivatives.objective.0, -1.0, &obstacle.resistance(&downhill));
        }
        reduced
    }

    fn with_pinned(
        problem: &dyn Problem,
        settings: &Settings,
        quantities: &[f64],
        derivatives: &Derivatives,
        pinned: Vec<usize>,
    ) -> Self {
        let side = |index: usize| settings.constraints[index].forbidden_side();
        let is_tight = |&index: &usize| {
            let residual = settings.residual(index, quantities[index]);
            side(index).is_none_or(|side| side * residual >= -2.0 * settings.constraint_tolerance)
        };
        let mut active: Vec<usize> = (0..quantities.len()).filter(is_tight).collect();
        // Equalities come first, so that of two dependent normals an inequality's is dropped.
        active.sort_by_key(|&index| side(index).is_some());
        loop {
            let tangent = Self::new(problem, derivatives, active.clone(), pinned.clone());
            let multipliers = tangent.multipliers(derivatives);
            let pull = |index: usize| side(index).unwrap_or(0.0) * multipliers[index] * settings.scale(index);
            let loosest = active.iter().copied().min_by(|&a, &b| pull(a).total_cmp(&pull(b)));
            match loosest {
                Some(released) if pull(released) < 0.0 => active.retain(|&index| index != released),
                _ => return tangent,
            }
        }
    }

    /// The constraints' normals, each exactly zero at the contacts.
    pub fn normals(&self) -> impl Iterator<Item = Vec<f64>> {
        self.normals
            .iter()
            .filter(|normal| normal.constraint.is_some())
            .map(|normal| self.off_contacts(normal.vector.clone()))
    }

    /// The shortest change of the control that changes each active constraint by `wanted`, to first order.
    pub fn correction(&self, length: usize, wanted: impl Fn(usize) -> f64) -> Vec<f64> {
        let (mut change, mut coefficients) = (vec![0.0; length], Vec::new());
        for normal in &self.normals {
            let rest = normal.constraint.map_or(0.0, &wanted) - dot(&normal.expansion, &coefficients);
            let coefficient = rest / normal.expansion[coefficients.len()];
            add_scaled(&mut change, coefficient, &normal.vector);
            coefficients.push(coefficient);
        }
        self.off_contacts(change)
    }

    fn off_contacts(&self, mut entries: Vec<f64>) -> Vec<f64> {
        self.contacts.iter().for_each(|&entry| entries[entry] = 0.0);
        entries
    }

    /// The μ that minimise ‖∇J + Σ μᵢ Nᵢ‖. Inactive and dependent constraints get zero.
    pub fn multipliers(&self, derivatives: &Derivatives) -> Vec<f64> {
        let mut remainder = self.split(&derivatives.objective.0).1;
        let mut multipliers = vec![0.0; derivatives.constraints.len()];
        for (index, normal) in self.normals.iter().enumerate().rev() {
            let multiplier = -remainder[index] / normal.expansion[index];
            add_scaled(&mut remainder, multiplier, &normal.expansion);
            normal.constraint.inspect(|&constraint| multipliers[constraint] = multiplier);
        }
        multipliers
    }

    /// P ∇f = ∇f − Σ ⟨∇f, Nᵢ⟩ Nᵢ for the functional f with this derivative.
    pub fn gradient(&self, problem: &dyn Problem, derivative: &[f64]) -> Vec<f64> {
        self.project_vector(&self.riesz(problem, &self.project_derivative(derivative)))
    }

    pub fn project_derivative(&self, derivative: &[f64]) -> Vec<f64> {
        self.split(derivative).0
    }

    pub fn project_vector(&self, vector: &[f64]) -> Vec<f64> {
        let mut vector = self.unpinned(vector.to_vec());
        for normal in &self.normals {
            let component = dot(&normal.derivative, &vector);
            add_scaled(&mut vector, -component, &normal.vector);
        }
        vector
    }

    /// A derivative's tangential part, and its components along the normals.
    fn split(&self, derivative: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let mut remainder = self.unpinned(derivative.to_vec());
        let mut components = vec![0.0; self.normals.len()];
        for _ in 0..2 {
            for (normal, total) in self.normals.iter().zip(&mut components) {
                let component = dot(&remainder, &normal.vector);
                add_scaled(&mut remainder, -component, &normal.derivative);
                *total += component;
            }
        }
        (remainder, components)
    }

    fn riesz(&self, problem: &dyn Problem, derivative: &[f64]) -> Vec<f64> {
        self.unpinned(problem.riesz(&Derivative(derivative.to_vec())).0)
    }

    fn unpinned(&self, mut entries: Vec<f64>) -> Vec<f64> {
        self.pinned.iter().for_each(|&entry| entries[entry] = 0.0);
        entries
    }
}
