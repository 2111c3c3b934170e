//! The closure problem as the optimiser sees it: means of functionals over windows of the target.

use serde::{Deserialize, Serialize};

use super::coefficients::Coefficients;
use super::forcing::Clock;
use super::functional::{Functional, Integral, Observations};
use super::measure::Measure;
use super::solver::{AdjointRequest, Member, Request, Solver, TargetFields};
use super::statistics::Statistics;
use crate::numeric::mean_of;
use crate::optimize::{Derivative, Derivatives, Gradient, Problem, Values};
use crate::spectral::Spectrum;
use crate::team::{Team, share_by};
use crate::{Adjoint, Error, Result};

/// A stretch of the filtered target.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Window {
    pub start_time: f64,
    pub initial: Spectrum,
    pub target: Observations,
    /// The state after every so many steps, from the first to the last, if a functional needs it.
    pub reference: Vec<Spectrum>,
    pub statistics: Statistics,
    /// Of any random forcing.
    #[serde(default)]
    pub realisation: u64,
    /// The true subgrid forcing at the start, for some of the windows.
    #[serde(default)]
    pub subgrid: Option<Spectrum>,
}

pub struct ClosureProblem<'a> {
    pub solver: Solver<'a>,
    pub windows: std::borrow::Cow<'a, [Window]>,
    /// The objective, then the constrained quantities.
    pub functionals: Vec<Measure>,
    pub adjoint: Adjoint,
    pub team: &'a dyn Team,
    /// The control whose solve is stored, and its values.
    pub recorded: Option<(Vec<f64>, Values)>,
    /// The control that was last differentiated, and its mean enstrophy.
    pub differentiated: Option<(Vec<f64>, f64)>,
}

impl Window {
    pub fn clock(&self) -> Clock {
        Clock::at(self.start_time, self.realisation)
    }

    pub fn member<'a>(&'a self, coefficients: &'a Coefficients) -> Member<'a> {
        Member { initial: &self.initial, coefficients, reference: self.reference(), clock: self.clock() }
    }

    /// The window that consecutive `pieces` of equal length make up.
    pub fn joined(pieces: &[Self]) -> Self {
        let mut whole = pieces[0].clone();
        for piece in &pieces[1..] {
            whole.target.samples.extend(&piece.target.samples[piece.target.views()..]);
            whole.reference.extend(piece.reference.iter().skip(1).cloned());
            whole.statistics.merge(&piece.statistics);
        }
        whole.target.spectrum = mean_of(pieces.iter().map(|piece| &piece.target.spectrum));
        whole.target.enstrophies = mean_of(pieces.iter().map(|piece| &piece.target.enstrophies));
        whole
    }

    pub fn reference(&self) -> TargetFields<'_> {
        let every = self.target.steps().checked_div(self.reference.len().saturating_sub(1)).unwrap_or(0);
        TargetFields { states: &self.reference, every, elapsed: 0 }
    }
}

pub(super) fn request(windows: &[Window], functionals: &[Measure]) -> Request {
    Request {
        steps: windows[0].target.steps(),
        with_spectrum: functionals.iter().any(|measure| measure.functional.needs_shells()),
    }
}

/// The functionals' means over the `windows`, in the target itself.
pub fn in_target(windows: &[Window], functionals: &[Measure]) -> Vec<f64> {
    let own = |window: &Window| {
        functionals.iter().map(|functional| functional.evaluate(&window.target, &window.target).0).collect()
    };
    mean_of(windows.iter().map(own).collect::<Vec<Vec<f64>>>().iter())
}

/// For each closure, the functionals' means over the windows, or the first blow-up among them.
pub fn assess(
    solver: &mut Solver,
    team: &dyn Team,
    closures: &[Coefficients],
    windows: &[Window],
    functionals: &[Measure],
) -> Result<Vec<Result<Vec<f64>>>> {
    assess_by(team, closures, windows, functionals, |members, request| solver.observe(members, request))
}

