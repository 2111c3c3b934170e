//! The closure problem as the optimiser sees it: means of functionals over windows of the target.

use serde::{Deserialize, Serialize};

use super::basis::Basis;
use super::functional::{Functional, Observations};
use super::solver::{Member, Request, Solver};
use super::statistics::Statistics;
use super::table::Table;
use crate::numeric::add_scaled;
use crate::optimize::{Derivative, Derivatives, Gradient, Problem, Values};
use crate::spectral::Spectrum;
use crate::team::{Team, share};
use crate::{Adjoint, Error, Result};

/// A stretch of the filtered target.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Window {
    pub start_time: f64,
    pub initial: Spectrum,
    pub target: Observations,
    /// The state at every step, if a functional needs it.
    pub reference: Vec<Spectrum>,
    pub statistics: Statistics,
}

pub struct ClosureProblem<'a> {
    pub solver: Solver<'a>,
    pub basis: Basis,
    pub windows: std::borrow::Cow<'a, [Window]>,
    /// The objective, then the constrained quantities.
    pub functionals: Vec<Functional>,
    pub adjoint: Adjoint,
    pub team: &'a dyn Team,
}

impl Window {
    pub fn member<'a>(&'a self, table: &'a Table) -> Member<'a> {
        Member { initial: &self.initial, table, reference: &self.reference }
    }
}

fn request(windows: &[Window], functionals: &[Functional]) -> Request {
    Request { steps: windows[0].target.steps(), with_spectrum: functionals.contains(&Functional::Spectrum) }
}

/// The entrywise mean, summed in order.
pub fn mean_of<'a>(lists: impl ExactSizeIterator<Item = &'a Vec<f64>>) -> Vec<f64> {
    let (weight, mut mean) = (1.0 / lists.len() as f64, Vec::new());
    for list in lists {
        mean.resize(list.len(), 0.0);
        add_scaled(&mut mean, weight, list);
    }
    mean
}

/// For each table, the functionals' means over the windows, or the first blow-up among them.
pub fn assess(
    solver: &mut Solver,
    team: &dyn Team,
    tables: &[Table],
    windows: &[Window],
    functionals: &[Functional],
) -> Result<Vec<Result<Vec<f64>>>> {
    let jobs: Vec<(&Table, &Window)> =
        tables.iter().flat_map(|table| windows.iter().map(move |window| (table, window))).collect();
    let outcomes = share(team, &jobs, |jobs| {
        let members: Vec<Member> = jobs.iter().map(|(table, window)| window.member(table)).collect();
        let values = |((_, window), model): (&(&Table, &Window), Result<Observations>)| {
            let model = model.map_err(|error| error.to_string())?;
            Ok(functionals
                .iter()
                .map(|functional| functional.evaluate(&model, &window.target).0)
                .collect::<Vec<f64>>())
        };
        Ok(jobs.iter().zip(solver.observe(&members, request(windows, functionals))?).map(values).collect())
    })?;
    let mean = |outcomes: &[std::result::Result<Vec<f64>, String>]| {
        let values = outcomes
            .iter()
            .map(|outcome| outcome.clone().map_err(Error::Diverged))
            .collect::<Result<Vec<_>>>()?;
        Ok(mean_of(values.iter()))
    };
    Ok(outcomes.chunks(windows.len()).map(mean).collect())
}

impl Problem for ClosureProblem<'_> {
    fn evaluate(&mut self, control: &[f64]) -> Result<Values> {
        self.evaluate_batch(&[control.to_vec()])?.remove(0)
    }

    fn evaluate_batch(&mut self, controls: &[Vec<f64>]) -> Result<Vec<Result<Values>>> {
        let tables: Vec<Table> = controls.iter().map(|control| self.basis.table(control)).collect();
        let outcomes = assess(&mut self.solver, self.team, &tables, &self.windows, &self.functionals)?;
        Ok(outcomes.into_iter().map(|outcome| outcome.map(Values::from_list)).collect())
    }

    fn differentiate(&mut self, control: &[f64]) -> Result<Derivatives> {
        let Self { solver, basis, windows, functionals, adjoint, team } = self;
        let table = basis.table(control);
        let by_window: Vec<Vec<Vec<f64>>> = share(*team, &windows.iter().collect::<Vec<_>>(), |own| {
            let members: Vec<Member> = own.iter().map(|window| window.member(&table)).collect();
            let sources = |index: usize, model: &Observations| {
                functionals
                    .iter()
                    .map(|functional| functional.evaluate(model, &own[index].target).1)
                    .collect()
            };
            let splines = solver.differentiate(
                &members,
                request(windows, functionals),
                functionals.len(),
                *adjoint,
                sources,
            )?;
            Ok(splines
                .iter()
                .map(|splines| splines.iter().map(|spline| basis.pull_back(control, spline)).collect())
                .collect())
        })?;
        Ok(Derivatives::from_list(
            (0..functionals.len()).map(|index| mean_of(by_window.iter().map(|window| &window[index]))),
        ))
    }

    fn riesz(&self, derivative: &Derivative) -> Gradient {
        Gradient(self.basis.riesz(&derivative.0))
    }
}
