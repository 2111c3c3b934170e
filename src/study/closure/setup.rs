//! What is fixed before the first iteration: the target, and the closure to start from.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use tangentflow_formula::Normalisation;

use super::control::{Stored, bounded, stored_values};
use super::target::Target;
use super::target::plan::Plan;
use super::target::reference::require_scorable;
use super::{estimate, systems};
use crate::closure::calibration::{calibrate, mean_target};
use crate::closure::functional::{Functional, Integral};
use crate::closure::model::ClosureModel;
use crate::closure::normalisation;
use crate::closure::solver::Solver;
use crate::closure::strengths::strengths;
use crate::closure::system::System;
use crate::closure::terms::Kind;
use crate::closure::terms::eddy_viscosity::Ansatz;
use crate::closure::terms::term::{Guess, Setting};
use crate::config::closure::{ClosureConfig, ExtraFlow};
use crate::config::optimizer::{Level, OptimizerConfig};
use crate::config::terms::{Initial, Terms};
use crate::engine::Engine;
use crate::error::refuse;
use crate::numeric::{displaced, largest_magnitude};
use crate::optimize::LineSearch;
use crate::spectral::{Spectrum, is_supported};
use crate::study::case::Scope;
use crate::study::context::Context;
use crate::team::from_leader;
use crate::{Error, Monitor, Precision, Result};

/// Beyond this many eddy turnover times in a window, J has many local minima.
const ROUGH_TURNOVERS: f64 = 10.0;
/// Round-off leaves this share of a flow's enstrophy in modes that should be empty.
const TRACE: f64 = 1e-24;
/// Up to this grid, the CPU measures a formula's parameters sooner than a GPU compiles the kernels for that.
const MEASURED_ON_CPU: usize = 256;

/// By the name of the network.
type Normalisations = BTreeMap<String, Normalisation>;

#[derive(Serialize, Deserialize)]
pub struct Setup {
    pub target: Target,
    pub s_max: f64,
    pub initial: Vec<f64>,
    /// Leith's constant, if the initial guess was that closure alone.
    pub leith: Option<f64>,
    /// Whether that constant is only the nearest to a root.
    #[serde(default)]
    pub is_uncalibrated: bool,
    /// For each learned parameter of a formula, how strongly each of its values moves the tendency.
    #[serde(default)]
    pub strengths: Vec<Vec<f64>>,
    /// For each network that came without one.
    #[serde(default)]
    normalisations: Normalisations,
    #[serde(default)]
    pub extra_targets: Vec<Target>,
}

/// The terms' initial values, as far as the configuration gives them.
pub struct Given {
    values: Vec<Option<Vec<f64>>>,
    pub s_max: Option<f64>,
}

/// A window spans T / t_e = T ω_rms / 2 turnover times.
pub fn line_search(config: &ClosureConfig, target: &Target) -> LineSearch {
    let turnovers = 0.5 * config.steps as f64 * config.dt * target.vorticity(config);
    if turnovers > ROUGH_TURNOVERS { LineSearch::Wide } else { LineSearch::Local }
}

/// How closely a constraint can be held, given the round-off that chaos amplifies.
pub fn constraint_tolerance(precision: Precision, line_search: LineSearch) -> f64 {
    match (precision, line_search) {
        (Precision::F64, _) => 1e-9,
        (Precision::F32, LineSearch::Local) => 1e-5,
        (Precision::F32, _) => 1e-4,
    }
}

impl Given {
    pub fn read(config: &ClosureConfig, monitor: &dyn Monitor) -> Result<Self> {
        let (model, mut s_max, mut values) = (config.provisional_model(), config.terms.s_max, Vec::new());
        for (term, part) in config.terms.list.iter().zip(model.parts()) {
            let points = part.term.points();
            values.push(match &term.initial {
                Initial::Usual => None,
                Initial::Given(profile) => Some(
                    match Stored::named_by(profile, monitor)?.filter(|_| term.kind == Kind::EddyViscosity) {
                        // A stored closure brings its own s_max, without which its σ would mean something else.
                        Some(stored) => stored.at(points, *s_max.get_or_insert(stored.s_max), monitor)?,
                        None => profile.at(points, monitor)?,
                    },
                ),
                Initial::Stored(stored) => Some(stored_values(term, stored, points, s_max, monitor)?),
            });
        }
        Ok(Self { values, s_max })
    }

