//! The closure problem on a few of its windows at a time.

use super::functional::Observations;
use super::problem::{ClosureProblem, Window, request};
use super::solver::{AdjointRequest, Member};
use crate::numeric::displaced;
use crate::numeric::mean_of;
use crate::team::share_by;
use crate::{Error, Result};

impl ClosureProblem<'_> {
    /// Each functional of a `model`'s observations in a `window`.
    fn values_in(&self, window: &Window, model: &Observations) -> Vec<f64> {
        self.functionals.iter().map(|functional| functional.evaluate(model, &window.target).0).collect()
    }

    fn one_adjoint(&self) -> AdjointRequest {
        AdjointRequest { adjoints: 1, adjoint: self.adjoint }
    }

    /// The mean over the `chosen` windows of each functional, less its value in the target.
    pub fn mean_errors(&mut self, control: &[f64], chosen: &[usize]) -> Result<Vec<f64>> {
        self.recorded = None;
        let (coefficients, sweep) = (self.solver.system.model.coefficients(control), self.one_adjoint());
        // A window's fields are only with its own rank.
        let errors = share_by(
            self.team,
            chosen,
            |job| chosen[job],
            |own| {
                let members: Vec<Member> =
                    own.iter().map(|&index| self.windows[index].member(&coefficients)).collect();
                let models =
                    self.solver.record(&members, request(&self.windows, &self.functionals), sweep)?;
                let error = |(&index, model): (&usize, Result<Observations>)| {
                    let (window, model) = (&self.windows[index], model.map_err(|error| error.to_string())?);
                    Ok(displaced(
                        &self.values_in(window, &model),
                        -1.0,
                        &self.values_in(window, &window.target),
                    ))
                };
                Ok(own.iter().zip(models).map(error).collect::<Vec<std::result::Result<Vec<f64>, String>>>())
            },
        )?;
        let errors: Vec<Vec<f64>> =
            errors.into_iter().collect::<std::result::Result<_, _>>().map_err(Error::Diverged)?;
        Ok(mean_of(errors.iter()))
    }

    /// The derivative of the sum of those errors, each times its weight. It follows [`Self::mean_errors`].
    pub fn weighted_derivative(
        &mut self,
        control: &[f64],
        chosen: &[usize],
        weights: &[f64],
    ) -> Result<Vec<f64>> {
        let sweep = self.one_adjoint();
        let Self { solver, windows, functionals, team, .. } = self;
        let closure = solver.system.model.clone();
        let coefficients = closure.coefficients(control);
        share_by(
            *team,
            chosen,
            |job| chosen[job],
            |own| {
                let members: Vec<Member> =
                    own.iter().map(|&index| windows[index].member(&coefficients)).collect();
                let source = |member: usize, model: &Observations| {
                    let mut sum = model.zeroed();
                    for (functional, &weight) in functionals.iter().zip(weights.iter()) {
                        let source = functional.evaluate(model, &windows[own[member]].target).1;
                        sum.add(0, weight, &source);
                    }
                    vec![sum]
                };
                let sensitivities =
                    solver.differentiate(&members, request(windows, functionals), sweep, true, source)?;
                Ok(sensitivities.iter().map(|own| closure.pull_back(control, &own[0])).collect())
            },
        )
        .map(|derivatives: Vec<Vec<f64>>| mean_of(derivatives.iter()))
    }
}
