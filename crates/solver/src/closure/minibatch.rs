//! The closure problem on a few of its windows at a time.

use super::functional::Observations;
use super::model::Part;
use super::problem::{ClosureProblem, Window, request};
use super::solver::{AdjointRequest, Member};
use crate::numeric::mean_of;
use crate::numeric::{add_scaled, displaced};
use crate::optimize::minibatch::{Block, Sampled};
use crate::optimize::{Derivative, Values};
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
}

impl Sampled for ClosureProblem<'_> {
    fn samples(&self) -> usize {
        self.windows.len()
    }

    fn blocks(&self) -> Vec<Block> {
        let block = |part: &Part| Block { range: part.range.clone(), is_diagonal: part.network().is_some() };
        self.solver.system.model.parts().iter().map(block).collect()
    }

    fn typical(&self) -> f64 {
        self.solver.system.model.typical()
    }

    /// A quantity varies far more from window to window than its error does. So the estimate is the target's mean
    /// over all the windows, plus the mean error in the chosen ones.
    fn estimate(&mut self, control: &[f64], chosen: &[usize]) -> Result<Values> {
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
        let targets: Vec<Vec<f64>> =
            self.windows.iter().map(|window| self.values_in(window, &window.target)).collect();
        Ok(Values::from_list(displaced(&mean_of(targets.iter()), 1.0, &mean_of(errors.iter()))))
    }

    fn weighted_derivative(
        &mut self,
        control: &[f64],
        chosen: &[usize],
        weights: &Values,
    ) -> Result<Derivative> {
        let sweep = self.one_adjoint();
        let Self { solver, windows, functionals, team, .. } = self;
        let closure = solver.system.model.clone();
        let coefficients = closure.coefficients(control);
        let derivatives = share_by(
            *team,
            chosen,
            |job| chosen[job],
            |own| {
                let members: Vec<Member> =
                    own.iter().map(|&index| windows[index].member(&coefficients)).collect();
                let source = |member: usize, model: &Observations| {
                    let mut sum = model.zeroed();
                    for (functional, weight) in functionals.iter().zip(weights.iter()) {
                        let source = functional.evaluate(model, &windows[own[member]].target).1;
                        add_scaled(sum.samples.as_flattened_mut(), weight, source.samples.as_flattened());
                        add_scaled(&mut sum.spectrum, weight, &source.spectrum);
                        add_scaled(&mut sum.enstrophies, weight, &source.enstrophies);
                    }
                    vec![sum]
                };
                let sensitivities =
                    solver.differentiate(&members, request(windows, functionals), sweep, true, source)?;
                Ok(sensitivities.iter().map(|own| closure.pull_back(control, &own[0])).collect())
            },
        )?;
        Ok(Derivative(mean_of(derivatives.iter())))
    }
}