    /// The control, and the one that calibration adds a multiple of. That holds the first term which
    /// wants calibrating; any later such term starts at zero.
    fn controls(&self, model: &ClosureModel) -> (Vec<f64>, Option<Vec<f64>>) {
        let zeros: Vec<Vec<f64>> = model.parts().iter().map(|part| vec![0.0; part.range.len()]).collect();
        let (mut fixed, mut calibrated) = (zeros.clone(), None);
        for (index, part) in model.parts().iter().enumerate() {
            match self.values.get(index).cloned().flatten().map_or_else(|| part.term.guess(), Guess::Fixed) {
                Guess::Fixed(values) => fixed[index] = values,
                Guess::Calibrated(values) if calibrated.is_none() => {
                    calibrated.insert(zeros.clone())[index] = values
                }
                Guess::Calibrated(_) => {}
            }
        }
        (model.control(&fixed), calibrated.map(|values| model.control(&values)))
    }

    /// Whether the closure is known without any target.
    pub fn is_complete(&self, config: &ClosureConfig) -> bool {
        let model = config.provisional_model();
        self.controls(&model).1.is_none() && (self.s_max.is_some() || model.eddy_viscosity().is_none())
    }

    pub fn control(&self, model: &ClosureModel) -> Vec<f64> {
        self.controls(model).0
    }
}

impl Setup {
    pub fn compute(
        config: &ClosureConfig,
        optimizer: &OptimizerConfig,
        engine: &Engine,
        context: &Context,
        scope: Scope,
    ) -> Result<Self> {
        let plan = Plan::of_windows(config, scope);
        for flow in config.flows() {
            if scope == Scope::Everything {
                require_scorable(flow, None, engine, context)?;
            }
        }
        estimate::announce(config, &plan, config.functionals.len(), engine, context)?;
        let given = Given::read(config, context.monitor)?;
        let target = checked_target(config, &plan, engine, context, scope)?;
        let extra = |flow: &ExtraFlow| {
            checked_target(&flow.config, &plan, engine, context, scope)
                .map_err(|error| error.about(&flow.name))
        };
        let extra_targets = config.extra_flows.iter().map(extra).collect::<Result<Vec<Target>>>()?;
        let training = extra_targets.iter().chain([&target]).flat_map(Target::training);
        let largest_s = training.map(|window| window.statistics.largest_s).fold(0.0, f64::max);
        let s_max = given.s_max.unwrap_or(2.0 * largest_s);
        let mut setup = Self {
            target,
            s_max,
            initial: Vec::new(),
            leith: None,
            is_uncalibrated: false,
            strengths: Vec::new(),
            normalisations: BTreeMap::new(),
            extra_targets,
        };
        if config.terms.written.is_some() {
            (setup.normalisations, setup.strengths) = from_leader(context.team, || {
                setup.measure_parameters(config, &given, engine, context.monitor).map_err(about_first_step)
            })?;
        }
        let model = setup.model(config);
        if model.eddy_viscosity().is_some()
            && Ansatz::of(&setup.setting(config)).scale(s_max) < 2.0 * config.terms.nu0
        {
            context.monitor.warn(&format!(
                "control.nu0 = {} outweighs η³√s at every s, so a constant φ is not Leith's closure; ν₀ is a viscosity, so give it in the flow's units, or set it to 0",
                config.terms.nu0
            ));
        }
        let (fixed, shape) = given.controls(&model);
        setup.initial = fixed;
        if let Some(shape) = shape {
            let tolerance = optimizer
                .constraint_tolerance
                .unwrap_or(constraint_tolerance(engine.precision, line_search(config, &setup.target)));
            // The bounds apply to the result, and would only flatten the search.
            let mut unbounded = normalised(&config.terms, &setup.normalisations);
            unbounded.list.iter_mut().for_each(|term| term.options.bounds = [None; 2]);
            let model = unbounded.model(&setup.setting(config), &setup.strengths);
            let solver =
                Solver::new(engine, systems::les_system(config, model, context.monitor)?, context.monitor);
            setup.calibrate(solver, &shape, tolerance, context)?;
        }
        Ok(setup)
    }

