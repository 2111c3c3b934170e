//! Projection onto bounds and linearised inequalities in a metric: the obstacle problem.
//!
//! Clipping leaves a kink wherever the control meets a bound, and a smooth step cannot follow
//! one. The projection lifts the control by the smoothest function that will do.

use nalgebra::{DMatrix, DVector};

use super::settings::Settings;
use crate::numeric::{add_scaled, dot};

/// Added to the diagonal, relative to its largest entry: neighbouring contacts are nearly dependent.
const REGULARISATION: f64 = 1e-11;
/// A gap smaller than this fraction of the deepest is left to the clipping.
const NEGLIGIBLE: f64 = 1e-9;

/// One side of the admissible set.
#[derive(Clone)]
pub enum Wall {
    /// `inward`·(φ[entry] − level) ≥ 0, where `inward` is ±1.
    Bound { entry: usize, level: f64, inward: f64 },
    /// `normal`·φ ≥ `level`: the linearisation of an inequality.
    Plane { constraint: usize, normal: Vec<f64>, level: f64 },
}

/// Walls with the normals aₖ, in the metric whose inverse is H. Whatever H cannot move stays as it
/// is, so an H whose range is a tangent space leaves the linearised constraints alone.
pub struct Obstacle {
    walls: Vec<Wall>,
    /// H aₖ, and aⱼ·H aₖ.
    images: Vec<Vec<f64>>,
    gram: DMatrix<f64>,
}

impl Wall {
    /// The finite bounds of a control with `length` entries.
    pub fn bounds(settings: &Settings, length: usize) -> Vec<Self> {
        let sides = |entry: usize| {
            let finite =
                settings.range(entry).into_iter().zip([1.0, -1.0]).filter(|(level, _)| level.is_finite());
            finite.map(move |(level, inward)| Self::Bound { entry, level, inward })
        };
        (0..length).flat_map(sides).collect()
    }

    pub fn gap(&self, control: &[f64]) -> f64 {
        match self {
            Self::Bound { entry, level, inward } => inward * (control[*entry] - level),
            Self::Plane { normal, level, .. } => dot(normal, control) - level,
        }
    }

    /// How much a `change` of the control widens the gap.
    fn opening(&self, change: &[f64]) -> f64 {
        match self {
            Self::Bound { entry, inward, .. } => inward * change[*entry],
            Self::Plane { normal, .. } => dot(normal, change),
        }
    }

    fn add_normal(&self, derivative: &mut [f64], weight: f64) {
        match self {
            Self::Bound { entry, inward, .. } => derivative[*entry] += weight * inward,
            Self::Plane { normal, .. } => add_scaled(derivative, weight, normal),
        }
    }
}

impl Obstacle {
    /// `operator` applies H to a derivative with `length` entries.
    pub fn new(walls: Vec<Wall>, length: usize, operator: impl Fn(&[f64]) -> Vec<f64>) -> Self {
        let image = |wall: &Wall| {
            let mut normal = vec![0.0; length];
            wall.add_normal(&mut normal, 1.0);
            operator(&normal)
        };
        let images: Vec<Vec<f64>> = walls.iter().map(image).collect();
        let gram =
            DMatrix::from_fn(walls.len(), walls.len(), |row, column| walls[row].opening(&images[column]));
        Self { walls, images, gram }
    }

    /// The control nearest to `control` that is behind no wall, φ + Σ λₖ H aₖ, and the walls that it
    /// presses on.
    pub fn lifted(&self, control: &[f64]) -> (Vec<f64>, Vec<&Wall>) {
        let forces = self.forces(&self.walls.iter().map(|wall| wall.gap(control)).collect::<Vec<f64>>());
        let pressed: Vec<usize> = (0..forces.len()).filter(|&index| forces[index] > 0.0).collect();
        let mut lifted = control.to_vec();
        pressed.iter().for_each(|&index| add_scaled(&mut lifted, forces[index], &self.images[index]));
        for &index in &pressed {
            // Contacts are exact, so that the next iteration knows them.
            if let Wall::Bound { entry, level, .. } = self.walls[index] {
                lifted[entry] = level;
            }
        }
        (lifted, pressed.into_iter().map(|index| &self.walls[index]).collect())
    }

