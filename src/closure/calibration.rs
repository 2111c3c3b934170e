//! The constant of a classical closure, chosen so that the LES has the target's mean enstrophy.

use serde::{Deserialize, Serialize};

use super::functional::{Functional, Integral};
use super::problem::{Window, assess};
use super::solver::Solver;
use super::table::Table;
use crate::optimize::root::RootSearch;
use crate::team::Team;
use crate::{Error, Result};

const REFINEMENTS: usize = 60;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Calibration {
    pub phi: f64,
    /// The mean enstrophy over the target's, less one. Not small if there is no positive root.
    pub residual: f64,
}

pub fn mean_target(windows: &[Window], integral: Integral) -> f64 {
    windows.iter().map(|window| window.target.mean(integral)).sum::<f64>() / windows.len() as f64
}

/// Scans φ = 0, 1e-5, …, 10 upwards for a change of sign, then closes in on the root. Without a
/// root, returns the nearest value.
pub fn calibrate(
    solver: &mut Solver,
    team: &dyn Team,
    windows: &[Window],
    tolerance: f64,
) -> Result<Calibration> {
    let level = mean_target(windows, Integral::Enstrophy);
    let mut tried: Vec<Calibration> = Vec::new();
    let mut blow_up = Error::Failed("no closure could be calibrated".into());
    let mut attempt = |constants: &[f64], search: &mut RootSearch| -> Result<Vec<Calibration>> {
        let tables: Vec<Table> = constants.iter().map(|&phi| Table::constant(phi)).collect();
        let mut stable = Vec::new();
        for (&phi, outcome) in constants.iter().zip(assess(
            solver,
            team,
            &tables,
            windows,
            &[Functional::Mean(Integral::Enstrophy)],
        )?) {
            match outcome {
                Ok(values) => stable.push(Calibration { phi, residual: values[0] / level - 1.0 }),
                Err(error) if phi == 0.0 => blow_up = error,
                Err(_) => search.record(phi, None),
            }
        }
        stable.iter().for_each(|calibration| search.record(calibration.phi, Some(calibration.residual)));
        Ok(stable)
    };

    let mut search = RootSearch::new([0.0, f64::INFINITY], f64::NAN);
    let scan: Vec<f64> =
        std::iter::once(0.0).chain((0..13).map(|index| 1e-5 * 10_f64.powf(0.5 * f64::from(index)))).collect();
    let is_bracketed = |tried: &[Calibration]| {
        tried.iter().any(|one| one.residual > 0.0) && tried.iter().any(|one| one.residual <= 0.0)
    };
    for constants in scan.chunks(4) {
        tried.extend(attempt(constants, &mut search)?);
        // More viscosity cannot help once a fifth of the enstrophy is missing.
        if is_bracketed(&tried) || tried.iter().any(|one| one.residual < -0.2) {
            break;
        }
    }
    for _ in 0..REFINEMENTS {
        let is_open = is_bracketed(&tried) && tried.iter().all(|one| one.residual.abs() > tolerance);
        let Some(phi) = is_open.then(|| search.propose()).flatten() else { break };
        tried.extend(attempt(&[phi], &mut search)?);
    }
    tried.into_iter().min_by(|a, b| a.residual.abs().total_cmp(&b.residual.abs())).ok_or(blow_up)
}