    /// A band in which the target has nothing gives no level to hold.
    pub fn name_empty_bands(
        &self,
        config: &ClosureConfig,
        optimizer: &OptimizerConfig,
        monitor: &dyn Monitor,
    ) -> Result<()> {
        let training = self.target.training();
        for (constraint, &functional) in optimizer.constraints.iter().zip(&config.functionals[1..]) {
            let Functional::Band(integral, _) = functional.functional else { continue };
            let total: f64 =
                training.iter().map(|window| functional.evaluate(&window.target, &window.target).0).sum();
            if total <= TRACE * training.len() as f64 * mean_target(training, integral) {
                let complaint = format!(
                    "{}: the target has no {}; remove that band, or spin the flow up for longer",
                    constraint.key,
                    constraint.label()
                );
                if constraint.level == Level::Target {
                    refuse!("{complaint}");
                }
                monitor.warn(&complaint);
            }
        }
        Ok(())
    }

    /// One for each of [`ClosureConfig::flows`].
    pub fn targets(&self) -> impl Iterator<Item = &Target> {
        std::iter::once(&self.target).chain(&self.extra_targets)
    }

    pub fn setting(&self, config: &ClosureConfig) -> Setting {
        config.setting(self.s_max, self.target.vorticity(config))
    }

    /// The model whose control `initial` is.
    pub fn model(&self, config: &ClosureConfig) -> ClosureModel {
        normalised(&config.terms, &self.normalisations).model(&self.setting(config), &self.strengths)
    }

    /// The normalisations of new networks, and then the strengths of all the parameters.
    fn measure_parameters(
        &self,
        config: &ClosureConfig,
        given: &Given,
        engine: &Engine,
        monitor: &dyn Monitor,
    ) -> Result<(Normalisations, Vec<Vec<f64>>)> {
        let states: Vec<&Spectrum> =
            self.targets().flat_map(Target::training).map(|window| &window.initial).collect();
        let is_small = config.grid <= MEASURED_ON_CPU && is_supported(config.grid);
        let engine = &if is_small { engine.on_cpu() } else { engine.clone() };
        let solver = |normalisations: &Normalisations| {
            let model = normalised(&config.terms, normalisations).model(&self.setting(config), &[]);
            Solver::new(engine, config.bare_les(model), monitor)
        };
        let mut normalisations = BTreeMap::new();
        let model = config.model(&self.setting(config));
        let control = model.clipped(&given.control(&model));
        let networks: Vec<(usize, String)> = model
            .parts()
            .iter()
            .filter_map(|part| Some((part.network()?, part.parameter()?.definition.label())))
            .collect();
        for (index, name) in networks.iter().filter(|(index, _)| !model.networks()[*index].is_normalised()) {
            let found = normalisation::of_inputs(&solver(&normalisations), &control, &states, *index)?;
            normalisations.insert(name.clone(), found);
        }
        if !normalisations.is_empty() {
            let factors = normalisation::of_outputs(&mut solver(&normalisations), &control, &states)?;
            for ((_, name), outputs) in networks.into_iter().zip(factors) {
                normalisations.entry(name).and_modify(|own| own.outputs = outputs);
            }
        }
        let found = strengths(&mut solver(&normalisations), &control, &states)?;
        for (parameter, strengths) in model.parts().iter().filter_map(|part| part.parameter()).zip(&found) {
            if largest_magnitude(strengths) == 0.0 {
                monitor.warn(&format!(
                    "closure.parameters.{}: at the initial values it has no effect on the tendency, so it cannot be learned; start it, or what multiplies it, away from zero",
                    parameter.definition.label()
                ));
            }
        }
        Ok((normalisations, found))
    }

