//! Projection onto the control's lower bound in a metric: the obstacle problem.
//!
//! Clipping leaves a kink wherever the control meets the bound, and a smooth step cannot follow
//! one. The projection lifts the control by the smoothest function that will do.

use nalgebra::{DMatrix, DVector};

/// Added to the diagonal, relative to its largest entry: neighbouring contacts are nearly dependent.
const REGULARISATION: f64 = 1e-11;
/// A gap smaller than this fraction of the deepest is left to the clipping.
const NEGLIGIBLE: f64 = 1e-9;

/// Holds H, the inverse of the metric. Whatever H cannot move stays as it is, so an H whose range
/// is a tangent space leaves the linearised constraints alone.
pub struct Obstacle(DMatrix<f64>);

impl Obstacle {
    /// `operator` applies H to a derivative with `length` entries.
    pub fn new(length: usize, operator: impl Fn(&[f64]) -> Vec<f64>) -> Self {
        let column = |index: usize| {
            let mut unit = vec![0.0; length];
            unit[index] = 1.0;
            operator(&unit)
        };
        Self(DMatrix::from_iterator(length, length, (0..length).flat_map(column)))
    }

    /// The control nearest to `control` that is nowhere below `bound`: φ + Hλ.
    pub fn lifted(&self, control: &[f64], bound: f64) -> Vec<f64> {
        let gaps: Vec<f64> = control.iter().map(|value| value - bound).collect();
        let forces = self.forces(&gaps);
        let lift = &self.0 * &forces;
        // Contacts are exact, so that the next iteration knows them.
        (0..control.len())
            .map(|entry| if forces[entry] > 0.0 { bound } else { control[entry] + lift[entry] })
            .collect()
    }

    /// The λ ≥ 0 for which gaps + Hλ ≥ 0, with equality wherever λ > 0, by Lawson and Hanson's
    /// active set.
    pub fn forces(&self, gaps: &[f64]) -> DVector<f64> {
        let gaps = DVector::from_column_slice(gaps);
        let (mut forces, mut contacts) = (DVector::zeros(gaps.len()), Vec::new());
        for _ in 0..4 * gaps.len() {
            let remaining = &gaps + &self.0 * &forces;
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
            let mut block = self.0.select_rows(&*contacts).select_columns(&*contacts);
            block.set_diagonal(&block.diagonal().add_scalar(REGULARISATION * self.0.diagonal().max()));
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
    use proptest::prelude::*;

    use super::*;
    use crate::closure::basis::Basis;
    use crate::numeric::{displaced, dot};
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(30))]
        #[test]
        fn the_projection_meets_the_optimality_conditions(derivative in prop::collection::vec(-1.0..1.0_f64, 48), length in 0.01..0.2_f64) {
            let basis = Basis::new(48, [length; 2], None);
            let (control, obstacle) = (basis.riesz(&derivative), Obstacle::new(48, |unit| basis.riesz(unit)));
            let (lifted, forces) = (obstacle.lifted(&control, 0.0), obstacle.forces(&control));
            let unexplained = displaced(&displaced(&lifted, -1.0, &control), -1.0, &basis.riesz(forces.as_slice()));
            prop_assert!(lifted.iter().all(|&value| value > -1e-7) && forces.min() >= 0.0);
            prop_assert!(dot(&lifted, forces.as_slice()) == 0.0 && dot(&unexplained, &unexplained) < 1e-12);
        }
    }
}