    /// The force Σ λₖ aₖ with which walls that are all in contact resist a `change` of the control.
    pub fn resistance(&self, change: &[f64]) -> Vec<f64> {
        let forces = self.forces(&self.walls.iter().map(|wall| wall.opening(change)).collect::<Vec<f64>>());
        let mut total = vec![0.0; change.len()];
        self.walls.iter().zip(&forces).for_each(|(wall, &force)| wall.add_normal(&mut total, force));
        total
    }

    /// The λ ≥ 0 that leave no gap negative and close the gap wherever λ > 0, by Lawson and Hanson's
    /// active set.
    fn forces(&self, gaps: &[f64]) -> DVector<f64> {
        let gaps = DVector::from_column_slice(gaps);
        let (mut forces, mut contacts) = (DVector::zeros(gaps.len()), Vec::new());
        for _ in 0..4 * gaps.len() {
            let remaining = &gaps + &self.gram * &forces;
            let deepest = (0..gaps.len())
                .filter(|entry| {
                    !contacts.contains(entry) && remaining[*entry] < NEGLIGIBLE * gaps.min().min(0.0)
                })
                .min_by(|&a, &b| remaining[a].total_cmp(&remaining[b]));
            let Some(deepest) = deepest else { break };
            contacts.push(deepest);
            if self.balance(&gaps, &mut contacts, &mut forces).is_none() || !contacts.contains(&deepest) {
                break;
            }
        }
        forces
    }

    /// Moves `forces` to those that close the gaps at `contacts`, and releases any that would pull.
    fn balance(
        &self,
        gaps: &DVector<f64>,
        contacts: &mut Vec<usize>,
        forces: &mut DVector<f64>,
    ) -> Option<()> {
        while !contacts.is_empty() {
            let mut block = self.gram.select_rows(&*contacts).select_columns(&*contacts);
            block.set_diagonal(&block.diagonal().add_scalar(REGULARISATION * self.gram.diagonal().max()));
            let wanted = block.lu().solve(&-gaps.select_rows(&*contacts))?;
            let pulling = contacts.iter().zip(&wanted).filter(|(_, wanted)| **wanted <= 0.0);
            let first_released = pulling
                .map(|(&entry, wanted)| {
                    (entry, forces[entry] / (forces[entry] - wanted).max(f64::MIN_POSITIVE))
                })
                .min_by(|a, b| a.1.total_cmp(&b.1));
            let fraction = first_released.map_or(1.0, |(_, fraction)| fraction);
            for (&entry, wanted) in contacts.iter().zip(&wanted) {
                forces[entry] += fraction * (wanted - forces[entry]);
            }
            let Some((released, _)) = first_released else { break };
            forces[released] = 0.0;
            contacts.retain(|&entry| entry != released);
        }
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::PI;

    use proptest::prelude::*;

    use super::*;
    use crate::numeric::{displaced, dot};
    use tangentflow_testing::seeded;

    proptest! {
        #![proptest_config(seeded(30))]
        #[test]
        fn the_projection_meets_the_optimality_conditions(derivative in prop::collection::vec(-1.0..1.0_f64, 48), length in 0.01..0.2_f64) {
            // A smoothing metric of half the full rank, as for a closure's φ.
            let cosine = |mode: usize| (0..48).map(|entry| (mode as f64 * PI * f64::from(entry) / 47.0).cos()).collect::<Vec<f64>>();
            let riesz = |derivative: &[f64]| (0..24).fold(vec![0.0; 48], |sum, mode| {
                displaced(&sum, dot(&cosine(mode), derivative) / (1.0 + (length * PI * mode as f64).powi(4)), &cosine(mode))
            });
            let walls = (0..48).map(|entry| Wall::Bound { entry, level: 0.0, inward: 1.0 }).collect();
            let (control, obstacle) = (riesz(&derivative), Obstacle::new(walls, 48, riesz));
            let (lifted, forces) = (obstacle.lifted(&control).0, obstacle.resistance(&control));
            let unexplained = displaced(&displaced(&lifted, -1.0, &control), -1.0, &riesz(&forces));
            prop_assert!(lifted.iter().all(|&value| value > -1e-7) && forces.iter().all(|&force| force >= 0.0));
            prop_assert!(dot(&lifted, &forces) == 0.0 && dot(&unexplained, &unexplained) < 1e-12);
        }
    }
}