    /// Adds the multiple of `shape` that gives the target's mean enstrophy.
    fn calibrate(
        &mut self,
        mut solver: Solver,
        shape: &[f64],
        tolerance: f64,
        context: &Context,
    ) -> Result<()> {
        let (model, size) = (solver.system.model.clone(), largest_magnitude(shape));
        let control = |constant: f64| {
            displaced(&self.initial, constant, &shape.iter().map(|entry| entry / size).collect::<Vec<f64>>())
        };
        let closure = |constant: f64| model.coefficients(&control(constant));
        let found = calibrate(&mut solver, context.team, self.target.training(), &closure, size, tolerance)?;
        let is_leith =
            model.parts().len() == 1 && model.eddy_viscosity().is_some() && model.written().is_none();
        let (initial, is_uncalibrated) = (control(found.constant), found.residual.abs() > tolerance);
        match (is_leith, is_uncalibrated) {
            (true, true) => context.monitor.warn(&format!(
                "no positive Leith constant gives the target's mean enstrophy; starting from the nearest, φ = {:.4e}, which is {:+.3} % off",
                found.constant,
                100.0 * found.residual
            )),
            (true, false) => context.monitor.note(&format!("Leith's closure holds the mean enstrophy with φ = {:.4e}", found.constant)),
            (false, _) => context.monitor.note(&format!("the first guess misses the mean enstrophy by {:.3} %", 100.0 * found.residual.abs())),
        }
        (self.initial, self.leith, self.is_uncalibrated) =
            (initial, is_leith.then_some(found.constant), is_uncalibrated);
        Ok(())
    }
}

fn checked_target(
    config: &ClosureConfig,
    plan: &Plan,
    engine: &Engine,
    context: &Context,
    scope: Scope,
) -> Result<Target> {
    let target = Target::build(config, plan, engine, context)?;
    let trace =
        TRACE * config.physics.vorticity(&target.end[0], 0).enstrophy() * config.physics.radius().powi(2);
    if target.training().iter().any(|window| window.target.mean(Integral::Enstrophy) <= trace) {
        refuse!(
            "the filtered target is at rest; give dns.initial or flow.forcing some modes within les.cutoff"
        );
    }
    if scope == Scope::Everything {
        require_scorable(config, Some(&target), engine, context)?;
    }
    Ok(target)
}

fn normalised(terms: &Terms, normalisations: &Normalisations) -> Terms {
    let mut terms = terms.clone();
    for definition in terms.written.iter_mut().flat_map(|written| &mut written.parameters) {
        if let (Some(found), Some(network)) =
            (normalisations.get(&definition.label()), &mut definition.network)
        {
            network.normalisation = found.clone();
        }
    }
    terms
}

fn about_first_step(error: Error) -> Error {
    match error {
        Error::Diverged(_) => Error::Diverged(
            "the LES blew up in its first step; check closure.formula for a root, a logarithm or a power of a negative value, and for a division by zero".into(),
        ),
        other => other,
    }
}

/// The LES and its initial closure. Only one that must be calibrated or normalised needs the target.
pub fn given_system(
    config: &ClosureConfig,
    optimizer: &OptimizerConfig,
    has_target: bool,
    engine: &Engine,
    context: &Context,
) -> Result<(System, Vec<f64>)> {
    let given = Given::read(config, context.monitor)?;
    let is_normalised = config.provisional_model().networks().iter().all(|network| network.is_normalised());
    let (model, control) = match (given.is_complete(config) && (is_normalised || !has_target), has_target) {
        (true, _) => {
            let model = config.model(&config.setting(given.s_max.unwrap_or(1.0), 1.0));
            let control = given.control(&model);
            (model, control)
        }
        (false, true) => {
            let setup = Setup::compute(config, optimizer, engine, context, Scope::Training)?;
            (setup.model(config), setup.initial)
        }
        (false, false) => refuse!(
            "there is no [dns] to calibrate the closure on; give each term its `initial` value, and an eddy viscosity its control.s_max"
        ),
    };
    let control = bounded(&model, control, context.monitor);
    Ok((systems::les_system(config, model, context.monitor)?, control))
}
