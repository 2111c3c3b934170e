//! The constant of a classical closure, chosen so that the LES has the target's mean enstrophy.

use super::coefficients::Coefficients;
use super::functional::{Functional, Integral};
use super::problem::{Window, assess};
use super::solver::Solver;
use crate::optimize::root::RootSearch;
use crate::team::Team;
use crate::{Error, Result};

const SECANTS: usize = 10;
const REFINEMENTS: usize = 60;

#[derive(Clone, Copy, Debug)]
pub struct Calibration {
    pub constant: f64,
    /// The mean enstrophy over the target's, less one. Not small if there is no positive root.
    pub residual: f64,
}

pub fn mean_target(windows: &[Window], integral: Integral) -> f64 {
    windows.iter().map(|window| window.target.mean(integral)).sum::<f64>() / windows.len() as f64
}

struct Calibrator<'a, 'b> {
    solver: &'a mut Solver<'b>,
    team: &'a dyn Team,
    windows: &'a [Window],
    closure: &'a dyn Fn(f64) -> Coefficients,
    tolerance: f64,
    tried: Vec<Calibration>,
    blow_ups: Vec<(f64, Error)>,
}

/// `closure` gives the coefficients for a constant. Finds the root by secants from a `guess`, or failing that by a scan. Without a root, returns the
/// nearest value.
pub fn calibrate(
    solver: &mut Solver,
    team: &dyn Team,
    windows: &[Window],
    closure: &dyn Fn(f64) -> Coefficients,
    guess: f64,
    tolerance: f64,
) -> Result<Calibration> {
    let mut calibrator =
        Calibrator { solver, team, windows, closure, tolerance, tried: Vec::new(), blow_ups: Vec::new() };
    if !calibrator.follow_secants(guess)? {
        calibrator.scan(guess)?;
    }
    calibrator.close_in()?;
    let failure = calibrator.blow_ups.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, error)| error);
    let nearest = calibrator.tried.into_iter().min_by(|a, b| a.residual.abs().total_cmp(&b.residual.abs()));
    nearest.ok_or_else(|| failure.unwrap_or_else(|| Error::Failed("no closure could be calibrated".into())))
}

impl Calibrator<'_, '_> {
    fn attempt(&mut self, constants: &[f64]) -> Result<()> {
        let closures: Vec<Coefficients> =
            constants.iter().map(|&constant| (self.closure)(constant)).collect();
        let outcomes = assess(
            self.solver,
            self.team,
            &closures,
            self.windows,
            &[Functional::Mean(Integral::Enstrophy).into()],
        )?;
        let level = mean_target(self.windows, Integral::Enstrophy);
        for (&constant, outcome) in constants.iter().zip(outcomes) {
            match outcome {
                Ok(values) => self.tried.push(Calibration { constant, residual: values[0] / level - 1.0 }),
                Err(error) => self.blow_ups.push((constant, error)),
            }
        }
        Ok(())
    }

    fn is_done(&self) -> bool {
        self.tried.iter().any(|one| one.residual.abs() <= self.tolerance)
    }

    fn is_bracketed(&self) -> bool {
        self.tried.iter().any(|one| one.residual > 0.0) && self.tried.iter().any(|one| one.residual <= 0.0)
    }

    /// Returns whether that settled the matter: more viscosity leaves less enstrophy, unless chaos
    /// or a blow-up interferes.
    fn follow_secants(&mut self, mut constant: f64) -> Result<bool> {
        for _ in 0..SECANTS {
            self.attempt(&[constant])?;
            let Some(&last) = self.tried.last().filter(|_| self.blow_ups.is_empty()) else { break };
            if self.is_done() || self.is_bracketed() || (constant == 0.0 && last.residual < 0.0) {
                return Ok(true);
            }
            constant = match self.tried[..] {
                [.., before, _] => {
                    constant
                        - last.residual * (constant - before.constant) / (last.residual - before.residual)
                }
                _ => constant * 2_f64.powf(last.residual.signum()),
            };
            if !((constant - last.constant) * last.residual).is_normal()
                || (constant - last.constant) * last.residual < 0.0
            {
                break;
            }
            constant = constant.clamp(0.0, 8.0 * last.constant);
        }
        Ok(false)
    }

    /// Tries 0, and then from a hundredth of the `guess` upwards, for a change of sign.
    fn scan(&mut self, guess: f64) -> Result<()> {
        let rising = (0..13).map(|index| 1e-2 * guess * 10_f64.powf(0.5 * f64::from(index)));
        for constants in std::iter::once(0.0).chain(rising).collect::<Vec<f64>>().chunks(4) {
            self.attempt(constants)?;
            // More viscosity cannot help once a fifth of the enstrophy is missing.
            let is_drained =
                |one: &Calibration| one.residual < -0.2 && one.constant <= constants[constants.len() - 1];
            if self.is_bracketed() || self.tried.iter().any(is_drained) {
                break;
            }
        }
        Ok(())
    }

    fn close_in(&mut self) -> Result<()> {
        let (mut search, mut known) = (RootSearch::new([0.0, f64::INFINITY], f64::NAN), 0);
        for _ in 0..REFINEMENTS {
            self.tried[known..].iter().for_each(|one| search.record(one.constant, Some(one.residual)));
            known = self.tried.len();
            let Some(constant) = (self.is_bracketed() && !self.is_done()).then(|| search.propose()).flatten()
            else {
                break;
            };
            self.attempt(&[constant])?;
            if self.tried.len() == known {
                search.record(constant, None);
            }
        }
        Ok(())
    }
}