fn assess_by(
    team: &dyn Team,
    closures: &[Coefficients],
    windows: &[Window],
    functionals: &[Measure],
    solve: impl FnOnce(&[Member], Request) -> Result<Vec<Result<Observations>>>,
) -> Result<Vec<Result<Vec<f64>>>> {
    let jobs: Vec<(&Coefficients, &Window)> = closures
        .iter()
        .flat_map(|coefficients| windows.iter().map(move |window| (coefficients, window)))
        .collect();
    // A window's fields are only with its own rank.
    let compares_fields =
        functionals.iter().any(|measure| matches!(measure.functional, Functional::Vorticity(_)));
    let owner = |job: usize| if compares_fields { job % windows.len() } else { job };
    let outcomes = share_by(team, &jobs, owner, |jobs| {
        let mut members: Vec<Member> =
            jobs.iter().map(|(coefficients, window)| window.member(coefficients)).collect();
        members
            .iter_mut()
            .filter(|_| !compares_fields)
            .for_each(|member| member.reference = TargetFields::default());
        let values = |((_, window), model): (&(&Coefficients, &Window), Result<Observations>)| {
            let model = model.map_err(|error| error.to_string())?;
            Ok(functionals
                .iter()
                .map(|functional| functional.evaluate(&model, &window.target).0)
                .collect::<Vec<f64>>())
        };
        Ok(jobs.iter().zip(solve(&members, request(windows, functionals))?).map(values).collect())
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

impl ClosureProblem<'_> {
    /// On every `stride`-th window.
    pub fn differentiate_on(&mut self, control: &[f64], stride: usize) -> Result<Derivatives> {
        let (sweep, is_recorded) = (
            self.sweep(),
            self.recorded.take().is_some_and(|(recorded, _)| recorded == control && stride == 1),
        );
        let Self { solver, windows, functionals, team, .. } = self;
        let closure = solver.system.model.clone();
        let coefficients = closure.coefficients(control);
        let by_window: Vec<(f64, Vec<Vec<f64>>)> = share_by(
            *team,
            &Vec::from_iter(windows.iter().step_by(stride)),
            |job| job * stride,
            |own| {
                let members: Vec<Member> = own.iter().map(|window| window.member(&coefficients)).collect();
                let mut enstrophies = vec![0.0; own.len()];
                let sources = |index: usize, model: &Observations| {
                    enstrophies[index] = model.mean(Integral::Enstrophy);
                    functionals
                        .iter()
                        .map(|functional| functional.evaluate(model, &own[index].target).1)
                        .collect()
                };
                let sensitivities = solver.differentiate(
                    &members,
                    request(windows, functionals),
                    sweep,
                    is_recorded,
                    sources,
                )?;
                let pulled_back = sensitivities.iter().map(|sensitivities| {
                    sensitivities.iter().map(|sensitivity| closure.pull_back(control, sensitivity)).collect()
                });
                Ok(enstrophies.into_iter().zip(pulled_back).collect())
            },
        )?;
        let enstrophy =
            by_window.iter().map(|(enstrophy, _)| enstrophy).sum::<f64>() / by_window.len() as f64;
        self.differentiated = (stride == 1).then(|| (control.to_vec(), enstrophy));
        Ok(Derivatives::from_list(
            (0..functionals.len()).map(|index| mean_of(by_window.iter().map(|(_, window)| &window[index]))),
        ))
    }

    pub fn sweep(&self) -> AdjointRequest {
        AdjointRequest { adjoints: self.functionals.len(), adjoint: self.adjoint }
    }
}

impl Problem for ClosureProblem<'_> {
    fn evaluate(&mut self, control: &[f64]) -> Result<Values> {
        self.evaluate_batch(&[control.to_vec()])?.remove(0)
    }

    fn evaluate_batch(&mut self, controls: &[Vec<f64>]) -> Result<Vec<Result<Values>>> {
        let closures: Vec<Coefficients> =
            controls.iter().map(|control| self.solver.system.model.coefficients(control)).collect();
        let outcomes = assess(&mut self.solver, self.team, &closures, &self.windows, &self.functionals)?;
        Ok(outcomes.into_iter().map(|outcome| outcome.map(Values::from_list)).collect())
    }

    fn evaluate_and_store(&mut self, control: &[f64]) -> Option<Result<Values>> {
        if self.recorded.as_ref().is_none_or(|(recorded, _)| recorded != control) {
            self.recorded = None;
            let (sweep, closures) = (self.sweep(), [self.solver.system.model.coefficients(control)]);
            let outcome =
                assess_by(self.team, &closures, &self.windows, &self.functionals, |members, request| {
                    self.solver.record(members, request, sweep)
                });
            match outcome.and_then(|mut outcomes| outcomes.remove(0)) {
                Ok(values) => self.recorded = Some((control.to_vec(), Values::from_list(values))),
                Err(error) => return Some(Err(error)),
            }
        }
        self.recorded.as_ref().map(|(_, values)| Ok(values.clone()))
    }

    fn free_batch(&self) -> usize {
        self.solver.free_batch(self.windows.len())
    }

    fn differentiate(&mut self, control: &[f64]) -> Result<Derivatives> {
        self.differentiate_on(control, 1)
    }

    fn riesz(&self, derivative: &Derivative) -> Gradient {
        Gradient(self.solver.system.model.riesz(&derivative.0))
    }
}
